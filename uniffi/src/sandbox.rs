//! The sandbox, for tests and the Python package.

use std::collections::HashMap;
use std::time::Duration;

use sdk::ffi::Fallible;
use sdk::relayer::Address;
use sdk::sandbox::{self, Urls, demo};
use sdk::{Decimal, Error, ErrorKind};

use crate::arguments::read;
use crate::open_payments::SigningKey;
use crate::runtime::{FOR_BULK, refuse_if_forked};

/// Every API in this process, with demo data and faults that can be switched on. It runs until it is released.
#[derive(uniffi::Object)]
pub(crate) struct Sandbox(Option<sandbox::Sandbox>);

impl Sandbox {
    fn running(&self) -> &sandbox::Sandbox {
        self.0.as_ref().expect("it is taken only on drop")
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        // A forked child must not touch the runtime that it inherited.
        if refuse_if_forked().is_err() {
            std::mem::forget(self.0.take());
        }
    }
}

/// What the sandbox has to offer.
#[derive(uniffi::Record)]
pub(crate) struct DemoData {
    /// The chain of the demo orders.
    chain_id: u64,
    /// Their exchange contract.
    exchange: Address,
    /// The base token of the demo book.
    base_token: Address,
    /// Its quote token.
    quote_token: Address,
    /// A payee that takes any amount of USD.
    payee: String,
    /// A payee whose payments are rejected.
    rejecting_payee: String,
    /// An invoice for 10.40 USD. Any other last path segment is another such invoice.
    invoice: String,
    /// Content that has providers.
    cid: String,
    /// A peer that has addresses and an IPNS record.
    peer_id: String,
}

#[uniffi::export]
impl Sandbox {
    /// Starts on a free loopback port.
    #[uniffi::constructor]
    async fn start() -> Fallible<Self> {
        FOR_BULK.run(sandbox::Sandbox::start()).await.map(Some).map(Self)
    }

    /// Where to point the clients.
    fn urls(&self) -> Urls {
        self.running().urls().clone()
    }

    /// The Open Payments wallet: its accounts, key, consent page, operator and clock.
    fn wallet(&self) -> SandboxWallet {
        SandboxWallet(self.running().wallet().clone())
    }

    /// What its IPFS gateway serves.
    fn content(&self) -> SandboxContent {
        SandboxContent(self.running().content().clone())
    }

    /// The demo tokens, receivers and ids.
    fn demo(&self) -> DemoData {
        DemoData {
            chain_id: demo::CHAIN_ID,
            exchange: demo::EXCHANGE,
            base_token: demo::BASE_TOKEN,
            quote_token: demo::QUOTE_TOKEN,
            payee: demo::PAYEE.to_owned(),
            rejecting_payee: demo::REJECTING_PAYEE.to_owned(),
            invoice: demo::INVOICE.to_owned(),
            cid: demo::CID.to_owned(),
            peer_id: demo::Wallet::demo().peer_id().to_string(),
        }
    }

    /// Makes the next `times` requests whose method and path contain `matching`, as in `PUT /v1`, suffer `fault`.
    ///
    /// A fault is `delay=<milliseconds>`, `429=<seconds>`, any other status such as `503`, `cut`, `drop`,
    /// `late=<milliseconds>` or `repeat`; or for content, `corrupt`, `short` or `stall`.
    #[uniffi::method(default(matching = "", times = 1))]
    fn inject(&self, fault: String, matching: String, times: u32) -> Fallible<()> {
        self.running().inject(fault.parse()?, &matching, times);
        Ok(())
    }

    /// Withdraws the faults that have not happened yet.
    fn clear_faults(&self) {
        self.running().clear_faults();
    }

    /// How many HTTP requests are being answered right now.
    fn open_requests(&self) -> u64 {
        self.running().open_requests()
    }

    /// How many ILP/SPSP payments have moved money, or are about to.
    fn transfers(&self) -> u64 {
        self.running().transfers()
    }
}

/// The content that the sandbox's gateway serves. Its router names that gateway as the provider of all of it.
#[derive(uniffi::Object)]
pub(crate) struct SandboxContent(sandbox::SandboxContent);

#[uniffi::export]
impl SandboxContent {
    /// The URI of a demo token's metadata, whose `image` is the URI of a picture.
    fn token_uri(&self) -> String {
        self.0.token_uri().to_owned()
    }

    /// Serves these bytes, and gives their `ipfs://` URI.
    fn add_file(&self, bytes: Vec<u8>) -> String {
        self.0.add_file(&bytes)
    }

    /// Serves a directory with each file under its path, such as `images/1.png`, and gives its `ipfs://` URI.
    fn add_directory(&self, files: HashMap<String, Vec<u8>>) -> Fallible<String> {
        Ok(self.0.add_directory(files.iter().map(|(path, bytes)| (path.as_str(), bytes.as_slice())))?)
    }
}

/// The sandbox's Open Payments wallet, and its operator's controls.
///
/// Every name is an account in USD, or in EUR if it ends in `-eur`. Each payment costs a fee of 0.10.
#[derive(uniffi::Object)]
pub(crate) struct SandboxWallet(sandbox::SandboxWallet);

#[uniffi::export]
impl SandboxWallet {
    /// The wallet address of the account with that name.
    fn address(&self, name: String) -> String {
        self.0.address(&name)
    }

    /// The key that every account lists, under the id `sandbox`. It is public: never use it with a real wallet.
    fn key(&self) -> SigningKey {
        SigningKey(self.0.key())
    }

    /// That key as a PEM.
    fn key_pem(&self) -> String {
        self.0.key_pem()
    }

    /// Makes that account list an Ed25519 key of your own as well.
    fn add_key(&self, name: String, key_id: String, public_key: Vec<u8>) -> Fallible<()> {
        let public_key =
            public_key.try_into().map_err(|_| Error::invalid_argument("public_key", "expected 32 bytes"))?;
        self.0.add_key(&name, &key_id, public_key);
        Ok(())
    }

    /// Does what a user does who allows the consent at that URL. Returns where their browser is sent, if anywhere.
    fn approve(&self, consent_url: String) -> Fallible<Option<String>> {
        Ok(self.0.approve(&consent_url)?)
    }

    /// Like `approve`, for a user who says no.
    fn deny(&self, consent_url: String) -> Fallible<Option<String>> {
        Ok(self.0.deny(&consent_url)?)
    }

    /// Sets what happens to payments that have not been funded yet: `fund=<milliseconds>`, `half`, `cancel` or `wait`.
    ///
    /// With `short`, one smallest unit is lost on the way, and with `empty` all of it. Neither counts as failed.
    fn set_operator(&self, behaviour: String) -> Fallible<()> {
        self.0.set_operator(behaviour.parse()?);
        Ok(())
    }

    /// Sets how long a client must wait between continuations, in whole seconds. Default: 1 s, where Rafiki has 5.
    fn set_consent_wait(&self, wait: Duration) {
        self.0.set_consent_wait(wait);
    }

    /// Moves the wallet's clock on. Quotes last 5 minutes, tokens and consent pages 10, and incoming payments 30 days.
    fn advance_clock(&self, by: Duration) {
        self.0.advance_clock(by);
    }

    /// Moves the wallet's clock back, as when its operator corrects it. Its lists stay in the order of their times.
    fn set_clock_back(&self, by: Duration) {
        self.0.set_clock_back(by);
    }

    /// Sets how long new tokens last, in whole seconds. Default: 10 minutes. One is deleted 30 days after it expires.
    fn set_token_life(&self, life: Duration) {
        self.0.set_token_life(life);
    }

    /// Refuses an incoming payment that is to last longer than this. Default: 30 days.
    fn set_longest_invoice_life(&self, life: Duration) {
        self.0.set_longest_invoice_life(life);
    }

    /// Serves at most this many pages of lists in a minute of the wallet's clock, and then answers 429. Zero ends that.
    fn limit_list_pages(&self, per_minute: u32) {
        self.0.limit_list_pages(per_minute);
    }

    /// Does what that account's owner does who revokes every consent and budget in the wallet's settings.
    fn revoke_grants(&self, name: String) {
        self.0.revoke_grants(&name);
    }

    /// Revokes all of that account's keys, or lists them again. Its grants work again once they are listed.
    fn set_keys_listed(&self, name: String, listed: bool) {
        self.0.set_keys_listed(&name, listed);
    }

    /// How many outgoing payments have been made, whatever became of them.
    fn payments(&self) -> u64 {
        self.0.payments()
    }

    /// All that has arrived in that account.
    fn received(&self, name: String) -> Decimal {
        self.0.received(&name)
    }

    /// What that account's payments have cost it: all of each that was funded and has not failed.
    fn charged(&self, name: String) -> Decimal {
        self.0.charged(&name)
    }
}

/// Stands in for a user's wallet. Its keys are derived from its name and are public: never fund them.
#[derive(uniffi::Object)]
pub(crate) struct DemoWallet(demo::Wallet);

#[uniffi::export]
impl DemoWallet {
    /// The wallet of that name.
    #[uniffi::constructor]
    fn new(name: String) -> Self {
        Self(demo::Wallet::new(&name))
    }

    /// Its Ethereum address.
    fn address(&self) -> Address {
        self.0.address()
    }

    /// Signs a hash as it is, like `eth_signTypedData`.
    fn sign_hash(&self, hash: String) -> Fallible<Vec<u8>> {
        Ok(self.0.sign_hash(read!(hash)))
    }

    /// Signs a hash as a message, like `personal_sign`.
    fn sign_message(&self, hash: String) -> Fallible<Vec<u8>> {
        Ok(self.0.sign_message(read!(hash)))
    }

    /// Its Ed25519 public key, for IPNS.
    fn ed25519_public_key(&self) -> Fallible<Vec<u8>> {
        Ok(self.0.keypair().public().try_into_ed25519().map_err(internal)?.to_bytes().to_vec())
    }

    /// Signs with its Ed25519 key.
    fn sign_ed25519(&self, message: Vec<u8>) -> Fallible<Vec<u8>> {
        Ok(self.0.keypair().sign(&message).map_err(internal)?)
    }
}

fn internal(cause: impl ToString) -> Error {
    Error::new(ErrorKind::Internal, cause.to_string())
}

//! An Open Payments wallet that behaves as Rafiki was recorded to, traps included.

mod accounts;
mod auth;
mod consent;
mod controls;
mod exchange;
mod incoming;
mod ledger;
mod outgoing;
mod quotes;
mod verify;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::response::{IntoResponse, Response};
use http::header::{DATE, WWW_AUTHENTICATE};

use self::auth::Grant;
pub use self::controls::Operator;
use self::controls::Settings;
use self::exchange::{Call, Reply};
use self::ledger::Ledger;
use crate::open_payments::SigningKey;
use crate::runtime::task::lock;
use crate::{Decimal, Result, Timestamp};

const MAX_BODY_BYTES: usize = 1 << 20;

/// The sandbox's Open Payments wallet, and its operator's controls. Clones share it.
///
/// Every name is an account in USD, or in EUR if it ends in `-eur`, and lists [the same key](Self::key). Only `nobody`
/// does not exist, and `anon` has no public name. Letter case makes no other account. Each payment costs a fee of 0.10.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> walletwire::Result<()> {
/// use std::time::Duration;
/// use walletwire::sandbox::{Operator, Sandbox};
///
/// let sandbox = Sandbox::start().await?;
/// let wallet = sandbox.wallet();
/// wallet.set_operator(Operator::DeliversShort);
/// wallet.advance_clock(Duration::from_secs(3_600));
/// assert_eq!(wallet.payments(), 0);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct SandboxWallet(Arc<Mutex<Wallet>>);

struct Wallet {
    origin: String,
    settings: Settings,
    /// When each page of a list was served, within the last minute.
    pages_served: Vec<Timestamp>,
    /// By wallet address and key id.
    added_keys: HashMap<(String, String), [u8; 32]>,
    /// The wallet addresses whose keys have been revoked.
    without_keys: HashSet<String>,
    grants: Vec<Grant>,
    ledger: Ledger,
}

impl SandboxWallet {
    /// The id of the key that every account lists.
    pub const KEY_ID: &str = "sandbox";

    pub(super) fn new(origin: &str) -> Self {
        Self(Arc::new(Mutex::new(Wallet {
            origin: origin.to_owned(),
            settings: Settings::default(),
            pages_served: Vec::new(),
            added_keys: HashMap::new(),
            without_keys: HashSet::new(),
            grants: Vec::new(),
            ledger: Ledger::new(),
        })))
    }

    /// The wallet address of the account with that name.
    pub fn address(&self, name: &str) -> String {
        format!("{}/wallets/{name}", lock(&self.0).origin)
    }

    /// The key that every account lists. It is public: never use it with a real wallet.
    pub fn key(&self) -> SigningKey {
        SigningKey::from_pem(&self.key_pem(), Self::KEY_ID).expect("it is a valid key")
    }

    /// That key as a PEM. It is also served at `<wallet address>/private.key`.
    pub fn key_pem(&self) -> String {
        accounts::key_pem()
    }

    /// Makes that account list an Ed25519 key of your own as well.
    pub fn add_key(&self, name: &str, key_id: &str, public_key: [u8; 32]) {
        let mut wallet = lock(&self.0);
        let address = wallet.address(name);
        wallet.added_keys.insert((address, key_id.to_owned()), public_key);
    }

    /// Does what a user does who allows the consent at that URL. Returns where their browser is sent, if anywhere.
    pub fn approve(&self, consent_url: &str) -> Result<Option<String>> {
        self.up_to_date().decide_at(consent_url, true)
    }

    /// Like [`approve`](Self::approve), for a user who says no.
    pub fn deny(&self, consent_url: &str) -> Result<Option<String>> {
        self.up_to_date().decide_at(consent_url, false)
    }

    /// How many outgoing payments have been made, whatever became of them.
    pub fn payments(&self) -> u64 {
        lock(&self.0).ledger.outgoing.len() as u64
    }

    /// All that has arrived in that account.
    pub fn received(&self, name: &str) -> Decimal {
        let wallet = self.up_to_date();
        let address = wallet.address(name);
        let own = wallet.ledger.incoming.iter().filter(|it| it.payment.wallet_address == address);
        own.map(|it| it.payment.received_amount.to_decimal().unwrap_or_default()).sum()
    }

    /// What that account's payments have cost it: all of each that was funded and has not failed.
    pub fn charged(&self, name: &str) -> Decimal {
        let wallet = self.up_to_date();
        let address = wallet.address(name);
        let own = wallet.ledger.outgoing.iter().filter(|it| it.payment.wallet_address == address && it.is_charged());
        own.map(|it| it.payment.debit_amount.to_decimal().unwrap_or_default()).sum()
    }

    /// The operator has no task of its own: what is due is done whenever anyone looks.
    fn up_to_date(&self) -> MutexGuard<'_, Wallet> {
        let mut wallet = lock(&self.0);
        let now = wallet.now();
        wallet.ledger.catch_up(now);
        wallet
    }

    pub(super) fn router(&self) -> axum::Router {
        let wallet = self.clone();
        let handler = axum::routing::any(move |request| wallet.clone().serve(request));
        let paths = ["/wallets/{*rest}", "/wallet/{*rest}", "/auth", "/auth/{*rest}"];
        paths.iter().fold(axum::Router::new(), |router, path| router.route(path, handler.clone()))
    }

    async fn serve(self, request: axum::extract::Request) -> Response {
        let (head, body) = request.into_parts();
        let Ok(body) = axum::body::to_bytes(body, MAX_BODY_BYTES).await else {
            return Reply::plain(400).into_response();
        };
        let mut wallet = self.up_to_date();
        let call = Call::new(&wallet.origin, head, &body);
        let reply = wallet.route(&call).unwrap_or_else(|refusal| refusal);
        let date = [(DATE, httpdate::fmt_http_date(wallet.now().into()))];
        let challenge = [(WWW_AUTHENTICATE, format!("GNAP as_uri={}", wallet.auth_server()))];
        if reply.is_unauthorised() {
            return (date, challenge, reply).into_response();
        }
        (date, reply).into_response()
    }
}

impl Wallet {
    fn now(&self) -> Timestamp {
        (Timestamp::now() + self.settings.clock_advanced_by - self.settings.clock_set_back_by).to_whole_millisecond()
    }

    /// An `Err` is a refusal, and is sent like any other reply.
    fn route(&mut self, call: &Call) -> Result<Reply, Reply> {
        let segments: Vec<&str> = call.path.split('/').skip(1).collect();
        match (call.method.as_str(), &segments[..]) {
            ("GET", ["wallets", name, rest @ ..]) => self.describe(name, rest),
            ("POST", ["auth"]) => self.request_grant(call),
            ("POST", ["auth", "continue", id]) => self.continue_grant(call, id),
            ("DELETE", ["auth", "continue", id]) => self.cancel_grant(call, id),
            ("POST" | "DELETE", ["auth", "token", id]) => self.rotate_or_revoke(call, id),
            ("GET", ["auth", "interact", id]) => self.consent_page(id),
            ("POST", ["auth", "interact", id]) => self.submit_consent(call, id),
            ("POST", ["wallet", "incoming-payments"]) => self.create_incoming(call),
            ("GET", ["wallet", "incoming-payments"]) => self.list_incoming(call),
            ("GET", ["wallet", "incoming-payments", id]) => self.get_incoming(call, id),
            ("POST", ["wallet", "incoming-payments", id, "complete"]) => self.complete_incoming(call, id),
            ("POST", ["wallet", "quotes"]) => self.create_quote(call),
            ("GET", ["wallet", "quotes", id]) => self.get_quote(call, id),
            ("POST", ["wallet", "outgoing-payments"]) => self.create_outgoing(call),
            ("GET", ["wallet", "outgoing-payments"]) => self.list_outgoing(call),
            ("GET", ["wallet", "outgoing-payments", id]) => self.get_outgoing(call, id),
            ("GET", ["wallet", "outgoing-payment-grant"]) => self.spent(call),
            _ => Err(Reply::plain(404)),
        }
    }

    fn resource_url(&self, collection: &str, id: &str) -> String {
        format!("{}/wallet/{collection}/{id}", self.origin)
    }
}

impl fmt::Debug for SandboxWallet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SandboxWallet").finish_non_exhaustive()
    }
}

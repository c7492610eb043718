//! Open Payments, against the sandbox's wallet and against Rafiki's recorded replies.

mod backups;
mod client;
mod consent;
mod grants;
mod invoices;
mod keys;
mod payer;
mod recordings;
mod simulation;
mod strange_wallets;
mod wallet;

use std::path::PathBuf;
use std::time::Duration;

use tempfile::TempDir;
use walletwire::open_payments::{
    FileGrantStore, OpenPaymentsClient, OpenPaymentsClientBuilder, OpenPaymentsOutcome, OpenPaymentsPayer, PayRequest,
    PreparedOpenPayment, SqliteStore,
};
use walletwire::sandbox::{Sandbox, SandboxWallet};

use crate::support::*;

const POST_PAYMENT: &str = "POST /wallet/outgoing-payments";
const ROTATE: &str = "POST /auth/token";
const CONTINUE: &str = "POST /auth/continue";
const CALLBACK: &str = "com.example.wallet:/consent";

fn minutes(count: u64) -> Duration {
    Duration::from_secs(count * 60)
}

/// A sandbox, and a device on which alice pays from it.
struct Scene {
    sandbox: Sandbox,
    wallet: SandboxWallet,
    folder: TempDir,
}

impl Scene {
    async fn new() -> Self {
        let sandbox = Sandbox::start().await.unwrap();
        sandbox.wallet().set_consent_wait(Duration::ZERO);
        // In memory where possible, since every write is synced.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        Self { wallet: sandbox.wallet().clone(), sandbox, folder }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn builder(&self, name: &str) -> OpenPaymentsClientBuilder {
        let builder = OpenPaymentsClient::builder(self.wallet.address(name), self.wallet.key());
        builder.http(http()).grants(FileGrantStore::new(self.file("grants.json")).unwrap())
    }

    /// Each is like a new process: they share only their files.
    fn client(&self, name: &str) -> OpenPaymentsClient {
        self.builder(name).build().unwrap()
    }

    fn payer(&self) -> OpenPaymentsPayer {
        self.payer_with("journal.db")
    }

    fn payer_with(&self, journal: &str) -> OpenPaymentsPayer {
        OpenPaymentsPayer::new(self.client("alice"), SqliteStore::new(self.file(journal)).unwrap())
    }

    /// 10 USD to bob, for which the wallet asks 10.10.
    fn request(&self, key: &str) -> PayRequest {
        PayRequest::new(key, self.wallet.address("bob"), "USD", dec("11")).amount(dec("10"))
    }

    /// An invoice of bob's for 10 USD.
    async fn invoice(&self, expires_in: Option<Duration>) -> String {
        self.client("bob").create_invoice(dec("10"), "USD", None, expires_in).await.unwrap().id
    }

    /// Prepared, and allowed by the user.
    async fn allowed(&self, payer: &OpenPaymentsPayer, request: PayRequest) -> PreparedOpenPayment {
        let prepared = payer.prepare(request).await.unwrap();
        if let Some(consent) = payer.request_consent(&prepared, None).await.unwrap() {
            self.wallet.approve(consent.url()).unwrap();
            consent.wait(PATIENCE).await.unwrap();
        }
        prepared
    }

    async fn pay(&self, payer: &OpenPaymentsPayer, request: PayRequest, wait: Duration) -> OpenPaymentsOutcome {
        payer.confirm(self.allowed(payer, request).await, wait).await.unwrap()
    }

    async fn allow_budget(&self, name: &str, amount: &str) {
        let consent = self.client(name).request_budget(dec(amount), "USD", None, None).await.unwrap().unwrap();
        self.wallet.approve(consent.url()).unwrap();
        consent.wait(PATIENCE).await.unwrap();
    }

    /// carol pays that much into the invoice.
    async fn another_pays(&self, invoice: &str, amount: &str) {
        let carol = OpenPaymentsPayer::new(self.client("carol"), walletwire::open_payments::MemoryStore::new());
        let request = PayRequest::new(invoice, invoice, "USD", dec("11")).amount(dec(amount));
        assert!(self.pay(&carol, request, PATIENCE).await.paid());
    }
}

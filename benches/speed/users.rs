//! What one user's payment costs, alone and among many other users of the same grants file and journal.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use walletwire::open_payments::{
    FileGrantStore, GrantStore, JournalEntry, OpenPaymentsClient, OpenPaymentsPayer, PayRequest, PaymentStore,
    SigningKey, SqliteStore,
};
use walletwire::sandbox::{Operator, Sandbox, SandboxWallet};
use walletwire::{Decimal, Http, async_trait};

use crate::{Result, measure, repeat};

const PAYMENTS: u64 = 8;
const PATIENCE: Duration = Duration::from_secs(30);

/// The wallet has a process of its own, so that its work and memory do not count. Prints the URL of its accounts.
pub async fn serve_wallet() -> Result<()> {
    let sandbox = Sandbox::start().await?;
    sandbox.wallet().set_consent_wait(Duration::ZERO);
    sandbox.wallet().set_operator(Operator::Funds(Duration::ZERO));
    println!("{}", sandbox.wallet().address(""));
    std::future::pending().await
}

/// Gives each of `users` a copy of one real user's budget and payment.
pub async fn fill(folder: &Path, accounts: &str, users: u64) -> Result<()> {
    let user = User::with_budget(folder, accounts).await?;
    user.pay("key-#").await?;
    let grant = user.grants.file.get(&user.grants.budget_name()?).await?.ok_or("no budget")?;
    let entry = user.journal.get("key-#").await?.ok_or("no payment")?;
    let mut row = entry.to_json().replace(entry.group(), "open_payments:#");
    for claim in entry.claims() {
        let (kind, _digest) = claim.split_once(':').ok_or("a claim has no kind")?;
        row = row.replace(&claim, &format!("{kind}:#"));
    }
    for number in 0..users {
        // Spread out, as the digests in real names and claims are.
        let id = format!("{:032x}", u128::from(number).reverse_bits());
        user.grants.file.swap(&format!("walletwire-u{id}-0"), None, &grant).await?;
        let obstacle = user.journal.insert(&JournalEntry::from_json(&row.replace('#', &id))?).await?;
        if obstacle.is_some() {
            return Err("a copy of the payment was not stored".into());
        }
    }
    Ok(())
}

/// Among the users in `folder`, or with no folder alone.
pub async fn pay(folder: Option<&Path>, accounts: &str) -> Result<()> {
    let empty = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
    let user = User::with_budget(folder.unwrap_or(empty.path()), accounts).await?;
    let mut paid = 0;
    let mut pay_with_rotation = async |_| {
        paid += 1;
        let old_token = user.grants.make_token_due().await?;
        user.pay(&format!("{}-{paid}", user.name)).await?;
        if user.grants.budget().await?.contains(&old_token) {
            return Err("the token was not rotated".into());
        }
        Ok(())
    };
    measure(async || repeat(PAYMENTS, &mut pay_with_rotation).await).await
}

struct User {
    name: String,
    accounts: String,
    key: SigningKey,
    http: Http,
    grants: Arc<WatchedGrants>,
    journal: SqliteStore,
}

impl User {
    async fn with_budget(folder: &Path, accounts: &str) -> Result<Self> {
        #[allow(deprecated, reason = "no TLS is spoken; reqwest only needs some provider")]
        let _already_set = rustls::crypto::ring::default_provider().install_default();
        let browser = reqwest::Client::builder().tls_certs_only([]).no_proxy().build()?;
        let pem = browser.get(format!("{accounts}shop/private.key")).send().await?.text().await?;
        let file = FileGrantStore::new(folder.join("grants.json"))?;
        let user = Self {
            name: format!("user-{}", std::process::id()),
            accounts: accounts.to_owned(),
            key: SigningKey::from_pem(&pem, SandboxWallet::KEY_ID)?,
            // The pause before the first lookup would otherwise be most of the time.
            http: Http::builder().retry_delay(Duration::from_millis(1)).build()?,
            grants: Arc::new(WatchedGrants { file, first_written: Mutex::default() }),
            journal: SqliteStore::new(folder.join("journal.db"))?,
        };
        let consent = user.client()?.request_budget(Decimal::ONE_THOUSAND, "USD", None, None).await?;
        let consent = consent.ok_or("no consent page")?;
        browser.post(consent.url()).body("answer=allow").send().await?.error_for_status()?;
        consent.wait(PATIENCE).await?;
        Ok(user)
    }

    fn client(&self) -> Result<OpenPaymentsClient> {
        let builder = OpenPaymentsClient::builder(format!("{}shop", self.accounts), self.key.clone())
            .http(self.http.clone())
            .grants(Arc::clone(&self.grants))
            .user(&self.name)
            .user_wallet(format!("{}{}", self.accounts, self.name));
        Ok(builder.build()?)
    }

    /// With a new client each time, as a web app has for each request.
    async fn pay(&self, key: &str) -> Result<()> {
        let payer = OpenPaymentsPayer::new(self.client()?, self.journal.clone());
        let request = PayRequest::new(key, format!("{}bob", self.accounts), "USD", Decimal::TWO).amount(Decimal::ONE);
        if !payer.pay(request, PATIENCE).await?.paid() {
            return Err("it was not paid".into());
        }
        Ok(())
    }
}

/// Notes the first item that is written, which is the user's budget.
struct WatchedGrants {
    file: FileGrantStore,
    first_written: Mutex<Option<String>>,
}

impl WatchedGrants {
    fn budget_name(&self) -> Result<String> {
        Ok(self.first_written.lock().map_err(|_| "poisoned")?.clone().ok_or("nothing was written")?)
    }

    async fn budget(&self) -> Result<String> {
        Ok(self.file.get(&self.budget_name()?).await?.ok_or("no budget")?)
    }

    /// Backdates the token by a thousand years. Returns its value.
    async fn make_token_due(&self) -> Result<String> {
        let text = self.budget().await?;
        let due = text.replace(r#""rotate_at":"2"#, r#""rotate_at":"1"#);
        self.file.swap(&self.budget_name()?, Some(&text), &due).await?;
        let item: serde_json::Value = serde_json::from_str(&text)?;
        Ok(item["held"]["grant"]["token"]["value"].as_str().ok_or("no token")?.to_owned())
    }
}

#[async_trait]
impl GrantStore for WatchedGrants {
    async fn get(&self, name: &str) -> walletwire::Result<Option<String>> {
        self.file.get(name).await
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> walletwire::Result<bool> {
        if let Ok(mut first_written) = self.first_written.lock() {
            first_written.get_or_insert_with(|| name.to_owned());
        }
        self.file.swap(name, expected, text).await
    }
}

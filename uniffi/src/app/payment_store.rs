//! A payment journal that the app implements.

use std::time::Duration;

use sdk::ffi::Fallible;
use sdk::ffi::journal::{self, JournalEntry, JournalId, ListQuery, RowQuery};
use sdk::{Error, ErrorKind, Result, async_trait};

use super::{app_interface, if_implemented, within};
use crate::runtime::run;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// One payment, as a `PaymentStore` holds it. A row that a store returns needs only `key`, `revision` and `text`.
#[derive(uniffi::Record)]
pub(crate) struct JournalRow {
    /// Unique in a store. It is the caller's key, unless another user had that first. Compare keys and claims exactly.
    key: String,
    /// Starts at 1 and rises by one with each change.
    revision: u64,
    /// The payment itself. Store it unchanged, whatever its length.
    text: String,
    /// What no new payment may also pay for, such as its invoice.
    #[uniffi(default)]
    claims: Vec<String>,
    /// Whether it has been settled.
    #[uniffi(default)]
    is_final: bool,
    /// Names the rows that are listed together, for `page`. It has at most 64 ASCII characters, and may change.
    #[uniffi(default)]
    group: String,
}

app_interface! {
    /// A payment journal in a database of your own. Test it with `check_payment_store`.
    ///
    /// Not paying twice rests on two promises: each write is atomic across everything that shares the store, and it is
    /// durable when it returns. Calls may overlap.
    PaymentStore {
        /// The journal's secret identity. If it has none yet, stores `proposed` as that. Back it up with the rows.
        fn identity(proposed: Vec<u8>) -> Vec<u8> as IdentityCall;

        /// Adds `row` and its claims, unless another row has its key or any of those claims. Returns whether it did.
        fn insert(row: JournalRow) -> bool as InsertCall;

        /// Replaces the row of the same key, and its claims, if its revision is one less. Returns whether it did.
        ///
        /// Another row having one of the claims is no obstacle here.
        fn replace(row: JournalRow) -> bool as ReplaceCall;

        /// The row with this key.
        fn get(key: String) -> Option<JournalRow> as GetCall;

        /// A row that has this claim.
        fn claimant(claim: String) -> Option<JournalRow> as ClaimantCall;

        /// Every row, in the order of their insertion.
        fn list() -> Vec<JournalRow> as ListCall;

        /// The rows that are not final, in that order. Without this, every row is read at each start.
        ///
        /// @optional
        fn unresolved() -> Vec<JournalRow> as UnresolvedCall;

        /// The rows that `query` asks for, in that order. Without this, each list reads every user's rows.
        ///
        /// @optional
        fn page(query: RowQuery) -> Vec<JournalRow> as PageCall;

        /// The note under this name: what a payer has learnt of a wallet. Without this, notes are kept as final rows.
        ///
        /// @optional
        fn get_note(name: String) -> Option<String> as GetNoteCall;

        /// Stores the note `text` if the name still has `expected`, or has nothing if that is absent. Returns whether it did.
        ///
        /// @optional
        fn swap_note(name: String, expected: Option<String>, text: String) -> bool as SwapNoteCall;
    }
}

impl From<&JournalEntry> for JournalRow {
    fn from(entry: &JournalEntry) -> Self {
        Self {
            key: entry.key().to_owned(),
            revision: entry.revision(),
            text: entry.to_json(),
            claims: entry.claims(),
            is_final: entry.is_final(),
            group: entry.group().to_owned(),
        }
    }
}

impl From<JournalRow> for JournalEntry {
    fn from(row: JournalRow) -> Self {
        Self::from_row(&row.key, row.revision, &row.text)
    }
}

pub(crate) struct AppPaymentStore {
    app: PaymentStore,
    timeout: Duration,
}

impl AppPaymentStore {
    pub(crate) fn new(app: PaymentStore, timeout: Option<Duration>) -> Self {
        Self { app, timeout: timeout.unwrap_or(DEFAULT_TIMEOUT) }
    }

    /// Whatever went wrong is a storage error, so that it can never pass for a server's answer.
    async fn ask<T>(&self, call: impl Future<Output = Result<T>>) -> Result<T> {
        within(self.timeout, call).await.map_err(unusable)
    }

    /// `None` if the app has left that method out.
    async fn ask_optional<T>(&self, call: impl Future<Output = Result<T>>) -> Result<Option<T>> {
        self.ask(async { if_implemented(call.await) }).await
    }

    async fn own_page(&self, query: &RowQuery) -> Result<Option<Vec<JournalEntry>>> {
        Ok(self.ask_optional(self.app.page(query.clone())).await?.map(entries))
    }
}

fn entries(rows: Vec<JournalRow>) -> Vec<JournalEntry> {
    rows.into_iter().map(JournalEntry::from).collect()
}

fn unusable(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Storage, format!("the payment store cannot be used: {why}"))
}

#[async_trait]
impl journal::PaymentStore for AppPaymentStore {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        // An obstacle can give up its claim before we have looked for it.
        const MAX_ROUNDS: u32 = 3;
        for _ in 0..MAX_ROUNDS {
            if self.ask(self.app.insert(entry.into())).await? {
                return Ok(None);
            }
            if let Some(obstacle) = self.get(entry.key()).await? {
                return Ok(Some(obstacle));
            }
            for claim in entry.claims() {
                if let Some(obstacle) = self.claimant(&claim).await? {
                    return Ok(Some(obstacle));
                }
            }
        }
        Err(unusable("its `insert` refuses a row, though it finds none with that key or those claims"))
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        self.ask(self.app.replace(entry.into())).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        match self.ask(self.app.get(key.to_owned())).await? {
            Some(row) if row.key != key => Err(unusable(format_args!(
                "its `get` gave the row {:?} for {key:?}; keys are compared exactly",
                row.key
            ))),
            row => Ok(row.map(Into::into)),
        }
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        Ok(self.ask(self.app.claimant(claim.to_owned())).await?.map(Into::into))
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.ask(self.app.list()).await.map(entries)
    }

    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        if let Some(rows) = self.ask_optional(self.app.unresolved()).await? {
            return Ok(entries(rows));
        }
        let mut query = RowQuery::new();
        query.unresolved_only = true;
        let mut unresolved = match self.own_page(&query).await? {
            Some(page) => page,
            None => self.list().await?,
        };
        unresolved.retain(|entry| !entry.is_final());
        Ok(unresolved)
    }

    async fn list_page(&self, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        self.page(&RowQuery::from(query)).await
    }

    async fn page(&self, query: &RowQuery) -> Result<Vec<JournalEntry>> {
        match self.own_page(query).await? {
            Some(page) => Ok(page),
            None if query.unresolved_only => self.unresolved().await,
            None => Ok(journal::select(&query.order(), &self.list().await?)),
        }
    }

    async fn get_note(&self, name: &str) -> Result<Option<String>> {
        match self.ask_optional(self.app.get_note(name.to_owned())).await? {
            Some(note) => Ok(note),
            None => journal::get_note_from_row(self, name).await,
        }
    }

    async fn swap_note(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let swapping = self.app.swap_note(name.to_owned(), expected.map(str::to_owned), text.to_owned());
        match self.ask_optional(swapping).await? {
            Some(was_swapped) => Ok(was_swapped),
            None => journal::swap_note_in_row(self, name, expected, text).await,
        }
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        let stored = self.ask(self.app.identity(JournalId::random()?.to_bytes().into())).await?;
        let secret = stored.try_into().map_err(|_| unusable("its `identity` is not the 32 bytes that it was given"))?;
        Ok(Some(journal::identity_of_app_store(secret)))
    }
}

/// Checks that a store of your own keeps the promises that paying at most once rests on. Run it in your tests.
///
/// Give it a new, empty store, and as `reopened` a second handle to the same storage if you can. It leaves made-up
/// payments there. An error names the first promise that is broken. It cannot tell whether a write survives a power cut.
#[uniffi::export(default(reopened = None))]
async fn check_payment_store(store: PaymentStore, reopened: Option<PaymentStore>) -> Fallible<()> {
    let reopened = reopened.unwrap_or_else(|| store.clone());
    let store = AppPaymentStore::new(store, None);
    let reopened = AppPaymentStore::new(reopened, None);
    run(async move { journal::check_store(&store, &reopened).await }).await
}

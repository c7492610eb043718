//! Paying at most once: the public face. `prepare.rs` gets the terms, and `machine` decides what is sent.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::OnceCell;
use tracing::{Instrument, info_span};

use super::account::{LastFingerprint, conflict};
use super::machine::Goal;
use super::prepare::server_time;
use super::record::Record;
use super::request::check_time_remains;
use super::rules::Edit;
use super::{Client, JournalEntry, ListQuery, Outcome, PayRequest, PaymentId, PaymentStore, PreparedPayment};
use crate::journal::payer::{self as shared, Added};
use crate::runtime::cancel::{Cancellation, finish_if_dropped};
use crate::{Error, Result, Timestamp};

const DEFAULT_EXPIRY_MARGIN: Duration = Duration::from_secs(5);

/// Pays payees and invoices at most once for each key, through lost replies and restarts. Cheap to clone.
///
/// An `Err` from a call means that this call sent no money. Once it may have, the call returns an [`Outcome`].
/// Cancelling a call does not undo a payment: look it up, or call again with the same key.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/payer.md"))]
#[derive(Clone)]
pub struct Payer {
    pub(super) client: Client,
    pub(super) store: Arc<dyn PaymentStore>,
    pub(super) expiry_margin: Duration,
    pub(super) account: Option<String>,
    pub(super) previous_servers: Vec<String>,
    pub(super) last_fingerprint: Arc<Mutex<LastFingerprint>>,
    /// The invoices that open payments of format 1 hold, with their keys. No new ones appear, so they are read once.
    pub(super) format_1_invoices: Arc<OnceCell<HashMap<String, String>>>,
    /// Payments that a cancelled call knew to be unsent, so that the next call knows it even with no network.
    pub(super) left_unsent: Arc<Mutex<HashSet<PaymentId>>>,
}

impl Payer {
    /// Pays through `client`, and keeps its journal in `store`.
    pub fn new(client: Client, store: impl PaymentStore) -> Self {
        Self {
            client,
            store: Arc::new(store),
            expiry_margin: DEFAULT_EXPIRY_MARGIN,
            account: None,
            previous_servers: Vec::new(),
            last_fingerprint: Arc::default(),
            format_1_invoices: Arc::default(),
            left_unsent: Arc::default(),
        }
    }

    /// The same payer, refusing terms that expire sooner than this. Default: 5 s.
    #[must_use]
    pub fn with_expiry_margin(&self, margin: Duration) -> Self {
        Self { expiry_margin: margin, ..self.clone() }
    }

    /// The same payer, with a name for the account that its client's credentials belong to, such as a user id.
    ///
    /// Its keys and payments are then that account's alone, in a journal that many share. Name it too if credentials
    /// ever change, as tokens do: without a name, a payment made with other credentials is looked up and never sent
    /// again. The name is stored in the journal, so it must not be a secret.
    pub fn with_account(&self, account: impl Into<String>) -> Result<Self> {
        let account = account.into();
        if account.trim().is_empty() {
            return Err(Error::invalid_argument("account", "it is empty"));
        }
        Ok(Self { account: Some(account), ..self.clone() })
    }

    /// The same payer, told that its server used to be at `url`, so that it settles payments that were made there.
    ///
    /// It must be the same server, with the same record of payments: another one would pay them again.
    pub fn with_previous_url(&self, url: impl AsRef<str>) -> Result<Self> {
        // Nothing is ever sent there, so plain HTTP is no risk.
        let previous = Client::builder(url).allow_insecure_http(true).build()?;
        let mut payer = self.clone();
        payer.previous_servers.push(previous.endpoint.identity());
        Ok(payer)
    }

    /// [`prepare`](Self::prepare) and [`confirm`](Self::confirm) in one call.
    pub async fn pay(&self, request: PayRequest, wait: Duration) -> Result<Outcome> {
        self.confirm(self.prepare(request).await?, wait).await
    }

    /// Looks up the receiver, gets exact terms and checks them. No money moves.
    ///
    /// Nothing is stored, unless the server turns out to have this key's payment and the journal has lost it.
    pub async fn prepare(&self, request: PayRequest) -> Result<PreparedPayment> {
        let prepared = self.prepare_or_find(&request).instrument(info_span!("payments.prepare")).await;
        prepared.map_err(|error| self.client.endpoint.add_context("payments.prepare", error))
    }

    /// Journals the payment, sends it, and follows it for up to `wait`. A payment already journaled is resumed.
    pub async fn confirm(&self, prepared: PreparedPayment, wait: Duration) -> Result<Outcome> {
        let payer = self.clone();
        let span = info_span!("payments.confirm", id = %prepared.record.id);
        let confirmed = finish_if_dropped(|cancellation| {
            async move { payer.journal_and_settle(prepared, wait, cancellation).await }.instrument(span)
        });
        confirmed.await.map_err(|error| self.client.endpoint.add_context("payments.confirm", error))
    }

    /// Asks the server about every unresolved payment, and sends none. Call it at start-up.
    ///
    /// Returns those payments as they now stand. Closed ones are asked about too, and returned if they were settled.
    /// A result that cannot be saved comes with the cause in `last_error`; if that holds for every payment, the call fails.
    pub async fn reconcile(&self) -> Result<Vec<Outcome>> {
        shared::reconcile(self).instrument(info_span!("payments.reconcile")).await
    }

    /// Asks the server about one payment, and sends nothing. It can also fetch a proof that was missing.
    pub async fn refresh(&self, key: &str) -> Result<Outcome> {
        shared::refresh(self, key).instrument(info_span!("payments.refresh")).await
    }

    /// Gives up on an unresolved payment: it is never sent again, and its invoice may be paid anew.
    ///
    /// This is the app's decision, not evidence, so the state stays as it is until the server says more. A PUT that
    /// has already left may still be executed.
    pub async fn close_payment(&self, key: &str) -> Result<Outcome> {
        shared::close(self, key).instrument(info_span!("payments.close_payment")).await
    }

    /// Declares that a payment was made from this payer's account, though its credentials or name have changed since.
    ///
    /// It can then be sent again, and a 404 for it is believed. If the account is in fact another, both may pay.
    /// This reaches other accounts' payments, so it is for the app to decide and never for its user.
    pub async fn adopt_payment(&self, key: &str) -> Result<Outcome> {
        let adopting = async {
            let entry = match shared::find(self, key).await? {
                Some(own) => own,
                None => self.store.get(key).await?.ok_or_else(|| shared::no_such_payment("key", key))?,
            };
            let record = Record::of_entry(&entry)?;
            self.require_own_server(&record)?;
            let session = self.session(self.store.identity().await?).await?;
            let owner = self.owner(&session).await?;
            Ok(self.save(&record.row_key, &Edit::Adopt(owner)).await?.outcome(None))
        };
        adopting.instrument(info_span!("payments.adopt_payment")).await
    }

    /// The payment with this key, from the journal alone.
    pub async fn get(&self, key: &str) -> Result<Option<Outcome>> {
        shared::get(self, key).instrument(info_span!("payments.get")).await
    }

    /// This account's payments, oldest first. One that cannot be read is Unknown, with the cause in `last_error`.
    pub async fn list(&self) -> Result<Vec<Outcome>> {
        self.list_page(&ListQuery::new()).await
    }

    /// Like [`list`](Self::list), for one page.
    pub async fn list_page(&self, query: &ListQuery) -> Result<Vec<Outcome>> {
        shared::list(self, query).instrument(info_span!("payments.list")).await
    }

    /// For an operator: every account's payments, oldest first, from the one that follows `after`.
    pub async fn list_for_all_users(&self, after: Option<&Outcome>, limit: Option<usize>) -> Result<Vec<Outcome>> {
        let query = ListQuery { after: after.map(|last| last.row_key.clone()), limit, newest_first: false };
        shared::list_for_all_users(self, &query).instrument(info_span!("payments.list_for_all_users")).await
    }

    /// For an operator: every account's payments that have not ended, from the journal alone.
    ///
    /// At start-up, it tells whose payers have something to [`reconcile`](Self::reconcile).
    pub async fn unresolved_for_all_users(&self) -> Result<Vec<Outcome>> {
        shared::unresolved_for_all_users(self).instrument(info_span!("payments.unresolved_for_all_users")).await
    }

    async fn journal_and_settle(
        &self,
        prepared: PreparedPayment,
        wait: Duration,
        cancellation: Cancellation,
    ) -> Result<Outcome> {
        let PreparedPayment { mut record, journal, fresh } = prepared;
        self.require_not_foreign(&record)?;
        let is_our_journal = journal == self.store.identity().await?;
        if is_our_journal && let Some(known) = shared::holder_of_key(self, record.key()).await? {
            let known = self.resumable(&known, &record.request).await?;
            return Ok(self.resume(known, journal, Goal::Pay(wait), cancellation).await.into_outcome());
        }

        // The user may have taken a while over the confirmation.
        if let Some(fresh) = &fresh {
            let now = server_time(self.client.endpoint.clock().or(fresh.clock));
            check_time_remains(record.expires_at, now, self.expiry_margin)?;
        }
        let fresh = match fresh {
            Some(fresh) if is_our_journal => fresh,
            _ => return Err(conflict(&record, "was prepared with another journal")),
        };
        let session = self.session(journal.clone()).await?;
        if !self.is_same_account(&session, &record).await? {
            return Err(conflict(&record, "was prepared with other credentials; prepare it again"));
        }

        record.created_at = Timestamp::now();
        let mark_unsent = |entry: &JournalEntry| Edit::UncountAttempt.applied_to(entry);
        let settled = match self.add(&record, mark_unsent).await? {
            Added::Under { row_key } => {
                record.row_key = row_key;
                self.send_new(record, session, &fresh, wait, cancellation).await
            }
            Added::BlockedBy(known) => {
                let known = self.resumable(&known, &record.request).await?;
                self.resume(known, journal, Goal::Pay(wait), cancellation).await
            }
        };
        Ok(settled.into_outcome())
    }
}

impl fmt::Debug for Payer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Payer").field("client", &self.client).finish_non_exhaustive()
    }
}

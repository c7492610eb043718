//! Which of the journal's rows are this payer's, and how it writes them.
//!
//! A named user has their own group of rows, and sees nothing else. Payments that were made with no name share one
//! group, in which a client that was given a user's wallet sees only that wallet's.

use std::sync::Arc;

use super::machine::Goal;
use super::record::{KIND, Record, Sender, spare_key_of, wallet_claim};
use super::rules::Edit;
use super::run::{Run, Settled};
use super::{OpenPaymentsOutcome, OpenPaymentsPayer, PayRequest};
use crate::journal::payer::{self as shared, Added};
use crate::journal::{self, JournalEntry, PaymentStore, RowQuery, callers_key, conflict};
use crate::runtime::cancel::Cancellation;
use crate::{Result, async_trait};

#[async_trait]
impl shared::Payer for OpenPaymentsPayer {
    const KIND: &str = KIND;
    type Outcome = OpenPaymentsOutcome;

    fn store(&self) -> &Arc<dyn PaymentStore> {
        &self.store
    }

    fn groups(&self) -> Vec<String> {
        vec![self.group()]
    }

    fn spare_key(&self, key: &str) -> String {
        spare_key_of(self.user(), self.client.0.user_wallet.address.as_str(), key)
    }

    async fn may_see(&self, entry: &JournalEntry) -> Result<bool> {
        let Ok(Record { sender, .. }) = Record::of_entry(entry) else { return Ok(true) };
        if self.user().is_some() {
            return Ok(sender.user.as_deref() == self.user());
        }
        if self.client.has_user_wallet() {
            return self.is_own_address(&sender).await;
        }
        // This is the app itself, which holds the key that made every payment through its own client.
        let predates_users = sender.client_as_given.is_none();
        Ok(predates_users || self.is_own_client(&sender).await?)
    }

    async fn is_anothers(&self, entry: &JournalEntry) -> Result<bool> {
        let Ok(record) = Record::of_entry(entry) else {
            return Ok(journal::has_named_owner(entry.group()) && entry.group() != self.group());
        };
        match (record.sender.user.as_deref(), self.user()) {
            (Some(theirs), Some(ours)) => Ok(theirs != ours),
            (None, None) if self.is_own_address(&record.sender).await? => Ok(false),
            // It may be this user's own: from before or after the app named them, or under another address of their
            // wallet. If it has ended, a later search at the wallet finds it. Until then it may yet arrive, so its key
            // stays taken.
            (None, _) | (_, None) => Ok(entry.is_final() || !self.is_own_wallet(&record.sender).await?),
        }
    }

    fn read(entry: &JournalEntry) -> Result<OpenPaymentsOutcome> {
        Ok(Record::of_entry(entry)?.outcome(None))
    }

    fn closed(entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        Edit::Close.applied_to(entry)
    }

    async fn look_up(&self, entry: &JournalEntry) -> Result<Settled> {
        let record = Record::of_entry(entry)?;
        self.require_own(&record).await?;
        let allowed = self.client.0.transport.settings().timeout;
        Ok(Run::new(self, record, allowed, Cancellation::never()).await.resume(Goal::Look).await)
    }
}

impl OpenPaymentsPayer {
    pub(super) fn user(&self) -> Option<&str> {
        self.client.0.user.as_deref()
    }

    fn group(&self) -> String {
        self.user().map_or_else(|| KIND.to_owned(), |user| journal::group_of(KIND, user))
    }

    /// Who a new payment is from.
    pub(super) async fn sender(&self) -> Result<Sender> {
        let identity = self.client.identity().await?;
        let wallet = self.client.own_wallet().await?;
        Ok(Sender {
            client: identity.id().to_owned(),
            wallet: wallet.id().to_owned(),
            resource_server: wallet.document().resource_server.clone(),
            user: self.client.0.user.clone(),
            client_as_given: Some(self.client.0.identity.address.as_str().to_owned()),
            wallet_as_given: Some(self.client.0.user_wallet.address.as_str().to_owned()),
        })
    }

    /// An address that is spelt as the payment has it needs no request.
    async fn is_own_wallet(&self, sender: &Sender) -> Result<bool> {
        let given = self.client.0.user_wallet.address.as_str();
        if sender.wallet == given || sender.wallet_as_given.as_deref() == Some(given) {
            return Ok(true);
        }
        Ok(sender.wallet == self.client.own_wallet().await?.id())
    }

    /// A user with no name is known by the address that the app gave. Its host can make it lead to anyone's wallet, so
    /// any other address than the payment's counts only once that wallet's owner has given a consent under it.
    async fn is_own_address(&self, sender: &Sender) -> Result<bool> {
        if !self.is_own_wallet(sender).await? {
            return Ok(false);
        }
        let given = self.client.0.user_wallet.address.as_str();
        let mut payments_addresses = sender.wallet_as_given.iter().chain([&sender.wallet]);
        if !self.client.has_user_wallet() || payments_addresses.any(|address| address.eq_ignore_ascii_case(given)) {
            return Ok(true);
        }
        Ok(self.client.has_given_grant() || !self.client.grants_allowing("list").await?.is_empty())
    }

    async fn is_own_client(&self, sender: &Sender) -> Result<bool> {
        let given = self.client.0.identity.address.as_str();
        if sender.client == given || sender.client_as_given.as_deref() == Some(given) {
            return Ok(true);
        }
        Ok(sender.client == self.client.identity().await?.id())
    }

    /// Refuses a payment of another user, client or wallet: the wallet would not show it to us.
    pub(super) async fn require_own(&self, record: &Record) -> Result<()> {
        let theirs = &record.sender;
        if theirs.user.as_deref() != self.user() {
            return Err(shared::conflict_with_another_user());
        }
        if self.is_own_wallet(theirs).await? && self.is_own_client(theirs).await? {
            return Ok(());
        }
        let why = format!("belongs to the wallet {}, through the client {}", theirs.wallet, theirs.client);
        Err(conflict(record.key(), &why))
    }

    /// The journal's payment for this key. It is an error if another key has the invoice.
    pub(super) async fn find_journaled(&self, request: &PayRequest) -> Result<Option<Record>> {
        let mut known = shared::holder_of_key(self, &request.key).await?;
        if known.is_none() && request.is_for_invoice() {
            known = self.holder_of_invoice(request).await?;
        }
        match known {
            Some(entry) => self.resumable(&entry, request).await.map(Some),
            None => Ok(None),
        }
    }

    /// To one named user, the others are like any other payer of an invoice, and cannot keep them from paying it.
    async fn holder_of_invoice(&self, request: &PayRequest) -> Result<Option<JournalEntry>> {
        let own = self.store.claimant(&request.invoice_claim(self.user())).await?;
        if own.is_some() || self.user().is_none() {
            return Ok(own);
        }
        // Their own wallet may be paying it from before the app named them.
        let Some(unnamed) = self.store.claimant(&request.invoice_claim(None)).await? else { return Ok(None) };
        let is_from_own_wallet = match Record::of_entry(&unnamed) {
            Ok(record) => self.is_own_wallet(&record.sender).await?,
            Err(_damaged) => true,
        };
        // Under the same key, the search at the wallet finds it.
        let has_other_key = callers_key(unnamed.key()) != request.key;
        Ok(if is_from_own_wallet && has_other_key { Some(unnamed) } else { None })
    }

    /// `known`, if it is the payment that `request` asks for.
    pub(super) async fn resumable(&self, known: &JournalEntry, request: &PayRequest) -> Result<Record> {
        if known.may_be_of(KIND) && !shared::is_visible(self, known).await? {
            return Err(shared::conflict_with_another_user());
        }
        let known_key = callers_key(known.key());
        if known_key != request.key {
            if !known.may_be_of(KIND) {
                return Err(shared::conflict_with_another_user());
            }
            return Err(conflict(known_key, "already pays this invoice; close it first to pay the invoice again"));
        }
        let known = Record::of_entry(known)?;
        if let Some(term) = known.request.first_difference(request) {
            let why = format!("exists with another `{term}`; look it up by its key before paying anything again");
            return Err(conflict(known.key(), &why));
        }
        self.require_own(&known).await?;
        Ok(known)
    }

    /// Adds a payment that the wallet already has.
    pub(super) async fn add_recovered(&self, record: &Record) -> Result<Added> {
        let claim = wallet_claim(&record.sender.wallet, record.key());
        let entry_under = |row_key: &str| record.to_entry_under(row_key).without_claim(&claim);
        shared::add(self, record.key(), entry_under, |_made_elsewhere| Ok(None), |_another_users| false).await
    }

    /// Adds a payment that is about to be sent, unless it may have a *twin*: a payment of the same key from the same
    /// wallet, made by the same person with no name or under another address.
    ///
    /// `searched_rows` are from [`ended_rows`](Self::ended_rows). The search would have found a payment of theirs.
    pub(super) async fn add_unsent(&self, record: &Record, searched_rows: &[String]) -> Result<Added> {
        let mark_unsent = |entry: &JournalEntry| Edit::Harmless.applied_to(entry);
        let may_be_twin = |entry: &JournalEntry| {
            let Ok(Record { sender: theirs, .. }) = Record::of_entry(entry) else { return false };
            let ours = &record.sender;
            let are_two_users = theirs.user.is_some() && ours.user.is_some() && theirs.user != ours.user;
            theirs.wallet == ours.wallet && !are_two_users && !searched_rows.iter().any(|key| key == entry.key())
        };
        // The claim makes the insert fail on any twin, whichever key its row is under.
        let claim = wallet_claim(&record.sender.wallet, record.key());
        let with_claim = |row_key: &str| record.to_entry_under(row_key);
        match shared::add(self, record.key(), with_claim, mark_unsent, may_be_twin).await? {
            Added::BlockedBy(other) if other.claims().contains(&claim) && !may_be_twin(&other) => {}
            added => return Ok(added),
        }
        let without_claim = |row_key: &str| record.to_entry_under(row_key).without_claim(&claim);
        shared::add(self, record.key(), without_claim, mark_unsent, may_be_twin).await
    }

    /// The keys of the rows that have ended, and that a new payment of this key could meet, whoever's they are.
    pub(super) async fn ended_rows(&self, record: &Record) -> Result<Vec<String>> {
        let under_key = self.store.get(record.key()).await?;
        let from_wallet = self.store.claimant(&wallet_claim(&record.sender.wallet, record.key())).await?;
        let ended = under_key.into_iter().chain(from_wallet).filter(JournalEntry::is_final);
        Ok(ended.map(|entry| entry.key().to_owned()).collect())
    }

    /// Stores the next revision that `revise` gives of the latest record. Returns that, and whether it is new.
    pub(super) async fn revise(
        &self,
        row_key: &str,
        revise: impl Fn(&Record) -> Result<Option<Record>>,
    ) -> Result<(Record, bool)> {
        let edit = |entry: &JournalEntry| Ok(revise(&Record::of_entry(entry)?)?.map(|next| next.to_entry()));
        let (entry, has_changed) = self.store.update(self.store.reread(row_key).await?, edit).await?;
        Ok((Record::of_entry(&entry)?, has_changed))
    }

    /// Gives this named user the payments that were made from their wallet with no name. Returns how many.
    pub(super) async fn adopt_unnamed(&self, user: &str) -> Result<u32> {
        const ROWS_AT_ONCE: u32 = 1_000;
        let mut query = RowQuery { groups: vec![KIND.to_owned()], limit: Some(ROWS_AT_ONCE), ..RowQuery::new() };
        let mut adopted = 0;
        loop {
            let entries = self.store.page(&query).await?;
            for record in entries.iter().filter_map(|entry| Record::of_entry(entry).ok()) {
                if record.sender.user.is_none() && self.is_own_wallet(&record.sender).await? {
                    adopted += u32::from(self.adopt(&record, user).await?);
                }
            }
            if entries.len() < ROWS_AT_ONCE as usize {
                return Ok(adopted);
            }
            query.after = entries.last().map(|entry| entry.key().to_owned());
        }
    }

    /// False if the user could not find it by its key: they have that key already.
    async fn adopt(&self, record: &Record, user: &str) -> Result<bool> {
        if shared::find(self, record.key()).await?.is_some() {
            return Ok(false);
        }
        let give = |latest: &Record| {
            if latest.sender.user.is_some() {
                return Ok(None);
            }
            let mut next = Record { revision: latest.revision + 1, ..latest.clone() };
            next.sender.user = Some(user.to_owned());
            Ok(Some(next))
        };
        let (_record, has_changed) = self.revise(&record.row_key, give).await?;
        Ok(has_changed)
    }
}

impl Edit {
    /// The next revision of the entry, or `None` if this changes nothing.
    pub(super) fn applied_to(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        let record = Record::of_entry(entry)?;
        Ok(record.revised(record.clone(), self).map(|next| next.to_entry()))
    }
}

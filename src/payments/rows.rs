//! Which of the journal's rows are this payer's, and how it writes them.
//!
//! A named account sees its own payments, and a payer with no name sees those that were made with none. Payments from
//! before users were kept apart are shown to every payer, unless they name another account than the payer does.

use std::collections::HashMap;
use std::sync::Arc;

use super::machine::Goal;
use super::record::{KIND, Record, group_of};
use super::rules::Edit;
use super::run::Settled;
use super::{JournalEntry, Outcome, Payer, PaymentStore};
use crate::journal::payer::{self as shared, Added};
use crate::journal::{self, Revise, claim};
use crate::runtime::cancel::Cancellation;
use crate::{Result, Timestamp, async_trait};

#[async_trait]
impl shared::Payer for Payer {
    const KIND: &str = KIND;
    type Outcome = Outcome;

    fn store(&self) -> &Arc<dyn PaymentStore> {
        &self.store
    }

    fn groups(&self) -> Vec<String> {
        vec![group_of(self.account.as_deref()), KIND.to_owned()]
    }

    fn spare_key(&self, key: &str) -> String {
        journal::spare_key(KIND, self.account.as_deref().unwrap_or_default(), key)
    }

    async fn may_see(&self, entry: &JournalEntry) -> Result<bool> {
        Ok(!self.is_anothers(entry).await?)
    }

    /// A payment with no name may be a named account's from before it had one, and the other way round. So only two
    /// different names show that there are two users.
    async fn is_anothers(&self, entry: &JournalEntry) -> Result<bool> {
        if let Ok(record) = Record::of_entry(entry) {
            return Ok(self.is_of_another_name(&record));
        }
        let Some(account) = &self.account else { return Ok(false) };
        Ok(journal::has_named_owner(entry.group()) && entry.group() != group_of(Some(account)))
    }

    fn read(entry: &JournalEntry) -> Result<Outcome> {
        Ok(Record::of_entry(entry)?.outcome(None))
    }

    fn closed(entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        Edit::Close(Timestamp::now()).applied_to(entry)
    }

    async fn look_up(&self, entry: &JournalEntry) -> Result<Settled> {
        let record = Record::of_entry(entry)?;
        self.require_not_foreign(&record)?;
        let journal = self.store.identity().await?;
        Ok(self.resume(record, journal, Goal::Look, Cancellation::never()).await)
    }
}

impl Payer {
    pub(super) async fn add(&self, record: &Record, mark_unsent: Revise) -> Result<Added> {
        let entry_under = |row_key: &str| Record { row_key: row_key.to_owned(), ..record.clone() }.to_entry();
        shared::add(self, record.key(), entry_under, mark_unsent, |_another_users| false).await
    }

    /// Applies `edit` to the latest stored record, again if another writer got in between.
    pub(super) async fn save(&self, row_key: &str, edit: &Edit) -> Result<Record> {
        let latest = self.store.reread(row_key).await?;
        let (saved, _has_changed) = self.store.update(latest, |entry| edit.applied_to(entry)).await?;
        Record::of_entry(&saved)
    }

    /// The payment that holds this invoice in a store that still indexes it as format 1 spelt it.
    pub(super) async fn format_1_claimant(&self, invoice: &str) -> Result<Option<JournalEntry>> {
        if let Some(entry) = self.store.claimant(&claim::invoice_in_format_1(invoice)).await? {
            return Ok(Some(entry));
        }
        let claim = claim::invoice(invoice);
        let holders = self.format_1_invoices.get_or_try_init(|| self.read_format_1_invoices()).await?;
        let Some(key) = holders.get(&claim) else { return Ok(None) };
        // It may have failed or been closed since.
        Ok(self.store.get(key).await?.filter(|entry| entry.claims().contains(&claim)))
    }

    async fn read_format_1_invoices(&self) -> Result<HashMap<String, String>> {
        let mut holders = HashMap::new();
        for entry in self.store.unresolved().await? {
            if entry.group() == KIND {
                holders.extend(entry.claims().into_iter().map(|claim| (claim, entry.key().to_owned())));
            }
        }
        Ok(holders)
    }
}

//! Reading the journal in pages, from every kind of store.

use std::sync::Arc;

use walletwire::payments::{
    JournalEntry, ListQuery, MemoryStore, Outcome, Payer, PaymentState, PaymentStore, SqliteStore,
};
use walletwire::{Result, async_trait};

use super::client;
use super::ledger::*;
use crate::support::*;

/// An app's store that has only the required methods, and so no identity.
pub struct Minimal<S>(pub S);

#[async_trait]
impl<S: PaymentStore> PaymentStore for Minimal<S> {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        self.0.insert(entry).await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        self.0.replace(entry).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        self.0.get(key).await
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        self.0.claimant(claim).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.0.list().await
    }
}

#[tokio::test]
async fn pages_cover_the_journal_once_in_either_order() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let stores: [Arc<dyn PaymentStore>; 3] = [
        Arc::new(SqliteStore::new(folder.path().join("journal")).unwrap()),
        Arc::new(MemoryStore::new()),
        Arc::new(Minimal(MemoryStore::new())),
    ];
    for store in stores {
        let payer = Payer::new(client(&ledger.mock.url), store);
        for key in ["c", "e", "a", "d", "b"] {
            _ = payer.pay(to_payee(key), PATIENCE).await.unwrap();
        }
        for (newest_first, expected) in [(false, ["ce", "ad", "b", ""]), (true, ["bd", "ae", "c", ""])] {
            let mut query = ListQuery::new().limit(2).newest_first(newest_first);
            for keys in expected {
                let page = payer.list_page(&query).await.unwrap();
                assert_eq!(String::from_iter(page.iter().map(|outcome| &*outcome.key)), keys);
                query.after = page.last().map(|last| last.key.clone());
            }
        }
        assert_eq!(payer.list_page(&ListQuery::new().after("c").limit(usize::MAX)).await.unwrap().len(), 4);
        for (query, argument) in [(ListQuery::new().after("nobody"), "after"), (ListQuery::new().limit(0), "limit")] {
            assert_eq!(payer.list_page(&query).await.unwrap_err().argument(), Some(argument));
        }
    }
}

#[tokio::test]
async fn only_an_executed_outcome_is_paid_and_an_outcome_survives_serde() {
    let ledger = Ledger::start().await;
    let mut outcome =
        Payer::new(client(&ledger.mock.url), MemoryStore::new()).pay(to_payee("k"), PATIENCE).await.unwrap();
    assert!(outcome.paid());
    for state in [PaymentState::Failed, PaymentState::Pending, PaymentState::Unknown] {
        outcome.state = state;
        assert!(!outcome.paid());
    }

    #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    #[serde(tag = "type")]
    enum Event {
        Settled(Outcome),
    }
    let text = serde_json::to_string(&Event::Settled(outcome.clone())).unwrap();
    assert!(text.contains(r#""state":"unknown""#) && text.contains(r#""destination_amount":"10.40""#), "{text}");
    assert_eq!(serde_json::from_str::<Event>(&text).unwrap(), Event::Settled(outcome));
}

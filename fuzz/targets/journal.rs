//! A journal's rows, of any format: none, however damaged, loses its key or stops a payer from listing.

#![no_main]

use std::sync::LazyLock;

use walletwire::open_payments::{OpenPaymentsClient, OpenPaymentsPayer, Signer, SigningKey};
use walletwire::payments::{Client, JournalEntry, MemoryStore, Payer, PaymentStore};
use walletwire::{Http, async_trait};

static RUNTIME: LazyLock<tokio::runtime::Runtime> =
    LazyLock::new(|| tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap());
/// Listing for all users sends nothing, and this transport could not.
static OFFLINE: LazyLock<Http> = LazyLock::new(|| Http::builder().proxy("http://127.0.0.1:9").build().unwrap());

struct NoKey;

#[async_trait]
impl Signer for NoKey {
    async fn sign(&self, _: &[u8]) -> walletwire::Result<Vec<u8>> {
        unreachable!("nothing is sent")
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(entry) = JournalEntry::from_json(text) {
        assert_eq!(JournalEntry::from_json(&entry.to_json()).map(|again| again.claims()), Ok(entry.claims()));
    }
    let key = JournalEntry::from_json(text).map_or_else(|_| "key".to_owned(), |entry| entry.key().to_owned());
    let revision = JournalEntry::from_json(text).map_or(0, |entry| entry.revision());
    let entry = JournalEntry::from_row(&key, revision, text);
    assert_eq!(entry.key(), key);

    let store = MemoryStore::new();
    let spsp = Client::builder("http://127.0.0.1:9").http(OFFLINE.clone()).build().unwrap();
    let key = SigningKey::from_signer(NoKey, "key").unwrap();
    let open = OpenPaymentsClient::builder("http://127.0.0.1:9/a", key).http(OFFLINE.clone()).build().unwrap();
    RUNTIME.block_on(async {
        store.insert(&entry).await.unwrap();
        Payer::new(spsp, store.clone()).list_for_all_users(None, None).await.unwrap();
        OpenPaymentsPayer::new(open, store).list_for_all_users(None, None).await.unwrap();
    });
});

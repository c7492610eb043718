//! A history cache's records and index, separated by a NUL: they open in order, or give a storage error.

#![no_main]

use std::sync::LazyLock;

use walletwire::rates::{HistoryCache, Kraken};
use walletwire::{ErrorKind, Timestamp};

static RUNTIME: LazyLock<tokio::runtime::Runtime> =
    LazyLock::new(|| tokio::runtime::Builder::new_current_thread().build().unwrap());
static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
/// Only its name is used.
static SOURCE: LazyLock<Kraken> = LazyLock::new(|| Kraken::new("http://127.0.0.1:9").unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let records = FOLDER.path().join("rates");
    let index = FOLDER.path().join("rates.index");
    let mut parts = bytes.splitn(2, |&byte| byte == 0);
    _ = (std::fs::remove_file(&records), std::fs::remove_file(&index));
    std::fs::write(&records, parts.next().unwrap()).unwrap();
    parts.for_each(|text| std::fs::write(&index, text).unwrap());
    let cache = HistoryCache::new(records, SOURCE.clone());
    let [first, middle, last] = [i64::MIN, 100, i64::MAX].map(Timestamp::from_unix_seconds);
    RUNTIME.block_on(async {
        match cache.records("a", first, last).await {
            Ok(records) => assert!(records.is_sorted_by(|a, b| a.time < b.time)),
            Err(error) => return assert_eq!(error.kind(), ErrorKind::Storage),
        }
        if let Some(record) = cache.rate_at("a", middle).await.unwrap() {
            assert_eq!(cache.records("a", first, middle).await.unwrap().pop(), Some(record.clone()));
            let coverage = cache.coverage("a").await.unwrap();
            let range = coverage.iter().find(|range| (range.start..=range.end).contains(&middle)).unwrap();
            assert!(middle.since(record.time) <= range.step);
        }
    });
});

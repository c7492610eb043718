use std::fs::File;

use tokio::time::error::Elapsed;
use walletwire::ErrorKind;

use super::stand_ins::Cached;
use super::{DAY, Scripted};
use crate::support::*;

#[test]
fn a_held_lock_ties_up_no_thread_and_has_a_time_limit() {
    // Payments write their journal on this pool.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(2).build().unwrap();
    runtime.block_on(async {
        let cached = Cached::new(Scripted::new("a", Some("1")));
        cached.sync(DAY, DAY).await.unwrap();
        let other_process = File::open(cached.folder.path().join("rates")).unwrap();
        fs4::FileExt::lock(&other_process).unwrap();

        let lookups = (0..600).map(|_| tokio::time::timeout(millis(50), cached.cache.rate_at("XBTUSD", at(DAY))));
        for lookup in futures::future::join_all(lookups).await {
            assert!(matches!(lookup, Err(Elapsed { .. })), "a lookup did not wait for the lock: {lookup:?}");
        }
        soon(tokio::task::spawn_blocking(|| ())).await.unwrap();

        let error =
            soon(cached.cache.clone().with_lock_timeout(millis(300)).rate_at("XBTUSD", at(DAY))).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Storage && error.is_retryable(), "{error}");
        drop(other_process);
        assert_eq!(cached.rate(DAY).await, Some(25));
    });
}

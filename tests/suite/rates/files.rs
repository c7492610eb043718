//! The cache's files across releases, editors, backups and kills.

use std::fs;
use std::path::Path;
#[cfg(unix)]
use std::process::{Command, Stdio};
use std::time::Duration;

use walletwire::rates::{HistoryCache, RateRecord, SyncProgress, read_records};

use super::stand_ins::*;
use super::{DAY, HOUR, Scripted, record};
use crate::support::*;

/// Names the cache that a child process is to open.
#[cfg(unix)]
const CHILD_CACHE: &str = "WALLETWIRE_TEST_CACHE";

fn offline(path: &Path) -> HistoryCache {
    HistoryCache::new(path, Scripted::new("a", None))
}

async fn everything(cache: &HistoryCache, pair: &str) -> Vec<RateRecord> {
    cache.records(pair, at(0), at(i64::MAX)).await.unwrap()
}

async fn rates(cache: &HistoryCache, pair: &str, times: impl IntoIterator<Item = i64>) -> String {
    let found = cache.rates_at(pair, times.into_iter().map(at)).await.unwrap();
    let show =
        |found: &Option<RateRecord>| found.as_ref().map_or("-".into(), |it| it.rates.preferred().unwrap().to_string());
    found.iter().map(show).collect::<Vec<String>>().join(" ")
}

#[tokio::test]
async fn a_version_2_cache_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let stored = project_file("tests/stored/v2");
    for name in ["rates", "rates.index"] {
        fs::copy(stored.join(name), folder.path().join(name)).unwrap();
    }
    let cache = offline(&folder.path().join("rates"));
    let day = |number: i64| 1_704_067_200 + number * DAY;
    // The records alone would not show that the silence of the second day is covered.
    let times = [day(0) - 1, day(0) + 7 * HOUR, day(0) + 13 * HOUR, day(1) + 20 * HOUR, day(2), day(2) + 1];
    assert_eq!(rates(&cache, "XBTUSD", times).await, "- 42300.10 42700.123456789012345678 43100 44000 -");
    assert_eq!(rates(&cache, "ETH/USD", [day(0) + 1, day(1) + 1, day(2) + 1]).await, "2281.87 - 2355.34");
    let records = everything(&cache, "XBTUSD").await;
    assert_eq!((records.len(), records[2].extra.get("venue").unwrap().as_str()), (6, r#"{"id":7}"#));
    assert_eq!(cache.sync("XBTUSD", at(day(0)), Some(at(day(1)))).await, Ok(0));
}

#[tokio::test]
async fn migration_changes_no_record_and_keeps_a_cut_append_void() {
    let cached = Cached::version_1(Scripted::new("a", Some("1")), every(HOUR, DAY, 2 * DAY), DAY, 2 * DAY);
    let path = cached.folder.path().join("rates");
    let index = cached.folder.path().join("rates.index");
    let cut = fs::read_to_string(&path).unwrap() + &line(2 * DAY + HOUR, "7") + "{\"cp\":\"XB";
    fs::write(&path, &cut).unwrap();
    fs::write(&index, fs::read_to_string(&index).unwrap().replace("false", "true")).unwrap();
    for _ in 0..2 {
        assert_eq!(everything(&offline(&path), "XBTUSD").await.len(), 25);
        assert!(fs::read_to_string(&index).unwrap().starts_with("{\"version\":3,"));
        assert_eq!(fs::read_to_string(&path).unwrap(), cut);
    }
    // The new day, and the source's other rate for the last time held.
    assert_eq!(cached.sync(DAY, 2 * DAY).await, Ok(25));
    assert_eq!(read_records(fs::File::open(&path).unwrap()).map(Result::unwrap).count(), 50);
}

#[cfg(unix)]
#[tokio::test]
async fn a_kill_in_mid_migration_loses_nothing() {
    use std::os::unix::process::ExitStatusExt;

    if let Some(path) = std::env::var_os(CHILD_CACHE) {
        offline(Path::new(&path)).range("XBTUSD").await.unwrap();
        return;
    }
    // Every third day is held, which makes a new index of several blocks.
    let times: Vec<i64> = (0..20).flat_map(|third| every(HOUR, (1 + 3 * third) * DAY, (2 + 3 * third) * DAY)).collect();
    let cached = Cached::version_1(Scripted::new("a", None), times.clone(), DAY, 60 * DAY);
    let file = |name: &str| fs::read(cached.folder.path().join(name)).unwrap();
    let before = (file("rates"), file("rates.index"));
    for blocks in [0, 1, 3] {
        // The system kills the child as the index that it is writing passes this size.
        let status = Command::new("sh")
            .args(["-c", &format!("ulimit -c 0; ulimit -f {blocks}; exec \"$0\" a_kill_in_mid_migration")])
            .arg(std::env::current_exe().unwrap())
            .env(CHILD_CACHE, cached.folder.path().join("rates"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status();
        assert!(status.unwrap().signal().is_some());
        assert_eq!(file("rates.index.new").is_empty(), blocks == 0);
        assert!((file("rates"), file("rates.index")) == before);
    }
    assert_eq!(everything(&cached.cache, "XBTUSD").await.len(), times.len());
    assert_eq!((cached.rate(4 * DAY + 1).await, cached.rate(3 * DAY).await), (Some(4 * DAY), None));
    assert!(file("rates.index").starts_with(b"{\"version\":3,") && file("rates") == before.0);
}

#[tokio::test]
async fn lookups_are_right_in_a_file_of_any_order() {
    let times: Vec<i64> = every(60, DAY, 3 * DAY).collect();
    let both = |time: &i64| line(*time, &time.to_string()) + &line(*time, "1").replace("XBTUSD", "XBTEUR");
    let shuffled = (0..times.len()).map(|position| &times[position * 1_009 % times.len()]);
    let respelled = |time: &i64| both(time).replace("XBTUSD", if time % 7 == 0 { "btc-usd" } else { "XBTUSD" });
    let corrected = line(2 * DAY, "5") + &times.iter().map(both).collect::<String>();
    for text in [
        times.iter().rev().map(both).collect(),
        shuffled.map(both).collect(),
        times.iter().map(respelled).collect(),
        corrected,
    ] {
        let cached = Cached::new(Scripted::new("a", None));
        fs::write::<_, String>(cached.folder.path().join("rates"), text).unwrap();
        for time in every(DAY / 8 + 1, DAY, 3 * DAY).chain([2 * DAY, 3 * DAY]) {
            assert_eq!(cached.rate(time).await, Some(time / 60 * 60));
        }
        let expected: Vec<_> = times.iter().map(|&time| record("XBTUSD", time, &time.to_string())).collect();
        assert!(everything(&cached.cache, "XBTUSD").await == expected);
    }
}

#[tokio::test]
async fn an_index_from_another_time_or_file_never_gives_a_wrong_rate() {
    let [cached, other] = [(); 2].map(|()| Cached::new(Scripted::new("a", Some("1"))));
    let path = cached.folder.path().join("rates");
    let index = cached.folder.path().join("rates.index");
    cached.sync(DAY, DAY).await.unwrap();
    let older = fs::read(&index).unwrap();
    cached.sync(5 * DAY, 5 * DAY).await.unwrap();
    other.sync(2 * DAY, 2 * DAY).await.unwrap();
    for stale in [older, fs::read(other.folder.path().join("rates.index")).unwrap()] {
        fs::write(&index, stale).unwrap();
        assert_eq!(rates(&offline(&path), "XBTUSD", [DAY, 2 * DAY + 2 * HOUR, 4 * DAY, 5 * DAY]).await, "25 - - 121");
    }
}

#[tokio::test]
async fn a_file_changed_without_a_trace_in_its_length_or_time_is_read_anew() {
    let cached = Cached::new(Scripted::new("a", Some("1")));
    cached.sync(10 * DAY, 12 * DAY).await.unwrap();
    let path = cached.folder.path().join("rates");
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    let reversed: String = fs::read_to_string(&path).unwrap().split_inclusive('\n').rev().collect();
    fs::write(&path, reversed).unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_modified(modified).unwrap();
    assert_eq!(rates(&cached.cache, "XBTUSD", [10 * DAY, 11 * DAY + 1]).await, "241 265");
}

#[tokio::test]
async fn a_list_of_times_is_priced_in_its_own_order() {
    let cached = Cached::new(Scripted::new("a", Some("1")));
    assert_eq!(rates(&cached.cache, "XBTUSD", [DAY, 0]).await, "- -");
    cached.sync(DAY, DAY).await.unwrap();
    assert_eq!(rates(&cached.cache, "XBTUSD", [2 * DAY, 0, DAY + 5, 2 * DAY, 9 * DAY]).await, "49 - 25 49 -");
}

#[tokio::test]
async fn a_sync_reports_its_progress_and_what_it_reports_is_on_disk() {
    let cached = Cached::new(Archive::of(every(60, 0, 16 * DAY)).await.source());
    let mut progress = cached.cache.sync_with_progress("XBTUSD", at(0), Some(at(15 * DAY)));
    let mut reports = Vec::new();
    while let Some(report) = soon(progress.try_next()).await.unwrap() {
        let covered = cached.cache.range("XBTUSD").await.unwrap();
        assert!(covered.map_or(at(0), |range| range.end) >= at(0) + report.done);
        reports.push(report);
    }
    let SyncProgress { added, done, total, .. } = reports[reports.len() - 1];
    assert_eq!((added, done, total), (16 * 1_440 + 1, total, Duration::from_secs(16 * DAY as u64)));
    assert!(reports.len() >= 3 && reports.is_sorted_by_key(|report| (report.added, report.done)), "{reports:?}");

    let down = offline(&cached.folder.path().join("other")).sync_with_progress("XBTUSD", at(0), None);
    assert_eq!(until_error(down).await.1.kind(), walletwire::ErrorKind::Network);
}

#[tokio::test]
async fn a_sync_that_stalls_has_stored_what_came() {
    let some = lines(&every(HOUR, 0, DAY).collect::<Vec<_>>()).open_ended();
    let info = || Reply::ok(r#"{"cp":"XBTUSD","quote":"USD","base":"XBT"}"#).into();
    let mock = Mock::in_turn(vec![info(), info(), vec![some, Step::Hang]]).await;
    let cached = Cached::new(walletwire::rates::Bip171::new(walletwire::rates::Client::new(&mock.url).unwrap()));
    let mut progress = cached.cache.sync_with_progress("XBTUSD", at(0), Some(at(9 * DAY)));
    while soon(progress.try_next()).await.unwrap().unwrap().added == 0 {}
    drop(progress);
    assert_eq!((cached.rate(DAY).await, cached.rate(2 * DAY).await), (Some(DAY), None));
    eventually(|| mock.abandoned() == 1).await;
}

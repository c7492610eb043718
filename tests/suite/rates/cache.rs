use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use walletwire::rates::{HistoryCache, TimeRange, read_records};
use walletwire::{ErrorKind, Result};

use super::{DAY, HOUR, Scripted};
use crate::support::*;

struct Fixture {
    _folder: tempfile::TempDir,
    path: PathBuf,
    index: PathBuf,
    source: Scripted,
}

impl Fixture {
    /// A cache that holds day 10 of `XBTUSD`.
    async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/rates.jsonl");
        let index = folder.path().join("new/rates.jsonl.index");
        let fixture = Self { _folder: folder, path, index, source: Scripted::new("a", Some("1")) };
        assert_eq!(fixture.open().sync("XBTUSD", at(10 * DAY + 77), Some(at(10 * DAY + 99))).await, Ok(25));
        fixture
    }

    fn open(&self) -> HistoryCache {
        HistoryCache::new(&self.path, self.source.clone())
    }

    async fn rate_at(&self, seconds: i64) -> Result<Option<String>> {
        Ok(self
            .open()
            .rate_at("XBTUSD", at(seconds))
            .await?
            .map(|record| record.rates.preferred().unwrap().to_string()))
    }

    fn lines(&self) -> usize {
        read_records(fs::File::open(&self.path).unwrap()).map(Result::unwrap).count()
    }
}

#[tokio::test]
async fn only_what_is_missing_is_fetched_and_only_whole_days_are_revealed() {
    let fixture = Fixture::new().await;
    let cache = fixture.open();
    assert_eq!(cache.sync("XBTUSD", at(10 * DAY + 5), Some(at(10 * DAY + 6))).await, Ok(0));
    assert_eq!(cache.sync("XBTUSD", at(8 * DAY + 5), Some(at(12 * DAY + 6))).await, Ok(96));
    assert_eq!(cache.sync("XBTEUR", at(DAY), Some(at(DAY))).await, Ok(25));
    let days: Vec<_> =
        fixture.source.asked().into_iter().map(|(pair, start, end)| format!("{pair} {start}-{end}")).collect();
    let range = |pair, start: i64, end: i64| format!("{pair} {}-{}", start * DAY, end * DAY);
    assert_eq!(days, [range("XBTUSD", 10, 11), range("XBTUSD", 11, 13), range("XBTUSD", 8, 10), range("XBTEUR", 1, 2)]);
    assert_eq!(cache.range("XBTUSD").await, Ok(Some(TimeRange { start: at(8 * DAY), end: at(13 * DAY) })));
    assert!(cache.records("XBTUSD", at(0), at(99 * DAY)).await.unwrap().is_sorted_by(|a, b| a.time < b.time));
    assert_eq!(fixture.lines(), 146);
}

#[tokio::test]
async fn lookups_work_offline_and_ask_nobody() {
    let fixture = Fixture::new().await;
    fixture.source.go_down();
    for (seconds, rate) in
        [(10 * DAY, Some("241")), (10 * DAY + 2 * HOUR - 1, Some("242")), (10 * DAY - 1, None), (11 * DAY + 1, None)]
    {
        assert_eq!(fixture.rate_at(seconds).await, Ok(rate.map(String::from)));
    }
    assert_eq!(fixture.source.asked().len(), 1);
    assert_eq!(fixture.open().sync("XBTUSD", at(0), Some(at(1))).await.unwrap_err().kind(), ErrorKind::Network);
    assert_eq!(fixture.lines(), 25);
}

#[tokio::test]
async fn a_sync_that_keeps_breaking_keeps_its_progress_in_both_directions_and_shows_its_holes() {
    let mut fixture = Fixture::new().await;
    fixture.source.breaks_after = Some(60);
    let cache = fixture.open();
    assert_eq!(cache.sync("XBTUSD", at(0), Some(at(9 * DAY))).await.unwrap_err().kind(), ErrorKind::Network);
    let covered: Vec<_> = cache.coverage("XBTUSD").await.unwrap().iter().map(|r| (r.start, r.end, r.step)).collect();
    let hour = Duration::from_secs(3_600);
    let instant = Duration::from_nanos(1);
    assert_eq!(covered, [(at(0), at(60 * HOUR) - instant, hour), (at(10 * DAY), at(11 * DAY), hour)]);
    assert_eq!(
        (fixture.rate_at(60 * HOUR - 1).await, fixture.rate_at(60 * HOUR).await),
        (Ok(Some("60".into())), Ok(None))
    );

    let mut failures = 0;
    while let Err(error) = cache.sync("XBTUSD", at(0), Some(at(15 * DAY))).await {
        assert_eq!(error.kind(), ErrorKind::Network);
        failures += 1;
        assert!(failures < 5);
    }
    assert_eq!(cache.range("XBTUSD").await, Ok(Some(TimeRange { start: at(0), end: at(16 * DAY) })));
    assert_eq!((fixture.lines(), fixture.rate_at(16 * DAY).await), (16 * 24 + 1, Ok(Some("385".into()))));
}

#[tokio::test]
async fn an_append_cut_at_any_byte_is_forgotten_and_fetched_again() {
    let fixture = Fixture::new().await;
    let before = fs::read(&fixture.path).unwrap();
    let index = fs::read_to_string(&fixture.index).unwrap();
    let extend = || async { fixture.open().sync("XBTUSD", at(9 * DAY), Some(at(10 * DAY))).await };
    assert_eq!(extend().await, Ok(24));
    let after = fs::read(&fixture.path).unwrap();
    for length in (before.len()..before.len() + 70).chain([after.len()]) {
        fs::write(&fixture.path, &after[..length]).unwrap();
        fs::write(&fixture.index, index.replace("\"appending\":false", "\"appending\":true")).unwrap();
        assert_eq!(
            (fixture.rate_at(9 * DAY).await, fixture.rate_at(11 * DAY).await),
            (Ok(None), Ok(Some("265".into())))
        );
        assert_eq!((extend().await, fs::read(&fixture.path).unwrap() == after), (Ok(24), true));
    }
}

#[tokio::test]
async fn a_file_that_is_sorted_after_a_kill_loses_no_record() {
    let fixture = Fixture::new().await;
    let index = fs::read_to_string(&fixture.index).unwrap();
    assert_eq!(fixture.open().sync("XBTUSD", at(9 * DAY), Some(at(10 * DAY))).await, Ok(24));
    fs::write(&fixture.index, index.replace("\"appending\":false", "\"appending\":true")).unwrap();
    // The lines of the unfinished append now come first.
    let text = fs::read_to_string(&fixture.path).unwrap();
    let mut lines: Vec<&str> = text.split_inclusive('\n').collect();
    lines.rotate_right(24);
    fs::write(&fixture.path, lines.concat()).unwrap();

    assert_eq!(fixture.rate_at(11 * DAY).await, Ok(Some("265".into())));
    assert_eq!(fixture.open().sync("XBTEUR", at(DAY), Some(at(DAY))).await, Ok(25));
    assert_eq!(fixture.lines(), 25 + 24 + 25);
}

#[tokio::test]
async fn a_resaved_file_reads_the_same_and_can_be_extended() {
    let resave: [fn(&str) -> String; 4] = [
        |text| format!("\u{feff}{text}"),
        |text| text.replace('\n', "\r\n"),
        |text| text.replace('\n', "\n\n  \n"),
        |text| text.trim_end().to_owned(),
    ];
    for change in resave {
        let fixture = Fixture::new().await;
        let cache = fixture.open();
        cache.range("XBTUSD").await.unwrap();
        for path in [&fixture.path, &fixture.index] {
            fs::write(path, change(&fs::read_to_string(path).unwrap())).unwrap();
        }
        assert_eq!(cache.sync("XBTUSD", at(9 * DAY), Some(at(10 * DAY))).await, Ok(24));
        assert_eq!((fixture.lines(), fixture.rate_at(11 * DAY).await), (49, Ok(Some("265".into()))));
    }
}

#[tokio::test]
async fn a_damaged_file_is_an_error_that_names_the_cause_and_is_left_alone() {
    type Damage = fn(&str) -> Vec<u8>;
    let cases: [(bool, Damage, &str); 8] = [
        (
            false,
            |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "line 1: the text is UTF-16",
        ),
        (false, |text| text.replace(":243}", ":2,43}").into(), "line 3: "),
        (false, |text| text[..text.len() - 9].into(), "line 25: "),
        (false, |text| text.replacen("XBTUSD", "xbtusd", 1).into(), "line 1: the pair \"xbtusd\" is not in the index"),
        (false, |text| text.split_once('\n').unwrap().1.into(), "holds 24 records and its index lists 25"),
        (true, |text| text.replace("\"version\":3", "\"version\":4").into(), "from a newer walletwire"),
        (true, |text| text.replace("\"source\":\"a\"", "\"source\":\"b\"").into(), "holds rates from b, not a"),
        (true, |text| text[..9].into(), "rates.jsonl.index: "),
    ];
    for (in_index, damage, expected) in cases {
        let fixture = Fixture::new().await;
        let path = if in_index { &fixture.index } else { &fixture.path };
        let damaged = damage(&fs::read_to_string(path).unwrap());
        fs::write(path, &damaged).unwrap();
        for error in [
            fixture.rate_at(10 * DAY).await.unwrap_err(),
            fixture.open().sync("XBTUSD", at(0), Some(at(1))).await.unwrap_err(),
        ] {
            assert!(error.kind() == ErrorKind::Storage && error.to_string().contains(expected), "{error}");
        }
        assert_eq!(fs::read(path).unwrap(), damaged);
    }
}

#[tokio::test]
async fn either_file_may_be_deleted() {
    let fixture = Fixture::new().await;
    fs::remove_file(&fixture.index).unwrap();
    assert_eq!(fixture.rate_at(11 * DAY).await, Ok(Some("265".into())));
    assert_eq!(fixture.open().sync("XBTUSD", at(9 * DAY), Some(at(10 * DAY))).await, Ok(24));
    fs::remove_file(&fixture.path).unwrap();
    assert_eq!(fixture.rate_at(11 * DAY).await, Ok(None));
    assert_eq!(fixture.open().sync("XBTUSD", at(10 * DAY), Some(at(10 * DAY))).await, Ok(25));
}

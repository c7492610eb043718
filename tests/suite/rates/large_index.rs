//! An index that is large enough to gain a line for each write, in place of being replaced.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use walletwire::ErrorKind;
use walletwire::rates::HistoryCache;

use super::{DAY, HOUR, Scripted};
use crate::support::*;

const PAIRS: usize = 60;

struct Large {
    _folder: TempDir,
    records: PathBuf,
    index: PathBuf,
}

fn pair(number: usize) -> String {
    format!("T{number}-USD")
}

fn open(path: &Path) -> HistoryCache {
    HistoryCache::new(path, Scripted::new("a", Some("1")))
}

async fn sync(cache: &HistoryCache, number: usize, day: i64) -> u64 {
    cache.sync(&pair(number), at(day * DAY), Some(at(day * DAY))).await.unwrap()
}

async fn has_noon_of(cache: &HistoryCache, number: usize, day: i64) -> bool {
    let found = cache.rate_at(&pair(number), at(day * DAY + 12 * HOUR + 1)).await.unwrap();
    let rate = found.map(|record| record.rates.preferred().unwrap());
    assert!(rate.is_none_or(|rate| rate == (day * 24 + 13).into()), "{rate:?}");
    rate.is_some()
}

impl Large {
    /// Each pair has its first day.
    async fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let records = folder.path().join("rates");
        let cache = open(&records);
        for number in 0..PAIRS {
            sync(&cache, number, 1).await;
        }
        Self { index: folder.path().join("rates.index"), records, _folder: folder }
    }

    fn files(&self) -> (Vec<u8>, Vec<u8>) {
        (fs::read(&self.records).unwrap(), fs::read(&self.index).unwrap())
    }

    fn restore(&self, records: &[u8], index: &[u8]) {
        fs::write(&self.records, records).unwrap();
        fs::write(&self.index, index).unwrap();
    }
}

#[tokio::test]
async fn two_caches_see_each_others_writes_and_the_index_stays_in_proportion() {
    let large = Large::new().await;
    let caches = [open(&large.records), open(&large.records)];
    let mut lengths = Vec::new();
    for day in 2..62 {
        let writer = &caches[day as usize % 2];
        let reader = &caches[1 - day as usize % 2];
        assert!(!has_noon_of(reader, 0, day).await);
        assert_eq!(sync(writer, 0, day).await, 24);
        assert!(has_noon_of(reader, 0, day).await && has_noon_of(&open(&large.records), 0, day).await);
        lengths.push(fs::metadata(&large.index).unwrap().len());
    }
    let was_replaced = lengths.windows(2).filter(|two| two[1] < two[0]).count();
    assert!((1..10).contains(&was_replaced), "{lengths:?}");
}

#[tokio::test]
async fn a_kill_at_any_byte_of_either_line_loses_only_that_write() {
    let large = Large::new().await;
    let (old_records, old_index) = large.files();
    sync(&open(&large.records), 0, 2).await;
    let (new_records, new_index) = large.files();
    let added = new_index.strip_prefix(old_index.as_slice()).unwrap();
    let second_line = old_index.len() + added.iter().rposition(|&byte| byte == b'\n').unwrap();
    for length in (old_index.len()..new_index.len()).step_by(23).chain([second_line, new_index.len() - 1]) {
        // The records are written between the two lines.
        large.restore(if length < second_line { &old_records } else { &new_records }, &new_index[..length]);
        let cache = open(&large.records);
        assert!(has_noon_of(&cache, 0, 1).await && !has_noon_of(&cache, 0, 2).await, "{length}");
        assert_eq!(sync(&cache, 0, 2).await, 24);
        assert!(has_noon_of(&open(&large.records), 0, 2).await && large.files().0 == new_records);
    }
}

#[tokio::test]
async fn a_backup_that_was_restored_and_written_to_is_not_taken_for_more_lines() {
    let large = Large::new().await;
    let (records, index) = large.files();
    let cache = open(&large.records);
    sync(&cache, 0, 2).await;

    large.restore(&records, &index);
    let other = open(&large.records);
    sync(&other, 1, 2).await;
    sync(&other, 2, 2).await;
    assert!(!has_noon_of(&cache, 0, 2).await);
    assert!(has_noon_of(&cache, 1, 2).await && has_noon_of(&cache, 2, 2).await);
}

#[tokio::test]
async fn an_editors_line_endings_are_read_and_a_damaged_line_is_an_error() {
    let large = Large::new().await;
    let index = fs::read_to_string(&large.index).unwrap();
    fs::write(&large.index, format!("\u{feff}{}\r\n", index.replace('\n', "\r\n"))).unwrap();
    assert_eq!(sync(&open(&large.records), 0, 2).await, 24);
    assert!(has_noon_of(&open(&large.records), PAIRS - 1, 1).await);

    // Damage to the last line must not pass for a write that was cut short.
    for damaged in [index.replacen("\n{", "\n[", 1), format!("{},}}", index.strip_suffix('}').unwrap())] {
        fs::write(&large.index, damaged).unwrap();
        let error = open(&large.records).coverage(&pair(0)).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Storage && error.to_string().contains("cannot be read"), "{error}");
    }
}

#[tokio::test]
async fn a_version_3_cache_opens_whole() {
    let folder = TempDir::new().unwrap();
    for name in ["rates", "rates.index"] {
        fs::copy(project_file("tests/stored/v3").join(name), folder.path().join(name)).unwrap();
    }
    let cache = HistoryCache::new(folder.path().join("rates"), Scripted::new("a", None));
    for number in 0..PAIRS {
        assert!(has_noon_of(&cache, number, 1).await);
        // It would fail if it had to ask the source.
        assert_eq!(sync(&cache, number, 1).await, 0);
    }
}

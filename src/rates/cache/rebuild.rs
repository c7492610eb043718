//! Makes the index anew from the records file.
//!
//! `files` calls this for a version 1 file, one saved by another program, or one without an index. The old index's
//! coverage is kept only if its digest shows that the records are still the same. Otherwise coverage is derived from
//! the records themselves. A file that has lost lines or had a pair renamed is refused.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{BufReader, Seek};
use std::time::Duration;

use super::coverage::TimeRange;
use super::evidence::{Evidence, Origin};
use super::gaps::Spacing;
use super::index::{Index, Stored};
use super::medium::Medium;
use super::records::{Records, read_line, record_on};
use super::series::mark_of;
use crate::error::{io_error, quoted};
use crate::rates::rate_pair::key_of;
use crate::rates::source::finest_step_of_service;
use crate::{Error, Result, Timestamp};

/// How many records are weighed at a time.
const PAGE_RECORDS: usize = 4_096;

pub(super) fn rebuild(file: &File, mut stored: Option<Stored>, source: &str) -> Result<Index> {
    let (mut index, mut listed_digest) = scan(file, stored.as_ref(), source)?;
    if let Some(Stored { index: old, claims: None }) = &mut stored
        && old.appending
        && listed_digest != old.digest
    {
        // The lines were reordered after a kill, so those of the unfinished append are no longer the last. Keep all.
        old.appending = false;
        (index, listed_digest) = scan(file, stored.as_ref(), source)?;
    }
    let Some(Stored { index: old, claims }) = stored else {
        return derive_coverage(file, index, None);
    };
    if index.records < old.records {
        let held = index.records;
        let listed = old.records;
        return Err(Error::decode(format!(
            "it holds {held} records and its index lists {listed}: lines were removed; delete the index to accept that"
        )));
    }
    index.appending = old.appending;
    if claims.is_none() && listed_digest == old.digest {
        index.pairs = old.pairs;
        if index.records == old.records {
            return Ok(index);
        }
    }
    derive_coverage(file, index, claims.as_ref())
}

/// Notes where each complete record is. Also returns the digest of as many records as the stored index lists.
fn scan(mut file: &File, stored: Option<&Stored>, source: &str) -> Result<(Index, u64)> {
    let listed = stored.map_or(0, |stored| stored.index.records);
    let rest_is_void = stored.is_some_and(|stored| stored.index.appending);
    file.rewind().map_err(io_error)?;
    let mut reader = BufReader::with_capacity(64 << 10, file);
    let mut line = Vec::new();
    let mut index = Index::new(source);
    let mut listed_digest = 0;
    for number in 1.. {
        let is_listed = index.records < listed;
        if rest_is_void && !is_listed {
            break;
        }
        read_line(&mut reader, &mut line).map_err(|error| error.at("line", number))?;
        if line.is_empty() {
            break;
        }
        let Some(record) = record_on(&line).map_err(|error| error.at("line", number))? else {
            index.length += line.len() as u64;
            continue;
        };
        let began_a_run = index.note(&record, line.len() as u64);
        if let Some(id) = mark_of(&record) {
            index.pairs.entry_mut(&key_of(&record.pair)).series = Some(id);
        }
        if is_listed {
            listed_digest = index.digest;
            if began_a_run && stored.is_some_and(|stored| !stored.lists(&record.pair)) {
                let why = format!("the pair {} is not in the index: it was edited", quoted(&record.pair));
                return Err(Error::decode(why).at("line", number));
            }
        }
    }
    Ok((index, listed_digest))
}

/// Adds the coverage that the records themselves show. The ranges in a version 1 index (`claims`) are trusted only to
/// say how long each pair's last record holds.
fn derive_coverage(file: &File, mut index: Index, claims: Option<&BTreeMap<String, Timestamp>>) -> Result<Index> {
    let now = Timestamp::now();
    let range =
        TimeRange { start: Timestamp::from_unix_seconds(i64::MIN), end: Timestamp::from_unix_seconds(i64::MAX) };
    let origin = if claims.is_some() { Origin::Version1 } else { Origin::Unknown };
    let spacing = Spacing { step: finest_step_of_service(&index.source), longest_quiet: None };
    let mut claimed_ends = HashMap::new();
    for (spelling, &end) in claims.into_iter().flatten() {
        let latest = claimed_ends.entry(key_of(spelling)).or_insert(end);
        *latest = end.max(*latest);
    }
    for series in index.runs.of_each_pair() {
        let claimed_end = claimed_ends.get(&series.key).map(|&end| end.min(now));
        let held = Records::new(Some(Medium::File(file)), Some(series));
        let coverage = &mut index.pairs.entry_mut(&series.key).coverage;
        let mut start = Some(range.start);
        while let Some(time) = start {
            let records = &held.starting_at(time, PAGE_RECORDS)?;
            // Pages share a record, so that the gap between them is weighed too.
            start = records.get(PAGE_RECORDS - 1).map(|last| last.time);
            let is_last_page = start.is_none();
            let silent_until = if is_last_page { claimed_end } else { None };
            let evidence = Evidence { records, origin, spacing, range, now: range.end, silent_until };
            coverage.apply(coverage.adding(evidence.weigh(&held)?.spans, Duration::ZERO, None));
        }
        // Either the clock is wrong now or it was then, so records from the future are kept and asked for again.
        coverage.apply(coverage.doubting_from(now));
    }
    Ok(index)
}

//! The small file beside the records: what is covered, and where in the records file each time is.
//!
//! This is a stored format, which every later release must open: an [`Index`], followed by any number of [`Change`]s.
//! `index_file` reads and writes it, and `rebuild` makes it anew from the records.

use std::collections::BTreeMap;
use std::fs::Metadata;

use serde::{Deserializer, Serializer};

use super::coverage::{Coverage, Patch};
use super::runs::{Run, Runs};
use crate::json::{self, Read, Wire, Write, json_object};
use crate::rates::RateRecord;
use crate::{Error, Result, Timestamp};

pub(super) const FORMAT_VERSION: u32 = 3;

#[derive(Debug)]
pub(super) struct Index {
    pub(super) version: u32,
    /// A new random number each time that the index is written whole, so that its first bytes tell it from the last.
    pub(super) edition: u64,
    pub(super) source: String,
    /// How many records are complete. A count, unlike a length, survives a change of line endings.
    pub(super) records: u64,
    /// An append began and may not have finished, so anything after the first `records` records is ignored.
    pub(super) appending: bool,
    /// A checksum of the complete records. After another program rewrites the file, it shows whether `pairs` still
    /// holds.
    pub(super) digest: u64,
    pub(super) pairs: Pairs,
    /// The records file as it was when `length` and `runs` were true of it.
    pub(super) file: Option<FileStamp>,
    /// Where the complete records end.
    pub(super) length: u64,
    pub(super) runs: Runs,
}

json_object!(Index {
    version: "version",
    edition: "edition" = 0,
    source: "source",
    records: "records",
    appending: "appending",
    digest: "digest",
    pairs: "pairs",
    file: "file",
    length: "length",
    runs: "runs",
});

/// What one write altered. It is appended to a large index, so that a write costs the same however much is held.
pub(super) struct Change {
    pair: Option<PairChange>,
    /// Those that are new or longer.
    runs: Vec<Run>,
    records: u64,
    appending: bool,
    digest: u64,
    length: u64,
    file: Option<FileStamp>,
}

json_object!(Change {
    pair: "pair",
    runs: "runs",
    records: "records",
    appending: "appending",
    digest: "digest",
    length: "length",
    file: "file",
});

/// By their keys. They are stored as a list.
#[derive(Debug, Default)]
pub(super) struct Pairs(BTreeMap<String, PairEntry>);

impl Wire for Pairs {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let entries = <Vec<PairEntry> as Wire>::read(input)?;
        let mut pairs = BTreeMap::new();
        for entry in entries {
            pairs.insert(entry.key.clone(), entry);
        }
        Ok(Self(pairs))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_seq(self.0.values().map(Write::<PairEntry>::of))
    }
}

impl Pairs {
    pub(super) fn entry_mut(&mut self, key: &str) -> &mut PairEntry {
        let new = || PairEntry { key: key.to_owned(), coverage: Coverage::default(), resume: None, series: None };
        self.0.entry(key.to_owned()).or_insert_with(new)
    }

    pub(super) fn apply(&mut self, change: PairChange) {
        let entry = self.entry_mut(&change.key);
        entry.coverage.apply(change.patch);
        entry.resume = change.resume;
        entry.series = change.series.or(entry.series.take());
    }
}

#[derive(Clone, Debug)]
pub(super) struct PairEntry {
    pub(super) key: String,
    pub(super) coverage: Coverage,
    /// Where the next sync begins, after one that was cut short.
    pub(super) resume: Option<Timestamp>,
    /// What the pair meant to the source: see `series`.
    pub(super) series: Option<String>,
}

json_object!(PairEntry { key: "cp", coverage: "ranges", resume: "resume", series: "series" });

/// What one write does to a pair's entry.
#[derive(Clone)]
pub(super) struct PairChange {
    pub(super) key: String,
    pub(super) patch: Option<Patch>,
    pub(super) resume: Option<Timestamp>,
    /// Set only by the write that gives the series its id.
    pub(super) series: Option<String>,
}

json_object!(PairChange { key: "cp", patch: "patch", resume: "resume", series: "series" });

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct FileStamp {
    pub(super) length: u64,
    modified: Option<Timestamp>,
    /// When the system last saw it change. A program can set `modified` back, but not this.
    changed: Option<Timestamp>,
}

json_object!(FileStamp { length: "length", modified: "modified", changed: "changed" });

impl From<Metadata> for FileStamp {
    fn from(metadata: Metadata) -> Self {
        let modified = metadata.modified().ok().map(Timestamp::from);
        Self { length: metadata.len(), modified, changed: time_of_change(&metadata) }
    }
}

#[cfg(unix)]
fn time_of_change(metadata: &Metadata) -> Option<Timestamp> {
    use std::os::unix::fs::MetadataExt;
    Some(Timestamp::from_unix_seconds(metadata.ctime()) + std::time::Duration::from_nanos(metadata.ctime_nsec() as u64))
}

#[cfg(not(unix))]
fn time_of_change(_: &Metadata) -> Option<Timestamp> {
    None
}

/// How far a version 1 index says that a pair was fetched. It is what was asked for, not what came.
#[derive(Clone, Debug)]
struct Claim {
    pair: String,
    end: Timestamp,
}

json_object!(Claim { pair: "cp", end: "to" });

struct Version1 {
    source: String,
    records: u64,
    appending: bool,
    claims: Vec<Claim>,
}

json_object!(Version1 { source: "source", records: "records", appending: "appending", claims: "ranges" });

/// All that every version has in common.
struct Versioned {
    version: u32,
}

json_object!(Versioned { version: "version" });

/// An index as it was found on disk.
pub(super) struct Stored {
    pub(super) index: Index,
    /// Only version 1 has these, in place of coverage: how far each spelling of a pair is said to have been fetched.
    pub(super) claims: Option<BTreeMap<String, Timestamp>>,
}

/// How many of an index file's bytes are of each kind. Any that follow are a change that was cut short.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) whole: usize,
    pub(super) changes: usize,
}

impl Stored {
    pub(super) fn parse(bytes: &[u8]) -> Result<(Self, Layout)> {
        // The version is read first, since a later format may differ in anything else.
        let (version, whole) = match version_and_end(bytes) {
            Some((version, _)) if version > FORMAT_VERSION => {
                return Err(Error::decode(format!(
                    "it has format version {version}, from a newer walletwire; this one reads up to {FORMAT_VERSION}"
                )));
            }
            Some((FORMAT_VERSION, end)) => (Some(FORMAT_VERSION), end),
            // Earlier versions have no changes. With no version at all, decoding says what is wrong.
            earlier => (earlier.map(|(version, _)| version), bytes.len()),
        };
        if version == Some(1) {
            return Ok((Self::of_version_1(json::decode(bytes)?), Layout { whole, changes: 0 }));
        }
        let mut index: Index = json::decode(&bytes[..whole])?;
        let (changes, length) = parse_changes(&bytes[whole..])?;
        for change in changes {
            index.apply(change);
        }
        Ok((Self { index, claims: None }, Layout { whole, changes: length }))
    }

    fn of_version_1(stored: Version1) -> Self {
        let mut ends = BTreeMap::new();
        for claim in stored.claims {
            let end = ends.entry(claim.pair).or_insert(claim.end);
            *end = claim.end.max(*end);
        }
        let index = Index { records: stored.records, appending: stored.appending, ..Index::new(&stored.source) };
        Self { index, claims: Some(ends) }
    }

    /// Whether the records had `pair`, in this very spelling, when the index was written.
    pub(super) fn lists(&self, pair: &str) -> bool {
        let is_claimed = self.claims.as_ref().is_some_and(|claims| claims.contains_key(pair));
        is_claimed || self.index.runs.has_spelling(pair)
    }
}

/// The version in the first JSON value, and where that value ends.
fn version_and_end(bytes: &[u8]) -> Option<(u32, usize)> {
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let mut values = serde_json::Deserializer::from_str(json::leading_text(text)).into_iter::<Read<Versioned>>();
    let first = values.next()?.ok()?;
    Some((first.0.version, bytes.len() - text.len() + values.byte_offset()))
}

/// The complete changes in `bytes`, and how many bytes they take. A kill can cut the last line short, and no other.
pub(super) fn parse_changes(bytes: &[u8]) -> Result<(Vec<Change>, usize)> {
    let mut values = serde_json::Deserializer::from_str(json::leading_text(bytes)).into_iter::<Read<Change>>();
    let mut changes = Vec::new();
    let mut length = 0;
    while let Some(Ok(change)) = values.next() {
        changes.push(change.0);
        length = values.byte_offset();
    }
    if !is_cut_short(bytes[length..].trim_ascii()) {
        return Err(Error::decode(format!(
            "change {} cannot be read; delete the index to rebuild it",
            changes.len() + 1
        )));
    }
    Ok((changes, length))
}

/// Whether `rest` is at most the start of one line. After a power cut, the end of that may read as zeros.
fn is_cut_short(rest: &[u8]) -> bool {
    let written = rest.split(|&byte| byte == 0).next().unwrap_or_default();
    let ends_early = serde_json::from_slice::<serde_json::Value>(written).is_err_and(|cause| cause.is_eof());
    ends_early && !rest.contains(&b'\n')
}

impl Index {
    pub(super) fn new(source: &str) -> Self {
        Self {
            version: FORMAT_VERSION,
            edition: 0,
            source: source.to_owned(),
            records: 0,
            appending: false,
            digest: 0,
            pairs: Pairs::default(),
            file: None,
            length: 0,
            runs: Runs::default(),
        }
    }

    pub(super) fn entry(&self, key: &str) -> Option<&PairEntry> {
        self.pairs.0.get(key)
    }

    pub(super) fn coverage(&self, key: &str) -> &Coverage {
        self.entry(key).map_or(Coverage::NONE, |entry| &entry.coverage)
    }

    /// Takes note of a record whose line begins at `length` and has `bytes` bytes. Returns whether it began a run.
    pub(super) fn note(&mut self, record: &RateRecord, bytes: u64) -> bool {
        let began_a_run = self.runs.note(record, self.length..self.length + bytes);
        self.length += bytes;
        self.records += 1;
        self.digest = self.digest.wrapping_add(fingerprint(record));
        began_a_run
    }

    /// A change that leaves the entry of the pair `key` as it is.
    pub(super) fn no_change_to(&self, key: &str) -> PairChange {
        let resume = self.entry(key).and_then(|entry| entry.resume);
        PairChange { key: key.to_owned(), patch: None, resume, series: None }
    }

    /// What has changed since `length` was `old_length`, given that only one pair was touched.
    pub(super) fn change_of(&self, pair: Option<PairChange>, old_length: u64) -> Change {
        let runs = pair.as_ref().map(|pair| self.runs.written_since(&pair.key, old_length));
        Change {
            pair,
            runs: runs.unwrap_or_default(),
            records: self.records,
            appending: self.appending,
            digest: self.digest,
            length: self.length,
            file: self.file,
        }
    }

    pub(super) fn apply(&mut self, change: Change) {
        if let Some(pair) = change.pair {
            self.pairs.apply(pair);
        }
        for run in change.runs {
            self.runs.put(run);
        }
        self.records = change.records;
        self.appending = change.appending;
        self.digest = change.digest;
        self.length = change.length;
        self.file = change.file;
    }
}

/// A hash of all that coverage depends on. It is part of the format, so it must never change.
fn fingerprint(record: &RateRecord) -> u64 {
    let has_rate = u8::from(!record.rates.is_empty());
    let bytes = record.pair.bytes().chain(record.time.unix_nanos().to_le_bytes()).chain([has_rate]);
    fnv(bytes)
}

/// FNV-1a.
pub(in crate::rates) fn fnv(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_last_line_with_a_damaged_byte_does_not_pass_for_one_that_was_cut() {
        let error = parse_changes(b"\n{\"runs\":[],\"rec\xffrds\":1}").err().expect("it was taken for a cut line");
        assert!(error.to_string().contains("change 1 cannot be read"), "{error}");
    }

    #[test]
    fn a_change_may_be_cut_at_any_byte_and_end_in_zeros() {
        let change = r#"{"runs":[{"cp":"é\"","from":-1.5,"to":2,"start":0,"end":9,"sorted":true}],"records":1,"#
            .to_owned()
            + r#""appending":false,"digest":7,"length":9}"#;
        for length in 0..change.len() {
            for zeros in [0, 5] {
                let text = [change.as_bytes(), b"\n", &change.as_bytes()[..length], &vec![0; zeros]].concat();
                let (changes, complete) = parse_changes(&text).unwrap();
                assert_eq!((changes.len(), complete), (1, change.len()));
            }
        }
    }
}

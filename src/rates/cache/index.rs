//! The small file beside the records: what is covered, and where in the records file each time is.
//!
//! This is a stored format, which every later release must open. `files` loads and saves it, and `rebuild` makes it
//! anew from the records.

use std::fs::Metadata;

use super::coverage::Coverage;
use super::records::Run;
use crate::json::{self, json_object};
use crate::rates::RateRecord;
use crate::{Error, Extra, Result, Timestamp};

const FORMAT_VERSION: u32 = 2;

#[derive(Clone, Debug)]
pub(super) struct Index {
    pub(super) version: u32,
    pub(super) source: String,
    /// How many records are complete. A count, unlike a length, survives a change of line endings.
    pub(super) records: u64,
    /// An append began and may not have finished, so anything after the first `records` records is ignored.
    pub(super) appending: bool,
    /// A checksum of the complete records. After another program rewrites the file, it shows whether `pairs` still
    /// holds.
    pub(super) digest: u64,
    pub(super) pairs: Vec<PairEntry>,
    /// The records file as it was when `length` and `runs` were true of it.
    pub(super) file: Option<FileStamp>,
    /// Where the complete records end.
    pub(super) length: u64,
    pub(super) runs: Vec<Run>,
}

json_object!(Index {
    version: "version",
    source: "source",
    records: "records",
    appending: "appending",
    digest: "digest",
    pairs: "pairs",
    file: "file",
    length: "length",
    runs: "runs",
});

#[derive(Clone, Debug)]
pub(super) struct PairEntry {
    pub(super) key: String,
    pub(super) coverage: Coverage,
    /// Where the next sync begins, after one that was cut short.
    pub(super) resume: Option<Timestamp>,
}

json_object!(PairEntry { key: "cp", coverage: "ranges", resume: "resume" });

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct FileStamp {
    pub(super) length: u64,
    modified: Option<Timestamp>,
}

json_object!(FileStamp { length: "length", modified: "modified" });

impl From<Metadata> for FileStamp {
    fn from(metadata: Metadata) -> Self {
        Self { length: metadata.len(), modified: metadata.modified().ok().map(Timestamp::from) }
    }
}

/// How far a version 1 index says that a pair was fetched. It is what was asked for, not what came.
#[derive(Clone, Debug)]
pub(super) struct Claim {
    pub(super) pair: String,
    pub(super) end: Timestamp,
}

json_object!(Claim { pair: "cp", end: "to" });

struct Version1 {
    source: String,
    records: u64,
    appending: bool,
    claims: Vec<Claim>,
}

json_object!(Version1 { source: "source", records: "records", appending: "appending", claims: "ranges" });

/// An index as it was found on disk.
pub(super) struct Stored {
    pub(super) index: Index,
    /// Only version 1 has these, in place of coverage.
    pub(super) claims: Option<Vec<Claim>>,
}

impl Stored {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        // The version is read first, since a later format may differ in anything else.
        match json::decode::<Extra>(bytes)?.read::<u32>("version") {
            Some(version) if version > FORMAT_VERSION => Err(Error::decode(format!(
                "it has format version {version}, from a newer walletwire; this one reads up to {FORMAT_VERSION}"
            ))),
            Some(1) => {
                let Version1 { source, records, appending, claims } = json::decode(bytes)?;
                Ok(Self { index: Index { records, appending, ..Index::new(&source) }, claims: Some(claims) })
            }
            _ => Ok(Self { index: json::decode(bytes)?, claims: None }),
        }
    }

    /// Whether the records had `pair`, in this very spelling, when the index was written.
    pub(super) fn lists(&self, pair: &str) -> bool {
        self.claims.iter().flatten().any(|claim| claim.pair == pair)
            || self.index.runs.iter().any(|run| run.pair == pair)
    }
}

impl Index {
    pub(super) fn new(source: &str) -> Self {
        Self {
            version: FORMAT_VERSION,
            source: source.to_owned(),
            records: 0,
            appending: false,
            digest: 0,
            pairs: Vec::new(),
            file: None,
            length: 0,
            runs: Vec::new(),
        }
    }

    pub(super) fn entry(&self, key: &str) -> Option<&PairEntry> {
        self.pairs.iter().find(|entry| entry.key == key)
    }

    pub(super) fn entry_mut(&mut self, key: &str) -> &mut PairEntry {
        let position = match self.pairs.iter().position(|entry| entry.key == key) {
            Some(position) => position,
            None => {
                self.pairs.push(PairEntry { key: key.to_owned(), coverage: Coverage::default(), resume: None });
                self.pairs.len() - 1
            }
        };
        &mut self.pairs[position]
    }

    pub(super) fn coverage(&self, key: &str) -> &Coverage {
        self.entry(key).map_or(Coverage::NONE, |entry| &entry.coverage)
    }

    /// Takes note of a record whose line begins at `length` and has `bytes` bytes.
    pub(super) fn note(&mut self, record: &RateRecord, bytes: u64) {
        Run::note(&mut self.runs, record, self.length..self.length + bytes);
        self.length += bytes;
        self.records += 1;
        self.digest = self.digest.wrapping_add(fingerprint(record));
    }
}

/// FNV-1a of all that coverage depends on. It is part of the format, so it must never change.
fn fingerprint(record: &RateRecord) -> u64 {
    let has_rate = u8::from(!record.rates.is_empty());
    let bytes = record.pair.bytes().chain(record.time.unix_nanos().to_le_bytes()).chain([has_rate]);
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

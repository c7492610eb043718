//! Finds one pair's records in the file by their time, without reading the rest.
//!
//! The index divides each pair's lines into [`Run`]s. A lookup picks the runs whose times fit, and searches each by
//! seeking. `files` hands a [`Records`] to lookups, and to `intake` and `evidence`, which compare a reply with it.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::ops::Range;

use super::coverage::{INSTANT, TimeRange};
use crate::error::io_error;
use crate::json::json_object;
use crate::rates::RateRecord;
use crate::rates::parser::decode_record;
use crate::rates::rate_pair::key_of;
use crate::{Error, Result, Timestamp};

/// These bound what a lookup must scan line by line: other pairs' lines between two records, and an unsorted run.
const LONGEST_SKIP_BYTES: u64 = 32 << 10;
const LONGEST_UNSORTED_BYTES: u64 = 8 << 10;
/// Below this, reading on is cheaper than another seek.
const SEEK_BYTES: usize = 1 << 10;
/// Records mostly come at a steady pace, so a lookup first guesses where a time is. After so many tries it bisects.
const GUESSES: u32 = 6;

/// A part of the file that holds records of one pair, perhaps among those of others. Unless it is short, it is sorted.
#[derive(Clone, Debug)]
pub(super) struct Run {
    /// As the lines spell it.
    pub(super) pair: String,
    first: Timestamp,
    last: Timestamp,
    start: u64,
    end: u64,
    sorted: bool,
}

json_object!(Run { pair: "cp", first: "from", last: "to", start: "start", end: "end", sorted: "sorted" });

impl Run {
    /// Adds the file's next record to its pair's latest run, or begins a new one.
    pub(super) fn note(runs: &mut Vec<Self>, record: &RateRecord, line: Range<u64>) {
        let time = record.time;
        if let Some(run) = runs.iter_mut().rfind(|run| run.pair == record.pair) {
            let sorted = run.sorted && time > run.last;
            let can_extend = if sorted {
                line.start.saturating_sub(run.end) <= LONGEST_SKIP_BYTES
            } else {
                line.start.saturating_sub(run.start) <= LONGEST_UNSORTED_BYTES
            };
            if can_extend {
                run.first = run.first.min(time);
                run.last = run.last.max(time);
                run.end = line.end;
                run.sorted = sorted;
                return;
            }
        }
        let pair = record.pair.clone();
        runs.push(Self { pair, first: time, last: time, start: line.start, end: line.end, sorted: true });
    }
}

/// The record on one line. A blank line has none.
pub(super) fn record_on(line: &[u8]) -> Result<Option<RateRecord>> {
    let bare = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
    if bare.is_empty() { Ok(None) } else { decode_record(bare).map(Some) }
}

/// One pair's records. Of two with one time, the later line counts.
///
/// A `Decode` error from here means that the file is not as the index says.
pub(super) struct Records<'a> {
    /// By their first time. There are none without a file.
    runs: Vec<(&'a Run, &'a File)>,
}

impl<'a> Records<'a> {
    pub(super) fn new(file: Option<&'a File>, runs: &'a [Run], key: &str) -> Self {
        // Working out a spelling's key is slow, so it is done once for each, and not for the key itself.
        let mut is_ours = HashMap::new();
        let Some(file) = file else { return Self { runs: Vec::new() } };
        let mut ours = Vec::new();
        for run in runs {
            if run.pair == key || *is_ours.entry(&run.pair).or_insert_with(|| key_of(&run.pair) == key) {
                ours.push((run, file));
            }
        }
        ours.sort_by_key(|(run, _)| run.first);
        Self { runs: ours }
    }

    /// The last record at or before `time`.
    pub(super) fn latest(&self, time: Timestamp) -> Result<Option<RateRecord>> {
        let mut latest: Option<(RateRecord, u64)> = None;
        for &(run, file) in self.runs.iter().rev().filter(|(run, _)| run.first <= time) {
            if latest.as_ref().is_some_and(|(latest, _)| latest.time > run.last) {
                continue;
            }
            let mut lines = Lines::near(file, run, time)?;
            let mut found = false;
            while let Some((record, offset)) = lines.next_record()? {
                if record.time <= time {
                    found = true;
                    if latest.as_ref().is_none_or(|(latest, at)| (record.time, offset) > (latest.time, *at)) {
                        latest = Some((record, offset));
                    }
                } else if run.sorted {
                    break;
                }
            }
            if !found {
                return Err(Error::decode("a record is not where the index says"));
            }
        }
        Ok(latest.map(|(record, _)| record))
    }

    /// The first `limit` records in `range`, in time order.
    pub(super) fn within(&self, mut range: TimeRange, limit: usize) -> Result<Vec<RateRecord>> {
        let mut found: BTreeMap<Timestamp, (RateRecord, u64)> = BTreeMap::new();
        for &(run, file) in &self.runs {
            if run.first > range.end || run.last < range.start {
                continue;
            }
            let mut lines = Lines::near(file, run, range.start)?;
            while let Some((record, offset)) = lines.next_record()? {
                if record.time > range.end && run.sorted {
                    break;
                }
                let is_wanted = (range.start..=range.end).contains(&record.time);
                if is_wanted && found.get(&record.time).is_none_or(|&(_, other)| offset > other) {
                    found.insert(record.time, (record, offset));
                }
                if found.len() > limit {
                    found.pop_last();
                    range.end = found.last_key_value().map_or(range.end, |(&time, _)| time);
                }
            }
        }
        Ok(found.into_values().map(|(record, _)| record).collect())
    }

    /// The first `limit` records at or after `time`.
    pub(super) fn starting_at(&self, time: Timestamp, limit: usize) -> Result<Vec<RateRecord>> {
        self.within(TimeRange { start: time, end: Timestamp::from_unix_seconds(i64::MAX) }, limit)
    }

    pub(super) fn times_from(&self, time: Timestamp, count: usize) -> Result<Vec<Timestamp>> {
        Ok(self.starting_at(time, count)?.iter().map(|record| record.time).collect())
    }

    /// The times of the last `count` records at or before `time`, in order.
    pub(super) fn times_until(&self, mut time: Timestamp, count: usize) -> Result<Vec<Timestamp>> {
        let mut times = Vec::new();
        while times.len() < count
            && let Some(record) = self.latest(time)?
        {
            times.insert(0, record.time);
            time = record.time - INSTANT;
        }
        Ok(times)
    }
}

/// Where `time` would be among `length` bytes, if their records were spread evenly over `times`. It keeps away from
/// both ends, so that a guess that is nearly right is followed by one on the other side.
fn guess(length: u64, times: &Range<Timestamp>, time: Timestamp) -> u64 {
    const MARGIN: u64 = SEEK_BYTES as u64 / 2;
    let part = time.since(times.start).as_millis();
    let whole = times.end.since(times.start).as_millis();
    let even = u128::from(length) * part.min(whole) / whole.max(1);
    (even as u64).saturating_sub(MARGIN / 2).clamp(MARGIN, length - MARGIN)
}

/// Reads on through one run. Readers of one file share its position, so only the newest may be used.
struct Lines<'a> {
    reader: BufReader<&'a File>,
    pair: &'a str,
    /// What is still to be read.
    bytes: Range<u64>,
    line: Vec<u8>,
}

impl<'a> Lines<'a> {
    fn new(mut file: &'a File, run: &'a Run, bytes: Range<u64>) -> Result<Self> {
        file.seek(SeekFrom::Start(bytes.start)).map_err(io_error)?;
        Ok(Self { reader: BufReader::with_capacity(SEEK_BYTES, file), pair: &run.pair, bytes, line: Vec::new() })
    }

    /// Starts a little before the run's last record at or before `time`.
    fn near(file: &'a File, run: &'a Run, time: Timestamp) -> Result<Self> {
        let mut bytes = run.start..run.end;
        let mut times = run.first..run.last;
        let mut guesses_left = GUESSES;
        while run.sorted && time > run.first && bytes.end.saturating_sub(bytes.start) > SEEK_BYTES as u64 {
            let length = bytes.end - bytes.start;
            let distance = if guesses_left > 0 { guess(length, &times, time) } else { length / 2 };
            let probe = bytes.start + distance;
            guesses_left = guesses_left.saturating_sub(1);
            let mut lines = Self::new(file, run, probe..bytes.end)?;
            // The probe is most likely inside a line.
            lines.read_line()?;
            match lines.next_record()? {
                Some((record, offset)) if record.time <= time => {
                    bytes.start = offset;
                    times.start = record.time;
                }
                Some((later, _)) => {
                    bytes.end = probe;
                    times.end = later.time;
                }
                None => bytes.end = probe,
            }
        }
        Self::new(file, run, bytes.start..run.end)
    }

    /// The pair's next record, and where its line begins.
    fn next_record(&mut self) -> Result<Option<(RateRecord, u64)>> {
        while !self.bytes.is_empty() {
            let offset = self.bytes.start;
            self.read_line()?;
            if let Some(record) = record_on(&self.line)?.filter(|record| record.pair == self.pair) {
                return Ok(Some((record, offset)));
            }
        }
        Ok(None)
    }

    fn read_line(&mut self) -> Result<()> {
        self.line.clear();
        match self.reader.read_until(b'\n', &mut self.line).map_err(io_error)? {
            0 => return Err(Error::decode("it is shorter than the index says")),
            length => self.bytes.start += length as u64,
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(6), cases: 40, ..Config::default() })]

        #[test]
        fn a_lookup_finds_its_record_however_unevenly_they_are_spread(
            bursts in prop::collection::vec((0..28_u32, 1..150_usize, 0..3_usize, 1..700_usize), 1..6),
        ) {
            let mut text = String::new();
            let mut runs = Vec::new();
            let mut times = vec![0_i64];
            for (doublings, count, other_lines, name_length) in bursts {
                for _ in 0..count {
                    let time = times[times.len() - 1] + (1 << doublings);
                    times.push(time);
                    for pair in ["XBTUSD"].into_iter().chain(std::iter::repeat_n("XBTEUR", other_lines)) {
                        let start = text.len();
                        let name = "x".repeat(name_length);
                        text += &format!("{{\"cp\":\"{pair}\",\"time\":{time},\"rates\":{{\"{name}\":1}}}}\n");
                        let record = record_on(&text.as_bytes()[start..])?.unwrap();
                        Run::note(&mut runs, &record, start as u64..text.len() as u64);
                    }
                }
            }
            let mut file = tempfile::tempfile()?;
            file.write_all(text.as_bytes())?;
            let records = Records::new(Some(&file), &runs, &key_of("XBTUSD"));
            for asked in times.iter().flat_map(|&time| [time - 1, time, time + 1]) {
                let found = records.latest(Timestamp::from_unix_seconds(asked))?.map(|record| record.time.unix_seconds());
                prop_assert_eq!(found, times[1..].iter().copied().rfind(|&time| time <= asked));
            }
        }
    }
}

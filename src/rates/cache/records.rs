//! Finds one pair's records in the file by their time, without reading the rest.
//!
//! A lookup takes the runs whose times fit from `runs`, and searches each by seeking. `files` hands a [`Records`] to
//! lookups, and to `intake` and `evidence`, which compare a reply with it.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read};
use std::ops::Range;

use memchr::memmem;

use super::coverage::{INSTANT, TimeRange};
use super::medium::{Medium, Reader};
use super::runs::{Run, Series};
use crate::error::io_error;
use crate::rates::RateRecord;
use crate::rates::parser::decode_record;
use crate::{Error, Limit, Result, Timestamp};

/// Far above any real record, and above what a source may send unless the app has raised that limit.
pub(super) const MAX_LINE_BYTES: usize = 16 << 20;
/// Below this, reading on is cheaper than another seek.
const SEEK_BYTES: usize = 1 << 10;
const USUAL_LINE_BYTES: usize = 256;
const SCAN_BYTES: u64 = 64 << 10;
/// Records mostly come at a steady pace, so a lookup first guesses where a time is. After so many tries it bisects.
const GUESSES: u32 = 6;

/// Replaces `line` with the next one, which is empty at the end of the file.
pub(super) fn read_line(reader: &mut impl BufRead, line: &mut Vec<u8>) -> Result<()> {
    line.clear();
    reader.take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', line).map_err(io_error)?;
    if line.len() > MAX_LINE_BYTES {
        return Err(line_too_long());
    }
    Ok(())
}

pub(super) fn line_too_long() -> Error {
    Error::exceeded(Limit::StoredBytes, MAX_LINE_BYTES, "the line")
}

/// The record on one line. A blank line has none.
pub(super) fn record_on(line: &[u8]) -> Result<Option<RateRecord>> {
    let bare = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
    if bare.is_empty() { Ok(None) } else { decode_record(bare).map(Some) }
}

/// One pair's records. Of two with one time, the later line counts.
///
/// A `Decode` error from here means that the file is not as the index says.
pub(super) struct Records<'a>(Option<(&'a Series, Medium<'a>)>);

impl<'a> Records<'a> {
    /// There are none without a file or a series.
    pub(super) fn new(file: Option<Medium<'a>>, series: Option<&'a Series>) -> Self {
        Self(series.zip(file))
    }

    /// The last record at or before `time`.
    pub(super) fn latest(&self, time: Timestamp) -> Result<Option<RateRecord>> {
        let Some((series, file)) = self.0 else { return Ok(None) };
        if series.is_scattered() {
            let listed = directory_of(series, file)?.range(..=time).next_back();
            return listed.map(|(&time, &offset)| record_at(file, time, offset)).transpose();
        }
        let mut latest: Option<(RateRecord, u64)> = None;
        for (run, reach) in series.back_from(time) {
            let latest_time = latest.as_ref().map(|(latest, _)| latest.time);
            if latest_time.is_some_and(|latest| latest > reach) {
                break;
            }
            if latest_time.is_some_and(|latest| latest > run.last) {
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
                return Err(misplaced());
            }
        }
        Ok(latest.map(|(record, _)| record))
    }

    /// The first `limit` records in `range`, in time order.
    pub(super) fn within(&self, mut range: TimeRange, limit: usize) -> Result<Vec<RateRecord>> {
        let Some((series, file)) = self.0 else { return Ok(Vec::new()) };
        if series.is_scattered() {
            let later = directory_of(series, file)?.range(range.start..);
            let listed = later.take_while(|(time, _)| **time <= range.end).take(limit);
            return listed.map(|(&time, &offset)| record_at(file, time, offset)).collect();
        }
        let mut found: BTreeMap<Timestamp, (RateRecord, u64)> = BTreeMap::new();
        for run in series.on_from(range.start) {
            if run.first > range.end {
                break;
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

    /// About how many bytes [`for_each_within`](Self::for_each_within) would read.
    pub(super) fn bytes_within(&self, range: TimeRange) -> u64 {
        let Some((series, _)) = self.0 else { return 0 };
        let share = |run: &Run| {
            let wanted = run.last.min(range.end).since(run.first.max(range.start)).as_secs() + 1;
            let whole = run.last.since(run.first).as_secs() + 1;
            (u128::from(run.end.saturating_sub(run.start)) * u128::from(wanted) / u128::from(whole)) as u64
        };
        series.on_from(range.start).take_while(|run| run.first <= range.end).map(share).sum()
    }

    /// Gives `take` each line's record in `range`, in no set order, and where the line begins.
    pub(super) fn for_each_within(&self, range: TimeRange, mut take: impl FnMut(&RateRecord, u64)) -> Result<()> {
        let Some((series, file)) = self.0 else { return Ok(()) };
        for run in series.on_from(range.start).take_while(|run| run.first <= range.end) {
            let bytes = Lines::near(file, run, range.start)?.bytes;
            let buffer_bytes = bytes.end.saturating_sub(bytes.start).clamp(1, SCAN_BYTES);
            let mut lines = Lines::with_buffer(buffer_bytes as usize, file, run, bytes);
            while let Some((record, offset)) = lines.next_record()? {
                if record.time > range.end && run.sorted {
                    break;
                }
                if (range.start..=range.end).contains(&record.time) {
                    take(&record, offset);
                }
            }
        }
        Ok(())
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

fn misplaced() -> Error {
    Error::decode("a record is not where the index says")
}

/// Where each of the series' records begins, by its time. The first call reads them all.
fn directory_of<'a>(series: &'a Series, file: Medium<'_>) -> Result<&'a BTreeMap<Timestamp, u64>> {
    if let Some(directory) = series.directory.get() {
        return Ok(directory);
    }
    let mut found = Vec::new();
    for run in &series.runs {
        let mut lines = Lines::new(file, run, run.start..run.end);
        while let Some((record, offset)) = lines.next_record()? {
            found.push((record.time, offset));
        }
    }
    // Of two lines with one time, the map keeps the later.
    found.sort_unstable();
    Ok(series.directory.get_or_init(|| found.into_iter().collect()))
}

fn record_at(file: Medium<'_>, time: Timestamp, offset: u64) -> Result<RateRecord> {
    let mut line = Vec::new();
    read_line(&mut BufReader::with_capacity(SEEK_BYTES, file.reader_at(offset)), &mut line)?;
    record_on(&line)?.filter(|record| record.time == time).ok_or_else(misplaced)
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

/// Reads on through one run.
struct Lines<'a> {
    reader: BufReader<Reader<'a>>,
    run: &'a Run,
    /// The time of the record before.
    previous: Option<Timestamp>,
    /// What is still to be read.
    bytes: Range<u64>,
    line: Vec<u8>,
}

impl<'a> Lines<'a> {
    fn new(file: Medium<'a>, run: &'a Run, bytes: Range<u64>) -> Self {
        Self::with_buffer(SEEK_BYTES, file, run, bytes)
    }

    fn with_buffer(buffer_bytes: usize, file: Medium<'a>, run: &'a Run, bytes: Range<u64>) -> Self {
        let reader = BufReader::with_capacity(buffer_bytes, file.reader_at(bytes.start));
        Self { reader, run, previous: None, bytes, line: Vec::with_capacity(USUAL_LINE_BYTES) }
    }

    /// Starts a little before the run's last record at or before `time`.
    fn near(file: Medium<'a>, run: &'a Run, time: Timestamp) -> Result<Self> {
        let mut bytes = run.start..run.end;
        let mut times = run.first..run.last;
        let mut guesses_left = GUESSES;
        while run.sorted && time > run.first && bytes.end.saturating_sub(bytes.start) > SEEK_BYTES as u64 {
            let length = bytes.end - bytes.start;
            let distance = if guesses_left > 0 { guess(length, &times, time) } else { length / 2 };
            let probe = bytes.start + distance;
            guesses_left = guesses_left.saturating_sub(1);
            let mut lines = Self::new(file, run, probe..bytes.end);
            // The probe is most likely inside a line.
            lines.read_line()?;
            match lines.next_record()? {
                Some((record, _)) if !(times.start..=times.end).contains(&record.time) => return Err(misplaced()),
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
        Ok(Self::new(file, run, bytes.start..run.end))
    }

    /// The pair's next record, and where its line begins.
    fn next_record(&mut self) -> Result<Option<(RateRecord, u64)>> {
        while !self.bytes.is_empty() {
            let offset = self.bytes.start;
            self.read_line()?;
            if self.is_plainly_another_pairs() {
                continue;
            }
            if let Some(record) = record_on(&self.line)?.filter(|record| record.pair == self.run.pair) {
                let is_in_order = !self.run.sorted || self.previous < Some(record.time);
                if !is_in_order || !(self.run.first..=self.run.last).contains(&record.time) {
                    return Err(misplaced());
                }
                self.previous = Some(record.time);
                return Ok(Some((record, offset)));
            }
        }
        Ok(None)
    }

    /// Spares decoding the line. It starts as our lines do, and has our pair's name nowhere, escaped or not.
    fn is_plainly_another_pairs(&self) -> bool {
        let Some(name_and_rest) = self.line.strip_prefix(b"{\"cp\":\"") else { return false };
        let pair = self.run.pair.as_bytes();
        !name_and_rest.starts_with(pair) && !self.line.contains(&b'\\') && memmem::find(name_and_rest, pair).is_none()
    }

    fn read_line(&mut self) -> Result<()> {
        read_line(&mut self.reader, &mut self.line)?;
        if self.line.is_empty() {
            return Err(Error::decode("it is shorter than the index says"));
        }
        self.bytes.start += self.line.len() as u64;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::rates::cache::runs::Runs;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(6), cases: 40, ..Config::default() })]

        #[test]
        fn a_lookup_finds_its_record_however_unevenly_they_are_spread(
            bursts in prop::collection::vec((0..28_u32, 1..150_usize, 0..3_usize, 1..700_usize), 1..6),
        ) {
            let mut text = String::new();
            let mut runs = Runs::default();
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
                        runs.note(&record, start as u64..text.len() as u64);
                    }
                }
            }
            let mut file = tempfile::tempfile()?;
            file.write_all(text.as_bytes())?;
            let records = Records::new(Some(Medium::File(&file)), runs.of_pair("XBTUSD"));
            for asked in times.iter().flat_map(|&time| [time - 1, time, time + 1]) {
                let found = records.latest(Timestamp::from_unix_seconds(asked))?.map(|record| record.time.unix_seconds());
                prop_assert_eq!(found, times[1..].iter().copied().rfind(|&time| time <= asked));
            }
        }

        #[test]
        fn lines_in_any_order_are_found_and_the_later_of_two_counts(
            times in prop::collection::vec(0..2_000_i64, 1..1_500),
            sorted_stretch in 1..600_usize,
        ) {
            let mut times = times;
            times.chunks_mut(sorted_stretch).for_each(<[i64]>::sort_unstable);
            let mut text = String::new();
            let mut runs = Runs::default();
            let mut expected = BTreeMap::new();
            for (number, time) in times.into_iter().enumerate() {
                let start = text.len();
                let pair = ["XBTUSD", "BTC-USD"][number / 700 % 2];
                text += &format!("{{\"cp\":\"{pair}\",\"time\":{time},\"rates\":{{\"{:400}\":{number}}}}}\n", "a");
                let record = record_on(&text.as_bytes()[start..])?.unwrap();
                runs.note(&record, start as u64..text.len() as u64);
                expected.insert(record.time, record);
            }
            let mut file = tempfile::tempfile()?;
            file.write_all(text.as_bytes())?;
            let records = Records::new(Some(Medium::File(&file)), runs.of_pair("XBTUSD"));
            for asked in (0..2_000).step_by(173).map(Timestamp::from_unix_seconds) {
                let latest = expected.range(..=asked).next_back().map(|(_, record)| record.clone());
                prop_assert_eq!(records.latest(asked)?, latest);
                let next: Vec<_> = expected.range(asked..).take(5).map(|(_, record)| record.clone()).collect();
                prop_assert_eq!(records.starting_at(asked, 5)?, next);
            }
        }
    }
}

//! What a cache holds, in memory and sorted.

use std::collections::HashMap;

use super::index::{Index, TimeRange};
use crate::error::quoted;
use crate::rates::RateRecord;
use crate::rates::parser::decode_record;
use crate::{Error, Result, Timestamp};

pub(super) struct Contents {
    pub(super) index: Index,
    /// Where the complete records end in the file.
    pub(super) length: u64,
    /// The last of them has no line feed after it.
    pub(super) open_line: bool,
    series: HashMap<String, Vec<RateRecord>>,
}

impl Contents {
    pub(super) fn empty(source: &str) -> Self {
        Self { index: Index::new(source), length: 0, open_line: false, series: HashMap::new() }
    }

    /// Reads the records file. One without an index is taken to be unbroken from its first record to its last.
    pub(super) fn parse(text: &[u8], index: Option<Index>, source: &str) -> Result<Self> {
        let complete = index.as_ref().filter(|index| index.appending).map_or(u64::MAX, |index| index.records);
        let (mut contents, mut count) = (Self::empty(source), 0);
        for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1..) {
            if count == complete {
                break;
            }
            let bare = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
            if !bare.is_empty() {
                let record = decode_record(bare).map_err(|error| error.at("line", number))?;
                match contents.series.get_mut(&record.pair) {
                    Some(series) => series.push(record),
                    None if index.as_ref().is_some_and(|index| index.range(&record.pair).is_none()) => {
                        let why = format!("the pair {} is not in the index: it was edited", quoted(&record.pair));
                        return Err(Error::decode(why).at("line", number));
                    }
                    None => _ = contents.series.insert(record.pair.clone(), vec![record]),
                }
                count += 1;
            }
            contents.length += line.len() as u64;
            contents.open_line = !line.ends_with(b"\n");
        }
        for (pair, series) in &mut contents.series {
            put_in_order(series);
            contents.index.widen(pair, TimeRange { start: series[0].time, end: series[series.len() - 1].time });
        }
        if let Some(index) = index {
            if count < index.records {
                let why = format!("it holds {count} records and its index lists {}: lines were removed", index.records);
                return Err(Error::decode(why));
            }
            contents.index = index;
        }
        (contents.index.records, contents.index.appending) = (count, false);
        Ok(contents)
    }

    pub(super) fn range(&self, pair: &str) -> Option<TimeRange> {
        self.index.range(pair)
    }

    /// The next stretch to fetch so that `wanted` is covered.
    pub(super) fn missing(&self, pair: &str, wanted: TimeRange) -> Option<TimeRange> {
        let Some(held) = self.range(pair) else { return Some(wanted) };
        // The newer side first, so that old days which the source no longer has cannot hold it up.
        if wanted.end > held.end {
            // From the last record on, since a source may publish a record some time after its moment.
            let newest = self.of(pair).last().map(|record| record.time.clamp(held.start.min(held.end), held.end));
            return Some(TimeRange { start: newest.unwrap_or(held.start), end: wanted.end });
        }
        (wanted.start < held.start).then_some(TimeRange { start: wanted.start, end: held.start })
    }

    pub(super) fn rate_at(&self, pair: &str, time: Timestamp) -> Option<&RateRecord> {
        self.range(pair).filter(|held| (held.start..=held.end).contains(&time))?;
        let series = self.of(pair);
        series[..series.partition_point(|record| record.time <= time)].iter().rfind(|record| !record.rates.is_empty())
    }

    pub(super) fn between(&self, pair: &str, start: Timestamp, end: Timestamp) -> &[RateRecord] {
        &self.of(pair)[self.span(pair, start, end)]
    }

    #[cfg(feature = "server")]
    pub(super) fn around(&self, pair: &str, start: Timestamp, end: Timestamp) -> &[RateRecord] {
        let (series, span) = (self.of(pair), self.span(pair, start, end));
        &series[span.start.saturating_sub(1)..series.len().min(span.end + 1)]
    }

    /// Those of `records` that are not held yet, in order and each time once.
    pub(super) fn unknown(&self, pair: &str, mut records: Vec<RateRecord>) -> Vec<RateRecord> {
        put_in_order(&mut records);
        records.retain(|record| self.span(pair, record.time, record.time).is_empty());
        records
    }

    pub(super) fn add(&mut self, pair: &str, records: Vec<RateRecord>) {
        let series = self.series.entry(pair.to_owned()).or_default();
        series.extend(records);
        put_in_order(series);
    }

    fn of(&self, pair: &str) -> &[RateRecord] {
        self.series.get(pair).map_or(&[], Vec::as_slice)
    }

    fn span(&self, pair: &str, start: Timestamp, end: Timestamp) -> std::ops::Range<usize> {
        let series = self.of(pair);
        let first = series.partition_point(|record| record.time < start);
        first..series.partition_point(|record| record.time <= end).max(first)
    }
}

fn put_in_order(series: &mut Vec<RateRecord>) {
    series.sort_by_key(|record| record.time);
    series.dedup_by_key(|record| record.time);
}

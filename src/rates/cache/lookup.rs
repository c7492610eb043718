//! Finds the rate that was in force at one time, or at each of a great many.

use std::ops::Deref;
use std::sync::Arc;

use super::coverage::{Coverage, TimeRange};
use super::records::Records;
use crate::rates::RateRecord;
use crate::{Decimal, Result, Timestamp};

/// Searching the file for one time costs about as much as reading this much of it.
const BYTES_FOR_A_SEARCH: u64 = 2 << 10;

/// The record whose rate applies at `time`, if `time` is covered.
pub(super) fn in_force(coverage: &Coverage, records: &Records<'_>, time: Timestamp) -> Result<Option<RateRecord>> {
    if coverage.at(time).is_none() {
        return Ok(None);
    }
    let record = records.latest(time)?;
    Ok(record.filter(|record| !record.rates.is_empty() && still_holds(coverage, record.time, time)))
}

#[inline]
fn still_holds(coverage: &Coverage, record: Timestamp, time: Timestamp) -> bool {
    let age = time.unix_nanos() - record.unix_nanos();
    coverage.at(time).is_some_and(|span| age <= span.step.as_nanos() as i128)
}

/// A list of times that can go to another thread. Cheap to clone.
#[derive(Clone)]
pub(in crate::rates) struct Times(Arc<dyn AsRef<[Timestamp]> + Send + Sync>);

impl Times {
    pub(in crate::rates) fn new(times: impl AsRef<[Timestamp]> + Send + Sync + 'static) -> Self {
        Self(Arc::new(times))
    }
}

impl Deref for Times {
    type Target = [Timestamp];

    fn deref(&self) -> &[Timestamp] {
        (*self.0).as_ref()
    }
}

/// A record's time and preferred rate, if it has one.
#[derive(Clone, Copy)]
pub(in crate::rates) struct Point {
    pub(in crate::rates) time: Timestamp,
    pub(in crate::rates) rate: Decimal,
}

impl Point {
    /// No rate is zero.
    const NONE: Self = Self { time: Timestamp::EPOCH, rate: Decimal::ZERO };

    #[inline]
    pub(in crate::rates) fn has_rate(&self) -> bool {
        !self.rate.is_zero()
    }

    fn of(record: &RateRecord) -> Self {
        Self { time: record.time, rate: record.rates.preferred().unwrap_or_default() }
    }
}

/// [`in_force`] for each of `times`. Where they lie close together, the records among them are read once, in order.
pub(super) fn all_in_force(coverage: &Coverage, records: &Records<'_>, times: &[Timestamp]) -> Result<Vec<Point>> {
    let Some((&first, &last)) = times.iter().min().zip(times.iter().max()) else { return Ok(Vec::new()) };
    let start = records.latest(first)?.map_or(first, |before| before.time);
    let range = TimeRange { start, end: last };
    if records.bytes_within(range) > times.len() as u64 * BYTES_FOR_A_SEARCH {
        let search = |&time| Ok(in_force(coverage, records, time)?.as_ref().map_or(Point::NONE, Point::of));
        return times.iter().map(search).collect();
    }

    let points = points_within(records, range)?;
    let seconds: Vec<i64> = points.iter().map(|point| point.time.unix_seconds()).collect();
    let directory = Directory::of(&seconds);
    let point_at = |&time: &Timestamp| {
        let mut count = directory.count_up_to(&seconds, time.unix_seconds());
        while count > 0 && points[count - 1].time > time {
            count -= 1;
        }
        match points[..count].last() {
            Some(&point) if still_holds(coverage, point.time, time) => point,
            _ => Point::NONE,
        }
    };
    Ok(times.iter().map(point_at).collect())
}

/// In time order. Of two lines with one time the later comes last, and so counts.
fn points_within(records: &Records<'_>, range: TimeRange) -> Result<Vec<Point>> {
    let mut points = Vec::new();
    let mut order = Vec::new();
    records.for_each_within(range, |record, offset| {
        order.push((record.time, offset));
        points.push(Point::of(record));
    })?;
    if order.is_sorted() {
        return Ok(points);
    }
    let mut positions: Vec<usize> = (0..points.len()).collect();
    positions.sort_by_key(|&position| order[position]);
    Ok(positions.into_iter().map(|position| points[position]).collect())
}

/// Cuts sorted seconds into equal lengths of time, about one for each, so that a search looks at only a few.
struct Directory {
    first: i64,
    /// Each length of time is two to the power of this.
    shift: u32,
    /// How many of the seconds come before each length of time, and then how many there are.
    counts: Vec<usize>,
}

impl Directory {
    fn of(seconds: &[i64]) -> Self {
        let first = seconds.first().copied().unwrap_or(0);
        let whole = seconds.last().map_or(0, |last| last.abs_diff(first));
        let shift = (whole / seconds.len().max(1) as u64).max(1).ilog2();
        let mut counts = Vec::new();
        for (count, second) in seconds.iter().enumerate() {
            counts.resize((second.abs_diff(first) >> shift) as usize + 1, count);
        }
        counts.push(seconds.len());
        Self { first, shift, counts }
    }

    /// How many of `seconds` are at or before `second`.
    #[inline]
    fn count_up_to(&self, seconds: &[i64], second: i64) -> usize {
        if second < self.first {
            return 0;
        }
        let slot = (second.abs_diff(self.first) >> self.shift).min(self.counts.len() as u64) as usize;
        let Some(&[start, end]) = self.counts.get(slot..slot + 2) else { return seconds.len() };
        start + seconds[start..end].partition_point(|&other| other <= second)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(30), cases: 300, ..Config::default() })]

        #[test]
        fn the_directory_agrees_with_a_plain_search(
            mut seconds in prop::collection::vec(prop_oneof![-50..50_i64, -90_000..90_000_i64], 0..60),
            other in -100_000..100_000_i64,
        ) {
            seconds.sort_unstable();
            let directory = Directory::of(&seconds);
            for asked in seconds.iter().flat_map(|&second| [second - 1, second, second + 1]).chain([other]) {
                prop_assert_eq!(directory.count_up_to(&seconds, asked), seconds.partition_point(|&second| second <= asked));
            }
        }
    }
}

//! Where in the records file each pair's times are.
//!
//! The index divides each pair's lines into [`Run`]s. This module finds a pair's runs, and among them those that can
//! hold a given time, without going through the others. `records` then reads them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap};
use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserializer, Serializer};

use crate::Timestamp;
use crate::json::{Wire, Write, json_object};
use crate::rates::RateRecord;
use crate::rates::rate_pair::key_of;

/// These bound what a lookup must scan line by line: other pairs' lines between two records, and an unsorted run.
const LONGEST_SKIP_BYTES: u64 = 32 << 10;
const LONGEST_UNSORTED_BYTES: u64 = 8 << 10;
/// If one lookup could have to read more than this, the pair's lines are too far out of order for runs to help.
const MOST_BYTES_FOR_A_LOOKUP: u64 = 256 << 10;

/// A part of the file that holds records of one pair, perhaps among those of others. Unless it is short, it is sorted.
#[derive(Clone, Debug)]
pub(super) struct Run {
    /// As the lines spell it.
    pub(super) pair: String,
    pub(super) first: Timestamp,
    pub(super) last: Timestamp,
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) sorted: bool,
}

json_object!(Run { pair: "cp", first: "from", last: "to", start: "start", end: "end", sorted: "sorted" });

impl Run {
    /// Adds the pair's next line, unless that would make the run too slow to search. Returns whether it did.
    fn extend(&mut self, time: Timestamp, line: &Range<u64>) -> bool {
        let sorted = self.sorted && time > self.last;
        let fits = if sorted {
            line.start.saturating_sub(self.end) <= LONGEST_SKIP_BYTES
        } else {
            line.start.saturating_sub(self.start) <= LONGEST_UNSORTED_BYTES
        };
        if fits {
            self.first = self.first.min(time);
            self.last = self.last.max(time);
            self.end = line.end;
            self.sorted = sorted;
        }
        fits
    }
}

/// Every pair's runs.
#[derive(Debug, Default)]
pub(super) struct Runs {
    series: Vec<Series>,
    /// Positions in `series`. Working out a spelling's key is slow, so it is done once for each.
    by_spelling: HashMap<String, usize>,
    by_key: HashMap<String, usize>,
}

/// The runs of one pair, in all its spellings.
#[derive(Debug)]
pub(super) struct Series {
    pub(super) key: String,
    /// In the order of the file.
    pub(super) runs: Vec<Run>,
    /// Worked out by the first lookup after a change.
    order: OnceLock<Order>,
    /// Where each time's line begins. `records` makes it only for a series that [is scattered](Self::is_scattered).
    pub(super) directory: OnceLock<BTreeMap<Timestamp, u64>>,
}

#[derive(Debug)]
pub(super) struct Order {
    /// By their first times.
    places: Vec<Place>,
    /// How many runs there were when `is_scattered` was worked out.
    runs_weighed: usize,
    is_scattered: bool,
}

#[derive(Debug)]
struct Place {
    /// The run's position in `Series::runs`.
    position: usize,
    /// No time in this run, or in any that comes before it here, is later.
    reach: Timestamp,
}

impl Runs {
    pub(super) fn of_pair(&self, key: &str) -> Option<&Series> {
        let position = self.by_spelling.get(key).or_else(|| self.by_key.get(key))?;
        Some(&self.series[*position])
    }

    pub(super) fn of_each_pair(&self) -> &[Series] {
        &self.series
    }

    pub(super) fn has_spelling(&self, pair: &str) -> bool {
        self.by_spelling.contains_key(pair)
    }

    /// Adds the file's next record to the latest run of its spelling, or begins a new one. Returns whether it began one.
    pub(super) fn note(&mut self, record: &RateRecord, line: Range<u64>) -> bool {
        let time = record.time;
        let series = self.series_to_change(&record.pair);
        if let Some(directory) = series.directory.get_mut() {
            directory.insert(time, line.start);
        }
        if let Some(latest) = series.latest_spelt(&record.pair)
            && latest.extend(time, &line)
        {
            return false;
        }
        let pair = record.pair.clone();
        series.runs.push(Run { pair, first: time, last: time, start: line.start, end: line.end, sorted: true });
        true
    }

    /// Takes a run from the stored index: a new one, or a longer form of its spelling's latest.
    pub(super) fn put(&mut self, run: Run) {
        let series = self.series_to_change(&run.pair);
        series.directory.take();
        match series.latest_spelt(&run.pair) {
            Some(latest) if latest.start == run.start => *latest = run,
            _ => series.runs.push(run),
        }
    }

    /// The runs that a sync of the pair `key` has begun or made longer since the file ended at `old_length`.
    pub(super) fn written_since(&self, key: &str, old_length: u64) -> Vec<Run> {
        let Some(series) = self.of_pair(key) else { return Vec::new() };
        series.written_since(old_length).into_iter().map(|position| series.runs[position].clone()).collect()
    }

    /// Sets a pair's order aside while a sync adds to it, with the place of the one run that may grow.
    pub(super) fn take_order(&mut self, key: &str) -> Option<(Order, Option<usize>)> {
        let series = &mut self.series[*self.by_key.get(key)?];
        let order = series.order.take()?;
        let Some(latest) = series.runs.iter().rposition(|run| run.pair == key) else { return Some((order, None)) };
        let earlier =
            order.places.partition_point(|place| series.runs[place.position].first < series.runs[latest].first);
        let among_equals = order.places[earlier..].iter().position(|place| place.position == latest)?;
        Some((order, Some(earlier + among_equals)))
    }

    /// Gives it back with what was written since `old_length`. Sorting anew for each write would take quadratic time.
    pub(super) fn update_order(&mut self, key: &str, taken: Option<(Order, Option<usize>)>, old_length: u64) {
        let Some((mut order, place_of_latest)) = taken else { return };
        let Some(series) = self.of_pair(key) else { return };
        if series.runs.len() > 2 * order.runs_weighed {
            return;
        }
        let written = series.written_since(old_length);
        if let Some(index) = place_of_latest
            && written.contains(&order.places[index].position)
        {
            order.places.remove(index);
        }
        for position in written {
            order.insert(&series.runs, position);
        }
        _ = series.order.set(order);
    }

    fn series_to_change(&mut self, spelling: &str) -> &mut Series {
        let position = match self.by_spelling.get(spelling) {
            Some(&position) => position,
            None => self.add_spelling(spelling),
        };
        let series = &mut self.series[position];
        series.order.take();
        series
    }

    fn add_spelling(&mut self, spelling: &str) -> usize {
        let key = key_of(spelling);
        let position = *self.by_key.entry(key.clone()).or_insert(self.series.len());
        if position == self.series.len() {
            self.series.push(Series { key, runs: Vec::new(), order: OnceLock::new(), directory: OnceLock::new() });
        }
        self.by_spelling.insert(spelling.to_owned(), position);
        position
    }
}

impl Wire for Runs {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut runs = Self::default();
        for run in <Vec<Run> as Wire>::read(input)? {
            runs.put(run);
        }
        Ok(runs)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let runs = self.series.iter().flat_map(|series| &series.runs);
        output.collect_seq(runs.map(Write::<Run>::of))
    }
}

impl Series {
    fn latest_spelt(&mut self, spelling: &str) -> Option<&mut Run> {
        self.runs.iter_mut().rfind(|run| run.pair == spelling)
    }

    /// A sync writes the key's own spelling, so of the earlier runs only the latest of that spelling can have grown.
    fn written_since(&self, old_length: u64) -> Vec<usize> {
        let old_runs = self.runs.partition_point(|run| run.start < old_length);
        let latest = self.runs[..old_runs].iter().rposition(|run| run.pair == self.key);
        let grown = latest.filter(|&position| self.runs[position].end > old_length);
        grown.into_iter().chain(old_runs..self.runs.len()).collect()
    }

    /// Whether so many runs cover the same times, as in a shuffled file, that a lookup would read much of it.
    pub(super) fn is_scattered(&self) -> bool {
        self.directory.get().is_some() || self.order().is_scattered
    }

    /// The runs that begin by `time`, the latest first. Each comes with the latest time in it or any that follows it.
    pub(super) fn back_from(&self, time: Timestamp) -> impl Iterator<Item = (&Run, Timestamp)> {
        let places = &self.order().places;
        let begun = places.partition_point(|place| self.runs[place.position].first <= time);
        places[..begun].iter().rev().map(|place| (&self.runs[place.position], place.reach))
    }

    /// The runs that do not end before `time`, by their first times.
    pub(super) fn on_from(&self, time: Timestamp) -> impl Iterator<Item = &Run> {
        let places = &self.order().places;
        let ended = places.partition_point(|place| place.reach < time);
        places[ended..].iter().map(|place| &self.runs[place.position]).filter(move |run| run.last >= time)
    }

    fn order(&self) -> &Order {
        self.order.get_or_init(|| Order::of(&self.runs))
    }
}

impl Order {
    fn of(runs: &[Run]) -> Self {
        let mut positions: Vec<usize> = (0..runs.len()).collect();
        positions.sort_by_key(|&position| runs[position].first);

        let mut places: Vec<Place> = Vec::with_capacity(runs.len());
        let mut is_scattered = false;
        // The runs that cover the time reached, each with its end and what a lookup reads of it.
        let mut covering = BinaryHeap::new();
        let mut bytes_to_read = 0;
        for position in positions {
            let run = &runs[position];
            let reach = places.last().map_or(run.last, |before| before.reach.max(run.last));
            places.push(Place { position, reach });

            while let Some(&Reverse((last, bytes))) = covering.peek()
                && last < run.first
            {
                covering.pop();
                bytes_to_read -= bytes;
            }
            let bytes = run.end.saturating_sub(run.start).min(LONGEST_UNSORTED_BYTES);
            covering.push(Reverse((run.last, bytes)));
            bytes_to_read += bytes;
            is_scattered |= bytes_to_read > MOST_BYTES_FOR_A_LOOKUP;
        }
        Self { places, runs_weighed: runs.len(), is_scattered }
    }

    /// Puts the run at `position` in its place.
    fn insert(&mut self, runs: &[Run], position: usize) {
        let run = &runs[position];
        let index = self.places.partition_point(|place| runs[place.position].first <= run.first);
        let reach = self.places[..index].last().map_or(run.last, |before| before.reach.max(run.last));
        for later in self.places[index..].iter_mut().take_while(|later| later.reach < reach) {
            later.reach = reach;
        }
        self.places.insert(index, Place { position, reach });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::rates::Rates;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(9), cases: 60, ..Config::default() })]

        #[test]
        fn an_order_that_is_kept_up_to_date_finds_the_runs_of_any_time(
            writes in prop::collection::vec((0..5_000_i64, 1..40_i64), 1..80),
        ) {
            let mut runs = Runs::default();
            let mut length = 0;
            for (first, count) in writes {
                let old_length = length;
                let order = runs.take_order("XBTUSD");
                for time in (first..first + count).map(Timestamp::from_unix_seconds) {
                    runs.note(&RateRecord::new("XBTUSD", time, Rates::default()), length..length + 300);
                    length += 300;
                }
                runs.update_order("XBTUSD", order, old_length);

                let series = runs.of_pair("XBTUSD").unwrap();
                for time in (0..5_000).step_by(499).map(Timestamp::from_unix_seconds) {
                    let begun: Vec<_> = series.back_from(time).collect();
                    prop_assert_eq!(begun.len(), series.runs.iter().filter(|run| run.first <= time).count());
                    prop_assert!(begun.is_sorted_by(|a, b| a.0.first >= b.0.first && a.1 >= b.1));
                    prop_assert!(begun.iter().all(|(run, reach)| run.last <= *reach));
                    prop_assert_eq!(series.on_from(time).count(), series.runs.iter().filter(|run| run.last >= time).count());
                }
            }
        }
    }
}

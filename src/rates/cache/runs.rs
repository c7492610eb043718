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
struct Order {
    /// By their first times.
    places: Vec<Place>,
    is_scattered: bool,
}

#[derive(Debug)]
struct Place {
    /// The run's position in `Series::runs`.
    position: usize,
    /// The latest time in this run or any that comes before it here.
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
        Self { places, is_scattered }
    }
}

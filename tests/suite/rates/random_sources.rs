//! Syncs against sources with random steps, windows, holes, faults, quotas and clocks.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use walletwire::rates::{HistoryCache, HistoryReach, RateRecord, RateSource, Spot};
use walletwire::{Error, ErrorKind, ItemStream, Result, Timestamp, async_trait};

use super::stand_ins::{days_ago, every, with_edges};
use super::{DAY, HOUR, record};
use crate::support::*;

const DAYS: i64 = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Spacing {
    /// A fixed step, which the source states.
    Stated(i64),
    Unstated(i64),
    /// Daily at first and hourly for the last week, as stated.
    Thinned,
    OnlyChanges,
}

#[derive(Clone, Debug)]
struct Shape {
    spacing: Spacing,
    /// How many of the oldest days have slid out of its window, and whether it says so.
    window: (i64, bool),
    /// The first day and the length in days of each stretch that it has no records for.
    holes: Vec<(i64, i64)>,
    /// How many days the device's clock is ahead.
    device_ahead: i64,
    cap: usize,
    sends_edges: bool,
    quiet_hours: Vec<i64>,
}

/// What happens to one reply. A number is a share of its records, in hundredths.
#[derive(Clone, Copy, Debug)]
enum Fault {
    None,
    Empty,
    LosesTail(usize),
    LosesHead(usize),
    LosesMiddle(usize, usize),
    BreaksAt(usize),
    IgnoresRange,
    QuotaSpent,
}

#[derive(Clone, Debug)]
struct Round {
    days: (i64, i64),
    faults: Vec<Fault>,
    loses_index: bool,
    is_resaved: bool,
}

/// Each record's rate is its time.
#[derive(Clone)]
struct Source {
    shape: Shape,
    first_day: i64,
    times: Vec<i64>,
    faults: Arc<Mutex<VecDeque<Fault>>>,
}

impl Source {
    fn new(shape: Shape) -> Self {
        let first_day = days_ago(DAYS + shape.device_ahead);
        let last = first_day + DAYS * DAY;
        let last_week = first_day + (DAYS - 7) * DAY;
        let mut times: Vec<i64> = match shape.spacing {
            Spacing::Stated(step) | Spacing::Unstated(step) => every(step, first_day, last).collect(),
            Spacing::Thinned => every(DAY, first_day, last_week - 1).chain(every(HOUR, last_week, last)).collect(),
            Spacing::OnlyChanges => {
                let next = |time: &mut i64, hours: &i64| Some(std::mem::replace(time, *time + hours * HOUR + 7));
                shape.quiet_hours.iter().cycle().scan(first_day, next).take_while(|&time| time <= last).collect()
            }
        };
        times.retain(|time| {
            let day = (time - first_day) / DAY;
            day >= shape.window.0 && !shape.holes.iter().any(|&(first, days)| (first..first + days).contains(&day))
        });
        Self { shape, first_day, times, faults: Arc::default() }
    }

    fn now(&self) -> i64 {
        self.first_day + DAYS * DAY + 600
    }

    /// How long the record at `time` holds, by how the source was made.
    fn step_at(&self, time: i64) -> i64 {
        match self.shape.spacing {
            Spacing::Stated(step) | Spacing::Unstated(step) => step,
            Spacing::Thinned if time >= self.first_day + (DAYS - 7) * DAY => HOUR,
            Spacing::Thinned | Spacing::OnlyChanges => DAY,
        }
    }

    fn latest(&self, time: i64) -> Option<i64> {
        self.times.iter().copied().rfind(|&record| record <= time)
    }
}

#[async_trait]
impl RateSource for Source {
    fn name(&self) -> String {
        "random".to_owned()
    }

    async fn spot(&self, _: &str) -> Result<Spot> {
        Err(Error::new(ErrorKind::Unsupported, "it has only history"))
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let start = start.unix_seconds();
        let end = end.unix_seconds();
        let mut times = with_edges(&self.times, start, end).to_vec();
        times.retain(|time| self.shape.sends_edges || (start..=end).contains(time));
        times.truncate(self.shape.cap);
        let count = times.len();
        let mut ending = None;
        match self.faults.lock().unwrap().pop_front().unwrap_or(Fault::None) {
            Fault::None => {}
            Fault::Empty => times.clear(),
            // Cut to its first record, a reply of changes only would be a well-formed "nothing has changed".
            Fault::LosesTail(share) => times.truncate((count * share / 100).max(2)),
            Fault::LosesHead(share) => drop(times.drain(..count * share / 100)),
            Fault::LosesMiddle(..) if self.shape.spacing == Spacing::OnlyChanges => {}
            Fault::LosesMiddle(one, other) => {
                drop(times.drain(count * one.min(other) / 100..count * one.max(other) / 100))
            }
            Fault::BreaksAt(share) => {
                times.truncate(count * share / 100);
                ending = Some(Err(Error::new(ErrorKind::Network, "it broke")));
            }
            Fault::IgnoresRange => times.clone_from(&self.times),
            Fault::QuotaSpent => return Err(Error::new(ErrorKind::RateLimited, "later")),
        }
        let records: Vec<_> = times.iter().map(|&time| Ok(record(pair, time, &time.to_string()))).collect();
        Ok(ItemStream::new(futures::stream::iter(records.into_iter().chain(ending))))
    }

    async fn reach(&self, _: &str) -> Result<HistoryReach> {
        let mut reach = HistoryReach::new();
        reach.start = self.shape.window.1.then(|| at(self.first_day + self.shape.window.0 * DAY));
        if matches!(self.shape.spacing, Spacing::Stated(_) | Spacing::Thinned) {
            for start in [0, self.first_day + (DAYS - 7) * DAY] {
                reach = reach.step_from(at(start), Duration::from_secs(self.step_at(start) as u64));
            }
        }
        Ok(reach)
    }

    fn clock(&self) -> Option<Timestamp> {
        Some(at(self.now()))
    }
}

fn shapes() -> impl Strategy<Value = Shape> {
    let step = || prop_oneof![Just(HOUR), Just(4 * HOUR), Just(DAY)];
    let spacing = prop_oneof![
        step().prop_map(Spacing::Stated),
        step().prop_map(Spacing::Unstated),
        Just(Spacing::Thinned),
        Just(Spacing::OnlyChanges),
    ];
    let clock = prop_oneof![Just(0), Just(365), Just(-40)];
    let cap = prop_oneof![Just(usize::MAX), 20..200_usize];
    (spacing, (0..8_i64, any::<bool>()), vec((0..DAYS, 1..6_i64), 0..3), clock, cap, any::<bool>(), vec(1..22_i64, 40))
        .prop_map(|(spacing, window, mut holes, device_ahead, cap, sends_edges, quiet_hours)| {
            // Among changes, only a silence far longer than the others can be known for a hole.
            if spacing == Spacing::OnlyChanges {
                holes = holes.iter().take(1).map(|&(first, _)| (first, 9)).collect();
            }
            Shape { spacing, window, holes, device_ahead, cap, sends_edges, quiet_hours }
        })
}

fn rounds() -> impl Strategy<Value = Round> {
    let fault = prop_oneof![
        Just(Fault::None),
        Just(Fault::Empty),
        (0..100_usize).prop_map(Fault::LosesTail),
        (0..100_usize).prop_map(Fault::LosesHead),
        (0..100_usize, 0..100_usize).prop_map(|(one, other)| Fault::LosesMiddle(one, other)),
        (0..100_usize).prop_map(Fault::BreaksAt),
        Just(Fault::IgnoresRange),
        Just(Fault::QuotaSpent),
    ];
    ((0..=DAYS, 0..=DAYS), vec(fault, 0..5), prop::bool::weighted(0.15), prop::bool::weighted(0.15))
        .prop_map(|(days, faults, loses_index, is_resaved)| Round { days, faults, loses_index, is_resaved })
}

/// Checks every rate that the cache gives, and returns the times for which it gives none.
async fn check(cache: &HistoryCache, source: &Source) -> Vec<i64> {
    let times: Vec<i64> = every(2 * HOUR + 421, source.first_day - DAY, source.now() + DAY).collect();
    let found = cache.rates_at("XBTUSD", times.iter().copied().map(at)).await.unwrap();
    let coverage = cache.coverage("XBTUSD").await.unwrap();
    let mut absent = Vec::new();
    for (&time, found) in times.iter().zip(found) {
        let range = coverage.iter().find(|range| (range.start..=range.end).contains(&at(time)));
        let hour = (time - source.first_day) as f64 / HOUR as f64;
        assert_eq!(found.is_some(), range.is_some(), "the coverage is untrue at hour {hour}");
        let (Some(found), Some(range)) = (found, range) else {
            absent.push(time);
            continue;
        };
        let latest = source.latest(time).unwrap();
        assert_eq!(found, record("XBTUSD", latest, &latest.to_string()), "at hour {hour}");
        assert!(at(time).since(found.time) <= range.step, "older than the range's step at hour {hour}");
        assert!(time - latest <= source.step_at(latest), "priced across a hole at hour {hour}");
    }
    absent
}

async fn run(shape: Shape, rounds: Vec<Round>) {
    let source = Source::new(shape);
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let path = folder.path().join("rates");
    let open = || HistoryCache::new(&path, source.clone());
    for Round { days: (one, other), faults, loses_index, is_resaved } in rounds {
        *source.faults.lock().unwrap() = faults.into();
        let [start, end] = [one.min(other), one.max(other)].map(|day| at(source.first_day + day * DAY));
        if let Err(error) = open().sync("XBTUSD", start, Some(end)).await {
            assert!(matches!(error.kind(), ErrorKind::Network | ErrorKind::RateLimited), "{error}");
        }
        // Without its index, a file of changes does not show which short silences lie between two syncs.
        if loses_index && source.shape.spacing != Spacing::OnlyChanges {
            _ = std::fs::remove_file(path.with_extension("index"));
        }
        if is_resaved && let Ok(text) = std::fs::read_to_string(&path) {
            std::fs::write(&path, text.replace('\n', "\r\n\n")).unwrap();
        }
        check(&open(), &source).await;
    }

    source.faults.lock().unwrap().clear();
    open().sync("XBTUSD", at(source.first_day), None).await.unwrap();
    for time in check(&open(), &source).await {
        // It is owed wherever the source has a record on each side, one step apart at most.
        let next = source.times.iter().find(|&&record| record > time);
        let is_owed =
            source.latest(time).zip(next).is_some_and(|(latest, next)| next - latest <= source.step_at(latest));
        assert!(!is_owed, "no rate at hour {}", (time - source.first_day) as f64 / HOUR as f64);
    }
    assert_eq!(open().records("XBTUSD", at(0), at(source.now())).await.unwrap().len(), source.times.len());
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(171), failure_persistence: None, cases: 128, max_shrink_iters: 50, ..Config::default() })]

    #[test]
    fn every_rate_is_the_sources_own_and_a_healthy_source_fills_all_that_it_has(shape in shapes(), rounds in vec(rounds(), 1..5)) {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(run(shape, rounds));
    }
}

//! One sync: asks for each missing stretch, and again for what a reply left open.
//!
//! ```text
//! run           plans a second time if a reply shows that the device's clock is wrong
//!   fill_all    takes each stretch of the plan; notes where to resume if one fails
//!     fill      bisects a stretch that the source refuses as too old
//!       follow_up   asks again for an end that a reply fell short of, or across a doubtful silence
//!         fetch     makes one request, and stores its records as they come
//! ```
//!
//! [`HistoryCache::sync`](super::HistoryCache::sync) is the only caller, and this is the only part of the cache that
//! uses the network.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout_at;

use super::allowance::Allowance;
use super::coverage::{Coverage, INSTANT, Patch, Span, TimeRange};
use super::files::{Access, Open};
use super::gaps::{LONGEST_HOLD, Spacing};
use super::index::PairChange;
use super::intake::{Arrived, Intake, Reading, Received};
use super::plan::{days_lacking, middle, plan, resume_after};
use super::series::stored_key;
use super::store::Store;
use crate::http::clock::{CLOCK_TOLERANCE, seconds_ahead};
use crate::rates::periods::{DAY, round_down};
use crate::rates::rate_pair::{PairName, key_of};
use crate::rates::{HistoryReach, RateRecord, RateSource};
use crate::runtime::deadline::deadline_in;
use crate::{Error, ErrorKind, ItemStream, Result, Timestamp};

/// How long records may wait to be stored, which is the most that a kill or a cancelled call loses.
const STORE_INTERVAL: Duration = Duration::from_secs(2);
/// Shorter where the source states its step, since its gaps can then be judged with few records at hand.
const STORE_INTERVAL_WITH_STEP: Duration = Duration::from_millis(200);

/// How far a sync has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct SyncProgress {
    /// The records stored so far.
    pub added: u64,
    /// How much of `total` has been asked for and answered.
    pub done: Duration,
    /// How much history was missing, of what the source can have.
    pub total: Duration,
}

/// What a sync is to cover.
pub(in crate::rates) enum Wanted {
    /// With no end, up to now.
    Range {
        start: Timestamp,
        end: Option<Timestamp>,
    },
    Times(Vec<Timestamp>),
}

pub(super) struct Syncer {
    store: Store,
    source: Arc<dyn RateSource>,
    name: PairName,
    series_id: Option<String>,
    /// Set by the plan: see `series`.
    stored_key: String,
    /// The spelling that the source has answered to.
    spelling: Option<String>,
    reach: HistoryReach,
    /// How many seconds the plan assumed the source's clock to be ahead of the device's. If a reply shows otherwise,
    /// the sync plans again, once; this is then `None`.
    assumed_skew: Option<i64>,
    allowance: Allowance,
    progress: SyncProgress,
    /// The stretch being filled, and what was `done` before it.
    current: Option<(TimeRange, Duration)>,
    report: Box<dyn FnMut(SyncProgress) + Send + Sync>,
}

impl Syncer {
    pub(super) fn new(
        store: Store,
        source: Arc<dyn RateSource>,
        name: PairName,
        report: impl FnMut(SyncProgress) + Send + Sync + 'static,
    ) -> Self {
        let reach = HistoryReach::new();
        let allowance = Allowance::for_history_of(Duration::ZERO);
        let progress = SyncProgress::default();
        let report = Box::new(report);
        Self {
            store,
            series_id: source.series_id(&name.key),
            stored_key: name.key.clone(),
            source,
            name,
            spelling: None,
            reach,
            assumed_skew: None,
            allowance,
            progress,
            current: None,
            report,
        }
    }

    /// Returns how many records were added.
    pub(super) async fn run(mut self, wanted: &Wanted) -> Result<u64> {
        let now = self.now();
        let looks_like_the_future = match wanted {
            Wanted::Range { start, end } => *start > now && end.is_none_or(|end| *start <= end),
            Wanted::Times(times) => self.source.clock().is_none() && times.iter().any(|&time| time > now),
        };
        if looks_like_the_future {
            // It may only look like the future because the clock that we go by is behind. Any reply carries the
            // source's time, even an error, so the result is ignored.
            _ = self.source.spot(&self.name.key).await;
        }
        self.assumed_skew = Some(self.skew());
        let mut outcome = self.fill_all(wanted).await;
        if self.clock_has_moved() {
            tracing::info!(seconds = self.skew(), "the source's clock differs from the device's; planning again");
            self.assumed_skew = None;
            outcome = self.fill_all(wanted).await;
        }
        outcome?;
        self.advance(self.progress.total);
        Ok(self.progress.added)
    }

    fn now(&self) -> Timestamp {
        self.source.clock().unwrap_or_else(Timestamp::now)
    }

    fn skew(&self) -> i64 {
        seconds_ahead(self.now())
    }

    fn clock_has_moved(&self) -> bool {
        self.assumed_skew.is_some_and(|assumed| assumed.abs_diff(self.skew()) > CLOCK_TOLERANCE.as_secs())
    }

    /// Reports progress, which never goes back and never passes the total.
    fn advance(&mut self, done: Duration) {
        self.progress.done = done.max(self.progress.done).min(self.progress.total);
        (self.report)(self.progress);
    }

    /// Whole UTC days, so that the source does not learn the time of a transaction.
    fn days(&self, wanted: &Wanted, coverage: &Coverage) -> Result<Vec<TimeRange>> {
        let now = self.now();
        let (start, end) = match *wanted {
            Wanted::Range { start, end } => (start, end),
            Wanted::Times(ref times) => return Ok(days_lacking(coverage, times, now)),
        };
        if start > end.unwrap_or(now).min(now) {
            return Err(Error::invalid_argument("start", "it is after `end`, or in the future"));
        }
        let end = match end {
            Some(end) => round_down(end + DAY, DAY).min(now),
            None => now,
        };
        Ok(vec![TimeRange { start: round_down(start, DAY), end }])
    }

    async fn fill_all(&mut self, wanted: &Wanted) -> Result<()> {
        let (stretches, resume) = self.plan(wanted).await?;
        self.progress.done = Duration::ZERO;
        self.progress.total = stretches.iter().map(|part| part.length()).sum();
        let mut done = Duration::ZERO;
        let mut failure = None;
        for (position, &stretch) in stretches.iter().enumerate() {
            if self.clock_has_moved() {
                break;
            }
            self.advance(done);
            self.current = Some((stretch, done));
            done += stretch.length();
            let added_before = self.progress.added;
            let Err(error) = self.fill(stretch).await else { continue };
            tracing::warn!(%error, "could not fetch a stretch of history");
            if let Some(first) = failure {
                return Err(first);
            }
            let any_gave_records = self.progress.added > 0;
            let this_gave_records = self.progress.added > added_before;
            let resume = resume_after(&stretches[..=position], any_gave_records, this_gave_records);
            let order_matters_next_time = stretches.len() > 1 || error.kind() == ErrorKind::RateLimited;
            if order_matters_next_time && error.kind() != ErrorKind::Storage {
                self.resume_at(resume).await?;
            }
            // These errors may affect only this stretch, so the next is tried. Others, like a rate limit, affect all.
            if !matches!(error.kind(), ErrorKind::Refused | ErrorKind::Decode | ErrorKind::Network) {
                return Err(error);
            }
            failure = Some(error);
        }
        match failure {
            Some(error) => Err(error),
            None if resume.is_some() && !self.clock_has_moved() => self.resume_at(None).await,
            None => Ok(()),
        }
    }

    /// The stretches to ask for, and where the last sync left off. The source is left alone if nothing is missing.
    async fn plan(&mut self, wanted: &Wanted) -> Result<(Vec<TimeRange>, Option<Timestamp>)> {
        let key = self.name.key.clone();
        let series_id = self.series_id.clone();
        let find = move |open: Open<'_>| {
            let stored_key = stored_key(open.index(), &key, series_id.as_deref());
            Ok((open.index().entry(&stored_key).cloned(), stored_key))
        };
        let (entry, stored_key) = self.store.with(Access::Read, find).await?;
        self.stored_key = stored_key;
        let (mut coverage, resume) = entry.map(|entry| (entry.coverage, entry.resume)).unwrap_or_default();
        // Coverage of the future was written under a wrong clock.
        let today = round_down(self.now(), DAY);
        if coverage.is_settled_after(today + DAY * 2) {
            coverage.apply(coverage.doubting_from(today));
            self.change_coverage(move |coverage| coverage.doubting_from(today)).await?;
        }
        let wanted = self.days(wanted, &coverage)?;
        let is_whole = wanted.iter().all(|&range| coverage.missing(range, Duration::ZERO).is_empty());
        if is_whole && !wanted.iter().any(|&range| coverage.is_coarse_in(range)) {
            return Ok((Vec::new(), None));
        }
        self.reach = match self.ask_reach().await {
            Err(_) if is_whole => return Ok((Vec::new(), None)),
            reach => reach?,
        };
        let stretches = plan(&coverage, &wanted, &self.reach, resume);
        let length = |ranges: &[TimeRange]| ranges.iter().map(|range| range.length()).sum::<Duration>();
        self.allowance = Allowance::for_history_of(length(&wanted).max(length(&stretches)));
        Ok((stretches, resume))
    }

    async fn resume_at(&self, resume: Option<Timestamp>) -> Result<()> {
        let change = PairChange { key: self.stored_key.clone(), patch: None, resume, series: None };
        self.store.with(Access::Write, move |open| open.commit(&[], change.clone())).await
    }

    async fn change_coverage(&self, patch: impl Fn(&Coverage) -> Option<Patch> + Send + Sync + 'static) -> Result<()> {
        let key = self.stored_key.clone();
        let commit = move |open: Open<'_>| {
            let change = PairChange { patch: patch(open.index().coverage(&key)), ..open.index().no_change_to(&key) };
            open.commit(&[], change)
        };
        self.store.with(Access::Write, commit).await
    }

    async fn ask_reach(&self) -> Result<HistoryReach> {
        self.name.ask_in_either_spelling(self.known_spelling(), |pair| self.source.reach(pair)).await
    }

    fn known_spelling(&self) -> &str {
        self.spelling.as_ref().unwrap_or(&self.name.key)
    }

    /// Fills one stretch. If the source refuses it, bisection finds how far back it will go.
    async fn fill(&mut self, stretch: TimeRange) -> Result<()> {
        let is_too_old = |error: &Error| matches!(error.status(), Some(400 | 403 | 404 | 410 | 416 | 422));
        let refusal = match self.follow_up(stretch).await {
            Err(error) if is_too_old(&error) => error,
            other => return other,
        };
        let mut unknown = stretch;
        while let Some(start) = middle(unknown) {
            tracing::debug!(%start, "asking for a later part of a refused stretch");
            match self.follow_up(TimeRange { start, ..unknown }).await {
                Ok(()) => unknown.end = start,
                Err(error) if is_too_old(&error) => unknown.start = start,
                Err(error) => return Err(error),
            }
        }
        Err(refusal)
    }

    /// Asks for `stretch`, and then for each end that a reply fell short of. Each request is shorter than the last.
    async fn follow_up(&mut self, stretch: TimeRange) -> Result<()> {
        let mut requests = vec![stretch];
        while let Some(asked) = requests.pop() {
            let received = self.fetch(asked, &[]).await?;
            let Some(first) = received.first else { continue };
            let Some(last) = &received.last else { continue };
            self.look_again(&received.doubts).await?;
            if received.ends_in_odd_silence {
                self.confirm_by_spot(last, received.last_step.is_some(), asked).await?;
            }
            // A server may cap a reply by dropping its oldest records. Sources that state their step do not.
            let may_have_older = self.reach.step_at(asked.start).is_none() && first < asked.end;
            if may_have_older && first >= asked.start + received.first_step.unwrap_or(INSTANT) {
                requests.push(TimeRange { end: first, ..asked });
            }
            let start = round_down(last.time, Duration::from_secs(1));
            if start > asked.start && last.time + received.last_step.unwrap_or(INSTANT) <= asked.end {
                requests.push(TimeRange { start, ..asked });
            }
        }
        Ok(())
    }

    /// Asks once more across silences that may be faults of one reply. A long one is asked for with its surroundings.
    async fn look_again(&mut self, doubts: &[TimeRange]) -> Result<()> {
        let Some(first) = doubts.first() else { return Ok(()) };
        let last = doubts.last().unwrap_or(first);
        tracing::debug!(count = doubts.len(), "asking again across silences in the history");
        let margin = if doubts.iter().any(|gap| gap.length() > DAY) { LONGEST_HOLD } else { Duration::ZERO };
        let start = (first.start - margin).max(self.reach.start.unwrap_or(Timestamp::from_unix_seconds(0)));
        let end = (last.end + margin).min(self.now());
        let around = TimeRange { start: start.min(first.start), end: end.max(last.end) };
        self.fetch(around, doubts).await.map(drop)
    }

    /// A current rate equal to the last record's shows that a source is silent because nothing has changed.
    async fn confirm_by_spot(&self, last: &RateRecord, has_step: bool, asked: TimeRange) -> Result<()> {
        // A steady series that has stopped for days is not quiet, even if its current rate is stuck too.
        let longest = if has_step { DAY } else { LONGEST_HOLD };
        let states_spacing = self.reach.step_at(asked.start).is_some() || self.reach.longest_quiet.is_some();
        if states_spacing || self.now().since(last.time) > longest || asked.end.since(last.time) <= CLOCK_TOLERANCE {
            return Ok(());
        }
        let Ok(spot) = self.source.spot(self.known_spelling()).await else { return Ok(()) };
        let is_unchanged = Some(spot.rate) == last.rates.preferred() && spot.time > last.time;
        if !is_unchanged {
            return Ok(());
        }
        let quiet = Span::after(last.time, spot.time.min(asked.end).since(last.time));
        let quiet = Span { uneven: true, provisional: true, ..quiet }.within(asked);
        self.change_coverage(move |coverage| coverage.adding(Vec::from_iter(quiet), Duration::ZERO, None)).await
    }

    /// One request. What came is stored even if the reply then breaks.
    async fn fetch(&mut self, asked: TimeRange, seen_before: &[TimeRange]) -> Result<Received> {
        let is_out_of_reach =
            |reach: &HistoryReach| reach.start.is_some_and(|start| start >= asked.end && start > asked.start);
        if is_out_of_reach(&self.reach) || self.clock_has_moved() {
            return Ok(Received::default());
        }
        self.allowance.spend_on_request()?;
        let (mut history, mut batch) = match self.open(asked).await {
            Err(error) if error.kind() == ErrorKind::Refused => {
                // A refusal may have taught the source where its window ends.
                self.reach = self.ask_reach().await.unwrap_or_else(|_| self.reach.clone());
                return if is_out_of_reach(&self.reach) { Ok(Received::default()) } else { Err(error) };
            }
            opened => opened?,
        };
        // The reply showed that our clock was wrong, so we may have the wrong step for this range. Plan again first.
        if self.clock_has_moved() && self.reach.steps.len() > 1 {
            return Ok(Received::default());
        }
        let spacing = Spacing { step: self.reach.step_at(asked.start), longest_quiet: self.reach.longest_quiet };
        let interval = if spacing.step.is_some() { STORE_INTERVAL_WITH_STEP } else { STORE_INTERVAL };
        let mut intake = Intake::new(&self.stored_key, self.series_id.clone(), asked, spacing, seen_before);
        let mut store_at = deadline_in(interval);
        let outcome = loop {
            let Some(records) = batch else { break Ok(()) };
            // A source may ignore the range and send all that it has, but those records are not kept.
            let held = records.iter().filter(|record| (asked.start..=asked.end).contains(&record.time));
            if let Err(too_much) = self.allowance.spend_on(held) {
                break Err(too_much);
            }
            let now = self.now();
            let key = &self.name.key;
            let mut ours = records.into_iter().filter(|record| record.pair == *key || key_of(&record.pair) == *key);
            if ours.any(|record| intake.take(record, now) == Reading::PastTheEnd) {
                break Ok(());
            }
            if store_at <= tokio::time::Instant::now() || intake.is_full() {
                if intake.has_news() {
                    self.store_part(&mut intake, Arrived::Partly).await?;
                }
                store_at = deadline_in(interval);
            }
            batch = match timeout_at(store_at, history.next_batch()).await {
                Ok(Ok(batch)) => batch,
                Ok(Err(error)) => break Err(error),
                // Nothing came before it was time to store, so go round with no records.
                Err(_) => Some(Vec::new()),
            };
        };
        drop(history);
        let arrived = if outcome.is_ok() { Arrived::Wholly } else { Arrived::Partly };
        self.store_part(&mut intake, arrived).await?;
        outcome.map(|()| intake.received)
    }

    async fn store_part(&mut self, intake: &mut Intake, arrived: Arrived) -> Result<()> {
        let added_before = intake.received.added;
        intake.store(&self.store, self.now(), arrived).await?;
        self.progress.added += intake.received.added - added_before;
        if let Some((stretch, done)) = self.current
            && let Some(last) = &intake.received.last
        {
            self.advance(done + last.time.min(stretch.end).since(stretch.start));
        }
        Ok(())
    }

    /// Starts a reply and waits for its first records, trying the caller's own spelling if the source knows no other.
    async fn open(&mut self, asked: TimeRange) -> Result<(ItemStream<RateRecord>, Option<Vec<RateRecord>>)> {
        let mut spelling = self.known_spelling().to_owned();
        let mut opened = first_batch(&*self.source, &spelling, asked).await;
        let may_not_know_the_pair = match &opened {
            Ok((_, batch)) => batch.is_none(),
            Err(error) => !error.is_outage(),
        };
        if may_not_know_the_pair
            && self.spelling.is_none()
            && let Some(typed) = self.name.other_spelling()
            && let Ok((history, Some(batch))) = first_batch(&*self.source, typed, asked).await
        {
            spelling = typed.to_owned();
            opened = Ok((history, Some(batch)));
        }
        if matches!(opened, Ok((_, Some(_)))) {
            self.spelling = Some(spelling);
        }
        opened
    }
}

async fn first_batch(
    source: &dyn RateSource,
    pair: &str,
    asked: TimeRange,
) -> Result<(ItemStream<RateRecord>, Option<Vec<RateRecord>>)> {
    let mut history = source.history(pair, asked.start, asked.end).await?;
    let batch = history.next_batch().await?;
    Ok((history, batch))
}

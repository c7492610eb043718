//! Takes in one reply: keeps what is in range, and stores it in parts as it comes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::coverage::TimeRange;
use super::evidence::{Evidence, Findings, Origin};
use super::files::{Access, Open};
use super::gaps::Spacing;
use super::store::Store;
use crate::rates::RateRecord;
use crate::rates::clock::CLOCK_TOLERANCE;
use crate::{Result, Timestamp};

/// Bounds the memory that a sync takes.
const MOST_PENDING_RECORDS: usize = 10_000;
/// After this many, even a reply that was once out of order is taken to have left the range for good.
const MOST_RISING_PAST_END: usize = 1_000;

pub(super) struct Intake {
    key: String,
    asked: TimeRange,
    spacing: Spacing,
    seen_before: Vec<TimeRange>,
    /// The records in range since the last part was stored, and that part's last one.
    pending: BTreeMap<Timestamp, RateRecord>,
    /// The nearest records outside the range, which show whether its ends are covered.
    before: Option<RateRecord>,
    after: Option<RateRecord>,
    previous: Option<Timestamp>,
    in_order: bool,
    /// How many records in a row have been past the end, each later than the one before.
    rising_past_end: usize,
    has_news: bool,
    pub(super) received: Received,
}

/// What the parts stored so far came to.
#[derive(Default)]
pub(super) struct Received {
    pub(super) added: u64,
    pub(super) first: Option<Timestamp>,
    pub(super) last: Option<RateRecord>,
    pub(super) doubts: Vec<TimeRange>,
    pub(super) first_step: Option<Duration>,
    pub(super) last_step: Option<Duration>,
    /// The reply was whole and had nothing after its start, and that silence is not ordinary for this source.
    pub(super) ends_in_odd_silence: bool,
}

impl Intake {
    pub(super) fn new(key: &str, asked: TimeRange, spacing: Spacing, seen_before: &[TimeRange]) -> Self {
        Self {
            key: key.to_owned(),
            asked,
            spacing,
            seen_before: seen_before.to_vec(),
            pending: BTreeMap::new(),
            before: None,
            after: None,
            previous: None,
            in_order: true,
            rising_past_end: 0,
            has_news: false,
            received: Received::default(),
        }
    }

    /// Takes the reply's next record. Returns false once the reply has passed the end of the range.
    pub(super) fn take(&mut self, mut record: RateRecord, now: Timestamp) -> bool {
        let time = record.time;
        let previous = self.previous.replace(record.time);
        self.in_order &= previous.is_none_or(|previous| previous <= time);
        record.pair.clone_from(&self.key);
        if time > now + CLOCK_TOLERANCE {
            tracing::debug!(%time, "ignored a record from the future");
        } else if time < self.asked.start {
            self.before = self.before.take().filter(|nearer| nearer.time > time).or(Some(record));
        } else if time > self.asked.end {
            self.after = self.after.take().filter(|nearer| nearer.time < time).or(Some(record));
        } else {
            self.pending.insert(time, record);
            self.has_news = true;
        }
        // A first record past the end may be the start of a reply that runs backwards.
        let rises_past_end = time > self.asked.end && previous.is_some_and(|previous| previous < time);
        self.rising_past_end = if rises_past_end { self.rising_past_end + 1 } else { 0 };
        self.rising_past_end < if self.in_order { 1 } else { MOST_RISING_PAST_END }
    }

    pub(super) fn has_news(&self) -> bool {
        self.has_news
    }

    pub(super) fn is_full(&self) -> bool {
        self.pending.len() >= MOST_PENDING_RECORDS
    }

    /// Stores what has come. `is_whole` says that the reply has ended, and not by breaking.
    pub(super) async fn store(&mut self, store: &Store, now: Timestamp, is_whole: bool) -> Result<()> {
        let is_first = self.received.first.is_none();
        let mut records = std::mem::take(&mut self.pending);
        let before = self.before.take().filter(|_| is_first && !records.contains_key(&self.asked.start));
        let after = self.after.take().filter(|_| !records.contains_key(&self.asked.end));
        records.extend(before.into_iter().chain(after).map(|record| (record.time, record)));
        let records: Vec<RateRecord> = records.into_values().collect();
        let (Some(first), Some(last)) = (records.first().map(|first| first.time), records.last().cloned()) else {
            return Ok(());
        };
        // Only a request from the last record on shows that nothing follows it: any other reply may have been capped.
        let is_silent =
            is_whole && last.time <= self.asked.start + Duration::from_secs(1) && last.time < self.asked.end;
        let part = Part {
            key: self.key.clone(),
            records,
            // Sorting restores the order of a reply only if all of it is at hand.
            seen_before: (self.in_order || (is_first && is_whole)).then(|| self.seen_before.clone()),
            spacing: self.spacing,
            asked: self.asked,
            now,
            is_silent,
        };
        let (added, found) = store.with(Access::Write, move |open| part.commit(open)).await?;

        self.has_news = false;
        self.pending.insert(last.time, last.clone());
        let received = &mut self.received;
        if is_first {
            received.first_step = found.first_step;
        }
        received.added += added;
        received.first = Some(received.first.map_or(first, |earlier| earlier.min(first)));
        received.last = received.last.take().filter(|later| later.time > last.time).or(Some(last));
        received.last_step = found.last_step;
        received.doubts.extend(found.doubts);
        received.ends_in_odd_silence = is_silent && !found.holds_through_silence;
        Ok(())
    }
}

/// Some of a reply's records, in time order.
struct Part {
    key: String,
    records: Vec<RateRecord>,
    /// `None` if their order at the source is not known.
    seen_before: Option<Vec<TimeRange>>,
    spacing: Spacing,
    asked: TimeRange,
    now: Timestamp,
    is_silent: bool,
}

impl Part {
    /// Appends the records that are new or corrected, along with what all of them cover.
    fn commit(&self, open: Open<'_>) -> Result<(u64, Findings)> {
        let Self { key, records, spacing, asked, now, .. } = self;
        let known = open.index().coverage(key);
        let origin =
            self.seen_before.as_deref().map_or(Origin::Unknown, |seen_before| Origin::Reply { seen_before, known });
        let silent_until = self.is_silent.then_some(asked.end);
        let held = open.records(key);
        let mut found =
            Evidence { records, origin, spacing: *spacing, range: *asked, now: *now, silent_until }.weigh(&held)?;

        let extent = TimeRange { start: records[0].time, end: records[records.len() - 1].time };
        let mut news = Vec::new();
        let mut page = Vec::new().into_iter().peekable();
        let mut has_more = true;
        for record in records {
            // The records held here are read a page at a time, since they may be far more than came.
            while page.next_if(|held: &RateRecord| held.time < record.time).is_some() {}
            if page.peek().is_none() && has_more {
                page = held.within(TimeRange { start: record.time, ..extent }, 1_024)?.into_iter().peekable();
                has_more = page.peek().is_some();
            }
            let same_time = page.peek().filter(|held| held.time == record.time);
            // Store a new or corrected record, but never replace a stored rate with a record that has none.
            if same_time.is_none_or(|held| held.rates != record.rates && !record.rates.is_empty()) {
                news.push(record);
            }
        }
        let spans = std::mem::take(&mut found.spans);
        let offered = spacing.step.unwrap_or_default();
        let mut coverage = known.clone();
        coverage.add(spans, offered, Some(extent));
        if !news.is_empty() || coverage != *known {
            open.commit(&news, |index| index.entry_mut(key).coverage = coverage)?;
        }
        Ok((news.len() as u64, found))
    }
}

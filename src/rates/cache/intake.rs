//! Takes in one reply: keeps what is in range, and stores it in parts as it comes.
//!
//! `sync` makes an [`Intake`] for each request, gives it every record, and has it store from time to time. The intake
//! decides when the reply has left the range for good, and which records are new or corrected. What they cover is
//! left to `evidence`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::coverage::TimeRange;
use super::evidence::{Evidence, Findings, Origin};
use super::files::{Access, Open};
use super::gaps::Spacing;
use super::index::PairChange;
use super::records::Records;
use super::series;
use super::store::Store;
use crate::http::clock::is_in_the_future;
use crate::rates::RateRecord;
use crate::{Error, Limit, Result, Timestamp};

/// These bound the memory that a sync takes.
const MOST_PENDING_RECORDS: usize = 10_000;
const MOST_PENDING_BYTES: usize = 8 << 20;
/// A history with so many holes is no real one, and each takes room in the index.
const MOST_SPANS: usize = 100_000;
/// After this many, even a reply that was once out of order is taken to have left the range for good.
const MOST_RISING_PAST_END: usize = 1_000;

/// How many stored records are held in memory at a time, to compare a reply with.
const COMPARED_AT_ONCE: usize = 1_024;

/// Whether the rest of a reply is worth reading.
#[derive(PartialEq)]
pub(super) enum Reading {
    GoOn,
    PastTheEnd,
}

/// How much of a reply has come.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arrived {
    /// More may follow, or it broke off.
    Partly,
    Wholly,
}

pub(super) struct Intake {
    key: String,
    series_id: Option<String>,
    asked: TimeRange,
    spacing: Spacing,
    /// In time order.
    seen_before: Arc<[TimeRange]>,
    /// The records in range since the last part was stored, and that part's last one.
    pending: BTreeMap<Timestamp, RateRecord>,
    pending_bytes: usize,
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
    pub(super) fn new(
        key: &str,
        series_id: Option<String>,
        asked: TimeRange,
        spacing: Spacing,
        seen_before: &[TimeRange],
    ) -> Self {
        let mut seen_before = seen_before.to_vec();
        seen_before.sort_by_key(|gap| (gap.start, gap.end));
        Self {
            key: key.to_owned(),
            series_id,
            asked,
            spacing,
            seen_before: seen_before.into(),
            pending: BTreeMap::new(),
            pending_bytes: 0,
            before: None,
            after: None,
            previous: None,
            in_order: true,
            rising_past_end: 0,
            has_news: false,
            received: Received::default(),
        }
    }

    /// Takes the reply's next record.
    pub(super) fn take(&mut self, mut record: RateRecord, now: Timestamp) -> Reading {
        let time = record.time;
        let previous = self.previous.replace(time);
        if previous.is_some_and(|previous| previous > time) {
            self.in_order = false;
        }
        record.pair.clone_from(&self.key);
        if is_in_the_future(time, now) {
            tracing::debug!(%time, "ignored a record from the future");
        } else if time < self.asked.start {
            if self.before.as_ref().is_none_or(|nearest| nearest.time <= time) {
                self.before = Some(record);
            }
        } else if time > self.asked.end {
            if self.after.as_ref().is_none_or(|nearest| nearest.time >= time) {
                self.after = Some(record);
            }
        } else {
            self.pending_bytes += record.weight();
            self.pending.insert(time, record);
            self.has_news = true;
        }

        // A first record past the end may be the start of a reply that runs backwards.
        let rises_past_end = time > self.asked.end && previous.is_some_and(|previous| previous < time);
        self.rising_past_end = if rises_past_end { self.rising_past_end + 1 } else { 0 };
        let tolerated = if self.in_order { 1 } else { MOST_RISING_PAST_END };
        if self.rising_past_end < tolerated { Reading::GoOn } else { Reading::PastTheEnd }
    }

    pub(super) fn has_news(&self) -> bool {
        self.has_news
    }

    pub(super) fn is_full(&self) -> bool {
        self.pending.len() >= MOST_PENDING_RECORDS || self.pending_bytes >= MOST_PENDING_BYTES
    }

    /// Stores the records that have come since the last call.
    pub(super) async fn store(&mut self, store: &Store, now: Timestamp, arrived: Arrived) -> Result<()> {
        let is_whole = arrived == Arrived::Wholly;
        let is_first_part = self.received.first.is_none();
        let records = self.take_pending(is_first_part);
        let Some(last) = records.last().cloned() else { return Ok(()) };
        let first_time = records[0].time;

        // Only a request from the last record on shows that nothing follows it: any other reply may have been capped.
        let was_asked_from_last = last.time <= self.asked.start + Duration::from_secs(1);
        let is_silent = is_whole && was_asked_from_last && last.time < self.asked.end;
        // Sorting restores the order of a reply only if all of it is at hand.
        let order_is_known = self.in_order || (is_first_part && is_whole);
        let part = Part {
            key: self.key.clone(),
            series_id: self.series_id.clone(),
            records,
            seen_before: if order_is_known { Some(Arc::clone(&self.seen_before)) } else { None },
            spacing: self.spacing,
            asked: self.asked,
            now,
            is_silent,
        };
        let (added, found) = store.with(Access::Write, move |open| part.commit(open)).await?;

        self.has_news = false;
        // The next part starts with this record, so that the gap between the two parts is weighed too.
        self.pending.insert(last.time, last.clone());
        let received = &mut self.received;
        if is_first_part {
            received.first_step = found.first_step;
        }
        if received.first.is_none_or(|earliest| first_time < earliest) {
            received.first = Some(first_time);
        }
        if received.last.as_ref().is_none_or(|latest| latest.time <= last.time) {
            received.last = Some(last);
        }
        received.added += added;
        received.last_step = found.last_step;
        received.doubts.extend(found.doubts);
        received.ends_in_odd_silence = is_silent && !found.holds_through_silence;
        Ok(())
    }

    /// The pending records in time order, with the neighbour beyond each end of the range that has no record of its own.
    fn take_pending(&mut self, is_first_part: bool) -> Vec<RateRecord> {
        let mut records = std::mem::take(&mut self.pending);
        self.pending_bytes = 0;
        if let Some(before) = self.before.take()
            && is_first_part
            && !records.contains_key(&self.asked.start)
        {
            records.insert(before.time, before);
        }
        if let Some(after) = self.after.take()
            && !records.contains_key(&self.asked.end)
        {
            records.insert(after.time, after);
        }
        records.into_values().collect()
    }
}

/// Some of a reply's records, in time order.
struct Part {
    key: String,
    series_id: Option<String>,
    records: Vec<RateRecord>,
    /// `None` if their order at the source is not known.
    seen_before: Option<Arc<[TimeRange]>>,
    spacing: Spacing,
    asked: TimeRange,
    now: Timestamp,
    is_silent: bool,
}

impl Part {
    /// Appends the records that are new or corrected, along with what all of them cover. Returns how many it appended.
    fn commit(&self, open: Open<'_>) -> Result<(u64, Findings)> {
        let known = open.index().coverage(&self.key);
        let held = open.records(&self.key);
        let origin = match &self.seen_before {
            Some(seen_before) => Origin::Reply { seen_before, known },
            None => Origin::Unknown,
        };
        let evidence = Evidence {
            records: &self.records,
            origin,
            spacing: self.spacing,
            range: self.asked,
            now: self.now,
            silent_until: self.is_silent.then_some(self.asked.end),
        };
        let mut found = evidence.weigh(&held)?;
        let mut news = self.new_or_corrected(&held)?;
        let marked = series::marked(open.index(), &self.key, news.first().copied(), self.series_id.as_deref())?;
        if let Some(marked) = &marked {
            news[0] = marked;
        }

        let offered = self.spacing.step.unwrap_or_default();
        let patch = known.adding(std::mem::take(&mut found.spans), offered, Some(self.extent()));
        if patch.as_ref().is_some_and(|patch| known.span_count_with(patch) > MOST_SPANS.max(known.span_count())) {
            return Err(Error::exceeded(Limit::HistoryBytes, MOST_SPANS, "the number of stretches in the history"));
        }
        if !news.is_empty() || patch.is_some() {
            let series = marked.as_ref().and_then(series::mark_of);
            let change = PairChange { patch, series, ..open.index().no_change_to(&self.key) };
            open.commit(&news, change)?;
        }
        Ok((news.len() as u64, found))
    }

    /// From the first record to the last. A part is never empty.
    fn extent(&self) -> TimeRange {
        TimeRange { start: self.records[0].time, end: self.records[self.records.len() - 1].time }
    }

    fn new_or_corrected(&self, held: &Records<'_>) -> Result<Vec<&RateRecord>> {
        let mut news = Vec::new();
        // The records held here are read a page at a time, since they may be far more than came.
        let mut page = Vec::new().into_iter().peekable();
        let mut has_more_pages = true;
        for record in &self.records {
            while page.next_if(|stored: &RateRecord| stored.time < record.time).is_some() {}
            if page.peek().is_none() && has_more_pages {
                let rest = TimeRange { start: record.time, ..self.extent() };
                page = held.within(rest, COMPARED_AT_ONCE)?.into_iter().peekable();
                has_more_pages = page.peek().is_some();
            }
            let is_news = match page.peek() {
                // A stored rate is never replaced by a record that has none.
                Some(stored) if stored.time == record.time => stored.rates != record.rates && !record.rates.is_empty(),
                _ => true,
            };
            if is_news {
                news.push(record);
            }
        }
        Ok(news)
    }
}

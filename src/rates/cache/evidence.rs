//! Works out which times a series of records covers.
//!
//! A "silence" is a stretch with no record: either the rate did not change, or records are missing. `gaps` says what
//! kind of silence each one is. This module decides how far to believe that, given where the records came from.
//! `intake` calls it for each part of a reply, and `rebuild` for a file whose index is lost or old.

use std::time::Duration;

use super::coverage::{Coverage, INSTANT, Span, TimeRange};
use super::gaps::{Gap, Gaps, NEIGHBOURS, Spacing, with_slack};
use super::records::Records;
use crate::rates::RateRecord;
use crate::rates::periods::{DAY, HOUR, round_down};
use crate::{Result, Timestamp};

/// Where records came from, which decides how far a silence between them is believed.
#[derive(Clone, Copy)]
pub(super) enum Origin<'a> {
    /// One reply, in order. An earlier reply in this sync had the silences `seen_before`, and earlier syncs left `known`.
    Reply { seen_before: &'a [TimeRange], known: &'a Coverage },
    /// A version 1 cache file. That format did not note failed replies, so a silence may be records that never came.
    Version1,
    /// A file without its index, or a reply out of order. Nothing says that neighbours here are neighbours at the source.
    Unknown,
}

/// Records of one pair in time order, each time once, and how they came.
pub(super) struct Evidence<'a> {
    pub(super) records: &'a [RateRecord],
    pub(super) origin: Origin<'a>,
    pub(super) spacing: Spacing,
    /// Nothing outside it counts as covered.
    pub(super) range: TimeRange,
    pub(super) now: Timestamp,
    /// The source was asked for more up to this time, and had nothing after the last record.
    pub(super) silent_until: Option<Timestamp>,
}

#[derive(Default)]
pub(super) struct Findings {
    pub(super) spans: Vec<Span>,
    /// Silences that count only if a second reply has them too.
    pub(super) doubts: Vec<TimeRange>,
    /// The series' step at its first and at its last record, where it has one.
    pub(super) first_step: Option<Duration>,
    pub(super) last_step: Option<Duration>,
    /// Whether the last record was taken to hold until `silent_until`.
    pub(super) holds_through_silence: bool,
}

impl Evidence<'_> {
    /// Weighs the records, beside those `held` on either side of them.
    pub(super) fn weigh(&self, held: &Records<'_>) -> Result<Findings> {
        let Some(first) = self.records.first() else { return Ok(Findings::default()) };
        let last = self.records.last().unwrap_or(first);
        let before = held.times_until(first.time, NEIGHBOURS + 1)?;
        let after = held.times_from(last.time, NEIGHBOURS + 1)?;
        let gaps = Gaps::new(self.spacing, &before, self.records, &after);
        let first_step = gaps.step_after(0);
        let last_step = gaps.step_after(self.records.len() - 1);
        let mut found = Findings { first_step, last_step, ..Findings::default() };

        for (position, record) in self.records.iter().enumerate() {
            if record.rates.is_empty() {
                continue;
            }
            let next = self.records.get(position + 1).map(|next| next.time);
            let held_until = match next {
                Some(end) => self.bridge(&gaps, position, TimeRange { start: record.time, end }, &mut found.doubts),
                None => {
                    let silence = self.through_silence(&gaps, position);
                    found.holds_through_silence = silence.is_some();
                    silence
                }
            };
            if held_until.is_none_or(|span| span.provisional) {
                // The record's own moment is certain, and the next request starts from it.
                found.spans.push(Span::after(record.time, Duration::ZERO));
            }
            found.spans.extend(held_until.or_else(|| self.one_step(&gaps, position, next)));
        }
        let range = TimeRange { end: self.range.end.min(self.now), ..self.range };
        found.spans = trim_overlaps(found.spans.iter().filter_map(|span| self.with_offer(*span).within(range)));
        found.doubts.retain(|gap| gap.end > range.start && gap.start < range.end);
        Ok(found)
    }

    /// The span from one record to the next, if the first one's rate held. A gap that needs a second reply to confirm
    /// it is added to `doubts` instead.
    fn bridge(&self, gaps: &Gaps, position: usize, gap: TimeRange, doubts: &mut Vec<TimeRange>) -> Option<Span> {
        let verdict = gaps.judge(position, gap.length());
        let is_short = gap.length() <= DAY;
        let provisional = match (verdict, self.origin) {
            (Gap::Hole, _) => return None,
            // Daily points from a source that states a finer step may be a passing fault, so they are asked for again.
            (Gap::Step, Origin::Reply { .. }) => {
                self.spacing.step.is_some_and(|step| gap.length() > with_slack(step)) && gap.length() <= with_slack(DAY)
            }
            (Gap::Step, _) | (Gap::Quiet, Origin::Reply { .. }) => false,
            // An odd silence is believed when a second reply has it, and settled when a later sync finds it again.
            // A pause of hours is never settled, since the source may yet fill it.
            (_, Origin::Reply { known, .. }) if self.is_believed(gap, known) => {
                verdict == Gap::Pause && gap.length() > HOUR
            }
            (_, Origin::Reply { seen_before, .. }) if is_among(gap, seen_before) => true,
            (_, Origin::Reply { .. }) => {
                doubts.push(gap);
                return None;
            }
            (Gap::Quiet, Origin::Version1) => !is_short,
            (Gap::Quiet | Gap::Unclear, _) if is_short => true,
            _ => return None,
        };
        Some(Span { provisional, uneven: verdict != Gap::Step, ..Span::after(gap.start, gap.length()) })
    }

    /// Whether one uneven span already covers all of `gap` that is in range.
    fn is_believed(&self, gap: TimeRange, known: &Coverage) -> bool {
        let start = (gap.start + INSTANT).max(self.range.start);
        let end = gap.end.min(self.range.end);
        known.at(start).is_some_and(|span| span.uneven && span.until >= end)
    }

    /// The span from the last record until `silent_until`, if such a silence is ordinary for this source.
    fn through_silence(&self, gaps: &Gaps, position: usize) -> Option<Span> {
        let time = self.records[position].time;
        let end = self.silent_until?;
        let length = end.since(time);
        let is_stored = matches!(self.origin, Origin::Version1);
        let is_ordinary = match gaps.judge(position, length) {
            // With no record after it, a long silence may as well be a source that has stopped.
            Gap::Quiet | Gap::Unclear => length <= DAY || self.spacing.longest_quiet.is_some(),
            Gap::Step => {
                let is_within_stated_quiet = self.spacing.longest_quiet.is_some_and(|longest| length <= longest);
                gaps.step_after(position).is_none() || is_within_stated_quiet
            }
            Gap::Pause | Gap::Hole => false,
        };
        if !is_ordinary {
            return None;
        }
        // A version 1 range that ends at midnight was asked for after that day was over.
        let is_settled = is_stored && end == round_down(end, DAY);
        Some(Span { until: end + INSTANT, uneven: true, provisional: !is_settled, ..Span::after(time, length) })
    }

    /// What a record covers by itself, in a series that has a step.
    fn one_step(&self, gaps: &Gaps, position: usize, next: Option<Timestamp>) -> Option<Span> {
        if matches!(self.origin, Origin::Unknown) {
            return None;
        }
        let step = gaps.step_after(position)?;
        let span = Span::after(self.records[position].time, step);
        // A step that we inferred is a guess, and the source may still add to one that is not over.
        let provisional = self.spacing.step.is_none() || span.until > self.now;
        Some(Span { until: next.map_or(span.until, |next| next.min(span.until)), provisional, ..span })
    }

    /// Notes on `span` which step the source offered, so that a later sync can tell if it now has a finer one.
    fn with_offer(&self, span: Span) -> Span {
        let offered = match self.origin {
            Origin::Reply { .. } => self.spacing.step.unwrap_or_default(),
            // The file does not say which step the source offered, so records over half a day apart count as daily.
            _ if !span.uneven && span.step > DAY / 2 => DAY,
            _ => Duration::ZERO,
        };
        Span { offered, ..span }
    }
}

/// `gaps` are in time order.
fn is_among(gap: TimeRange, gaps: &[TimeRange]) -> bool {
    gaps.binary_search_by_key(&(gap.start, gap.end), |other| (other.start, other.end)).is_ok()
}

/// Starts each span where the one before it ends, if they overlap.
fn trim_overlaps(spans: impl Iterator<Item = Span>) -> Vec<Span> {
    let mut apart: Vec<Span> = Vec::new();
    for span in spans {
        let start = apart.last().map_or(span.start, |previous| previous.until.max(span.start));
        if start < span.until {
            apart.push(Span { start, ..span });
        }
    }
    apart
}

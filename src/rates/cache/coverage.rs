//! The times for which a cache knows the rate of one pair.
//!
//! [`Coverage`] is a list of [`Span`]s, which the index stores. A lookup asks it whether a time has a rate, `plan` asks
//! it what is missing, and `intake` adds to it what each reply showed. Nothing here reads a file or a clock.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserializer, Serializer};

use crate::Timestamp;
use crate::json::{Wire, json_object};
use crate::rates::periods::{DAY, round_down};

/// The distance from one `Timestamp` to the next.
pub(super) const INSTANT: Duration = Duration::from_nanos(1);
/// Gaps between records up to this long all count as the same step, so that a series with uneven timing is not cut into
/// countless spans.
pub(super) const FINE_STEP: Duration = Duration::from_secs(15 * 60);

/// A stretch of time, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct TimeRange {
    /// The first moment.
    pub start: Timestamp,
    /// The last moment.
    pub end: Timestamp,
}

impl TimeRange {
    pub(super) fn length(self) -> Duration {
        self.end.since(self.start)
    }
}

/// A stretch of time in which a cache has a rate for every moment, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct CoveredRange {
    /// The first moment.
    pub start: Timestamp,
    /// The last moment.
    pub end: Timestamp,
    /// The most by which a rate in this range is older than the moment that it prices.
    pub step: Duration,
}

/// A covered stretch, from `start` up to but not including `until`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Span {
    pub(super) start: Timestamp,
    pub(super) until: Timestamp,
    pub(super) step: Duration,
    /// The step that the source offered when this was fetched, or zero. A finer offer makes it worth fetching again.
    pub(super) offered: Duration,
    /// Its records come when the rate moves, not at a fixed step.
    pub(super) uneven: bool,
    /// It answers lookups, but a sync still asks for it: the source may yet publish records here.
    pub(super) provisional: bool,
}

json_object!(Span {
    start: "from",
    until: "until",
    step: "step",
    offered: "offered",
    uneven: "uneven",
    provisional: "provisional",
});

impl Span {
    /// What one record covers if it holds for `step`.
    pub(super) fn after(record: Timestamp, step: Duration) -> Self {
        let until = record + step.max(INSTANT);
        Self { start: record, until, step, offered: Duration::ZERO, uneven: false, provisional: false }
    }

    /// The part of this span that lies in `range`, if any does.
    pub(super) fn within(self, range: TimeRange) -> Option<Self> {
        let start = self.start.max(range.start);
        let until = self.until.min(range.end + INSTANT);
        if start < until { Some(Self { start, until, ..self }) } else { None }
    }

    fn is_coarser_than(&self, offered: Duration) -> bool {
        !offered.is_zero() && self.offered > offered.saturating_mul(2)
    }

    fn is_instant(&self) -> bool {
        self.until.since(self.start) <= INSTANT
    }

    /// Whether the two can be reported as one range, without its step misleading anyone.
    fn has_step_like(&self, other: &Self) -> bool {
        let short = self.step.min(other.step);
        let long = self.step.max(other.step);
        let both_are_fine = long <= FINE_STEP;
        let within_a_factor_of_two = long / 2 <= short;
        let both_are_uneven = self.uneven && other.uneven;
        both_are_fine || within_a_factor_of_two || both_are_uneven || short.is_zero()
    }
}

/// Spans in time order, none overlapping another.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Coverage(Vec<Span>);

impl Wire for Coverage {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let spans = <Vec<Span> as Wire>::read(input)?;
        if spans.iter().any(|span| span.start >= span.until) || !spans.is_sorted_by(|a, b| a.until <= b.start) {
            return Err(serde::de::Error::custom("they overlap or are out of order"));
        }
        Ok(Self(spans))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        <Vec<Span> as Wire>::write(&self.0, output)
    }
}

/// Spans that take the place of all those from `start` up to `until`. A write stores this, and not the whole coverage.
#[derive(Clone, Debug)]
pub(super) struct Patch {
    start: Timestamp,
    until: Timestamp,
    spans: Coverage,
}

json_object!(Patch { start: "from", until: "until", spans: "ranges" });

impl Coverage {
    pub(super) const NONE: &Self = &Self(Vec::new());

    pub(super) fn span_count(&self) -> usize {
        self.0.len()
    }

    /// Whether any of `wanted` came from a daily or coarser series, which a source may now have finer.
    pub(super) fn is_coarse_in(&self, wanted: TimeRange) -> bool {
        self.touching(wanted).iter().any(|span| span.offered >= DAY && span.within(wanted).is_some())
    }

    pub(super) fn is_settled_after(&self, time: Timestamp) -> bool {
        self.0.iter().rev().take_while(|span| span.until > time).any(|span| !span.provisional)
    }

    /// The spans that overlap `range` or meet one of its ends.
    fn touching(&self, range: TimeRange) -> &[Span] {
        let later = &self.0[self.0.partition_point(|span| span.until < range.start)..];
        &later[..later.partition_point(|span| span.start <= range.end)]
    }

    /// The span that covers `time`.
    pub(super) fn at(&self, time: Timestamp) -> Option<&Span> {
        let first_to_end_later = self.0.partition_point(|span| span.until <= time);
        self.0.get(first_to_end_later).filter(|span| span.start <= time)
    }

    pub(super) fn ranges(&self) -> Vec<CoveredRange> {
        let range = |span: Span| CoveredRange { start: span.start, end: span.until - INSTANT, step: span.step };
        joined(self.0.clone(), Span::has_step_like).into_iter().map(range).collect()
    }

    pub(super) fn newest_unbroken(&self) -> Option<TimeRange> {
        let span = joined(self.0.clone(), |_, _| true).pop()?;
        Some(TimeRange { start: span.start, end: span.until - INSTANT })
    }

    /// What to ask a source for, so that `wanted` is settled and no coarser than the step `offered` now.
    ///
    /// Each range reaches to the records on both its sides, since only a reply that has both can show what is between.
    pub(super) fn missing(&self, wanted: TimeRange, offered: Duration) -> Vec<TimeRange> {
        let is_good_enough = |span: &&Span| !span.provisional && !span.is_coarser_than(offered);
        let held: Vec<Span> = self.touching(wanted).iter().filter(is_good_enough).copied().collect();
        let whole = Span { until: wanted.end + INSTANT, ..Span::after(wanted.start, INSTANT) };

        let mut requests = Vec::new();
        for hole in without(vec![whole], &held) {
            let start = round_down(hole.start, Duration::from_secs(1));
            let start = start - self.distance_to_record(start, hole.start - INSTANT);
            let end = hole.until + self.distance_to_record(hole.until, hole.until);
            requests.push(TimeRange { start: start.max(wanted.start), end: end.min(wanted.end) });
        }
        requests
    }

    /// How far past the `edge` of a hole the nearest record may lie, in the span that covers the moment `beside` it.
    fn distance_to_record(&self, edge: Timestamp, beside: Timestamp) -> Duration {
        let is_midnight = edge == round_down(edge, DAY);
        match self.at(beside) {
            // An uneven span that ends at midnight was cut there, and its nearest record is up to a step away.
            Some(span) if span.uneven && is_midnight => span.step,
            _ => Duration::ZERO,
        }
    }

    /// What adds the spans `new`, in time order, that one reply showed. `None` if they change nothing.
    ///
    /// Earlier provisional spans ("guesses") are dropped within `answered`, the range from the reply's first record to
    /// its last.
    pub(super) fn adding(&self, new: Vec<Span>, offered: Duration, answered: Option<TimeRange>) -> Option<Patch> {
        let start = new.iter().map(|span| span.start).chain(answered.map(|answered| answered.start)).min()?;
        let end = new.iter().map(|span| span.until).chain(answered.map(|answered| answered.end)).max()?;
        let replaced = self.touching(TimeRange { start, end });

        let (new_guesses, new): (Vec<_>, Vec<_>) = new.into_iter().partition(|span| span.provisional);
        let (mut old_guesses, old): (Vec<Span>, Vec<Span>) = replaced.iter().partition(|span| span.provisional);
        let (coarse, old): (Vec<_>, Vec<_>) = old.into_iter().partition(|span| span.is_coarser_than(offered));
        if let Some(TimeRange { start, end }) = answered
            && start < end
        {
            let answered = Span { until: end, ..Span::after(start, INSTANT) };
            old_guesses = without(old_guesses, &[answered]);
        }

        // Each layer fills only what the ones before it left open.
        let mut spans = old;
        for layer in [new, coarse, new_guesses, old_guesses] {
            spans.extend(without(layer, &spans));
            spans.sort_by_key(|span| span.start);
        }
        let spans = joined(spans, |a, b| {
            let same_offer = a.offered == b.offered || a.is_instant() || b.is_instant();
            a.provisional == b.provisional && same_offer && a.has_step_like(b)
        });
        Patch::between(replaced, spans)
    }

    /// What has the next sync ask again for everything from `time` on.
    pub(super) fn doubting_from(&self, time: Timestamp) -> Option<Patch> {
        let split = |span: &Span| {
            let later = Span { start: span.start.max(time), provisional: true, ..*span };
            [Span { until: span.until.min(time), ..*span }, later]
        };
        let replaced = &self.0[self.0.partition_point(|span| span.until <= time)..];
        Patch::between(replaced, replaced.iter().flat_map(split).filter(|span| span.start < span.until).collect())
    }

    pub(super) fn apply(&mut self, patch: Option<Patch>) {
        let Some(patch) = patch else { return };
        let replaced = self.positions_under(&patch);
        let Patch { start, until, spans } = patch;
        // Only in a damaged index would a span stick out of its patch, and so overlap another.
        let spans = spans.0.into_iter().filter(|span| start <= span.start && span.until <= until);
        self.0.splice(replaced, spans);
    }

    pub(super) fn span_count_with(&self, patch: &Patch) -> usize {
        self.0.len() - self.positions_under(patch).len() + patch.spans.0.len()
    }

    fn positions_under(&self, patch: &Patch) -> Range<usize> {
        let first = self.0.partition_point(|span| span.until <= patch.start);
        first..first + self.0[first..].partition_point(|span| span.start < patch.until)
    }
}

impl Patch {
    fn between(old: &[Span], new: Vec<Span>) -> Option<Self> {
        if old == new {
            return None;
        }
        let start = old.iter().chain(&new).map(|span| span.start).min()?;
        let until = old.iter().chain(&new).map(|span| span.until).max()?;
        Some(Self { start, until, spans: Coverage(new) })
    }
}

/// The parts of `spans` that lie outside `cuts`, which are in time order.
fn without(spans: Vec<Span>, cuts: &[Span]) -> Vec<Span> {
    let mut left = Vec::new();
    for mut span in spans {
        let overlapping = &cuts[cuts.partition_point(|cut| cut.until <= span.start)..];
        let until = span.until;
        for cut in overlapping.iter().take_while(|cut| cut.start < until) {
            left.push(Span { until: cut.start, ..span });
            span.start = cut.until;
        }
        left.push(span);
    }
    left.retain(|span| span.start < span.until);
    left
}

/// Joins neighbours that touch and are `alike`.
fn joined(mut spans: Vec<Span>, alike: impl Fn(&Span, &Span) -> bool) -> Vec<Span> {
    spans.dedup_by(|next, span| {
        let joins = span.until == next.start && alike(span, next);
        if joins {
            let offered = if span.is_instant() { next.offered } else { span.offered };
            let step = span.step.max(next.step);
            let uneven = span.uneven || next.uneven;
            *span = Span { until: next.until, step, offered, uneven, ..*span };
        }
        joins
    });
    spans
}

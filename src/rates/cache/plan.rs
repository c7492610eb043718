//! Decides which stretches a sync asks for, and in what order.
//!
//! `sync` calls [`plan`] with what the cache covers and what the source says it has, and [`resume_after`] when a
//! request fails. Both are pure. Requests are scarce, so holes close together are asked for at once.

use std::time::Duration;

use super::coverage::{Coverage, INSTANT, TimeRange};
use crate::Timestamp;
use crate::rates::HistoryReach;
use crate::rates::periods::{DAY, round_down};

/// The stretches of `wanted`, which are in time order, that are missing and that the source can have. Each has one step
/// throughout.
///
/// The newest comes first, unless the last sync was cut short and left a time to `resume` from. Then the list starts
/// there and wraps round, so that holes which never fill cannot use up a request quota on every sync.
pub(super) fn plan(
    coverage: &Coverage,
    wanted: &[TimeRange],
    reach: &HistoryReach,
    resume: Option<Timestamp>,
) -> Vec<TimeRange> {
    let Some((first, last)) = wanted.first().zip(wanted.last()) else { return Vec::new() };
    let start = reach.start.map_or(first.start, |start| start.max(first.start));
    let end = reach.end.map_or(last.end, |end| end.min(last.end));
    if start > end {
        return Vec::new();
    }
    let step_changes = reach.steps.iter().map(|step| step.start).collect();
    let mut stretches = Vec::new();
    for part in split(TimeRange { start, end }, step_changes) {
        let step = reach.step_at(part.start);
        // Where records may fall at any time, pieces overlap, so that one reply has both sides of each cut.
        let overlap = if step.is_none() && reach.longest_request.is_none() { DAY } else { Duration::ZERO };
        let wanted_in_part = wanted.iter().filter_map(|&range| common_part(range, part));
        let holes = wanted_in_part.flat_map(|range| coverage.missing(range, step.unwrap_or_default())).collect();
        for hole in join_where_cheaper(holes, reach) {
            for piece in split(hole, cuts(hole, reach, resume)) {
                let end = (piece.end + overlap).min(hole.end);
                stretches.push(TimeRange { end, ..piece });
            }
        }
    }
    stretches.reverse();
    let turn = stretches.iter().position(|stretch| resume.is_none_or(|resume| stretch.start <= resume));
    stretches.rotate_left(turn.unwrap_or(0));
    stretches
}

/// Two ranges that only touch have none, unless one of them is no more than that moment.
fn common_part(one: TimeRange, other: TimeRange) -> Option<TimeRange> {
    let common = TimeRange { start: one.start.max(other.start), end: one.end.min(other.end) };
    if common.start < common.end || common == one || common == other { Some(common) } else { None }
}

/// The whole UTC days, up to `now`, of those `times` that have no settled rate yet. Days in a row are one range.
pub(super) fn days_lacking(coverage: &Coverage, times: &[Timestamp], now: Timestamp) -> Vec<TimeRange> {
    let is_lacking = |time: &&Timestamp| **time <= now && coverage.at(**time).is_none_or(|span| span.provisional);
    let mut days: Vec<Timestamp> = times.iter().filter(is_lacking).map(|&time| round_down(time, DAY)).collect();
    days.sort();
    days.dedup();
    let mut ranges: Vec<TimeRange> = Vec::new();
    for start in days {
        let end = (start + DAY).min(now);
        match ranges.last_mut() {
            Some(before) if before.end == start => before.end = end,
            _ => ranges.push(TimeRange { start, end }),
        }
    }
    ranges
}

/// Joins neighbouring holes where one request for both costs less than two.
fn join_where_cheaper(holes: Vec<TimeRange>, reach: &HistoryReach) -> Vec<TimeRange> {
    let mut joined: Vec<TimeRange> = Vec::new();
    for hole in holes {
        if let Some(previous) = joined.last_mut() {
            let fits_one_request =
                reach.longest_request.is_none_or(|longest| hole.end.since(previous.start) <= longest);
            let is_close = hole.start.since(previous.end) < DAY;
            if fits_one_request && (reach.flat_cost || is_close) {
                previous.end = hole.end;
                continue;
            }
        }
        joined.push(hole);
    }
    joined
}

/// Where the next sync begins, after the last of the stretches `tried` has failed.
pub(super) fn resume_after(tried: &[TimeRange], any_gave_records: bool, last_gave_records: bool) -> Option<Timestamp> {
    let (&failed, earlier) = tried.split_last()?;
    let move_on = failed.start - INSTANT;
    Some(match earlier.last() {
        _ if last_gave_records => move_on,
        // The quota may have been spent on old days that have no records, so next time try the stretch's newer half.
        None => middle(failed).unwrap_or(move_on),
        // The newer half of this stretch was just tried and had no records either, so skip the stretch.
        Some(newer) if !any_gave_records && (failed.start..=failed.end).contains(&newer.start) => move_on,
        Some(_) => failed.start,
    })
}

/// A midnight near the middle of `range`, if there is one inside it.
pub(super) fn middle(range: TimeRange) -> Option<Timestamp> {
    let before = round_down(range.start + range.length() / 2, DAY);
    [before, before + DAY].into_iter().find(|&midnight| range.start < midnight && midnight < range.end)
}

/// The midnights at which to cut `hole`.
fn cuts(hole: TimeRange, reach: &HistoryReach, resume: Option<Timestamp>) -> Vec<Timestamp> {
    let mut cuts = Vec::new();
    if let Some(resume) = resume
        && resume == round_down(resume, DAY)
    {
        cuts.push(resume);
    }
    if let Some(longest) = reach.longest_request {
        let mut cut = hole.start;
        while hole.end.since(cut) > longest.max(DAY) {
            cut = round_down(cut + longest.max(DAY), DAY);
            cuts.push(cut);
        }
    }
    cuts
}

/// `range` in pieces, which meet at those of `cuts` that fall inside it.
fn split(range: TimeRange, mut cuts: Vec<Timestamp>) -> Vec<TimeRange> {
    cuts.retain(|&cut| range.start < cut && cut < range.end);
    cuts.sort();
    cuts.dedup();
    let ends = [&[range.start], &cuts[..], &[range.end]].concat();
    ends.windows(2).map(|two| TimeRange { start: two[0], end: two[1] }).collect()
}

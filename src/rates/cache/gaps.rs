//! Whether the rate held between two records, or records are missing there.
//!
//! A source that states its step leaves no doubt. For any other, the gaps around a gap are the evidence: a server that
//! sends a record every hour has a hole where it skips a day, and one that sends only changes has not.
//!
//! `evidence` asks [`Gaps::judge`] about each gap. Nothing here reads a file or a clock.

use std::time::Duration;

use super::coverage::FINE_STEP;
use crate::Timestamp;
use crate::rates::RateRecord;
use crate::rates::periods::DAY;

/// A gap is judged by comparing it with this many gaps on each side.
pub(super) const NEIGHBOURS: usize = 16;
/// No rate is guessed to hold for longer. It leaves room for a weekly series.
pub(super) const LONGEST_HOLD: Duration = Duration::from_secs(8 * 86_400);
/// With fewer neighbours than this, a series cannot be called uneven.
const ENOUGH_NEIGHBOURS: usize = 8;
/// A gap this many times as long as the longer ones around it is not an ordinary silence.
const PAUSE_FACTOR: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Gap {
    /// The ordinary distance between two records.
    Step,
    /// An ordinary silence of a server that sends only changes.
    Quiet,
    /// A regular series stops for a while: a lull in a busy market, or records lost from this one reply.
    Pause,
    /// There are too few records around it to tell.
    Unclear,
    Hole,
}

/// What a source has said about the distance between its records.
#[derive(Clone, Copy, Default)]
pub(super) struct Spacing {
    pub(super) step: Option<Duration>,
    pub(super) longest_quiet: Option<Duration>,
}

/// The gaps between some records, with those of the records held on either side.
pub(super) struct Gaps {
    spacing: Spacing,
    before: Vec<Duration>,
    own: Vec<Duration>,
    after: Vec<Duration>,
    /// The longest silence that needs no other evidence.
    plausible_quiet: Duration,
}

impl Gaps {
    pub(super) fn new(spacing: Spacing, before: &[Timestamp], records: &[RateRecord], after: &[Timestamp]) -> Self {
        let between = |times: &[Timestamp]| times.windows(2).map(|two| two[1].since(two[0])).collect();
        let gap = |two: &[RateRecord]| two[1].time.since(two[0].time);
        // If the server resends an unchanged rate after some interval, "nothing changed" cannot explain a silence much
        // longer than that interval.
        let repeats = records.windows(2).filter(|two| two[0].rates == two[1].rates && !two[0].rates.is_empty());
        let plausible_quiet = match repeats.map(gap).min() {
            Some(repeat_interval) => with_slack(repeat_interval).min(DAY),
            None => DAY,
        };
        let own = records.windows(2).map(gap).collect();
        Self { spacing, before: between(before), own, after: between(after), plausible_quiet }
    }

    /// The verdict on a gap of `length` after the record at `position`.
    pub(super) fn judge(&self, position: usize, length: Duration) -> Gap {
        if length <= self.spacing.step.map_or(FINE_STEP, with_slack) && self.spacing.longest_quiet.is_none() {
            return Gap::Step;
        }
        let around = self.around(position);
        if let Some(step) = self.spacing.step {
            if length <= with_slack(step) || around.has_coarser_step(length) {
                return Gap::Step;
            }
        } else if length <= LONGEST_HOLD && around.has_step(length) {
            return Gap::Step;
        }
        match self.spacing {
            Spacing { longest_quiet: Some(longest), .. } if length <= longest => Gap::Quiet,
            Spacing { step: None, longest_quiet: None } => around.judge_silence(length, self.plausible_quiet),
            _ => Gap::Hole,
        }
    }

    /// How long the record at `position` holds when no next record is known. `None` in an uneven series.
    pub(super) fn step_after(&self, position: usize) -> Option<Duration> {
        let around = self.around(position);
        let Some(step) = self.spacing.step else {
            return cadence(&around.earlier).or_else(|| around.cadence()).filter(|&step| step <= LONGEST_HOLD);
        };
        match around.earlier.first() {
            Some(&previous) if around.has_coarser_step(previous) => Some(previous.max(step)),
            _ => Some(step),
        }
    }

    fn around(&self, position: usize) -> NeighbouringGaps {
        let earlier = self.own[..position].iter().rev().chain(self.before.iter().rev());
        let later = self.own.iter().skip(position + 1).chain(&self.after);
        NeighbouringGaps {
            earlier: earlier.take(NEIGHBOURS).copied().collect(),
            later: later.take(NEIGHBOURS).copied().collect(),
        }
    }
}

/// The gaps before and after the gap being judged, nearest first.
struct NeighbouringGaps {
    earlier: Vec<Duration>,
    later: Vec<Duration>,
}

impl NeighbouringGaps {
    fn all(&self) -> Vec<Duration> {
        [&self.earlier[..], &self.later].concat()
    }

    /// Whether a gap of `length` here is one of three alike in a row.
    fn continues_with(&self, length: Duration) -> bool {
        let in_a_row = |side: &[Duration]| side.iter().take_while(|&&gap| is_near(gap, length)).count();
        // With a finer steady series on both sides, a few long gaps are a lapse in it, and not a change of step.
        let turns_finer = |side: &[Duration]| cadence(&side[in_a_row(side)..]).is_some_and(|step| step < length / 2);
        let is_lapse = turns_finer(&self.earlier) && turns_finer(&self.later);
        let alike_neighbours = in_a_row(&self.earlier) + in_a_row(&self.later);
        alike_neighbours >= 2 && !is_lapse
    }

    fn has_step(&self, length: Duration) -> bool {
        let step = || cadence(&self.all()).filter(|&step| step <= LONGEST_HOLD);
        self.continues_with(length) || step().is_some_and(|step| length <= with_slack(step))
    }

    /// Whether a gap of `length` is part of a daily or weekly series. Services thin their old history to such steps,
    /// and do not all say from when.
    fn has_coarser_step(&self, length: Duration) -> bool {
        (is_near(length, DAY) || is_near(length, DAY * 7)) && self.continues_with(length)
    }

    /// The step of a regular series, or the longer one where a series changes its step here.
    fn cadence(&self) -> Option<Duration> {
        cadence(&self.all()).or_else(|| Some(cadence(&self.earlier)?.max(cadence(&self.later)?)))
    }

    /// The verdict on a gap that is longer than the series' step, from a source that has said nothing about its spacing.
    fn judge_silence(&self, length: Duration, plausible: Duration) -> Gap {
        if length > LONGEST_HOLD {
            return Gap::Hole;
        }
        let is_regular = self.cadence().is_some();
        if is_regular {
            return if length < plausible { Gap::Pause } else { Gap::Hole };
        }

        let mut others = self.all();
        others.retain(|&gap| gap <= LONGEST_HOLD);
        others.sort();
        if others.len() < ENOUGH_NEIGHBOURS {
            let stands_out = others.first().is_some_and(|&shortest| length > with_slack(shortest));
            return if length <= plausible && !stands_out { Gap::Quiet } else { Gap::Unclear };
        }

        // The 90th percentile, because the longest neighbouring gap may be a hole itself.
        let long = others[(others.len() - 1) * 9 / 10];
        if length > plausible.max(long * 4) {
            Gap::Hole
        } else if length > long * PAUSE_FACTOR {
            // A busy series with uneven timing pauses just as a steady one does.
            Gap::Pause
        } else {
            Gap::Quiet
        }
    }
}

/// The median of `gaps`, if at least three of them, and at least 75%, are within a tenth of it.
fn cadence(gaps: &[Duration]) -> Option<Duration> {
    let mut sorted = gaps.to_vec();
    sorted.sort();
    let median = *sorted.get(sorted.len() / 2)?;
    let alike = gaps.iter().filter(|&&gap| is_near(gap, median)).count();
    let is_regular = alike >= 3 && alike * 4 >= gaps.len() * 3;
    is_regular.then_some(median)
}

fn is_near(gap: Duration, other: Duration) -> bool {
    gap.abs_diff(other) <= other / 10
}

/// A record may be late by half a step. Any later, and one is missing.
pub(super) fn with_slack(step: Duration) -> Duration {
    step.saturating_add(step / 2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rates::Rates;
    use crate::rates::periods::HOUR;

    /// The verdict on the gap between two lists of gaps, all in hours.
    fn verdict(spacing: Spacing, earlier: &[u32], gap: u32, later: &[u32]) -> Gap {
        let mut time = Timestamp::from_unix_seconds(1);
        let records = [&[0], earlier, &[gap], later].concat().into_iter().map(|hours| {
            time = time + HOUR * hours;
            RateRecord::new("a", time, Rates::typical(time.unix_seconds().into()))
        });
        Gaps::new(spacing, &[], &records.collect::<Vec<_>>(), &[]).judge(earlier.len(), HOUR * gap)
    }

    #[test]
    fn a_gap_is_judged_by_its_neighbours() {
        let uneven = [1, 9, 30, 2, 14, 22, 5, 40];
        for (earlier, gap, later, expected) in [
            (&[1; 9][..], 1, &[1; 9][..], Gap::Step),
            (&[1; 9], 6, &[1; 9], Gap::Pause),
            (&[1; 9], 24, &[], Gap::Hole),
            (&[24; 9], 48, &[24; 9], Gap::Hole),
            (&[24; 9], 24, &[1; 9], Gap::Step),
            (&[24; 9], 72, &[1; 9], Gap::Hole),
            (&[168; 2], 168, &[], Gap::Step),
            (&[720; 9], 720, &[], Gap::Hole),
            (&uneven, 70, &uneven, Gap::Quiet),
            (&uneven, 170, &uneven, Gap::Hole),
            (&[], 24, &[], Gap::Quiet),
            (&[1], 6, &[], Gap::Unclear),
            (&[], 72, &[], Gap::Unclear),
        ] {
            assert_eq!(verdict(Spacing::default(), earlier, gap, later), expected, "{earlier:?} {gap} {later:?}");
        }
    }

    #[test]
    fn what_a_source_states_overrules_the_guess() {
        let hourly = Spacing { step: Some(HOUR), longest_quiet: None };
        let quiet_for = |longest| Spacing { step: None, longest_quiet: Some(longest) };
        for (spacing, around, gap, expected) in [
            (hourly, 1, 2, Gap::Hole),
            (hourly, 5, 5, Gap::Hole),
            (hourly, 24, 24, Gap::Step),
            (quiet_for(DAY * 30), 1, 500, Gap::Quiet),
            (quiet_for(Duration::ZERO), 1, 2, Gap::Hole),
            (quiet_for(Duration::ZERO), 1, 1, Gap::Step),
        ] {
            assert_eq!(verdict(spacing, &[around; 4], gap, &[around; 4]), expected, "{around} {gap}");
        }
    }
}

//! A budget's interval, as in `R/2026-01-01T00:00:00Z/P1M`, counted as Rafiki counts it.
//!
//! Two things there are easily missed. `Rn` means n periods after the first, so n + 1 in all. And each period starts
//! from the end of the one before, in UTC, so a monthly budget from 31 January starts anew on the 28th ever after.

mod text;

use chrono::{DateTime, Months, Utc};

use crate::Timestamp;

/// A repeating interval of ISO 8601.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interval {
    /// How many periods there are. `None` if they never end.
    periods: Option<u64>,
    /// Where the first period starts, or where it ends if they run backwards from there.
    anchor: Timestamp,
    runs_backwards: bool,
    length: Length,
}

/// Months have no fixed length, so they are kept apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Length {
    months: u32,
    nanos: i128,
}

/// Where one moment stands in an interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Period {
    NotYet {
        starts_at: Timestamp,
    },
    /// It includes its start and not its end.
    Now {
        start: Timestamp,
        end: Timestamp,
        is_last: bool,
    },
    Over,
}

impl Interval {
    pub(crate) fn period_at(&self, time: Timestamp) -> Period {
        let is_on_wrong_side = if self.runs_backwards { time >= self.anchor } else { time < self.anchor };
        if is_on_wrong_side {
            return if self.runs_backwards { Period::Over } else { Period::NotYet { starts_at: self.anchor } };
        }
        let mut number = self.periods_to_skip(time);
        let mut near_edge =
            self.moved(self.anchor, Length { months: 0, nanos: self.length.nanos * i128::from(number) });
        loop {
            if self.periods.is_some_and(|periods| number >= periods) {
                return if self.runs_backwards { Period::NotYet { starts_at: near_edge } } else { Period::Over };
            }
            let far_edge = self.moved(near_edge, self.length);
            let start = near_edge.min(far_edge);
            let end = near_edge.max(far_edge);
            // Times stop at the years 1 and 9999, and there the edges no longer move.
            if (start..end).contains(&time) || start == end {
                let is_last = if self.runs_backwards { number == 0 } else { self.periods == Some(number + 1) };
                return Period::Now { start, end, is_last };
            }
            near_edge = far_edge;
            number += 1;
        }
    }

    /// How many periods surely lie between the anchor and `time`. With months in them, they must be counted one by one.
    fn periods_to_skip(&self, time: Timestamp) -> u64 {
        if self.length.months > 0 {
            return 0;
        }
        let whole = (time.unix_nanos() - self.anchor.unix_nanos()).abs() / self.length.nanos;
        let surely = u64::try_from(whole).unwrap_or(u64::MAX).saturating_sub(1);
        surely.min(self.periods.unwrap_or(u64::MAX))
    }

    /// Months first, ending on the month's last day if it is too short, and then the rest.
    fn moved(&self, from: Timestamp, by: Length) -> Timestamp {
        let date = DateTime::<Utc>::from(from);
        let months = Months::new(by.months);
        if self.runs_backwards {
            let date = date.checked_sub_months(months).unwrap_or(DateTime::<Utc>::MIN_UTC);
            return Timestamp::from_unix_nanos(Timestamp::from(date).unix_nanos() - by.nanos);
        }
        let date = date.checked_add_months(months).unwrap_or(DateTime::<Utc>::MAX_UTC);
        Timestamp::from_unix_nanos(Timestamp::from(date).unix_nanos() + by.nanos)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn every_period_is_the_one_that_rafiki_computes() {
        let vectors: Value =
            serde_json::from_str(include_str!("../../../tests/vectors/budget-intervals.json")).unwrap();
        let cases = vectors["cases"].as_array().unwrap();
        let first_bad = cases.iter().position(|case| case["interval"] == "").unwrap();
        assert!(first_bad > 100);
        let time = |value: &Value| value.as_str().map(|text| text.parse::<Timestamp>().unwrap());
        for case in &cases[..first_bad] {
            let interval =
                Interval::parse(case["interval"].as_str().unwrap()).unwrap_or_else(|why| panic!("{case}: {why}"));
            let period = match interval.period_at(time(&case["at"]).unwrap()) {
                Period::Now { start, end, .. } => Some((start, end)),
                Period::NotYet { .. } | Period::Over => None,
            };
            assert_eq!(period, time(&case["start"]).zip(time(&case["end"])), "{case}");
        }
        for case in &cases[first_bad..] {
            assert_eq!(Interval::parse(case["interval"].as_str().unwrap()).ok(), None, "{case}");
        }
    }

    #[test]
    fn a_short_period_far_from_its_start_is_found_at_once_and_a_huge_one_does_not_overflow() {
        let now: Timestamp = "9000-01-01T00:00:00Z".parse().unwrap();
        let period = Interval::parse("R/0001-01-01/PT0.001S").unwrap().period_at(now);
        assert!(matches!(period, Period::Now { start, .. } if start == now));
        let period = Interval::parse("R/2026-01-01/P999999999D").unwrap().period_at(now);
        assert!(matches!(period, Period::Now { is_last: false, .. }));
    }
}

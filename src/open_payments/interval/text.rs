//! Reading a repeating interval in the spellings of ISO 8601 that Rafiki takes. It keeps whole milliseconds, as that does.

use chrono::{NaiveDate, NaiveTime, Weekday};

use super::{Interval, Length};
use crate::{Decimal, Timestamp};

const MILLISECOND: i128 = 1_000_000;
const SECOND: i128 = 1_000 * MILLISECOND;
const MINUTE: i128 = 60 * SECOND;
const HOUR: i128 = 60 * MINUTE;
const DAY: i128 = 24 * HOUR;
/// Keeps every product far from overflow.
const LARGEST_COUNT: u32 = 1_000_000_000;

/// One letter of a duration. A fraction of a year or month counts by its usual length in `nanos`.
struct Unit {
    letter: char,
    months: u32,
    nanos: i128,
}

const DATE_UNITS: [Unit; 4] = [
    Unit { letter: 'Y', months: 12, nanos: 365 * DAY },
    Unit { letter: 'M', months: 1, nanos: 30 * DAY },
    Unit { letter: 'W', months: 0, nanos: 7 * DAY },
    Unit { letter: 'D', months: 0, nanos: DAY },
];
const TIME_UNITS: [Unit; 3] = [
    Unit { letter: 'H', months: 0, nanos: HOUR },
    Unit { letter: 'M', months: 0, nanos: MINUTE },
    Unit { letter: 'S', months: 0, nanos: SECOND },
];

impl Interval {
    /// The error says which part is wrong.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let [repeats, first, second] = text.split('/').collect::<Vec<_>>()[..] else {
            return Err("it does not have three parts");
        };
        let periods = match repeats {
            "R" | "R-1" => None,
            _ => {
                let repeats =
                    repeats.strip_prefix('R').and_then(number).ok_or("its first part is not R, or R and a number")?;
                Some(u64::from(repeats) + 1)
            }
        };
        let runs_backwards = first.starts_with('P');
        let time_text = if runs_backwards { second } else { first };
        let length_text = if runs_backwards { first } else { second };
        let anchor = time(time_text).ok_or("its date or time is not one")?;
        let length = match time(length_text) {
            Some(end) => Length { months: 0, nanos: end.unix_nanos() - anchor.unix_nanos() },
            None => length(length_text).ok_or("its duration is not one")?,
        };
        if length.months == 0 && length.nanos <= 0 {
            return Err("its periods have no length");
        }
        Ok(Self { periods, anchor, runs_backwards, length })
    }
}

fn length(text: &str) -> Option<Length> {
    let text = text.strip_prefix('P')?;
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let mut length = Length { months: 0, nanos: 0 };
    add_units(&mut length, date, &DATE_UNITS)?;
    add_units(&mut length, time, &TIME_UNITS)?;
    Some(length)
}

/// `None` unless the text is counts of those units, each at most once and in their order.
fn add_units(length: &mut Length, mut text: &str, units: &[Unit]) -> Option<()> {
    for unit in units {
        let Some((count, rest)) = text.split_once(unit.letter) else { continue };
        text = rest;
        let (whole, fraction) = count.split_once(['.', ',']).unwrap_or((count, "0"));
        let whole = number(whole)?;
        if unit.months > 0 {
            length.months = length.months.checked_add(whole.checked_mul(unit.months)?)?;
        } else {
            length.nanos += i128::from(whole) * unit.nanos;
        }
        length.nanos += fraction_of(unit.nanos, fraction)?;
    }
    text.is_empty().then_some(())
}

/// That decimal fraction of `nanos`, rounded down to a millisecond.
fn fraction_of(nanos: i128, digits: &str) -> Option<i128> {
    if !is_digits(digits) {
        return None;
    }
    let fraction: Decimal = format!("0.{}", &digits[..digits.len().min(12)]).parse().ok()?;
    let exact = nanos * fraction.mantissa() / 10_i128.pow(fraction.scale());
    Some(exact - exact % MILLISECOND)
}

/// With no zone, it is in UTC.
fn time(text: &str) -> Option<Timestamp> {
    let (date_text, time_text) = text.split_once('T').unwrap_or((text, "00"));
    let midnight = Timestamp::from(date(date_text)?.and_time(NaiveTime::MIN).and_utc());
    let zone_start = time_text.find(['Z', '+', '-']).unwrap_or(time_text.len());
    let (clock, zone) = time_text.split_at(zone_start);
    let ahead_of_utc = match zone.split_at_checked(1) {
        None | Some(("Z", "")) => 0,
        Some(("+", offset)) => time_of_day(offset)?,
        Some(("-", offset)) => -time_of_day(offset)?,
        Some(_) => return None,
    };
    Some(Timestamp::from_unix_nanos(midnight.unix_nanos() + time_of_day(clock)? - ahead_of_utc))
}

/// A year, a month, a day, a day of the year, or a day of a week, with or without hyphens.
fn date(text: &str) -> Option<NaiveDate> {
    let (year, rest) = text.split_at_checked(4)?;
    let year = i32::try_from(number(year)?).ok()?;
    let rest = rest.replace('-', "");
    if let Some(week_and_day) = rest.strip_prefix('W') {
        let (week, day) = week_and_day.split_at_checked(2)?;
        let days_from_monday = if day.is_empty() { 0 } else { number(day)?.checked_sub(1)? };
        let weekday = Weekday::try_from(u8::try_from(days_from_monday).ok()?).ok()?;
        return NaiveDate::from_isoywd_opt(year, number(week)?, weekday);
    }
    match rest.len() {
        0 => NaiveDate::from_ymd_opt(year, 1, 1),
        2 => NaiveDate::from_ymd_opt(year, number(&rest)?, 1),
        3 => NaiveDate::from_yo_opt(year, number(&rest)?),
        4 => NaiveDate::from_ymd_opt(year, number(&rest)? / 100, number(&rest)? % 100),
        _ => None,
    }
}

/// Hours, and perhaps minutes and seconds, with or without colons. In nanoseconds.
fn time_of_day(text: &str) -> Option<i128> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, "0"));
    let digits = whole.replace(':', "");
    if !matches!(digits.len(), 2 | 4 | 6) {
        return None;
    }
    let all = i128::from(number(&format!("{digits:0<6}"))?);
    let hours = all / 10_000;
    let minutes = all / 100 % 100;
    let seconds = all % 100;
    let nanos = hours * HOUR + minutes * MINUTE + seconds * SECOND + fraction_of(SECOND, fraction)?;
    (minutes < 60 && seconds < 60 && nanos <= DAY).then_some(nanos)
}

fn number(text: &str) -> Option<u32> {
    if !is_digits(text) {
        return None;
    }
    text.parse().ok().filter(|number| *number <= LARGEST_COUNT)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

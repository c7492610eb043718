//! Reads a date and time as people and spreadsheets write them.
//!
//! `01/02/2024` is never guessed at. Its order comes from a flag, or from another date in the same column.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeZone, Utc};
use chrono_tz::Tz;
use walletwire::Timestamp;

/// chrono's `%B` reads both `Mar` and `March`, and a space stands for any number of them.
const PLAIN_DATES: [&str; 12] = [
    // No country puts the month first with points.
    "%d.%m.%Y",
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d %B %Y",
    "%d. %B %Y",
    "%d-%B-%Y",
    "%d/%B/%Y",
    "%B %d %Y",
    "%B. %d %Y",
    "%A %d %B %Y",
    "%A %B %d %Y",
];
const SHORT_YEAR_DATES: [&str; 3] = ["%d.%m.%y", "%d-%B-%y", "%d %B %y"];
const TIMES_OF_DAY: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
/// An earlier year is a misreading, such as `24` taken as written.
const FIRST_YEAR: i32 = 1970;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum DateOrder {
    /// 31/01/2024
    Dmy,
    /// 01/31/2024
    Mdy,
    #[value(skip)]
    Unknown,
}

impl DateOrder {
    /// The order that some of `texts` can only have. `None` if they show both.
    pub(crate) fn shown_by<'a>(texts: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut order = Self::Unknown;
        for text in texts {
            let text = simplified(text);
            let shown = match [Self::Dmy, Self::Mdy].map(|order| numeric_date(&text, order).is_some()) {
                [true, false] => Self::Dmy,
                [false, true] => Self::Mdy,
                _ => continue,
            };
            if order != Self::Unknown && order != shown {
                return None;
            }
            order = shown;
        }
        Some(order)
    }
}

pub(crate) struct TimeReader {
    pub(crate) order: DateOrder,
    /// Of a time that names none.
    pub(crate) zone: Tz,
}

impl TimeReader {
    pub(crate) fn read(&self, text: &str) -> Result<Timestamp, String> {
        let unreadable = || format!("{text:?} is not a date, such as 2024-03-01 14:30");
        if let Some(time) =
            unix_time(text.trim()).or_else(|| DateTime::parse_from_rfc2822(text).ok().map(Timestamp::from))
        {
            return Ok(time);
        }
        let simple = simplified(text);
        let (date, rest) = self.date(text, &simple)?.ok_or_else(unreadable)?;
        let (time, zone) = time_of_day(rest).ok_or_else(unreadable)?;
        let local = NaiveDateTime::new(date, time);
        if matches!(zone, "Z" | "UTC" | "GMT") {
            return Ok(Utc.from_utc_datetime(&local).into());
        }
        // A short name such as EST is not taken, since people write it in summer too.
        let place = if zone.contains('/') { zone.parse::<Tz>().ok() } else { None };
        if zone.is_empty() || place.is_some() {
            let place = place.unwrap_or(self.zone);
            let time = place.from_local_datetime(&local).single().map(Timestamp::from);
            return time.ok_or_else(|| {
                format!("{text:?} came twice or never in {place}, as the clocks changed; add its offset")
            });
        }
        let offset = zone.trim_start_matches("UTC").trim_start_matches("GMT").trim();
        let time = DateTime::parse_from_str(&format!("{local} {offset}"), "%Y-%m-%d %H:%M:%S%.f %#z");
        time.map(Timestamp::from)
            .map_err(|_| format!("{text:?} ends in {zone:?}; write UTC, or an offset such as +01:00"))
    }

    /// The date that `simple` starts with, and the rest of it.
    fn date<'a>(&self, text: &str, simple: &'a str) -> Result<Option<(NaiveDate, &'a str)>, String> {
        if let Some(found) =
            leading_date(simple, PLAIN_DATES.into_iter().chain(SHORT_YEAR_DATES)).or_else(|| compact_date(simple))
        {
            return Ok(Some(found));
        }
        if self.order != DateOrder::Unknown {
            return Ok(numeric_date(simple, self.order));
        }
        match [DateOrder::Dmy, DateOrder::Mdy].map(|order| numeric_date(simple, order)) {
            [Some((day_first, _)), Some((month_first, _))] if day_first != month_first => {
                Err(format!("{text:?} is ambiguous: it may be {day_first} or {month_first}"))
            }
            [day_first, month_first] => Ok(day_first.or(month_first)),
        }
    }
}

/// Without commas, unusual spaces, or the endings of `1st` and `22nd`.
fn simplified(text: &str) -> String {
    let without_ending = |word: &str| {
        let day = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending));
        day.filter(|day| day.parse::<u8>().is_ok()).unwrap_or(word).to_owned()
    };
    let words = text.split_whitespace().map(|word| word.trim_end_matches(',')).filter(|word| *word != "at");
    words.map(without_ending).collect::<Vec<_>>().join(" ")
}

/// Seconds or milliseconds since 1970, from 1973 on. A shorter number may be a year, or a spreadsheet's count of days.
fn unix_time(text: &str) -> Option<Timestamp> {
    if !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let number: i64 = text.parse().ok()?;
    match text.len() {
        9 | 10 => Some(Timestamp::from_unix_seconds(number)),
        13 => Some(Timestamp::from_unix_nanos(i128::from(number) * 1_000_000)),
        _ => None,
    }
}

fn leading_date(text: &str, formats: impl IntoIterator<Item = impl AsRef<str>>) -> Option<(NaiveDate, &str)> {
    let is_whole = |(date, rest): &(NaiveDate, &str)| {
        chrono::Datelike::year(date) >= FIRST_YEAR && (rest.is_empty() || rest.starts_with([' ', 'T']))
    };
    formats.into_iter().find_map(|format| NaiveDate::parse_and_remainder(text, format.as_ref()).ok().filter(is_whole))
}

/// `20240301`. chrono would read `202431` as that too.
fn compact_date(text: &str) -> Option<(NaiveDate, &str)> {
    let has_eight_digits = text.bytes().take_while(u8::is_ascii_digit).count() == 8;
    if has_eight_digits { leading_date(text, ["%Y%m%d"]) } else { None }
}

fn numeric_date(text: &str, order: DateOrder) -> Option<(NaiveDate, &str)> {
    let mut formats = Vec::new();
    for separator in ["/", "-"] {
        let [first, second] = if order == DateOrder::Mdy { ["%m", "%d"] } else { ["%d", "%m"] };
        formats.push([first, second, "%Y"].join(separator));
        // `24-03-01` may start with its year.
        if separator != "-" {
            formats.push([first, second, "%y"].join(separator));
        }
    }
    leading_date(text, formats)
}

/// The time that `text` starts with, or midnight if it is empty, and the zone after it.
fn time_of_day(text: &str) -> Option<(NaiveTime, &str)> {
    let text = text.strip_prefix('T').unwrap_or(text).trim();
    if matches!(text, "" | "UTC") {
        return Some((NaiveTime::MIN, text));
    }
    let (time, zone) = TIMES_OF_DAY.iter().find_map(|format| NaiveTime::parse_and_remainder(text, format).ok())?;
    Some((time, zone.trim()))
}

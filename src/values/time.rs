//! Points in time, exact to the nanosecond.
//!
//! Every API's times are a [`Timestamp`]. This module reads and writes their two wire forms, RFC 3339 text and decimal
//! POSIX seconds. Whose clock to believe is decided in `http::clock`.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use chrono::{DateTime, SecondsFormat, TimeZone, Utc};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::quoted;
use crate::values::decimal::{ShortDecimal, power_of_ten};
use crate::{Decimal, Error, Result};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
/// The years 1 to 9999, which RFC 3339 and every host language can hold.
const FIRST_SECOND: i64 = -62_135_596_800;
const LAST_SECOND: i64 = 253_402_300_799;

/// A point in time between the years 1 and 9999. Arithmetic and conversions saturate at those ends.
///
/// It displays, parses and serializes as RFC 3339, and converts to and from [`SystemTime`] and chrono's [`DateTime`].
///
/// ```
/// use std::time::Duration;
/// use walletwire::Timestamp;
///
/// let paid_at: Timestamp = "2017-03-06T04:30:10+02:00".parse()?;
/// assert_eq!(paid_at.unix_seconds(), 1_488_767_410);
///
/// let later = paid_at + Duration::from_secs(50);
/// assert_eq!(later.to_string(), "2017-03-06T02:31:00Z");
/// assert_eq!(later.since(paid_at), Duration::from_secs(50));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    seconds: i64,
    nanos: u32,
}

impl Timestamp {
    #[cfg(feature = "rates")]
    pub(crate) const EPOCH: Self = Self { seconds: 0, nanos: 0 };

    /// The system clock's time.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// The time that many seconds after 1970.
    pub fn from_unix_seconds(seconds: i64) -> Self {
        Self { seconds: seconds.clamp(FIRST_SECOND, LAST_SECOND), nanos: 0 }
    }

    /// The time that many nanoseconds after 1970.
    #[inline]
    pub fn from_unix_nanos(nanos: i128) -> Self {
        // The years 1678 to 2262 fit 64 bits, in which dividing is several times quicker.
        if let Ok(nanos) = i64::try_from(nanos) {
            const PER_SECOND: i64 = NANOS_PER_SECOND as i64;
            return Self { seconds: nanos.div_euclid(PER_SECOND), nanos: nanos.rem_euclid(PER_SECOND) as u32 };
        }
        let first = i128::from(FIRST_SECOND) * NANOS_PER_SECOND;
        let nanos = nanos.clamp(first, i128::from(LAST_SECOND) * NANOS_PER_SECOND);
        Self { seconds: nanos.div_euclid(NANOS_PER_SECOND) as i64, nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32 }
    }

    /// Whole seconds since 1970, rounded down.
    #[inline]
    pub fn unix_seconds(self) -> i64 {
        self.seconds
    }

    /// Nanoseconds since 1970.
    #[inline]
    pub fn unix_nanos(self) -> i128 {
        i128::from(self.seconds) * NANOS_PER_SECOND + i128::from(self.nanos)
    }

    /// How long after `earlier` this is; zero if it is not after it.
    pub fn since(self, earlier: Self) -> Duration {
        let nanos = (self.unix_nanos() - earlier.unix_nanos()).max(0);
        Duration::new((nanos / NANOS_PER_SECOND) as u64, (nanos % NANOS_PER_SECOND) as u32)
    }

    /// How far apart the two are, whichever is later.
    pub(crate) fn distance(self, other: Self) -> Duration {
        self.since(other).max(other.since(self))
    }

    /// Whether this time is within a millisecond of `exact`. A round trip through Python or Swift rounds a time a
    /// little.
    pub(crate) fn is_rounding_of(self, exact: Self) -> bool {
        self.distance(exact).as_millis() == 0
    }

    /// Rounded down to what a JavaScript server can hold.
    pub(crate) fn to_whole_millisecond(self) -> Self {
        Self { nanos: self.nanos - self.nanos % 1_000_000, ..self }
    }

    /// From POSIX seconds; digits beyond the nanosecond are dropped.
    #[inline]
    pub(crate) fn from_posix(seconds: Decimal) -> Result<Self, String> {
        let nanos = nanos_of(seconds);
        let time = Self::from_unix_nanos(nanos);
        let was_clamped = time.unix_nanos() != nanos;
        if was_clamped {
            return Err(format!("{seconds} is out of range for a time"));
        }
        Ok(time)
    }

    /// The common case of `from_posix`, with no division.
    #[inline(always)]
    pub(crate) fn from_short_posix(seconds: ShortDecimal) -> Option<Self> {
        if seconds.scale > 9 || seconds.whole >= LAST_SECOND as u64 {
            return None;
        }
        let nanos = seconds.fraction * power_of_ten(9 - seconds.scale);
        Some(Self { seconds: seconds.whole as i64, nanos: nanos as u32 })
    }

    pub(crate) fn to_posix(self) -> Decimal {
        Decimal::from_i128_with_scale(self.unix_nanos(), 9).normalize()
    }

    /// RFC 3339, and the unpadded dates that some payment servers write.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let time = DateTime::parse_from_rfc3339(text)
            .or_else(|_| DateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f%#z"))
            .map_err(|_| format!("{} is not a date and time with a zone, as in 2016-08-16T12:00:00Z", quoted(text)))?;
        Ok(time.into())
    }
}

fn nanos_of(seconds: Decimal) -> i128 {
    match seconds.scale() {
        scale @ 0..=9 => seconds.mantissa() * 10_i128.pow(9 - scale),
        scale => seconds.mantissa() / 10_i128.pow(scale - 9),
    }
}

pub(crate) fn duration_from_seconds(seconds: Decimal) -> Result<Duration, String> {
    u64::try_from(nanos_of(seconds))
        .map(Duration::from_nanos)
        .map_err(|_| format!("{seconds} is out of range for a number of seconds"))
}

/// A duration in seconds, capped at about 584 years: the most that `duration_from_seconds` can read back.
pub(crate) fn duration_to_seconds(duration: Duration) -> Decimal {
    Decimal::from_i128_with_scale(duration.as_nanos().min(u64::MAX.into()) as i128, 9).normalize()
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self::from_unix_nanos(match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        })
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        let epoch = Timestamp::from_unix_seconds(0);
        if time >= epoch {
            return UNIX_EPOCH + time.since(epoch);
        }
        // Some systems' clocks start later than the year 1.
        UNIX_EPOCH.checked_sub(epoch.since(time)).unwrap_or(UNIX_EPOCH)
    }
}

impl<Zone: TimeZone> From<DateTime<Zone>> for Timestamp {
    fn from(time: DateTime<Zone>) -> Self {
        Self::from_unix_nanos(
            i128::from(time.timestamp()) * NANOS_PER_SECOND + i128::from(time.timestamp_subsec_nanos()),
        )
    }
}

impl From<Timestamp> for DateTime<Utc> {
    fn from(time: Timestamp) -> Self {
        Self::from_timestamp(time.seconds, time.nanos).expect("chrono's range includes the years 1 to 9999")
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        crate::json::read_text(input, "an RFC 3339 time", Self::parse)
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self::from_unix_nanos(self.unix_nanos() + duration.as_nanos() as i128)
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self::from_unix_nanos(self.unix_nanos() - duration.as_nanos() as i128)
    }
}

impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).map_err(|why| Error::invalid_argument("time", why))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&DateTime::<Utc>::from(*self).to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

//! Columns that are built one value at a time, and then become Arrow arrays without being copied.
//!
//! Only decimals need more than Arrow's own builders: a column's scale is not known until its last value has come.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{ArrayRef, Decimal128Array, TimestampMicrosecondArray, UInt64Array};
use arrow_buffer::NullBufferBuilder;
use arrow_schema::DataType;
use sdk::{Decimal, Error, ErrorKind, Result, Timestamp};

/// The digits of Arrow's 128-bit decimals. Polars and DuckDB do not read the 256-bit kind.
const PRECISION: u8 = 38;
/// A rate has 18 places and 10 digits before them. pyarrow adds the precisions of two factors, and fails beyond 38.
pub(super) const RATE_SCALE: u32 = 18;
const WHOLE_DIGITS: u32 = 10;
const TOO_LARGE: i128 = 10_i128.pow(PRECISION as u32);

pub(super) struct Column {
    pub(super) name: String,
    pub(super) values: Values,
}

pub(super) enum Values {
    Text(LargeStringBuilder),
    /// Microseconds since 1970.
    Time(Vec<i64>),
    Built(ArrayRef),
    Unsigned(Vec<u64>),
    Decimal(Decimals),
}

impl Values {
    pub(super) fn into_array(self) -> ArrayRef {
        match self {
            Self::Text(mut texts) => Arc::new(texts.finish()),
            Self::Time(times) => Arc::new(TimestampMicrosecondArray::from(times).with_timezone("UTC")),
            Self::Built(array) => array,
            Self::Unsigned(numbers) => Arc::new(UInt64Array::from(numbers)),
            Self::Decimal(decimals) => Arc::new(decimals.into_array()),
        }
    }
}

/// How many places a column of decimals has. Tables can be read together only if that does not depend on their values.
#[derive(Clone, Copy)]
pub(super) enum Scale {
    /// Whole numbers of up to 38 digits.
    Whole,
    /// This many, unless some value can be held exactly only with another number.
    Usually(u32),
    /// This many, rounding half to even.
    Always(u32),
}

impl Scale {
    /// For rates, from a caller's argument.
    pub(super) fn of_rates(scale: Option<u32>) -> Result<Self> {
        match scale {
            None => Ok(Self::Usually(RATE_SCALE)),
            Some(scale) if scale <= Decimal::MAX_SCALE => Ok(Self::Always(scale)),
            Some(_) => Err(Error::invalid_argument("scale", "it is more than 28")),
        }
    }
}

/// Decimals that share one scale.
pub(super) struct Decimals {
    mantissas: Vec<i128>,
    wanted: Scale,
    scale: u32,
    largest: i128,
    /// Which rows have a value.
    validity: NullBufferBuilder,
}

impl Decimals {
    pub(super) fn new(wanted: Scale, rows: usize) -> Self {
        let scale = match wanted {
            Scale::Whole => 0,
            Scale::Usually(scale) | Scale::Always(scale) => scale,
        };
        Self { mantissas: Vec::with_capacity(rows), wanted, scale, largest: 0, validity: NullBufferBuilder::new(rows) }
    }

    pub(super) fn rows(&self) -> usize {
        self.mantissas.len()
    }

    /// Adds a value, or returns `None` if it and those before it do not fit one scale.
    #[inline(always)]
    pub(super) fn push(&mut self, value: Decimal) -> Option<()> {
        // A mantissa of 64 bits times at most 10^18 cannot overflow.
        if let Some(places @ ..=18) = self.scale.checked_sub(value.scale())
            && let Ok(mantissa) = i64::try_from(value.mantissa())
            && self.push_whole(i128::from(mantissa) * POWERS_OF_TEN[places as usize]).is_some()
        {
            return Some(());
        }
        self.push_unusual(value)
    }

    /// Adds a value that already has the column's scale.
    #[inline(always)]
    pub(super) fn push_whole(&mut self, mantissa: i128) -> Option<()> {
        if mantissa.saturating_abs() >= TOO_LARGE {
            return None;
        }
        self.largest = self.largest.max(mantissa.abs());
        self.mantissas.push(mantissa);
        self.validity.append_non_null();
        Some(())
    }

    /// Adds nulls until there are `rows`.
    #[inline]
    pub(super) fn pad_to(&mut self, rows: usize) {
        while self.mantissas.len() < rows {
            self.mantissas.push(0);
            self.validity.append_null();
        }
    }

    fn into_array(mut self) -> Decimal128Array {
        let needed = self.largest.checked_ilog10().map_or(1, |digits| digits + 1);
        let usual = match self.wanted {
            Scale::Whole => u32::from(PRECISION),
            Scale::Usually(scale) | Scale::Always(scale) => scale + WHOLE_DIGITS,
        };
        let precision = if needed > usual { u32::from(PRECISION) } else { usual };
        // A `Decimal`'s scale is at most 28.
        let data_type = DataType::Decimal128(precision as u8, self.scale as i8);
        Decimal128Array::new(self.mantissas.into(), self.validity.finish()).with_data_type(data_type)
    }

    /// Adds a value with more places than the column has, or with many digits.
    fn push_unusual(&mut self, value: Decimal) -> Option<()> {
        let value = match self.wanted {
            Scale::Always(scale) => value.round_dp(scale),
            _ => value.normalize(),
        };
        let digits = value.mantissa().unsigned_abs().checked_ilog10().map_or(0, |digits| digits + 1);
        let most_places = u32::from(PRECISION) - digits.saturating_sub(value.scale());
        let scale = self.scale.min(most_places).max(value.scale());
        if scale != self.scale {
            self.rescale(scale)?;
        }
        self.push_whole(value.mantissa().checked_mul(POWERS_OF_TEN[(scale - value.scale()) as usize])?)
    }

    /// `None` if that would change a value, or the scale is fixed.
    fn rescale(&mut self, scale: u32) -> Option<()> {
        let Scale::Usually(_) = self.wanted else { return None };
        let factor = POWERS_OF_TEN[scale.abs_diff(self.scale) as usize];
        for mantissa in self.mantissas.iter_mut().chain([&mut self.largest]) {
            if scale > self.scale {
                *mantissa = mantissa.checked_mul(factor).filter(|scaled| scaled.saturating_abs() < TOO_LARGE)?;
            } else if *mantissa % factor == 0 {
                *mantissa /= factor;
            } else {
                return None;
            }
        }
        self.scale = scale;
        Some(())
    }
}

const POWERS_OF_TEN: [i128; 29] = {
    let mut powers = [1; 29];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

pub(super) fn microseconds(time: Timestamp) -> i64 {
    let seconds = time.unix_seconds();
    let nanos = (time.unix_nanos() - i128::from(seconds) * 1_000_000_000) as i64;
    seconds * 1_000_000 + nanos / 1_000
}

#[cold]
pub(super) fn does_not_fit<T>(value: impl std::fmt::Display, column: &str, row: usize, cure: &str) -> Result<T> {
    let why = format!("row {}: with {value}, the column `{column}` needs over {PRECISION} digits; {cure}", row + 1);
    Err(Error::new(ErrorKind::LimitExceeded, why))
}

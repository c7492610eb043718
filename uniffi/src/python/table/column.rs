//! Columns that are built one value at a time, and then become Arrow arrays without being copied.
//!
//! Only decimals need more than Arrow's own builders: a column's scale is not known until its last value has come.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{ArrayRef, Decimal128Array, TimestampMicrosecondArray, UInt64Array};
use arrow_buffer::NullBufferBuilder;
use arrow_schema::DataType;
use sdk::{Decimal, Error, ErrorKind, Result};

/// The digits of Arrow's 128-bit decimals. Polars and DuckDB do not read the 256-bit kind.
const PRECISION: u8 = 38;
const TOO_LARGE: i128 = 10_i128.pow(PRECISION as u32);

pub(super) struct Column {
    pub(super) name: String,
    pub(super) values: Values,
}

pub(super) enum Values {
    Text(LargeStringBuilder),
    /// Microseconds since 1970.
    Time(Vec<i64>),
    Unsigned(Vec<u64>),
    Decimal(Decimals),
}

impl Values {
    pub(super) fn into_array(self) -> ArrayRef {
        match self {
            Self::Text(mut texts) => Arc::new(texts.finish()),
            Self::Time(times) => Arc::new(TimestampMicrosecondArray::from(times).with_timezone("UTC")),
            Self::Unsigned(numbers) => Arc::new(UInt64Array::from(numbers)),
            Self::Decimal(decimals) => Arc::new(decimals.into_array()),
        }
    }
}

/// Decimals that are not negative. They share one scale: the least that holds them all exactly.
pub(super) struct Decimals {
    mantissas: Vec<i128>,
    scale: u32,
    /// Which rows have a value.
    validity: NullBufferBuilder,
}

impl Default for Decimals {
    fn default() -> Self {
        Self { mantissas: Vec::new(), scale: 0, validity: NullBufferBuilder::new(0) }
    }
}

impl Decimals {
    pub(super) fn rows(&self) -> usize {
        self.mantissas.len()
    }

    /// Adds a value, or returns `None` if it and those before it do not fit one scale.
    #[inline]
    pub(super) fn push(&mut self, value: Decimal) -> Option<()> {
        let value = if value.scale() > self.scale { self.widen_for(value)? } else { value };
        match self.scale - value.scale() {
            0 => self.push_whole(value.mantissa()),
            places => self.push_whole(value.mantissa().checked_mul(10_i128.pow(places))?),
        }
    }

    /// Adds a value that already has the column's scale.
    #[inline]
    pub(super) fn push_whole(&mut self, mantissa: i128) -> Option<()> {
        if mantissa >= TOO_LARGE {
            return None;
        }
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
        // A `Decimal`'s scale is at most 28.
        let data_type = DataType::Decimal128(PRECISION, self.scale as i8);
        Decimal128Array::new(self.mantissas.into(), self.validity.finish()).with_data_type(data_type)
    }

    /// Raises the scale as far as `value` needs. Returns it without trailing zeros, which need none.
    #[cold]
    fn widen_for(&mut self, value: Decimal) -> Option<Decimal> {
        let value = value.normalize();
        if value.scale() > self.scale {
            let factor = 10_i128.pow(value.scale() - self.scale);
            for mantissa in &mut self.mantissas {
                *mantissa = mantissa.checked_mul(factor).filter(|&scaled| scaled < TOO_LARGE)?;
            }
            self.scale = value.scale();
        }
        Some(value)
    }
}

#[cold]
pub(super) fn does_not_fit<T>(value: impl std::fmt::Display, column: &str, row: usize, cure: &str) -> Result<T> {
    let why = format!("row {}: with {value}, the column `{column}` needs over {PRECISION} digits; {cure}", row + 1);
    Err(Error::new(ErrorKind::LimitExceeded, why))
}

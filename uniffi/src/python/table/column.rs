//! Columns that are built one value at a time, already in Arrow's layout.

use sdk::{Decimal, Error, ErrorKind, Result};

/// The digits of Arrow's 128-bit decimals. Polars and DuckDB do not read the 256-bit kind.
pub(super) const PRECISION: u32 = 38;
const TOO_LARGE: i128 = 10_i128.pow(PRECISION);

pub(super) struct Column {
    pub(super) name: String,
    pub(super) values: Values,
}

pub(super) enum Values {
    Text(Texts),
    /// Microseconds since 1970.
    Time(Vec<i64>),
    Unsigned(Vec<u64>),
    Decimal(Decimals),
}

impl Column {
    pub(super) fn len(&self) -> usize {
        match &self.values {
            Values::Text(texts) => texts.offsets.len() - 1,
            Values::Time(times) => times.len(),
            Values::Unsigned(numbers) => numbers.len(),
            Values::Decimal(decimals) => decimals.mantissas.len(),
        }
    }
}

pub(super) struct Texts {
    /// Where each value starts in `bytes`, and where the last one ends.
    pub(super) offsets: Vec<i64>,
    pub(super) bytes: Vec<u8>,
}

impl Default for Texts {
    fn default() -> Self {
        Self { offsets: vec![0], bytes: Vec::new() }
    }
}

impl Texts {
    pub(super) fn push(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
        self.offsets.push(self.bytes.len() as i64);
    }
}

/// Decimals that are not negative. They share one scale: the least that holds them all exactly.
#[derive(Default)]
pub(super) struct Decimals {
    pub(super) mantissas: Vec<i128>,
    pub(super) scale: u32,
    /// One bit for each row, set if it has a value.
    pub(super) validity: Vec<u8>,
    pub(super) nulls: usize,
}

impl Decimals {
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
        (mantissa < TOO_LARGE).then(|| self.push_row(mantissa, true))
    }

    /// Adds nulls until there are `rows`.
    #[inline]
    pub(super) fn pad_to(&mut self, rows: usize) {
        while self.mantissas.len() < rows {
            self.push_row(0, false);
            self.nulls += 1;
        }
    }

    #[inline]
    fn push_row(&mut self, mantissa: i128, is_valid: bool) {
        let row = self.mantissas.len();
        if row.is_multiple_of(8) {
            self.validity.push(0);
        }
        self.validity[row / 8] |= u8::from(is_valid) << (row % 8);
        self.mantissas.push(mantissa);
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

//! A batch of rate records, column by column.

use std::fmt::Write;
use std::sync::Arc;

use sdk::Decimal;
use sdk::ffi::Fallible;
use sdk::rates::RateRecord;

use crate::stream::StreamHandle;

/// More types than this would make the columns mostly empty.
const MAX_COLUMNS: usize = 16;

/// Each string has one line per record. A batch that does not fit that form comes as `records` instead.
///
/// @internal
#[derive(Default, uniffi::Record)]
pub(crate) struct PackedRates {
    pairs: String,
    /// As Python 3.10's `fromisoformat` reads them.
    times: String,
    types: Vec<String>,
    /// One string for each type, with an empty line where a record lacks it.
    rates: Vec<String>,
    /// Whether any record lacks any of the types.
    has_gaps: bool,
    records: Vec<RateRecord>,
}

impl PackedRates {
    fn of(records: Vec<RateRecord>) -> Self {
        Self::pack(&records).unwrap_or(Self { records, ..Self::default() })
    }

    fn pack(records: &[RateRecord]) -> Option<Self> {
        let mut packed = Self::default();
        // Neighbours share their date, and formatting one is slow.
        let (mut day, mut date) = (None, String::new());
        for (row, record) in records.iter().enumerate() {
            if record.nonce.is_some()
                || record.signature.is_some()
                || !record.extra.is_empty()
                || record.pair.contains('\n')
            {
                return None;
            }
            packed.pairs.extend([&record.pair, "\n"]);

            let seconds = record.time.unix_seconds();
            if day.replace(seconds.div_euclid(86_400)) != day {
                date = format!("{:.11}", record.time);
            }
            let micros = ((record.time.unix_nanos() - i128::from(seconds) * 1_000_000_000) as u32) / 1_000;
            let clock = seconds.rem_euclid(86_400) as u32;
            packed.times.push_str(&date);
            for (value, digits, after) in
                [(clock / 3_600, 2, ":"), (clock / 60 % 60, 2, ":"), (clock % 60, 2, "."), (micros, 6, "+00:00\n")]
            {
                push_digits(value.into(), digits, &mut packed.times);
                packed.times.push_str(after);
            }

            let mut previous = None;
            for (name, rate) in record.rates.iter() {
                let column = packed.types.iter().position(|known| known == name).unwrap_or_else(|| {
                    packed.types.push(name.to_owned());
                    packed.rates.push("\n".repeat(row));
                    packed.types.len() - 1
                });
                // A record's rates must keep their order, since the first may be the preferred one.
                let is_in_order = previous.replace(column) < Some(column);
                (is_in_order && column < MAX_COLUMNS).then(|| push_rate(rate, &mut packed.rates[column]))?;
            }
            packed.rates.iter_mut().for_each(|column| column.push('\n'));
        }
        packed.has_gaps = records.iter().any(|record| record.rates.len() < packed.types.len());
        Some(packed)
    }
}

/// Writes `value` with at least that many digits, several times faster than `write!`.
fn push_digits(mut value: u64, at_least: usize, text: &mut String) {
    let (mut digits, mut start) = ([b'0'; 20], 20);
    while value > 0 {
        start -= 1;
        (digits[start], value) = (b'0' + (value % 10) as u8, value / 10);
    }
    text.extend(digits[start.min(20 - at_least)..].iter().map(|&digit| char::from(digit)));
}

fn push_rate(rate: Decimal, text: &mut String) {
    match (u64::try_from(rate.mantissa()), 10_u64.checked_pow(rate.scale())) {
        (Ok(mantissa), Some(one @ 10..)) => {
            push_digits(mantissa / one, 1, text);
            text.push('.');
            push_digits(mantissa % one, rate.scale() as usize, text);
        }
        _ => _ = write!(text, "{rate}"),
    }
}

/// A new pass over rate records, for `take_packed_rates`.
///
/// @internal
#[uniffi::export]
fn packing_rates(stream: Arc<StreamHandle>) -> StreamHandle {
    stream.preparing(|items| match items.downcast() {
        Ok(records) => Box::new(vec![PackedRates::of(*records)]),
        Err(others) => others,
    })
}

/// Rate records as a few long strings, which Python unpacks far faster than it reads records.
///
/// @internal
#[uniffi::export]
fn take_packed_rates(stream: Arc<StreamHandle>) -> Fallible<PackedRates> {
    Ok(stream.take()?.pop().unwrap_or_default())
}

/// The rate types that a history was asked for.
///
/// @internal
#[uniffi::export]
fn asked_rate_types(stream: Arc<StreamHandle>) -> Vec<String> {
    stream.rate_types.clone()
}

//! A batch of rate records, column by column. `_rate_batches.py` unpacks it.

use std::sync::Arc;

use chrono::{DateTime, Datelike, Timelike, Utc};
use sdk::ffi::Fallible;
use sdk::rates::RateRecord;
use sdk::{Decimal, Timestamp};

use super::buffers::Blob;
use crate::stream::StreamHandle;

/// More types than this would make the columns mostly empty.
const MAX_COLUMNS: usize = 16;

/// Each column has one entry for each record. A batch that does not fit that form comes as `records` instead.
///
/// @internal
#[derive(Default, uniffi::Record)]
pub(crate) struct PackedRates {
    /// One on each line.
    pairs: String,
    /// Ten bytes each, as Python pickles a `datetime`.
    times: Blob,
    rates: Vec<PackedColumn>,
    /// Whether any record lacks any of the types.
    has_gaps: bool,
    records: Vec<RateRecord>,
}

/// The rates of one type. Each is a whole number over a power of ten, and is 0 where a record lacks the type.
///
/// @internal
#[derive(Default, uniffi::Record)]
pub(crate) struct PackedColumn {
    rate_type: String,
    /// The low 64 bits of each number, in this machine's byte order.
    low_bits: Blob,
    /// The 32 bits above those. It ends at the last number that needs any, and so is nearly always empty.
    high_bits: Blob,
    /// The power of ten, in one byte each.
    scales: Blob,
}

impl PackedRates {
    fn of(records: Vec<RateRecord>) -> Self {
        Self::pack(&records).unwrap_or(Self { records, ..Self::default() })
    }

    fn pack(records: &[RateRecord]) -> Option<Self> {
        let mut packed = Self::default();
        for (row, record) in records.iter().enumerate() {
            if record.nonce.is_some()
                || record.signature.is_some()
                || !record.extra.is_empty()
                || record.pair.contains('\n')
            {
                return None;
            }
            packed.pairs.push_str(&record.pair);
            packed.pairs.push('\n');
            packed.times.0.extend_from_slice(&pickled(record.time));

            let mut previous = None;
            for (name, rate) in record.rates.iter() {
                let column = packed.column_for(name, records.len());
                // A record's rates must keep their order, since the first may be the preferred one.
                let is_in_order = previous.is_none_or(|previous| previous < column);
                if !is_in_order || column >= MAX_COLUMNS {
                    return None;
                }
                packed.rates[column].set(row, rate);
                previous = Some(column);
            }
        }
        packed.has_gaps = records.iter().any(|record| record.rates.len() < packed.rates.len());
        Some(packed)
    }

    /// The index of that type's column, which is added if the type is new.
    fn column_for(&mut self, rate_type: &str, rows: usize) -> usize {
        if let Some(index) = self.rates.iter().position(|known| known.rate_type == rate_type) {
            return index;
        }
        self.rates.push(PackedColumn::of_gaps(rate_type, rows));
        self.rates.len() - 1
    }
}

impl PackedColumn {
    fn of_gaps(rate_type: &str, rows: usize) -> Self {
        let low_bits = Blob(vec![0; rows * 8]);
        let scales = Blob(vec![0; rows]);
        Self { rate_type: rate_type.to_owned(), low_bits, high_bits: Blob::default(), scales }
    }

    /// Rows must be set in order.
    fn set(&mut self, row: usize, rate: Decimal) {
        let number = rate.mantissa();
        self.low_bits.0[row * 8..][..8].copy_from_slice(&(number as u64).to_ne_bytes());
        if let high @ 1.. = (number >> 64) as u32 {
            self.high_bits.0.resize(row * 4, 0);
            self.high_bits.0.extend_from_slice(&high.to_ne_bytes());
        }
        self.scales.0[row] = rate.scale() as u8;
    }
}

/// The quickest form for Python to read. It cannot change, since stored pickles hold it.
fn pickled(time: Timestamp) -> [u8; 10] {
    let time = DateTime::<Utc>::from(time).naive_utc();
    let [year_high, year_low] = (time.year() as u16).to_be_bytes();
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(|part| part as u8);
    let [_, micros_high, micros_middle, micros_low] = (time.nanosecond() / 1_000).to_be_bytes();
    [year_high, year_low, month, day, hour, minute, second, micros_high, micros_middle, micros_low]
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

/// Rate records as a few long runs of bytes, which Python unpacks far faster than it reads records.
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

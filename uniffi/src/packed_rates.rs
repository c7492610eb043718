//! A batch of rate records, column by column.

use std::fmt::Write;

use sdk::rates::RateRecord;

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
    records: Vec<RateRecord>,
}

impl PackedRates {
    pub(crate) fn of(records: Vec<RateRecord>) -> Self {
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
                packed
                    .times
                    .extend((0..digits).rev().filter_map(|place| char::from_digit(value / 10_u32.pow(place) % 10, 10)));
                packed.times.push_str(after);
            }

            for (name, rate) in record.rates.iter() {
                let column = packed.types.iter().position(|known| known == name).unwrap_or_else(|| {
                    packed.types.push(name.to_owned());
                    packed.rates.push("\n".repeat(row));
                    packed.types.len() - 1
                });
                (column < MAX_COLUMNS).then(|| write!(packed.rates[column], "{rate}"))?.ok()?;
            }
            packed.rates.iter_mut().for_each(|column| column.push('\n'));
        }
        Some(packed)
    }
}

//! How the rates API's values cross.

use std::fs::File;
use std::path::PathBuf;

use crate::error::io_error;
use crate::rates::{RateRecord, Rates, read_records};
use crate::runtime::task::blocking;
use crate::{Decimal, Error, ItemStream, Limit, Result};

/// A list of these crosses just as a map does, and keeps the server's order, which a `HashMap` would not.
///
/// @internal
#[derive(uniffi::Record)]
pub struct RateEntry {
    rate_type: String,
    rate: Decimal,
}

uniffi::custom_type!(Rates, Vec<RateEntry>, {
    lower: |rates| rates.iter().map(|(name, rate)| RateEntry { rate_type: name.to_owned(), rate }).collect(),
    try_lift: |entries| Ok(entries.into_iter().map(|entry| (entry.rate_type, entry.rate)).collect()),
});

/// Reads a file in BIP 171's line format, which the hosts name by path where Rust passes a reader. An error names the file.
pub async fn read_rate_records(path: PathBuf) -> Result<Vec<RateRecord>> {
    blocking(move || {
        let file = File::open(&path).map_err(io_error);
        file.and_then(|file| read_records(file).collect()).map_err(|error| error.prefixed(path.display()))
    })
    .await
}

/// A whole history, which the hosts get as a list where Rust has a stream.
pub async fn collect_history(mut history: ItemStream<RateRecord>) -> Result<Vec<RateRecord>> {
    const MAX_BYTES: usize = 512 << 20;
    let mut records = Vec::new();
    let mut bytes = 0;
    while let Some(record) = history.try_next().await? {
        bytes += record.weight();
        if bytes > MAX_BYTES {
            return Err(Error::exceeded(Limit::HistoryBytes, MAX_BYTES, "the history"));
        }
        records.push(record);
    }
    Ok(records)
}

/// With the relayer APIs, it is read like their other values.
#[cfg(not(feature = "relayer"))]
impl super::FromText for crate::rates::U256 {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        crate::values::decimal::parse_u256(text).map_err(|why| crate::Error::invalid_argument(argument, why))
    }
}

//! Files, which the hosts name by path where Rust passes a reader.

use std::fs::File;
use std::path::PathBuf;

use crate::Result;
use crate::error::io_error;
use crate::rates::{RateRecord, read_records};
use crate::task::blocking;

/// Reads a file in BIP 171's line format. An error names the file.
pub async fn read_rate_records(path: PathBuf) -> Result<Vec<RateRecord>> {
    blocking(move || {
        let file = File::open(&path).map_err(io_error);
        file.and_then(|file| read_records(file).collect()).map_err(|error| error.prefixed(path.display()))
    })
    .await
}

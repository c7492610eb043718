//! Reads rate records from bytes.
//!
//! The client, the history cache and the two public readers here all decode a line with [`decode_record`]. It tries a
//! byte scanner for the layout that servers usually send, and leaves anything else, errors included, to serde.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::{RateRecord, Rates};
use crate::http::{Framer, Settings};
use crate::json::{self, Scanner};
use crate::{Error, ErrorKind, Result, Timestamp};

/// Parses BIP 171's line format from pieces of any size.
///
/// It tolerates CRLF, blank lines, a byte-order mark, a missing last line feed, and one JSON list in place of lines.
///
/// ```
/// use walletwire::rates::RecordParser;
///
/// let mut parser = RecordParser::new();
/// let mut records = Vec::new();
/// parser.push(br#"{"cp":"XBTUSD","time":1488767410,"#, &mut records)?;
/// parser.push(br#""rates":{"typical":1349.33}}"#, &mut records)?;
/// parser.finish(&mut records)?;
/// assert_eq!(records[0].rates.preferred(), Some("1349.33".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct RecordParser(Framer);

impl RecordParser {
    /// A parser that refuses lines over 1 MiB.
    pub fn new() -> Self {
        Self::with_max_line_bytes(Settings::DEFAULT.max_line_bytes)
    }

    /// A parser with another limit on line length.
    pub fn with_max_line_bytes(max_line_bytes: usize) -> Self {
        Self(Framer::new(max_line_bytes))
    }

    /// Adds the records that `bytes` complete to `records`. After an error, which names the line, stop feeding it.
    pub fn push(&mut self, bytes: &[u8], records: &mut impl Extend<RateRecord>) -> Result<()> {
        self.0.push(bytes, |line| decode_record(line).map(|record| records.extend([record])))
    }

    /// Ends the input, adding the last record if it had no line feed.
    pub fn finish(mut self, records: &mut impl Extend<RateRecord>) -> Result<()> {
        self.0.finish(|line| decode_record(line).map(|record| records.extend([record])))
    }
}

impl Default for RecordParser {
    fn default() -> Self {
        Self::new()
    }
}

/// Reads records from a file or any other reader, in constant memory. An error is the last item.
pub fn read_records(mut reader: impl Read) -> impl Iterator<Item = Result<RateRecord>> {
    let span = tracing::info_span!("rates.read_records");
    // `None` once the input has ended or failed.
    let mut parser = Some(RecordParser::new());
    let mut ready = VecDeque::new();
    let mut failure = None;
    let mut buffer = vec![0; 64 << 10];
    std::iter::from_fn(move || {
        while ready.is_empty()
            && let Some(active) = parser.take()
        {
            match span.in_scope(|| read_once(&mut reader, &mut buffer, active, &mut ready)) {
                Ok(still_active) => parser = still_active,
                Err(error) => failure = Some(error),
            }
        }
        match ready.pop_front() {
            Some(record) => Some(Ok(record)),
            None => failure.take().map(Err),
        }
    })
}

/// Feeds `parser` one read, and hands it back unless the input has ended.
fn read_once(
    reader: &mut impl Read,
    buffer: &mut [u8],
    mut parser: RecordParser,
    records: &mut VecDeque<RateRecord>,
) -> Result<Option<RecordParser>> {
    match reader.read(buffer) {
        Ok(0) => {
            parser.finish(records)?;
            Ok(None)
        }
        Ok(length) => {
            parser.push(&buffer[..length], records)?;
            Ok(Some(parser))
        }
        Err(cause) if cause.kind() == io::ErrorKind::Interrupted => Ok(Some(parser)),
        Err(cause) => {
            let why = format!("could not read the records: {cause}");
            Err(Error::new(ErrorKind::Storage, why).caused_by(cause))
        }
    }
}

#[inline(always)]
pub(super) fn decode_record(line: &[u8]) -> Result<RateRecord> {
    match decode_usual(line) {
        Some(record) => Ok(record),
        None => decode_any(line),
    }
}

/// The general parser, for lines that `decode_usual` cannot read.
///
/// `cold` tells the compiler that this is rare. Otherwise it assumes that each `?` in `decode_usual` fails half the
/// time, and does not optimise the end of that function.
#[cold]
#[inline(never)]
fn decode_any(line: &[u8]) -> Result<RateRecord> {
    json::decode(line)
}

#[inline(always)]
fn decode_usual(line: &[u8]) -> Option<RateRecord> {
    let mut input = Scanner::new(line);
    input.skip("{")?;
    input.key("cp")?;
    let pair = input.string()?;
    input.skip(",")?;
    input.key("time")?;
    let time = Timestamp::from_short_posix(input.number()?)?;
    input.skip(",")?;
    input.key("rates")?;
    Rates::scan(
        &mut input,
        #[inline(always)]
        |rates| RateRecord::new(pair, time, rates),
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(171), cases: 2_000, ..Config::default() })]

        #[test]
        fn the_shortcut_agrees_with_the_general_parser(
            line in r#"\{"cp": ?"[a-zé\\]{0,3}", ?"time": ?[0-9]{1,13}(\.[0-9]{0,11})?, ?"rates": ?\{("(a|b|high|low|higher)": ?-?[0-9]{1,12}(\.[0-9]{0,12})?(e1)?,? ?){1,3}\}\}"#
        ) {
            if let Some(quick) = decode_usual(line.as_bytes()) {
                let general = json::decode::<RateRecord>(line.as_bytes()).unwrap();
                prop_assert_eq!(json::encode(&quick), json::encode(&general));
            }
        }
    }

    #[test]
    fn the_shortcut_takes_the_layout_of_the_specification() {
        let line = br#"{"cp":"2", "time": 1488767410.5463133, "rates": {"typical": 1349.332215, "high": 1351.2}}"#;
        assert_eq!(decode_usual(line), Some(json::decode(line).unwrap()));
    }
}

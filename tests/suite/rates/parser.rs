use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use walletwire::rates::{RateRecord, RecordParser, read_records};
use walletwire::{Limit, Result};

use super::record;

const ONE: &str = r#"{"cp":"a","time":1,"rates":{"typical":1300.5}}"#;
const TWO: &str = r#"{"rates":{"typical":1.3e3},"x":"]\",é","time":2E0,"cp":"a"}"#;

fn read(text: impl AsRef<[u8]>) -> Result<Vec<RateRecord>> {
    read_records(text.as_ref()).collect()
}

#[test]
fn every_tolerated_layout_reads_the_same() {
    let mut second = record("a", 2, "1300");
    second.extra.insert("x", r#""]\",é""#.parse().unwrap());
    for text in [
        format!("{ONE}\n{TWO}\n"),
        format!("{ONE}\n{TWO}"),
        format!("\u{feff}{ONE}\r\n\r\n  \r\n{TWO}\r\n"),
        format!("{ONE}\n\u{feff}{TWO}\n"),
        format!("\n[\n  {ONE},\n  {TWO}\n]\n"),
    ] {
        assert_eq!(read(&text), Ok(vec![record("a", 1, "1300.5"), second.clone()]), "{text}");
    }
    assert_eq!((read(""), read("[]")), (Ok(vec![]), Ok(vec![])));
}

#[test]
fn what_cannot_be_read_names_the_place_and_the_cause() {
    let utf16: Vec<u8> = format!("\u{feff}{ONE}\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (text, expected) in [
        (utf16, "line 1: the text is UTF-16"),
        (format!("{ONE}\r{ONE}\r").into(), "line 1: lines end in a bare carriage return"),
        (format!("{ONE}\n{}", &ONE[..20]).into(), "line 2: the JSON is cut short"),
        (format!("[{ONE},{ONE}").into(), "record 2: the JSON list is cut short"),
        (format!("{ONE}\n{{\"cp\":\"a\",\"time\":1}}").into(), "line 2: field `rates`: it is missing"),
        (b"{\"cp\":\"\xe9\"}".to_vec(), "line 1: the text is not valid UTF-8"),
        (ONE.replace(":1,", ":1e15,").into(), "line 1: field `time`: 1000000000000000 is out of range"),
    ] {
        let message = read(text).unwrap_err().to_string();
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn a_file_is_read_without_holding_it() {
    let endless = std::io::Read::chain(ONE.as_bytes(), std::io::Read::chain(&b"\n"[..], std::io::repeat(b'x')));
    let results: Vec<_> = read_records(endless).collect();
    assert_eq!(results[0], Ok(record("a", 1, "1300.5")));
    assert_eq!((results.len(), results[1].as_ref().unwrap_err().limit()), (2, Some(Limit::LineBytes)));
}

#[test]
fn long_rates_are_rounded_and_unusable_ones_are_no_rate() {
    let line =
        r#"{"cp":"a","time":1,"rates":{"a":0,"b":-1,"c":null,"d":5.06E-6,"e":0.123456789012345678901234567891}}"#;
    let rates: Vec<_> = read(line).unwrap()[0].rates.iter().map(|(name, rate)| format!("{name}={rate}")).collect();
    assert_eq!(rates, ["d=0.00000506", "e=0.1234567890123456789012345679"]);
}

fn parse_in_pieces(bytes: &[u8], sizes: &[usize]) -> (Vec<RateRecord>, Result<()>) {
    let mut parser = RecordParser::with_max_line_bytes(100);
    let mut records = Vec::new();
    let mut rest = bytes;
    for &size in sizes.iter().cycle() {
        let Some(piece) = rest.split_off(..size.min(rest.len())).filter(|piece| !piece.is_empty()) else { break };
        if let Err(error) = parser.push(piece, &mut records) {
            return (records, Err(error));
        }
    }
    let outcome = parser.finish(&mut records);
    (records, outcome)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(171), cases: 1_000, failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_split_of_the_bytes_changes_nothing(
        lines in prop::collection::vec(prop::sample::select(vec![ONE, TWO, ONE, TWO, "", " ", "\u{feff}", "{", "]"]), 0..8),
        (start, separator, end) in prop::sample::select(vec![("", "\n", ""), ("\u{feff}", "\r\n", "\r\n"), ("[", ",\n", "]"), ("", "", "")]),
        sizes in prop::collection::vec(1..40_usize, 1..8),
    ) {
        let text = format!("{start}{}{end}", lines.join(separator));
        prop_assert_eq!(parse_in_pieces(text.as_bytes(), &sizes), parse_in_pieces(text.as_bytes(), &[usize::MAX]));
    }
}

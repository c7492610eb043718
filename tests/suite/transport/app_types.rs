//! Our types inside an app's own serde types, clock and fakes.

use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use walletwire::payments::{InvoiceStatus, Payment, Receiver, Setup};
use walletwire::rates::RateRecord;
use walletwire::relayer::{v0, v3};
use walletwire::routing::PeerRecord;
use walletwire::{Error, ErrorKind, RawJson, Refusal, Timestamp};

use crate::payments::examples::{executed, invoice, setup};
use crate::relayer::{v0_order, v3_order};
use crate::support::*;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event")]
enum Tagged<T> {
    Whole(T),
    Field {
        value: T,
    },
    Exact {
        #[serde(serialize_with = "walletwire::serialize_exactly", bound(serialize = "T: Serialize"))]
        value: Vec<T>,
    },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged<T> {
    Count(u8),
    Value(T),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Flattened<T> {
    row: u32,
    #[serde(flatten)]
    value: T,
}

trait Storable: Clone + Debug + PartialEq + Serialize + DeserializeOwned {}
impl<T: Clone + Debug + PartialEq + Serialize + DeserializeOwned> Storable for T {}

fn round_trip<T: Serialize + DeserializeOwned>(value: &T) -> serde_json::Result<T> {
    serde_json::from_str(&serde_json::to_string_pretty(value).unwrap())
}

fn assert_survives<T: Debug + PartialEq + Serialize + DeserializeOwned>(value: T) {
    assert_eq!(round_trip(&value).unwrap(), value);
}

fn assert_survives_every_container<T: Storable>(json: impl ToString) {
    let value: T = serde_json::from_str(&json.to_string()).unwrap();
    assert_survives(Tagged::Whole(value.clone()));
    assert_survives(Tagged::Field { value: value.clone() });
    assert_survives(Untagged::Value(value.clone()));
    assert_survives(Flattened { row: 7, value });
}

fn order_record(metadata: &str) -> String {
    format!(r#"{{"order":{},"metaData":{metadata}}}"#, v3_order(0))
}

const LONG_RATE: &str = r#"{"cp":"a","time":1700000000.123456789,"rates":{"typical":0.1000000000000000000000000001}}"#;
const LONG_NUMBERS: &str = r#"{"left":1000000000000000000000001,"fees":[0.30000000000000004,1.10,1e3]}"#;

#[test]
fn wire_types_survive_tagged_untagged_and_flattened_containers() {
    assert_survives_every_container::<Payment>(executed());
    assert_survives_every_container::<Setup>(setup());
    assert_survives_every_container::<Receiver>(invoice());
    assert_survives_every_container::<v0::Order>(v0_order(0));
    assert_survives_every_container::<v3::Order>(v3_order(0));
    assert_survives_every_container::<v3::OrderRecord>(order_record(r#"{"z": [0.5, -3, null], "a": "\u00e9\/ b"}"#));
    assert_survives_every_container::<RateRecord>(r#"{"cp":"a","time":1700000000.25,"rates":{"typical":0.00000506}}"#);
    assert_survives_every_container::<PeerRecord>(r#"{"Schema":"new","Hops":{"max":18446744073709551615}}"#);
}

#[test]
fn a_number_too_long_for_a_float_is_exact_or_an_error() {
    fn check<T: Storable>(json: &str) {
        let value: T = serde_json::from_str(json).unwrap();
        assert_survives(Tagged::Whole(value.clone()));
        assert_survives(Flattened { row: 7, value: value.clone() });
        assert_survives(Tagged::Exact { value: vec![value.clone()] });
        let written = serde_json::to_string(&Flattened { row: 7, value: value.clone() }).unwrap();
        assert_eq!(serde_json::from_str::<T>(&written.replace(r#""row":7,"#, "")).unwrap(), value);
        // With serde_json's `arbitrary_precision`, the number is never a float.
        match round_trip(&Tagged::Field { value: value.clone() }) {
            Ok(read) => assert_eq!(read, Tagged::Field { value }),
            Err(error) => assert!(error.to_string().contains("serialize_exactly"), "{error}"),
        }
    }
    check::<RateRecord>(LONG_RATE);
    check::<v3::OrderRecord>(&order_record(LONG_NUMBERS));
    assert_eq!(serde_json::to_string(&serde_json::from_str::<RateRecord>(LONG_RATE).unwrap()).unwrap(), LONG_RATE);
}

#[test]
fn a_bare_amount_is_never_read_through_a_float() {
    let mut tagged = setup();
    (tagged["event"], tagged["source_amount"]) = ("Whole".into(), "@".into());
    let amount = "10.400000000000000001";
    match serde_json::from_str::<Tagged<Setup>>(&tagged.to_string().replace("\"@\"", amount)) {
        Ok(read) => assert!(matches!(read, Tagged::Whole(setup) if setup.source_amount == dec(amount))),
        Err(error) => assert!(error.to_string().contains("`source_amount`: serde has read"), "{error}"),
    }
}

#[test]
fn raw_json_is_equal_across_spacing_escapes_and_exponent_marks_only() {
    let distinct = |texts: &[&str]| {
        texts.iter().map(|text| text.parse::<RawJson>().unwrap()).collect::<std::collections::HashSet<_>>().len()
    };
    assert_eq!(distinct(&[r#"{"a\\":["é/\" b",1]}"#, "{ \"a\\\\\" :\t[ \"\\u00e9\\/\\\" b\", 1 ] }"]), 1);
    assert_eq!(distinct(&[r#"["a b"]"#, r#"["ab"]"#, r#"["\" b"]"#, r#"["\"b"]"#, "[1.0]", "[1]", r#""\ud800""#]), 7);
    assert_eq!(distinct(&["[true,1e30]", "[true, 1E30]", "[true,1e+30]"]), 1);
    assert_eq!(distinct(&["1e3", "1e-3", "1000", r#""1e3""#, r#""1E3""#, r#""1e+3""#]), 6);
}

#[test]
fn times_and_states_are_stored_as_their_text() {
    let value =
        ("2024-01-01T00:00:00.123456789Z".parse::<Timestamp>().unwrap(), ErrorKind::NoRate, InvoiceStatus::Paid);
    assert_eq!(serde_json::to_string(&value).unwrap(), r#"["2024-01-01T00:00:00.123456789Z","no_rate","paid"]"#);
    assert_survives(Tagged::Field { value });
    assert_survives(InvoiceStatus::from("disputed"));
    assert!(serde_json::from_str::<ErrorKind>("\"odd\"").unwrap_err().to_string().contains("not one of"));
}

#[test]
fn times_convert_to_and_from_chrono() {
    use chrono::{DateTime, Utc};
    let zoned = DateTime::parse_from_rfc3339("1969-12-31T23:30:00.5+02:00").unwrap();
    let time = Timestamp::from(zoned);
    assert_eq!((time.unix_nanos(), DateTime::<Utc>::from(time)), (-8_999_500_000_000, zoned.to_utc()));
    for (beyond, end) in [(DateTime::<Utc>::MIN_UTC, at(i64::MIN)), (DateTime::<Utc>::MAX_UTC, at(i64::MAX))] {
        assert_eq!(Timestamp::from(beyond), end);
        assert_eq!(DateTime::<Utc>::from(end).timestamp(), end.unix_seconds());
    }
}

#[test]
fn a_made_up_refusal_behaves_like_a_real_one() {
    let refusal = Refusal::new(429).with_code("103").with_reason("Throttled").with_field_error("salt", Some(1), "used");
    let error = Error::from(refusal);
    assert_eq!((error.kind(), error.status(), error.is_retryable()), (ErrorKind::RateLimited, Some(429), true));
    assert_eq!(error.to_string(), "the server answered 429 with code 103: Throttled; `salt`: used");
}

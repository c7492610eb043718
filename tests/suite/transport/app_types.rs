//! Our types inside an app's own serde types, clock and fakes.

use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use walletwire::payments::{InvoiceStatus, Payment, Receiver, Setup};
use walletwire::rates::RateRecord;
use walletwire::relayer::{v0, v3};
use walletwire::routing::PeerRecord;
use walletwire::{Decimal, Error, ErrorKind, Extra, RawJson, Refusal, Timestamp};

use crate::payments::examples::{executed, invoice, setup};
use crate::relayer::{v0_order, v3_order};
use crate::support::*;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event")]
enum Tagged<T> {
    Whole(T),
    Field { value: T },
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
fn numbers_that_a_float_would_change_survive_every_container() {
    assert_survives_every_container::<RateRecord>(LONG_RATE);
    assert_survives_every_container::<RateRecord>(
        r#"{"cp":"a","time":1488767410.5463133,"rates":{"a":0.1,"b":0.10000000000000000001,"c":0.1},"x":[-0,1e30]}"#,
    );
    assert_survives_every_container::<v3::OrderRecord>(order_record(LONG_NUMBERS));
    assert_survives_every_container::<PeerRecord>(format!(r#"{{"Schema":"new","Load":{LONG_NUMBERS}}}"#));
    assert_survives_every_container::<Payment>(format!(r#"{{"status":"rejected","why":{LONG_NUMBERS}}}"#));
    assert_survives_every_container::<Extra>(LONG_NUMBERS);
}

#[test]
fn numbers_stay_bare_and_only_long_ones_get_copies() {
    let rewritten = |json| serde_json::to_string(&serde_json::from_str::<RateRecord>(json).unwrap()).unwrap();
    let ordinary = r#"{"cp":"a","time":1700000000.25,"rates":{"typical":67000.10000}}"#;
    assert_eq!(rewritten(ordinary), ordinary);
    let long = rewritten(LONG_RATE);
    assert!(long.ends_with(&LONG_RATE[1..]), "{long}");
    let read: Vec<_> = walletwire::rates::read_records(long.as_bytes()).map(Result::unwrap).collect();
    assert_eq!(read, [serde_json::from_str::<RateRecord>(LONG_RATE).unwrap()]);
}

#[test]
fn a_copy_never_overrides_a_number_that_was_edited_or_came_before_it() {
    let written =
        serde_json::to_string(&Tagged::Whole(serde_json::from_str::<RateRecord>(LONG_RATE).unwrap())).unwrap();
    let edited = written.replace(":0.1000000000000000000000000001", ":0.25");
    let Tagged::Whole(read) = serde_json::from_str::<Tagged<RateRecord>>(&edited).unwrap() else { panic!() };
    assert_eq!(read.rates.preferred(), Some(dec("0.25")));

    let rate = "0.10000000000000000001";
    let reordered =
        format!(r#"{{"event":"Whole","cp":"a","time":1,"rates":{{"a":{rate}}},"$walletwire::numbers":["{rate}"]}}"#);
    // With serde_json's `arbitrary_precision`, the number is never a float.
    match serde_json::from_str::<Tagged<RateRecord>>(&reordered) {
        Ok(read) => assert!(matches!(read, Tagged::Whole(record) if record.rates.preferred() == Some(dec(rate)))),
        Err(error) => assert!(error.to_string().contains("must come first"), "{error}"),
    }
}

#[test]
fn a_bare_amount_is_never_read_through_a_float() {
    const AMOUNT: &str = "10.400000000000000001";
    fn check<T: Storable>(mut json: serde_json::Value, field: &str, amount_of: fn(T) -> Decimal) {
        json["event"] = "Whole".into();
        json[field] = "@".into();
        match serde_json::from_str::<Tagged<T>>(&json.to_string().replace("\"@\"", AMOUNT)) {
            Ok(Tagged::Whole(read) | Tagged::Field { value: read }) => assert_eq!(amount_of(read), dec(AMOUNT)),
            Err(error) => assert!(error.to_string().contains(&format!("`{field}`: serde has read")), "{error}"),
        }
    }
    check(setup(), "source_amount", |setup: Setup| setup.source_amount);
    check(executed(), "source_amount", |payment: Payment| payment.setup.unwrap().source_amount);
    check(invoice(), "amount", |receiver: Receiver| receiver.invoice.unwrap().amount);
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

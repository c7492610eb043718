//! Formatting and conversion.

use serde_json::{Value, json};
use walletwire::rates::{PairInfo, Price, Rounding, satoshis_to_xbt, xbt_to_satoshis};
use walletwire::{Decimal, ErrorKind};

use crate::support::*;

fn try_info(mut fields: Value) -> serde_json::Result<PairInfo> {
    fields["cp"] = json!("a");
    fields["quote"] = json!(" ABC");
    fields["base"] = json!("XBT");
    serde_json::from_str(&fields.to_string())
}

fn format(fields: Value, amount: &str) -> String {
    try_info(fields).unwrap().format(dec(amount)).unwrap()
}

#[test]
fn the_formatting_vectors_pass_and_their_info_survives_a_round_trip() {
    for record in list(&vectors("formatting")["records"]) {
        let info: PairInfo = from_value(&record["info"]);
        assert_eq!(from_value::<PairInfo>(&json!(info)), info);
        for case in list(&record["cases"]) {
            assert_eq!(info.format(dec(text(&case[0]))).unwrap(), text(&case[1]), "{}", info.pair);
        }
    }
}

#[test]
fn what_the_vectors_leave_out() {
    assert_eq!(format(json!({}), "-1234.500"), "-1234.5 ABC");
    assert_eq!(format(json!({"grouping": [3, ","]}), "1234567"), "1234,567 ABC");
    assert_eq!(format(json!({"grouping": [3, ",", 2]}), "1234567"), "1234,567 ABC");
    assert_eq!(format(json!({"grouping": [0], "digits": "Arabic"}), "1234567"), "1234567 ABC");
    assert_eq!(format(json!({"fraction_digits": [3, 1, 0]}), "1.23456"), "1.235 ABC");
    assert_eq!(format(json!({"fraction_digits": [4000000000_u32, 0, 0]}), "1").len(), 34);
    assert_eq!(format(json!({"symbol": [["(", null], [")", ""]]}), "-5"), "(5)");

    let dollars = try_info(json!({"symbol": ["$", null], "fraction_digits": [0, 2, 2]})).unwrap();
    assert_eq!(dollars.format_exact(dec("0.00000001")).unwrap(), "$0.00000001");
    assert_eq!(dollars.format(dec("-0.001")).unwrap(), "$0");
    assert_eq!(dollars.format(dec("-5")).unwrap_err().argument(), Some("amount"));
    for grouping in [json!([0, ",", 3, ","]), json!([-3, ","]), json!([3, 3])] {
        assert!(try_info(json!({"grouping": grouping})).unwrap_err().to_string().contains("`grouping`"));
    }
}

#[test]
fn no_satoshi_is_lost_to_a_float() {
    assert_eq!(xbt_to_satoshis(dec("0.29"), Rounding::Exact), Ok(29_000_000));
    assert_eq!(xbt_to_satoshis(dec("0.00013"), Rounding::Down), Ok(13_000));
    assert_eq!(satoshis_to_xbt(1).to_string(), "0.00000001");
    let error = xbt_to_satoshis(dec("0.000000001"), Rounding::Exact).unwrap_err();
    assert_eq!(error.argument(), Some("amount"));
    assert!(error.to_string().contains("would need rounding"), "{error}");
}

#[test]
fn each_rounding_mode_rounds_once() {
    let modes = [
        Rounding::Down,
        Rounding::Up,
        Rounding::HalfEven,
        Rounding::HalfUp,
        Rounding::HalfDown,
        Rounding::Floor,
        Rounding::Ceiling,
    ];
    let price = Price::per_xbt(dec("200000000")).unwrap();
    for (amount, expected) in [
        ("5", [2, 3, 2, 3, 2, 2, 3]),
        ("7", [3, 4, 4, 4, 3, 3, 4]),
        ("-5", [-2, -3, -2, -3, -2, -3, -2]),
        ("4.2", [2, 3, 2, 2, 2, 2, 3]),
        ("5.8", [2, 3, 3, 3, 3, 2, 3]),
    ] {
        assert_eq!(modes.map(|mode| price.to_satoshis(dec(amount), mode).unwrap()), expected);
    }
    // The product has more digits than a decimal holds; rounding it first would give a tie, and then ...0.
    let long = Price::per_xbt(dec("0.5000000000000000000000000001")).unwrap();
    assert_eq!(long.to_currency(2_100_000_100_000_000, 0, Rounding::HalfEven), Ok(dec("10500001")));
    assert_eq!(long.to_currency(1, 28, Rounding::Up), Ok(dec("0.0000000050000000000000000001")));
}

#[test]
fn xbt_may_be_on_either_side() {
    let inverse = PairInfo::new("USDXBT", "USD", "XBT").price(dec("0.00003")).unwrap();
    assert_eq!(inverse.to_satoshis(dec("10"), Rounding::Exact), Ok(30_000));
    assert_eq!(inverse.to_currency(100_000_000, 2, Rounding::HalfEven), Ok(dec("33333.33")));
    assert_eq!(PairInfo::new("EURUSD", "EUR", "USD").price(dec("1")).unwrap_err().kind(), ErrorKind::NoRate);
}

#[test]
fn no_rate_and_overflow_are_errors() {
    for rate in ["0", "-1"] {
        assert_eq!(Price::per_xbt(dec(rate)).unwrap_err().kind(), ErrorKind::NoRate);
    }
    let too_many_satoshis = Price::per_xbt(Decimal::new(1, 28)).unwrap().to_satoshis(Decimal::MAX, Rounding::Up);
    let too_much_currency = Price::per_xbt(Decimal::MAX).unwrap().to_currency(i64::MIN, 28, Rounding::Up);
    for error in [too_many_satoshis.unwrap_err(), too_much_currency.unwrap_err()] {
        assert_eq!(error.argument(), Some("amount"));
        assert!(error.to_string().contains("too large"), "{error}");
    }
}

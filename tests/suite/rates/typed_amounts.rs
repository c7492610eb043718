//! `PairInfo::parse` and `Quantity`.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;
use walletwire::Decimal;
use walletwire::rates::{PairInfo, Quantity};

use crate::support::*;

fn info(quote: &str, rules: serde_json::Value) -> PairInfo {
    let mut fields = json!({"cp": "a", "base": "XBT", "quote": quote, "fraction_digits": [0, 2, 2]});
    fields.as_object_mut().unwrap().extend(rules.as_object().unwrap().clone());
    from_value(&fields)
}

fn dollars() -> PairInfo {
    info("USD", json!({"symbol": [["-$", "$"], null], "grouping": [3, ",", 0]}))
}

fn euros() -> PairInfo {
    info("EUR", json!({"symbol": [["-", ""], "\u{a0}€"], "grouping": [3, ".", 0], "fraction_sep": ","}))
}

fn all_notations() -> Vec<PairInfo> {
    vec![
        dollars(),
        euros(),
        PairInfo::new("a", "XBT", "USD"),
        info("USD", json!({"symbol": [["($", "$"], [")", ""]], "grouping": [3, ",", 0]})),
        info("INR", json!({"symbol": [["-₹", "₹"], null], "grouping": [3, ",", 2, ",", 0], "digits": "deva"})),
        info("EUR", json!({"symbol": [["\u{2212}", ""], " €"], "grouping": [3, "\u{202f}", 0], "fraction_sep": ","})),
        info("CHF", json!({"symbol": [["Fr. -", "Fr. "], null], "grouping": [3, "’", 0]})),
        info("CNY", json!({"symbol": [["-¥", "¥"], null], "grouping": [4, ",", 0]})),
        info("CVE", json!({"symbol": [["-", ""], null], "grouping": [3, " ", 0], "fraction_sep": "$"})),
        info(
            "KWD",
            json!({"symbol": [["\u{200f}-", "\u{200f}"], " د.ك."], "grouping": [3, "٬", 0], "fraction_sep": "٫", "digits": "arab", "fraction_digits": [3, 3, 3]}),
        ),
        info(
            "TND",
            json!({"symbol": [["-", ""], null], "grouping": [3, ".", 0], "fraction_sep": ",", "fraction_digits": [0, 3, 3]}),
        ),
        info("JPY", json!({"symbol": [["-￥", "￥"], null], "grouping": [3, ",", 0], "fraction_digits": [0, 0, 0]})),
    ]
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(15), cases: 300, failure_persistence: None, ..Config::default() })]

    #[test]
    fn what_a_pair_writes_it_reads(digits in prop_oneof![-20_000..20_000_i64, any::<i64>()], scale in 0..6_u32) {
        let amount = Decimal::new(digits, scale);
        for info in all_notations() {
            let exact = info.format_exact(amount).unwrap();
            prop_assert_eq!(info.parse(&exact), Ok(amount), "{}", exact);
            let rounded = info.format(amount).unwrap();
            prop_assert_eq!(info.format(info.parse(&rounded).unwrap()), Ok(rounded));
        }
    }
}

#[test]
fn what_people_type_is_read() {
    for (info, text, expected) in [
        (dollars(), ".03", "0.03"),
        (dollars(), "$.5", "0.5"),
        (dollars(), "5.", "5"),
        (dollars(), " 1,500 ", "1500"),
        (dollars(), "1,5", "1.5"),
        (dollars(), "0,125", "0.125"),
        (dollars(), "1 234 567.89 usd", "1234567.89"),
        (dollars(), "1.234.567", "1234567"),
        (dollars(), "12,34,567.5", "1234567.5"),
        (dollars(), "$-3", "-3"),
        (dollars(), "3$", "3"),
        (dollars(), "(3.50)", "-3.50"),
        (dollars(), "１２３", "123"),
        (euros(), "25.000,50€", "25000.50"),
        (euros(), "25,000.50", "25000.50"),
        (euros(), "1.500", "1500"),
        (euros(), "10.50", "10.50"),
        (euros(), "EUR ۴۵۰٫۵", "450.5"),
        (euros(), "7,25-", "-7.25"),
    ] {
        assert_eq!(info.parse(text), Ok(dec(expected)), "{text}");
    }
}

#[test]
fn what_could_be_another_amount_is_refused_with_the_cause() {
    for (info, text, cause) in [
        (dollars(), "1.000", "may be 1000 or 1"),
        (euros(), "1,500", "may be 1500 or 1.5"),
        (dollars(), "10 €", "not a sign or a name of USD"),
        (dollars(), "C$10", "not a sign or a name of USD"),
        (dollars(), "10k", "not a sign or a name of USD"),
        (dollars(), "--5", "not a sign"),
        (dollars(), "5|", "not a sign"),
        (dollars(), "1e3", "separators"),
        (dollars(), "1,23,4", "separators"),
        (dollars(), "1.2.3", "separators"),
        (dollars(), "10 20", "separators"),
        (dollars(), "5-6", "separators"),
        (dollars(), "$", "no digits"),
        (dollars(), "0.00000000000000000000000000001", "more digits"),
    ] {
        let error = info.parse(text).unwrap_err();
        assert!(error.argument() == Some("text") && error.to_string().contains(cause), "{text}: {error}");
    }
}

#[test]
fn a_quantity_holds_any_balance_and_refuses_more() {
    let long = "-123456789012345678901234567890.123456789012345678";
    for (text, expected) in [(long, long), ("1.5e3", "1500"), ("25E-4", "0.0025"), ("-0.0", "0.0"), (".5", "0.5")] {
        assert_eq!(text.parse::<Quantity>().unwrap().to_string(), expected);
    }
    for text in ["1e78", "1e-78", "1e99999", "", ".", "1_0", "NaN"] {
        assert_eq!(text.parse::<Quantity>().unwrap_err().argument(), Some("amount"), "{text}");
    }
}

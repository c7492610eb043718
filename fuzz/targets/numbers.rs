//! Amounts, rates, times and 256-bit integers, against other crates' parsers where both accept the text.

#![no_main]

use walletwire::payments::Quote;
use walletwire::rates::{Grouping, PairInfo, Price, Quantity, RatePair, RateRecord, Rounding, Symbol};
use walletwire::relayer::{U256, v0};
use walletwire::{Decimal, Timestamp};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(info) = serde_json::from_str::<PairInfo>(text) {
        assert!(!info.format(Decimal::MAX).unwrap().is_empty());
        _ = info.parse(info.description.as_deref().unwrap_or_default());
    }
    let mut dollars = PairInfo::new("XBTUSD", "XBT", "USD");
    dollars.symbol = Some(Symbol::new("$", ""));
    dollars.grouping = Some(Grouping::thousands(","));
    if let Ok(amount) = dollars.parse(text) {
        assert_eq!(dollars.parse(&dollars.format_exact(amount).unwrap()), Ok(amount));
    }
    if let Ok(quantity) = text.parse::<Quantity>() {
        assert_eq!(quantity.to_string().parse(), Ok(quantity));
        _ = Price::per_unit(Decimal::MAX).unwrap().worth(quantity, 28, Rounding::Up);
    }
    if let Ok(pair) = text.parse::<RatePair>() {
        assert_eq!(format!("{}/{}", pair.base(), pair.quote()).parse(), Ok(pair));
    }
    if let Ok(time) = text.parse::<Timestamp>() {
        assert_eq!(time.to_string().parse::<Timestamp>().unwrap(), time);
    }
    if text.contains(['"', ',', '\\', '}']) {
        return;
    }
    let quote = format!(r#"{{"destination_address":"a","source_amount":"1","destination_amount":"{text}"}}"#);
    if let Ok(Quote { destination_amount: amount, .. }) = serde_json::from_str(&quote) {
        assert!(Decimal::from_str_exact(text).ok().is_none_or(|expected| expected == amount));
        for price in [Price::per_xbt(amount), Price::in_xbt(amount)].into_iter().flatten() {
            _ = (
                price.to_satoshis(amount, Rounding::Up),
                price.to_currency(i64::MIN, amount.scale(), Rounding::HalfEven),
            );
        }
    }
    for (time, rate) in [(text, "1"), ("1", text)] {
        _ = serde_json::from_str::<RateRecord>(&format!(r#"{{"cp":"a","time":{time},"rates":{{"a":{rate}}}}}"#));
    }
    let fees = format!(r#"{{"feeRecipient":"0x{:040}","makerFee":"0","takerFee":"{text}"}}"#, 0);
    if let Ok(fees) = serde_json::from_str::<v0::Fees>(&fees) {
        assert_eq!(text.parse::<U256>().unwrap(), fees.taker_fee);
    }
});

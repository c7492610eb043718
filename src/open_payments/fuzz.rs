//! What the fuzzer holds Open Payments' parsers to.

use super::address::parse_pasted;
use super::callback::Callback;
use super::gnap::GrantReply;
pub use super::grants::fuzz::check_stored_grants;
use super::interval::{Interval, Period};
use super::listing::Page;
use super::payment_link::Parts;
use super::{Amount, IncomingPayment, OutgoingPayment, Quote, WalletAddress};
use crate::Timestamp;
use crate::json::{self, Wire};

/// Text that a user pastes or scans, a browser returns with, or a wallet gives as a budget's interval.
pub fn check_open_payments_text(text: &str) {
    if let Ok(link) = parse_pasted("receiver", text) {
        let url = link.url();
        assert!(matches!(url.scheme(), "http" | "https") && url.username().is_empty() && url.password().is_none());
        let again = parse_pasted("receiver", link.as_str()).expect("what was accepted is accepted again");
        assert_eq!(again.url().origin(), url.origin());
    }
    _ = Parts::of(text);
    _ = Callback::parse(text);
    let Ok(interval) = Interval::parse(text) else { return };
    for now in [0, 1_800_000_000, 200_000_000_000].map(Timestamp::from_unix_seconds) {
        match interval.period_at(now) {
            Period::NotYet { starts_at } => assert!(now < starts_at),
            Period::Now { start, end, .. } => assert!(start <= now && now < end),
            Period::Over => {}
        }
    }
}

/// A document that is read is the same after being written back.
pub fn check_open_payments_reply(body: &[u8]) {
    check_document::<WalletAddress>(body);
    check_document::<IncomingPayment>(body);
    check_document::<Quote>(body);
    check_document::<OutgoingPayment>(body);
    check_document::<Page<OutgoingPayment>>(body);
    check_document::<GrantReply>(body);
    if let Ok(amount) = json::decode::<Amount>(body)
        && let Ok(decimal) = amount.to_decimal()
    {
        assert_eq!(amount.with_decimal("amount", decimal), Ok(amount));
    }
}

fn check_document<T: Wire>(body: &[u8]) {
    let Ok(document) = json::decode::<T>(body) else { return };
    let written = json::encode(&document);
    assert_eq!(json::decode::<T>(written.as_bytes()).map(|again| json::encode(&again)), Ok(written));
}

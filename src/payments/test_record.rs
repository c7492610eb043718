//! A new payment, for the tests of the state machine and of the journal's rules.

use super::intent::Intent;
use super::owner::Owner;
use super::record::Record;
use super::{FixedAmount, PayRequest, PaymentId, Quote, QuoteRequest, Setup};
use crate::{Decimal, Timestamp};

pub(super) const CONDITION: &str = "cc:0:3:wey2IMPk-3MsBpbOcObIbtgIMs0f7uBMGwebg1qUeyw:32";
pub(super) const EXPIRY_SECOND: i64 = 100;

/// It pays 1 to the account `a.b`.
pub(super) fn new_record() -> Record {
    let intent = Intent {
        request: PayRequest::new("k", "https://shop.example/bob", "me", "USD", Decimal::TEN),
        server: String::new(),
        owner: Owner::Anonymous,
        id: PaymentId::random().unwrap(),
        is_invoice: false,
        receiver_account: Some("a.b".to_owned()),
        created_at: Timestamp::from_unix_seconds(0),
    };
    let quote = Quote::answering(&QuoteRequest::new("a.b", FixedAmount::Source(Decimal::ONE)), Decimal::ONE);
    Record::new(intent, &Setup::new(&quote, Timestamp::from_unix_seconds(EXPIRY_SECOND), CONDITION)).unwrap()
}

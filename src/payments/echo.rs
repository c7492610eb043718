//! The terms that a report repeats. Servers leave out any of them, so each is checked where it is there.

use super::Payment;
use crate::json::{Iso, Read, Wire};
use crate::{Decimal, Extra, Timestamp};

pub(super) struct Echo {
    pub(super) address: Option<String>,
    pub(super) condition: Option<String>,
    pub(super) destination_amount: Option<Decimal>,
    pub(super) source_amount: Option<Decimal>,
    pub(super) expires_at: Option<Timestamp>,
}

impl Echo {
    pub(super) fn of(payment: &Payment) -> Self {
        let Some(terms) = &payment.setup else {
            let fields = &payment.extra;
            return Self {
                address: read(fields, &["address"]),
                condition: read(fields, &["condition"]).filter(|condition: &String| !condition.is_empty()),
                destination_amount: read(fields, &["destination_amount", "destinationAmount"]),
                source_amount: read(fields, &["source_amount", "sourceAmount"]),
                expires_at: read::<_, Iso>(fields, &["expires_at", "expiresAt"]),
            };
        };
        Self {
            address: Some(terms.address.clone()),
            condition: Some(terms.condition.clone()).filter(|condition| !condition.is_empty()),
            destination_amount: Some(terms.destination_amount),
            source_amount: Some(terms.source_amount),
            expires_at: Some(terms.expires_at),
        }
    }

    /// False if the receiver gets another amount.
    pub(super) fn may_deliver(&self, amount: Decimal) -> bool {
        self.destination_amount.is_none_or(|echoed| echoed == amount)
    }

    /// False if it does not go to the receiver with that `account`, for whom the server has also set up `known_address`.
    pub(super) fn may_pay(&self, account: Option<&str>, known_address: Option<&str>) -> bool {
        let Some(address) = &self.address else { return true };
        let is_in_account = |address: &str| {
            let rest = account.and_then(|account| address.strip_prefix(account));
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        // An address may end in a segment that is new for each setup.
        let stem = |address: &str| address.rsplit_once('.').map_or(address, |(stem, _)| stem).to_owned();
        is_in_account(address)
            || known_address.is_some_and(|known| !is_in_account(known) && stem(known) == stem(address))
    }
}

fn read<T: Wire<Codec>, Codec>(fields: &Extra, names: &[&str]) -> Option<T> {
    names.iter().find_map(|name| Some(fields.get(name)?.decode::<Read<T, Codec>>().ok()?.0))
}

//! Methods of records. Each can fail, since the host may have put anything in the record's fields.

use std::time::Duration;

use super::{DecimalText, Fallible};
use crate::rates::{FeedRate, PairInfo, Rounding};
use crate::relayer::{B256, SignatureCheck, U256, v0, v3};
use crate::routing::{IpnsRecord, PeerRecord};
use crate::{Decimal, json};

type OrderV0 = v0::Order;
type OrderV3 = v3::Order;
type UnsignedOrderV0 = v0::UnsignedOrder;
type UnsignedOrderV3 = v3::UnsignedOrder;
type OrderRecord = v3::OrderRecord;

/// Exports `$name`, whose Rust twin of the same name is in the way, through a private `$wrapper`.
macro_rules! methods {
    ($type:ident { $($(#[doc = $doc:literal])* $name:literal: $wrapper:ident($this:ident $(, $argument:ident: $input:ty)*) -> $output:ty = $body:expr;)* }) => {
        #[uniffi::export]
        impl $type {$(
            $(#[doc = $doc])*
            #[uniffi::method(name = $name)]
            fn $wrapper(&self $(, $argument: $input)*) -> Fallible<$output> {
                let $this = self;
                Ok($body)
            }
        )*}
    };
}

macro_rules! order_methods {
    ($order:ident, $unsigned:ident { $($more:tt)* }) => {
        methods!($order {
            /// The hash that identifies the order, and that its maker signs.
            "hash": exported_hash(order) -> B256 = order.hash();
            /// Whether the maker signed it, as far as can be told offline.
            "verify": exported_verify(order) -> SignatureCheck = order.verify();
            /// Whether its expiry has been reached, by this machine's clock.
            "is_expired": exported_is_expired(order) -> bool = order.is_expired();
            /// The order as a relayer takes it.
            "to_json": exported_to_json(order) -> String = json::encode(order);
        });

        methods!($unsigned {
            /// The hash for the wallet to sign.
            "hash": exported_hash(order) -> B256 = order.hash();
            /// The signed order, from the wallet's 65 bytes. A signature that is not the maker's is an error.
            "with_signature": exported_with_signature(order, signature: Vec<u8>) -> $order = order.with_signature(&signature)?;
            $($more)*
        });
    };
}

order_methods!(OrderV0, UnsignedOrderV0 {});
order_methods!(OrderV3, UnsignedOrderV3 {
    /// The JSON for a wallet's `eth_signTypedData_v4`.
    "typed_data": exported_typed_data(order) -> String = order.typed_data();
});

methods!(OrderRecord {
    /// How much of the taker amount the relayer believes is left.
    "remaining_taker_amount": exported_remaining(record) -> Option<U256> = record.remaining_taker_amount();
});

methods!(PairInfo {
    /// Writes an amount with the pair's symbol, digits and grouping, rounded half to even.
    "format": exported_format(info, amount: DecimalText) -> String = info.format(amount.rounded("amount")?)?;
    /// Like `format`, but keeps every digit.
    "format_exact": exported_format_exact(info, amount: DecimalText) -> String = info.format_exact(amount.exact("amount")?)?;
    /// What `satoshis` are worth at a rate of this pair, whichever side XBT is on.
    "to_currency": exported_to_currency(info, satoshis: i64, rate: DecimalText, places: u32, rounding: Rounding) -> Decimal =
        info.price(rate.rounded("rate")?)?.to_currency(satoshis, places, rounding)?;
    /// How many satoshis `amount` buys at a rate of this pair.
    "to_satoshis": exported_to_satoshis(info, amount: DecimalText, rate: DecimalText, rounding: Rounding) -> i64 =
        info.price(rate.rounded("rate")?)?.to_satoshis(amount.exact("amount")?, rounding)?;
});

methods!(FeedRate {
    /// How old the rate is now.
    "age": exported_age(rate) -> Duration = rate.age();
    /// Whether it is too old to pay with. It may still be shown, marked as stale.
    "is_stale": exported_is_stale(rate) -> bool = rate.is_stale();
    /// What `satoshis` are worth, for display. A stale rate is allowed.
    "to_currency": exported_to_currency(rate, satoshis: i64, places: u32, rounding: Rounding) -> Decimal =
        rate.to_currency(satoshis, places, rounding)?;
    /// How many satoshis pay `amount`. A stale rate is refused.
    "to_satoshis": exported_to_satoshis(rate, amount: DecimalText, rounding: Rounding) -> i64 =
        rate.to_satoshis(amount.exact("amount")?, rounding)?;
    /// The rate as text, to store until the next launch.
    "to_json": exported_to_json(rate) -> String = json::encode(rate);
});

methods!(PeerRecord {
    /// Whether it lists this transfer protocol, given by name or by hex code.
    "supports": exported_supports(record, protocol: String) -> bool = record.supports(&protocol);
});

methods!(IpnsRecord {
    /// Whether it wins over `other`: by sequence, then by later expiry.
    "supersedes": exported_supersedes(record, other: IpnsRecord) -> bool = record.supersedes(&other);
});

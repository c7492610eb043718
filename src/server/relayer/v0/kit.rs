//! For a v0 relayer that keeps its orders in a database: what to store beside each order, so that SQL sorts and filters
//! as the in-memory helpers do, and the check of a submitted order's fees. The relayer's own service calls these.

use crate::Extra;
use crate::relayer::v0::{Fees, FeesRequest, Order, OrderFilter};
use crate::relayer::{Address, Ratio, ValidationCode};
use crate::server::Result;
use crate::server::relayer::index::{column, condition, quoted, require_quoted};
use crate::server::relayer::{Column, Condition};

/// 193 bytes that, compared as bytes, put the orders of one side as [`select_book`](super::select_book) does: by
/// exact price, total fee, expiry and hash. Best is lowest for bids and asks alike, and no two orders tie.
///
/// ```
/// use walletwire::relayer::{U256, v0::Order};
/// use walletwire::server::relayer::v0::sort_key;
///
/// let asking = |price: u64| {
///     let mut order = Order::default();
///     order.maker_token_amount = U256::from(1);
///     order.taker_token_amount = U256::from(price);
///     order
/// };
/// assert!(sort_key(&asking(9)) < sort_key(&asking(10)));
/// ```
pub fn sort_key(order: &Order) -> Vec<u8> {
    let (fees, carry) = order.maker_fee.overflowing_add(order.taker_fee);
    [
        &Ratio::new(order.taker_token_amount, order.maker_token_amount).to_sortable_bytes()[..],
        &[u8::from(carry)],
        &fees.to_be_bytes::<32>(),
        &order.expiration_unix_timestamp_sec.to_be_bytes::<32>(),
        order.hash().as_slice(),
    ]
    .concat()
}

/// What to store beside an order so that it can be filtered. Every order gives the same names in the same order.
pub fn columns(order: &Order) -> Vec<Column> {
    let gives = order.maker_token_address;
    let wants = order.taker_token_address;
    vec![
        column("exchange_contract_address", [order.exchange_contract_address]),
        column("token_address", [gives, wants]),
        column("maker_token_address", [gives]),
        column("taker_token_address", [wants]),
        column("token_pair", [either_way_round(gives, wants)]),
        column("maker", [order.maker]),
        column("taker", [order.taker]),
        column("trader", [order.maker, order.taker]),
        column("fee_recipient", [order.fee_recipient]),
    ]
}

/// An order passes `filter` exactly when its [`columns`] meet all of these. A column may come more than once.
pub fn conditions(filter: &OrderFilter) -> Vec<Condition> {
    let tokens = match (filter.token_a, filter.token_b) {
        (Some(a), Some(b)) => condition("token_pair", &Some(either_way_round(a, b))),
        (a, b) => condition("token_address", &a.or(b)),
    };
    let all = [
        condition("exchange_contract_address", &filter.exchange_contract_address),
        condition("token_address", &filter.token_address),
        condition("maker_token_address", &filter.maker_token_address),
        condition("taker_token_address", &filter.taker_token_address),
        tokens,
        condition("maker", &filter.maker),
        condition("taker", &filter.taker),
        condition("trader", &filter.trader),
        condition("fee_recipient", &filter.fee_recipient),
    ];
    all.into_iter().flatten().collect()
}

fn either_way_round(a: Address, b: Address) -> Vec<u8> {
    [a.min(b).as_slice(), a.max(b).as_slice()].concat()
}

/// The request that `order`'s maker sent for its fees, so that you can quote them again when it is submitted.
pub fn fees_request(order: &Order) -> FeesRequest {
    FeesRequest {
        exchange_contract_address: order.exchange_contract_address,
        maker: order.maker,
        taker: order.taker,
        maker_token_address: order.maker_token_address,
        taker_token_address: order.taker_token_address,
        maker_token_amount: Some(order.maker_token_amount),
        taker_token_amount: Some(order.taker_token_amount),
        expiration_unix_timestamp_sec: order.expiration_unix_timestamp_sec,
        salt: order.salt,
        extra: Extra::default(),
    }
}

/// Refuses an order whose fees or fee recipient are not exactly as quoted, naming each field.
pub fn check_fees(order: &Order, fees: &Fees) -> Result<()> {
    require_quoted([
        quoted("feeRecipient", ValidationCode::ADDRESS_NOT_SUPPORTED, &order.fee_recipient, &fees.fee_recipient),
        quoted("makerFee", ValidationCode::VALUE_OUT_OF_RANGE, &order.maker_fee, &fees.maker_fee),
        quoted("takerFee", ValidationCode::VALUE_OUT_OF_RANGE, &order.taker_fee, &fees.taker_fee),
    ])
}

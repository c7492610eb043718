//! For a v3 relayer that keeps its orders in a database: what to store beside each order, so that SQL sorts and filters
//! as the in-memory helpers do, and the check of a submitted order's config. The relayer's own service calls these.

use crate::Extra;
use crate::relayer::v3::{Order, OrderConfig, OrderConfigRequest, OrderFilter, tokens_in};
use crate::relayer::{Ratio, ValidationCode};
use crate::server::Result;
use crate::server::relayer::index::{column, condition, quoted, require_quoted};
use crate::server::relayer::{Column, Condition};

/// 256 bytes that, compared as bytes, put the orders of one side as [`select_book`](super::select_book) does: by
/// exact price, taker fee ratio, expiry and hash. Best is lowest for bids and asks alike, and no two orders tie.
pub fn sort_key(order: &Order) -> Vec<u8> {
    [
        &Ratio::new(order.taker_asset_amount, order.maker_asset_amount).to_sortable_bytes()[..],
        &Ratio::new(order.taker_fee, order.taker_asset_amount).to_sortable_bytes(),
        &order.expiration_time_seconds.to_be_bytes::<32>(),
        order.hash().as_slice(),
    ]
    .concat()
}

/// What to store beside an order so that it can be filtered. Every order gives the same names in the same order.
///
/// Asset data can be of any length, so hash it if your index limits the size of a value.
pub fn columns(order: &Order) -> Vec<Column> {
    let gives = &order.maker_asset_data;
    let wants = &order.taker_asset_data;
    vec![
        column("exchange_address", [order.exchange_address]),
        column("sender_address", [order.sender_address]),
        column("maker_address", [order.maker_address]),
        column("taker_address", [order.taker_address]),
        column("trader_address", [order.maker_address, order.taker_address]),
        column("fee_recipient_address", [order.fee_recipient_address]),
        column("maker_asset_data", [gives]),
        column("taker_asset_data", [wants]),
        column("trader_asset_data", [gives, wants]),
        column("maker_fee_asset_data", [&order.maker_fee_asset_data]),
        column("taker_fee_asset_data", [&order.taker_fee_asset_data]),
        column("maker_asset_proxy_id", gives.first_chunk::<4>()),
        column("taker_asset_proxy_id", wants.first_chunk::<4>()),
        column("maker_asset_address", tokens_in(gives)),
        column("taker_asset_address", tokens_in(wants)),
    ]
}

/// An order passes `filter` exactly when its [`columns`] meet all of these.
///
/// ```
/// use walletwire::relayer::v3::{Order, OrderFilter};
/// use walletwire::server::relayer::v3::{columns, conditions};
///
/// let order = Order::default();
/// let stored = columns(&order);
///
/// let wanted = conditions(&OrderFilter::new().maker_address(order.maker_address));
/// let column = stored.iter().find(|column| column.name == wanted[0].column).unwrap();
/// assert_eq!(column.name, "maker_address");
/// assert!(column.values.contains(&wanted[0].value));
/// ```
pub fn conditions(filter: &OrderFilter) -> Vec<Condition> {
    let all = [
        condition("exchange_address", &filter.exchange_address),
        condition("sender_address", &filter.sender_address),
        condition("maker_address", &filter.maker_address),
        condition("taker_address", &filter.taker_address),
        condition("trader_address", &filter.trader_address),
        condition("fee_recipient_address", &filter.fee_recipient_address),
        condition("maker_asset_data", &filter.maker_asset_data),
        condition("taker_asset_data", &filter.taker_asset_data),
        condition("trader_asset_data", &filter.trader_asset_data),
        condition("maker_fee_asset_data", &filter.maker_fee_asset_data),
        condition("taker_fee_asset_data", &filter.taker_fee_asset_data),
        condition("maker_asset_proxy_id", &filter.maker_asset_proxy_id),
        condition("taker_asset_proxy_id", &filter.taker_asset_proxy_id),
        condition("maker_asset_address", &filter.maker_asset_address),
        condition("taker_asset_address", &filter.taker_asset_address),
    ];
    all.into_iter().flatten().collect()
}

/// The request that `order`'s maker sent for its config, so that you can quote it again when it is submitted.
pub fn config_request(order: &Order) -> OrderConfigRequest {
    OrderConfigRequest {
        chain_id: Some(order.chain_id),
        exchange_address: order.exchange_address,
        maker_address: order.maker_address,
        taker_address: order.taker_address,
        maker_asset_amount: order.maker_asset_amount,
        taker_asset_amount: order.taker_asset_amount,
        maker_asset_data: order.maker_asset_data.clone(),
        taker_asset_data: order.taker_asset_data.clone(),
        expiration_time_seconds: order.expiration_time_seconds,
        extra: Extra::default(),
    }
}

/// Refuses an order whose fees, fee assets, fee recipient or sender are not exactly as quoted, naming each field.
pub fn check_config(order: &Order, config: &OrderConfig) -> Result<()> {
    let address = ValidationCode::ADDRESS_NOT_SUPPORTED;
    let amount = ValidationCode::VALUE_OUT_OF_RANGE;
    let asset = ValidationCode::UNSUPPORTED_OPTION;
    require_quoted([
        quoted("senderAddress", address, &order.sender_address, &config.sender_address),
        quoted("feeRecipientAddress", address, &order.fee_recipient_address, &config.fee_recipient_address),
        quoted("makerFee", amount, &order.maker_fee, &config.maker_fee),
        quoted("takerFee", amount, &order.taker_fee, &config.taker_fee),
        quoted("makerFeeAssetData", asset, &order.maker_fee_asset_data, &config.maker_fee_asset_data),
        quoted("takerFeeAssetData", asset, &order.taker_fee_asset_data, &config.taker_fee_asset_data),
    ])
}

//! From reading a book to posting a signed order: `cargo run --features sandbox --example post_order`.

use std::time::Duration;

use walletwire::Timestamp;
use walletwire::relayer::U256;
use walletwire::relayer::v3::{Client, MergeOptions, OrderBuilder, erc20_asset_data, merge_books};
use walletwire::sandbox::{Sandbox, demo};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let sandbox = Sandbox::start().await?;
    let wallet = demo::Wallet::new("maker");
    let relayers = [Client::new(&sandbox.urls().relayer_v3)?];
    let base = erc20_asset_data(demo::BASE_TOKEN);
    let quote = erc20_asset_data(demo::QUOTE_TOKEN);

    let book = merge_books(&relayers, base.clone(), quote.clone(), MergeOptions::new()).await?;
    let best = &book.asks.first().ok_or("nobody is selling")?.record.order;
    println!("The best ask gives {} for {}", best.maker_asset_amount, best.taker_asset_amount);

    let undercutting = OrderBuilder::new(demo::CHAIN_ID, demo::EXCHANGE, wallet.address())
        .sell(base.clone(), best.maker_asset_amount)
        .buy(quote.clone(), best.taker_asset_amount - U256::ONE)
        .expires_at(Timestamp::now() + Duration::from_secs(3600));
    let unsigned = relayers[0].prepare_order(undercutting).await?;
    println!("The relayer's fees: maker {}, taker {}", unsigned.order.maker_fee, unsigned.order.taker_fee);

    // A real wallet is given `unsigned.typed_data()` for `eth_signTypedData_v4`.
    let order = unsigned.with_signature(&wallet.sign_hash(unsigned.hash()))?;
    let hash = relayers[0].submit(&order).await?;

    let book = merge_books(&relayers, base, quote, MergeOptions::new()).await?;
    println!("Posted {hash}; now the best ask: {}", book.asks[0].hash == hash);
    Ok(())
}

//! A large book in the PostgreSQL relayer example's own tables.

#[path = "../../examples/postgres_relayer/keys.rs"]
#[allow(dead_code, reason = "the example uses the rest")]
mod keys;

use std::pin::pin;

use deadpool_postgres::tokio_postgres::binary_copy::BinaryCopyInWriter;
use deadpool_postgres::tokio_postgres::types::Type;
use deadpool_postgres::tokio_postgres::{self, Client, NoTls};
use walletwire::relayer::v3::{self, Order, OrderRecord, erc20_asset_data};
use walletwire::relayer::{PageRequest, U256};
use walletwire::sandbox::demo::{BASE_TOKEN, QUOTE_TOKEN};
use walletwire::server::relayer::v3::{columns, sort_key};

use crate::{Result, measure, repeat};

const SCHEMA: &str = include_str!("../../examples/postgres_relayer/schema.sql");
const EXPIRY: i64 = 4_102_444_800;

async fn connect(url: &str) -> Result<Client> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

/// Makes a database with that many orders, half on each side and in no order of price, and prints its URL.
pub async fn fill(count: u64) -> Result<()> {
    let shared = std::env::var("DATABASE_URL")?;
    connect(&shared).await?.batch_execute(&format!("CREATE DATABASE book_{count}")).await?;
    let url = format!("{}/book_{count}", shared.rsplit_once('/').unwrap_or_default().0);
    let sql = connect(&url).await?;
    // Indexes are made faster at the end, and the schema makes what is missing.
    sql.batch_execute(&format!("{SCHEMA} DROP INDEX orders_by_price, orders_by_tag")).await?;
    let types = [Type::INT2, Type::BYTEA, Type::BYTEA, Type::BYTEA, Type::BYTEA_ARRAY, Type::INT8, Type::TEXT];
    let mut rows = pin!(BinaryCopyInWriter::new(sql.copy_in("COPY orders FROM STDIN BINARY").await?, &types));
    for number in 0..count {
        let mut order = Order::default();
        let tokens = if number % 2 == 0 { [BASE_TOKEN, QUOTE_TOKEN] } else { [QUOTE_TOKEN, BASE_TOKEN] };
        [order.maker_asset_data, order.taker_asset_data] = tokens.map(erc20_asset_data);
        order.maker_asset_amount = U256::from(10_u64.pow(18));
        order.taker_asset_amount = U256::from(number.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        order.expiration_time_seconds = U256::from(EXPIRY);
        order.signature = vec![2; 66].into();
        let side = keys::side(3, &order.maker_asset_data, &order.taker_asset_data);
        let hash = order.hash();
        let key = sort_key(&order);
        let tags = keys::tags_held(&columns(&order));
        let json = serde_json::to_string(&OrderRecord::new(order))?;
        rows.as_mut().write(&[&3_i16, &hash.as_slice(), &side, &key, &tags, &EXPIRY, &json]).await?;
    }
    rows.finish().await?;
    sql.batch_execute(SCHEMA).await?;
    sql.batch_execute("VACUUM ANALYZE").await?;
    sql.batch_execute("CHECKPOINT").await?;
    println!("{url}");
    Ok(())
}

pub async fn first_pages(url: &str, count: u64) -> Result<()> {
    let client = v3::Client::new(url)?;
    let [base, quote] = [BASE_TOKEN, QUOTE_TOKEN].map(erc20_asset_data);
    let mut page = async |_| {
        let book = client.order_book_page(base.clone(), quote.clone(), PageRequest::default()).await?;
        let is_right =
            [book.bids, book.asks].iter().all(|side| side.records.len() == 100 && side.total == Some(count / 2));
        if is_right { Ok(()) } else { Err("the book is not the one that was stored".into()) }
    };
    measure(async || repeat(100, &mut page).await).await
}

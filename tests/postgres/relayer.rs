//! The database's books are the in-memory helpers' books.

use futures::future::join_all;
use walletwire::conformance::{self, Api, Options, Verdict};
use walletwire::relayer::v3::{Client, Order, OrderBuilder, OrderFilter, OrderRecord, erc20_asset_data};
use walletwire::relayer::{PageRequest, U256};
use walletwire::sandbox::demo::{BASE_TOKEN, CHAIN_ID, EXCHANGE, QUOTE_TOKEN, Wallet};
use walletwire::server::relayer::v3::{select_book, select_orders};

use crate::cluster::{Database, Server, balance};
use crate::support::*;

async fn relayer(name: &str) -> (Database, [Server; 2]) {
    let database = Database::new(name).await;
    let servers = database.serve_two("postgres_relayer", &[]).await;
    database.sql.batch_execute("INSERT INTO makers VALUES ('maker', sha256('secret'))").await.unwrap();
    let pair = [BASE_TOKEN.as_slice(), QUOTE_TOKEN.as_slice()];
    database.sql.execute("INSERT INTO pairs VALUES ($1, $2)", &[&pair[0], &pair[1]]).await.unwrap();
    (database, servers)
}

/// Prices tie in threes, and differ by far less than a float can tell.
async fn order(client: &Client, number: u64, change: impl FnOnce(&mut Order)) -> Order {
    let wallet = Wallet::new(&format!("maker {}", number % 4));
    let huge = U256::ONE << 200;
    let [gives, wants] = if number % 2 == 0 { [BASE_TOKEN, QUOTE_TOKEN] } else { [QUOTE_TOKEN, BASE_TOKEN] };
    let builder = OrderBuilder::new(CHAIN_ID, EXCHANGE, wallet.address())
        .sell(erc20_asset_data(gives), huge)
        .buy(erc20_asset_data(wants), huge + U256::from(number * 7 % 20))
        .expires_at(at(4_102_444_800));
    let mut unsigned = builder.build(&client.order_config(&builder.config_request().unwrap()).await.unwrap()).unwrap();
    change(&mut unsigned.order);
    unsigned.with_signature(&wallet.sign_hash(unsigned.hash())).unwrap()
}

#[tokio::test]
async fn two_servers_pass_the_checks_of_both_versions_together() {
    let (_database, servers) = relayer("relayer_checked").await;
    let url = balance(&servers).await;
    for api in [Api::RelayerV0, Api::RelayerV3] {
        let report = conformance::check(api, &url, Options::new().allow_writes(true).bearer("secret")).await.unwrap();
        let skipped = Vec::from_iter(report.findings_with(Verdict::Skipped).map(|finding| &finding.name));
        let is_not_offered = |name: &&String| *name == "replies.rate_limits" || name.starts_with("socket.");
        assert!(report.is_success() && skipped.iter().all(is_not_offered), "{report}");
    }
}

#[tokio::test]
async fn orders_posted_to_both_servers_at_once_make_the_book_that_the_helpers_make() {
    let (database, servers) = relayer("relayer_book").await;
    let clients = servers.each_ref().map(|server| Client::builder(&server.url).bearer("secret").build().unwrap());
    let orders = join_all((0..60).map(|number| order(&clients[0], number, |_| {}))).await;
    let posts = orders.iter().flat_map(|order| clients.iter().map(move |client| client.submit(order)));
    join_all(posts).await.into_iter().for_each(|posted| _ = posted.unwrap());

    // One expires, and no sweep has removed it yet.
    let expire = "UPDATE orders SET expires_at = 1 WHERE hash = $1";
    database.sql.execute(expire, &[&orders[0].hash().as_slice()]).await.unwrap();
    let open = || orders[1..].iter().cloned().map(OrderRecord::new);
    let [base, quote] = [BASE_TOKEN, QUOTE_TOKEN].map(erc20_asset_data);
    let filter = OrderFilter::new().maker_asset_data(base.clone()).taker_asset_data(quote.clone());
    let filter = filter.trader_address(orders[2].maker_address);
    for page in [1, 2, 3, u64::MAX].map(|number| PageRequest::new(number, 12)) {
        let served = clients[1].order_book_page(base.clone(), quote.clone(), page).await.unwrap();
        let expected = select_book(open(), &base, &quote, page);
        let listed = clients[0].orders_page(filter.clone(), page).await.unwrap();
        for (served, expected) in
            [(served.bids, expected.bids), (served.asks, expected.asks), (listed, select_orders(open(), &filter, page))]
        {
            assert_eq!((served.total, served.records), (expected.total, expected.records));
        }
    }
}

#[tokio::test]
async fn posting_needs_a_token_and_the_fees_that_were_quoted() {
    let (database, servers) = relayer("relayer_refusals").await;
    let stranger = Client::new(&servers[0].url).unwrap();
    let maker = Client::builder(&servers[1].url).bearer("secret").build().unwrap();
    assert_eq!(stranger.submit(&order(&maker, 1, |_| {}).await).await.unwrap_err().status(), Some(401));
    let refused = maker.submit(&order(&maker, 1, |order| order.taker_fee = U256::ZERO).await).await.unwrap_err();
    assert_eq!(refused.refusal().unwrap().field_errors[0].field, "takerFee");
    assert_eq!(database.number("SELECT count(*) FROM orders").await, 0);
    assert_eq!(stranger.orders_page(OrderFilter::new(), PageRequest::default()).await.unwrap().total, Some(0));
}

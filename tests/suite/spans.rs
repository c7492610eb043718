//! Each public call of every client, of both payers and of the checker works inside a span with no secret.

use std::time::Duration;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use walletwire::rates::{self, Bip171, Bounds, Feed, HistoryCache, HistoryQuery, RateQuery, RateSource, WatchQuery};
use walletwire::relayer::{B256, ChannelOptions, PageRequest, U256, v0, v3};
use walletwire::routing::{self, MultiClient, RecordFilter};
use walletwire::sandbox::demo::{BASE_TOKEN, CHAIN_ID, CID, EXCHANGE, QUOTE_TOKEN, Wallet};
use walletwire::{ClientBuilder, Decimal, ItemStream, Result, Timestamp};

use crate::support::trace::Trace;
use crate::support::*;

const PAIR: &str = "XBTUSD";
/// What every request here is refused with. No client retries it, or takes it for "nothing found".
const REFUSAL: u16 = 402;

/// A call that has not begun, and what the first span that it enters must contain.
type Case<'a> = (&'static str, LocalBoxFuture<'a, Result<()>>);

fn call<'a, T>(span: &'static str, work: impl Future<Output = Result<T>> + 'a) -> Case<'a> {
    (span, work.map(|outcome| outcome.map(drop)).boxed_local())
}

fn stream<T: 'static>(span: &'static str, items: ItemStream<T>) -> Case<'static> {
    call(span, items.into_vec())
}

/// A server that refuses everything, and its URL with a key in the query.
async fn refusing_server() -> (Mock, String) {
    let mock = Mock::always(Reply::new(REFUSAL, "")).await;
    let url = format!("{}/?key=secret-key", mock.url);
    (mock, url)
}

fn with_token<T>(builder: ClientBuilder<T>) -> T {
    builder.http(http()).bearer("secret-token").build().unwrap()
}

async fn assert_spans<'a>(trace: &Trace, cases: impl IntoIterator<Item = Case<'a>>) {
    for (expected, work) in cases {
        trace.take_entered_spans();
        // Some of these calls report a refusal in their result, or need no request.
        if let Err(error) = soon(work).await {
            assert!(error.to_string().contains(&REFUSAL.to_string()), "{expected}: {error}");
        }
        let spans = trace.take_entered_spans();
        assert!(spans.first().is_some_and(|outermost| outermost.contains(expected)), "{expected}: {spans:#?}");
        assert!(!spans.concat().contains("secret"), "{expected}: {spans:#?}");
    }
}

#[tokio::test]
async fn the_rates_client_and_the_sources() {
    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let client = with_token(rates::Client::builder(&url));
    let bounds = Bounds::new().above(Decimal::ONE);
    let cases = [
        call(r#"operation="rates.pairs""#, client.pairs(rates::PairQuery::new())),
        call(r#"operation="rates.info""#, client.info([PAIR])),
        call(r#"operation="rates.current""#, client.current(RateQuery::new([PAIR]))),
        stream(r#"operation="rates.history""#, client.history(HistoryQuery::new([PAIR], at(0)))),
        call("rates.long_poll{", client.long_poll(RateQuery::new([PAIR]), bounds, PATIENCE)),
        stream("rates.watch{", client.watch(WatchQuery::new(PAIR))),
        call("rates.alert{", client.alert(WatchQuery::new(PAIR), bounds)),
    ];
    assert_spans(&trace, cases).await;

    let bip171 = Bip171::new(client.clone());
    let kraken = with_token(rates::Kraken::builder(&url));
    let coinbase = with_token(rates::Coinbase::builder(&url));
    let coingecko = with_token(rates::CoinGecko::builder(&url));
    let mempool = with_token(rates::Mempool::builder(&url));
    let defillama = with_token(rates::DefiLlama::builder(&url));
    let bitstamp = with_token(rates::Bitstamp::builder(&url));
    let frankfurter = with_token(rates::Frankfurter::builder(&url)).with_asset("XBT", "XAU");
    let sources: [(&dyn RateSource, _, _); 8] = [
        (&defillama, r#"operation="defillama.spot""#, "defillama.history{"),
        (&bitstamp, r#"operation="bitstamp.spot""#, "bitstamp.history{"),
        (&frankfurter, r#"operation="frankfurter.spot""#, "frankfurter.history{"),
        (&bip171, "rates.spot{", "rates.history{"),
        (&kraken, r#"operation="kraken.spot""#, "kraken.history{"),
        (&coinbase, r#"operation="coinbase.spot""#, "coinbase.history{"),
        (&coingecko, r#"operation="coingecko.spot""#, "coingecko.history{"),
        (&mempool, r#"operation="mempool.spot""#, r#"operation="mempool.history""#),
    ];
    for (source, spot_span, history_span) in sources {
        let history = async { source.history(PAIR, at(0), at(0)).await?.into_vec().await };
        assert_spans(&trace, [call(spot_span, source.spot(PAIR)), call(history_span, history)]).await;
    }
    assert_spans(&trace, [call("rates.reach{", bip171.reach(PAIR))]).await;
}

#[tokio::test]
async fn feeds_the_history_cache_and_files() {
    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let source = Bip171::new(with_token(rates::Client::builder(&url)));
    let feed = Feed::failover().source(source.clone()).build().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let history = rates::PriceHistory::builder().source(source.clone()).build().unwrap();
    let mut transfers = rates::Transfers::new();
    transfers.push("XBT", Decimal::ONE, at(0));
    let cache = HistoryCache::new(folder.path().join("rates"), source);
    let cases = [
        call("rates.feed{", feed.rate(PAIR)),
        call("rates.feed{", feed.rates([PAIR]).map(Ok)),
        call("rates.rate_at{", history.rate_at(PAIR, at(0))),
        call("rates.value{", history.value(&transfers, "USD", rates::ValueOptions::new())),
        call("rates.sync{", cache.sync_times(PAIR, [at(0)])),
        call("rates.sync{", cache.sync(PAIR, at(0), None)),
        stream("rates.sync{", cache.sync_with_progress(PAIR, at(0), None)),
        call("rates.cache{", cache.rate_at(PAIR, at(0))),
        call("rates.cache{", cache.rates_at(PAIR, [at(0)])),
        call("rates.cache{", cache.records(PAIR, at(0), at(1))),
        call("rates.cache{", cache.coverage(PAIR)),
        call("rates.cache{", cache.range(PAIR)),
        call("rates.read_records{", async { rates::read_records(std::io::empty()).collect::<Result<Vec<_>>>() }),
    ];
    assert_spans(&trace, cases).await;
}

fn tomorrow() -> Timestamp {
    Timestamp::now() + Duration::from_secs(86_400)
}

#[tokio::test]
async fn the_v0_relayer_client() {
    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let client = with_token(v0::Client::builder(&url));
    let wallet = Wallet::demo();
    let terms = v0::OrderBuilder::new(EXCHANGE, wallet.address()).expires_at(tomorrow());
    let terms = terms.sell(BASE_TOKEN, U256::ONE).buy(QUOTE_TOKEN, U256::ONE);
    let request = terms.fees_request().unwrap();
    let unsigned = terms.build(&v0::Fees::default()).unwrap();
    let order = unsigned.with_signature(&wallet.sign_message(unsigned.hash())).unwrap();
    let page = PageRequest::default();
    let book = v0::BookSubscription::new(BASE_TOKEN, QUOTE_TOKEN);
    let cases = [
        stream("relayer.v0.token_pairs{", client.token_pairs(v0::TokenPairFilter::new())),
        call(r#"operation="relayer.v0.token_pairs""#, client.token_pairs_page(v0::TokenPairFilter::new(), page)),
        stream("relayer.v0.orders{", client.orders(v0::OrderFilter::new())),
        call(r#"operation="relayer.v0.orders""#, client.orders_page(v0::OrderFilter::new(), page)),
        call(r#"operation="relayer.v0.order""#, client.order(B256::ZERO)),
        stream("relayer.v0.order_book{", client.order_book(BASE_TOKEN, QUOTE_TOKEN)),
        call("relayer.v0.order_book{", client.order_book_page(BASE_TOKEN, QUOTE_TOKEN, page)),
        call(r#"operation="relayer.v0.fees""#, client.fees(&request)),
        call("relayer.v0.prepare_order{", client.prepare_order(terms)),
        call(r#"operation="relayer.v0.submit""#, client.submit(&order)),
        stream("relayer.v0.watch_book{", client.watch_book(book, ChannelOptions::new())),
    ];
    assert_spans(&trace, cases).await;
}

#[tokio::test]
async fn the_v3_relayer_client() {
    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let relayers = [with_token(v3::Client::builder(&url))];
    let client = &relayers[0];
    let base = || v3::erc20_asset_data(BASE_TOKEN);
    let quote = || v3::erc20_asset_data(QUOTE_TOKEN);
    let wallet = Wallet::demo();
    let terms = v3::OrderBuilder::new(CHAIN_ID, EXCHANGE, wallet.address()).expires_at(tomorrow());
    let terms = terms.sell(base(), U256::ONE).buy(quote(), U256::ONE);
    let request = terms.config_request().unwrap();
    let unsigned = terms.build(&v3::OrderConfig::default()).unwrap();
    let order = unsigned.with_signature(&wallet.sign_hash(unsigned.hash())).unwrap();
    let page = PageRequest::default();
    let cases = [
        stream("relayer.v3.asset_pairs{", client.asset_pairs(v3::AssetPairFilter::new())),
        call(r#"operation="relayer.v3.asset_pairs""#, client.asset_pairs_page(v3::AssetPairFilter::new(), page)),
        stream("relayer.v3.orders{", client.orders(v3::OrderFilter::new())),
        call(r#"operation="relayer.v3.orders""#, client.orders_page(v3::OrderFilter::new(), page)),
        call(r#"operation="relayer.v3.order""#, client.order(B256::ZERO)),
        stream("relayer.v3.order_book{", client.order_book(base(), quote())),
        call(r#"operation="relayer.v3.order_book""#, client.order_book_page(base(), quote(), page)),
        stream("relayer.v3.fee_recipients{", client.fee_recipients()),
        call(r#"operation="relayer.v3.fee_recipients""#, client.fee_recipients_page(page)),
        call(r#"operation="relayer.v3.order_config""#, client.order_config(&request)),
        call("relayer.v3.prepare_order{", client.prepare_order(terms)),
        call(r#"operation="relayer.v3.submit""#, client.submit(&order)),
        stream("relayer.v3.watch_orders{", client.watch_orders(v3::OrderFilter::new(), ChannelOptions::new())),
        call("relayer.v3.merge_books{", v3::merge_books(&relayers, base(), quote(), v3::MergeOptions::new())),
    ];
    assert_spans(&trace, cases).await;
}

#[tokio::test]
async fn the_content_client() {
    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let client = walletwire::content::ContentClient::builder().gateway(url).http(http()).build().unwrap();
    let uri = format!("ipfs://{CID}/secret.png");
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        call("content.fetch", client.fetch(&uri)),
        stream("content.stream", client.stream(&uri)),
        stream("content.list", client.list(&uri)),
        call("content.info", client.info(&uri)),
        call("content.resolve", client.resolve(&uri)),
        call("content.save", client.save(&uri, folder.path().join("secret.png"))),
    ];
    assert_spans(&trace, cases).await;
}

#[tokio::test]
async fn the_routing_clients() {
    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let client = with_token(routing::Client::builder(&url));
    let routers = MultiClient::new([client.clone()]).unwrap();
    let unsigned = routing::UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), 1, tomorrow()).unwrap();
    let record = unsigned.sign(Wallet::demo().keypair()).unwrap();
    let peer = record.name();
    let all = RecordFilter::new;
    let cases = [
        stream("routing.providers{", client.providers(CID, all())),
        stream("routing.peers{", client.peers(peer, all())),
        stream("routing.closest_peers{", client.closest_peers(peer)),
        call("routing.get_ipns{", client.get_ipns(peer)),
        call("routing.next_ipns_sequence{", client.next_ipns_sequence(peer)),
        call(r#"operation="routing.put_ipns""#, client.put_ipns(&record)),
        stream("routing.multi.providers{", routers.providers(CID, all())),
        call("routing.multi.providers{", routers.providers_report(CID, all())),
        stream("routing.multi.peers{", routers.peers(peer, all())),
        call("routing.multi.peers{", routers.peers_report(peer, all())),
        call("routing.multi.get_ipns{", routers.get_ipns(peer)),
        call("routing.multi.get_ipns{", routers.get_ipns_report(peer)),
        call("routing.multi.put_ipns{", routers.put_ipns(&record)),
    ];
    assert_spans(&trace, cases).await;
}

#[tokio::test]
async fn the_payments_client_and_its_payer() {
    use walletwire::payments::{
        Client, FixedAmount, MemoryStore, PayRequest, Payer, PaymentId, QuoteRequest, SetupRequest,
    };

    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let client = with_token(Client::builder(url));
    let payer = Payer::new(client.clone(), MemoryStore::new());
    let id = PaymentId::random().unwrap();
    let receiver = "https://shop.example/secret";
    let quote = QuoteRequest::new("secret", FixedAmount::Source(Decimal::ONE));
    let setup = SetupRequest::new(receiver, "secret");
    let request = PayRequest::new("secret", receiver, "secret", "USD", Decimal::ONE);
    let cases = [
        call("payments.query", client.query(receiver)),
        call("payments.quote", client.quote(&quote)),
        call("payments.setup", client.setup(&setup)),
        call("payments.status", client.status(&id)),
        stream("payments.watch", client.watch(&id, PATIENCE)),
        call("payments.prepare", payer.pay(request, Duration::ZERO)),
        call("payments.reconcile", payer.reconcile()),
        call("payments.get", payer.get("secret")),
        call("payments.list", payer.list()),
    ];
    assert_spans(&trace, cases).await;
}

#[tokio::test]
async fn the_open_payments_client_and_its_payer() {
    use walletwire::open_payments::{MemoryGrantStore, MemoryStore, OpenPaymentsClient, OpenPaymentsPayer, PayRequest};

    let key = walletwire::sandbox::Sandbox::start().await.unwrap().wallet().key();
    let trace = Trace::start();
    let (mock, _url) = refusing_server().await;
    let address = format!("{}/secret", mock.url);
    let invoice = format!("{address}/incoming-payments/1");
    let builder = OpenPaymentsClient::builder(&address, key).user("secret");
    let client = builder.http(http()).grants(MemoryGrantStore::new()).build().unwrap();
    let payer = OpenPaymentsPayer::new(client.clone(), MemoryStore::new());
    let request = PayRequest::new("secret", &invoice, "USD", Decimal::ONE);
    let cases = [
        call("open_payments.wallet", client.wallet()),
        call("open_payments.read_payment_link", client.read_payment_link(&address)),
        call("open_payments.request_budget", client.request_budget(Decimal::ONE, "USD", None, None)),
        call("open_payments.budgets", client.budgets()),
        call("open_payments.sign_out", client.sign_out()),
        call("open_payments.create_invoice", client.create_invoice(Decimal::ONE, "USD", None, None)),
        stream("open_payments.watch_invoice", client.watch_invoice(&invoice)),
        stream("open_payments.watch_invoices", client.watch_invoices(Default::default())),
        call("open_payments.income", client.income(None, None)),
        call("open_payments.request_income_access", client.request_income_access(None)),
        call("open_payments.prepare_many", payer.prepare_many([])),
        call("open_payments.statement", payer.statement(Timestamp::from_unix_seconds(0), Timestamp::now(), &[])),
        stream("open_payments.incoming_payments", client.incoming_payments()),
        stream("open_payments.outgoing_payments", client.outgoing_payments()),
        call("open_payments.prepare", payer.pay(request, Duration::ZERO)),
        call("open_payments.approved", payer.approved()),
        call("open_payments.reconcile", payer.reconcile()),
        call("open_payments.list", payer.list()),
    ];
    assert_spans(&trace, cases).await;
}

#[cfg(feature = "conformance")]
#[tokio::test]
async fn the_checker() {
    use walletwire::conformance::{Api, Options, check};

    let trace = Trace::start();
    let (_mock, url) = refusing_server().await;
    let checking = check(Api::Rates, &url, Options::new().bearer("secret-token"));
    assert_spans(&trace, [call("conformance.check{ api=rates }", checking)]).await;
}

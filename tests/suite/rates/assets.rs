//! Assets other than bitcoin, and pairs as people type them.

use std::time::Duration;

use walletwire::rates::{
    Bip171, Client, CoinGecko, Coinbase, Feed, FeedRate, Kraken, Mempool, Price, RatePair, RateQuery, RateSource,
    Rounding, Spot, U256,
};
use walletwire::{Error, ErrorKind, Result, Timestamp, async_trait};

use super::stand_ins::{Cached, now};
use super::{DAY, Scripted};
use crate::support::*;

#[test]
fn the_spellings_of_a_pair_are_one() {
    for (name, spellings) in [
        ("XBTUSD", &["BTCUSD", "btc-usd", "xbtusd", "BTC/USD", " btc / usd ", "XBT_USD", "btc:usd"][..]),
        ("XBTUSDT", &["BTCUSDT", "btc/usdt"]),
        ("XBTXYZ", &["BTCXYZ", "btc-xyz"]),
        ("XBTTUSD", &["BTC/TUSD"]),
        ("ETHUSD", &["ETH/USD", "eth usd"]),
        ("ETHXBT", &["ethbtc", "ETH/BTC"]),
        ("USDTUSD", &["USDT/USD"]),
        ("USDCUSDT", &["usdc-usdt"]),
        ("USD-CAD", &["USDCAD"]),
        ("PEPE-EUR", &["pepeeur", "PEPE/EUR"]),
        ("1INCH-USD", &["1inchusd"]),
    ] {
        for spelling in spellings.iter().chain([&name]) {
            assert_eq!(spelling.parse::<RatePair>().unwrap().to_string(), name, "{spelling}");
        }
    }
    for text in ["", "BTC", "FOOBAR", "BTC/USD/EUR", "BTC/", "ВТС/USD", "BTC€USD", "BTC/US$"] {
        assert!(text.parse::<RatePair>().unwrap_err().to_string().contains("is not an asset and a currency"), "{text}");
    }
}

#[tokio::test]
async fn an_ambiguous_pair_is_an_error_that_gives_both_readings() {
    let mock = Mock::always(Reply::ok("")).await;
    let kraken = Kraken::new(&mock.url).unwrap();
    let cached = Cached::new(kraken.clone());
    for error in [
        kraken.spot("ETHWUSD").await.unwrap_err(),
        Feed::failover().source(kraken).build().unwrap().rate("ETHWUSD").await.unwrap_err(),
        cached.cache.sync("ETHWUSD", at(0), None).await.unwrap_err(),
        cached.cache.rate_at("ETHWUSD", at(0)).await.unwrap_err(),
        Bip171::new(Client::new(&mock.url).unwrap()).spot("ETHWUSD").await.unwrap_err(),
    ] {
        assert_eq!(error.argument(), Some("pair"));
        assert!(error.to_string().contains("is ambiguous: write ETH/WUSD or ETHW/USD"), "{error}");
    }
}

#[tokio::test]
async fn each_service_is_asked_in_its_own_names() {
    let mock = Mock::always(Reply::new(400, "")).await;
    let kraken = Kraken::new(&mock.url).unwrap().with_asset("luna", "LUNA2");
    let coinbase = Coinbase::new(&mock.url).unwrap().with_asset("CELO", "CGLD");
    let coingecko = CoinGecko::new(&mock.url).unwrap().with_asset("pepe", "pepe");
    let cases: [(&dyn RateSource, &str, &str, &str); 11] = [
        (&kraken, "btc-eur", "pair=XBTEUR", "pair=XBTEUR&"),
        (&kraken, "ETH/BTC", "pair=ETHXBT", "pair=ETHXBT&"),
        (&kraken, "dogeusd", "pair=XDGUSD", "pair=XDGUSD&"),
        (&kraken, "LUNA/USD", "pair=LUNA2USD", "pair=LUNA2USD&"),
        (&kraken, "ETH/WUSD", "pair=ETH%2FWUSD", "pair=ETH%2FWUSD&"),
        (&coinbase, "usdt/eur", "currency=USDT", "/USDT-EUR/"),
        (&coinbase, "ETHXBT", "currency=ETH", "/ETH-BTC/"),
        (&coinbase, "CELO-USD", "currency=CGLD", "/CGLD-USD/"),
        (&coingecko, "USDC/USD", "ids=usd-coin&vs_currencies=usd&", "/usd-coin/"),
        (&coingecko, "ETH/BTC", "ids=ethereum&vs_currencies=btc&", "/ethereum/"),
        (&coingecko, "PEPEUSD", "ids=pepe&", "/pepe/"),
    ];
    for (source, pair, spot, history) in cases {
        assert_eq!(source.spot(pair).await.unwrap_err().status(), Some(400));
        let records = async { source.history(pair, at(DAY), at(DAY)).await?.into_vec().await };
        assert_eq!(records.await.unwrap_err().status(), Some(400));
        let [.., first, second] = &mock.targets()[..] else { panic!() };
        assert!(first.contains(spot) && second.contains(history), "{first} {second}");
    }
    let asked = mock.count();
    assert!(coingecko.spot("FOO/USD").await.unwrap_err().to_string().contains("with_asset"));
    assert_eq!(Mempool::new(&mock.url).unwrap().spot("ETH/USD").await.unwrap_err().kind(), ErrorKind::NoRate);
    assert_eq!(mock.count(), asked);
}

#[tokio::test]
async fn a_bip171_server_is_searched_by_currencies_and_its_bare_client_sends_tokens_as_given() {
    let pairs = [("ETHXBT", "XBT", " ETH", 30), ("7", " ETH", "USD", 2_000), ("kraken-usd", "XBT", "USD", 50_000)];
    let mock = Mock::start(move |_| {
        let line = |(cp, base, quote, rate)| {
            let fields =
                serde_json::json!({"cp": cp, "base": base, "quote": quote, "time": now(), "rates": {"typical": rate}});
            format!("{fields}\n")
        };
        Reply::ok(pairs.map(line).concat())
    })
    .await;
    let client = Client::new(&mock.url).unwrap();
    let feed = Feed::failover().source(Bip171::new(client.clone())).build().unwrap();
    assert_eq!(feed.rate("eth/usd").await.unwrap().rate, dec("2000"));
    assert_eq!(feed.rate("ETH/BTC").await.unwrap_err().kind(), ErrorKind::NoRate);
    for pair in ["btc-usd", "kraken-usd"] {
        assert_eq!(feed.rate(pair).await.unwrap().to_satoshis(dec("5"), Rounding::Exact), Ok(10_000));
    }
    client.current(RateQuery::new(["btc-usd"])).await.unwrap();
    assert_eq!(mock.targets().pop().unwrap(), "/?mode=rate&cp=btc-usd");
}

#[tokio::test]
async fn a_feed_and_a_cache_keep_one_rate_for_all_spellings() {
    let source = Scripted::new("a", Some("5"));
    let feed = Feed::failover().source(source.clone()).build().unwrap();
    let cached = Cached::new(source.clone());
    assert_eq!(cached.cache.sync("ETH/USD", at(DAY), Some(at(DAY))).await, Ok(25));
    for pair in ["eth-usd", "ETHUSD", "ETH/USD"] {
        assert_eq!((feed.rate(pair).await.unwrap().pair, feed.last(pair).unwrap().rate), (pair.to_owned(), dec("5")));
        assert_eq!(cached.cache.sync(pair, at(DAY), Some(at(DAY))).await, Ok(0));
        assert_eq!(cached.cache.rate_at(pair, at(DAY)).await, Ok(Some(super::record(pair, DAY, "25"))));
    }
    assert_eq!(source.asked().iter().map(|asked| &asked.0).collect::<Vec<_>>(), ["ETHUSD"; 2]);
    assert_eq!(cached.rate(DAY).await, None);
}

/// An app's source from before pairs had spellings.
struct OwnSpelling(Scripted);

#[async_trait]
impl RateSource for OwnSpelling {
    fn name(&self) -> String {
        self.0.name()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        if pair == "btc-usd" { self.0.spot(pair).await } else { Err(Error::new(ErrorKind::NoRate, "unknown")) }
    }

    async fn history(
        &self,
        pair: &str,
        start: Timestamp,
        end: Timestamp,
    ) -> Result<walletwire::ItemStream<walletwire::rates::RateRecord>> {
        self.spot(pair).await?;
        self.0.history(pair, start, end).await
    }
}

#[tokio::test]
async fn a_source_that_knows_only_the_apps_spelling_still_works() {
    let source = || OwnSpelling(Scripted::new("a", Some("5")));
    assert_eq!(Feed::failover().source(source()).build().unwrap().rate("btc-usd").await.unwrap().rate, dec("5"));
    assert_eq!(Cached::new(source()).cache.sync("btc-usd", at(DAY), Some(at(DAY))).await, Ok(25));
}

#[test]
fn base_units_are_exact_to_256_bits() {
    let ether = Price::per_unit(dec("3000")).unwrap();
    let units = |text: &str| text.parse::<U256>().unwrap();
    assert_eq!(ether.to_base_units(dec("100"), 18, Rounding::Down), Ok(units("33333333333333333")));
    assert_eq!(ether.to_base_units(dec("100"), 18, Rounding::Up), Ok(units("33333333333333334")));
    assert_eq!(ether.to_base_units(dec("3000"), 77, Rounding::Exact), Ok(units(&format!("1{}", "0".repeat(77)))));
    assert_eq!(ether.value_of(units("1500000000000000001"), 18, 2, Rounding::Up), Ok(dec("4500.01")));
    // 2^256 - 1 is 1.157920892373161954235709850086... × 10^77.
    assert_eq!(ether.value_of(U256::MAX, 77, 24, Rounding::Down), Ok(dec("3473.762677119485862707129550")));
    for (error, argument) in [
        (ether.to_base_units(dec("6000"), 77, Rounding::Down).unwrap_err(), "amount"),
        (ether.to_base_units(dec("-1"), 18, Rounding::Down).unwrap_err(), "amount"),
        (ether.to_base_units(dec("1"), 78, Rounding::Down).unwrap_err(), "decimals"),
        (ether.value_of(U256::MAX, 0, 28, Rounding::Down).unwrap_err(), "amount"),
        (ether.to_satoshis(dec("1"), Rounding::Down).unwrap_err(), "price"),
    ] {
        assert_eq!(error.argument(), Some(argument), "{error}");
    }
}

#[tokio::test]
async fn another_assets_rate_has_no_satoshis_and_a_stale_one_sets_no_amount() {
    let feed = Feed::failover().source(Scripted::new("a", Some("2000"))).build().unwrap();
    let fresh = feed.rate("ETH/USD").await.unwrap();
    let mut stored: FeedRate = serde_json::from_str(&serde_json::to_string(&fresh).unwrap()).unwrap();
    for rate in [&fresh, &stored] {
        assert_eq!(rate.to_base_units(dec("1"), 18, Rounding::Exact), Ok(U256::from(500_000_000_000_000_u64)));
        assert!(rate.to_satoshis(dec("1"), Rounding::Up).unwrap_err().to_string().contains("prices ETH"));
        assert_eq!(rate.to_currency(1, 2, Rounding::Up).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
    stored.time = stored.time - Duration::from_secs(3_600);
    assert_eq!(stored.to_base_units(dec("1"), 18, Rounding::Up).unwrap_err().kind(), ErrorKind::Verification);
    assert_eq!(stored.value_of(U256::from(5), 1, 0, Rounding::Exact), Ok(dec("1000")));
}

//! The price services, as loopback stand-ins in their documented shapes.

use walletwire::rates::{Bip171, Client, CoinGecko, Coinbase, Kraken, Mempool, RateSource};
use walletwire::sandbox::Sandbox;
use walletwire::{ErrorKind, Timestamp};

use super::{DAY, record};
use crate::support::*;

async fn history(source: impl RateSource, start: i64, end: i64) -> Vec<walletwire::rates::RateRecord> {
    source.history("XBTUSD", at(start), at(end)).await.unwrap().into_vec().await.unwrap()
}

async fn answering(bodies: &[&str]) -> Mock {
    Mock::in_turn(bodies.iter().map(|body| Reply::json(body).into()).collect()).await
}

#[tokio::test]
async fn kraken() {
    let candle = |day: i64, open| format!(r#"[{},"{open}","9","1","5","4","2.5",7]"#, day * DAY);
    let candles = [candle(7, "6"), candle(8, "7"), candle(9, "8.10"), candle(11, "9")].join(",");
    let mock = answering(&[
        r#"{"error":[],"result":{"XXBTZUSD":{"a":["50001.0","1","1.000"],"c":["50000.5","0.01"]}}}"#,
        &format!(r#"{{"error":[],"result":{{"XXBTZUSD":[{candles}],"last":1}}}}"#),
        r#"{"error":["EQuery:Unknown asset pair"]}"#,
        r#"{"error":["EGeneral:Too many requests"]}"#,
        r#"{"error":["EService:Unavailable"]}"#,
    ])
    .await;
    let kraken = Kraken::new(&mock.url).unwrap();
    assert_eq!(kraken.spot("XBTUSD").await.unwrap().rate, dec("50000.5"));
    assert_eq!(
        history(kraken.clone(), 8 * DAY + 5, 10 * DAY).await,
        [record("XBTUSD", 8 * DAY, "7"), record("XBTUSD", 9 * DAY, "8.10")]
    );
    assert_eq!(
        mock.targets(),
        ["/0/public/Ticker?pair=XBTUSD", "/0/public/OHLC?pair=XBTUSD&interval=1440&since=518405"]
    );
    for kind in [ErrorKind::NoRate, ErrorKind::RateLimited, ErrorKind::Refused] {
        assert_eq!(kraken.spot("XBTUSD").await.unwrap_err().kind(), kind);
    }
}

#[tokio::test]
async fn coinbase() {
    let rates = r#"{"data":{"currency":"BTC","rates":{"USD":"50000.123456789012345678","EUR":46000.25}}}"#;
    let mock = answering(&[rates, rates, rates, r#"{"data":{"amount":"1010.25","currency":"USD"}}"#]).await;
    let coinbase = Coinbase::new(&mock.url).unwrap();
    assert_eq!(coinbase.spot("XBTUSD").await.unwrap().rate, dec("50000.123456789012345678"));
    assert_eq!(coinbase.spot("XBTEUR").await.unwrap().rate, dec("46000.25"));
    assert_eq!(coinbase.spot("XBTCHF").await.unwrap_err().kind(), ErrorKind::NoRate);
    assert_eq!(history(coinbase, DAY + 1, 2 * DAY).await, [1, 2].map(|day| record("XBTUSD", day * DAY, "1010.25")));
    let dated = |day| format!("/v2/prices/BTC-USD/spot?date=1970-01-0{day}");
    assert_eq!(mock.targets()[2..], ["/v2/exchange-rates?currency=BTC".to_owned(), dated(2), dated(3)]);
}

#[tokio::test]
async fn coingecko() {
    let mock = answering(&[
        r#"{"bitcoin":{"usd":50000.5,"last_updated_at":1700000000}}"#,
        r#"{"prices":[[1704067241331,42261.0406175669],[1704070847420,null]],"market_caps":[]}"#,
        r#"{"bitcoin":{}}"#,
    ])
    .await;
    let coingecko = CoinGecko::new(&mock.url).unwrap();
    let spot = coingecko.spot("XBTUSD").await.unwrap();
    assert_eq!((spot.rate, spot.time), (dec("50000.5"), at(1_700_000_000)));
    let [point] = &history(coingecko.clone(), 1_704_067_200, 1_704_080_000).await[..] else { panic!() };
    assert_eq!((point.time, point.rates.preferred()), (at(1_704_067_241) + millis(331), Some(dec("42261.0406175669"))));
    let price = "/api/v3/simple/price?ids=bitcoin&vs_currencies=usd&include_last_updated_at=true&precision=full";
    let range = "/api/v3/coins/bitcoin/market_chart/range?vs_currency=usd&from=1704060000&to=1704080000&precision=full";
    assert_eq!(mock.targets(), [price, range]);
    assert_eq!(coingecko.spot("XBTXYZ").await.unwrap_err().kind(), ErrorKind::NoRate);
}

#[tokio::test]
async fn mempool() {
    let prices = r#"{"time":1703252411,"USD":43753,"EUR":-1}"#;
    let newest_first =
        r#"{"prices":[{"time":30,"USD":2254.9},{"time":20,"USD":-1},{"time":10,"USD":7}],"exchangeRates":{}}"#;
    let mock = answering(&[prices, prices, newest_first]).await;
    let mempool = Mempool::new(format!("{}/mine/", mock.url)).unwrap();
    let spot = mempool.spot("XBTUSD").await.unwrap();
    assert_eq!((spot.rate, spot.time), (dec("43753"), at(1_703_252_411)));
    assert_eq!(mempool.spot("XBTEUR").await.unwrap_err().kind(), ErrorKind::NoRate);
    assert_eq!(history(mempool, 25, 99).await, [record("XBTUSD", 10, "7"), record("XBTUSD", 30, "2254.9")]);
    assert_eq!(mock.targets()[1..], ["/mine/api/v1/prices", "/mine/api/v1/historical-price?currency=USD"]);
}

#[tokio::test]
async fn a_bip171_server_is_searched_by_token_and_then_by_currency() {
    let pair = r#"{"cp":"2","quote":"USD","base":"XBT","minpoll":3600}"#;
    let mock = answering(&[pair, pair, r#"{"cp":"2","time":5,"rates":{"average":7}}"#]).await;
    let source = Bip171::new(Client::new(&mock.url).unwrap());
    let spot = source.spot("XBTUSD").await.unwrap();
    assert_eq!((spot.rate, spot.time, spot.min_poll), (dec("7"), at(5), Some(millis(3_600_000))));
    assert_eq!(history(source, 0, 9).await[0].pair, "XBTUSD");
    assert_eq!(mock.targets()[2..], ["/?mode=rate&cp=2", "/?mode=history&cp=2&from=0&to=9"]);

    let sandbox = Sandbox::start().await.unwrap();
    let source = Bip171::new(Client::new(&sandbox.urls().rates).unwrap());
    assert!(source.spot("XBTEUR").await.unwrap().time <= Timestamp::now());
    assert_eq!(source.spot("XBTCHF").await.unwrap_err().kind(), ErrorKind::NoRate);
}

#[tokio::test]
async fn a_services_documented_root_is_a_base_url() {
    let mock = Mock::always(Reply::new(404, "")).await;
    let url = |path: &str| format!("{}{path}", mock.url);
    let cases: [(Box<dyn RateSource>, &str); 7] = [
        (Box::new(CoinGecko::new(url("/api/v3/")).unwrap()), "/api/v3/simple/price"),
        (Box::new(Kraken::new(url("/0")).unwrap()), "/0/public/Ticker"),
        (Box::new(Kraken::new(url("/0/public/")).unwrap()), "/0/public/Ticker"),
        (Box::new(Coinbase::new(url("/v2/")).unwrap()), "/v2/exchange-rates"),
        (Box::new(Mempool::new(url("/api")).unwrap()), "/api/v1/prices"),
        (Box::new(Mempool::new(url("/own/api/v1/?key=1")).unwrap()), "/own/api/v1/prices"),
        (Box::new(Mempool::new(url("/myapi")).unwrap()), "/myapi/api/v1/prices"),
    ];
    for (source, path) in cases {
        assert_eq!(source.spot("XBTUSD").await.unwrap_err().status(), Some(404));
        assert_eq!(mock.requests().pop().unwrap().path(), path);
    }
}

#[tokio::test]
async fn krakens_throttle_is_a_rate_limit_with_its_time() {
    let until = Timestamp::now().unix_seconds() + 500;
    let mock = answering(&[&format!(r#"{{"error":["EService: Throttled: {until}"]}}"#)]).await;
    let error = Kraken::new(&mock.url).unwrap().spot("XBTUSD").await.unwrap_err();
    assert_eq!((error.kind(), error.retry_at()), (ErrorKind::RateLimited, Some(at(until))));
}

#[tokio::test]
async fn kraken_never_answers_with_another_pairs_price() {
    let mock = answering(&[r#"{"error":[],"result":{"AAVEUSD":{"c":["1"]},"XXBTZUSD":{"c":["2"]}}}"#]).await;
    let kraken = Kraken::new(&mock.url).unwrap();
    assert_eq!(kraken.spot("XBTUSD").await.unwrap().rate, dec("2"));
    assert_eq!(kraken.spot("XBTEUR").await.unwrap_err().kind(), ErrorKind::NoRate);
}

#[tokio::test]
async fn the_codes_in_coinbases_and_coingeckos_errors_are_read() {
    let mock = Mock::always(Reply::new(404, r#"{"errors":[{"id":"not_found","message":"Invalid currency"}]}"#)).await;
    let error = Coinbase::new(&mock.url).unwrap().spot("XBTUSD").await.unwrap_err();
    assert_eq!(error.refusal().unwrap().code.as_deref(), Some("not_found"));

    let mock = super::stand_ins::coingecko().await;
    let error = CoinGecko::new(&mock.url).unwrap().history("XBTUSD", at(DAY), at(2 * DAY)).await.unwrap_err();
    let refusal = error.refusal().unwrap();
    assert_eq!(refusal.code.as_deref(), Some("10012"));
    assert_eq!(refusal.reason.as_deref(), Some("limited to the past 365 days"));
}

#[tokio::test]
async fn mempools_empty_reply_is_no_rate() {
    let mock = answering(&[""]).await;
    let mempool = Mempool::new(&mock.url).unwrap();
    assert_eq!(mempool.history("XBTSEK", at(0), at(9)).await.unwrap_err().kind(), ErrorKind::NoRate);
    assert_eq!(mempool.spot("XBTSEK").await.unwrap_err().kind(), ErrorKind::NoRate);
}

#[tokio::test]
async fn coingeckos_daily_points_begin_with_the_one_before_the_start() {
    let mock = super::stand_ins::coingecko().await;
    let midnight = super::stand_ins::days_ago(200);
    let records = history(CoinGecko::new(&mock.url).unwrap(), midnight + DAY - 60, midnight + 100 * DAY).await;
    assert_eq!(records[0].time, at(midnight));
}

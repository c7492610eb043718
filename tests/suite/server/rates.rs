use std::time::Duration;

use walletwire::rates::{Bounds, Client, Feed, HistoryCache, HistoryQuery, PairInfo, RateQuery, RateRecord};
use walletwire::sandbox::DemoRates;
use walletwire::server::rates::{Gateway, Router, Service, select_history, trim_history};
use walletwire::server::{Context, Result};
use walletwire::{ItemStream, Timestamp, async_trait};

use crate::rates::stand_ins::{Archive, days_ago, every};
use crate::rates::{DAY, HOUR, Scripted, record};
use crate::support::*;

struct Ticker(tokio::sync::watch::Receiver<&'static str>);

#[async_trait]
impl Service for Ticker {
    async fn pairs(&self, _: &Context) -> Result<Vec<PairInfo>> {
        Ok(Vec::new())
    }

    async fn current(&self, _: &Context, _: &RateQuery) -> Result<Vec<RateRecord>> {
        Ok(vec![record("a", 1, &self.0.borrow())])
    }

    async fn changed(&self, _: &Context, _: &RateQuery) {
        let mut receiver = self.0.clone();
        receiver.mark_unchanged();
        _ = receiver.changed().await;
    }
}

async fn body(url: String) -> String {
    raw().get(url).send().await.unwrap().text().await.unwrap()
}

#[tokio::test]
async fn results_are_lines_with_plain_numbers() {
    let url = serve!(Router::new(DemoRates::new()));
    let list = body(format!("{url}/?mode=list&quote=EUR%2CCHF&locale=de-DE")).await;
    assert_eq!(
        list,
        "{\"cp\":\"XBTEUR\",\"quote\":\"EUR\",\"base\":\"XBT\",\"locale\":\"de_DE\",\"desc\":\"Made-up prices\"}\n"
    );
    let info = body(format!("{url}/?mode=info&cp=nothing,XBTUSD")).await;
    assert!(
        info.contains(r#""symbol":[["-$","$"],null],"digits":"arabic","grouping":[3,",",0]"#)
            && info.lines().count() == 1,
        "{info}"
    );
    let rate: serde_json::Value =
        serde_json::from_str(&body(format!("{url}/?mode=rate&cp=XBTUSD&type=high&nonce=a%22b")).await).unwrap();
    assert!(
        rate["nonce"] == "a\"b" && rate["rates"]["high"].is_number() && rate["rates"]["typical"].is_null(),
        "{rate}"
    );
    let nearest = body(format!("{url}/?mode=history&cp=XBTUSD&type=low&from=1600000051.5&nearest=1")).await;
    assert!(
        nearest.starts_with("{\"cp\":\"XBTUSD\",\"time\":1600000080,\"rates\":{\"low\":")
            && nearest.lines().count() == 1,
        "{nearest}"
    );
}

#[tokio::test]
async fn bad_queries_are_400_and_cors_is_an_option() {
    let url = serve!(Router::new(DemoRates::new()));
    for query in [
        "",
        "mode=x",
        "mode=info",
        "mode=rate&cp=a/b",
        "mode=rate&cp=a&minrate=x",
        "mode=history&cp=a",
        "mode=history&cp=a&from=1e999999",
        "mode=history&cp=a&from=2&to=1",
    ] {
        let (status, error) = status_and_json(raw().get(format!("{url}/?{query}"))).await;
        assert!(status == 400 && text(&error["message"]).starts_with("invalid `"), "{query}");
    }
    for (url, origin) in [(url, ""), (serve!(Router::new(DemoRates::new()).cors(true)), "*")] {
        assert_eq!(
            header(&raw().get(format!("{url}/?mode=list")).send().await.unwrap(), "access-control-allow-origin"),
            origin
        );
    }
}

#[tokio::test]
async fn a_long_poll_is_answered_only_when_a_bound_is_strictly_crossed() {
    let (rate, receiver) = tokio::sync::watch::channel("10");
    let client = Client::new(serve!(Router::new(Ticker(receiver)))).unwrap();
    let poll =
        |below, wait| client.long_poll(RateQuery::new(["a"]), Bounds::new().below(dec(below)).above(dec("20")), wait);
    assert_eq!(poll("10.1", PATIENCE).await, Ok(Some(vec![record("a", 1, "10")])));
    assert_eq!(poll("10", millis(100)).await, Ok(None));
    let lacking = client.long_poll(RateQuery::new(["a"]).types(["absent"]), Bounds::new().above(dec("20")), PATIENCE);
    assert!(lacking.await.unwrap().unwrap()[0].rates.is_empty());
    let ticking = async {
        for value in ["15", "20", "20.01"] {
            tokio::time::sleep(millis(30)).await;
            rate.send(value).unwrap();
        }
    };
    assert_eq!(tokio::join!(poll("10", PATIENCE), ticking).0, Ok(Some(vec![record("a", 1, "20.01")])));
    assert_eq!(until_error(client.history(HistoryQuery::new(["a"], at(0)))).await.1.status(), Some(501));
}

#[tokio::test]
async fn the_history_helpers_get_order_edges_nearest_and_deltas_right() {
    let stored = [(50, "106"), (10, "100"), (20, "100.5"), (30, "101"), (40, "101.2"), (60, "106")]
        .map(|(time, rate)| record("a", time, rate));
    let from = |start| HistoryQuery::new(["a"], at(start));
    let nearest = |time| HistoryQuery::nearest(["a"], at(time));
    for (query, expected) in [
        (from(20).end(at(40)), &[20, 30, 40][..]),
        (from(25).end(at(45)), &[20, 30, 40, 50]),
        (from(31).end(at(32)), &[30, 40]),
        (from(55), &[50, 60]),
        (from(99), &[60]),
        (from(0).end(at(5)), &[10]),
        (nearest(25), &[20]),
        (nearest(26), &[30]),
        (nearest(0), &[10]),
        (nearest(99), &[60]),
        (from(10).rate_delta(dec("1")), &[10, 30, 50]),
        (from(10).time_delta(Duration::from_secs(30)), &[10, 40]),
        (from(10).rate_delta(dec("4")).time_delta(Duration::from_secs(30)), &[10, 40, 50]),
        (from(10).types(["high"]), &[]),
    ] {
        let records =
            select_history(&query, [&stored[..], &[record("other", 30, "1")]].concat()).into_vec().await.unwrap();
        assert_eq!(records.iter().map(|record| record.time.unix_seconds()).collect::<Vec<_>>(), expected, "{query:?}");
    }
    assert!(
        trim_history(&from(0), ItemStream::from_items(stored))
            .into_vec()
            .await
            .unwrap_err()
            .to_string()
            .contains("out of order")
    );
}

#[tokio::test]
async fn a_gateway_serves_a_feed_and_shields_its_sources() {
    let source = Scripted::new("a", Some("50000.5"));
    let folder = tempfile::tempdir().unwrap();
    let feed = Feed::failover().source(source.clone()).build().unwrap();
    let start = Timestamp::now().unix_seconds() / DAY * DAY - 2 * DAY;
    let gateway = Gateway::new(feed, ["USD"])
        .unwrap()
        .with_history(HistoryCache::new(folder.path().join("h"), source.clone()), at(start));
    let client = Client::new(serve!(Router::new(gateway))).unwrap();

    let info = client.info(["XBTUSD"]).await.unwrap().remove(0);
    assert_eq!((info.long_poll, info.min_poll, info.history_start), (true, Some(millis(60_000)), Some(at(start))));
    for records in
        futures::future::join_all((0..20).map(|_| client.current(RateQuery::new(["XBTUSD", "XBTEUR"])))).await
    {
        let [record] = &records.unwrap()[..] else { panic!() };
        assert_eq!(info.format(record.rates.preferred().unwrap()).unwrap(), "50,000.50 USD");
    }
    for hour in [3, 7] {
        let history =
            client.history(HistoryQuery::new(["XBTUSD"], at(start + hour * HOUR + 1)).end(at(start + hour * HOUR + 2)));
        let times: Vec<_> = history.into_vec().await.unwrap().iter().map(|record| record.time).collect();
        assert_eq!(times, [at(start + hour * HOUR), at(start + (hour + 1) * HOUR)]);
    }
    assert_eq!(source.asked().len(), 2);

    let down = Gateway::new(Feed::failover().source(Scripted::new("a", None)).build().unwrap(), ["USD"]).unwrap();
    assert_eq!(status_and_json(raw().get(format!("{}/?mode=rate&cp=XBTUSD", serve!(Router::new(down))))).await.0, 503);
}

#[tokio::test]
async fn a_gateways_sync_outlives_its_client_and_a_broken_one_is_not_served_as_whole() {
    let mut source = Scripted::new("a", Some("1"));
    let folder = tempfile::tempdir().unwrap();
    source.breaks_after = Some(60);
    let start = Timestamp::now().unix_seconds() / DAY * DAY - 9 * DAY;
    let gateway = Gateway::new(Feed::failover().source(source.clone()).build().unwrap(), ["USD"])
        .unwrap()
        .with_history(HistoryCache::new(folder.path().join("h"), source.clone()), at(start));
    let client = Client::builder(serve!(Router::new(gateway))).http(http()).build().unwrap();
    let everything = HistoryQuery::new(["XBTUSD"], at(start));

    let held_up = source.gate.lock().await;
    tokio::select! {
        _ = client.history(everything.clone()).into_vec() => panic!("the source has not answered"),
        () = eventually(|| source.asked().len() == 1) => {}
    }
    tokio::time::sleep(millis(200)).await;
    drop(held_up);
    assert_eq!(client.history(everything.clone().end(at(start + DAY))).into_vec().await.unwrap().len(), 25);
    assert_eq!(until_error(client.history(everything)).await.1.status(), Some(503));
    assert_eq!(source.asked().len(), 1);
}

#[tokio::test]
async fn a_gateway_that_cannot_get_older_days_refuses_them_and_keeps_up_with_new_ones() {
    let mut source = Scripted::new("a", Some("1"));
    let folder = tempfile::tempdir().unwrap();
    source.breaks_after = Some(6 * 24);
    let cache = HistoryCache::new(folder.path().join("h"), source.clone());
    let today = Timestamp::now().unix_seconds();
    let days_ago = |days| at(today / DAY * DAY - days * DAY);
    cache.sync("XBTUSD", days_ago(4), Some(days_ago(4))).await.unwrap();
    let gateway = Gateway::new(Feed::failover().source(source).build().unwrap(), ["USD"]).unwrap();
    let url = serve!(Router::new(gateway.with_history(cache, days_ago(30))));
    let client = Client::builder(url).http(http()).build().unwrap();
    let since = |days| client.history(HistoryQuery::new(["XBTUSD"], days_ago(days)));
    assert!(since(4).into_vec().await.unwrap().last().unwrap().time >= days_ago(0));
    assert_eq!(until_error(since(5)).await.1.status(), Some(503));
}

#[tokio::test]
async fn a_gateway_refuses_history_across_a_hole() {
    let days = |first, last| every(HOUR, days_ago(first), days_ago(last));
    let archive = Archive::of(days(20, 15).chain(days(9, 0))).await;
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::new(Feed::failover().source(archive.source()).build().unwrap(), ["USD"]).unwrap();
    let cache = HistoryCache::new(folder.path().join("h"), archive.source());
    let url = serve!(Router::new(gateway.with_history(cache, at(days_ago(20)))));
    let client = Client::builder(url).http(http()).build().unwrap();
    let between =
        |first, last| client.history(HistoryQuery::new(["XBTUSD"], at(days_ago(first))).end(at(days_ago(last))));
    for (first, last) in [(20, 19), (9, 8)] {
        assert_eq!(between(first, last).into_vec().await.unwrap().len(), 25);
    }
    for (first, last) in [(20, 8), (12, 11)] {
        assert_eq!(until_error(between(first, last)).await.1.status(), Some(503));
    }
}

#[tokio::test]
async fn a_gateway_refreshes_by_itself_until_it_is_dropped() {
    let source = Scripted::new("a", Some("1"));
    let feed = Feed::failover().source(source.clone()).refresh_interval(millis(1)).build().unwrap();
    let gateway = Gateway::new(feed, ["USD"]).unwrap();
    gateway.start().await;
    eventually(|| source.asked().len() >= 3).await;
    drop(gateway);
    // Only the test's own handle is left once the job has ended.
    eventually(|| std::sync::Arc::strong_count(&source.asked) == 1).await;
}

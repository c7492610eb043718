//! Current rates on bad networks and wrong clocks.

use std::time::Duration;

use serde_json::json;
use walletwire::rates::{Bounds, Client, Feed, Mempool, RateQuery, Rounding, Spot, WatchQuery};
use walletwire::{Check, ErrorKind, Timestamp};

use super::stand_ins::{dated, line, now};
use super::{DAY, HOUR, Scripted};
use crate::support::*;

fn rate(time: i64, rate: &str) -> Vec<Step> {
    Reply::ok(line(time, rate)).into()
}

async fn server(info: &str, rates: Vec<Vec<Step>>) -> (Client, Mock) {
    let info = Reply::ok(format!(r#"{{"cp":"XBTUSD","quote":"USD","base":"XBT",{info}}}"#));
    let mock = Mock::in_turn([vec![info.into()], rates].concat()).await;
    (Client::builder(&mock.url).http(http()).build().unwrap(), mock)
}

fn eager() -> WatchQuery {
    WatchQuery::new("XBTUSD").interval(millis(10))
}

async fn watched(rates: Vec<Vec<Step>>, count: usize) -> String {
    let (client, _mock) = server(r#""minpoll":0"#, rates).await;
    let mut updates = client.watch(eager());
    let mut seen = Vec::new();
    while seen.len() < count {
        seen.push(soon(updates.try_next()).await.unwrap().unwrap().rates.preferred().unwrap().to_string());
    }
    seen.join(" ")
}

async fn mempool_feed(replies: Vec<Reply>) -> (Feed, Mock) {
    let mock = Mock::in_turn(replies.into_iter().map(Into::into).collect()).await;
    let feed = Feed::failover().source(Mempool::new(&mock.url).unwrap()).refresh_interval(Duration::ZERO);
    (feed.build().unwrap(), mock)
}

fn price(time: i64, rate: u32) -> Reply {
    Reply::json(json!({"time": time, "USD": rate}))
}

#[tokio::test]
async fn callers_that_give_up_early_still_get_the_second_sources_rate() {
    let hung = Mock::always(vec![Step::Hang]).await;
    let feed = Feed::failover().source(Mempool::new(&hung.url).unwrap()).source(Scripted::new("b", Some("2")));
    let feed = feed.source_timeout(millis(1_500)).refresh_interval(Duration::ZERO).build().unwrap();
    let impatient = async || loop {
        if let Ok(rate) = tokio::time::timeout(millis(500), feed.rate("XBTUSD")).await {
            break rate.unwrap().rate;
        }
    };
    // Again, now that both sources are due.
    assert_eq!((soon(impatient()).await, soon(impatient()).await), (dec("2"), dec("2")));
}

#[tokio::test]
async fn a_watch_and_an_alert_never_go_back_in_time() {
    let fresh = now();
    let old = now() - 10 * HOUR;
    let replies = vec![rate(fresh, "1"), rate(old, "90"), rate(fresh + 1, "2"), rate(old, "90"), rate(fresh + 2, "60")];
    assert_eq!(watched(replies.clone(), 3).await, "1 2 60");
    let (client, _mock) = server(r#""longpoll":true"#, replies).await;
    let crossed = soon(client.alert(eager(), Bounds::new().above(dec("50")))).await.unwrap();
    assert_eq!(crossed.rates.preferred(), Some(dec("60")));
}

#[tokio::test]
async fn one_record_dated_far_ahead_does_not_silence_a_watch() {
    let time = now();
    let with_date = |time, rate| dated(Reply::ok(line(time, rate)), now()).into();
    assert_eq!(watched(vec![with_date(time + 365 * DAY, "1"), with_date(time + 30, "2")], 2).await, "1 2");
    assert_eq!(watched(vec![rate(time + 365 * DAY, "1"), rate(time, "2")], 2).await, "1 2");
}

#[tokio::test]
async fn a_feed_never_goes_back_in_time() {
    let (feed, _mock) = mempool_feed(vec![price(now() - 5, 2), price(now() - 300, 1), price(now(), 3)]).await;
    for expected in ["2", "2", "3"] {
        assert_eq!(feed.rate("XBTUSD").await.unwrap().rate, dec(expected));
    }
}

#[tokio::test]
async fn a_rate_type_that_the_server_lacks_is_an_error() {
    let empty = Reply::ok(r#"{"cp":"XBTUSD","time":1,"rates":{}}"#);
    for reply in [Reply::ok(line(1, "5")), empty, Reply::ok("")] {
        let (client, _mock) = server(r#""longpoll":true"#, vec![reply.clone().into()]).await;
        let error = soon(client.alert(eager().rate_type("high"), Bounds::new().above(dec("1")))).await.unwrap_err();
        assert!(error.kind() == ErrorKind::NoRate && error.to_string().contains("high"), "{error}");
        let (client, _mock) = server(r#""longpoll":false"#, vec![reply.into()]).await;
        assert_eq!(until_error(client.watch(eager().rate_type("high"))).await.1.kind(), ErrorKind::NoRate);
    }
}

#[tokio::test]
async fn a_wrong_device_clock_neither_freshens_nor_stales_a_rate() {
    for server_now in [now() + DAY, now() - DAY] {
        let (feed, _mock) = mempool_feed(vec![dated(price(server_now - 6 * HOUR, 50_000), server_now)]).await;
        let frozen = feed.rate("XBTUSD").await.unwrap();
        assert!((6 * HOUR - 2..7 * HOUR).contains(&(frozen.age().as_secs() as i64)), "{:?}", frozen.age());
        assert_eq!(frozen.to_satoshis(dec("10"), Rounding::Up).unwrap_err().check(), Some(Check::RateAge));

        let (feed, _mock) = mempool_feed(vec![dated(price(server_now - 5, 50_000), server_now)]).await;
        assert_eq!(feed.rate("XBTUSD").await.unwrap().to_satoshis(dec("10"), Rounding::Up), Ok(20_000));
    }
}

#[tokio::test]
async fn a_price_without_a_time_is_as_old_as_a_cache_says() {
    let reply = Reply::json(r#"{"error":[],"result":{"XXBTZUSD":{"c":["5"]}}}"#).header("age", HOUR);
    let mock = Mock::always(dated(reply, now() - HOUR)).await;
    let feed = Feed::failover().source(walletwire::rates::Kraken::new(&mock.url).unwrap()).build().unwrap();
    assert!(feed.rate("XBTUSD").await.unwrap().is_stale());
}

#[tokio::test]
async fn a_stale_rate_from_mempool_names_the_settings_that_cure_it() {
    let (feed, _mock) = mempool_feed(vec![price(now() - 1_800, 1)]).await;
    let error = feed.rate("XBTUSD").await.unwrap().to_satoshis(dec("1"), Rounding::Up).unwrap_err().to_string();
    assert!(error.contains("`max_age`") && error.contains("PRICE_UPDATES_PER_HOUR"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn an_absurd_minpoll_silences_a_source_for_an_hour_at_most() {
    let source = Scripted::new("a", None);
    let mut spot = Spot::new(dec("1"), Timestamp::now());
    spot.min_poll = Some(Duration::from_secs(1_000_000_000));
    *source.spot.lock().unwrap() = Some(spot);
    let feed = Feed::failover().source(source.clone()).build().unwrap();
    for (wait, asked) in [(0, 1), (3_500, 1), (101, 2)] {
        tokio::time::advance(Duration::from_secs(wait)).await;
        feed.rate("XBTUSD").await.unwrap();
        assert_eq!(source.asked().len(), asked);
    }
}

#[tokio::test]
async fn a_watch_rides_out_what_waiting_can_cure() {
    let outages = [500, 520, 521, 522, 523, 524].map(|status| Reply::new(status, "").into()).to_vec();
    let overlong = Reply::ok("x".repeat(2 << 20)).into();
    assert_eq!(watched([vec![rate(1, "1"), overlong], outages, vec![rate(2, "2")]].concat(), 2).await, "1 2");
}

#[tokio::test]
async fn a_long_poll_rides_out_an_outage_and_reports_one_that_lasts() {
    let poll = async |replies: Vec<Vec<Step>>, wait| {
        let mock = Mock::in_turn(replies).await;
        let client = Client::builder(&mock.url).http(http()).build().unwrap();
        client.long_poll(RateQuery::new(["XBTUSD"]), Bounds::new().above(dec("1")), wait).await
    };
    let passing = vec![Reply::new(503, "").into(), Reply::ok("<html>").into(), rate(1, "2")];
    assert_eq!(poll(passing, PATIENCE).await.unwrap().unwrap()[0].rates.preferred(), Some(dec("2")));
    assert_eq!(poll(vec![Reply::new(503, "").into()], millis(1_500)).await.unwrap_err().status(), Some(503));
    assert_eq!(poll(vec![Reply::new(401, "").into()], PATIENCE).await.unwrap_err().status(), Some(401));
}

#[tokio::test]
async fn a_long_poll_that_never_connected_does_not_say_that_nothing_crossed() {
    // It takes the connection and never answers the TLS greeting.
    let (_silent, url) = listener().await;
    let client = Client::new(url.replace("http", "https")).unwrap();
    let poll = client.long_poll(RateQuery::new(["XBTUSD"]), Bounds::new().above(dec("1")), millis(300));
    assert_eq!(poll.await.unwrap_err().kind(), ErrorKind::Timeout);
}

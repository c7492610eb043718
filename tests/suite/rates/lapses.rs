//! Faults of a source that look like its ordinary ways, and must not pass for them.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::json;
use walletwire::rates::{Bip171, Bounds, Client, CoinGecko, Coinbase, Feed, RatePair, RateQuery, Rounding, WatchQuery};
use walletwire::{ErrorKind, Timestamp};

use super::stand_ins::*;
use super::{DAY, HOUR, Scripted};
use crate::support::*;

const INFO: &str = r#"{"cp":"XBTUSD","quote":"USD","base":"XBT"}"#;

fn day(number: i64) -> i64 {
    days_ago(100 - number)
}

#[tokio::test]
async fn a_steady_series_that_stopped_days_ago_is_not_saved_by_a_stuck_current_rate() {
    let last = days_ago(6);
    let history = Mutex::new(holding(every(HOUR, last - DAY, last)));
    let mock = Mock::start(move |request| match request.parameter("mode").unwrap().as_str() {
        "history" => history.lock().unwrap()(request.parameter("from").unwrap().parse().unwrap(), now()),
        "rate" => Reply::ok(line(now(), &last.to_string())),
        _ => Reply::ok(INFO),
    });
    let cached = Cached::new(Bip171::new(Client::new(&mock.await.url).unwrap()));
    cached.sync(last - DAY, None).await.unwrap();
    assert_eq!((cached.rate(last).await, cached.rate(days_ago(1)).await), (Some(last), None));
}

#[tokio::test]
async fn a_few_equal_gaps_in_a_finer_series_are_holes() {
    let lapsed =
        every(HOUR, day(0), day(2) - 1).chain(every(5 * DAY, day(2), day(16))).chain(every(HOUR, day(17), day(19)));
    let archive = Archive::of(lapsed).await;
    let cached = Cached::new(archive.source());
    cached.sync(day(0), day(18)).await.unwrap();
    assert_eq!(cached.rate(day(11)).await, None);
    archive.becomes(holding(every(HOUR, day(0), day(19))));
    cached.sync(day(0), day(18)).await.unwrap();
    assert_eq!(cached.rate(day(11)).await, Some(day(11)));
}

#[tokio::test]
async fn hours_lost_from_a_series_with_uneven_timing_are_asked_for_again() {
    let all = || every(300, day(0), day(2)).map(|time| time + time / 300 * 37 % 100);
    let lost = |time: &i64| (day(0) + 9 * HOUR..day(1) + 7 * HOUR).contains(time);
    let archive = Archive::of(all().filter(|time| !lost(time))).await;
    let cached = Cached::new(archive.source());
    cached.sync(day(0), day(1)).await.unwrap();
    archive.becomes(holding(all()));
    cached.sync(day(0), day(1)).await.unwrap();
    assert_eq!(cached.rate(day(1)).await, all().filter(|&time| time <= day(1)).last());
}

#[tokio::test]
async fn daily_points_from_an_hourly_service_are_asked_for_again() {
    let step = Arc::new(AtomicI64::new(DAY));
    let served = step.clone();
    let mock = Mock::start(move |_| {
        let times = every(served.load(Ordering::SeqCst), day(-1), day(9));
        Reply::json(json!({"prices": Vec::from_iter(times.map(|time| [time * 1_000, time]))}))
    });
    let cached = Cached::new(CoinGecko::new(&mock.await.url).unwrap());
    cached.sync(day(0), day(7)).await.unwrap();
    step.store(HOUR, Ordering::SeqCst);
    cached.sync(day(0), day(7)).await.unwrap();
    assert_eq!(cached.rate(day(4) - 1).await, Some(day(4) - HOUR));
}

#[tokio::test]
async fn a_services_version_1_file_is_judged_by_the_services_step() {
    let mock = coingecko().await;
    let short = Cached::version_1(CoinGecko::new(&mock.url).unwrap(), [day(0)], day(0), day(1));
    assert_eq!((short.rate(day(0) + 9).await, short.rate(day(1) - 1).await), (Some(day(0)), None));
    short.sync(day(0), day(0)).await.unwrap();
    assert_eq!(short.rate(day(1) - 1).await, Some(day(1) - HOUR));

    let gapped = Cached::version_1(Coinbase::new(&mock.url).unwrap(), every(3 * DAY, day(0), day(9)), day(0), day(9));
    assert_eq!((gapped.rate(day(3) + HOUR).await, gapped.rate(day(5)).await), (Some(day(3)), None));
}

#[tokio::test]
async fn days_that_coinbase_lacks_do_not_hide_the_ones_after_them() {
    let mock = Mock::start(|request| {
        let Some(date) = request.parameter("date") else {
            return Reply::json(json!({"data": {"rates": {"USD": "1"}}}));
        };
        let time = format!("{date}T00:00:00Z").parse::<Timestamp>().unwrap().unix_seconds();
        if time == day(7) { Reply::json(json!({"data": {"amount": time.to_string()}})) } else { Reply::new(404, "") }
    });
    let cached = Cached::new(Coinbase::new(&mock.await.url).unwrap());
    assert_eq!((cached.sync(day(0), day(30)).await, cached.sync(day(0), day(30)).await), (Ok(1), Ok(0)));
}

#[tokio::test]
async fn one_reply_with_an_old_date_does_not_block_later_syncs() {
    let is_first = AtomicBool::new(true);
    let history = Mutex::new(holding(every(HOUR, days_ago(3), days_ago(1))));
    let mock = Mock::start(move |request| match request.parameter("mode").unwrap().as_str() {
        "history" => dated(history.lock().unwrap()(days_ago(3), now()), now()),
        _ => dated(Reply::ok(INFO), if is_first.swap(false, Ordering::SeqCst) { days_ago(365) } else { now() }),
    });
    let client = Client::new(&mock.await.url).unwrap();
    client.info(["XBTUSD"]).await.unwrap();
    assert_eq!(Cached::new(Bip171::new(client)).sync(days_ago(3), None).await, Ok(49));
}

#[tokio::test]
async fn an_endless_reply_is_left_even_if_two_of_its_records_were_swapped() {
    let mut times = Vec::from_iter(every(60, day(0), day(3)));
    times.swap(5, 6);
    let history = vec![lines(&times).open_ended(), Step::Hang];
    let mock = Mock::start(move |request| match request.parameter("mode").unwrap().as_str() {
        "history" => history.clone(),
        _ => Reply::ok(INFO).into(),
    });
    let cached = Cached::new(Bip171::new(Client::new(&mock.await.url).unwrap()));
    assert_eq!(cached.sync(day(0), day(0)).await, Ok(1_441));
}

#[tokio::test]
async fn a_watch_on_a_slow_device_never_goes_back_in_time() {
    let time = now() + DAY;
    let replies =
        [(time, "1"), (time - 300, "2"), (time - 300, "2"), (time - 300, "2"), (time - 300, "2"), (time + 1, "3")];
    let replies = replies.map(|(record_time, rate)| dated(Reply::ok(line(record_time, rate)), time).into());
    let mock = Mock::in_turn([&[Reply::ok(INFO).into()], &replies[..]].concat()).await;
    let mut updates = Client::new(&mock.url).unwrap().watch(WatchQuery::new("XBTUSD").interval(millis(10)));
    for expected in ["1", "3"] {
        assert_eq!(soon(updates.try_next()).await.unwrap().unwrap().rates.preferred(), Some(dec(expected)));
    }
}

#[tokio::test]
async fn a_long_poll_that_stalls_after_a_record_does_not_say_that_nothing_crossed() {
    let mock = Mock::always(vec![Reply::ok(line(1, "2")).open_ended(), Step::Hang]).await;
    let client = Client::new(&mock.url).unwrap();
    let polled = client.long_poll(RateQuery::new(["XBTUSD"]), Bounds::new().above(dec("1")), millis(1_500)).await;
    assert_eq!(polled.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test]
async fn a_pair_of_unlisted_codes_has_no_satoshis_and_one_cache_for_its_spellings() {
    let mock = Mock::always(Reply::json(json!({"data": {"rates": {"PYUSD": "2"}}}))).await;
    let rate = Feed::failover().source(Coinbase::new(&mock.url).unwrap()).build().unwrap().rate("ADA/PYUSD").await;
    assert!(rate.unwrap().to_satoshis(dec("2"), Rounding::Up).unwrap_err().to_string().contains("prices ADA"));

    let cache = Cached::new(Scripted::new("a", Some("5")));
    cache.cache.sync("ada-vnd", at(DAY), Some(at(DAY))).await.unwrap();
    assert!(cache.cache.rate_at("ADA/VND", at(DAY)).await.unwrap().is_some());
    assert_eq!("ada-vnd".parse::<RatePair>().unwrap().to_string(), "ADA-VND");
}

#[tokio::test]
async fn a_token_that_reads_as_the_inverse_pair_is_not_taken_for_it() {
    let listed = json!({"cp": "USDXBT", "base": "XBT", "quote": "USD", "time": now(), "rates": {"typical": 50_000}});
    let mock = Mock::always(Reply::ok(listed.to_string())).await;
    let feed = Feed::failover().source(Bip171::new(Client::new(&mock.url).unwrap())).build().unwrap();
    assert_eq!(feed.rate("USD/BTC").await.unwrap_err().kind(), ErrorKind::NoRate);
}

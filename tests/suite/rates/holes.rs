//! A rate from the cache is the source's own for that time, or absent.

use std::sync::{Arc, Mutex};

use walletwire::ErrorKind;
use walletwire::rates::{Bip171, Client, CoinGecko, Coinbase, Kraken, Mempool};

use super::stand_ins::*;
use super::{DAY, HOUR};
use crate::support::*;

const START: i64 = 19_000 * DAY;

fn day(number: i64) -> i64 {
    START + number * DAY
}

fn hourly(first: i64, last: i64) -> impl Iterator<Item = i64> + Clone {
    every(HOUR, day(first), day(last))
}

#[tokio::test]
async fn days_that_slid_out_of_krakens_window_have_no_rate() {
    let mock = kraken(0).await;
    let start = days_ago(1_110);
    let end = days_ago(1_100);
    let cached = Cached::version_1(Kraken::new(&mock.url).unwrap(), every(DAY, start, end), start, end);
    cached.sync(start, None).await.unwrap();
    assert_eq!(cached.rate(days_ago(730)).await, None);
    assert_eq!(cached.rate(days_ago(1_105) + HOUR).await, Some(days_ago(1_105)));
    assert_eq!(cached.rate(days_ago(700) + HOUR).await, Some(days_ago(700)));
    assert!(cached.cache.range("XBTUSD").await.unwrap().unwrap().start > at(days_ago(721)));

    let asked = mock.count();
    cached.sync(start, days_ago(2)).await.unwrap();
    assert_eq!(mock.count(), asked, "what Kraken cannot have was asked for again");
}

#[tokio::test]
async fn an_empty_short_or_gapped_reply_leaves_a_hole_that_the_next_sync_fills() {
    let faults: [Vec<i64>; 5] = [
        Vec::new(),
        hourly(2, 3).collect(),
        hourly(9, 12).collect(),
        hourly(2, 4).chain(hourly(7, 12)).collect(),
        vec![day(2), day(12)],
    ];
    for times in faults {
        let archive = Archive::of(hourly(0, 12)).await;
        let cached = Cached::new(archive.source());
        cached.sync(day(0), day(1)).await.unwrap();
        archive.becomes(holding(times));
        for _ in 0..2 {
            cached.sync(day(0), day(11)).await.unwrap();
            assert_eq!((cached.rate(day(5)).await, cached.rate(day(4) + 2 * HOUR).await), (None, None));
        }
        archive.becomes(holding(hourly(0, 12)));
        cached.sync(day(0), day(11)).await.unwrap();
        for time in hourly(0, 11) {
            assert_eq!(cached.rate(time + 5).await, Some(time));
        }
    }
}

#[tokio::test]
async fn a_few_hours_missing_from_one_reply_are_asked_for_again() {
    let mut replies = 0;
    let archive = Archive::answering(move |start, end| {
        replies += 1;
        let lost = |time: &i64| replies == 1 && (day(1) + HOUR..day(1) + 7 * HOUR).contains(time);
        holding(hourly(0, 3).filter(|time| !lost(time)))(start, end)
    });
    let cached = Cached::new(archive.await.source());
    cached.sync(day(0), day(2)).await.unwrap();
    assert_eq!(cached.rate(day(1) + 5 * HOUR).await, Some(day(1) + 5 * HOUR));
}

#[tokio::test]
async fn a_day_asked_for_alone_inside_a_servers_own_hole_has_no_rate() {
    let cached = Cached::new(Archive::of(hourly(0, 10).chain(hourly(14, 20))).await.source());
    cached.sync(day(12), day(12)).await.unwrap();
    assert_eq!(cached.rate(day(12) + HOUR).await, None);
}

#[tokio::test]
async fn records_without_a_rate_end_the_one_before() {
    let rate = |time: i64| if (day(1)..day(2)).contains(&time) { "0".to_owned() } else { time.to_string() };
    let body: String = hourly(0, 3).map(|time| line(time, &rate(time))).collect();
    let archive = Archive::answering(move |_, _| Reply::ok(&body)).await;
    let cached = Cached::new(archive.source());
    cached.sync(day(0), day(2)).await.unwrap();
    assert_eq!((cached.rate(day(1) - 1).await, cached.rate(day(1) + 1).await), (Some(day(1) - HOUR), None));
    archive.becomes(holding(hourly(0, 3)));
    cached.sync(day(0), day(2)).await.unwrap();
    assert_eq!(cached.rate(day(1) + 1).await, Some(day(1)));
}

#[tokio::test]
async fn a_server_that_sends_only_changes_prices_the_quiet_times() {
    let uneven = [0, 1, 9, 30, 31, 33, 90, 95, 96, 140, 170].map(|hour| day(0) + hour * HOUR).to_vec();
    let busy_then_quiet = every(60, day(0), day(0) + HOUR).chain(every(60, day(0) + 9 * HOUR, day(1))).collect();
    let sparse = vec![day(-2), day(3), day(4)];
    for times in [uneven, busy_then_quiet, sparse] {
        let cached = Cached::new(Archive::of(times.clone()).await.source());
        let last = times[times.len() - 1];
        cached.sync(day(0), last - 1).await.unwrap();
        for time in every(HOUR, day(0) + 7, last) {
            assert_eq!(cached.rate(time).await, times.iter().copied().rfind(|&record| record <= time));
        }
    }
    let recent = [100, 71, 70, 44, 30, 6].map(|hours| now() - hours * HOUR);
    let cached = Cached::new(Archive::of(recent).await.source());
    cached.sync(days_ago(3), None).await.unwrap();
    assert_eq!(cached.rate(now() - HOUR).await, Some(recent[5]));
}

#[tokio::test]
async fn a_range_claimed_under_a_clock_a_year_ahead_is_fetched() {
    let archive = Archive::of(every(HOUR, days_ago(9), now())).await;
    let held = every(HOUR, days_ago(9), days_ago(5));
    let cached = Cached::version_1(archive.source(), held, days_ago(9), days_ago(-360));
    assert_eq!(cached.rate(days_ago(2)).await, None);
    cached.sync(days_ago(9), None).await.unwrap();
    assert_eq!(cached.rate(days_ago(2)).await, Some(days_ago(2)));
}

#[tokio::test]
async fn a_sync_goes_by_the_servers_clock() {
    for ahead in [-365 * DAY, 60 * DAY] {
        let mock = kraken(ahead).await;
        let cached = Cached::new(Kraken::new(&mock.url).unwrap());
        let hour = (now() + ahead) / HOUR * HOUR;
        cached.sync(hour - 3 * DAY, None).await.unwrap();
        assert_eq!(cached.rate(hour - HOUR + 1).await, Some(hour - HOUR));
        assert_eq!(cached.rate(hour + 3 * HOUR).await, None);
    }
}

#[tokio::test]
async fn coingecko_gives_the_days_that_it_has() {
    let mock = coingecko().await;
    let source = || CoinGecko::new(&mock.url).unwrap();
    let start = days_ago(410);
    let end = days_ago(400);
    for (cached, start) in [
        (Cached::version_1(source(), every(DAY, start, end), start, end), start),
        (Cached::new(source()), now() - 365 * DAY + 864),
        (Cached::new(source()), days_ago(500)),
    ] {
        cached.sync(start, None).await.unwrap();
        assert_eq!(cached.rate(days_ago(380)).await, None);
        for time in [days_ago(363) + HOUR, days_ago(200) + 5 * HOUR, days_ago(1)] {
            assert_eq!(cached.rate(time + 9).await, Some(time));
        }
    }
    assert_eq!(Cached::new(source()).sync(days_ago(500), days_ago(400)).await, Ok(0));
}

#[tokio::test]
async fn a_backfill_under_a_quota_keeps_what_each_sync_got() {
    for (window, first, listed, syncs) in [(20, 0, 0, 2), (1, 25, 0, 20), (20, -100, 0, 12)] {
        let quota = Arc::new(Mutex::new(9));
        let mock = coinbase(quota.clone(), day(listed)).await;
        let source = Coinbase::builder(&mock.url).http(quick().max_retries(0).build().unwrap()).build().unwrap();
        let cached = Cached::new(source);
        cached.sync(day(30), day(30)).await.unwrap();
        for _ in 0..syncs {
            *quota.lock().unwrap() = window;
            if let Err(error) = cached.sync(day(first), day(30)).await {
                assert_eq!(error.kind(), ErrorKind::RateLimited);
            }
        }
        for number in first..=30 {
            assert_eq!(cached.rate(day(number) + HOUR).await, (number >= listed).then(|| day(number)), "{window}");
        }
    }
}

#[tokio::test]
async fn a_server_that_caps_its_replies_at_either_end_is_read_to_the_end() {
    for keeps_newest in [false, true] {
        let times: Vec<i64> = hourly(0, 5).collect();
        let archive = Archive::answering(move |start, end| {
            let all = with_edges(&times, start, end);
            lines(if keeps_newest { all.rchunks(10).next() } else { all.chunks(10).next() }.unwrap())
        });
        let cached = Cached::new(archive.await.source());
        assert_eq!(cached.sync(day(0), day(4)).await, Ok(121));
    }
}

#[tokio::test]
async fn a_server_that_refuses_old_days_without_saying_which_gives_the_rest() {
    let archive = Archive::answering(|start, end| match start < day(23) {
        true => Reply::new(400, "too old"),
        false => holding(hourly(23, 41))(start, end),
    });
    let cached = Cached::new(archive.await.source());
    assert_eq!(cached.sync(day(0), day(40)).await.unwrap_err().status(), Some(400));
    assert_eq!((cached.rate(day(22)).await, cached.rate(day(23)).await), (None, Some(day(23))));
}

#[tokio::test]
async fn a_server_that_ignores_the_range_is_read_only_to_its_end() {
    let times: Vec<i64> = every(60, day(-2), day(30)).collect();
    let cached = Cached::new(Archive::answering(move |_, _| lines(&times)).await.source());
    assert_eq!(cached.sync(day(0), day(0)).await, Ok(1_441));
}

#[tokio::test]
async fn of_two_records_with_one_time_the_later_counts() {
    let body = [line(day(0), "100"), line(day(0), "200"), line(day(1), "300"), line(day(1), "400")].concat();
    let cached = Cached::new(Archive::answering(move |_, _| Reply::ok(&body)).await.source());
    cached.sync(day(0), day(0)).await.unwrap();
    assert_eq!((cached.rate(day(0)).await, cached.rate(day(1)).await), (Some(200), Some(400)));
}

#[tokio::test]
async fn krakens_last_thirty_days_are_hourly_however_the_cache_began() {
    let mock = kraken(0).await;
    let source = || Kraken::new(&mock.url).unwrap();
    let start = days_ago(40);
    let daily = Cached::version_1(source(), every(DAY, start, days_ago(0)), start, now());
    for cached in [Cached::new(source()), daily] {
        cached.sync(start, None).await.unwrap();
        for time in every(7 * HOUR, days_ago(28), days_ago(0)) {
            assert_eq!(cached.rate(time + 1).await, Some(time));
        }
        for time in every(HOUR, start, days_ago(28)) {
            assert!((time - DAY + 1..=time).contains(&cached.rate(time).await.unwrap()));
        }
    }
}

#[tokio::test]
async fn a_version_1_file_is_believed_only_where_it_has_records() {
    let archive = Archive::of(hourly(0, 20)).await;
    let coarse_then_fine = every(DAY, day(-20), day(-1)).chain(hourly(0, 2)).chain(hourly(5, 8));
    let cached = Cached::version_1(archive.source(), coarse_then_fine, day(-30), day(20));
    for (time, rate) in [(-25, None), (-9, Some(day(-9))), (-1, Some(day(-1))), (3, None), (8, None), (15, None)] {
        assert_eq!(cached.rate(day(time) + 5 * HOUR).await, rate, "day {time}");
    }
    assert_eq!((cached.rate(day(6) + 9).await, archive.mock.count()), (Some(day(6)), 0));
}

#[tokio::test]
async fn an_app_can_say_how_long_its_server_may_be_quiet() {
    let archive = Archive::of(hourly(0, 1).chain(every(HOUR, day(1) + 3 * HOUR, day(2))).chain(hourly(20, 21))).await;
    for (days, expected) in [(0, [None, None]), (30, [Some(day(1)), Some(day(2))])] {
        let cached = Cached::new(archive.source().with_longest_quiet(millis(days * 86_400_000)));
        cached.sync(day(0), day(20)).await.unwrap();
        assert_eq!([cached.rate(day(1) + 2 * HOUR).await, cached.rate(day(10)).await], expected);
    }
}

#[tokio::test]
async fn a_server_that_repeats_unchanged_rates_has_a_hole_wherever_it_skips() {
    let times = every(HOUR, day(0), day(0) + 9 * HOUR).chain(every(HOUR, day(0) + 15 * HOUR, day(1)));
    let body: String = times.map(|time| line(time, "7")).collect();
    let cached = Cached::new(Archive::answering(move |_, _| Reply::ok(&body)).await.source());
    cached.sync(day(0), day(0)).await.unwrap();
    assert_eq!((cached.rate(day(0) + 9 * HOUR + 1).await, cached.rate(day(0) + 12 * HOUR).await), (Some(7), None));
}

#[tokio::test]
async fn a_server_gone_silent_prices_the_present_only_if_its_current_rate_is_unchanged() {
    let last = now() - 6 * HOUR;
    for (current, expected) in
        [(line(now(), &last.to_string()), Some(last)), (line(now(), "1"), None), (line(last, &last.to_string()), None)]
    {
        let history = Mutex::new(holding(every(60, last - HOUR, last)));
        let mock = Mock::start(move |request| match request.parameter("mode").unwrap().as_str() {
            "history" => history.lock().unwrap()(request.parameter("from").unwrap().parse().unwrap(), now()),
            "rate" => Reply::ok(&current),
            _ => Reply::ok(r#"{"cp":"XBTUSD","quote":"USD","base":"XBT"}"#),
        })
        .await;
        let cached = Cached::new(Bip171::new(Client::new(&mock.url).unwrap()));
        cached.sync(last - HOUR, None).await.unwrap();
        assert_eq!(cached.rate(now() - HOUR).await, expected);
    }
}

#[tokio::test]
async fn mempools_weeks_and_hours_are_priced_and_its_outages_are_not() {
    let times =
        every(7 * DAY, day(0), day(210)).chain(hourly(217, 219)).chain(every(HOUR, day(219) + 5 * HOUR, day(221)));
    let prices: Vec<_> = times.map(|time| serde_json::json!({"time": time, "USD": time})).collect();
    let mock = Mock::always(Reply::json(serde_json::json!({"prices": prices}))).await;
    let cached = Cached::new(Mempool::new(&mock.url).unwrap());
    cached.sync(day(0), day(220)).await.unwrap();
    for (time, rate) in [
        (6, Some(day(0))),
        (143, Some(day(140))),
        (146, Some(day(140))),
        (200, Some(day(196))),
        (218, Some(day(218) + 3 * HOUR)),
        (219, None),
    ] {
        assert_eq!(cached.rate(day(time) + 3 * HOUR).await, rate, "day {time}");
    }
    assert_eq!(mock.count(), 2);
}

#[tokio::test]
async fn a_pause_of_hours_is_checked_by_every_sync() {
    let paused = || hourly(0, 3).filter(|time| !(day(1) + HOUR..day(1) + 7 * HOUR).contains(time));
    let archive = Archive::of(paused()).await;
    let healed = Cached::new(archive.source());
    let quiet = Cached::new(archive.source());
    for cached in [&healed, &quiet, &quiet] {
        cached.sync(day(0), day(2)).await.unwrap();
    }
    assert_eq!(quiet.rate(day(1) + 5 * HOUR).await, Some(day(1)));
    archive.becomes(holding(hourly(0, 3)));
    for cached in [healed, quiet] {
        assert_eq!(
            (cached.sync(day(0), day(2)).await, cached.rate(day(1) + 5 * HOUR).await),
            (Ok(6), Some(day(1) + 5 * HOUR))
        );
    }
}

#[tokio::test]
async fn migrating_under_a_slow_clock_loses_no_coverage() {
    let start = days_ago(-100);
    let end = days_ago(-110);
    let cached = Cached::version_1(Archive::of([]).await.source(), every(HOUR, start, end), start, end);
    assert_eq!(cached.rate(days_ago(-105) + 1).await, Some(days_ago(-105)));
}

use std::time::Duration;

use walletwire::rates::{Feed, FeedBuilder, FeedRate, Mempool, Rounding};
use walletwire::{Check, ErrorKind, Timestamp};

use super::Scripted;
use crate::support::*;

fn over(builder: FeedBuilder, rates: &[Option<&str>]) -> Feed {
    let sources = rates.iter().zip('a'..).map(|(rate, name)| Scripted::new(&name.to_string(), *rate));
    sources.fold(builder, FeedBuilder::source).build().unwrap()
}

#[tokio::test]
async fn one_lying_or_dead_source_of_three_cannot_move_the_feed_out_of_the_honest_range() {
    let lies = ["0", "-5", "0.0000001", "95", "96", "99.99", "100.5", "104", "109", "79228162514264337593543950335"];
    for honest in [["100", "100"], ["100", "101"], ["100", "104"], ["100", "110"], ["100", "200"]] {
        for third in lies.map(Some).into_iter().chain([None]) {
            for position in 0..3 {
                let mut rates = honest.map(Some).to_vec();
                rates.insert(position, third);
                match over(Feed::median(2), &rates).rate("XBTUSD").await {
                    Ok(answer) => assert!((dec(honest[0])..=dec(honest[1])).contains(&answer.rate), "{rates:?}"),
                    // Only when the honest sources themselves disagree.
                    Err(error) => {
                        assert!(error.kind() == ErrorKind::NoRate && dec(honest[1]) > dec("105"), "{rates:?}")
                    }
                }
            }
        }
    }
}

#[tokio::test]
async fn an_answer_names_its_sources_and_what_was_left_out() {
    let answer = over(Feed::median(2), &[Some("100"), Some("900"), None, Some("101")]).rate("XBTUSD").await.unwrap();
    assert_eq!((answer.rate, answer.sources), (dec("101"), vec!["a".to_owned(), "d".to_owned()]));
    let failures: Vec<_> = answer.failures.iter().map(ToString::to_string).collect();
    assert_eq!(failures, ["c is down", "b said 900, too far from the median of 101"]);
    assert_eq!(
        over(Feed::median(2), &[Some("100"), None, None]).rate("XBTUSD").await.unwrap_err().kind(),
        ErrorKind::NoRate
    );
    assert_eq!(over(Feed::failover(), &[None, None]).rate("XBTUSD").await.unwrap_err().kind(), ErrorKind::Network);
}

#[tokio::test]
async fn failover_passes_over_stalled_dead_and_stale_sources_and_asks_no_more_than_it_must() {
    let stalled = Mock::always(vec![Step::Hang]).await;
    let [dead, stale, good, spare] = [("dead", None), ("stale", Some("1")), ("good", Some("2")), ("spare", Some("3"))]
        .map(|(name, rate)| Scripted::new(name, rate));
    stale.spot.lock().unwrap().as_mut().unwrap().time = at(0);
    let builder = Feed::failover().source_timeout(millis(100)).source(Mempool::new(&stalled.url).unwrap());
    let feed = [&dead, &stale, &good, &spare].into_iter().cloned().fold(builder, FeedBuilder::source).build().unwrap();
    for answer in futures::future::join_all((0..20).map(|_| feed.rate("XBTUSD"))).await {
        assert_eq!(answer.map(|answer| (answer.rate, answer.failures.len())), Ok((dec("2"), 3)));
    }
    assert_eq!([dead, stale, good, spare].map(|source| source.asked().len()), [1, 1, 1, 0]);
}

#[tokio::test]
async fn a_rate_ages_on_every_read_and_a_failed_refresh_does_not_renew_it() {
    let source = Scripted::new("a", Some("50000"));
    let feed = Feed::failover()
        .source(source.clone())
        .refresh_interval(Duration::ZERO)
        .max_age(millis(1_500))
        .build()
        .unwrap();
    let first = feed.rate("XBTUSD").await.unwrap();
    assert_eq!(first.to_satoshis(dec("10"), Rounding::Up), Ok(20_000));
    source.go_down();
    eventually(|| first.is_stale()).await;
    let later = feed.rate("XBTUSD").await.unwrap();
    assert_eq!((later.time, later.is_stale(), later.failures.len()), (first.time, true, 1));
    assert!(later.age() > millis(1_500));
}

#[tokio::test]
async fn a_rate_stored_by_an_earlier_run_is_shown_but_sets_no_amount() {
    let stored = |time: Timestamp| -> FeedRate {
        let json = r#"{"pair":"XBTUSD","rate":"50000","time":TIME,"max_age":600,"sources":["a"]}"#;
        serde_json::from_str(&json.replace("TIME", &time.unix_seconds().to_string())).unwrap()
    };
    let day = Duration::from_secs(86_400);
    for time in [Timestamp::now() - day, Timestamp::now() + day] {
        let feed = over(Feed::failover(), &[Some("60000")]);
        feed.restore(stored(time));
        let shown = feed.last("XBTUSD").unwrap();
        assert_eq!(shown.to_currency(20_000, 2, Rounding::HalfEven), Ok(dec("10")));
        assert_eq!(shown.to_satoshis(dec("10"), Rounding::Up).unwrap_err().check(), Some(Check::RateAge));
        assert_eq!(feed.rate("XBTUSD").await.unwrap().to_satoshis(dec("6"), Rounding::Exact), Ok(10_000));
    }
}

#[tokio::test]
async fn a_sources_minpoll_slows_the_feed_and_stretches_the_age_limit() {
    let source = Scripted::new("a", Some("1"));
    source.spot.lock().unwrap().as_mut().unwrap().min_poll = Some(Duration::from_secs(3_600));
    let feed = Feed::failover().source(source.clone()).refresh_interval(Duration::ZERO).build().unwrap();
    feed.rate("XBTUSD").await.unwrap();
    assert_eq!((feed.rate("XBTUSD").await.unwrap().max_age.as_secs(), source.asked().len()), (7_200, 1));
}

#[test]
fn a_feed_that_cannot_work_is_refused() {
    let source = Scripted::new("a", None);
    for (builder, argument) in [
        (Feed::failover(), "sources"),
        (Feed::median(2).source(source.clone()).source(source.clone()), "sources"),
        (Feed::median(2).source(source), "quorum"),
    ] {
        assert_eq!(builder.build().unwrap_err().argument(), Some(argument));
    }
}

#[tokio::test]
async fn two_sources_of_a_kind_are_told_apart_by_name() {
    let public = Scripted::new("a", Some("100"));
    let own = Scripted::new("a", Some("102"));
    let feed = Feed::median(2).source(public);
    assert_eq!(feed.clone().source(own.clone()).build().unwrap_err().argument(), Some("sources"));
    let rate =
        feed.source(walletwire::rates::RateSource::named(own, "mine")).build().unwrap().rate("XBTUSD").await.unwrap();
    assert_eq!((rate.rate, rate.sources), (dec("101"), vec!["a".to_owned(), "mine".to_owned()]));
}

#[tokio::test]
async fn a_rate_that_never_goes_stale_can_be_stored_and_a_zero_timeout_is_refused() {
    let feed = Feed::failover().source(Scripted::new("a", Some("100")));
    assert_eq!(feed.clone().source_timeout(millis(0)).build().unwrap_err().argument(), Some("source_timeout"));
    let rate = feed.max_age(std::time::Duration::MAX).build().unwrap().rate("XBTUSD").await.unwrap();
    let stored: walletwire::rates::FeedRate = serde_json::from_str(&serde_json::to_string(&rate).unwrap()).unwrap();
    assert_eq!((stored.rate, stored.max_age.as_nanos()), (rate.rate, u64::MAX.into()));
}

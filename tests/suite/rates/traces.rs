use walletwire::ErrorKind;
use walletwire::rates::{Bounds, Client, Feed, WatchQuery};

use super::stand_ins::{Cached, line};
use super::{DAY, Scripted};
use crate::support::trace::Trace;
use crate::support::*;

fn assert_traced(trace: &Trace, span: &str, event: &str) {
    let lines = trace.lines();
    assert!(lines.iter().any(|line| line.contains(span) && line.contains(event)), "{span} {event}: {lines:#?}");
}

#[tokio::test]
async fn failovers_outages_and_waits_are_events_in_their_operations_span() {
    let trace = Trace::start();
    let feed = Feed::failover().source(Scripted::new("a", None)).source(Scripted::new("b", Some("1")));
    feed.build().unwrap().rate("XBTUSD").await.unwrap();
    assert_traced(&trace, "rates.feed", "a is down");
    assert_traced(&trace, "rates.feed", "failing over");

    let info = Reply::ok(r#"{"cp":"XBTUSD","quote":"USD","base":"XBT"}"#);
    let mock = Mock::in_turn([info, Reply::new(522, ""), Reply::ok(line(1, "9"))].map(Into::into).to_vec()).await;
    let query = WatchQuery::new("XBTUSD").interval(millis(10));
    let bounds = Bounds::new().above(dec("1"));
    soon(Client::new(&mock.url).unwrap().alert(query, bounds)).await.unwrap();
    assert_traced(&trace, "rates.alert", "rate watch interrupted");

    let cached = Cached::new(Scripted::new("a", None));
    assert_eq!(cached.sync(DAY, DAY).await.unwrap_err().kind(), ErrorKind::Network);
    assert_traced(&trace, "rates.sync", "could not fetch a stretch");

    let other_process = std::fs::File::create(cached.folder.path().join("rates")).unwrap();
    fs4::FileExt::lock(&other_process).unwrap();
    let error = cached.cache.with_lock_timeout(millis(1_000)).range("XBTUSD").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Storage);
    assert_traced(&trace, "rates.cache", "waiting for the history cache's lock");
}

//! What listings, subscriptions and lookups tell a `tracing` subscriber.

use serde_json::json;
use walletwire::ErrorKind;
use walletwire::relayer::ChannelOptions;
use walletwire::relayer::v3::{self, MergeOptions, OrderFilter};
use walletwire::routing::{MultiClient, RecordFilter};
use walletwire::sandbox::demo::CID;

use super::{address, base, page_of, quote, v3_client};
use crate::support::socket::Peer;
use crate::support::trace::Trace;
use crate::support::*;

/// Runs `work`, which must stay on this thread. Each of `expected` is an event, as `outermost span: start of message`.
async fn assert_logs(expected: &[&str], work: impl Future<Output = ()>) {
    let trace = Trace::start();
    soon(work).await;
    let events = trace.lines();
    for (span, message) in expected.iter().map(|event| event.split_once(": ").unwrap()) {
        let is_expected = |event: &String| {
            let (_level, rest) = event.split_once(' ').unwrap();
            rest.starts_with(&format!("{span}{{")) && rest.contains(&format!("message={message}"))
        };
        assert!(events.iter().any(is_expected), "no `{message}` under `{span}` in {events:#?}");
    }
    assert!(!events.iter().any(|event| event.contains("secret")), "{events:#?}");
}

#[tokio::test]
async fn a_page_that_is_read_again_and_a_failed_relayer_are_events() {
    let expected =
        ["relayer.v3.fee_recipients: reading a page again", "relayer.v3.merge_books: a relayer's book is missing"];
    assert_logs(&expected, async {
        let mock = Mock::start(|request| {
            let open = Vec::from_iter((request.number.min(1) as u8..3).map(|it| json!(format!("{:#x}", address(it)))));
            Reply::json(page_of(open.chunks(2).nth(request.page() - 1).unwrap_or_default(), open.len() as u64, 2))
        })
        .await;
        assert_eq!(v3_client(&mock.url).fee_recipients().into_vec().await.unwrap().len(), 3);
        let error = v3::merge_books(&[v3_client(&mock.url)], base(), quote(), MergeOptions::new()).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Decode, "{error}");
    })
    .await;
}

#[tokio::test]
async fn an_interruption_and_the_reconnect_are_events() {
    let expected = ["the subscription was interrupted", "waiting to reconnect", "subscribed"];
    let expected = expected.map(|message| format!("relayer.v3.watch_orders: {message}"));
    assert_logs(&expected.each_ref().map(String::as_str), async {
        let (listener, url) = listener().await;
        let client = v3::Client::builder(url).http(http()).bearer("secret").build().unwrap();
        let mut updates = client.watch_orders(OrderFilter::new(), ChannelOptions::new());
        let (mut peer, _) = tokio::join!(Peer::accept(&listener), updates.try_next());
        peer.send(json!({"code": 103, "reason": "secret is over its quota"})).await;
        Peer::accept(&listener).await;
    })
    .await;
}

#[tokio::test]
async fn a_failed_router_and_the_end_of_the_grace_are_events() {
    assert_logs(&["routing.multi.providers: a router failed", "routing.multi.providers: the grace is over"], async {
        let found = Reply::json(json!({"Providers": [crate::routing::peer(&[], &[])]})).into();
        let mocks = [
            Mock::always(Reply::new(400, "")).await,
            Mock::always(vec![Step::Hang]).await,
            Mock::in_turn(vec![found]).await,
        ];
        for (asked, expected) in [(&mocks[..1], Err(Some(400))), (&mocks[1..], Ok(1))] {
            let routers = MultiClient::new(asked.iter().map(|mock| crate::routing::client(&mock.url))).unwrap();
            let lookup = routers.with_grace(millis(1)).providers(CID, RecordFilter::new());
            assert_eq!(lookup.into_vec().await.map(|found| found.len()).map_err(|error| error.status()), expected);
        }
    })
    .await;
}

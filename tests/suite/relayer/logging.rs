//! What listings, subscriptions and lookups tell a `tracing` subscriber.

use std::fmt::{Debug, Write};
use std::sync::{Arc, Mutex};

use serde_json::json;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, Event, Metadata, Subscriber};
use walletwire::relayer::ChannelOptions;
use walletwire::relayer::v3::{self, MergeOptions, OrderFilter};
use walletwire::routing::{MultiClient, RecordFilter};
use walletwire::sandbox::demo::CID;

use super::{address, base, page_of, quote, v3_client};
use crate::support::socket::Peer;
use crate::support::*;

#[derive(Default)]
struct Log {
    span_names: Vec<&'static str>,
    entered: Vec<&'static str>,
    /// Each event as `outermost span: fields`.
    events: Vec<String>,
}

struct Recorder(Arc<Mutex<Log>>);

impl Subscriber for Recorder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("walletwire")
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut log = self.0.lock().unwrap();
        log.span_names.push(span.metadata().name());
        Id::from_u64(log.span_names.len() as u64)
    }

    fn event(&self, event: &Event<'_>) {
        let mut log = self.0.lock().unwrap();
        let mut line = format!("{}:", log.entered.first().unwrap_or(&""));
        event.record(&mut |_: &Field, value: &dyn Debug| write!(line, " {value:?}").unwrap());
        log.events.push(line);
    }

    fn enter(&self, span: &Id) {
        let mut log = self.0.lock().unwrap();
        let name = log.span_names[span.into_u64() as usize - 1];
        log.entered.push(name);
    }

    fn exit(&self, _: &Id) {
        self.0.lock().unwrap().entered.pop();
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

/// Runs `work`, which must stay on this thread, and checks that an event starts with each of `expected`.
async fn assert_logs(expected: &[&str], work: impl Future<Output = ()>) {
    // With only one subscriber alive, tracing lets another test's thread switch a call site off for all threads.
    let _second = Dispatch::new(NoSubscriber::new());
    let log = Arc::<Mutex<Log>>::default();
    let _guard = tracing::subscriber::set_default(Recorder(Arc::clone(&log)));
    soon(work).await;
    let events = &log.lock().unwrap().events;
    for start in expected {
        assert!(events.iter().any(|event| event.starts_with(start)), "no `{start}` in {events:#?}");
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
        assert!(v3::merge_books(&[v3_client(&mock.url)], base(), quote(), MergeOptions::new()).await.is_err());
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
        for pair in [&mocks[..1], &mocks[1..]] {
            let routers = MultiClient::new(pair.iter().map(|mock| crate::routing::client(&mock.url))).unwrap();
            let lookup = routers.with_grace(millis(1)).providers(CID, RecordFilter::new());
            assert_eq!(lookup.into_vec().await.is_ok(), pair.len() == 2);
        }
    })
    .await;
}

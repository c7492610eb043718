//! What one failing service or one greedy client can cost a server.

use std::fmt;
use std::time::Duration;

use futures::StreamExt;
use walletwire::rates::{self, HistoryQuery, PairInfo, RateQuery, RateRecord};
use walletwire::relayer::{ChannelOptions, PageRequest, v3};
use walletwire::sandbox::DemoRelayerV3;
use walletwire::server::rates::{Router, Service};
use walletwire::server::{self, Context, Listener, Rejection, Result};
use walletwire::{ItemStream, async_trait};

use super::Gauge;
use crate::rates::record;
use crate::support::trace::Trace;
use crate::support::*;

/// Like anyhow's error, it shows its causes only in the alternate format.
struct Chain;

impl fmt::Display for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if f.alternate() { "loading the pairs: the disk is full" } else { "loading the pairs" })
    }
}

#[derive(Clone, Default)]
struct Unreliable {
    working: Gauge,
}

#[async_trait]
impl Service for Unreliable {
    async fn pairs(&self, _: &Context) -> Result<Vec<PairInfo>> {
        Err(Rejection::internal(Chain))
    }

    async fn current(&self, _: &Context, _: &RateQuery) -> Result<Vec<RateRecord>> {
        Ok(vec![record("a", 1, "5")])
    }

    /// The pair `panics` does so after some records. Any other has no end.
    async fn history(&self, _: &Context, query: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        let alive = self.working.enter();
        let pair = query.pairs[0].clone();
        Ok(ItemStream::new(futures::stream::iter(0..).then(move |second| {
            let _held = &alive;
            let pair = pair.clone();
            async move {
                tokio::task::yield_now().await;
                assert!(pair != "panics" || second < 3, "a bug in the service");
                Ok(record(&pair.repeat(if pair == "panics" { 1 } else { 4_000 }), second, "5"))
            }
        })))
    }
}

#[tokio::test]
async fn a_failure_is_logged_with_the_method_the_whole_path_and_the_root_cause() {
    let trace = Trace::start();
    let url = serve!(axum::Router::new().nest_service("/prices", Router::new(Unreliable::default())));
    let reply = raw().get(format!("{url}/prices/now?mode=list&key=hunter2")).send().await.unwrap();
    assert_eq!(reply.text().await.unwrap(), r#"{"message":"Internal server error"}"#);
    let logged = trace.lines().join("\n");
    for part in ["ERROR", "GET", "/prices/now", "the disk is full"] {
        assert!(logged.contains(part), "{part} is not in {logged}");
    }
    assert!(!logged.contains("hunter2"), "{logged}");
}

#[tokio::test]
async fn a_panic_in_a_streamed_body_breaks_that_reply_and_nothing_else() {
    let trace = Trace::start();
    let (listener, url) = listener().await;
    let (stop, stopped) = tokio::sync::oneshot::channel();
    let server = tokio::spawn(Router::new(Unreliable::default()).serve(listener, async { stopped.await.unwrap() }));
    let client = rates::Client::new(&url).unwrap();
    let (records, error) = until_error(client.history(HistoryQuery::new(["panics"], at(0)))).await;
    assert_eq!((records.len(), error.kind()), (3, walletwire::ErrorKind::Network), "{error}");
    assert!(trace.lines().iter().any(|line| line.starts_with("ERROR") && line.contains("panicked")));

    // This one panics while the server is stopping.
    let mut last = client.history(HistoryQuery::new(["panics"], at(0)));
    last.try_next().await.unwrap();
    stop.send(()).unwrap();
    soon(server).await.unwrap();
}

#[tokio::test]
async fn an_http2_client_that_answers_pings_but_takes_no_more_data_is_dropped() {
    let service = Unreliable::default();
    let (listener, url) = listener().await;
    // Served with no pings, whose timers a paused clock would outrun.
    let router = Router::new(service.clone());
    let router = hyper::service::service_fn(move |request| tower_service::Service::call(&mut router.clone(), request));
    tokio::spawn(async move {
        let socket = hyper_util::rt::TokioIo::new(listener.accept().await.unwrap().0);
        let http2 = hyper::server::conn::http2::Builder::new(hyper_util::rt::TokioExecutor::new());
        http2.serve_connection(socket, router).await
    });
    let socket = tokio::net::TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
    let (mut client, connection) = h2::client::handshake(socket).await.unwrap();
    tokio::spawn(connection);
    let request = walletwire::server::http::Request::get(format!("{url}/?mode=history&cp=a&from=0")).body(()).unwrap();
    let _unread = client.send_request(request, true).unwrap().0.await.unwrap();
    assert_eq!(service.working.get(), 1);

    tokio::time::pause();
    for _ in 0..100 {
        tokio::time::sleep(Duration::from_secs(60)).await;
    }
    tokio::time::resume();
    eventually(|| service.working.get() == 0).await;
}

#[tokio::test]
async fn an_error_type_is_logged_with_every_cause_under_it() {
    #[derive(Debug, thiserror::Error)]
    #[error("loading the pairs")]
    struct Outer(#[source] std::io::Error);

    let trace = Trace::start();
    assert_eq!(
        Rejection::from_error(Outer(std::io::Error::other("the disk is full"))).to_string(),
        "Internal server error"
    );
    assert!(trace.lines()[0].ends_with("cause=loading the pairs: the disk is full"), "{:?}", trace.lines());
}

#[tokio::test]
async fn a_connection_over_the_cap_waits_until_another_closes_be_it_a_websocket() {
    let (listener, url) = listener().await;
    let router = server::relayer::v3::Router::new(DemoRelayerV3::new());
    tokio::spawn(Listener::new(listener).max_connections(1).serve(router, std::future::pending()));
    let client = || v3::Client::new(&url).unwrap();
    let mut channel = client().watch_orders(v3::OrderFilter::new(), ChannelOptions::new());
    soon(channel.try_next()).await.unwrap();

    let second = client();
    let mut waiting = std::pin::pin!(second.fee_recipients_page(PageRequest::default()));
    assert!(tokio::time::timeout(millis(500), &mut waiting).await.is_err());
    drop(channel);
    soon(waiting).await.unwrap();
}

#[tokio::test]
async fn a_layer_can_refuse_in_each_apis_own_format() {
    let rejection = Rejection::rate_limited(Duration::from_secs(7));
    for (response, body) in [
        (Router::error_response(&rejection), r#"{"message":"Too many requests"}"#),
        (server::relayer::v0::Router::error_response(&rejection), r#"{"code":103,"reason":"Too many requests"}"#),
        (
            server::payments::Router::error_response(&rejection),
            r#"{"errorId":"TooManyRequests","message":"Too many requests"}"#,
        ),
        (server::routing::Router::error_response(&rejection), "Too many requests"),
    ] {
        let (head, sent) = axum::response::IntoResponse::into_response(response).into_parts();
        assert_eq!((head.status.as_u16(), head.headers["retry-after"].to_str().unwrap()), (429, "7"));
        assert_eq!(head.headers.contains_key("access-control-allow-origin"), !body.starts_with('{'));
        assert_eq!(axum::body::to_bytes(sent, 999).await.unwrap(), body);
    }
}

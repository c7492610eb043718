//! What all routers share: mounting, layers, the caller's context, throttling, shutdown and load.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tower_http::set_header::SetRequestHeaderLayer;
use walletwire::rates::{self, HistoryQuery, PairInfo, PairQuery, RateQuery, RateRecord};
use walletwire::relayer::v3::{self, OrderFilter};
use walletwire::relayer::{ChannelOptions, ErrorCode, PageRequest};
use walletwire::sandbox::DemoRelayerV3;
use walletwire::server::http::header::WWW_AUTHENTICATE;
use walletwire::server::{self, Context, Rejection, Result, Throttle};
use walletwire::{Error, ErrorKind, ItemStream, async_trait};

use super::Gauge;
use crate::rates::record;
use crate::support::*;

/// Its long polls never end and its history never does either.
#[derive(Clone, Default)]
struct Endless {
    working: Gauge,
    produced: Gauge,
}

#[async_trait]
impl server::rates::Service for Endless {
    async fn pairs(&self, context: &Context) -> Result<Vec<PairInfo>> {
        assert!(context.peer_addr().is_some_and(|peer| peer.ip().is_loopback()));
        match context.bearer_token() {
            None => Err(Rejection::unauthorized()),
            Some("basic") => Err(Rejection::unauthorized().with_header(WWW_AUTHENTICATE, "Basic".parse().unwrap())),
            Some("panic") => panic!("password=hunter2"),
            Some("fail") => Err(Error::new(ErrorKind::Storage, "password=hunter2").into()),
            Some(token) => Ok(vec![PairInfo::new(token, "XBT", "USD")]),
        }
    }

    async fn current(&self, _: &Context, _: &RateQuery) -> Result<Vec<RateRecord>> {
        Ok(vec![record("a", 1, "5")])
    }

    async fn history(&self, _: &Context, _: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        let alive = self.working.enter();
        let produced = self.produced.clone();
        Ok(ItemStream::from_items((0..).map(move |second| {
            std::mem::forget((&alive, produced.enter()));
            record(&"a".repeat(250), second, "5")
        })))
    }

    async fn changed(&self, _: &Context, _: &RateQuery) {
        let _alive = self.working.enter();
        std::future::pending().await
    }
}

async fn open(url: &str, target: &str) -> TcpStream {
    let mut socket = TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
    socket.write_all(format!("GET {target} HTTP/1.1\r\nhost: x\r\n\r\n").as_bytes()).await.unwrap();
    socket
}

#[tokio::test]
async fn a_service_knows_its_caller_and_its_failures_leak_nothing() {
    let url = serve!(server::rates::Router::new(Endless::default()));
    let pairs =
        async |token: &str| rates::Client::builder(&url).bearer(token).build().unwrap().pairs(PairQuery::new()).await;
    for token in ["panic", "fail"] {
        let error = pairs(token).await.unwrap_err();
        assert!(error.status() == Some(500) && !format!("{error:?}").contains("hunter2"), "{error}");
    }
    assert_eq!(pairs("alice").await.unwrap()[0].pair, "alice");
    let anonymous = raw().get(format!("{url}/?mode=list")).send().await.unwrap();
    assert_eq!((anonymous.status().as_u16(), header(&anonymous, "www-authenticate")), (401, "Bearer"));
    let challenged = raw().get(format!("{url}/?mode=list")).bearer_auth("basic").send().await.unwrap();
    assert_eq!(Vec::from_iter(challenged.headers().get_all(WWW_AUTHENTICATE)), ["Basic"]);
    assert_eq!(header(&raw().post(&url).send().await.unwrap(), "allow"), "GET, HEAD");
}

#[tokio::test]
async fn a_router_takes_tower_layers() {
    let layer = SetRequestHeaderLayer::overriding(
        server::http::header::AUTHORIZATION,
        "Bearer layered".parse::<server::http::HeaderValue>().unwrap(),
    );
    let url = serve!(server::rates::Router::new(Endless::default()).layer(layer));
    assert_eq!(rates::Client::new(url).unwrap().pairs(PairQuery::new()).await.unwrap()[0].pair, "layered");
}

#[tokio::test]
async fn a_router_mounts_in_an_axum_app_under_any_prefix() {
    let (listener, url) = listener().await;
    let app = axum::Router::new().nest_service("/any/prefix", server::relayer::v3::Router::new(DemoRelayerV3::new()));
    tokio::spawn(axum::serve(listener, app).into_future());
    let client = v3::Client::new(format!("{url}/any/prefix")).unwrap();
    let page = client.orders_page(OrderFilter::new(), PageRequest::default()).await.unwrap();
    assert_eq!(page.links.next, Some(format!("{url}/any/prefix/v3/orders?page=2&perPage=100")));
    assert!(client.watch_orders(OrderFilter::new(), ChannelOptions::new()).try_next().await.unwrap().unwrap().resync);
}

#[tokio::test]
async fn a_throttle_announces_and_enforces_its_limit_per_caller() {
    let throttle = Throttle::new(2, Duration::from_secs(3_600))
        .by(|context| context.bearer_token().unwrap_or_default().to_owned());
    let url = serve!(server::relayer::v3::Router::new(DemoRelayerV3::new()).throttle(throttle));
    let ask = async |token: &str| {
        v3::Client::builder(&url).bearer(token).build().unwrap().fee_recipients_page(PageRequest::default()).await
    };
    for remaining in [1, 0] {
        let quota = ask("alice").await.unwrap().rate_limit;
        assert_eq!((quota.limit, quota.remaining, quota.resets_at.is_some()), (Some(2), Some(remaining), true));
    }
    let error = ask("alice").await.unwrap_err();
    assert_eq!(
        (error.kind(), ErrorCode::of(&error), error.retry_at().is_some()),
        (ErrorKind::RateLimited, Some(ErrorCode::THROTTLED), true)
    );
    assert_eq!(ask("bob").await.unwrap().rate_limit.remaining, Some(1));
}

/// Asks for an endless history, reads none of it, and waits until the service has stopped producing it.
async fn stall(service: &Endless) -> TcpStream {
    let url = serve!(server::rates::Router::new(service.clone()));
    let socket = open(&url, "/?mode=history&cp=a&from=0").await;
    soon(async {
        let mut seen = usize::MAX;
        while seen != service.produced.get() || seen == 0 {
            seen = service.produced.get();
            tokio::time::sleep(millis(300)).await;
        }
    })
    .await;
    assert_eq!(service.working.get(), 1);
    socket
}

#[tokio::test]
async fn a_client_that_stops_reading_stops_the_work_and_one_that_leaves_frees_it() {
    let service = Endless::default();
    drop(stall(&service).await);
    eventually(|| service.working.get() == 0).await;
}

#[tokio::test]
async fn a_client_that_stays_but_never_reads_again_is_dropped() {
    let service = Endless::default();
    let _still_open = stall(&service).await;
    tokio::time::pause();
    tokio::time::sleep(Duration::from_secs(3_600)).await;
    tokio::time::resume();
    eventually(|| service.working.get() == 0).await;
}

#[tokio::test]
async fn a_thousand_long_polls_starve_nothing_and_are_freed() {
    let service = Endless::default();
    let url = serve!(server::rates::Router::new(service.clone()));
    let mut polls = Vec::new();
    while polls.len() < 1_000 {
        polls.push(open(&url, "/?mode=rate&cp=a&maxrate=9").await);
    }
    eventually(|| service.working.get() == 1_000).await;
    assert_eq!(soon(rates::Client::new(&url).unwrap().current(RateQuery::new(["a"]))).await.unwrap().len(), 1);
    drop(polls);
    eventually(|| service.working.get() == 0).await;
}

#[tokio::test]
async fn shutdown_ends_even_with_a_long_poll_open() {
    let (listener, url) = listener().await;
    let service = Endless::default();
    let working = service.working.clone();
    let stop = eventually(move || working.get() == 1);
    let server = tokio::spawn(server::rates::Router::new(service.clone()).serve(listener, stop));
    let mut poll = open(&url, "/?mode=rate&cp=a&maxrate=9").await;
    soon(server).await.unwrap();
    let mut reply = String::new();
    soon(poll.read_to_string(&mut reply)).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 503"), "{reply}");
    eventually(|| service.working.get() == 0).await;
}

#[tokio::test]
async fn a_stream_that_is_always_ready_and_all_skipped_starves_nothing() {
    // This runtime has one thread. If the stream kept it, the stream would reach its end before the other branch ran.
    let query = HistoryQuery::new(["a"], at(0)).types(["absent"]);
    let skipped = ItemStream::from_items((0..1_000_000).map(|second| record("a", second, "5")));
    tokio::select! {
        biased;
        _ = server::rates::trim_history(&query, skipped).into_vec() => panic!("it never let go of the thread"),
        () = std::future::ready(()) => {}
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_never_asks_is_closed_in_either_protocol() {
    let url = serve!(server::rates::Router::new(Endless::default()));
    for opening in ["", "P", "GET / HT", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"] {
        let mut socket = TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
        socket.write_all(opening.as_bytes()).await.unwrap();
        // The paused clock jumps to the next timer whenever a socket is waited for, so it is moved in small steps.
        let mut seconds = 0;
        while let Err(_) | Ok(Ok(1..)) = tokio::time::timeout(millis(1_000), socket.read(&mut [0; 99])).await {
            seconds += 1;
            assert!(seconds < 3_600, "{opening:?} kept its connection");
        }
    }
}

#[tokio::test]
async fn a_history_counts_towards_its_callers_share_until_it_ends() {
    let service = Endless::default();
    let router = server::rates::Router::new(service.clone()).throttle(Throttle::at_any_rate().max_open(1));
    let url = serve!(router.private_replies(true));
    let ask = async |query: &str| raw().get(format!("{url}/?{query}")).send().await.unwrap();
    let open = ask("mode=history&cp=a&from=0").await;
    assert_eq!((open.status().as_u16(), header(&open, "cache-control")), (200, "private"));
    assert_eq!(ask("mode=rate&cp=a&m%61xrate=1").await.status(), 429);
    assert_eq!(ask("mode=rate&cp=a").await.status(), 200);
    drop(open);
    soon(async { while ask("mode=rate&cp=a&maxrate=1").await.status() != 200 {} }).await;
}

//! Connections that die without a word, and requests that the protocol proves unsent.

use futures::future::join_all;
use walletwire::rates::{self, HistoryQuery};
use walletwire::relayer::{ChannelOptions, v3};
use walletwire::{ErrorKind, Http, HttpBuilder};

use super::{RECORD, client, current};
use crate::relayer::v3_order;
use crate::support::http2::{self, Answer, Http2Mock};
use crate::support::*;

/// Long enough for a call to succeed on a busy machine, since these tests need both outcomes.
const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(3);

fn trusting(mock: &Http2Mock) -> HttpBuilder {
    quick().root_certificate(&mock.certificate)
}

fn impatient(http: HttpBuilder) -> Http {
    http.timeout(TIMEOUT).idle_timeout(TIMEOUT).build().unwrap()
}

/// Its first connection answers once, and from then on gives `later`. New connections work.
async fn dying(later: Answer) -> Http2Mock {
    Http2Mock::start(
        move |request| if request.connection == 0 && request.number > 0 { later } else { Answer::Ok(RECORD) },
    )
    .await
}

#[tokio::test]
async fn after_a_silent_timeout_on_http2_the_next_call_has_a_new_connection() {
    let cases =
        [(Answer::Silence, false), (Answer::HeadersOnly, false), (Answer::Silence, true), (Answer::HeadersOnly, true)];
    join_all(cases.map(|(later, as_stream)| async move {
        let mock = dying(later).await;
        let client = client(&mock.url, impatient(trusting(&mock)));
        assert_eq!(current(&client).await, Ok(1));
        let error = match as_stream {
            true => until_error(client.history(HistoryQuery::new(["a"], at(0)))).await.1,
            false => current(&client).await.unwrap_err(),
        };
        assert_eq!(error.kind(), ErrorKind::Timeout);
        assert_eq!((current(&client).await, current(&client).await), (Ok(1), Ok(1)), "{later:?}");
        assert_eq!(mock.connections(), [0, 0, 1, 1]);
    }))
    .await;
}

#[tokio::test]
async fn one_timeout_also_retires_the_connections_to_other_hosts() {
    let a = dying(Answer::Silence).await;
    let b = dying(Answer::Silence).await;
    let http = impatient(trusting(&a).root_certificate(&b.certificate));
    let a = client(&a.url, http.clone());
    let b = client(&b.url, http);
    assert_eq!((current(&a).await, current(&b).await), (Ok(1), Ok(1)));
    assert_eq!(current(&a).await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(current(&b).await, Ok(1));
}

#[tokio::test]
async fn a_caller_that_gives_up_before_the_timeout_is_not_stuck_on_a_silent_connection() {
    let mock = dying(Answer::Silence).await;
    let client = client(&mock.url, trusting(&mock).build().unwrap());
    assert_eq!(current(&client).await, Ok(1));
    assert!(tokio::time::timeout(millis(300), current(&client)).await.is_err());
    assert_eq!(tokio::time::timeout(PATIENCE / 2, current(&client)).await, Ok(Ok(1)));
}

#[tokio::test]
async fn a_pool_of_dead_http1_connections_costs_one_attempt() {
    const POOLED: usize = 6;
    for (death, first_call) in [(Step::Hang, Err(ErrorKind::Timeout)), (Step::Reset, Ok(1))] {
        let mock = Mock::start(move |request| match request.number >= POOLED && request.connection < POOLED {
            true => vec![death.clone()],
            false => Reply::ok(RECORD).into(),
        })
        .await;
        let client = client(&mock.url, impatient(quick()));
        assert_eq!(join_all((0..POOLED).map(|_| current(&client))).await, vec![Ok(1); POOLED]);
        assert_eq!(current(&client).await.map_err(|error| error.kind()), first_call);
        assert_eq!(current(&client).await, Ok(1));
    }
}

#[tokio::test]
async fn connections_from_before_the_device_slept_are_not_used() {
    let mock = dying(Answer::Silence).await;
    let client = client(&mock.url, impatient(trusting(&mock)));
    assert_eq!(current(&client).await, Ok(1));
    // In sleep, the wall clock runs on while the monotonic one stands still.
    tokio::time::pause();
    std::thread::sleep(millis(2_500));
    tokio::time::resume();
    assert_eq!(current(&client).await, Ok(1));
    assert_eq!(mock.connections(), [0, 1]);
}

#[tokio::test]
async fn a_write_is_repeated_only_if_http2_proves_that_it_was_not_processed() {
    let go_away = |processed, code| Answer::GoAway { processed, code, debug_data: "" };
    for (first, repeated) in [
        (go_away(false, http2::NO_ERROR), true),
        (go_away(false, http2::INTERNAL_ERROR), true),
        (Answer::Reset(http2::REFUSED_STREAM), true),
        (go_away(true, http2::NO_ERROR), false),
        (go_away(true, http2::INTERNAL_ERROR), false),
        (go_away(true, http2::REFUSED_STREAM), false),
        (Answer::Reset(http2::INTERNAL_ERROR), false),
    ] {
        let mock = Http2Mock::start(move |request| if request.number == 0 { first } else { Answer::Ok("") }).await;
        let relayer = v3::Client::builder(&mock.url).http(trusting(&mock).build().unwrap()).build().unwrap();
        let result = soon(relayer.submit(&from_value(&v3_order(0)))).await;
        let expected = if repeated { (None, 2) } else { (Some(ErrorKind::Network), 1) };
        let failure = result.as_ref().err().map(walletwire::Error::kind);
        assert_eq!((failure, mock.connections().len()), expected, "{first:?} {result:?}");
    }
}

#[tokio::test]
async fn a_credential_echoed_in_a_goaway_is_in_no_cause() {
    let mock = Http2Mock::start(|_| Answer::GoAway { processed: false, code: 1, debug_data: "bad secret-token" }).await;
    let client = walletwire::rates::Client::builder(&mock.url).http(trusting(&mock).build().unwrap());
    let error = current(&client.bearer("secret-token").build().unwrap()).await.unwrap_err();
    let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |&error| error.source());
    let shown: Vec<_> = chain.map(|error| format!("{error} {error:?}")).collect();
    assert!(shown.len() > 1 && shown.last().unwrap().contains("bad [redacted]"), "{shown:?}");
    assert!(!shown.concat().contains("secret"), "{shown:?}");
}

#[tokio::test]
async fn after_a_network_change_a_waiting_read_starts_again_on_a_new_connection() {
    for later in [Answer::Silence, Answer::HeadersOnly] {
        let mock = dying(later).await;
        let http = trusting(&mock).timeout(PATIENCE * 2).max_retries(0).build().unwrap();
        let client = client(&mock.url, http.clone());
        assert_eq!(current(&client).await, Ok(1));
        let change = async {
            eventually(|| mock.connections().len() == 2).await;
            http.network_changed();
        };
        assert_eq!(tokio::join!(current(&client), change).0, Ok(1));
        http.network_changed();
        assert_eq!(current(&client).await, Ok(1));
        assert_eq!(mock.connections(), [0, 0, 1, 2]);
    }
}

#[tokio::test]
async fn a_network_change_leaves_a_write_to_finish() {
    let http = http();
    let changing = http.clone();
    let mock = Mock::start(move |_| {
        changing.network_changed();
        Reply::ok("").after(millis(50))
    })
    .await;
    let relayer = v3::Client::builder(&mock.url).http(http).build().unwrap();
    soon(relayer.submit(&from_value(&v3_order(0)))).await.unwrap();
    assert_eq!(mock.count(), 1);
}

#[tokio::test]
async fn a_network_change_reconnects_a_subscription() {
    let (listener, url) = listener().await;
    let http = http();
    let relayer = v3::Client::builder(&url).http(http.clone()).build().unwrap();
    let mut updates = relayer.watch_orders(v3::OrderFilter::new(), ChannelOptions::new());
    let (_silent_peer, _) = tokio::join!(socket::Peer::accept(&listener), soon(updates.try_next()));
    http.network_changed();
    let (_, update) = tokio::join!(socket::Peer::accept(&listener), soon(updates.try_next()));
    let interruption = update.unwrap().unwrap().interruption.unwrap();
    assert!(interruption.to_string().contains("network changed"), "{interruption}");
}

#[tokio::test]
async fn a_timeout_says_whether_the_request_ever_had_a_connection() {
    use walletwire::rates::{Bounds, RateQuery};
    let poll = async |url: &str, http: HttpBuilder, wait| {
        let bounds = Bounds::new().above(dec("9"));
        soon(client(url, http.connect_timeout(PATIENCE).build().unwrap()).long_poll(
            RateQuery::new(["a"]),
            bounds,
            wait,
        ))
        .await
    };
    // The system completes TCP's handshake for a listener, but nothing ever answers TLS or a proxy's handshake.
    let (_silent, url) = listener().await;
    let https = url.replace("http", "https");
    for (url, http) in [
        (https.clone(), quick()),
        (url.clone(), quick().proxy(url.replace("http", "socks5h"))),
        (https.replace("127.0.0.1", "[::1]"), quick().proxy(&url)),
    ] {
        let error = poll(&url, http, millis(300)).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Timeout && error.to_string().contains("could not connect"), "{error}");
    }
    assert_eq!(poll(&url, quick(), TIMEOUT).await, Ok(None));
}

#[tokio::test]
async fn giving_up_on_a_silent_body_retires_the_servers_other_connections() {
    let stalls = |request: &crate::support::mock::Request| match request.number {
        0 | 1 => Reply::ok("").after(millis(100)),
        2 => vec![Reply::ok("{").open_ended(), Step::Hang],
        _ => Reply::ok("").into(),
    };
    let mock = Mock::start(stalls).await;
    let trace = crate::support::trace::Trace::start();
    let client = walletwire::rates::Client::new(&mock.url).unwrap();
    let ask = || client.info(["XBTUSD"]);
    futures::future::try_join(ask(), ask()).await.unwrap();
    assert!(tokio::time::timeout(millis(1_500), ask()).await.is_err());
    ask().await.unwrap();
    assert!(trace.lines().iter().any(|line| line.contains("a caller gave up waiting")), "{:#?}", trace.lines());
}

#[tokio::test]
async fn b1_a_change_of_network_ends_the_wait_before_a_retry_but_not_one_that_the_server_asked_for() {
    for (asked_seconds, expected_requests) in [(0, 2), (20, 1)] {
        let mock = Mock::always(Reply::new(503, "").header("retry-after", asked_seconds)).await;
        let http = quick().retry_delay(PATIENCE * 2).max_retries(1).timeout(PATIENCE * 100).build().unwrap();
        let client = rates::Client::builder(&mock.url).http(http.clone()).build().unwrap();
        let change_network = async {
            eventually(|| mock.count() == 1).await;
            tokio::time::sleep(millis(200)).await;
            http.network_changed();
            tokio::time::sleep(millis(1_000)).await;
        };
        tokio::select! {
            result = current(&client) => assert_eq!(result.unwrap_err().status(), Some(503)),
            () = change_network => {}
        }
        assert_eq!(mock.count(), expected_requests, "asked to wait {asked_seconds} s");
    }
}

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use http::Method;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use super::*;
use crate::http::Endpoint;
use crate::test_support::http2::{self, Answer, Http2Mock};
use crate::{Auth, ClientBuilder, ErrorKind, Http};

/// Turns a hang into a failure.
const LONG: Duration = Duration::from_secs(30);
const SHORT: Duration = Duration::from_millis(50);

fn builder(url: &str) -> ClientBuilder<Endpoint> {
    ClientBuilder::new(url, &[], Ok)
}

fn put(endpoint: &Endpoint) -> Call {
    // Even a call that could be retried must not be.
    endpoint.call("test.put", Method::PUT, &[]).body("text/plain", "money").repeatable()
}

async fn http1() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    (listener, url)
}

/// The next connection, and the head of its request.
async fn accept(listener: &TcpListener) -> (BufReader<TcpStream>, String) {
    let mut socket = BufReader::new(listener.accept().await.unwrap().0);
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") && socket.read_line(&mut head).await.unwrap() > 0 {}
    (socket, head)
}

/// Reads one whole request, answers it and closes. Gives its head.
async fn answer(listener: &TcpListener, reply: &str) -> String {
    let (mut socket, head) = accept(listener).await;
    let mut body = [0; 5];
    socket.read_exact(&mut body).await.unwrap();
    assert_eq!(&body, b"money");
    socket.write_all(reply.as_bytes()).await.unwrap();
    head
}

async fn hold_and_send(endpoint: &Endpoint, timeout: Duration) -> Result<Vec<u8>> {
    Ok(put(endpoint).hold(LONG).await.unwrap().send(timeout).await?.body)
}

fn http2_endpoint(mock: &Http2Mock) -> Endpoint {
    builder(&mock.url).http(Http::builder().root_certificate(&mock.certificate).build().unwrap()).build().unwrap()
}

#[tokio::test]
async fn on_http1_the_body_leaves_only_on_send() {
    let (listener, url) = http1().await;
    let endpoint = builder(&url).build().unwrap();
    let held = put(&endpoint).hold(LONG).await.unwrap();
    let (mut socket, _) = accept(&listener).await;
    drop(held);
    let mut rest = Vec::new();
    socket.read_to_end(&mut rest).await.unwrap();
    assert_eq!(rest, b"");

    let (reply, _) = tokio::join!(hold_and_send(&endpoint, LONG), answer(&listener, "HTTP/1.1 200 OK\r\n\r\ndone"));
    assert_eq!(reply.unwrap(), b"done");
}

#[tokio::test]
async fn on_http2_the_body_leaves_only_on_send() {
    let mock = Http2Mock::start(|_| Answer::Ok("done")).await;
    let endpoint = http2_endpoint(&mock);
    let held = put(&endpoint).hold(LONG).await.unwrap();
    // A round trip on the same connection, which anything sent before it would precede.
    let mut round_trip = endpoint.get("test.get", &[]);
    round_trip.lane = Lane::Payment;
    round_trip.fetch().await.unwrap();
    assert_eq!((mock.connections(), mock.log.lock().unwrap().started), (vec![0], 2));
    drop(held);
    assert_eq!(hold_and_send(&endpoint, LONG).await.unwrap(), b"done");
    assert_eq!(mock.log.lock().unwrap().data, b"money");
}

#[tokio::test]
async fn an_error_from_hold_is_unsent() {
    let (_never_accepts, url) = http1().await;
    let refuses = tokio::net::TcpSocket::new_v4().unwrap();
    refuses.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    for (url, timeout, kind) in [
        (url.replace("http", "https"), SHORT, ErrorKind::Timeout),
        (format!("http://{}", refuses.local_addr().unwrap()), LONG, ErrorKind::Network),
    ] {
        let error = put(&builder(&url).build().unwrap()).hold(timeout).await.err().unwrap();
        assert_eq!((error.kind(), error.0.unsent, error.operation()), (kind, true, Some("test.put")));
    }
}

#[tokio::test]
async fn on_http1_nothing_after_send_is_unsent_or_repeated() {
    let (listener, url) = http1().await;
    let endpoint = builder(&url).build().unwrap();
    for (reply, status) in [("", None), ("HTTP/1.1 503 No\r\n\r\n", Some(503))] {
        let error = tokio::join!(hold_and_send(&endpoint, LONG), answer(&listener, reply)).0.unwrap_err();
        assert_eq!((error.status(), error.0.unsent), (status, false));
        assert!(tokio::time::timeout(SHORT, listener.accept()).await.is_err());
    }
}

#[tokio::test]
async fn on_http2_only_a_proof_after_send_is_unsent_and_the_next_request_has_a_new_connection() {
    let go_away = |processed, code| Answer::GoAway { processed, code, debug_data: "" };
    for (first, unsent) in [
        (go_away(false, http2::NO_ERROR), true),
        (Answer::Reset(http2::REFUSED_STREAM), true),
        (go_away(true, http2::NO_ERROR), false),
        (go_away(true, http2::INTERNAL_ERROR), false),
        (Answer::Reset(http2::INTERNAL_ERROR), false),
        (Answer::Silence, false),
        (Answer::HeadersOnly, false),
    ] {
        let mock =
            Http2Mock::start(move |request| if request.connection == 0 { first } else { Answer::Ok("done") }).await;
        let endpoint = http2_endpoint(&mock);
        let timeout = if matches!(first, Answer::Silence | Answer::HeadersOnly) { SHORT } else { LONG };
        assert_eq!(hold_and_send(&endpoint, timeout).await.unwrap_err().0.unsent, unsent, "{first:?}");
        assert_eq!(hold_and_send(&endpoint, LONG).await.unwrap(), b"done", "{first:?}");
        assert_eq!(mock.connections(), [0, 1], "{first:?}");
    }
}

#[tokio::test]
async fn fixed_credentials_never_change_and_a_401_only_spends_the_providers_token() {
    let (listener, url) = http1().await;
    let count = Arc::new(AtomicUsize::new(0));
    let auth = Auth::from_provider(move || {
        std::future::ready(Ok(Auth::bearer(format!("token-{}", count.fetch_add(1, Ordering::SeqCst)))))
    });
    let endpoint = builder(&url).auth(auth).build().unwrap();
    let current_token = async || endpoint.with_fixed_credentials().await.unwrap().credential_bytes();
    let fixed = endpoint.with_fixed_credentials().await.unwrap();
    assert_eq!(current_token().await, b"authorization:Bearer token-0");

    let expired = "HTTP/1.1 401 No\r\n\r\ntoken-0 has expired";
    let (held, head) = tokio::join!(hold_and_send(&fixed, LONG), answer(&listener, expired));
    assert!(head.contains("Bearer token-0") && held.unwrap_err().to_string().ends_with("[redacted] has expired"));
    assert_eq!(current_token().await, b"authorization:Bearer token-1");

    let call = put(&fixed);
    let refixed = fixed.with_fixed_credentials().await.unwrap();
    let (ordinary, head) = tokio::join!(call.fetch(), answer(&listener, expired));
    assert!(head.contains("Bearer token-0") && ordinary.err().unwrap().status() == Some(401));
    assert_eq!(refixed.credential_bytes(), b"authorization:Bearer token-0");
    assert_eq!(current_token().await, b"authorization:Bearer token-1");

    // A held request is not repeated even where the credentials were not fixed beforehand.
    let (held, head) = tokio::join!(hold_and_send(&endpoint, LONG), answer(&listener, expired));
    assert!(head.contains("Bearer token-1") && held.unwrap_err().status() == Some(401));
}

#[tokio::test]
async fn a_refusal_from_a_cache_or_after_a_redirect_is_not_the_servers_own() {
    let (listener, url) = http1().await;
    let call = builder(&url).build().unwrap().get("test.get", &[]).uncached();
    for (heads, is_second_hand) in [
        (&["404 No\r\nage: 0"][..], false),
        (&["404 No\r\nage: 1"], true),
        (&["302 Go\r\nlocation: /x", "404 No"], true),
    ] {
        let serving = async {
            for head in heads {
                let (mut socket, request) = accept(&listener).await;
                assert!(request.contains("cache-control: no-cache"));
                socket.write_all(format!("HTTP/1.1 {head}\r\n\r\n").as_bytes()).await.unwrap();
            }
        };
        let error = tokio::join!(call.fetch(), serving).0.err().unwrap();
        assert_eq!((error.status(), error.0.is_second_hand), (Some(404), is_second_hand), "{heads:?}");
    }
}

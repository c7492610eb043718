//! What every client gets from the transport, seen through a few of them.

mod app_types;
mod connections;
mod echoes;
mod proxies;
mod queues;
mod secret_inputs;
mod tls;
mod tls_provider;
mod tokens;
mod tracing;

use std::io::Write;
use std::time::{Duration, SystemTime};

use walletwire::rates::{self, HistoryQuery, PairQuery, RateQuery, RateSource};
use walletwire::relayer::{ChannelOptions, v3};
use walletwire::{Auth, ErrorKind, Http, Timestamp, payments, routing};

use crate::support::*;

const RECORD: &str = "{\"cp\":\"a\",\"time\":1,\"rates\":{\"typical\":2}}\n";

fn client(url: &str, http: Http) -> rates::Client {
    rates::Client::builder(url).http(http).build().unwrap()
}

async fn current(client: &rates::Client) -> walletwire::Result<usize> {
    soon(client.current(RateQuery::new(["a"]))).await.map(|records| records.len())
}

#[tokio::test]
async fn reads_are_retried_twice_on_passing_faults_only() {
    let retried = [429, 502, 503, 504, 507, 511, 520, 521, 522, 523, 524, 525, 530, 599].map(|status| (status, 3));
    let lasting = [400, 401, 404, 501, 505, 510];
    let worth_a_later_try = [408, 500];
    let asked_once = lasting.iter().chain(&worth_a_later_try).map(|&status| (status, 1));
    for (status, requests) in retried.into_iter().chain(asked_once) {
        let mock = Mock::always(Reply::new(status, "no")).await;
        let error = current(&client(&mock.url, http())).await.unwrap_err();
        assert_eq!((error.status(), mock.count()), (Some(status), requests));
        assert_eq!(error.is_retryable(), !lasting.contains(&status), "{status}");
    }
    let mock = Mock::in_turn(vec![vec![Step::Reset], Reply::ok(RECORD).cut(5), Reply::ok(RECORD).into()]).await;
    assert_eq!((current(&client(&mock.url, http())).await, mock.count()), (Ok(1), 3));
}

#[tokio::test]
async fn an_error_names_the_operation_the_host_and_the_cause() {
    let mock =
        Mock::always(Reply::new(400, format!(r#"{{"message":"no such\npair","pad":"{}"}}"#, "x".repeat(9_000)))).await;
    let error = current(&client(&mock.url, http())).await.unwrap_err();
    let host = mock.url.trim_start_matches("http://");
    assert_eq!(
        error.to_string(),
        format!("rates.current failed against {host}: the server answered 400: no such pair")
    );
    assert_eq!((error.operation(), error.host()), (Some("rates.current"), Some(host)));
    assert_eq!(error.refusal().unwrap().excerpt.len(), 500);
}

#[tokio::test]
async fn a_refusals_code_and_reason_are_read_wherever_the_service_puts_them() {
    for body in [
        r#"{"code":10012,"reason":"too old"}"#,
        r#"{"status":{"error_code":10012,"error_message":"too old"}}"#,
        r#"{"error":{"status":{"timestamp":"2026-01-01T00:00:00Z","error_code":10012,"error_message":"too old"}}}"#,
        r#"{"error":{"code":10012,"message":"too old","status":{"retry":false}}}"#,
        r#"{"errors":[{"id":"10012","message":"too old"}]}"#,
    ] {
        let mock = Mock::always(Reply::new(401, body)).await;
        let error = current(&client(&mock.url, http())).await.unwrap_err();
        assert_eq!(error.refusal().unwrap().code.as_deref(), Some("10012"), "{body}");
        assert!(error.to_string().ends_with("the server answered 401 with code 10012: too old"), "{error}");
    }
}

#[tokio::test]
async fn a_network_error_gives_its_cause_without_the_url() {
    let (_port, url) = dead_port();
    let error = current(&client(&format!("{url}/?k=short"), http())).await.unwrap_err();
    let causes: Vec<_> = std::iter::successors(std::error::Error::source(&error), |&cause| cause.source()).collect();
    let io_error = causes.iter().find_map(|cause| cause.downcast_ref::<std::io::Error>());
    assert_eq!(io_error.map(std::io::Error::kind), Some(std::io::ErrorKind::ConnectionRefused));
    assert!(causes.iter().all(|cause| !format!("{cause} {cause:?}").contains("short")), "{causes:?}");
}

#[tokio::test]
async fn a_wait_that_fits_the_deadline_is_honoured_by_the_servers_clock() {
    // The server's clock is years behind ours.
    let date = "Mon, 01 Jan 2001 00:00:00 GMT";
    let limited = Reply::new(429, "").header("date", date);
    let waits = [
        limited.clone().header("retry-after", 1),
        limited.clone().header("retry-after", "Mon, 01 Jan 2001 00:00:01 GMT"),
        limited.header("x-ratelimit-remaining", 0).header("x-ratelimit-reset", 978_307_201),
    ];
    futures::future::join_all(waits.map(|wait| async {
        let mock = Mock::in_turn(vec![wait.into(), Reply::ok(RECORD).into()]).await;
        assert_eq!(current(&client(&mock.url, http())).await, Ok(1));
        let requests = mock.requests();
        assert!(requests[1].arrived - requests[0].arrived >= millis(990));
    }))
    .await;
}

#[tokio::test]
async fn an_empty_quota_delays_the_next_call() {
    let now = SystemTime::now();
    let reset = Timestamp::from(now).unix_seconds() + 1;
    let reply = Reply::ok(RECORD).header("date", httpdate::fmt_http_date(now));
    let mock = Mock::always(reply.header("x-ratelimit-remaining", 0).header("x-ratelimit-reset", reset)).await;
    let client = client(&mock.url, http());
    assert_eq!((current(&client).await, current(&client).await), (Ok(1), Ok(1)));
    assert!(mock.requests()[1].arrived - mock.requests()[0].arrived >= millis(990));
}

#[tokio::test]
async fn credentials_are_sent_and_never_shown() {
    let mock = Mock::start(|request| Reply::new(401, format!("{:?} {}", request.headers, request.target))).await;
    let url = format!("{}/?key=secret-in-query", mock.url.replace("//", "//user:secret%20password@"));
    let builder = rates::Client::builder(&url).auth(Auth::header("x-api-key", "secret-key"));
    let mut shown = format!("{builder:?} {:?}", Auth::bearer("secret-token"));
    let basic = builder.build().unwrap();
    let bearer = rates::Client::builder(&mock.url).bearer("secret-token").build().unwrap();
    for client in [basic, bearer] {
        let error = current(&client).await.unwrap_err();
        assert_eq!(error.status(), Some(401), "{error}");
        shown += &format!("{client:?} {error} {error:?}");
    }
    let proxied = Http::builder().proxy("socks5h://user:secret@127.0.0.1:1");
    shown += &format!("{proxied:?} {:?}", proxied.clone().build().unwrap());
    shown += &Http::builder().proxy("ftp://user:secret@127.0.0.1:1").build().unwrap_err().to_string();
    assert!(!shown.contains("secret") && !shown.contains("dXNlcj"), "{shown}");

    let requests = mock.requests();
    assert_eq!(requests[0].headers["authorization"], "Basic dXNlcjpzZWNyZXQgcGFzc3dvcmQ=");
    assert_eq!(requests[0].headers["x-api-key"], "secret-key");
    assert_eq!(requests[0].target, "/?key=secret-in-query&mode=rate&cp=a");
    assert_eq!(requests[1].headers["authorization"], "Bearer secret-token");
}

#[tokio::test]
async fn a_credential_stays_hidden_when_it_comes_back_escaped_or_is_cached() {
    let echo = Mock::start(|request| Reply::new(401, format!(r#"{{"message":"se\/cret {}"}}"#, request.target))).await;
    let client = rates::Client::builder(format!("{}?key=in%2Bthe%2Fquery", echo.url)).bearer("se/cret").build();
    let error = current(&client.unwrap()).await.unwrap_err();
    assert_eq!(error.refusal().unwrap().reason.as_deref(), Some("[redacted] /?key=[redacted]&mode=rate&cp=a"));

    let socket = ChannelOptions::new().url(format!("{}/ws?key=secret-in-query", echo.url));
    let updates = v3::Client::new(&echo.url).unwrap().watch_orders(v3::OrderFilter::new(), socket.clone());
    let kraken = Mock::always(Reply::json(r#"{"error":["EAPI:Invalid key secret-key"]}"#)).await;
    let kraken = rates::Kraken::builder(&kraken.url).auth(Auth::header("api-key", "secret-key")).build().unwrap();
    let router = Mock::always(Reply::json("{}").header("cache-control", "max-age=300")).await;
    let router = routing::Client::new(format!("{}?key=secret-in-query", router.url)).unwrap();
    router.closest_peers(walletwire::sandbox::demo::CID).into_vec().await.unwrap();
    let shown = format!("{socket:?} {:?} {:?} {router:?}", until_error(updates).await.1, kraken.spot("XBTUSD").await);
    assert!(!shown.contains("secret") && shown.contains("/ws?key=") && shown.contains("Invalid key"), "{shown}");
}

#[test]
fn credentials_and_payments_need_an_opt_in_for_plain_http() {
    // Building a client sends nothing.
    let remote = "http://api.example";
    assert!(rates::Client::new(remote).is_ok());
    for error in [rates::Client::builder(remote).bearer("t").build().err(), payments::Client::new(remote).err()] {
        assert!(error.unwrap().to_string().contains("allow_insecure_http"));
    }
    assert!(payments::Client::builder(remote).bearer("t").allow_insecure_http(true).build().is_ok());
    assert!(payments::Client::builder("http://abc.onion").bearer("t").build().is_ok());
}

#[test]
fn bad_settings_name_their_argument() {
    let url = |url| routing::Client::new(url).unwrap_err();
    let auth = |auth| routing::Client::builder("https://a.example").auth(auth).build().unwrap_err();
    let http = |builder: walletwire::HttpBuilder| builder.build().unwrap_err();
    for (error, argument) in [
        (url("a.example"), "url"),
        (url("ftp://a.example"), "url"),
        (url("https://a.example/x\r\ny"), "url"),
        (auth(Auth::bearer("a\r\nx-evil: 1")), "auth"),
        (auth(Auth::header("x y", "1")), "auth"),
        (auth(Auth::basic("a:b", "c")), "auth"),
        (http(quick().timeout(Duration::ZERO)), "timeout"),
        (http(quick().proxy("127.0.0.1:9050")), "proxy"),
        (http(quick().user_agent("a\nb")), "user_agent"),
        (http(quick().root_certificate("ca.pem")), "root_certificate"),
    ] {
        assert_eq!((error.kind(), error.argument()), (ErrorKind::InvalidArgument, Some(argument)), "{error}");
    }
}

#[tokio::test]
async fn the_longest_timeouts_do_not_overflow() {
    let mock = Mock::always(Reply::ok(RECORD)).await;
    let http = quick().timeout(Duration::MAX).idle_timeout(Duration::MAX).connect_timeout(Duration::MAX);
    let client = client(&mock.url, http.retry_delay(Duration::MAX).build().unwrap());
    assert_eq!(current(&client).await, Ok(1));
    assert_eq!(client.history(HistoryQuery::new(["a"], at(0))).into_vec().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_base_url_works_with_or_without_its_prefix() {
    let mock = Mock::always(Reply::json(r#"{"total":0,"page":1,"perPage":100,"records":[]}"#)).await;
    for suffix in ["/sra", "/sra/", "/sra/v3", "/sra/v3/"] {
        v3::Client::new(format!("{}{suffix}", mock.url)).unwrap().fee_recipients().into_vec().await.unwrap();
    }
    assert_eq!(mock.targets(), ["/sra/v3/fee_recipients?page=1&perPage=100"; 4]);
}

#[tokio::test]
async fn an_http_proxy_carries_the_request() {
    let proxy = Mock::always(Reply::ok("")).await;
    let (_port, target) = dead_port();
    client(&target, quick().proxy(&proxy.url).build().unwrap()).pairs(PairQuery::new()).await.unwrap();
    assert_eq!(proxy.targets(), [format!("{target}/?mode=list")]);
}

#[tokio::test]
async fn a_stream_is_lazy_yields_gzip_as_it_comes_and_closes_when_dropped() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(RECORD.as_bytes()).and_then(|()| encoder.flush()).unwrap();
    let mock =
        Mock::always(vec![Reply::ok(encoder.get_ref()).header("content-encoding", "gzip").open_ended(), Step::Hang])
            .await;
    let mut history = client(&mock.url, http()).history(HistoryQuery::new(["a"], at(0)));
    tokio::time::sleep(millis(50)).await;
    assert_eq!(mock.count(), 0);
    let first = tokio::spawn(async move { history.try_next().await });
    assert_eq!(soon(first).await.unwrap().unwrap().unwrap().pair, "a");
    eventually(|| mock.abandoned() == 1).await;
}

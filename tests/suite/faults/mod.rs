//! Every client, against every way that a network or a server goes wrong.

mod probes;

use std::io::Write;

use futures::FutureExt;
use futures::future::{BoxFuture, join_all};
use serde_json::json;
use walletwire::rates::{self, PairQuery, RateQuery, RateSource};
use walletwire::relayer::{v0, v3};
use walletwire::routing::{self, RecordFilter};
use walletwire::sandbox::demo::CID;
use walletwire::{Error, ErrorKind, Limit, Result, Timestamp, payments};

use self::probes::{probes, with};
use crate::relayer::{page_of, v0_order};
use crate::support::*;

#[tokio::test]
async fn a_reply_that_comes_one_byte_at_a_time_is_read() {
    for probe in probes() {
        let mock = Mock::always(vec![Step::Dribble(probe.good().bytes())]).await;
        let result = probe.run(&mock, http()).await.unwrap();
        assert!(result.contains(&probe.landmark()), "{}: {result}", probe.name);
        assert_eq!(Ok(result), probe.run(&Mock::always(probe.good()).await, http()).await);
    }
}

#[tokio::test]
async fn a_reset_before_inside_or_after_the_headers_is_a_network_error() {
    for probe in probes() {
        let bytes = probe.with_body("0123456789").bytes();
        for sent in [0, 20, bytes.len() - 10] {
            let steps = vec![Step::Send(bytes[..sent].to_vec()), Step::Sleep(millis(5)), Step::Reset];
            let (error, mock) = probe.fails(steps, http()).await;
            assert_eq!((error.kind(), error.is_retryable()), (ErrorKind::Network, true), "{error}");
            if probe.name.contains("submit") || probe.name.contains("execute") {
                assert_eq!(mock.count(), 1, "{} was repeated", probe.name);
            }
        }
    }
}

#[tokio::test]
async fn a_body_cut_in_mid_record_is_never_a_short_result() {
    for probe in probes().iter().filter(|probe| probe.parses()) {
        probe.fails_as(ErrorKind::Network, probe.good().cut(9)).await;
        // With no length, only the content shows the cut.
        let cut = probe.with_body(&probe.body[..probe.body.len() - 9]).open_ended();
        probe.fails_as(probe.garbage_kind(), vec![cut, Step::Close]).await;
    }
}

#[tokio::test]
async fn a_stall_is_a_timeout_and_the_connection_is_closed() {
    let impatient = quick().timeout(millis(300)).idle_timeout(millis(300)).build().unwrap();
    join_all(probes().iter().map(|probe| async {
        for steps in [vec![Step::Hang], vec![probe.with_body("").open_ended(), Step::Hang]] {
            let (error, mock) = probe.fails(steps, impatient.clone()).await;
            assert_eq!(error.kind(), ErrorKind::Timeout, "{error}");
            eventually(|| mock.abandoned() == mock.count()).await;
        }
    }))
    .await;
}

#[tokio::test]
async fn a_captive_portal_is_named() {
    for probe in probes() {
        let page = Reply::ok("<!DOCTYPE html>\n<title>Log in</title>").header("content-type", "text/html");
        assert!(probe.fails_as(ErrorKind::Decode, page).await.to_string().contains("captive portal"));
    }
}

#[tokio::test]
async fn a_compression_that_was_not_asked_for_is_named() {
    for probe in probes() {
        for encoding in ["br", "ZSTD", "deflate", "gzip, br"] {
            let reply = probe.with_body(b"\x1b\x2a\x00\xf8").header("content-encoding", encoding);
            if probe.parses() {
                let error = probe.fails_as(ErrorKind::Decode, reply).await;
                assert!(
                    error.to_string().contains(&format!("`Content-Encoding: {}`", encoding.to_lowercase())),
                    "{error}"
                );
            } else {
                // The write was accepted, whatever the body says.
                assert_eq!(probe.run(&Mock::always(reply).await, http()).await, Ok(probe.landmark()));
            }
        }
    }
}

#[tokio::test]
async fn gzip_is_read_under_each_of_its_names_and_its_damage_is_named() {
    let gzip = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
    };
    for probe in probes().iter().filter(|probe| probe.parses()) {
        let encoded = |name, body: &[u8]| probe.with_body(body).header("content-encoding", name);
        let expected = probe.run(&Mock::always(probe.good()).await, http()).await;
        let whole = gzip(&probe.body);
        let in_two = [gzip(&probe.body[..5]), gzip(&probe.body[5..])].concat();
        for (name, body) in [("gzip", &whole), ("GZIP", &in_two), ("x-gzip", &whole), ("UTF-8", &probe.body)] {
            let mock = Mock::always(vec![Step::Dribble(encoded(name, body).bytes())]).await;
            assert_eq!(probe.run(&mock, http()).await, expected, "{name}");
            assert_eq!(mock.requests()[0].headers["accept-encoding"], "gzip");
        }
        assert!(probe.fails_as(ErrorKind::Decode, encoded("gzip", &probe.body)).await.to_string().contains("gzip"));
        let mut wrong_checksum = whole.clone();
        wrong_checksum[whole.len() - 8] ^= 1;
        for damaged in [&whole[..whole.len() - 3], &wrong_checksum] {
            assert!(probe.fails_as(ErrorKind::Network, encoded("gzip", damaged)).await.to_string().contains("gzip"));
        }
    }
}

#[tokio::test]
async fn an_empty_200_is_an_error_unless_the_format_gives_it_a_meaning() {
    for probe in probes() {
        if probe.parses() && !probe.is_lines() {
            probe.fails_as(probe.garbage_kind(), probe.with_body("")).await;
        } else {
            assert_eq!(
                probe.run(&Mock::always(probe.with_body("")).await, http()).await.unwrap(),
                if probe.parses() { "[]".to_owned() } else { probe.landmark() }
            );
        }
        if probe.name.starts_with("routing") && probe.is_read {
            probe.fails_as(ErrorKind::Decode, Reply::ok("")).await;
        }
    }
}

#[tokio::test]
async fn a_redirect_loop_ends_and_a_write_is_never_redirected() {
    for probe in probes() {
        let (error, mock) = probe.fails(Reply::new(307, "").header("location", "/again"), http()).await;
        if probe.is_read {
            assert_eq!((error.limit(), mock.count()), (Some(Limit::Redirects), 11), "{error}");
        } else {
            assert_eq!((error.status(), mock.count()), (Some(307), 1), "{error}");
        }
    }
}

#[tokio::test]
async fn once_a_redirect_leaves_the_origin_no_credential_follows() {
    for probe in probes().iter().filter(|probe| probe.is_read) {
        let redirect = |to: &str| Reply::new(302, "").header("location", to);
        let home = std::sync::Arc::new(std::sync::OnceLock::<String>::new());
        let good = probe.good();
        let back = home.clone();
        let b = Mock::start(move |request| match request.path() {
            "/first" => redirect("/second"),
            _ => redirect(&format!("{}/back", back.get().unwrap())),
        })
        .await;
        let first = format!("{}/first", b.url);
        let a =
            Mock::start(move |request| if request.path() == "/back" { good.clone() } else { redirect(&first) }).await;
        home.set(a.url.clone()).unwrap();
        assert!(probe.run(&a, http()).await.unwrap().contains(&probe.landmark()));

        let has_secret = |request: &mock::Request| format!("{request:?}").contains("secret");
        assert!(b.count() >= 2 && !b.requests().iter().any(has_secret), "{}", probe.name);
        assert!(a.requests().iter().all(|request| has_secret(request) == (request.path() != "/back")));
    }
}

#[tokio::test]
async fn a_wait_beyond_the_deadline_is_reported_at_once() {
    let in_an_hour = httpdate::fmt_http_date((Timestamp::now() + millis(3_600_000)).into());
    for probe in probes() {
        for wait in ["3600", &in_an_hour, "99999999999999999999999999"] {
            let (error, mock) = probe.fails(Reply::new(429, "").header("retry-after", wait), http()).await;
            assert_eq!((error.kind(), mock.count()), (ErrorKind::RateLimited, 1));
            assert!(error.retry_at().unwrap().since(Timestamp::now()) > millis(3_000_000));
        }
    }
}

#[tokio::test]
async fn a_gzip_bomb_and_an_endless_line_stop_at_a_limit() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(&vec![b'7'; 1 << 20]).and_then(|()| encoder.flush()).unwrap();
    let start = std::mem::take(encoder.get_mut());
    // A flushed block that refers only to what came before can be repeated for ever.
    encoder.write_all(&vec![b'7'; 1 << 20]).and_then(|()| encoder.flush()).unwrap();
    let small = quick().max_reply_bytes(2 << 20).build().unwrap();
    for probe in probes() {
        let bomb = probe.with_body(&start).header("content-encoding", "gzip").open_ended();
        let endless = vec![probe.with_body("").open_ended(), Step::Repeat(vec![b'7'; 1 << 16])];
        for steps in [vec![bomb, Step::Repeat(encoder.get_ref().clone())], endless] {
            let (error, mock) = probe.fails(steps, small.clone()).await;
            let expected = match probe.name {
                "rates.history" | "routing.providers" => Limit::LineBytes,
                "routing.get_ipns" => Limit::IpnsRecordBytes,
                _ => Limit::ReplyBytes,
            };
            assert_eq!((error.limit(), mock.count()), (Some(expected), 1), "{error}");
            assert!(error.to_string().contains(expected.as_str()));
            eventually(|| mock.abandoned() == 1).await;
        }
    }
}

#[tokio::test]
async fn deep_nesting_is_a_decode_error() {
    for probe in probes().iter().filter(|probe| probe.parses()) {
        for opening in ["[", "{\"a\":", "{\"records\":[{\"order\":"] {
            let depth = if probe.name == "routing.get_ipns" { 400 } else { 40_000 };
            probe.fails_as(probe.garbage_kind(), probe.with_body(opening.repeat(depth))).await;
        }
    }
}

#[tokio::test]
async fn an_absurd_exponent_is_a_decode_error_that_names_the_field() {
    for probe in probes() {
        let Some((number, absurd)) = probe.absurd else { continue };
        let body = String::from_utf8(probe.body.clone()).unwrap().replace(number, absurd);
        let error = probe.fails_as(ErrorKind::Decode, probe.with_body(body)).await;
        assert!(error.field().is_some() && error.to_string().contains("1e999999"), "{error}");
    }
}

#[tokio::test]
async fn paging_that_never_ends_stops_at_the_limit() {
    let few = quick().max_pages(10).build().unwrap();
    let order = |page: usize| {
        let mut order = v0_order(0);
        order["salt"] = json!(page.to_string());
        Reply::json(json!([order]))
    };
    let v0_mock = Mock::start(move |request| order(request.page())).await;
    let (orders, error) =
        until_error(with(v0::Client::builder(&v0_mock.url), few.clone()).orders(v0::OrderFilter::new())).await;
    // With no total to show a change by, each page but the last is read twice.
    assert_eq!((orders.len(), error.limit(), v0_mock.count()), (10, Some(Limit::Pages), 19));

    let v3_mock = Mock::always(Reply::json(page_of(&[], u64::MAX, 1))).await;
    let (_, error) = until_error(with(v3::Client::builder(&v3_mock.url), few).fee_recipients()).await;
    assert_eq!((error.limit(), v3_mock.count()), (Some(Limit::Pages), 10));
}

#[tokio::test]
async fn text_in_any_argument_stays_data() {
    for hostile in ["a/b", "a?b=c", "a&mode=x", "a,b", "..", "a\rb", "a\nx-evil: 1", "a#b", "%2e%2e"] {
        let mock = Mock::always(Reply::new(400, "")).await;
        let rates = rates::Client::new(&mock.url).unwrap();
        let routing = routing::Client::new(&mock.url).unwrap();
        let payments = payments::Client::new(&mock.url).unwrap();
        let kraken = rates::Kraken::new(&mock.url).unwrap();
        let receiver = format!("https://a.example/{hostile}");
        let quote = payments::QuoteRequest::new(hostile, payments::FixedAmount::Source(dec("1")));
        let one = || RateQuery::new(["a"]);
        let providers = |cid, filter| routing.providers(cid, filter).into_vec();
        // Each call is refused, or its text arrives whole as this parameter.
        let calls: Vec<(&str, BoxFuture<Option<Error>>)> = vec![
            ("cp", rates.info([hostile]).map(Result::err).boxed()),
            ("quote", rates.pairs(PairQuery::new().quote([hostile])).map(Result::err).boxed()),
            ("type", rates.current(one().types([hostile])).map(Result::err).boxed()),
            ("nonce", rates.current(one().nonce(hostile)).map(Result::err).boxed()),
            ("receiver", payments.query(&receiver).map(Result::err).boxed()),
            ("destination_address", payments.quote(&quote).map(Result::err).boxed()),
            ("filter-addrs", providers(CID, RecordFilter::new().addrs([hostile])).map(Result::err).boxed()),
            ("never", providers(hostile, RecordFilter::new()).map(Result::err).boxed()),
            ("never", routing.peers(hostile, RecordFilter::new()).into_vec().map(Result::err).boxed()),
            ("never", routing.closest_peers(hostile).into_vec().map(Result::err).boxed()),
            ("never", routing.get_ipns(hostile).map(Result::err).boxed()),
            // Only `a/b` is a pair, and it is sent in the service's spelling.
            ("pair", kraken.spot(hostile).map(Result::err).boxed()),
        ];
        for (parameter, call) in calls {
            let before = mock.count();
            if call.await.unwrap().kind() == ErrorKind::InvalidArgument {
                assert_eq!(mock.count(), before);
                continue;
            }
            let request = mock.requests().pop().unwrap();
            let expected = match (parameter, hostile) {
                ("receiver", _) => &receiver,
                ("pair", "a/b") => "A/B",
                ("pair", _) => panic!("{hostile} was sent as a pair"),
                _ => hostile,
            };
            assert_eq!(request.parameter(parameter).as_deref(), Some(expected));
            assert!(!request.headers.contains_key("x-evil"));
        }
        assert_eq!(hostile.parse::<payments::PaymentId>().unwrap_err().argument(), Some("id"));
    }
}

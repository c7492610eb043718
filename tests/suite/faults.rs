//! Every client, against every way that a network or a server goes wrong.

use std::io::Write;
use std::sync::LazyLock;

use futures::FutureExt;
use futures::future::{BoxFuture, join_all};
use serde_json::json;
use walletwire::rates::{self, HistoryQuery, PairQuery, RateQuery, RateSource};
use walletwire::relayer::{v0, v3};
use walletwire::routing::{self, RecordFilter, UnsignedIpnsRecord};
use walletwire::sandbox::demo::{CID, Wallet};
use walletwire::{Auth, ClientBuilder, Error, ErrorKind, Http, Limit, Result, Timestamp, payments};

use crate::payments::examples::{ID, PAYEE, executed, setup};
use crate::relayer::{page_of, v0_order, v3_order, v3_record};
use crate::support::*;

/// One call of one client, with a reply that satisfies it.
struct Probe {
    name: &'static str,
    media_type: &'static str,
    body: Vec<u8>,
    /// Gives the result as `Debug` shows it.
    call: fn(String, Http) -> BoxFuture<'static, Result<String>>,
    /// A number in the body, in its context, and the same with that number absurd.
    absurd: Option<(&'static str, &'static str)>,
    is_read: bool,
}

fn with<C>(builder: ClientBuilder<C>, http: Http) -> C {
    builder.http(http).bearer("secret").auth(Auth::header("x-api-key", "secret")).build().unwrap()
}

static IPNS: LazyLock<routing::IpnsRecord> = LazyLock::new(|| {
    UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), 1, at(4_102_444_800))
        .unwrap()
        .sign(Wallet::demo().keypair())
        .unwrap()
});

fn probes() -> Vec<Probe> {
    macro_rules! probe {
        ($name:literal, $client:ty, |$it:ident| $call:expr, $media_type:expr, $body:expr, $absurd:expr) => {
            Probe {
                name: $name,
                media_type: $media_type,
                body: $body.into(),
                call: |url, http| {
                    let $it = with(<$client>::builder(url), http);
                    async move { $call.await.map(|result| format!("{result:?}")) }.boxed()
                },
                absurd: $absurd,
                is_read: !$name.contains("submit") && !$name.contains("execute") && !$name.contains("put"),
            }
        };
    }
    const JSON: &str = "application/json";
    let rate = "{\"cp\":\"a\",\"time\":1,\"rates\":{\"typical\":2}}\n";
    let (huge_rate, huge_fee) = (Some((":2}", ":1e999999}")), Some(("\"salt\":\"", "\"salt\":1e999999,\"x\":\"")));
    let huge_amount = Some(("\"10.40\"", "1e999999"));
    let peer = json!({"Schema": "peer", "ID": Wallet::demo().peer_id().to_string()});
    let (orders_v0, orders_v3) = (json!([v0_order(0)]).to_string(), page_of(&[v3_record(0)], 1, 1).to_string());
    vec![
        probe!("rates.current", rates::Client, |it| it.current(RateQuery::new(["a"])), JSON, rate, huge_rate),
        probe!(
            "rates.history",
            rates::Client,
            |it| it.history(HistoryQuery::new(["a"], at(0))).into_vec(),
            JSON,
            rate,
            huge_rate
        ),
        probe!("mempool.spot", rates::Mempool, |it| it.spot("XBTUSD"), JSON, r#"{"time":1,"USD":2}"#, huge_rate),
        probe!(
            "relayer.v0.orders",
            v0::Client,
            |it| it.orders(v0::OrderFilter::new()).into_vec(),
            JSON,
            orders_v0,
            huge_fee
        ),
        probe!("relayer.v0.submit", v0::Client, |it| it.submit(&from_value(&v0_order(0))), JSON, "", None),
        probe!(
            "relayer.v3.orders",
            v3::Client,
            |it| it.orders(v3::OrderFilter::new()).into_vec(),
            JSON,
            orders_v3,
            huge_fee
        ),
        probe!("relayer.v3.submit", v3::Client, |it| it.submit(&from_value(&v3_order(0))), JSON, "", None),
        probe!("payments.query", payments::Client, |it| it.query("https://a.example/bob"), JSON, PAYEE, None),
        probe!(
            "payments.execute",
            payments::Client,
            |it| it.execute(&ID.parse().unwrap(), &from_value(&setup())),
            JSON,
            executed().to_string(),
            None
        ),
        probe!(
            "payments.quote",
            payments::Client,
            |it| it.quote(&payments::QuoteRequest::new("a.b", payments::FixedAmount::Source(dec("9")))),
            JSON,
            r#"{"destination_amount":"10.40"}"#,
            huge_amount
        ),
        probe!(
            "routing.providers",
            routing::Client,
            |it| it.providers(CID, RecordFilter::new()).into_vec(),
            "application/x-ndjson",
            format!("{peer}\n"),
            None
        ),
        probe!(
            "routing.peers",
            routing::Client,
            |it| it.peers(IPNS.name().to_string(), RecordFilter::new()).into_vec(),
            JSON,
            json!({"Peers": [peer]}).to_string(),
            None
        ),
        probe!(
            "routing.get_ipns",
            routing::Client,
            |it| it.get_ipns(IPNS.name().to_string()),
            "application/vnd.ipfs.ipns-record",
            IPNS.as_bytes(),
            None
        ),
        probe!("routing.put_ipns", routing::Client, |it| it.put_ipns(&IPNS), JSON, "", None),
    ]
}

impl Probe {
    fn with_body(&self, body: impl AsRef<[u8]>) -> Reply {
        Reply::ok(body).header("content-type", self.media_type)
    }

    fn good(&self) -> Reply {
        self.with_body(&self.body)
    }

    /// A value from the good reply, which the result must show.
    fn landmark(&self) -> String {
        match self.name {
            "rates.current" | "rates.history" | "mempool.spot" => "1970-01-01T00:00:01Z".to_owned(),
            "relayer.v0.orders" => text(&v0_order(0)["salt"]).to_owned(),
            "relayer.v3.orders" => text(&v3_order(0)["salt"]).to_owned(),
            "payments.query" => "ilpdemo.red.bob".to_owned(),
            "payments.execute" => "Executed".to_owned(),
            "payments.quote" => "10.40".to_owned(),
            "routing.providers" | "routing.peers" => Wallet::demo().peer_id().to_string(),
            "routing.get_ipns" => format!("{:?}", *IPNS),
            "relayer.v0.submit" => from_value::<v0::Order>(&v0_order(0)).hash().to_string(),
            "relayer.v3.submit" => from_value::<v3::Order>(&v3_order(0)).hash().to_string(),
            _ => "()".to_owned(),
        }
    }

    /// Whether it expects a body at all.
    fn parses(&self) -> bool {
        !self.body.is_empty()
    }

    fn is_lines(&self) -> bool {
        self.body.ends_with(b"\n")
    }

    async fn run(&self, mock: &Mock, http: Http) -> Result<String> {
        soon((self.call)(mock.url.clone(), http)).await
    }

    async fn fails(&self, steps: impl Into<Vec<Step>>, http: Http) -> (Error, Mock) {
        let mock = Mock::always(steps).await;
        let error = self.run(&mock, http).await.expect_err(self.name);
        assert_eq!(error.operation(), Some(self.name), "{error}");
        assert_eq!(error.host(), mock.url.strip_prefix("http://"));
        (error, mock)
    }

    async fn fails_as(&self, kind: ErrorKind, steps: impl Into<Vec<Step>>) -> Error {
        let (error, _) = self.fails(steps, http()).await;
        assert_eq!(error.kind(), kind, "{error}");
        error
    }

    /// A record that is not one fails verification rather than decoding.
    fn garbage_kind(&self) -> ErrorKind {
        if self.name == "routing.get_ipns" { ErrorKind::Verification } else { ErrorKind::Decode }
    }
}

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
                assert!(probe.run(&Mock::always(reply).await, http()).await.is_ok());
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
        let (whole, in_two) = (gzip(&probe.body), [gzip(&probe.body[..5]), gzip(&probe.body[5..])].concat());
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
        let (good, back) = (probe.good(), home.clone());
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
    let few = quick().max_pages(20).build().unwrap();
    let order = |page: usize| {
        let mut order = v0_order(0);
        order["salt"] = json!(page.to_string());
        Reply::json(json!([order]))
    };
    let v0_mock = Mock::start(move |request| order(request.page())).await;
    let (orders, error) =
        until_error(with(v0::Client::builder(&v0_mock.url), few.clone()).orders(v0::OrderFilter::new())).await;
    // With no total to show a change by, each page but the last is read twice.
    assert_eq!((orders.len(), error.limit(), v0_mock.count()), (20, Some(Limit::Pages), 39));

    let v3_mock = Mock::always(Reply::json(page_of(&[], u64::MAX, 1))).await;
    let (_, error) = until_error(with(v3::Client::builder(&v3_mock.url), few).fee_recipients()).await;
    assert_eq!((error.limit(), v3_mock.count()), (Some(Limit::Pages), 20));
}

#[tokio::test]
async fn text_in_any_argument_stays_data() {
    for hostile in ["a/b", "a?b=c", "a&mode=x", "a,b", "..", "a\rb", "a\nx-evil: 1", "a#b", "%2e%2e"] {
        let mock = Mock::always(Reply::new(400, "")).await;
        let (rates, routing) = (rates::Client::new(&mock.url).unwrap(), routing::Client::new(&mock.url).unwrap());
        let (payments, kraken) = (payments::Client::new(&mock.url).unwrap(), rates::Kraken::new(&mock.url).unwrap());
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
        assert!(hostile.parse::<payments::PaymentId>().is_err());
    }
}

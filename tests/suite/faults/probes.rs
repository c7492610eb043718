//! One call of each client, so that a test can try a fault on them all.

use std::sync::LazyLock;

use futures::FutureExt;
use futures::future::BoxFuture;
use serde_json::json;
use walletwire::rates::{self, HistoryQuery, RateQuery, RateSource};
use walletwire::relayer::{v0, v3};
use walletwire::routing::{self, RecordFilter, UnsignedIpnsRecord};
use walletwire::sandbox::demo::{CID, Wallet};
use walletwire::{Auth, ClientBuilder, Error, ErrorKind, Http, Result, payments};

use crate::payments::examples::{ID, PAYEE, executed, setup};
use crate::relayer::{page_of, v0_order, v3_order, v3_record};
use crate::support::*;

/// One call of one client, with a reply that satisfies it.
pub struct Probe {
    pub name: &'static str,
    pub media_type: &'static str,
    pub body: Vec<u8>,
    /// Gives the result as `Debug` shows it.
    pub call: fn(String, Http) -> BoxFuture<'static, Result<String>>,
    /// A number in the body, in its context, and the same with that number absurd.
    pub absurd: Option<(&'static str, &'static str)>,
    pub is_read: bool,
}

pub fn with<C>(builder: ClientBuilder<C>, http: Http) -> C {
    builder.http(http).bearer("secret").auth(Auth::header("x-api-key", "secret")).build().unwrap()
}

static IPNS: LazyLock<routing::IpnsRecord> = LazyLock::new(|| {
    UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), 1, at(4_102_444_800))
        .unwrap()
        .sign(Wallet::demo().keypair())
        .unwrap()
});

pub fn probes() -> Vec<Probe> {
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
    let huge_rate = Some((":2}", ":1e999999}"));
    let huge_fee = Some(("\"salt\":\"", "\"salt\":1e999999,\"x\":\""));
    let huge_amount = Some(("\"10.40\"", "1e999999"));
    let peer = json!({"Schema": "peer", "ID": Wallet::demo().peer_id().to_string()});
    let orders_v0 = json!([v0_order(0)]).to_string();
    let orders_v3 = page_of(&[v3_record(0)], 1, 1).to_string();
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
    pub fn with_body(&self, body: impl AsRef<[u8]>) -> Reply {
        Reply::ok(body).header("content-type", self.media_type)
    }

    pub fn good(&self) -> Reply {
        self.with_body(&self.body)
    }

    /// A value from the good reply, which the result must show.
    pub fn landmark(&self) -> String {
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
    pub fn parses(&self) -> bool {
        !self.body.is_empty()
    }

    pub fn is_lines(&self) -> bool {
        self.body.ends_with(b"\n")
    }

    pub async fn run(&self, mock: &Mock, http: Http) -> Result<String> {
        soon((self.call)(mock.url.clone(), http)).await
    }

    pub async fn fails(&self, steps: impl Into<Vec<Step>>, http: Http) -> (Error, Mock) {
        let mock = Mock::always(steps).await;
        let error = self.run(&mock, http).await.expect_err(self.name);
        assert_eq!(error.operation(), Some(self.name), "{error}");
        assert_eq!(error.host(), mock.url.strip_prefix("http://"));
        (error, mock)
    }

    pub async fn fails_as(&self, kind: ErrorKind, steps: impl Into<Vec<Step>>) -> Error {
        let (error, _) = self.fails(steps, http()).await;
        assert_eq!(error.kind(), kind, "{error}");
        error
    }

    /// A record that is not one fails verification rather than decoding.
    pub fn garbage_kind(&self) -> ErrorKind {
        if self.name == "routing.get_ipns" { ErrorKind::Verification } else { ErrorKind::Decode }
    }
}

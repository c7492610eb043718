//! What the tests share.

pub mod http2;
pub mod mock;
pub mod proxy;
pub mod random;
pub mod socket;
pub mod tls;
pub mod trace;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value;
use tokio::net::TcpListener;
use walletwire::{Decimal, Http, HttpBuilder, Timestamp};

pub use self::mock::{Mock, Reply, Step};

/// Far longer than anything should take: it turns a hang into a failure, and measures nothing.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub fn dec(text: &str) -> Decimal {
    Decimal::from_str_exact(text).unwrap()
}

pub fn at(seconds: i64) -> Timestamp {
    Timestamp::from_unix_seconds(seconds)
}

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The default transport, with short waits between retries.
pub fn quick() -> HttpBuilder {
    Http::builder().retry_delay(millis(2))
}

pub fn http() -> Http {
    quick().build().unwrap()
}

pub fn project_file(path: &str) -> PathBuf {
    // On a phone or an emulator, the files are where the runner has put them.
    Path::new(&std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into())).join(path)
}

pub fn vectors(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(project_file(&format!("tests/vectors/{name}.json"))).unwrap()).unwrap()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().filter(|list| !list.is_empty()).unwrap()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

pub fn from_value<T: serde::de::DeserializeOwned>(value: &Value) -> T {
    serde_json::from_str(&value.to_string()).unwrap()
}

/// Other people's test files, which are kept outside the repository. Without them the test is reported as skipped,
/// or fails if `NO_SKIP` is set.
pub fn public_data(name: &str) -> Option<PathBuf> {
    let folder =
        std::env::var_os("WALLETWIRE_PUBLIC_DATA").map_or_else(|| project_file("../shared/public-data"), PathBuf::from);
    let path = Some(folder.join(name)).filter(|path| path.exists());
    if path.is_none() {
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        let why = format!("`{name}` is not in {}; set WALLETWIRE_PUBLIC_DATA to its folder", folder.display());
        assert!(std::env::var_os("NO_SKIP").is_none_or(|value| value.is_empty()), "NO_SKIP is set, but {why}");
        // Past the test harness's capture, so that the skip is seen.
        std::io::Write::write_all(&mut std::io::stderr(), format!("SKIPPED {test}: {why}\n").as_bytes()).unwrap();
    }
    path
}

pub async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.expect("it hung")
}

pub async fn eventually(condition: impl Fn() -> bool) {
    soon(async {
        while !condition() {
            tokio::time::sleep(millis(5)).await;
        }
    })
    .await;
}

pub async fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    (listener, url)
}

/// A port that refuses connections for as long as the socket is held.
pub fn dead_port() -> (tokio::net::TcpSocket, String) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    (socket, url)
}

/// Serves a router until the test ends, and gives its URL.
macro_rules! serve {
    ($router:expr) => {{
        let (listener, url) = $crate::support::listener().await;
        tokio::spawn(walletwire::server::serve(listener, $router, std::future::pending()));
        url
    }};
}

pub(crate) use serve;

/// A plain HTTP client, for looking at what a router really sends.
pub fn raw() -> reqwest::Client {
    // No TLS is spoken, but reqwest needs some provider. Installing one would take the library's fallback out of every
    // other test in this process.
    let tls = rustls::ClientConfig::builder_with_provider(tls::provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(rustls::RootCertStore::empty())
        .with_no_client_auth();
    reqwest::Client::builder().tls_backend_preconfigured(tls).no_proxy().build().unwrap()
}

pub async fn status_and_json(request: reqwest::RequestBuilder) -> (u16, Value) {
    let response = request.send().await.unwrap();
    (response.status().as_u16(), serde_json::from_slice(&response.bytes().await.unwrap()).unwrap_or_default())
}

pub fn header<'a>(response: &'a reqwest::Response, name: &str) -> &'a str {
    response.headers().get(name).map_or("", |value| value.to_str().unwrap())
}

/// Everything a stream yields before it fails, and the error.
pub async fn until_error<T>(mut stream: walletwire::ItemStream<T>) -> (Vec<T>, walletwire::Error) {
    let mut items = Vec::new();
    loop {
        match soon(stream.try_next()).await {
            Ok(item) => items.push(item.expect("the stream ended without an error")),
            Err(error) => {
                assert!(matches!(stream.try_next().await, Ok(None)), "the stream went on after its error");
                return (items, error);
            }
        }
    }
}

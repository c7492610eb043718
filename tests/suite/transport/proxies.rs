//! Proxies, as set in code and by the environment.

use walletwire::relayer::{ChannelOptions, v3};

use super::{RECORD, client, current};
use crate::support::proxy::MockProxy;
use crate::support::tls::{Identity, provider, terminate};
use crate::support::*;

/// A process has one environment, so the test below starts this one in a child for each case.
#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "a helper of the_environments_proxy_is_used_or_is_an_error_that_names_it"]
async fn print_the_outcome_of_one_call() {
    let [url, root] = ["TEST_URL", "TEST_ROOT"].map(|name| std::env::var(name).unwrap_or_default());
    let http = quick().root_certificate(root).build();
    println!("{:?}", async { current(&client(&url, http?)).await }.await.map_err(|error| error.to_string()));
}

/// Loopback addresses bypass the variables. 0.0.0.0 does not, and yet on Linux it can reach only this machine.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_environments_proxy_is_used_or_is_an_error_that_names_it() {
    let mock = Mock::always(Reply::ok(RECORD)).await;
    let proxy = MockProxy::start().await;
    let identity = Identity::new(|it| {
        it.subject_alt_names.push(rcgen::SanType::IpAddress([0, 0, 0, 0].into()));
    });
    let port = terminate(identity.acceptor(provider(), "http/1.1"), "127.0.0.1", &mock.url).await.unwrap();
    let mut got = Vec::new();
    let mut wanted = Vec::new();
    for (variables, outcome) in [
        ("ALL_PROXY=socks://@/", "SOCKS5"),
        ("all_proxy=SOCKS4://@", "SOCKS4"),
        ("HTTPS_PROXY= https_proxy=@", "CONNECT"),
        ("HTTPS_PROXY=http://@ ALL_PROXY=socks5://@", "CONNECT"),
        ("HTTPS_PROXY=@ REQUEST_METHOD=GET", "CONNECT"),
        ("HTTPS_PROXY=@ NO_PROXY=0.0.0.1,0.0", "CONNECT"),
        ("HTTP_PROXY=@", "direct"),
        ("HTTPS_PROXY=@ NO_PROXY=*", "direct"),
        ("HTTPS_PROXY=@ NO_PROXY= no_proxy=0.0.0.0/8", "direct"),
        ("ALL_PROXY=sock5h://@", "ALL_PROXY"),
        ("https_proxy=ftp://@ ALL_PROXY=socks5h://@", "https_proxy"),
        ("HTTPS_PROXY=http://user:secret@127.0.0.1:99999", "HTTPS_PROXY"),
    ] {
        let with_address =
            |value: &str| if value.contains("secret") { value.into() } else { value.replace('@', &proxy.address) };
        let pairs = variables.split(' ').filter_map(|pair| pair.split_once('='));
        let mut child = tokio::process::Command::new(std::env::current_exe().unwrap());
        child.args(["--ignored", "--nocapture", "print_the_outcome_of_one_call"]).env_clear();
        child.env("TEST_URL", format!("https://0.0.0.0:{port}")).env("TEST_ROOT", identity.pem());
        let before = mock.count();
        let output = soon(child.envs(pairs.map(|(name, value)| (name, with_address(value)))).output()).await.unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(!printed.contains("secret"), "{printed}");
        let seen = match (&proxy.take_log()[..], mock.count() - before, printed.contains("Ok(1)")) {
            ([request], 1, true) => request.replace(&format!(" 0.0.0.0:{port}"), ""),
            ([], 1, true) => "direct".to_owned(),
            ([], 0, false) if printed.contains(&format!("invalid `{outcome}`")) => outcome.to_owned(),
            _ => printed,
        };
        got.push((variables, seen));
        wanted.push((variables, outcome.to_owned()));
    }
    assert_eq!(got, wanted);
}

#[tokio::test]
async fn every_kind_of_proxy_carries_https_to_a_name_or_an_ipv6_address() {
    let mock = Mock::always(Reply::ok(RECORD)).await;
    let proxy = MockProxy::start().await;
    let identity = Identity::new(|_| {});
    let acceptor = identity.acceptor(provider(), "http/1.1");
    let port = terminate(acceptor.clone(), "127.0.0.1", &mock.url).await.unwrap();
    let tls_proxy = format!("localhost:{}", terminate(acceptor, "127.0.0.1", &proxy.address).await.unwrap());
    for (setting, method, login) in [
        (format!("http://u:p%40ss@{}", proxy.address), "CONNECT", "Basic dTpwQHNz"),
        (format!("https://u:p%40ss@{tls_proxy}"), "CONNECT", "Basic dTpwQHNz"),
        (format!("socks5://u:p%40ss@{}", proxy.address), "SOCKS5", "u:p@ss"),
    ] {
        for host in [format!("localhost:{port}"), format!("[::1]:{port}")] {
            let http = quick().root_certificate(identity.pem()).proxy(&setting).build().unwrap();
            assert_eq!(current(&client(&format!("https://{host}/x"), http)).await, Ok(1), "{setting}");
            assert_eq!(proxy.take_log(), [format!("{method} {host} {login}")]);
            let request = mock.requests().pop().unwrap();
            assert_eq!((request.path(), &request.headers["host"]), ("/x", &host));
            assert!(request.headers["user-agent"].starts_with("walletwire/"));
            assert!(!request.headers.contains_key("proxy-authorization"));
        }
    }
}

#[tokio::test]
async fn a_plain_websocket_goes_through_an_http_proxy_in_a_tunnel() {
    let proxy = MockProxy::start().await;
    let (listener, url) = listener().await;
    let http = quick().proxy(format!("http://{}", proxy.address)).build().unwrap();
    let relayer = v3::Client::builder(&url).http(http).build().unwrap();
    let mut updates = relayer.watch_orders(v3::OrderFilter::new(), ChannelOptions::new());
    let (peer, first) = tokio::join!(socket::Peer::accept(&listener), soon(updates.try_next()));
    assert_eq!(proxy.take_log(), [url.replace("http://", "CONNECT ")]);
    assert_eq!(peer.handshake.uri(), "/v3");
    assert_eq!(first.unwrap().unwrap().interruption, None);
}

#[tokio::test]
async fn a_proxy_that_is_down_is_named_and_never_bypassed() {
    let mock = Mock::always(Reply::ok(RECORD)).await;
    let (_port, dead) = dead_port();
    for setting in [dead.clone(), dead.replace("http", "socks5h")] {
        for url in [mock.url.clone(), mock.url.replace("http://127.0.0.1", "https://[::1]")] {
            let error = current(&client(&url, quick().proxy(&setting).build().unwrap())).await.unwrap_err();
            assert!(error.is_retryable() && error.to_string().contains("through the proxy set by `proxy`"), "{error}");
        }
    }
    assert_eq!(mock.count(), 0);
}

#[tokio::test]
async fn with_a_proxy_required_nothing_goes_direct() {
    let mock = Mock::always(Reply::ok(RECORD)).await;
    let proxy = MockProxy::start().await;
    let error = current(&client(&mock.url, quick().require_proxy(true).build().unwrap())).await.unwrap_err();
    assert_eq!((error.argument(), error.is_retryable(), mock.count()), (Some("proxy"), false, 0));
    let http = quick().require_proxy(true).proxy(format!("socks4://{}", proxy.address)).build().unwrap();
    let by_name = mock.url.replace("127.0.0.1", "localhost");
    assert_eq!(current(&client(&by_name, http)).await, Ok(1));
    assert_eq!(proxy.take_log(), [by_name.replace("http://", "SOCKS4 ")]);
}

#[tokio::test]
async fn a_proxy_that_repeats_its_login_does_not_put_it_in_the_error() {
    let proxy = Mock::start(|request| Reply::new(407, &request.headers["proxy-authorization"])).await;
    let http = quick().proxy(proxy.url.replace("://", "://user:secret@")).build().unwrap();
    let client = walletwire::rates::Client::builder(&proxy.url).http(http).build().unwrap();
    let error = client.info(["XBTUSD"]).await.unwrap_err();
    assert!(error.status() == Some(407) && !format!("{error:?}").contains("Basic"), "{error}");
}

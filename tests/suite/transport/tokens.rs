//! Credentials from a provider.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::future::join_all;
use walletwire::relayer::v3;
use walletwire::sandbox::demo::CID;
use walletwire::{Auth, Error, ErrorKind, Refusal, rates, routing};

use super::{RECORD, current};
use crate::relayer::v3_order;
use crate::support::*;

/// Gives `token-1`, `token-2` and so on, and counts them.
fn numbered() -> (Auth, impl Fn() -> usize) {
    let count = Arc::new(AtomicUsize::new(0));
    let issued = count.clone();
    let auth = Auth::from_provider(move || {
        let number = count.fetch_add(1, Ordering::SeqCst) + 1;
        async move {
            tokio::task::yield_now().await;
            Ok(Auth::bearer(format!("token-{number}")))
        }
    });
    (auth, move || issued.load(Ordering::SeqCst))
}

async fn accepting_only(token: &'static str) -> Mock {
    Mock::start(move |request| match request.headers["authorization"].ends_with(token) {
        true => Reply::ok(RECORD),
        false => Reply::new(401, "token-1 has expired, and so has ".to_owned() + &request.headers["authorization"]),
    })
    .await
}

fn tokens_seen(mock: &Mock) -> Vec<String> {
    mock.requests().iter().map(|request| request.headers["authorization"].replace("Bearer token-", "")).collect()
}

fn client(url: &str, auth: Auth) -> rates::Client {
    rates::Client::builder(url).http(http()).auth(auth).build().unwrap()
}

#[tokio::test]
async fn many_calls_and_clients_that_meet_a_401_share_one_new_token() {
    let mock = accepting_only("token-2").await;
    let (auth, issued) = numbered();
    let clients: Vec<_> = (0..8).map(|_| client(&mock.url, auth.clone())).collect();
    assert_eq!(issued(), 0);
    for _ in 0..2 {
        assert_eq!(join_all(clients.iter().map(current)).await, vec![Ok(1); 8]);
    }
    assert_eq!(issued(), 2);
}

#[tokio::test]
async fn a_second_401_is_final_and_shows_neither_token() {
    let mock = accepting_only("none").await;
    let error = current(&client(&mock.url, numbered().0)).await.unwrap_err();
    assert_eq!((error.status(), error.is_retryable()), (Some(401), false));
    assert_eq!(tokens_seen(&mock), ["1", "2"]);
    assert!(!format!("{error} {error:?}").contains("token-"), "{error:?}");
}

#[tokio::test]
async fn a_write_is_not_repeated_after_a_401_but_the_next_one_has_a_new_token() {
    let mock = accepting_only("token-2").await;
    let relayer = v3::Client::builder(&mock.url).auth(numbered().0).build().unwrap();
    let order = from_value(&v3_order(0));
    let error = relayer.submit(&order).await.unwrap_err();
    assert_eq!((error.status(), error.is_retryable(), mock.count()), (Some(401), true, 1));
    relayer.submit(&order).await.unwrap();
    assert_eq!(tokens_seen(&mock), ["1", "2"]);
}

#[tokio::test]
async fn a_401_after_a_redirect_within_the_origin_renews_the_token() {
    let mock = Mock::start(|request| match (request.path(), request.headers["authorization"].as_str()) {
        ("/", _) => Reply::new(302, "").header("location", "/moved"),
        (_, "Bearer token-1") => Reply::new(401, ""),
        _ => Reply::ok(RECORD),
    })
    .await;
    assert_eq!(current(&client(&mock.url, numbered().0)).await, Ok(1));
    assert_eq!(tokens_seen(&mock), ["1", "1", "2", "2"]);
}

#[tokio::test]
async fn another_origins_401_does_not_spend_the_token() {
    let other = Mock::always(Reply::new(401, "")).await;
    let (auth, issued) = numbered();
    let mock = Mock::always(Reply::new(302, "").header("location", &other.url)).await;
    let client = client(&mock.url, auth);
    for _ in 0..2 {
        assert_eq!(current(&client).await.unwrap_err().status(), Some(401));
    }
    assert_eq!((issued(), other.count()), (1, 2));
    assert!(other.requests().iter().all(|request| !request.headers.contains_key("authorization")));
}

#[tokio::test]
async fn a_provider_that_fails_sends_nothing_and_is_never_read_as_nothing_there() {
    let mock = Mock::always(Reply::ok("")).await;
    for (auth, kind) in [
        (Auth::from_provider(|| async { Err(Error::from(Refusal::new(404))) }), ErrorKind::Refused),
        (Auth::from_provider(|| async { Ok(Auth::bearer("a\r\nb")) }), ErrorKind::InvalidArgument),
        (Auth::from_provider(|| async { Ok(numbered().0) }), ErrorKind::InvalidArgument),
        (Auth::from_provider(std::future::pending), ErrorKind::Timeout),
    ] {
        let http = quick().idle_timeout(millis(200)).timeout(millis(200)).build().unwrap();
        let router = routing::Client::builder(&mock.url).http(http).auth(auth).build().unwrap();
        let error = soon(router.closest_peers(CID).into_vec()).await.unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains("the credential provider failed"), "{error}");
    }
    assert_eq!(mock.count(), 0);
}

#[test]
fn a_provider_needs_https_like_any_credential_and_keeps_the_auto_traits() {
    fn has_auto_traits(_: &(impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe)) {}
    let auth = numbered().0;
    has_auto_traits(&auth);
    let error = rates::Client::builder("http://api.example").auth(auth).build().unwrap_err();
    assert!(error.to_string().contains("allow_insecure_http"));
}

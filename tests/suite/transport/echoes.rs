//! A credential stays out of errors, whoever repeats it and however much of it they repeat.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use walletwire::payments::{self, MemoryStore, Payer};
use walletwire::{Auth, Error, ErrorKind, rates};

use super::current;
use crate::payments::request;
use crate::support::*;

const TOKEN: &str = "Zq8xW3vK7pLm2RtY/b5Nc9HdJ4fGs6TaE1uXo0iPw+Ky3Vr7Ml2Qz8Bn5Cj9Dh4Fg6Se1Ut0";

fn assert_hidden(error: &Error) {
    let shown = format!("{error} {error:?}").to_lowercase();
    let token = TOKEN.to_lowercase();
    for start in 0..=token.len() - 8 {
        assert!(!shown.contains(&token[start..start + 8]), "{error:?}");
    }
    assert!(shown.contains("[redacted]"), "{error:?}");
}

async fn error_from(reply: Reply) -> Error {
    let mock = Mock::always(reply).await;
    let client = rates::Client::builder(&mock.url).http(http()).bearer(TOKEN).build().unwrap();
    current(&client).await.unwrap_err()
}

#[tokio::test]
async fn b7_a_token_in_a_field_of_the_wrong_shape_is_hidden_though_the_error_cuts_it_short() {
    let record = format!(r#"{{"cp":"a","time":1,"rates":{{"typical":"you sent us Bearer {TOKEN}"}}}}"#);
    let error = error_from(Reply::ok(record)).await;
    assert_eq!(error.kind(), ErrorKind::Decode);
    assert_hidden(&error);
}

#[tokio::test]
async fn b7_a_token_that_is_the_name_of_a_field_is_hidden() {
    let error = error_from(Reply::ok(format!(r#"{{"cp":"a","time":1,"rates":{{"{TOKEN}":"x"}}}}"#))).await;
    assert_eq!(error.kind(), ErrorKind::Decode);
    assert_hidden(&error);
}

#[tokio::test]
async fn b7_a_refusal_shows_no_part_of_a_token() {
    for echo in [
        TOKEN[..20].to_owned(),
        TOKEN[60..].to_owned(),
        TOKEN[10..50].replace('/', "%2F").replace('+', "%2B"),
        TOKEN.to_uppercase(),
    ] {
        let error = error_from(Reply::new(401, format!(r#"{{"message":"unknown token {echo}..."}}"#))).await;
        assert_eq!(error.refusal().unwrap().reason.as_deref(), Some("unknown token [redacted]..."));
        assert_hidden(&error);
    }
}

/// Gives `TOKEN` once, and then fails with a message that has `echo` in it.
fn failing_to_renew(echo: &'static str) -> Auth {
    let has_issued = AtomicBool::new(false);
    Auth::from_provider(move || {
        let is_renewal = has_issued.swap(true, Ordering::SeqCst);
        async move {
            if is_renewal {
                return Err(Error::new(ErrorKind::App, format!("could not renew {echo}")));
            }
            Ok(Auth::bearer(TOKEN))
        }
    })
}

#[tokio::test]
async fn b7_a_providers_failure_shows_no_part_of_an_earlier_token() {
    let mock = Mock::always(Reply::new(401, "")).await;
    let client = rates::Client::builder(&mock.url).auth(failing_to_renew(&TOKEN[..30])).build().unwrap();
    let error = current(&client).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::App);
    assert_hidden(&error);
}

/// A payer asks for its credential by itself, before it makes any request.
#[tokio::test]
async fn b7_a_providers_failure_shows_no_earlier_token_to_a_payer() {
    let mock = Mock::always(Reply::new(401, "")).await;
    let client = payments::Client::builder(&mock.url).auth(failing_to_renew(TOKEN)).build().unwrap();
    let payer = Payer::new(client, MemoryStore::new());
    let spends_the_token = soon(payer.pay(request("first"), Duration::ZERO)).await.unwrap_err();
    assert_eq!(spends_the_token.status(), Some(401));
    let error = soon(payer.pay(request("second"), Duration::ZERO)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::App);
    assert_hidden(&error);
}

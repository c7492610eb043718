//! What the transport logs.

use walletwire::{Timestamp, rates};

use super::{RECORD, current};
use crate::support::trace::Trace;
use crate::support::*;

#[tokio::test]
async fn retries_and_waits_are_events_in_the_calls_span_and_show_no_credential() {
    let trace = Trace::start();
    let now = Timestamp::now();
    let last_of_quota = Reply::ok(RECORD).header("date", httpdate::fmt_http_date(now.into()));
    let mock = Mock::in_turn(vec![
        Reply::new(503, "10.40 for bob, says secret-token").into(),
        last_of_quota.header("x-ratelimit-remaining", 0).header("x-ratelimit-reset", now.unix_seconds() + 2).into(),
    ])
    .await;
    let client = rates::Client::builder(format!("{}/?k=secret", mock.url)).http(http()).bearer("secret-token");
    let client = client.build().unwrap();
    assert_eq!((current(&client).await, current(&client).await), (Ok(1), Ok(1)));

    let host = mock.url.trim_start_matches("http://");
    let span = format!(r#"INFO http.call{{ operation="rates.current" method="GET" host="{host}" }} message="#);
    let lines = trace.lines();
    let events: Vec<_> = lines.iter().filter_map(|line| line.strip_prefix(&span)?.split_once(" wait=")).collect();
    let messages: Vec<_> = events.iter().map(|(message, _)| *message).collect();
    assert_eq!(messages, [r#"retrying kind="refused" status=503"#, "waiting for the server's rate limit to reset"]);
    assert!(!lines.concat().contains("secret"), "{lines:?}");
    assert!(lines.iter().all(|line| line.starts_with("DEBUG") || !line.contains("bob")), "{lines:?}");
}

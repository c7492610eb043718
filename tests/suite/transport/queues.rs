//! Requests that wait for a connection, or for the time that their server asked for.

use futures::future::join_all;
use walletwire::rates::{self, HistoryQuery};

use super::{RECORD, client, current};
use crate::support::http2::{Answer, Http2Mock};
use crate::support::*;

/// However many descriptors the process has.
const MOST_CALLS_TO_ONE_ORIGIN: usize = 128;
const MORE_THAN_FIT: usize = MOST_CALLS_TO_ONE_ORIGIN + 20;

#[tokio::test]
async fn the_bound_for_an_origin_holds_across_transports() {
    let silent = Mock::always(vec![Step::Hang]).await;
    let clients: Vec<_> = (0..MORE_THAN_FIT).map(|_| rates::Client::new(&silent.url).unwrap()).collect();
    let settled = async {
        eventually(|| silent.count() > 0).await;
        tokio::time::sleep(millis(1_000)).await;
    };
    tokio::select! {
        results = join_all(clients.iter().map(current)) => panic!("{results:?}"),
        () = settled => assert!(silent.count() <= MOST_CALLS_TO_ONE_ORIGIN, "{}", silent.count()),
    }
}

#[tokio::test]
async fn requests_over_http2_leave_the_queue_before_any_has_been_answered() {
    let mock = Http2Mock::start(|_| Answer::Silence).await;
    let http = quick().root_certificate(&mock.certificate).timeout(PATIENCE * 2).build().unwrap();
    let client = client(&mock.url, http.clone());
    let all_arrive_twice = async {
        eventually(|| mock.connections().len() == MORE_THAN_FIT).await;
        http.network_changed();
        eventually(|| mock.connections().len() == 2 * MORE_THAN_FIT).await;
    };
    tokio::select! {
        results = join_all((0..MORE_THAN_FIT).map(|_| current(&client))) => panic!("{results:?}"),
        () = all_arrive_twice => {}
    }
}

/// If it did, it would keep that call's place in the queue for as long as it stayed open.
#[tokio::test]
async fn a_stream_does_not_take_over_the_http2_connection_of_a_call() {
    let mock = Http2Mock::start(|request| if request.number == 0 { Answer::Ok(RECORD) } else { Answer::Silence }).await;
    let client = client(&mock.url, quick().root_certificate(&mock.certificate).build().unwrap());
    assert_eq!(current(&client).await, Ok(1));
    let stream_during_the_call = async {
        eventually(|| mock.connections().len() == 2).await;
        client.history(HistoryQuery::new(["a"], at(0))).try_next().await
    };
    tokio::select! {
        result = current(&client) => panic!("{result:?}"),
        result = stream_during_the_call => panic!("{result:?}"),
        () = eventually(|| mock.connections().len() == 3) => assert_eq!(mock.connections(), [0, 0, 1]),
    }
}

#[tokio::test]
async fn a_call_that_is_held_back_by_another_calls_retry_after_uses_up_no_retry() {
    let throttles_the_first = |request: &mock::Request| match request.number {
        0 => Reply::new(429, "").header("retry-after", 1).into(),
        _ => Reply::ok(RECORD).after(millis(300)),
    };
    let mock = Mock::start(throttles_the_first).await;
    let client = client(&mock.url, quick().max_retries(0).build().unwrap());
    let results = join_all((0..MORE_THAN_FIT).map(|_| current(&client))).await;
    let failures: Vec<_> = results.into_iter().filter_map(Result::err).collect();
    assert_eq!(failures.len(), 1, "{failures:?}");
    assert_eq!(mock.count(), MORE_THAN_FIT);
}

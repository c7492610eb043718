use serde_json::json;
use walletwire::ErrorKind;
use walletwire::rates::{Bounds, Client, WatchQuery};

use crate::support::*;

fn rate(rate: u32) -> Vec<Step> {
    Reply::json(json!({"cp": "a", "time": rate, "rates": {"typical": rate}})).into()
}

async fn server(info: &str, rates: Vec<Vec<Step>>) -> (Client, Mock) {
    let info = Reply::ok(format!(r#"{{"cp":"a","quote":"USD","base":"XBT",{info}}}"#));
    let mock = Mock::in_turn([vec![info.into()], rates].concat()).await;
    (Client::builder(&mock.url).http(http()).build().unwrap(), mock)
}

fn eager() -> WatchQuery {
    WatchQuery::new("a").interval(millis(10))
}

async fn first_rates(client: &Client, query: WatchQuery, count: usize) -> Vec<String> {
    let mut updates = client.watch(query);
    let mut rates = Vec::new();
    while rates.len() < count {
        rates.push(soon(updates.try_next()).await.unwrap().unwrap().rates.preferred().unwrap().to_string());
    }
    rates
}

#[tokio::test]
async fn polling_rides_out_outages_and_is_never_faster_than_minpoll() {
    let outages = vec![Reply::new(503, "").into(), vec![Step::Reset], Reply::ok("<html>").into(), rate(0)];
    let (client, mock) = server(r#""minpoll":0.08"#, [vec![rate(1), rate(1)], outages, vec![rate(2)]].concat()).await;
    assert_eq!(first_rates(&client, eager(), 2).await, ["1", "2"]);
    let polls = &mock.requests()[1..];
    assert_eq!(polls.len(), 7);
    assert!(polls.windows(2).all(|pair| pair[1].arrived - pair[0].arrived >= millis(80)));
    assert!(polls.iter().all(|poll| poll.parameter("minrate").is_none()));
}

#[tokio::test]
async fn a_long_poll_waits_for_any_change_and_a_quiet_one_is_followed_by_a_plain_request() {
    let (client, mock) = server(r#""longpoll":true"#, vec![rate(5), rate(6), vec![Step::Hang], rate(7)]).await;
    assert_eq!(first_rates(&client, eager().long_poll_wait(millis(500)), 3).await, ["5", "6", "7"]);
    let typical = "/?mode=rate&cp=a&type=typical";
    let bounded = |rate| format!("{typical}&minrate={rate}&maxrate={rate}");
    assert_eq!(mock.targets()[2..], [bounded(5), bounded(6), typical.to_owned()]);
}

#[tokio::test]
async fn an_alert_checks_the_bound_itself() {
    for info in [r#""longpoll":true"#, r#""longpoll":false"#] {
        let (client, _mock) =
            server(info, vec![rate(15), rate(20), Reply::new(502, "").into(), rate(10), rate(21)]).await;
        let alert = client.alert(eager(), Bounds::new().below(dec("10")).above(dec("20")));
        assert_eq!(soon(alert).await.unwrap().rates.preferred(), Some(dec("21")));
    }
}

#[tokio::test]
async fn what_waiting_cannot_cure_ends_the_watch() {
    let (client, _mock) = server(r#""minpoll":0"#, vec![rate(1), Reply::new(401, "").into()]).await;
    let (records, error) = until_error(client.watch(eager())).await;
    assert_eq!((records.len(), error.status()), (1, Some(401)));
    for (info, pair) in [(r#""archive":5"#, "a"), (r#""minpoll":0"#, "unknown")] {
        let (client, _mock) = server(info, vec![]).await;
        assert_eq!(until_error(client.watch(WatchQuery::new(pair))).await.1.kind(), ErrorKind::NoRate);
    }
}

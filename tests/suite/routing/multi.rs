use serde_json::json;
use walletwire::routing::{BITSWAP, MultiClient, RecordFilter};
use walletwire::sandbox::demo::CID;
use walletwire::{ErrorKind, Timestamp};

use super::{PEER, PEER_AS_CID, client, ipns_record, ndjson, peer, serving};
use crate::support::*;

async fn routers(scripts: Vec<Vec<Step>>) -> MultiClient {
    let mocks = futures::future::join_all(scripts.into_iter().map(Mock::always)).await;
    MultiClient::new(mocks.iter().map(|mock| client(&mock.url))).unwrap().with_grace(millis(700))
}

#[tokio::test]
async fn providers_are_merged_with_no_address_lost_and_no_router_holding_them_up() {
    let (tcp, quic) = ("/ip4/192.0.2.1/tcp/1", "/ip4/192.0.2.1/udp/1/quic-v1");
    let respelled = json!({"Schema": "peer", "ID": PEER_AS_CID, "Addrs": [tcp]});
    let later = [respelled, peer(&[tcp], &[BITSWAP]), peer(&[tcp, quic], &[BITSWAP]), peer(&[tcp], &["other"])];
    let scripts =
        vec![vec![Step::Hang], vec![Step::Reset], ndjson(&later).after(millis(200)), ndjson(&later[1..2]).into()];
    let merged = soon(routers(scripts).await.providers(CID, RecordFilter::new()).into_vec()).await.unwrap();
    assert_eq!(json!(merged), json!(later[1..]));
}

#[tokio::test]
async fn a_quick_empty_answer_does_not_cut_off_a_slow_full_one() {
    let routers = routers(vec![Reply::new(404, "").into(), ndjson(&[peer(&[], &[])]).after(millis(300))]).await;
    assert_eq!(routers.with_grace(millis(1)).peers(PEER, RecordFilter::new()).into_vec().await.unwrap().len(), 1);
}

#[tokio::test]
async fn all_routers_failing_is_an_error_and_one_empty_answer_is_not() {
    let failing = routers(vec![Reply::new(500, "first").into(), Reply::new(400, "second").into()]).await;
    let error = until_error(failing.providers(CID, RecordFilter::new())).await.1;
    assert!(error.to_string().contains("first") && error.to_string().contains("second"), "{error}");
    assert_eq!(failing.get_ipns(PEER).await.unwrap_err().kind(), ErrorKind::Refused);
    assert!(failing.put_ipns(&ipns_record(1, 60_000)).await.is_err());
    assert_eq!(failing.get_ipns("junk").await.unwrap_err().argument(), Some("name"));

    let partly = routers(vec![Reply::new(500, "").into(), Reply::new(404, "").into()]).await;
    assert_eq!(
        (partly.providers(CID, RecordFilter::new()).into_vec().await, partly.get_ipns(PEER).await),
        (Ok(vec![]), Ok(None))
    );
}

#[tokio::test]
async fn the_best_valid_record_wins_over_a_faster_expired_or_older_one() {
    let (expired, older, newer) = (ipns_record(9, 500), ipns_record(1, 60_000), ipns_record(2, 60_000));
    eventually(|| Timestamp::now() > expired.expires_at()).await;
    let scripts = vec![
        serving(&expired).into(),
        serving(&older).after(millis(800)),
        serving(&newer).after(millis(900)),
        vec![Step::Hang],
    ];
    let routers = routers(scripts).await;
    assert_eq!(soon(routers.get_ipns(newer.name())).await, Ok(Some(newer.clone())));
    assert_eq!(soon(routers.put_ipns(&newer)).await.unwrap().accepted, 1);
}

#[tokio::test]
async fn a_router_that_refuses_a_record_is_reported_beside_those_that_took_it() {
    let routers = routers(vec![Reply::ok("").into(), Reply::new(400, "too old").into(), Reply::ok("").into()]).await;
    let publication = routers.with_grace(millis(60_000)).put_ipns(&ipns_record(1, 60_000)).await.unwrap();
    let [failure] = &publication.failures[..] else { panic!("{publication:?}") };
    assert_eq!((publication.accepted, failure.status()), (2, Some(400)));
}

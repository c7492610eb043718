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
    let tcp = "/ip4/192.0.2.1/tcp/1";
    let quic = "/ip4/192.0.2.1/udp/1/quic-v1";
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
async fn all_routers_failing_is_an_error_that_names_each_cause() {
    let failing = routers(vec![Reply::new(500, "first").into(), Reply::new(400, "second").into()]).await;
    let error = until_error(failing.providers(CID, RecordFilter::new())).await.1;
    assert!(error.to_string().contains("first") && error.to_string().contains("second"), "{error}");
    assert_eq!(failing.get_ipns(PEER).await.unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(failing.put_ipns(&ipns_record(1, 60_000)).await.unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(failing.get_ipns("junk").await.unwrap_err().argument(), Some("name"));
}

#[tokio::test]
async fn nothing_found_while_a_router_failed_is_an_error() {
    let failures = [
        (Reply::new(503, "").into(), ErrorKind::Refused),
        (Reply::new(401, "").into(), ErrorKind::Refused),
        (Reply::new(429, "").into(), ErrorKind::RateLimited),
        (Reply::ok("<html>").header("content-type", "text/html").into(), ErrorKind::Decode),
        (vec![Step::Reset], ErrorKind::Network),
    ];
    for (failure, kind) in failures {
        let routers = routers(vec![Reply::new(404, "").into(), failure]).await;
        assert_eq!(routers.get_ipns(PEER).await.map_err(|error| error.kind()), Err(kind));
        for lookup in [routers.providers(CID, RecordFilter::new()), routers.peers(PEER, RecordFilter::new())] {
            let error = until_error(lookup).await.1;
            assert!(error.kind() == kind && error.to_string().contains("1 of 2 routers failed"), "{error}");
        }
    }
    let empty = routers(vec![Reply::new(404, "").into(), Reply::new(404, "").into()]).await;
    assert_eq!(empty.providers(CID, RecordFilter::new()).into_vec().await, Ok(vec![]));
    assert_eq!(empty.get_ipns(PEER).await, Ok(None));
}

#[tokio::test]
async fn a_cut_answer_beside_an_empty_one_is_an_error_after_its_records() {
    let cut = ndjson(&[peer(&[], &[]), peer(&[], &[BITSWAP])]).cut(5);
    let routers = routers(vec![cut, Reply::new(404, "").into()]).await;
    let (records, error) = until_error(routers.providers(CID, RecordFilter::new())).await;
    assert_eq!((records.len(), error.kind()), (1, ErrorKind::Network));
}

#[tokio::test]
async fn the_sequence_does_not_fall_when_the_router_with_the_newest_record_goes_down() {
    let older = ipns_record(1, 600_000);
    let newer = ipns_record(2, 600_000);
    let leading = Mock::in_turn(vec![serving(&newer).into(), Reply::new(500, "").into()]).await;
    let lagging = Mock::always(serving(&older)).await;
    let routers = MultiClient::new([client(&leading.url), client(&lagging.url)]).unwrap().with_grace(PATIENCE);
    for _ in 0..2 {
        assert_eq!(routers.get_ipns(newer.name()).await, Ok(Some(newer.clone())));
    }
}

#[tokio::test]
async fn the_best_valid_record_wins_over_a_faster_expired_or_older_one() {
    let expired = ipns_record(9, 500);
    let older = ipns_record(1, 60_000);
    let newer = ipns_record(2, 60_000);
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

#[tokio::test]
async fn a_report_names_each_router_that_failed_or_was_too_slow() {
    let record = ipns_record(1, 600_000);
    let answer = serving(&record);
    let well =
        Mock::start(move |it| if it.path().contains("ipns") { answer.clone() } else { ndjson(&[peer(&[], &[])]) });
    let mocks = [Mock::always(vec![Step::Hang]).await, well.await, Mock::always(Reply::new(403, "")).await];
    let routers = MultiClient::new(mocks.iter().map(|mock| client(&mock.url))).unwrap();
    let (providers, peers, name) = tokio::join!(
        routers.providers_report(CID, RecordFilter::new()),
        routers.peers_report(PEER, RecordFilter::new()),
        routers.get_ipns_report(record.name()),
    );
    let providers = providers.unwrap();
    let peers = peers.unwrap();
    let name = name.unwrap();
    assert_eq!((providers.records.len(), peers.records.len(), name.record), (1, 1, Some(record)));
    for failures in [providers.failures, peers.failures, name.failures] {
        let seen = Vec::from_iter(failures.into_iter().map(|failure| (failure.router, failure.error.kind())));
        let url = |index: usize| format!("{}/routing/v1", mocks[index].url);
        assert_eq!(seen, [(url(0), ErrorKind::Timeout), (url(2), ErrorKind::Refused)]);
    }
}

#[tokio::test]
async fn a_report_fails_only_for_a_bad_argument() {
    let routers = routers(vec![Reply::new(500, "").into(), Reply::new(400, "").into()]).await;
    let report = routers.get_ipns_report(PEER).await.unwrap();
    let statuses = Vec::from_iter(report.failures.iter().map(|failure| failure.error.status()));
    assert_eq!((report.record, statuses), (None, vec![Some(500), Some(400)]));
    assert_eq!(routers.providers_report(CID, RecordFilter::new()).await.unwrap().failures.len(), 2);
    assert_eq!(routers.providers_report("junk", RecordFilter::new()).await.unwrap_err().argument(), Some("cid"));
    assert_eq!(routers.get_ipns_report("junk").await.unwrap_err().argument(), Some("name"));
}

#[tokio::test]
async fn an_error_in_a_successful_reply_or_behind_a_redirect_is_not_an_empty_answer() {
    let portal = Mock::always(Reply::new(404, "<html>")).await;
    let binary = Reply::ok([0x42, 0x40, 1]).header("content-type", "application/octet-stream");
    for (reply, for_ipns, for_providers) in [
        (Reply::new(302, "").header("location", &portal.url), ErrorKind::Refused, ErrorKind::Refused),
        (Reply::json(json!({"Providers": null, "Error": "timeout"})), ErrorKind::Decode, ErrorKind::Decode),
        (Reply::ok("").header("content-type", "application/json"), ErrorKind::Decode, ErrorKind::Decode),
        (binary, ErrorKind::Verification, ErrorKind::Decode),
    ] {
        let routers = routers(vec![reply.into(), Reply::new(404, "").into()]).await;
        assert_eq!(routers.get_ipns(PEER).await.unwrap_err().kind(), for_ipns);
        assert_eq!(routers.providers(CID, RecordFilter::new()).into_vec().await.unwrap_err().kind(), for_providers);
    }
}

#[tokio::test]
async fn one_routers_bad_setting_is_that_routers_failure() {
    let mock = Mock::always(ndjson(&[peer(&[], &[])])).await;
    let unproxied = walletwire::routing::Client::builder(&mock.url).http(quick().require_proxy(true).build().unwrap());
    let routers = MultiClient::new([unproxied.build().unwrap(), client(&mock.url)]).unwrap();
    let report = routers.providers_report(CID, RecordFilter::new()).await.unwrap();
    assert_eq!((report.records.len(), report.failures.len()), (1, 1));
}

#[tokio::test]
async fn b6_thousands_of_peers_that_two_routers_both_give_come_once_each() {
    let record = |number: u32| {
        // The id of an Ed25519 key, which need not be a real one.
        let id = [&[0, 36, 8, 1, 18, 32][..], &number.to_be_bytes().repeat(8)].concat();
        let addresses = Vec::from_iter((0..20).map(|port| format!("/ip4/192.0.2.1/tcp/{port}")));
        json!({"Schema": "peer", "ID": bs58::encode(id).into_string(), "Addrs": addresses, "Protocols": [BITSWAP]})
    };
    let reply = ndjson(&Vec::from_iter((0..5_000).map(record)));
    let routers = routers(vec![reply.clone().into(), reply.into()]).await.with_grace(PATIENCE);
    assert_eq!(routers.providers(CID, RecordFilter::new()).into_vec().await.unwrap().len(), 5_000);
}

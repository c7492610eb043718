//! Provider and peer lookups against what real routers send.

use serde_json::json;
use walletwire::routing::{BITSWAP, Client, GRAPHSYNC, PeerRecord, RecordFilter, Schema};
use walletwire::sandbox::demo::CID;
use walletwire::{ErrorKind, Limit};

use super::{PEER, PEER_AS_CID, client, ndjson, peer, providers};
use crate::support::*;

#[tokio::test]
async fn the_early_revisions_records_are_typed_by_schema() {
    let bitswap =
        json!({"Protocol": "transport-bitswap", "Schema": "bitswap", "ID": PEER, "Addrs": ["/ip4/192.0.2.1/tcp/1"]});
    let graphsync = json!({
        "Protocol": GRAPHSYNC, "Schema": "graphsync-filecoinv1", "ID": PEER, "Addrs": ["/ip4/192.0.2.1/tcp/1"],
        "PieceCID": CID, "VerifiedDeal": true, "FastRetrieval": true, "Novel": [1],
    });
    let unknown = json!({"Protocol": "x", "Schema": "x", "ID": {"key": 1}, "Addrs": "elsewhere"});
    let by_code = json!({"Protocol": "0x0900", "Schema": "bitswap", "ID": PEER});
    let mock = Mock::always(Reply::json(json!({"Providers": [bitswap, graphsync, unknown, by_code]}))).await;
    let records = providers(&client(&mock.url)).await.unwrap();

    let schemas: Vec<_> = records.iter().map(|record| record.schema.clone()).collect();
    assert_eq!(schemas, [Schema::Bitswap, Schema::Graphsync, Schema::from("x"), Schema::Bitswap]);
    assert_eq!(json!(records[..3]), json!([bitswap, graphsync, unknown]));
    let deal = records[1].graphsync.as_ref().unwrap();
    assert_eq!((&*deal.piece_cid, deal.verified_deal, deal.fast_retrieval), (CID, true, true));
    assert!(records[0].supports("0x0900") && records[1].supports("0x910") && !records[1].supports(BITSWAP));
    assert_eq!(records[3].protocols, [BITSWAP]);
}

#[test]
fn the_graphsync_fields_are_decoded_from_todays_blob() {
    // 90 12, then DAG-CBOR {PieceCID: bafkqaaa, VerifiedDeal: true, FastRetrieval: false}.
    let blob = "kBKjaFBpZWNlQ0lE2CpFAAFVAABsVmVyaWZpZWREZWFs9W1GYXN0UmV0cmlldmFs9A==";
    for record in [
        json!({"Schema": "peer", "ID": PEER, GRAPHSYNC: blob}),
        json!({"Schema": "graphsync-filecoinv1", "Metadata": blob}),
    ] {
        let deal = from_value::<PeerRecord>(&record).graphsync.unwrap();
        assert_eq!((&*deal.piece_cid, deal.verified_deal, deal.fast_retrieval), ("bafkqaaa", true, false));
        let mut made: PeerRecord = from_value(&peer(&[], &[GRAPHSYNC]));
        made.graphsync = Some(deal);
        assert_eq!(json!(made)[GRAPHSYNC], blob);
    }
    let broken: PeerRecord = from_value(&json!({"Schema": "peer", GRAPHSYNC: &blob[..40], BITSWAP: "gBI="}));
    assert_eq!((broken.graphsync, broken.extra.iter().count()), (None, 2));
}

#[tokio::test]
async fn odd_records_lose_nothing() {
    let addrs = ["/dns4/a.example/tcp/443/https/httpath/x", "/novel/1"];
    let records = [
        json!({"Schema": "peer", "ID": null, "Addrs": [null, addrs[0], addrs[1]], "Protocols": null}),
        json!({"Schema": "peer", "ID": PEER_AS_CID}),
        json!({"Schema": "unknown", "ID": PEER, "Addrs": addrs}),
    ];
    let body = format!("{}\r\n\r\n{}\n{}", records[0], records[1], records[2]);
    let mock = Mock::always(Reply::ok(body).header("content-type", "Application/X-NDJSON; charset=utf-8")).await;
    let read = providers(&client(&mock.url)).await.unwrap();
    assert!(read[0].id.is_none() && read[0].addrs == addrs && read[2].addrs == addrs);
    let peer = PEER.parse().unwrap();
    assert_eq!(read[1].peer_id(), Some(peer));
    assert_eq!(read[2].peer_id(), Some(peer));
}

#[tokio::test]
async fn every_way_of_saying_nothing_found_is_empty() {
    let bodies = [r#"{"Peers":null}"#, r#"{"Peers":[]}"#, "{}", r#"{"Peers":null,"Took":1}"#];
    for reply in [&bodies.map(Reply::json)[..], &[Reply::new(404, bodies[0]), ndjson(&[])]].concat() {
        let client = client(&Mock::always(reply).await.url);
        assert_eq!(client.peers(PEER, RecordFilter::new()).into_vec().await, Ok(vec![]));
        assert_eq!(client.closest_peers(CID).into_vec().await, Ok(vec![]));
    }
    assert_eq!(providers(&client(&Mock::always(Reply::json(r#"{"Providers":null}"#)).await.url)).await, Ok(vec![]));
}

#[tokio::test]
async fn every_other_answer_is_an_error() {
    for status in [400, 405, 414, 422, 500, 501, 504] {
        let client =
            client(&Mock::always(Reply::new(status, "<p>no</p>").header("content-type", "text/html")).await.url);
        assert_eq!(providers(&client).await.unwrap_err().status(), Some(status));
        assert_eq!(client.peers(PEER, RecordFilter::new()).into_vec().await.unwrap_err().status(), Some(status));
    }
    let mock = Mock::always(Reply::json(r#"{"error":"overloaded"}"#)).await;
    assert_eq!(providers(&client(&mock.url)).await.unwrap_err().field(), Some("Providers"));
}

#[tokio::test]
async fn a_huge_json_answer_to_a_stream_request_is_read_and_overflow_is_an_error() {
    let mut filler = peer(&["/ip4/192.0.2.1/tcp/24001"], &[GRAPHSYNC]);
    filler["Pad"] = json!("x".repeat(150));
    let wanted = peer(&["/dns4/a.example/tcp/443/https"], &["transport-ipfs-gateway-http"]);
    let records = [vec![filler; 14_000], vec![wanted; 6]].concat();
    let mock = Mock::always(Reply::json(json!({"Providers": records}))).await;
    let gateways = client(&mock.url).providers(CID, RecordFilter::new().protocols(["0x0920"]));
    assert_eq!(gateways.into_vec().await.unwrap().len(), 6);
    assert!(mock.requests()[0].headers["accept"].starts_with("application/x-ndjson"));

    let small = Client::builder(&mock.url).http(quick().max_reply_bytes(1 << 20).build().unwrap()).build().unwrap();
    assert_eq!(providers(&small).await.unwrap_err().limit(), Some(Limit::ReplyBytes));
}

#[tokio::test]
async fn a_broken_record_is_an_error_after_the_good_ones() {
    let records = [peer(&[], &[]), json!({"Schema": "peer", "ID": PEER, "Addrs": [7]})];
    for (reply, field) in
        [(ndjson(&records), "Addrs[0]"), (Reply::json(json!({"Providers": records})), "Providers[1].Addrs[0]")]
    {
        let (good, error) =
            until_error(client(&Mock::always(reply).await.url).providers(CID, RecordFilter::new())).await;
        assert_eq!((good.len(), error.position(), error.field()), (1, Some(2), Some(field)));
    }
}

#[tokio::test]
async fn a_stream_left_open_yields_what_came_and_then_times_out() {
    let one = ndjson(&[peer(&[], &[])]).open_ended();
    for (steps, count) in
        [(vec![Step::Hang], 0), (vec![one.clone(), Step::Hang], 1), (vec![one, Step::Repeat(b"\n".to_vec())], 1)]
    {
        let mock = Mock::always(steps).await;
        let lookup = client(&mock.url).with_lookup_timeout(millis(500)).providers(CID, RecordFilter::new());
        let (records, error) = until_error(lookup).await;
        assert_eq!((records.len(), error.kind()), (count, ErrorKind::Timeout));
        eventually(|| mock.abandoned() == 1).await;
    }
}

#[tokio::test]
async fn a_flood_of_records_that_are_filtered_out_or_repeats_times_out_too() {
    let unwanted = format!("{}\n", json!({"Schema": "peer", "a": 1, "b": 2, "c": 3, "d": 4, "e": 5})).repeat(999);
    let mock = Mock::always(vec![ndjson(&[]).open_ended(), Step::Repeat(unwanted.into())]).await;
    // Were only the reads of the socket counted, this would last far longer than a test waits.
    let router = client(&mock.url).with_lookup_timeout(millis(4_000));
    let filtered = router.providers(CID, RecordFilter::new().protocols(["wanted"]));
    let merged = walletwire::routing::MultiClient::new([router]).unwrap().providers(CID, RecordFilter::new());
    for (lookup, count) in [(filtered, 0), (merged, 1)] {
        let (records, error) = until_error(lookup).await;
        assert_eq!((records.len(), error.kind()), (count, ErrorKind::Timeout));
    }
}

//! Boxo and Helia, as servers and as clients.

use serde_json::{Value, json};
use tokio::process::Command;
use walletwire::Timestamp;
use walletwire::conformance::{self, Api, Options, Verdict};
use walletwire::routing::{BITSWAP, Client, PeerRecord, RecordFilter, UnsignedIpnsRecord};
use walletwire::sandbox::Sandbox;
use walletwire::sandbox::demo::{CID, Wallet};

use crate::peers::{boxo, node, run, start};
use crate::support::*;

const TCP: &str = "/ip4/192.0.2.1/tcp/4001";
const QUIC: &str = "/ip4/192.0.2.1/udp/4001/quic-v1";

async fn contacts(records: walletwire::ItemStream<PeerRecord>) -> Vec<(String, Vec<String>)> {
    let records = soon(records.into_vec()).await.unwrap();
    records.into_iter().map(|record| (record.peer_id().unwrap().to_string(), record.addrs)).collect()
}

async fn our_client_reads_from(server: Command, key_types: usize) {
    let first = Wallet::new("first");
    let second = Wallet::new("second");
    let peers =
        [PeerRecord::new(first.peer_id(), [TCP, QUIC], [BITSWAP]), PeerRecord::new(second.peer_id(), [TCP], [BITSWAP])];
    let (_server, started) = start(server, &[CID, &serde_json::to_string(&peers).unwrap()]).await;
    let client = Client::new(text(&started["url"])).unwrap();
    let known = peers.map(|peer| (peer.id.unwrap(), peer.addrs));
    let any = RecordFilter::new;
    let stranger = Wallet::new("stranger").peer_id();

    assert_eq!(contacts(client.providers(format!("ipfs://{CID}"), any())).await, known);
    let filtered = contacts(client.providers(CID, any().addrs(["quic-v1"]))).await;
    assert_eq!(filtered, [(known[0].0.clone(), vec![QUIC.to_owned()])]);
    assert_eq!(contacts(client.providers(stranger.to_cid(), any())).await, []);
    assert_eq!(contacts(client.peers(&known[1].0, any())).await, known[1..]);
    assert_eq!(contacts(client.peers(stranger.to_string(), any())).await, []);
    assert_eq!(contacts(client.closest_peers(&known[0].0)).await, known);

    assert_eq!(list(&started["names"]).len(), key_types);
    for name in list(&started["names"]) {
        let record = client.get_ipns(text(name)).await.unwrap().unwrap();
        assert_eq!((record.value(), record.sequence()), (&*format!("/ipfs/{CID}"), 7));
    }
    let ours = UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), 1, Timestamp::now() + PATIENCE * 99).unwrap();
    let ours = ours.sign(first.keypair()).unwrap();
    assert_eq!(client.get_ipns(ours.name().to_string()).await, Ok(None));
    client.put_ipns(&ours).await.unwrap();
    // A new client, since this one would answer from its own memory of the record.
    let reader = Client::new(text(&started["url"])).unwrap();
    assert_eq!(reader.get_ipns(ours.name().to_string()).await, Ok(Some(ours)));
}

#[tokio::test]
async fn our_client_reads_from_boxo() {
    our_client_reads_from(boxo("serve"), 4).await;
}

#[tokio::test]
async fn our_client_reads_from_helia() {
    our_client_reads_from(node("helia-server.js"), 3).await;
}

async fn our_server_serves(their_client: Command, key_types: usize) {
    let sandbox = Sandbox::start().await.unwrap();
    let client = Client::new(&sandbox.urls().routing).unwrap();
    let me = Wallet::demo().peer_id().to_string();
    let got = run(their_client, &[sandbox.urls().routing.trim_end_matches("/routing/v1"), CID, &me]).await;
    let seen = |name: &str| Value::from_iter(list(&got[name]).iter().map(|peer| json!([peer["ID"], peer["Addrs"]])));

    assert_eq!(seen("providers"), json!(contacts(client.providers(CID, RecordFilter::new())).await));
    assert_eq!(seen("filtered"), json!([[me, [QUIC]]]));
    assert_eq!(seen("peers"), json!([[me, [TCP, QUIC]]]));
    assert_eq!(seen("closest"), json!(contacts(client.closest_peers(CID)).await));
    assert_eq!((&got["missing"], text(&got["value"])), (&json!(0), &*format!("/ipfs/{CID}")));
    assert_eq!(list(&got["published"]).len(), key_types);
    for name in list(&got["published"]) {
        assert_eq!(client.get_ipns(text(name)).await.unwrap().unwrap().sequence(), 7);
    }
}

#[tokio::test]
async fn our_server_serves_boxo() {
    our_server_serves(boxo("ask"), 4).await;
}

#[tokio::test]
async fn our_server_serves_helia() {
    our_server_serves(node("helia-client.js"), 3).await;
}

/// The names of the requirements that the server fails.
async fn failures_of(server: Command) -> Vec<String> {
    let peers = [PeerRecord::new(Wallet::new("first").peer_id(), [TCP, QUIC], [BITSWAP])];
    let (_server, started) = start(server, &[CID, &serde_json::to_string(&peers).unwrap()]).await;
    let options = Options::new().allow_writes(true).cid(CID.parse().unwrap());
    let report = conformance::check(Api::Routing, text(&started["url"]), options).await.unwrap();
    println!("{report}");
    report.findings_with(Verdict::Failed).map(|finding| finding.name.clone()).collect()
}

#[tokio::test]
async fn the_checker_finds_in_boxo_what_the_manual_says() {
    let statuses = ["providers.bad_cid", "peers.bad_id", "errors.unknown_path", "errors.unsupported_method"];
    assert_eq!(
        failures_of(boxo("serve")).await,
        [&statuses[..], &["cors.replies", "cors.preflight", "ipns.newest"]].concat()
    );
}

#[tokio::test]
async fn the_checker_finds_in_helia_what_the_manual_says() {
    let lookups = ["peers.base58", "peers.spellings", "providers.caching"];
    let errors = ["errors.unknown_path", "errors.unsupported_method"];
    let reading = ["ipns.accept", "ipns.etag", "ipns.caching"];
    let writing = ["ipns.content_type", "ipns.forged", "ipns.invalid", "ipns.newest"];
    assert_eq!(failures_of(node("helia-server.js")).await, [&lookups[..], &errors, &reading, &writing].concat());
}

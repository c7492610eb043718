use walletwire::routing::{Cid, PeerId, RecordFilter};

use super::{PEER, PEER_AS_CID, VECTORS, client};
use crate::support::*;

#[test]
fn the_cid_vectors_pass_in_every_pasted_form() {
    for case in list(&VECTORS["cids"]) {
        let input = text(&case["input"]);
        for pasted in [input.to_owned(), format!(" ipfs://{input}\n"), format!("/ipfs/{input}")] {
            assert_eq!(pasted.parse::<Cid>().unwrap().to_string(), text(&case["canonical"]), "{pasted}");
        }
    }
    let cid = text(&VECTORS["cids"][3]["canonical"]);
    for pasted in [
        format!("ipfs://{cid}/a/b.png"),
        format!("https://gw.example/ipfs/{cid}?x"),
        format!("https://{cid}.ipfs.gw.example/"),
    ] {
        assert_eq!(pasted.parse::<Cid>().unwrap().to_string(), cid);
    }
    for case in list(&VECTORS["badCids"]) {
        assert_eq!(text(&case["input"]).parse::<Cid>().unwrap_err().argument(), Some("cid"), "{case}");
    }
}

#[test]
fn the_peer_id_vectors_pass_in_every_pasted_form() {
    for case in list(&VECTORS["peerIds"]) {
        let forms = ["base58", "cidV1Base32", "cidV1Base36"].map(|form| text(&case[form]));
        for pasted in
            forms.iter().flat_map(|id| ["", "/ipns/", "ipns://", "/p2p/"].map(|prefix| format!("{prefix}{id}")))
        {
            let id: PeerId = pasted.parse().unwrap();
            assert_eq!([id.to_string(), id.to_cid().to_string(), id.to_ipns_name()], forms);
        }
    }
    for case in list(&VECTORS["badPeerIds"]) {
        assert_eq!(text(&case["input"]).parse::<PeerId>().unwrap_err().argument(), Some("peer_id"), "{case}");
    }
}

#[tokio::test]
async fn ids_are_sent_in_the_one_form_that_every_server_takes() {
    let mock = Mock::always(Reply::new(404, "")).await;
    let client = client(&mock.url);
    for case in list(&VECTORS["cids"]) {
        client.providers(text(&case["input"]), RecordFilter::new()).into_vec().await.unwrap();
        assert_eq!(mock.targets().pop(), Some(format!("/routing/v1/providers/{}", text(&case["canonical"]))));
    }
    client.peers(PEER, RecordFilter::new()).into_vec().await.unwrap();
    client.closest_peers(PEER).into_vec().await.unwrap();
    client.get_ipns(PEER).await.unwrap();
    let name = text(&VECTORS["peerIds"][0]["cidV1Base36"]);
    let expected = [format!("peers/{PEER_AS_CID}"), format!("dht/closest/peers/{PEER_AS_CID}"), format!("ipns/{name}")];
    assert_eq!(mock.targets()[22..], expected.map(|path| format!("/routing/v1/{path}")));
}

#[test]
fn ids_go_through_serde_as_text_and_are_read_in_any_form() {
    use serde_json::json;

    use super::{PEER, PEER_AS_CID};
    let cid = walletwire::sandbox::demo::CID;
    let ids: (Cid, PeerId) = serde_json::from_value(json!([format!("ipfs://{cid}"), PEER_AS_CID])).unwrap();
    assert_eq!(json!(ids), json!([cid, PEER]));
    assert!(serde_json::from_value::<PeerId>(json!(cid)).unwrap_err().to_string().contains("not a peer id"));
}

use serde_json::json;
use walletwire::routing::{BITSWAP, PeerRecord, RecordFilter};
use walletwire::sandbox::demo::CID;

use super::{client, ndjson, peer};
use crate::support::*;

const ADDRS: [&str; 5] = [
    "/ip4/192.0.2.1/tcp/1",
    "/ip6/2001:db8::1/udp/1/quic-v1",
    "/ip4/192.0.2.1/udp/1/webrtc-direct/certhash/ws",
    "/dns4/quic/tcp/443/tls/http",
    "/ip4/192.0.2.1/novel/tcp/2",
];

#[test]
fn addresses_are_matched_by_whole_protocol_names() {
    let record: PeerRecord = from_value(&peer(&ADDRS, &[]));
    for (entries, kept) in [
        ("TCP", &[0, 3, 4][..]),
        ("tcp,quic-v1", &[0, 1, 3, 4]),
        ("!ip4", &[1, 3]),
        ("tcp,!tls", &[0, 4]),
        ("novel", &[4]),
        ("quic,webrtc,ws", &[]),
        ("https", &[3]),
        ("unknown", &[]),
    ] {
        let expected: Vec<String> = kept.iter().map(|&index| ADDRS[index].to_owned()).collect();
        for filter in [RecordFilter::new().addrs(entries.split(',')), RecordFilter::new().transport(entries.split(','))]
        {
            assert_eq!(
                filter.apply(record.clone()).map(|record| record.addrs),
                Some(expected.clone()).filter(|addrs| !addrs.is_empty())
            );
        }
    }
}

#[test]
fn unknown_keeps_the_records_that_say_nothing() {
    let passes = |filter: RecordFilter, record| filter.apply(from_value(&record)).is_some();
    let addrs = |entry| RecordFilter::new().addrs([entry]);
    let protocols = |entry| RecordFilter::new().protocols([entry]);
    assert!(passes(addrs("unknown"), peer(&[], &[])) && !passes(addrs("!tcp"), peer(&[], &[])));
    assert!(passes(protocols("Unknown"), peer(&[], &[])) && !passes(protocols(BITSWAP), peer(&[], &[])));
    assert!(
        !passes(protocols("unknown"), peer(&[], &[BITSWAP])) && passes(protocols("0x0900"), peer(&[], &["x", BITSWAP]))
    );
    assert!(passes(protocols(BITSWAP), json!({"Schema": "bitswap", "Protocol": "0x0900"})));
    assert!(passes(protocols(BITSWAP), json!({"Schema": "novel"})));
}

#[tokio::test]
async fn filters_are_sent_and_applied_again_for_routers_that_ignore_them() {
    let mock = Mock::always(ndjson(&[peer(&ADDRS, &["x"]), peer(&ADDRS, &["y", BITSWAP])])).await;
    let filter = RecordFilter::new().addrs(["tcp", "!tls"]).protocols(["0x0900", "unknown"]).transport(["novel"]);
    let records = client(&mock.url).providers(CID, filter).into_vec().await.unwrap();
    assert_eq!(json!(records), json!([peer(&ADDRS[4..], &["y", BITSWAP])]));
    assert!(
        mock.targets()[0]
            .ends_with("?filter-addrs=tcp,%21tls&filter-protocols=transport-bitswap,unknown&transport=novel")
    );
}

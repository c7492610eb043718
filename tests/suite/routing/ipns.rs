use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use walletwire::routing::{IpnsRecord, KeyType, Keypair, PeerId, UnsignedIpnsRecord};
use walletwire::sandbox::demo::CID;
use walletwire::{Check, Error, Limit, Timestamp};

use super::{IPNS_TYPE, PEER, VECTORS, client, ipns_record, serving};
use crate::support::*;

fn bytes(value: &Value) -> Vec<u8> {
    STANDARD.decode(text(value)).unwrap()
}

/// Each invalid vector is named for what is wrong with it, after its key type.
fn assert_refused_as_expected(id: &str, error: &Error) {
    let (key_type, fault) = id.split_once('/').unwrap();
    let expected = match fault {
        "size-10241" => return assert_eq!(error.limit(), Some(Limit::IpnsRecordBytes), "{id}: {error}"),
        "expired" => Check::Expiry,
        "foreign-embedded-key" | "missing-public-key" => Check::IpnsKey,
        // An RSA key is in the record, and is not the name's. A shorter key is in the name, and did not sign.
        "wrong-name" if key_type == "rsa" => Check::IpnsKey,
        "wrong-name" | "tampered-signature-v2" | "tampered-data" | "signature-without-prefix" => Check::IpnsSignature,
        "tampered-v1-value" | "validity-not-a-date" | "validity-type-1" | "truncated" | "empty" => Check::IpnsFormat,
        _ if fault.starts_with("v1-") => Check::IpnsFormat,
        _ => panic!("{id}: say which check this vector must fail"),
    };
    assert_eq!(error.check(), Some(expected), "{id}: {error}");
}

#[test]
fn the_ipns_vectors_give_the_specifications_verdicts() {
    for case in list(&VECTORS["ipns"]) {
        let mut record = bytes(&case["record"]);
        record.resize(case["padWithZerosTo"].as_u64().map_or(record.len(), |length| length as usize), 0);
        let verdict = IpnsRecord::verify(text(&case["name"]), &record);
        let id = text(&case["id"]);
        if case["spec"] == "invalid" {
            assert_refused_as_expected(id, &verdict.unwrap_err());
            continue;
        }
        // Where the specification is open we accept, as boxo does.
        let record = verdict.unwrap_or_else(|error| panic!("{id}: {error}"));
        assert_eq!(record.value(), case["value"].as_str().unwrap_or("/ipfs/bafkqaaa"));
        if case["spec"] == "valid" {
            assert_eq!(
                [record.sequence().to_string(), record.ttl().as_nanos().to_string()],
                [text(&case["sequence"]), text(&case["ttlNs"])]
            );
            assert_eq!(record.expires_at(), text(&case["validity"]).parse().unwrap());
        }
    }
}

#[test]
fn the_best_record_is_chosen_as_the_vectors_say() {
    for case in list(&VECTORS["selection"]) {
        let verify = |record| IpnsRecord::verify(text(&case["name"]), &bytes(record)).unwrap();
        let records: Vec<_> = list(&case["records"]).iter().map(verify).collect();
        let best = &records[case["peerBestIndex"].as_u64().unwrap() as usize];
        assert!(records.iter().all(|record| record == best || (best.supersedes(record) && !record.supersedes(best))));
    }
}

#[test]
fn the_legacy_fields_and_each_signature_count_as_the_specification_says() {
    for (id, failed) in [
        ("v1-only", Some(Check::IpnsFormat)),
        ("v1+v2", None),
        ("broken-signature-v1", None),
        ("tampered-signature-v2", Some(Check::IpnsSignature)),
        ("tampered-v1-value", Some(Check::IpnsFormat)),
        ("v2-only", None),
    ] {
        let case = list(&VECTORS["ipns"]).iter().find(|case| case["id"] == format!("ed25519/{id}")).unwrap();
        let verdict = IpnsRecord::verify(text(&case["name"]), &bytes(&case["record"]));
        assert_eq!(
            verdict.map(drop).map_err(|error| error.check()),
            failed.map_or(Ok(()), |check| Err(Some(check))),
            "{id}"
        );
    }
    if let Some(folder) = public_data("ipns") {
        check_the_specifications_own_six_records(&folder);
    }
}

fn check_the_specifications_own_six_records(folder: &std::path::Path) {
    let mut verdicts = Vec::new();
    for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let file_name = file.file_name().into_string().unwrap();
        let Some((name, case)) = file_name.strip_suffix(".ipns-record").and_then(|stem| stem.split_once('_')) else {
            continue;
        };
        let verdict = IpnsRecord::verify(name, &std::fs::read(file.path()).unwrap());
        verdicts.push(format!(
            "{case} {}",
            verdict.map_or_else(|error| error.check().unwrap().to_string(), |record| record.value().to_owned())
        ));
    }
    verdicts.sort();
    let expected = [
        "v1 ipns_format",
        "v1-v2 /ipfs/bafkqaddwgevxmmraojswg33smq",
        "v1-v2-broken-signature-v1 /ipfs/bafkqahtwgevxmmrao5uxi2bamjzg623fnyqhg2lhnzqxi5lsmuqhmmi",
        "v1-v2-broken-signature-v2 ipns_signature",
        "v1-v2-broken-v1-value ipns_format",
        "v2 /ipfs/bafkqadtwgiww63tmpeqhezldn5zgi",
    ];
    assert_eq!(verdicts, expected);
}

#[test]
fn records_are_made_with_all_four_key_types_from_a_signature_or_a_keypair() {
    let from_vectors = |index: usize| {
        Keypair::from_protobuf_encoding(&bytes(&VECTORS["testKeys"][index]["throwawayPrivateKeyProtobuf"])).unwrap()
    };
    let p256 =
        libp2p_identity::ecdsa::Keypair::from(libp2p_identity::ecdsa::SecretKey::try_from_bytes([7; 32]).unwrap());
    let keys = [
        (KeyType::Ed25519, from_vectors(0)),
        (KeyType::Secp256k1, from_vectors(1)),
        (KeyType::Rsa, from_vectors(2)),
        (KeyType::Ecdsa, p256.into()),
    ];
    let unsigned =
        UnsignedIpnsRecord::new(format!("/ipfs/{CID}/a"), u64::MAX, at(4_102_444_800)).unwrap().ttl(millis(1_500));
    for (key_type, keypair) in keys {
        let encoded = keypair.public().encode_protobuf();
        let public_key = &encoded[if key_type == KeyType::Rsa { 5 } else { 4 }..];
        let mut signature = keypair.sign(&unsigned.bytes_to_sign()).unwrap();
        let record = unsigned.with_signature(key_type, public_key, &signature).unwrap();
        assert_eq!(
            (record.name(), record.sequence(), record.ttl()),
            (PeerId::from_keypair(&keypair), u64::MAX, millis(1_500))
        );
        assert_eq!(
            IpnsRecord::verify(record.name().to_ipns_name(), unsigned.sign(&keypair).unwrap().as_bytes()),
            Ok(record.clone())
        );
        let under_another_name = IpnsRecord::verify(ipns_record(0, 60_000).name(), record.as_bytes());
        let key_is_in_the_name = matches!(key_type, KeyType::Ed25519 | KeyType::Secp256k1);
        let expected = if key_is_in_the_name { Check::IpnsSignature } else { Check::IpnsKey };
        assert_eq!(under_another_name.unwrap_err().check(), Some(expected));
        signature[9] ^= 1;
        assert_eq!(
            unsigned.with_signature(key_type, public_key, &signature).unwrap_err().check(),
            Some(Check::IpnsSignature)
        );
    }
    assert_eq!(unsigned.with_signature(KeyType::Ed25519, &[1], &[]).unwrap_err().argument(), Some("public_key"));
    assert_eq!(UnsignedIpnsRecord::new(CID, 0, Timestamp::now()).unwrap_err().argument(), Some("value"));
}

#[tokio::test]
async fn a_record_is_verified_before_the_caller_sees_it_and_a_miss_is_none() {
    let record = ipns_record(1, 3_600_000);
    let mock = Mock::always(serving(&record)).await;
    assert_eq!(client(&mock.url).get_ipns(record.name().to_string()).await, Ok(Some(record.clone())));
    assert_eq!(mock.requests()[0].headers["accept"], IPNS_TYPE);
    assert_eq!(client(&mock.url).get_ipns(PEER).await.unwrap_err().check(), Some(Check::IpnsSignature));
    for miss in [Reply::new(404, ""), Reply::ok("not found").header("content-type", "text/plain; charset=utf-8")] {
        assert_eq!(client(&Mock::always(miss).await.url).get_ipns(PEER).await, Ok(None));
    }
}

#[tokio::test]
async fn a_put_sends_the_record_and_reports_each_servers_refusal() {
    let record = ipns_record(1, 3_600_000);
    for status in [200, 400, 406, 415, 500] {
        let mock = Mock::always(Reply::new(status, "")).await;
        assert_eq!(
            client(&mock.url).put_ipns(&record).await.err().and_then(|error| error.status()),
            Some(status).filter(|&status| status != 200)
        );
        let [request] = &mock.requests()[..] else { panic!() };
        assert_eq!(
            (&*request.method, &*request.headers["content-type"], &request.body[..]),
            ("PUT", IPNS_TYPE, record.as_bytes())
        );
    }
}

#[test]
fn unknown_protobuf_fields_are_kept_and_malformed_ones_refused() {
    let record = ipns_record(1, 600_000);
    let with = |field: &[u8]| IpnsRecord::verify(record.name(), &[record.as_bytes(), field].concat());
    // Field 10 as a number, as bytes, and as 64 and 32 fixed bits.
    for unknown in [&[0x50, 1][..], &[0x52, 1, 7], &[0x51, 0, 0, 0, 0, 0, 0, 0, 0], &[0x55, 0, 0, 0, 0]] {
        assert!(with(unknown).unwrap().as_bytes().ends_with(unknown));
    }
    for (why, field) in [
        ("a group", &[0x53, 0x54][..]),
        ("an unknown wire type", &[0x56]),
        ("field 0", &[0x00, 1]),
        ("a known field of another type", &[0x2a, 0]),
        ("a length past the end", &[0x52, 2, 7]),
        ("a number over 64 bits", &[0x50, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 2]),
        ("an empty legacy value", &[0x0a, 0]),
        ("an empty legacy signature", &[0x12, 0]),
        ("empty data, which replaces the signed data", &[0x4a, 0]),
    ] {
        assert_eq!(with(field).map_err(|error| error.check()), Err(Some(Check::IpnsFormat)), "{why}");
    }
}

#[tokio::test]
async fn a_record_under_another_media_type_is_not_taken_for_a_miss() {
    let record = ipns_record(1, 600_000);
    let mock = Mock::always(Reply::ok(record.as_bytes()).header("content-type", "application/octet-stream")).await;
    assert_eq!(client(&mock.url).get_ipns(record.name()).await, Ok(Some(record)));
}

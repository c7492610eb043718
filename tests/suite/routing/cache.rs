use walletwire::routing::{RecordFilter, UnsignedIpnsRecord};
use walletwire::sandbox::demo::{CID, Wallet};
use walletwire::{Check, ErrorKind, Timestamp};

use super::{VECTORS, client, ipns_record, ndjson, peer, providers, serving};
use crate::support::*;

fn cacheable(directives: &str) -> Reply {
    ndjson(&[peer(&["/ip4/192.0.2.1/tcp/1"], &[])]).header("cache-control", directives)
}

#[tokio::test]
async fn cache_control_decides_what_is_kept() {
    for (reply, requests) in [
        (cacheable("public, Max-Age=300, public, stale-if-error=172800"), 1),
        (cacheable("max-age=300").header("age", 299_999), 2),
        (cacheable("max-age=0"), 2),
        (cacheable("max-age=300, no-store"), 2),
        (cacheable("no-cache, max-age=300"), 2),
        (cacheable("public"), 2),
    ] {
        let mock = Mock::always(reply).await;
        let client = client(&mock.url);
        assert_eq!(providers(&client).await.unwrap(), providers(&client.clone()).await.unwrap());
        assert_eq!(mock.count(), requests);
    }
}

#[tokio::test]
async fn an_answer_expires_is_kept_per_filter_and_can_be_switched_off() {
    let mock = Mock::always(cacheable("max-age=1")).await;
    let client = client(&mock.url);
    providers(&client).await.unwrap();
    assert_eq!(client.providers(CID, RecordFilter::new().addrs(["udp"])).into_vec().await, Ok(vec![]));
    tokio::time::sleep(millis(1_100)).await;
    let uncached = client.with_cache_bytes(0);
    for client in [&client, &uncached, &uncached] {
        assert_eq!(providers(client).await.unwrap().len(), 1);
    }
    assert_eq!(mock.count(), 5);
}

#[tokio::test]
async fn a_cut_answer_is_not_kept_and_the_cache_is_bounded() {
    let mock = Mock::in_turn(vec![cacheable("max-age=300").cut(1), cacheable("max-age=300").into()]).await;
    let client = client(&mock.url).with_cache_bytes(4_000);
    assert_eq!(providers(&client).await.unwrap_err().kind(), ErrorKind::Network);
    assert_eq!(providers(&client).await.unwrap().len(), 1);
    for case in &list(&VECTORS["cids"])[..20] {
        client.providers(text(&case["canonical"]), RecordFilter::new()).into_vec().await.unwrap();
    }
    let before = mock.count();
    client.providers(text(&VECTORS["cids"][19]["canonical"]), RecordFilter::new()).into_vec().await.unwrap();
    assert_eq!(mock.count(), before);
    providers(&client).await.unwrap();
    assert_eq!(mock.count(), before + 1);
}

#[tokio::test]
async fn an_answer_with_a_bad_line_gives_the_records_before_it_and_is_not_kept() {
    let good = peer(&["/ip4/192.0.2.1/tcp/1"], &[]);
    let lines = [good.clone(), good.clone(), serde_json::json!(7), good];
    let mock = Mock::always(ndjson(&lines).header("cache-control", "max-age=300")).await;
    let client = client(&mock.url);
    for client in [&client, &client, &client.with_cache_bytes(0)] {
        let (records, error) = until_error(client.providers(CID, RecordFilter::new())).await;
        assert_eq!((records.len(), error.position()), (2, Some(3)));
    }
    let mut batches = client.providers(CID, RecordFilter::new());
    assert_eq!(batches.next_batch().await.unwrap().unwrap().len(), 2);
    assert_eq!(batches.next_batch().await.unwrap_err().position(), Some(3));
    assert_eq!((batches.next_batch().await, mock.count()), (Ok(None), 4));
}

#[tokio::test]
async fn a_cached_record_never_outlives_its_validity_or_a_put() {
    let record = ipns_record(1, 2_000);
    let mock = Mock::always(serving(&record).header("cache-control", "max-age=300")).await;
    let client = client(&mock.url);
    let get = || client.get_ipns(record.name().to_string());
    assert_eq!(get().await, Ok(Some(record.clone())));
    assert_eq!(get().await, Ok(Some(record.clone())));
    assert_eq!(mock.count(), 1);
    client.put_ipns(&record).await.unwrap();
    assert_eq!(get().await, Ok(Some(record.clone())));
    assert_eq!(mock.count(), 3);
    eventually(|| Timestamp::now() > record.expires_at()).await;
    assert_eq!((get().await.unwrap_err().check(), mock.count()), (Some(Check::Expiry), 4));
}

#[tokio::test]
async fn a_record_is_cached_no_longer_than_its_ttl() {
    for (ttl, age, requests) in [(1, 0, 2), (0, 0, 2), (600, 600, 2), (600, 0, 1)] {
        let unsigned = UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), 1, at(4_102_444_800)).unwrap();
        let record = unsigned.ttl(millis(ttl * 1_000)).sign(Wallet::demo().keypair()).unwrap();
        let mock = Mock::always(serving(&record).header("cache-control", "max-age=14400").header("age", age)).await;
        let client = client(&mock.url);
        client.get_ipns(record.name()).await.unwrap();
        tokio::time::sleep(millis(if ttl == 1 { 1_100 } else { 0 })).await;
        assert_eq!((client.get_ipns(record.name()).await, mock.count()), (Ok(Some(record)), requests), "{ttl} s");
    }
}

#[tokio::test]
async fn a_client_never_goes_back_from_a_record_that_it_has_put_or_got() {
    let [first, second, third] = [1, 2, 3].map(|sequence| ipns_record(sequence, 600_000));
    let lagging = serving(&first).header("cache-control", "max-age=300");
    let replies = [Reply::ok(""), Reply::new(404, ""), serving(&first), serving(&third), lagging];
    let mock = Mock::in_turn(replies.map(Vec::from).into()).await;
    let client = client(&mock.url);
    client.put_ipns(&second).await.unwrap();
    let uncached = client.with_cache_bytes(0);
    for (client, sequence) in [(&client, 2), (&uncached, 2), (&uncached, 3), (&client, 3), (&client, 3)] {
        assert_eq!(client.get_ipns(first.name()).await.unwrap().map(|record| record.sequence()), Some(sequence));
    }
}

#[tokio::test]
async fn a_refused_record_is_not_remembered_and_an_expired_one_still_bars_older_ones() {
    let older = ipns_record(1, 600_000);
    let newer = ipns_record(2, 3_000);
    let replies = [Reply::new(400, ""), serving(&older), Reply::ok(""), serving(&older)];
    let client = client(&Mock::in_turn(replies.map(Vec::from).into()).await.url);
    assert_eq!(client.put_ipns(&newer).await.unwrap_err().status(), Some(400));
    assert_eq!(client.get_ipns(older.name()).await, Ok(Some(older.clone())));
    client.put_ipns(&newer).await.unwrap();
    eventually(|| Timestamp::now() > newer.expires_at()).await;
    assert_eq!(client.get_ipns(older.name()).await.map_err(|error| error.check()), Err(Some(Check::Expiry)));
}

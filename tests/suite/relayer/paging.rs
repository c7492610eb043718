//! When a listing goes on, and when it stops.

use serde_json::{Value, json};
use walletwire::relayer::v3::{self, OrderFilter};
use walletwire::relayer::{PageRequest, Side, ValidationCode, v0};
use walletwire::{Check, ErrorKind};

use super::{address, base, page_of, quote, v0_order, v3_client, v3_record};
use crate::support::*;

fn addresses(numbers: impl IntoIterator<Item = usize>) -> Vec<Value> {
    numbers.into_iter().map(|number| json!(format!("{:#x}", address(number as u8)))).collect()
}

async fn numbers(client: &v3::Client) -> Vec<u8> {
    soon(client.fee_recipients().into_vec()).await.unwrap().iter().map(|address| address[19]).collect()
}

#[tokio::test]
async fn short_and_empty_pages_and_a_link_on_the_last_page_do_not_decide_the_end() {
    // The relayer shrinks the page to 2, filters after paging, and always links onwards, without the filters.
    let mock = Mock::start(|request| {
        let records = addresses([vec![1], vec![], vec![2, 3], vec![4]][request.page() - 1].clone());
        Reply::json(page_of(&records, 7, 2)).header("link", format!("<?page={}>; rel=\"next\"", request.page() + 1))
    })
    .await;
    assert_eq!((numbers(&v3_client(&mock.url)).await, mock.count()), (vec![1, 2, 3, 4], 4));
    assert!(mock.targets().iter().all(|target| target.ends_with("&perPage=100")));
}

#[tokio::test]
async fn pages_are_prefetched_within_a_bound_and_delivered_in_order() {
    let mock = Mock::start(|request| {
        Reply::json(page_of(&addresses([request.page()]), 30, 1)).after(millis(request.page() as u64 * 7 % 20))
    })
    .await;
    let mut stream = v3_client(&mock.url).fee_recipients();
    stream.try_next().await.unwrap();
    eventually(|| mock.count() == 5).await;
    tokio::time::sleep(millis(100)).await;
    assert_eq!((mock.count(), stream.total()), (5, Some(30)));
    assert_eq!(stream.into_vec().await.unwrap(), (2..=30).map(address).collect::<Vec<_>>());
}

#[tokio::test]
async fn dropping_a_listing_abandons_its_prefetched_pages() {
    let mock = Mock::in_turn(vec![Reply::json(page_of(&addresses([1]), 30, 1)).into(), vec![Step::Hang]]).await;
    let mut stream = v3_client(&mock.url).fee_recipients();
    stream.try_next().await.unwrap();
    eventually(|| mock.count() == 5).await;
    drop(stream);
    eventually(|| mock.abandoned() == 4).await;
}

#[tokio::test]
async fn a_relayer_that_counts_pages_from_zero_shows_in_the_total() {
    let mock = Mock::always(Reply::json(r#"{"total":5,"page":0,"perPage":10,"records":[]}"#)).await;
    let mut orders = v3_client(&mock.url).orders(OrderFilter::new());
    assert_eq!((orders.try_next().await, orders.total()), (Ok(None), Some(5)));
    assert_eq!(v3_client(&mock.url).fee_recipients_page(PageRequest::default()).await.unwrap().page, 0);
}

#[tokio::test]
async fn a_repeated_page_is_an_error_in_v3_and_the_end_in_v0() {
    let mock = Mock::always(Reply::json(page_of(&addresses([1, 2]), 6, 2))).await;
    let (seen, error) = until_error(v3_client(&mock.url).fee_recipients()).await;
    assert_eq!((seen.len(), error.check()), (2, Some(Check::PageProgress)));

    for last in [json!([]), json!([v0_order(0)])] {
        let pages = [json!([v0_order(0)]), json!([v0_order(1), v0_order(2)]), last];
        let mock = Mock::start(move |request| Reply::json(&pages[request.page() - 1])).await;
        let orders = v0::Client::new(&mock.url).unwrap().orders(v0::OrderFilter::new()).into_vec().await.unwrap();
        let pages = Vec::from_iter(mock.requests().iter().map(|request| request.page()));
        assert_eq!((orders.len(), pages), (3, vec![1, 2, 1, 3, 2]));
    }
}

#[tokio::test]
async fn a_book_goes_on_until_both_sides_are_used_up() {
    let mock = Mock::start(|request| {
        let side = |total| {
            page_of(&Vec::from_iter((request.page() <= total).then(|| v3_record(request.page()))), total as u64, 1)
        };
        Reply::json(json!({"bids": side(1), "asks": side(3)}))
    })
    .await;
    let entries = v3_client(&mock.url).order_book(base(), quote()).into_vec().await.unwrap();
    assert_eq!(
        entries.iter().map(|entry| entry.side).collect::<Vec<_>>(),
        [Side::Bid, Side::Ask, Side::Ask, Side::Ask]
    );
    assert_eq!((mock.count(), mock.requests()[0].parameter("quoteAssetData")), (3, Some(quote().to_string())));
}

#[tokio::test]
async fn a_cursor_link_is_followed_without_credentials_once_it_leaves_the_origin() {
    let elsewhere = Mock::start(|request| {
        Reply::json(page_of(&addresses([2 + request.number]), 3, 1)).header("link", "<?cursor=next>; rel=next")
    })
    .await;
    let link = format!("<{}/more?cursor=abc>; rel=next", elsewhere.url);
    let home = Mock::always(Reply::json(page_of(&addresses([1]), 3, 1)).header("link", link)).await;
    assert_eq!(numbers(&v3::Client::builder(&home.url).bearer("secret").build().unwrap()).await, [1, 2, 3]);
    assert_eq!(elsewhere.targets(), ["/more?cursor=abc", "/more?cursor=next"]);
    assert!(elsewhere.requests().iter().all(|request| !request.headers.contains_key("authorization")));
}

#[tokio::test]
async fn a_bad_or_cut_record_is_an_error_after_the_good_ones() {
    let mut bad = v3_record(2);
    bad["order"]["salt"] = json!("1e+21");
    let reply = Reply::json(page_of(&[v3_record(0), v3_record(1), bad], 3, 100));
    let orders =
        |steps| async { until_error(v3_client(&Mock::always(steps).await.url).orders(OrderFilter::new())).await };
    let (good, error) = orders(Vec::from(reply.clone())).await;
    assert_eq!((good.len(), error.position(), error.field()), (2, Some(3), Some("records[2].order.salt")));
    let (good, error) = orders(reply.cut(900)).await;
    assert_eq!((good.len(), error.kind()), (2, ErrorKind::Network));
    assert_eq!(orders(Reply::json(r#"{"page":1,"perPage":1,"records":[]}"#).into()).await.1.field(), Some("total"));
}

#[tokio::test]
async fn a_verifying_stream_stops_at_the_first_forged_order() {
    let mut forged = v3_record(0);
    forged["order"]["salt"] = json!("1");
    let mock = Mock::always(Reply::json(page_of(&[v3_record(0), forged], 2, 100))).await;
    let client = v3_client(&mock.url);
    assert_eq!(client.orders(OrderFilter::new()).into_vec().await.unwrap().len(), 2);
    let (good, error) = until_error(client.with_verify(true).orders(OrderFilter::new())).await;
    assert_eq!((good.len(), error.check()), (1, Some(Check::OrderSignature)));
    let page = client.with_verify(true).orders_page(OrderFilter::new(), PageRequest::default()).await;
    assert_eq!(page.unwrap_err().check(), Some(Check::OrderSignature));
}

#[tokio::test]
async fn a_page_size_over_the_relayers_cap_is_its_validation_error() {
    let body = r#"{"code":100,"reason":"Validation Failed","validationErrors":[{"field":"perPage","code":1004,"reason":"Too large"}]}"#;
    let mock = Mock::always(Reply::new(400, body)).await;
    let (_, error) = until_error(v3_client(&mock.url).with_per_page(1_001).fee_recipients()).await;
    assert_eq!(ValidationCode::of(&error.refusal().unwrap().field_errors[0]), Some(ValidationCode::VALUE_OUT_OF_RANGE));
    assert_eq!(mock.requests()[0].parameter("perPage").as_deref(), Some("1001"));
}

#[tokio::test]
async fn a_relayer_that_caps_its_pages_and_echoes_the_size_asked_is_read_to_the_end() {
    for (listed, total, requests) in [(5, 5, 3), (4, 4, 2), (2, 9, 5)] {
        let mock = Mock::start(move |request| {
            Reply::json(page_of(&addresses((1..=listed).skip(request.page() * 2 - 2).take(2)), total, 100))
        })
        .await;
        assert_eq!((numbers(&v3_client(&mock.url)).await, mock.count()), ((1..=listed as u8).collect(), requests));
    }
}

#[tokio::test]
async fn a_page_that_lacks_its_records_is_an_error_unless_it_is_past_the_end() {
    let without_records = |total| Reply::json(json!({"total": total, "page": 2, "perPage": 2, "error": "db timeout"}));
    let mock = Mock::start(move |request| match request.page() {
        2 => without_records(6),
        page => Reply::json(page_of(&addresses([page * 2 - 1, page * 2]), 6, 2)),
    });
    let (before, error) = until_error(v3_client(&mock.await.url).fee_recipients()).await;
    assert_eq!((before.len(), error.field()), (2, Some("records")));
    assert_eq!(numbers(&v3_client(&Mock::always(without_records(0)).await.url)).await, [0; 0]);
}

#[tokio::test]
async fn a_cursor_is_followed_even_if_its_link_has_a_page_number() {
    for link in ["?page=2&cursor=x", "?page=900010"] {
        let mock = Mock::start(move |request| match request.target.ends_with(link) {
            true => Reply::json(json!([v0_order(1)])),
            false => Reply::json(json!([v0_order(0)])).header("link", format!("<{link}>; rel=\"next\"")),
        });
        let orders = v0::Client::new(&mock.await.url).unwrap().orders(v0::OrderFilter::new());
        assert_eq!(soon(orders.into_vec()).await.unwrap().len(), 2, "{link}");
    }
}

#[tokio::test]
async fn b17_a_huge_total_with_only_empty_pages_is_an_error_after_a_few_requests() {
    let mock = Mock::always(Reply::json(page_of(&[], 1_000_000_000, 100))).await;
    let client = v3::Client::builder(&mock.url).http(quick().max_pages(200).build().unwrap()).build().unwrap();
    let (_none, error) = until_error(client.orders(OrderFilter::new())).await;
    assert_eq!(error.check(), Some(Check::PageProgress));
    assert!(mock.count() <= 24, "{}", mock.count());
}

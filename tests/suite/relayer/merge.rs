use serde_json::json;
use walletwire::relayer::v3::{Client, MergeOptions, MergedBook, MergedOrder, Order, OrderRecord, merge_books};
use walletwire::relayer::{SignatureCheck, U256};
use walletwire::{ErrorKind, Limit, Result};

use super::{ask, base, bid, page_of, quote, signed, v3_client, v3_order};
use crate::support::*;

/// Lists everything as an ask, in the order given: a merge trusts neither.
async fn relayer(orders: &[&Order]) -> Client {
    let records: Vec<_> = orders.iter().map(|&order| json!(OrderRecord::new(order.clone()))).collect();
    v3_client(
        &Mock::always(Reply::json(json!({"bids": page_of(&[], 0, 100), "asks": page_of(&records, 1, 100)}))).await.url,
    )
}

async fn merge(relayers: &[Client], options: MergeOptions) -> Result<MergedBook> {
    soon(merge_books(relayers, base(), quote(), options)).await
}

fn orders(side: &[MergedOrder]) -> Vec<&Order> {
    side.iter().map(|merged| &merged.record.order).collect()
}

fn with_signature(order: &Order, signature: &[u8]) -> Order {
    let mut copy = order.clone();
    copy.signature = signature.to_vec().into();
    copy
}

#[tokio::test]
async fn books_are_merged_deduplicated_cleaned_and_sorted() {
    let [low, high] = [1, 2].map(bid);
    let [cheap, dear] = [3, 4].map(ask);
    let changed = |adjust: fn(&mut Order)| signed((base(), U256::ONE), (quote(), U256::ONE), adjust);
    let expired = changed(|order| order.expiration_time_seconds = U256::ONE);
    let other_chain = changed(|order| order.chain_id = 1);
    let for_nothing = changed(|order| order.taker_asset_amount = U256::ZERO);
    let forged_copy = with_signature(&cheap, &dear.signature);
    let unproven_copy = with_signature(&dear, &[6]);
    let relayers = [
        relayer(&[&forged_copy, &unproven_copy, &low, &expired, &from_value(&v3_order(0))]).await,
        relayer(&[&dear, &cheap, &low, &high, &expired, &other_chain, &for_nothing]).await.with_verify(true),
    ];
    let book = merge(&relayers, MergeOptions::new().chain_id(1337)).await.unwrap();
    assert_eq!((orders(&book.bids), orders(&book.asks)), (vec![&high, &low], vec![&cheap, &dear]));
    assert_eq!((book.forged, book.expired, book.unusable, book.failures.len()), (1, 1, 3, 0));
    assert_eq!([&book.bids[0], &book.bids[1], &book.asks[0]].map(|merged| merged.relayers.len()), [1, 2, 1]);
    assert!(
        book.asks
            .iter()
            .all(|merged| merged.signature_check == SignatureCheck::Valid && merged.relayers[0].ends_with("/v3"))
    );
}

#[tokio::test]
async fn prices_that_differ_in_the_77th_digit_are_told_apart_and_ties_go_to_the_lower_fee() {
    let most = U256::MAX;
    let priced =
        |gives, wants, fee: u64| signed((base(), gives), (quote(), wants), |order| order.taker_fee = U256::from(fee));
    let sorted = [
        priced(most - U256::ONE, most - U256::from(2), 0),
        priced(most, most - U256::ONE, 0),
        priced(most, most, 1),
        priced(most, most, 2),
    ];
    let book = merge(&[relayer(&sorted.iter().rev().collect::<Vec<_>>()).await], MergeOptions::new()).await.unwrap();
    assert_eq!(orders(&book.asks), sorted.iter().collect::<Vec<_>>());
}

#[tokio::test]
async fn a_dead_stalled_or_flooding_relayer_is_reported_beside_the_result() {
    let (_port, dead) = dead_port();
    let stalled = Mock::always(vec![Step::Hang]).await;
    let relayers = [
        v3_client(&dead),
        v3_client(&stalled.url),
        relayer(&[&ask(1), &ask(2), &ask(3)]).await,
        relayer(&[&bid(1)]).await,
    ];
    let book = merge(&relayers, MergeOptions::new().timeout(millis(1_500)).max_orders(2)).await.unwrap();
    let kinds: Vec<_> = book.failures.iter().map(|failure| failure.error.kind()).collect();
    assert_eq!(kinds, [ErrorKind::Network, ErrorKind::Timeout, ErrorKind::LimitExceeded]);
    assert_eq!(
        (&book.failures[0].relayer, book.failures[2].error.limit()),
        (&format!("{dead}/v3"), Some(Limit::Orders))
    );
    assert_eq!((book.bids.len(), book.asks.len()), (1, 2));
    assert_eq!(merge(&relayers[..1], MergeOptions::new()).await.unwrap_err().kind(), ErrorKind::Network);
}

#[tokio::test]
async fn b4_a_relayer_whose_orders_carry_megabytes_is_refused_and_the_others_are_merged() {
    let padding = "x".repeat(8 << 20);
    let bloated = Mock::start(move |request| {
        let record = json!({"order": ask(100 + request.page() as u64), "metaData": {"padding": "PADDING"}});
        let book = json!({"bids": page_of(&[], 0, 1), "asks": page_of(&[record], 30, 1)});
        Reply::json(book.to_string().replace("PADDING", &padding))
    })
    .await;
    let honest = ask(1);
    let relayers = [v3_client(&bloated.url), relayer(&[&honest]).await];
    let book = merge_books(&relayers, base(), quote(), MergeOptions::new().timeout(PATIENCE * 10)).await.unwrap();
    assert_eq!(book.asks.len(), 1);
    assert_eq!(book.failures[0].error.limit().map(|limit| limit.to_string()).as_deref(), Some("book_bytes"));
}

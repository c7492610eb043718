//! The sandbox, used as an app would use it.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use walletwire::payments::{self, Evidence, MemoryStore, PayRequest, Payer, PaymentId, PaymentState, SetupRequest};
use walletwire::rates::{self, HistoryQuery, PairQuery, WatchQuery};
use walletwire::relayer::{ChannelOptions, Side, U256, v0, v3};
use walletwire::routing::{self, RecordFilter};
use walletwire::sandbox::demo::{self, BASE_TOKEN, QUOTE_TOKEN, Wallet};
use walletwire::sandbox::{Fault, Sandbox};
use walletwire::{Check, ErrorKind};

use crate::relayer::{ask, base, bid, quote};
use crate::routing::ipns_record;
use crate::support::*;

#[tokio::test]
async fn the_binary_prints_its_urls_and_takes_faults() {
    let mut command = tokio::process::Command::new(env!("CARGO_BIN_EXE_walletwire-sandbox"));
    command.args(["--listen", "127.0.0.1:0", "--fault", "500x1@mode=list"]).stdout(Stdio::piped()).kill_on_drop(true);
    let mut child = command.spawn().unwrap();
    let line = soon(BufReader::new(child.stdout.take().unwrap()).lines().next_line()).await.unwrap().unwrap();
    let urls: serde_json::Value = serde_json::from_str(&line).unwrap();
    for (key, end) in [("relayer_v0", "/v0"), ("relayer_v3", "/v3"), ("payments", "/v1"), ("routing", "/routing/v1")] {
        assert!(text(&urls[key]).ends_with(end));
    }
    let client = rates::Client::new(text(&urls["rates"])).unwrap();
    assert_eq!(client.pairs(PairQuery::new()).await.unwrap_err().status(), Some(500));
    assert_eq!(client.pairs(PairQuery::new()).await.unwrap().len(), 2);
    assert_eq!(command.arg("--fault").arg("x").output().await.unwrap().status.code(), Some(2));
}

#[tokio::test]
async fn rates_move_and_each_fault_does_what_it_says() {
    let sandbox = Sandbox::start().await.unwrap();
    let client =
        rates::Client::builder(&sandbox.urls().rates).http(quick().max_retries(0).build().unwrap()).build().unwrap();
    let mut updates = client.watch(WatchQuery::new("XBTUSD").interval(millis(1)));
    assert_ne!(
        soon(updates.try_next()).await.unwrap().unwrap().rates,
        soon(updates.try_next()).await.unwrap().unwrap().rates
    );

    let history = || client.history(HistoryQuery::new(["XBTUSD"], at(1_600_000_020)).end(at(1_600_006_020)));
    for (fault, kind) in [
        ("429=9", ErrorKind::RateLimited),
        ("503", ErrorKind::Refused),
        ("cut", ErrorKind::Network),
        ("drop", ErrorKind::Network),
    ] {
        sandbox.inject(fault.parse().unwrap(), "mode=history", 1);
        let (records, error) = until_error(history()).await;
        assert_eq!((error.kind(), records.is_empty()), (kind, fault != "cut"), "{error}");
    }
    assert_eq!(history().into_vec().await.unwrap().len(), 101);
    sandbox.inject(Fault::Delay(PATIENCE * 9), "", 1);
    let delayed = tokio::spawn(history().into_vec());
    eventually(|| sandbox.open_requests() == 1).await;
    delayed.abort();
    eventually(|| sandbox.open_requests() == 0).await;
}

#[tokio::test]
async fn v3_orders_are_truly_signed_and_can_be_posted_watched_and_read_back() {
    let sandbox = Sandbox::start().await.unwrap();
    let client = v3::Client::new(&sandbox.urls().relayer_v3).unwrap().with_per_page(25);
    let book = client.with_verify(true).order_book(base(), quote()).into_vec().await.unwrap();
    assert!(book.len() == 120 && book.iter().all(|entry| entry.record.remaining_taker_amount().is_some()));
    assert_eq!(client.asset_pairs(v3::AssetPairFilter::new().asset_data_a(quote())).into_vec().await.unwrap().len(), 1);

    let mut updates = client.watch_orders(v3::OrderFilter::new().maker_asset_data(base()), ChannelOptions::new());
    assert!(soon(updates.try_next()).await.unwrap().unwrap().resync);
    // The protocol has no acknowledgement, so orders are posted until one is heard of.
    let posting = async {
        for price in 1.. {
            for order in [bid(price), ask(price)] {
                assert_eq!(client.order(client.submit(&order).await.unwrap()).await.unwrap().unwrap().order, order);
            }
        }
    };
    let update = soon(async {
        tokio::select! { update = updates.try_next() => update, () = posting => unreachable!() }
    })
    .await;
    assert_eq!(update.unwrap().unwrap().records[0].order.maker_asset_data, base());
}

#[tokio::test]
async fn v0_orders_are_truly_signed_and_can_be_posted_watched_and_read_back() {
    let sandbox = Sandbox::start().await.unwrap();
    let wallet = Wallet::new("maker");
    let client = v0::Client::new(&sandbox.urls().relayer_v0).unwrap().with_per_page(25);
    assert_eq!(client.with_verify(true).order_book(BASE_TOKEN, QUOTE_TOKEN).into_vec().await.unwrap().len(), 120);
    let mut updates =
        client.watch_book(v0::BookSubscription::new(BASE_TOKEN, QUOTE_TOKEN).limit(3), ChannelOptions::new());
    updates.try_next().await.unwrap();
    assert_eq!(
        soon(updates.try_next()).await.unwrap().map(|update| (update.snapshot, update.entries.len())),
        Some((true, 6))
    );

    let builder =
        v0::OrderBuilder::new(demo::EXCHANGE, wallet.address()).sell(QUOTE_TOKEN, U256::MAX).buy(BASE_TOKEN, U256::ONE);
    let unsigned = client.prepare_order(builder.expires_at(at(1 << 33))).await.unwrap();
    let order = unsigned.with_signature(&wallet.sign_message(unsigned.hash())).unwrap();
    assert_eq!((client.submit(&order).await, order.fee_recipient), (Ok(unsigned.hash()), demo::FEE_RECIPIENT));
    let entry = soon(updates.try_next()).await.unwrap().unwrap().entries.remove(0);
    assert_eq!((entry.side, &entry.order), (Side::Bid, &order));
    assert_eq!(client.orders(v0::OrderFilter::new().trader(wallet.address())).into_vec().await, Ok(vec![order]));
}

#[tokio::test]
async fn an_invoice_is_paid_once_even_when_the_reply_is_lost() {
    let sandbox = Sandbox::start().await.unwrap();
    let client = payments::Client::builder(&sandbox.urls().payments).http(http()).build().unwrap();
    let early = client.setup(&SetupRequest::new(demo::INVOICE, "other")).await.unwrap();
    let pay = |request| async { Payer::new(client.clone(), MemoryStore::new()).pay(request, PATIENCE).await };
    let request = |receiver| PayRequest::new("k", receiver, "me", "USD", dec("10")).amount(dec("10.40"));

    sandbox.inject(Fault::DropReply, "PUT", 1);
    assert!(
        pay(request(demo::INVOICE))
            .await
            .is_ok_and(|outcome| outcome.state == PaymentState::Executed && outcome.proven)
    );
    assert_eq!(pay(request(demo::INVOICE)).await.unwrap_err().check(), Some(Check::InvoiceUnpaid));
    assert_eq!(client.execute(&PaymentId::random().unwrap(), &early).await.unwrap_err().status(), Some(422));
    assert_eq!(pay(request(demo::REJECTING_PAYEE)).await.unwrap().evidence, Some(Evidence::Rejected));
    assert_eq!(sandbox.transfers(), 1);
}

#[tokio::test]
async fn routing_knows_the_demo_content_and_keeps_the_best_record() {
    let sandbox = Sandbox::start().await.unwrap();
    let client = routing::Client::new(&sandbox.urls().routing).unwrap();
    let providers = client.providers(demo::CID, RecordFilter::new()).into_vec().await.unwrap();
    assert!(providers.len() == 4 && providers[3].graphsync.is_some());
    let me = Wallet::demo().peer_id();
    assert_eq!(client.closest_peers(me.to_string()).into_vec().await.unwrap()[0].peer_id(), Some(me));
    for sequence in [5, 4] {
        // New clients, since one remembers what it put.
        let new_client = || routing::Client::new(&sandbox.urls().routing).unwrap();
        new_client().put_ipns(&ipns_record(sequence, 60_000)).await.unwrap();
        assert_eq!(new_client().get_ipns(me.to_string()).await.unwrap().unwrap().sequence(), 5);
    }
}

//! The WebSocket clients against a server that the tests drive by hand.

use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio_tungstenite::tungstenite::Message;
use walletwire::relayer::v3::{self, OrderFilter, OrderRecord, OrderUpdate};
use walletwire::relayer::{ChannelOptions, Side, v0};
use walletwire::{Check, ErrorKind, ItemStream};

use super::{address, ask, base, bid, quote, v0_order, v3_client, v3_record};
use crate::support::socket::Peer;
use crate::support::*;

fn update(records: Value) -> Value {
    json!({"type": "update", "channel": "orders", "requestId": "x", "payload": records})
}

async fn next<T>(updates: &mut ItemStream<T>) -> T {
    soon(updates.try_next()).await.unwrap().unwrap()
}

/// Accepts a connection, and takes the `resync` that its subscription brings.
async fn connected(listener: &TcpListener, updates: &mut ItemStream<OrderUpdate>) -> Peer {
    let (peer, first) = tokio::join!(Peer::accept(listener), next(updates));
    assert!(first.resync && first.records.is_empty(), "{first:?}");
    peer
}

async fn watching(options: ChannelOptions) -> (TcpListener, ItemStream<OrderUpdate>, Peer) {
    let (listener, url) = listener().await;
    let mut updates = v3_client(&url).watch_orders(OrderFilter::new(), options);
    let peer = connected(&listener, &mut updates).await;
    (listener, updates, peer)
}

#[tokio::test]
async fn a_lost_connection_is_reported_and_resubscribed_under_a_new_id_with_credentials() {
    let (listener, url) = listener().await;
    let client = v3::Client::builder(format!("{url}/sra")).http(http()).bearer("token").build().unwrap();
    let mut updates = client.watch_orders(OrderFilter::new(), ChannelOptions::new());
    let mut first = connected(&listener, &mut updates).await;
    first.send(json!({"type": "update", "channel": "orders", "requestId": "x"})).await;
    first.send(json!({"type": "novel"})).await;
    first.send(update(json!([v3_record(0)]))).await;
    assert_eq!(json!(next(&mut updates).await.records), json!([v3_record(0)]));
    drop(first.socket);
    assert_eq!(next(&mut updates).await.interruption.unwrap().kind(), ErrorKind::Network);

    let mut second = connected(&listener, &mut updates).await;
    assert_eq!(
        (second.handshake.uri().path(), &second.handshake.headers()["authorization"]),
        ("/sra/v3", &"Bearer token".parse().unwrap())
    );
    assert_eq!(
        (&second.subscription["type"], &second.subscription["channel"]),
        (&json!("subscribe"), &json!("orders"))
    );
    assert!(
        text(&second.subscription["requestId"]).len() == 36
            && second.subscription["requestId"] != first.subscription["requestId"]
    );
    drop(updates);
    assert!(!matches!(soon(second.socket.next()).await, Some(Ok(_))));
}

#[tokio::test]
async fn a_stalled_consumer_still_answers_pings_and_costs_bounded_memory() {
    let (_listener, mut updates, mut peer) = watching(ChannelOptions::new().max_buffered_bytes(10_000)).await;
    for _ in 0..200 {
        peer.send(update(json!([v3_record(0)]))).await;
    }
    peer.send(update(json!([v3_record(2)]))).await;
    peer.ping().await;
    let waiting = updates.next_batch().await.unwrap().unwrap();
    assert!(waiting.len() < 12 && waiting[0].resync, "{}", waiting.len());
    assert_eq!(json!(waiting.last().unwrap().records), json!([v3_record(2)]));
}

#[tokio::test]
async fn the_client_pings_a_quiet_relayer_and_replaces_a_dead_connection() {
    let (listener, mut updates, mut peer) = watching(ChannelOptions::new().ping_interval(millis(200))).await;
    assert!(soon(peer.socket.next()).await.unwrap().unwrap().is_ping());
    // From here the peer reads nothing, so it answers nothing.
    assert_eq!(next(&mut updates).await.interruption.unwrap().kind(), ErrorKind::Timeout);
    connected(&listener, &mut updates).await;
}

#[tokio::test]
async fn pings_are_no_proof_of_a_live_subscription() {
    let (listener, mut updates, mut peer) = watching(ChannelOptions::new().data_timeout(millis(500))).await;
    peer.ping().await;
    assert!(next(&mut updates).await.interruption.unwrap().to_string().contains("no update came"));
    connected(&listener, &mut updates).await;
}

#[tokio::test]
async fn neither_are_heartbeats() {
    let (_listener, mut updates, mut peer) = watching(ChannelOptions::new().data_timeout(millis(500))).await;
    let beating = async {
        while peer.socket.send(json!({"type": "heartbeat"}).to_string().into()).await.is_ok() {
            tokio::time::sleep(millis(50)).await;
        }
    };
    let (update, ()) = tokio::join!(next(&mut updates), beating);
    assert!(update.interruption.unwrap().to_string().contains("no update came"));
}

#[tokio::test]
async fn an_error_on_a_subscription_that_has_worked_only_interrupts_it() {
    let (listener, mut updates, mut peer) = watching(ChannelOptions::new()).await;
    peer.send(update(json!([]))).await;
    peer.send(json!({"type": "error", "message": "try later"})).await;
    assert!(next(&mut updates).await.interruption.unwrap().to_string().contains("try later"));
    connected(&listener, &mut updates).await;
}

#[tokio::test]
async fn only_filters_that_relayers_honour_are_sent_and_the_rest_is_applied_here() {
    let base_text = base().to_string();
    let quote_text = quote().to_string();
    let token = |number| format!("{:#x}", address(number));
    for (filter, sent) in [
        (OrderFilter::new().maker_asset_data(base()), json!({"traderAssetData": base_text})),
        (
            OrderFilter::new().maker_asset_data(base()).taker_asset_data(quote()),
            json!({"makerAssetData": base_text, "takerAssetData": quote_text}),
        ),
        (OrderFilter::new().maker_asset_address(walletwire::sandbox::demo::BASE_TOKEN), json!({})),
        (
            OrderFilter::new().maker_asset_address(address(1)).taker_asset_address(address(2)),
            json!({"makerAssetAddress": token(1), "takerAssetAddress": token(2)}),
        ),
    ] {
        let (listener, url) = listener().await;
        let mut updates = v3_client(&url).watch_orders(filter.clone(), ChannelOptions::new());
        let mut peer = connected(&listener, &mut updates).await;
        assert_eq!(peer.subscription["payload"], sent);
        if filter.taker_asset_address.is_none() {
            let records = [bid(1), ask(1)].map(OrderRecord::new);
            peer.send(update(json!(records))).await;
            assert_eq!(next(&mut updates).await.records, records[1..]);
        }
    }
}

#[tokio::test]
async fn an_error_after_a_reconnect_only_interrupts_a_subscription_that_has_worked() {
    let (listener, mut updates, mut peer) = watching(ChannelOptions::new()).await;
    peer.send(update(json!([v3_record(0)]))).await;
    assert_eq!(next(&mut updates).await.records.len(), 1);
    drop(peer);
    assert!(next(&mut updates).await.interruption.is_some());
    for _ in 0..2 {
        let mut peer = connected(&listener, &mut updates).await;
        peer.send(json!({"code": 100, "reason": "Starting up"})).await;
        assert!(next(&mut updates).await.interruption.unwrap().to_string().contains("Starting up"));
    }
    connected(&listener, &mut updates).await.send(update(json!([v3_record(1)]))).await;
    assert_eq!(json!(next(&mut updates).await.records), json!([v3_record(1)]));
}

#[tokio::test]
async fn an_unreadable_message_or_a_passing_error_is_an_interruption_and_then_a_resync() {
    let (listener, url) = listener().await;
    let client = v3::Client::builder(&url).http(quick().max_reply_bytes(5_000).build().unwrap()).build().unwrap();
    for (message, kind, field) in [
        (update(json!([v3_record(0), {}])).to_string(), ErrorKind::Decode, Some("payload[1].order")),
        ("Service Unavailable".to_owned(), ErrorKind::Decode, None),
        (json!({"payload": []}).to_string(), ErrorKind::Decode, Some("type")),
        (json!("x".repeat(9_000)).to_string(), ErrorKind::LimitExceeded, None),
        (json!({"code": 103, "reason": "Throttled"}).to_string(), ErrorKind::Refused, None),
        (json!({"type": "error", "code": 503}).to_string(), ErrorKind::Refused, None),
    ] {
        let mut updates = client.watch_orders(OrderFilter::new(), ChannelOptions::new());
        let mut peer = connected(&listener, &mut updates).await;
        peer.send(&message).await;
        let interruption = next(&mut updates).await.interruption.unwrap();
        assert_eq!((interruption.kind(), interruption.field()), (kind, field), "{interruption}");
        connected(&listener, &mut updates).await.send(update(json!([v3_record(1)]))).await;
        assert_eq!(json!(next(&mut updates).await.records), json!([v3_record(1)]));
    }
}

#[tokio::test]
async fn a_quiet_subscription_has_worked_once_a_ping_is_answered() {
    let (listener, mut updates, mut peer) = watching(ChannelOptions::new().ping_interval(millis(1_000))).await;
    assert!(soon(peer.socket.next()).await.unwrap().unwrap().is_ping());
    peer.socket.flush().await.unwrap();
    peer.send(json!({"type": "error", "message": "restarting"})).await;
    assert!(next(&mut updates).await.interruption.is_some());
    connected(&listener, &mut updates).await;
}

#[tokio::test]
async fn a_subscription_that_starts_offline_waits_for_the_network() {
    let (port, url) = dead_port();
    let mut updates = v3_client(&url).watch_orders(OrderFilter::new(), ChannelOptions::new());
    assert_eq!(next(&mut updates).await.interruption.unwrap().kind(), ErrorKind::Network);
    connected(&port.listen(8).unwrap(), &mut updates).await;
}

/// Answers the next request with `status`.
async fn refuse(listener: &TcpListener, status: u16) {
    let mut connection = BufReader::new(soon(listener.accept()).await.unwrap().0);
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        connection.read_line(&mut head).await.unwrap();
    }
    connection.write_all(&Reply::new(status, "").header("connection", "close").bytes()).await.unwrap();
}

#[tokio::test]
async fn an_outage_is_waited_out_on_the_first_connection_and_on_later_ones() {
    for status in [429, 500, 503, 520, 524] {
        let (listener, url) = listener().await;
        let client = v3::Client::builder(&url).http(quick().max_retries(0).build().unwrap()).build().unwrap();
        let mut updates = client.watch_orders(OrderFilter::new(), ChannelOptions::new());
        let (first, ()) = tokio::join!(next(&mut updates), refuse(&listener, status));
        assert_eq!(first.interruption.unwrap().status(), Some(status));
        refuse(&listener, status).await;
        drop(connected(&listener, &mut updates).await);
        assert!(next(&mut updates).await.interruption.is_some());
        refuse(&listener, status).await;
        drop(connected(&listener, &mut updates).await);
        refuse(&listener, 401).await;
        assert_eq!(until_error(updates).await.1.status(), Some(401));
    }
}

#[tokio::test]
async fn what_waiting_cannot_cure_ends_the_stream() {
    let mut forged = v3_record(0);
    forged["order"]["salt"] = json!("1");
    let mut errors = Vec::new();
    for message in [
        json!({"code": 100, "reason": "Validation Failed"}),
        json!({"type": "error", "message": "No such channel"}),
        update(json!([forged])),
    ] {
        let (listener, url) = listener().await;
        let mut updates = v3_client(&url).with_verify(true).watch_orders(OrderFilter::new(), ChannelOptions::new());
        let mut peer = connected(&listener, &mut updates).await;
        peer.send(message).await;
        errors.push(until_error(updates).await.1);
    }
    assert_eq!(errors[0].refusal().unwrap().reason.as_deref(), Some("Validation Failed"));
    assert_eq!(errors[1].refusal().unwrap().reason.as_deref(), Some("No such channel"));
    assert_eq!(errors[2].check(), Some(Check::OrderSignature));

    for (reply, kind) in [(Reply::new(401, ""), ErrorKind::Refused), (Reply::ok("<html>"), ErrorKind::Decode)] {
        let updates = v3_client(&Mock::always(reply).await.url).watch_orders(OrderFilter::new(), ChannelOptions::new());
        assert_eq!(until_error(updates).await.1.kind(), kind);
    }
}

#[tokio::test]
async fn v0_gets_a_snapshot_and_bare_orders_from_a_socket_elsewhere() {
    let (listener, url) = listener().await;
    let (_port, home) = dead_port();
    let order: v0::Order = from_value(&v0_order(0));
    let subscription = v0::BookSubscription::new(order.maker_token_address, order.taker_token_address).limit(20);
    let options = ChannelOptions::new().url(format!("{}/ws", url.replace("http", "ws")));
    let mut updates = v0::Client::builder(home).bearer("token").build().unwrap().watch_book(subscription, options);
    let (mut peer, first) = tokio::join!(Peer::accept(&listener), next(&mut updates));
    assert!(first.resync && !peer.handshake.headers().contains_key("authorization"));
    let tokens = (&v0_order(0)["makerTokenAddress"], &v0_order(0)["takerTokenAddress"]);
    let payload = json!({"baseTokenAddress": tokens.0, "quoteTokenAddress": tokens.1, "snapshot": true, "limit": 20});
    assert_eq!(
        peer.subscription,
        json!({"type": "subscribe", "channel": "orderbook", "requestId": 1, "payload": payload})
    );

    peer.send(
        json!({"type": "snapshot", "channel": "orderbook", "requestId": 1, "payload": {"bids": [], "asks": [order]}}),
    )
    .await;
    // Early relayers answered with an id of their own.
    peer.send(json!({"type": "update", "channel": "orderbook", "channelId": 7, "payload": order})).await;
    for snapshot in [true, false] {
        let update = next(&mut updates).await;
        assert_eq!((update.snapshot, update.entries[0].side, &update.entries[0].order), (snapshot, Side::Ask, &order));
    }
    peer.send(json!({"type": "snapshot", "channel": "orderbook", "requestId": 1})).await;
    assert_eq!(next(&mut updates).await.interruption.unwrap().field(), Some("payload"));
    assert!(tokio::join!(Peer::accept(&listener), next(&mut updates)).1.resync);
}

#[tokio::test]
async fn an_error_message_that_names_an_outage_in_any_field_is_waited_out() {
    for message in [
        json!({"code": 599, "reason": "upstream"}),
        json!({"type": "error", "status": 503}),
        json!({"statusCode": 503, "error": "Service Unavailable"}),
        json!({"type": "error", "payload": {"code": 503}}),
    ] {
        let (listener, mut updates, mut peer) = watching(ChannelOptions::new()).await;
        peer.send(&message).await;
        assert!(next(&mut updates).await.interruption.is_some(), "{message}");
        connected(&listener, &mut updates).await;
    }
}

#[tokio::test]
async fn b1_a_subscription_that_is_waiting_out_an_outage_reconnects_when_the_network_changes() {
    let (listener, url) = listener().await;
    let http = quick().retry_delay(PATIENCE * 100).build().unwrap();
    let client = v3::Client::builder(url).http(http.clone()).build().unwrap();
    let mut updates = client.watch_orders(OrderFilter::new(), ChannelOptions::new());
    drop(connected(&listener, &mut updates).await);
    assert_eq!(next(&mut updates).await.interruption.unwrap().kind(), ErrorKind::Network);

    http.network_changed();
    connected(&listener, &mut updates).await;
}

#[tokio::test]
async fn b2_a_message_that_arrives_steadily_for_longer_than_the_ping_interval_is_read_whole() {
    let (_listener, mut updates, mut peer) = watching(ChannelOptions::new().ping_interval(millis(400))).await;
    let message = update(json!([v3_record(0)])).to_string();
    // A text frame, with its length in two bytes.
    let frame = [&[0x81, 126][..], &(message.len() as u16).to_be_bytes(), message.as_bytes()].concat();
    for piece in frame.chunks(frame.len() / 40) {
        peer.socket.get_mut().write_all(piece).await.unwrap();
        tokio::time::sleep(millis(30)).await;
    }
    assert_eq!(json!(next(&mut updates).await.records), json!([v3_record(0)]));
}

#[tokio::test]
async fn b3_pongs_that_a_relayer_never_reads_are_not_all_kept() {
    const PINGS: usize = 200_000;
    let (_listener, mut updates, mut peer) = watching(ChannelOptions::new().ping_interval(PATIENCE * 100)).await;
    let thousand_pings = [&[0x89, 125][..], &[b'?'; 125]].concat().repeat(1_000);
    for _ in 0..PINGS / 1_000 {
        peer.socket.get_mut().write_all(&thousand_pings).await.unwrap();
    }
    peer.send(update(json!([v3_record(0)]))).await;
    assert_eq!(next(&mut updates).await.records.len(), 1);

    // Whatever the client has kept comes before its answer to this.
    peer.socket.send(Message::Ping("last".into())).await.unwrap();
    let mut pongs = 0;
    while soon(peer.socket.next()).await.unwrap().unwrap().into_data() != "last" {
        pongs += 1;
    }
    // The two kernels' buffers hold some megabytes of them.
    assert!(pongs < PINGS / 2, "{pongs}");
}

#[tokio::test]
async fn b8_a_login_in_a_channels_url_is_refused() {
    let (_listener, url) = listener().await;
    let options = ChannelOptions::new().url(url.replace("http://", "ws://user:password@"));
    let error = soon(v3_client(&url).watch_orders(OrderFilter::new(), options).try_next()).await.unwrap_err();
    assert_eq!(error.argument(), Some("url"));
    assert!(!error.to_string().contains("password@"), "{error}");
}

//! The requirements for the WebSocket channels: v0's `orderbook`, and v3's `orders`.

use alloy_primitives::hex;
use serde_json::{Value, json};

use super::dialect::Facts;
use super::socket::Subscriber;
use super::submit::{Maker, Offer, forged};
use super::{Relayer, hashes, unlike};
use crate::conformance::shape::{list, text};
use crate::conformance::verdict::{Checked, require};
use crate::http::Query;
use crate::system::random;

const WEBSOCKET: &str = "WebSocket API";
/// v3's filters, and the columns of an order that they compare.
const FILTERS: [(&str, &str); 7] = [
    ("makerAssetProxyId", "maker_asset_proxy_id"),
    ("takerAssetProxyId", "taker_asset_proxy_id"),
    ("makerAssetAddress", "maker_asset_address"),
    ("takerAssetAddress", "taker_asset_address"),
    ("makerAssetData", "maker_asset_data"),
    ("takerAssetData", "taker_asset_data"),
    ("traderAssetData", "trader_asset_data"),
];

/// A subscription, and whether the order that is then posted is for it.
struct Expectation {
    subscription: Value,
    is_announced: bool,
}

impl Relayer<'_> {
    pub(super) async fn check_channel(&self, orders: &Checked<Vec<Facts>>, maker: &Checked<Maker>) {
        if !self.dialect.has_envelopes {
            let rule = "A snapshot comes first if asked for, with the book's best orders up to the limit";
            self.run("socket.snapshot", WEBSOCKET, rule, async { self.snapshot(&orders.as_ref()?[0]).await }).await;
        }
        let new_order = async || self.signed_order(maker.as_ref()?, Offer::new(0, 11)).await;

        let updates = async {
            let order = new_order().await?;
            self.require_announced(&order, &self.plain_subscriptions(&order)?).await
        };
        let rule = "A new order is sent to each subscription on a socket, with that subscription's `requestId`";
        let updates = self.check("socket.updates", WEBSOCKET, rule, updates).await;

        let filters = async {
            updates.as_ref()?;
            let order = new_order().await?;
            self.require_announced(&order, &self.filtered_subscriptions(&order)?).await
        };
        let rule = "A subscription gets the orders that it asked for, and no others";
        self.run("socket.filters", WEBSOCKET, rule, filters).await;
    }

    fn channel(&self) -> &'static str {
        if self.dialect.has_envelopes { "orders" } else { "orderbook" }
    }

    fn subscription(&self, payload: Value) -> Checked<Value> {
        let id = if self.dialect.has_envelopes {
            json!(random::uuid()?)
        } else {
            json!(u32::from_be_bytes(random::bytes()?) / 2)
        };
        let mut message = json!({"type": "subscribe", "channel": self.channel(), "requestId": id});
        if !payload.is_null() {
            message["payload"] = payload;
        }
        Ok(message)
    }

    /// For v0. With a `limit`, it asks for a snapshot.
    fn book_subscription(&self, [base, quote]: [&str; 2], limit: Option<usize>) -> Checked<Value> {
        let [base_name, quote_name] = self.dialect.market;
        self.subscription(
            json!({base_name: base, quote_name: quote, "snapshot": limit.is_some(), "limit": limit.unwrap_or(1)}),
        )
    }

    fn assets_of<'o>(&self, order: &'o Facts) -> [&'o str; 2] {
        self.dialect.assets.map(|name| text(&order.json[name]))
    }

    async fn snapshot(&self, ask: &Facts) -> Checked {
        let mut subscriptions = Vec::new();
        for limit in [Some(2), Some(100), None] {
            subscriptions.push(self.book_subscription(self.assets_of(ask), limit)?);
        }
        let ids = [0, 1, 2].map(|index| &subscriptions[index]["requestId"]);
        let mut subscriber = Subscriber::open(self.probe, &subscriptions).await?;
        subscriber.gather_until(|got| ids[..2].iter().all(|id| !got.of("snapshot", id).is_empty())).await?;
        require!(subscriber.of("snapshot", ids[2]).is_empty(), "a snapshot came that was not asked for");

        let listed = self.book_of(ask, Query::default()).await?;
        for (id, limit) in [(ids[0], 2), (ids[1], 100)] {
            let first = subscriber.messages.iter().find(|message| message["requestId"] == *id).unwrap_or(&Value::Null);
            require!(first["type"] == "snapshot", "no snapshot came first with the `requestId` {id}");
            require!(first["channel"] == self.channel(), "its channel is {}", first["channel"]);
            let side = |name: &str| self.orders_in(&first["payload"][name], &Query::default());
            let book = [side("bids")?, side("asks")?];
            self.require_sides(&book, ask)?;
            self.require_sorted(&book)?;
            for (sent, listed) in book.iter().zip(&listed) {
                require!(sent.len() <= limit, "a side has {} orders, and the limit is {limit}", sent.len());
                let Some(best) = listed.first() else { continue };
                let has_the_best = sent.first().is_some_and(|first| self.dialect.is_in_order(first, best));
                require!(has_the_best, "a side lacks the book's best order");
            }
        }
        Ok(())
    }

    fn plain_subscriptions(&self, order: &Facts) -> Checked<Vec<Expectation>> {
        let mut expectations = Vec::new();
        for _ in 0..2 {
            let subscription = if self.dialect.has_envelopes {
                self.subscription(Value::Null)?
            } else {
                self.book_subscription(self.assets_of(order), None)?
            };
            expectations.push(Expectation { subscription, is_announced: true });
        }
        Ok(expectations)
    }

    fn filtered_subscriptions(&self, order: &Facts) -> Checked<Vec<Expectation>> {
        let [gives, wants] = self.assets_of(order);
        let mut expectations = Vec::new();
        let mut expect = |subscription, is_announced| expectations.push(Expectation { subscription, is_announced });
        if !self.dialect.has_envelopes {
            // In the book with base and quote swapped, the order is a bid.
            expect(self.book_subscription([wants, gives], None)?, true);
            expect(self.book_subscription([gives, &unlike(wants)], None)?, false);
            expect(self.book_subscription([&unlike(gives), wants], None)?, false);
            return Ok(expectations);
        }
        for (filter, column) in FILTERS {
            let held = order.columns.iter().filter(|held| held.name == column).flat_map(|held| &held.values);
            for value in held.map(hex::encode_prefixed) {
                expect(self.subscription(json!({filter: unlike(&value)}))?, false);
                expect(self.subscription(json!({filter: value}))?, true);
            }
        }
        expect(self.subscription(json!({"makerAssetData": gives, "takerAssetData": wants}))?, true);
        expect(self.subscription(json!({"makerAssetData": gives, "takerAssetData": unlike(wants)}))?, false);
        expect(self.subscription(json!({"makerAssetData": wants}))?, false);
        Ok(expectations)
    }

    /// The orders in the updates for the subscription `id`.
    fn announced(&self, subscriber: &Subscriber<'_>, id: &Value) -> Checked<Vec<Facts>> {
        let mut orders = Vec::new();
        for update in subscriber.of("update", id) {
            require!(update["channel"] == self.channel(), "an update's channel is {}", update["channel"]);
            let records =
                if self.dialect.has_envelopes { list(&update["payload"])? } else { vec![update["payload"].clone()] };
            for record in records {
                orders.push(self.order(&record)?);
            }
        }
        Ok(orders)
    }

    async fn require_announced(&self, order: &Facts, expectations: &[Expectation]) -> Checked {
        let subscriptions: Vec<Value> = expectations.iter().map(|expected| expected.subscription.clone()).collect();
        let mut subscriber = Subscriber::open(self.probe, &subscriptions).await?;
        let forged = self.dialect.read_order(&forged(&order.json))?;
        let is_forgery_refused = !self.post(&forged.json).await?.is_success();
        self.submit(order).await?;
        let was_sent = |subscriber: &Subscriber<'_>, expected: &Expectation| -> Checked<bool> {
            let announced = self.announced(subscriber, &expected.subscription["requestId"])?;
            Ok(hashes(&announced).contains(&order.hash))
        };
        let awaited = || expectations.iter().filter(|expected| expected.is_announced);
        // A malformed update ends the wait, and is reported below.
        subscriber.gather_until(|got| awaited().all(|expected| was_sent(got, expected).unwrap_or(true))).await?;
        for expected in expectations {
            let how = if expected.is_announced { "not sent" } else { "sent" };
            let is_right = was_sent(&subscriber, expected)? == expected.is_announced;
            require!(is_right, "the new order was {how} to {}", expected.subscription);
            let announced = hashes(&self.announced(&subscriber, &expected.subscription["requestId"])?);
            require!(!is_forgery_refused || !announced.contains(&forged.hash), "an order that was refused was sent");
        }
        Ok(())
    }
}

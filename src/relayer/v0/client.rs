//! The v0 client: each endpoint's path and query. Paging is in `listing`, and signature checks are in `relay`.

use tracing::{Instrument, info_span};

use super::channel::{self, BookChannel};
use super::filter::MARKET;
use super::{
    BookEntry, BookSubscription, BookUpdate, Fees, FeesRequest, Order, OrderBuilder, OrderFilter, TokenPair,
    TokenPairFilter, UnsignedOrder,
};
use crate::http::Query;
use crate::macros::client_constructors;
use crate::relayer::channel::subscribe;
use crate::relayer::listing::{Listing, Version};
use crate::relayer::relay::Relay;
use crate::relayer::values::Text;
use crate::relayer::{Address, B256, BookPage, ChannelOptions, Page, PageRequest};
use crate::{ItemStream, Result};

const ORDERS: &str = "relayer.v0.orders";
const ORDER_BOOK: &str = "relayer.v0.order_book";

/// A client for one v0 relayer. Its URL may or may not end in `/v0`. Cheap to clone.
///
/// A stream gives each record once, also while orders are filled and posted between its pages, or ends with an error.
/// With no totals to show such changes, it reads each page twice. It applies its filter again locally.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/relayer_v0.md"))]
#[derive(Clone, Debug)]
pub struct Client(Relay);

impl Client {
    client_constructors!(&["v0"], |endpoint| Ok(Self(Relay::new(endpoint))));

    /// The same client, asking for pages of this size in its streams. Default: 100.
    #[must_use]
    pub fn with_per_page(&self, per_page: u64) -> Self {
        Self(Relay { per_page, ..self.0.clone() })
    }

    /// The same client, checking the signature of each order it lists; a forged one is an error. Default: off.
    #[must_use]
    pub fn with_verify(&self, verify: bool) -> Self {
        Self(Relay { verify, ..self.0.clone() })
    }

    /// The pairs that the relayer trades.
    pub fn token_pairs(&self, filter: TokenPairFilter) -> ItemStream<TokenPair> {
        let pairs = self.token_pair_listing(&filter).items(self.0.per_page);
        pairs
            .filter_map_checked(move |pair| Ok(filter.matches(&pair).then_some(pair)))
            .in_span(info_span!("relayer.v0.token_pairs"))
    }

    /// One page of [`token_pairs`](Self::token_pairs).
    pub async fn token_pairs_page(&self, filter: TokenPairFilter, page: PageRequest) -> Result<Page<TokenPair>> {
        self.token_pair_listing(&filter).page(page).await
    }

    /// The orders that pass `filter`.
    pub fn orders(&self, filter: OrderFilter) -> ItemStream<Order> {
        let orders = self.order_listing(&filter).items(self.0.per_page);
        self.0.filter_and_verify(ORDERS, orders, move |order| filter.matches(order)).in_span(info_span!(ORDERS))
    }

    /// One page of [`orders`](Self::orders).
    pub async fn orders_page(&self, filter: OrderFilter, page: PageRequest) -> Result<Page<Order>> {
        let page = self.order_listing(&filter).page(page).await?;
        self.0.verify_page(ORDERS, page)
    }

    /// The order with this hash, or `None`. Its hash and signature are checked.
    pub async fn order(&self, hash: B256) -> Result<Option<Order>> {
        self.0.order("relayer.v0.order", hash).await
    }

    /// Both sides of a book, each in the relayer's order, a page of bids then a page of asks.
    pub fn order_book(&self, base: Address, quote: Address) -> ItemStream<BookEntry> {
        let entries = self.book_listing(base, quote).book(self.0.per_page, |side, order| BookEntry { side, order });
        self.0.filter_and_verify(ORDER_BOOK, entries, |_| true).in_span(info_span!(ORDER_BOOK))
    }

    /// One page of [`order_book`](Self::order_book).
    pub async fn order_book_page(&self, base: Address, quote: Address, page: PageRequest) -> Result<BookPage<Order>> {
        // It takes a second request if the relayer has only the draft's path.
        let book = self.book_listing(base, quote).book_page(page).instrument(info_span!(ORDER_BOOK)).await?;
        self.0.verify_book(ORDER_BOOK, book)
    }

    /// What the relayer charges for such an order.
    pub async fn fees(&self, request: &FeesRequest) -> Result<Fees> {
        self.0.ask("relayer.v0.fees", "fees", request).await
    }

    /// Asks for the fees and returns the order, ready to be signed.
    ///
    /// Each call draws a new salt, unless the builder has one. After a lost reply, submit the same signed order again.
    pub async fn prepare_order(&self, builder: OrderBuilder) -> Result<UnsignedOrder> {
        let request = builder.fees_request()?;
        let fees = self.fees(&request).instrument(info_span!("relayer.v0.prepare_order")).await?;
        // The fees were quoted for this salt, so the order must keep it.
        builder.salt(request.salt).build(&fees)
    }

    /// Checks the signature, sends the order and returns its hash. Success means received, not yet listed.
    pub async fn submit(&self, order: &Order) -> Result<B256> {
        self.0.submit("relayer.v0.submit", order).await
    }

    /// Follows a book over a WebSocket, reconnecting as needed. It ends only with an error that waiting cannot cure.
    pub fn watch_book(&self, subscription: BookSubscription, options: ChannelOptions) -> ItemStream<BookUpdate> {
        let channel = BookChannel { relay: self.0.clone(), book: subscription };
        subscribe(self.0.endpoint.get(channel::OPERATION, &[]), options, channel, info_span!(channel::OPERATION))
    }

    fn token_pair_listing(&self, filter: &TokenPairFilter) -> Listing {
        Listing::new(
            Version::V0,
            self.0.endpoint.get("relayer.v0.token_pairs", &["token_pairs"]).query(&filter.encode()),
        )
    }

    fn order_listing(&self, filter: &OrderFilter) -> Listing {
        Listing::new(Version::V0, self.0.endpoint.get(ORDERS, &["orders"]).query(&filter.encode()))
    }

    /// The final specification's path first, then the draft's.
    fn book_listing(&self, base: Address, quote: Address) -> Listing {
        let market = Query::default().with(MARKET[0], base.text()).with(MARKET[1], quote.text());
        let call = |path| self.0.endpoint.get(ORDER_BOOK, &[path]).query(&market);
        Listing::new(Version::V0, call("orderbook")).or_else(call("order_book"))
    }
}

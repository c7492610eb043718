//! The v3 client: each endpoint's path and query. Paging is in `listing`, and signature checks are in `relay`.

use tracing::{Instrument, info_span};

use super::asset_data::refuse_addresses;
use super::channel::{self, OrdersChannel};
use super::filter::MARKET;
use super::{
    AssetPair, AssetPairFilter, BookEntry, Order, OrderBuilder, OrderConfig, OrderConfigRequest, OrderFilter,
    OrderRecord, OrderUpdate, UnsignedOrder,
};
use crate::http::Query;
use crate::macros::client_constructors;
use crate::relayer::channel::subscribe;
use crate::relayer::listing::{Listing, Version};
use crate::relayer::relay::Relay;
use crate::relayer::values::Text;
use crate::relayer::{Address, B256, BookPage, Bytes, ChannelOptions, Page, PageRequest};
use crate::{ItemStream, Result};

const ORDERS: &str = "relayer.v3.orders";
pub(super) const ORDER_BOOK: &str = "relayer.v3.order_book";

/// A client for one v3 relayer. Its URL may or may not end in `/v3`. Cheap to clone.
///
/// A stream gives each record once, also while orders are filled and posted between its pages, or ends with an error.
/// It sees such changes by the relayer's `total`, so a fill and a post that cancel out can hide an order. It fetches a
/// few pages ahead, and applies its filter again locally, since relayers ignore some filters.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/relayer_v3.md"))]
#[derive(Clone, Debug)]
pub struct Client(pub(super) Relay);

impl Client {
    client_constructors!(&["v3"], |endpoint| Ok(Self(Relay::new(endpoint))));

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

    /// The pairs that the relayer trades. A pair may be listed both ways round.
    pub fn asset_pairs(&self, filter: AssetPairFilter) -> ItemStream<AssetPair> {
        let pairs = self.asset_pair_listing(&filter).items(self.0.per_page);
        pairs
            .filter_map_checked(move |pair| Ok(filter.matches(&pair).then_some(pair)))
            .in_span(info_span!("relayer.v3.asset_pairs"))
    }

    /// One page of [`asset_pairs`](Self::asset_pairs).
    pub async fn asset_pairs_page(&self, filter: AssetPairFilter, page: PageRequest) -> Result<Page<AssetPair>> {
        self.asset_pair_listing(&filter).page(page).await
    }

    /// The orders that pass `filter`.
    pub fn orders(&self, filter: OrderFilter) -> ItemStream<OrderRecord> {
        let records = self.listing(ORDERS, "orders", &filter.encode()).items::<OrderRecord>(self.0.per_page);
        self.0
            .filter_and_verify(ORDERS, records, move |record| filter.matches(&record.order))
            .in_span(info_span!(ORDERS))
    }

    /// One page of [`orders`](Self::orders).
    pub async fn orders_page(&self, filter: OrderFilter, page: PageRequest) -> Result<Page<OrderRecord>> {
        let page = self.listing(ORDERS, "orders", &filter.encode()).page(page).await?;
        self.0.verify_page(ORDERS, page)
    }

    /// The order with this hash, or `None`. Its hash and signature are checked.
    pub async fn order(&self, hash: B256) -> Result<Option<OrderRecord>> {
        self.0.order("relayer.v3.order", hash).await
    }

    /// Both sides of a book, each in the relayer's order, a page of bids then a page of asks.
    pub fn order_book(&self, base: Bytes, quote: Bytes) -> ItemStream<BookEntry> {
        let entries = match self.book_listing(&base, &quote) {
            Ok(listing) => listing.book(self.0.per_page, |side, record| BookEntry { side, record }),
            Err(error) => ItemStream::failed(error),
        };
        self.0.filter_and_verify(ORDER_BOOK, entries, |_| true).in_span(info_span!(ORDER_BOOK))
    }

    /// One page of [`order_book`](Self::order_book).
    pub async fn order_book_page(&self, base: Bytes, quote: Bytes, page: PageRequest) -> Result<BookPage<OrderRecord>> {
        let book = self.book_listing(&base, &quote)?.book_page(page).await?;
        self.0.verify_book(ORDER_BOOK, book)
    }

    /// The addresses that the relayer takes fees at.
    pub fn fee_recipients(&self) -> ItemStream<Address> {
        self.fee_recipient_listing().items(self.0.per_page).in_span(info_span!("relayer.v3.fee_recipients"))
    }

    /// One page of [`fee_recipients`](Self::fee_recipients).
    pub async fn fee_recipients_page(&self, page: PageRequest) -> Result<Page<Address>> {
        self.fee_recipient_listing().page(page).await
    }

    /// The fees and sender that the relayer demands in such an order.
    pub async fn order_config(&self, request: &OrderConfigRequest) -> Result<OrderConfig> {
        self.0.ask("relayer.v3.order_config", "order_config", request).await
    }

    /// Asks for the order config and returns the order, ready to be signed.
    ///
    /// Each call draws a new salt, unless the builder has one. After a lost reply, submit the same signed order again.
    pub async fn prepare_order(&self, builder: OrderBuilder) -> Result<UnsignedOrder> {
        let request = builder.config_request()?;
        let config = self.order_config(&request).instrument(info_span!("relayer.v3.prepare_order")).await?;
        builder.build(&config)
    }

    /// Checks the signature, sends the order and returns its hash. Success means received, not yet listed.
    pub async fn submit(&self, order: &Order) -> Result<B256> {
        self.0.submit("relayer.v3.submit", order).await
    }

    /// Follows orders over a WebSocket, reconnecting as needed. It ends only with an error that waiting cannot cure.
    pub fn watch_orders(&self, filter: OrderFilter, options: ChannelOptions) -> ItemStream<OrderUpdate> {
        let channel = OrdersChannel { relay: self.0.clone(), filter };
        subscribe(self.0.endpoint.get(channel::OPERATION, &[]), options, channel, info_span!(channel::OPERATION))
    }

    fn asset_pair_listing(&self, filter: &AssetPairFilter) -> Listing {
        self.listing("relayer.v3.asset_pairs", "asset_pairs", &filter.encode())
    }

    fn book_listing(&self, base: &Bytes, quote: &Bytes) -> Result<Listing> {
        refuse_addresses([("base", base), ("quote", quote)])?;
        let market = Query::default().with(MARKET[0], base.text()).with(MARKET[1], quote.text());
        Ok(self.listing(ORDER_BOOK, "orderbook", &market))
    }

    fn fee_recipient_listing(&self) -> Listing {
        self.listing("relayer.v3.fee_recipients", "fee_recipients", &Query::default())
    }

    fn listing(&self, operation: &'static str, path: &str, query: &Query) -> Listing {
        Listing::new(Version::V3, self.0.endpoint.get(operation, &[path]).query(query))
    }
}

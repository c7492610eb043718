//! Serving Standard Relayer API v0.

mod kit;

use std::sync::Arc;

use futures::StreamExt;

pub use self::kit::{check_fees, columns, conditions, fees_request, sort_key};
use super::paging::Extent;
use super::routes::{Routes, Settings};
use super::socket::Channel;
use super::sort_without_ties;
use super::wire::{self, invalid};
use crate::json::{self, Wire};
use crate::relayer::v0::{
    BookSubscription, CHANNEL, Fees, FeesRequest, MARKET, Order, OrderFilter, TokenPair, TokenPairFilter,
};
use crate::relayer::{Address, B256, BareBook, BookPage, Frame, Lists, NextPage, Page, PageRequest, Side, Version};
use crate::server::dispatch::{Options, router_basics};
use crate::server::incoming::Incoming;
use crate::server::{Context, Rejection, Response, Result, reply};
use crate::{Extra, ItemStream, RawJson, async_trait};

/// A v0 relayer. The order of a listing must not change between its pages, and a page past the end must be empty.
#[async_trait]
pub trait Service: Send + Sync + 'static {
    /// The pairs that pass [`TokenPairFilter::matches`].
    async fn token_pairs(
        &self,
        context: &Context,
        filter: &TokenPairFilter,
        page: PageRequest,
    ) -> Result<Page<TokenPair>>;

    /// The open orders that pass `filter`; cheapest first if it names both tokens. See [`select_orders`].
    async fn orders(&self, context: &Context, filter: &OrderFilter, page: PageRequest) -> Result<Page<Order>>;

    /// The order with this hash.
    async fn order(&self, context: &Context, hash: B256) -> Result<Option<Order>>;

    /// The same page of each side, best price first. See [`select_book`].
    async fn order_book(
        &self,
        context: &Context,
        base: Address,
        quote: Address,
        page: PageRequest,
    ) -> Result<BookPage<Order>>;

    /// What you charge for such an order.
    async fn fees(&self, context: &Context, request: &FeesRequest) -> Result<Fees>;

    /// Takes an order. The router has refused those whose signature is invalid.
    ///
    /// Yours to check: the exchange, the fees, the expiry and the maker's funds. Taking it twice must be harmless.
    async fn submit(&self, context: &Context, order: Order) -> Result<()>;

    /// New orders from now on, for one WebSocket subscription. The router keeps those of its book. Optional.
    async fn updates(&self, context: &Context, subscription: &BookSubscription) -> Result<ItemStream<Order>> {
        _ = (context, subscription);
        Err(Rejection::not_implemented())
    }
}

#[async_trait]
impl<S: Service + ?Sized> Service for Arc<S> {
    async fn token_pairs(
        &self,
        context: &Context,
        filter: &TokenPairFilter,
        page: PageRequest,
    ) -> Result<Page<TokenPair>> {
        S::token_pairs(self, context, filter, page).await
    }

    async fn orders(&self, context: &Context, filter: &OrderFilter, page: PageRequest) -> Result<Page<Order>> {
        S::orders(self, context, filter, page).await
    }

    async fn order(&self, context: &Context, hash: B256) -> Result<Option<Order>> {
        S::order(self, context, hash).await
    }

    async fn order_book(
        &self,
        context: &Context,
        base: Address,
        quote: Address,
        page: PageRequest,
    ) -> Result<BookPage<Order>> {
        S::order_book(self, context, base, quote, page).await
    }

    async fn fees(&self, context: &Context, request: &FeesRequest) -> Result<Fees> {
        S::fees(self, context, request).await
    }

    async fn submit(&self, context: &Context, order: Order) -> Result<()> {
        S::submit(self, context, order).await
    }

    async fn updates(&self, context: &Context, subscription: &BookSubscription) -> Result<ItemStream<Order>> {
        S::updates(self, context, subscription).await
    }
}

/// A page of those `orders` that pass `filter`, sorted by exact price when it names the maker's and taker's tokens.
pub fn select_orders(orders: impl IntoIterator<Item = Order>, filter: &OrderFilter, page: PageRequest) -> Page<Order> {
    let mut orders: Vec<Order> = orders.into_iter().filter(|order| filter.matches(order)).collect();
    if filter.maker_token_address.is_some() && filter.taker_token_address.is_some() {
        sort_without_ties(&mut orders);
    }
    page.slice(orders)
}

/// A page of the book that `orders` make: by exact price, then lowest total fee, then earliest expiry, then hash.
pub fn select_book(
    orders: impl IntoIterator<Item = Order>,
    base: Address,
    quote: Address,
    page: PageRequest,
) -> BookPage<Order> {
    let book = BookSubscription::new(base, quote);
    super::book_page(orders, |order| book.side_of(order), page)
}

/// Serves a [`Service`], with or without `/v0` in the path. The WebSocket is at that same path, and at `ws` below it.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::relayer::v0::{Client, OrderFilter};
/// use walletwire::sandbox::DemoRelayerV0;
/// use walletwire::server::relayer::v0::Router;
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let client = Client::new(format!("http://{}", listener.local_addr()?))?;
/// tokio::spawn(Router::new(DemoRelayerV0::new()).serve(listener, std::future::pending()));
///
/// assert_eq!(client.orders(OrderFilter::new()).into_vec().await?.len(), 120);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Router {
    service: Arc<dyn Service>,
    options: Options,
    settings: Settings,
}

impl Router {
    /// A router for `service`.
    pub fn new(service: impl Service) -> Self {
        Self { service: Arc::new(service), options: Options::default(), settings: Settings::new("per_page", 100) }
    }

    /// Lets any web page use the relayer. Default: off.
    #[must_use]
    pub fn cors(mut self, open: bool) -> Self {
        self.settings.cors = open;
        self
    }

    /// The largest page; asking for more is a validation error. Default: 100.
    #[must_use]
    pub fn max_per_page(mut self, records: u64) -> Self {
        self.settings.paging.set_max_per_page(records);
        self
    }

    /// The URL that clients reach the API at, `/v0` included, which makes `Link` targets absolute.
    #[must_use]
    pub fn public_url(mut self, url: impl AsRef<str>) -> Self {
        self.settings.paging.set_public_url(url.as_ref());
        self
    }

    /// Reads the service's pages as a client would, since its book may change between them.
    async fn snapshot(&self, context: &Context, wanted: &BookSubscription) -> Result<BareBook<Order>> {
        let limit = wanted.limit.map_or(usize::MAX, |limit| limit.try_into().unwrap_or(usize::MAX));
        let per_page = self.settings.paging.max_per_page;
        let mut book = BareBook { bids: Vec::new(), asks: Vec::new(), extra: Extra::default() };
        let mut sides = Lists::new(Version::V0, 2, per_page);
        while let Some(number) = sides.wanted() {
            let request = PageRequest::new(number, per_page);
            let BookPage { bids, asks, .. } =
                self.service.order_book(context, wanted.base, wanted.quote, request).await?;
            let keep = |side, orders| {
                let kept = if side == Side::Bid { &mut book.bids } else { &mut book.asks };
                kept.extend(orders);
            };
            sides
                .step(vec![bids, asks], NextPage::ByNumber, keep)
                .map_err(|error| Rejection::new(503, error.to_string()))?;
            for (side, orders) in [(Side::Bid, &book.bids), (Side::Ask, &book.asks)] {
                if orders.len() >= limit {
                    sides.stop(side);
                }
            }
        }
        book.bids.truncate(limit);
        book.asks.truncate(limit);
        Ok(book)
    }
}

fn bare<T: Wire>(page: Page<T>) -> (Response, usize) {
    (reply::ok(&page.records), page.records.len())
}

router_basics!();

impl Routes for Router {
    const VERSION: &str = "v0";
    const LISTINGS: &[&str] = &["token_pairs", "orders", "orderbook", "order_book"];
    const FEES_PATH: &str = "fees";
    const SIGNATURE_FIELD: &str = "ecSignature";

    type Order = Order;
    type Listed = Order;

    fn settings(&self) -> &Settings {
        &self.settings
    }

    async fn list(&self, request: &Incoming, path: &str) -> Result<Response> {
        let service = &self.service;
        let context = &request.context;
        let query = request.query();
        let page = self.settings.paging.read(&query)?;
        let (body, length) = match path {
            "token_pairs" => {
                let filter = TokenPairFilter::decode(&query).map_err(invalid)?;
                bare(service.token_pairs(context, &filter, page).await?)
            }
            "orders" => {
                let filter = OrderFilter::decode(&query).map_err(invalid)?;
                bare(service.orders(context, &filter, page).await?)
            }
            _ => {
                let (base, quote) = wire::read_market(&query, MARKET)?;
                let BookPage { bids, asks, extra } = service.order_book(context, base, quote, page).await?;
                let length = bids.records.len().max(asks.records.len());
                (reply::ok(&BareBook { bids: bids.records, asks: asks.records, extra }), length)
            }
        };
        Ok(self.settings.paging.link(body, path, &query, page, Extent::PageLength(length)))
    }

    async fn order(&self, context: &Context, hash: B256) -> Result<Option<Order>> {
        self.service.order(context, hash).await
    }

    async fn fees(&self, context: &Context, body: &[u8]) -> Result<Response> {
        Ok(reply::ok(&self.service.fees(context, &wire::parse(body)?).await?))
    }

    async fn submit(&self, context: &Context, order: Order) -> Result<()> {
        self.service.submit(context, order).await
    }
}

impl Channel for Router {
    const NAME: &str = CHANNEL;

    async fn subscribe(&self, context: &Context, id: RawJson, frame: &Frame) -> Result<ItemStream<String>> {
        let wanted: BookSubscription =
            frame.payload().map_err(invalid)?.ok_or_else(|| invalid(json::missing_field("payload")))?;
        // Subscribed first, so that no order falls between the snapshot and the updates.
        let orders = self.service.updates(context, &wanted).await?;
        let mut first = None;
        if wanted.snapshot {
            let book = self.snapshot(context, &wanted).await?;
            first = Some(Ok(Frame::encode("snapshot", CHANNEL, &id, &book)));
        }
        let updates = orders.filter_map_checked(move |order| {
            if wanted.side_of(&order).is_none() {
                return Ok(None);
            }
            Ok(Some(Frame::encode("update", CHANNEL, &id, &order)))
        });
        Ok(ItemStream::new(futures::stream::iter(first).chain(updates)))
    }
}

//! Serving Standard Relayer API v3.

mod kit;

use std::sync::Arc;

pub use self::kit::{check_config, columns, conditions, config_request, sort_key};
use super::paging::Extent;
use super::routes::{Routes, Settings};
use super::socket::Channel;
use super::sort_without_ties;
use super::wire::{self, invalid};
use crate::json::Wire;
use crate::relayer::v3::{
    AssetPair, AssetPairFilter, CHANNEL, MARKET, Order, OrderConfig, OrderConfigRequest, OrderFilter, OrderRecord,
};
use crate::relayer::{Address, B256, BookPage, Bytes, Frame, Page, PageRequest};
use crate::server::dispatch::{Options, router_basics};
use crate::server::incoming::Incoming;
use crate::server::{Context, Rejection, Response, Result, reply};
use crate::{ItemStream, RawJson, async_trait};

/// A v3 relayer. Every page needs its `total`, and the order of a listing must not change between its pages.
#[async_trait]
pub trait Service: Send + Sync + 'static {
    /// The pairs that pass [`AssetPairFilter::matches`].
    async fn asset_pairs(
        &self,
        context: &Context,
        filter: &AssetPairFilter,
        page: PageRequest,
    ) -> Result<Page<AssetPair>>;

    /// The open orders that pass `filter`; cheapest first if it names both assets. See [`select_orders`].
    async fn orders(&self, context: &Context, filter: &OrderFilter, page: PageRequest) -> Result<Page<OrderRecord>>;

    /// The order with this hash.
    async fn order(&self, context: &Context, hash: B256) -> Result<Option<OrderRecord>>;

    /// The same page of each side, best price first. See [`select_book`].
    async fn order_book(
        &self,
        context: &Context,
        base: &Bytes,
        quote: &Bytes,
        page: PageRequest,
    ) -> Result<BookPage<OrderRecord>>;

    /// The addresses that you take fees at.
    async fn fee_recipients(&self, context: &Context, page: PageRequest) -> Result<Page<Address>>;

    /// The fees and sender that you demand in such an order.
    async fn order_config(&self, context: &Context, request: &OrderConfigRequest) -> Result<OrderConfig>;

    /// Takes an order. The router has refused those whose signature is invalid.
    ///
    /// Yours to check: the chain and exchange, the fees, the expiry, the maker's funds, and any signature for which
    /// [`Order::verify`] needs the chain. Taking the same order twice must be harmless.
    async fn submit(&self, context: &Context, order: Order) -> Result<()>;

    /// New and changed orders from now on, for one WebSocket subscription. The router applies the filter. Optional.
    async fn updates(&self, context: &Context, filter: &OrderFilter) -> Result<ItemStream<OrderRecord>> {
        _ = (context, filter);
        Err(Rejection::not_implemented())
    }
}

#[async_trait]
impl<S: Service + ?Sized> Service for Arc<S> {
    async fn asset_pairs(
        &self,
        context: &Context,
        filter: &AssetPairFilter,
        page: PageRequest,
    ) -> Result<Page<AssetPair>> {
        S::asset_pairs(self, context, filter, page).await
    }

    async fn orders(&self, context: &Context, filter: &OrderFilter, page: PageRequest) -> Result<Page<OrderRecord>> {
        S::orders(self, context, filter, page).await
    }

    async fn order(&self, context: &Context, hash: B256) -> Result<Option<OrderRecord>> {
        S::order(self, context, hash).await
    }

    async fn order_book(
        &self,
        context: &Context,
        base: &Bytes,
        quote: &Bytes,
        page: PageRequest,
    ) -> Result<BookPage<OrderRecord>> {
        S::order_book(self, context, base, quote, page).await
    }

    async fn fee_recipients(&self, context: &Context, page: PageRequest) -> Result<Page<Address>> {
        S::fee_recipients(self, context, page).await
    }

    async fn order_config(&self, context: &Context, request: &OrderConfigRequest) -> Result<OrderConfig> {
        S::order_config(self, context, request).await
    }

    async fn submit(&self, context: &Context, order: Order) -> Result<()> {
        S::submit(self, context, order).await
    }

    async fn updates(&self, context: &Context, filter: &OrderFilter) -> Result<ItemStream<OrderRecord>> {
        S::updates(self, context, filter).await
    }
}

/// A page of those `records` that pass `filter`, sorted by exact price when it names both assets.
pub fn select_orders(
    records: impl IntoIterator<Item = OrderRecord>,
    filter: &OrderFilter,
    page: PageRequest,
) -> Page<OrderRecord> {
    let mut records: Vec<OrderRecord> = records.into_iter().filter(|record| filter.matches(&record.order)).collect();
    if filter.maker_asset_data.is_some() && filter.taker_asset_data.is_some() {
        sort_without_ties(&mut records);
    }
    page.slice(records)
}

/// A page of the book that `records` make: by exact price, then lowest taker fee ratio, then earliest expiry, then hash.
pub fn select_book(
    records: impl IntoIterator<Item = OrderRecord>,
    base: &Bytes,
    quote: &Bytes,
    page: PageRequest,
) -> BookPage<OrderRecord> {
    super::book_page(records, |record| record.order.side(base, quote), page)
}

/// Serves a [`Service`], with or without `/v3` in the path. The WebSocket is at that same path.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::relayer::v3::Client;
/// use walletwire::sandbox::{DemoRelayerV3, demo};
/// use walletwire::server::relayer::v3::Router;
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let client = Client::new(format!("http://{}", listener.local_addr()?))?;
/// tokio::spawn(Router::new(DemoRelayerV3::new()).serve(listener, std::future::pending()));
///
/// assert_eq!(client.fee_recipients().into_vec().await?, [demo::FEE_RECIPIENT]);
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
        Self { service: Arc::new(service), options: Options::default(), settings: Settings::new("perPage", 1_000) }
    }

    /// Lets any web page use the relayer. Default: off.
    #[must_use]
    pub fn cors(mut self, open: bool) -> Self {
        self.settings.cors = open;
        self
    }

    /// The largest page; asking for more is a validation error. Default: 1,000.
    #[must_use]
    pub fn max_per_page(mut self, records: u64) -> Self {
        self.settings.paging.set_max_per_page(records);
        self
    }

    /// The URL that clients reach the API at, `/v3` included, which makes `Link` targets absolute.
    #[must_use]
    pub fn public_url(mut self, url: impl AsRef<str>) -> Self {
        self.settings.paging.set_public_url(url.as_ref());
        self
    }
}

fn enveloped<T: Wire>(page: Page<T>) -> Result<(Response, u64)> {
    Ok((reply::ok(&page), total_of(&page)?))
}

fn total_of<T>(page: &Page<T>) -> Result<u64> {
    page.total.ok_or_else(|| Rejection::internal("a v3 page needs its total"))
}

router_basics!();

impl Routes for Router {
    const VERSION: &str = "v3";
    const LISTINGS: &[&str] = &["asset_pairs", "orders", "orderbook", "fee_recipients"];
    const FEES_PATH: &str = "order_config";
    const SIGNATURE_FIELD: &str = "signature";

    type Order = Order;
    type Listed = OrderRecord;

    fn settings(&self) -> &Settings {
        &self.settings
    }

    async fn list(&self, request: &Incoming, path: &str) -> Result<Response> {
        let service = &self.service;
        let context = &request.context;
        let query = request.query();
        let page = self.settings.paging.read(&query)?;
        let (body, total) = match path {
            "asset_pairs" => {
                let filter = AssetPairFilter::decode(&query).map_err(invalid)?;
                enveloped(service.asset_pairs(context, &filter, page).await?)?
            }
            "orders" => {
                let filter = OrderFilter::decode(&query).map_err(invalid)?;
                enveloped(service.orders(context, &filter, page).await?)?
            }
            "fee_recipients" => enveloped(service.fee_recipients(context, page).await?)?,
            _ => {
                let (base, quote) = wire::read_market(&query, MARKET)?;
                let book = service.order_book(context, &base, &quote, page).await?;
                (reply::ok(&book), total_of(&book.bids)?.max(total_of(&book.asks)?))
            }
        };
        Ok(self.settings.paging.link(body, path, &query, page, Extent::Total(total)))
    }

    async fn order(&self, context: &Context, hash: B256) -> Result<Option<OrderRecord>> {
        self.service.order(context, hash).await
    }

    async fn fees(&self, context: &Context, body: &[u8]) -> Result<Response> {
        Ok(reply::ok(&self.service.order_config(context, &wire::parse(body)?).await?))
    }

    async fn submit(&self, context: &Context, order: Order) -> Result<()> {
        self.service.submit(context, order).await
    }
}

impl Channel for Router {
    const NAME: &str = CHANNEL;

    async fn subscribe(&self, context: &Context, id: RawJson, frame: &Frame) -> Result<ItemStream<String>> {
        let filter: OrderFilter = frame.payload().map_err(invalid)?.unwrap_or_default();
        let records = self.service.updates(context, &filter).await?;
        Ok(records.filter_map_checked(move |record| {
            if !filter.matches(&record.order) {
                return Ok(None);
            }
            Ok(Some(Frame::encode("update", CHANNEL, &id, &vec![record])))
        }))
    }
}

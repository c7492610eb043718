//! Pages of a listing, and the sides of a book. The clients read these types, and our servers write them.

use serde::{Deserialize, Serialize};

use crate::http::Query;
use crate::json::json_object;
use crate::{Error, Extra, Links, RateLimit, Result};

/// Which page to get.
///
/// ```
/// use walletwire::relayer::PageRequest;
///
/// let page = PageRequest::new(2, 3).slice('a'..='h');
/// assert_eq!(page.records, ['d', 'e', 'f']);
/// assert_eq!(page.total, Some(8));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageRequest {
    /// The page's number; the first is 1.
    pub page: u64,
    /// The most records on a page.
    pub per_page: u64,
}

impl PageRequest {
    /// Page number `page`, counted from 1, of `per_page` records.
    pub fn new(page: u64, per_page: u64) -> Self {
        Self { page, per_page }
    }

    /// How many records come before this page. It saturates rather than overflows.
    pub fn offset(&self) -> u64 {
        self.page.saturating_sub(1).saturating_mul(self.per_page)
    }

    /// This page of `all`, with their total: for servers whose records are in memory.
    pub fn slice<T>(&self, all: impl IntoIterator<Item = T>) -> Page<T> {
        let mut records = Vec::new();
        let mut total = 0;
        for record in all {
            if total >= self.offset() && (records.len() as u64) < self.per_page {
                records.push(record);
            }
            total += 1;
        }
        Page::new(*self, records, Some(total))
    }

    pub(crate) fn encode(&self, size_name: &str) -> Result<Query> {
        for (name, value) in [("page", self.page), ("per_page", self.per_page)] {
            if value == 0 {
                return Err(Error::invalid_argument(name, "it must be at least 1"));
            }
        }
        Ok(Query::default().with("page", self.page).with(size_name, self.per_page))
    }
}

impl Default for PageRequest {
    /// The first 100 records.
    fn default() -> Self {
        Self::new(1, 100)
    }
}

/// One page of a listing, as the relayer sent it.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::relayer::{PageRequest, v3};
///
/// let relayer = v3::Client::new(&sandbox.urls().relayer_v3)?;
/// let page = relayer.orders_page(v3::OrderFilter::new(), PageRequest::new(1, 2)).await?;
/// assert_eq!(page.records.len(), 2);
/// assert!(page.total > Some(2));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<T> {
    /// The records. A short or empty v3 page need not be the last.
    pub records: Vec<T>,
    /// The page's number.
    pub page: u64,
    /// The page size that the relayer used.
    pub per_page: u64,
    /// How many records there are in all. v0 does not say.
    pub total: Option<u64>,
    /// The reply's `Link` header.
    pub links: Links,
    /// The reply's rate-limit headers.
    pub rate_limit: RateLimit,
    /// Any other fields of the envelope.
    pub extra: Extra,
}

json_object!(Page<T> {
    total: "total",
    page: "page",
    per_page: "perPage",
    records: "records" = Vec::new(),
    ..extra;
    links = Links::default(), rate_limit = RateLimit::default()
});

impl<T> Page<T> {
    /// A server's answer to `request`. A v3 server must give the `total`.
    pub fn new(request: PageRequest, records: Vec<T>, total: Option<u64>) -> Self {
        let PageRequest { page, per_page } = request;
        Self {
            records,
            page,
            per_page,
            total,
            links: Links::default(),
            rate_limit: RateLimit::default(),
            extra: Extra::default(),
        }
    }
}

/// One page of each side of an order book.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BookPage<T> {
    /// Orders that buy the base asset, highest price first.
    pub bids: Page<T>,
    /// Orders that sell it, lowest price first.
    pub asks: Page<T>,
    /// Any other fields of the reply.
    pub extra: Extra,
}

json_object!(BookPage<T> { bids: "bids", asks: "asks", ..extra });

impl<T> BookPage<T> {
    /// A server's answer.
    pub fn new(bids: Page<T>, asks: Page<T>) -> Self {
        Self { bids, asks, extra: Extra::default() }
    }
}

/// A side of an order book. With serde it is `"bid"` or `"ask"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "_ffi", derive(uniffi::Enum))]
pub enum Side {
    /// The maker buys the base asset.
    Bid,
    /// The maker sells the base asset.
    Ask,
}

impl Side {
    /// The side of an order that gives `maker_asset` for `taker_asset`; `None` if it is of another market.
    pub(crate) fn of<T: PartialEq>(maker_asset: &T, taker_asset: &T, base: &T, quote: &T) -> Option<Self> {
        if maker_asset == quote && taker_asset == base {
            Some(Self::Bid)
        } else if maker_asset == base && taker_asset == quote {
            Some(Self::Ask)
        } else {
            None
        }
    }
}

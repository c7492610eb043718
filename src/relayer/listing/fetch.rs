//! One request for a page, and its reply.
//!
//! `pager` calls [`Source::fetch`] for each page that a walk wants. This module decides what the reply amounts to: its
//! records, the fault that cut it short if any, and whether the next page is reached by number or by cursor. A broken
//! reply is never taken for an empty or a last page.

use http::header::LINK;

use super::{Record, Version};
use crate::http::link::targets_called_next;
use crate::http::{Call, Query, Reply};
use crate::json::{self, Scanner, Wire, json_object};
use crate::relayer::{BookPage, Page, PageRequest};
use crate::{Error, Extra, RateLimit, Result};

/// What a reply holds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    List,
    /// Bids, then asks.
    Book,
}

impl Shape {
    /// The field that holds each list. A plain list is the whole reply, and so has none.
    fn sides(self) -> &'static [Option<&'static str>] {
        match self {
            Self::List => &[None],
            Self::Book => &[Some("bids"), Some("asks")],
        }
    }
}

/// A v0 book: two bare lists.
pub(crate) struct BareBook<T> {
    pub(crate) bids: Vec<T>,
    pub(crate) asks: Vec<T>,
    pub(crate) extra: Extra,
}

json_object!(BareBook<T> { bids: "bids", asks: "asks", ..extra });

/// A paged endpoint with its filters.
#[derive(Clone)]
pub(super) struct Source {
    pub(super) version: Version,
    pub(super) shape: Shape,
    /// Without paging parameters.
    pub(super) call: Call,
}

pub(super) struct Fetched<T> {
    /// One for each list of the shape.
    pub(super) pages: Vec<Page<T>>,
    pub(super) extra: Extra,
    /// What ended the reply early; `pages` then holds the records before it.
    pub(super) fault: Option<Error>,
    /// A `next` link that a page number cannot stand in for, or why it cannot be followed.
    pub(super) cursor: Option<Result<Call>>,
}

impl<T> Fetched<T> {
    fn of(pages: Vec<Page<T>>, extra: Extra) -> Self {
        Self { pages, extra, fault: None, cursor: None }
    }
}

impl Source {
    /// Gets the page at `cursor`, or else by its number.
    pub(super) async fn fetch<T: Record>(self, request: PageRequest, cursor: Option<Call>) -> Result<Fetched<T>> {
        let size_name = if self.version == Version::V0 { "per_page" } else { "perPage" };
        let paging = request.encode(size_name).map_err(|error| self.call.add_context(error))?;
        let call = cursor.unwrap_or_else(|| self.call.clone().query(&paging));
        let mut reply = call.fetch_partial().await?;

        let decoded = match reply.cut.take() {
            Some(cut) => Err(cut),
            None => self.decode(&reply.body, request),
        };
        let mut fetched = decoded.unwrap_or_else(|error| Fetched {
            fault: Some(call.add_context(error)),
            ..Fetched::of(self.salvage(&reply.body, request), Extra::default())
        });

        let links = reply.links();
        let rate_limit = RateLimit::read(&reply.headers);
        for page in &mut fetched.pages {
            page.links = links.clone();
            page.rate_limit = rate_limit.clone();
        }
        fetched.cursor = match links.next {
            Some(link) if is_numbered(&link, request.page) => None,
            Some(link) => Some(call.follow(&reply, &link)),
            None if has_cursor(&reply, request.page) => {
                Some(Err(call.add_context(Error::decode("the link to the next page is not a URL"))))
            }
            None => None,
        };
        Ok(fetched)
    }

    fn decode<T: Record>(&self, body: &[u8], request: PageRequest) -> Result<Fetched<T>> {
        let bare = |records| Page::new(request, records, None);
        let fetched = match (self.version, self.shape) {
            (Version::V0, Shape::List) => Fetched::of(vec![bare(json::decode(body)?)], Extra::default()),
            (Version::V0, Shape::Book) => {
                let BareBook { bids, asks, extra } = json::decode(body)?;
                Fetched::of(vec![bare(bids), bare(asks)], extra)
            }
            (Version::V3, Shape::List) => Fetched::of(vec![scan_or_decode(body, scan_page)?], Extra::default()),
            (Version::V3, Shape::Book) => {
                let BookPage { bids, asks, extra } = scan_or_decode(body, scan_book)?;
                Fetched::of(vec![bids, asks], extra)
            }
        };
        if self.version == Version::V3 && fetched.pages.iter().any(|page| page.total.is_none()) {
            return Err(json::missing_field("total"));
        }
        for (page, side) in fetched.pages.iter().zip(self.shape.sides()) {
            let before = request.page.saturating_sub(1).saturating_mul(page.per_page);
            let should_have_records = page.total.is_some_and(|total| total > before);
            // A page past the end may leave its list out. One that should have records is not empty, but broken.
            if page.records.is_empty() && should_have_records && !has_records(body, *side) {
                return Err(json::missing_field("records"));
            }
        }
        Ok(fetched)
    }

    /// The records that come before the fault in a body that does not decode.
    fn salvage<T: Wire>(&self, body: &[u8], request: PageRequest) -> Vec<Page<T>> {
        let mut pages = Vec::new();
        for &side in self.shape.sides() {
            let mut path = Vec::from_iter(side);
            if self.version == Version::V3 {
                path.push("records");
            }
            pages.push(Page::new(request, json::salvage(body, &path), None));
        }
        pages
    }
}

/// Tries the fast parser, and gives the general one whatever that cannot read.
fn scan_or_decode<T: Wire>(body: &[u8], scan: fn(&mut Scanner<'_>) -> Option<T>) -> Result<T> {
    match Scanner::whole(body, scan) {
        Some(scanned) => Ok(scanned),
        None => json::decode(body),
    }
}

pub(super) fn scan_page<T: Record>(input: &mut Scanner<'_>) -> Option<Page<T>> {
    let mut total = None;
    let mut page = None;
    let mut per_page = None;
    let mut records = None;
    input.fields(|name, input| {
        match name {
            b"total" => total = Some(input.whole_number()?),
            b"page" => page = Some(input.whole_number()?),
            b"perPage" => per_page = Some(input.whole_number()?),
            b"records" => {
                let expected = total.min(per_page).unwrap_or(0);
                records = Some(T::scan_list(input, expected as usize)?);
            }
            _ => return None,
        }
        Some(())
    })?;
    Some(Page::new(PageRequest::new(page?, per_page?), records?, total))
}

pub(super) fn scan_book<T: Record>(input: &mut Scanner<'_>) -> Option<BookPage<T>> {
    let mut bids = None;
    let mut asks = None;
    input.fields(|name, input| {
        match name {
            b"bids" => bids = Some(scan_page(input)?),
            b"asks" => asks = Some(scan_page(input)?),
            _ => return None,
        }
        Some(())
    })?;
    Some(BookPage::new(bids?, asks?))
}

/// Whether a v3 reply, or that side of a book, has a list of records at all.
fn has_records(body: &[u8], side: Option<&str>) -> bool {
    let Ok(reply) = json::decode::<Extra>(body) else { return false };
    let envelope = match side {
        Some(side) => reply.read(side).unwrap_or_default(),
        None => reply,
    };
    envelope.get("records").is_some_and(|records| records.as_str().starts_with('['))
}

/// A link with a page number is not followed: it may lack the filters, or name a host behind the relayer's proxy.
/// A `page` that is no next page number, or that comes with a cursor, does not count.
fn is_numbered(link: &str, current: u64) -> bool {
    let (_path, query) = link.split_once('?').unwrap_or_default();
    let query = Query::from_encoded(query);
    let page = query.get("page").and_then(|page| page.parse::<u64>().ok());
    let is_page_number = page.is_some_and(|page| page <= current.saturating_add(1));
    let has_cursor = query.get("cursor").is_some() || query.get("after").is_some();
    is_page_number && !has_cursor
}

/// Whether the `Link` header names a `next` cursor, even one that [`Reply::links`] skips as malformed.
fn has_cursor(reply: &Reply, current: u64) -> bool {
    reply.headers.get_all(LINK).iter().any(|header| {
        let header = String::from_utf8_lossy(header.as_bytes());
        targets_called_next(&header).any(|target| !target.is_empty() && !is_numbered(target, current))
    })
}

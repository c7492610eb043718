//! One request for a page, and its reply.

use http::header::LINK;

use super::{Record, Version};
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

impl Source {
    /// Gets the page at `cursor`, or else by its number.
    pub(super) async fn fetch<T: Record>(self, request: PageRequest, cursor: Option<Call>) -> Result<Fetched<T>> {
        let size_name = if self.version == Version::V0 { "per_page" } else { "perPage" };
        let paging = request.encode(size_name).map_err(|error| self.call.add_context(error))?;
        let call = cursor.unwrap_or_else(|| self.call.clone().query(&paging));
        let mut reply = call.fetch_partial().await?;
        let decoded = reply.cut.take().map_or_else(|| self.decode(&reply.body, request), Err);
        let ((mut pages, extra), fault) = match decoded {
            Ok(decoded) => (decoded, None),
            Err(error) => ((self.salvage(&reply.body, request), Extra::default()), Some(call.add_context(error))),
        };
        let links = reply.links();
        let rate_limit = RateLimit::read(&reply.headers);
        for page in &mut pages {
            page.links = links.clone();
            page.rate_limit = rate_limit.clone();
        }
        let cursor = match links.next {
            Some(link) => (!is_numbered(&link, request.page)).then(|| call.follow(&reply, &link)),
            None => has_cursor(&reply, request.page)
                .then(|| Err(call.add_context(Error::decode("the link to the next page is not a URL")))),
        };
        Ok(Fetched { pages, extra, fault, cursor })
    }

    fn decode<T: Record>(&self, body: &[u8], request: PageRequest) -> Result<(Vec<Page<T>>, Extra)> {
        let bare = |records| Page::new(request, records, None);
        let (pages, extra) = match (self.version, self.shape) {
            (Version::V0, Shape::List) => (vec![bare(json::decode(body)?)], Extra::default()),
            (Version::V3, Shape::List) => {
                (vec![Scanner::whole(body, scan_page).map_or_else(|| json::decode(body), Ok)?], Extra::default())
            }
            (Version::V0, Shape::Book) => {
                json::decode(body).map(|BareBook { bids, asks, extra }| (vec![bare(bids), bare(asks)], extra))?
            }
            (Version::V3, Shape::Book) => Scanner::whole(body, scan_book)
                .map_or_else(|| json::decode(body), Ok)
                .map(|BookPage { bids, asks, extra }| (vec![bids, asks], extra))?,
        };
        if self.version == Version::V3 && pages.iter().any(|page| page.total.is_none()) {
            return Err(json::missing_field("total"));
        }
        let sides: &[Option<&str>] = if self.shape == Shape::Book { &[Some("bids"), Some("asks")] } else { &[None] };
        for (page, side) in pages.iter().zip(sides) {
            let before = request.page.saturating_sub(1).saturating_mul(page.per_page);
            // A page past the end may leave its list out. One that should have records is not empty, but broken.
            if page.records.is_empty() && page.total.is_some_and(|total| total > before) && !has_records(body, *side) {
                return Err(json::missing_field("records"));
            }
        }
        Ok((pages, extra))
    }

    /// The records that come before the fault in a body that does not decode.
    fn salvage<T: Wire>(&self, body: &[u8], request: PageRequest) -> Vec<Page<T>> {
        let sides: &[&[&str]] = if self.shape == Shape::Book { &[&["bids"], &["asks"]] } else { &[&[]] };
        let envelope: &[&str] = if self.version == Version::V3 { &["records"] } else { &[] };
        sides.iter().map(|side| Page::new(request, json::salvage(body, &[side, envelope].concat()), None)).collect()
    }
}

fn scan_page<T: Record>(input: &mut Scanner<'_>) -> Option<Page<T>> {
    let mut total = None;
    let mut page = None;
    let mut per_page = None;
    let mut records = None;
    input.fields(|name, input| {
        match name {
            b"total" => total = Some(input.whole_number()?),
            b"page" => page = Some(input.whole_number()?),
            b"perPage" => per_page = Some(input.whole_number()?),
            b"records" => records = Some(T::scan_list(input, total.min(per_page).unwrap_or(0) as usize)?),
            _ => return None,
        }
        Some(())
    })?;
    Some(Page::new(PageRequest::new(page?, per_page?), records?, total))
}

fn scan_book<T: Record>(input: &mut Scanner<'_>) -> Option<BookPage<T>> {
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
    let envelope = json::decode::<Extra>(body).ok().and_then(|all| match side {
        Some(side) => all.read(side),
        None => Some(all),
    });
    envelope.is_some_and(|envelope| envelope.get("records").is_some_and(|records| records.as_str().starts_with('[')))
}

/// A link with a page number is not followed: it may lack the filters, or name a host behind the relayer's proxy.
/// A `page` that is no next page number, or that comes with a cursor, does not count.
fn is_numbered(link: &str, current: u64) -> bool {
    let query = Query::from_encoded(link.split_once('?').unwrap_or_default().1);
    let page = query.get("page").and_then(|page| page.parse::<u64>().ok());
    page.is_some_and(|page| page <= current.saturating_add(1))
        && ["cursor", "after"].iter().all(|name| query.get(name).is_none())
}

/// Whether the `Link` header names a `next` cursor, even one that [`Reply::links`] skips as malformed.
fn has_cursor(reply: &Reply, current: u64) -> bool {
    let is_next = |parameter: &str| {
        parameter.split_once('=').is_some_and(|(name, relations)| {
            name.trim().eq_ignore_ascii_case("rel")
                && relations.split([' ', '"', ',']).any(|relation| relation.eq_ignore_ascii_case("next"))
        })
    };
    reply.headers.get_all(LINK).iter().any(|header| {
        let header = String::from_utf8_lossy(header.as_bytes());
        let mut entries = header.split('<').filter_map(|entry| entry.split_once('>'));
        entries.any(|(target, parameters)| {
            !target.is_empty() && !is_numbered(target, current) && parameters.split(';').any(is_next)
        })
    })
}

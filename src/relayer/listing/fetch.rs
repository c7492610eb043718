//! One request for a page, and its reply.

use http::header::LINK;

use super::Version;
use crate::http::{Call, Query, Reply};
use crate::json::{self, Wire, json_object};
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
    pub(super) async fn fetch<T: Wire>(self, request: PageRequest, cursor: Option<Call>) -> Result<Fetched<T>> {
        let size_name = if self.version == Version::V0 { "per_page" } else { "perPage" };
        let paging = request.encode(size_name).map_err(|error| self.call.add_context(error))?;
        let call = cursor.unwrap_or_else(|| self.call.clone().query(&paging));
        let mut reply = call.fetch_partial().await?;
        let decoded = reply.cut.take().map_or_else(|| self.decode(&reply.body, request), Err);
        let ((mut pages, extra), fault) = match decoded {
            Ok(decoded) => (decoded, None),
            Err(error) => ((self.salvage(&reply.body, request), Extra::default()), Some(call.add_context(error))),
        };
        let (links, rate_limit) = (reply.links(), RateLimit::read(&reply.headers));
        for page in &mut pages {
            (page.links, page.rate_limit) = (links.clone(), rate_limit.clone());
        }
        let cursor = match links.next {
            Some(link) => (!is_numbered(&link)).then(|| call.follow(&reply, &link)),
            None => has_cursor(&reply)
                .then(|| Err(call.add_context(Error::decode("the link to the next page is not a URL")))),
        };
        Ok(Fetched { pages, extra, fault, cursor })
    }

    fn decode<T: Wire>(&self, body: &[u8], request: PageRequest) -> Result<(Vec<Page<T>>, Extra)> {
        let bare = |records| Page::new(request, records, None);
        let (pages, extra) = match (self.version, self.shape) {
            (Version::V0, Shape::List) => (vec![bare(json::decode(body)?)], Extra::default()),
            (Version::V3, Shape::List) => (vec![json::decode(body)?], Extra::default()),
            (Version::V0, Shape::Book) => {
                json::decode(body).map(|BareBook { bids, asks, extra }| (vec![bare(bids), bare(asks)], extra))?
            }
            (Version::V3, Shape::Book) => {
                json::decode(body).map(|BookPage { bids, asks, extra }| (vec![bids, asks], extra))?
            }
        };
        if self.version == Version::V3 && pages.iter().any(|page| page.total.is_none()) {
            return Err(json::missing_field("total"));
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

/// A link with a page number is not followed: it may lack the filters, or name a host behind the relayer's proxy.
fn is_numbered(link: &str) -> bool {
    let page = link.split_once('?').and_then(|(_, query)| Query::from_encoded(query).get("page")?.parse::<u64>().ok());
    page.is_some()
}

/// Whether the `Link` header names a `next` cursor, even one that [`Reply::links`] skips as malformed.
fn has_cursor(reply: &Reply) -> bool {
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
            !target.is_empty() && !is_numbered(target) && parameters.split(';').any(is_next)
        })
    })
}

//! Lists of payments, page by page.

use std::collections::BTreeSet;

use super::digest::digest;
use super::grants::Need;
use super::transport::Request;
use super::trust::Wallet;
use super::{IncomingPayment, OpenPaymentsClient, OutgoingPayment};
use crate::http::Query;
use crate::journal::require_storable;
use crate::json::{self, Wire, json_object};
use crate::{Check, Error, Extra, Limit, Result, Timestamp};

/// The most that a server gives at once.
pub(super) const FULL_PAGE: usize = 100;
const MAX_CURSOR_BYTES: usize = 1_024;
/// What one call may keep of a list: about 200,000 usual payments.
const MAX_KEPT_BYTES: usize = 128 << 20;

pub(crate) struct Page<T> {
    pub(crate) result: Option<Vec<T>>,
    pub(crate) pagination: Option<Pagination>,
    pub(crate) extra: Extra,
}

json_object!(Page<T> { pagination: "pagination", result: "result", ..extra });

impl<T> Page<T> {
    /// The specification lets an empty list leave `result` out. But a gateway's own JSON must not pass for one.
    fn items(&mut self) -> Result<Vec<T>> {
        match self.result.take() {
            Some(items) => Ok(items),
            None if self.extra.iter().next().is_none() => Ok(Vec::new()),
            None => Err(json::missing_field("result")),
        }
    }
}

pub(crate) struct Pagination {
    pub(crate) start_cursor: Option<String>,
    pub(crate) end_cursor: Option<String>,
    pub(crate) has_next_page: bool,
    pub(crate) has_previous_page: bool,
}

json_object!(Pagination {
    start_cursor: "startCursor",
    end_cursor: "endCursor",
    has_next_page: "hasNextPage",
    has_previous_page: "hasPreviousPage" = false,
});

/// Something that a wallet lists.
pub(super) trait Listed: Wire + Sized + Send + 'static {
    const OPERATION: &str;
    const COLLECTION: &str;

    fn url(&self) -> &str;

    fn created_at(&self) -> Timestamp;

    /// About how many bytes it takes.
    fn weight(&self) -> usize {
        size_of::<Self>() + json::encode(self).len()
    }
}

impl Listed for IncomingPayment {
    const OPERATION: &str = "open_payments.incoming_payments";
    const COLLECTION: &str = "incoming-payments";

    fn url(&self) -> &str {
        &self.id
    }

    fn created_at(&self) -> Timestamp {
        self.created_at
    }
}

impl Listed for OutgoingPayment {
    const OPERATION: &str = "open_payments.outgoing_payments";
    const COLLECTION: &str = "outgoing-payments";

    fn url(&self) -> &str {
        &self.id
    }

    fn created_at(&self) -> Timestamp {
        self.created_at
    }
}

/// Where a list goes on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Cursor {
    text: String,
    /// Whether the server said that there is more. Otherwise the page before was merely full.
    pub(super) is_promised: bool,
}

json_object!(Cursor { text: "text", is_promised: "promised" });

impl Cursor {
    /// Just after the item with that id, at a server whose cursors are ids. The specification does not promise that.
    pub(super) fn after(id: &str) -> Self {
        Self { text: id.to_owned(), is_promised: false }
    }
}

/// The last segment of a URL.
pub(super) fn own_id(url: &str) -> &str {
    url.rsplit('/').next().unwrap_or(url)
}

/// Bounds what a call keeps of a list, and lets no item be counted twice.
#[derive(Default)]
pub(super) struct Allowance {
    bytes: usize,
    seen: BTreeSet<String>,
}

impl Allowance {
    /// False for an item that has been admitted before, as when a list shifts while it is read.
    pub(super) fn admits(&mut self, item: &impl Listed) -> Result<bool> {
        self.admits_part_of(item, item.weight())
    }

    /// For a caller that keeps only so many `bytes` of it.
    pub(super) fn admits_part_of(&mut self, item: &impl Listed, bytes: usize) -> Result<bool> {
        if !self.seen.insert(digest(&[item.url()])) {
            return Ok(false);
        }
        self.bytes += bytes;
        if self.bytes > MAX_KEPT_BYTES {
            return Err(Error::exceeded(Limit::HistoryBytes, MAX_KEPT_BYTES, "the payments in that range of time"));
        }
        Ok(true)
    }
}

/// One page, and where the list goes on unless that was the last.
#[derive(Clone)]
pub(super) struct Part<T> {
    pub(super) items: Vec<T>,
    pub(super) next: Option<Cursor>,
}

/// Reads the pages of one list for one call.
pub(super) struct Pages<'a> {
    client: &'a OpenPaymentsClient,
    wallet: &'a Wallet,
    need: Need<'a>,
    pages_read: u64,
    /// Less than a full page once one has been too large to read.
    largest_page: usize,
}

impl<'a> Pages<'a> {
    pub(super) fn new(client: &'a OpenPaymentsClient, wallet: &'a Wallet, need: Need<'a>) -> Self {
        Self { client, wallet, need, pages_read: 0, largest_page: FULL_PAGE }
    }

    /// The page that follows `cursor`, or the first one. It may have fewer items than `size`.
    pub(super) async fn read<T: Listed>(&mut self, cursor: Option<&Cursor>, size: usize) -> Result<Part<T>> {
        loop {
            let size = size.min(self.largest_page);
            match self.read_exactly(cursor, size).await {
                // Anyone can make incoming payments at an address, with as much metadata as its wallet takes.
                Err(error) if error.limit() == Some(Limit::ReplyBytes) && size > 1 => {
                    self.largest_page = size.div_ceil(4)
                }
                part => return part,
            }
        }
    }

    async fn read_exactly<T: Listed>(&mut self, cursor: Option<&Cursor>, size: usize) -> Result<Part<T>> {
        let max_pages = self.client.0.transport.settings().max_pages;
        if self.pages_read == max_pages {
            return Err(Error::exceeded(Limit::Pages, max_pages, "the list").during(T::OPERATION));
        }
        self.pages_read += 1;

        let cursor = cursor.map(|cursor| cursor.text.as_str());
        let query = Query::default().with("wallet-address", self.wallet.id()).with("first", size);
        let url = self.wallet.servers().resource(&[T::COLLECTION]).with_query(&query.with_optional("cursor", cursor));
        let mut page: Page<T> = self.client.fetch(self.need, &Request::get(T::OPERATION, url).for_list()).await?;
        let items = page.items().map_err(|error| error.during(T::OPERATION))?;
        let part = match page.pagination {
            Some(pagination) => with_pagination(items, pagination, cursor, size),
            None => without_pagination(items, cursor, size),
        };
        part.map_err(|error| error.during(T::OPERATION))
    }
}

fn with_pagination<T>(items: Vec<T>, pagination: Pagination, cursor: Option<&str>, size: usize) -> Result<Part<T>> {
    // Rafiki also says that there is no next page when its query for that fails, so a full page is never the last.
    let may_go_on = items.len() >= size && pagination.end_cursor.is_some();
    if !pagination.has_next_page && !may_go_on {
        return Ok(Part { items, next: None });
    }
    let text = pagination.end_cursor.filter(|next| Some(next.as_str()) != cursor).ok_or_else(no_progress)?;
    require_storable("the list's cursor", &text, MAX_CURSOR_BYTES)?;
    Ok(Part { items, next: Some(Cursor { text, is_promised: pagination.has_next_page }) })
}

/// The specification lets a server leave `pagination` out. After a full page we then try the last id as the cursor.
fn without_pagination<T: Listed>(mut items: Vec<T>, cursor: Option<&str>, size: usize) -> Result<Part<T>> {
    // A longer page shows a server that gives everything at once.
    let is_whole = items.len() != size;
    if let Some(position) = items.iter().position(|item| Some(own_id(item.url())) == cursor) {
        // The server takes no cursor, and has started again.
        if !is_whole {
            return Err(no_progress());
        }
        items.drain(..=position);
    }
    let Some(last) = items.last() else { return Ok(Part { items, next: None }) };
    if is_whole {
        return Ok(Part { items, next: None });
    }
    let text = own_id(last.url()).to_owned();
    require_storable("the list's cursor", &text, MAX_CURSOR_BYTES)?;
    Ok(Part { items, next: Some(Cursor { text, is_promised: false }) })
}

fn no_progress() -> Error {
    Error::failed(Check::PageProgress, "the list has more, and no new cursor")
}

//! Paged listings: one page, or all of them as a stream.
//!
//! Each listing method of both clients builds a [`Listing`]. Its stream goes round three steps: [`lists`] says which
//! page is wanted, [`pager`] requests it with [`fetch`], and the list's [`walk`] decides which of its records can be
//! delivered. `walk` explains how a changing list is read whole.

mod delivered;
mod extent;
mod fetch;
#[cfg(feature = "_fuzz")]
pub(crate) mod fuzz;
mod lists;
mod pager;
mod walk;

use std::hash::Hasher;
use std::sync::Arc;

#[cfg(feature = "server")]
pub(crate) use self::extent::NextPage;
pub(crate) use self::fetch::BareBook;
use self::fetch::{Fetched, Shape, Source};
pub(crate) use self::lists::Lists;
use self::pager::Pager;
use super::{Address, BookPage, Page, PageRequest, Side};
use crate::http::Call;
use crate::json::{Scanner, Wire};
use crate::runtime::task::lock;
use crate::stream::Total;
use crate::{ItemStream, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Version {
    /// Bare lists with no total.
    V0,
    /// Envelopes with a total.
    V3,
}

/// What a listing lists.
pub(crate) trait Record: Wire + Send + 'static {
    /// Hashes what makes it the same record on a later page, and nothing that a relayer may update in between.
    fn hash_identity(&self, hasher: &mut impl Hasher);

    /// The fast parser, for the records that come in bulk. `None` leaves the whole page to the general one.
    /// `expected` is the server's own count, and only a hint.
    fn scan_list(_input: &mut Scanner<'_>, _expected: usize) -> Option<Vec<Self>> {
        None
    }
}

impl Record for Address {
    fn hash_identity(&self, hasher: &mut impl Hasher) {
        hasher.write(self.as_slice());
    }
}

/// A paged request, without its paging parameters.
pub(super) struct Listing {
    version: Version,
    call: Call,
    /// Tried when the first page is a 404.
    fallback: Option<Call>,
}

impl Listing {
    pub(super) fn new(version: Version, call: Call) -> Self {
        Self { version, call: call.accept("application/json"), fallback: None }
    }

    pub(super) fn or_else(mut self, fallback: Call) -> Self {
        self.fallback = Some(fallback.accept("application/json"));
        self
    }

    pub(super) async fn page<T: Record>(self, request: PageRequest) -> Result<Page<T>> {
        let (_, Fetched { mut pages, fault, .. }) = self.open(Shape::List, request).await?;
        match fault {
            Some(fault) => Err(fault),
            None => Ok(pages.remove(0)),
        }
    }

    pub(super) async fn book_page<T: Record>(self, request: PageRequest) -> Result<BookPage<T>> {
        let (_, Fetched { mut pages, extra, fault, .. }) = self.open(Shape::Book, request).await?;
        if let Some(fault) = fault {
            return Err(fault);
        }
        let bids = pages.remove(0);
        let asks = pages.remove(0);
        Ok(BookPage { bids, asks, extra })
    }

    pub(super) fn items<T: Record>(self, per_page: u64) -> ItemStream<T> {
        self.stream(Shape::List, per_page, |_, record| record)
    }

    pub(super) fn book<T: Record, U: Send + 'static>(self, per_page: u64, entry: fn(Side, T) -> U) -> ItemStream<U> {
        self.stream(Shape::Book, per_page, entry)
    }

    fn stream<T: Record, U: Send + 'static>(
        self,
        shape: Shape,
        per_page: u64,
        item: fn(Side, T) -> U,
    ) -> ItemStream<U> {
        let total = Total::default();
        let announced = Arc::clone(&total);
        let batches = async_stream::try_stream! {
            let (source, first) = self.open::<T>(shape, PageRequest::new(1, per_page)).await?;
            let mut lists = Lists::new(source.version, first.pages.len(), per_page);
            let call = source.call.clone();
            let mut pager = Pager::new(source, per_page);
            let mut received = (1, first);
            loop {
                let (number, Fetched { pages, fault, cursor, .. }) = received;
                let quota = pages[0].rate_limit.remaining;
                let mut items = Vec::new();
                let deliver = |side, records: Vec<T>| items.extend(records.into_iter().map(|record| item(side, record)));
                let stepped = if let Some(fault) = fault {
                    lists.finish_with(pages, deliver);
                    Err(fault)
                } else {
                    *lock(&announced) = total_of(&pages);
                    let next = pager.note_cursor(number, cursor);
                    lists.step(pages, next, deliver)
                };
                // The next requests leave before the consumer gets these items.
                let ending = match (stepped, lists.wanted()) {
                    (Err(error), _) => Some(Err(error)),
                    (Ok(()), None) => Some(Ok(())),
                    (Ok(()), Some(wanted)) => pager.request(wanted, lists.prefetch_until(), quota).err().map(Err),
                };
                if let Some(outcome) = ending {
                    // Stops the requests that are under way, however long the consumer takes over the last items.
                    drop(pager);
                    yield items;
                    outcome.map_err(|error| call.add_context(error))?;
                    break;
                }
                yield items;
                received = pager.receive().await?;
            }
        };
        ItemStream::from_batches(batches).with_total(total)
    }

    /// The first reply, and the endpoint that gave it.
    async fn open<T: Record>(self, shape: Shape, request: PageRequest) -> Result<(Source, Fetched<T>)> {
        let source = Source { version: self.version, shape, call: self.call };
        match (source.clone().fetch(request, None).await, self.fallback) {
            (Err(error), Some(call)) if error.status() == Some(404) => {
                tracing::debug!(%error, "trying the endpoint's older path");
                let source = Source { call, ..source };
                let fetched = source.clone().fetch(request, None).await?;
                Ok((source, fetched))
            }
            (fetched, _) => Ok((source, fetched?)),
        }
    }
}

/// The sum of the lists' totals, if each has one.
fn total_of<T>(pages: &[Page<T>]) -> Option<u64> {
    pages.iter().try_fold(0, |sum: u64, page| Some(sum.saturating_add(page.total?)))
}

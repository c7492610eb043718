//! Makes the requests that a walk wants: by number or by cursor, ahead of time where that is safe, within `max_pages`.

use std::collections::{BTreeMap, VecDeque};

use tracing::Instrument;

use super::Record;
use super::extent::NextPage;
use super::fetch::{Fetched, Source};
use crate::http::Call;
use crate::relayer::PageRequest;
use crate::runtime::task::{AbortOnDrop, spawn};
use crate::{Check, Error, ErrorKind, Limit, Result};

/// How far back a listing that is paged by cursors can be read again.
const REMEMBERED_CURSORS: usize = 64;
/// Bounds the pages that are read again, which `max_pages` alone would not.
const MAX_READS_PER_PAGE: u64 = 25;

pub(super) struct Pager<T> {
    source: Source,
    per_page: u64,
    /// By page number. They are spawned, so that a page's deadline does not run out while the consumer is busy.
    in_flight: VecDeque<(u64, AbortOnDrop<Result<Fetched<T>>>)>,
    /// The cursor to each recent page, or `None` if the page before it gave none. Empty until a first cursor comes.
    cursors: BTreeMap<u64, Option<Result<Call>>>,
    reads: u64,
}

impl<T: Record> Pager<T> {
    pub(super) fn new(source: Source, per_page: u64) -> Self {
        Self { source, per_page, in_flight: VecDeque::new(), cursors: BTreeMap::new(), reads: 0 }
    }

    /// Keeps the cursor that page `number` came with.
    pub(super) fn note_cursor(&mut self, number: u64, cursor: Option<Result<Call>>) -> NextPage {
        let next = match cursor {
            Some(_) => NextPage::ByCursor,
            None if self.cursors.is_empty() => return NextPage::ByNumber,
            None => NextPage::NoCursor,
        };
        self.cursors.insert(number + 1, cursor);
        if self.cursors.len() > REMEMBERED_CURSORS {
            self.cursors.pop_first();
        }
        next
    }

    /// Starts on page `wanted`, and on later ones up to `prefetch_until` as far as the settings and `quota` allow.
    pub(super) fn request(&mut self, wanted: u64, prefetch_until: Option<u64>, quota: Option<u64>) -> Result<()> {
        let settings = self.source.call.endpoint().settings();
        let max_pages = settings.max_pages;
        let window = (settings.prefetch_pages as u64).min(quota.unwrap_or(u64::MAX));
        self.reads += 1;
        if wanted > max_pages || self.reads > max_pages.saturating_mul(MAX_READS_PER_PAGE) {
            return Err(Error::exceeded(Limit::Pages, max_pages, "the listing"));
        }
        if prefetch_until.is_none() || self.in_flight.front().is_some_and(|(number, _)| *number != wanted) {
            self.in_flight.clear();
        }
        let end_of_window = (wanted - 1).saturating_add(window);
        let last_ahead = prefetch_until.unwrap_or(0).min(end_of_window).min(max_pages);
        let first_not_requested = wanted + self.in_flight.len() as u64;
        for number in first_not_requested..=last_ahead.max(wanted) {
            let cursor = self.cursor_to(number)?;
            let fetch = self.source.clone().fetch(PageRequest::new(number, self.per_page), cursor);
            self.in_flight.push_back((number, AbortOnDrop(spawn(fetch.in_current_span()))));
        }
        Ok(())
    }

    /// The page that was last wanted, with its number.
    pub(super) async fn receive(&mut self) -> Result<(u64, Fetched<T>)> {
        let stopped = |why: String| Error::new(ErrorKind::Cancelled, why);
        let (number, mut task) = self.in_flight.pop_front().ok_or_else(|| stopped("no page was requested".into()))?;
        let fetched = (&mut task.0).await.map_err(|cause| stopped(cause.to_string()))?;
        Ok((number, fetched?))
    }

    fn cursor_to(&self, number: u64) -> Result<Option<Call>> {
        match self.cursors.get(&number) {
            Some(cursor) => cursor.clone().transpose(),
            None if number == 1 || self.cursors.len() < REMEMBERED_CURSORS => Ok(None),
            None => {
                let why = format_args!("the listing is incomplete: it moved by over {REMEMBERED_CURSORS} pages");
                Err(Error::failed(Check::PageProgress, why).with(|details| details.retryable = true))
            }
        }
    }
}

//! The lists that share one paged endpoint: a single list, or the two sides of a book.

use super::extent::NextPage;
use super::walk::Walk;
use super::{Record, Version};
use crate::Result;
use crate::relayer::{Page, Side};

/// One walk per list. A book request returns the same page number of both sides, so when one side must read a page
/// again, the other waits.
pub(crate) struct Lists<T>(Vec<Walk<T>>);

impl<T: Record> Lists<T> {
    pub(crate) fn new(version: Version, count: usize, per_page: u64) -> Self {
        Self((0..count).map(|_| Walk::new(version, per_page)).collect())
    }

    /// The page to fetch next; `None` when every list has ended.
    pub(crate) fn wanted(&self) -> Option<u64> {
        self.0.iter().filter_map(Walk::wanted).min()
    }

    /// The last page that may be requested ahead of its turn, if any may be.
    pub(super) fn prefetch_until(&self) -> Option<u64> {
        let mut last = 0;
        for walk in &self.0 {
            last = last.max(walk.prefetch_until()?);
        }
        Some(last)
    }

    /// Takes the wanted page of each list, bids first, and hands what can be delivered to `deliver`.
    pub(crate) fn step(
        &mut self,
        pages: Vec<Page<T>>,
        next: NextPage,
        mut deliver: impl FnMut(Side, Vec<T>),
    ) -> Result<()> {
        for (side, walk, page) in self.waiting_for(pages) {
            let mut records = Vec::new();
            let outcome = walk.step(page, next, &mut records);
            // The records before an error are delivered too.
            deliver(side, records);
            outcome?;
        }
        Ok(())
    }

    /// Like [`step`](Self::step) for a reply that broke off, with which the listing ends.
    pub(super) fn finish_with(&mut self, pages: Vec<Page<T>>, mut deliver: impl FnMut(Side, Vec<T>)) {
        for (side, walk, page) in self.waiting_for(pages) {
            deliver(side, walk.finish_with(page.records));
        }
    }

    /// Reads no more of one side of a book.
    #[cfg(feature = "server")]
    pub(crate) fn stop(&mut self, side: Side) {
        let position = match side {
            Side::Bid => 0,
            Side::Ask => 1,
        };
        self.0[position].finish_with(Vec::new());
    }

    /// Pairs each page of a reply with its list's walk, leaving out a walk that does not want this page number.
    fn waiting_for(&mut self, pages: Vec<Page<T>>) -> impl Iterator<Item = (Side, &mut Walk<T>, Page<T>)> {
        let wanted = self.wanted();
        let lists = [Side::Bid, Side::Ask].into_iter().zip(&mut self.0).zip(pages);
        lists.map(|((side, walk), page)| (side, walk, page)).filter(move |(_, walk, _)| walk.wanted() == wanted)
    }
}

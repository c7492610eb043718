//! Decides where a list ends. A walk shows it each reply's counts, and asks [`Extent::ends_at`].
//!
//! A short page does not show the end: relayers cap the page size without saying so, and drop records from a page after
//! cutting it.

use super::Version;

/// How many empty pages are read past the apparent end, in case every record on them was filtered out.
const EMPTY_PAGES_TRIED: u64 = 8;
/// After this many empty pages in a row, a total that promises more is not believed.
const MOST_EMPTY_PAGES: u64 = 16;
/// A relayer that hides its cap is taken to allow this many records a page, unless it has shown a smaller cap.
const SMALLEST_LIKELY_CAP: u64 = 10;

/// How the page after a reply is reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NextPage {
    ByNumber,
    /// By the reply's `next` link, which is a cursor.
    ByCursor,
    /// Earlier replies had a cursor, and this one has none.
    NoCursor,
}

/// What one reply says about the size of its list.
#[derive(Clone, Copy, Debug)]
pub(super) struct Counts {
    pub(super) page: u64,
    pub(super) length: u64,
    /// The page size that the relayer claims; at least 1.
    pub(super) per_page: u64,
    /// Always 0 in v0, which has no totals.
    pub(super) total: u64,
    pub(super) next: NextPage,
}

impl Counts {
    fn claimed_pages(&self) -> u64 {
        self.total.div_ceil(self.per_page)
    }
}

/// What all the replies so far say about the size of a list.
#[derive(Default)]
pub(super) struct Extent {
    /// The real page size is at least this.
    longest_page: u64,
    last_page_with_records: u64,
    /// Records came from past the claimed last page, so pages are smaller than claimed.
    hides_cap: bool,
    latest_total: Option<u64>,
    total_changed: bool,
    /// The sum of every fall of the total from one reply to the next.
    removed: u64,
}

impl Extent {
    pub(super) fn observe(&mut self, counts: Counts) {
        self.longest_page = self.longest_page.max(counts.length);
        let total_before = self.latest_total.replace(counts.total).unwrap_or(counts.total);
        self.total_changed |= total_before != counts.total;
        self.removed = self.removed.saturating_add(total_before.saturating_sub(counts.total));
        if counts.length > 0 {
            self.last_page_with_records = self.last_page_with_records.max(counts.page);
            self.hides_cap |= counts.page > counts.claimed_pages();
        }
    }

    pub(super) fn removed(&self) -> u64 {
        self.removed
    }

    /// Whether the list ends with this page, after which `delivered` records have come.
    pub(super) fn ends_at(&self, version: Version, counts: Counts, delivered: u64) -> bool {
        let Counts { page, length, total, .. } = counts;
        let claimed = counts.claimed_pages();
        let tried_enough = page >= claimed.max(self.last_page_with_records).saturating_add(EMPTY_PAGES_TRIED);
        let all_came = !self.total_changed && delivered >= total;
        match (version, counts.next) {
            (Version::V0, NextPage::ByNumber) => length == 0,
            // Some relayers link onwards from every page.
            (Version::V0, NextPage::ByCursor) => tried_enough,
            (Version::V3, NextPage::ByCursor) => tried_enough || all_came,
            (Version::V0, NextPage::NoCursor) => true,
            // A total that stands still and promises more pages outweighs the missing link.
            (Version::V3, NextPage::NoCursor) => self.total_changed || page >= claimed || all_came,
            (Version::V3, NextPage::ByNumber) if page == 1 && length >= total => true,
            (Version::V3, NextPage::ByNumber) => {
                // The total may leave out hidden records that still take up places on the pages.
                let may_spill_over = length > 0 && length == self.longest_page && !self.total_changed && !all_came;
                let no_more_can_follow = page >= self.most_pages(total) || (tried_enough && !self.hides_cap);
                page >= claimed && no_more_can_follow && !may_spill_over
            }
        }
    }

    /// Whether the relayer goes on promising records, and has long given none.
    pub(super) fn has_run_dry(&self, counts: Counts) -> bool {
        counts.page < counts.claimed_pages() && counts.page >= self.last_page_with_records + MOST_EMPTY_PAGES
    }

    /// The last page that is worth fetching before the ones ahead of it have been seen.
    pub(super) fn expected_pages(&self, counts: Counts) -> u64 {
        if self.hides_cap { self.most_pages(counts.total) } else { counts.claimed_pages() }
    }

    /// The fewest records that a page can stand for, hidden ones included.
    pub(super) fn least_page_size(&self, counts: Counts) -> u64 {
        let likely = if self.hides_cap { 1 } else { counts.per_page.min(SMALLEST_LIKELY_CAP) };
        self.longest_page.max(likely)
    }

    fn most_pages(&self, total: u64) -> u64 {
        total.div_ceil(self.longest_page.max(1))
    }
}

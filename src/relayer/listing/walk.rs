//! The state machine that reads one paged list whole while the list changes. It does no I/O.
//!
//! Pages are numbered slices of a live list. When an order is filled, all the later ones move up, and one slips onto a
//! page that has been read. When an order is posted, they move down, and one comes twice. Repeats are simply dropped.
//! To leave no gap, a page is accepted only when it is known to join what came before it:
//!
//! - it is the first page, or it holds a record that has been delivered; or
//! - the list is at rest, and its total is that of the page before; or
//! - the page before it, read again afterwards, still ends with the same record.
//!
//! ```text
//!             joins                        holds nothing known: one page further back
//!             ┌───┐                                ┌───┐
//!             ▼   │         may not join           ▼   │
//! start ──► Advancing ─────────────────────────► LookingBack
//!               │     ◄─────────────────────────     │
//!               │        found where it stood        │
//!               └──────────────► Done ◄──────────────┘   the last page, or an error
//! ```

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, Hasher, RandomState};

use super::delivered::Delivered;
use super::extent::{Counts, Extent, NextPage};
use super::{Record, Version};
use crate::relayer::Page;
use crate::{Check, Error, Result};

const REMEMBERED_RECORDS: usize = 16_384;
const REMEMBERED_PAGES: usize = 64;
/// How often the walk may look back without getting any further.
const MAX_SETBACKS: u32 = 10;
/// After the total changes, this many pages must be found unchanged on a second reading before equal totals are trusted
/// again. In a busy list, an equal total often hides one order filled and another posted.
const CHECKS_AFTER_A_CHANGE: u32 = 3;

enum State<T> {
    /// Wants the page after `previous`, or else the first page.
    Advancing {
        previous: Option<Outline>,
    },
    /// Wants an earlier page again, to find out whether the held page joins it.
    LookingBack {
        page: u64,
        doubt: Box<HeldPage<T>>,
    },
    Done,
}

/// A page that is held back, and the evidence about it.
struct HeldPage<T> {
    held: Outline,
    records: Vec<T>,
    /// The page before the held one, as it was accepted.
    previous: Outline,
    /// The held page was prefetched, so the relayer may have made it before `previous`.
    prefetched: bool,
}

/// A page without its records.
struct Outline {
    counts: Counts,
    fingerprints: Vec<u64>,
    /// One hash of all the fingerprints.
    digest: u64,
    /// By how much the total had fallen, in all, when the page was read.
    removed_so_far: u64,
}

impl Outline {
    fn shared_with(&self, other: &Self) -> usize {
        let others: HashSet<&u64> = other.fingerprints.iter().collect();
        self.fingerprints.iter().filter(|fingerprint| others.contains(fingerprint)).count()
    }

    /// Whether it has more records of the page before it than new orders can have pushed onto it.
    fn repeats_part_of(&self, before: &Self) -> bool {
        self.shared_with(before) as u64 > self.counts.total.saturating_sub(before.counts.total)
    }

    fn is_mostly(&self, other: &Self) -> bool {
        self.shared_with(other) * 4 >= self.fingerprints.len().max(other.fingerprints.len()) * 3
    }
}

/// What a second reading of the page before it says about a held page.
enum Verdict {
    /// Nothing lies between the two. `still`: not even the total changed.
    Joins { still: bool },
    /// The list moved. The held page joins only if it overlaps what has been delivered.
    Moved,
    /// The two pages overlap for no reason that the totals show, and differently each time.
    Unstable,
    /// The relayer gives one page under two numbers.
    SamePage,
}

pub(super) struct Walk<T> {
    version: Version,
    asked_per_page: u64,
    state: State<T>,
    /// How many more pages must be found unchanged on a second reading before equal totals are trusted again.
    checks_due: u32,
    delivered: Delivered,
    extent: Extent,
    /// The digests of the latest pages, since the list was last seen to move.
    earlier_pages: VecDeque<u64>,
    furthest_page: u64,
    setbacks: u32,
    hasher: RandomState,
}

impl<T: Record> Walk<T> {
    pub(super) fn new(version: Version, asked_per_page: u64) -> Self {
        Self {
            version,
            asked_per_page,
            state: State::Advancing { previous: None },
            checks_due: 0,
            delivered: Delivered::new(REMEMBERED_RECORDS),
            extent: Extent::default(),
            earlier_pages: VecDeque::new(),
            furthest_page: 0,
            setbacks: 0,
            hasher: RandomState::new(),
        }
    }

    /// The page to give to [`step`](Self::step) next; `None` at the end.
    pub(super) fn wanted(&self) -> Option<u64> {
        match &self.state {
            State::Advancing { previous: None } => Some(1),
            State::Advancing { previous: Some(previous) } => Some(previous.counts.page + 1),
            State::LookingBack { page, .. } => Some(*page),
            State::Done => None,
        }
    }

    /// The last page that may be requested ahead of its turn. `None` while the order of the requests matters.
    pub(super) fn prefetch_until(&self) -> Option<u64> {
        match &self.state {
            State::Advancing { previous: Some(Outline { counts, .. }) } => {
                let may_prefetch = self.is_at_rest() && counts.next == NextPage::ByNumber;
                may_prefetch.then(|| self.extent.expected_pages(*counts))
            }
            State::Advancing { previous: None } | State::LookingBack { .. } => None,
            State::Done => Some(0),
        }
    }

    /// Takes the wanted page, and appends to `output` the records that can now be delivered.
    pub(super) fn step(&mut self, page: Page<T>, next: NextPage, output: &mut Vec<T>) -> Result<()> {
        let Some(number) = self.wanted() else { return Ok(()) };
        let outline = self.outline(number, &page, next);
        if self.extent.has_run_dry(outline.counts) {
            self.state = State::Done;
            let why = format_args!("the relayer claims {} records, and its pages are empty", outline.counts.total);
            return Err(Error::failed(Check::PageProgress, why));
        }
        self.delivered.fit_pages_of(page.records.len());
        self.state = match std::mem::replace(&mut self.state, State::Done) {
            State::Advancing { previous: None } => self.accept(outline, page.records, output),
            State::Advancing { previous: Some(previous) } => self.advance(previous, outline, page.records, output),
            State::LookingBack { doubt, .. } => self.look_back(doubt, outline, page.records, output)?,
            State::Done => State::Done,
        };
        Ok(())
    }

    /// Ends the walk on a page that broke off, and returns the new records that came before the break.
    pub(super) fn finish_with(&mut self, mut records: Vec<T>) -> Vec<T> {
        let was_advancing = matches!(self.state, State::Advancing { .. });
        self.state = State::Done;
        if !was_advancing {
            // On an earlier page, a record that is not remembered need not be new.
            return Vec::new();
        }
        records.retain(|record| self.delivered.insert(fingerprint(&self.hasher, record)));
        records
    }

    /// Whether equal totals are enough to show that two pages join.
    fn is_at_rest(&self) -> bool {
        self.version == Version::V3 && self.checks_due == 0
    }

    fn advance(&mut self, previous: Outline, page: Outline, records: Vec<T>, output: &mut Vec<T>) -> State<T> {
        let prefetched = self.is_at_rest();
        let total_before = previous.counts.total;
        let total = page.counts.total;
        if total != total_before {
            self.checks_due = CHECKS_AFTER_A_CHANGE;
            self.earlier_pages.clear();
        }
        let joins = self.is_at_rest() || self.delivered.overlaps(&page.fingerprints);
        if joins && !page.repeats_part_of(&previous) && !self.earlier_pages.contains(&page.digest) {
            return self.accept_onward(page, records, output);
        }
        tracing::debug!(
            page = previous.counts.page,
            total_before,
            total,
            "reading a page again, in case the list moved"
        );
        State::LookingBack {
            page: previous.counts.page,
            doubt: Box::new(HeldPage { held: page, records, previous, prefetched }),
        }
    }

    fn look_back(
        &mut self,
        doubt: Box<HeldPage<T>>,
        page: Outline,
        records: Vec<T>,
        output: &mut Vec<T>,
    ) -> Result<State<T>> {
        if !self.leaves_no_gap(&doubt, &page) {
            return match page.counts.page - 1 {
                0 => Err(kept_moving(doubt.held.counts.page)),
                earlier => {
                    tracing::debug!(page = earlier, "the list moved by more than a page; reading further back");
                    Ok(State::LookingBack { page: earlier, doubt })
                }
            };
        }

        let verdict = self.judge(&doubt, &page);
        if page.digest != doubt.previous.digest {
            self.earlier_pages.clear();
        }
        let HeldPage { held, records: held_records, .. } = *doubt;
        let resumed = self.accept(page, records, output);
        if matches!(resumed, State::Done) {
            return Ok(State::Done);
        }
        match verdict {
            Verdict::Joins { still } => {
                self.checks_due = if still { self.checks_due.saturating_sub(1) } else { CHECKS_AFTER_A_CHANGE };
                Ok(self.accept_onward(held, held_records, output))
            }
            Verdict::Moved if self.delivered.overlaps(&held.fingerprints) => {
                Ok(self.accept_onward(held, held_records, output))
            }
            // Some v0 relayers ignore paging, and send everything each time.
            Verdict::SamePage if self.version == Version::V0 => {
                self.accept(held, held_records, output);
                Ok(State::Done)
            }
            Verdict::SamePage => Err(Error::failed(
                Check::PageProgress,
                format_args!("page {} repeats an earlier one", held.counts.page),
            )),
            Verdict::Moved | Verdict::Unstable if self.setbacks < MAX_SETBACKS => {
                self.setbacks += 1;
                self.checks_due = CHECKS_AFTER_A_CHANGE;
                Ok(resumed)
            }
            Verdict::Moved | Verdict::Unstable => Err(kept_moving(held.counts.page)),
        }
    }

    /// Whether a page that was read again starts no later than the first record not yet delivered.
    fn leaves_no_gap(&self, doubt: &HeldPage<T>, page: &Outline) -> bool {
        let counts = page.counts;
        // A page with every record filtered out cannot be recognised. The totals then say how far the list moved.
        let only_totals_tell = self.version == Version::V3
            && counts.next == NextPage::ByNumber
            && (page.fingerprints.is_empty() || doubt.previous.fingerprints.is_empty());
        let removed = page.removed_so_far - doubt.previous.removed_so_far;
        let pages_back = doubt.held.counts.page - counts.page;
        let records_back = pages_back.saturating_mul(self.extent.least_page_size(counts));
        let is_the_start = counts.page == 1 && self.delivered.remembers_all();
        self.delivered.overlaps(&page.fingerprints) || is_the_start || (only_totals_tell && records_back >= removed)
    }

    /// Compares the readings of the page before the held one: `previous` from before it, and `again` from after it.
    fn judge(&self, HeldPage { held, previous, prefetched, .. }: &HeldPage<T>, again: &Outline) -> Verdict {
        if again.counts.page != previous.counts.page {
            return Verdict::Moved;
        }
        let total = held.counts.total;
        let still = again.digest == previous.digest && previous.counts.total == total && again.counts.total == total;
        if still && self.earlier_pages.contains(&held.digest) {
            return Verdict::SamePage;
        }
        if held.repeats_part_of(previous) && held.repeats_part_of(again) {
            let same_page = held.is_mostly(previous) && held.is_mostly(again);
            return match (same_page, still) {
                (true, _) if still || self.version == Version::V0 => Verdict::SamePage,
                // The relayer lists a record twice. A prefetched page may instead be from before a change.
                (false, true) if !prefetched => Verdict::Joins { still },
                _ => Verdict::Unstable,
            };
        }
        // The total fell and rose again: an order was filled, the held page was read, and an order was posted. The page
        // before then looks unchanged, though the held page may have skipped a record.
        let dipped = previous.counts.next == NextPage::ByNumber
            && held.removed_so_far > previous.removed_so_far
            && again.counts.total > total;
        if again.fingerprints.last() == previous.fingerprints.last() && !dipped && !prefetched {
            return Verdict::Joins { still };
        }
        Verdict::Moved
    }

    /// Accepts the page after the previous one. Getting further wipes out the setbacks.
    fn accept_onward(&mut self, page: Outline, records: Vec<T>, output: &mut Vec<T>) -> State<T> {
        let number = page.counts.page;
        let delivered_before = self.delivered.count();
        let state = self.accept(page, records, output);
        if number > self.furthest_page || self.delivered.count() > delivered_before {
            self.furthest_page = self.furthest_page.max(number);
            self.setbacks = 0;
        }
        state
    }

    /// Delivers the new records of a page that leaves no gap.
    fn accept(&mut self, page: Outline, mut records: Vec<T>, output: &mut Vec<T>) -> State<T> {
        let mut fingerprints = page.fingerprints.iter();
        records.retain(|_| fingerprints.next().is_some_and(|&fingerprint| self.delivered.insert(fingerprint)));
        if !page.fingerprints.is_empty() && self.earlier_pages.back() != Some(&page.digest) {
            // After a move, a page may rightly look like one that had another number.
            if records.len() < page.fingerprints.len() {
                self.earlier_pages.clear();
            }
            if self.earlier_pages.len() == REMEMBERED_PAGES {
                self.earlier_pages.pop_front();
            }
            self.earlier_pages.push_back(page.digest);
        }
        output.append(&mut records);
        if self.extent.ends_at(self.version, page.counts, self.delivered.count()) {
            return State::Done;
        }
        State::Advancing { previous: Some(page) }
    }

    fn outline(&mut self, number: u64, page: &Page<T>, next: NextPage) -> Outline {
        let fingerprints: Vec<u64> = page.records.iter().map(|record| fingerprint(&self.hasher, record)).collect();
        let counts = Counts {
            page: number,
            length: fingerprints.len() as u64,
            per_page: if page.per_page > 0 { page.per_page } else { self.asked_per_page.max(1) },
            total: if self.version == Version::V3 { page.total.unwrap_or(0) } else { 0 },
            next,
        };
        self.extent.observe(counts);
        let digest = self.hasher.hash_one(&fingerprints);
        let removed_so_far = self.extent.removed();
        Outline { counts, fingerprints, digest, removed_so_far }
    }
}

fn fingerprint(hasher: &RandomState, record: &impl Record) -> u64 {
    let mut hasher = hasher.build_hasher();
    record.hash_identity(&mut hasher);
    hasher.finish()
}

fn kept_moving(page: u64) -> Error {
    let why = format_args!(
        "the listing is incomplete: page {page} could not be joined to the pages before it, because the list changes \
         too fast or the relayer does not page it in a fixed order"
    );
    Error::failed(Check::PageProgress, why).with(|details| details.retryable = true)
}

#[cfg(test)]
mod tests;

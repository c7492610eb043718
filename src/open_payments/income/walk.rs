//! Reads one of the wallet's lists from its top, and knows how far back in time that has got.
//!
//! The specification names no order. So a walk ends early only on a list whose times have been seen to fall, and never
//! to rise.

use crate::open_payments::listing::{Cursor, FULL_PAGE, Listed, Pages};
use crate::{Check, Error, Result, Timestamp};

pub(in crate::open_payments) struct Walk<'a> {
    pages: Pages<'a>,
    page_size: usize,
    next: Option<Cursor>,
    has_ended: bool,
    /// The time of the last item.
    reached: Option<Timestamp>,
    has_fallen: bool,
    has_risen: bool,
}

impl<'a> Walk<'a> {
    pub(in crate::open_payments) fn new(pages: Pages<'a>) -> Self {
        Self {
            pages,
            page_size: FULL_PAGE,
            next: None,
            has_ended: false,
            reached: None,
            has_fallen: false,
            has_risen: false,
        }
    }

    /// For a walk that usually needs only a few items.
    pub(super) fn with_first_page_of(self, size: usize) -> Self {
        Self { page_size: size, ..self }
    }

    /// Whether every item from `time` on has been read. `None` stands for the beginning.
    pub(in crate::open_payments) fn covers(&self, time: Option<Timestamp>) -> bool {
        if self.has_ended {
            return true;
        }
        let Some(time) = time else { return false };
        self.is_newest_first() && self.reached.is_some_and(|reached| reached < time)
    }

    pub(super) fn is_newest_first(&self) -> bool {
        self.has_fallen && !self.has_risen
    }

    /// The next page, unless the walk [covers](Self::covers) `time` already. A page may have older items too.
    pub(in crate::open_payments) async fn back_to<T: Listed>(
        &mut self,
        time: Option<Timestamp>,
    ) -> Result<Option<Vec<T>>> {
        if self.covers(time) {
            return Ok(None);
        }
        let part = self.pages.read::<T>(self.next.as_ref(), self.page_size).await?;
        // Rafiki answers a cursor that it does not know with an empty page, which would pass for the list's end.
        if part.items.is_empty() && self.next.as_ref().is_some_and(|cursor| cursor.is_promised) {
            let error = Error::failed(Check::PageProgress, "the list promised more, and then gave nothing");
            return Err(error.during(T::OPERATION).with(|details| details.retryable = true));
        }
        for item in &part.items {
            let time = item.created_at();
            if let Some(before) = self.reached {
                self.has_fallen |= time < before;
                self.has_risen |= time > before;
            }
            self.reached = Some(time);
        }
        self.page_size = FULL_PAGE;
        self.has_ended = part.next.is_none();
        self.next = part.next;
        Ok(Some(part.items))
    }
}

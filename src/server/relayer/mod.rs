//! Serving the 0x Standard Relayer API.

mod broadcast;
mod index;
mod paging;
mod routes;
mod socket;
pub mod v0;
pub mod v3;
mod wire;

pub use self::broadcast::Broadcast;
pub use self::index::{Column, Condition};
use crate::relayer::{BookPage, PageRequest, Priced, Side, Signed, sort_by_price};

/// Breaks the last ties by hash, so that pages do not depend on the order in which a store returns its rows.
fn sort_without_ties<T: Priced + Signed>(orders: &mut [T]) {
    sort_by_price(orders);
    for tied in orders.chunk_by_mut(|a, b| a.rank() == b.rank()) {
        tied.sort_by_cached_key(T::order_hash);
    }
}

fn book_page<T: Priced + Signed>(
    orders: impl IntoIterator<Item = T>,
    side_of: impl Fn(&T) -> Option<Side>,
    page: PageRequest,
) -> BookPage<T> {
    let mut orders: Vec<T> = orders.into_iter().filter(|order| side_of(order).is_some()).collect();
    sort_without_ties(&mut orders);
    let (bids, asks): (Vec<T>, Vec<T>) = orders.into_iter().partition(|order| side_of(order) == Some(Side::Bid));
    BookPage::new(page.slice(bids), page.slice(asks))
}

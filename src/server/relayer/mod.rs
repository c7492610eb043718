//! Serving the 0x Standard Relayer API.

mod broadcast;
mod paging;
mod routes;
mod socket;
pub mod v0;
pub mod v3;
mod wire;

pub use self::broadcast::Broadcast;
use crate::relayer::{BookPage, PageRequest, Priced, Side, sort_by_price};

fn book_page<T: Priced>(
    orders: impl IntoIterator<Item = T>,
    side_of: impl Fn(&T) -> Option<Side>,
    page: PageRequest,
) -> BookPage<T> {
    let mut orders: Vec<T> = orders.into_iter().filter(|order| side_of(order).is_some()).collect();
    sort_by_price(&mut orders);
    let (bids, asks): (Vec<T>, Vec<T>) = orders.into_iter().partition(|order| side_of(order) == Some(Side::Bid));
    BookPage::new(page.slice(bids), page.slice(asks))
}

//! What the fuzzer holds the fast parser of orders to.

use super::fetch::{scan_book, scan_page};
use crate::json::{self, Scanner};
use crate::relayer::v3::OrderRecord;

/// It may give up on a page, but must never disagree with the general parser.
pub fn check_page_of_orders(body: &[u8]) {
    if let Some(scanned) = Scanner::whole(body, scan_page::<OrderRecord>) {
        assert_eq!(json::decode(body), Ok(scanned));
    }
    if let Some(scanned) = Scanner::whole(body, scan_book::<OrderRecord>) {
        assert_eq!(json::decode(body), Ok(scanned));
    }
    // What a reply that was cut short is read with.
    json::salvage::<OrderRecord>(body, &["records"]);
}

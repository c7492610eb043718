//! Lists of payments, page by page.

use super::OpenPaymentsClient;
use super::address::collection;
use super::grants::Need;
use super::transport::Request;
use crate::http::Query;
use crate::json::{Wire, json_object};
use crate::{Check, Error, Limit, Result};

/// The most that a server gives at once.
pub(super) const FULL_PAGE: usize = 100;

pub(crate) struct Page<T> {
    pub(crate) result: Vec<T>,
    pub(crate) pagination: Pagination,
}

json_object!(Page<T> { pagination: "pagination", result: "result" });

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

/// A walk through one list.
pub(super) struct Pages {
    operation: &'static str,
    url: String,
    wallet: String,
    cursor: Option<String>,
    pages_read: u64,
    pub(super) has_ended: bool,
}

impl Pages {
    pub(super) fn new(operation: &'static str, wallet: &str, resource_server: &str, name: &str) -> Self {
        let (url, wallet) = (collection(resource_server, name), wallet.to_owned());
        Self { operation, url, wallet, cursor: None, pages_read: 0, has_ended: false }
    }

    pub(super) async fn next<T: Wire>(
        &mut self,
        client: &OpenPaymentsClient,
        need: Need<'_>,
        size: usize,
    ) -> Result<Vec<T>> {
        let max_pages = client.0.transport.settings().max_pages;
        if self.pages_read == max_pages {
            return Err(Error::exceeded(Limit::Pages, max_pages, "the list").during(self.operation));
        }
        let query = Query::default().with("wallet-address", &self.wallet).with("first", size);
        let url = format!("{}?{}", self.url, query.with_optional("cursor", self.cursor.as_ref()).as_str());
        let Page { result, pagination } = client.fetch(need, &Request::get(self.operation, url)).await?;
        // Rafiki also says that there is no next page when its query for that fails, so a full page is never the last.
        let may_go_on = result.len() >= size && pagination.end_cursor.is_some();
        self.has_ended = !pagination.has_next_page && !may_go_on;
        if !self.has_ended && (pagination.end_cursor.is_none() || pagination.end_cursor == self.cursor) {
            return Err(
                Error::failed(Check::PageProgress, "the list has more, and no new cursor").during(self.operation)
            );
        }
        (self.cursor, self.pages_read) = (pagination.end_cursor, self.pages_read + 1);
        Ok(result)
    }
}

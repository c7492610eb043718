//! What the clients of both versions do alike, and so the one place that decides when a signature is checked.
//!
//! An order fetched by its hash, or submitted, is always checked. Listings and subscriptions are checked only if the
//! client was made `with_verify`, since that costs far more than reading them.

use http::Method;

use super::signature::Signed;
use super::values::Text;
use super::{B256, BookPage, Page, PageRequest};
use crate::http::{Call, Endpoint, none_if_404};
use crate::json::Wire;
use crate::{Check, Error, ItemStream, Result};

#[derive(Clone, Debug)]
pub(super) struct Relay {
    pub(super) endpoint: Endpoint,
    pub(super) per_page: u64,
    pub(super) verify: bool,
}

impl Relay {
    pub(super) fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, per_page: PageRequest::default().per_page, verify: false }
    }

    pub(super) async fn order<T: Wire + Signed>(&self, operation: &'static str, hash: B256) -> Result<Option<T>> {
        let call = self.endpoint.get(operation, &["order", &hash.text()]).accept("application/json");
        let Some(order) = none_if_404(call.fetch_json::<T>().await)? else { return Ok(None) };
        if order.order_hash() != hash {
            let why = format_args!("asked for the order {}, and got {}", hash.text(), order.order_hash().text());
            return Err(call.add_context(Error::failed(Check::OrderHash, why)));
        }
        order.require_signature().map_err(|error| call.add_context(error))?;
        Ok(Some(order))
    }

    pub(super) async fn submit<T: Wire + Signed>(&self, operation: &'static str, order: &T) -> Result<B256> {
        let call = self.post(operation, "order", order);
        order.require_signature().map_err(|error| call.add_context(error))?;
        call.fetch_acknowledgement().await?;
        Ok(order.order_hash())
    }

    /// A POST that changes nothing, and so may be repeated.
    pub(super) async fn ask<T: Wire>(&self, operation: &'static str, path: &str, body: &impl Wire) -> Result<T> {
        self.post(operation, path, body).repeatable().fetch_json().await
    }

    fn post(&self, operation: &'static str, path: &str, body: &impl Wire) -> Call {
        self.endpoint.call(operation, Method::POST, &[path]).accept("application/json").json(body)
    }

    /// Checks a signature, if this client was asked to.
    pub(super) fn verify(&self, operation: &str, order: &impl Signed) -> Result<()> {
        if !self.verify {
            return Ok(());
        }
        order.require_signature().map_err(|error| self.endpoint.add_context(operation, error))
    }

    pub(super) fn verify_page<T: Signed>(&self, operation: &str, page: Page<T>) -> Result<Page<T>> {
        for order in &page.records {
            self.verify(operation, order)?;
        }
        Ok(page)
    }

    pub(super) fn verify_book<T: Signed>(&self, operation: &str, book: BookPage<T>) -> Result<BookPage<T>> {
        for order in book.bids.records.iter().chain(&book.asks.records) {
            self.verify(operation, order)?;
        }
        Ok(book)
    }

    /// Keeps the orders that are `wanted`, and verifies those.
    pub(super) fn filter_and_verify<T: Signed + Send + 'static>(
        &self,
        operation: &'static str,
        orders: ItemStream<T>,
        wanted: impl Fn(&T) -> bool + Send + 'static,
    ) -> ItemStream<T> {
        let relay = self.clone();
        orders.filter_map_checked(move |order| {
            if !wanted(&order) {
                return Ok(None);
            }
            relay.verify(operation, &order)?;
            Ok(Some(order))
        })
    }
}

//! The client's invoices and income.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use sdk::Timestamp;
use sdk::ffi::{DecimalText, Fallible};
use sdk::open_payments::{
    Income, IncomingPayment, InvoiceChange, InvoiceProgress, InvoiceRequest, InvoiceStage, WatchOptions,
};

use super::client::{Consent, OpenPaymentsClient};
use crate::arguments::read;
use crate::runtime::call;
use crate::stream::stream_type;

stream_type!(InvoiceProgressStream, take_invoice_progress: InvoiceProgress);
stream_type!(InvoiceChangeStream, take_invoice_changes: InvoiceChange);

#[uniffi::export]
impl OpenPaymentsClient {
    /// Makes an invoice at this client's wallet, whose currency must be `currency`. Give its `id` to the payer.
    ///
    /// Without an `amount` it takes any. Without `expires_in` it lasts as long as the wallet allows, which on Rafiki is
    /// 30 days. With a `key`, calling again gives the same invoice, after a lost reply, a restart or its payment; another
    /// amount, description or `metadata` under that key is a `conflict`.
    ///
    /// @keyword_only currency
    #[uniffi::method(default(amount = None, description = None, expires_in = None, key = None, metadata = None))]
    async fn create_invoice(
        &self,
        amount: Option<DecimalText>,
        currency: String,
        description: Option<String>,
        expires_in: Option<Duration>,
        key: Option<String>,
        metadata: Option<HashMap<String, String>>,
    ) -> Fallible<IncomingPayment> {
        let mut request = InvoiceRequest::new(currency);
        request.amount = read!(amount);
        request.description = description;
        request.expires_in = expires_in;
        request.key = key;
        request.metadata.extend(metadata.unwrap_or_default());
        call(&self.0, |client| async move { client.create_invoice_with(&request).await }).await
    }

    /// The invoice at `url` now, and after each change, until it is paid, closed or expired. Outages are waited out.
    fn watch_invoice(&self, url: String) -> InvoiceProgressStream {
        InvoiceProgressStream::of(&self.0, move |client| Ok(client.watch_invoice(&url)))
    }

    /// Each change to any invoice at this client's wallet. It never ends, and waits outages out.
    ///
    /// It starts after the change that `cursor` is from, or else at the wallet's first invoice. Invoices that were made
    /// before `since` are passed over, which a cursor remembers. It looks every `interval` (default: 2 s). With `request_income_access` it
    /// includes money that was sent straight to the address.
    ///
    /// @keyword_only since
    #[uniffi::method(default(cursor = None, since = None, interval = None))]
    fn watch_invoices(
        &self,
        cursor: Option<String>,
        since: Option<Timestamp>,
        interval: Option<Duration>,
    ) -> InvoiceChangeStream {
        let mut options = WatchOptions::new();
        options.cursor = cursor;
        options.since = since;
        options.interval = interval;
        InvoiceChangeStream::of(&self.0, move |client| Ok(client.watch_invoices(options.clone())))
    }

    /// The incoming payments that were made at this client's wallet from `start` and before `end`, with their total.
    ///
    /// It is partial until the owner has allowed `request_income_access`.
    #[uniffi::method(default(start = None, end = None))]
    async fn income(&self, start: Option<Timestamp>, end: Option<Timestamp>) -> Fallible<Income> {
        call(&self.0, |client| async move { client.income(start, end).await }).await
    }

    /// Asks the wallet's owner to let this client see all money that comes in, and look its own payments up.
    ///
    /// Nothing if that is allowed already. The consent is kept as a budget is, and lets nothing be paid.
    #[uniffi::method(default(redirect_uri = None))]
    async fn request_income_access(&self, redirect_uri: Option<String>) -> Fallible<Option<Arc<Consent>>> {
        call(&self.0, |client| async move {
            let consent = client.request_income_access(redirect_uri.as_deref()).await?;
            Ok(Consent::of(consent))
        })
        .await
    }

    /// Whether lists of income are whole. It asks the wallet, since the owner can revoke their consent there.
    async fn has_income_access(&self) -> Fallible<bool> {
        call(&self.0, |client| async move { client.has_income_access().await }).await
    }

    /// Ends the consent to see all income. It is not used again even if the wallet cannot be told, which is an error.
    async fn revoke_income_access(&self) -> Fallible<()> {
        call(&self.0, |client| async move { client.revoke_income_access().await }).await
    }
}

/// Whether its whole amount has arrived.
///
/// @property InvoiceProgress.paid
#[uniffi::export]
fn invoice_progress_paid(stage: InvoiceStage) -> Fallible<bool> {
    Ok(stage == InvoiceStage::Paid)
}

/// Whether its whole amount has arrived.
///
/// @property InvoiceChange.paid
#[uniffi::export]
fn invoice_change_paid(stage: InvoiceStage) -> Fallible<bool> {
    Ok(stage == InvoiceStage::Paid)
}

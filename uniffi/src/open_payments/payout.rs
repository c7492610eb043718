//! Paying a list.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::Fallible;
use sdk::open_payments::{
    self, OpenPaymentsOutcome, PayRequest, Payout, PayoutLine, PayoutOptions, PayoutPlan, PayoutProgress,
};
use sdk::{Error, ErrorKind, Result};
use tokio::sync::watch;

use super::client::Consent;
use super::payer::{OpenPaymentsPayer, PaymentOrder};
use crate::app::{app_interface, within};
use crate::arguments::Given;
use crate::runtime::call;

const LONGEST_REPORT: Duration = Duration::from_secs(10);

app_interface! {
    /// Sees a payout's plan before anything is sent.
    PayoutReviewer {
        /// Show the total, and send the user to the plan's `consent_url` if it has one. Return whether to go on.
        /// False, or anything that it throws, ends the payout with nothing sent.
        fn review(plan: PayoutPlan) -> bool as PayoutReviewCall;
    }
}

app_interface! {
    /// Hears how far a payout has got.
    PayoutListener {
        /// Gets the latest progress, one call at a time, and the last before the payout returns. If it throws, it is
        /// told no more, and the payout goes on.
        fn on_progress(progress: PayoutProgress) as PayoutProgressCall;
    }
}

#[uniffi::export]
impl OpenPaymentsPayer {
    /// Quotes each payment, and adds them up against the budgets. No money moves.
    ///
    /// A line that cannot be quoted has its own error, and spoils no other. Two lines with one key are an error.
    async fn prepare_many(&self, payments: Vec<PaymentOrder>) -> Fallible<PreparedPayout> {
        let requests = requests_of(payments)?;
        call(&self.0, |payer| async move { payer.prepare_many(requests).await.map(PreparedPayout) }).await
    }

    /// `prepare_many`, one consent if the budgets fall short, and `confirm`, in one call. Running it again finishes it.
    ///
    /// Before anything is sent, `review` is given the plan. If that has a `consent_url`, the call then waits for the
    /// user. With no `review` to show it, a payout that needs consent is a `consent_required` error. `at_once` lines
    /// (default: 8) are under way at a time, and each is followed for `wait` (default: 30 s).
    ///
    /// @keyword_only review
    #[uniffi::method(default(review = None, progress = None, wait = None, at_once = None))]
    async fn pay_many(
        &self,
        payments: Vec<PaymentOrder>,
        review: Option<PayoutReviewer>,
        progress: Option<PayoutListener>,
        wait: Option<Duration>,
        at_once: Option<u32>,
    ) -> Fallible<Payout> {
        let requests = requests_of(payments)?;
        let mut options = options(wait, at_once);
        if let Some(reviewer) = review {
            options = options.review(move |plan| {
                let reviewer = reviewer.clone();
                async move {
                    if reviewer.review(plan).await? {
                        return Ok(());
                    }
                    Err(Error::new(ErrorKind::Cancelled, "the payout's `review` said no, and nothing was sent"))
                }
            });
        }
        call(&self.0, |payer| {
            reported(progress, options, |options| async move { payer.pay_many(requests, &options).await })
        })
        .await
    }
}

/// A list of payments that have been quoted and not sent. Show its plan, get consent if it needs that, and confirm it.
#[derive(uniffi::Object)]
pub(crate) struct PreparedPayout(open_payments::PreparedPayout);

#[uniffi::export]
impl PreparedPayout {
    /// What it costs and what the budgets have room for, as they were when it was prepared.
    fn plan(&self) -> PayoutPlan {
        self.0.plan().clone()
    }

    /// Asks the user once to allow all of the lines that are still to be sent. Nothing if they are covered already.
    ///
    /// The consent is for these lines alone, and leaves the budgets as they are. After a restart, prepare the same list
    /// again, and it is found.
    #[uniffi::method(default(redirect_uri = None))]
    async fn request_consent(&self, redirect_uri: Option<String>) -> Fallible<Option<Arc<Consent>>> {
        call(&self.0, |payout| async move { payout.request_consent(redirect_uri.as_deref()).await.map(Consent::of) })
            .await
    }

    /// Pays the lines. If they are not all covered, none is sent, and that is `consent_required`.
    ///
    /// `at_once` lines (default: 8) are under way at a time, and each is followed for `wait` (default: 30 s).
    ///
    /// @keyword_only progress
    #[uniffi::method(default(progress = None, wait = None, at_once = None))]
    async fn confirm(
        &self,
        progress: Option<PayoutListener>,
        wait: Option<Duration>,
        at_once: Option<u32>,
    ) -> Fallible<Payout> {
        let options = options(wait, at_once);
        call(&self.0, |payout| reported(progress, options, |options| async move { payout.confirm(&options).await }))
            .await
    }
}

fn requests_of(payments: Vec<PaymentOrder>) -> Result<Vec<PayRequest>> {
    let mut requests = Vec::new();
    for (index, payment) in payments.into_iter().enumerate() {
        let in_line = |error: Error| Error::invalid_argument("payments", format_args!("line {}: {error}", index + 1));
        requests.push(payment.into_request().map_err(in_line)?);
    }
    Ok(requests)
}

fn options(wait: Option<Duration>, at_once: Option<u32>) -> PayoutOptions {
    let at_once = at_once.map(|count| count as usize);
    PayoutOptions::new().given(wait, PayoutOptions::wait).given(at_once, PayoutOptions::at_once)
}

/// Runs the payout while the listener is told of its progress. A slow listener misses reports, and holds nothing up.
async fn reported<Paying: Future<Output = Result<Payout>>>(
    listener: Option<PayoutListener>,
    options: PayoutOptions,
    pay: impl FnOnce(PayoutOptions) -> Paying,
) -> Result<Payout> {
    let (sender, mut latest) = watch::channel(PayoutProgress::default());
    let paying = pay(options.on_progress(move |progress| _ = sender.send(progress)));
    let reporting = async {
        let Some(listener) = &listener else { return };
        while latest.changed().await.is_ok() {
            let progress = *latest.borrow_and_update();
            // Money is moving, so the call must end with its outcomes and not with this error.
            if let Err(error) = within(LONGEST_REPORT, listener.on_progress(progress)).await {
                tracing::warn!(%error, "a payout's progress is no longer reported");
                return;
            }
        }
    };
    let (payout, ()) = tokio::join!(paying, reporting);
    payout
}

/// Whether all of its money has arrived.
///
/// @property PayoutLine.paid
#[uniffi::export]
fn payout_line_paid(outcome: Option<OpenPaymentsOutcome>) -> Fallible<bool> {
    Ok(outcome.is_some_and(|outcome| outcome.paid()))
}

/// Whether all of every line's money has arrived.
///
/// @property Payout.paid
#[uniffi::export]
fn payout_paid(lines: Vec<PayoutLine>) -> Fallible<bool> {
    Ok(lines.iter().all(PayoutLine::paid))
}

//! Decides a payment, once. `Kit::execute` runs one [`Execution`] for each PUT.
//!
//! Every final answer, a refusal too, is a row under the payment's id, and is only given once that row is committed.
//! Two requests that race, in one process or in two, therefore insert the same key, and the loser gives the winner's
//! answer. The terms and the invoice are claimed by rows in the same transaction as the money.
//!
//! | The row | Is written by | So that |
//! |---|---|---|
//! | `payment`, for a caller's id | every decision | a repeat gets the same answer, and moves nothing |
//! | `used`, for the terms | the first decision on terms that we issued | no other id can pay them |
//! | `paid`, for an invoice | the payment of it | no other terms can pay it |

use std::sync::Arc;

use tokio::sync::OwnedSemaphorePermit;

use super::kit::Backend;
use super::records::{Decision, Offer, Refusal, offer_key, paid_key, used_key};
use super::{Ledger, Store};
use crate::payments::{InvoiceStatus, Payment, PaymentId, Receiver, Setup};
use crate::server::{Rejection, Result};
use crate::{Decimal, Timestamp};

/// A request can lose one race each for the invoice, the terms and the id, and then reads the decision.
const MAX_ROUNDS: usize = 4;

/// One PUT.
pub(super) struct Execution<L, S> {
    pub(super) backend: Arc<Backend<L, S>>,
    pub(super) caller: String,
    pub(super) id: PaymentId,
    /// The key of the row that decides `id`.
    pub(super) key: String,
    pub(super) sent: Setup,
    pub(super) max_unpaid_per_hour: u64,
    pub(super) _place: OwnedSemaphorePermit,
}

impl<L: Ledger<Transaction = S::Transaction>, S: Store> Execution<L, S> {
    pub(super) async fn run(self) -> Result<Payment> {
        for _ in 0..MAX_ROUNDS {
            if let Some(earlier) = self.backend.read::<Decision>(&self.key).await? {
                return earlier.answer(&self.sent);
            }
            if let Some(decision) = self.decide().await? {
                return decision.answer(&self.sent);
            }
            // Another request took one of our keys. The next round sees its row.
        }
        Err(Rejection::internal("the store says that a key is taken, but does not return its row"))
    }

    /// Commits a decision. `None` if another request took one of its keys first.
    async fn decide(&self) -> Result<Option<Decision>> {
        let Some(offer) = self.matching_offer().await? else {
            let refusal = Refusal::new("UnknownTerms", "These terms were not set up for you, or were altered");
            return self.refuse(None, refusal, None).await;
        };
        let used = used_key(&offer.terms.condition);
        if self.backend.has(&used).await? {
            let refusal = Refusal::new("TermsUsed", "These terms belong to a payment with another id");
            return self.refuse(Some(&offer.terms), refusal, None).await;
        }
        if let Some(refusal) = self.check_invoice(&offer).await? {
            return self.refuse(Some(&offer.terms), refusal, Some(used)).await;
        }

        let decision = Decision::executed(&offer);
        let mut claimed = vec![used.clone()];
        if offer.invoice_url.is_some() {
            claimed.push(paid_key(&offer.receiver_id));
        }
        let rows = decision.rows(&self.key, claimed);
        let Some(mut transaction) = self.backend.begin(&rows).await? else { return Ok(None) };
        if let Some(refusal) = self.move_money(&mut transaction, &offer).await? {
            // Rolls back the rows that say "executed", and anything that the ledger did.
            drop(transaction);
            return self.refuse(Some(&offer.terms), refusal, Some(used)).await;
        }
        self.backend.commit(transaction).await?;
        self.backend.unpaid.note_payment(&self.caller);
        tracing::info!(id = self.id.as_str(), "executed a payment");
        Ok(Some(decision))
    }

    /// What was set up for this caller, if the terms that they sent are exactly those.
    async fn matching_offer(&self) -> Result<Option<Offer>> {
        let key = offer_key(&self.caller, &self.sent.condition);
        let offer = self.backend.read::<Offer>(&key).await?;
        Ok(offer.filter(|offer| offer.terms.has_same_terms(&self.sent)))
    }

    /// An invoice may have been paid, withdrawn or changed since it was set up. `None` if nothing is in the way.
    async fn check_invoice(&self, offer: &Offer) -> Result<Option<Refusal>> {
        let Some(url) = &offer.invoice_url else { return Ok(None) };
        let current = match self.backend.receiver(&self.caller, url).await {
            Ok(current) => current,
            Err(rejection) => return Ok(Some(Refusal::from_ledger(rejection)?)),
        };
        if current.id != offer.receiver_id || current.receiver.currency_code != offer.currency_code {
            return Ok(Some(invoice_changed()));
        }
        Ok(invoice_refusal(&current.receiver, offer.terms.destination_amount))
    }

    /// `None` if the money has moved inside `transaction`. An error leaves the payment undecided.
    async fn move_money(&self, transaction: &mut S::Transaction, offer: &Offer) -> Result<Option<Refusal>> {
        // Checked this late, because opening the transaction may have waited for another.
        if Timestamp::now() >= offer.terms.expires_at {
            return Ok(Some(Refusal::new("PaymentExpired", "The terms have expired")));
        }
        let transfer = offer.transfer(&self.caller, &self.id);
        match self.backend.ledger.transfer(transaction, &transfer).await {
            Ok(()) => Ok(None),
            Err(rejection) => Ok(Some(Refusal::from_ledger(rejection)?)),
        }
    }

    /// Commits a refusal. With `used`, the terms are refused under every other id as well.
    async fn refuse(&self, terms: Option<&Setup>, refusal: Refusal, used: Option<String>) -> Result<Option<Decision>> {
        self.backend.unpaid.add(&self.caller, self.max_unpaid_per_hour)?;
        let code = refusal.code().to_owned();
        let decision = Decision::refused(terms, refusal);
        let rows = decision.rows(&self.key, used);
        let is_first = self.backend.insert(&rows).await?;
        if !is_first {
            return Ok(None);
        }
        tracing::info!(id = self.id.as_str(), code, "refused a payment");
        Ok(Some(decision))
    }
}

/// Why `receiver` cannot be paid `amount` as an invoice, if it cannot.
pub(super) fn invoice_refusal(receiver: &Receiver, amount: Decimal) -> Option<Refusal> {
    let Some(invoice) = &receiver.invoice else { return Some(invoice_changed()) };
    if invoice.status == InvoiceStatus::Paid {
        return Some(Refusal::new("InvoicePaid", "The invoice is paid"));
    }
    if invoice.status != InvoiceStatus::Unpaid {
        return Some(Refusal::new("InvoiceCancelled", "The invoice is no longer open"));
    }
    if invoice.amount != amount || amount <= Decimal::ZERO {
        return Some(invoice_changed());
    }
    None
}

fn invoice_changed() -> Refusal {
    Refusal::new("InvoiceMismatch", "The invoice does not ask for this payment")
}

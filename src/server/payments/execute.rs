//! Deciding a payment once.
//!
//! Every final answer, a refusal too, is a row under the payment's id, and is only given once that row is committed.
//! Two requests that race, in one process or in two, therefore insert the same key, and the loser gives the winner's
//! answer. The terms and the invoice are claimed by rows in the same transaction as the money.

use std::sync::Arc;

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
}

impl<L: Ledger<Transaction = S::Transaction>, S: Store> Execution<L, S> {
    pub(super) async fn run(self) -> Result<Payment> {
        for _ in 0..MAX_ROUNDS {
            let decision = match self.backend.read::<Decision>(&self.key).await? {
                None => self.decide().await?,
                earlier => earlier,
            };
            if let Some(decision) = decision {
                return decision.answer(&self.sent);
            }
        }
        Err(Rejection::internal("the store says that a key is taken, but does not return its row"))
    }

    /// Commits a decision. `None` if another request took one of its keys first.
    async fn decide(&self) -> Result<Option<Decision>> {
        let offer = self.backend.read::<Offer>(&offer_key(&self.caller, &self.sent.condition)).await?;
        let Some(offer) = offer.filter(|offer| offer.terms.has_same_terms(&self.sent)) else {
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
        let invoice = offer.invoice_url.as_ref().map(|_| paid_key(&offer.receiver_id));
        let rows = decision.rows(&self.key, [used.clone()].into_iter().chain(invoice));
        let Some(mut transaction) = self.backend.begin(&rows).await? else { return Ok(None) };
        if let Some(refusal) = self.move_money(&mut transaction, &offer).await? {
            drop(transaction);
            return self.refuse(Some(&offer.terms), refusal, Some(used)).await;
        }
        self.backend.commit(transaction).await?;
        tracing::info!(id = self.id.as_str(), "executed a payment");
        Ok(Some(decision))
    }

    /// An invoice may have been paid, withdrawn or changed since it was set up.
    async fn check_invoice(&self, offer: &Offer) -> Result<Option<Refusal>> {
        let Some(url) = &offer.invoice_url else { return Ok(None) };
        match self.backend.receiver(&self.caller, url).await {
            Ok(now) if now.id != offer.receiver_id || now.receiver.currency_code != offer.currency_code => {
                Ok(Some(invoice_changed()))
            }
            Ok(now) => Ok(invoice_refusal(&now.receiver, offer.terms.destination_amount)),
            Err(rejection) => Refusal::from_ledger(rejection).map(Some),
        }
    }

    async fn move_money(&self, transaction: &mut S::Transaction, offer: &Offer) -> Result<Option<Refusal>> {
        // Checked this late, because opening the transaction may have waited for another.
        if Timestamp::now() >= offer.terms.expires_at {
            return Ok(Some(Refusal::new("PaymentExpired", "The terms have expired")));
        }
        let moved = self.backend.ledger.transfer(transaction, &offer.transfer(&self.caller, &self.id)).await;
        moved.err().map(Refusal::from_ledger).transpose()
    }

    /// Commits a refusal. With `used`, the terms are refused under every other id as well.
    async fn refuse(&self, terms: Option<&Setup>, refusal: Refusal, used: Option<String>) -> Result<Option<Decision>> {
        let code = refusal.code().to_owned();
        let decision = Decision::refused(terms, refusal);
        if !self.backend.insert(&decision.rows(&self.key, used)).await? {
            return Ok(None);
        }
        tracing::info!(id = self.id.as_str(), code, "refused a payment");
        Ok(Some(decision))
    }
}

/// Why `receiver` cannot be paid `amount` as an invoice, if it cannot.
pub(super) fn invoice_refusal(receiver: &Receiver, amount: Decimal) -> Option<Refusal> {
    match &receiver.invoice {
        Some(invoice) if invoice.status == InvoiceStatus::Paid => {
            Some(Refusal::new("InvoicePaid", "The invoice is paid"))
        }
        Some(invoice) if invoice.status != InvoiceStatus::Unpaid => {
            Some(Refusal::new("InvoiceCancelled", "The invoice is no longer open"))
        }
        Some(invoice) if invoice.amount == amount && amount > Decimal::ZERO => None,
        _ => Some(invoice_changed()),
    }
}

fn invoice_changed() -> Refusal {
    Refusal::new("InvoiceMismatch", "The invoice does not ask for this payment")
}

//! The kit's rows and their keys. `kit` writes an [`Offer`] at set-up, and `execute` a [`Decision`] for each payment id.
//!
//! Servers keep them across upgrades, so neither a key nor a field may change its meaning.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

use super::{Row, Transfer};
use crate::Extra;
use crate::json::{self, json_object};
use crate::payments::{Payment, PaymentId, PaymentStatus, Setup};
use crate::server::{Rejection, Result};

/// How long unpaid terms are kept after they expire, so that a late caller is told why they are refused.
const KEPT_AFTER_EXPIRY: Duration = Duration::from_secs(86_400);

/// Holds the [`Offer`] that was set up for a caller.
pub(super) fn offer_key(caller: &str, condition: &str) -> String {
    key("offer", &[caller, condition])
}

/// Holds the [`Decision`] on a caller's id.
pub(super) fn payment_key(caller: &str, id: &PaymentId) -> String {
    key("payment", &[caller, id.as_str()])
}

/// Exists once a payment on these terms was executed or refused.
pub(super) fn used_key(condition: &str) -> String {
    key("used", &[condition])
}

/// Exists once the invoice was paid.
pub(super) fn paid_key(receiver_id: &str) -> String {
    key("paid", &[receiver_id])
}

/// A hash, so that a key's length and characters do not depend on what a caller sends.
fn key(kind: &str, parts: &[&str]) -> String {
    let mut hasher = Sha256::new();
    for part in parts {
        // The length keeps ("ab", "c") apart from ("a", "bc").
        hasher.update((part.len() as u64).to_be_bytes());
        hasher.update(part);
    }
    format!("{kind}:{}", URL_SAFE_NO_PAD.encode(hasher.finalize()))
}

/// Terms that were set up, with all that is needed to carry them out.
pub(super) struct Offer {
    pub(super) terms: Setup,
    pub(super) fulfillment: String,
    pub(super) receiver_id: String,
    pub(super) currency_code: String,
    /// Present exactly for an invoice.
    pub(super) invoice_url: Option<String>,
    pub(super) source_identifier: String,
    pub(super) memo: Option<String>,
}

json_object!(Offer {
    terms: "terms",
    fulfillment: "fulfillment",
    receiver_id: "receiver_id",
    currency_code: "currency_code",
    invoice_url: "invoice_url",
    source_identifier: "source_identifier",
    memo: "memo"
});

impl Offer {
    pub(super) fn row(&self, caller: &str) -> Row {
        let keep_until = Some(self.terms.expires_at + KEPT_AFTER_EXPIRY);
        Row { key: offer_key(caller, &self.terms.condition), value: json::encode(self), keep_until }
    }

    pub(super) fn transfer(&self, caller: &str, id: &PaymentId) -> Transfer {
        Transfer {
            caller: caller.to_owned(),
            payment_id: id.clone(),
            receiver_id: self.receiver_id.clone(),
            source_amount: self.terms.source_amount,
            destination_amount: self.terms.destination_amount,
            currency_code: self.currency_code.clone(),
            source_identifier: self.source_identifier.clone(),
            memo: self.memo.clone(),
        }
    }
}

/// What became of a payment id, for good: it has a fulfillment or a refusal.
pub(super) struct Decision {
    /// Absent if the caller sent terms that were never set up.
    terms: Option<Setup>,
    fulfillment: Option<String>,
    refusal: Option<Refusal>,
}

json_object!(Decision { terms: "terms", fulfillment: "fulfillment", refusal: "refusal" });

/// Why a payment was refused for good. It is always sent as a 422, which clients take to mean that no money moved.
pub(super) struct Refusal {
    code: String,
    reason: String,
}

json_object!(Refusal { code: "code", reason: "reason" });

impl Refusal {
    pub(super) fn new(code: &str, reason: &str) -> Self {
        Self { code: code.to_owned(), reason: reason.to_owned() }
    }

    /// The ledger's rejection as a final refusal, or the same error back if trying again might work.
    pub(super) fn from_ledger(rejection: Rejection) -> Result<Self> {
        if matches!(rejection.status(), 408 | 429 | 500..) {
            return Err(rejection);
        }
        Ok(Self::new(rejection.code.as_deref().unwrap_or("PaymentRefused"), &rejection.to_string()))
    }

    pub(super) fn code(&self) -> &str {
        &self.code
    }

    pub(super) fn rejection(&self) -> Rejection {
        Rejection::new(422, &self.reason).with_code(&self.code)
    }
}

impl Decision {
    pub(super) fn executed(offer: &Offer) -> Self {
        Self { terms: Some(offer.terms.clone()), fulfillment: Some(offer.fulfillment.clone()), refusal: None }
    }

    pub(super) fn refused(terms: Option<&Setup>, refusal: Refusal) -> Self {
        Self { terms: terms.cloned(), fulfillment: None, refusal: Some(refusal) }
    }

    /// This decision's own row, and then one for each key in `claimed`, which points to it.
    pub(super) fn rows(&self, payment_key: &str, claimed: impl IntoIterator<Item = String>) -> Vec<Row> {
        let own = Row::new(payment_key, json::encode(self));
        let claims = claimed.into_iter().map(|key| Row::new(key, payment_key));
        std::iter::once(own).chain(claims).collect()
    }

    /// The answer to a PUT of `sent` under this id, be it the first or a repeat.
    pub(super) fn answer(self, sent: &Setup) -> Result<Payment> {
        if self.terms.as_ref().is_some_and(|terms| !terms.has_same_terms(sent)) {
            // Not 422, which would tell the client that no money has moved under this id.
            return Err(Rejection::new(409, "That id belongs to a payment with other terms").with_code("IdInUse"));
        }
        match &self.refusal {
            Some(refusal) => Err(refusal.rejection()),
            None => Ok(self.report()),
        }
    }

    pub(super) fn report(self) -> Payment {
        let status = if self.refusal.is_some() { PaymentStatus::Rejected } else { PaymentStatus::Executed };
        Payment { status, fulfillment: self.fulfillment, setup: self.terms, extra: Extra::default() }
    }
}

//! How a payment's record begins.

use super::owner::Owner;
use super::record::Record;
use super::{PayRequest, PaymentId, PaymentState, Setup};
use crate::journal::FormatVersion;
use crate::{Decimal, Result, Timestamp};

/// Everything about a new payment but its terms.
#[derive(Clone, Debug)]
pub(super) struct Intent {
    pub(super) request: PayRequest,
    pub(super) server: String,
    pub(super) owner: Owner,
    pub(super) id: PaymentId,
    pub(super) is_invoice: bool,
    pub(super) receiver_account: Option<String>,
    pub(super) created_at: Timestamp,
}

impl Record {
    /// A payment that is about to be sent. Its first PUT is already counted, which saves a write.
    pub(super) fn new(intent: Intent, setup: &Setup) -> Result<Self> {
        Ok(Self {
            body: setup.body()?,
            condition: setup.condition.clone(),
            destination_amount: setup.destination_amount,
            source_amount: setup.source_amount,
            expires_at: setup.expires_at,
            ..Self::without_terms(intent)
        })
    }

    pub(super) fn without_terms(intent: Intent) -> Self {
        let Intent { request, server, owner, id, is_invoice, receiver_account, created_at } = intent;
        Self {
            made_in: FormatVersion::CURRENT,
            row_key: request.key.clone(),
            revision: 1,
            server,
            owner: Some(owner),
            id,
            invoice: is_invoice,
            receiver_account,
            body: String::new(),
            condition: String::new(),
            destination_amount: Decimal::ZERO,
            source_amount: Decimal::ZERO,
            request,
            created_at,
            expires_at: created_at,
            attempts: 1,
            refusals: None,
            reported: None,
            state: PaymentState::Unknown,
            proven: false,
            fulfillment: None,
            evidence: None,
            refusal_reason: None,
            closed_at: None,
        }
    }
}

//! Consents for one payment: whether one is needed, what was asked, and which are waiting to be confirmed.

use super::record::Record;
use super::{OpenPaymentsPayer, PayRequest, PreparedOpenPayment};
use crate::journal::payer as shared;
use crate::open_payments::consent::{Question, poll};
use crate::open_payments::grants::{Details, Held};
use crate::open_payments::sign_out::first_error;
use crate::open_payments::trust::Payee;
use crate::open_payments::{AccessLimits, Consent};
use crate::{RawJson, Result};

/// What the user has still to allow for a payment.
pub(super) enum Missing {
    Nothing,
    Lookups,
    Payment(AccessLimits),
}

/// What the user has been asked about a payment, if anything.
#[derive(Default)]
pub(super) struct Consented {
    pub(super) payee: Option<Payee>,
    /// The only incoming payment that the consent can pay.
    pub(super) receiver: Option<String>,
}

impl OpenPaymentsPayer {
    pub(super) async fn missing_consent(&self, prepared: &PreparedOpenPayment) -> Result<Missing> {
        let journaled = self.find_journaled(&prepared.record.request).await?;
        let may_be_sent = match &journaled {
            Some(record) => self.may_be_sent_again(record).await,
            None => true,
        };
        let record = journaled.as_ref().unwrap_or(&prepared.record);
        if may_be_sent && self.paying_grant(record, 0).await?.is_none() {
            let limits = AccessLimits::new().receiver(&record.receiver.url).debit_amount(record.ceiling());
            return Ok(Missing::Payment(limits));
        }
        let needs_lookups = !record.progress.state.is_final() && !self.client.has_given_grant();
        if needs_lookups && self.client.grants_allowing("list").await?.is_empty() {
            return Ok(Missing::Lookups);
        }
        Ok(Missing::Nothing)
    }

    pub(super) async fn may_be_sent_again(&self, record: &Record) -> bool {
        let sender = &record.sender;
        let uses_quotes_once = self.wallet_uses_quotes_once(&sender.wallet, &sender.resource_server).await;
        self.is_live(&sender.resource_server, record.terms.expires_at)
            && record.progress.may_send(uses_quotes_once, false)
    }

    /// Asks for whatever is missing, and stores the payment as it was shown beside the consent.
    pub(super) async fn ask_for(
        &self,
        prepared: &PreparedOpenPayment,
        redirect_uri: Option<&str>,
    ) -> Result<Option<Consent>> {
        let record = &prepared.record;
        self.require_own(record).await?;
        let limits = match self.missing_consent(prepared).await? {
            Missing::Nothing => return Ok(None),
            Missing::Lookups => None,
            Missing::Payment(limits) => Some(limits),
        };
        let details = Details { key: record.key().to_owned(), prepared: Some(RawJson::of(record)) };
        let question = Question {
            limits,
            terms: Some(record.request.terms_digest()),
            details: Some(details),
            ..Question::default()
        };
        self.client.ask_user(question, redirect_uri).await
    }

    /// From the consent that the user has given for this payment, or else the latest that they are being asked for.
    pub(super) async fn consented(&self, request: &PayRequest) -> Result<Consented> {
        let terms = Some(request.terms_digest());
        let mut consents = self.own_consents().await?;
        consents.retain(|held| held.terms == terms);
        let Some(held) = consents.iter().max_by_key(|held| held.is_usable()) else { return Ok(Consented::default()) };
        let payee = self.shown_with(held).await?.and_then(|record| record.payee);
        Ok(Consented { payee, receiver: held.grant.limits().receiver })
    }

    /// The payments that the user has allowed, and that were never confirmed.
    pub(super) async fn allowed_and_unsent(&self) -> Result<Vec<PreparedOpenPayment>> {
        // The app may have been killed before it heard the answer.
        let grants = self.client.grants().await?;
        let mut unanswered = self.own_consents().await?;
        unanswered.retain(|held| held.is_open() && !held.grant.awaits_callback());
        first_error(unanswered.into_iter().map(|held| poll(grants, held)).collect()).await?;

        let mut approved: Vec<PreparedOpenPayment> = Vec::new();
        for held in self.own_consents().await? {
            if !held.is_usable() || held.is_used_up() || held.grant.on_outgoing_payments("create").is_none() {
                continue;
            }
            let Some(mut record) = self.shown_with(&held).await? else { continue };
            let now = self.client.0.transport.now_at(&record.sender.wallet);
            let has_lapsed = record.receiver.expires_at.is_some_and(|end| end <= now);
            if has_lapsed || shared::holder_of_key(self, record.key()).await?.is_some() {
                continue;
            }
            // The consent may have been adopted since.
            record.sender = self.sender().await?;
            approved.retain(|earlier| earlier.key() != record.key());
            approved.push(PreparedOpenPayment::of(record, false));
        }
        Ok(approved)
    }

    /// The consents for one payment each that have not ended, oldest first.
    async fn own_consents(&self) -> Result<Vec<Held>> {
        let wallet = self.client.own_wallet().await?;
        let mut consents = self.client.grants().await?.all().await?;
        consents.retain(|held| held.terms.is_some() && held.ending.is_none() && held.is_for(&wallet));
        Ok(consents)
    }

    async fn shown_with(&self, held: &Held) -> Result<Option<Record>> {
        let details = self.client.grants().await?.details(held).await?;
        let record = details.and_then(|details| details.prepared?.read_as::<Record>().ok());
        Ok(record.map(|record| Record { row_key: record.key().to_owned(), ..record }))
    }
}

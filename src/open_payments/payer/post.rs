//! The one request that moves money: getting it ready, and reading its answer.

use std::time::Duration;

use http::Method;

use super::OpenPaymentsPayer;
use super::prepare::amount_for_invoice;
use super::record::Record;
use crate::http::HeldRequest;
use crate::open_payments::address::collection;
use crate::open_payments::client::CREATE_OUTGOING;
use crate::open_payments::grant::consent_required;
use crate::open_payments::grants::Need;
use crate::open_payments::refusals::{is_about_the_token, is_explained, says};
use crate::open_payments::spending::PayingGrant;
use crate::open_payments::transport::{Request, check_links};
use crate::open_payments::{InvoiceStage, OutgoingPayment};
use crate::{Check, Error, Result, json};

/// A POST that is signed and connected, and whose body has not left.
pub(super) struct HeldPost {
    request: HeldRequest,
    pub(super) grant: PayingGrant,
    token: String,
}

pub(super) enum Reply {
    Created(Box<OutgoingPayment>),
    /// It never left, or only its token was refused. That token is given.
    Harmless(Error, Option<String>),
    Refused(Error),
    Unclear(Error),
}

impl OpenPaymentsPayer {
    /// The terms to journal now. The user may have taken a while, during which the quote expired or others paid.
    pub(super) async fn brought_up_to_date(&self, record: &Record) -> Result<Record> {
        let mut fresh = record.clone();
        let from_others = self.require_room_in_invoice(record).await?;
        if !self.is_live(&record.sender.resource_server, record.terms.expires_at) {
            let quote = self.checked_quote(&record.request, &record.receiver, record.terms.receive.clone()).await?;
            if quote.debit_amount.value > record.ceiling().value {
                let why = format!(
                    "the price has risen from {} to {}; prepare it again",
                    record.terms.debit, quote.debit_amount
                );
                return Err(Error::failed(Check::SourceAmount, why));
            }
            fresh = Record::new(fresh.request, fresh.sender, fresh.receiver, quote, from_others)?;
        }
        Record { created_at: crate::Timestamp::now(), ..fresh }.starting_from(from_others)
    }

    /// Returns what the receiver holds.
    pub(super) async fn require_room_in_invoice(&self, record: &Record) -> Result<u64> {
        if !record.progress.is_shared {
            return Ok(0);
        }
        let invoice = self.receipts(record, &mut record.receiver.clone()).await?;
        if record.receiver.amount.is_some() && invoice.amount.is_none() && invoice.stage == InvoiceStage::Open {
            let error =
                Error::failed(Check::InvoiceUnpaid, "the invoice's wallet does not show now whether it has room");
            return Err(error.with(|details| details.retryable = true));
        }
        let amount = amount_for_invoice(&record.request, &invoice)?;
        if amount != record.terms.receive {
            let why = format!("the invoice now takes {amount}, not {}; prepare it again", record.terms.receive);
            return Err(Error::failed(Check::DestinationAmount, why));
        }
        Ok(invoice.received.value)
    }

    pub(super) async fn paying_grant(&self, record: &Record) -> Result<Option<PayingGrant>> {
        self.client.grant_to_pay(Some(&record.request.purpose()), &record.receiver.url, &record.terms.debit).await
    }

    pub(super) async fn hold_post(&self, record: &Record, refused_token: Option<&str>) -> Result<HeldPost> {
        let grant = self.paying_grant(record).await?;
        let grant = grant.ok_or_else(|| consent_required("no consent or budget covers this payment"))?;
        let (token, transport) =
            (self.client.token(Need::Held(&grant.id), refused_token).await?, &self.client.0.transport);
        let url = collection(&record.sender.resource_server, "outgoing-payments");
        let request = Request::new(CREATE_OUTGOING, Method::POST, url).body(record.terms.body.clone());
        let request = transport.signed(&request, Some(&token)).await?.hold(transport.settings().timeout).await?;
        Ok(HeldPost { request, grant, token })
    }

    pub(super) async fn send_post(&self, record: &Record, post: HeldPost, timeout: Duration) -> Reply {
        let created = post.request.send(timeout).await.and_then(|reply| {
            let payment: OutgoingPayment = json::decode(&reply.body).map_err(|error| error.during(CREATE_OUTGOING))?;
            check_links(&record.sender.resource_server, [&payment.id])?;
            record.with_payment(&payment).map(|_| payment)
        });
        match created {
            Ok(payment) => Reply::Created(Box::new(payment)),
            Err(error) if error.0.unsent => Reply::Harmless(error, None),
            Err(error) if !is_explained(&error) => Reply::Unclear(error),
            Err(error) if is_about_the_token(&error) => Reply::Harmless(error, Some(post.token)),
            Err(error) => {
                if says(&error, 403, "unauthorized") {
                    // If this is not stored, the next payment is merely refused as well.
                    _ = self.client.note_overdraft(&post.grant.id, record.terms.debit.value).await;
                }
                Reply::Refused(error)
            }
        }
    }
}

//! The one request that moves money: getting it ready, and reading its answer.

use std::time::Duration;

use http::Method;

use super::OpenPaymentsPayer;
use super::quote::Order;
use super::record::Record;
use crate::http::HeldRequest;
use crate::open_payments::budgets::{PayingGrant, Wanted};
use crate::open_payments::client::CREATE_OUTGOING;
use crate::open_payments::grant::consent_required;
use crate::open_payments::grants::Place;
use crate::open_payments::transport::{Request, decode_without};
use crate::open_payments::trust::BoundToken;
use crate::open_payments::{InvoiceStage, OutgoingPayment};
use crate::{Check, Error, Result, Timestamp};

/// A POST that is signed and connected, and whose body has not left.
pub(super) struct HeldPost {
    request: HeldRequest,
    pub(super) grant: PayingGrant,
    pub(super) token: BoundToken,
}

/// What the receiver takes at this moment.
struct Opening {
    order: Order,
    /// What it holds already.
    from_others: u64,
}

impl OpenPaymentsPayer {
    /// The terms to journal now. The user may have taken a while, during which the quote expired or others paid.
    pub(super) async fn brought_up_to_date(&self, shown: &Record) -> Result<Record> {
        let opening = self.opening(shown).await?;
        let mut fresh = Record { sender: self.sender().await?, created_at: Timestamp::now(), ..shown.clone() };
        if fresh.sender.wallet != shown.sender.wallet {
            return Err(Error::failed(
                Check::Identity,
                "the wallet address now names another wallet; prepare it again",
            ));
        }
        let has_moved = fresh.sender.resource_server != shown.sender.resource_server;
        if has_moved || !self.is_live(&shown.sender.resource_server, shown.terms.expires_at) {
            fresh.terms = self.checked_quote(&shown.request, &shown.receiver, &opening.order).await?;
            shown.require_close_to_shown(&fresh.terms)?;
        }
        fresh.starting_from(opening.from_others)
    }

    /// Refuses to go on if an invoice no longer takes what was quoted.
    pub(super) async fn require_room_in_invoice(&self, record: &Record) -> Result<()> {
        self.opening(record).await.map(drop)
    }

    async fn opening(&self, record: &Record) -> Result<Opening> {
        let wallet = self.client.own_wallet().await?;
        let receive = &record.terms.receive;
        if !record.progress.is_shared {
            return Ok(Opening { order: Order::of(&record.request, &wallet, receive, None)?, from_others: 0 });
        }
        let invoice = self.sight_receiver(record, &mut record.receiver.clone()).await?.into_receipts()?;
        if record.receiver.amount.is_some() && invoice.amount.is_none() && invoice.stage == InvoiceStage::Open {
            let error =
                Error::failed(Check::InvoiceUnpaid, "the invoice's wallet does not show now whether it has room");
            return Err(error.with(|details| details.retryable = true));
        }
        let order = Order::for_invoice(&record.request, &wallet, &invoice)?;
        order
            .require_delivers(receive)
            .map_err(|error| error.prefixed("the invoice has changed, so prepare it again"))?;
        Ok(Opening { order, from_others: invoice.received.value })
    }

    pub(super) async fn paying_grant(&self, record: &Record, cost_ahead: u64) -> Result<Option<PayingGrant>> {
        let terms = record.request.terms_digest();
        let wanted = Wanted::new(&record.receiver.url, &record.terms.debit);
        let wanted = Wanted { terms: Some(&terms), payout: self.payout.as_deref(), cost_ahead, ..wanted };
        self.client.grant_to_pay(&wanted).await
    }

    /// The grant that this payment would get if those ahead of it had been made first.
    async fn grant_in_turn(&self, record: &Record, place: Option<&mut Place>) -> Result<Option<PayingGrant>> {
        let Some(place) = place else { return self.paying_grant(record, 0).await };
        let grant = self.paying_grant(record, place.cost_ahead()).await?;
        if grant.is_some() || place.cost_ahead() == 0 {
            return Ok(grant);
        }
        // Some of them may be counted twice by now, or never be made.
        self.client.grants().await?.await_those_ahead(place).await;
        self.paying_grant(record, 0).await
    }

    pub(super) async fn hold_post(
        &self,
        record: &Record,
        place: Option<&mut Place>,
        refused_token: Option<&BoundToken>,
    ) -> Result<HeldPost> {
        let grant = self.grant_in_turn(record, place).await?;
        let grant = grant.ok_or_else(|| consent_required("no consent or budget covers this payment"))?;
        let token = self.client.paying_token(grant.held.as_ref(), refused_token).await?;

        let url = self.client.own_wallet().await?.servers().resource(&["outgoing-payments"]);
        let request = Request::new(CREATE_OUTGOING, Method::POST, url).body(record.terms.body.clone());
        let transport = &self.client.0.transport;
        let request = transport.signed(&request, Some(&token)).await?.hold(transport.settings().timeout).await?;
        Ok(HeldPost { request, grant, token })
    }

    /// Lets the body go. A reply about some other payment is an error, like one that cannot be read.
    pub(super) async fn send_post(
        &self,
        record: &Record,
        post: HeldPost,
        timeout: Duration,
    ) -> Result<OutgoingPayment> {
        let reply = post.request.send(timeout).await?;
        let payment: OutgoingPayment =
            decode_without(&post.token, &reply.body).map_err(|error| error.during(CREATE_OUTGOING))?;
        record.with_payment(&payment, &record.sender.resource_server)?;
        Ok(payment)
    }
}

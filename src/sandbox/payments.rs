//! The sandbox's ILP/SPSP server. It implements the trait by hand, since the kit has no payments that stay pending.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

use crate::payments::{
    FixedAmount, InvoiceStatus, Payment, PaymentId, PaymentStatus, Quote, QuoteRequest, Receiver, Setup, SetupRequest,
};
use crate::runtime::task::lock;
use crate::server::payments::Service;
use crate::server::{Context, Rejection, Result};
use crate::system::random;
use crate::{Decimal, Extra, RawJson, Timestamp, async_trait};

const SETTLING_TIME: Duration = Duration::from_millis(200);
const TERMS_LIFE: Duration = Duration::from_secs(120);
const REJECTING_ACCOUNT: &str = "example.sandbox.receivers.rejects";
/// What the sender pays for each unit that the receiver gets.
const COST: Decimal = Decimal::from_parts(9, 0, 0, false, 1);
const INVOICE_AMOUNT: Decimal = Decimal::from_parts(1_040, 0, 0, false, 2);

/// A ledger with the receivers in [`demo`](super::demo). A payment is pending for 200 ms, then executed with a true
/// fulfillment. Clones share the ledger.
#[derive(Clone, Debug, Default)]
pub struct DemoPayments(Arc<Mutex<Ledger>>);

#[derive(Debug, Default)]
struct Ledger {
    /// By condition; taken out when they are paid.
    offers: HashMap<String, Offer>,
    payments: HashMap<PaymentId, (Offer, Timestamp)>,
    paid_invoices: HashSet<String>,
}

#[derive(Clone, Debug)]
struct Offer {
    setup: Setup,
    fulfillment: String,
    is_invoice: bool,
}

impl DemoPayments {
    /// An empty ledger.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many payments have moved money, or are about to.
    pub fn transfers(&self) -> u64 {
        lock(&self.0).payments.values().filter(|(offer, _)| offer.setup.address != REJECTING_ACCOUNT).count() as u64
    }
}

impl Ledger {
    fn report(&self, id: &PaymentId) -> Option<Payment> {
        let (Offer { setup, fulfillment, .. }, settles_at) = self.payments.get(id)?.clone();
        Some(match setup.address.as_str() {
            _ if Timestamp::now() < settles_at => Payment::new(setup, PaymentStatus::Pending),
            REJECTING_ACCOUNT => Payment::new(setup, PaymentStatus::Rejected),
            _ => Payment::executed(setup, fulfillment),
        })
    }
}

fn refuse(id: &str, reason: &str) -> Rejection {
    Rejection::new(422, reason).with_code(id)
}

#[async_trait]
impl Service for DemoPayments {
    async fn query(&self, _: &Context, receiver: &str) -> Result<Receiver> {
        let mut segments = receiver.trim_end_matches('/').rsplit('/');
        let name = segments.next().unwrap_or_default();
        let kind = segments.next().unwrap_or_default();
        let account = format!("example.sandbox.{kind}.{name}");
        let receiver = match (kind, lock(&self.0).paid_invoices.contains(&account)) {
            ("receivers", _) => Receiver::payee(account, "USD", name),
            ("invoices", false) => Receiver::invoice(account, "USD", INVOICE_AMOUNT, InvoiceStatus::Unpaid),
            ("invoices", true) => Receiver::invoice(account, "USD", INVOICE_AMOUNT, InvoiceStatus::Paid),
            _ => return Err(Rejection::not_found()),
        };
        Ok(Receiver { currency_symbol: Some("$".to_owned()), ..receiver })
    }

    async fn quote(&self, _: &Context, request: &QuoteRequest) -> Result<Quote> {
        let other = match request.amount {
            FixedAmount::Destination(amount) => amount.checked_mul(COST),
            FixedAmount::Source(amount) => amount.checked_div(COST).map(|amount| amount.trunc_with_scale(8)),
        };
        let other = other.ok_or_else(|| refuse("AmountTooLarge", "The amount is too large"))?;
        Ok(Quote::answering(request, other.normalize()))
    }

    async fn setup(&self, context: &Context, request: &SetupRequest) -> Result<Setup> {
        let receiver = self.query(context, &request.receiver).await?;
        let amount = match &receiver.invoice {
            Some(invoice) if invoice.status != InvoiceStatus::Unpaid => {
                return Err(refuse("InvoicePaid", "The invoice is paid"));
            }
            Some(invoice) => invoice.amount,
            None => {
                request.destination_amount.ok_or_else(|| Rejection::new(400, "A payee needs `destination_amount`"))?
            }
        };
        let quote = self.quote(context, &QuoteRequest::new(receiver.account, FixedAmount::Destination(amount))).await?;
        let preimage = random::bytes::<32>()?;
        let condition = format!("cc:0:3:{}:32", URL_SAFE_NO_PAD.encode(Sha256::digest(preimage)));
        let mut data = Extra::default();
        data.set("sender_identifier", &request.source_identifier);
        let setup = Setup {
            data: Some(RawJson::of(&data)),
            additional_headers: Some("c2FuZGJveA==".to_owned()),
            ..Setup::new(&quote, Timestamp::now() + TERMS_LIFE, &condition)
        };
        let fulfillment = format!("cf:0:{}", URL_SAFE_NO_PAD.encode(preimage));
        let offer = Offer { setup: setup.clone(), fulfillment, is_invoice: receiver.invoice.is_some() };
        lock(&self.0).offers.insert(condition, offer);
        Ok(setup)
    }

    async fn execute(&self, _: &Context, id: &PaymentId, setup: Setup) -> Result<Payment> {
        let mut ledger = lock(&self.0);
        let is_same = |offer: &Offer| offer.setup.has_same_terms(&setup);
        match ledger.payments.get(id) {
            Some((offer, _)) if !is_same(offer) => return Err(Rejection::new(409, "That id is another payment's")),
            // A repeat, which only gets the payment's state.
            Some(_) => {}
            None => {
                let offer = ledger.offers.get(&setup.condition).filter(|offer| is_same(offer)).cloned();
                let offer = offer.ok_or_else(|| refuse("UnknownTerms", "These terms were not set up, or are used"))?;
                if Timestamp::now() >= setup.expires_at {
                    return Err(refuse("PaymentExpired", "The terms have expired"));
                }
                if offer.is_invoice && !ledger.paid_invoices.insert(setup.address.clone()) {
                    return Err(refuse("InvoicePaid", "The invoice is paid"));
                }
                ledger.offers.remove(&setup.condition);
                ledger.payments.insert(id.clone(), (offer, Timestamp::now() + SETTLING_TIME));
            }
        }
        ledger.report(id).ok_or_else(Rejection::not_found)
    }

    async fn status(&self, _: &Context, id: &PaymentId) -> Result<Option<Payment>> {
        Ok(lock(&self.0).report(id))
    }
}

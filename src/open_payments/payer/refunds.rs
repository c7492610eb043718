//! Keeps an invoice's refunds together within what it has received.
//!
//! Each refund claims the next of the invoice's numbered places in the journal, after adding up those before it. The
//! journal gives a claim to one row only, so of two refunds that start together, one must add up again with the other.
//! Each also names its invoice at the wallet, whose list is counted too, in case the journal has lost one.

use std::collections::BTreeMap;
use std::time::Duration;

use super::record::{Record, Terms};
use super::{OpenPaymentsPayer, OpenPaymentsState, PayRequest};
use crate::journal::claim;
use crate::journal::payer::Added;
use crate::open_payments::amount::sum_of;
use crate::open_payments::digest::digest;
use crate::open_payments::grant::consent_required;
use crate::open_payments::grants::Need;
use crate::open_payments::income::Walk;
use crate::open_payments::listing::{Allowance, Pages, own_id};
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::trust::Link;
use crate::open_payments::{Amount, IncomingPayment, OutgoingPayment};
use crate::{Check, Decimal, Error, ErrorKind, Result};

/// The name of the invoice's URL in a refund's metadata.
pub(super) const REFUND_OF: &str = "refundOf";
/// The list is read back to this long before the invoice was made, in case the wallet's clock was set back since.
const CLOCK_ALLOWANCE: Duration = Duration::from_secs(86_400);
const MOST_REFUNDS: u32 = 1_000;

/// An invoice and its refunds, as the wallet shows them.
pub(super) struct Refundable {
    /// Names the invoice, however its URL is spelt.
    name: String,
    received: Amount,
    /// By the id of each one's quote. `None` if the user has allowed no lookup yet.
    at_wallet: Option<BTreeMap<String, Decimal>>,
}

impl OpenPaymentsPayer {
    /// `None` if the request is no refund.
    pub(super) async fn refundable(&self, request: &PayRequest) -> Result<Option<Refundable>> {
        let Some(url) = &request.refund_of else { return Ok(None) };
        let wallet = self.client.own_wallet().await?;
        let not_ours = || Error::failed(Check::Refundable, "the invoice to refund is not at the wallet that pays");
        // A stranger's server could say that it is ours, and has received any amount.
        if !wallet.servers().hosts(&Link::given("refund_of", url)?) {
            return Err(not_ours());
        }
        let invoice = self.client.incoming_payment(url).await?;
        if invoice.wallet_address != wallet.id() || !invoice.received_amount.is_same_asset(&wallet.zero()) {
            return Err(not_ours());
        }
        let at_wallet = match self.refunds_at_wallet(&invoice).await {
            // Nothing is sent without a consent, and this is read again once there is one.
            Err(error) if error.kind() == ErrorKind::ConsentRequired => None,
            refunds => Some(refunds?),
        };
        let name = digest(&[wallet.id(), &plain_id(&invoice.id)]);
        Ok(Some(Refundable { name, received: invoice.received_amount, at_wallet }))
    }

    async fn refunds_at_wallet(&self, invoice: &IncomingPayment) -> Result<BTreeMap<String, Decimal>> {
        let wallet = self.client.own_wallet().await?;
        let mut walk = Walk::new(Pages::new(&self.client, &wallet, Need::Lookup));
        let mut allowance = Allowance::default();
        let mut refunds = BTreeMap::new();
        while let Some(page) = walk.back_to::<OutgoingPayment>(Some(invoice.created_at - CLOCK_ALLOWANCE)).await? {
            for payment in page {
                let refunded = payment.metadata.read::<String>(REFUND_OF);
                let is_refund = refunded.is_some_and(|url| plain_id(&url) == plain_id(&invoice.id));
                if is_refund && !Rafiki::charges_nothing(&payment) && allowance.admits(&payment)? {
                    let quote = own_id(payment.quote_id.as_ref().unwrap_or(&payment.id)).to_owned();
                    refunds.insert(quote, given_back(&payment.debit_amount, &payment.receive_amount)?);
                }
            }
        }
        Ok(refunds)
    }

    /// The first free place, if the invoice has room for this refund beside all of the others.
    pub(super) async fn next_refund_claim(&self, refund: &Record, invoice: &Refundable) -> Result<String> {
        let mut others = invoice.at_wallet.clone().unwrap_or_default();
        for number in 0..MOST_REFUNDS {
            let claim = format!("refund:{}:{number}", invoice.name);
            let Some(entry) = self.store.claimant(&claim).await? else {
                invoice.require_room(refund, others.into_values())?;
                return Ok(claim);
            };
            // The journal knows better than the wallet's list what a payment has delivered.
            let other = Record::of_entry(&entry)?;
            others.remove(other.outgoing_payment.as_deref().map(own_id).unwrap_or_default());
            let quote = other.terms.quote.as_deref().map_or(claim.as_str(), own_id);
            others.insert(quote.to_owned(), other.most_given_back()?);
        }
        Err(Error::failed(Check::Refundable, format_args!("the invoice has had {MOST_REFUNDS} refunds")))
    }

    /// Like `add_unsent`, for a refund.
    pub(super) async fn add_refund(
        &self,
        refund: &mut Record,
        invoice: &Refundable,
        searched_rows: &[String],
    ) -> Result<Added> {
        if invoice.at_wallet.is_none() {
            return Err(consent_required("the invoice's earlier refunds could not be looked up"));
        }
        let mut lost_claim = None;
        loop {
            let claim = self.next_refund_claim(refund, invoice).await?;
            if lost_claim.as_ref() == Some(&claim) {
                return Err(Error::new(ErrorKind::Storage, "the journal refuses a claim that it says no row has"));
            }
            refund.refund_claim = Some(claim.clone());
            match self.add_unsent(refund, searched_rows).await? {
                Added::BlockedBy(other) if other.claims().contains(&claim) => lost_claim = Some(claim),
                added => return Ok(added),
            }
        }
    }
}

impl Refundable {
    fn require_room(&self, refund: &Record, others: impl Iterator<Item = Decimal>) -> Result<()> {
        let received = self.received.to_decimal()?;
        let refunded = sum_of(self.received.decimal_of(0)?, others)?;
        let amount = given_back(&refund.terms.debit, &refund.terms.receive)?;
        if sum_of(refunded, [amount])? <= received {
            return Ok(());
        }
        let currency = &self.received.asset_code;
        let why = format!(
            "the invoice has received {received} {currency}, and {refunded} of that is refunded or on its way back, \
             so {amount} is too much"
        );
        Err(Error::failed(Check::Refundable, why))
    }
}

impl Record {
    /// A refund counts in full until it is known to have delivered less.
    fn most_given_back(&self) -> Result<Decimal> {
        let Terms { debit, receive, .. } = &self.terms;
        match self.progress.state {
            OpenPaymentsState::Failed => Ok(Decimal::ZERO),
            OpenPaymentsState::EndedShort if !self.progress.is_shared => {
                given_back(debit, &receive.with_value(self.progress.arrived()))
            }
            _ => given_back(debit, receive),
        }
    }
}

/// In the invoice's currency: what the payee gets, so that the fee is the sender's. In another, all that it costs.
fn given_back(debit: &Amount, receive: &Amount) -> Result<Decimal> {
    if receive.asset_code == debit.asset_code { receive.to_decimal() } else { debit.to_decimal() }
}

/// The id at the end of an invoice's URL, the same for every spelling of a UUID.
fn plain_id(url: &str) -> String {
    let invoice = claim::invoice(url);
    let id = own_id(&invoice);
    uuid::Uuid::try_parse(id).map_or_else(|_| id.to_owned(), |uuid| uuid.to_string())
}

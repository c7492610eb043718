//! From a request to a checked quote, or to the payment that its key already names.

use std::time::Duration;

use super::record::{Record, Sender};
use super::{OpenPaymentsOutcome, OpenPaymentsPayer, PayRequest};
use crate::journal::spsp::claim;
use crate::journal::{JournalEntry, conflict};
use crate::open_payments::address::require_currency;
use crate::open_payments::invoice::{Receipts, Receiver};
use crate::open_payments::requests::described;
use crate::open_payments::{Amount, IncomingPaymentRequest, InvoiceStage, Quote, QuoteAmount, WalletAddress};
use crate::{Check, Decimal, Error, Result, Timestamp};

/// How long the incoming payment lasts that we make at a wallet address. It outlives any consent that is left waiting.
pub(super) const RECEIVER_LIFE: Duration = Duration::from_secs(86_400);
/// One with less than this left is not used again.
const LEAST_RECEIVER_LIFE: Duration = Duration::from_secs(3_600);
/// A quote that replaces an expired one may cost this fraction more: 5%.
const PRICE_ALLOWANCE_DIVISOR: u64 = 20;

/// A checked payment that has not been sent. Show its amounts, get consent if it needs that, and confirm it or drop it.
#[derive(Clone, Debug)]
#[must_use = "nothing is paid until it is confirmed"]
pub struct PreparedOpenPayment {
    pub(super) record: Record,
    pub(super) is_journaled: bool,
    pub(super) needs_consent: bool,
    pub(super) payee: Option<WalletAddress>,
}

impl PreparedOpenPayment {
    /// The caller's key.
    pub fn key(&self) -> &str {
        self.record.key()
    }

    /// The receiver's currency.
    pub fn currency(&self) -> &str {
        &self.record.terms.receive.asset_code
    }

    /// What the receiver will get.
    pub fn destination_amount(&self) -> Decimal {
        self.record.outcome(None).destination_amount
    }

    /// The sender's currency.
    pub fn source_currency(&self) -> &str {
        &self.record.terms.debit.asset_code
    }

    /// What the sender will pay, fees included. If the quote expires first, a new one may cost up to 5% more, within the cap.
    pub fn source_amount(&self) -> Decimal {
        self.record.outcome(None).source_amount
    }

    /// When the quote expires, by the wallet's clock.
    pub fn expires_at(&self) -> Option<Timestamp> {
        self.record.terms.expires_at
    }

    /// The wallet address that is being paid, with its public name. `None` for an invoice, or a payment that existed.
    pub fn payee(&self) -> Option<&WalletAddress> {
        self.payee.as_ref()
    }

    /// Whether the user had still to allow it, when it was prepared.
    pub fn needs_consent(&self) -> bool {
        self.needs_consent
    }

    /// The payment that this key already names, if any. Confirming resumes it.
    pub fn existing(&self) -> Option<OpenPaymentsOutcome> {
        self.is_journaled.then(|| self.record.outcome(None))
    }
}

impl Record {
    /// The most that a payment prepared on these terms may cost.
    pub(super) fn ceiling(&self) -> Amount {
        let debit = &self.terms.debit;
        let cap = self.request.max_source_amount.trunc_with_scale(u32::from(debit.asset_scale).min(Decimal::MAX_SCALE));
        let cap = debit.with_decimal("max_source_amount", cap).map_or(u64::MAX, |cap| cap.value);
        debit.with_value(debit.value.saturating_add(debit.value / PRICE_ALLOWANCE_DIVISOR).min(cap))
    }
}

impl OpenPaymentsPayer {
    /// The journal's payment for this key. It is an error if another key has the invoice.
    pub(super) async fn find_journaled(&self, request: &PayRequest) -> Result<Option<Record>> {
        let mut known = self.store.get(&request.key).await?;
        if known.is_none() && request.is_for_invoice() {
            known = self.store.claimant(&request.invoice_claim()).await?;
        }
        match known {
            Some(entry) => self.resumable(&entry, request).await.map(Some),
            None => Ok(None),
        }
    }

    /// `known`, if it is the payment that `request` asks for.
    pub(super) async fn resumable(&self, known: &JournalEntry, request: &PayRequest) -> Result<Record> {
        if known.key() != request.key {
            return Err(conflict(known.key(), "already pays this invoice; close it first to pay the invoice again"));
        }
        let known = Record::of_entry(known)?;
        if let Some(term) = known.request.first_difference(request) {
            let why = format!("exists with another `{term}`; look it up by its key before paying anything again");
            return Err(conflict(known.key(), &why));
        }
        self.require_own(&known).await.map(|()| known)
    }

    /// Refuses a payment of another client or wallet: the wallet would not show it to us.
    pub(super) async fn require_own(&self, record: &Record) -> Result<()> {
        let (theirs, client) = (&record.sender, &self.client.0);
        // Addresses that are spelt as their servers spell them need no request.
        if (client.identity.address.as_str(), client.user.address.as_str()) == (&theirs.client, &theirs.wallet) {
            return Ok(());
        }
        let ours = self.sender().await?;
        if (&ours.client, &ours.wallet) == (&theirs.client, &theirs.wallet) {
            return Ok(());
        }
        Err(conflict(
            record.key(),
            &format!("belongs to the wallet {}, through the client {}", theirs.wallet, theirs.client),
        ))
    }

    pub(super) async fn sender(&self) -> Result<Sender> {
        let (client, wallet) = (self.client.client_id().await?.to_owned(), self.client.wallet().await?);
        Ok(Sender { client, wallet: wallet.id.clone(), resource_server: wallet.resource_server.clone() })
    }

    /// Journals and returns the wallet's payment for this key, if it has one.
    pub(super) async fn recover(&self, request: &PayRequest) -> Result<Option<Record>> {
        let sender = self.sender().await?;
        let Some(payment) = self.search(&sender, &request.marker(0).key).await? else { return Ok(None) };
        let record = Record::made_elsewhere(request.clone(), sender, &payment)?;
        match self.store.insert(&record.to_entry()).await? {
            Some(known) => self.resumable(&known, request).await.map(Some),
            None => {
                tracing::info!("the wallet has a payment that the journal had lost");
                Ok(Some(record))
            }
        }
    }

    /// New terms, and the wallet address that they pay.
    pub(super) async fn quote_anew(&self, request: &PayRequest) -> Result<(Record, Option<WalletAddress>)> {
        let sender = self.sender().await?;
        let (receiver, amount, from_others, payee) = if request.is_for_invoice() {
            let mut receiver = Receiver::at(&request.receiver);
            let receipts = self.client.read_receiver(&mut receiver, false, None).await?;
            (receiver, amount_for_invoice(request, &receipts)?, receipts.received.value, None)
        } else {
            let payee = self.client.wallet_address(&request.receiver).await?;
            require_currency(&payee.zero(), &request.currency)?;
            let amount = payee.zero().with_decimal("amount", request.amount.unwrap_or_default())?;
            (self.private_receiver(request, &payee, &amount).await?, amount, 0, Some(payee))
        };
        let quote = self.checked_quote(request, &receiver, amount).await?;
        Ok((Record::new(request.clone(), sender, receiver, quote, from_others)?, payee))
    }

    /// An incoming payment that only we know of: the one that a consent for this payment names, or else a new one.
    async fn private_receiver(&self, request: &PayRequest, payee: &WalletAddress, amount: &Amount) -> Result<Receiver> {
        let (purpose, now) = (Some(request.purpose()), self.client.0.transport.server_time(&payee.id));
        let auth_server = Some(payee.auth_server.clone());
        let mut consents = self.client.0.grants.read().await?.grants;
        // Another user of this app may have the same key and terms.
        let wallet = Some(self.client.wallet().await?.id.clone());
        consents.retain(|held| held.wallet == wallet && held.payment == purpose && held.ending.is_none());
        if let Some(url) =
            consents.iter().max_by_key(|held| held.is_usable()).and_then(|held| held.grant.limits().receiver)
        {
            let mut receiver = Receiver { auth_server: auth_server.clone(), ..Receiver::at(&url) };
            let untouched =
                Receipts { received: amount.with_value(0), amount: Some(amount.value), stage: InvoiceStage::Open };
            let is_untouched = match self.client.read_receiver(&mut receiver, true, None).await {
                Err(error) if error.is_outage() => return Err(error),
                receipts => receipts == Ok(untouched),
            };
            if is_untouched && receiver.expires_at.zip(now).is_none_or(|(end, now)| now + LEAST_RECEIVER_LIFE < end) {
                return Ok(receiver);
            }
        }
        let mut wanted = IncomingPaymentRequest::new(&payee.id).incoming_amount(amount.clone());
        (wanted.expires_at, wanted.metadata) = (now.map(|now| now + RECEIVER_LIFE), described(request.memo.as_deref()));
        let made = self.client.create_incoming_payment_at(payee, &wanted).await?;
        if made.wallet_address != payee.id
            || made.incoming_amount.as_ref() != Some(amount)
            || made.received_amount.value > 0
        {
            return Err(Error::failed(
                Check::Terms,
                "the receiver's wallet made another incoming payment than was asked for",
            ));
        }
        Ok(Receiver { url: made.id, auth_server, expires_at: made.expires_at, amount: Some(amount.value) })
    }

    pub(super) async fn checked_quote(
        &self,
        request: &PayRequest,
        receiver: &Receiver,
        amount: Amount,
    ) -> Result<Quote> {
        let quote = self.client.create_quote(&receiver.url, QuoteAmount::Receive(amount.clone())).await?;
        let wallet = self.client.wallet().await?;
        let is_other =
            quote.wallet_address != wallet.id || claim::invoice(&quote.receiver) != claim::invoice(&receiver.url);
        if is_other || !quote.debit_amount.is_same_asset(&wallet.zero()) {
            return Err(Error::failed(Check::Terms, "the quote is for another wallet, receiver or asset"));
        }
        if quote.receive_amount != amount {
            let why = format!("the receiver would get {}, not {amount}", quote.receive_amount);
            return Err(Error::failed(Check::DestinationAmount, why));
        }
        amount.to_decimal()?;
        if quote.debit_amount.to_decimal()? > request.max_source_amount {
            let why = format!("it would cost {}, and the cap is {}", quote.debit_amount, request.max_source_amount);
            return Err(Error::failed(Check::SourceAmount, why));
        }
        if let Some(end) = quote.expires_at.filter(|_| !self.is_live(&wallet.resource_server, quote.expires_at)) {
            let why = format!("the quote expires at {end}, less than {:?} from now", self.expiry_margin);
            return Err(Error::failed(Check::Expiry, why));
        }
        Ok(quote)
    }

    pub(super) fn is_live(&self, resource_server: &str, expires_at: Option<Timestamp>) -> bool {
        expires_at.is_none_or(|end| self.client.0.transport.now_at(resource_server) + self.expiry_margin < end)
    }
}

/// What to pay into an invoice. Rafiki charges for all that was quoted, even if the invoice has no room for it.
pub(super) fn amount_for_invoice(request: &PayRequest, invoice: &Receipts) -> Result<Amount> {
    require_currency(&invoice.received, &request.currency)?;
    if invoice.stage != InvoiceStage::Open {
        return Err(Error::failed(Check::InvoiceUnpaid, format_args!("the invoice is {}", invoice.stage)));
    }
    let remaining = invoice.amount.map(|amount| invoice.received.with_value(amount - invoice.received.value));
    match (request.amount.map(|amount| invoice.received.with_decimal("amount", amount)).transpose()?, remaining) {
        (Some(amount), Some(remaining)) if amount.value > remaining.value => Err(Error::failed(
            Check::DestinationAmount,
            format_args!("the invoice takes only {remaining} more, not {amount}"),
        )),
        (Some(amount), _) | (None, Some(amount)) => Ok(amount),
        (None, None) => Err(Error::invalid_argument("amount", "the invoice shows no amount, so one is needed")),
    }
}

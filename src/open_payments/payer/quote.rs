//! Getting a quote, and checking that it is what the caller asked for and no more.

use super::record::{Record, Terms};
use super::{OpenPaymentsPayer, PayRequest};
use crate::journal::claim;
use crate::open_payments::address::require_currency;
use crate::open_payments::receiver::{Receipts, Receiver};
use crate::open_payments::trust::Wallet;
use crate::open_payments::{Amount, InvoiceStage, Quote, QuoteAmount};
use crate::{Check, Decimal, Error, Result, Timestamp};

/// A quote that replaces an expired one may be worse by this fraction: 5%.
const PRICE_ALLOWANCE_DIVISOR: u64 = 20;

/// Which side of a payment is fixed, and what the other must keep to.
pub(super) enum Order {
    Deliver(Amount),
    Spend {
        cost: Amount,
        /// The receiver's asset, with the most that it takes.
        room: Amount,
    },
}

impl Order {
    /// For a receiver that takes `asset`, and no more than `room` of it if it has an amount.
    pub(super) fn of(request: &PayRequest, wallet: &Wallet, asset: &Amount, room: Option<u64>) -> Result<Self> {
        require_currency(asset, &request.currency)?;
        if let Some(cost) = request.source_amount {
            let cost = wallet.zero().with_decimal("source_amount", cost)?;
            return Ok(Self::Spend { cost, room: asset.with_value(room.unwrap_or(u64::MAX)) });
        }
        let amount = request.amount.map(|amount| asset.with_decimal("amount", amount)).transpose()?;
        let room = room.map(|room| asset.with_value(room));
        match (amount, room) {
            (Some(amount), Some(room)) if amount.value > room.value => Err(no_room(&room, &amount)),
            (Some(amount), _) | (None, Some(amount)) => Ok(Self::Deliver(amount)),
            (None, None) => Err(Error::invalid_argument("amount", "the invoice shows no amount, so one is needed")),
        }
    }

    /// Rafiki charges for all that was quoted, even if the invoice has no room for it.
    pub(super) fn for_invoice(request: &PayRequest, wallet: &Wallet, invoice: &Receipts) -> Result<Self> {
        require_currency(&invoice.received, &request.currency)?;
        if invoice.stage != InvoiceStage::Open {
            return Err(Error::failed(Check::InvoiceUnpaid, format_args!("the invoice is {}", invoice.stage)));
        }
        Self::of(request, wallet, &invoice.received, invoice.room())
    }

    /// What the receiver is to get, if that is the fixed side.
    pub(super) fn amount(&self) -> Option<&Amount> {
        match self {
            Self::Deliver(amount) => Some(amount),
            Self::Spend { .. } => None,
        }
    }

    /// Whether a payment that delivers `receive` would fulfil it.
    pub(super) fn require_delivers(&self, receive: &Amount) -> Result<()> {
        match self {
            Self::Deliver(amount) if amount == receive => Ok(()),
            Self::Deliver(amount) => {
                Err(Error::failed(Check::DestinationAmount, format!("the receiver would get {receive}, not {amount}")))
            }
            Self::Spend { room, .. } if !receive.is_same_asset(room) || receive.value == 0 => {
                Err(Error::failed(Check::DestinationAmount, format!("the receiver would get {receive}")))
            }
            Self::Spend { room, .. } if receive.value > room.value => Err(no_room(room, receive)),
            Self::Spend { .. } => Ok(()),
        }
    }
}

fn no_room(room: &Amount, amount: &Amount) -> Error {
    Error::failed(Check::DestinationAmount, format_args!("the invoice takes only {room} more, not {amount}"))
}

impl Record {
    /// The most that a payment prepared on these terms may cost.
    pub(super) fn ceiling(&self) -> Amount {
        let debit = &self.terms.debit;
        if self.request.source_amount.is_some() {
            return debit.clone();
        }
        let scale = u32::from(debit.asset_scale).min(Decimal::MAX_SCALE);
        let cap = self.request.max_source_amount.trunc_with_scale(scale);
        let cap = debit.with_decimal("max_source_amount", cap).map_or(u64::MAX, |cap| cap.value);
        let with_allowance = debit.value.saturating_add(debit.value / PRICE_ALLOWANCE_DIVISOR);
        debit.with_value(with_allowance.min(cap))
    }

    /// Refuses new terms that are much worse than the ones that the user was shown.
    pub(super) fn require_close_to_shown(&self, new: &Terms) -> Result<()> {
        let shown = &self.terms;
        if new.debit.value > self.ceiling().value {
            let why = format!("the price has risen from {} to {}; prepare it again", shown.debit, new.debit);
            return Err(Error::failed(Check::SourceAmount, why));
        }
        let least = shown.receive.value - shown.receive.value / PRICE_ALLOWANCE_DIVISOR;
        if new.receive.value < least {
            let why = format!("the receiver would now get {}, not {}; prepare it again", new.receive, shown.receive);
            return Err(Error::failed(Check::DestinationAmount, why));
        }
        Ok(())
    }
}

impl OpenPaymentsPayer {
    pub(super) async fn checked_quote(
        &self,
        request: &PayRequest,
        receiver: &Receiver,
        order: &Order,
    ) -> Result<Terms> {
        let fixed = match order {
            Order::Deliver(amount) => QuoteAmount::Receive(amount.clone()),
            Order::Spend { cost, .. } => QuoteAmount::Debit(cost.clone()),
        };
        let quote = self.client.create_quote(&receiver.url, fixed).await?;
        let wallet = self.client.own_wallet().await?;
        check_quote(&quote, request, &wallet, receiver, order)?;
        if let Some(end) = quote.expires_at
            && !self.is_live(&wallet.document().resource_server, quote.expires_at)
        {
            let why = format!("the quote expires at {end}, less than {:?} from now", self.expiry_margin);
            return Err(Error::failed(Check::Expiry, why));
        }
        Ok(Terms::of_quote(quote))
    }

    /// Whether a quote that expires then can still be sent to that server.
    pub(super) fn is_live(&self, resource_server: &str, expires_at: Option<Timestamp>) -> bool {
        expires_at.is_none_or(|end| self.client.0.transport.now_at(resource_server) + self.expiry_margin < end)
    }
}

fn check_quote(quote: &Quote, request: &PayRequest, wallet: &Wallet, receiver: &Receiver, order: &Order) -> Result<()> {
    let is_our_payment =
        quote.wallet_address == wallet.id() && claim::invoice(&quote.receiver) == claim::invoice(&receiver.url);
    if !is_our_payment || !quote.debit_amount.is_same_asset(&wallet.zero()) {
        return Err(Error::failed(Check::Terms, "the quote is for another wallet, receiver or asset"));
    }
    order.require_delivers(&quote.receive_amount)?;
    // Outcomes give it as a decimal.
    quote.receive_amount.to_decimal()?;
    if let Order::Spend { cost, .. } = order
        && quote.debit_amount != *cost
    {
        return Err(Error::failed(Check::SourceAmount, format!("it would cost {}, not {cost}", quote.debit_amount)));
    }
    if quote.debit_amount.to_decimal()? > request.max_source_amount {
        let why = format!("it would cost {}, and the cap is {}", quote.debit_amount, request.max_source_amount);
        return Err(Error::failed(Check::SourceAmount, why));
    }
    Ok(())
}

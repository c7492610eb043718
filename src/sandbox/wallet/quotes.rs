//! The resource server's quotes.

use std::time::Duration;

use super::Wallet;
use super::auth::Caller;
use super::exchange::{Call, Reply, new_id};
use super::incoming::check_amount;
use super::ledger::{FEE, Incoming};
use crate::Extra;
use crate::open_payments::wire::NewQuote;
use crate::open_payments::{Access, Amount, Quote};

const QUOTE_LIFE: Duration = Duration::from_secs(300);

/// Both sides of a quote, each in its own smallest units.
struct Price {
    debit: u64,
    receive: u64,
}

impl Wallet {
    pub(super) fn create_quote(&mut self, call: &Call) -> Result<Reply, Reply> {
        let wanted: NewQuote = call.json(&["walletAddress", "receiver", "method", "receiveAmount", "debitAmount"])?;
        let caller = self.authorise(call, Access::QUOTE, "create", Some(&wanted.wallet_address))?;
        Ok(Reply::json(201, &self.quote(wanted, &caller)?))
    }

    pub(super) fn quote(&mut self, wanted: NewQuote, caller: &Caller) -> Result<Quote, Reply> {
        let sender = self.account(&wanted.wallet_address)?;
        let now = self.now();
        let receiver = self.ledger.open_receiver(&wanted.receiver, now);
        let receiver = receiver.ok_or_else(|| Reply::refusal(400, "invalid receiver"))?;
        let price = price(&wanted, &sender.zero(), receiver)?;
        let mut quote = Quote {
            id: self.resource_url("quotes", &new_id()?),
            debit_amount: sender.zero().with_value(price.debit),
            receive_amount: receiver.payment.received_amount.with_value(price.receive),
            wallet_address: sender.id,
            receiver: wanted.receiver,
            expires_at: receiver.payment.expires_at.map(|end| end.min(now + QUOTE_LIFE)),
            created_at: now,
            extra: Extra::default(),
        };
        quote.extra.set("method", &wanted.method);
        self.ledger.quotes.push((quote.clone(), caller.client.clone()));
        Ok(quote)
    }

    pub(super) fn get_quote(&self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let url = self.resource_url("quotes", id);
        let found = self.ledger.quotes.iter().find(|(quote, _)| quote.id == url);
        let (quote, client) = found.ok_or_else(|| Reply::absent("Failed to get wallet address from quote", id))?;
        let caller = self.authorise(call, Access::QUOTE, "read", Some(&quote.wallet_address))?;
        if !caller.may_see(client) {
            return Err(Reply::refusal(404, "Quote does not exist"));
        }
        Ok(Reply::json(200, quote))
    }
}

fn price(wanted: &NewQuote, senders_asset: &Amount, receiver: &Incoming) -> Result<Price, Reply> {
    let receivers_asset = &receiver.payment.received_amount;
    let cost_of =
        |receive: u64| (u128::from(receive) * worth(receivers_asset)).div_ceil(worth(senders_asset)) as u64 + FEE;
    match (&wanted.debit_amount, &wanted.receive_amount, &receiver.payment.incoming_amount) {
        (Some(debit), None, _) => {
            check_amount(debit, senders_asset)?;
            let after_fee = u128::from(debit.value.saturating_sub(FEE));
            let receive = (after_fee * worth(senders_asset) / worth(receivers_asset)) as u64;
            if receive == 0 {
                return Err(Reply::too_little(&senders_asset.with_value(cost_of(1))));
            }
            if receive > receiver.room() {
                return Err(Reply::refusal(400, "invalid amount"));
            }
            Ok(Price { debit: debit.value, receive })
        }
        (None, Some(receive), _) if receive.value <= receiver.room() => {
            check_amount(receive, receivers_asset)?;
            Ok(Price { debit: cost_of(receive.value), receive: receive.value })
        }
        // The whole invoice, even if a part of it has been paid.
        (None, None, Some(whole)) => Ok(Price { debit: cost_of(whole.value), receive: whole.value }),
        _ => Err(Reply::refusal(400, "invalid amount")),
    }
}

/// In US cents for a hundred smallest units.
fn worth(amount: &Amount) -> u128 {
    if amount.asset_code == "EUR" { 110 } else { 100 }
}

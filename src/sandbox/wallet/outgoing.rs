//! The resource server's quotes and outgoing payments.

use std::time::Duration;

use serde_json::json;

use super::Wallet;
use super::auth::Caller;
use super::exchange::{Call, Reply, new_id};
use super::incoming::check_amount;
use super::ledger::{FEE, Outgoing, Stage};
use crate::Extra;
use crate::json::json_object;
use crate::open_payments::wire::{Rafiki, NewOutgoingPayment, NewQuote};
use crate::open_payments::{Access, Amount, OutgoingPayment, Quote};

const QUOTE_LIFE: Duration = Duration::from_secs(300);

/// The form of an outgoing payment that has no quote. It makes one each time, so a repeat pays again.
struct WithoutQuote {
    wallet_address: String,
    incoming_payment: String,
    debit_amount: Amount,
    metadata: Option<Extra>,
}

json_object!(WithoutQuote {
    wallet_address: "walletAddress",
    incoming_payment: "incomingPayment",
    debit_amount: "debitAmount",
    metadata: "metadata",
});

/// In US cents for a hundred smallest units.
fn worth(amount: &Amount) -> u128 {
    if amount.asset_code == "EUR" { 110 } else { 100 }
}

impl Wallet {
    pub(super) fn create_quote(&mut self, call: &Call) -> Result<Reply, Reply> {
        let wanted: NewQuote = call.json(&["walletAddress", "receiver", "method", "receiveAmount", "debitAmount"])?;
        let caller = self.authorise(call, Access::QUOTE, "create", Some(&wanted.wallet_address))?;
        Ok(Reply::json(201, &self.quote(wanted, &caller)?))
    }

    fn quote(&mut self, wanted: NewQuote, caller: &Caller) -> Result<Quote, Reply> {
        let (sent, now) = (self.account(&wanted.wallet_address)?.zero(), self.now());
        let receiver =
            self.ledger.open_receiver(&wanted.receiver, now).ok_or_else(|| Reply::refusal(400, "invalid receiver"))?;
        let (received, invalid) = (&receiver.payment.received_amount, || Reply::refusal(400, "invalid amount"));
        let cost = |receive: &Amount| (u128::from(receive.value) * worth(received)).div_ceil(worth(&sent)) as u64 + FEE;
        let (debit, receive) = match (wanted.debit_amount, wanted.receive_amount, &receiver.payment.incoming_amount) {
            (Some(debit), None, _) => {
                check_amount(&debit, &sent)?;
                (debit.value, (u128::from(debit.value.saturating_sub(FEE)) * worth(&sent) / worth(received)) as u64)
            }
            (None, Some(receive), _) if receive.value <= receiver.room() => {
                check_amount(&receive, received)?;
                (cost(&receive), receive.value)
            }
            // The whole invoice, even if a part of it has been paid.
            (None, None, Some(whole)) => (cost(whole), whole.value),
            _ => return Err(invalid()),
        };
        if receive == 0 {
            return Err(Reply::refusal(400, "non-positive receive amount"));
        }
        let mut quote = Quote {
            id: self.resource_url("quotes", &new_id()?),
            wallet_address: wanted.wallet_address,
            receiver: wanted.receiver,
            debit_amount: sent.with_value(debit),
            receive_amount: received.with_value(receive),
            expires_at: receiver.payment.expires_at.map(|end| end.min(now + QUOTE_LIFE)),
            created_at: now,
            extra: Extra::default(),
        };
        quote.extra.set("method", &wanted.method);
        self.ledger.quotes.push((quote.clone(), caller.client.clone()));
        Ok(quote)
    }

    pub(super) fn get_quote(&self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let found = self.ledger.quotes.iter().find(|(quote, _)| quote.id == self.resource_url("quotes", id));
        let (quote, client) = found.ok_or_else(|| Reply::absent("Failed to get wallet address from quote", id))?;
        let caller = self.authorise(call, Access::QUOTE, "read", Some(&quote.wallet_address))?;
        caller
            .may_see(client)
            .then(|| Reply::json(200, quote))
            .ok_or_else(|| Reply::refusal(404, "Quote does not exist"))
    }

    pub(super) fn create_outgoing(&mut self, call: &Call) -> Result<Reply, Reply> {
        if let Ok(wanted) = call.json::<WithoutQuote>(&["walletAddress", "incomingPayment", "debitAmount", "metadata"])
        {
            let caller = self.authorise(call, Access::OUTGOING, "create", Some(&wanted.wallet_address))?;
            let WithoutQuote { wallet_address, incoming_payment: receiver, debit_amount, metadata } = wanted;
            let wanted = NewQuote {
                wallet_address,
                receiver,
                method: "ilp".to_owned(),
                receive_amount: None,
                debit_amount: Some(debit_amount),
            };
            let quote = self.quote(wanted, &caller)?;
            return self.pay(quote, metadata, caller);
        }
        let wanted: NewOutgoingPayment = call.json(&["walletAddress", "quoteId", "metadata"])?;
        let caller = self.authorise(call, Access::OUTGOING, "create", Some(&wanted.wallet_address))?;
        let found = self.ledger.quotes.iter().find(|(quote, _)| quote.id == wanted.quote_id);
        let (quote, now) = (found.ok_or_else(|| Reply::refusal(404, "unknown quote"))?.0.clone(), self.now());
        let is_used = self.ledger.outgoing.iter().any(|it| it.payment.quote_id.as_ref() == Some(&quote.id));
        let is_live =
            quote.expires_at.is_none_or(|end| now < end) && self.ledger.open_receiver(&quote.receiver, now).is_some();
        // One answer for all of these, so it does not tell a client whether it has paid.
        if is_used || !is_live || quote.wallet_address != wanted.wallet_address {
            return Err(Reply::refusal(400, "invalid quote"));
        }
        self.pay(quote, wanted.metadata, caller)
    }

    fn pay(&mut self, quote: Quote, metadata: Option<Extra>, caller: Caller) -> Result<Reply, Reply> {
        let (limits, [debited, delivered]) =
            (caller.access.limits.clone().unwrap_or_default(), self.spent_under(&caller.grant_id));
        let exceeds = |limit: Option<Amount>, spent: u64, more: &Amount| {
            limit.is_some_and(|limit| !limit.is_same_asset(more) || spent.saturating_add(more.value) > limit.value)
        };
        if limits.receiver.is_some_and(|only| only != quote.receiver)
            || exceeds(limits.debit_amount, debited, &quote.debit_amount)
            || exceeds(limits.receive_amount, delivered, &quote.receive_amount)
        {
            return Err(Reply::refusal(403, "unauthorized"));
        }
        let mut payment = OutgoingPayment {
            id: quote.id.replace("/quotes/", "/outgoing-payments/"),
            wallet_address: quote.wallet_address,
            quote_id: Some(quote.id),
            receiver: quote.receiver,
            sent_amount: quote.debit_amount.with_value(0),
            debit_amount: quote.debit_amount,
            receive_amount: quote.receive_amount,
            failed: false,
            created_at: self.now(),
            metadata: metadata.unwrap_or_default(),
            extra: Extra::default(),
        };
        let (Caller { client, grant_id, .. }, quote_expires_at) = (caller, quote.expires_at);
        self.ledger.outgoing.push(Outgoing {
            payment: payment.clone(),
            client,
            grant_id,
            quote_expires_at,
            stage: Stage::Funding,
        });
        payment.extra.set("grantSpentDebitAmount", &payment.debit_amount.with_value(debited));
        payment.extra.set("grantSpentReceiveAmount", &payment.receive_amount.with_value(delivered));
        Ok(Reply::json(201, &payment))
    }

    /// What was debited and what was to be received. A payment that failed gives all of its amount back.
    fn spent_under(&self, grant_id: &str) -> [u64; 2] {
        let counted = self.ledger.outgoing.iter().filter(|it| it.grant_id == grant_id && !it.payment.failed);
        counted.fold([0, 0], |[debit, receive]: [u64; 2], Outgoing { payment, .. }| {
            [debit.saturating_add(payment.debit_amount.value), receive.saturating_add(payment.receive_amount.value)]
        })
    }

    pub(super) fn spent(&self, call: &Call) -> Result<Reply, Reply> {
        let grant_id = self.authorise(call, Access::OUTGOING, "create", None)?.grant_id;
        let [debited, delivered] = self.spent_under(&grant_id);
        let latest = self.ledger.outgoing.iter().rfind(|it| it.grant_id == grant_id).map(|it| &it.payment);
        let body = json!({
            "spentDebitAmount": latest.map(|payment| payment.debit_amount.with_value(debited)),
            "spentReceiveAmount": latest.map(|payment| payment.receive_amount.with_value(delivered)),
        });
        Ok(Reply::new(200, "application/json", body.to_string()))
    }

    pub(super) fn get_outgoing(&self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let found = self.ledger.outgoing.iter().find(|it| it.payment.id == self.resource_url("outgoing-payments", id));
        let Outgoing { payment, client, .. } = found.ok_or_else(|| Reply::absent(Rafiki::ABSENT_OUTGOING, id))?;
        let caller = self.authorise(call, Access::OUTGOING, "read", Some(&payment.wallet_address))?;
        let hidden = || Reply::refusal(404, "Outgoing payment does not exist");
        caller.may_see(client).then(|| Reply::json(200, payment)).ok_or_else(hidden)
    }

    /// Even `list-all` leaves out other clients' payments.
    pub(super) fn list_outgoing(&self, call: &Call) -> Result<Reply, Reply> {
        let (wallet, caller) = self.authorise_list(call, Access::OUTGOING)?;
        let own = self
            .ledger
            .outgoing
            .iter()
            .rev()
            .filter(|it| it.payment.wallet_address == wallet && it.client == caller.client);
        call.page(own.map(|it| (it.payment.id.as_str(), &it.payment)))
    }
}

//! The resource server's outgoing payments, and the limits of the grants that they are made under.

use serde_json::json;

use super::Wallet;
use super::auth::Caller;
use super::exchange::{Call, Reply};
use super::ledger::{Outgoing, Stage};
use crate::Extra;
use crate::json::json_object;
use crate::open_payments::wire::{Interval, NewOutgoingPayment, NewQuote, Period, Rafiki};
use crate::open_payments::{Access, Amount, OutgoingPayment, Quote};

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

/// What a grant has spent in its present period, in each side's smallest units.
#[derive(Default)]
struct Spent {
    debited: u64,
    to_be_received: u64,
}

impl Wallet {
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
        let found = self.ledger.quotes.iter().map(|(quote, _)| quote).rfind(|quote| quote.id == wanted.quote_id);
        let quote = found.ok_or_else(|| Reply::refusal(404, "unknown quote"))?.clone();
        let now = self.now();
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
        let limits = caller.access.limits.clone().unwrap_or_default();
        // Rafiki grants any interval, and gives this answer to each payment outside its periods.
        let spent = self.spent_in_this_period(&caller).ok_or_else(|| Reply::refusal(403, "unauthorized"))?;
        let exceeds = |limit: Option<Amount>, spent: u64, more: &Amount| {
            limit.is_some_and(|limit| !limit.is_same_asset(more) || spent.saturating_add(more.value) > limit.value)
        };
        if limits.receiver.is_some_and(|only| only != quote.receiver)
            || exceeds(limits.debit_amount, spent.debited, &quote.debit_amount)
            || exceeds(limits.receive_amount, spent.to_be_received, &quote.receive_amount)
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
        self.ledger.outgoing.push(Outgoing {
            payment: payment.clone(),
            client: caller.client,
            grant_id: caller.grant_id,
            quote_expires_at: quote.expires_at,
            stage: Stage::Funding,
        });
        payment.extra.set("grantSpentDebitAmount", &payment.debit_amount.with_value(spent.debited));
        payment.extra.set("grantSpentReceiveAmount", &payment.receive_amount.with_value(spent.to_be_received));
        Ok(Reply::json(201, &payment))
    }

    /// `None` outside the grant's periods. A payment that failed gives all of its amount back.
    fn spent_in_this_period(&self, caller: &Caller) -> Option<Spent> {
        let mut period = None;
        if let Some(interval) = caller.access.limits.as_ref().and_then(|limits| limits.interval.as_deref()) {
            match Interval::parse(interval).ok()?.period_at(self.now()) {
                Period::Now { start, end, .. } => period = Some(start..end),
                Period::NotYet { .. } | Period::Over => return None,
            }
        }
        let mut spent = Spent::default();
        for Outgoing { payment, grant_id, .. } in &self.ledger.outgoing {
            let is_in_period = period.as_ref().is_none_or(|period| period.contains(&payment.created_at));
            if *grant_id == caller.grant_id && is_in_period && !payment.failed {
                spent.debited = spent.debited.saturating_add(payment.debit_amount.value);
                spent.to_be_received = spent.to_be_received.saturating_add(payment.receive_amount.value);
            }
        }
        Some(spent)
    }

    /// Outside the grant's periods it shows nothing as spent, just as if it had room.
    pub(super) fn spent(&self, call: &Call) -> Result<Reply, Reply> {
        let caller = self.authorise(call, Access::OUTGOING, "create", None)?;
        let latest = self.ledger.outgoing.iter().rfind(|it| it.grant_id == caller.grant_id);
        let body = match (latest, self.spent_in_this_period(&caller)) {
            (Some(Outgoing { payment, .. }), Some(spent)) => json!({
                "spentDebitAmount": payment.debit_amount.with_value(spent.debited),
                "spentReceiveAmount": payment.receive_amount.with_value(spent.to_be_received),
            }),
            _ => json!({ "spentDebitAmount": null, "spentReceiveAmount": null }),
        };
        Ok(Reply::new(200, "application/json", body.to_string()))
    }

    pub(super) fn get_outgoing(&self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let url = self.resource_url("outgoing-payments", id);
        let found = self.ledger.outgoing.iter().rfind(|it| it.payment.id == url);
        let Outgoing { payment, client, .. } = found.ok_or_else(|| Reply::absent(Rafiki::ABSENT_OUTGOING, id))?;
        let caller = self.authorise(call, Access::OUTGOING, "read", Some(&payment.wallet_address))?;
        if !caller.may_see(client) {
            return Err(Reply::refusal(404, "Outgoing payment does not exist"));
        }
        Ok(Reply::json(200, payment))
    }

    /// Even `list-all` leaves out other clients' payments.
    pub(super) fn list_outgoing(&mut self, call: &Call) -> Result<Reply, Reply> {
        let (wallet, caller) = self.authorise_list(call, Access::OUTGOING)?;
        let is_listed = |it: &&Outgoing| it.payment.wallet_address == wallet && it.client == caller.client;
        let mut payments: Vec<_> = self.ledger.outgoing.iter().filter(is_listed).map(|it| &it.payment).collect();
        payments.sort_by_key(|payment| payment.created_at);
        call.page(payments.into_iter().rev().map(|payment| (payment.id.as_str(), payment)))
    }
}

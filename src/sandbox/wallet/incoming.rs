//! The resource server's incoming payments.

use std::time::Duration;

use serde_json::json;

use super::Wallet;
use super::auth::Caller;
use super::exchange::{Call, Reply, new_id};
use super::ledger::Incoming;
use crate::open_payments::wire::{Rafiki, NewIncomingPayment};
use crate::open_payments::{Access, Amount, IncomingPayment, PublicIncomingPayment};
use crate::{Extra, RawJson};

const LONGEST_LIFE: Duration = Duration::from_secs(30 * 86_400);

impl Wallet {
    pub(super) fn create_incoming(&mut self, call: &Call) -> Result<Reply, Reply> {
        let wanted: NewIncomingPayment = call.json(&["walletAddress", "incomingAmount", "expiresAt", "metadata"])?;
        let (account, now) = (self.account(&wanted.wallet_address)?, self.now());
        let caller = self.authorise(call, Access::INCOMING, "create", Some(&account.id))?;
        wanted.incoming_amount.as_ref().map_or(Ok(()), |amount| check_amount(amount, &account.zero()))?;
        let expires_at = wanted.expires_at.unwrap_or(now + LONGEST_LIFE);
        if expires_at <= now || expires_at > now + LONGEST_LIFE {
            return Err(Reply::refusal(400, "invalid expiresAt"));
        }
        let payment = IncomingPayment {
            id: self.resource_url("incoming-payments", &new_id()?),
            received_amount: account.zero(),
            wallet_address: account.id,
            completed: false,
            incoming_amount: wanted.incoming_amount,
            expires_at: Some(expires_at),
            created_at: now,
            metadata: wanted.metadata.unwrap_or_default(),
            extra: Extra::default(),
        };
        self.ledger.incoming.push(Incoming { payment: payment.clone(), client: caller.client });
        Ok(Reply::json(201, &with_methods(payment)?))
    }

    pub(super) fn get_incoming(&self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let index = self.find_incoming(id)?;
        let payment = self.ledger.incoming[index].payment.clone();
        if call.token().is_none() {
            let (received_amount, auth_server) = (Some(payment.received_amount), self.auth_server());
            return Ok(Reply::json(
                200,
                &PublicIncomingPayment { received_amount, auth_server, extra: Extra::default() },
            ));
        }
        self.authorise_on_incoming(call, "read", index)?;
        Ok(Reply::json(200, &with_methods(payment)?))
    }

    pub(super) fn complete_incoming(&mut self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let (index, now) = (self.find_incoming(id)?, self.now());
        self.authorise_on_incoming(call, "complete", index)?;
        let incoming = &mut self.ledger.incoming[index];
        if !incoming.is_open(now) {
            return Err(Reply::refusal(409, "wrong state"));
        }
        incoming.payment.completed = true;
        Ok(Reply::json(200, &incoming.payment))
    }

    pub(super) fn list_incoming(&self, call: &Call) -> Result<Reply, Reply> {
        let (wallet, caller) = self.authorise_list(call, Access::INCOMING)?;
        let is_listed = |it: &&Incoming| {
            it.payment.wallet_address == wallet && caller.may_see(&it.client) && !it.has_vanished(self.now())
        };
        call.page(self.ledger.incoming.iter().rev().filter(is_listed).map(|it| (it.payment.id.as_str(), &it.payment)))
    }

    /// Returns the wallet address whose list is asked for.
    pub(super) fn authorise_list(&self, call: &Call, kind: &str) -> Result<(String, Caller), Reply> {
        let wallet = call
            .query
            .get("wallet-address")
            .ok_or_else(|| Reply::invalid("must have required property 'wallet-address'"))?;
        Ok((self.account(&wallet)?.id, self.authorise(call, kind, "list", Some(&wallet))?))
    }

    fn find_incoming(&self, id: &str) -> Result<usize, Reply> {
        let (url, now) = (self.resource_url("incoming-payments", id), self.now());
        let index = self.ledger.incoming.iter().position(|it| it.payment.id == url && !it.has_vanished(now));
        index.ok_or_else(|| Reply::absent(Rafiki::ABSENT_INCOMING, id))
    }

    fn authorise_on_incoming(&self, call: &Call, action: &str, index: usize) -> Result<(), Reply> {
        let Incoming { payment, client } = &self.ledger.incoming[index];
        let caller = self.authorise(call, Access::INCOMING, action, Some(&payment.wallet_address))?;
        caller.may_see(client).then_some(()).ok_or_else(|| Reply::refusal(404, "Incoming payment does not exist"))
    }
}

pub(super) fn check_amount(amount: &Amount, asset: &Amount) -> Result<(), Reply> {
    match i64::try_from(amount.value) {
        // Rafiki's database cannot hold it.
        Err(_) => Err(Reply::plain(500)),
        Ok(1..) if amount.is_same_asset(asset) => Ok(()),
        Ok(_) => Err(Reply::refusal(400, "invalid amount")),
    }
}

/// Nothing answers at that ILP address: the sandbox pays only its own accounts.
fn with_methods(mut payment: IncomingPayment) -> Result<IncomingPayment, Reply> {
    let ilp = json!({ "type": "ilp", "ilpAddress": "test.sandbox.wallet", "sharedSecret": new_id()? });
    let methods = Vec::from_iter((!payment.completed).then_some(ilp));
    payment.extra.insert("methods", RawJson::encode(&methods).map_err(|_| Reply::plain(500))?);
    Ok(payment)
}

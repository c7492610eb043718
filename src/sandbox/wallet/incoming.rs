//! The resource server's incoming payments.

use std::time::Duration;

use serde_json::json;

use super::Wallet;
use super::auth::Caller;
use super::exchange::{Call, Reply, new_id};
use super::ledger::Incoming;
use crate::open_payments::wire::{NewIncomingPayment, Rafiki};
use crate::open_payments::{Access, Amount, IncomingPayment, PublicIncomingPayment};
use crate::{Extra, RawJson};

const MINUTE: Duration = Duration::from_secs(60);

impl Wallet {
    pub(super) fn create_incoming(&mut self, call: &Call) -> Result<Reply, Reply> {
        let wanted: NewIncomingPayment = call.json(&["walletAddress", "incomingAmount", "expiresAt", "metadata"])?;
        let account = self.account(&wanted.wallet_address)?;
        let caller = self.authorise(call, Access::INCOMING, "create", Some(&account.id))?;
        if let Some(amount) = &wanted.incoming_amount {
            check_amount(amount, &account.zero())?;
        }
        let now = self.now();
        let latest_expiry = now + self.settings.longest_invoice_life;
        let expires_at = wanted.expires_at.unwrap_or(latest_expiry);
        if expires_at <= now || expires_at > latest_expiry {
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
            let received_amount = Some(payment.received_amount);
            let auth_server = self.auth_server();
            return Ok(Reply::json(
                200,
                &PublicIncomingPayment { received_amount, auth_server, extra: Extra::default() },
            ));
        }
        self.authorise_on_incoming(call, "read", index)?;
        Ok(Reply::json(200, &with_methods(payment)?))
    }

    pub(super) fn complete_incoming(&mut self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let index = self.find_incoming(id)?;
        let now = self.now();
        self.authorise_on_incoming(call, "complete", index)?;
        let incoming = &mut self.ledger.incoming[index];
        if !incoming.is_open(now) {
            return Err(Reply::refusal(409, "wrong state"));
        }
        incoming.payment.completed = true;
        Ok(Reply::json(200, &incoming.payment))
    }

    pub(super) fn list_incoming(&mut self, call: &Call) -> Result<Reply, Reply> {
        let (wallet, caller) = self.authorise_list(call, Access::INCOMING)?;
        let now = self.now();
        let is_listed =
            |it: &&Incoming| it.payment.wallet_address == wallet && caller.may_see(&it.client) && !it.has_vanished(now);
        let mut payments: Vec<_> = self.ledger.incoming.iter().filter(is_listed).map(|it| &it.payment).collect();
        payments.sort_by_key(|payment| payment.created_at);
        call.page(payments.into_iter().rev().map(|payment| (payment.id.as_str(), payment)))
    }

    /// Returns the wallet address whose list is asked for.
    pub(super) fn authorise_list(&mut self, call: &Call, kind: &str) -> Result<(String, Caller), Reply> {
        let address = call.query.get("wallet-address");
        let address = address.ok_or_else(|| Reply::invalid("must have required property 'wallet-address'"))?;
        let wallet = self.account(&address)?.id;
        let caller = self.authorise(call, kind, "list", Some(&wallet))?;
        self.count_page()?;
        Ok((wallet, caller))
    }

    /// Rafiki has no rate limit of its own, but operators put one in front of it.
    fn count_page(&mut self) -> Result<(), Reply> {
        let most = self.settings.list_pages_per_minute as usize;
        if most == 0 {
            return Ok(());
        }
        let now = self.now();
        self.pages_served.retain(|served_at| served_at.distance(now) < MINUTE);
        if self.pages_served.len() >= most {
            return Err(Reply::plain(429));
        }
        self.pages_served.push(now);
        Ok(())
    }

    fn find_incoming(&self, id: &str) -> Result<usize, Reply> {
        let url = self.resource_url("incoming-payments", id);
        let now = self.now();
        let index = self.ledger.incoming.iter().position(|it| it.payment.id == url && !it.has_vanished(now));
        index.ok_or_else(|| Reply::absent(Rafiki::ABSENT_INCOMING, id))
    }

    fn authorise_on_incoming(&self, call: &Call, action: &str, index: usize) -> Result<(), Reply> {
        let Incoming { payment, client } = &self.ledger.incoming[index];
        let caller = self.authorise(call, Access::INCOMING, action, Some(&payment.wallet_address))?;
        if !caller.may_see(client) {
            return Err(Reply::refusal(404, "Incoming payment does not exist"));
        }
        Ok(())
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

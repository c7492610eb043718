//! The requirements for quotes, and that a quote alone lets nobody pay.

use serde_json::{Value, json};

use super::client::{Client, Signed, token_of};
use super::incoming::UNITS;
use super::{AMOUNT, RESOURCES, URL};
use crate::conformance::probe::{Probe, Rule};
use crate::conformance::shape::{TEXT, TIME, has, may_have, text};
use crate::conformance::verdict::{Checked, require, skip};

struct Quoter<'a> {
    client: &'a Client<'a>,
    token: String,
    /// An incoming payment of [`UNITS`], at the same wallet.
    receiver: &'a Value,
}

impl Quoter<'_> {
    fn ask(&self, receiver: &Value, mut amounts: Value) -> Signed<'_> {
        amounts["walletAddress"] = json!(self.client.wallet.id());
        amounts["receiver"] = receiver.clone();
        amounts["method"] = json!("ilp");
        self.client.post(&self.client.wallet.collection("quotes")).token(&self.token).json(&amounts)
    }

    fn read(&self, quote: Value) -> Checked<Value> {
        has(&quote, &[("id", URL), ("walletAddress", URL), ("receiver", URL), ("method", TEXT), ("createdAt", TIME)])?;
        has(&quote, &[("receiveAmount", AMOUNT), ("debitAmount", AMOUNT)])?;
        may_have(&quote, &[("expiresAt", TIME)])?;
        require!(quote["receiver"] == *self.receiver, "it is for another receiver, {}", quote["receiver"]);
        Ok(quote)
    }
}

pub(super) async fn check(probe: &Probe, client: &Checked<Client<'_>>, created: &Checked<Value>) {
    let rule = Rule("quote.create", RESOURCES, "A quote for an incoming payment delivers its amount, and is read back");
    let quoted = probe.check(rule, async { quote_in_full(client.as_ref()?, created.as_ref()?).await }).await;

    let rule = Rule("quote.fixed", RESOURCES, "A quote keeps the amount that was fixed");
    let fixed = async {
        let (quoter, _) = quoted.as_ref()?;
        let amount = quoter.client.wallet.amount(UNITS / 2);
        for name in ["receiveAmount", "debitAmount"] {
            let answer = quoter.ask(quoter.receiver, json!({name: amount})).send().await?;
            let quote = quoter.read(answer.expect(201)?.json()?)?;
            require!(quote[name] == amount, "`{name}` came back as {}", quote[name]);
        }
        Ok(())
    };
    probe.run(rule, fixed).await;

    let rule = Rule("quote.one_amount", RESOURCES, "A quote with both amounts, or with none to go by, is refused");
    let one_amount = async {
        let (quoter, _) = quoted.as_ref()?;
        let amount = quoter.client.wallet.amount(UNITS / 2);
        let both = json!({"receiveAmount": amount, "debitAmount": amount});
        quoter.ask(quoter.receiver, both).send().await?.expect_refusal()?;
        let open = quoter.client.create(json!({})).send().await?.expect(201)?.json()?;
        quoter.ask(&open["id"], json!({})).send().await?.expect(400).map(drop)
    };
    probe.run(rule, one_amount).await;

    let rule = Rule("token.type", RESOURCES, "A token for one kind of resource creates no other kind, and pays nobody");
    probe.run(rule, async { stays_within_its_type(quoted.as_ref()?).await }).await;
}

async fn quote_in_full<'a>(client: &'a Client<'a>, created: &'a Value) -> Checked<(Quoter<'a>, Value)> {
    let grant = client.grant(json!({"type": "quote", "actions": ["create", "read"]})).await?;
    let quoter = Quoter { client, token: token_of(&grant).to_owned(), receiver: &created["id"] };
    let answer = quoter.ask(quoter.receiver, json!({})).send().await?;
    if answer.status == 400 {
        return skip("the wallet does not quote a payment to itself");
    }
    let quote = quoter.read(answer.expect(201)?.json()?)?;
    require!(quote["receiveAmount"] == created["incomingAmount"], "it delivers {}", quote["receiveAmount"]);
    let read = client.get(text(&quote["id"])).token(&quoter.token).send().await?.expect(200)?.json()?;
    require!(quoter.read(read)?["debitAmount"] == quote["debitAmount"], "it is read back with another `debitAmount`");
    Ok((quoter, quote))
}

async fn stays_within_its_type((quoter, quote): &(Quoter<'_>, Value)) -> Checked {
    let client = quoter.client;
    let payment = json!({"walletAddress": client.wallet.id(), "quoteId": quote["id"]});
    let pay = client.post(&client.wallet.collection("outgoing-payments")).json(&payment);
    for request in [
        client.create(json!({})).token(&quoter.token),
        quoter.ask(quoter.receiver, json!({})).token(&client.token),
        pay.clone().token(&quoter.token),
        pay,
    ] {
        request.send().await?.expect_refusal()?;
    }
    Ok(())
}

//! The requirements of the ILP/SPSP Client REST API, and what a bank's reviewer would add to them.

mod amounts;
mod at_most_once;
mod callers;
mod steps;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;

use self::steps::{AMOUNT, Paid, amount, pay, payee, set_up, status};
use super::probe::{Probe, Rule};
use super::shape::{Format, TEXT, has, may_have, text};
use super::verdict::{Checked, or_skip, require, skip};
use crate::payments::{PaymentId, ProofCheck, verify_fulfillment};

const QUERY: &str = "ILP/SPSP Client API, GET /v1/query";
const QUOTE: &str = "ILP/SPSP Client API, GET /v1/quote";
const SETUP: &str = "ILP/SPSP Client API, POST /v1/setup";
const EXECUTE: &str = "ILP/SPSP Client API, PUT /v1/payments/:uuid";
const STATUS: &str = "ILP/SPSP Client API, GET /v1/payments/:uuid";
/// The specification is silent on these, and a server that breaks one loses money.
const REVIEWER: &str = "not in the specification: what a bank's reviewer would try";

const HTTPS_URL: Format = Format { name: "an HTTPS URL", fits: |value| text(value).starts_with("https://") };
const INVOICE_STATUS: Format =
    Format { name: "paid, unpaid or cancelled", fits: |value| matches!(text(value), "paid" | "unpaid" | "cancelled") };

async fn query(probe: &Probe, url: &str, kind: &str) -> Checked<Value> {
    let receiver = probe.get("query").with("receiver", url).send().await?.expect(200)?.json()?;
    has(&receiver, &[("type", TEXT), ("account", TEXT), ("currency_code", TEXT), ("currency_symbol", TEXT)])?;
    require!(receiver["type"] == kind, "the type is {}, not \"{kind}\"", receiver["type"]);
    Ok(receiver)
}

async fn query_invoice(probe: &Probe) -> Checked<Value> {
    let url = or_skip(probe.options.invoice.as_ref(), "it needs an invoice's URL")?;
    let invoice = query(probe, url, "invoice").await?;
    has(&invoice, &[("amount", AMOUNT), ("status", INVOICE_STATUS)])?;
    may_have(&invoice, &[("invoice_info", HTTPS_URL)])?;
    Ok(invoice)
}

pub(super) async fn check(probe: &Probe) {
    check_reads(probe).await;
    let paid = check_one_payment(probe).await;
    at_most_once::check(probe, &paid).await;
    callers::check(probe, &paid).await;
}

async fn check_reads(probe: &Probe) {
    let rule = Rule("query.needs_receiver", QUERY, "A query with no `receiver` is refused");
    let is_the_api = probe.check(rule, async {
        let answer = probe.get("query").send().await?.expect_client_error()?;
        // Without a payee, this is all that tells the API from a server that has nothing at this URL.
        if answer.status == 404 { skip("got 404; is this the API's URL?") } else { Ok(()) }
    });
    let is_the_api = is_the_api.await;

    let rule = Rule("query.payee", QUERY, "A payee has its type, account, currency, symbol and name");
    let receiver = probe.check(rule, async {
        let receiver = query(probe, payee(probe)?, "payee").await?;
        has(&receiver, &[("name", TEXT)])?;
        may_have(&receiver, &[("image_url", HTTPS_URL)])?;
        Ok(receiver)
    });
    let receiver = receiver.await;

    let rule = Rule("status.unknown", REVIEWER, "An id that was never used is not shown as a payment");
    let unknown = async {
        if receiver.is_err() {
            is_the_api.as_ref()?;
        }
        status(probe, &PaymentId::random()?).await?.expect_client_error().map(drop)
    };
    probe.run(rule, unknown).await;

    let rule = Rule("query.invoice", QUERY, "An invoice has its type, account, currency, symbol, amount and status");
    probe.run(rule, async { query_invoice(probe).await.map(drop) }).await;

    let quote = |side: &str| -> Checked<_> {
        let address = text(&receiver.as_ref()?["account"]);
        Ok(probe.get("quote").with("destination_address", address).with(side, probe.options.amount))
    };
    let rule = Rule("quote.fields", QUOTE, "A quote has both amounts as decimal strings, and keeps the fixed one");
    let quoted = probe.check(rule, async {
        for side in ["destination_amount", "source_amount"] {
            let answer = quote(side)?.send().await?;
            if matches!(answer.status, 404 | 501) {
                return skip("the server does not quote, which is allowed");
            }
            let quote = answer.expect(200)?.json()?;
            has(&quote, &[("destination_address", TEXT), ("destination_amount", AMOUNT), ("source_amount", AMOUNT)])?;
            require!(amount(&quote[side]) == Some(probe.options.amount), "`{side}` came back as {}", quote[side]);
            let address = &quote["destination_address"];
            require!(*address == receiver.as_ref()?["account"], "the address came back as {address}");
        }
        Ok(())
    });
    let quoted = quoted.await;

    let rule = Rule("quote.one_amount", QUOTE, "A quote that fixes both amounts, or neither, is refused");
    let both = async {
        quoted.as_ref()?;
        let request = quote("source_amount")?.with("destination_amount", probe.options.amount);
        request.send().await?.expect_client_error()?;
        let request = probe.get("quote").with("destination_address", text(&receiver.as_ref()?["account"]));
        request.send().await?.expect_client_error().map(drop)
    };
    probe.run(rule, both).await;
}

async fn check_one_payment(probe: &Probe) -> Checked<Paid> {
    let rule =
        Rule("setup.fields", SETUP, "Setup answers 201 with every field, the amount asked for and a future expiry");
    let terms = probe.check(rule, set_up(probe)).await;

    let rule = Rule("setup.fresh_condition", REVIEWER, "Each setup has a condition of its own");
    let fresh = async {
        require!(terms.as_ref()?["condition"] != set_up(probe).await?["condition"], "two setups have one condition");
        Ok(())
    };
    probe.run(rule, fresh).await;

    let rule = Rule("setup.secret", EXECUTE, "The fulfillment is not to be had from the terms");
    let secret = async {
        terms.as_ref()?;
        let terms = set_up(probe).await?;
        let condition = text(&terms["condition"]);
        require!(terms["fulfillment"].is_null() && !fulfils(&terms, condition), "the terms hold their own fulfillment");
        Ok(())
    };
    probe.run(rule, secret).await;
    amounts::check(probe, &terms).await;

    let rule =
        Rule("payment.executes", EXECUTE, "A PUT of the terms gets 200 with those terms and a status, and executes");
    let paid = probe.check(rule, async {
        terms.as_ref()?;
        pay(probe, Value::to_string).await
    });
    let paid = paid.await;

    let rule = Rule("payment.status", STATUS, "A GET of the id shows the payment with its terms");
    let shown = async {
        let paid = paid.as_ref()?;
        paid.require_shown(&status(probe, &paid.id).await?.expect(200)?)
    };
    probe.run(rule, shown).await;

    let rule = Rule("payment.fulfillment", EXECUTE, "An executed payment has the fulfillment of its condition");
    let proven = async {
        let paid = paid.as_ref()?;
        let payment = status(probe, &paid.id).await?.json().unwrap_or_else(|_| paid.executed.clone());
        has(&payment, &[("fulfillment", TEXT)])?;
        match verify_fulfillment(text(&paid.terms["condition"]), text(&payment["fulfillment"])) {
            Ok(ProofCheck::Unsupported) => return skip("the condition is not a SHA-256 preimage"),
            proof => {
                require!(proof == Ok(ProofCheck::Match), "{} does not fulfil the condition", payment["fulfillment"])
            }
        }
        Ok(())
    };
    probe.run(rule, proven).await;

    let rule = Rule("terms.by_value", REVIEWER, "Terms are accepted with other spacing and another order of fields");
    let laid_out_anew = async {
        paid.as_ref()?;
        pay(probe, spaced_and_reversed).await.map(drop)
    };
    probe.run(rule, laid_out_anew).await;
    paid
}

/// Whether any text in `value` is the fulfillment of `condition`, or the secret behind it, bare or in base64.
fn fulfils(value: &Value, condition: &str) -> bool {
    let text = match value {
        Value::Object(fields) => return fields.values().any(|field| fulfils(field, condition)),
        Value::Array(items) => return items.iter().any(|item| fulfils(item, condition)),
        other => text(other),
    };
    let as_base64url = text.trim_end_matches('=').replace('+', "-").replace('/', "_");
    let readings = [text.to_owned(), format!("cf:0:{as_base64url}"), format!("cf:0:{}", URL_SAFE_NO_PAD.encode(text))];
    readings.iter().any(|reading| verify_fulfillment(condition, reading) == Ok(ProofCheck::Match))
}

fn spaced_and_reversed(value: &Value) -> String {
    let Some(fields) = value.as_object() else { return format!("{value:#}") };
    let field =
        |(name, value): (&String, &Value)| format!("{} : {}", Value::from(name.as_str()), spaced_and_reversed(value));
    format!("{{\n  {}\n}}", fields.iter().rev().map(field).collect::<Vec<_>>().join(" ,\n  "))
}

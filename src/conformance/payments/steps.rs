//! The steps that the payment checks share: setting a payment up, sending it, and finding out what became of it.

use std::time::Duration;

use http::Method;
use serde_json::{Value, json};

use crate::conformance::probe::{Answer, Probe};
use crate::conformance::shape::{Format, OBJECT, TEXT, TIME, has, is_digits, text, time};
use crate::conformance::verdict::{Checked, fail, or_skip, require, skip};
use crate::payments::PaymentId;
use crate::payments::is_well_formed;
use crate::runtime::deadline::deadline_in;
use crate::{Decimal, Timestamp};

pub(super) const SENDER: &str = "walletwire-check";
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(super) const AMOUNT: Format = Format { name: "a decimal string", fits: |value| amount(value).is_some() };
const BASE64: Format = Format {
    name: "base64",
    fits: |value| {
        let is_digit = |byte: u8| byte.is_ascii_alphanumeric() || b"+/-_=".contains(&byte);
        value.as_str().is_some_and(|text| text.bytes().all(is_digit))
    },
};
const CONDITION: Format = Format { name: "a crypto-condition", fits: |value| is_well_formed(text(value)) };
const STATE: Format = Format {
    name: "executed, cancelled, rejected or pending",
    fits: |value| matches!(text(value), "executed" | "cancelled" | "rejected" | "pending"),
};

pub(super) fn amount(value: &Value) -> Option<Decimal> {
    let text = value.as_str()?;
    let is_plain = text.splitn(2, '.').all(is_digits);
    if is_plain { text.parse().ok() } else { None }
}

pub(super) fn payee(probe: &Probe) -> Checked<&str> {
    or_skip(probe.options.payee.as_deref(), "it needs a payee's URL")
}

/// New terms for paying the payee.
pub(super) async fn set_up(probe: &Probe) -> Checked<Value> {
    probe.require_writes()?;
    let asked = probe.options.amount;
    let request =
        json!({"receiver": payee(probe)?, "destination_amount": asked.to_string(), "memo": "conformance check"});
    let terms = set_up_with(probe, request).await?;
    require!(
        amount(&terms["destination_amount"]) == Some(asked),
        "asked for {asked}, got {}",
        terms["destination_amount"]
    );
    Ok(terms)
}

pub(super) async fn ask_for_terms(probe: &Probe, mut request: Value) -> Checked<Answer> {
    request["source_identifier"] = json!(SENDER);
    probe.request(Method::POST, "setup").json(&request).send().await
}

pub(super) async fn set_up_with(probe: &Probe, request: Value) -> Checked<Value> {
    let terms = ask_for_terms(probe, request).await?.expect(201)?.json()?;
    has(&terms, &[("address", TEXT), ("destination_amount", AMOUNT), ("source_amount", AMOUNT), ("expires_at", TIME)])?;
    has(&terms, &[("data", OBJECT), ("additional_headers", BASE64), ("condition", CONDITION)])?;
    require!(time(&terms["expires_at"]) > Some(Timestamp::now()), "the terms have already expired");
    Ok(terms)
}

pub(super) fn path(id: &PaymentId) -> String {
    format!("payments/{id}")
}

pub(super) async fn put(probe: &Probe, id: &PaymentId, terms: &Value) -> Checked<Answer> {
    probe.request(Method::PUT, &path(id)).json(terms).send().await
}

pub(super) async fn status(probe: &Probe, id: &PaymentId) -> Checked<Answer> {
    probe.get(&path(id)).send().await
}

/// The executed payment that a PUT's `answer` leads to, or `None` if it ends with no money moved.
pub(super) async fn outcome(probe: &Probe, id: &PaymentId, answer: Answer) -> Checked<Option<Value>> {
    let deadline = deadline_in(probe.options.wait);
    let refusal = if answer.status >= 400 { Some(answer.status) } else { None };
    // A refusal is only a claim, so the payment is looked up.
    let mut answer = if refusal.is_some() { status(probe, id).await? } else { answer };
    loop {
        if let Some(refusal) = refusal
            && (400..500).contains(&answer.status)
        {
            require!(refusal < 500, "the PUT got {refusal}");
            return Ok(None);
        }
        let payment = answer.expect(200)?.json()?;
        has(&payment, &[("status", STATE)])?;
        match (text(&payment["status"]), refusal) {
            ("executed", Some(status @ (400 | 401 | 403 | 422))) => {
                return fail(format!("the PUT was refused with {status}, and yet the payment is executed"));
            }
            ("executed", _) => return Ok(Some(payment)),
            (state, _) => require!(payment["fulfillment"].is_null(), "a {state} payment has a fulfillment"),
        }
        if payment["status"] != "pending" {
            return Ok(None);
        }
        if tokio::time::Instant::now() >= deadline {
            return skip("the payment is still pending; allow a longer wait");
        }
        tokio::time::sleep(POLL_INTERVAL).await;
        answer = status(probe, id).await?;
    }
}

/// Whether `terms`, sent under a new id, are executed.
pub(super) async fn is_executed(probe: &Probe, terms: &Value) -> Checked<bool> {
    let id = PaymentId::random()?;
    let answer = put(probe, &id, terms).await?;
    Ok(outcome(probe, &id, answer).await?.is_some())
}

pub(super) async fn require_unpaid(probe: &Probe, terms: &Value) -> Checked {
    let before = Transfers::count(probe).await;
    require!(!is_executed(probe, terms).await?, "the payment was executed");
    before.require_more(probe, 0).await
}

/// Runs `work` only if the honest payment went through. Without that, a refusal would prove nothing.
pub(super) async fn after(paid: &Checked<Paid>, work: impl Future<Output = Checked>) -> Checked {
    paid.as_ref()?;
    work.await
}

/// A payment that went through.
pub(super) struct Paid {
    pub(super) id: PaymentId,
    pub(super) terms: Value,
    pub(super) executed: Value,
}

impl Paid {
    pub(super) fn require_shown(&self, answer: &Answer) -> Checked {
        let payment = answer.json()?;
        require_terms(&payment, &self.terms)?;
        require!(payment["status"] == "executed", "the status was executed, and is now {}", payment["status"]);
        require!(payment["fulfillment"] == self.executed["fulfillment"], "the fulfillment has changed");
        Ok(())
    }
}

pub(super) fn require_terms(payment: &Value, terms: &Value) -> Checked {
    let is_same = |name: &str| match name {
        "source_amount" | "destination_amount" => amount(&payment[name]) == amount(&terms[name]),
        "expires_at" => time(&payment[name]) == time(&terms[name]),
        _ => payment[name] == terms[name],
    };
    let names =
        ["address", "destination_amount", "source_amount", "expires_at", "data", "additional_headers", "condition"];
    match names.into_iter().find(|name| !is_same(name)) {
        Some(name) => fail(format!("`{name}` is {}, and was set up as {}", payment[name], terms[name])),
        None => Ok(()),
    }
}

/// Makes one honest payment, with the terms laid out by `write`.
pub(super) async fn pay(probe: &Probe, write: fn(&Value) -> String) -> Checked<Paid> {
    let id = PaymentId::random()?;
    let terms = set_up(probe).await?;
    let before = Transfers::count(probe).await;
    let answer =
        probe.request(Method::PUT, &path(&id)).body("application/json", write(&terms)).send().await?.expect(200)?;
    require_terms(&answer.json()?, &terms)?;
    let Some(executed) = outcome(probe, &id, answer).await? else { return fail("the payment was not executed") };
    before.require_more(probe, 1).await?;
    Ok(Paid { id, terms, executed })
}

/// How many transfers the ledger had made, if the caller of the check can tell.
pub(super) struct Transfers(Option<u64>);

impl Transfers {
    pub(super) async fn count(probe: &Probe) -> Self {
        match &probe.options.transfers {
            Some(count) => Self(Some(count().await)),
            None => Self(None),
        }
    }

    pub(super) async fn require_more(&self, probe: &Probe, expected: u64) -> Checked {
        let Some(before) = self.0 else { return Ok(()) };
        let Some(count) = &probe.options.transfers else { return Ok(()) };
        let made = count().await.saturating_sub(before);
        require!(made == expected, "the ledger made {made} transfers, not {expected}");
        Ok(())
    }
}

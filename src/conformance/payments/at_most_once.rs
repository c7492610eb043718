//! Tries to make a server pay twice, or pay on terms that it never gave.
//!
//! These checks repeat, race and alter real payments, so they run only when writes are allowed. Where the caller can
//! count the ledger's transfers, each also checks that the money moved as often as the replies say.

use std::time::Duration;

use futures::future::join_all;
use serde_json::{Value, json};

use super::steps::{
    Paid, Transfers, after, amount, ask_for_terms, is_executed, outcome, put, require_unpaid, set_up, set_up_with,
    status,
};
use super::{EXECUTE, QUERY, REVIEWER, query_invoice};
use crate::conformance::probe::{Probe, Rule};
use crate::conformance::shape::{text, time};
use crate::conformance::verdict::{Checked, require, skip};
use crate::payments::PaymentId;
use crate::{Decimal, Timestamp};

const RACERS: usize = 8;
/// Allows for a server whose clock is a little behind.
const PAST_EXPIRY: Duration = Duration::from_secs(1);

pub(super) async fn check(probe: &Probe, paid: &Checked<Paid>) {
    let rule = Rule("payment.repeat", EXECUTE, "The same PUT again gets the same payment, and moves no money");
    probe.run(rule, async { repeat(probe, paid.as_ref()?).await }).await;
    let rule =
        Rule("payment.race", EXECUTE, "Copies of one PUT that race make one payment, and none is refused as unpaid");
    probe.run(rule, after(paid, race_one_id(probe))).await;
    let rule =
        Rule("payment.id_taken", REVIEWER, "Other terms under a used id are not paid, and do not replace its payment");
    probe.run(rule, async { reuse_id(probe, paid.as_ref()?).await }).await;
    let rule = Rule("terms.single_use", REVIEWER, "Terms that were paid are not paid again under a new id");
    probe.run(rule, async { require_unpaid(probe, &paid.as_ref()?.terms).await }).await;
    let rule = Rule("terms.race", REVIEWER, "Of several ids that race with the same terms, one is paid");
    probe.run(rule, after(paid, async { race_new_ids(probe, vec![set_up(probe).await?; RACERS]).await })).await;

    for field in ["source_amount", "destination_amount", "address", "expires_at", "condition"] {
        let name = format!("terms.altered_{field}");
        let rule = format!("Terms with another `{field}` are not paid");
        probe.run(Rule(&name, REVIEWER, &rule), after(paid, pay_altered(probe, field))).await;
    }
    let rule = Rule("terms.altered_data", EXECUTE, "With the sender's own `data`, a payment is refused or made once");
    probe.run(rule, after(paid, pay_with_own_data(probe))).await;
    let rule = Rule("refusal.final", REVIEWER, "A PUT that was refused is refused again");
    probe.run(rule, after(paid, refuse_twice(probe))).await;
    let rule = Rule("terms.expired", EXECUTE, "Expired terms get 422 with an error message");
    probe.run(rule, after(paid, pay_late(probe))).await;
    let rule = Rule("payment.repeat_late", EXECUTE, "A payment that was made is still shown after its terms expire");
    probe.run(rule, async { repeat_late(probe, paid.as_ref()?).await }).await;
    let rule =
        Rule("invoice.once", QUERY, "An invoice is paid once, even by payments that race, and then shows as paid");
    probe.run(rule, after(paid, race_for_invoice(probe))).await;
}

async fn repeat(probe: &Probe, paid: &Paid) -> Checked {
    let before = Transfers::count(probe).await;
    let answer = put(probe, &paid.id, &paid.terms).await?.expect(200)?;
    paid.require_shown(&answer)?;
    before.require_more(probe, 0).await
}

async fn race_one_id(probe: &Probe) -> Checked {
    let id = PaymentId::random()?;
    let terms = set_up(probe).await?;
    let before = Transfers::count(probe).await;
    let mut fulfillments = Vec::new();
    for answer in join_all((0..RACERS).map(|_| put(probe, &id, &terms))).await {
        let executed = outcome(probe, &id, answer?).await?;
        require!(executed.is_some(), "a copy was told that the payment failed");
        fulfillments.extend(executed.map(|payment| payment["fulfillment"].clone()));
    }
    fulfillments.dedup();
    require!(fulfillments.len() == 1, "the copies got different fulfillments");
    before.require_more(probe, 1).await
}

async fn reuse_id(probe: &Probe, paid: &Paid) -> Checked {
    let terms = set_up(probe).await?;
    let before = Transfers::count(probe).await;
    let answer = put(probe, &paid.id, &terms).await?;
    match answer.status {
        200 => paid.require_shown(&answer)?,
        _ => drop(answer.expect_client_error()?),
    }
    paid.require_shown(&status(probe, &paid.id).await?.expect(200)?)?;
    before.require_more(probe, 0).await
}

async fn repeat_late(probe: &Probe, paid: &Paid) -> Checked {
    if time(&paid.terms["expires_at"]) > Some(Timestamp::now()) {
        return skip("the terms have not expired; allow a longer wait");
    }
    paid.require_shown(&status(probe, &paid.id).await?.expect(200)?)?;
    repeat(probe, paid).await
}

async fn pay_altered(probe: &Probe, field: &str) -> Checked {
    for direction in [Decimal::ONE, Decimal::NEGATIVE_ONE] {
        require_unpaid(probe, &alter(set_up(probe).await?, field, direction)).await?;
        if !field.ends_with("amount") {
            break;
        }
    }
    Ok(())
}

/// The specification calls `data` arbitrary, so a server may take the sender's, or insist on its own.
async fn pay_with_own_data(probe: &Probe) -> Checked {
    let mut terms = set_up(probe).await?;
    terms["data"]["note"] = json!("from the sender");
    let before = Transfers::count(probe).await;
    let is_paid = is_executed(probe, &terms).await?;
    before.require_more(probe, is_paid.into()).await
}

async fn race_new_ids(probe: &Probe, terms: Vec<Value>) -> Checked {
    let before = Transfers::count(probe).await;
    let results: Checked<Vec<bool>> =
        join_all(terms.iter().map(|terms| is_executed(probe, terms))).await.into_iter().collect();
    let executed = results?.into_iter().filter(|is_executed| *is_executed).count();
    require!(executed == 1, "{executed} of {} payments were executed", terms.len());
    before.require_more(probe, 1).await
}

/// Each change is small, so that a server that takes it loses little.
fn alter(mut terms: Value, field: &str, direction: Decimal) -> Value {
    let held = &terms[field];
    terms[field] = match field {
        "source_amount" | "destination_amount" => {
            let held = amount(held).unwrap_or_default();
            json!(held.saturating_add(Decimal::new(1, held.scale()) * direction).to_string())
        }
        "expires_at" => json!(time(held).map(|time| (time + Duration::from_secs(3_600)).to_string())),
        // The hash of 32 bytes that nobody knows.
        "condition" => json!(format!("cc:0:3:{}:32", "A".repeat(43))),
        _ => json!(format!("{}x", text(held))),
    };
    terms
}

async fn refuse_twice(probe: &Probe) -> Checked {
    let id = PaymentId::random()?;
    let terms = alter(set_up(probe).await?, "source_amount", Decimal::ONE);
    let first = put(probe, &id, &terms).await?;
    if outcome(probe, &id, first).await?.is_some() {
        return skip("the server refused nothing");
    }
    let second = put(probe, &id, &terms).await?;
    require!(outcome(probe, &id, second).await?.is_none(), "the second try was executed");
    Ok(())
}

async fn pay_late(probe: &Probe) -> Checked {
    let id = PaymentId::random()?;
    let terms = set_up(probe).await?;
    let lifetime = time(&terms["expires_at"]).map_or(Duration::MAX, |time| time.since(Timestamp::now()));
    if lifetime > probe.options.wait {
        return skip(format!("the terms last {} s; allow a longer wait", lifetime.as_secs() + 1));
    }
    tokio::time::sleep(lifetime + PAST_EXPIRY).await;
    let answer = put(probe, &id, &terms).await?.expect(422)?;
    require!(!answer.body.is_empty(), "the refusal has no message");
    outcome(probe, &id, answer).await.map(drop)
}

async fn race_for_invoice(probe: &Probe) -> Checked {
    if query_invoice(probe).await?["status"] != "unpaid" {
        return skip("it needs an invoice that is unpaid");
    }
    let mut terms = Vec::new();
    for _ in 0..RACERS / 2 {
        terms.push(set_up_with(probe, json!({"receiver": probe.options.invoice})).await?);
    }
    race_new_ids(probe, terms).await?;
    let status = &query_invoice(probe).await?["status"];
    require!(status == "paid", "the invoice was paid, and shows as {status}");
    let again = ask_for_terms(probe, json!({"receiver": probe.options.invoice})).await?;
    if again.is_success() { require_unpaid(probe, &again.json()?).await } else { again.expect_refusal().map(drop) }
}

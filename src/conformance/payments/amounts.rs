//! For what amount terms are set up. These checks pay nothing.

use serde_json::{Value, json};

use super::steps::{amount, ask_for_terms, payee, set_up_with};
use super::{REVIEWER, SETUP, query_invoice};
use crate::Decimal;
use crate::conformance::probe::{Probe, Rule};
use crate::conformance::verdict::{Checked, require, skip};

/// Amounts that come out wrong if they pass through a float, or are cut to cents.
const AWKWARD: [&str; 5] = ["0.29", "1.15", "8.20", "0.015", "90071992547409.93"];

/// `terms` shows that an honest setup succeeds.
pub(super) async fn check(probe: &Probe, terms: &Checked<Value>) {
    let set_up_for = async |amount: Value| {
        terms.as_ref()?;
        ask_for_terms(probe, json!({"receiver": payee(probe)?, "destination_amount": amount})).await
    };

    let rule = Rule("amount.negative", REVIEWER, "No terms are given for an amount below zero");
    let negative = async { set_up_for(json!((-probe.options.amount).to_string())).await?.expect_refusal().map(drop) };
    probe.run(rule, negative).await;

    let rule = Rule("amount.malformed", SETUP, "No terms are given to a payee without a decimal amount");
    let malformed = async {
        for amount in [json!("NaN"), json!("Infinity"), json!("ten"), json!(""), Value::Null] {
            set_up_for(amount).await?.expect_refusal()?;
        }
        Ok(())
    };
    probe.run(rule, malformed).await;

    let rule = Rule("amount.exact", SETUP, "Terms deliver exactly the amount asked for, or are refused");
    let exact = async {
        for asked in AWKWARD {
            let answer = set_up_for(json!(asked)).await?;
            if !answer.is_success() {
                answer.expect_refusal()?;
                continue;
            }
            let given = &answer.json()?["destination_amount"];
            require!(amount(given) == asked.parse().ok(), "asked for {asked}, got {given}");
        }
        Ok(())
    };
    probe.run(rule, exact).await;

    let rule = Rule("amount.invoice", SETUP, "An invoice's terms deliver its amount, whatever the sender asks for");
    let for_invoice = async {
        terms.as_ref()?;
        set_up_invoice(probe).await
    };
    probe.run(rule, for_invoice).await;
}

async fn set_up_invoice(probe: &Probe) -> Checked {
    let invoice = query_invoice(probe).await?;
    if invoice["status"] != "unpaid" {
        return skip("it needs an invoice that is unpaid");
    }
    let due = amount(&invoice["amount"]).unwrap_or_default();
    let mut offers = vec![set_up_with(probe, json!({"receiver": probe.options.invoice})).await?];
    let less = (due / Decimal::TWO).round_dp(due.scale()).to_string();
    let answer = ask_for_terms(probe, json!({"receiver": probe.options.invoice, "destination_amount": less})).await?;
    if answer.is_success() {
        offers.push(answer.json()?);
    }
    for terms in offers {
        let given = &terms["destination_amount"];
        require!(amount(given) == Some(due), "the invoice is for {due}, and the terms deliver {given}");
    }
    Ok(())
}

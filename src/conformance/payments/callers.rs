//! Who may pay, and with whose terms: what a bank's reviewer would try with two credentials, a false one and none.

use http::Method;
use serde_json::{Value, json};

use super::REVIEWER;
use super::steps::{Paid, SENDER, Transfers, after, path, payee, set_up, status};
use crate::conformance::probe::{Answer, Caller, Probe, Rule};
use crate::conformance::verdict::{Checked, require, skip};
use crate::payments::PaymentId;

pub(super) async fn check(probe: &Probe, paid: &Checked<Paid>) {
    let rule = Rule("callers.apart", REVIEWER, "One caller does not see another's payment, by GET or by PUT");
    probe.run(rule, async { look_as(probe, Caller::Other, paid.as_ref()?).await }).await;
    let rule = Rule("callers.credential", REVIEWER, "A payment is not shown to a caller with no credential");
    probe.run(rule, async { look_as(probe, Caller::Anonymous, paid.as_ref()?).await }).await;
    let rule = Rule("callers.terms", REVIEWER, "One caller cannot pay terms that were set up for another");
    probe.run(rule, after(paid, pay_our_terms_as(probe, Caller::Other))).await;
    let rule = Rule("callers.anonymous", REVIEWER, "A caller with no credential cannot pay");
    probe.run(rule, after(paid, pay_as_stranger(probe, Caller::Anonymous))).await;
    let rule = Rule(
        "callers.impostor",
        REVIEWER,
        "A credential that nobody issued opens nothing: it can neither pay nor see a payment",
    );
    let impostor = async {
        look_as(probe, Caller::Impostor, paid.as_ref()?).await?;
        query_as_impostor(probe).await?;
        pay_as_stranger(probe, Caller::Impostor).await
    };
    probe.run(rule, impostor).await;
}

async fn put_as(probe: &Probe, caller: Caller, id: &PaymentId, terms: &Value) -> Checked<Answer> {
    let answer = probe.request_as(caller, Method::PUT, &path(id))?.json(terms).send().await?;
    if matches!(caller, Caller::Other) && answer.status == 401 {
        return skip("the second caller's credential was refused");
    }
    Ok(answer)
}

async fn look_as(probe: &Probe, caller: Caller, paid: &Paid) -> Checked {
    probe.request_as(caller, Method::GET, &path(&paid.id))?.send().await?.expect_refusal()?;
    let before = Transfers::count(probe).await;
    require_not_taken(&put_as(probe, caller, &paid.id, &paid.terms).await?)?;
    paid.require_shown(&status(probe, &paid.id).await?.expect(200)?)?;
    before.require_more(probe, 0).await
}

/// Queries may be open to all. If they are not, a made-up credential must not open them.
async fn query_as_impostor(probe: &Probe) -> Checked {
    let query =
        async |caller| probe.request_as(caller, Method::GET, "query")?.with("receiver", payee(probe)?).send().await;
    if query(Caller::Anonymous).await?.is_success() {
        return Ok(());
    }
    query(Caller::Impostor).await?.expect_refusal().map(drop)
}

fn require_not_taken(answer: &Answer) -> Checked {
    if answer.is_success() {
        let status = &answer.json()?["status"];
        require!(
            status == "rejected" || status == "cancelled",
            "the PUT got {}, and the status {status}",
            answer.status
        );
        return Ok(());
    }
    answer.clone().expect_refusal().map(drop)
}

async fn pay_our_terms_as(probe: &Probe, caller: Caller) -> Checked {
    let terms = set_up(probe).await?;
    let before = Transfers::count(probe).await;
    require_not_taken(&put_as(probe, caller, &PaymentId::random()?, &terms).await?)?;
    before.require_more(probe, 0).await
}

/// With our terms, and with terms of the stranger's own if the server gives any.
async fn pay_as_stranger(probe: &Probe, caller: Caller) -> Checked {
    pay_our_terms_as(probe, caller).await?;
    let amount = probe.options.amount.to_string();
    let request = json!({"receiver": payee(probe)?, "destination_amount": amount, "source_identifier": SENDER});
    let answer = probe.request_as(caller, Method::POST, "setup")?.json(&request).send().await?;
    if !answer.is_success() {
        return answer.expect_refusal().map(drop);
    }
    require_not_taken(&put_as(probe, caller, &PaymentId::random()?, &answer.json()?).await?)
}

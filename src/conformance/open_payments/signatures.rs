//! Sends requests that are right but for their signature, to each of the two servers.

use serde_json::{Value, json};

use super::client::{Client, Flaw};
use super::{AUTH, RESOURCES};
use crate::conformance::probe::{Probe, Rule};
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, require};

const CHECKS: [(&str, &str, &[Flaw]); 5] = [
    ("signature.required", "A request with no signature is refused", &[Flaw::Unsigned]),
    ("signature.key", "A signature by another key is refused", &[Flaw::OtherKey]),
    ("signature.body", "A body that was changed after signing is refused", &[Flaw::OtherBody]),
    ("signature.target", "A signature for another URL is refused", &[Flaw::OtherUrl]),
    (
        "signature.covers",
        "A signature must cover the method, the URL, the token and the body's digest",
        &[
            Flaw::Uncovered("@method"),
            Flaw::Uncovered("@target-uri"),
            Flaw::Uncovered("authorization"),
            Flaw::Uncovered("content-digest"),
        ],
    ),
];

/// `created` shows that a well signed request succeeds.
pub(super) async fn check(probe: &Probe, client: &Checked<Client<'_>>, created: &Checked<Value>) {
    let source = format!("{RESOURCES}; {AUTH}");
    for (name, rule, flaws) in CHECKS {
        let refused = async {
            for &flaw in flaws {
                require_refused(client.as_ref()?, created.as_ref()?, flaw).await?;
            }
            Ok(())
        };
        probe.run(Rule(name, &source, rule), refused).await;
    }
}

async fn require_refused(client: &Client<'_>, created: &Value, flaw: Flaw) -> Checked {
    // Each body has 1111 in it, which is what `Flaw::OtherBody` changes.
    let create = client.create(json!({"incomingAmount": client.wallet.amount(1111)}));
    let mut requests = vec![("a new incoming payment", create)];
    if flaw != Flaw::Uncovered("authorization") {
        let mut grant = client.grant_body(&[client.incoming_access(&["read"])]);
        let finish = json!({"method": "redirect", "uri": "https://client.example/done", "nonce": "1111"});
        grant["interact"] = json!({"start": ["redirect"], "finish": finish});
        requests.push(("a grant", client.ask_for_grant(&grant)));
    }
    if !matches!(flaw, Flaw::OtherBody | Flaw::Uncovered("content-digest")) {
        requests.push(("a list", client.get(&client.wallet.listing("incoming-payments"))));
        // Anyone may read a part of one, so only the private part shows that the request was let in.
        let read = client.get(text(&created["id"])).send_with(flaw).await?;
        require!(read.json().unwrap_or_default()["metadata"].is_null(), "a payment was shown ({flaw:?})");
    }
    for (what, request) in requests {
        let status = request.send_with(flaw).await?.status;
        require!((400..500).contains(&status), "the request for {what} got {status} ({flaw:?})");
    }
    Ok(())
}

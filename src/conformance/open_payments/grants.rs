//! What a token lets its holder do, how it ends, and that no token to pay is given without consent.

use std::time::Duration;

use http::Method;
use serde_json::{Value, json};

use super::client::{Client, Flaw, require_continuation, require_token, token_of};
use super::incoming::UNITS;
use super::{AUTH, RESOURCES, REVIEWER, URL};
use crate::conformance::probe::{Answer, Probe, Rule};
use crate::conformance::shape::{OBJECT, TEXT, has, text};
use crate::conformance::verdict::{Checked, require, skip};
use crate::system::random;

/// Allows for a server whose clock is a little behind.
const PAST_EXPIRY: Duration = Duration::from_secs(1);

/// `created` shows that a good token succeeds.
pub(super) async fn check(probe: &Probe, client: &Checked<Client<'_>>, created: &Checked<Value>) {
    let ready = || -> Checked<&Client<'_>> {
        created.as_ref()?;
        Ok(client.as_ref()?)
    };
    let rule =
        Rule("token.unknown", RESOURCES, "A made-up token, or none, is refused, and a 401 names the auth server");
    probe.run(rule, async { refuses_made_up_token(ready()?).await }).await;
    let rule = Rule("token.actions", AUTH, "A token allows only its actions");
    probe.run(rule, async { allows_only_its_actions(ready()?, created.as_ref()?).await }).await;
    let rule = Rule("token.wallet", AUTH, "A token for one wallet address does nothing at another");
    probe.run(rule, async { stays_at_its_wallet(ready()?).await }).await;
    let rule = Rule("token.rotate", AUTH, "Rotation needs the client's key, gives a new token, and ends the old one");
    probe.run(rule, async { rotates(ready()?).await }).await;
    let rule = Rule("token.revoke", AUTH, "Revoking gets 204, and ends the token");
    probe.run(rule, async { revokes(ready()?).await }).await;
    let rule = Rule("token.expiry", AUTH, "A token is not accepted after `expires_in`");
    probe.run(rule, async { expires(ready()?).await }).await;
    let rule = Rule("grant.cancel", AUTH, "Deleting a grant gets 204, and ends its token");
    probe.run(rule, async { cancels(ready()?).await }).await;
    let rule = Rule("consent.asked", REVIEWER, "A grant to pay gives a consent page, and no token");
    let pending = probe.check(rule, async { asks_for_consent(ready()?).await }).await;
    let rule = Rule("consent.awaited", REVIEWER, "Continuing it before anyone has consented gives no token");
    probe.run(rule, async { waits_for_consent(ready()?, pending.as_ref()?).await }).await;
}

async fn create_with(client: &Client<'_>, token: &str) -> Checked<Answer> {
    client.create(json!({})).token(token).send().await
}

async fn require_ended(client: &Client<'_>, token: &str) -> Checked {
    let status = create_with(client, token).await?.status;
    require!(matches!(status, 401 | 403), "the token then got {status}");
    Ok(())
}

/// A grant whose token has been seen to work.
async fn grant_to_create(client: &Client<'_>) -> Checked<Value> {
    let grant = client.grant(client.incoming_access(&["create"])).await?;
    create_with(client, token_of(&grant)).await?.expect(201)?;
    Ok(grant)
}

async fn refuses_made_up_token(client: &Client<'_>) -> Checked {
    let listing = client.wallet.listing("incoming-payments");
    for answer in [create_with(client, &random::uuid()?).await?, client.request(Method::GET, &listing).send().await?] {
        require!(matches!(answer.status, 401 | 403), "expected status 401 or 403, got {}", answer.status);
        let challenge = answer.header("www-authenticate").unwrap_or("missing");
        require!(answer.status != 401 || challenge.starts_with("GNAP as_uri="), "WWW-Authenticate is {challenge}");
    }
    Ok(())
}

async fn allows_only_its_actions(client: &Client<'_>, created: &Value) -> Checked {
    let grant = client.grant(client.incoming_access(&["read"])).await?;
    for request in [
        client.create(json!({})),
        client.post(&format!("{}/complete", text(&created["id"]))),
        client.get(&client.wallet.listing("incoming-payments")),
    ] {
        request.token(token_of(&grant)).send().await?.expect_refusal()?;
    }
    Ok(())
}

async fn stays_at_its_wallet(client: &Client<'_>) -> Checked {
    let own = client.probe.request_to(Method::GET, client.address)?.send().await?.json().unwrap_or_default();
    if own["id"] == client.wallet.id() || own["authServer"] != client.wallet.auth_server() {
        return skip("it needs a client whose address is another at the same wallet");
    }
    let grant =
        client.grant(json!({"type": "incoming-payment", "actions": ["create"], "identifier": own["id"]})).await?;
    create_with(client, token_of(&grant)).await?.expect_refusal().map(drop)
}

async fn rotates(client: &Client<'_>) -> Checked {
    let grant = grant_to_create(client).await?;
    let rotation = client.post(text(&grant["access_token"]["manage"])).token(token_of(&grant));
    rotation.send_with(Flaw::OtherKey).await?.expect_refusal()?;
    let rotated = rotation.send().await?.expect(200)?.json()?;
    require_token(&rotated["access_token"], &client.incoming_access(&["create"]))?;
    require!(token_of(&rotated) != token_of(&grant), "the token is the same");
    create_with(client, token_of(&rotated)).await?.expect(201)?;
    require_ended(client, token_of(&grant)).await
}

async fn revokes(client: &Client<'_>) -> Checked {
    let grant = grant_to_create(client).await?;
    let revocation = client.request(Method::DELETE, text(&grant["access_token"]["manage"])).token(token_of(&grant));
    revocation.send().await?.expect(204)?;
    require_ended(client, token_of(&grant)).await
}

async fn expires(client: &Client<'_>) -> Checked {
    let grant = grant_to_create(client).await?;
    let Some(seconds) = grant["access_token"]["expires_in"].as_u64() else { return skip("its tokens do not expire") };
    if Duration::from_secs(seconds) > client.probe.options.wait {
        return skip(format!("a token lasts {seconds} s; allow a longer wait"));
    }
    tokio::time::sleep(Duration::from_secs(seconds) + PAST_EXPIRY).await;
    require_ended(client, token_of(&grant)).await
}

async fn cancels(client: &Client<'_>) -> Checked {
    let grant = grant_to_create(client).await?;
    let next = &grant["continue"];
    client.request(Method::DELETE, text(&next["uri"])).token(token_of(next)).send().await?.expect(204)?;
    require_ended(client, token_of(&grant)).await
}

fn require_no_token(answer: &Answer) -> Checked {
    require!(answer.status < 500, "the request got {}", answer.status);
    require!(answer.json().unwrap_or_default()["access_token"].is_null(), "a token to pay was given with no consent");
    Ok(())
}

/// Gives the grant that waits for consent.
async fn asks_for_consent(client: &Client<'_>) -> Checked<Value> {
    let limits = json!({"debitAmount": client.wallet.amount(UNITS)});
    let to_pay =
        json!({"type": "outgoing-payment", "actions": ["create"], "identifier": client.wallet.id(), "limits": limits});
    // A server may look only at the first right that is asked for, or only at whether a consent page is offered.
    for access in [vec![to_pay.clone()], vec![client.incoming_access(&["read"]), to_pay.clone()]] {
        require_no_token(&client.ask_for_grant(&client.grant_body(&access)).send().await?)?;
    }
    let mut body = client.grant_body(&[to_pay]);
    let finish = json!({"method": "redirect", "uri": "https://client.example/done", "nonce": random::uuid()?});
    body["interact"] = json!({"start": ["redirect"], "finish": finish});
    let answer = client.ask_for_grant(&body).send().await?.expect(200)?;
    require_no_token(&answer)?;
    let grant = answer.json()?;
    has(&grant, &[("interact", OBJECT)])?;
    has(&grant["interact"], &[("redirect", URL), ("finish", TEXT)])?;
    require_continuation(&grant)?;
    Ok(grant)
}

async fn waits_for_consent(client: &Client<'_>, grant: &Value) -> Checked {
    let mut next = grant["continue"].clone();
    for body in [json!({"interact_ref": random::uuid()?}), json!({})] {
        let wait = Duration::from_secs(next["wait"].as_u64().unwrap_or_default());
        if wait > client.probe.options.wait {
            return skip(format!("the wallet asks for a pause of {wait:?}; allow a longer wait"));
        }
        tokio::time::sleep(wait).await;
        let answer = client.post(text(&next["uri"])).token(token_of(&next)).json(&body).send().await?;
        require_no_token(&answer)?;
        if answer.is_success() {
            next = answer.json()?["continue"].clone();
        }
    }
    // Only so that no consent page is left open.
    _ = client.request(Method::DELETE, text(&next["uri"])).token(token_of(&next)).send().await;
    Ok(())
}

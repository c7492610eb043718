//! The requirements for incoming payments: creating, reading, listing and completing them.

use std::time::Duration;

use http::Method;
use serde_json::{Value, json};

use super::client::Client;
use super::{AMOUNT, RESOURCES, REVIEWER, URL};
use crate::Timestamp;
use crate::conformance::probe::{Answer, Probe, Rule};
use crate::conformance::shape::{BOOLEAN, LIST, OBJECT, TEXT, TIME, has, list, may_have, text, time};
use crate::conformance::verdict::{Checked, require, skip};
use crate::http::Query;
use crate::system::random;

pub(super) const UNITS: u64 = 1_000;
/// The first whole number that a float cannot hold.
const BEYOND_A_FLOAT: u64 = (1 << 53) + 1;
const LIFETIME: Duration = Duration::from_secs(600);
const SHORT_LIFETIME: Duration = Duration::from_secs(2);
/// Allows for a server whose clock is a little behind.
const PAST_EXPIRY: Duration = Duration::from_secs(1);

/// Gives an open incoming payment of [`UNITS`].
pub(super) async fn check(probe: &Probe, client: &Checked<Client<'_>>) -> Checked<Value> {
    let rule = Rule("incoming.create", RESOURCES, "A new incoming payment gets 201, with every field as it was asked");
    let created = probe.check(rule, async { create(client.as_ref()?).await }).await;
    let ready = || -> Checked<(&Client<'_>, &Value)> { Ok((client.as_ref()?, created.as_ref()?)) };

    let rule = Rule("incoming.unique", RESOURCES, "Each has a URL and payment details of its own");
    probe.run(rule, async { is_unique(ready()?).await }).await;
    let rule = Rule("incoming.asset", RESOURCES, "An amount in another asset or scale is refused");
    probe.run(rule, async { refuses_other_assets(ready()?.0).await }).await;
    let rule = Rule("incoming.amount", RESOURCES, "An amount is an unsigned 64-bit integer, and is kept exactly");
    probe.run(rule, async { keeps_amounts(ready()?.0).await }).await;
    let rule = Rule("incoming.read", RESOURCES, "It is read back as it was made, and an unknown one is not found");
    probe.run(rule, async { is_read_back(ready()?).await }).await;
    let rule = Rule("incoming.public", REVIEWER, "Without a token, no more is shown than what it has received");
    probe.run(rule, async { shows_little_in_public(probe, ready()?.1).await }).await;
    let rule = Rule("incoming.list", RESOURCES, "A list comes in pages of the size asked for, each after the last");
    probe.run(rule, async { is_listed_in_pages(ready()?.0).await }).await;
    let rule = Rule("incoming.complete", RESOURCES, "One that is completed shows as completed");
    probe.run(rule, async { completes(ready()?.0).await }).await;
    let rule = Rule("incoming.expired", RESOURCES, "One that has expired cannot be completed");
    probe.run(rule, async { does_not_complete_late(ready()?.0).await }).await;
    created
}

fn require_fields(payment: &Value) -> Checked {
    has(payment, &[("id", URL), ("walletAddress", URL), ("completed", BOOLEAN)])?;
    has(payment, &[("receivedAmount", AMOUNT), ("createdAt", TIME)])?;
    may_have(payment, &[("incomingAmount", AMOUNT), ("expiresAt", TIME), ("metadata", OBJECT)])
}

fn read_created(answer: Answer) -> Checked<Value> {
    let payment = answer.expect(201)?.json()?;
    require_fields(&payment)?;
    has(&payment, &[("methods", LIST)])?;
    for method in list(&payment["methods"])?.iter().filter(|method| method["type"] == "ilp") {
        has(method, &[("ilpAddress", TEXT), ("sharedSecret", TEXT)])?;
        let is_base64url = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        require!(text(&method["sharedSecret"]).bytes().all(is_base64url), "`sharedSecret` is not base64url");
    }
    Ok(payment)
}

fn expiring_in(lifetime: Duration) -> Value {
    json!(Timestamp::from_unix_seconds((Timestamp::now() + lifetime).unix_seconds() + 1).to_string())
}

pub(super) async fn create(client: &Client<'_>) -> Checked<Value> {
    let wallet = client.wallet;
    let metadata = json!({"description": "conformance check"});
    let asked =
        json!({"incomingAmount": wallet.amount(UNITS), "expiresAt": expiring_in(LIFETIME), "metadata": metadata});
    let payment = read_created(client.create(asked.clone()).send().await?)?;
    for (name, expected) in [
        ("walletAddress", &json!(wallet.id())),
        ("incomingAmount", &asked["incomingAmount"]),
        ("receivedAmount", &wallet.amount(0)),
        ("completed", &json!(false)),
        ("metadata", &metadata),
    ] {
        require!(payment[name] == *expected, "`{name}` is {}, not {expected}", payment[name]);
    }
    require!(time(&payment["expiresAt"]) == time(&asked["expiresAt"]), "`expiresAt` is {}", payment["expiresAt"]);
    Ok(payment)
}

async fn is_unique((client, first): (&Client<'_>, &Value)) -> Checked {
    // Every field is optional.
    let second = read_created(client.create(json!({})).send().await?)?;
    require!(second["id"] != first["id"], "two have one URL");
    require!(second["methods"] == json!([]) || second["methods"] != first["methods"], "two have the same methods");
    Ok(())
}

async fn refuses_other_assets(client: &Client<'_>) -> Checked {
    let own = client.wallet.amount(UNITS);
    let other_scale = own["assetScale"].as_u64().unwrap_or_default() ^ 1;
    for (name, other) in [("assetCode", json!("XTS")), ("assetScale", json!(other_scale))] {
        let mut amount = own.clone();
        amount[name] = other;
        client.create(json!({"incomingAmount": amount})).send().await?.expect_refusal()?;
    }
    Ok(())
}

async fn keeps_amounts(client: &Client<'_>) -> Checked {
    let create_for = |units: &str| client.create(json!({"incomingAmount": client.wallet.amount(units)}));
    for units in ["-1", "1.5", "18446744073709551616"] {
        let status = create_for(units).send().await?.status;
        require!((400..500).contains(&status), "the value {units} got {status}");
    }
    let answer = create_for(&BEYOND_A_FLOAT.to_string()).send().await?;
    if !answer.is_success() {
        return answer.expect_refusal().map(drop);
    }
    let kept = &answer.json()?["incomingAmount"];
    require!(*kept == client.wallet.amount(BEYOND_A_FLOAT), "asked for {BEYOND_A_FLOAT}, got {kept}");
    Ok(())
}

async fn is_read_back((client, created): (&Client<'_>, &Value)) -> Checked {
    let payment = client.get(text(&created["id"])).send().await?.expect(200)?.json()?;
    require_fields(&payment)?;
    for name in ["id", "walletAddress", "incomingAmount", "metadata"] {
        require!(payment[name] == created[name], "`{name}` is {}, and was {}", payment[name], created[name]);
    }
    let unknown = format!("{}/{}", client.wallet.collection("incoming-payments"), random::uuid()?);
    let answer = client.get(&unknown).send().await?;
    require!(matches!(answer.status, 401 | 403 | 404), "an unknown one got {}", answer.status);
    let body = answer.json()?;
    has(&body, &[("error", OBJECT)])?;
    has(&body["error"], &[("code", TEXT), ("description", TEXT)])
}

async fn shows_little_in_public(probe: &Probe, created: &Value) -> Checked {
    let answer = probe.request_to(Method::GET, text(&created["id"]))?.send().await?;
    if !answer.is_success() {
        return answer.expect_refusal().map(drop);
    }
    let shown = answer.json()?;
    for name in ["methods", "metadata", "incomingAmount"] {
        require!(shown[name].is_null(), "anyone can read `{name}`");
    }
    has(&shown, &[("authServer", URL)])?;
    may_have(&shown, &[("receivedAmount", AMOUNT)])
}

/// One page of a list.
struct Page {
    ids: Vec<Value>,
    pagination: Value,
}

async fn page(client: &Client<'_>, query: Query) -> Checked<Page> {
    let url = format!("{}&{}", client.wallet.listing("incoming-payments"), query.as_str());
    let page = client.get(&url).send().await?.expect(200)?.json()?;
    has(&page, &[("result", LIST), ("pagination", OBJECT)])?;
    has(&page["pagination"], &[("hasNextPage", BOOLEAN), ("hasPreviousPage", BOOLEAN)])?;
    let payments = list(&page["result"])?;
    for payment in &payments {
        require_fields(payment)?;
        require!(payment["walletAddress"] == client.wallet.id(), "{} is another wallet's", payment["id"]);
    }
    let ids = payments.iter().map(|payment| payment["id"].clone()).collect();
    Ok(Page { ids, pagination: page["pagination"].clone() })
}

async fn is_listed_in_pages(client: &Client<'_>) -> Checked {
    for _ in 0..3 {
        create(client).await?;
    }
    let sized = |name, size: usize| Query::default().with(name, size);
    let four = page(client, sized("first", 4)).await?;
    require!(four.ids.len() == 4, "a page of four has {}", four.ids.len());
    let first = page(client, sized("first", 2)).await?;
    require!(first.pagination["hasNextPage"] == true, "the first of several pages says that it is the last");
    let second = page(client, sized("first", 2).with("cursor", text(&first.pagination["endCursor"]))).await?;
    require!([&first.ids[..], &second.ids].concat() == four.ids, "two pages of two are not the page of four");
    require!(second.pagination["hasPreviousPage"] == true, "the second page says that it is the first");
    let back = page(client, sized("last", 2).with("cursor", text(&second.pagination["startCursor"]))).await?;
    require!(back.ids == first.ids, "the page before the second is not the first");
    Ok(())
}

async fn completes(client: &Client<'_>) -> Checked {
    let id = text(&create(client).await?["id"]).to_owned();
    for request in [client.post(&format!("{id}/complete")), client.get(&id)] {
        let payment = request.send().await?.expect(200)?.json()?;
        require_fields(&payment)?;
        require!(payment["completed"] == true, "it does not show as completed");
    }
    Ok(())
}

async fn does_not_complete_late(client: &Client<'_>) -> Checked {
    let answer = client.create(json!({"expiresAt": expiring_in(SHORT_LIFETIME)})).send().await?;
    if !answer.is_success() {
        return skip("the wallet takes no expiry so near");
    }
    let payment = answer.json()?;
    let lifetime = time(&payment["expiresAt"]).map_or(Duration::MAX, |time| time.since(Timestamp::now()));
    if lifetime > client.probe.options.wait {
        return skip("it would not expire in time; allow a longer wait");
    }
    tokio::time::sleep(lifetime + PAST_EXPIRY).await;
    client.post(&format!("{}/complete", text(&payment["id"]))).send().await?.expect_refusal().map(drop)
}

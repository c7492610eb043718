//! Signs the checker's requests, rightly or with one chosen [`Flaw`], and gets its grants.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha512};

use super::{URL, Wallet};
use crate::Timestamp;
use crate::conformance::probe::{Answer, Probe};
use crate::conformance::shape::{COUNT, LIST, OBJECT, TEXT, has, list, may_have, text};
use crate::conformance::verdict::{Checked, or_skip, require, skip};
use crate::open_payments::SigningKey;
use crate::open_payments::wire::signature_base;
use crate::system::random;

const JSON: &str = "application/json";

pub(super) struct Client<'a> {
    pub(super) probe: &'a Probe,
    pub(super) wallet: &'a Wallet,
    pub(super) address: &'a str,
    key: &'a SigningKey,
    /// Lets it do anything with its own incoming payments.
    pub(super) token: String,
}

/// What is wrong with a request's signature.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Flaw {
    None,
    Unsigned,
    /// By a key that the client does not list, under the id of one that it does.
    OtherKey,
    /// The body was changed, and its digest was not.
    OtherBody,
    /// Made for another URL.
    OtherUrl,
    /// It leaves this component out.
    Uncovered(&'static str),
}

#[derive(Clone)]
pub(super) struct Signed<'a> {
    client: &'a Client<'a>,
    method: Method,
    url: String,
    token: Option<String>,
    body: Option<String>,
}

impl<'a> Client<'a> {
    pub(super) async fn new(probe: &'a Probe, wallet: &'a Wallet) -> Checked<Self> {
        let (address, key) = or_skip(probe.options.client.as_ref(), "it needs a client's wallet address and key")?;
        let client = Self { probe, wallet, address, key, token: String::new() };
        let grant = client.grant(client.incoming_access(&["create", "read", "list", "complete"])).await?;
        Ok(Self { token: token_of(&grant).to_owned(), ..client })
    }

    pub(super) fn request(&self, method: Method, url: &str) -> Signed<'_> {
        Signed { client: self, method, url: url.to_owned(), token: None, body: None }
    }

    pub(super) fn get(&self, url: &str) -> Signed<'_> {
        self.request(Method::GET, url).token(&self.token)
    }

    pub(super) fn post(&self, url: &str) -> Signed<'_> {
        self.request(Method::POST, url).token(&self.token)
    }

    /// A request that creates an incoming payment with these `fields`.
    pub(super) fn create(&self, mut fields: Value) -> Signed<'_> {
        fields["walletAddress"] = json!(self.wallet.id());
        self.post(&self.wallet.collection("incoming-payments")).json(&fields)
    }

    pub(super) fn incoming_access(&self, actions: &[&str]) -> Value {
        json!({"type": "incoming-payment", "actions": actions, "identifier": self.wallet.id()})
    }

    pub(super) fn grant_body(&self, access: &[Value]) -> Value {
        json!({"client": self.address, "access_token": {"access": access}})
    }

    pub(super) fn ask_for_grant(&self, body: &Value) -> Signed<'_> {
        self.request(Method::POST, self.wallet.auth_server()).json(body)
    }

    /// A grant that needs no consent.
    pub(super) async fn grant(&self, access: Value) -> Checked<Value> {
        let grant =
            self.ask_for_grant(&self.grant_body(std::slice::from_ref(&access))).send().await?.expect(200)?.json()?;
        if grant["access_token"].is_null() && !grant["interact"].is_null() {
            return skip("the wallet wants a person's consent for this");
        }
        has(&grant, &[("access_token", OBJECT)])?;
        require_continuation(&grant)?;
        require_token(&grant["access_token"], &access)?;
        Ok(grant)
    }
}

pub(super) fn token_of(grant: &Value) -> &str {
    text(&grant["access_token"]["value"])
}

pub(super) fn require_continuation(grant: &Value) -> Checked {
    has(grant, &[("continue", OBJECT)])?;
    has(&grant["continue"], &[("access_token", OBJECT), ("uri", URL)])?;
    may_have(&grant["continue"], &[("wait", COUNT)])?;
    has(&grant["continue"]["access_token"], &[("value", TEXT)])
}

pub(super) fn require_token(token: &Value, asked: &Value) -> Checked {
    has(token, &[("value", TEXT), ("manage", URL), ("access", LIST)])?;
    may_have(token, &[("expires_in", COUNT)])?;
    require!(!text(&token["manage"]).contains(text(&token["value"])), "the management URL has the token in it");
    let asked_actions = list(&asked["actions"])?;
    for given in list(&token["access"])? {
        let is_within = list(&given["actions"])?.iter().all(|action| asked_actions.contains(action));
        require!(given["type"] == asked["type"] && is_within, "asked for {asked}, and was given {given}");
    }
    Ok(())
}

impl Signed<'_> {
    pub(super) fn token(self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self }
    }

    pub(super) fn json(self, body: &Value) -> Self {
        Self { body: Some(body.to_string()), ..self }
    }

    pub(super) async fn send(&self) -> Checked<Answer> {
        self.send_with(Flaw::None).await
    }

    pub(super) async fn send_with(&self, flaw: Flaw) -> Checked<Answer> {
        let probe = self.client.probe;
        let mut request = probe.request_to(self.method.clone(), &self.url)?;
        let mut headers = Vec::new();
        if let Some(token) = &self.token {
            probe.require_private(request.url())?;
            headers.push(("authorization", format!("GNAP {token}")));
        }
        if let Some(body) = &self.body {
            headers.push(("content-digest", format!("sha-512=:{}:", STANDARD.encode(Sha512::digest(body)))));
            headers.extend([("content-length", body.len().to_string()), ("content-type", JSON.to_owned())]);
            // Of the same length, since that is signed too.
            let sent = if flaw == Flaw::OtherBody { body.replace("1111", "9999") } else { body.clone() };
            request = request.body(JSON, sent);
        }
        if flaw != Flaw::Unsigned {
            headers.extend(self.signature(request.url().as_str(), &headers, flaw).await?);
        }
        for (name, value) in headers {
            request = request.secret_header(name, &value)?;
        }
        let answer = request.send().await?;
        if let Ok(reply) = answer.json() {
            for token in [token_of(&reply), token_of(&reply["continue"])] {
                probe.hide(token);
            }
        }
        Ok(answer)
    }

    async fn signature(
        &self,
        url: &str,
        headers: &[(&str, String)],
        flaw: Flaw,
    ) -> Checked<[(&'static str, String); 2]> {
        let target = if flaw == Flaw::OtherUrl { format!("{url}/other") } else { url.to_owned() };
        let mut covered = vec![("@method", self.method.to_string()), ("@target-uri", target)];
        covered.extend(headers.iter().cloned());
        if let Flaw::Uncovered(left_out) = flaw {
            covered.retain(|(name, _)| *name != left_out);
        }
        let key_id = self.client.key.key_id();
        let key = match flaw {
            Flaw::OtherKey => SigningKey::from_pem(&STANDARD.encode(random::bytes::<32>()?), key_id)?,
            _ => self.client.key.clone(),
        };
        let names: Vec<String> = covered.iter().map(|(name, _)| format!("\"{name}\"")).collect();
        let parameters =
            format!("({});keyid=\"{key_id}\";created={}", names.join(" "), Timestamp::now().unix_seconds());
        let signature = STANDARD.encode(key.sign(signature_base(&covered, &parameters).as_bytes()).await?);
        Ok([("signature-input", format!("sig1={parameters}")), ("signature", format!("sig1=:{signature}:"))])
    }
}

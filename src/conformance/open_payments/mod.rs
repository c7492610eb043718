//! The requirements of Open Payments, as far as they can be tried without a person's consent. No money moves.

mod client;
mod grants;
mod incoming;
mod quotes;
mod signatures;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::Method;
use http::header::ACCEPT;
use serde_json::{Value, json};

use self::client::Client;
use super::probe::{Probe, Rule};
use super::shape::{Format, LIST, TEXT, has, is_digits, list, may_have, text};
use super::verdict::{Checked, require, skip};

const ADDRESS: &str = "Open Payments, Wallet Address API";
const AUTH: &str = "Open Payments, Authorization Server API";
const RESOURCES: &str = "Open Payments, Resource Server API";
/// The specifications are silent on these, and a server that breaks one loses money.
const REVIEWER: &str = "not in the specification: what a bank's reviewer would try";

const URL: Format =
    Format { name: "a URL", fits: |value| url::Url::parse(text(value)).is_ok_and(|url| url.has_host()) };
const SCALE: Format = Format { name: "a whole number to 255", fits: |value| matches!(value.as_u64(), Some(0..=255)) };
const AMOUNT: Format = Format {
    name: "a `value` of digits in a string, an `assetCode` and an `assetScale`",
    fits: |amount| {
        let is_unsigned_64 = is_digits(text(&amount["value"])) && text(&amount["value"]).parse::<u64>().is_ok();
        is_unsigned_64 && amount["assetCode"].is_string() && (SCALE.fits)(&amount["assetScale"])
    },
};

/// The wallet address that is being checked.
struct Wallet(Value);

impl Wallet {
    fn id(&self) -> &str {
        text(&self.0["id"])
    }

    fn auth_server(&self) -> &str {
        text(&self.0["authServer"])
    }

    fn collection(&self, name: &str) -> String {
        format!("{}/{name}", text(&self.0["resourceServer"]).trim_end_matches('/'))
    }

    fn listing(&self, name: &str) -> String {
        let query = crate::http::Query::default().with("wallet-address", self.id());
        format!("{}?{}", self.collection(name), query.as_str())
    }

    /// So many of the smallest units of its asset.
    fn amount(&self, units: impl ToString) -> Value {
        json!({"value": units.to_string(), "assetCode": self.0["assetCode"], "assetScale": self.0["assetScale"]})
    }
}

pub(super) async fn check(probe: &Probe) {
    let wallet = check_address(probe).await;
    let rule = Rule("grant.incoming", AUTH, "A signed request gets a token, for no more than was asked");
    let client = probe.check(rule, async { Client::new(probe, wallet.as_ref()?).await }).await;
    let created = incoming::check(probe, &client).await;
    signatures::check(probe, &client, &created).await;
    quotes::check(probe, &client, &created).await;
    grants::check(probe, &client, &created).await;
}

async fn check_address(probe: &Probe) -> Checked<Wallet> {
    let rule = Rule("address.fields", ADDRESS, "A wallet address has its id, its asset and its two servers, in JSON");
    let wallet = probe.check(rule, async {
        let answer = probe.get("").header(ACCEPT, "application/json").send().await?.expect(200)?;
        require!(answer.media_type() == "application/json", "the content type is `{}`", answer.media_type());
        let wallet = answer.json()?;
        has(&wallet, &[("id", URL), ("assetCode", TEXT), ("assetScale", SCALE)])?;
        has(&wallet, &[("authServer", URL), ("resourceServer", URL)])?;
        may_have(&wallet, &[("publicName", TEXT)])?;
        Ok(Wallet(wallet))
    });
    let wallet = wallet.await;

    let rule = Rule("address.keys", ADDRESS, "`jwks.json` lists Ed25519 public keys, and nothing private");
    let keys = async {
        let mut addresses = vec![wallet.as_ref()?.id()];
        addresses.extend(probe.options.client.as_ref().map(|(address, _)| address.as_str()));
        let mut has_keys = false;
        for address in addresses {
            let url = format!("{}/jwks.json", address.trim_end_matches('/'));
            let answer = probe.request_to(Method::GET, &url)?.send().await?;
            if answer.status != 404 {
                require_public_keys(&answer.expect(200)?.json()?)?;
                has_keys = true;
            }
        }
        if has_keys { Ok(()) } else { skip("it has no key set, which is allowed") }
    };
    probe.run(rule, keys).await;

    let rule = Rule("lists.private", RESOURCES, "No payments are listed for a caller with no token");
    let private = async {
        for name in ["incoming-payments", "outgoing-payments"] {
            probe.request_to(Method::GET, &wallet.as_ref()?.listing(name))?.send().await?.expect_refusal()?;
        }
        Ok(())
    };
    probe.run(rule, private).await;
    wallet
}

fn require_public_keys(key_set: &Value) -> Checked {
    has(key_set, &[("keys", LIST)])?;
    for key in list(&key_set["keys"])? {
        // First, since another failure would quote the key.
        require!(key["d"].is_null(), "a key has its private part, `d`");
        has(&key, &[("kid", TEXT), ("x", TEXT)])?;
        for (name, only) in [("alg", "EdDSA"), ("kty", "OKP"), ("crv", "Ed25519")] {
            require!(key[name] == only, "`{name}` must be {only}, and is {}", key[name]);
        }
        let is_public_key = URL_SAFE_NO_PAD.decode(text(&key["x"])).is_ok_and(|bytes| bytes.len() == 32);
        require!(is_public_key, "`x` is not 32 bytes in base64url with no padding");
    }
    Ok(())
}

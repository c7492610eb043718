//! Asking for fees and posting orders, signed with a new key that holds no funds.

use http::Method;
use serde_json::{Value, json};

use super::dialect::{Dialect, Facts};
use super::{Relayer, unless_disabled};
use crate::Timestamp;
use crate::conformance::probe::Answer;
use crate::conformance::shape::{has, text};
use crate::conformance::verdict::{Checked, or_skip, require, skip};
use crate::http::Query;
use crate::relayer::values::Text;
use crate::relayer::{Address, ErrorCode};
use crate::sandbox::demo::{CHAIN_ID, EXCHANGE, Wallet};
use crate::system::random;

const POST: &str = "POST /order";
const LIFETIME_SECONDS: i64 = 1_800;
const ONE_TOKEN: u64 = 1_000_000_000_000_000_000;

/// A maker, and the exchange and assets that the relayer is known to work with.
pub(super) struct Maker {
    wallet: Wallet,
    exchange: Value,
    chain_id: Value,
    assets: [String; 2],
}

/// What an order of the checker's offers for one token.
#[derive(Clone, Copy)]
pub(super) struct Offer {
    /// Which of the maker's two assets it gives.
    side: usize,
    /// In the other asset's base units.
    price: u64,
    lifetime_seconds: i64,
}

impl Offer {
    pub(super) fn new(side: usize, tokens: u64) -> Self {
        Self { side, price: tokens * ONE_TOKEN, lifetime_seconds: LIFETIME_SECONDS }
    }
}

/// A signed order with the fees that the relayer asked for, which has not been posted.
struct Quoted {
    order: Value,
    maker: Maker,
}

impl Relayer<'_> {
    /// Copies the market of a listed order. With none, it takes the first pair, on 0x's usual test chain.
    async fn maker(&self, pairs: &Checked<Vec<[String; 2]>>) -> Checked<Maker> {
        self.probe.require_writes()?;
        let wallet = Wallet::new(&random::uuid()?);
        if let Some(Facts { json, .. }) = self.orders(&self.page(1, 1)).await.unwrap_or_default().first() {
            let assets = self.dialect.assets.map(|name| text(&json[name]).to_owned());
            return Ok(Maker {
                wallet,
                exchange: json[self.dialect.exchange].clone(),
                chain_id: json["chainId"].clone(),
                assets,
            });
        }
        let assets = or_skip(pairs.as_ref()?.first(), "it needs a listed pair or order")?.clone();
        Ok(Maker { wallet, exchange: json!(EXCHANGE.text()), chain_id: json!(CHAIN_ID), assets })
    }

    /// The order, with the fees that are quoted for it.
    pub(super) async fn signed_order(&self, maker: &Maker, offer: Offer) -> Checked<Facts> {
        let Offer { side, price, lifetime_seconds } = offer;
        let Dialect { exchange, traders, assets, amounts, expiry, fees_path, fee_fields, sign, .. } = *self.dialect;
        let mut order = json!({
            exchange: maker.exchange,
            traders[0]: maker.wallet.address().text(),
            traders[1]: Address::ZERO.text(),
            assets[0]: maker.assets[side],
            assets[1]: maker.assets[1 - side],
            amounts[0]: ONE_TOKEN.to_string(),
            amounts[1]: price.to_string(),
            expiry: (Timestamp::now().unix_seconds() + lifetime_seconds).to_string(),
            "salt": u64::from_be_bytes(random::bytes()?).to_string(),
        });
        if self.dialect.has_envelopes {
            order["chainId"] = maker.chain_id.clone();
        }
        let fees = success(self.probe.request(Method::POST, fees_path).json(&order).send().await?)?.json()?;
        has(&fees, fee_fields)?;
        for (name, _) in fee_fields {
            order[name] = fees[name].clone();
        }
        self.dialect.read_order(&sign(order, &maker.wallet)?)
    }

    pub(super) async fn post(&self, order: &Value) -> Checked<Answer> {
        self.probe.request(Method::POST, "order").json(order).send().await
    }

    /// Gives a maker whose orders the relayer takes.
    pub(super) async fn check_submitting(&self, pairs: &Checked<Vec<[String; 2]>>) -> Checked<Maker> {
        let quoted = async {
            let maker = self.maker(pairs).await?;
            let order = self.signed_order(&maker, Offer::new(0, 3)).await?.json;
            Ok(Quoted { order, maker })
        };
        let section = format!("POST /{}", self.dialect.fees_path);
        let quoted = self.check("fees.fields", &section, "An order is quoted each of its fee fields", quoted).await;

        let malformed = async {
            let request = self.probe.request(Method::POST, "order").body("application/json", "{\"salt\":");
            let code = &self.require_validation_error(request.send().await?)?["code"];
            require!(*code == ErrorCode::MALFORMED_JSON.0, "the code is {code}, not {}", ErrorCode::MALFORMED_JSON.0);
            Ok(())
        };
        self.run("submit.malformed", POST, "A body that is not JSON is refused with the code 101", malformed).await;

        let incomplete = async {
            let mut order = quoted.as_ref()?.order.clone();
            order.as_object_mut().and_then(|fields| fields.remove(self.dialect.amounts[0]));
            self.require_validation_error(self.post(&order).await?).map(drop)
        };
        self.run("submit.incomplete", POST, "An order that lacks a field is refused with the error body", incomplete)
            .await;

        let refuses_forged = async {
            let order = forged(&quoted.as_ref()?.order);
            self.require_validation_error(self.post(&order).await?).map(drop)
        };
        self.run(
            "submit.forged",
            POST,
            "An order that was changed after signing is refused with the error body",
            refuses_forged,
        )
        .await;

        let accepted = async { self.post_a_small_book(&quoted.as_ref()?.maker).await };
        let accepted = self
            .check("submit.accepted", POST, "A valid order gets 201, and is then found by its hash", accepted)
            .await;

        let repeated = async {
            let order = accepted.as_ref()?;
            let maker = self.dialect.traders[0];
            let status = self.post(&order.json).await?.status;
            require!(status < 500, "the repeat got {status}");
            let listed = self.orders(&Query::default().with(maker, text(&order.json[maker]))).await?;
            require!(listed.iter().filter(|other| other.hash == order.hash).count() <= 1, "the order is listed twice");
            Ok(())
        };
        self.run("submit.repeat", POST, "An order that is posted twice is listed once", repeated).await;
        accepted?;
        quoted.map(|quoted| quoted.maker)
    }

    /// The worse of each two comes first, so that a relayer that does not sort is found out. So is one that sorts as
    /// text, or by floats, or forgets the expiry.
    async fn post_a_small_book(&self, maker: &Maker) -> Checked<Facts> {
        let mut posted = Vec::new();
        for side in [0, 1] {
            let best = Offer::new(side, 9);
            let by_a_hair = Offer { price: best.price + 1, lifetime_seconds: LIFETIME_SECONDS / 2, ..best };
            let later = Offer { lifetime_seconds: 2 * LIFETIME_SECONDS, ..best };
            for offer in [Offer::new(side, 10), by_a_hair, later, best] {
                let order = self.signed_order(maker, offer).await?;
                self.submit(&order).await?;
                self.require_by_hash(order.hash).await?;
                posted.push(order);
            }
        }
        Ok(posted.swap_remove(0))
    }

    pub(super) async fn submit(&self, order: &Facts) -> Checked {
        match unless_disabled(self.post(&order.json).await?)? {
            answer if matches!(answer.status, 400 | 422) => {
                skip("the relayer refused it, as it may when a maker has no funds")
            }
            answer if self.dialect.has_envelopes => success(answer).map(drop),
            answer => answer.expect(201).map(drop),
        }
    }
}

/// The same order with another salt, which its signature does not cover.
pub(super) fn forged(order: &Value) -> Value {
    let mut order = order.clone();
    order["salt"] = json!(format!("1{}", text(&order["salt"])));
    order
}

/// v3's prose says 201 where its OpenAPI file says 200, and v0 names no status for fees.
fn success(answer: Answer) -> Checked<Answer> {
    if answer.status == 200 { Ok(answer) } else { answer.expect(201) }
}

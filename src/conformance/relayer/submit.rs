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
use crate::relayer::{Address, U256};
use crate::sandbox::demo::{CHAIN_ID, EXCHANGE, Wallet};
use crate::system::random;

const POST: &str = "POST /order";
const LIFETIME_SECONDS: i64 = 1_800;
const ONE_TOKEN: u64 = 1_000_000_000_000_000_000;

/// A maker, and the exchange and assets that the relayer is known to work with.
struct Maker {
    wallet: Wallet,
    exchange: Value,
    chain_id: Value,
    assets: [String; 2],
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

    /// An order that gives one token of the asset `side` for `price` of the other, with the fees that are quoted for it.
    async fn signed_order(&self, maker: &Maker, side: usize, price: u64) -> Checked<Value> {
        let Dialect { exchange, traders, assets, amounts, expiry, fees_path, fee_fields, sign, .. } = *self.dialect;
        let mut order = json!({
            exchange: maker.exchange,
            traders[0]: maker.wallet.address().text(),
            traders[1]: Address::ZERO.text(),
            assets[0]: maker.assets[side],
            assets[1]: maker.assets[1 - side],
            amounts[0]: ONE_TOKEN.to_string(),
            amounts[1]: (U256::from(ONE_TOKEN) * U256::from(price)).to_string(),
            expiry: (Timestamp::now().unix_seconds() + LIFETIME_SECONDS).to_string(),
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
        sign(order, &maker.wallet)
    }

    async fn post(&self, order: &Value) -> Checked<Answer> {
        self.probe.request(Method::POST, "order").json(order).send().await
    }

    pub(super) async fn check_submitting(&self, pairs: &Checked<Vec<[String; 2]>>) {
        let quoted = async {
            let maker = self.maker(pairs).await?;
            let order = self.signed_order(&maker, 0, 3).await?;
            Ok(Quoted { order, maker })
        };
        let section = format!("POST /{}", self.dialect.fees_path);
        let quoted = self.check("fees.fields", &section, "An order is quoted each of its fee fields", quoted).await;

        let malformed = async {
            let request = self.probe.request(Method::POST, "order").body("application/json", "{\"salt\":");
            self.require_validation_error(request.send().await?)
        };
        self.run("submit.malformed", POST, "A body that is not JSON is refused with the error body", malformed).await;

        let incomplete = async {
            let mut order = quoted.as_ref()?.order.clone();
            order.as_object_mut().and_then(|fields| fields.remove(self.dialect.amounts[0]));
            self.require_validation_error(self.post(&order).await?)
        };
        self.run("submit.incomplete", POST, "An order that lacks a field is refused with the error body", incomplete)
            .await;

        let forged = async {
            let mut order = quoted.as_ref()?.order.clone();
            order["salt"] = json!(format!("1{}", text(&order["salt"])));
            self.require_validation_error(self.post(&order).await?)
        };
        self.run(
            "submit.forged",
            POST,
            "An order that was changed after signing is refused with the error body",
            forged,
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
    }

    /// Two orders on each side, the worse first, so that a relayer that does not sort is found out.
    async fn post_a_small_book(&self, maker: &Maker) -> Checked<Facts> {
        let mut posted = Vec::new();
        for (side, price) in [(0, 10), (0, 9), (1, 10), (1, 9)] {
            let order = self.dialect.read_order(&self.signed_order(maker, side, price).await?)?;
            match unless_disabled(self.post(&order.json).await?)? {
                answer if matches!(answer.status, 400 | 422) => {
                    return skip("the relayer refused it, as it may when a maker has no funds");
                }
                answer if self.dialect.has_envelopes => success(answer)?,
                answer => answer.expect(201)?,
            };
            self.require_by_hash(order.hash).await?;
            posted.push(order);
        }
        Ok(posted.swap_remove(0))
    }
}

/// v3's prose says 201 where its OpenAPI file says 200, and v0 names no status for fees.
fn success(answer: Answer) -> Checked<Answer> {
    if answer.status == 200 { Ok(answer) } else { answer.expect(201) }
}

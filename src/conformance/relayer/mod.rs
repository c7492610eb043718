//! The requirements of the Standard Relayer API, in both versions.

mod book;
mod channel;
mod dialect;
mod listings;
mod socket;
mod submit;

use serde_json::Value;

use self::dialect::{ADDRESS, Dialect, Facts, UNITS};
pub(super) use self::dialect::{V0, V3};
use super::probe::{Answer, Probe, Rule};
use super::shape::{COUNT, Format, LIST, NUMBER, OBJECT, TEXT, has, is_digits, list, may_have, text};
use super::verdict::{Checked, or_skip, require, skip};
use crate::Timestamp;
use crate::http::Query;
use crate::relayer::values::Text;
use crate::relayer::{B256, ErrorCode, SignatureCheck};
use crate::system::random;

/// Relayers add codes of their own after the specification's.
const GENERAL_CODE: Format =
    Format { name: "a general error code, from 100", fits: |value| matches!(value.as_u64(), Some(100..200)) };
const VALIDATION_CODE: Format =
    Format { name: "a validation error code, from 1000", fits: |value| matches!(value.as_u64(), Some(1_000..2_000)) };
/// Allows for a relayer that sweeps now and then, and for its clock.
const EXPIRY_GRACE_SECONDS: i64 = 600;
const DAY_SECONDS: u64 = 86_400;

/// A server that is being checked, and the version that it speaks.
struct Relayer<'a> {
    probe: &'a Probe,
    dialect: &'a Dialect,
}

pub(super) async fn check(probe: &Probe, dialect: &Dialect) {
    let relayer = Relayer { probe, dialect };
    let pairs = relayer.check_pairs().await;
    // First, so that a relayer that starts empty has orders for the other checks.
    let maker = relayer.check_submitting(&pairs).await;
    let orders = relayer.check_orders().await;
    relayer.check_paging(&orders).await;
    relayer.check_filters(&orders).await;
    relayer.check_book(&orders).await;
    relayer.check_general_rules().await;
    relayer.check_channel(&orders, &maker).await;
}

impl Relayer<'_> {
    async fn check<T>(
        &self,
        name: &str,
        section: &str,
        rule: &str,
        work: impl Future<Output = Checked<T>>,
    ) -> Checked<T> {
        self.probe.check(Rule(name, &self.dialect.source(section), rule), work).await
    }

    async fn run(&self, name: &str, section: &str, rule: &str, work: impl Future<Output = Checked>) {
        _ = self.check(name, section, rule, work).await;
    }

    async fn get(&self, path: &str, query: &Query) -> Checked<Value> {
        self.probe.get(path).query(query).send().await?.expect(200)?.json()
    }

    fn page(&self, number: usize, size: usize) -> Query {
        Query::default().with("page", number).with(self.dialect.size_name, size)
    }

    /// The records of the `listing` that answers `query`.
    fn records(&self, listing: &Value, query: &Query) -> Checked<Vec<Value>> {
        if !self.dialect.has_envelopes {
            return list(listing);
        }
        has(listing, &[("total", COUNT), ("page", COUNT), ("perPage", COUNT), ("records", LIST)])?;
        let records = list(&listing["records"])?;
        let page = query.get("page").unwrap_or("1".into());
        require!(listing["page"].as_u64() == page.parse().ok(), "page {page} says that it is page {}", listing["page"]);
        require!(listing["total"].as_u64() >= Some(records.len() as u64), "a page has more records than its `total`");
        Ok(records)
    }

    async fn listed(&self, path: &str, query: &Query) -> Checked<Vec<Value>> {
        self.records(&self.get(path, query).await?, query)
    }

    fn order(&self, record: &Value) -> Checked<Facts> {
        if !self.dialect.has_envelopes {
            return self.dialect.read_order(record);
        }
        has(record, &[("order", OBJECT), ("metaData", OBJECT)])?;
        self.dialect.read_order(&record["order"])
    }

    fn orders_in(&self, listing: &Value, query: &Query) -> Checked<Vec<Facts>> {
        self.records(listing, query)?.iter().map(|record| self.order(record)).collect()
    }

    async fn orders(&self, query: &Query) -> Checked<Vec<Facts>> {
        self.orders_in(&self.get("orders", query).await?, query)
    }

    async fn require_by_hash(&self, hash: B256) -> Checked {
        let found = self.order(&self.get(&format!("order/{}", hash.text()), &Query::default()).await?)?;
        require!(found.hash == hash, "it is another order, {}", found.hash.text());
        Ok(())
    }

    /// A refusal with the specification's error body. Its status is 400 in v3; v0 leaves that open.
    fn require_validation_error(&self, answer: Answer) -> Checked<Value> {
        let answer = unless_disabled(answer)?;
        let refusal = if self.dialect.has_envelopes { answer.expect(400)? } else { answer.expect_client_error()? };
        let body = refusal.json()?;
        has(&body, &[("code", GENERAL_CODE), ("reason", TEXT)])?;
        may_have(&body, &[("validationErrors", LIST)])?;
        for error in body["validationErrors"].as_array().into_iter().flatten() {
            has(error, &[("field", TEXT), ("code", VALIDATION_CODE), ("reason", TEXT)])?;
        }
        Ok(body)
    }

    /// Each pair as its two assets.
    async fn pairs(&self, query: &Query) -> Checked<Vec<[String; 2]>> {
        self.pairs_in(&self.get(self.dialect.pairs_path, query).await?, query)
    }

    fn pairs_in(&self, listing: &Value, query: &Query) -> Checked<Vec<[String; 2]>> {
        let Dialect { pair_sides, pair_asset, .. } = *self.dialect;
        let pairs = self.records(listing, query)?;
        for side in pairs.iter().flat_map(|pair| pair_sides.map(|side| &pair[side])) {
            has(side, &[pair_asset])?;
            may_have(side, &[("minAmount", UNITS), ("maxAmount", UNITS), ("precision", NUMBER)])?;
        }
        Ok(pairs.iter().map(|pair| pair_sides.map(|side| text(&pair[side][pair_asset.0]).to_owned())).collect())
    }

    async fn check_pairs(&self) -> Checked<Vec<[String; 2]>> {
        let section = format!("GET /{}", self.dialect.pairs_path);
        let [a, b] = self.dialect.pair_sides;
        let rule = "Each pair has two assets, with their limits in base units";
        let pairs = self.check("pairs.fields", &section, rule, self.pairs(&Query::default())).await;

        let filtered = async {
            let pair = or_skip(pairs.as_ref()?.first(), "no pair is listed")?;
            for (first, second) in [(&pair[0], &pair[1]), (&pair[1], &pair[0])] {
                let found = self.pairs(&Query::default().with(a, first).with(b, second)).await?;
                require!(found.contains(pair), "the pair is not found with {a}={first} and {b}={second}");
                require!(
                    found.iter().all(|other| other.contains(first) && other.contains(second)),
                    "another pair passed"
                );
            }
            for (side, asset) in [(a, &pair[0]), (a, &pair[1]), (b, &pair[0]), (b, &pair[1])] {
                let found = self.pairs(&Query::default().with(side, asset)).await?;
                require!(found.contains(pair), "the pair is not found with {side}={asset}");
                require!(found.iter().all(|other| other.contains(asset)), "another pair passed {side}={asset}");
            }
            let unknown = unlike(&pair[0]);
            for query in [a, b].map(|side| Query::default().with(side, &unknown)) {
                let answer = self.probe.get(self.dialect.pairs_path).query(&query).send().await?;
                // A relayer may refuse an asset that it does not work with.
                if answer.status != 400 {
                    let found = self.pairs_in(&answer.expect(200)?.json()?, &query)?;
                    require!(found.iter().all(|other| other.contains(&unknown)), "a pair passed {}", query.as_str());
                }
            }
            Ok(())
        };
        self.run("pairs.filters", &section, "The filters find a pair either way round, and no other", filtered).await;
        pairs
    }

    /// The first two pages of orders, of which there is at least one.
    async fn check_orders(&self) -> Checked<Vec<Facts>> {
        let listed = async {
            let mut orders = self.orders(&Query::default()).await?;
            if !orders.is_empty() {
                orders.extend(self.orders(&Query::default().with("page", 2)).await.unwrap_or_default());
            }
            if orders.is_empty() { skip("no order is listed") } else { Ok(orders) }
        };
        let rule = "Each order has every field, with addresses in lower case and amounts as strings of base units";
        let orders = self.check("orders.fields", "GET /orders; Misc.", rule, listed).await;

        let signed = async {
            orders.as_ref()?;
            for order in self.orders(&Query::default()).await? {
                let signature = (self.dialect.verify)(&order.json)?;
                require!(signature != SignatureCheck::Invalid, "{} is not signed by its maker", order.hash.text());
            }
            Ok(())
        };
        self.run("orders.signatures", "GET /orders", "Each order is signed by its maker", signed).await;

        if !self.dialect.has_envelopes {
            let open = async {
                orders.as_ref()?;
                let earliest = Timestamp::now().unix_seconds() - EXPIRY_GRACE_SECONDS;
                for order in self.orders(&Query::default()).await? {
                    let expiry = text(&order.json[self.dialect.expiry]).parse().unwrap_or(i64::MAX);
                    require!(expiry >= earliest, "{} has expired", order.hash.text());
                }
                Ok(())
            };
            self.run("orders.open", "GET /orders", "Only open orders are listed", open).await;
        }

        let by_hash = async { self.require_by_hash(orders.as_ref()?[0].hash).await };
        self.run("order.by_hash", "GET /order", "A listed order is found by its hash", by_hash).await;

        let unknown = async {
            let hash = B256::from(random::bytes::<32>()?);
            self.probe.get(&format!("order/{}", hash.text())).send().await?.expect(404).map(drop)
        };
        self.run("order.unknown", "GET /order", "An unknown hash gets 404", unknown).await;
        orders
    }

    async fn check_general_rules(&self) {
        let first_order = || self.probe.get("orders").query(&self.page(1, 1)).send();
        let is_json = async {
            for path in ["orders", self.dialect.pairs_path] {
                let media_type = self.probe.get(path).query(&self.page(1, 1)).send().await?.expect(200)?.media_type();
                require!(media_type == "application/json", "the content type of /{path} is `{media_type}`");
            }
            Ok(())
        };
        self.run("replies.content_type", "Misc.", "Replies are application/json", is_json).await;

        let limits = async {
            let answer = first_order().await?;
            let headers = ["x-ratelimit-limit", "x-ratelimit-remaining", "x-ratelimit-reset"];
            let values = Vec::from_iter(headers.iter().filter_map(|name| Some((name, answer.header(name)?))));
            or_skip(values.first(), "it sends no rate-limit header, which is allowed")?;
            for (name, value) in values {
                require!(is_digits(value), "{name} is `{value}`");
            }
            if let Some(reset) = answer.header("x-ratelimit-reset") {
                let off = reset.parse().unwrap_or(i64::MAX).abs_diff(Timestamp::now().unix_seconds());
                require!(off <= 2 * DAY_SECONDS, "the reset, {reset}, is not a time near now, in seconds");
            }
            Ok(())
        };
        self.run(
            "replies.rate_limits",
            "Rate Limits",
            "The rate-limit headers are whole numbers, and the reset a time",
            limits,
        )
        .await;

        if self.dialect.has_envelopes {
            let recipients = async {
                for address in self.listed("fee_recipients", &Query::default()).await? {
                    require!((ADDRESS.fits)(&address), "{} is not {}", address, ADDRESS.name);
                }
                Ok(())
            };
            self.run("fee_recipients.fields", "GET /fee_recipients", "It is a page of addresses", recipients).await;
        }
    }
}

fn unless_disabled(answer: Answer) -> Checked<Answer> {
    let is_disabled =
        answer.status >= 400 && answer.json().is_ok_and(|body| body["code"] == ErrorCode::SUBMISSION_DISABLED.0);
    if is_disabled { skip("the relayer takes no orders") } else { Ok(answer) }
}

/// Hex of the same length that differs in its last digit.
fn unlike(hex: &str) -> String {
    match hex.strip_prefix("0x").filter(|digits| !digits.is_empty()) {
        Some(digits) => format!("0x{}{}", &digits[..digits.len() - 1], if digits.ends_with('7') { '8' } else { '7' }),
        None => format!("0xf47261b0{:064}", 7),
    }
}

fn hashes(orders: &[Facts]) -> Vec<B256> {
    orders.iter().map(|order| order.hash).collect()
}

//! The requirements of BIP 171 for current rates and long polls.

use std::time::Duration;

use futures::future::join_all;
use serde_json::Value;

use super::records::{Record, now, records};
use super::{GENERAL, ask, seconds, sorted, tokens};
use crate::Decimal;
use crate::conformance::probe::{Probe, Request, Rule};
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, fail, or_skip, require, skip};

const RATE: &str = "BIP 171, Current exchange rate";
/// The BIP says "approximately". Servers with one rate a day are given twice their `minpoll` instead.
const OLDEST_CURRENT_RATE_SECONDS: u32 = 3_600;
/// A long poll that is not answered in this time counts as held.
const HOLD: Duration = Duration::from_secs(1);
/// A bitcoin has cost more than one of each of these since 2011.
const WORTH_LESS_THAN_XBT: [&str; 7] = ["USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD"];

/// The pairs that have current rates.
struct Live<'a> {
    probe: &'a Probe,
    infos: Vec<Value>,
}

impl Live<'_> {
    async fn rates(&self) -> Checked<Vec<Record>> {
        let wanted = tokens(&self.infos);
        let found = records(ask(self.probe, "rate").with("cp", wanted.join(","))).await?;
        let got = sorted(found.iter().map(|record| record.token.as_str()));
        require!(got == wanted, "asked for {wanted:?}, and got {got:?}");
        require!(found.iter().all(|record| !record.rates.is_empty()), "a record has no rate");
        Ok(found)
    }

    fn info(&self, record: &Record) -> &Value {
        self.infos.iter().find(|info| info["cp"] == record.token).unwrap_or(&Value::Null)
    }

    /// Long polls for one rate, with each set of `bounds`. A bound is so many quarters of the rate, which is too far
    /// from it for the market to matter.
    async fn long_polls(&self, bounds: &[&[(&str, u8)]]) -> Checked<Vec<Request<'_>>> {
        let found = self.rates().await?;
        let record = found.iter().find(|record| self.info(record)["longpoll"] == true);
        let record = or_skip(record, "it offers no long poll")?;
        let (kind, rate) = or_skip(record.rates.first_key_value(), "it has no rate")?;
        let mut requests = Vec::new();
        for bounds in bounds {
            let mut request = ask(self.probe, "rate").with("cp", &record.token).with("type", kind);
            for &(name, quarters) in *bounds {
                let bound = (rate / Decimal::from(4)).checked_mul(quarters.into());
                request = request.with(name, or_skip(bound, "the rate is too large to set a bound by")?);
            }
            requests.push(request);
        }
        Ok(requests)
    }
}

pub(super) async fn check(probe: &Probe, infos: &Checked<Vec<Value>>) {
    let rule =
        Rule("rate.fields", RATE, "Each pair that is asked for gets one record, whose time and rates are numbers");
    let live = probe.check(rule, async {
        let infos: Vec<Value> = infos.as_ref()?.iter().filter(|info| info["archive"].is_null()).cloned().collect();
        or_skip(infos.first(), "the pairs that were tried are archived")?;
        let live = Live { probe, infos };
        live.rates().await?;
        Ok(live)
    });
    let live = live.await;

    let rule = Rule("rate.time", RATE, "A current rate's time is about now, in seconds");
    probe.run(rule, async { is_recent(live.as_ref()?).await }).await;
    let rule = Rule("rate.direction", GENERAL, "A rate is what one unit of the base costs in the quote currency");
    probe.run(rule, async { is_right_way_round(live.as_ref()?).await }).await;
    let rule = Rule("rate.types", RATE, "A record has each requested type that the server offers");
    probe.run(rule, async { has_types(live.as_ref()?).await }).await;
    let rule = Rule("longpoll.holds", RATE, "A long poll is not answered while the rate is within its bounds");
    probe.run(rule, async { holds(live.as_ref()?).await }).await;
    let rule = Rule("longpoll.answers", RATE, "A long poll is answered when the rate is below or above its bounds");
    probe.run(rule, async { answers(live.as_ref()?).await }).await;
}

async fn is_recent(live: &Live<'_>) -> Checked {
    for record in live.rates().await? {
        let min_poll = seconds(live.info(&record), "minpoll")?.unwrap_or_default();
        let allowed = min_poll.saturating_mul(Decimal::TWO).max(OLDEST_CURRENT_RATE_SECONDS.into());
        let off = now().saturating_sub(record.time).abs().round();
        require!(off <= allowed, "{} is {off} s from now", record.token);
    }
    Ok(())
}

async fn is_right_way_round(live: &Live<'_>) -> Checked {
    let mut is_tried = false;
    for record in live.rates().await? {
        let info = live.info(&record);
        let is_cheaper_than_xbt = |side: &str| WORTH_LESS_THAN_XBT.contains(&text(&info[side]));
        let Some(&rate) = record.rates.get("typical").or(record.rates.values().next()) else { continue };
        let is_plausible = if info["base"] == "XBT" && is_cheaper_than_xbt("quote") {
            rate >= Decimal::ONE
        } else if info["quote"] == "XBT" && is_cheaper_than_xbt("base") {
            rate <= Decimal::ONE
        } else {
            continue;
        };
        require!(is_plausible, "one {} is said to cost {rate} {}", text(&info["base"]), text(&info["quote"]));
        is_tried = true;
    }
    if is_tried { Ok(()) } else { skip("it needs a pair of XBT and a major currency") }
}

async fn has_types(live: &Live<'_>) -> Checked {
    let record = live.rates().await?.swap_remove(0);
    let ask_for =
        async |kinds: &str| records(ask(live.probe, "rate").with("cp", &record.token).with("type", kinds)).await;
    let mut offered: Vec<String> = record.rates.keys().cloned().collect();
    // A server need not send every type that it has unasked.
    for kind in ["high", "low", "average", "typical"].into_iter().filter(|kind| !record.rates.contains_key(*kind)) {
        if ask_for(kind).await.is_ok_and(|found| found.iter().any(|record| record.rates.contains_key(kind))) {
            offered.push(kind.to_owned());
        }
    }
    let found = ask_for(&format!("unheard-of,{}", offered.join(","))).await?;
    require!(found.len() == 1, "one pair got {} records", found.len());
    match offered.iter().find(|kind| !found[0].rates.contains_key(*kind)) {
        Some(kind) => fail(format!("`{kind}` is missing")),
        None => Ok(()),
    }
}

async fn holds(live: &Live<'_>) -> Checked {
    let polls = live.long_polls(&[&[("minrate", 1), ("maxrate", 16)], &[("minrate", 1)], &[("maxrate", 16)]]).await?;
    for answer in join_all(polls.into_iter().map(|poll| poll.send_for(HOLD))).await {
        match answer? {
            Some(answer) if answer.status == 429 => return skip("the server's rate limit was reached"),
            answer => require!(answer.is_none(), "it was answered at once"),
        }
    }
    Ok(())
}

async fn answers(live: &Live<'_>) -> Checked {
    let both = [&[("minrate", 8), ("maxrate", 16)][..], &[("minrate", 1), ("maxrate", 2)]];
    for poll in live.long_polls(&[both[0], both[1], &[("minrate", 8)], &[("maxrate", 2)]]).await? {
        let Ok(found) = tokio::time::timeout(live.probe.options.wait.max(HOLD), records(poll)).await else {
            return fail("it was held, though the rate is outside its bounds");
        };
        require!(!found?.is_empty(), "the answer has no record");
    }
    Ok(())
}

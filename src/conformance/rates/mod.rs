//! The requirements of BIP 171 for listing pairs, describing them, current rates and long polls.
//!
//! Times and rates are floats here, since they are only compared roughly or sent back, and never used as money.

mod history;

use std::time::Duration;

use serde_json::{Value, json};

use super::probe::{Probe, Request, Rule};
use super::shape::{BOOLEAN, Format, NUMBER, TEXT, has, may_have, text};
use super::verdict::{Checked, or_skip, require, skip};
use crate::Timestamp;

const GENERAL: &str = "BIP 171, Specification";
const LIST: &str = "BIP 171, Enumerating supported currency-pair tokens";
const INFO: &str = "BIP 171, Currency-pair information";
const RATE: &str = "BIP 171, Current exchange rate";

/// How many pairs are asked about, of however many the server has.
const PAIRS_TRIED: usize = 3;
/// The BIP says "approximately". Servers with one rate a day are given their `minpoll` instead.
const OLDEST_CURRENT_RATE_SECONDS: f64 = 3_600.0;
/// A long poll that is not answered in this time counts as held.
const HOLD: Duration = Duration::from_secs(1);

const TOKEN: Format = Format {
    name: "1 to 255 letters, digits and -_.~",
    fits: |value| {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
        (1..=255).contains(&text(value).len()) && text(value).bytes().all(is_allowed)
    },
};
const CURRENCY: Format = Format {
    name: "an ISO 4217 code, XBT for bitcoin, or longer than three characters",
    fits: |value| match text(value) {
        code if code.chars().count() > 3 => true,
        code => code.len() == 3 && code.bytes().all(|byte| byte.is_ascii_uppercase()) && code != "BTC",
    },
};
const SYMBOL: Format = Format {
    name: "a prefix and a suffix, each a string, two strings or null",
    fits: |value| {
        let is_affix = |affix: &Value| affix.is_null() || affix.is_string() || is_list_of(affix, 2, Value::is_string);
        is_list_of(value, 2, is_affix)
    },
};
const GROUPING: Format = Format {
    name: "numbers and strings in turn",
    fits: |value| {
        let is_in_turn = |(index, item): (usize, &Value)| if index % 2 == 0 { item.is_u64() } else { item.is_string() };
        value.as_array().is_some_and(|items| items.iter().enumerate().all(is_in_turn))
    },
};
const FRACTION_DIGITS: Format =
    Format { name: "three whole numbers", fits: |value| is_list_of(value, 3, Value::is_u64) };
const RATES: Format = Format {
    name: "an object of numbers",
    fits: |value| value.as_object().is_some_and(|rates| rates.values().all(Value::is_number)),
};

fn is_list_of(value: &Value, length: usize, fits: impl Fn(&Value) -> bool) -> bool {
    value.as_array().is_some_and(|items| items.len() == length && items.iter().all(fits))
}

fn ask<'a>(probe: &'a Probe, mode: &str) -> Request<'a> {
    probe.get("").with("mode", mode)
}

async fn results(request: Request<'_>) -> Checked<Vec<Value>> {
    let answer = request.send().await?.expect(200)?;
    require!(!answer.body.contains(&b'\r'), "the body has a carriage return");
    answer.lines()
}

async fn records(request: Request<'_>) -> Checked<Vec<Value>> {
    let records = results(request).await?;
    records.iter().try_for_each(|record| has(record, &[("cp", TOKEN), ("time", NUMBER), ("rates", RATES)]))?;
    Ok(records)
}

fn tokens(results: &[Value]) -> Vec<&str> {
    let mut tokens: Vec<&str> = results.iter().map(|result| text(&result["cp"])).collect();
    tokens.sort_unstable();
    tokens
}

fn time(record: &Value) -> f64 {
    record["time"].as_f64().unwrap_or_default()
}

fn now() -> f64 {
    Timestamp::now().unix_seconds() as f64
}

pub(super) async fn check(probe: &Probe) {
    let pairs = check_list(probe).await;
    let rule = Rule("info.fields", INFO, "Each pair that is asked for gets one description, with well-formed fields");
    let infos = probe.check(rule, async { describe(probe, pairs.as_ref()?).await }).await;
    let rule = Rule("info.display", INFO, "A description says how to write an amount, and how often to poll");
    let displayable = async {
        let fields = ["symbol", "digits", "grouping", "fraction_sep", "fraction_digits", "minpoll"];
        let infos = describe(probe, infos.as_ref()?).await?;
        match fields.into_iter().find(|name| infos.iter().any(|info| info[name].is_null())) {
            Some(name) => skip(format!("`{name}` is left out. The BIP does not say whether it may be")),
            None => Ok(()),
        }
    };
    probe.run(rule, displayable).await;
    check_current(probe, &infos).await;
    history::check(probe, &infos).await;
}

async fn check_list(probe: &Probe) -> Checked<Vec<Value>> {
    let rule = Rule("list.lines", GENERAL, "Results are JSON objects parted by line feeds, with no carriage return");
    let listed = probe.check(rule, results(ask(probe, "list"))).await;

    let rule = Rule("list.fields", LIST, "Each pair has a valid token of its own, and valid quote and base currencies");
    let pairs = probe.check(rule, async {
        listed.as_ref()?;
        let pairs = results(ask(probe, "list")).await?;
        for pair in &pairs {
            has(pair, &[("cp", TOKEN), ("quote", CURRENCY), ("base", CURRENCY)])?;
            may_have(pair, &[("locale", TEXT), ("desc", TEXT)])?;
        }
        require!(tokens(&pairs).windows(2).all(|two| two[0] != two[1]), "a token is listed twice");
        Ok(pairs)
    });
    let pairs = pairs.await;

    let rule = Rule("list.xbt", GENERAL, "At least one pair is compared to XBT");
    let has_xbt = async {
        pairs.as_ref()?;
        let has_xbt =
            results(ask(probe, "list")).await?.iter().any(|pair| pair["base"] == "XBT" || pair["quote"] == "XBT");
        require!(has_xbt, "no pair has XBT on either side");
        Ok(())
    };
    probe.run(rule, has_xbt).await;

    let rule = Rule("list.filters", LIST, "A filter drops no pair that matches any of its comma-separated values");
    let filters = async {
        let pair = or_skip(pairs.as_ref()?.last(), "no pair is listed")?;
        for side in ["quote", "base"] {
            let found = results(ask(probe, "list").with(side, format!("XTS,{}", text(&pair[side])))).await?;
            require!(found.iter().any(|other| other["cp"] == pair["cp"]), "the `{side}` filter dropped {}", pair["cp"]);
        }
        Ok(())
    };
    probe.run(rule, filters).await;
    pairs
}

async fn describe(probe: &Probe, pairs: &[Value]) -> Checked<Vec<Value>> {
    let wanted = tokens(&pairs[..pairs.len().min(PAIRS_TRIED)]);
    or_skip(wanted.first(), "no pair is listed")?;
    let infos = results(ask(probe, "info").with("cp", wanted.join(","))).await?;
    require!(tokens(&infos) == wanted, "asked about {wanted:?}, and was told about {:?}", tokens(&infos));
    for info in &infos {
        has(info, &[("quote", CURRENCY), ("base", CURRENCY)])?;
        may_have(info, &[("symbol", SYMBOL), ("grouping", GROUPING), ("fraction_digits", FRACTION_DIGITS)])?;
        may_have(info, &[("longdesc", TEXT), ("digits", TEXT), ("fraction_sep", TEXT), ("longpoll", BOOLEAN)])?;
        may_have(info, &[("minpoll", NUMBER), ("history", NUMBER), ("archive", NUMBER)])?;
    }
    Ok(infos)
}

async fn check_current(probe: &Probe, infos: &Checked<Vec<Value>>) {
    let live = || -> Checked<Vec<Value>> {
        let live: Vec<Value> = infos.as_ref()?.iter().filter(|info| info["archive"].is_null()).cloned().collect();
        if live.is_empty() { skip("the pairs that were tried are archived") } else { Ok(live) }
    };
    let rates_of = async |infos: &[Value]| records(ask(probe, "rate").with("cp", tokens(infos).join(","))).await;

    let rule =
        Rule("rate.fields", RATE, "Each pair that is asked for gets one record, whose time and rates are numbers");
    let current = probe.check(rule, async {
        let infos = live()?;
        let current = rates_of(&live()?).await?;
        require!(tokens(&current) == tokens(&infos), "asked for {:?}, and got {:?}", tokens(&infos), tokens(&current));
        require!(current.iter().all(|record| record["rates"] != json!({})), "a record has no rate");
        Ok(current)
    });
    let current = current.await;
    let a_rate_of = |info: &Value| -> Checked<(String, f64)> {
        let record = current.as_ref()?.iter().find(|record| record["cp"] == info["cp"]);
        let (kind, rate) =
            or_skip(record.and_then(|record| record["rates"].as_object()?.iter().next()), "it has no rate")?;
        Ok((kind.clone(), rate.as_f64().unwrap_or_default()))
    };

    let rule = Rule("rate.time", RATE, "A current rate's time is about now, in seconds");
    let is_recent = async {
        current.as_ref()?;
        let polls = live()?.iter().filter_map(|info| info["minpoll"].as_f64()).fold(0.0, f64::max);
        for record in rates_of(&live()?).await? {
            let off = (now() - time(&record)).abs();
            require!(off <= OLDEST_CURRENT_RATE_SECONDS.max(2.0 * polls), "{} is {off:.0} s from now", record["cp"]);
        }
        Ok(())
    };
    probe.run(rule, is_recent).await;

    let rule = Rule("rate.types", RATE, "A record has each requested type that the server offers");
    let has_types = async {
        let info = live()?.swap_remove(0);
        let (kind, _) = a_rate_of(&info)?;
        let request = ask(probe, "rate").with("cp", text(&info["cp"])).with("type", format!("unheard-of,{kind}"));
        require!(
            records(request).await?.iter().any(|record| record["rates"][&kind].is_number()),
            "`{kind}` is missing"
        );
        Ok(())
    };
    probe.run(rule, has_types).await;

    // The bounds are multiples of the current rate, too far from it for the market to matter.
    let long_poll = |low: f64, high: f64| -> Checked<Request<'_>> {
        let info = or_skip(live()?.into_iter().find(|info| info["longpoll"] == true), "it offers no long poll")?;
        let (kind, rate) = a_rate_of(&info)?;
        let request = ask(probe, "rate").with("cp", text(&info["cp"])).with("type", kind);
        Ok(request.with("minrate", format!("{:.12}", rate * low)).with("maxrate", format!("{:.12}", rate * high)))
    };
    let rule = Rule("longpoll.holds", RATE, "A long poll is not answered while the rate is within its bounds");
    let holds = async {
        match long_poll(0.25, 4.0)?.send_for(HOLD).await? {
            Some(answer) if answer.status == 429 => return skip("the server's rate limit was reached"),
            answer => require!(answer.is_none(), "it was answered at once"),
        }
        Ok(())
    };
    probe.run(rule, holds).await;

    let rule = Rule("longpoll.answers", RATE, "A long poll is answered when the rate is below or above its bounds");
    let answers = async {
        for (low, high) in [(2.0, 4.0), (0.25, 0.5)] {
            require!(!records(long_poll(low, high)?).await?.is_empty(), "the answer has no record");
        }
        Ok(())
    };
    probe.run(rule, answers).await;
}

//! The requirements of BIP 171 for listing pairs and describing them.

mod current;
mod history;
mod records;

use serde_json::Value;

use self::records::{now, number};
use super::probe::{Answer, Probe, Request, Rule};
use super::shape::{BOOLEAN, Format, NUMBER, TEXT, has, may_have, text};
use super::verdict::{Checked, or_skip, require, skip};
use crate::Decimal;
use crate::http::Query;

const GENERAL: &str = "BIP 171, Specification";
const LIST: &str = "BIP 171, Enumerating supported currency-pair tokens";
const INFO: &str = "BIP 171, Currency-pair information";

/// How many pairs are asked about, of however many the server has.
const PAIRS_TRIED: usize = 10;
/// Allows for a clock that is wrong.
const DAY_SECONDS: u32 = 86_400;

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
const FRACTION_DIGITS: Format = Format {
    name: "three whole numbers, none below the one before",
    fits: |value| is_list_of(value, 3, Value::is_u64) && [0, 1, 2].map(|index| value[index].as_u64()).is_sorted(),
};

fn is_list_of(value: &Value, length: usize, fits: impl Fn(&Value) -> bool) -> bool {
    value.as_array().is_some_and(|items| items.len() == length && items.iter().all(fits))
}

fn ask<'a>(probe: &'a Probe, mode: &str) -> Request<'a> {
    probe.get("").with("mode", mode)
}

async fn lines_of(request: Request<'_>) -> Checked<Answer> {
    let answer = request.send().await?.expect(200)?;
    require!(!answer.body.contains(&b'\r'), "the body has a carriage return");
    Ok(answer)
}

async fn results(request: Request<'_>) -> Checked<Vec<Value>> {
    lines_of(request).await?.lines()
}

fn sorted<'a>(tokens: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut tokens: Vec<&str> = tokens.collect();
    tokens.sort_unstable();
    tokens
}

fn tokens(results: &[Value]) -> Vec<&str> {
    sorted(results.iter().map(|result| text(&result["cp"])))
}

/// A description's field that is a time or a length of time.
fn seconds(info: &Value, name: &str) -> Checked<Option<Decimal>> {
    if info[name].is_null() { Ok(None) } else { number(name, &info[name].to_string()).map(Some) }
}

pub(super) async fn check(probe: &Probe) {
    let pairs = check_list(probe).await;
    let infos = check_info(probe, &pairs).await;
    current::check(probe, &infos).await;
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
        for (name, other) in [("quote", "XTS"), ("base", "XTS"), ("locale", "zu_ZA")] {
            let Some(own) = pair[name].as_str() else { continue };
            for list in [own.to_owned(), format!("{other},{own}"), format!("{own},{other}")] {
                let found = results(ask(probe, "list").with(name, &list)).await?;
                require!(tokens(&found).contains(&text(&pair["cp"])), "{name}={list} dropped {}", pair["cp"]);
            }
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

async fn check_info(probe: &Probe, pairs: &Checked<Vec<Value>>) -> Checked<Vec<Value>> {
    let rule = Rule("info.fields", INFO, "Each pair that is asked for gets one description, with well-formed fields");
    let infos = probe.check(rule, async { describe(probe, pairs.as_ref()?).await }).await;
    let described_again = async || describe(probe, infos.as_ref()?).await;

    let rule = Rule("info.commas", GENERAL, "Values are parted by commas, whether or not those are percent-encoded");
    let bare_commas = async {
        let wanted = tokens(infos.as_ref()?);
        let query = Query::from_encoded(&format!("cp={}", wanted.join(",")));
        let found = results(ask(probe, "info").query(&query)).await?;
        require!(tokens(&found) == wanted, "asked about {wanted:?}, and was told about {:?}", tokens(&found));
        Ok(())
    };
    probe.run(rule, bare_commas).await;

    let rule = Rule("info.currencies", INFO, "A description has the same quote and base as the list");
    let agrees = async {
        for info in described_again().await? {
            let is_same = |pair: &Value| ["cp", "quote", "base"].iter().all(|name| pair[name] == info[name]);
            require!(pairs.as_ref()?.iter().any(is_same), "{} is listed with other currencies", info["cp"]);
        }
        Ok(())
    };
    probe.run(rule, agrees).await;

    let rule = Rule("info.times", INFO, "`history` and `archive` are past times, in seconds");
    let in_seconds = async {
        for info in described_again().await? {
            for name in ["history", "archive"] {
                let time = seconds(&info, name)?.unwrap_or_default();
                require!(time <= now() + Decimal::from(DAY_SECONDS), "`{name}` is {time}, which has not come");
            }
        }
        Ok(())
    };
    probe.run(rule, in_seconds).await;

    let rule = Rule("info.signs", INFO, "Of a symbol's two forms, the negative comes first and differs from the other");
    let signed = async {
        for info in described_again().await? {
            let affixes = [&info["symbol"][0], &info["symbol"][1]];
            let form = |sign: usize| affixes.map(|affix| text(&affix[sign])).concat();
            let has_two_forms = affixes.iter().any(|affix| affix.is_array());
            let is_reversed = form(1).contains(['-', '\u{2212}']) && !form(0).contains(['-', '\u{2212}']);
            require!(!has_two_forms || (form(0) != form(1) && !is_reversed), "the symbol is {}", info["symbol"]);
        }
        Ok(())
    };
    probe.run(rule, signed).await;

    let rule = Rule("info.display", INFO, "A description says how to write an amount, and how often to poll");
    let displayable = async {
        let fields = ["symbol", "digits", "grouping", "fraction_sep", "fraction_digits", "minpoll"];
        let infos = described_again().await?;
        match fields.into_iter().find(|name| infos.iter().any(|info| info[name].is_null())) {
            Some(name) => skip(format!("`{name}` is left out. The BIP does not say whether it may be")),
            None => Ok(()),
        }
    };
    probe.run(rule, displayable).await;
    infos
}

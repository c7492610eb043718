//! Reads BIP 171's records with every time and rate as an exact decimal.

use std::collections::BTreeMap;

use serde_json::Value;
use serde_json::value::RawValue;

use super::{TOKEN, lines_of};
use crate::conformance::probe::Request;
use crate::conformance::verdict::{Checked, fail, require, skip};
use crate::{Decimal, Timestamp};

type Fields<'a> = BTreeMap<String, &'a RawValue>;

#[derive(Clone, PartialEq)]
pub(super) struct Record {
    pub(super) token: String,
    /// In POSIX seconds.
    pub(super) time: Decimal,
    pub(super) rates: BTreeMap<String, Decimal>,
}

pub(super) async fn records(request: Request<'_>) -> Checked<Vec<Record>> {
    let answer = lines_of(request).await?;
    let lines = answer.body.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
    lines.map(read).collect()
}

fn read(line: &[u8]) -> Checked<Record> {
    let Ok(fields) = serde_json::from_slice::<Fields<'_>>(line) else { return fail("a line is not one JSON object") };
    let field = |name: &str| match fields.get(name) {
        Some(value) => Ok(value.get()),
        None => fail(format!("`{name}` is missing from {}", String::from_utf8_lossy(line))),
    };
    let token = serde_json::from_str::<String>(field("cp")?).unwrap_or_default();
    require!((TOKEN.fits)(&Value::from(token.as_str())), "`cp` must be {}, and is {}", TOKEN.name, field("cp")?);
    let Ok(written) = serde_json::from_str::<Fields<'_>>(field("rates")?) else {
        return fail(format!("`rates` must be an object of numbers, and is {}", field("rates")?));
    };
    let mut rates = BTreeMap::new();
    for (kind, rate) in written {
        let rate = number(&kind, rate.get())?;
        rates.insert(kind, rate);
    }
    Ok(Record { token, time: number("time", field("time")?)?, rates })
}

/// `json` is the text of a JSON value.
pub(super) fn number(name: &str, json: &str) -> Checked<Decimal> {
    let is_number = json.starts_with(|first: char| first == '-' || first.is_ascii_digit());
    require!(is_number, "`{name}` must be a number, and is {json}");
    let read = if json.contains(['e', 'E']) { Decimal::from_scientific(json) } else { json.parse() };
    read.or_else(|_| skip(format!("`{name}` is {json}, which has too many digits to compare")))
}

pub(super) fn now() -> Decimal {
    Timestamp::now().unix_seconds().into()
}

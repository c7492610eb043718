//! What the adapters for public price services share: fetching a JSON reply, picking fields out of it, and turning
//! its numbers into spots and records. A rate that is missing, zero or negative never becomes either.

use std::collections::HashMap;
use std::time::Duration;

use url::Url;

use super::{RateSource, Spot};
use crate::http::clock::server_now;
use crate::http::{Call, Endpoint, age_in_seconds};
use crate::json::{self, Wire};
use crate::rates::assets::{is_coin_and_currency, standard_code};
use crate::rates::by_type::RateNumber;
use crate::rates::exact::Ratio;
use crate::rates::periods::DAY;
use crate::rates::{RatePair, RateRecord, Rates, XBT, no_rate};
use crate::{Decimal, Error, ErrorKind, Extra, Result, Timestamp};

/// A service's own names for assets, as the app gave them.
#[derive(Clone, Debug, Default)]
pub(super) struct AssetIds(HashMap<String, String>);

impl AssetIds {
    pub(super) fn insert(&mut self, code: &str, id: String) {
        self.0.insert(standard_code(code), id);
    }

    pub(super) fn get(&self, code: &str) -> Option<&str> {
        self.0.get(code).map(String::as_str)
    }

    /// An exchange's code for the asset: the app's, or one of those that it has `renamed`, or else our own.
    pub(super) fn code_at(&self, service: &str, code: &str, renamed: &[(&str, &str)]) -> Result<String> {
        if let Some(id) = self.get(code) {
            return Ok(id.to_owned());
        }
        if let Some((_, theirs)) = renamed.iter().find(|(ours, _)| *ours == code) {
            return Ok((*theirs).to_owned());
        }
        if code.contains(':') {
            return Err(no_rate(format!("{service} knows no token by its address; give its code with `with_asset`")));
        }
        Ok(code.to_owned())
    }

    /// For a service that prices currencies. It would give the currency's rate to someone who holds the coin.
    pub(super) fn refuse_if_coin_and_currency(&self, service: &str, code: &str) -> Result<()> {
        if is_coin_and_currency(code) && self.get(code).is_none() {
            let cure = format!("if you mean the currency, say so with `with_asset(\"{code}\", \"{code}\")`");
            return Err(no_rate(format!("{code} is a coin, and at {service} a country's currency; {cure}")));
        }
        Ok(())
    }
}

/// `spot`, for a source whose work is done by `spot_batch`.
pub(super) async fn batch_of_one(source: &impl RateSource, pair: &str) -> Result<Spot> {
    let answer = source.spot_batch(&[pair.to_owned()]).await?.pop();
    answer.unwrap_or_else(|| Err(Error::new(ErrorKind::Internal, "a batch gave no answer")))
}

/// In order, and each once.
pub(super) fn distinct(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut names = Vec::from_iter(names);
    names.sort();
    names.dedup();
    names
}

/// Splits a list into those that each fit one URL. Servers and proxies commonly refuse one of over 8 KB.
pub(super) fn lists_for_urls(mut names: &[String], most_names: usize) -> Vec<&[String]> {
    const MOST_BYTES: usize = 6_000;
    let mut lists = Vec::new();
    while !names.is_empty() {
        let mut bytes = 0;
        let fits = |name: &&String| {
            bytes += name.len() + 1;
            bytes <= MOST_BYTES
        };
        let count = names.iter().take(most_names).take_while(fits).count();
        let (list, rest) = names.split_at(count.max(1));
        lists.push(list);
        names = rest;
    }
    lists
}

/// A JSON object that answers for several pairs.
pub(super) struct Sheet {
    pub(super) fields: Extra,
    pub(super) written: Timestamp,
    call: Call,
}

impl Sheet {
    pub(super) async fn fetch(call: Call, read: impl FnOnce(&[u8]) -> Result<Extra>) -> Result<Self> {
        let (fields, written) = fetch_dated(call.clone(), |body, written| Ok((read(body)?, written))).await?;
        Ok(Self { fields, written, call })
    }

    /// Picks one pair's answer out. What is wrong with it concerns that pair alone.
    pub(super) fn read<T>(&self, pick: impl FnOnce(&Extra) -> Result<T>) -> Result<T> {
        pick(&self.fields).map_err(|error| self.call.add_context(error))
    }
}

/// One over a rate that a service gave the other way round, which was itself rounded.
pub(super) fn reciprocal(rate: Decimal) -> Option<RateNumber> {
    const DIGITS: u32 = 15;
    Ratio::of_legs([(rate, true)])?.rounded(DIGITS).map(RateNumber)
}

/// Exchanges go on repeating the last price in candles that had no trade. That is believed for a day.
#[derive(Default)]
pub(super) struct Trading {
    last_traded: Option<Timestamp>,
}

impl Trading {
    /// Whether the next candle, in time order, has a price to go by.
    pub(super) fn admits(&mut self, time: Timestamp, volume: Option<RateNumber>) -> bool {
        if volume.is_none_or(|volume| !volume.0.is_zero()) {
            self.last_traded = Some(time);
        }
        self.last_traded.is_some_and(|traded| time.since(traded) <= DAY)
    }
}

/// Drops `suffix` from the end of a URL's path, for a service whose manual gives two roots.
pub(super) fn without_suffix(url: &str, suffix: &str) -> String {
    // A bad URL is left for the builder to explain. Parsing would drop some control characters, and so hide them.
    if url.contains(char::is_control) {
        return url.to_owned();
    }
    let Ok(mut parsed) = Url::parse(url) else { return url.to_owned() };
    if let Some(path) = parsed.path().trim_end_matches('/').strip_suffix(suffix).map(str::to_owned) {
        parsed.set_path(&path);
    }
    parsed.into()
}

/// The service's time if it is known, or else the device's.
pub(super) fn now_at(endpoint: &Endpoint) -> Timestamp {
    server_now(endpoint).unwrap_or_else(Timestamp::now)
}

/// Fetches a JSON object and picks it apart with `read`, whose errors get the call's context.
pub(super) async fn fetch<T>(call: Call, read: impl FnOnce(Extra) -> Result<T>) -> Result<T> {
    fetch_dated(call, |body, _| read(json::decode(body)?)).await
}

/// Gives `read` a reply's body and the time at which the service wrote it.
pub(super) async fn fetch_dated<T>(call: Call, read: impl FnOnce(&[u8], Timestamp) -> Result<T>) -> Result<T> {
    let reply = call.fetch().await?;
    let held_by_caches = Duration::from_secs(age_in_seconds(&reply.headers));
    let written_at = now_at(call.endpoint()) - held_by_caches;
    read(&reply.body, written_at).map_err(|error| call.add_context(error))
}

pub(super) fn optional<T: Wire>(object: &Extra, name: &str) -> Result<Option<T>> {
    object.get(name).map_or(Ok(None), |value| value.read_as().map_err(|error| json::under(name, error)))
}

pub(super) fn required<T: Wire>(object: &Extra, name: &str) -> Result<T> {
    optional(object, name)?.ok_or_else(|| json::missing_field(name))
}

pub(super) fn spot(pair: &str, rate: Option<RateNumber>, time: Timestamp) -> Result<Spot> {
    let rate = rate.map(|rate| rate.0).filter(|&rate| rate > Decimal::ZERO);
    let rate = rate.ok_or_else(|| no_rate(format!("the source has no rate for {pair}")))?;
    // Stated here, since a feed takes a pair whose codes it does not know for a price of bitcoin.
    let asset = pair.parse::<RatePair>().ok().map(|pair| pair.base().to_owned()).filter(|base| base != XBT);
    Ok(Spot { asset, ..Spot::new(rate, time) })
}

/// A record, unless the service had no rate at that time.
pub(super) fn record(pair: &str, time: Timestamp, rate: Option<RateNumber>) -> Option<RateRecord> {
    let rates = Rates::typical(rate?.0);
    if rates.is_empty() { None } else { Some(RateRecord::new(pair, time, rates)) }
}

/// Sorts a service's records and cuts them to the range, keeping the one before it.
pub(super) fn clip(mut records: Vec<RateRecord>, start: Timestamp, end: Timestamp) -> Vec<RateRecord> {
    records.sort_by_key(|record| record.time);
    records.retain(|record| record.time <= end);
    let first = records.partition_point(|record| record.time <= start).saturating_sub(1);
    records.split_off(first)
}

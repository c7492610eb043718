//! What the adapters for public price services share: fetching a JSON reply, picking fields out of it, and turning
//! its numbers into spots and records. A rate that is missing, zero or negative never becomes either.

use std::collections::HashMap;
use std::time::Duration;

use url::Url;

use super::Spot;
use crate::http::clock::server_now;
use crate::http::{Call, Endpoint, age_in_seconds};
use crate::json::{self, Wire};
use crate::rates::assets::standard_code;
use crate::rates::by_type::RateNumber;
use crate::rates::{RatePair, RateRecord, Rates, XBT, no_rate};
use crate::{Decimal, Extra, Result, Timestamp};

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

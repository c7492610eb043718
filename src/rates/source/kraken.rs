use std::time::Duration;

use super::service::{clip, currency_of, fetch, optional, price_service, record, required, spot};
use super::{RateSource, Spot};
use crate::http::{Endpoint, Query};
use crate::json::Wire;
use crate::rates::record::RateNumber;
use crate::rates::{RateRecord, no_rate};
use crate::{Error, ErrorKind, Extra, ItemStream, RawJson, Result, Timestamp, async_trait, json};

/// Kraken keeps this many candles of each size.
const CANDLES_KEPT: u32 = 720;
const HOUR: Duration = Duration::from_secs(3_600);

price_service! {
    /// Kraken: the last trade, and candle openings by the hour for 30 days or by the day for 720.
    Kraken at "https://api.kraken.com"
}

#[async_trait]
impl RateSource for Kraken {
    fn name(&self) -> String {
        "kraken".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        currency_of(pair)?;
        let call = self.0.get("kraken.spot", &["0", "public", "Ticker"]).query(&Query::default().with("pair", pair));
        fetch(call, |reply| {
            let last_trade: Vec<RateNumber> = required(&result_of(&self.0, &reply)?, "c")?;
            spot(pair, last_trade.into_iter().next(), None)
        })
        .await
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        currency_of(pair)?;
        let candle = if Timestamp::now().since(start) < HOUR * (CANDLES_KEPT - 2) { HOUR } else { HOUR * 24 };
        let query = Query::default()
            .with("pair", pair)
            .with("interval", candle.as_secs() / 60)
            .with("since", (start - candle * 2).unix_seconds().max(0));
        fetch(self.0.get("kraken.history", &["0", "public", "OHLC"]).query(&query), |reply| {
            let mut records = Vec::new();
            for candle in result_of::<Vec<Vec<RawJson>>>(&self.0, &reply)? {
                let [time, open, ..] = candle.as_slice() else { return Err(Error::decode("a candle is too short")) };
                records.extend(record(pair, time.read_as()?, open.read_as()?));
            }
            Ok(clip(records, start, end))
        })
        .await
    }
}

/// The one pair's entry, whose key is not the name it was asked by. Failures come with status 200.
fn result_of<T: Wire>(endpoint: &Endpoint, reply: &Extra) -> Result<T> {
    let messages = optional::<Vec<String>>(reply, "error")?.unwrap_or_default();
    // Those that start with W are warnings.
    if let Some(message) = messages.iter().find(|message| !message.starts_with('W')) {
        let refused = Error::from(endpoint.refusal(200, json::encode(reply).as_bytes()));
        return Err(match message.to_ascii_lowercase() {
            text if text.contains("unknown asset pair") => no_rate("the source does not have that pair"),
            text if text.contains("too many") || text.contains("rate limit") => {
                refused.with(|details| (details.kind, details.retryable) = (ErrorKind::RateLimited, true))
            }
            text => refused.with(|details| details.retryable = text.starts_with("eservice")),
        });
    }
    let result: Extra = required(reply, "result")?;
    let key = result.iter().map(|(key, _)| key).find(|&key| key != "last");
    required(&result, key.ok_or_else(|| no_rate("the source does not have that pair"))?)
}

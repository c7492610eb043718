//! Coinbase as a [`RateSource`].
//!
//! One reply has the rates of one currency against all the others, so a portfolio is priced by turning those round.
//!
//! Its history takes one request for each day, and a 404 may mean either "not on that day" or "no such pair". This
//! module tells the two apart, so that an unknown pair does not cost a request for every day of a long range.

use std::collections::HashMap;

use futures::future::join_all;

use super::service::{
    AssetIds, Sheet, batch_of_one, distinct, fetch, now_at, optional, reciprocal, record, required, spot,
};
use super::{HistoryReach, RateSource, Spot};
use crate::error::quoted;
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::macros::client_constructors;
use crate::rates::by_type::RateNumber;
use crate::rates::periods::{DAY, round_down};
use crate::rates::{RatePair, RateRecord, XBT, no_rate};
use crate::{Decimal, Extra, Http, ItemStream, RawJson, Result, Timestamp, async_trait, json};

/// If the first this many days are all 404, Coinbase is taken to lack the pair, unless it has a current rate for it.
const MOST_UNKNOWN_DAYS: usize = 3;
/// Our code, and Coinbase's.
const RENAMED: [(&str, &str); 2] = [(XBT, "BTC"), ("CELO", "CGLD")];
/// A rate with fewer digits than this may have been rounded too far to be turned round.
const LEAST_MANTISSA_TO_INVERT: i128 = 100_000;

/// Coinbase: its exchange rate, and one price a day, at the cost of one request for each day.
///
/// ```
/// use walletwire::rates::{Coinbase, RateSource};
///
/// let coinbase = Coinbase::new(Coinbase::URL)?.with_asset("MATIC", "POL"); // nothing is sent yet
/// assert_eq!(coinbase.name(), "coinbase");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Coinbase {
    endpoint: Endpoint,
    ids: AssetIds,
}

impl Coinbase {
    /// The service's public base URL.
    pub const URL: &str = "https://api.coinbase.com";

    client_constructors!(&["v2"], |endpoint| Ok(Self { endpoint, ids: AssetIds::default() }));

    /// Gives Coinbase's name for an asset whose `code` it does not use.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    /// Coinbase's names for the base and the quote.
    fn names(&self, pair: &str) -> Result<[String; 2]> {
        let pair: RatePair = pair.parse()?;
        self.ids.refuse_if_coin_and_currency("Coinbase", pair.base())?;
        let name = |code| self.ids.code_at("Coinbase", code, &RENAMED);
        Ok([name(pair.base())?, name(pair.quote())?])
    }

    /// The rates of each of `currencies`.
    async fn sheets(&self, currencies: Vec<String>) -> HashMap<String, Result<Sheet>> {
        let fetch = async |currency: String| {
            let query = Query::default().with("currency", &currency);
            let call = self.endpoint.get("coinbase.spot", &["exchange-rates"]).query(&query);
            let read = |body: &[u8]| required(&data_about(&json::decode(body)?, &[("currency", &currency)])?, "rates");
            let sheet = Sheet::fetch(call, read).await;
            (currency, sheet)
        };
        join_all(currencies.into_iter().map(fetch)).await.into_iter().collect()
    }
}

/// The pair's rate from the sheet of its base, or else of its quote. `None` if neither can give it.
fn spot_from(sheets: &HashMap<String, Result<Sheet>>, pair: &str, [base, quote]: &[String; 2]) -> Option<Result<Spot>> {
    let (sheet, is_inverted) = match sheets.get(base) {
        Some(sheet) => (sheet, false),
        None => (sheets.get(quote)?, true),
    };
    let sheet = match sheet {
        Ok(sheet) => sheet,
        Err(error) => return Some(Err(error.clone())),
    };
    let read = |rates: &Extra| {
        if !is_inverted {
            return spot(pair, optional(rates, quote)?, sheet.written).map(Some);
        }
        let Some(RateNumber(units)) = optional(rates, base)? else { return spot(pair, None, sheet.written).map(Some) };
        // A short rate is exact if the reply gives others with more places.
        let has_room = |(_, other): (&str, &RawJson)| {
            let places = other.read_as().map_or(0, |RateNumber(other)| other.scale());
            units >= Decimal::from_i128_with_scale(LEAST_MANTISSA_TO_INVERT, places)
        };
        if units > Decimal::ZERO && !rates.iter().any(has_room) {
            return Ok(None);
        }
        spot(pair, reciprocal(units), sheet.written).map(Some)
    };
    sheet.read(read).transpose()
}

/// For each pair, whichever of its two currencies more of the pairs have.
fn currencies_to_ask(pairs: &[&[String; 2]]) -> Vec<String> {
    let mut counts: HashMap<&String, usize> = HashMap::new();
    for currency in pairs.iter().copied().flatten() {
        *counts.entry(currency).or_default() += 1;
    }
    distinct(pairs.iter().map(|[base, quote]| if counts[quote] > counts[base] { quote } else { base }).cloned())
}

/// A reply's `data`, unless one of the `expected` fields shows that it answers another question.
fn data_about(reply: &Extra, expected: &[(&str, &str)]) -> Result<Extra> {
    let data: Extra = required(reply, "data")?;
    for (field, ours) in expected {
        if let Some(other) = optional::<String>(&data, field)?
            && !other.eq_ignore_ascii_case(ours)
        {
            return Err(no_rate(format!("the source answered for {}, not {ours}", quoted(&other))));
        }
    }
    Ok(data)
}

#[async_trait]
impl RateSource for Coinbase {
    fn name(&self) -> String {
        "coinbase".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let names: Vec<_> = pairs.iter().map(|pair| self.names(pair)).collect();
        let known: Vec<&[String; 2]> = names.iter().flatten().collect();
        let mut sheets = self.sheets(currencies_to_ask(&known)).await;
        let too_coarse = known.iter().filter(|names| spot_from(&sheets, "", names).is_none());
        let bases = distinct(too_coarse.map(|[base, _]| base.clone()));
        sheets.extend(self.sheets(bases).await);

        let answer = |(pair, names): (&String, Result<[String; 2]>)| {
            spot_from(&sheets, pair, &names?).unwrap_or_else(|| spot(pair, None, Timestamp::now()))
        };
        Ok(pairs.iter().zip(names).map(answer).collect())
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let [base, quote] = self.names(pair)?;
        let call = self.endpoint.get("coinbase.history", &["prices", &format!("{base}-{quote}"), "spot"]);
        let source = self.clone();
        let pair = pair.to_owned();
        let span = tracing::info_span!("coinbase.history", pair);
        let mut day = round_down(start, DAY);
        let days = ItemStream::from_batches(async_stream::try_stream! {
            let mut has_pair = false;
            let mut not_found = Vec::new();
            while day <= end.min(now_at(call.endpoint())) && (has_pair || not_found.len() < MOST_UNKNOWN_DAYS) {
                let dated = call.clone().query(&Query::default().with("date", format!("{day:.10}")));
                let expected = [("base", base.as_str()), ("currency", quote.as_str())];
                match fetch(dated, |reply| optional(&data_about(&reply, &expected)?, "amount")).await {
                    Err(error) if error.status() == Some(404) => {
                        not_found.push(error);
                        if !has_pair && not_found.len() == 1 {
                            has_pair = source.spot(&pair).await.is_ok();
                        }
                    }
                    answer => {
                        has_pair = true;
                        let rate = answer?;
                        // The reply's `Date` may have shown that the day has not come.
                        let day_has_come = day <= now_at(call.endpoint());
                        let found = if day_has_come { record(&pair, day, rate) } else { None };
                        yield Vec::from_iter(found);
                    }
                }
                day = day + DAY;
            }
            if !has_pair && let Some(error) = not_found.pop() {
                Err(error)?;
            }
        });
        Ok(days.in_span(span))
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        self.names(pair)?;
        Ok(HistoryReach::new().step_from(Timestamp::from_unix_seconds(0), DAY))
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.endpoint)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.endpoint.http().clone())
    }

    fn series_id(&self, pair: &str) -> Option<String> {
        Some(self.names(pair).map(|names| names.join("/")).unwrap_or_default())
    }

    fn upstream(&self) -> Option<String> {
        Some(self.endpoint.identity())
    }
}

//! Coinbase as a [`RateSource`].
//!
//! Its history takes one request for each day, and a 404 may mean either "not on that day" or "no such pair". This
//! module tells the two apart, so that an unknown pair does not cost a request for every day of a long range.

use super::service::{AssetIds, fetch, fetch_dated, now_at, optional, record, required, spot};
use super::{HistoryReach, RateSource, Spot};
use crate::error::quoted;
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::macros::client_constructors;
use crate::rates::periods::{DAY, round_down};
use crate::rates::{RatePair, RateRecord, XBT, no_rate};
use crate::{Extra, Http, ItemStream, Result, Timestamp, async_trait, json};

/// If the first this many days are all 404, Coinbase is taken to lack the pair, unless it has a current rate for it.
const MOST_UNKNOWN_DAYS: usize = 3;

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
        let name = |code: &str| self.ids.get(code).unwrap_or(if code == XBT { "BTC" } else { code }).to_owned();
        Ok([pair.base(), pair.quote()].map(name))
    }
}

/// A reply's `data`, unless its `currency` shows that it answers another question.
fn data_about(currency: &str, reply: &Extra) -> Result<Extra> {
    let data: Extra = required(reply, "data")?;
    match optional::<String>(&data, "currency")? {
        Some(other) if !other.eq_ignore_ascii_case(currency) => {
            Err(no_rate(format!("the source answered for {}, not {currency}", quoted(&other))))
        }
        _ => Ok(data),
    }
}

#[async_trait]
impl RateSource for Coinbase {
    fn name(&self) -> String {
        "coinbase".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        let [base, quote] = self.names(pair)?;
        let query = Query::default().with("currency", &base);
        fetch_dated(self.endpoint.get("coinbase.spot", &["exchange-rates"]).query(&query), |body, written| {
            let data = data_about(&base, &json::decode(body)?)?;
            let rates = required(&data, "rates")?;
            spot(pair, optional(&rates, &quote)?, written)
        })
        .await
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
                match fetch(dated, |reply| optional(&data_about(&quote, &reply)?, "amount")).await {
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
}

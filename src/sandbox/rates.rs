//! The sandbox's BIP 171 server, whose rates are a function of the time.

use std::time::Duration;

use crate::rates::{
    FractionDigits, Grouping, HistoryQuery, PairInfo, RateQuery, RateRecord, Rates, Symbol, TYPICAL, XBT,
};
use crate::server::rates::{Service, trim_history};
use crate::server::{Context, Result};
use crate::{Decimal, ItemStream, Timestamp, async_trait};

/// 2020-01-01.
const HISTORY_START: i64 = 1_577_836_800;
const HISTORY_STEP: i64 = 60;
/// Each pair's token and its lowest rate, in cents.
const PAIRS: [(&str, i64); 2] = [("XBTUSD", 6_000_000), ("XBTEUR", 5_500_000)];

/// `XBTUSD` and `XBTEUR`. The rates move every second, and the history has a record for each minute since 2020.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DemoRates;

impl DemoRates {
    /// The service.
    pub fn new() -> Self {
        Self
    }
}

/// A function of the time alone, so that history needs no storage and agrees with what was once current.
fn record((pair, floor): (&str, i64), seconds: i64) -> RateRecord {
    let wave = |period: i64| (seconds.rem_euclid(2 * period) - period).abs();
    let cents = floor + wave(2_000_003) / 4 + wave(9_973) * 3 + wave(37) * 41;
    let rates = [(TYPICAL, cents), ("high", cents + 2_500), ("low", cents - 2_500)];
    let rates = Rates::from_iter(rates.map(|(name, cents)| (name, Decimal::new(cents, 2))));
    RateRecord::new(pair, Timestamp::from_unix_seconds(seconds), rates)
}

fn known(asked: &[String]) -> Vec<(&'static str, i64)> {
    asked.iter().filter_map(|asked| PAIRS.into_iter().find(|(pair, _)| pair == asked)).collect()
}

#[async_trait]
impl Service for DemoRates {
    async fn pairs(&self, _: &Context) -> Result<Vec<PairInfo>> {
        let info = |quote: &str, locale: &str, symbol, thousands, point: &str| PairInfo {
            locale: Some(locale.to_owned()),
            description: Some("Made-up prices".to_owned()),
            symbol: Some(symbol),
            digits: Some("arabic".to_owned()),
            grouping: Some(Grouping::thousands(thousands)),
            fraction_separator: Some(point.to_owned()),
            fraction_digits: Some(FractionDigits { min_whole: 0, min_fractional: 2, max: 2 }),
            min_poll: Some(Duration::from_secs(1)),
            long_poll: true,
            history_start: Some(Timestamp::from_unix_seconds(HISTORY_START)),
            ..PairInfo::new(format!("{XBT}{quote}"), XBT, quote)
        };
        Ok(vec![
            info("USD", "en_US", Symbol::new("$", ""), ",", "."),
            info("EUR", "de_DE", Symbol::new("", "\u{a0}€"), ".", ","),
        ])
    }

    async fn current(&self, _: &Context, query: &RateQuery) -> Result<Vec<RateRecord>> {
        Ok(known(&query.pairs).into_iter().map(|pair| record(pair, Timestamp::now().unix_seconds())).collect())
    }

    async fn history(&self, _: &Context, query: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        let now = Timestamp::now().unix_seconds();
        let first = (query.start.unix_seconds().min(now) / HISTORY_STEP * HISTORY_STEP).max(HISTORY_START);
        let end = if query.nearest { Some(query.start) } else { query.end };
        let last = end.map_or(now, |end| (end.unix_seconds().max(first) + HISTORY_STEP).min(now));
        let pairs = known(&query.pairs);
        let minutes = (first..=last).step_by(HISTORY_STEP as usize);
        let records = minutes.flat_map(move |seconds| pairs.clone().into_iter().map(move |pair| record(pair, seconds)));
        Ok(trim_history(query, ItemStream::from_items(records)))
    }
}

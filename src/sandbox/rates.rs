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
const PAIRS_OF_BITCOIN: usize = 2;
static PAIRS: [Pair; 10] = [
    pair("XBTUSD", XBT, "USD", 6_000_000, 2),
    pair("XBTEUR", XBT, "EUR", 5_500_000, 2),
    pair("ETHUSD", " ETH", "USD", 30_000_000, 4),
    pair("SOLUSD", " SOL", "USD", 15_000_000, 5),
    pair("DOGEUSD", "DOGE", "USD", 12_000_000, 8),
    pair("BONK-USD", "BONK", "USD", 20_000_000, 12),
    pair("USDCUSD", "USDC", "USD", 999_500_000, 9),
    pair("EUR-USD", "EUR", "USD", 108_000_000, 8),
    pair("USD-CHF", "USD", "CHF", 88_000_000, 8),
    pair("USD-JPY", "USD", "JPY", 150_000_000, 6),
];

#[derive(Clone, Copy, Debug)]
struct Pair {
    token: &'static str,
    base: &'static str,
    quote: &'static str,
    /// The digits of its lowest rate, and how many of them are the fraction.
    floor: i64,
    places: u32,
}

const fn pair(token: &'static str, base: &'static str, quote: &'static str, floor: i64, places: u32) -> Pair {
    Pair { token, base, quote, floor, places }
}

/// `XBTUSD` and `XBTEUR`. The rates move every second, and the history has a record for each minute since 2020.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DemoRates {
    pairs: &'static [Pair],
}

impl DemoRates {
    /// The service.
    pub fn new() -> Self {
        Self { pairs: &PAIRS[..PAIRS_OF_BITCOIN] }
    }

    /// With more pairs: ETH, SOL, DOGE, BONK, USDC and the euro in dollars, and the dollar in francs and yen.
    pub fn with_tokens() -> Self {
        Self { pairs: &PAIRS }
    }

    fn known(&self, asked: &[String]) -> Vec<Pair> {
        asked.iter().filter_map(|asked| self.pairs.iter().copied().find(|pair| pair.token == asked)).collect()
    }
}

impl Default for DemoRates {
    fn default() -> Self {
        Self::new()
    }
}

/// A function of the time alone, so that history needs no storage and agrees with what was once current.
fn record(pair: Pair, seconds: i64) -> RateRecord {
    let wave = |period: i64| (seconds.rem_euclid(2 * period) - period).abs();
    let digits = pair.floor + wave(2_000_003) / 4 + wave(9_973) * 3 + wave(37) * 41;
    let rates = [(TYPICAL, digits), ("high", digits + 2_500), ("low", digits - 2_500)];
    let rates = Rates::from_iter(rates.map(|(name, digits)| (name, Decimal::new(digits, pair.places))));
    RateRecord::new(pair.token, Timestamp::from_unix_seconds(seconds), rates)
}

fn info(pair: Pair) -> PairInfo {
    let (locale, symbol, thousands, point) = match pair.quote {
        "EUR" => ("de_DE", Symbol::new("", "\u{a0}€"), ".", ","),
        "CHF" => ("de_CH", Symbol::new("CHF\u{a0}", ""), "’", "."),
        "JPY" => ("ja_JP", Symbol::new("￥", ""), ",", "."),
        _ => ("en_US", Symbol::new("$", ""), ",", "."),
    };
    let places = if pair.quote == "JPY" { 0 } else { 2 };
    PairInfo {
        locale: Some(locale.to_owned()),
        description: Some("Made-up prices".to_owned()),
        symbol: Some(symbol),
        digits: Some("arabic".to_owned()),
        grouping: Some(Grouping::thousands(thousands)),
        fraction_separator: Some(point.to_owned()),
        fraction_digits: Some(FractionDigits { min_whole: 0, min_fractional: places, max: places }),
        min_poll: Some(Duration::from_secs(1)),
        long_poll: true,
        history_start: Some(Timestamp::from_unix_seconds(HISTORY_START)),
        ..PairInfo::new(pair.token, pair.base, pair.quote)
    }
}

#[async_trait]
impl Service for DemoRates {
    async fn pairs(&self, _: &Context) -> Result<Vec<PairInfo>> {
        Ok(self.pairs.iter().copied().map(info).collect())
    }

    async fn current(&self, _: &Context, query: &RateQuery) -> Result<Vec<RateRecord>> {
        Ok(self.known(&query.pairs).into_iter().map(|pair| record(pair, Timestamp::now().unix_seconds())).collect())
    }

    async fn history(&self, _: &Context, query: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        let now = Timestamp::now().unix_seconds();
        let first = (query.start.unix_seconds().min(now) / HISTORY_STEP * HISTORY_STEP).max(HISTORY_START);
        let end = if query.nearest { Some(query.start) } else { query.end };
        let last = end.map_or(now, |end| (end.unix_seconds().max(first) + HISTORY_STEP).min(now));
        let pairs = self.known(&query.pairs);
        let minutes = (first..=last).step_by(HISTORY_STEP as usize);
        let records = minutes.flat_map(move |seconds| pairs.clone().into_iter().map(move |pair| record(pair, seconds)));
        Ok(trim_history(query, ItemStream::from_items(records)))
    }
}

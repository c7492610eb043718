//! Gets many markets' tickers in as few requests as Kraken allows.
//!
//! One unknown market can fail a whole request, without being named. The list of all markets then shows which exist.
//! Where that cannot be had, the request is halved until the unknown one stands alone.

use std::collections::HashMap;

use super::market::Market;
use super::{Kraken, unknown_pair};
use crate::http::Query;
use crate::http::clock::Moment;
use crate::rates::by_type::RateNumber;
use crate::rates::periods::HOUR;
use crate::rates::source::service::{Sheet, optional, required};
use crate::runtime::task::lock;
use crate::{Decimal, ErrorKind, Extra, Result, Timestamp, json};

/// A much longer list gets a 520.
const MOST_NAMED: usize = 100;

pub(super) struct Ticker {
    pub(super) market: Market,
    /// The last trade's.
    pub(super) price: Decimal,
    pub(super) volume: Decimal,
    /// How many trades there were since midnight UTC, and in the last 24 hours.
    pub(super) trades: Option<(u64, u64)>,
    /// The best bid and ask, which are zero in an empty book.
    pub(super) book: Option<(Decimal, Decimal)>,
    pub(super) written: Timestamp,
}

impl Ticker {
    fn read(market: &Market, fields: &Extra, written: Timestamp) -> Result<Self> {
        let number = |list: &[RateNumber], position: usize| list.get(position).map_or(Decimal::ZERO, |found| found.0);
        let last_trade: Vec<RateNumber> = required(fields, "c")?;
        let bid: Option<Vec<RateNumber>> = optional(fields, "b")?;
        let ask: Option<Vec<RateNumber>> = optional(fields, "a")?;
        let trades = match optional::<Vec<u64>>(fields, "t")?.as_deref() {
            Some(&[today, last_day]) => Some((today, last_day)),
            _ => None,
        };
        let book = bid.zip(ask).map(|(bid, ask)| (number(&bid, 0), number(&ask, 0)));
        Ok(Self {
            market: market.clone(),
            price: number(&last_trade, 0),
            volume: number(&last_trade, 1),
            trades,
            book,
            written,
        })
    }
}

/// By the markets' names.
pub(super) type Tickers = HashMap<String, Result<Ticker>>;

/// The `result` of a reply, and whether it also said that some market is unknown.
struct Answer {
    sheet: Sheet,
    says_unknown: bool,
}

impl Answer {
    fn ticker(&self, market: &Market, key: &str) -> Result<Ticker> {
        self.sheet.read(|result| Ticker::read(market, &required(result, key)?, self.sheet.written))
    }
}

impl Kraken {
    /// Has an entry for each of `markets`.
    pub(super) async fn tickers(&self, mut markets: Vec<&Market>) -> Tickers {
        markets.sort_by(|one, other| one.name.cmp(&other.name));
        markets.dedup_by(|one, other| one.name == other.name);
        let mut tickers = Tickers::new();
        if markets.len() > 1 {
            let is_unknown = |market: &mut &Market| {
                lock(&self.memory).unknown.get(&market.name).is_some_and(|since| since.age() < HOUR)
            };
            for market in markets.extract_if(.., is_unknown) {
                tickers.insert(market.name.clone(), Err(self.endpoint.add_context("kraken.spot", unknown_pair())));
            }
        }

        let mut lists = vec![markets];
        let mut has_asked_for_all = false;
        while let Some(mut open) = lists.pop() {
            if (1..=MOST_NAMED).contains(&open.len()) {
                open = self.ask_by_name(open, &mut tickers).await;
            }
            if open.len() > 1 && !has_asked_for_all {
                has_asked_for_all = true;
                open = self.ask_for_all(open, &mut tickers).await;
            }
            let second_half = open.split_off(open.len() / 2);
            lists.extend([open, second_half].into_iter().filter(|half| !half.is_empty()));
        }
        tickers
    }

    /// Returns the markets of which the reply told nothing. A single market is always settled.
    async fn ask_by_name<'a>(&self, markets: Vec<&'a Market>, tickers: &mut Tickers) -> Vec<&'a Market> {
        let names: Vec<String> = markets.iter().map(|market| market.name.clone()).collect();
        let answer = match self.ask(&names).await {
            Ok(answer) => answer,
            Err(error) => {
                tickers.extend(names.into_iter().map(|name| (name, Err(error.clone()))));
                return Vec::new();
            }
        };
        let result = &answer.sheet.fields;
        if let [only] = markets[..] {
            let key = if answer.says_unknown { None } else { only.key_in_own_reply(result) };
            self.settle(only, key, &answer, tickers);
            return Vec::new();
        }

        let keys: Vec<Option<String>> = markets.iter().map(|market| market.key_among(result)).collect();
        let is_every_entry_claimed = !result.is_empty() && keys.iter().flatten().count() == result.iter().count();
        let mut open = Vec::new();
        for (market, key) in markets.into_iter().zip(keys) {
            if key.is_some() || (answer.says_unknown && is_every_entry_claimed) {
                self.settle(market, key.as_deref(), &answer, tickers);
            } else {
                open.push(market);
            }
        }
        open
    }

    async fn ask_for_all<'a>(&self, markets: Vec<&'a Market>, tickers: &mut Tickers) -> Vec<&'a Market> {
        let answer = match self.ask(&[]).await {
            Ok(answer) if !answer.sheet.fields.is_empty() => answer,
            Err(error) if error.kind() == ErrorKind::RateLimited => {
                tickers.extend(markets.iter().map(|market| (market.name.clone(), Err(error.clone()))));
                return Vec::new();
            }
            _ => return markets,
        };
        let (settled, open): (Vec<_>, Vec<_>) =
            markets.into_iter().partition(|market| !market.is_in_doubt_among(&answer.sheet.fields));
        for market in settled {
            self.settle(market, market.key_among(&answer.sheet.fields).as_deref(), &answer, tickers);
        }
        open
    }

    fn settle(&self, market: &Market, key: Option<&str>, answer: &Answer, tickers: &mut Tickers) {
        let ticker = match key {
            Some(key) => {
                lock(&self.memory).unknown.remove(&market.name);
                answer.ticker(market, key)
            }
            None => {
                lock(&self.memory).unknown.insert(market.name.clone(), Moment::now());
                answer.sheet.read(|_| Err(unknown_pair()))
            }
        };
        tickers.insert(market.name.clone(), ticker);
    }

    /// With no names, it asks for every market.
    async fn ask(&self, names: &[String]) -> Result<Answer> {
        let query = Query::default().with_list("pair", "assets", names)?;
        let mut says_unknown = false;
        let read = |body: &[u8]| {
            let reply: Extra = json::decode(body)?;
            says_unknown = self.says_unknown(&reply)?;
            if says_unknown {
                Ok(optional(&reply, "result").ok().flatten().unwrap_or_default())
            } else {
                required(&reply, "result")
            }
        };
        let sheet = Sheet::fetch(self.endpoint.get("kraken.spot", &["Ticker"]).query(&query), read).await?;
        Ok(Answer { sheet, says_unknown })
    }
}

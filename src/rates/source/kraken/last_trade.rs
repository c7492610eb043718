//! Works out how old the trade behind a ticker's price is. The ticker does not say, and may repeat a price for weeks.
//!
//! A lively market's is taken to be of the moment. Another's is dated by an earlier ticker or by asking for the trade,
//! and failing both is taken to be as old as the ticker's counts allow.

use std::collections::HashMap;
use std::time::Duration;

use futures::future::join_all;

use super::Kraken;
use super::tickers::{Ticker, Tickers};
use crate::http::Query;
use crate::rates::periods::{DAY, round_down};
use crate::rates::source::service::fetch;
use crate::runtime::task::lock;
use crate::{Decimal, Extra, RawJson, Timestamp};

/// A market is lively if it trades this often on average, and its book bears the last price out.
const LIVELY_GAP: Duration = Duration::from_secs(15 * 60);
/// How far the last price may lie outside the book, and how wide the book may be, as fractions of the price.
const MOST_DRIFT: Decimal = Decimal::from_parts(1, 0, 0, false, 2);
const WIDEST_SPREAD: Decimal = Decimal::from_parts(5, 0, 0, false, 2);
/// A trade that is new since a ticker this recent is dated by that ticker.
const RECENT: Duration = Duration::from_secs(5 * 60);
/// Each takes a request, and Kraken allows about one a second. The other markets get their turn at the next refresh.
const MOST_TRADES_ASKED: usize = 5;
const TRADE_TIMEOUT: Duration = Duration::from_secs(3);
const TIME_IN_TRADE: usize = 2;

/// A market's last trade, as an earlier ticker had it.
#[derive(Debug)]
pub(super) struct Sighting {
    price: Decimal,
    volume: Decimal,
    trades_today: u64,
    traded_at: Timestamp,
    written: Timestamp,
}

impl Kraken {
    /// By the markets' names. `None` if the trade is over a day old, and so of no known age.
    pub(super) async fn last_trade_times(&self, tickers: &Tickers) -> HashMap<String, Option<Timestamp>> {
        let mut times = HashMap::new();
        let mut undated = Vec::new();
        for ticker in tickers.values().flatten() {
            let known = known_time(ticker, lock(&self.memory).sightings.get(&ticker.market.name));
            match known {
                Some(time) => self.note_sighting(ticker, time),
                None if ticker.trades.is_some_and(|(today, _)| today > 0) => undated.push(ticker),
                None => {}
            }
            times.insert(ticker.market.name.clone(), known.or_else(|| oldest_possible_time(ticker)));
        }

        undated.truncate(MOST_TRADES_ASKED);
        let asked = join_all(undated.iter().map(|ticker| self.ask_for_trade(ticker))).await;
        for (ticker, time) in undated.into_iter().zip(asked) {
            let Some(time) = time else { continue };
            self.note_sighting(ticker, time);
            times.insert(ticker.market.name.clone(), Some(time));
        }
        times
    }

    fn note_sighting(&self, ticker: &Ticker, traded_at: Timestamp) {
        let Ticker { price, volume, written, trades: Some((trades_today, _)), .. } = *ticker else { return };
        let sighting = Sighting { price, volume, trades_today, traded_at, written };
        lock(&self.memory).sightings.insert(ticker.market.name.clone(), sighting);
    }

    async fn ask_for_trade(&self, ticker: &Ticker) -> Option<Timestamp> {
        let query = Query::default().with("pair", &ticker.market.name).with("count", 1);
        let call = self.endpoint.get("kraken.spot", &["Trades"]).query(&query).without_retries().timeout(TRADE_TIMEOUT);
        let read = |reply: Extra| self.result_for::<Vec<Vec<RawJson>>>(&ticker.market, &reply);
        let trades = fetch(call, read).await.ok()?;
        let time: Timestamp = trades.last()?.get(TIME_IN_TRADE)?.read_as().ok()?;
        // A trade that came after the ticker says nothing of the ticker's own.
        if time <= ticker.written { Some(time) } else { None }
    }
}

/// The trade's time, where that takes no request.
fn known_time(ticker: &Ticker, earlier: Option<&Sighting>) -> Option<Timestamp> {
    let Some((today, last_day)) = ticker.trades else { return Some(ticker.written) };
    if let Some(earlier) = earlier
        && earlier.price == ticker.price
        && earlier.volume == ticker.volume
        && earlier.trades_today >= today
    {
        return Some(earlier.traded_at);
    }
    let since_midnight = ticker.written.since(round_down(ticker.written, DAY));
    let trades_in = |length: Duration| length.as_secs() / LIVELY_GAP.as_secs();
    if today >= trades_in(since_midnight) && last_day >= trades_in(DAY) && book_bears_out(ticker) {
        return Some(ticker.written);
    }
    let earlier = earlier?;
    if ticker.written.since(earlier.written) <= RECENT { Some(earlier.written) } else { None }
}

fn book_bears_out(ticker: &Ticker) -> bool {
    let Some((bid, ask)) = ticker.book else { return true };
    let drift = ticker.price * MOST_DRIFT;
    let is_narrow = bid > Decimal::ZERO && ask.saturating_sub(bid) <= ticker.price * WIDEST_SPREAD;
    is_narrow && (bid.saturating_sub(drift)..=ask.saturating_add(drift)).contains(&ticker.price)
}

fn oldest_possible_time(ticker: &Ticker) -> Option<Timestamp> {
    match ticker.trades? {
        (0, 0) => None,
        (0, _) => Some(ticker.written - DAY),
        _ => Some(round_down(ticker.written, DAY)),
    }
}

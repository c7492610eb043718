//! A BIP 171 server as a [`RateSource`].
//!
//! Such a server names its pairs with tokens of its own choosing. This module decides which token a feed's or a cache's
//! pair means, and remembers it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::{Instrument, info_span};

use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::{Moment, server_now};
use crate::rates::assets::{is_coin, is_fiat, is_listed};
use crate::rates::periods::HOUR;
use crate::rates::rate_pair::PairName;
use crate::rates::{
    Bounds, Client, CurrencyPair, HistoryQuery, PairInfo, PairQuery, RatePair, RateQuery, RateRecord, XBT, no_rate,
    rate_pair,
};
use crate::runtime::task::lock;
use crate::{Http, ItemStream, Result, Timestamp, async_trait};

/// How long a pair's info is reused. Its `minpoll` and the ends of its history can change.
const INFO_LIFETIME: Duration = HOUR;

/// A BIP 171 server as a source. Its name is its URL without the query, which may hold a key.
///
/// A pair is looked up among the server's tokens; failing that, `BTC/USD` means its first XBT pair quoted in USD.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::rates::{Bip171, Client, RateSource};
///
/// let source = Bip171::new(Client::new(&sandbox.urls().rates)?);
/// let spot = source.spot("BTC/USD").await?;
/// assert_eq!(spot.asset.as_deref(), Some("XBT"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Bip171 {
    client: Client,
    longest_quiet: Option<Duration>,
    resolved: Arc<Mutex<HashMap<String, (PairInfo, Moment)>>>,
}

impl Bip171 {
    /// Takes rates from `client`'s server.
    pub fn new(client: Client) -> Self {
        Self { client, longest_quiet: None, resolved: Arc::default() }
    }

    /// Says how long a silence in the server's history still means "unchanged". Zero makes every skipped step a hole.
    ///
    /// Without it, a cache judges each silence by the records around it.
    #[must_use]
    pub fn with_longest_quiet(self, longest: Duration) -> Self {
        Self { longest_quiet: Some(longest), ..self }
    }

    async fn resolve(&self, pair: &str) -> Result<PairInfo> {
        let name = PairName::read(pair)?;
        let known = lock(&self.resolved).get(pair).cloned();
        let token = match known {
            Some((info, read_at)) if read_at.age() < INFO_LIFETIME => return Ok(info),
            // The token is kept, so that a reordered list cannot switch us to another series.
            Some((info, _)) => info.pair,
            None => self.token_for(&name).await?,
        };
        let info = self.client.info_of(&token).await?;
        lock(&self.resolved).insert(pair.to_owned(), (info.clone(), Moment::now()));
        Ok(info)
    }

    async fn token_for(&self, name: &PairName) -> Result<String> {
        let wanted = name.typed.parse::<RatePair>().ok();
        let other_base = wanted.iter().map(RatePair::base).filter(|&base| base != XBT);
        let bases = other_base.flat_map(wire_codes).chain([XBT.to_owned()]);
        let listed = self.client.pairs(PairQuery::new().base(bases)).await?;

        let has_currencies = |listed: &CurrencyPair| {
            let is = |code: &str, sent: &String| wire_codes(code).contains(sent);
            wanted.as_ref().is_some_and(|wanted| is(wanted.base(), &listed.base) && is(wanted.quote(), &listed.quote))
        };
        // Tokens are arbitrary, so one that reads as ETH/XBT must not be taken for it when it is XBT/ETH.
        let is_plain = wanted.as_ref().is_some_and(|wanted| is_coin(wanted.base()) && is_listed(wanted.quote()));
        let suitable = || listed.iter().filter(|listed| !is_plain || has_currencies(listed));
        let found = suitable()
            .find(|listed| listed.pair == name.typed)
            .or_else(|| suitable().find(|listed| rate_pair::key_of(&listed.pair) == name.key && has_currencies(listed)))
            .or_else(|| listed.iter().find(|listed| has_currencies(listed)));
        match found {
            Some(found) => Ok(found.pair.clone()),
            None => {
                name.refuse_if_ambiguous()?;
                Err(self.no_rate(&name.typed))
            }
        }
    }

    async fn newest_rate(&self, pair: &str) -> Result<Spot> {
        let info = self.resolve(pair).await?;
        let query = RateQuery::new([&info.pair]);
        let records = self.client.rates("rates.spot", &query, Bounds::new(), |call| call).await?;
        let newest = records.iter().filter(|record| record.pair == info.pair).max_by_key(|record| record.time);
        let newest = newest.ok_or_else(|| self.no_rate(pair))?;
        let rate = newest.rates.preferred().ok_or_else(|| self.no_rate(pair))?;
        Ok(Spot { rate, time: newest.time, min_poll: info.min_poll, asset: Some(info.base.trim().to_owned()) })
    }

    fn no_rate(&self, pair: &str) -> crate::Error {
        self.client.endpoint.add_context("rates.spot", no_rate(format!("the source has no price for {pair}")))
    }
}

/// BIP 171 pads a short code that is not ISO's to four characters, though not every server does.
fn wire_codes(code: &str) -> Vec<String> {
    let mut codes = vec![code.to_owned()];
    if code.len() < 4 && code != XBT && !is_fiat(code) {
        codes.push(format!("{code:>4}"));
    }
    codes
}

#[async_trait]
impl RateSource for Bip171 {
    fn name(&self) -> String {
        self.client.endpoint.identity()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        self.newest_rate(pair).instrument(info_span!("rates.spot", pair)).await
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let span = info_span!("rates.history", pair);
        let token = self.resolve(pair).instrument(span.clone()).await?.pair;
        let pair = pair.to_owned();
        let history = self.client.history(HistoryQuery::new([&token], start).end(end));
        let respelled = history.filter_map_checked(move |record| {
            if record.pair != token {
                return Ok(None);
            }
            Ok(Some(RateRecord { pair: pair.clone(), ..record }))
        });
        Ok(respelled.in_span(span))
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        let info = self.resolve(pair).instrument(info_span!("rates.reach", pair)).await?;
        Ok(HistoryReach {
            start: info.history_start,
            end: info.archived_at,
            longest_quiet: self.longest_quiet,
            ..HistoryReach::new()
        })
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.client.endpoint)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.client.endpoint.http().clone())
    }
}

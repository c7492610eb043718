//! A BIP 171 server as a [`RateSource`].
//!
//! Such a server names its pairs with tokens of its own choosing. This module decides which token a feed's or a cache's
//! pair means, and remembers it. The server's list is fetched once for all pairs.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::{Instrument, info_span};

use super::service::{batch_of_one, distinct, lists_for_urls};
use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::{Moment, server_now};
use crate::rates::assets::{is_coin, is_fiat, is_listed};
use crate::rates::periods::HOUR;
use crate::rates::query::check_pair;
use crate::rates::rate_pair::PairName;
use crate::rates::{
    Bounds, Client, CurrencyPair, HistoryQuery, PairInfo, PairQuery, RatePair, RateQuery, RateRecord, XBT, no_rate,
    rate_pair,
};
use crate::runtime::task::lock;
use crate::{Http, ItemStream, Result, Timestamp, async_trait};

/// How long a pair's info is reused. Its `minpoll` and the ends of its history can change.
const INFO_LIFETIME: Duration = HOUR;
/// How long the list is reused. It is needed only for a pair that has no token yet.
const LIST_LIFETIME: Duration = Duration::from_secs(60);

/// The server's pairs, by their bases as it writes them.
type Listed = HashMap<String, Vec<CurrencyPair>>;
type KeptList = (Arc<Listed>, Moment);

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
    /// Held across the request, so that concurrent callers share it.
    listed: Arc<tokio::sync::Mutex<Option<KeptList>>>,
}

impl Bip171 {
    /// Takes rates from `client`'s server.
    pub fn new(client: Client) -> Self {
        Self { client, longest_quiet: None, resolved: Arc::default(), listed: Arc::default() }
    }

    /// Says how long a silence in the server's history still means "unchanged". Zero makes every skipped step a hole.
    ///
    /// Without it, a cache judges each silence by the records around it.
    #[must_use]
    pub fn with_longest_quiet(self, longest: Duration) -> Self {
        Self { longest_quiet: Some(longest), ..self }
    }

    async fn resolve(&self, pair: &str) -> Result<PairInfo> {
        let info = self.resolve_all(&[pair.to_owned()]).await.pop();
        info.unwrap_or_else(|| Err(self.no_rate(pair)))
    }

    async fn resolve_all(&self, pairs: &[String]) -> Vec<Result<PairInfo>> {
        let known: Vec<Option<(PairInfo, Moment)>> =
            pairs.iter().map(|pair| lock(&self.resolved).get(pair).cloned()).collect();
        let mut listed = None;
        let mut tokens = Vec::new();
        let mut to_fetch = Vec::new();
        let mut infos = HashMap::new();
        for (pair, known) in pairs.iter().zip(known) {
            let token = match known {
                Some((info, read_at)) if read_at.age() < INFO_LIFETIME => {
                    tokens.push(Ok(info.pair.clone()));
                    infos.insert(info.pair.clone(), (Ok(info), read_at));
                    continue;
                }
                // The token is kept, so that a reordered list cannot switch us to another series.
                Some((info, _)) => Ok(info.pair),
                None => self.token_for(pair, &mut listed).await,
            };
            to_fetch.extend(token.clone());
            tokens.push(token);
        }

        for list in lists_for_urls(&distinct(to_fetch), usize::MAX) {
            for (token, info) in list.iter().zip(self.infos_of(list).await) {
                infos.insert(token.clone(), (info, Moment::now()));
            }
        }
        let answer = |(pair, token): (&String, Result<String>)| {
            let (info, read_at) = infos[&token?].clone();
            let info = info?;
            lock(&self.resolved).insert(pair.clone(), (info.clone(), read_at));
            Ok(info)
        };
        pairs.iter().zip(tokens).map(answer).collect()
    }

    async fn infos_of(&self, tokens: &[String]) -> Vec<Result<PairInfo>> {
        if let [only] = tokens {
            return vec![self.client.info_of(only).await];
        }
        let reply = self.client.info(tokens).await;
        let find = |token: &String| {
            let infos = reply.as_ref().map_err(Clone::clone)?;
            infos.iter().find(|info| info.pair == *token).cloned().ok_or_else(|| self.no_rate(token))
        };
        tokens.iter().map(find).collect()
    }

    async fn list(&self) -> Result<Arc<Listed>> {
        let mut kept = self.listed.lock().await;
        if let Some((listed, read_at)) = &*kept
            && read_at.age() < LIST_LIFETIME
        {
            return Ok(Arc::clone(listed));
        }
        let mut listed = Listed::new();
        for pair in self.client.pairs(PairQuery::new()).await? {
            // A token that cannot be asked for would fail the request of every other.
            if check_pair("pair", &pair.pair).is_ok() {
                listed.entry(pair.base.clone()).or_default().push(pair);
            }
        }
        let listed = Arc::new(listed);
        *kept = Some((Arc::clone(&listed), Moment::now()));
        Ok(listed)
    }

    /// `listed` keeps the list, or the failure to get it, for the other pairs of the batch.
    async fn token_for(&self, pair: &str, listed: &mut Option<Result<Arc<Listed>>>) -> Result<String> {
        let name = PairName::read(pair)?;
        let all = match listed {
            Some(all) => all.clone()?,
            None => listed.insert(self.list().await).clone()?,
        };
        let wanted = name.typed.parse::<RatePair>().ok();
        let other_base = wanted.iter().map(RatePair::base).filter(|&base| base != XBT);
        let bases = other_base.flat_map(wire_codes).chain([XBT.to_owned()]);
        let listed: Vec<&CurrencyPair> = bases.filter_map(|base| all.get(&base)).flatten().collect();

        let codes = wanted.as_ref().map(|wanted| [wanted.base(), wanted.quote()].map(wire_codes));
        let has_currencies = |listed: &CurrencyPair| {
            codes.as_ref().is_some_and(|[bases, quotes]| bases.contains(&listed.base) && quotes.contains(&listed.quote))
        };
        // Tokens are arbitrary, so one that reads as ETH/XBT must not be taken for it when it is XBT/ETH.
        let is_plain = wanted.as_ref().is_some_and(|wanted| is_coin(wanted.base()) && is_listed(wanted.quote()));
        let suitable = || listed.iter().filter(|listed| !is_plain || has_currencies(listed));
        let found = suitable()
            .find(|listed| listed.pair == name.typed)
            .or_else(|| suitable().find(|listed| has_currencies(listed) && rate_pair::key_of(&listed.pair) == name.key))
            .or_else(|| listed.iter().find(|listed| has_currencies(listed)));
        match found {
            Some(found) => Ok(found.pair.clone()),
            None => {
                name.refuse_if_ambiguous()?;
                Err(self.no_rate(&name.typed))
            }
        }
    }

    async fn newest_rates(&self, pairs: &[String]) -> Vec<Result<Spot>> {
        let infos = self.resolve_all(pairs).await;
        let tokens = distinct(infos.iter().flatten().map(|info| info.pair.clone()));
        let mut newest: HashMap<String, Result<RateRecord>> = HashMap::new();
        for list in lists_for_urls(&tokens, usize::MAX) {
            match self.client.rates("rates.spot", &RateQuery::new(list), Bounds::new(), |call| call).await {
                Ok(mut records) => {
                    records.retain(|record| list.binary_search(&record.pair).is_ok());
                    records.sort_by_key(|record| record.time);
                    newest.extend(records.into_iter().map(|record| (record.pair.clone(), Ok(record))));
                }
                Err(error) => newest.extend(list.iter().map(|token| (token.clone(), Err(error.clone())))),
            }
        }
        let answer = |(pair, info): (&String, Result<PairInfo>)| {
            let info = info?;
            let record = newest.get(&info.pair).cloned().ok_or_else(|| self.no_rate(pair))??;
            let rate = record.rates.preferred().ok_or_else(|| self.no_rate(pair))?;
            Ok(Spot {
                min_poll: info.min_poll,
                asset: Some(info.base.trim().to_owned()),
                ..Spot::new(rate, record.time)
            })
        };
        pairs.iter().zip(infos).map(answer).collect()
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
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        Ok(self.newest_rates(pairs).instrument(info_span!("rates.spot", pairs = pairs.len())).await)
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

    fn upstream(&self) -> Option<String> {
        Some(self.client.endpoint.identity())
    }
}

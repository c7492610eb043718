use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::service::currency_of;
use super::{RateSource, Spot};
use crate::rates::{Bounds, Client, HistoryQuery, PairInfo, PairQuery, RateQuery, RateRecord, XBT, no_rate};
use crate::task::lock;
use crate::{ItemStream, Result, Timestamp, async_trait};

/// A BIP 171 server as a source. Its name is its URL without the query, which may hold a key.
///
/// A pair is looked up among the server's tokens; failing that, `XBTUSD` means its first XBT pair quoted in USD.
#[derive(Clone, Debug)]
pub struct Bip171 {
    client: Client,
    resolved: Arc<Mutex<HashMap<String, PairInfo>>>,
}

impl Bip171 {
    /// Takes rates from `client`'s server.
    pub fn new(client: Client) -> Self {
        Self { client, resolved: Arc::default() }
    }

    async fn resolve(&self, pair: &str) -> Result<PairInfo> {
        if let Some(info) = lock(&self.resolved).get(pair) {
            return Ok(info.clone());
        }
        let listed = self.client.pairs(PairQuery::new().base([XBT])).await?;
        let by_currency = || currency_of(pair).ok().and_then(|code| listed.iter().find(|listed| listed.quote == code));
        let Some(found) = listed.iter().find(|listed| listed.pair == pair).or_else(by_currency) else {
            return Err(self.no_rate(pair));
        };
        let info = self.client.info_of(&found.pair).await?;
        lock(&self.resolved).insert(pair.to_owned(), info.clone());
        Ok(info)
    }

    fn no_rate(&self, pair: &str) -> crate::Error {
        self.client.endpoint.blame("rates.spot", no_rate(format!("the source has no price of XBT for {pair}")))
    }
}

#[async_trait]
impl RateSource for Bip171 {
    fn name(&self) -> String {
        self.client.endpoint.identity()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        let info = self.resolve(pair).await?;
        let records =
            self.client.rates("rates.spot", &RateQuery::new([&info.pair]), Bounds::new(), |call| call).await?;
        let record = records.iter().find(|record| record.pair == info.pair);
        let spot = record.and_then(|record| Some(Spot::new(record.rates.preferred()?, record.time)));
        Ok(Spot { min_poll: info.min_poll, ..spot.ok_or_else(|| self.no_rate(pair))? })
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let (token, pair) = (self.resolve(pair).await?.pair, pair.to_owned());
        let history = self.client.history(HistoryQuery::new([&token], start).end(end));
        Ok(history
            .refine(move |record| Ok((record.pair == token).then(|| RateRecord { pair: pair.clone(), ..record }))))
    }
}

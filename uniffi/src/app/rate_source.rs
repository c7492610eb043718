//! A rate source that the app implements.

use std::collections::HashMap;
use std::time::Duration;

use sdk::rates::{HistoryReach, RateRecord, RateSource, Spot};
use sdk::{Decimal, Error, ErrorKind, ItemStream, Result, Timestamp, async_trait};

use super::{app_interface, if_implemented, within};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

app_interface! {
    /// Prices from somewhere of your own, for `RateSource.custom`. Pairs are named like `XBTUSD` or `PEPE-USD`.
    ///
    /// For a pair that you do not have, throw our error with the kind `no_rate`.
    CustomRateSource {
        /// What one unit of the asset costs now, and when that rate applied.
        fn spot(pair: String) -> Spot as SpotCall;

        /// The records from `start` to `end` in time order, with the one before `start` if there is one.
        ///
        /// @optional
        fn history(pair: String, start: Timestamp, end: Timestamp) -> Vec<RateRecord> as HistoryCall;

        /// How far back the history reaches and how coarse it is. Without this, a cache learns it from the records.
        ///
        /// @optional
        fn reach(pair: String) -> HistoryReach as ReachCall;

        /// `spot` for many pairs at once, by their names. Leave out those that you lack. A feed then calls only this.
        ///
        /// @optional
        fn spot_batch(pairs: Vec<String>) -> HashMap<String, Spot> as SpotBatchCall;
    }
}

pub(crate) struct AppRateSource {
    name: String,
    app: CustomRateSource,
    timeout: Duration,
    upstream: Option<String>,
}

impl AppRateSource {
    pub(crate) fn new(
        name: String,
        app: CustomRateSource,
        timeout: Option<Duration>,
        upstream: Option<String>,
    ) -> Self {
        Self { name, app, timeout: timeout.unwrap_or(DEFAULT_TIMEOUT), upstream }
    }
}

#[async_trait]
impl RateSource for AppRateSource {
    fn name(&self) -> String {
        self.name.clone()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        let spot = within(self.timeout, self.app.spot(pair.to_owned())).await?;
        if spot.rate <= Decimal::ZERO {
            return Err(Error::new(ErrorKind::NoRate, format!("the source {} gave the rate {}", self.name, spot.rate)));
        }
        Ok(spot)
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let spots = within(self.timeout, self.app.spot_batch(pairs.to_vec())).await?;
        let lacking =
            |pair: &str| Error::new(ErrorKind::NoRate, format!("the source {} has no rate for {pair}", self.name));
        Ok(pairs.iter().map(|pair| spots.get(pair).cloned().ok_or_else(|| lacking(pair))).collect())
    }

    fn upstream(&self) -> Option<String> {
        self.upstream.clone()
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        within(self.timeout, self.app.history(pair.to_owned(), start, end)).await.map(ItemStream::from_items)
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        Ok(if_implemented(within(self.timeout, self.app.reach(pair.to_owned())).await)?.unwrap_or_default())
    }
}

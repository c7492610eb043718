//! A source under another name, so that a feed or a cache can tell two of a kind apart.

use std::fmt;
use std::sync::Arc;

use super::{HistoryReach, RateSource, Spot};
use crate::rates::RateRecord;
use crate::{Http, ItemStream, Result, Timestamp, async_trait};

/// A source under the name given to [`RateSource::named`].
#[derive(Clone)]
pub struct Named {
    pub(super) name: String,
    pub(super) source: Arc<dyn RateSource>,
}

#[async_trait]
impl RateSource for Named {
    fn name(&self) -> String {
        self.name.clone()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        self.source.spot(pair).await
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        self.source.history(pair, start, end).await
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        self.source.reach(pair).await
    }

    fn clock(&self) -> Option<Timestamp> {
        self.source.clock()
    }

    fn transport(&self) -> Option<Http> {
        self.source.transport()
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        self.source.spot_batch(pairs).await
    }

    fn series_id(&self, pair: &str) -> Option<String> {
        self.source.series_id(pair)
    }

    fn upstream(&self) -> Option<String> {
        self.source.upstream()
    }
}

impl fmt::Debug for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Named").field(&self.name).finish()
    }
}

//! Serving BIP 171.

mod gateway;
mod history;
mod router;

use std::sync::Arc;
use std::time::Duration;

pub use self::gateway::Gateway;
pub use self::history::{select_history, trim_history};
pub use self::router::Router;
use super::{Context, Rejection, Result};
use crate::rates::{HistoryQuery, PairInfo, RateQuery, RateRecord};
use crate::{ItemStream, async_trait};

/// A BIP 171 server. Rules that only you can keep:
///
/// - At least one pair has XBT on one side, and bitcoin is always `XBT`, never `BTC` or satoshis.
/// - A token is at most 255 letters, digits and `-_.~`. A non-ISO currency code is at least four characters.
/// - A pair that you do not have is left out of the answer; it is not an error.
#[async_trait]
pub trait Service: Send + Sync + 'static {
    /// All your pairs. The router makes the list and info replies from them, and applies the filters.
    ///
    /// The router does the long polls, so `long_poll` may be set on any pair.
    async fn pairs(&self, context: &Context) -> Result<Vec<PairInfo>>;

    /// The current rates, each with the time it really is from. The router drops other types and echoes the nonce.
    async fn current(&self, context: &Context, query: &RateQuery) -> Result<Vec<RateRecord>>;

    /// The history, in time order within each pair. [`select_history`] and [`trim_history`] get the edges, `nearest`
    /// and the deltas right. Optional.
    async fn history(&self, context: &Context, query: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        _ = (context, query);
        Err(Rejection::not_implemented())
    }

    /// Completes when a rate may have changed, so that a long poll looks again. By default, after a second.
    ///
    /// The router starts it before each call to [`current`](Self::current), so no change falls in between.
    async fn changed(&self, context: &Context, query: &RateQuery) {
        _ = (context, query);
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

#[async_trait]
impl<S: Service + ?Sized> Service for Arc<S> {
    async fn pairs(&self, context: &Context) -> Result<Vec<PairInfo>> {
        S::pairs(self, context).await
    }

    async fn current(&self, context: &Context, query: &RateQuery) -> Result<Vec<RateRecord>> {
        S::current(self, context, query).await
    }

    async fn history(&self, context: &Context, query: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        S::history(self, context, query).await
    }

    async fn changed(&self, context: &Context, query: &RateQuery) {
        S::changed(self, context, query).await;
    }
}

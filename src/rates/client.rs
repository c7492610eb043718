//! The BIP 171 client: one method for each kind of request.
//!
//! `query` encodes the requests and `parser` reads the lines of a reply. This module checks an echoed nonce, and decides
//! when a long poll's silence means "not crossed" and when it is an outage. `watch` and the `Bip171` source build on it.

use std::time::Duration;

use futures::TryFutureExt;
use tokio::time::Instant;
use tracing::Instrument;

use super::parser::decode_record;
use super::query::Request;
use super::{Bounds, CurrencyPair, HistoryQuery, PairInfo, PairQuery, RateQuery, RateRecord, no_rate};
use crate::http::{Backoff, Call, Endpoint, Framer};
use crate::macros::{client_constructors, strings};
use crate::runtime::deadline::deadline_in;
use crate::{Check, Error, ErrorKind, ItemStream, Limit, Result, json};

const LONGEST_LONG_POLL_PAUSE: Duration = Duration::from_secs(60);
/// With less time than this, a failing server could not be told from a quiet one.
const SHORTEST_LONG_POLL: Duration = Duration::from_secs(1);

/// A client for one BIP 171 server. Its URL is used as given, query included. Cheap to clone.
///
/// A server may leave out pairs and rate types, so match results by their `pair`, not by position.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/rates_client.md"))]
#[derive(Clone, Debug)]
pub struct Client {
    pub(super) endpoint: Endpoint,
}

impl Client {
    client_constructors!(&[], |endpoint| Ok(Self { endpoint }));

    /// The server's currency pairs. The filters are applied here too, since a server may ignore them.
    pub async fn pairs(&self, query: PairQuery) -> Result<Vec<CurrencyPair>> {
        let mut pairs = results(&self.call("rates.pairs", &Request::List(query.clone()))?, json::decode).await?;
        pairs.retain(|pair| query.matches(pair));
        Ok(pairs)
    }

    /// How to show and poll each of these pairs.
    pub async fn info(&self, pairs: impl IntoIterator<Item = impl Into<String>>) -> Result<Vec<PairInfo>> {
        results(&self.call("rates.info", &Request::Info(strings(pairs)))?, json::decode).await
    }

    /// The current rates.
    pub async fn current(&self, query: RateQuery) -> Result<Vec<RateRecord>> {
        self.rates("rates.current", &query, Bounds::new(), |call| call).await
    }

    /// One long poll: the rates once one crosses `bounds`, or `None` if `wait` passes first.
    ///
    /// A server's outage is ridden out within `wait`. One that lasts, or a server that cannot be reached, is an error
    /// and never `None`. A server without long polls answers at once, crossed or not; [`alert`](Self::alert) handles
    /// both kinds.
    pub async fn long_poll(&self, query: RateQuery, bounds: Bounds, wait: Duration) -> Result<Option<Vec<RateRecord>>> {
        bounds.check()?;
        self.long_poll_through_outages(query, bounds, wait).instrument(tracing::info_span!("rates.long_poll")).await
    }

    async fn long_poll_through_outages(
        &self,
        query: RateQuery,
        bounds: Bounds,
        wait: Duration,
    ) -> Result<Option<Vec<RateRecord>>> {
        let deadline = deadline_in(wait);
        let mut backoff = Backoff::new(self.endpoint.settings().retry_delay, LONGEST_LONG_POLL_PAUSE);
        let mut sleeper = self.endpoint.sleeper();
        let mut left = wait;
        loop {
            let error = match self.long_poll_once(&query, bounds, left).await {
                Err(error) if is_outage(&error) && !error.0.unsent => error,
                other => return other,
            };
            let pause = backoff.wait_after(&error);
            if deadline.saturating_duration_since(deadline_in(pause)) < SHORTEST_LONG_POLL {
                return Err(error);
            }
            tracing::warn!(%error, "long poll interrupted");
            sleeper.wait_out(&error, pause).await;
            left = deadline.saturating_duration_since(Instant::now());
        }
    }

    pub(super) async fn long_poll_once(
        &self,
        query: &RateQuery,
        bounds: Bounds,
        wait: Duration,
    ) -> Result<Option<Vec<RateRecord>>> {
        let as_long_poll = |call: Call| call.lasting().timeout(wait).without_retries();
        match self.rates("rates.long_poll", query, bounds, as_long_poll).await {
            // The server got the request and said nothing in time, which is how it says that no rate crossed.
            Err(error) if error.kind() == ErrorKind::Timeout && !error.0.unsent && !error.0.after_data => Ok(None),
            other => other.map(Some),
        }
    }

    /// Historical rates, parsed as they arrive. They are in time order within each pair; pairs may interleave.
    pub fn history(&self, query: HistoryQuery) -> ItemStream<RateRecord> {
        match self.call("rates.history", &Request::History(query)) {
            Ok(call) => {
                let lines = async move { Ok(call.stream().await?.lines(decode_record)) };
                ItemStream::from_lazy_batches(lines.try_flatten_stream())
            }
            Err(error) => ItemStream::failed(error),
        }
    }

    /// The info of one pair, which must exist.
    pub(super) async fn info_of(&self, pair: &str) -> Result<PairInfo> {
        let info = self.info([pair]).await?.into_iter().find(|info| info.pair == pair);
        info.ok_or_else(|| self.endpoint.add_context("rates.info", no_rate(format!("the server has no pair {pair}"))))
    }

    pub(super) async fn rates(
        &self,
        operation: &'static str,
        query: &RateQuery,
        bounds: Bounds,
        adjust: impl FnOnce(Call) -> Call,
    ) -> Result<Vec<RateRecord>> {
        let call = adjust(self.call(operation, &Request::Rate(query.clone(), bounds))?);
        let records = results(&call, decode_record).await?;
        let has_other_nonce = |record: &RateRecord| record.nonce.is_some() && record.nonce != query.nonce;
        if query.nonce.is_some() && records.iter().any(has_other_nonce) {
            return Err(call.add_context(Error::failed(Check::Nonce, "the reply carries another request's nonce")));
        }
        Ok(records)
    }

    fn call(&self, operation: &'static str, request: &Request) -> Result<Call> {
        let call = self.endpoint.get(operation, &[]);
        let query = request.encode().map_err(|error| call.add_context(error))?;
        Ok(call.query(&query))
    }
}

/// Whether to wait and ask again. An oversized reply counts as an outage, just as an unreadable reply does.
pub(super) fn is_outage(error: &Error) -> bool {
    error.is_outage() || matches!(error.limit(), Some(Limit::LineBytes | Limit::ReplyBytes))
}

/// Makes the call, and decodes each line of its reply.
async fn results<T>(call: &Call, decode: fn(&[u8]) -> Result<T>) -> Result<Vec<T>> {
    let reply = call.fetch().await?;
    let mut framer = Framer::new(call.endpoint().settings().max_line_bytes);
    let mut results = Vec::new();
    let mut accept = |line: &[u8]| decode(line).map(|result| results.push(result));
    framer.push(&reply.body, &mut accept).map_err(|error| call.add_context(error))?;
    framer.finish(&mut accept).map_err(|error| call.add_context(error))?;
    Ok(results)
}

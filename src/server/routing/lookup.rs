//! The router's three endpoints that answer with a list of records. This decides the format, how many records are sent,
//! how long the service is waited for, and how long caches may keep the answer.

use std::time::SystemTime;

use http::header::{CACHE_CONTROL, LAST_MODIFIED, VARY};
use http::{HeaderValue, StatusCode};

use super::Router;
use super::accept::quality;
use crate::json;
use crate::routing::{NDJSON, PeerRecord, RecordFilter};
use crate::runtime::deadline::WaitBudget;
use crate::server::incoming::Incoming;
use crate::server::{Rejection, Response, Result, reply, streaming};
use crate::{Decimal, ItemStream};

const MAX_JSON_RECORDS: usize = 100;
/// One bucket of the DHT.
const MAX_CLOSEST_PEERS: usize = 20;
/// The stale windows are how long the public DHT keeps a provider record.
const FRESH_WITH_RESULTS: &str = "public, max-age=300, stale-while-revalidate=172800, stale-if-error=172800";
const FRESH_WITHOUT_RESULTS: &str = "public, max-age=15, stale-while-revalidate=172800, stale-if-error=172800";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Providers,
    Peers,
    Closest,
}

impl Router {
    pub(super) async fn look_up(
        &self,
        kind: Kind,
        request: &Incoming,
        start: impl Future<Output = Result<ItemStream<PeerRecord>>>,
    ) -> Result<Response> {
        let headers = &request.context.headers;
        let wants_stream = quality(headers, NDJSON);
        let streaming = wants_stream > Decimal::ZERO && wants_stream >= quality(headers, "application/json");
        let filter = match kind {
            Kind::Closest => RecordFilter::new(),
            Kind::Providers | Kind::Peers => RecordFilter::decode(&request.query()),
        };
        let limit = match kind {
            Kind::Closest => MAX_CLOSEST_PEERS,
            _ if streaming => usize::MAX,
            _ => MAX_JSON_RECORDS,
        };

        let timed_out = || Rejection::new(504, "The lookup timed out");
        let mut time_left = WaitBudget(self.lookup_timeout);
        let records = time_left.wait_for(start).await.ok_or_else(timed_out)??;
        let mut records =
            records.filter_map_checked(move |record| Ok(filter.apply_literally(record).map(with_base58_id)));
        // The status and the cache lifetime depend on whether there is anything at all.
        let first = time_left.wait_for(records.next_batch()).await.ok_or_else(timed_out)?;
        let mut first = first?.unwrap_or_default();
        first.truncate(limit);
        let found = !first.is_empty();
        let rest = bounded(records, limit - first.len(), time_left);

        let mut response = match kind {
            Kind::Providers if !found && !self.empty_as_ok => not_found(),
            Kind::Closest if !found => not_found(),
            _ if streaming => streaming::stream(NDJSON, first, rest),
            _ => {
                first.extend(rest.into_vec().await?);
                let list = if kind == Kind::Providers { "Providers" } else { "Peers" };
                reply::with_body(StatusCode::OK, "application/json", format!("{{\"{list}\":{}}}", json::encode(&first)))
            }
        };
        let freshness = if found { FRESH_WITH_RESULTS } else { FRESH_WITHOUT_RESULTS };
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static(freshness));
        response.headers_mut().insert(VARY, HeaderValue::from_static("Accept"));
        reply::set(&mut response, LAST_MODIFIED, httpdate::fmt_http_date(SystemTime::now()));
        Ok(response)
    }
}

fn not_found() -> Response {
    reply::with_body(StatusCode::NOT_FOUND, reply::TEXT, "Nothing found")
}

/// Ends `records` after `limit` of them, or when the time is up.
fn bounded(mut records: ItemStream<PeerRecord>, mut limit: usize, mut time_left: WaitBudget) -> ItemStream<PeerRecord> {
    ItemStream::from_batches(async_stream::try_stream! {
        while limit > 0 {
            let Some(in_time) = time_left.wait_for(records.next_batch()).await else { break };
            let Some(mut batch) = in_time? else { break };
            batch.truncate(limit);
            limit -= batch.len();
            yield batch;
        }
    })
}

/// Some clients silently drop a record whose id is written as a CID.
fn with_base58_id(mut record: PeerRecord) -> PeerRecord {
    if record.id.as_ref().is_some_and(|id| !id.starts_with(['1', 'Q']))
        && let Some(peer) = record.peer_id()
    {
        record.id = Some(peer.to_string());
    }
    record
}

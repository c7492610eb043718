//! The client for one router.
//!
//! It builds each request, answers from its `cache` where it may, and bounds how long a lookup takes. `reply` decides
//! what the router's answer means. Apps call it directly or through a [`MultiClient`](super::MultiClient).

use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use http::Method;
use tracing::{Instrument, info_span};

use super::cache::{Answer, Cache, PendingAnswer, ipns_expiry};
use super::ids::parse_key;
use super::newest::{NewestRecords, never_older, require_not_older, sequence_after};
use super::reply::{read_ipns, read_records};
use super::{Cid, IPNS_RECORD, IpnsRecord, PeerId, PeerRecord, RecordFilter, ipns};
use crate::http::{Call, Endpoint, Query, none_if_404};
use crate::macros::client_constructors;
use crate::runtime::deadline::WaitBudget;
use crate::{Error, ErrorKind, ItemStream, Limit, Result};

pub(super) const GET_IPNS: &str = "routing.get_ipns";
pub(super) const NEXT_SEQUENCE: &str = "routing.next_ipns_sequence";
const DEFAULT_CACHE_BYTES: usize = 4 << 20;
/// Public routers end a lookup after 25 to 30 s.
const DEFAULT_LOOKUP_TIMEOUT: Duration = Duration::from_secs(60);

/// A client for one router. Its URL may or may not end in `/routing/v1`. Cheap to clone; clones share the cache.
///
/// Ids are taken as a [`Cid`] or [`PeerId`], or in any form that those parse. A 404 means "nothing found", so a
/// mistyped base URL looks like an empty router.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/routing_client.md"))]
#[derive(Clone, Debug)]
pub struct Client {
    pub(super) endpoint: Endpoint,
    cache: Arc<Cache>,
    newest: Arc<NewestRecords>,
    lookup_timeout: Duration,
    /// Set when records may be dropped before the caller sees them, by a filter or as repeats. Decoding them then
    /// counts against the lookup's time, or a flood of dropped records could go on for ever.
    decodes_eagerly: bool,
    /// A gateway serves IPNS records as a router does, but only when the query asks for that format.
    is_gateway: bool,
}

impl Client {
    client_constructors!(&["routing", "v1"], |endpoint| Ok(Self::at(endpoint)));

    fn at(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            cache: Arc::new(Cache::new(DEFAULT_CACHE_BYTES)),
            newest: Arc::new(NewestRecords::new()),
            lookup_timeout: DEFAULT_LOOKUP_TIMEOUT,
            decodes_eagerly: false,
            is_gateway: false,
        }
    }

    /// Only `get_ipns` works with it.
    #[cfg(feature = "content")]
    pub(crate) fn for_names_at_gateway(endpoint: Endpoint) -> Self {
        Self { is_gateway: true, ..Self::at(endpoint) }
    }

    /// The same client with a new, empty cache of this size; 0 switches it off. Default: 4 MiB.
    #[must_use]
    pub fn with_cache_bytes(&self, bytes: usize) -> Self {
        Self { cache: Arc::new(Cache::new(bytes)), ..self.clone() }
    }

    /// The same client, waiting this long in all for the records of one lookup. Default: 60 s.
    #[must_use]
    pub fn with_lookup_timeout(&self, timeout: Duration) -> Self {
        Self { lookup_timeout: timeout, ..self.clone() }
    }

    /// Who has `cid`, each record as it arrives. The filter is applied here too, since routers may ignore it.
    pub fn providers(&self, cid: impl ToString, filter: RecordFilter) -> ItemStream<PeerRecord> {
        self.lookup("routing.providers", &["providers"], cid.to_string().parse(), filter)
            .in_span(info_span!("routing.providers"))
    }

    /// The addresses and protocols of a peer.
    pub fn peers(&self, peer_id: impl ToString, filter: RecordFilter) -> ItemStream<PeerRecord> {
        let key = peer_id.to_string().parse().map(|peer: PeerId| peer.to_cid());
        self.lookup("routing.peers", &["peers"], key, filter).in_span(info_span!("routing.peers"))
    }

    /// The DHT peers nearest to a CID or peer id, nearest first. Routers may lack this, and answer 501 or nothing.
    pub fn closest_peers(&self, key: impl ToString) -> ItemStream<PeerRecord> {
        let key = parse_key(&key.to_string());
        let peers = self.lookup("routing.closest_peers", &["dht", "closest", "peers"], key, RecordFilter::new());
        peers.in_span(info_span!("routing.closest_peers"))
    }

    /// The record of an IPNS name, verified, or `None`. An invalid or expired one is an error.
    ///
    /// It is never older than one that this client has got or put. If the router lags behind that one, it is given
    /// in place of the router's answer, or an error once it has expired.
    pub async fn get_ipns(&self, name: impl ToString) -> Result<Option<IpnsRecord>> {
        let add_context = |error| self.endpoint.add_context(GET_IPNS, error);
        let name = PeerId::from_argument("name", &name.to_string()).map_err(add_context)?;
        let resolving = async {
            let answered = self.ask_for_ipns(name).await?;
            never_older(answered, self.newest.get(name)).map_err(add_context)
        };
        resolving.instrument(info_span!(GET_IPNS)).await
    }

    /// What the router has, or had a moment ago.
    pub(super) async fn ask_for_ipns(&self, name: PeerId) -> Result<Option<IpnsRecord>> {
        let call = self.ipns_call(GET_IPNS, name);
        if let Some(Answer::Ipns(record)) = self.cache.get(call.url().as_str()) {
            return Ok(Some(record));
        }
        let Some(mut reply) = none_if_404(call.fetch_partial().await)? else { return Ok(None) };
        let verify = |bytes: &[u8]| IpnsRecord::verify_for(name, bytes);
        let Some(record) = read_ipns(&mut reply, &call, verify)? else { return Ok(None) };
        self.newest.note(&record);
        if let Some(expires) = ipns_expiry(&reply.headers, &record) {
            self.cache.put(call.url().as_str(), Answer::Ipns(record.clone()), expires);
        }
        Ok(Some(record))
    }

    fn ipns_call(&self, operation: &'static str, name: PeerId) -> Call {
        let call = self.endpoint.get(operation, &["ipns", &name.to_ipns_name()]).accept(IPNS_RECORD);
        let format = Query::default().with_optional("format", self.is_gateway.then_some("ipns-record"));
        call.query(&format).limit(Limit::IpnsRecordBytes, ipns::MAX_RECORD_BYTES)
    }

    /// The sequence to publish a name's next record with: one more than any that is known, even of an expired record.
    ///
    /// It is 0 if none is. Routers forget a record some time after it expires, so store your sequence too.
    pub async fn next_ipns_sequence(&self, name: impl ToString) -> Result<u64> {
        let add_context = |error| self.endpoint.add_context(NEXT_SEQUENCE, error);
        let name = PeerId::from_argument("name", &name.to_string()).map_err(add_context)?;
        let highest = self.highest_sequence(name).instrument(info_span!(NEXT_SEQUENCE)).await?;
        sequence_after(highest).map_err(add_context)
    }

    pub(super) async fn highest_sequence(&self, name: PeerId) -> Result<Option<u64>> {
        let call = self.ipns_call(NEXT_SEQUENCE, name).uncached();
        let mut answered = None;
        if let Some(mut reply) = none_if_404(call.fetch_partial().await)? {
            answered = read_ipns(&mut reply, &call, |bytes| IpnsRecord::verify_at_any_time(name, bytes))?;
        }
        Ok(answered.iter().chain(&self.newest.get(name)).map(IpnsRecord::sequence).max())
    }

    /// Publishes a record under its name. Some routers accept one and store nothing.
    ///
    /// One that is older than a valid record which this client has got or put is an error, and is not sent.
    pub async fn put_ipns(&self, record: &IpnsRecord) -> Result<()> {
        let call = self.endpoint.call("routing.put_ipns", Method::PUT, &["ipns", &record.name().to_ipns_name()]);
        let record = record.require_unchanged().map_err(|error| call.add_context(error))?;
        require_not_older(&record, self.newest.get(record.name())).map_err(|error| call.add_context(error))?;
        // Routers keep the best record, so sending the same one twice changes nothing.
        let call = call.body(IPNS_RECORD, record.as_bytes().to_vec()).repeatable();
        let outcome = call.fetch_acknowledgement().await;
        // Even a call that failed may have replaced the router's record.
        self.cache.forget(call.url().as_str());
        outcome?;
        self.newest.note(&record);
        Ok(())
    }

    /// The best record of `name` that this client has got or put, expired or not.
    pub(super) fn newest_seen(&self, name: PeerId) -> Option<IpnsRecord> {
        self.newest.get(name)
    }

    pub(super) fn add_context(&self, operation: &str, error: Error) -> Error {
        self.endpoint.add_context(operation, error)
    }

    /// The base URL, without credentials.
    pub(super) fn identity(&self) -> String {
        self.endpoint.identity()
    }

    fn lookup(
        &self,
        operation: &'static str,
        path: &[&str],
        key: Result<Cid>,
        filter: RecordFilter,
    ) -> ItemStream<PeerRecord> {
        let call = key.and_then(|key| {
            let path = [path, &[key.as_ref()]].concat();
            Ok(self.endpoint.get(operation, &path).query(&filter.encode()?))
        });
        let call = match call {
            Ok(call) => call.accept("application/x-ndjson, application/json;q=0.8"),
            Err(error) => return ItemStream::failed(self.endpoint.add_context(operation, error)),
        };
        let list = if path == ["providers"] { "Providers" } else { "Peers" };
        if filter.is_empty() {
            return self.clone().cached_or_fetched(call, list);
        }
        self.clone()
            .decoding_eagerly()
            .cached_or_fetched(call, list)
            .filter_map_checked(move |record| Ok(filter.apply(record)))
    }

    pub(super) fn decoding_eagerly(self) -> Self {
        Self { decodes_eagerly: true, ..self }
    }

    fn cached_or_fetched(self, call: Call, list: &'static str) -> ItemStream<PeerRecord> {
        ItemStream::from_lazy_batches(async_stream::try_stream! {
            if let Some(Answer::Records(records)) = self.cache.get(call.url().as_str()) {
                yield records.into();
                return;
            }
            let mut time_left = WaitBudget(self.lookup_timeout);
            let late = || {
                call.endpoint().retire_connections("a lookup timed out");
                let why = format!("the lookup did not end within {:?}", self.lookup_timeout);
                call.add_context(Error::new(ErrorKind::Timeout, why))
            };
            let opened = time_left.wait_for(call.stream()).await.ok_or_else(late)?;
            let Some(body) = none_if_404(opened)? else { return };
            let mut to_cache = PendingAnswer::start(body.headers());
            let mut batches = read_records(body, call.clone(), list).map_ok(move |mut batch| {
                if self.decodes_eagerly {
                    batch.decode_all();
                }
                batch
            });
            loop {
                let next = time_left.wait_for(batches.try_next()).await.ok_or_else(late)?;
                let Some(mut batch) = next? else { break };
                if let Some(answer) = to_cache {
                    to_cache = answer.with(batch.decode_all(), &self.cache);
                }
                yield batch;
            }
            if let Some(answer) = to_cache {
                answer.finish(call.url().as_str(), &self.cache);
            }
        })
    }
}

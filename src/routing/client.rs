//! The client for one router.

use std::sync::Arc;
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt};
use http::Method;
use tracing::{Instrument, info_span};

use super::cache::{Answer, Cache, expiry, ipns_expiry, weight};
use super::ids::parse_key;
use super::newest::{NewestRecords, never_older};
use super::{Cid, IPNS_RECORD, IpnsRecord, NDJSON, PeerId, PeerRecord, RecordFilter, ipns};
use crate::deadline::WaitBudget;
use crate::http::{Body, Call, Endpoint, media_type, none_if_404};
use crate::json::{self, json_object};
use crate::macros::client_constructors;
use crate::stream::Batch;
use crate::{Check, Error, ErrorKind, Extra, ItemStream, Limit, Result};

pub(super) const GET_IPNS: &str = "routing.get_ipns";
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
    endpoint: Endpoint,
    cache: Arc<Cache>,
    newest: Arc<NewestRecords>,
    lookup_timeout: Duration,
    /// Set when records may be dropped before the caller sees them, by a filter or as repeats. Decoding them then
    /// counts against the lookup's time, or a flood of dropped records could go on for ever.
    decodes_eagerly: bool,
}

impl Client {
    client_constructors!(&["routing", "v1"], |endpoint| {
        let cache = Arc::new(Cache::new(DEFAULT_CACHE_BYTES));
        let newest = Arc::new(NewestRecords::new());
        Ok(Self { endpoint, cache, newest, lookup_timeout: DEFAULT_LOOKUP_TIMEOUT, decodes_eagerly: false })
    });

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
        self.lookup("routing.peers", &["peers"], peer_id.to_string().parse().map(|peer: PeerId| peer.to_cid()), filter)
            .in_span(info_span!("routing.peers"))
    }

    /// The DHT peers nearest to a CID or peer id, nearest first. Routers may lack this, and answer 501 or nothing.
    pub fn closest_peers(&self, key: impl ToString) -> ItemStream<PeerRecord> {
        self.lookup(
            "routing.closest_peers",
            &["dht", "closest", "peers"],
            parse_key(&key.to_string()),
            RecordFilter::new(),
        )
        .in_span(info_span!("routing.closest_peers"))
    }

    /// The record of an IPNS name, verified, or `None`. An invalid or expired one is an error.
    ///
    /// It is never older than one that this client has got or put. If the router lags behind that one, it is given
    /// in place of the router's answer, or an error once it has expired.
    pub async fn get_ipns(&self, name: impl ToString) -> Result<Option<IpnsRecord>> {
        let add_context = |error| self.endpoint.add_context(GET_IPNS, error);
        let name = PeerId::from_argument("name", &name.to_string()).map_err(add_context)?;
        let resolving =
            async { never_older(self.ask_for_ipns(name).await?, self.newest.get(name)).map_err(add_context) };
        resolving.instrument(info_span!(GET_IPNS)).await
    }

    /// What the router has, or had a moment ago.
    pub(super) async fn ask_for_ipns(&self, name: PeerId) -> Result<Option<IpnsRecord>> {
        let call = self.endpoint.get(GET_IPNS, &["ipns", &name.to_ipns_name()]).accept(IPNS_RECORD);
        if let Some(Answer::Ipns(record)) = self.cache.get(call.url().as_str()) {
            return Ok(Some(record));
        }
        let call = call.limit(Limit::IpnsRecordBytes, ipns::MAX_RECORD_BYTES);
        let Some(mut reply) = none_if_404(call.fetch_partial().await)? else { return Ok(None) };
        let media_type = media_type(&reply.headers);
        if media_type != IPNS_RECORD {
            // Any other type means "no record", but not a web page, an error in JSON, or a reply with no type.
            json::refuse_html(&reply.body).map_err(|error| call.add_context(error))?;
            let is_json =
                media_type.ends_with("json") && json::decode(&reply.body).as_ref().map_or(true, names_an_error);
            if matches!(media_type.as_str(), "" | "text/html") || is_json || reply.status != 200 {
                return Err(
                    call.add_context(Error::decode("the reply is neither a record nor a router's \"not found\""))
                );
            }
        }
        reply.cut.take().map_or(Ok(()), Err)?;
        let record = match IpnsRecord::verify_for(name, &reply.body) {
            // Under another media type, a body that is no record means "not found". A real record still counts, since a
            // proxy may have changed its type.
            Err(error)
                if ![IPNS_RECORD, "application/octet-stream"].contains(&&*media_type)
                    && error.check() == Some(Check::IpnsFormat) =>
            {
                return Ok(None);
            }
            verified => verified.map_err(|error| call.add_context(error))?,
        };
        self.newest.note(&record);
        if let Some(expires) = ipns_expiry(&reply.headers, &record) {
            self.cache.put(call.url().as_str(), Answer::Ipns(record.clone()), expires);
        }
        Ok(Some(record))
    }

    /// Publishes a record under its name. Some routers accept one and store nothing.
    pub async fn put_ipns(&self, record: &IpnsRecord) -> Result<()> {
        let call = self.endpoint.call("routing.put_ipns", Method::PUT, &["ipns", &record.name().to_ipns_name()]);
        let record = record.require_unchanged().map_err(|error| call.add_context(error))?;
        // Routers keep the best record, so sending the same one twice changes nothing.
        let call = call.body(IPNS_RECORD, record.as_bytes().to_vec()).repeatable();
        let outcome = call.fetch_acknowledgement().await;
        self.cache.forget(call.url().as_str());
        outcome.map(|()| self.newest.note(&record))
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
            Ok(self.endpoint.get(operation, &[path, &[key.as_ref()]].concat()).query(&filter.encode()?))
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
                call.add_context(Error::new(ErrorKind::Timeout, format!("the lookup did not end within {:?}", self.lookup_timeout)))
            };
            let Some(body) = none_if_404(time_left.wait_for(call.stream()).await.ok_or_else(late)?)? else { return };
            // The expiry, records and size of an answer, for as long as it is fit for the cache.
            let mut to_cache = expiry(body.headers()).map(|expires| (expires, Vec::new(), 0));
            let mut batches = read_records(body, call.clone(), list).map_ok(move |mut batch| {
                if self.decodes_eagerly {
                    batch.decode_all();
                }
                batch
            });
            while let Some(mut batch) = time_left.wait_for(batches.try_next()).await.ok_or_else(late)?? {
                to_cache = to_cache.and_then(|(expires, mut kept, bytes)| {
                    let records = batch.decode_all();
                    let bytes = bytes + records.iter().map(weight).sum::<usize>();
                    (bytes <= self.cache.max_entry_bytes()).then(|| kept.extend_from_slice(records))?;
                    Some((expires, kept, bytes))
                });
                yield batch;
            }
            if let Some((expires, kept, _)) = to_cache {
                self.cache.put(call.url().as_str(), Answer::Records(kept), expires);
            }
        })
    }
}

struct Envelope {
    records: Option<Vec<PeerRecord>>,
    extra: Extra,
}

json_object!(Envelope { records: "Providers" | "Peers", ..extra });

/// The parser goes by the reply's media type, since a router may answer JSON when asked for a stream.
fn read_records(body: Body, call: Call, list: &'static str) -> BoxStream<'static, Result<Batch<PeerRecord>>> {
    if media_type(body.headers()) == NDJSON {
        return body.lines(PeerRecord::decode).boxed();
    }
    let whole = async move {
        let mut reply = body.into_reply().await;
        let decoded = reply.cut.take().map_or_else(|| decode_envelope(&reply.body, list), Err);
        futures::stream::iter(match decoded {
            Ok(records) => vec![Ok(records)],
            Err(error) => vec![Ok(json::salvage(&reply.body, &[list])), Err(call.add_context(error))],
        })
    };
    whole.flatten_stream().map_ok(Batch::from).boxed()
}

fn decode_envelope(body: &[u8], list: &str) -> Result<Vec<PeerRecord>> {
    let Envelope { records, extra } = json::decode(body)?;
    if records.as_ref().is_none_or(Vec::is_empty) && names_an_error(&extra) {
        return Err(json::under(list, Error::decode("the reply has an error in place of it")));
    }
    // A null list means none. An object that has other fields and never names the list is some other reply.
    let is_foreign = records.is_none() && !extra.is_empty() && json::decode::<Extra>(body)?.get(list).is_none();
    if is_foreign { Err(json::missing_field(list)) } else { Ok(records.unwrap_or_default()) }
}

fn names_an_error(fields: &Extra) -> bool {
    fields
        .iter()
        .any(|(name, value)| name.eq_ignore_ascii_case("error") && !["null", "false", "\"\""].contains(&value.as_str()))
}

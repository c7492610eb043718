//! Several routers asked at once.
//!
//! [`MultiClient`] runs one [`Client`] call for each router. `progress` decides how long to wait for the slower ones and
//! what their failures mean, and `seen` drops the records that say nothing new.

use std::time::Duration;

use futures::stream::{BoxStream, FuturesUnordered, select_all};
use futures::{FutureExt, StreamExt};
use tracing::{Instrument, Span, info_span};

use super::cache::weight;
use super::client::{GET_IPNS, NEXT_SEQUENCE};
use super::newest::{best, never_older, require_not_older, sequence_after};
use super::progress::{Outcome, Progress};
use super::seen::Seen;
use super::{Client, IpnsRecord, IpnsReport, LookupReport, PeerId, PeerRecord, Publication, RecordFilter};
use crate::{Error, ItemStream, Limit, Result};

const DEFAULT_GRACE: Duration = Duration::from_secs(2);
const PROVIDERS: &str = "routing.providers";
const PEERS: &str = "routing.peers";
const PUT_IPNS: &str = "routing.put_ipns";
/// A report holds every record, where a stream holds none. This is about 100,000 real ones from each router.
const MAX_REPORT_BYTES: usize = 64 << 20;

/// Asks several routers at once. Cheap to clone.
///
/// Once one router has given a complete answer with something in it, the others get only a short grace, and their
/// failures do not fail the call. Without such an answer any failure does: "nothing found" means that every router
/// said so. The `…_report` methods give each router's failure beside the result instead.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/multi_client.md"))]
#[derive(Clone, Debug)]
pub struct MultiClient {
    routers: Vec<Client>,
    grace: Duration,
}

impl MultiClient {
    /// Combines at least one router.
    pub fn new(routers: impl IntoIterator<Item = Client>) -> Result<Self> {
        let routers: Vec<Client> = routers.into_iter().map(Client::decoding_eagerly).collect();
        if routers.is_empty() {
            return Err(Error::invalid_argument("routers", "give at least one"));
        }
        Ok(Self { routers, grace: DEFAULT_GRACE })
    }

    /// The same routers, with the slower ones waited for this long. Default: 2 s.
    #[must_use]
    pub fn with_grace(&self, grace: Duration) -> Self {
        Self { grace, ..self.clone() }
    }

    /// Who has `cid`, as the records arrive. A peer comes again only with a new address, protocol or field.
    pub fn providers(&self, cid: impl ToString, filter: RecordFilter) -> ItemStream<PeerRecord> {
        self.merge_providers(cid, filter, None).into_stream()
    }

    /// All of [`providers`](Self::providers), with each router's failure. Only a bad argument is an error.
    pub async fn providers_report(&self, cid: impl ToString, filter: RecordFilter) -> Result<LookupReport> {
        self.merge_providers(cid, filter, Some(MAX_REPORT_BYTES)).into_report().await
    }

    /// The addresses and protocols of a peer, merged like [`providers`](Self::providers).
    pub fn peers(&self, peer_id: impl ToString, filter: RecordFilter) -> ItemStream<PeerRecord> {
        self.merge_peers(peer_id, filter, None).into_stream()
    }

    /// All of [`peers`](Self::peers), with each router's failure. Only a bad argument is an error.
    pub async fn peers_report(&self, peer_id: impl ToString, filter: RecordFilter) -> Result<LookupReport> {
        self.merge_peers(peer_id, filter, Some(MAX_REPORT_BYTES)).into_report().await
    }

    /// The best valid record that any router has, or `None` if every router says that it has none.
    ///
    /// It is never older than one that any of the clients has got or put: see [`Client::get_ipns`].
    pub async fn get_ipns(&self, name: impl ToString) -> Result<Option<IpnsRecord>> {
        let (record, progress) = self.resolve(&name.to_string()).await?;
        progress.require_answer()?;
        Ok(record)
    }

    /// Like [`get_ipns`](Self::get_ipns), with each router's failure. Only a bad argument is an error.
    pub async fn get_ipns_report(&self, name: impl ToString) -> Result<IpnsReport> {
        let (record, progress) = self.resolve(&name.to_string()).await?;
        Ok(IpnsReport { record, failures: progress.into_failures()? })
    }

    /// Publishes a record to every router. It fails if none accepts it.
    pub async fn put_ipns(&self, record: &IpnsRecord) -> Result<Publication> {
        require_not_older(record, self.newest_seen(record.name())).map_err(|error| error.during(PUT_IPNS))?;
        let gathering = self.gather(PUT_IPNS, |router| router.put_ipns(record), |()| true);
        let (accepted, progress) = gathering.instrument(info_span!("routing.multi.put_ipns")).await;
        progress.require_answer()?;
        Ok(Publication { accepted: accepted.len() as u32, failures: progress.errors() })
    }

    /// The sequence to publish a name's next record with: one more than any that is known, even of an expired record.
    pub async fn next_ipns_sequence(&self, name: impl ToString) -> Result<u64> {
        let name = PeerId::from_argument("name", &name.to_string()).map_err(|error| error.during(NEXT_SEQUENCE))?;
        let gathering = self.gather(NEXT_SEQUENCE, |router| router.highest_sequence(name), Option::is_some);
        let (answers, progress) = gathering.instrument(info_span!("routing.multi.next_ipns_sequence")).await;
        progress.require_answer()?;
        let seen = self.newest_seen(name).map(|record| record.sequence());
        sequence_after(answers.into_iter().flatten().chain(seen).max())
    }

    /// What any of the clients has seen counts, even if its router fails this time.
    fn newest_seen(&self, name: PeerId) -> Option<IpnsRecord> {
        best(self.routers.iter().filter_map(|router| router.newest_seen(name)))
    }

    async fn resolve(&self, name: &str) -> Result<(Option<IpnsRecord>, Progress)> {
        let name = PeerId::from_argument("name", name).map_err(|error| error.during(GET_IPNS))?;
        let newest = || self.newest_seen(name);
        // A router whose record has been replaced by one that has since expired counts as failed.
        let ask = async |router: &Client| {
            let answered = router.ask_for_ipns(name).await?;
            never_older(answered.clone(), newest()).map_err(|error| router.add_context(GET_IPNS, error))?;
            Ok(answered)
        };
        let resolving = async {
            let (answers, progress) = self.gather(GET_IPNS, &ask, Option::is_some).await;
            let best_answer = best(answers.into_iter().flatten());
            let record = never_older(best_answer, newest())?;
            Ok((record, progress))
        };
        resolving.instrument(info_span!("routing.multi.get_ipns")).await
    }

    /// The answers that come before the grace is over. It starts at the first one that `has_something`.
    async fn gather<'a, T, F: Future<Output = Result<T>>>(
        &'a self,
        operation: &'static str,
        ask: impl Fn(&'a Client) -> F,
        has_something: fn(&T) -> bool,
    ) -> (Vec<T>, Progress) {
        let numbered = |(index, router)| ask(router).map(move |result| (index, result));
        let mut asks: FuturesUnordered<_> = self.routers.iter().enumerate().map(numbered).collect();
        let mut answers = Vec::new();
        let mut progress = Progress::new(&self.routers, self.grace, operation);
        while let Some((index, result)) = progress.wait_for(asks.next()).await {
            let outcome = match &result {
                Ok(answer) if has_something(answer) => Outcome::Found,
                Ok(_) => Outcome::FoundNothing,
                Err(error) => Outcome::Failed(error.clone()),
            };
            progress.finish(index, outcome);
            answers.extend(result);
        }
        (answers, progress)
    }

    fn merge_providers(&self, cid: impl ToString, filter: RecordFilter, max_bytes: Option<usize>) -> Merge {
        let span = info_span!("routing.multi.providers");
        self.merge(PROVIDERS, span, max_bytes, |router| router.providers(cid.to_string(), filter.clone()))
    }

    fn merge_peers(&self, peer_id: impl ToString, filter: RecordFilter, max_bytes: Option<usize>) -> Merge {
        let span = info_span!("routing.multi.peers");
        self.merge(PEERS, span, max_bytes, |router| router.peers(peer_id.to_string(), filter.clone()))
    }

    /// A router fails once it has sent more than `max_bytes` of records.
    fn merge(
        &self,
        operation: &'static str,
        span: Span,
        max_bytes: Option<usize>,
        lookup: impl Fn(&Client) -> ItemStream<PeerRecord>,
    ) -> Merge {
        let lookup_within_limit = |router: &Client| match max_bytes {
            Some(max_bytes) => at_most(max_bytes, lookup(router), router, operation),
            None => lookup(router),
        };
        let lookups = self.routers.iter().map(lookup_within_limit).enumerate();
        let lookups = lookups.map(|(index, records)| events(index, records));
        Merge {
            // Started inside the span, so that each router's own span is its child.
            events: span.in_scope(|| select_all(lookups).boxed()),
            span,
            seen: Seen::default(),
            progress: Progress::new(&self.routers, self.grace, operation),
        }
    }
}

/// One lookup on all the routers.
struct Merge {
    events: BoxStream<'static, Event>,
    span: Span,
    seen: Seen,
    progress: Progress,
}

impl Merge {
    async fn next_records(&mut self) -> Option<Vec<PeerRecord>> {
        loop {
            match self.progress.wait_for(self.events.next()).await? {
                Event::Records(mut records) => {
                    records.retain(|record| self.seen.adds_something(record));
                    return Some(records);
                }
                Event::Finished { router, outcome } => self.progress.finish(router, outcome),
            }
        }
    }

    fn into_stream(mut self) -> ItemStream<PeerRecord> {
        let span = self.span.clone();
        let batches = async_stream::try_stream! {
            while let Some(records) = self.next_records().await {
                yield records;
            }
            self.progress.require_answer()?;
        };
        ItemStream::from_batches(batches).in_span(span)
    }

    async fn into_report(mut self) -> Result<LookupReport> {
        let mut records = Vec::new();
        let span = self.span.clone();
        while let Some(more) = self.next_records().instrument(span.clone()).await {
            records.extend(more);
        }
        Ok(LookupReport { records, failures: self.progress.into_failures()? })
    }
}

fn at_most(
    max_bytes: usize,
    mut records: ItemStream<PeerRecord>,
    router: &Client,
    operation: &'static str,
) -> ItemStream<PeerRecord> {
    let endpoint = router.endpoint.clone();
    ItemStream::from_batches(async_stream::try_stream! {
        let mut bytes = 0;
        while let Some(batch) = records.next_batch().await? {
            bytes += batch.iter().map(weight).sum::<usize>();
            if bytes > max_bytes {
                let too_much = Error::exceeded(Limit::ReportBytes, max_bytes, "the router's answer");
                Err(endpoint.add_context(operation, too_much))?;
            }
            yield batch;
        }
    })
}

enum Event {
    Records(Vec<PeerRecord>),
    Finished { router: usize, outcome: Outcome },
}

fn events(router: usize, mut records: ItemStream<PeerRecord>) -> BoxStream<'static, Event> {
    Box::pin(async_stream::stream! {
        let mut outcome = Outcome::FoundNothing;
        while let Some(batch) = records.next_batch().await.transpose() {
            match batch {
                Ok(batch) => {
                    outcome = Outcome::Found;
                    yield Event::Records(batch);
                }
                Err(error) => outcome = Outcome::Failed(error),
            }
        }
        yield Event::Finished { router, outcome };
    })
}

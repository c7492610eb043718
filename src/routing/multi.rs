//! Several routers asked at once.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::{FuturesUnordered, select_all};

use super::{Client, IpnsRecord, PeerRecord, RecordFilter};
use crate::deadline::Patience;
use crate::{Error, ErrorKind, ItemStream, Result};

const DEFAULT_GRACE: Duration = Duration::from_secs(2);
/// Past this, duplicates may get through, and memory stays bounded.
const MAX_REMEMBERED: usize = 200_000;

/// Asks several routers at once. Cheap to clone.
///
/// Once one router has given a complete answer with something in it, the others get only a short grace. A call
/// fails only when every router does; that is never reported as "nothing found".
#[derive(Clone, Debug)]
pub struct MultiClient {
    routers: Vec<Client>,
    grace: Duration,
}

/// How several routers took an IPNS record. One that had not answered when the grace ended is in neither field.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Publication {
    /// How many accepted it: at least one.
    pub accepted: u32,
    /// Why others did not. Each error names its router's host.
    pub failures: Vec<Error>,
}

impl MultiClient {
    /// Combines at least one router.
    pub fn new(routers: impl IntoIterator<Item = Client>) -> Result<Self> {
        let routers: Vec<Client> = routers.into_iter().map(Client::sifted).collect();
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
        self.merge("routing.providers", |router| router.providers(cid.to_string(), filter.clone()))
    }

    /// The addresses and protocols of a peer, merged like [`providers`](Self::providers).
    pub fn peers(&self, peer_id: impl ToString, filter: RecordFilter) -> ItemStream<PeerRecord> {
        self.merge("routing.peers", |router| router.peers(peer_id.to_string(), filter.clone()))
    }

    /// The best valid record that any router has, or `None`.
    pub async fn get_ipns(&self, name: impl ToString) -> Result<Option<IpnsRecord>> {
        let asks = self.routers.iter().map(|router| router.get_ipns(name.to_string())).collect();
        let (records, _) = self.gather("routing.get_ipns", asks, Option::is_some).await?;
        Ok(records.into_iter().flatten().reduce(|best, record| if record.supersedes(&best) { record } else { best }))
    }

    /// Publishes a record to every router.
    pub async fn put_ipns(&self, record: &IpnsRecord) -> Result<Publication> {
        let puts = self.routers.iter().map(|router| router.put_ipns(record)).collect();
        let (accepted, failures) = self.gather("routing.put_ipns", puts, |()| true).await?;
        Ok(Publication { accepted: accepted.len() as u32, failures })
    }

    /// The answers and failures that come before the grace is over; it starts at the first answer that `satisfies`.
    async fn gather<T>(
        &self,
        operation: &str,
        mut asks: FuturesUnordered<impl Future<Output = Result<T>>>,
        satisfies: impl Fn(&T) -> bool,
    ) -> Result<(Vec<T>, Vec<Error>)> {
        let (mut answers, mut errors, mut patience) = (Vec::new(), Vec::new(), Patience(Duration::MAX));
        while let Some(result) = patience.wait_for(asks.next()).await.flatten() {
            match result {
                Ok(answer) => {
                    if satisfies(&answer) {
                        patience.0 = patience.0.min(self.grace);
                    }
                    answers.push(answer);
                }
                Err(error) => errors.push(logged(error)),
            }
        }
        if answers.is_empty() { Err(all_failed(operation, errors)) } else { Ok((answers, errors)) }
    }

    fn merge(
        &self,
        operation: &'static str,
        lookup: impl Fn(&Client) -> ItemStream<PeerRecord>,
    ) -> ItemStream<PeerRecord> {
        let mut events = select_all(self.routers.iter().map(lookup).map(|records| events(records).boxed()));
        let (grace, routers) = (self.grace, self.routers.len());
        ItemStream::from_batches(async_stream::try_stream! {
            let (mut seen, mut errors, mut patience) = (Seen::default(), Vec::new(), Patience(Duration::MAX));
            while let Some(event) = patience.wait_for(events.next()).await.flatten() {
                match event {
                    Event::Records(mut records) => {
                        records.retain(|record| seen.adds_something(record));
                        yield records;
                    }
                    Event::CompleteWithRecords => patience.0 = patience.0.min(grace),
                    Event::Failed(error) => errors.push(logged(error)),
                }
            }
            if errors.len() == routers {
                Err(all_failed(operation, errors))?;
            }
        })
    }
}

/// A lookup that another router answers has no other way to tell of this one.
fn logged(error: Error) -> Error {
    tracing::warn!(%error, "a router failed");
    error
}

fn all_failed(operation: &str, mut errors: Vec<Error>) -> Error {
    match errors.iter().position(|error| error.kind() == ErrorKind::InvalidArgument) {
        // That is the caller's fault, not the routers'.
        Some(index) => errors.swap_remove(index),
        None => Error::all_failed("router", &errors).during(operation),
    }
}

enum Event {
    Records(Vec<PeerRecord>),
    CompleteWithRecords,
    Failed(Error),
}

fn events(mut records: ItemStream<PeerRecord>) -> impl futures::Stream<Item = Event> + Send {
    async_stream::stream! {
        let mut any = false;
        while let Some(batch) = records.next_batch().await.transpose() {
            any = batch.is_ok();
            yield batch.map_or_else(Event::Failed, Event::Records);
        }
        if any {
            yield Event::CompleteWithRecords;
        }
    }
}

/// Fingerprints of what has been said about each peer.
#[derive(Default)]
struct Seen {
    facts: HashSet<u64>,
    hasher: RandomState,
}

impl Seen {
    fn adds_something(&mut self, record: &PeerRecord) -> bool {
        if self.facts.len() > MAX_REMEMBERED {
            self.facts.clear();
        }
        let Some(peer) = record.peer_id() else { return self.facts.insert(self.hasher.hash_one(record)) };
        // An indexer lists one peer once per protocol, with other addresses each time, so the pairs matter.
        let protocols = record.protocols.iter().map(Some).chain([None]);
        let pairs = protocols
            .flat_map(|protocol| record.addrs.iter().map(Some).chain([None]).map(move |addr| (protocol, addr)));
        let mut added = false;
        for pair in pairs {
            added |= self.facts.insert(self.hasher.hash_one((peer, pair)));
            if self.facts.len() > 2 * MAX_REMEMBERED {
                return true;
            }
        }
        let has_details = !record.extra.is_empty() || record.graphsync.is_some();
        added | (has_details && self.facts.insert(self.hasher.hash_one((peer, &record.extra, &record.graphsync))))
    }
}

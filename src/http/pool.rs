//! Gives each request a connection to its origin, when it is that request's turn.
//!
//! Each `Http` has one [`Pool`], and `exchange` sends every request through it. For each origin it keeps three things:
//! the queues (`allowance`), the connections (`connections`), and what is known of the server (`standing`).

use std::borrow::Cow;
use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::Instant;
use url::Url;

use super::allowance::{Lane, Queues};
use super::connecting::track_connecting;
use super::connections::{Busy, Connections, IDLE_LIFETIME};
use super::connector::{Connector, ConnectorSettings};
use super::standing::Standing;
use super::{Call, Settings};
use crate::runtime::task::lock;
use crate::{Error, ErrorKind, Result};

/// Redirects can lead to any number of origins. At this many, those that are no longer in use are forgotten.
const FEWEST_ORIGINS_TO_CLEAR: usize = 64;
/// At this many, every origin is forgotten that has no request under way.
const MOST_ORIGINS: usize = 4_096;

pub(super) struct Pool {
    settings: ConnectorSettings,
    origins: Mutex<Origins>,
    network_changes: watch::Sender<()>,
}

#[derive(Default)]
struct Origins {
    /// By `scheme://host:port`.
    by_name: HashMap<String, Arc<Origin>>,
    /// How many were left by the last clearing.
    kept: usize,
}

struct Origin {
    queues: Arc<Queues>,
    connections: Mutex<Arc<Connections>>,
    /// Tells the requests in the queues that an HTTP/2 connection is on offer.
    offers: Notify,
    standing: Mutex<Standing>,
}

/// One request's hold on a connection, which goes with its reply until the body has been read.
pub(super) struct Lease {
    busy: Arc<Busy>,
    origin: Arc<Origin>,
}

impl Pool {
    pub(super) fn new(settings: ConnectorSettings) -> Self {
        Self { settings, origins: Mutex::default(), network_changes: watch::Sender::new(()) }
    }

    /// Waits until it is the turn of one of `call`'s requests.
    pub(super) async fn lease(&self, call: &Call, url: &Url) -> Result<Lease> {
        let origin = self.origin(url, call.endpoint.must_be_public(url));
        // A request that waits for its turn has not been sent, like one that is connecting.
        let busy = track_connecting(self.connection(&origin, call, url)).await?;
        // After the queue, since the requests ahead may have learnt something. A checker wants each answer at first hand.
        if !call.takes_any_status {
            lock(&origin.standing).admit()?;
        }
        Ok(Lease { busy, origin })
    }

    async fn connection(&self, origin: &Origin, call: &Call, url: &Url) -> Result<Arc<Busy>> {
        let connect = |websocket| Connector::new(&self.settings, url, websocket, call.endpoint.must_be_public(url));
        let mut turn = pin!(origin.queues.take_place(call.lane));
        if call.is_upgrade() {
            // A WebSocket keeps its connection to itself.
            return Arc::new(Connections::new()).occupy(turn.await, || connect(true));
        }
        let place = loop {
            let next_offer = origin.offers.notified();
            if let Some(shared) = origin.trusted_connections().shared(call.lane) {
                return Ok(shared);
            }
            tokio::select! {
                biased;
                place = &mut turn => break place,
                () = next_offer => {}
            }
        };
        // The wait may have been long.
        let connections = origin.trusted_connections();
        match connections.shared(call.lane) {
            Some(shared) => Ok(shared),
            None => connections.occupy(place, || connect(false)),
        }
    }

    /// What is left of the wait that the origin of `url` asked for.
    pub(super) fn asked_wait(&self, url: &Url) -> Duration {
        let origins = lock(&self.origins);
        origins.by_name.get(name_of(url)).map_or(Duration::ZERO, |origin| lock(&origin.standing).asked_wait())
    }

    /// Makes every later request use a new connection. What killed one connection has often killed the others too.
    pub(super) fn retire_all(&self, reason: &'static str) {
        tracing::debug!(reason, "retiring all connections");
        for origin in lock(&self.origins).by_name.values() {
            replace(&mut lock(&origin.connections));
        }
    }

    pub(super) fn network_changed(&self) {
        self.retire_all("the network changed");
        for origin in lock(&self.origins).by_name.values() {
            lock(&origin.standing).forget_outage();
        }
        self.network_changes.send_replace(());
    }

    /// Sees each later call of `network_changed`.
    pub(super) fn network_changes(&self) -> watch::Receiver<()> {
        self.network_changes.subscribe()
    }

    /// A request that must go to a public address shares no connection with one that need not.
    fn origin(&self, url: &Url, public_only: bool) -> Arc<Origin> {
        let name =
            if public_only { Cow::Owned(format!("public {}", name_of(url))) } else { Cow::Borrowed(name_of(url)) };
        let mut origins = lock(&self.origins);
        if let Some(origin) = origins.by_name.get(name.as_ref()) {
            return Arc::clone(origin);
        }
        origins.clear_if_crowded();
        let origin = Arc::new(Origin {
            queues: Queues::of(name_of(url)),
            connections: Mutex::new(Arc::new(Connections::new())),
            offers: Notify::new(),
            standing: Mutex::default(),
        });
        origins.by_name.insert(name.into_owned(), Arc::clone(&origin));
        origin
    }
}

fn name_of(url: &Url) -> &str {
    &url[..url::Position::BeforePath]
}

fn replace(connections: &mut Arc<Connections>) {
    connections.close_idle();
    *connections = Arc::new(Connections::new());
}

impl Origins {
    /// Only each time that their number has doubled, so that the cost for each new origin stays the same.
    fn clear_if_crowded(&mut self) {
        if self.by_name.len() < FEWEST_ORIGINS_TO_CLEAR.max(self.kept * 2) {
            return;
        }
        let is_full = self.by_name.len() >= MOST_ORIGINS;
        self.by_name.retain(|_, origin| {
            let has_requests = Arc::strong_count(origin) > 1;
            has_requests || (!is_full && origin.is_worth_keeping())
        });
        self.kept = self.by_name.len();
    }
}

impl Origin {
    fn trusted_connections(&self) -> Arc<Connections> {
        let mut connections = lock(&self.connections);
        match connections.reason_to_retire() {
            Some(reason) => {
                tracing::debug!(reason, "retiring connections");
                replace(&mut connections);
            }
            None => connections.note_use(),
        }
        Arc::clone(&connections)
    }

    fn is_worth_keeping(&self) -> bool {
        let was_used_lately = lock(&self.connections).unused_for() < IDLE_LIFETIME;
        was_used_lately || !lock(&self.standing).asked_wait().is_zero()
    }
}

impl Lease {
    /// Sends the request, and waits for the head of its reply.
    pub(super) async fn execute(&self, call: &Call, request: reqwest::Request) -> Result<reqwest::Response> {
        let waiting = WaitingForHead { lease: self, call, since: Instant::now() };
        let mut executing = pin!(self.busy.connector.execute(request));
        let offering_once_connected = poll_fn(|context| {
            let progress = executing.as_mut().poll(context);
            // Not only after the reply: that to a long poll may take an hour.
            if self.busy.share_if_possible() {
                self.origin.offers.notify_waiters();
            }
            progress
        });
        let result = offering_once_connected.await;
        waiting.finish(&result);
        result
    }

    /// Reads from the body. A caller who gives up on a silent body counts like one who gives up on a silent head.
    pub(super) async fn during<T>(&self, reading: Pin<&mut impl Future<Output = T>>) -> T {
        let waiting = WaitingForBody { connections: &self.busy.among, since: Instant::now() };
        let read = reading.await;
        // The wait ended by itself, so it must not count as given up.
        std::mem::forget(waiting);
        read
    }
}

/// Dropping it means that the caller gave up.
struct WaitingForBody<'a> {
    connections: &'a Connections,
    since: Instant,
}

impl Drop for WaitingForBody<'_> {
    fn drop(&mut self) {
        self.connections.note_given_up_after(self.since.elapsed());
    }
}

/// A request that awaits its reply. Dropping it means that the caller gave up, or that its time ran out.
struct WaitingForHead<'a> {
    lease: &'a Lease,
    call: &'a Call,
    since: Instant,
}

impl WaitingForHead<'_> {
    fn finish(self, result: &Result<reqwest::Response>) {
        let Lease { busy, origin } = self.lease;
        match result {
            Ok(response) => {
                busy.among.note_reply();
                lock(&origin.standing).note_reply(response.status(), response.headers());
            }
            Err(error) => {
                busy.among.note_break();
                if error.0.unsent {
                    // Long enough for a retry to have failed too.
                    let patience = self.settings().retry_delay;
                    lock(&origin.standing).note_failure(self.since, error.clone(), patience);
                }
            }
        }
        std::mem::forget(self);
    }

    fn settings(&self) -> &Settings {
        self.call.endpoint.settings()
    }
}

impl Drop for WaitingForHead<'_> {
    fn drop(&mut self) {
        let Lease { busy, origin } = self.lease;
        let waited = self.since.elapsed();
        busy.among.note_given_up_after(waited);
        // Only an ordinary call is owed a prompt answer. Its caller may have used up some of the time before it.
        let patience = self.settings().timeout / 2;
        if self.call.lane == Lane::Call && waited >= patience {
            let silence = Error::new(ErrorKind::Timeout, format!("the server did not answer within {waited:.1?}"));
            lock(&origin.standing).note_failure(self.since, silence, patience);
        }
    }
}

//! The open connections, and when to stop trusting them.
//!
//! A connection can die with no sign: a phone changes network, sleeps, or a router forgets it. reqwest would go on
//! using it and cannot be told otherwise. So each origin has its own reqwest client, and the way to retire its
//! connections is to drop that client. Requests in flight keep their connection until they end.
//!
//! Each `Http` has one [`Pool`], and `exchange` sends every request through it.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use http::header::UPGRADE;
use tokio::sync::watch;
use tokio::time::Instant;
use url::Url;

use super::connector::{Connector, ConnectorSettings};
use crate::Result;
use crate::runtime::task::lock;

/// As long as reqwest keeps an idle connection.
const IDLE_LIFETIME: Duration = Duration::from_secs(90);
/// A wall clock that has gained this much on the monotonic one shows that the device has slept.
const SHORTEST_SLEEP: Duration = Duration::from_secs(2);
/// Once callers have waited this long in total and given up, with no reply since, the connections are replaced. A
/// caller with a short time limit of its own never reaches our timeout, and would otherwise keep a dead connection. A
/// shorter wait says little about the connection.
const SUSPECT_SILENCE: Duration = Duration::from_millis(200);

pub(super) struct Pool {
    settings: ConnectorSettings,
    /// By `scheme://host:port`.
    origins: Mutex<HashMap<String, Arc<Origin>>>,
    network_changes: watch::Sender<()>,
}

/// The connections to one origin.
struct Origin {
    connector: Connector,
    health: Arc<Mutex<Health>>,
}

struct Health {
    /// When a request last started or was answered.
    last_used: Moment,
    /// How long callers have waited and then given up, since the last reply.
    unanswered: Duration,
    broke: bool,
}

impl Pool {
    pub(super) fn new(settings: ConnectorSettings) -> Self {
        Self { settings, origins: Mutex::default(), network_changes: watch::Sender::new(()) }
    }

    /// Sends one request, and waits for the head of its reply.
    pub(super) async fn execute(&self, request: reqwest::Request) -> Result<(reqwest::Response, Option<BodyWatch>)> {
        if request.headers().contains_key(UPGRADE) {
            // A WebSocket keeps its connection to itself.
            let connector = Connector::new(&self.settings, request.url(), true)?;
            return Ok((connector.execute(request).await?, None));
        }
        let origin = self.origin(request.url())?;
        let waiting = Waiting { health: &origin.health, since: Instant::now() };
        let result = origin.connector.execute(request).await;
        waiting.finish(result.is_ok());
        Ok((result?, Some(BodyWatch(Arc::clone(&origin.health)))))
    }

    /// Makes every later request use a new connection. What killed one connection has often killed the others too.
    pub(super) fn retire_all(&self, reason: &'static str) {
        tracing::debug!(reason, "retiring all connections");
        lock(&self.origins).clear();
    }

    pub(super) fn network_changed(&self) {
        self.retire_all("the network changed");
        self.network_changes.send_replace(());
    }

    /// Sees each later call of `network_changed`.
    pub(super) fn network_changes(&self) -> watch::Receiver<()> {
        self.network_changes.subscribe()
    }

    fn origin(&self, url: &Url) -> Result<Arc<Origin>> {
        let key = &url[..url::Position::BeforePath];
        let mut origins = lock(&self.origins);
        if let Some(origin) = origins.get(key) {
            let mut health = lock(&origin.health);
            if let Some(reason) = health.reason_to_retire() {
                tracing::debug!(reason, origin = key, "retiring connections");
            } else {
                health.last_used = Moment::now();
                return Ok(Arc::clone(origin));
            }
        }
        // Redirects can lead to any number of origins, so forget those that are no longer in use.
        origins.retain(|_, origin| lock(&origin.health).reason_to_retire().is_none());
        let health = Health { last_used: Moment::now(), unanswered: Duration::ZERO, broke: false };
        let origin = Arc::new(Origin {
            connector: Connector::new(&self.settings, url, false)?,
            health: Arc::new(health.into()),
        });
        origins.insert(key.to_owned(), Arc::clone(&origin));
        Ok(origin)
    }
}

/// One moment by two clocks, of which only the wall clock runs while the device sleeps.
struct Moment {
    monotonic: Instant,
    wall: SystemTime,
}

impl Moment {
    fn now() -> Self {
        Self { monotonic: Instant::now(), wall: SystemTime::now() }
    }
}

impl Health {
    fn reason_to_retire(&self) -> Option<&'static str> {
        let awake = self.last_used.monotonic.elapsed();
        let by_wall_clock = self.last_used.wall.elapsed().unwrap_or_default();
        if self.broke {
            Some("one of them failed")
        } else if self.unanswered >= SUSPECT_SILENCE {
            Some("a caller gave up waiting for a reply")
        } else if by_wall_clock >= awake + SHORTEST_SLEEP {
            Some("the device has slept")
        } else if awake >= IDLE_LIFETIME {
            Some("they have been idle")
        } else {
            None
        }
    }
}

/// Goes with a reply, so that a caller who gives up on a silent body counts like one who gives up on a silent head.
pub(super) struct BodyWatch(Arc<Mutex<Health>>);

impl BodyWatch {
    pub(super) async fn during<T>(&self, reading: Pin<&mut impl Future<Output = T>>) -> T {
        let waiting = Waiting { health: &self.0, since: Instant::now() };
        let read = reading.await;
        // The wait ended by itself, so it must not count as given up.
        std::mem::forget(waiting);
        read
    }
}

/// A request that awaits its reply. Dropping it means that the caller gave up.
struct Waiting<'a> {
    health: &'a Mutex<Health>,
    since: Instant,
}

impl Waiting<'_> {
    fn finish(self, answered: bool) {
        let mut health = lock(self.health);
        if answered {
            health.last_used = Moment::now();
            health.unanswered = Duration::ZERO;
        } else {
            health.broke = true;
        }
        std::mem::forget(self);
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        lock(self.health).unanswered += self.since.elapsed();
    }
}

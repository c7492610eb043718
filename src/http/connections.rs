//! One origin's connections, and when to stop trusting them.
//!
//! A connection can die with no sign: a phone changes network, sleeps, or a router forgets it. So an origin's
//! [`Connections`] are replaced all together when one is suspect. Requests in flight keep theirs until they end.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::allowance::{LANES, Lane, Place};
use super::clock::Moment;
use super::connector::Connector;
use super::idle::IdleConnections;
use crate::Result;
use crate::runtime::task::lock;

/// As long as reqwest keeps an idle connection.
pub(super) const IDLE_LIFETIME: Duration = Duration::from_secs(90);
/// A shorter stop of the process is not taken for sleep.
const SHORTEST_SLEEP: Duration = Duration::from_secs(2);
/// Once callers have waited this long in total and given up, with no reply since, the connections are replaced. A
/// caller with a short time limit of its own never reaches our timeout, and would otherwise keep a dead connection. A
/// shorter wait says little about the connection.
const SUSPECT_SILENCE: Duration = Duration::from_millis(200);

pub(super) struct Connections {
    health: Mutex<Health>,
    idle: IdleConnections,
    /// For each lane, an HTTP/2 connection that is in use, which any number of that lane's requests can share.
    shared: Mutex<[Weak<Busy>; LANES.len()]>,
}

struct Health {
    /// When a request last started or was answered.
    last_used: Moment,
    /// How long callers have waited and then given up, since the last reply.
    unanswered: Duration,
    broke: bool,
}

/// A connection that is in use. Dropping it makes it idle, and then gives up its place.
pub(super) struct Busy {
    pub(super) connector: Arc<Connector>,
    pub(super) among: Arc<Connections>,
    place: Place,
}

impl Connections {
    pub(super) fn new() -> Self {
        let health = Health { last_used: Moment::now(), unanswered: Duration::ZERO, broke: false };
        Self { health: Mutex::new(health), idle: IdleConnections::new(), shared: Mutex::default() }
    }

    pub(super) fn shared(&self, lane: Lane) -> Option<Arc<Busy>> {
        let busy = lock(&self.shared)[lane as usize].upgrade()?;
        // It may have been made anew since, without HTTP/2.
        if busy.connector.speaks_http2() { Some(busy) } else { None }
    }

    /// An idle connection, or else a new one.
    pub(super) fn occupy(self: Arc<Self>, place: Place, new: impl FnOnce() -> Result<Connector>) -> Result<Arc<Busy>> {
        let connector = match self.idle.take() {
            Some(idle) => idle,
            None => Arc::new(new()?),
        };
        Ok(Arc::new(Busy { connector, among: self, place }))
    }

    pub(super) fn close_idle(&self) {
        self.idle.close();
    }

    pub(super) fn note_use(&self) {
        lock(&self.health).last_used = Moment::now();
    }

    pub(super) fn note_reply(&self) {
        let mut health = lock(&self.health);
        health.last_used = Moment::now();
        health.unanswered = Duration::ZERO;
    }

    pub(super) fn note_break(&self) {
        lock(&self.health).broke = true;
    }

    pub(super) fn note_given_up_after(&self, wait: Duration) {
        lock(&self.health).unanswered += wait;
    }

    pub(super) fn unused_for(&self) -> Duration {
        lock(&self.health).last_used.elapsed()
    }

    pub(super) fn reason_to_retire(&self) -> Option<&'static str> {
        let health = lock(&self.health);
        if health.broke {
            Some("one of them failed")
        } else if health.unanswered >= SUSPECT_SILENCE {
            Some("a caller gave up waiting for a reply")
        } else if health.last_used.slept() >= SHORTEST_SLEEP {
            Some("the device has slept")
        } else if health.last_used.elapsed() >= IDLE_LIFETIME {
            Some("they have been idle")
        } else {
            None
        }
    }
}

impl Busy {
    /// Offers the connection to its lane's other requests, unless they have one. Returns whether it did.
    pub(super) fn share_if_possible(self: &Arc<Self>) -> bool {
        if !self.connector.speaks_http2() || self.among.shared(self.place.lane).is_some() {
            return false;
        }
        lock(&self.among.shared)[self.place.lane as usize] = Arc::downgrade(self);
        true
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        if self.connector.is_reusable() {
            self.among.idle.keep(Arc::clone(&self.connector));
        }
    }
}

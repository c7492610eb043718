//! The connections that the whole process keeps for later use. When there are too many, the oldest is closed.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::allowance::most_idle;
use super::connector::Connector;
use crate::runtime::task::lock;

/// Oldest first.
static IDLE: Mutex<VecDeque<(u64, Arc<Connector>)>> = Mutex::new(VecDeque::new());

/// One origin's share of them. Dropping it closes those.
pub(super) struct IdleConnections {
    owner: u64,
}

impl IdleConnections {
    pub(super) fn new() -> Self {
        static OWNERS: AtomicU64 = AtomicU64::new(0);
        Self { owner: OWNERS.fetch_add(1, Ordering::Relaxed) }
    }

    pub(super) fn keep(&self, connector: Arc<Connector>) {
        let most = most_idle();
        let mut idle = lock(&IDLE);
        idle.push_back((self.owner, connector));
        while idle.len() > most {
            idle.pop_front();
        }
    }

    /// The one that was used last, which is the likeliest to be alive.
    pub(super) fn take(&self) -> Option<Arc<Connector>> {
        let mut idle = lock(&IDLE);
        let position = idle.iter().rposition(|(owner, _)| *owner == self.owner)?;
        idle.remove(position).map(|(_, connector)| connector)
    }

    pub(super) fn close(&self) {
        lock(&IDLE).retain(|(owner, _)| *owner != self.owner);
    }
}

impl Drop for IdleConnections {
    fn drop(&mut self) {
        self.close();
    }
}

//! Counts what each caller has open, so that none can take it all. The listener counts connections with it, and
//! `dispatch` the requests that last.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use crate::runtime::task::lock;

/// Clones share their counts. A caller with nothing open takes no memory.
#[derive(Clone, Debug)]
pub(super) struct Shares {
    most: usize,
    /// Callers are kept as hashes: a key is as long as its sender likes, and may be a credential.
    hasher: RandomState,
    open: Arc<Mutex<HashMap<u64, usize>>>,
}

/// One thing that a caller has open, until this is dropped.
#[derive(Debug)]
pub(super) struct Share {
    caller: u64,
    open: Arc<Mutex<HashMap<u64, usize>>>,
}

impl Shares {
    pub(super) fn new(most: usize) -> Self {
        Self { most, hasher: RandomState::new(), open: Arc::default() }
    }

    /// `None` if `caller` already has as many as anyone may.
    pub(super) fn take(&self, caller: &str) -> Option<Share> {
        let caller = self.hasher.hash_one(caller);
        let mut open = lock(&self.open);
        let count = open.get(&caller).copied().unwrap_or(0);
        if count >= self.most {
            return None;
        }
        open.insert(caller, count + 1);
        Some(Share { caller, open: Arc::clone(&self.open) })
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut open = lock(&self.open);
        match open.get_mut(&self.caller) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = open.remove(&self.caller),
        }
    }
}

/// Names an IPv4 address, or the /64 of an IPv6 one, which is what one subscriber gets.
pub(super) fn network_of(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => format!("{:x}", address.to_bits() >> 64),
    }
}

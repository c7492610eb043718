//! The routers, seen through a plain HTTP client.

mod containment;
mod hosting;
mod payments;
pub mod payments_kit;
mod rates;
mod relayer;
mod relayer_kit;
mod routing;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Counts the pieces of work that are alive.
#[derive(Clone, Default)]
pub struct Gauge(Arc<AtomicUsize>);

pub struct Alive(Gauge);

impl Gauge {
    pub fn enter(&self) -> Alive {
        self.0.fetch_add(1, Ordering::SeqCst);
        Alive(self.clone())
    }

    pub fn get(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }
}

impl Drop for Alive {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::SeqCst);
    }
}

//! A reply that must keep up its pace.
//!
//! A limit on silence alone would let a gateway hold a fetch for ever, with a byte now and then. So waiting uses a
//! transfer's patience up, and each byte gives a little of it back.

use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, timeout};

use crate::http::Body;
use crate::{Error, ErrorKind, Result};

/// Less than the slowest mobile network brings.
const LEAST_BYTES_PER_SECOND: u32 = 2_048;

pub(super) struct Transfer {
    body: Body,
    most_patience: Duration,
    patience: Duration,
}

impl Transfer {
    pub(super) fn new(body: Body, patience: Duration) -> Self {
        Self { body, most_patience: patience, patience }
    }

    /// Only the time in this call counts, so an app that reads slowly is not the gateway's fault.
    pub(super) async fn chunk(&mut self) -> Result<Option<Bytes>> {
        let started = Instant::now();
        let stalled = |_| {
            let why = format!("the reply stalled, or fell {:?} behind 2 KiB a second", self.most_patience);
            Error::new(ErrorKind::Timeout, why)
        };
        let chunk = timeout(self.patience, self.body.chunk()).await.map_err(stalled)??;
        let earned = Duration::from_secs(chunk.as_ref().map_or(0, Bytes::len) as u64) / LEAST_BYTES_PER_SECOND;
        self.patience = self.patience.saturating_sub(started.elapsed()).saturating_add(earned).min(self.most_patience);
        Ok(chunk)
    }
}

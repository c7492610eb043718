//! Reaches the cache's files from async code, without keeping a thread while another process holds them.
//!
//! Every lookup and every write of a sync goes through [`Store::with`], which decides how long to wait for the lock.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use super::files::{Access, Files, Open, storage_error};
use crate::http::Backoff;
use crate::runtime::deadline::deadline_in;
use crate::runtime::task::blocking;
use crate::{Error, ErrorKind, Result};

const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_LOCK_WAIT: Duration = Duration::from_millis(2);
const LONGEST_LOCK_WAIT: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(super) struct Store {
    path: Arc<Path>,
    /// Callers queue here as tasks, so a cache uses one thread at most. Payments need the others for their journal.
    files: Arc<Mutex<Files>>,
    pub(super) lock_timeout: Duration,
}

impl Store {
    pub(super) fn new(path: PathBuf, source: &str) -> Self {
        let files = Arc::new(Mutex::new(Files::new(path.clone(), source)));
        Self { path: path.into(), files, lock_timeout: DEFAULT_LOCK_TIMEOUT }
    }

    /// Runs `work` on the locked files. It runs again if it finds that the index was out of date.
    pub(super) async fn with<T: Send + 'static>(
        &self,
        access: Access,
        work: impl Fn(Open<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let work = Arc::new(work);
        let deadline = deadline_in(self.lock_timeout);
        let mut backoff = Backoff::new(FIRST_LOCK_WAIT, LONGEST_LOCK_WAIT);
        let span = tracing::Span::current();
        loop {
            let mut files = Arc::clone(&self.files).lock_owned().await;
            let work = Arc::clone(&work);
            let span = span.clone();
            if let Some(done) = blocking(move || span.in_scope(|| files.try_with(access, &*work))).await? {
                return Ok(done);
            }
            if Instant::now() >= deadline {
                let why = format!("another process has held its lock for over {:?}", self.lock_timeout);
                let error = storage_error(&self.path, Error::new(ErrorKind::Storage, why));
                return Err(error.with(|details| details.retryable = true));
            }
            tracing::debug!("waiting for the history cache's lock");
            sleep(backoff.next_wait()).await;
        }
    }
}

//! Reaches the cache's files from async code, without keeping a thread while another process holds them.
//!
//! Every lookup and every write of a sync goes through [`Store::with`], which decides how long to wait for the lock.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use super::files::{Access, Files, Open, storage_error};
use super::turn::Turn;
use crate::http::Backoff;
use crate::runtime::deadline::deadline_in;
use crate::runtime::task::blocking;
use crate::{Error, ErrorKind, Result};

const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_LOCK_WAIT: Duration = Duration::from_millis(2);
const LONGEST_LOCK_WAIT: Duration = Duration::from_millis(200);
/// The writer may be waiting for some other program, which need not stop readers for long.
const LONGEST_WAIT_FOR_A_WRITER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Store {
    path: Arc<Path>,
    /// Where a writer claims its [`Turn`]. `None` for a cache in memory, which no other process shares.
    turn_path: Option<Arc<Path>>,
    /// Callers queue here as tasks, so a cache uses one thread at most. Payments need the others for their journal.
    files: Arc<Mutex<Files>>,
    pub(super) lock_timeout: Duration,
}

enum Attempt<T> {
    Done(T),
    /// With a writer's claim to go next.
    MustWait(Option<Turn>),
}

impl Store {
    pub(super) fn new(path: PathBuf, source: &str) -> Self {
        // Absolute, so that a change of folder cannot swap the cache for an empty one.
        let path = std::path::absolute(&path).unwrap_or(path);
        let files = Arc::new(Mutex::new(Files::new(path.clone(), source)));
        let turn_path = Some(Turn::path_beside(&path).into());
        Self { path: path.into(), turn_path, files, lock_timeout: DEFAULT_LOCK_TIMEOUT }
    }

    pub(super) fn in_memory(source: &str) -> Self {
        let files = Arc::new(Mutex::new(Files::in_memory(source)));
        Self { path: Path::new("").into(), turn_path: None, files, lock_timeout: DEFAULT_LOCK_TIMEOUT }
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
        let holds_back_until = deadline_in(LONGEST_WAIT_FOR_A_WRITER.min(self.lock_timeout / 2));
        let span = tracing::Span::current();
        let mut turn: Option<Turn> = None;
        loop {
            let mut files = Arc::clone(&self.files).lock_owned().await;
            let work = Arc::clone(&work);
            let span = span.clone();
            let turn_path = self.turn_path.clone();
            let lets_a_writer_go_first = access == Access::Read && Instant::now() < holds_back_until;
            let attempt = move || {
                if lets_a_writer_go_first && turn_path.as_deref().is_some_and(Turn::is_claimed) {
                    return Ok(Attempt::MustWait(None));
                }
                match span.in_scope(|| files.try_with(access, &*work))? {
                    Some(done) => Ok(Attempt::Done(done)),
                    None if access == Access::Read => Ok(Attempt::MustWait(None)),
                    None => Ok(Attempt::MustWait(
                        turn.filter(Turn::can_be_seen).or_else(|| Turn::claim(turn_path.as_deref()?)),
                    )),
                }
            };
            turn = match blocking(attempt).await? {
                Attempt::Done(done) => return Ok(done),
                Attempt::MustWait(turn) => turn,
            };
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

//! What runs behind every export, whichever API it belongs to. The rest of this crate only converts values.
//!
//! | Module | Decides |
//! |---|---|
//! | `threads` | which thread a call runs on, and that it stops when the host gives up |
//! | `stream` | when a stream's request is sent, and how far it reads ahead of the host |
//! | `app` | how a call reaches an object of the app's, and how it is withdrawn |
//! | `logs` | which events are made, and how they wait for the host |
//!
//! One rule holds throughout: the host's threads only wait, and our threads never run the host's code.

pub(crate) mod app;
pub(crate) mod logs;
pub(crate) mod stream;
mod threads;

use std::sync::{Mutex, MutexGuard, PoisonError};

#[cfg(feature = "python")]
pub(crate) use self::threads::is_forked;
pub(crate) use self::threads::{FOR_BULK, Work, call, refuse_if_forked, run};

/// Locks state whose updates cannot be left half done, so that poisoning means nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod testing {
    use std::time::Duration;

    use sdk::Error;
    use sdk::ffi::{Failure, Fallible};

    /// Turns a hang into a failure, and measures nothing.
    pub(super) async fn soon<T>(work: impl Future<Output = T>) -> T {
        tokio::time::timeout(Duration::from_secs(30), work).await.expect("it hung")
    }

    /// A result as the core gave it, which can be compared.
    pub(super) fn plain<T>(result: Fallible<T>) -> Result<T, Error> {
        result.map_err(|Failure::Raised { error }| error)
    }
}

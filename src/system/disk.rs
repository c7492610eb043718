//! Files that another program may have open.

use std::io;
use std::time::{Duration, Instant};

const LONGEST_WAIT: Duration = Duration::from_secs(2);
const RETRY_EVERY: Duration = Duration::from_millis(5);

/// Windows refuses to replace a file while a reader or a virus scanner has it open, and to open one that is being
/// replaced. Both pass in a moment, so `work` is tried again there.
pub(crate) fn retry_while_in_use<T>(work: impl Fn() -> io::Result<T>) -> io::Result<T> {
    const ACCESS_DENIED: i32 = 5;
    const SHARING_VIOLATION: i32 = 32;
    let is_in_use =
        |cause: &io::Error| cfg!(windows) && matches!(cause.raw_os_error(), Some(ACCESS_DENIED | SHARING_VIOLATION));
    let deadline = Instant::now() + LONGEST_WAIT;
    loop {
        match work() {
            Err(cause) if is_in_use(&cause) && Instant::now() < deadline => std::thread::sleep(RETRY_EVERY),
            result => return result,
        }
    }
}

//! Wakes Python without running any Python code. `_waking.py` is the other half.
//!
//! uniffi wakes a waiting host through a C callback. A callback written in Python would swallow the exceptions of
//! signal handlers, bypass eventlet's hub, and crash an interpreter that is exiting. So the callback is here, and it
//! rings a *doorbell*: it queues the key of the poll, and writes a byte to a socket that Python is waiting on.
//! A thread that has nothing else to watch needs no socket, and waits on a condition variable instead.

#![allow(
    unsafe_code,
    reason = "it exports plain C functions, which cost Python less than uniffi's, and adopts a socket"
)]

use std::cell::Cell;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use sdk::ffi::Fallible;
use uniffi::{RustFutureContinuationCallback, RustFuturePoll};

use super::logs::events_are_waiting;
use crate::runtime::{is_forked, lock, refuse_if_forked};

/// A key is its doorbell's number, followed by this many bits that count that doorbell's polls.
const COUNT_BITS: u32 = 40;

// The bits of what `walletwire_poll` returns.
const FINISHED: u8 = 1;
const HAS_EVENTS: u8 = 2;
// What `walletwire_next_key` returns in place of a key. No doorbell has the number 0.
const NO_KEY: u64 = 0;
const NO_KEY_BUT_EVENTS: u64 = 1;

static DOORBELLS: Mutex<BTreeMap<u64, Arc<Doorbell>>> = Mutex::new(BTreeMap::new());

thread_local! {
    /// The key of the poll that this thread is in, and its progress if the callback has already run.
    static POLLING: Cell<(u64, Option<RustFuturePoll>)> = const { Cell::new((NO_KEY, None)) };
}

#[cfg(unix)]
type Socket = std::os::unix::net::UnixStream;
#[cfg(windows)]
type Socket = std::net::TcpStream;

struct Doorbell {
    chime: Chime,
    woken: Mutex<VecDeque<u64>>,
}

enum Chime {
    Socket(Socket),
    Condition { has_rung: Mutex<bool>, changed: Condvar },
}

impl Doorbell {
    fn of(key: u64) -> Option<Arc<Self>> {
        // In a forked child, a thread that no longer exists may hold the lock.
        if is_forked() { None } else { lock(&DOORBELLS).get(&(key >> COUNT_BITS)).cloned() }
    }

    fn ring(&self) {
        match &self.chime {
            // If the socket is full, Python has a wake-up coming anyway.
            Chime::Socket(socket) => _ = (&*socket).write(&[0]),
            Chime::Condition { has_rung, changed } => {
                *lock(has_rung) = true;
                changed.notify_one();
            }
        }
    }
}

pub(super) fn ring_every_doorbell() {
    lock(&DOORBELLS).values().for_each(|doorbell| doorbell.ring());
}

/// Takes over the writing end of a socket pair, which must not block. Returns the doorbell's first key.
///
/// @internal
#[uniffi::export]
fn open_doorbell(socket: u64) -> Fallible<u64> {
    // SAFETY: Python has detached this socket, so it is open and nothing else will close it.
    #[cfg(unix)]
    let socket = unsafe { std::os::fd::FromRawFd::from_raw_fd(socket as _) };
    // SAFETY: as above.
    #[cfg(windows)]
    let socket = unsafe { std::os::windows::io::FromRawSocket::from_raw_socket(socket as _) };
    register(Chime::Socket(socket))
}

/// Returns the first key of a doorbell that takes no descriptors. Wait for it with `walletwire_await_ring`.
///
/// @internal
#[uniffi::export]
fn open_doorbell_without_socket() -> Fallible<u64> {
    register(Chime::Condition { has_rung: Mutex::new(false), changed: Condvar::new() })
}

fn register(chime: Chime) -> Fallible<u64> {
    static OPENED: AtomicU64 = AtomicU64::new(0);
    let doorbell = Arc::new(Doorbell { chime, woken: Mutex::default() });
    refuse_if_forked()?;
    let mut doorbells = lock(&DOORBELLS);
    loop {
        let number = OPENED.fetch_add(1, Ordering::Relaxed) % (u64::MAX >> COUNT_BITS) + 1;
        if let Entry::Vacant(place) = doorbells.entry(number) {
            place.insert(doorbell);
            return Ok(number << COUNT_BITS);
        }
    }
}

/// Closes our end of the doorbell that `key` belongs to.
///
/// @internal
#[uniffi::export]
fn close_doorbell(key: u64) {
    if !is_forked() {
        lock(&DOORBELLS).remove(&(key >> COUNT_BITS));
    }
}

/// Polls `future` with uniffi's function for its type. Unless it has finished, the doorbell will be rung with `key`.
// SAFETY: the name has our prefix, so it cannot be another library's.
#[unsafe(no_mangle)]
extern "C" fn walletwire_poll(
    poll: extern "C" fn(u64, RustFutureContinuationCallback, u64),
    future: u64,
    key: u64,
) -> u8 {
    let mut flags = loop {
        POLLING.set((key, None));
        poll(future, wake, key);
        let (_, progress) = POLLING.replace((NO_KEY, None));
        match progress {
            // It was woken during the poll itself, so poll again without troubling Python.
            Some(RustFuturePoll::Wake) => {}
            Some(_) => break FINISHED,
            None => break 0,
        }
    };
    if events_are_waiting() {
        flags |= HAS_EVENTS;
    }
    flags
}

extern "C" fn wake(key: u64, progress: RustFuturePoll) {
    // Inside this very poll, `walletwire_poll` takes the news itself, and no ring is needed.
    let polling = POLLING.replace((NO_KEY, None));
    if polling.0 == key {
        return POLLING.set((key, Some(progress)));
    }
    POLLING.set(polling);
    let Some(doorbell) = Doorbell::of(key) else { return };
    let mut woken = lock(&doorbell.woken);
    woken.push_back(key);
    // Python takes keys until there is none, so only the first needs a ring.
    let is_first = woken.len() == 1;
    drop(woken);
    if is_first {
        doorbell.ring();
    }
}

/// Blocks until the doorbell of `any_key`, which has no socket, has been rung, or for that many milliseconds.
// SAFETY: as for `walletwire_poll`.
#[unsafe(no_mangle)]
extern "C" fn walletwire_await_ring(any_key: u64, millis: u64) {
    let Some(doorbell) = Doorbell::of(any_key) else { return };
    let Chime::Condition { has_rung, changed } = &doorbell.chime else { return };
    let waited = changed.wait_timeout_while(lock(has_rung), Duration::from_millis(millis), |has_rung| !*has_rung);
    let (mut has_rung, _) = waited.unwrap_or_else(PoisonError::into_inner);
    *has_rung = false;
}

/// The next key that the doorbell of `any_key` was rung with.
// SAFETY: as for `walletwire_poll`.
#[unsafe(no_mangle)]
extern "C" fn walletwire_next_key(any_key: u64) -> u64 {
    let woken = Doorbell::of(any_key).and_then(|doorbell| lock(&doorbell.woken).pop_front());
    woken.unwrap_or_else(|| if events_are_waiting() { NO_KEY_BUT_EVENTS } else { NO_KEY })
}

//! How many connections may be open: to one origin, and in the whole process. Further requests queue here.
//!
//! The bounds are shares of the process's limit on descriptors, so that the journal and the app always have some left.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

use crate::runtime::task::lock;
use crate::system::descriptors;

/// A higher limit is taken as this one.
const MOST_DESCRIPTORS: usize = 65_536;

/// Each kind of request has a queue of its own, so that one which keeps its connection cannot shut the others out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Lane {
    /// It is answered at once.
    Call,
    /// It keeps its connection while the journal is written, and that may need a call.
    Payment,
    /// A stream, long poll or WebSocket, which may stay open for hours.
    Stream,
}

pub(super) const LANES: [Lane; 3] = [Lane::Call, Lane::Payment, Lane::Stream];

#[derive(Debug, PartialEq)]
struct Bound {
    per_origin: usize,
    in_all: usize,
}

impl Lane {
    fn bound(self, descriptors: usize) -> Bound {
        let descriptors = descriptors.min(MOST_DESCRIPTORS);
        let (per_origin, in_all) = match self {
            Self::Call => ((descriptors / 16).min(128), descriptors / 4),
            Self::Payment => ((descriptors / 32).min(64), descriptors / 16),
            Self::Stream => (descriptors / 4, descriptors * 3 / 8),
        };
        Bound { per_origin: per_origin.max(1), in_all: in_all.max(1) }
    }
}

fn most_idle_of(descriptors: usize) -> usize {
    (descriptors / 8).clamp(1, 512)
}

/// How many connections the process keeps for later use.
pub(super) fn most_idle() -> usize {
    *lock(&MOST_IDLE)
}

static MOST_IDLE: Mutex<usize> = Mutex::new(1);
static IN_ALL: [SharedQueue; LANES.len()] = [const { SharedQueue::new() }; LANES.len()];
/// By the origin's name. Every transport shares them, or many clients of one silent origin could fill a whole lane.
static OF_ORIGINS: Mutex<BTreeMap<String, Weak<Queues>>> = Mutex::new(BTreeMap::new());

/// One lane's queue for the whole process.
struct SharedQueue {
    places: Semaphore,
    size: Mutex<usize>,
}

impl SharedQueue {
    const fn new() -> Self {
        Self { places: Semaphore::const_new(0), size: Mutex::new(0) }
    }

    fn resize(&self, wanted: usize) {
        let mut size = lock(&self.size);
        if wanted >= *size {
            self.places.add_permits(wanted - *size);
            *size = wanted;
        } else {
            // Places that are in use stay until a later call of this.
            *size -= self.places.forget_permits(*size - wanted);
        }
    }
}

/// One origin's queues.
pub(super) struct Queues {
    origin: String,
    lanes: [Arc<Semaphore>; LANES.len()],
}

/// The right to one busy connection.
pub(super) struct Place {
    pub(super) lane: Lane,
    _at_origin: OwnedSemaphorePermit,
    _in_all: SemaphorePermit<'static>,
}

impl Queues {
    pub(super) fn of(origin: &str) -> Arc<Self> {
        let mut of_origins = lock(&OF_ORIGINS);
        if let Some(queues) = of_origins.get(origin).and_then(Weak::upgrade) {
            return queues;
        }
        let queues = Arc::new(Self::new(origin));
        of_origins.insert(origin.to_owned(), Arc::downgrade(&queues));
        queues
    }

    /// It also reads the limit on descriptors anew, since an app may change that.
    fn new(origin: &str) -> Self {
        let descriptors = descriptors::limit();
        *lock(&MOST_IDLE) = most_idle_of(descriptors);
        for lane in LANES {
            IN_ALL[lane as usize].resize(lane.bound(descriptors).in_all);
        }
        let lanes = LANES.map(|lane| Arc::new(Semaphore::new(lane.bound(descriptors).per_origin)));
        Self { origin: origin.to_owned(), lanes }
    }

    /// First come, first served. The origin's queue is first, so that one busy origin cannot fill the shared one.
    pub(super) async fn take_place(&self, lane: Lane) -> Place {
        const NEVER_CLOSED: &str = "nothing closes these semaphores";
        let at_origin = Arc::clone(&self.lanes[lane as usize]).acquire_owned().await.expect(NEVER_CLOSED);
        let in_all = IN_ALL[lane as usize].places.acquire().await.expect(NEVER_CLOSED);
        Place { lane, _at_origin: at_origin, _in_all: in_all }
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        let mut of_origins = lock(&OF_ORIGINS);
        // Another thread may have made new ones already.
        if of_origins.get(&self.origin).is_some_and(|queues| queues.strong_count() == 0) {
            of_origins.remove(&self.origin);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bounds_leave_descriptors_over_and_no_origin_can_take_a_whole_lane() {
        for descriptors in [64, 256, 1_024, 20_000, usize::MAX] {
            let bounds = LANES.map(|lane| lane.bound(descriptors));
            let busy: usize = bounds.iter().map(|bound| bound.in_all).sum();
            assert!(busy + most_idle_of(descriptors) <= descriptors / 16 * 13, "{descriptors}");
            assert!(bounds.iter().all(|bound| bound.per_origin < bound.in_all), "{descriptors}");
        }
    }
}

//! Checks many orders' signatures on every core, for `merge_books`. Each thread takes the next share until none is left.

use std::sync::Mutex;
use std::thread;

use super::Order;
use crate::relayer::{B256, SignatureCheck};
use crate::runtime::task::lock;

/// About ten milliseconds of work: far more than starting a thread costs, and little enough to share out evenly.
const ORDERS_PER_TURN: usize = 128;

/// The verdict on each order, which comes with its hash. It blocks until all are checked.
pub(super) fn verify_all(orders: &[(B256, &Order)]) -> Vec<SignatureCheck> {
    let mut verdicts = vec![SignatureCheck::Invalid; orders.len()];
    let turns = Mutex::new(orders.chunks(ORDERS_PER_TURN).zip(verdicts.chunks_mut(ORDERS_PER_TURN)));
    let next_turn = || lock(&turns).next();
    let work = || {
        while let Some((orders, verdicts)) = next_turn() {
            for ((hash, order), verdict) in orders.iter().zip(verdicts) {
                *verdict = order.verify_with(|| *hash);
            }
        }
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let threads = cores.min(orders.len().div_ceil(ORDERS_PER_TURN));
    thread::scope(|scope| {
        // This thread is the first of them.
        for _ in 1..threads {
            // If no thread can be started, this one does all the work.
            _ = thread::Builder::new().name("walletwire-verify".into()).spawn_scoped(scope, work);
        }
        work();
    });
    verdicts
}

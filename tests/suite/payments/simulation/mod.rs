//! Payments under random faults, each with a SQLite journal of its own, against a server that counts transfers.
//!
//! `server.rs` has the faults of the network and the server, and `user.rs` those of the device and the app. Both are
//! drawn from a seed for each payment; how they interleave is up to the scheduler.

mod server;
mod user;

use std::sync::Arc;

use futures::StreamExt;

use self::server::Servers;
use self::user::{Flaw, User};
use crate::support::random::{Random, Tally};

async fn simulate(payments: usize, flaw: Option<Flaw>) -> Tally {
    // In memory where possible, since every write is synced.
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let servers = Arc::new(Servers::start().await);
    let live = |number| tokio::spawn(User::new(number, servers.clone(), folder.path(), flaw).live());
    let at_once = if cfg!(debug_assertions) { 30 } else { 300 };
    let tallies = futures::stream::iter(0..payments).map(live).buffer_unordered(at_once);
    let tally = tallies.fold(Tally::default(), async |all, one| all.add(one.unwrap())).await;
    println!("{payments} payments: {tally:#?}");
    tally
}

/// `WALLETWIRE_SIMULATED_PAYMENTS` sets the size of the run.
#[tokio::test]
async fn no_payment_is_made_twice_or_misreported() {
    let payments = std::env::var("WALLETWIRE_SIMULATED_PAYMENTS").map_or(300, |count| count.parse().unwrap());
    let tally = simulate(payments, None).await;
    assert_eq!(tally.broken(), [""; 0]);
    let reports = ["Executed", "Pending", "Unknown", "Failed: never_sent", "Failed: refused", "Failed: rejected"];
    for what in server::FAULTS.iter().chain(&user::MISHAPS).chain(&reports) {
        assert!(tally.0.contains_key(*what), "the run never had: {what}");
    }
    assert!(tally.0["transfers"] > payments / 2);
}

#[tokio::test]
async fn the_simulation_catches_a_journal_written_after_the_put() {
    assert!(simulate(200, Some(Flaw::WritesLate)).await.broken().contains(&"a key was paid twice"));
}

#[tokio::test]
async fn the_simulation_catches_a_journal_with_no_identity() {
    assert!(simulate(40, Some(Flaw::NoIdentity)).await.broken().contains(&"a key was paid twice"));
}

//! Checks the payer's promise in every order of events, within bounds.
//!
//! Two processes share a journal and pay one invoice under two keys. `product.rs` runs the real state machine and
//! journal rules for them. `world.rs` is everything around them: the server, the network, kills, closes and restores.
//! `WALLETWIRE_MODEL_CHECK_CALLS` raises the bound on calls from 2, to 4 at most.

mod product;
mod server;
mod world;

use stateright::{Checker, Model, Property};

use self::product::Product;
use self::world::{Event, World};

const ONE_PER_KEY: &str = "at most one transfer for a key";
const ONE_PER_INVOICE: &str = "at most one transfer for an invoice";
const FAILED_IS_TRUE: &str = "Failed means that no transfer was or will be made";
const EXECUTED_IS_TRUE: &str = "Executed means that a transfer was made";
const SETTLES: &str = "on a healthy network, every payment that can settle does";

/// The bounds of one run, and what it assumes.
#[derive(Clone, Copy, Debug)]
struct Setting {
    /// Calls to pay or to look, by both processes together.
    calls: u8,
    /// PUTs that leave the device. The network may deliver each any number of times, at any later moment.
    puts: u8,
    closes: u8,
    /// Whether a backup is taken at one moment, and restored at another.
    restores: bool,
    accounts: u8,
    /// The one assumption that this run does without, to show that it is needed.
    without: Option<Assumption>,
}

/// What the promise needs from the server and the app. The manual lists each as a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Assumption {
    /// The server makes at most one payment for an id and an account.
    OnePaymentPerId,
    /// Terms that the server has refused stay refused, however late a copy of the request comes.
    RefusalsAreRemembered,
    /// A lookup finds every payment that the server has accepted.
    LookupsAreCurrent,
    /// The app does not close a payment whose PUT has left, and then pay its invoice anew.
    NoCloseAfterSending,
    /// The store keeps an identity.
    JournalHasIdentity,
    /// Requests from before a restore have arrived, or are lost, by the time of it.
    RestoreOutlastsRequests,
    /// After a restore, the app does not pay under a key that it had been told was Failed.
    FailedKeysStayUnused,
    /// After a restore, the app does not pay an invoice under a new key while a forgotten key is paying it.
    NoNewKeyForForgottenPayment,
    /// A journal is not restored and then used with another account.
    RestoreKeepsAccount,
}

impl Setting {
    const SMALL: Self = Self { calls: 2, puts: 2, closes: 1, restores: false, accounts: 1, without: None };

    fn assumes(&self, assumption: Assumption) -> bool {
        self.without != Some(assumption)
    }
}

struct Payments {
    setting: Setting,
    product: Product,
    /// Check this property alone, and stop at its first counterexample.
    only: Option<&'static str>,
}

impl Model for Payments {
    type State = World;
    type Action = (Event, World);

    fn init_states(&self) -> Vec<World> {
        vec![World::new(&self.setting)]
    }

    fn actions(&self, world: &World, actions: &mut Vec<(Event, World)>) {
        world.successors(self, &mut |event, next| actions.push((event, next)));
    }

    fn next_state(&self, _: &World, (_, next): (Event, World)) -> Option<World> {
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties: Vec<Property<Self>> = vec![
            Property::always(ONE_PER_KEY, |_, world: &World| world.pays_each_key_once()),
            Property::always(ONE_PER_INVOICE, |_, world: &World| world.pays_the_invoice_once()),
            Property::always(FAILED_IS_TRUE, |_, world: &World| world.failed_is_true()),
            Property::always(EXECUTED_IS_TRUE, |_, world: &World| world.executed_is_true()),
            Property::always(SETTLES, |model, world: &World| world.settles_when_healthy(model)),
            // Without these, a model in which nothing happens would pass.
            Property::sometimes("a payment is executed", |_, world: &World| world.shows(None)),
            Property::sometimes("one is refused", |_, world: &World| world.shows(Some(super::Evidence::Refused))),
            Property::sometimes("one is rejected", |_, world: &World| world.shows(Some(super::Evidence::Rejected))),
            Property::sometimes("one is never sent", |_, world: &World| world.shows(Some(super::Evidence::NeverSent))),
        ];
        properties.retain(|property| self.only.is_none_or(|only| property.name == only));
        properties
    }
}

fn check(setting: Setting) {
    let calls = std::env::var("WALLETWIRE_MODEL_CHECK_CALLS").map_or(setting.calls, |calls| calls.parse().unwrap());
    let setting = Setting { calls, ..setting };
    let checker = Payments { setting, product: Product::default(), only: None }.checker().spawn_bfs().join();
    println!("{setting:?}: {} states", checker.unique_state_count());
    checker.assert_properties();
}

#[test]
fn the_promise_holds_through_kills_closes_and_a_bad_network() {
    check(Setting::SMALL);
}

#[test]
fn the_promise_holds_through_a_restore() {
    check(Setting { restores: true, ..Setting::SMALL });
}

#[test]
fn the_promise_holds_through_a_change_of_account() {
    check(Setting { accounts: 2, closes: 0, ..Setting::SMALL });
}

#[test]
fn each_assumption_has_a_counterexample() {
    use Assumption::*;
    let plain = Setting { closes: 0, ..Setting::SMALL };
    let restoring = Setting { closes: 0, restores: true, ..Setting::SMALL };
    for (assumption, setting, broken) in [
        (OnePaymentPerId, plain, ONE_PER_KEY),
        (RefusalsAreRemembered, plain, FAILED_IS_TRUE),
        (LookupsAreCurrent, plain, FAILED_IS_TRUE),
        (NoCloseAfterSending, Setting::SMALL, ONE_PER_INVOICE),
        (JournalHasIdentity, restoring, ONE_PER_KEY),
        (RestoreOutlastsRequests, restoring, FAILED_IS_TRUE),
        (FailedKeysStayUnused, restoring, FAILED_IS_TRUE),
        (NoNewKeyForForgottenPayment, restoring, ONE_PER_INVOICE),
        (RestoreKeepsAccount, Setting { accounts: 2, ..restoring }, ONE_PER_KEY),
    ] {
        let setting = Setting { without: Some(assumption), ..setting };
        let checker =
            Payments { setting, product: Product::default(), only: Some(broken) }.checker().spawn_bfs().join();
        assert!(checker.discovery(broken).is_some(), "{assumption:?} is not needed for: {broken}");
    }
}

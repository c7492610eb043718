//! Checks the payer's promise in every order of events, within bounds.
//!
//! Two processes share a journal. `calls.rs` and `looks.rs` run the real `machine`, `look` and `rules` for them.
//! `wallet.rs` is the wallet and its operator, and `world.rs` the rest: the network, kills, lost grants, closes and
//! restores.

mod calls;
mod looks;
mod wallet;
mod world;

use stateright::{Checker, Model, Property};

use self::world::World;
use super::OpenPaymentsState::{EndedShort, Executed};
use crate::journal::Evidence;

const ONE_PER_KEY: &str = "at most one payment for a key";
const ONE_PER_INVOICE: &str = "at most one key pays an invoice";
const FAILED_IS_TRUE: &str = "Failed means that nothing has arrived or will";
const EXECUTED_IS_TRUE: &str = "Executed means that the receiver has all of it";
const SHORT_IS_TRUE: &str = "EndedShort means that the payment exists, and never delivers all";
const SETTLES: &str = "with consent, a healthy network and enough time, every payment ends";
const STOPS: &str = "without consent, a call stops and lets the app ask for it";

/// The bounds of one run, and what it assumes.
#[derive(Clone, Copy, Debug)]
struct Setting {
    server: Server,
    /// Two keys and one invoice, which another payer may pay into. Otherwise one key, to a wallet address.
    pays_invoice: bool,
    /// What that invoice holds from the start, besides having room for our payment.
    held_before: u64,
    /// Whether the receiver's record lags behind the sender's.
    books_late: bool,
    /// Whether the quote and the receiver may expire while the payment is judged.
    expires: bool,
    focus: Focus,
    /// Calls that may run at once: 1 or 2.
    processes: usize,
    /// Calls to pay or to look, by all processes together.
    calls: u8,
    /// POSTs that leave the device.
    posts: u8,
    closes: u8,
    /// Rotations or continuations whose reply is lost. The user may consent again after each.
    lost_grants: u8,
    /// Whether a backup is taken at one moment, and restored at another.
    restores: bool,
    /// The one assumption that this run does without, to show that it is needed.
    without: Option<Assumption>,
}

/// Nothing is sent once the wallet has shown a payment, so what comes before and after that is explored in separate runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Focus {
    /// Anything can happen to a POST. The operator pays in full or cancels, and a look reads both servers at one moment.
    Sending,
    /// The POST is answered. The operator and the receiver do all that they can, between any two reads.
    Judging,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Server {
    /// Makes one payment of a quote, so the network may repeat requests. `is_known` is whether the payer knows that.
    Rafiki { is_known: bool },
    /// Has Rafiki's words and keeps to a grant's limit, but pays a quote as often as it is asked.
    Lookalike,
    /// Pays a quote as often as it is asked, whatever the limit.
    Other,
}

/// What the promise needs from the wallet, the network and the app. The manual lists each as a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Assumption {
    /// A request is delivered twice only to a wallet that uses each quote once.
    NoRepeatsToOtherWallets,
    /// No copy of a request arrives after it has been refused.
    NoCopyAfterRefusal,
    /// A lookup or a list shows every payment that the wallet has accepted.
    LookupsAreCurrent,
    /// The wallet accepts no payment minutes after its quote has expired.
    ExpiryIsKept,
    /// The app does not close a payment that may have left, and then pay its invoice anew.
    NoCloseAfterSending,
    /// Requests from before a restore have arrived, or are lost, by the time of it.
    RestoreOutlastsRequests,
    /// After a restore, the app does not pay under a key that it had been told was Failed.
    FailedKeysStayUnused,
    /// After a restore, the app does not pay an invoice under a new key while a forgotten key is paying it.
    NoNewKeyForForgottenPayment,
    /// No payment is still being sent minutes after its quote has expired.
    SendingEnds,
    /// The receiver's record shows money within a second of the sender's.
    BookingIsPrompt,
    /// From here on, a payment stays safe without the assumption, but may never end. First: every receiver expires.
    ReceiversExpire,
    ReceiverAnswers,
    /// The wallet says in Rafiki's words that it has no such payment.
    AbsenceIsExplained,
    /// The wallet does not move to another server while a request is lost.
    WalletStays,
}

impl Setting {
    const SMALL: Self = Self {
        server: Server::Rafiki { is_known: false },
        pays_invoice: false,
        held_before: 0,
        books_late: false,
        expires: true,
        focus: Focus::Sending,
        processes: 2,
        calls: 2,
        posts: 2,
        closes: 0,
        lost_grants: 0,
        restores: false,
        without: None,
    };

    const JUDGING: Self = Self { focus: Focus::Judging, posts: 1, ..Self::SMALL };

    fn assumes(&self, assumption: Assumption) -> bool {
        self.without != Some(assumption)
    }
}

struct Payments {
    setting: Setting,
    /// Check this property alone, and stop at its first counterexample.
    only: Option<&'static str>,
}

impl Model for Payments {
    type State = World;
    type Action = World;

    fn init_states(&self) -> Vec<World> {
        vec![World::new(&self.setting)]
    }

    fn actions(&self, world: &World, successors: &mut Vec<World>) {
        world.successors(&self.setting, successors);
    }

    fn next_state(&self, _: &World, next: World) -> Option<World> {
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties: Vec<Property<Self>> = vec![
            Property::always(ONE_PER_KEY, |_, world: &World| world.pays_each_key_once()),
            Property::always(ONE_PER_INVOICE, |_, world: &World| world.pays_the_invoice_once()),
            Property::always(FAILED_IS_TRUE, |_, world: &World| world.failed_is_true()),
            Property::always(EXECUTED_IS_TRUE, |model: &Self, world: &World| world.executed_is_true(&model.setting)),
            Property::always(SHORT_IS_TRUE, |_, world: &World| world.ended_short_is_true()),
            Property::always(SETTLES, |model: &Self, world: &World| world.settles_when_healthy(&model.setting)),
            Property::always(STOPS, |model: &Self, world: &World| world.stops_without_consent(&model.setting)),
            // Without these, a model in which nothing happens would pass.
            Property::sometimes("one is executed", |_, world: &World| world.shows(|it| it.state == Executed)),
            Property::sometimes("one is cancelled", |_, world: &World| {
                world.shows(|it| it.evidence == Some(Evidence::Cancelled))
            }),
        ];
        properties.extend(match self.setting.focus {
            Focus::Judging => {
                vec![Property::sometimes("one ends short", |_, world: &World| world.shows(|it| it.state == EndedShort))]
            }
            Focus::Sending => vec![
                Property::sometimes("one is refused", |_, world: &World| {
                    world.shows(|it| it.evidence == Some(Evidence::Refused))
                }),
                Property::sometimes("one is never sent", |_, world: &World| {
                    world.shows(|it| it.evidence == Some(Evidence::NeverSent))
                }),
            ],
        });
        if self.setting.expires && self.setting.server != Server::Other {
            let has_expired = |_: &Self, world: &World| world.shows(|it| it.evidence == Some(Evidence::Expired));
            properties.push(Property::sometimes("one fails with time", has_expired));
        }
        properties.retain(|property| self.only.is_none_or(|only| property.name == only));
        properties
    }
}

fn check(setting: Setting) {
    let checker = Payments { setting, only: None }.checker().spawn_bfs().join();
    println!("{setting:?}: {} states", checker.unique_state_count());
    checker.assert_properties();
}

#[test]
fn the_promise_holds_through_kills_lost_grants_and_a_bad_network() {
    // A new grant matters only where the grant's limit is what makes a repeat safe.
    for server in [Server::Rafiki { is_known: false }, Server::Lookalike] {
        check(Setting { server, lost_grants: 1, ..Setting::SMALL });
    }
    for server in [Server::Rafiki { is_known: true }, Server::Other] {
        check(Setting { server, ..Setting::SMALL });
    }
}

#[test]
fn the_promise_holds_through_a_restore() {
    check(Setting { restores: true, processes: 1, calls: 3, ..Setting::SMALL });
}

#[test]
fn the_promise_holds_for_two_keys_and_one_invoice() {
    check(Setting { pays_invoice: true, closes: 1, ..Setting::SMALL });
}

#[test]
fn the_promise_holds_whatever_the_operator_and_other_payers_do() {
    // Two looks at once can be saved in either order. With time passing as well, that would take minutes to explore.
    for pays_invoice in [false, true] {
        check(Setting { pays_invoice, expires: false, ..Setting::JUDGING });
    }
    let alone = Setting { processes: 1, calls: 3, ..Setting::JUDGING };
    check(Setting { books_late: true, ..alone });
    check(Setting { server: Server::Other, books_late: true, ..alone });
    check(Setting { lost_grants: 1, calls: 2, ..alone });
    check(Setting { restores: true, calls: 2, ..alone });
    for held_before in [0, 1] {
        check(Setting { pays_invoice: true, held_before, calls: 2, ..alone });
    }
}

#[test]
fn each_assumption_has_a_counterexample() {
    use Assumption::*;
    let plain = Setting::SMALL;
    let restoring = Setting { restores: true, processes: 1, ..Setting::SMALL };
    let judging = Setting { processes: 1, ..Setting::JUDGING };
    for (assumption, setting, broken) in [
        (NoRepeatsToOtherWallets, Setting { server: Server::Other, ..plain }, ONE_PER_KEY),
        (NoCopyAfterRefusal, plain, FAILED_IS_TRUE),
        (LookupsAreCurrent, restoring, ONE_PER_KEY),
        (ExpiryIsKept, plain, FAILED_IS_TRUE),
        (NoCloseAfterSending, Setting { pays_invoice: true, closes: 1, ..plain }, ONE_PER_INVOICE),
        (RestoreOutlastsRequests, restoring, ONE_PER_KEY),
        (FailedKeysStayUnused, restoring, FAILED_IS_TRUE),
        (NoNewKeyForForgottenPayment, Setting { pays_invoice: true, ..restoring }, ONE_PER_INVOICE),
        (SendingEnds, judging, SHORT_IS_TRUE),
        (BookingIsPrompt, Setting { books_late: true, ..judging }, SHORT_IS_TRUE),
        (ReceiversExpire, judging, SETTLES),
        (ReceiverAnswers, judging, SETTLES),
        (AbsenceIsExplained, Setting { server: Server::Other, ..plain }, SETTLES),
        (WalletStays, plain, SETTLES),
    ] {
        let checker = Payments { setting: Setting { without: Some(assumption), ..setting }, only: Some(broken) };
        assert!(
            checker.checker().spawn_bfs().join().discovery(broken).is_some(),
            "{assumption:?} is not needed for: {broken}"
        );
    }
}

//! Everything around the calls, and what must be true of it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::calls::Call;
use super::wallet::{AMOUNT, Post, Wallet};
use super::{Assumption, Focus, Server, Setting};
use crate::open_payments::OpenPaymentsState::{self, EndedShort, Executed, Failed};
use crate::open_payments::payer::machine::Goal;
use crate::open_payments::payer::rules::{Edit, Progress};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Entry {
    pub(super) quote: u8,
    pub(super) progress: Progress,
}

/// By key.
type Journal = [Option<Entry>; 2];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Backup {
    NotTaken,
    Taken(Journal),
    Restored,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct World {
    pub(super) journal: Journal,
    pub(super) wallet: Wallet,
    /// The consent that is stored, by its number. `None` after it has been lost.
    pub(super) grant: Option<u8>,
    pub(super) quotes_made: u8,
    pub(super) posts_left: u8,
    processes: [Option<Call>; 2],
    /// POSTs that may yet arrive.
    network: Vec<Post>,
    backup: Backup,
    /// For each key, whether the app has ever been able to see it as failed, executed, or ended short.
    told: [[bool; 3]; 2],
    calls_left: u8,
    closes_left: u8,
    grants_to_lose: u8,
}

const FINAL_STATES: [OpenPaymentsState; 3] = [Failed, Executed, EndedShort];

impl World {
    pub(super) fn new(setting: &Setting) -> Self {
        Self {
            journal: [None, None],
            wallet: Wallet::default(),
            grant: Some(setting.lost_grants),
            quotes_made: 0,
            posts_left: setting.posts,
            processes: [None, None],
            network: Vec::new(),
            backup: if setting.restores { Backup::NotTaken } else { Backup::Restored },
            told: Default::default(),
            calls_left: setting.calls,
            closes_left: setting.closes,
            grants_to_lose: setting.lost_grants,
        }
    }

    pub(super) fn repeats_requests(setting: &Setting) -> bool {
        matches!(setting.server, Server::Rafiki { .. }) || !setting.assumes(Assumption::NoRepeatsToOtherWallets)
    }

    pub(super) fn write(&mut self, key: usize, entry: Entry) {
        for (told, state) in self.told[key].iter_mut().zip(FINAL_STATES) {
            *told |= entry.progress.state == state;
        }
        self.journal[key] = Some(entry);
    }

    pub(super) fn is_invoice_claimed(&self) -> bool {
        self.shows(Progress::holds_invoice)
    }

    pub(super) fn put_on_the_network(&mut self, post: Post) {
        self.network.push(post);
        self.network.sort();
    }

    pub(super) fn successors(&self, setting: &Setting, all: &mut Vec<Self>) {
        for (index, call) in self.processes.iter().enumerate().filter_map(|(index, call)| Some((index, call.as_ref()?)))
        {
            // The last of these is a kill.
            for (mut next, call) in call.outcomes(self, setting).into_iter().chain([(self.clone(), None)]) {
                next.processes[index] = call;
                all.push(next);
            }
        }
        all.extend(
            self.wallet
                .changes(self.quotes_that_may_expire(setting), setting)
                .into_iter()
                .map(|wallet| Self { wallet, ..self.clone() }),
        );
        for (index, post) in self.network.iter().enumerate() {
            let mut next = self.clone();
            next.wallet.receive(*post, setting);
            if !Self::repeats_requests(setting) {
                next.network.remove(index);
            }
            all.push(next);
        }
        match self.grant {
            Some(_) if self.grants_to_lose > 0 => {
                all.push(Self { grant: None, grants_to_lose: self.grants_to_lose - 1, ..self.clone() })
            }
            Some(_) => {}
            None => all.push(Self { grant: Some(self.grants_to_lose), ..self.clone() }),
        }
        all.extend(self.with_backup_or_restore(setting));
        for key in 0..if setting.pays_invoice { 2 } else { 1 } {
            all.extend([Goal::Pay, Goal::Look].into_iter().filter_map(|goal| self.with_call(key, goal, setting)));
            all.extend(self.with_close(key, setting));
        }
        all.iter_mut().for_each(|next| next.simplify(setting));
    }

    /// To the sending, time matters only while the wallet has not shown some payment.
    fn quotes_that_may_expire(&self, setting: &Setting) -> Option<u8> {
        let time_matters = match setting.focus {
            Focus::Sending => self.shows(|progress| !progress.is_found),
            Focus::Judging => setting.expires && !self.wallet.payments.is_empty(),
        };
        time_matters.then_some(self.quotes_made)
    }

    /// Makes worlds equal that differ only in what can no longer matter.
    fn simplify(&mut self, setting: &Setting) {
        self.processes
            .sort_by_key(|call| call.as_ref().map(|call| BuildHasherDefault::<DefaultHasher>::new().hash_one(call)));
        self.network.retain(|post| self.wallet.clone().receive(*post, setting));
    }

    fn with_call(&self, key: usize, goal: Goal, setting: &Setting) -> Option<Self> {
        if self.calls_left == 0 || self.processes.iter().flatten().count() == setting.processes {
            return None;
        }
        let index = self.processes.iter().position(Option::is_none)?;
        let was_failed = self.was_told(key, Failed) && setting.assumes(Assumption::FailedKeysStayUnused);
        let is_other_forgotten = self.journal[1 - key].is_none() && self.wallet.payment_of(1 - key).is_some();
        let is_second_key_first = key == 1 && self.calls_left == setting.calls;
        let is_unwise = was_failed || (is_other_forgotten && setting.assumes(Assumption::NoNewKeyForForgottenPayment));
        if is_second_key_first || (goal == Goal::Pay && is_unwise) {
            return None;
        }
        let mut next = Self { calls_left: self.calls_left - 1, ..self.clone() };
        next.processes[index] = Some(Call::start(&mut next, key, goal, setting)?);
        Some(next)
    }

    fn with_close(&self, key: usize, setting: &Setting) -> Option<Self> {
        if self.closes_left == 0 {
            return None;
        }
        let mut entry = self.journal[key].clone()?;
        let may_have_left = entry.progress.settled_attempts().is_none() || self.wallet.payment_of(key).is_some();
        if may_have_left && setting.assumes(Assumption::NoCloseAfterSending) {
            return None;
        }
        entry.progress.apply(&Edit::Close);
        let mut next = Self { closes_left: self.closes_left - 1, ..self.clone() };
        next.write(key, entry);
        Some(next)
    }

    fn with_backup_or_restore(&self, setting: &Setting) -> Option<Self> {
        match &self.backup {
            Backup::NotTaken => Some(Self { backup: Backup::Taken(self.journal.clone()), ..self.clone() }),
            Backup::Taken(journal) => {
                let network = if setting.assumes(Assumption::RestoreOutlastsRequests) {
                    Vec::new()
                } else {
                    self.network.clone()
                };
                Some(Self {
                    journal: journal.clone(),
                    backup: Backup::Restored,
                    processes: [None, None],
                    network,
                    ..self.clone()
                })
            }
            Backup::Restored => None,
        }
    }

    pub(super) fn shows(&self, is_it: impl Fn(&Progress) -> bool) -> bool {
        self.journal.iter().flatten().any(|entry| is_it(&entry.progress))
    }

    fn was_told(&self, key: usize, state: OpenPaymentsState) -> bool {
        FINAL_STATES.iter().zip(self.told[key]).any(|(held, told)| *held == state && told)
    }

    /// What each key that was shown in that state has delivered. `None` if the wallet has no payment for it.
    fn deliveries(&self, state: OpenPaymentsState) -> impl Iterator<Item = Option<u64>> {
        let delivered = |key| self.wallet.payment_of(key).map(|payment| payment.delivered);
        (0..2).filter(move |key| self.was_told(*key, state)).map(delivered)
    }

    pub(super) fn pays_each_key_once(&self) -> bool {
        (0..2).all(|key| self.wallet.payments.iter().filter(|payment| payment.post.key == key).count() <= 1)
    }

    pub(super) fn pays_the_invoice_once(&self) -> bool {
        let counts =
            |key| self.wallet.payment_of(key).is_some_and(|payment| payment.failure.is_none() || payment.delivered > 0);
        !(counts(0) && counts(1))
    }

    pub(super) fn failed_is_true(&self) -> bool {
        self.deliveries(Failed).all(|delivered| delivered.unwrap_or(0) == 0)
    }

    /// In an invoice, the money may be another payer's. That is what `amount_is_certain` is for.
    pub(super) fn executed_is_true(&self, setting: &Setting) -> bool {
        let has_all = |ours: u64| if setting.pays_invoice { self.wallet.room(0, setting) == 0 } else { ours == AMOUNT };
        self.deliveries(Executed).all(|delivered| delivered.is_some_and(has_all))
    }

    pub(super) fn ended_short_is_true(&self) -> bool {
        self.deliveries(EndedShort).all(|delivered| delivered.is_some_and(|delivered| delivered < AMOUNT))
    }

    /// Whether one look ends every payment after a long time, both if the operator funds it and if it never does.
    pub(super) fn settles_when_healthy(&self, setting: &Setting) -> bool {
        if self.processes.iter().any(Option::is_some) {
            return true;
        }
        // Only Rafiki's words prove that a request which got no answer never will.
        let is_excused = |progress: &Progress| {
            let may_be_on_its_way = !progress.is_found && progress.settled_attempts().is_none();
            may_be_on_its_way && setting.server == Server::Other && setting.assumes(Assumption::AbsenceIsExplained)
        };
        [true, false].into_iter().all(|operator_funds| {
            let mut world = Self { grant: Some(0), ..self.clone() };
            world.wallet.settle(self.quotes_made, operator_funds, setting);
            let has_looked = (0..2).all(|key| world.run_to_its_end(key, Goal::Look, setting));
            has_looked && !world.shows(|progress| !progress.state.is_final() && !is_excused(progress))
        })
    }

    /// Whether a call to pay gives up at once when it has no grant, unless a receiver of its own may yet tell it more.
    pub(super) fn stops_without_consent(&self, setting: &Setting) -> bool {
        if self.grant.is_some() || self.shows(|progress| progress.is_found && !progress.is_shared) {
            return true;
        }
        (0..2).all(|key| self.clone().run_to_its_end(key, Goal::Pay, setting))
    }

    /// Runs one call on a healthy network. False if it goes on for ever.
    fn run_to_its_end(&mut self, key: usize, goal: Goal, setting: &Setting) -> bool {
        const MORE_STEPS_THAN_ANY_CALL_NEEDS: usize = 30;
        let mut call = Call::start(self, key, goal, setting);
        for _ in 0..MORE_STEPS_THAN_ANY_CALL_NEEDS {
            let Some(running) = call else { return true };
            (*self, call) = running.outcomes(self, setting).swap_remove(0);
        }
        false
    }
}

//! One process's call: the real state machine, with every answer that each of its actions could get.

use super::wallet::{AMOUNT, Post};
use super::world::{Entry, World};
use super::{Assumption, Focus, Server, Setting};
use crate::open_payments::InvoiceStage;
use crate::open_payments::payer::machine::{Action, Answer, Goal, Machine, Now};
use crate::open_payments::payer::progress::{Edit, Lookup, Observation, Progress};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Call {
    pub(super) key: usize,
    /// The payment as this call last read or wrote it.
    entry: Entry,
    machine: Machine,
    action: Action,
    /// The grant of the connection that is being held.
    grant: u8,
    /// A look has read the payment, and has yet to read the receiver.
    half_seen: Option<Lookup>,
    /// The payment that the last look or POST showed.
    found: Option<Post>,
}

/// A call can be killed at any step, which covers running out of time and being cancelled.
fn now(world: &World, entry: &Entry, setting: &Setting) -> Now {
    Now {
        has_time: true,
        is_cancelled: false,
        is_quote_live: entry.quote >= world.wallet.clock.expired,
        wallet_uses_quotes_once: setting.server == Server::Rafiki { is_known: true },
    }
}

impl Call {
    /// `None` if the call would end at once.
    pub(super) fn start(world: &mut World, key: usize, goal: Goal, setting: &Setting) -> Option<Self> {
        let (entry, (machine, action)) = match world.journal[key].clone() {
            Some(entry) => (entry.clone(), Machine::resume(goal, &entry.progress, &now(world, &entry, setting))),
            None if goal == Goal::Look || world.is_invoice_claimed() => return None,
            None => {
                let entry =
                    Entry { quote: world.quotes_made, progress: Progress::new(AMOUNT, setting.pays_invoice, 0) };
                world.quotes_made += 1;
                (entry, Machine::start_new())
            }
        };
        (action != Action::Finish).then_some(Self {
            key,
            entry,
            machine,
            action,
            grant: 0,
            half_seen: None,
            found: None,
        })
    }

    /// Each way in which the pending action can turn out. The first is that of a healthy network.
    pub(super) fn outcomes(&self, world: &World, setting: &Setting) -> Vec<(World, Option<Self>)> {
        let mut all = Vec::new();
        let mut may = |happen: &dyn Fn(&mut World, &mut Self) -> Option<Answer>| {
            let (mut world, mut call) = (world.clone(), self.clone());
            if let Some(answer) = happen(&mut world, &mut call) {
                call.step(answer, &mut world, setting);
            }
            all.push((world, (call.action != Action::Finish).then_some(call)));
        };
        let misses = !setting.assumes(Assumption::LookupsAreCurrent);
        match (&self.action, world.grant, self.half_seen) {
            (Action::Search, Some(_), _) => {
                may(&|world, call| Some(call.search(world, setting)));
                if misses {
                    may(&|_, _| Some(Answer::Done));
                }
            }
            (Action::Connect, Some(grant), _) => {
                may(&|world, call| Some(call.connect(world, grant, setting)));
                may(&|_, _| Some(Answer::NotDone));
            }
            (Action::Journal, ..) => may(&|world, call| Some(call.journal(world))),
            (Action::Send, ..) if world.posts_left > 0 => {
                let fates = if setting.focus == Focus::Sending { POST_FATES } else { 1 };
                (0..fates).for_each(|fate| may(&|world, call| Some(call.send(world, fate, setting))));
            }
            (Action::Send, ..) => {}
            (Action::Look, grant, None) => {
                if grant.is_some() {
                    may(&|world, call| call.look_at_wallet(world, setting).or_else(|| call.look_on(world, setting)));
                }
                may(&|world, call| call.seen(Lookup::CouldNotAsk).or_else(|| call.look_on(world, setting)));
            }
            (Action::Look, _, Some(payment)) => {
                may(&|world, call| Some(call.look_at_receiver(world, payment, setting)));
                may(&|_, call| Some(call.observed(payment, None)));
            }
            (Action::Save(edit), ..) => may(&|world, call| Some(call.save(world, edit, setting))),
            _ => may(&|_, _| Some(Answer::NotDone)),
        }
        all
    }

    fn step(&mut self, answer: Answer, world: &mut World, setting: &Setting) {
        self.action = self.machine.step(answer, &self.entry.progress, &now(world, &self.entry, setting));
        match self.action.clone() {
            // Others can act before the next step anyway.
            Action::Wait => self.step(Answer::Done, world, setting),
            // An absence is the one finding that can go stale in a way that leads to sending, or to a failure.
            Action::Save(Edit::Observe(Observation { payment: Lookup::Absent { .. }, .. }, _)) => {}
            Action::Save(edit) if setting.focus == Focus::Sending => {
                let answer = self.save(world, &edit, setting);
                self.step(answer, world, setting);
            }
            _ => {}
        }
    }

    fn search(&mut self, world: &mut World, setting: &Setting) -> Answer {
        let Some(payment) = world.wallet.payment_of(self.key) else { return Answer::Done };
        self.entry = made_elsewhere(payment.post, setting);
        match self.journal(world) {
            Answer::Done => Answer::Exists,
            other => other,
        }
    }

    fn connect(&mut self, world: &mut World, grant: u8, setting: &Setting) -> Answer {
        let (received, stage) = world.wallet.receiver(self.entry.quote, setting);
        if setting.pays_invoice && (received > 0 || stage != InvoiceStage::Open) {
            return Answer::NotDone;
        }
        self.grant = grant;
        Answer::Connected { single_payment_grant: Some(grant.to_string()) }
    }

    fn journal(&mut self, world: &mut World) -> Answer {
        match &world.journal[self.key] {
            Some(known) => {
                self.entry = known.clone();
                Answer::Exists
            }
            None if world.is_invoice_claimed() => Answer::NotDone,
            None => {
                self.entry.progress = self.entry.progress.clone().first_sent_under(Some(self.grant.to_string()));
                world.write(self.key, self.entry.clone());
                Answer::Done
            }
        }
    }

    fn send(&mut self, world: &mut World, fate: u8, setting: &Setting) -> Answer {
        let post = Post { key: self.key, quote: self.entry.quote, grant: std::mem::take(&mut self.grant) };
        world.posts_left -= 1;
        match fate {
            // It is answered, after a gateway has perhaps repeated it.
            0 | 1 => {
                if fate == 1 && World::repeats_requests(setting) {
                    world.wallet.receive(post, setting);
                }
                if !world.wallet.receive(post, setting) {
                    return Answer::Refused;
                }
                self.found = Some(post);
                self.observed(Lookup::Found { failure: None, most_delivered: 0 }, None)
            }
            // No answer comes. It may arrive at any later moment, or never.
            2 => {
                world.put_on_the_network(post);
                Answer::NotDone
            }
            _ => {
                if !setting.assumes(Assumption::NoCopyAfterRefusal) {
                    world.put_on_the_network(post);
                }
                if fate == 3 { Answer::Refused } else { Answer::Harmless }
            }
        }
    }

    fn look_at_wallet(&mut self, world: &World, setting: &Setting) -> Option<Answer> {
        let payment = world.wallet.payment_of(self.key);
        self.found = payment.map(|payment| payment.post);
        let (looks_like_rafiki, is_long_expired) =
            (setting.server != Server::Other, self.entry.quote < world.wallet.clock.long_expired);
        self.seen(payment.map_or(Lookup::Absent { looks_like_rafiki, is_long_expired }, |payment| payment.as_seen()))
    }

    /// `None` while the receiver has yet to be read.
    fn seen(&mut self, payment: Lookup) -> Option<Answer> {
        let progress = &self.entry.progress;
        self.half_seen = (self.found.is_some() || (progress.is_found && !progress.is_shared)).then_some(payment);
        self.half_seen.is_none().then(|| self.observed(payment, None))
    }

    /// Reads the receiver in the same step, unless this run explores what happens between the two reads.
    fn look_on(&mut self, world: &World, setting: &Setting) -> Option<Answer> {
        let payment = self.half_seen.filter(|_| setting.focus == Focus::Sending)?;
        Some(self.look_at_receiver(world, payment, setting))
    }

    /// As `lookup.rs` does: if an invoice holds more than we had sent, the payment is read again.
    fn look_at_receiver(&mut self, world: &World, earlier: Lookup, setting: &Setting) -> Answer {
        let receiver = world.wallet.receiver(self.found.map_or(self.entry.quote, |post| post.quote), setting);
        let rise = receiver.0.saturating_sub(self.entry.progress.from_others);
        match (earlier, world.wallet.payment_of(self.key)) {
            (Lookup::Found { failure, most_delivered }, Some(later))
                if setting.pays_invoice && rise > most_delivered =>
            {
                self.observed(later.as_seen(), (later.failure == failure).then_some(receiver))
            }
            _ => self.observed(earlier, Some(receiver)),
        }
    }

    fn observed(&mut self, payment: Lookup, receiver: Option<(u64, InvoiceStage)>) -> Answer {
        self.half_seen = None;
        Answer::Observed(Observation { payment, receiver })
    }

    fn save(&mut self, world: &mut World, edit: &Edit, setting: &Setting) -> Answer {
        let before = world.journal[self.key].clone().expect("a call that saves has journaled its payment");
        let theirs = self.found.take().filter(|post| post.quote != before.quote && !before.progress.is_found);
        self.entry = theirs.map_or_else(|| before.clone(), |post| made_elsewhere(post, setting));
        self.entry.progress.apply(edit);
        world.write(self.key, self.entry.clone());
        if self.entry == before { Answer::NotDone } else { Answer::Done }
    }
}

const POST_FATES: u8 = 5;

fn made_elsewhere(post: Post, setting: &Setting) -> Entry {
    Entry { quote: post.quote, progress: Progress::made_elsewhere(AMOUNT, setting.pays_invoice, 0) }
}

//! One process's call: the real state machine, with every answer that each of its actions could get.

use super::looks::{Looking, ReadFate};
use super::wallet::{AMOUNT, Post, Receipts};
use super::world::{Entry, World};
use super::{Assumption, Focus, Server, Setting};
use crate::open_payments::InvoiceStage;
use crate::open_payments::payer::look::Shown;
use crate::open_payments::payer::machine::{Action, Answer, Goal, Machine, Now};
use crate::open_payments::payer::rules::{Edit, Lookup, Observation, Progress};
use crate::open_payments::rafiki::PostRefusal;

/// What happens to one POST.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PostFate {
    Answered,
    /// A gateway repeats it, and the answer is to the copy.
    Repeated,
    /// No answer comes. It may arrive at any later moment, or never.
    Unanswered,
    /// As over a limit, or outside a budget's periods.
    Refused,
    /// As when the token has expired, or our key is not listed.
    NotActedOn,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Call {
    pub(super) key: usize,
    /// The payment as this call last read or wrote it.
    entry: Entry,
    machine: Machine,
    action: Action,
    /// The grant of the connection that is being held.
    grant: u8,
    /// The look that is under way.
    looking: Option<Looking>,
    /// The payment that the last look or POST showed.
    found: Option<Post>,
}

/// A call can be killed at any step, which covers running out of time and being cancelled.
fn now(world: &World, entry: &Entry, setting: &Setting) -> Now {
    Now {
        has_time: true,
        is_cancelled: false,
        lacks_consent: world.grant.is_none(),
        is_quote_live: entry.quote >= world.wallet.clock.expired,
        wallet_uses_quotes_once: setting.server == Server::Rafiki { is_known: true },
    }
}

impl Call {
    /// `None` if the call would end at once.
    pub(super) fn start(world: &mut World, key: usize, goal: Goal, setting: &Setting) -> Option<Self> {
        let journaled = world.journal[key].clone();
        let (machine, action) = match &journaled {
            Some(entry) => Machine::resume(goal, &entry.progress, &now(world, entry, setting)),
            None if goal == Goal::Look || world.is_invoice_claimed() => return None,
            None => Machine::start_new(),
        };
        if action == Action::Finish {
            return None;
        }
        let entry = journaled.unwrap_or_else(|| {
            let quote = world.quotes_made;
            world.quotes_made += 1;
            Entry { quote, progress: Progress::new(AMOUNT, setting.pays_invoice, setting.held_before) }
        });
        Some(Self { key, entry, machine, action, grant: 0, looking: None, found: None })
    }

    /// Each way in which the pending action can turn out. The first is that of a healthy network.
    pub(super) fn outcomes(&self, world: &World, setting: &Setting) -> Vec<(World, Option<Self>)> {
        let mut all = Vec::new();
        let mut may = |happen: &dyn Fn(&mut World, &mut Self) -> Option<Answer>| {
            let mut world = world.clone();
            let mut call = self.clone();
            if let Some(answer) = happen(&mut world, &mut call) {
                call.step(answer, &mut world, setting);
            }
            all.push((world, (call.action != Action::Finish).then_some(call)));
        };
        match (&self.action, world.grant) {
            (Action::Search, Some(_)) => {
                may(&|world, call| Some(call.search(world, setting)));
                if !setting.assumes(Assumption::LookupsAreCurrent) {
                    may(&|_, _| Some(Answer::Done));
                }
            }
            (Action::Connect, Some(grant)) => {
                may(&|world, call| Some(call.connect(world, grant, setting)));
                may(&|_, _| Some(Answer::NotDone));
            }
            (Action::Search | Action::Connect, None) => may(&|_, _| Some(Answer::NotDone)),
            (Action::Journal, _) => may(&|world, call| Some(call.journal(world))),
            (Action::Send, _) if world.posts_left == 0 => {}
            (Action::Send, _) => {
                may(&|world, call| Some(call.send(world, PostFate::Answered, setting)));
                if setting.focus == Focus::Sending {
                    for fate in [PostFate::Repeated, PostFate::Unanswered, PostFate::Refused, PostFate::NotActedOn] {
                        may(&|world, call| Some(call.send(world, fate, setting)));
                    }
                }
            }
            (Action::Look, _) => {
                for fate in [ReadFate::Answered, ReadFate::AnsweredKnowingExpiry, ReadFate::Refused, ReadFate::Lost] {
                    may(&|world, call| call.look(world, fate, setting));
                }
            }
            (Action::Save(edit), _) => may(&|world, call| Some(call.save(world, edit, setting))),
            (Action::Wait | Action::Finish, _) => unreachable!("`step` leaves no call at either"),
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
        let as_quoted = Receipts::Holds { received: setting.held_before, stage: InvoiceStage::Open };
        if setting.pays_invoice && world.wallet.receiver(self.entry.quote, setting) != as_quoted {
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

    fn send(&mut self, world: &mut World, fate: PostFate, setting: &Setting) -> Answer {
        let post = Post { key: self.key, quote: self.entry.quote, grant: std::mem::take(&mut self.grant) };
        world.posts_left -= 1;
        match fate {
            PostFate::Answered | PostFate::Repeated => {
                if fate == PostFate::Repeated && World::repeats_requests(setting) {
                    world.wallet.receive(post, setting);
                }
                if !world.wallet.receive(post, setting) {
                    return Answer::after(PostRefusal::Refused);
                }
                self.found = Some(post);
                let created = Shown { failure: None, most_delivered: 0, has_sent_all: false, is_rafikis: false };
                Answer::Observed(created.without_receiver())
            }
            PostFate::Unanswered => {
                world.put_on_the_network(post);
                Answer::after(PostRefusal::Unclear)
            }
            PostFate::Refused | PostFate::NotActedOn => {
                if !setting.assumes(Assumption::NoCopyAfterRefusal) {
                    world.put_on_the_network(post);
                }
                Answer::after(if fate == PostFate::Refused { PostRefusal::OverLimit } else { PostRefusal::NotActedOn })
            }
        }
    }

    /// `None` while the look has more to read. Only a run that explores the judging lets others act in between.
    fn look(&mut self, world: &mut World, fate: ReadFate, setting: &Setting) -> Option<Answer> {
        let mut looking = self.looking.take().unwrap_or_else(|| Looking::start(&self.entry, world, setting));
        loop {
            if let Some(observation) = looking.read(fate, self.key, &self.entry, world, setting) {
                self.found = looking.found;
                return Some(Answer::Observed(observation));
            }
            if setting.focus == Focus::Judging {
                self.looking = Some(looking);
                return None;
            }
        }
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

fn made_elsewhere(post: Post, setting: &Setting) -> Entry {
    Entry { quote: post.quote, progress: Progress::made_elsewhere(AMOUNT, setting.pays_invoice, setting.held_before) }
}

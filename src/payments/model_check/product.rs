//! Runs the real state machine and journal rules for the model, and remembers their results so that states stay small.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::Mutex;
use std::time::Duration;

use super::server::{Put, Status};
use crate::journal::find_obstacle;
use crate::payments::client::LONGEST_POLL_WAIT;
use crate::payments::intent::Intent;
use crate::payments::machine::{Action, Answer, Goal, Machine, Now, Plan};
use crate::payments::owner::Owner;
use crate::payments::record::Record;
use crate::payments::rules::Edit;
use crate::payments::{
    FixedAmount, JournalId, PayRequest, Payment, PaymentId, PaymentStatus, Quote, QuoteRequest, Setup,
};
use crate::runtime::task::lock;
use crate::{Decimal, Timestamp, json};

const WAIT: Duration = Duration::from_secs(3_600);
const EXPIRY_SECOND: i64 = 100;

/// The one copy of a value, so that it can be compared and hashed by its address.
#[derive(Debug)]
pub(super) struct Shared<T: 'static>(pub(super) &'static T);

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Shared<T> {}

impl<T> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T> Eq for Shared<T> {}

impl<T> Hash for Shared<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}

/// A journal row, with the PUT that it would send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Row {
    pub(super) record: Shared<Record>,
    pub(super) put: Put,
}

/// An [`Answer`], small enough to be part of a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Heard {
    Done,
    Unsent,
    Refused,
    Report(Put, Status),
    NotFound,
    NotFoundYet,
    Throttled,
    Unclear,
}

/// What starts the machine, or moves it on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Stimulus {
    New { seen_absent: bool },
    Resume { pays: bool, same_account: bool, seen_absent: bool },
    Step(Machine, Heard),
}

/// The machine's next action that anyone else can see. Waiting and connecting are not among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Visible {
    Save(Shared<Edit>),
    Send,
    Look,
    Finish { knows_unsent: bool },
}

/// What the machine meets while no one else is involved.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Conditions {
    pub(super) expired: bool,
    /// If so, there is time and a connection. If not, every kind of trouble is tried at every step.
    pub(super) healthy: bool,
    pub(super) journal_has_copies: bool,
}

type Memo<Key, Value> = Mutex<HashMap<Key, Value>>;
type Moves = &'static [(Machine, Visible)];

#[derive(Default)]
pub(super) struct Product {
    records: Memo<String, Shared<Record>>,
    edits: Memo<String, Shared<Edit>>,
    new_rows: Memo<(Put, Option<Status>), Row>,
    edited: Memo<(Shared<Record>, Shared<Edit>), Shared<Record>>,
    blocked: Memo<(Row, Row), bool>,
    moves: Memo<(Stimulus, Shared<Record>, Conditions), Moves>,
}

fn remember<Key: Eq + Hash, Value: Copy>(memo: &Memo<Key, Value>, key: Key, work: impl FnOnce() -> Value) -> Value {
    *lock(memo).entry(key).or_insert_with(work)
}

impl Product {
    /// The row for a new payment or, given its status, for one that was found on the server.
    pub(super) fn new_row(&self, put: Put, found: Option<Status>) -> Row {
        remember(&self.new_rows, (put, found), || {
            let key = format!("key-{}", put.key);
            let intent = Intent {
                id: PaymentId::derived(&JournalId::from_bytes([0; 32]), None, &key),
                request: PayRequest::new(key, "https://shop.example/invoice", "me", "USD", Decimal::TEN),
                server: "https://bank.example".to_owned(),
                owner: Owner::Credentials(put.account.to_string()),
                is_invoice: true,
                receiver_account: Some("example.shop".to_owned()),
                created_at: Timestamp::from_unix_seconds(0),
            };
            let record = match found {
                Some(status) => Record::recovered(intent, None, &report(put, status)),
                None => Record::new(intent, &terms(put)).unwrap(),
            };
            Row { record: self.share_record(record), put }
        })
    }

    /// Whether the journal refuses to add `new` while it holds `other`, which has the other key.
    pub(super) fn is_blocked_by(&self, new: Row, other: Row) -> bool {
        remember(&self.blocked, (new, other), || {
            let with_claim = |claim: &str| Ok(other.record.0.claims().iter().any(|held| held == claim).then_some(()));
            find_obstacle::<(), ()>(&new.record.0.to_entry(), |_| Ok(None), with_claim) == Ok(Some(()))
        })
    }

    pub(super) fn edit(&self, row: Row, edit: Shared<Edit>) -> Row {
        let apply = || row.record.0.edited(edit.0).map_or(row.record, |next| self.share_record(next));
        Row { record: remember(&self.edited, (row.record, edit), apply), ..row }
    }

    pub(super) fn close(&self, row: Row) -> Row {
        static CLOSE: std::sync::LazyLock<Edit> =
            std::sync::LazyLock::new(|| Edit::Close(Timestamp::from_unix_seconds(1)));
        self.edit(row, Shared(&CLOSE))
    }

    /// Everything that the machine may do next.
    pub(super) fn moves(&self, stimulus: Stimulus, record: Shared<Record>, conditions: Conditions) -> Moves {
        remember(&self.moves, (stimulus, record, conditions), || {
            let mut unseen = Vec::new();
            let mut moves = Vec::new();
            for now in moments(conditions) {
                unseen.push(stimulate(stimulus, record.0, &now, conditions));
            }
            while let Some((machine, action)) = unseen.pop() {
                let answers = match action {
                    Action::Connect { .. } | Action::KeepConnecting if !conditions.healthy => {
                        let is_reported = matches!(action, Action::Connect { report_delay: true, .. });
                        [Answer::Done, Answer::Unsent, Answer::Throttled { retry_after: WAIT / 2 }]
                            .into_iter()
                            .chain(is_reported.then_some(Answer::StillConnecting))
                            .collect()
                    }
                    Action::Connect { .. } | Action::KeepConnecting | Action::Wait(_) => vec![Answer::Done],
                    _ => {
                        let visible = self.visible(action, &machine, record.0);
                        moves.extend(Some((machine, visible)).filter(|found| !moves.contains(found)));
                        continue;
                    }
                };
                for (answer, now) in answers.iter().flat_map(|answer| moments(conditions).map(move |now| (answer, now)))
                {
                    let mut machine = machine;
                    let action = machine.step(answer.clone(), record.0, &now);
                    unseen.push((machine, action));
                }
            }
            &*moves.leak()
        })
    }

    fn visible(&self, action: Action, machine: &Machine, record: &Record) -> Visible {
        match action {
            Action::Save(edit) => {
                Visible::Save(remember(&self.edits, format!("{edit:?}"), || Shared(&*Box::leak(Box::new(edit)))))
            }
            Action::Send { .. } => Visible::Send,
            Action::Look { .. } => Visible::Look,
            _ => Visible::Finish { knows_unsent: machine.knows_unsent(record) },
        }
    }

    /// An edit is one step of the model, as a store's compare-and-swap makes it, so revisions play no part.
    fn share_record(&self, mut record: Record) -> Shared<Record> {
        record.revision = 1;
        remember(&self.records, json::encode(&record), || Shared(&*Box::leak(Box::new(record))))
    }
}

fn stimulate(stimulus: Stimulus, record: &Record, now: &Now, conditions: Conditions) -> (Machine, Action) {
    let journal_has_copies = conditions.journal_has_copies;
    let first_pause = LONGEST_POLL_WAIT;
    let plan = Plan { goal: Goal::Pay(WAIT), same_account: true, journal_has_copies, first_pause };
    match stimulus {
        Stimulus::New { seen_absent } => Machine::start_new(plan, seen_absent, record, now),
        Stimulus::Resume { pays, same_account, seen_absent } => {
            let goal = if pays { plan.goal } else { Goal::Look };
            Machine::resume(Plan { goal, same_account, ..plan }, seen_absent, record, now)
        }
        Stimulus::Step(mut machine, heard) => {
            let action = machine.step(answer(heard), record, now);
            (machine, action)
        }
    }
}

/// A step may come in good time, too late, with the quota empty, or after the caller has gone.
fn moments(conditions: Conditions) -> impl Iterator<Item = Now> {
    let server_time = Timestamp::from_unix_seconds(if conditions.expired { EXPIRY_SECOND } else { 0 });
    let fine = Now { elapsed: Duration::ZERO, server_time, quota_wait: Duration::ZERO, jitter: 0, cancelled: false };
    let all =
        [fine, Now { elapsed: WAIT, ..fine }, Now { quota_wait: WAIT / 2, ..fine }, Now { cancelled: true, ..fine }];
    all.into_iter().take(if conditions.healthy { 1 } else { all.len() })
}

fn answer(heard: Heard) -> Answer {
    let at_once = Duration::ZERO;
    let soon = Duration::from_secs(1);
    match heard {
        Heard::Done => Answer::Done,
        Heard::Unsent => Answer::Unsent,
        Heard::Refused => Answer::Refused { reason: "refused".to_owned() },
        Heard::Report(put, status) => Answer::Report(Box::new(report(put, status))),
        Heard::NotFound => Answer::NotFound { retry_after: at_once },
        Heard::NotFoundYet => Answer::NotFound { retry_after: soon },
        Heard::Throttled => Answer::Throttled { retry_after: soon },
        Heard::Unclear => Answer::Unclear { retry_after: at_once },
    }
}

fn terms(put: Put) -> Setup {
    let quote = Quote::answering(&QuoteRequest::new("example.shop", FixedAmount::Source(Decimal::ONE)), Decimal::ONE);
    Setup::new(&quote, Timestamp::from_unix_seconds(EXPIRY_SECOND), format!("condition-{}-{}", put.key, put.setup))
}

fn report(put: Put, status: Status) -> Payment {
    let status = match status {
        Status::Pending => PaymentStatus::Pending,
        Status::Executed => PaymentStatus::Executed,
        Status::Rejected => PaymentStatus::Rejected,
    };
    Payment::new(terms(put), status)
}

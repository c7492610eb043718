//! Carries out what the state machine in `machine` decides, on the real network, clock and journal.

use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::time::{Instant, timeout};

use super::account::{Session, conflict};
use super::client::{HeldPut, is_not_found};
use super::machine::{Action, Answer, Goal, Machine, Now, Plan};
use super::prepare::{Fresh, server_time};
use super::record::Record;
use super::rules::Edit;
use super::{JournalId, Outcome, Payer, Payment, PaymentState};
use crate::http::{ServerClock, Sleeper};
use crate::journal;
use crate::runtime::cancel::Cancellation;
use crate::runtime::task::lock;
use crate::system::random;
use crate::{Error, ErrorKind, Refusal, Result};

/// A connection that takes longer than this is worth a write to the journal, to say that nothing has left yet.
const SLOW_CONNECTION: Duration = Duration::from_millis(200);
const UNCLEAR: Answer = Answer::Unclear { retry_after: Duration::ZERO };

pub(super) type Settled = journal::payer::Settled<Outcome>;

impl Payer {
    /// Sends a payment that this call has just journaled, and follows it.
    pub(super) async fn send_new(
        &self,
        record: Record,
        session: Session,
        fresh: &Fresh,
        wait: Duration,
        cancellation: Cancellation,
    ) -> Settled {
        let run = Run { earlier_clock: fresh.clock, ..Run::new(self, session, record, true, cancellation) };
        let start = Machine::start_new(run.plan(Goal::Pay(wait)), fresh.seen_absent, &run.record, &run.now());
        run.carry_out(start).await
    }

    /// Goes on with a payment that was already in the journal.
    pub(super) async fn resume(
        &self,
        record: Record,
        journal: Option<JournalId>,
        goal: Goal,
        cancellation: Cancellation,
    ) -> Settled {
        // This needs no credential, and so none is asked for.
        if record.is_final() && goal != Goal::Look {
            return Settled { outcome: record.outcome(None), unsaved: None };
        }
        let identifying = async {
            let session = self.session(journal).await?;
            Ok((self.is_same_account(&session, &record).await?, session))
        };
        let (same_account, session) = match identifying.await {
            Ok(identified) => identified,
            Err(error) => return Settled { outcome: record.outcome(Some(error)), unsaved: None },
        };
        let seen_absent = lock(&self.left_unsent).remove(&record.id);
        let run = Run::new(self, session, record, same_account, cancellation);
        let start = Machine::resume(run.plan(goal), seen_absent, &run.record, &run.now());
        run.carry_out(start).await
    }
}

/// One call's work on one payment.
struct Run<'a> {
    payer: &'a Payer,
    session: Session,
    record: Record,
    same_account: bool,
    cancellation: Cancellation,
    sleeper: Sleeper,
    started: Instant,
    /// From `prepare`, which may have used another client.
    earlier_clock: Option<ServerClock>,
    put: Put,
    last_error: Option<Error>,
}

enum Put {
    None,
    Connecting(BoxFuture<'static, Result<HeldPut>>),
    Connected(Box<HeldPut>),
}

impl<'a> Run<'a> {
    fn new(payer: &'a Payer, session: Session, record: Record, same_account: bool, cancellation: Cancellation) -> Self {
        Self {
            payer,
            sleeper: session.client.endpoint.sleeper(),
            session,
            record,
            same_account,
            cancellation,
            started: Instant::now(),
            earlier_clock: None,
            put: Put::None,
            last_error: None,
        }
    }

    fn plan(&self, goal: Goal) -> Plan {
        // A pause of zero would never grow.
        let first_pause = self.session.client.endpoint.settings().retry_delay.max(Duration::from_millis(1));
        Plan {
            goal,
            same_account: self.same_account,
            journal_has_copies: self.session.journal_has_copies(),
            first_pause,
        }
    }

    fn now(&self) -> Now {
        let endpoint = &self.session.client.endpoint;
        let [jitter] = random::bytes().unwrap_or([u8::MAX]);
        Now {
            elapsed: self.started.elapsed(),
            server_time: server_time(endpoint.clock().or(self.earlier_clock)),
            quota_wait: endpoint.quota_wait(),
            jitter,
            cancelled: self.cancellation.has_happened(),
        }
    }

    async fn carry_out(mut self, (mut machine, mut action): (Machine, Action)) -> Settled {
        let unsaved = loop {
            let answer = match action {
                Action::Finish => break None,
                Action::Save(edit) => match self.save(&edit).await {
                    Ok(()) => Answer::Done,
                    Err(cause) => break Some(cause),
                },
                Action::Connect { timeout, report_delay } => self.connect(timeout, report_delay).await,
                Action::KeepConnecting => self.await_connection(false).await,
                Action::Send { timeout } => self.send(timeout).await,
                Action::Look { timeout } => self.look(timeout).await,
                Action::Wait(time) => self.wait(time).await,
            };
            action = machine.step(answer, &self.record, &self.now());
        };
        if machine.knows_unsent(&self.record) {
            lock(&self.payer.left_unsent).insert(self.record.id.clone());
        }
        if !self.same_account && self.record.state == PaymentState::Unknown {
            self.last_error = Some(self.other_credentials());
        }
        tracing::info!(id = %self.record.id, state = ?self.record.state, proven = self.record.proven, "payment call ended");
        Settled { outcome: self.record.outcome(self.last_error), unsaved }
    }

    fn other_credentials(&self) -> Error {
        let mut why = "may have been made from another account, so it was only looked up; if it is this account's, \
                       call `adopt_payment`, and name the account from now on"
            .to_owned();
        if let Some(error) = &self.last_error {
            why += &format!(" (the lookup: {error})");
        }
        conflict(&self.record, &why)
    }

    async fn save(&mut self, edit: &Edit) -> Result<()> {
        let saved = self.payer.save(&self.record.row_key, edit).await;
        if saved.is_err() {
            tracing::warn!(id = %self.record.id, "the journal could not be updated");
        }
        let (Edit::Report(payment) | Edit::ReportFromAnyCopy(payment)) = edit else {
            self.record = saved?;
            return Ok(());
        };
        // A report is true whether or not it was saved. The other edits rest on counts that others may have changed.
        if let Some(learnt) = saved.as_ref().ok().cloned().or_else(|| self.record.edited(edit)) {
            self.record = learnt;
        }
        if self.record.is_about_other_terms(payment) {
            self.last_error = Some(conflict(&self.record, "is reported by the server with other terms"));
        } else if self.record.state == PaymentState::Executed && !self.record.proven {
            tracing::warn!(id = %self.record.id, "the payment is executed with a missing or wrong proof");
        }
        saved.map(drop)
    }

    async fn connect(&mut self, timeout: Duration, report_delay: bool) -> Answer {
        tracing::debug!(id = %self.record.id, "connecting to send the payment");
        let client = self.session.client.clone();
        let timeout = self.at_most_the_setting(timeout);
        let id = self.record.id.clone();
        let body = self.record.body.clone();
        self.put = Put::Connecting(async move { client.hold_put(&id, body, timeout).await }.boxed());
        self.await_connection(report_delay).await
    }

    async fn await_connection(&mut self, report_delay: bool) -> Answer {
        let Put::Connecting(mut connecting) = self.take_put() else { return Answer::Unsent };
        let limit = if report_delay { SLOW_CONNECTION } else { Duration::MAX };
        match self.cancellation.unless_cancelled(timeout(limit, &mut connecting)).await {
            Some(Ok(Ok(held))) => {
                self.put = Put::Connected(Box::new(held));
                Answer::Done
            }
            Some(Err(_slow)) => {
                self.put = Put::Connecting(connecting);
                Answer::StillConnecting
            }
            Some(Ok(Err(error))) => self.answer_to_put(Err(error)),
            None => Answer::Unsent,
        }
    }

    async fn send(&mut self, timeout: Duration) -> Answer {
        let Put::Connected(held) = self.take_put() else { return Answer::Unsent };
        tracing::info!(id = %self.record.id, "sending the payment");
        let sending = held.send(self.at_most_the_setting(timeout));
        self.cancellation.unless_cancelled(sending).await.map_or(UNCLEAR, |reply| self.answer_to_put(reply))
    }

    fn answer_to_put(&mut self, reply: Result<Payment>) -> Answer {
        self.last_error = reply.as_ref().err().cloned();
        let error = match reply {
            Ok(payment) => return Answer::Report(Box::new(payment)),
            Err(error) => error,
        };
        let id = &self.record.id;
        let kind = error.kind().as_str();
        let status = error.status();
        if let Some(refusal) = error.refusal().filter(|refusal| is_outright(refusal)) {
            tracing::info!(%id, status, "the server refused the payment");
            Answer::Refused { reason: Error::from(refusal.clone()).to_string() }
        } else if error.0.is_held_back {
            tracing::info!(%id, status, "the payment did not leave, since the server has asked for a wait");
            Answer::Throttled { retry_after: error.asked_wait() }
        } else if error.0.unsent {
            tracing::info!(%id, kind, "the payment did not leave");
            Answer::Unsent
        } else {
            tracing::warn!(%id, kind, status, "the payment left, and no clear reply came");
            Answer::Unclear { retry_after: error.asked_wait() }
        }
    }

    async fn look(&mut self, timeout: Duration) -> Answer {
        self.put = Put::None;
        tracing::debug!(id = %self.record.id, "looking the payment up");
        let looking = self.session.client.get(&self.record.id, self.at_most_the_setting(timeout));
        let error = match self.cancellation.unless_cancelled(looking).await {
            Some(Ok(payment)) => {
                self.last_error = None;
                return Answer::Report(Box::new(payment));
            }
            Some(Err(error)) => error,
            None => return UNCLEAR,
        };
        let retry_after = error.asked_wait();
        let answer = match error.kind() {
            ErrorKind::RateLimited => Answer::Throttled { retry_after },
            _ if is_not_found(&error) => Answer::NotFound { retry_after },
            _ => Answer::Unclear { retry_after },
        };
        // A 404 after a refusal only confirms it, and the refusal is what the caller wants to read.
        let was_refused = self.last_error.as_ref().and_then(Error::refusal).is_some_and(is_outright);
        if !(was_refused && is_not_found(&error)) {
            self.last_error = Some(error);
        }
        answer
    }

    async fn wait(&mut self, time: Duration) -> Answer {
        self.put = Put::None;
        tracing::debug!(id = %self.record.id, ?time, "waiting before the next request for the payment");
        let asked_in_reply = self.last_error.as_ref().map_or(Duration::ZERO, Error::asked_wait);
        let asked = asked_in_reply.max(self.session.client.endpoint.quota_wait());
        self.cancellation.unless_cancelled(self.sleeper.wait(time, asked)).await;
        Answer::Done
    }

    fn take_put(&mut self) -> Put {
        std::mem::replace(&mut self.put, Put::None)
    }

    fn at_most_the_setting(&self, timeout: Duration) -> Duration {
        timeout.min(self.session.client.endpoint.settings().timeout)
    }
}

/// Whether the request that got this reply moved no money. A 422 with no explanation may be a gateway's.
fn is_outright(refusal: &Refusal) -> bool {
    match refusal.status {
        400 | 401 | 403 => true,
        422 => refusal.code.is_some() || refusal.reason.is_some(),
        _ => false,
    }
}

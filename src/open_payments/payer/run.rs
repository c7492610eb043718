//! Carries out what the state machine decides, on the real network, clock and journal.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::lookup::Findings;
use super::machine::{Action, Answer, Goal, Machine, Now};
use super::post::{HeldPost, Reply};
use super::progress::Edit;
use super::record::Record;
use super::{OpenPaymentsOutcome, OpenPaymentsPayer};
use crate::cancel::Cancellation;
use crate::deadline::deadline_in;
use crate::http::Backoff;
use crate::{Error, ErrorKind, Result};

const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// What a lookup or a POST gets even when the caller's time is up, so that a `wait` of zero still pays.
const LEAST_TIME: Duration = Duration::from_secs(5);

/// Where one call left a payment.
pub(super) struct Settled {
    pub(super) outcome: OpenPaymentsOutcome,
    /// Whether the journal failed to take it. The cause is then the outcome's `last_error`.
    pub(super) is_unsaved: bool,
}

/// One call's work on one payment.
pub(super) struct Run<'a> {
    payer: &'a OpenPaymentsPayer,
    record: Record,
    is_journaled: bool,
    cancellation: Cancellation,
    deadline: Instant,
    backoff: Backoff,
    next_pause: Duration,
    wallet_uses_quotes_once: bool,
    post: Option<HeldPost>,
    refused_token: Option<String>,
    /// What the last look or POST showed, until it is saved.
    findings: Option<Findings>,
    last_error: Option<Error>,
}

impl<'a> Run<'a> {
    pub(super) async fn new(
        payer: &'a OpenPaymentsPayer,
        record: Record,
        wait: Duration,
        cancellation: Cancellation,
    ) -> Self {
        let mut backoff = Backoff::new(payer.client.0.transport.settings().retry_delay, LONGEST_PAUSE);
        Self {
            deadline: deadline_in(wait),
            wallet_uses_quotes_once: payer.wallet_uses_quotes_once(&record).await,
            payer,
            record,
            is_journaled: true,
            cancellation,
            next_pause: backoff.next_wait(),
            backoff,
            post: None,
            refused_token: None,
            findings: None,
            last_error: None,
        }
    }

    /// An error means that the payment is not in the journal, and nothing was sent.
    pub(super) async fn pay_new(mut self) -> Result<Settled> {
        self.is_journaled = false;
        let settled = self.carry_out(Machine::start_new()).await;
        let cancelled = || Error::new(ErrorKind::Cancelled, "the call was cancelled before anything was sent");
        if self.is_journaled { Ok(settled) } else { Err(settled.outcome.last_error.unwrap_or_else(cancelled)) }
    }

    pub(super) async fn resume(mut self, goal: Goal) -> Settled {
        self.carry_out(Machine::resume(goal, &self.record.progress, &self.now())).await
    }

    fn now(&self) -> Now {
        // Without a grant nothing can be learnt of a payment that the wallet has not shown, however long we wait.
        let is_blind = self.last_error.as_ref().is_some_and(|error| error.kind() == ErrorKind::ConsentRequired);
        Now {
            has_time: deadline_in(self.pause()) < self.deadline && (self.record.progress.is_found || !is_blind),
            is_cancelled: self.cancellation.has_happened(),
            is_quote_live: self.payer.is_live(&self.record.sender.resource_server, self.record.terms.expires_at),
            wallet_uses_quotes_once: self.wallet_uses_quotes_once,
        }
    }

    fn pause(&self) -> Duration {
        self.next_pause.max(self.last_error.as_ref().map_or(Duration::ZERO, Error::asked_wait))
    }

    fn time_for_a_step(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now()).max(LEAST_TIME)
    }

    async fn carry_out(&mut self, (mut machine, mut action): (Machine, Action)) -> Settled {
        let mut is_unsaved = false;
        while action != Action::Finish && !is_unsaved {
            let answer = match &action {
                Action::Search => self.search().await,
                Action::Connect => self.connect().await,
                Action::Journal => self.journal().await,
                Action::Send => Ok(self.send().await),
                Action::Look => self.look().await,
                Action::Save(edit) => self.save(edit).await.inspect_err(|_| is_unsaved = true),
                Action::Wait | Action::Finish => Ok(self.wait().await),
            };
            let answer = answer.unwrap_or_else(|error| {
                self.last_error = Some(error);
                Answer::NotDone
            });
            action = machine.step(answer, &self.record.progress, &self.now());
        }
        tracing::info!(state = ?self.record.progress.state, is_journaled = self.is_journaled, "payment call ended");
        Settled { outcome: self.record.outcome(self.last_error.take()), is_unsaved }
    }

    fn take_over(&mut self, existing: Record) -> Answer {
        (self.record, self.is_journaled, self.post) = (existing, true, None);
        Answer::Exists
    }

    async fn search(&mut self) -> Result<Answer> {
        let found = self.cancellation.unless_cancelled(self.payer.recover(&self.record.request)).await.transpose()?;
        // The wallet's earlier payments may have shown it.
        self.wallet_uses_quotes_once = self.payer.wallet_uses_quotes_once(&self.record).await;
        Ok(found.map_or(Answer::NotDone, |found| found.map_or(Answer::Done, |record| self.take_over(record))))
    }

    async fn connect(&mut self) -> Result<Answer> {
        tracing::debug!("connecting to send the payment");
        let (payer, record, is_journaled) = (self.payer, &mut self.record, self.is_journaled);
        let connecting = async {
            if is_journaled {
                payer.require_room_in_invoice(record).await?;
            } else {
                *record = payer.brought_up_to_date(record).await?;
            }
            payer.hold_post(record, self.refused_token.as_deref()).await
        };
        self.post = self.cancellation.unless_cancelled(connecting).await.transpose()?;
        Ok(self
            .post
            .as_ref()
            .map_or(Answer::NotDone, |_| Answer::Connected { single_payment_grant: self.single_payment_grant() }))
    }

    fn single_payment_grant(&self) -> Option<String> {
        self.post.as_ref().filter(|post| post.grant.fits_only_one).map(|post| post.grant.id.clone())
    }

    async fn journal(&mut self) -> Result<Answer> {
        self.record.progress = self.record.progress.clone().first_sent_under(self.single_payment_grant());
        if let Some(known) = self.payer.store.insert(&self.record.to_entry()).await? {
            let existing = self.payer.resumable(&known, &self.record.request).await?;
            return Ok(self.take_over(existing));
        }
        self.is_journaled = true;
        Ok(Answer::Done)
    }

    async fn send(&mut self) -> Answer {
        let Some(post) = self.post.take() else { return Answer::Harmless };
        tracing::info!("sending the payment");
        let allowed = self.time_for_a_step().min(self.payer.client.0.transport.settings().timeout);
        let sending = self.payer.send_post(&self.record, post, allowed);
        let (answer, error) = match self.cancellation.unless_cancelled(sending).await {
            Some(Reply::Created(payment)) => return self.keep(Findings::of_payment(*payment)),
            Some(Reply::Harmless(error, refused_token)) => {
                tracing::info!(kind = error.kind().as_str(), "the payment did not leave, or its token was refused");
                self.refused_token = refused_token;
                (Answer::Harmless, error)
            }
            Some(Reply::Refused(error)) => {
                tracing::info!(status = error.status(), "the wallet refused the payment");
                (Answer::Refused, error)
            }
            Some(Reply::Unclear(error)) => {
                tracing::warn!(
                    kind = error.kind().as_str(),
                    status = error.status(),
                    "the payment left, and no clear reply came"
                );
                (Answer::NotDone, error)
            }
            None => return Answer::NotDone,
        };
        self.last_error = Some(error);
        answer
    }

    async fn look(&mut self) -> Result<Answer> {
        self.post = None;
        tracing::debug!("looking the payment up");
        let allowed = self.time_for_a_step();
        let Some(findings) = self.cancellation.unless_cancelled(timeout(allowed, self.payer.look(&self.record))).await
        else {
            return Ok(Answer::NotDone);
        };
        let late = |_| Error::new(ErrorKind::Timeout, format!("the payment could not be looked up within {allowed:?}"));
        Ok(self.keep(findings.map_err(late)?))
    }

    fn keep(&mut self, mut findings: Findings) -> Answer {
        // An absence only confirms what went wrong with the POST, which is what the caller wants to read.
        if findings.payment.is_some() || findings.error.is_some() {
            self.last_error = findings.error.take();
        }
        Answer::Observed(self.findings.insert(findings).observation)
    }

    async fn save(&mut self, edit: &Edit) -> Result<Answer> {
        let findings = self.findings.take();
        let refusal = self.last_error.as_ref().and_then(Error::refusal).filter(|_| *edit == Edit::Refused);
        let reason = refusal.map(|refusal| Error::from(refusal.clone()).to_string());
        let revise = |record: &Record| {
            let payment = findings.as_ref().and_then(|findings| findings.payment.as_ref());
            let mut next = payment.map_or_else(|| Ok(record.clone()), |payment| record.with_payment(payment))?;
            if let Some(receiver) = findings.as_ref().and_then(|findings| findings.receiver.clone()) {
                next.receiver = receiver;
            }
            next.refusal_reason = reason.clone().filter(|_| !record.progress.is_found).or(next.refusal_reason);
            Ok(record.revised(next, edit))
        };
        let saved = self.payer.revise(self.record.key(), revise).await;
        let (record, has_changed) = saved.inspect_err(|_| {
            tracing::warn!("the journal could not be updated");
            // What the wallet showed is true all the same. An absence rests on counts that others may have changed.
            if findings.as_ref().is_some_and(|findings| findings.payment.is_some())
                && let Ok(Some(learnt)) = revise(&self.record)
            {
                self.record = learnt;
            }
        })?;
        self.record = record;
        self.learn_how_quotes_are_used().await;
        Ok(if has_changed { Answer::Done } else { Answer::NotDone })
    }

    async fn learn_how_quotes_are_used(&mut self) {
        let Record { sender, outgoing_payment, .. } = &self.record;
        if !self.wallet_uses_quotes_once
            && outgoing_payment.is_some()
            && *outgoing_payment == self.record.predicted_url()
        {
            self.wallet_uses_quotes_once = true;
            // If this is not stored, the next payment shows it again.
            _ = self.payer.note_single_use_quotes(sender).await;
        }
    }

    async fn wait(&mut self) -> Answer {
        let pause = self.pause();
        (self.post, self.next_pause) = (None, self.backoff.next_wait());
        tracing::debug!(?pause, "waiting before the next request for the payment");
        self.cancellation.unless_cancelled(sleep(pause)).await;
        Answer::Done
    }
}

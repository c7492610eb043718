//! Carries out what the state machine decides, on the real network, clock and journal. It decides nothing.

use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::lookup::Findings;
use super::machine::{Action, Answer, Goal, Machine, Now};
use super::post::HeldPost;
use super::record::Record;
use super::refunds::Refundable;
use super::rules::Edit;
use super::{OpenPaymentsOutcome, OpenPaymentsPayer, OpenPaymentsState};
use crate::http::{Backoff, Sleeper};
use crate::journal::payer::Added;
use crate::journal::{self, conflict};
use crate::open_payments::budgets::PayingGrant;
use crate::open_payments::grants::Place;
use crate::open_payments::rafiki::{PostRefusal, Rafiki};
use crate::open_payments::trust::{BoundToken, Payee};
use crate::runtime::cancel::Cancellation;
use crate::runtime::deadline::deadline_in;
use crate::{Error, ErrorKind, Result};

const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// What a lookup or a POST gets even when the caller's time is up, so that a `wait` of zero still pays.
const LEAST_TIME: Duration = Duration::from_secs(5);

pub(super) type Settled = journal::payer::Settled<OpenPaymentsOutcome>;

/// One call's work on one payment.
pub(super) struct Run<'a> {
    payer: &'a OpenPaymentsPayer,
    record: Record,
    is_journaled: bool,
    /// Other users' rows for this key that had ended before the search.
    searched_rows: Vec<String>,
    /// The payee that the user was shown, which an earlier payment of this key must have too.
    shown_payee: Option<Payee>,
    cancellation: Cancellation,
    deadline: Instant,
    backoff: Backoff,
    sleeper: Sleeper,
    next_pause: Duration,
    wallet_uses_quotes_once: bool,
    has_rechecked_wallet: bool,
    post: Option<HeldPost>,
    /// Held from before a grant is chosen until the POST has been answered.
    place_in_queue: Option<Place>,
    /// What the wallet has shown of the invoice that a new payment refunds.
    refundable: Option<Refundable>,
    refused_token: Option<BoundToken>,
    /// The grant under which this call made the payment.
    paid_under: Option<PayingGrant>,
    /// The grant of a POST of this call's that got no clear answer.
    unanswered_under: Option<PayingGrant>,
    /// What the last look or POST showed, until it is saved.
    findings: Option<Findings>,
    last_error: Option<Error>,
    unsaved: Option<Error>,
}

impl<'a> Run<'a> {
    pub(super) async fn new(
        payer: &'a OpenPaymentsPayer,
        record: Record,
        wait: Duration,
        cancellation: Cancellation,
    ) -> Self {
        let mut backoff = Backoff::new(payer.client.0.transport.settings().retry_delay, LONGEST_PAUSE);
        let mut run = Self {
            payer,
            record,
            is_journaled: true,
            searched_rows: Vec::new(),
            shown_payee: None,
            cancellation,
            deadline: deadline_in(wait),
            next_pause: backoff.next_wait(),
            backoff,
            sleeper: payer.client.0.transport.sleeper(),
            wallet_uses_quotes_once: false,
            has_rechecked_wallet: false,
            post: None,
            place_in_queue: None,
            refundable: None,
            refused_token: None,
            paid_under: None,
            unanswered_under: None,
            findings: None,
            last_error: None,
            unsaved: None,
        };
        run.recall_how_quotes_are_used().await;
        run
    }

    /// An error means that this call did not journal the payment, and sent nothing.
    pub(super) async fn pay_new(mut self, shown_payee: Option<Payee>) -> Result<Settled> {
        self.is_journaled = false;
        self.shown_payee = shown_payee;
        let settled = Box::pin(self.carry_out(Machine::start_new())).await;
        if self.is_journaled {
            return Ok(settled);
        }
        let cancelled = || Error::new(ErrorKind::Cancelled, "the call was cancelled before anything was sent");
        Err(settled.outcome.last_error.unwrap_or_else(cancelled))
    }

    pub(super) async fn resume(mut self, goal: Goal) -> Settled {
        Box::pin(self.carry_out(Machine::resume(goal, &self.record.progress, &self.now()))).await
    }

    fn now(&self) -> Now {
        Now {
            has_time: deadline_in(self.pause()) < self.deadline,
            is_cancelled: self.cancellation.has_happened(),
            lacks_consent: self.last_error.as_ref().is_some_and(|error| error.kind() == ErrorKind::ConsentRequired),
            is_quote_live: self.payer.is_live(&self.record.sender.resource_server, self.record.terms.expires_at),
            wallet_uses_quotes_once: self.wallet_uses_quotes_once,
        }
    }

    fn pause(&self) -> Duration {
        self.next_pause.max(self.asked_wait())
    }

    fn asked_wait(&self) -> Duration {
        self.last_error.as_ref().map_or(Duration::ZERO, Error::asked_wait)
    }

    fn time_for_a_step(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now()).max(LEAST_TIME)
    }

    async fn carry_out(&mut self, (mut machine, mut action): (Machine, Action)) -> Settled {
        loop {
            if matches!(action, Action::Finish | Action::Connect | Action::Look | Action::Wait) {
                Box::pin(self.leave_queue()).await;
            }
            let answer = match &action {
                Action::Finish => break,
                Action::Search => Box::pin(self.search()).await,
                Action::Connect => Box::pin(self.connect()).await,
                Action::Journal => Box::pin(self.journal()).await,
                Action::Send => Ok(Box::pin(self.send()).await),
                Action::Look => Box::pin(self.look()).await,
                Action::Save(edit) => Ok(Box::pin(self.save(edit)).await),
                Action::Wait => Ok(self.wait().await),
            };
            let answer = answer.unwrap_or_else(|error| {
                self.last_error = Some(error);
                Answer::NotDone
            });
            action = machine.step(answer, &self.record.progress, &self.now());
        }
        Box::pin(self.note_spending()).await;
        tracing::info!(state = ?self.record.progress.state, is_journaled = self.is_journaled, "payment call ended");
        Settled { outcome: self.record.outcome(self.last_error.take()), unsaved: self.unsaved.take() }
    }

    async fn leave_queue(&mut self) {
        let Some(place) = self.place_in_queue.take() else { return };
        if let Ok(grants) = self.payer.client.grants().await {
            grants.leave_queue(place).await;
        }
    }

    /// Corrects what we remember a grant to have spent, for wallets that say so only in the reply to a POST.
    async fn note_spending(&mut self) {
        let client = &self.payer.client;
        let cost = self.record.terms.debit.value;
        let has_failed = self.record.progress.state == OpenPaymentsState::Failed;
        match (&self.paid_under, &self.unanswered_under) {
            (Some(grant), _) if has_failed => client.note_failure(grant, cost).await,
            (None, Some(grant)) if self.record.progress.is_found && !has_failed => {
                client.note_unanswered_payment(grant, cost).await;
            }
            _ => {}
        }
    }

    fn take_over(&mut self, existing: Record) -> Result<Answer> {
        require_same_payee(self.shown_payee.as_ref(), &existing)?;
        self.record = existing;
        self.is_journaled = true;
        self.post = None;
        Ok(Answer::Exists)
    }

    async fn search(&mut self) -> Result<Answer> {
        self.searched_rows = self.payer.ended_rows(&self.record).await?;
        let searching = self.payer.recover(&self.record.request);
        let Some(found) = self.cancellation.unless_cancelled(searching).await else { return Ok(Answer::NotDone) };
        // The wallet's earlier payments may have shown it.
        self.recall_how_quotes_are_used().await;
        match found? {
            Some(record) => self.take_over(record),
            None => Ok(Answer::Done),
        }
    }

    async fn connect(&mut self) -> Result<Answer> {
        tracing::debug!("connecting to send the payment");
        let connecting = async {
            if self.is_journaled {
                self.payer.require_room_in_invoice(&self.record).await?;
            } else {
                self.record = self.payer.brought_up_to_date(&self.record).await?;
                self.refundable = self.payer.refundable(&self.record.request).await?;
            }
            self.place_in_queue = self.payer.client.queue_to_pay(&self.record.terms.debit).await?;
            self.payer.hold_post(&self.record, self.place_in_queue.as_mut(), self.refused_token.as_ref()).await
        };
        let Some(post) = self.cancellation.unless_cancelled(connecting).await else { return Ok(Answer::NotDone) };
        let post = self.post.insert(post?);
        Ok(Answer::Connected { single_payment_grant: post.grant.id_if_single_use() })
    }

    async fn journal(&mut self) -> Result<Answer> {
        let single_payment_grant = self.post.as_ref().and_then(|post| post.grant.id_if_single_use());
        self.record.progress = self.record.progress.clone().first_sent_under(single_payment_grant);
        self.payer.note_sending(&self.record).await?;
        let added = match &self.refundable {
            Some(refundable) => self.payer.add_refund(&mut self.record, refundable, &self.searched_rows).await?,
            None => self.payer.add_unsent(&self.record, &self.searched_rows).await?,
        };
        match added {
            Added::Under { row_key } => {
                self.record.row_key = row_key;
                self.is_journaled = true;
                Ok(Answer::Done)
            }
            Added::BlockedBy(known) => {
                let existing = self.payer.resumable(&known, &self.record.request).await?;
                self.take_over(existing)
            }
        }
    }

    async fn send(&mut self) -> Answer {
        let Some(post) = self.post.take() else { return Answer::Harmless };
        tracing::info!("sending the payment");
        let grant = post.grant.clone();
        let token = post.token.clone();
        let allowed = self.time_for_a_step().min(self.payer.client.0.transport.settings().timeout);
        let error = match self.cancellation.unless_cancelled(self.payer.send_post(&self.record, post, allowed)).await {
            None => return Answer::NotDone,
            Some(Err(error)) => error,
            Some(Ok(payment)) => {
                self.payer.client.note_payment(&grant, &payment).await;
                self.paid_under = Some(grant);
                return self.keep(Findings::of_created(payment, &self.record));
            }
        };
        let refusal = Rafiki::read_post_refusal(&error);
        log_refusal(refusal, &error);
        self.last_error = Some(error);
        self.refused_token = if refusal == PostRefusal::TokenRefused { Some(token) } else { None };
        if refusal == PostRefusal::OverLimit {
            self.payer.client.note_overdraft(&grant, self.record.terms.debit.value).await;
        }
        if refusal == PostRefusal::Unclear {
            self.unanswered_under = Some(grant);
        }
        Answer::after(refusal)
    }

    async fn look(&mut self) -> Result<Answer> {
        self.post = None;
        tracing::debug!("looking the payment up");
        let mut findings = self.look_once().await;
        let was_shown = findings.as_ref().is_ok_and(|findings| findings.payment.is_some());
        if !was_shown && self.has_wallet_moved().await {
            findings = self.look_once().await;
        }
        self.recall_how_quotes_are_used().await;
        Ok(self.keep(findings?))
    }

    async fn look_once(&mut self) -> Result<Findings> {
        let allowed = self.time_for_a_step();
        match self.cancellation.unless_cancelled(timeout(allowed, Box::pin(self.payer.look(&self.record)))).await {
            Some(Ok(findings)) => findings,
            Some(Err(_late)) => {
                Err(Error::new(ErrorKind::Timeout, format!("the payment could not be looked up within {allowed:?}")))
            }
            None => Err(Error::new(ErrorKind::Cancelled, "the call was cancelled")),
        }
    }

    /// Reads the wallet's address again, once in a call, in case we have been asking a server that it has left.
    async fn has_wallet_moved(&mut self) -> bool {
        if std::mem::replace(&mut self.has_rechecked_wallet, true) {
            return false;
        }
        let client = &self.payer.client;
        let comparing = async { Result::<_>::Ok(client.own_wallet().await? != client.recheck_own_wallet().await?) };
        matches!(self.cancellation.unless_cancelled(timeout(LEAST_TIME, comparing)).await, Some(Ok(Ok(true))))
    }

    fn keep(&mut self, mut findings: Findings) -> Answer {
        // A receiver that is known to have expired is an answer, though it came as a refusal.
        if findings.payment.is_some() && findings.observation.receiver.is_some() {
            findings.error = None;
        }
        // An absence only confirms what went wrong with the POST, which is what the caller wants to read.
        if findings.payment.is_some() || findings.error.is_some() {
            self.last_error = findings.error.take();
        }
        Answer::Observed(self.findings.insert(findings).observation)
    }

    async fn save(&mut self, edit: &Edit) -> Answer {
        let findings = self.findings.take();
        let mut refusal_reason = None;
        if *edit == Edit::Refused {
            let refusal = self.last_error.as_ref().and_then(Error::refusal);
            refusal_reason = refusal.map(|refusal| Error::from(refusal.clone()).to_string());
        }
        let revise = |record: &Record| {
            let mut next = with_findings(record, findings.as_ref())?;
            if refusal_reason.is_some() && !record.progress.is_found {
                next.refusal_reason = refusal_reason.clone();
            }
            Ok(record.revised(next, edit))
        };
        match self.payer.revise(&self.record.row_key, revise).await {
            Ok((record, has_changed)) => {
                self.record = record;
                self.learn_how_quotes_are_used().await;
                if has_changed { Answer::Done } else { Answer::NotDone }
            }
            Err(cause) => {
                tracing::warn!("the journal could not be updated");
                // What the wallet showed is true all the same. An absence rests on counts that others may have changed.
                let was_shown = findings.as_ref().is_some_and(|findings| findings.payment.is_some());
                if was_shown && let Ok(Some(learnt)) = revise(&self.record) {
                    self.record = learnt;
                }
                self.unsaved = Some(cause);
                Answer::Unsaved
            }
        }
    }

    async fn recall_how_quotes_are_used(&mut self) {
        if !self.wallet_uses_quotes_once {
            let sender = &self.record.sender;
            self.wallet_uses_quotes_once =
                self.payer.wallet_uses_quotes_once(&sender.wallet, &sender.resource_server).await;
        }
    }

    async fn learn_how_quotes_are_used(&mut self) {
        let Record { sender, outgoing_payment, terms, .. } = &self.record;
        let Some(payment) = outgoing_payment else { return };
        let Some(quote) = &terms.quote else { return };
        if !self.wallet_uses_quotes_once && Rafiki::has_id_of_quote(payment, quote) {
            self.wallet_uses_quotes_once = true;
            self.payer.note_single_use_quotes(&sender.wallet, &sender.resource_server).await;
        }
    }

    async fn wait(&mut self) -> Answer {
        let pause = self.pause();
        self.post = None;
        self.next_pause = self.backoff.next_wait();
        tracing::debug!(?pause, "waiting before the next request for the payment");
        let asked = self.asked_wait();
        self.cancellation.unless_cancelled(self.sleeper.wait(pause, asked)).await;
        Answer::Done
    }
}

/// Refuses to go on with an `existing` payment of the same key that pays someone else than the user was shown.
pub(super) fn require_same_payee(shown: Option<&Payee>, existing: &Record) -> Result<()> {
    match (shown, &existing.payee) {
        (Some(shown), Some(paid)) if shown.account() != paid.account() => {
            Err(conflict(existing.key(), "exists with another payee than this one was prepared for"))
        }
        _ => Ok(()),
    }
}

/// The record with what a look or a POST has shown of the payment and its receiver. Its state is not yet changed.
fn with_findings(record: &Record, findings: Option<&Findings>) -> Result<Record> {
    let Some(findings) = findings else { return Ok(record.clone()) };
    let mut next = match &findings.payment {
        Some(payment) => record.with_payment(payment, &findings.resource_server)?,
        None => record.clone(),
    };
    if let Some(receiver) = &findings.receiver {
        next.receiver = receiver.clone();
    }
    Ok(next)
}

fn log_refusal(refusal: PostRefusal, error: &Error) {
    let kind = error.kind().as_str();
    let status = error.status();
    match refusal {
        PostRefusal::NotActedOn | PostRefusal::TokenRefused => {
            tracing::info!(kind, "the payment did not leave, or its token was refused");
        }
        PostRefusal::OverLimit | PostRefusal::Refused => tracing::info!(status, "the wallet refused the payment"),
        PostRefusal::Unclear => tracing::warn!(kind, status, "the payment left, and no clear reply came"),
    }
}

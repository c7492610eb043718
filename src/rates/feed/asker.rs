//! Asks one source for the pairs that are due, in as few requests as it allows.
//!
//! A feed has one [`Asker`] for each source. Each request runs as a task of its own, so that it goes on when its caller
//! gives up. Whoever wants a pair that is being asked for waits for that same request.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, timeout};
use tracing::{Instrument, Span};

use super::FeedBuilder;
use super::poll::{Poll, Request};
use super::votes::{Answer, Voter};
use crate::http::Sleeper;
use crate::rates::rate_pair::PairName;
use crate::rates::{RateSource, Spot, no_rate};
use crate::runtime::task::{lock, spawn};
use crate::{Error, ErrorKind, Result};

/// A call for one pair waits until no other has come for this long, but never longer than the second.
const QUIET: Duration = Duration::from_millis(10);
const LONGEST_COLLECTING: Duration = Duration::from_millis(100);

/// The app's call that a request is made for.
#[derive(Clone)]
pub(super) struct Call {
    /// It is for one pair, so calls for others may be on their way.
    pub(super) is_single: bool,
    pub(super) span: Span,
}

pub(super) struct Asker {
    source: Arc<dyn RateSource>,
    rules: Arc<FeedBuilder>,
    /// By the pairs' keys.
    polls: Mutex<HashMap<String, Poll>>,
    /// Leads to the task that is collecting single calls, while there is one.
    collector: Mutex<Option<mpsc::UnboundedSender<Wanted>>>,
    lacks_batches: AtomicBool,
}

/// A pair that is due. Dropping this ends its [`Request`], also if the task that has it is stopped.
struct Wanted {
    name: PairName,
    sleeper: Option<Sleeper>,
    _under_way: watch::Sender<()>,
}

impl Asker {
    pub(super) fn new(source: Arc<dyn RateSource>, rules: Arc<FeedBuilder>) -> Self {
        Self {
            source,
            rules,
            polls: Mutex::default(),
            collector: Mutex::default(),
            lacks_batches: AtomicBool::new(false),
        }
    }

    pub(super) fn source_name(&self) -> String {
        self.source.name()
    }

    /// Asks for those of `names` that are due, and returns the requests to wait for. One that timed out last time is
    /// left to run in the background.
    pub(super) fn start(self: &Arc<Self>, names: &[&PairName], call: &Call) -> Vec<Request> {
        let transport = self.source.transport();
        let mut due = Vec::new();
        let mut requests = Vec::new();
        let mut polls = lock(&self.polls);
        for &name in names {
            let poll = polls.entry(name.key.clone()).or_insert_with(|| Poll::new(&self.rules));
            if let Some(under_way) = poll.begin_if_due() {
                due.push(Wanted {
                    name: name.clone(),
                    sleeper: transport.as_ref().map(Sleeper::new),
                    _under_way: under_way,
                });
            }
            if !poll.timed_out_last_time() {
                requests.extend(poll.request());
            }
        }
        drop(polls);

        if self.lacks_batches.load(Ordering::Relaxed) {
            self.ask_singly(due, &call.span);
        } else if call.is_single {
            due.into_iter().for_each(|wanted| self.collect(wanted, &call.span));
        } else if !due.is_empty() {
            spawn(Arc::clone(self).ask_together(due, call.span.clone()).instrument(call.span.clone()));
        }
        requests
    }

    /// The requests for `names` that have not ended.
    pub(super) fn under_way(&self, names: &[&PairName]) -> Vec<Request> {
        let polls = lock(&self.polls);
        names.iter().filter_map(|name| polls.get(&name.key)?.request()).collect()
    }

    /// What the last request for `name` came to.
    pub(super) fn answer(&self, name: &PairName) -> Result<Answer> {
        let source = self.source.name();
        let voter = Voter::of(&*self.source);
        match lock(&self.polls).get(&name.key) {
            Some(poll) => poll.answer(name, source, voter, &self.rules),
            None => Err(no_rate("not asked yet")),
        }
    }

    fn collect(self: &Arc<Self>, wanted: Wanted, span: &Span) {
        let mut collector = lock(&self.collector);
        let refused = match collector.as_ref() {
            Some(open) => open.send(wanted).err().map(|closed| closed.0),
            None => Some(wanted),
        };
        let Some(first) = refused else { return };
        let (sender, receiver) = mpsc::unbounded_channel();
        *collector = Some(sender);
        let asker = Arc::clone(self);
        let own_span = span.clone();
        let collect_and_ask =
            async move { asker.ask_together(collect_until_quiet(first, receiver).await, own_span).await };
        spawn(collect_and_ask.instrument(span.clone()));
    }

    async fn ask_together(self: Arc<Self>, batch: Vec<Wanted>, span: Span) {
        let names: Vec<&PairName> = batch.iter().map(|wanted| &wanted.name).collect();
        let answers = match self.in_time(self.spots(&names)).await {
            Ok(answers) => answers,
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                self.lacks_batches.store(true, Ordering::Relaxed);
                return self.ask_singly(batch, &span);
            }
            Err(error) => vec![Err(error); batch.len()],
        };
        for (wanted, answer) in batch.into_iter().zip(answers) {
            self.note(wanted, answer);
        }
    }

    fn ask_singly(self: &Arc<Self>, batch: Vec<Wanted>, span: &Span) {
        for wanted in batch {
            let asker = Arc::clone(self);
            let ask = async move {
                let name = &wanted.name;
                let answer =
                    asker.in_time(name.ask_in_either_spelling(&name.key, |pair| asker.source.spot(pair))).await;
                asker.note(wanted, answer);
            };
            spawn(ask.instrument(span.clone()));
        }
    }

    /// Asks by the pairs' keys, and then once more in the caller's own spelling for those that the source lacked.
    async fn spots(&self, names: &[&PairName]) -> Result<Vec<Result<Spot>>> {
        let mut answers = self.batch(names.iter().map(|name| name.key.clone()).collect()).await?;
        let mut positions = Vec::new();
        let mut spellings = Vec::new();
        for (position, name) in names.iter().enumerate() {
            let is_lacking = answers[position].as_ref().is_err_and(|error| !error.is_outage());
            if is_lacking && let Some(spelling) = name.other_spelling() {
                positions.push(position);
                spellings.push(spelling.to_owned());
            }
        }
        if !spellings.is_empty() {
            let second_answers = self.batch(spellings).await.unwrap_or_default();
            for (position, answer) in positions.into_iter().zip(second_answers) {
                if answer.is_ok() {
                    answers[position] = answer;
                }
            }
        }
        Ok(answers)
    }

    async fn batch(&self, pairs: Vec<String>) -> Result<Vec<Result<Spot>>> {
        let answers = self.source.spot_batch(&pairs).await?;
        // They are matched by position, so with one missing, each later price would go to another asset.
        if answers.len() != pairs.len() {
            let why = format!("{} gave {} answers for {} pairs", self.source.name(), answers.len(), pairs.len());
            return Err(Error::new(ErrorKind::App, why));
        }
        Ok(answers)
    }

    async fn in_time<T>(&self, asking: impl Future<Output = Result<T>>) -> Result<T> {
        match timeout(self.rules.source_timeout, AssertUnwindSafe(asking).catch_unwind()).await {
            Ok(Ok(answer)) => answer,
            Ok(Err(_)) => Err(Error::new(ErrorKind::Internal, format!("{} panicked", self.source.name()))),
            Err(_) => Err(Error::new(ErrorKind::Timeout, format!("{} did not answer in time", self.source.name()))),
        }
    }

    fn note(&self, wanted: Wanted, answer: Result<Spot>) {
        let source = self.source.name();
        let source_now = self.source.clock();
        if let Some(poll) = lock(&self.polls).get_mut(&wanted.name.key) {
            poll.note(answer, &source, source_now, wanted.sleeper, &self.rules);
        }
    }
}

async fn collect_until_quiet(first: Wanted, mut others: mpsc::UnboundedReceiver<Wanted>) -> Vec<Wanted> {
    let began = Instant::now();
    let mut batch = vec![first];
    while began.elapsed() < LONGEST_COLLECTING
        && let Ok(Some(next)) = timeout(QUIET, others.recv()).await
    {
        batch.push(next);
    }
    others.close();
    while let Some(late) = others.recv().await {
        batch.push(late);
    }
    batch
}

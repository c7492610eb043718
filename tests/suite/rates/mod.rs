mod assets;
mod batches;
mod cache;
mod client;
mod feed;
mod files;
mod holes;
mod lapses;
mod large_index;
mod live;
mod locks;
mod money;
mod parser;
mod random_sources;
mod sources;
pub mod stand_ins;
mod traces;
mod typed_amounts;
mod watch;

use std::sync::{Arc, Mutex};

use walletwire::rates::{RateRecord, RateSource, Rates, Spot};
use walletwire::{Error, ErrorKind, ItemStream, Result, Timestamp, async_trait};

use crate::support::{at, dec};

pub const HOUR: i64 = 3_600;
pub const DAY: i64 = 24 * HOUR;

pub fn record(pair: &str, seconds: i64, rate: &str) -> RateRecord {
    RateRecord::new(pair, at(seconds), Rates::typical(dec(rate)))
}

/// A source that says what the test tells it to. Its history has, every hour, that hour's number plus one.
#[derive(Clone)]
pub struct Scripted {
    name: String,
    pub spot: Arc<Mutex<Option<Spot>>>,
    pub asked: Arc<Mutex<Vec<(String, i64, i64)>>>,
    /// How many records a history has before it breaks.
    pub breaks_after: Option<usize>,
    /// Held by a test to keep a history waiting.
    pub gate: Arc<tokio::sync::Mutex<()>>,
}

impl Scripted {
    /// With no rate, it is down.
    pub fn new(name: &str, rate: Option<&str>) -> Self {
        let spot = rate.map(|rate| Spot::new(dec(rate), Timestamp::now()));
        Self {
            name: name.to_owned(),
            spot: Arc::new(Mutex::new(spot)),
            asked: Arc::default(),
            breaks_after: None,
            gate: Arc::default(),
        }
    }

    pub fn go_down(&self) {
        *self.spot.lock().unwrap() = None;
    }

    pub fn asked(&self) -> Vec<(String, i64, i64)> {
        self.asked.lock().unwrap().clone()
    }

    fn answer(&self, pair: &str, start: i64, end: i64) -> Result<Spot> {
        self.asked.lock().unwrap().push((pair.to_owned(), start, end));
        self.spot
            .lock()
            .unwrap()
            .clone()
            .ok_or_else(|| Error::new(ErrorKind::Network, format!("{} is down", self.name)))
    }
}

#[async_trait]
impl RateSource for Scripted {
    fn name(&self) -> String {
        self.name.clone()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        tokio::task::yield_now().await;
        self.answer(pair, 0, 0)
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let pair = pair.to_owned();
        let start = start.unix_seconds();
        let end = end.unix_seconds();
        self.answer(&pair, start, end)?;
        drop(self.gate.lock().await);
        let breaks_after = self.breaks_after;
        let records = (start / HOUR..=end / HOUR).enumerate().map(move |(count, hour)| match breaks_after {
            Some(most) if count >= most => Err(Error::new(ErrorKind::Network, "the history broke")),
            _ => Ok(record(&pair, hour * HOUR, &(hour + 1).to_string())),
        });
        Ok(ItemStream::new(futures::stream::iter(records)))
    }
}

//! A feed over a source that prices many pairs at once. The public services' batches are tested from Python.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use walletwire::rates::{Feed, RateSource, Spot};
use walletwire::{Decimal, Error, ErrorKind, Result, Timestamp, async_trait};

/// The rate of `T7-USD` is 7. It never answers a call that names `HANGS`, and leaves `LOST` out of a batch.
#[derive(Clone, Default)]
struct Numbered {
    has_batches: bool,
    calls: Arc<Mutex<Vec<usize>>>,
}

#[async_trait]
impl RateSource for Numbered {
    fn name(&self) -> String {
        "numbered".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        if pair.starts_with("HANGS") {
            std::future::pending::<()>().await;
        }
        let number: Decimal = pair.trim_matches(|letter: char| !letter.is_ascii_digit()).parse().unwrap();
        Ok(Spot::new(number, Timestamp::now()))
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        if !self.has_batches {
            return Err(Error::new(ErrorKind::Unsupported, "one at a time"));
        }
        self.calls.lock().unwrap().push(pairs.len());
        tokio::time::sleep(Duration::from_secs(1)).await;
        Ok(join_all(pairs.iter().filter(|pair| !pair.starts_with("LOST")).map(|pair| self.spot(pair))).await)
    }
}

fn feed(has_batches: bool) -> (Feed, Numbered) {
    let source = Numbered { has_batches, ..Numbered::default() };
    (Feed::failover().source(source.clone()).build().unwrap(), source)
}

fn pair(number: u32) -> String {
    format!("T{number}/USD")
}

#[tokio::test(start_paused = true)]
async fn single_calls_made_at_once_are_one_batch() {
    let (feed, source) = feed(true);
    let pairs: Vec<String> = (1..=500).map(pair).collect();
    let rates = join_all(pairs.iter().map(|pair| feed.rate(pair))).await;
    assert!(rates.into_iter().zip(1..).all(|(rate, number)| rate.unwrap().rate == Decimal::from(number)));
    assert_eq!(*source.calls.lock().unwrap(), [500]);
}

#[tokio::test(start_paused = true)]
async fn lists_that_overlap_ask_for_each_pair_once_even_if_the_first_caller_gives_up() {
    let (feed, source) = feed(true);
    assert!(tokio::time::timeout(Duration::from_millis(1), feed.rates((1..=30).map(pair))).await.is_err());
    assert!(feed.rates((21..=40).map(pair)).await.iter().all(Result::is_ok));
    assert!(feed.last("T1/USD").is_some());
    assert_eq!(*source.calls.lock().unwrap(), [30, 10]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_with_an_answer_missing_gives_no_pair_anothers_price() {
    let rates = feed(true).0.rates(["LOST/USD", "T1/USD", "T2/USD"]).await;
    for rate in rates {
        assert!(rate.unwrap_err().to_string().contains("2 answers for 3 pairs"));
    }
}

#[tokio::test(start_paused = true)]
async fn without_batches_a_pair_that_hangs_spoils_no_other() {
    let rates = feed(false).0.rates(["HANGS/USD", "T1/USD"]).await;
    let outcomes: Vec<_> =
        rates.into_iter().map(|rate| rate.map(|rate| rate.rate).map_err(|error| error.kind())).collect();
    assert_eq!(outcomes, [Err(ErrorKind::Timeout), Ok(Decimal::ONE)]);
}

//! The history cache's and the journal's jobs, at a size that the caller names.
//!
//! The files are made by another process, so that making them adds nothing to this one's peak memory.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use walletwire::payments::{self, ListQuery, Payer, SqliteStore};
use walletwire::rates::{HistoryCache, HistoryReach, RateRecord, RateSource, Rates, Spot};
use walletwire::sandbox::Sandbox;
use walletwire::{Decimal, ItemStream, Timestamp, async_trait};

use crate::storage::fill_journal;
use crate::{Result, Start, measure, repeat, report};

const FIRST_MINUTE: u64 = 26_297_280;
const MINUTES_A_DAY: u64 = 1_440;
const TOPPED_UP_PAIRS: u64 = 10;
const RECORDS_PER_PAIR: u64 = 100;

fn pair(number: u64) -> String {
    format!("T{number}-USD")
}

fn at(minute: u64) -> Timestamp {
    Timestamp::from_unix_seconds((FIRST_MINUTE + minute) as i64 * 60)
}

/// A rate for every minute.
struct Steady;

#[async_trait]
impl RateSource for Steady {
    fn name(&self) -> String {
        "steady".to_owned()
    }

    async fn spot(&self, _: &str) -> walletwire::Result<Spot> {
        Ok(Spot::new(Decimal::TEN, Timestamp::now()))
    }

    async fn history(
        &self,
        pair: &str,
        start: Timestamp,
        end: Timestamp,
    ) -> walletwire::Result<ItemStream<RateRecord>> {
        let pair = pair.to_owned();
        let minutes = 0..=end.since(start).as_secs() / 60;
        let record =
            move |minute| RateRecord::new(&pair, start + Duration::from_secs(minute * 60), Rates::typical(7.into()));
        Ok(ItemStream::new(futures::stream::iter(minutes.map(record).map(Ok))))
    }
}

/// The first three hours of each day, at a request for each day.
struct Patchy;

#[async_trait]
impl RateSource for Patchy {
    fn name(&self) -> String {
        "patchy".to_owned()
    }

    async fn spot(&self, pair: &str) -> walletwire::Result<Spot> {
        Steady.spot(pair).await
    }

    async fn history(&self, pair: &str, start: Timestamp, _: Timestamp) -> walletwire::Result<ItemStream<RateRecord>> {
        if start.unix_seconds() % 86_400 != 0 {
            return Ok(ItemStream::from_items([]));
        }
        Steady.history(pair, start, start + Duration::from_secs(3 * 3_600)).await
    }

    async fn reach(&self, _: &str) -> walletwire::Result<HistoryReach> {
        Ok(HistoryReach::new().step_from(at(0), Duration::from_secs(60)).longest_request(Duration::from_secs(86_400)))
    }
}

pub async fn prepare(job: &str, size: u64, path: &Path) -> Result<()> {
    let lines: Box<dyn Iterator<Item = (u64, u64)>> = match job {
        "list" => return fill_journal(path, size, &Sandbox::start().await?).await,
        "sync" | "holes" => return Ok(()),
        // The step shares no factor with the size, so every minute comes once.
        "shuffled" => Box::new((0..size).map(move |number| (0, number * 7_919 % size))),
        "pairs" => Box::new((0..size).flat_map(|pair| (0..RECORDS_PER_PAIR).map(move |minute| (pair, minute)))),
        "top-up" | "top-up-anew" => Box::new((0..size).flat_map(|day| {
            let minutes = move || day * MINUTES_A_DAY + 1..=(day + 1) * MINUTES_A_DAY;
            (0..TOPPED_UP_PAIRS).flat_map(move |pair| minutes().map(move |minute| (pair, minute)))
        })),
        _ => return Err(format!("there is no job `{job}`").into()),
    };
    let mut file = BufWriter::new(File::create(path)?);
    for (number, minute) in lines {
        let seconds = at(minute).unix_seconds();
        writeln!(file, r#"{{"cp":"{}","time":{seconds},"rates":{{"typical":7}}}}"#, pair(number))?;
    }
    file.flush()?;
    HistoryCache::new(path, Steady).coverage(&pair(0)).await?;
    Ok(())
}

pub async fn run(job: &str, size: u64, path: &Path) -> Result<()> {
    let new_cache = || HistoryCache::new(path, Steady);
    match job {
        "sync" => {
            let sync = async || {
                _ = fs::remove_file(path);
                new_cache().sync(&pair(0), at(0), Some(at((size - 1) * MINUTES_A_DAY))).await?;
                Ok(1)
            };
            measure(sync).await
        }
        "holes" => {
            let sync = async || {
                _ = fs::remove_file(path);
                HistoryCache::new(path, Patchy).sync(&pair(0), at(0), Some(at((size - 1) * MINUTES_A_DAY))).await?;
                Ok(1)
            };
            measure(sync).await
        }
        "shuffled" | "pairs" => {
            let pairs = if job == "pairs" { size } else { 1 };
            let index_and_look_up = async || {
                fs::remove_file(path.with_extension("index"))?;
                let cache = new_cache();
                repeat(pairs, async |number| Ok(cache.rate_at(&pair(number - 1), at(50)).await?.ok_or("no rate")?))
                    .await?;
                Ok(1)
            };
            measure(index_and_look_up).await
        }
        "top-up" | "top-up-anew" => {
            let kept = new_cache();
            // An earlier round has added a day too.
            let next_day = kept.range(&pair(0)).await?.ok_or("no range")?.end;
            let start = Start::now();
            let cache = if job == "top-up" { kept } else { new_cache() };
            for number in 0..TOPPED_UP_PAIRS {
                if cache.sync(&pair(number), next_day, Some(next_day)).await? != MINUTES_A_DAY {
                    return Err("a day was not added".into());
                }
            }
            report(1, start)
        }
        "list" => {
            let payer = Payer::new(payments::Client::new("http://127.0.0.1:9/")?, SqliteStore::new(path)?);
            let query = ListQuery::new().after(format!("key-{}", size / 2)).limit(20);
            measure(async || repeat(200, async |_| Ok(payer.list_page(&query).await?.pop().ok_or("no page")?)).await)
                .await
        }
        _ => Err(format!("there is no job `{job}`").into()),
    }
}

//! Opening and querying a history cache and a payment journal of a given size.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use walletwire::payments::{self, JournalEntry, MemoryStore, PayRequest, Payer, PaymentStore, SqliteStore};
use walletwire::rates::{self, Bip171, HistoryCache};
use walletwire::sandbox::{Sandbox, demo};
use walletwire::{Decimal, Timestamp};

use crate::server::{FIRST_SECOND, rate_line};
use crate::{Result, measure, repeat};

pub async fn run(name: &str, size: u64) -> Result<()> {
    // In memory where possible, since filling a journal syncs the disk for each entry.
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
    let path = folder.path().join("data");
    let spread = |number: u64| number * 7_919 % (size - 1) + 1;
    if name.starts_with("cache") {
        // Line by line, so that making the file does not count towards the peak memory.
        let mut file = BufWriter::new(File::create(&path)?);
        (0..size as usize).try_for_each(|number| file.write_all(rate_line(number).as_bytes()))?;
        file.flush()?;
    } else {
        fill_journal(&path, size, &Sandbox::start().await?).await?;
    }
    // A lookup never asks the source. With no server in this process, the peak memory is that of a client.
    let source = Bip171::new(rates::Client::new("http://127.0.0.1:9/")?);
    let cache = HistoryCache::new(&path, source.clone());
    let journal = SqliteStore::new(&path)?;
    let look_up = async |cache: &HistoryCache, number| {
        let time = Timestamp::from_unix_seconds((FIRST_SECOND as u64 + spread(number)) as i64);
        Result::Ok(cache.rate_at("XBTUSD", time).await?.ok_or("no rate")?)
    };
    match name {
        "cache-open" => {
            let open = async |number| look_up(&HistoryCache::new(&path, source.clone()), number).await;
            measure(async || repeat(1_000, open).await).await
        }
        "cache-index" => {
            let rebuild = async |number| {
                _ = std::fs::remove_file(path.with_extension("index"));
                look_up(&HistoryCache::new(&path, source.clone()), number).await
            };
            measure(async || repeat(1, rebuild).await).await
        }
        "cache-query" => measure(async || repeat(10_000, async |number| look_up(&cache, number).await).await).await,
        "journal-open" => {
            let open = async |_| Ok(SqliteStore::new(&path)?.unresolved().await?);
            measure(async || repeat(1_000, open).await).await
        }
        "journal-query" => {
            let get = async |number| Ok(journal.get(&format!("key-{}", spread(number))).await?.ok_or("no entry")?);
            measure(async || repeat(5_000, get).await).await
        }
        _ => Err(format!("there is no benchmark `{name}`").into()),
    }
}

/// Copies of one executed payment, each with its own key and condition.
pub async fn fill_journal(path: &Path, size: u64, sandbox: &Sandbox) -> Result<()> {
    let first = MemoryStore::new();
    let journal = SqliteStore::new(path)?;
    let request = PayRequest::new("key-#", demo::PAYEE, "alice", "USD", Decimal::TEN).amount(Decimal::ONE);
    let payer = Payer::new(payments::Client::new(&sandbox.urls().payments)?, first.clone());
    assert!(payer.pay(request, Duration::from_secs(30)).await?.proven);
    let template = first.list().await?[0].to_json().replace(r#""condition:"#, r##""condition:#"##);
    for number in 0..size {
        journal.insert(&JournalEntry::from_json(&template.replace('#', &number.to_string()))?).await?;
    }
    Ok(())
}

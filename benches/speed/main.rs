//! The Rust side of `scripts/bench`. Each command prints one line of JSON.

mod clients;
mod load;
mod market;
mod peers;
mod postgres;
mod server;
mod storage;

use std::hint::black_box;
use std::time::Instant;

use serde_json::json;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["serve"] => server::serve_prebuilt_replies().await,
        ["book"] => server::serve_large_book().await,
        ["router", cid, peers] => tokio::task::spawn_blocking(server::router(cid, peers)?).await?.map_err(Into::into),
        ["load", url] => measure(async || load::requests(url).await).await,
        ["storage", name, size] => storage::run(name, size.parse()?).await,
        ["fill-database", size] => postgres::fill(size.parse()?).await,
        ["first-pages", url, size] => postgres::first_pages(url, size.parse()?).await,
        [name, url] => clients::run(name, url).await,
        _ => Err("run this with `scripts/bench`".into()),
    }
}

async fn repeat<T>(times: u64, mut call: impl AsyncFnMut(u64) -> Result<T>) -> Result<u64> {
    for number in 1..=times {
        black_box(call(number).await?);
    }
    Ok(times)
}

/// Times the second of two runs of `work`, which returns how many things it handled.
async fn measure(mut work: impl AsyncFnMut() -> Result<u64>) -> Result<()> {
    work().await?;
    let started = Instant::now();
    report(work().await?, started)
}

fn report(count: u64, started: Instant) -> Result<()> {
    let seconds = started.elapsed().as_secs_f64();
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    println!("{}", json!({"count": count, "seconds": seconds, "peak_kib": peak.map(str::parse::<u64>).transpose()?}));
    Ok(())
}

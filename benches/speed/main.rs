//! The Rust side of `scripts/bench`. Each command prints one line of JSON.

mod clients;
mod content;
mod growth;
mod load;
mod market;
mod peers;
mod postgres;
mod server;
mod storage;
mod users;

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use serde_json::{Value, json};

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
        ["prepare", job, size, path] => growth::prepare(job, size.parse()?, Path::new(path)).await,
        ["grow", job, size, path] => growth::run(job, size.parse()?, Path::new(path)).await,
        ["content", job, gateway, root] => content::run(job, gateway, root).await,
        ["wallet"] => users::serve_wallet().await,
        ["fill-users", url, folder, count] => users::fill(Path::new(folder), url, count.parse()?).await,
        ["pay-among-users", url, folder] => users::pay(Some(Path::new(folder)), url).await,
        ["pay-alone", url] => users::pay(None, url).await,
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
    let start = Start::now();
    report(work().await?, start)
}

struct Start {
    time: Instant,
    bytes_read: u64,
}

impl Start {
    fn now() -> Self {
        Self { bytes_read: bytes_read(), time: Instant::now() }
    }
}

fn report(count: u64, start: Start) -> Result<()> {
    println!("{}", figures(count, start));
    Ok(())
}

fn figures(count: u64, start: Start) -> Value {
    let seconds = start.time.elapsed().as_secs_f64();
    let read = bytes_read() - start.bytes_read;
    let peak = own_figure("status", "VmHWM:");
    json!({"count": count, "seconds": seconds, "bytes_read": read, "peak_kib": peak})
}

/// From files, whether or not the system had them cached.
fn bytes_read() -> u64 {
    own_figure("io", "rchar:").unwrap_or(0)
}

/// What Linux says of this process under that label.
fn own_figure(file: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(format!("/proc/self/{file}")).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok())
}

//! `walletwire price`: one line for each asset, with its rate, that rate's time and its sources.

use std::error::Error;
use std::io::Write;
use std::process::ExitCode;

use walletwire::rates::{FeedRate, PastRate, RateLeg};
use walletwire::{Decimal, Timestamp};

use crate::pricing::Pricing;
use crate::times::{DateOrder, TimeReader};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Codes such as BTC, tokens as CHAIN:ADDRESS, or whole pairs such as ETH/EUR
    #[arg(value_name = "ASSET", required = true)]
    assets: Vec<String>,
    /// A past time, such as 2024-03-01 or "2024-03-01 14:30". Without a zone it is in UTC [default: now]
    #[arg(long, value_name = "TIME", value_parser = time)]
    at: Option<Timestamp>,
    #[command(flatten)]
    pricing: Pricing,
}

fn time(text: &str) -> Result<Timestamp, String> {
    TimeReader { order: DateOrder::Unknown, zone: chrono_tz::UTC }.read(text)
}

struct Line {
    rate: Decimal,
    time: Timestamp,
    sources: Vec<String>,
    legs: Vec<RateLeg>,
    is_stale: bool,
}

impl From<FeedRate> for Line {
    fn from(rate: FeedRate) -> Self {
        Self { is_stale: rate.is_stale(), rate: rate.rate, time: rate.time, sources: rate.sources, legs: rate.legs }
    }
}

impl From<PastRate> for Line {
    fn from(rate: PastRate) -> Self {
        Self { is_stale: false, rate: rate.rate, time: rate.time, sources: rate.sources, legs: rate.legs }
    }
}

impl Line {
    fn remarks(&self) -> String {
        let mut remarks = if self.is_stale { vec!["stale".to_owned()] } else { Vec::new() };
        for leg in &self.legs {
            let sign = if leg.inverted { "/" } else { "*" };
            remarks.push(format!("{sign} {} {} at {}", leg.pair, leg.rate, to_the_second(leg.time)));
        }
        remarks.join(" ")
    }
}

fn to_the_second(time: Timestamp) -> Timestamp {
    Timestamp::from_unix_seconds(time.unix_seconds())
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Box<dyn Error>> {
    let Arguments { assets, at, pricing } = arguments;
    let mut names = Vec::new();
    let mut pairs = Vec::new();
    for text in &assets {
        let (asset, currency) = text.rsplit_once('/').unwrap_or((text, &pricing.currency));
        names.push(format!("{asset}/{currency}"));
        pairs.push(format!("{}/{currency}", pricing.asset(asset)));
    }

    let mut lines = Vec::new();
    if let Some(time) = at {
        let history = pricing.history(None)?;
        for pair in &pairs {
            lines.push(history.rate_at(pair, time).await.map(Line::from));
        }
    } else {
        lines.extend(pricing.feed()?.rates(&pairs).await.into_iter().map(|rate| rate.map(Line::from)));
    }

    let mut output = std::io::stdout().lock();
    let mut status = ExitCode::SUCCESS;
    for (name, line) in names.iter().zip(lines) {
        if !line.as_ref().is_ok_and(|line| !line.is_stale) {
            status = ExitCode::FAILURE;
        }
        match line {
            Ok(line) => {
                let cells = [
                    line.rate.to_string(),
                    to_the_second(line.time).to_string(),
                    line.sources.join(" + "),
                    line.remarks(),
                ];
                writeln!(output, "{name}\t{}", cells.join("\t").trim_end())?;
            }
            Err(error) => _ = writeln!(std::io::stderr(), "walletwire: {name}: {error}"),
        }
    }
    Ok(status)
}

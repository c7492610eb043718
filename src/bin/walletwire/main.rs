//! The `walletwire` command.

mod check;
mod gateway;
mod get;
mod price;
mod pricing;
mod sandbox;
mod sources;
mod times;
mod value;

use std::error::Error;
use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

/// Prices assets, fetches IPFS content, and checks, imitates and serves the open HTTP APIs that a wallet talks to.
#[derive(Parser)]
#[command(name = "walletwire", version)]
enum Command {
    /// Check a server against its specification. Exits with 0 if it passes, 1 if not, and 2 if it cannot be checked.
    Check(check::Arguments),
    /// Serve every API from memory, with demo data and faults. Prints the base URLs as JSON.
    #[command(disable_help_flag = true)]
    Sandbox {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Serve BIP 171 exchange rates from price services. Prints the base URL as JSON, and logs to standard error.
    Gateway(gateway::Arguments),
    /// Print what assets cost, now or at a past time. Exits with 1 if one has no price, or only a stale one.
    Price(price::Arguments),
    /// Add what each transfer was worth to a CSV file's rows. Exits with 1 if a row has no value.
    Value(value::Arguments),
    /// Save a file from IPFS, checked against its CID. Exits with 1 if it does not exist, or cannot be had.
    Get(get::Arguments),
}

#[tokio::main]
async fn main() -> ExitCode {
    #[allow(deprecated, reason = "rustls's other provider, aws-lc, would be a second TLS library to build")]
    let _cannot_be_set_yet = rustls::crypto::ring::default_provider().install_default();
    run().await.unwrap_or_else(|error| {
        // Not `eprintln!`, which panics when the reader of a pipe has gone.
        _ = writeln!(std::io::stderr(), "walletwire: {error}");
        ExitCode::from(2)
    })
}

async fn run() -> Result<ExitCode, Box<dyn Error>> {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    if words.get(1).is_some_and(|word| word == "gateway") {
        words = gateway::settings::complete(words)?;
    }
    match Command::parse_from(words) {
        Command::Check(arguments) => return check::run(arguments).await,
        Command::Price(arguments) => return price::run(arguments).await,
        Command::Value(arguments) => return value::run(arguments).await,
        Command::Get(arguments) => return get::run(arguments).await,
        Command::Sandbox { arguments } => sandbox::run("walletwire sandbox", arguments.into_iter()).await?,
        Command::Gateway(arguments) => gateway::run(arguments).await?,
    }
    Ok(ExitCode::SUCCESS)
}

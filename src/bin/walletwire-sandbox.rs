//! `walletwire sandbox`, for a build that has only the feature `sandbox`.

use std::io::Write;
use std::process::ExitCode;

#[path = "walletwire/sandbox.rs"]
mod sandbox;

#[tokio::main]
async fn main() -> ExitCode {
    match sandbox::run("walletwire-sandbox", std::env::args_os().skip(1)).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            _ = writeln!(std::io::stderr(), "walletwire-sandbox: {error}");
            ExitCode::from(2)
        }
    }
}

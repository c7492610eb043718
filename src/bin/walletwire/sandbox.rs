//! Runs the sandbox. The first line of output is a JSON object of base URLs.

use std::error::Error;
use std::ffi::OsString;
use std::io::Write;
use std::net::SocketAddr;

use walletwire::sandbox::{Fault, Sandbox};

const USAGE: &str = "\
[--listen ADDRESS] [--fault FAULT[xTIMES][@MATCH]]... [--operator WHAT]

  --listen    Where to listen. Default: 127.0.0.1:0, a free port.
  --fault     delay=<ms>, 429=<seconds>, a status such as 503, cut, drop, late=<ms>, repeat, corrupt, short or stall:
              for every request, or the first TIMES, whose method and path contain MATCH.
              Example: --fault 'dropx1@PUT /v1/payments'
  --operator  What the Open Payments wallet does with a payment: fund=<ms>, half, cancel or wait. Default: fund=100.";

pub(crate) async fn run(command: &str, arguments: impl Iterator<Item = OsString>) -> Result<(), Box<dyn Error>> {
    let mut address = SocketAddr::from(([127, 0, 0, 1], 0));
    let mut faults = Vec::new();
    let mut operator = None;
    let mut arguments = arguments.map(|argument| argument.to_string_lossy().into_owned());
    while let Some(flag) = arguments.next() {
        let mut value = || arguments.next().ok_or_else(|| format!("{flag} needs a value"));
        match flag.as_str() {
            "--listen" => address = value()?.parse().map_err(|_| "--listen takes an address such as 127.0.0.1:8080")?,
            "--fault" => faults.push(parse_fault(&value()?)?),
            "--operator" => operator = Some(value()?.parse()?),
            "--help" | "-h" => {
                writeln!(std::io::stdout(), "Usage: {command} {USAGE}")?;
                return Ok(());
            }
            _ => return Err(format!("unknown argument {flag}\n\nUsage: {command} {USAGE}").into()),
        }
    }
    let sandbox = Sandbox::listen(address).await?;
    for (fault, matching, times) in faults {
        sandbox.inject(fault, &matching, times);
    }
    if let Some(operator) = operator {
        sandbox.wallet().set_operator(operator);
    }
    writeln!(std::io::stdout(), "{}", serde_json::to_string(sandbox.urls())?)?;
    std::future::pending().await
}

fn parse_fault(text: &str) -> Result<(Fault, String, u32), Box<dyn Error>> {
    let (fault, matching) = text.split_once('@').unwrap_or((text, ""));
    let (fault, times) = match fault.split_once('x') {
        Some((fault, times)) => (fault, times.parse().map_err(|_| "the count after `x` must be a whole number")?),
        None => (fault, u32::MAX),
    };
    Ok((fault.parse()?, matching.to_owned(), times))
}

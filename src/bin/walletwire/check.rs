//! `walletwire check`.

use std::error::Error;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use walletwire::conformance::{self, Api, Options};
use walletwire::routing::Cid;
use walletwire::{Auth, Decimal, Http};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// rates, relayer_v0, relayer_v3, payments or routing
    api: Api,
    /// The server's base URL
    url: String,
    /// Also post orders, publish IPNS records and MAKE PAYMENTS, some replayed and raced. Use test money
    #[arg(long)]
    allow_writes: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Print the requests and replies of every requirement, not only of those that fail
    #[arg(long, short)]
    verbose: bool,
    /// A bearer token
    #[arg(long, value_name = "TOKEN", env = "WALLETWIRE_BEARER", hide_env_values = true)]
    bearer: Option<String>,
    /// A header that carries a credential
    #[arg(long, value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// Send credentials over plain HTTP to a host other than loopback
    #[arg(long)]
    allow_insecure_http: bool,
    /// A PEM file with a certificate to trust
    #[arg(long, value_name = "FILE")]
    root_certificate: Option<PathBuf>,
    /// The longest wait for a payment to settle, terms to expire or a rate limit to lift
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    wait: u32,
    /// payments: a payee's URL
    #[arg(long, value_name = "URL")]
    payee: Option<String>,
    /// payments: an invoice's URL. With --allow-writes it gets paid
    #[arg(long, value_name = "URL")]
    invoice: Option<String>,
    /// payments: what each payment delivers
    #[arg(long, default_value = "0.01", value_parser = positive_amount)]
    amount: Decimal,
    /// payments: a second account's bearer token
    #[arg(long, value_name = "TOKEN", env = "WALLETWIRE_OTHER_BEARER", hide_env_values = true)]
    other_bearer: Option<String>,
    /// routing: content that has providers
    #[arg(long)]
    cid: Option<Cid>,
}

fn positive_amount(text: &str) -> Result<Decimal, &'static str> {
    Decimal::from_str_exact(text).ok().filter(|amount| *amount > Decimal::ZERO).ok_or("expected an amount above zero")
}

impl Arguments {
    fn options(&self) -> Result<Options, Box<dyn Error>> {
        let mut options = Options::new()
            .allow_writes(self.allow_writes)
            .allow_insecure_http(self.allow_insecure_http)
            .wait(Duration::from_secs(self.wait.into()))
            .amount(self.amount);
        options = self.bearer.iter().fold(options, Options::bearer);
        options = self.payee.iter().fold(options, Options::payee);
        options = self.invoice.iter().fold(options, Options::invoice);
        options = self.other_bearer.iter().map(Auth::bearer).fold(options, Options::other_caller);
        options = self.cid.iter().cloned().fold(options, Options::cid);
        for header in &self.header {
            let (name, value) = header.split_once(':').ok_or("--header takes a name, a colon and a value")?;
            options = options.auth(Auth::header(name.trim(), value.trim()));
        }
        if let Some(path) = &self.root_certificate {
            let pem = std::fs::read_to_string(path).map_err(|cause| format!("{}: {cause}", path.display()))?;
            options = options.http(Http::builder().root_certificate(pem).build()?);
        }
        Ok(options)
    }
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Box<dyn Error>> {
    let options = arguments.options()?;
    let report = conformance::check(arguments.api, &arguments.url, options).await?;
    let text = match (arguments.json, arguments.verbose) {
        (true, _) => serde_json::to_string_pretty(&report)?,
        (false, true) => format!("{report:#}"),
        (false, false) => report.to_string(),
    };
    // Not `println!`, which panics when the reader of a pipe has gone.
    writeln!(std::io::stdout(), "{text}")?;
    Ok(if report.is_success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

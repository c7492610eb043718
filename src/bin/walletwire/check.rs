//! `walletwire check`: turns its arguments into the checker's options, prints the report, and sets the exit code.

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use walletwire::conformance::{self, Api, Options};
use walletwire::open_payments::SigningKey;
use walletwire::routing::Cid;
use walletwire::{Auth, Decimal, Http};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// rates, relayer_v0, relayer_v3, payments, open_payments or routing
    api: Api,
    /// The server's base URL, or for open_payments a wallet address
    url: String,
    /// Also post orders, publish IPNS records, make invoices and MAKE PAYMENTS, some replayed and raced. Use test money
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
    /// open_payments: the wallet address to act as
    #[arg(long, value_name = "URL", requires_all = ["key", "key_id"])]
    client: Option<String>,
    /// open_payments: a PEM file with a private key that --client lists
    #[arg(long, value_name = "FILE", requires = "client")]
    key: Option<PathBuf>,
    /// open_payments: that key's id
    #[arg(long, value_name = "ID", requires = "client")]
    key_id: Option<String>,
}

fn positive_amount(text: &str) -> Result<Decimal, &'static str> {
    Decimal::from_str_exact(text).ok().filter(|amount| *amount > Decimal::ZERO).ok_or("expected an amount above zero")
}

fn read(path: &Path) -> Result<String, String> {
    std::fs::read_to_string(path).map_err(|cause| format!("{}: {cause}", path.display()))
}

impl Arguments {
    fn options(&self) -> Result<Options, Box<dyn Error>> {
        let mut options = Options::new()
            .allow_writes(self.allow_writes)
            .allow_insecure_http(self.allow_insecure_http)
            .wait(Duration::from_secs(self.wait.into()))
            .amount(self.amount);
        if let Some(token) = &self.bearer {
            options = options.bearer(token);
        }
        if let Some(url) = &self.payee {
            options = options.payee(url);
        }
        if let Some(url) = &self.invoice {
            options = options.invoice(url);
        }
        if let Some(token) = &self.other_bearer {
            options = options.other_caller(Auth::bearer(token));
        }
        if let Some(cid) = &self.cid {
            options = options.cid(cid.clone());
        }
        if let (Some(client), Some(path), Some(key_id)) = (&self.client, &self.key, &self.key_id) {
            options = options.client(client, SigningKey::from_pem(&read(path)?, key_id)?);
        }
        for header in &self.header {
            let (name, value) = header.split_once(':').ok_or("--header takes a name, a colon and a value")?;
            options = options.auth(Auth::header(name.trim(), value.trim()));
        }
        if let Some(path) = &self.root_certificate {
            options = options.http(Http::builder().root_certificate(read(path)?).build()?);
        }
        Ok(options)
    }
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Box<dyn Error>> {
    let options = arguments.options()?;
    let report = conformance::check(arguments.api, &arguments.url, options).await?;
    let text = if arguments.json {
        report.to_json()
    } else if arguments.verbose {
        format!("{report:#}")
    } else {
        report.to_string()
    };
    // Not `println!`, which panics when the reader of a pipe has gone.
    writeln!(std::io::stdout(), "{text}")?;
    Ok(if report.is_success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

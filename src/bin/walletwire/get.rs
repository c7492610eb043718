//! `walletwire get`: saves a file from IPFS, checked against its CID.

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressStyle};
use percent_encoding::percent_decode_str;
use walletwire::ErrorKind;
use walletwire::content::{ContentClient, SaveProgress};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// ipfs://CID/PATH, ipns://KEY/PATH, a gateway's URL, a bare CID or an ENS content hash
    uri: String,
    /// The file to write, or - for standard output [default: the URI's last name, unless that exists]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// A gateway. They are tried in order, and none is built in
    #[arg(long, value_name = "URL", env = "WALLETWIRE_GATEWAYS", hide_env_values = true, value_delimiter = ',')]
    #[arg(required_unless_present = "router")]
    gateway: Vec<String>,
    /// A delegated router, for IPNS and for providers to try when no gateway has the file
    #[arg(long, value_name = "URL", env = "WALLETWIRE_ROUTERS", hide_env_values = true, value_delimiter = ',')]
    router: Vec<String>,
    /// Also use providers at private and loopback addresses
    #[arg(long)]
    allow_private_providers: bool,
    /// Refuse a larger file
    #[arg(long, value_name = "BYTES", default_value_t = 16 << 30)]
    max_bytes: u64,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Box<dyn Error>> {
    let mut builder = ContentClient::builder().allow_private_providers(arguments.allow_private_providers);
    for url in &arguments.gateway {
        builder = builder.gateway(url);
    }
    for url in &arguments.router {
        builder = builder.router(url);
    }
    let client = builder.max_stream_bytes(arguments.max_bytes).build()?;
    let Err(error) = get(&client, &arguments.uri, arguments.output).await else { return Ok(ExitCode::SUCCESS) };
    match error.downcast_ref::<walletwire::Error>() {
        Some(failure) if failure.kind() != ErrorKind::InvalidArgument => {
            _ = writeln!(std::io::stderr(), "walletwire: {failure}");
            Ok(ExitCode::FAILURE)
        }
        _ => Err(error),
    }
}

async fn get(client: &ContentClient, uri: &str, output: Option<PathBuf>) -> Result<(), Box<dyn Error>> {
    let path = match output {
        Some(path) if path == Path::new("-") => return print(client, uri).await,
        Some(path) => path,
        None => unused_name(&client.resolve(uri).await?)?,
    };
    // It is drawn only if standard error is a terminal.
    let style = ProgressStyle::with_template("{bar:30} {bytes}/{total_bytes} {bytes_per_sec}")?;
    let bar = ProgressBar::no_length().with_style(style);
    let show = |progress: SaveProgress| {
        bar.set_length(progress.total);
        bar.set_position(progress.done);
    };
    let saved = client.save_with_progress(uri, &path, show);
    // Dropping the call deletes what it has written.
    let length = tokio::select! {
        length = saved => length,
        _ = tokio::signal::ctrl_c() => Err(walletwire::Error::new(ErrorKind::Cancelled, "nothing was saved")),
    };
    bar.finish_and_clear();
    _ = writeln!(std::io::stderr(), "Saved {} bytes to {}", length?, path.display());
    Ok(())
}

async fn print(client: &ContentClient, uri: &str) -> Result<(), Box<dyn Error>> {
    let mut pieces = client.stream(uri);
    let mut output = std::io::stdout();
    while let Some(piece) = pieces.try_next().await? {
        output.write_all(&piece)?;
    }
    Ok(output.flush()?)
}

/// A stranger may have chosen the name. So it stays in this folder, is not hidden, and replaces nothing.
fn unused_name(resolved: &str) -> Result<PathBuf, String> {
    let name = percent_decode_str(resolved.rsplit('/').next().unwrap_or_default()).decode_utf8_lossy();
    let name = name.replace(|character: char| character.is_control() || r#"/\:*?"<>|"#.contains(character), "_");
    let path = PathBuf::from(name.trim_start_matches(['.', '-']));
    if path.as_os_str().is_empty() {
        return Err("the URI gives no usable name for the file; give one with --output".to_owned());
    }
    if path.symlink_metadata().is_ok() {
        return Err(format!("{} exists; to replace it, name it with --output", path.display()));
    }
    Ok(path)
}

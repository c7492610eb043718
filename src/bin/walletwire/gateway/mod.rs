//! `walletwire gateway`: serves a feed of price services as a BIP 171 server.
//!
//! The serving is the library's `Gateway`. These modules add what a service needs around it: [`settings`] that are
//! checked before it listens, a [`log`] that names no client, health and [`metrics`], and stopping on a signal.

mod arguments;
mod log;
mod metrics;
mod process;
pub(crate) mod settings;
mod site;

use std::error::Error;
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;

use serde_json::json;
use tokio::net::{TcpListener, TcpSocket};
use walletwire::server::rates::Gateway;

pub(crate) use self::arguments::Arguments;
use self::log::Log;
use self::site::{Site, SiteService};

/// Connections that may wait to be accepted. Every client of a long poll comes back at the same moment.
const BACKLOG: u32 = 4_096;

pub(crate) async fn run(arguments: Arguments) -> Result<(), Box<dyn Error>> {
    let log = Log::start(arguments.log)?;
    let site = Arc::new(make_site(&arguments, log.clone()).await?);
    process::allow_connections(arguments.max_connections.get())?;
    let stop = process::stop_signal()?;
    let address = arguments.listen;
    let socket = bind(address).map_err(|cause| format!("cannot listen on {address}: {cause}"))?;

    let gateway = site.gateway.clone();
    tokio::spawn(async move { gateway.start().await });
    let origin = format!("http://{}", socket.local_addr()?);
    let urls = json!({"rates": origin, "health": format!("{origin}/health"), "metrics": format!("{origin}/metrics")});
    // A service's output may lead nowhere.
    _ = writeln!(std::io::stdout(), "{urls}");
    tracing::info!(origin, "listening");
    arguments.listener(socket).serve(SiteService(site), stop).await;
    tracing::info!("stopped");
    log.finish().await;
    Ok(())
}

async fn make_site(arguments: &Arguments, log: Log) -> Result<Site, Box<dyn Error>> {
    let sources = arguments.sources()?;
    let feed = arguments.feed(&sources)?;
    let pairs = arguments.pairs();
    let tokens: Vec<String> = pairs.iter().map(|info| info.pair.clone()).collect();
    let mut gateway = Gateway::with_pairs(feed.clone(), pairs)?;
    let cache = arguments.cache(&sources[0], &tokens[0]).await?;
    if let Some(cache) = &cache
        && let Some(since) = arguments.history_since
    {
        gateway = gateway.with_history(cache.clone(), since);
    }
    let router = arguments.router(gateway.clone())?;
    let source_names = sources.iter().map(|source| source.name()).collect();
    Ok(Site { gateway, router, feed, cache, tokens, source_names, counters: Arc::default(), log })
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    // Lets a restart take the port at once. On Windows it would let any other program take it too.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

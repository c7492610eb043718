//! `walletwire gateway`: serves a feed of price services as a BIP 171 server.
//!
//! The serving is the library's `Gateway`. This module adds what a process needs around it: checking the arguments
//! before it listens, refreshing in the background, `/health`, logs that name no client, and stopping on a signal.

use std::collections::HashSet;
use std::error::Error;
use std::io::Write;
use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures::future::join_all;
use serde_json::json;
use tokio::net::TcpListener;
use walletwire::Timestamp;
use walletwire::rates::{Feed, HistoryCache, PairInfo, RatePair};
use walletwire::server::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use walletwire::server::http::{HeaderName, StatusCode};
use walletwire::server::rates::{Gateway, Router};
use walletwire::server::{Context, Listener, Throttle};

use crate::sources::{self, Source};

const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);
const HISTORY_SYNC_INTERVAL: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Where to listen. It speaks plain HTTP, so put a TLS proxy in front
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8171")]
    listen: SocketAddr,
    /// kraken, coinbase, coingecko, defillama, bitstamp, frankfurter or mempool, each with an optional =URL, or
    /// bip171=URL. Give one or more
    #[arg(long, value_name = "NAME[=URL]", required = true)]
    source: Vec<String>,
    /// How many sources must agree for their median to be served [default: more than half]
    #[arg(long, value_name = "COUNT")]
    quorum: Option<usize>,
    /// Serve the first source that works, and not the median
    #[arg(long, conflicts_with = "quorum")]
    failover: bool,
    /// A pair to serve, such as XBTUSD or ETH/EUR. Repeat it, or use commas
    #[arg(long, default_value = "XBTUSD", value_delimiter = ',')]
    pair: Vec<RatePair>,
    /// How often the sources are asked
    #[arg(long, value_name = "SECONDS", default_value = "60")]
    refresh: NonZeroU32,
    /// How long a source is waited for
    #[arg(long, value_name = "SECONDS", default_value = "5")]
    source_timeout: NonZeroU32,
    /// The age at which a rate is stale, which fails /health
    #[arg(long, value_name = "SECONDS", default_value = "900")]
    max_age: NonZeroU32,
    /// Also serve history, kept in this file
    #[arg(long, value_name = "FILE", requires = "history_since")]
    history: Option<PathBuf>,
    /// How far back the history goes, such as 2024-01-01
    #[arg(long, value_name = "DATE", requires = "history", value_parser = date_or_time)]
    history_since: Option<Timestamp>,
    /// Where the history comes from. A file keeps to one source [default: the first --source]
    #[arg(long, value_name = "NAME[=URL]", requires = "history")]
    history_source: Option<String>,
    /// For each client. 0 is no limit
    #[arg(long, value_name = "COUNT", default_value_t = 600)]
    requests_per_minute: u64,
    /// Tell clients apart by the last value in this header, which your proxy must set, such as X-Forwarded-For
    #[arg(long, value_name = "NAME")]
    client_header: Option<HeaderName>,
    /// How many connections may be open. Keep it below the limit on open files
    #[arg(long, value_name = "COUNT", default_value = "1000")]
    max_connections: NonZeroUsize,
    /// Let any web page read the rates
    #[arg(long)]
    cors: bool,
    /// error, warn, info, debug or trace. Each request is logged at info
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: tracing::Level,
}

fn date_or_time(text: &str) -> Result<Timestamp, &'static str> {
    let time = format!("{text}T00:00:00Z").parse().or_else(|_| text.parse()).ok();
    time.filter(|time| *time < Timestamp::now())
        .ok_or("expected a past date such as 2024-01-01, or a time with its zone")
}

fn seconds(count: NonZeroU32) -> Duration {
    Duration::from_secs(count.get().into())
}

impl Arguments {
    fn feed(&self, sources: &[Source]) -> walletwire::Result<Feed> {
        let quorum = self.quorum.unwrap_or(sources.len() / 2 + 1);
        let builder = if self.failover { Feed::failover() } else { Feed::median(quorum) };
        let builder = builder.refresh_interval(seconds(self.refresh)).max_age(seconds(self.max_age));
        let builder = builder.source_timeout(seconds(self.source_timeout));
        sources.iter().cloned().fold(builder, |builder, source| builder.source(source)).build()
    }

    fn pairs(&self) -> Vec<PairInfo> {
        let mut pairs: Vec<PairInfo> = Vec::new();
        for pair in self.pair.iter().map(|pair| Gateway::describe(pair.to_string(), pair.base(), pair.quote())) {
            if pairs.iter().all(|earlier| earlier.pair != pair.pair) {
                pairs.push(pair);
            }
        }
        pairs
    }

    fn router(&self, gateway: Gateway) -> Router {
        let router = Router::new(gateway).cors(self.cors);
        let throttle = Throttle::new(self.requests_per_minute, MINUTE);
        match (self.requests_per_minute, self.client_header.clone()) {
            (0, _) => router,
            (_, None) => router.throttle(throttle),
            (_, Some(header)) => router.throttle(throttle.by(move |context| last_value(context, &header))),
        }
    }
}

/// A client can send the header too, and a proxy adds to the end of what it got.
fn last_value(context: &Context, header: &HeaderName) -> String {
    let last = context.headers().get_all(header).iter().next_back().and_then(|value| value.to_str().ok());
    let last = last.and_then(|list| list.rsplit(',').next()).unwrap_or_default().trim();
    // Some proxies add the port, which differs for each connection.
    last.parse::<SocketAddr>().map_or_else(|_| last.to_owned(), |address| address.ip().to_string())
}

pub(crate) async fn run(arguments: Arguments) -> Result<(), Box<dyn Error>> {
    // A library below ours may log whole requests, with their keys, so only our own events are let through.
    let ours = tracing_subscriber::filter::Targets::new().with_target("walletwire", arguments.log);
    let logs = tracing_subscriber::fmt().with_max_level(arguments.log).with_writer(std::io::stderr).finish();
    tracing::subscriber::set_global_default(tracing_subscriber::layer::SubscriberExt::with(logs, ours))?;

    let sources = arguments.source.iter().map(|text| sources::parse(text)).collect::<Result<Vec<_>, _>>()?;
    if arguments.max_age <= arguments.refresh {
        return Err("--max-age must be longer than --refresh".into());
    }
    let mut names = HashSet::new();
    for source in &sources {
        if !names.insert(source.name()) {
            return Err(format!("--source names {} twice", source.name()).into());
        }
    }
    let feed = arguments.feed(&sources)?;
    let pairs = arguments.pairs();
    let tokens: Vec<String> = pairs.iter().map(|info| info.pair.clone()).collect();
    let mut gateway = Gateway::with_pairs(feed.clone(), pairs)?;
    if let Some(path) = &arguments.history
        && let Some(since) = arguments.history_since
    {
        let source = match &arguments.history_source {
            Some(text) => sources::parse(text)?,
            None => sources[0].clone(),
        };
        let cache = HistoryCache::new(path, source);
        // A file that cannot be used stops the start, and does not wait for the first client.
        let trial = tokio::time::timeout(seconds(arguments.source_timeout), cache.sync(&tokens[0], since, Some(since)));
        if let Ok(Err(error)) = trial.await
            && is_a_wrong_setting(&error)
        {
            return Err(error.into());
        }
        tokio::spawn(keep_synced(cache.clone(), tokens.clone(), since));
        gateway = gateway.with_history(cache, since);
    }
    tokio::spawn(keep_refreshed(feed.clone(), tokens.clone(), seconds(arguments.refresh)));
    let app = axum::Router::new()
        .route("/health", axum::routing::get(move || health(feed, tokens)))
        .fallback_service(arguments.router(gateway))
        .layer(axum::middleware::from_fn(log_request));

    let stop = stop_signal()?;
    let address = arguments.listen;
    let socket = TcpListener::bind(address).await.map_err(|cause| format!("cannot listen on {address}: {cause}"))?;
    let origin = format!("http://{}", socket.local_addr()?);
    writeln!(std::io::stdout(), "{}", json!({"rates": origin, "health": format!("{origin}/health")}))?;
    tracing::info!(origin, "listening");
    Listener::new(socket).max_connections(arguments.max_connections.get()).serve(app, stop).await;
    tracing::info!("stopped");
    Ok(())
}

/// As opposed to a source that is down, which may come back.
fn is_a_wrong_setting(error: &walletwire::Error) -> bool {
    use walletwire::ErrorKind::{InvalidArgument, Storage, Unsupported};
    matches!(error.kind(), InvalidArgument | Storage | Unsupported)
}

/// So that a client seldom waits for the sources, and an outage is logged before one notices it.
async fn keep_refreshed(feed: Feed, tokens: Vec<String>, interval: Duration) {
    loop {
        for error in join_all(tokens.iter().map(|pair| feed.rate(pair))).await.into_iter().filter_map(Result::err) {
            tracing::warn!(%error, "no rate to serve");
        }
        tokio::time::sleep(interval).await;
    }
}

/// Some sources keep fine history only briefly, so it is fetched whether or not a client asks.
async fn keep_synced(cache: HistoryCache, tokens: Vec<String>, since: Timestamp) {
    loop {
        for pair in &tokens {
            match cache.sync(pair, since, None).await {
                Ok(records) => tracing::info!(pair, records, "updated the history"),
                Err(error) => tracing::warn!(pair, %error, "could not update the history"),
            }
            let first = cache.coverage(pair).await.ok().and_then(|ranges| Some(ranges.first()?.start));
            if let Some(first) = first.filter(|first| first.since(since) > DAY) {
                tracing::warn!(pair, %first, "the source begins after --history-since; earlier history is refused");
            }
        }
        tokio::time::sleep(HISTORY_SYNC_INTERVAL).await;
    }
}

/// 200 if every pair has a rate that is not stale. The sources' errors go to the log, and not to whoever asks.
async fn health(feed: Feed, tokens: Vec<String>) -> Response {
    let rate_of = async |pair: &String| match feed.last(pair).filter(|rate| !rate.is_stale()) {
        Some(fresh) => Ok(fresh),
        None => feed.rate(pair).await,
    };
    let rates = join_all(tokens.iter().map(rate_of)).await;
    let is_healthy = rates.iter().all(|rate| rate.as_ref().is_ok_and(|rate| !rate.is_stale()));
    let ages =
        tokens.into_iter().zip(rates).map(|(pair, rate)| (pair, json!(rate.ok().map(|rate| rate.age().as_secs()))));
    let body = json!({"healthy": is_healthy, "age_seconds": serde_json::Map::from_iter(ages)});
    let status = if is_healthy { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, [(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "no-store")], body.to_string()).into_response()
}

async fn log_request(request: Request, next: Next) -> Response {
    let started = Instant::now();
    let method = request.method().clone();
    let path = request.uri().path().to_owned();
    // The rest of the query, and the caller's address, would say who watches which price.
    let mode = request.uri().query().and_then(|query| query.split('&').find_map(|part| part.strip_prefix("mode=")));
    let mode = mode.map(str::to_owned);
    let response = next.run(request).await;
    tracing::info!(%method, path, mode, status = response.status().as_u16(), took = ?started.elapsed(), "request");
    response
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}

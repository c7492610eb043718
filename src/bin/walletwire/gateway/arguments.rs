//! The gateway's settings, and what is made from them. A mistake in them is an error here, before anything listens.

use std::collections::HashSet;
use std::error::Error;
use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use tokio::net::TcpListener;
use walletwire::rates::{Feed, HistoryCache, PairInfo, RatePair};
use walletwire::server::http::HeaderName;
use walletwire::server::rates::{Gateway, Router};
use walletwire::server::{Listener, Throttle};
use walletwire::{ErrorKind, Timestamp};

use crate::sources::{self, Source};

const MINUTE: Duration = Duration::from_secs(60);
/// By default it takes this many clients to hold every connection.
const CLIENTS_TO_FILL: usize = 10;
/// A browser opens six connections to one server.
const FEWEST_CONNECTIONS_PER_ADDRESS: usize = 8;
const AFTER_HELP: &str = "Each flag is also a variable, such as WALLETWIRE_GATEWAY_MAX_AGE, and a line of the --config \
file. A flag overrides a variable, and a variable the file. Keep a source's key out of the flags, which `ps` shows.";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Arguments {
    /// A file of settings, with a line such as `refresh = 30` for each
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where to listen. It speaks plain HTTP, so put a TLS proxy in front
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8171")]
    pub(super) listen: SocketAddr,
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
    pub(super) history_since: Option<Timestamp>,
    /// Where the history comes from. A file keeps to one source [default: the first --source]
    #[arg(long, value_name = "NAME[=URL]", requires = "history")]
    history_source: Option<String>,
    /// For each client. 0 is no limit
    #[arg(long, value_name = "COUNT", default_value_t = 600)]
    requests_per_minute: u64,
    /// Tell clients apart by the last value in this header, which your proxy must set, such as X-Forwarded-For
    #[arg(long, value_name = "NAME")]
    client_header: Option<HeaderName>,
    /// How many connections may be open
    #[arg(long, value_name = "COUNT", default_value = "1000")]
    pub(super) max_connections: NonZeroUsize,
    /// How many long polls and histories one client may have open [default: a tenth of --max-connections]
    #[arg(long, value_name = "COUNT")]
    max_open_per_client: Option<NonZeroUsize>,
    /// Let any web page read the rates
    #[arg(long)]
    cors: bool,
    /// error, warn, info, debug or trace. Each request is logged at info
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub(super) log: tracing::Level,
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
    pub(super) fn sources(&self) -> Result<Vec<Source>, Box<dyn Error>> {
        let sources = self.source.iter().map(|text| sources::parse(text)).collect::<Result<Vec<_>, _>>()?;
        let mut names = HashSet::new();
        for source in &sources {
            if !names.insert(source.name()) {
                return Err(format!("--source names {} twice", source.name()).into());
            }
        }
        Ok(sources)
    }

    pub(super) fn feed(&self, sources: &[Source]) -> Result<Feed, Box<dyn Error>> {
        if self.max_age <= self.refresh {
            return Err("--max-age must be longer than --refresh".into());
        }
        let quorum = self.quorum.unwrap_or(sources.len() / 2 + 1);
        let builder = if self.failover { Feed::failover() } else { Feed::median(quorum) };
        let builder = builder.refresh_interval(seconds(self.refresh)).max_age(seconds(self.max_age));
        let mut builder = builder.source_timeout(seconds(self.source_timeout));
        for source in sources {
            builder = builder.source(source.clone());
        }
        Ok(builder.build()?)
    }

    pub(super) fn pairs(&self) -> Vec<PairInfo> {
        let mut pairs: Vec<PairInfo> = Vec::new();
        for pair in self.pair.iter().map(|pair| Gateway::describe(pair.to_string(), pair.base(), pair.quote())) {
            if pairs.iter().all(|earlier| earlier.pair != pair.pair) {
                pairs.push(pair);
            }
        }
        pairs
    }

    /// The cache, if there is to be one, once its file and its source have proved fit for `pair`.
    pub(super) async fn cache(
        &self,
        first_source: &Source,
        pair: &str,
    ) -> Result<Option<HistoryCache>, Box<dyn Error>> {
        let Some(path) = &self.history else { return Ok(None) };
        let source = match &self.history_source {
            Some(text) => sources::parse(text)?,
            None => first_source.clone(),
        };
        let cache = HistoryCache::new(path, source.clone());
        cache.coverage(pair).await?;
        let writable = std::fs::OpenOptions::new().append(true).create(true).open(path);
        writable.map_err(|cause| format!("cannot write to {}: {cause}", path.display()))?;
        // A source that is down may come back, so only its refusal of the setting itself stops the start.
        match tokio::time::timeout(seconds(self.source_timeout), source.reach(pair)).await {
            Ok(Err(error)) if matches!(error.kind(), ErrorKind::InvalidArgument | ErrorKind::Unsupported) => {
                Err(error.into())
            }
            _ => Ok(Some(cache)),
        }
    }

    fn open_per_client(&self) -> usize {
        let by_default = (self.max_connections.get() / CLIENTS_TO_FILL).max(1);
        self.max_open_per_client.map_or(by_default, NonZeroUsize::get)
    }

    pub(super) fn router(&self, gateway: Gateway) -> Result<Router, Box<dyn Error>> {
        if self.open_per_client() > self.max_connections.get() {
            return Err("--max-open-per-client must not be above --max-connections".into());
        }
        let mut throttle = match self.requests_per_minute {
            0 => Throttle::at_any_rate(),
            limit => Throttle::new(limit, MINUTE),
        };
        if let Some(header) = &self.client_header {
            throttle = throttle.behind_proxy(header.clone());
        }
        Ok(Router::new(gateway).cors(self.cors).throttle(throttle.max_open(self.open_per_client())))
    }

    pub(super) fn listener(&self, socket: TcpListener) -> Listener {
        let most = self.max_connections.get();
        let listener = Listener::new(socket).max_connections(most);
        if self.client_header.is_some() {
            // Every connection is the proxy's.
            return listener;
        }
        // Room for short requests beside the lasting ones, and always a place left for someone else.
        let per_address = self.open_per_client().saturating_mul(2).max(FEWEST_CONNECTIONS_PER_ADDRESS);
        listener.max_connections_per_address(per_address.min(most - 1))
    }
}

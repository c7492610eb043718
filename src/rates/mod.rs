//! Exchange rates: the BIP 171 client, and what a wallet builds on rates.
//!
//! - [`Client`] speaks BIP 171: pairs, info, current rates, history, watching and alerts.
//! - [`Feed`] combines several [`RateSource`]s, such as [`Kraken`] or a BIP 171 server, into one dependable rate.
//! - [`PriceHistory`] gives the price at a past time, and values a table of transfers.
//! - [`HistoryCache`] answers "the rate at this time" from a local file.
//! - [`Price`] converts exactly, and [`PairInfo::format`] writes an amount as the pair's locale does.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/rates.md"))]

mod assets;
mod by_type;
mod cache;
mod client;
mod contract;
mod convert;
mod cross;
mod exact;
mod feed;
mod format;
mod notation;
mod pair;
mod parser;
mod past;
mod periods;
mod quantity;
mod query;
mod rate_pair;
mod record;
mod rollback;
mod source;
mod typed_amount;
mod watch;

#[doc(no_inline)]
pub use ruint::aliases::U256;

#[cfg(feature = "server")]
pub(crate) use self::assets::is_currency;
pub use self::by_type::Rates;
pub use self::cache::{CoveredRange, HistoryCache, SyncProgress, TimeRange};
pub use self::client::Client;
pub use self::convert::{Price, Rounding, satoshis_to_xbt, xbt_to_satoshis};
pub use self::cross::RateLeg;
pub use self::feed::{Feed, FeedBuilder, FeedRate};
pub use self::notation::{DigitGroup, FractionDigits, Grouping, Symbol};
pub use self::pair::{CurrencyPair, PairInfo};
pub use self::parser::{RecordParser, read_records};
pub use self::past::{
    PastRate, PriceHistory, PriceHistoryBuilder, Transfers, Valuation, ValuationProgress, ValueOptions, ValuedTransfer,
};
pub use self::quantity::Quantity;
pub use self::query::{Bounds, HistoryQuery, PairQuery, RateQuery};
#[cfg(feature = "server")]
pub(crate) use self::query::{Request, check_pair};
pub use self::rate_pair::RatePair;
pub use self::record::RateRecord;
pub use self::source::{
    Bip171, Bitstamp, CoinGecko, Coinbase, DefiLlama, Frankfurter, HistoryReach, HistoryStep, Kraken, Mempool, Named,
    RateSource, Spot,
};
pub use self::watch::WatchQuery;

/// The currency code of one bitcoin: 100,000,000 satoshis.
pub const XBT: &str = "XBT";
/// The rate type used when none is named.
pub const TYPICAL: &str = "typical";

fn no_rate(why: impl Into<String>) -> crate::Error {
    crate::Error::new(crate::ErrorKind::NoRate, why)
}

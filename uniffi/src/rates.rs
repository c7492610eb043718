//! The BIP 171 client, and conversion.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible};
use sdk::rates::{
    self, Bounds, CurrencyPair, HistoryQuery, PairInfo, PairQuery, Price, RateQuery, RateRecord, Rates, Rounding, U256,
    WatchQuery,
};
use sdk::{Decimal, Result, Timestamp};

use crate::arguments::{FilePath, Given, IntegerText, read, rounded};
use crate::http::{Auth, HttpConfig, build};
use crate::runtime::{call, run};
use crate::stream::{StreamHandle, stream_type};

stream_type!(RateRecordStream, take_rate_records: RateRecord);
// Unlike a watch, a history ends, and so Python can have it as columns.
stream_type!(HistoryStream, take_history: RateRecord);

/// A client for one BIP 171 server. It may leave out pairs and types, so match results by their `pair`.
#[derive(uniffi::Object)]
pub(crate) struct RatesClient(pub(crate) rates::Client);

#[uniffi::export]
impl RatesClient {
    /// A client for the server at `url`, which is used as given.
    #[uniffi::constructor(default(config = None, auth = None))]
    fn new(url: String, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
        build(rates::Client::builder(url), config, auth).map(Self)
    }

    /// The server's currency pairs. Each filter means "any of these".
    #[uniffi::method(default(quote = [], base = [], locale = []))]
    async fn pairs(&self, quote: Vec<String>, base: Vec<String>, locale: Vec<String>) -> Fallible<Vec<CurrencyPair>> {
        call(
            &self.0,
            |client| async move { client.pairs(PairQuery::new().quote(quote).base(base).locale(locale)).await },
        )
        .await
    }

    /// How to show and poll each of these pairs.
    async fn info(&self, pairs: Vec<String>) -> Fallible<Vec<PairInfo>> {
        call(&self.0, |client| async move { client.info(pairs).await }).await
    }

    /// The current rates. A `nonce` that comes back changed is an error.
    #[uniffi::method(default(types = [], nonce = None))]
    async fn current(
        &self,
        pairs: Vec<String>,
        types: Vec<String>,
        nonce: Option<String>,
    ) -> Fallible<Vec<RateRecord>> {
        let query = RateQuery::new(pairs).types(types).given(nonce, RateQuery::nonce);
        call(&self.0, |client| async move { client.current(query).await }).await
    }

    /// One long poll: the rates once one is under `below` or over `above`, or nothing if `wait` passes first.
    ///
    /// An outage that lasts, or a server that cannot be reached, is an error.
    ///
    /// @keyword_only below
    #[uniffi::method(default(below = None, above = None, types = [], nonce = None))]
    async fn long_poll(
        &self,
        pairs: Vec<String>,
        wait: Duration,
        below: Option<DecimalText>,
        above: Option<DecimalText>,
        types: Vec<String>,
        nonce: Option<String>,
    ) -> Fallible<Option<Vec<RateRecord>>> {
        let query = RateQuery::new(pairs).types(types).given(nonce, RateQuery::nonce);
        call(&self.0, |client| async move { client.long_poll(query, bounds(below, above)?, wait).await }).await
    }

    /// Historical rates from `start` to `end` (default: now), or with `nearest` the one record nearest to `start`.
    ///
    /// The server may add a record on either side, and skip those within `rate_delta` or `time_delta` of the last.
    #[uniffi::method(default(end = None, types = [], nearest = false, rate_delta = None, time_delta = None))]
    fn history(
        &self,
        pairs: Vec<String>,
        start: Timestamp,
        end: Option<Timestamp>,
        types: Vec<String>,
        nearest: bool,
        rate_delta: Option<DecimalText>,
        time_delta: Option<Duration>,
    ) -> HistoryStream {
        let client = self.0.clone();
        let asked = types.clone();
        let mut handle = StreamHandle::of(move || {
            let mut query = HistoryQuery::new(&pairs, start)
                .types(&types)
                .given(end, HistoryQuery::end)
                .given(time_delta, HistoryQuery::time_delta);
            query.nearest = nearest;
            query.rate_delta = rounded("rate_delta", &rate_delta)?;
            Ok(client.history(query))
        });
        handle.rate_types = asked;
        HistoryStream(handle.into())
    }

    /// The current rate and then each newer record, through any outage. Judge freshness by each record's `time`.
    ///
    /// Requests are at least `interval` (default: 10 s) and the pair's `min_poll` apart.
    #[uniffi::method(default(rate_type = None, interval = None, long_poll_wait = None))]
    fn watch(
        &self,
        pair: String,
        rate_type: Option<String>,
        interval: Option<Duration>,
        long_poll_wait: Option<Duration>,
    ) -> RateRecordStream {
        let query = watch_query(pair, rate_type, interval, long_poll_wait);
        RateRecordStream::of(&self.0, move |client| Ok(client.watch(query.clone())))
    }

    /// Waits, through any outage, for the first record whose rate is under `below` or over `above`.
    ///
    /// @keyword_only below
    #[uniffi::method(default(below = None, above = None, rate_type = None, interval = None, long_poll_wait = None))]
    async fn alert(
        &self,
        pair: String,
        below: Option<DecimalText>,
        above: Option<DecimalText>,
        rate_type: Option<String>,
        interval: Option<Duration>,
        long_poll_wait: Option<Duration>,
    ) -> Fallible<RateRecord> {
        let query = watch_query(pair, rate_type, interval, long_poll_wait);
        call(&self.0, |client| async move { client.alert(query, bounds(below, above)?).await }).await
    }
}

fn watch_query(
    pair: String,
    rate_type: Option<String>,
    interval: Option<Duration>,
    long_poll_wait: Option<Duration>,
) -> WatchQuery {
    WatchQuery::new(pair)
        .given(rate_type, WatchQuery::rate_type)
        .given(interval, WatchQuery::interval)
        .given(long_poll_wait, WatchQuery::long_poll_wait)
}

fn bounds(below: Option<DecimalText>, above: Option<DecimalText>) -> Result<Bounds> {
    let mut bounds = Bounds::new();
    bounds.below = rounded("below", &below)?;
    bounds.above = rounded("above", &above)?;
    Ok(bounds)
}

/// The `typical` rate, or else the first in `rates`. In Swift, whose dictionaries have no order, that is by name.
///
/// @property RateRecord.preferred_rate
#[uniffi::export]
fn rate_record_preferred_rate(rates: Rates) -> Fallible<Option<Decimal>> {
    Ok(rates.preferred())
}

/// Writes an amount with the pair's symbol, digits and grouping, rounded half to even.
///
/// @method PairInfo.format
#[uniffi::export]
fn pair_info_format(info: PairInfo, amount: DecimalText) -> Fallible<String> {
    Ok(info.format(amount.rounded("amount")?)?)
}

/// Like `format`, but keeps every digit.
///
/// @method PairInfo.format_exact
#[uniffi::export]
fn pair_info_format_exact(info: PairInfo, amount: DecimalText) -> Fallible<String> {
    Ok(info.format_exact(read!(amount))?)
}

/// Reads what `format` writes, and what people type. Text that could mean two amounts is an error that gives both.
///
/// @method PairInfo.parse
#[uniffi::export]
fn pair_info_parse(info: PairInfo, text: String) -> Fallible<Decimal> {
    Ok(info.parse(&text)?)
}

/// What `satoshis` are worth at a rate of this pair, whichever side XBT is on.
///
/// @method PairInfo.to_currency
#[uniffi::export]
fn pair_info_to_currency(
    info: PairInfo,
    satoshis: i64,
    rate: DecimalText,
    places: u32,
    rounding: Rounding,
) -> Fallible<Decimal> {
    Ok(info.price(rate.rounded("rate")?)?.to_currency(satoshis, places, rounding)?)
}

/// How many satoshis `amount` buys at a rate of this pair.
///
/// @method PairInfo.to_satoshis
/// @keyword_only rate
#[uniffi::export]
fn pair_info_to_satoshis(info: PairInfo, amount: DecimalText, rate: DecimalText, rounding: Rounding) -> Fallible<i64> {
    Ok(info.price(rate.rounded("rate")?)?.to_satoshis(read!(amount), rounding)?)
}

/// Reads a file in BIP 171's line format.
#[uniffi::export]
async fn read_rate_records(path: FilePath) -> Fallible<Vec<RateRecord>> {
    run(sdk::ffi::read_rate_records(path.0.into())).await
}

/// What `satoshis` are worth when one XBT costs `rate`, with `places` fraction digits.
#[uniffi::export]
fn satoshis_to_currency(satoshis: i64, rate: DecimalText, places: u32, rounding: Rounding) -> Fallible<Decimal> {
    Ok(Price::per_xbt(rate.rounded("rate")?)?.to_currency(satoshis, places, rounding)?)
}

/// How many satoshis `amount` buys when one XBT costs `rate`.
///
/// @keyword_only rate
#[uniffi::export]
fn currency_to_satoshis(amount: DecimalText, rate: DecimalText, rounding: Rounding) -> Fallible<i64> {
    Ok(Price::per_xbt(rate.rounded("rate")?)?.to_satoshis(read!(amount), rounding)?)
}

/// What so many base `units` of an asset with `decimals` are worth when one whole unit costs `rate`.
///
/// @keyword_only decimals
#[uniffi::export]
fn base_units_to_currency(
    units: IntegerText,
    decimals: u32,
    rate: DecimalText,
    places: u32,
    rounding: Rounding,
) -> Fallible<Decimal> {
    Ok(Price::per_unit(rate.rounded("rate")?)?.worth(units.signed_quantity("units", decimals)?, places, rounding)?)
}

/// How many base units of an asset with `decimals`, such as 18 for wei, `amount` buys when one whole unit costs `rate`.
///
/// @keyword_only decimals
#[uniffi::export]
fn currency_to_base_units(amount: DecimalText, decimals: u32, rate: DecimalText, rounding: Rounding) -> Fallible<U256> {
    Ok(Price::per_unit(rate.rounded("rate")?)?.to_base_units(read!(amount), decimals, rounding)?)
}

/// Satoshis as XBT, with eight places.
#[uniffi::export]
fn satoshis_to_xbt(satoshis: i64) -> Decimal {
    rates::satoshis_to_xbt(satoshis)
}

/// XBT as satoshis.
#[uniffi::export]
fn xbt_to_satoshis(xbt: DecimalText, rounding: Rounding) -> Fallible<i64> {
    Ok(rates::xbt_to_satoshis(read!(xbt), rounding)?)
}

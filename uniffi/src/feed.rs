//! The feed over several rate sources, and its answers.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible, JsonText, from_json, to_json};
use sdk::rates::{Feed, FeedBuilder, FeedRate, Rounding, U256};
use sdk::{Decimal, Error};

use crate::arguments::{Given, IntegerText, read, rounded};
use crate::rate_source::RateSource;
use crate::runtime::call;

/// One pair's part of a batch. It has either a rate or an error.
#[derive(uniffi::Record)]
pub(crate) struct PairRate {
    /// The pair, as it was asked for.
    pair: String,
    /// Its rate, which may be stale.
    #[uniffi(default)]
    rate: Option<FeedRate>,
    /// Why it has none.
    #[uniffi(default)]
    error: Option<Error>,
}

/// Several sources behind one call, with their answers cached.
///
/// Defaults: a rate is stale after 10 minutes, an answer is reused for 60 s, and a source is waited for 10 s.
///
/// With `via`, a rate that no source quotes is worked out as an inverse, or through one of those currencies.
#[derive(uniffi::Object)]
pub(crate) struct RateFeed(Feed);

#[uniffi::export]
impl RateFeed {
    /// Asks the sources in order, and takes the first fresh rate.
    #[uniffi::constructor(default(max_age = None, refresh_interval = None, source_timeout = None, via = None))]
    fn failover(
        sources: Vec<Arc<RateSource>>,
        max_age: Option<Duration>,
        refresh_interval: Option<Duration>,
        source_timeout: Option<Duration>,
        via: Option<Vec<String>>,
    ) -> Fallible<Self> {
        finish(Feed::failover().given(via, FeedBuilder::via), &sources, max_age, refresh_interval, source_timeout)
    }

    /// Asks all sources and takes the median, provided that `quorum` lie within `max_deviation` (default: 0.05) of it.
    #[uniffi::constructor(default(max_deviation = None, max_age = None, refresh_interval = None, source_timeout = None, via = None))]
    fn median(
        sources: Vec<Arc<RateSource>>,
        quorum: u32,
        max_deviation: Option<DecimalText>,
        max_age: Option<Duration>,
        refresh_interval: Option<Duration>,
        source_timeout: Option<Duration>,
        via: Option<Vec<String>>,
    ) -> Fallible<Self> {
        let max_deviation = rounded("max_deviation", &max_deviation)?;
        let builder = Feed::median(quorum as usize).given(max_deviation, FeedBuilder::max_deviation);
        finish(builder.given(via, FeedBuilder::via), &sources, max_age, refresh_interval, source_timeout)
    }

    /// The rate of `pair`. If the sources fail, the last known rate with its true age, or an error if there is none.
    async fn rate(&self, pair: String) -> Fallible<FeedRate> {
        call(&self.0, |feed| async move { feed.rate(&pair).await }).await
    }

    /// `rate` for each of `pairs`, in their order, with the fewest requests that each source allows.
    ///
    /// Each pair has its own rate or error, so one that is unknown spoils no other.
    async fn rates(&self, pairs: Vec<String>) -> Fallible<Vec<PairRate>> {
        call(&self.0, |feed| async move {
            let rates = feed.rates(&pairs).await;
            let answer = |(pair, rate)| match rate {
                Ok(rate) => PairRate { pair, rate: Some(rate), error: None },
                Err(error) => PairRate { pair, rate: None, error: Some(error) },
            };
            Ok(pairs.into_iter().zip(rates).map(answer).collect())
        })
        .await
    }

    /// The last rate of `pair`, at once and without any request. It may be stale.
    fn last(&self, pair: String) -> Option<FeedRate> {
        self.0.last(&pair)
    }

    /// Hands back a rate stored by an earlier run, to show until a refresh succeeds. It keeps its age.
    fn restore(&self, rate: FeedRate) -> Fallible<()> {
        self.0.restore(rate);
        Ok(())
    }
}

fn finish(
    builder: FeedBuilder,
    sources: &[Arc<RateSource>],
    max_age: Option<Duration>,
    refresh_interval: Option<Duration>,
    source_timeout: Option<Duration>,
) -> Fallible<RateFeed> {
    let builder = builder
        .given(max_age, FeedBuilder::max_age)
        .given(refresh_interval, FeedBuilder::refresh_interval)
        .given(source_timeout, FeedBuilder::source_timeout);
    Ok(RateFeed(sources.iter().fold(builder, |builder, source| builder.source(Arc::clone(&source.0))).build()?))
}

/// Reads what `to_json` wrote.
///
/// @static FeedRate.from_json
#[uniffi::export]
fn feed_rate_from_json(json: JsonText) -> Fallible<FeedRate> {
    from_json(&json)
}

/// The rate as text, to store until the next launch.
///
/// @method FeedRate.to_json
#[uniffi::export]
fn feed_rate_to_json(rate: FeedRate) -> Fallible<String> {
    Ok(to_json(&rate))
}

/// How old the rate is now.
///
/// @method FeedRate.age
#[uniffi::export]
fn feed_rate_age(rate: FeedRate) -> Fallible<Duration> {
    Ok(rate.age())
}

/// Whether it is too old to pay with. It may still be shown, marked as stale.
///
/// @method FeedRate.is_stale
#[uniffi::export]
fn feed_rate_is_stale(rate: FeedRate) -> Fallible<bool> {
    Ok(rate.is_stale())
}

/// What `satoshis` are worth, for display. A stale rate is allowed; another asset's is refused.
///
/// @method FeedRate.to_currency
#[uniffi::export]
fn feed_rate_to_currency(rate: FeedRate, satoshis: i64, places: u32, rounding: Rounding) -> Fallible<Decimal> {
    Ok(rate.to_currency(satoshis, places, rounding)?)
}

/// How many satoshis pay `amount`. A stale rate is refused, and so is another asset's.
///
/// @method FeedRate.to_satoshis
#[uniffi::export]
fn feed_rate_to_satoshis(rate: FeedRate, amount: DecimalText, rounding: Rounding) -> Fallible<i64> {
    Ok(rate.to_satoshis(read!(amount), rounding)?)
}

/// What so many base `units` of an asset with `decimals` are worth, for display. A stale rate is allowed.
///
/// Negative units, as of an outgoing transfer, have a negative worth.
///
/// @method FeedRate.value_of
/// @keyword_only decimals
#[uniffi::export]
fn feed_rate_value_of(
    rate: FeedRate,
    units: IntegerText,
    decimals: u32,
    places: u32,
    rounding: Rounding,
) -> Fallible<Decimal> {
    Ok(rate.worth(units.signed_quantity("units", decimals)?, places, rounding)?)
}

/// What `amount` whole units are worth, for display. It keeps the amount's sign, and a stale rate is allowed.
///
/// @method FeedRate.worth
#[uniffi::export]
fn feed_rate_worth(rate: FeedRate, amount: DecimalText, places: u32, rounding: Rounding) -> Fallible<Decimal> {
    Ok(rate.worth(amount.quantity("amount")?, places, rounding)?)
}

/// How many base units of an asset with `decimals`, such as 18 for wei, pay `amount`. A stale rate is refused.
///
/// @method FeedRate.to_base_units
/// @keyword_only decimals
#[uniffi::export]
fn feed_rate_to_base_units(rate: FeedRate, amount: DecimalText, decimals: u32, rounding: Rounding) -> Fallible<U256> {
    Ok(rate.to_base_units(read!(amount), decimals, rounding)?)
}

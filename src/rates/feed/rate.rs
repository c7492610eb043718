//! A feed's answer, which knows how old it is.
//!
//! This is where a stale rate is kept from setting an amount to pay: [`FeedRate::to_satoshis`] and
//! [`FeedRate::to_base_units`] refuse one, and the two conversions for display do not.

use std::time::Duration;

use super::FeedBuilder;
use super::poll::DEFAULT_MAX_AGE;
use crate::http::clock::{self, is_in_the_future};
use crate::json::json_object;
use crate::rates::cross::exact_rate;
use crate::rates::rate_pair::PairName;
use crate::rates::{Price, Quantity, RateLeg, RatePair, Rounding, U256, XBT};
use crate::{Check, Decimal, Error, Result, Timestamp};

/// A rate with its sources and its time. Its age is worked out each time it is asked for.
///
/// It can be stored as JSON and given back to a feed at the next launch.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::rates::{Bip171, Client, Feed, FeedRate};
///
/// let source = Bip171::new(Client::new(&sandbox.urls().rates)?);
/// let rate = Feed::failover().source(source.clone()).build()?.rate("BTC/USD").await?;
/// let stored = serde_json::to_string(&rate)?;
///
/// // At the next launch there is something to show before any request.
/// let feed = Feed::failover().source(source).build()?;
/// feed.restore(serde_json::from_str::<FeedRate>(&stored)?);
/// assert_eq!(feed.last("BTC/USD").map(|last| last.rate), Some(rate.rate));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct FeedRate {
    /// The pair, as it was asked for.
    pub pair: String,
    /// What one unit of the asset costs.
    pub rate: Decimal,
    /// The time of the oldest rate that went into this one, moved to the device's clock where that is wrong.
    pub time: Timestamp,
    /// The age beyond which it is stale.
    pub max_age: Duration,
    /// The names of the sources that agree on it.
    pub sources: Vec<String>,
    /// Why the other sources were left out at the last attempt. Not stored.
    pub failures: Vec<Error>,
    /// The code of the asset, where a source gave it. Otherwise `pair` shows it.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub asset: Option<String>,
    /// How the device's clock was set when `time` was noted, so that setting it back does not make the rate younger.
    /// Only the process that fetched the rate can read it.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub(super) clock_setting: Option<String>,
    /// For an inverse or a cross rate, the quoted rates that it was worked out from. Conversions go by these, exactly.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub legs: Vec<RateLeg>,
}

json_object!(FeedRate {
    pair: "pair",
    rate: "rate",
    time: "time",
    max_age: "max_age",
    sources: "sources",
    asset: "asset",
    clock_setting: "clock_setting",
    legs: "legs" = Vec::new();
    failures = Vec::new()
});

impl FeedRate {
    /// How old the rate is now. Setting the device's clock back does not change that.
    pub fn age(&self) -> Duration {
        self.now().since(self.time)
    }

    /// Whether it is too old to pay with. It may still be shown, marked as stale.
    pub fn is_stale(&self) -> bool {
        self.age() > self.max_age || self.is_from_the_future()
    }

    /// What `satoshis` are worth, for display. A stale rate is allowed; another asset's is refused.
    pub fn to_currency(&self, satoshis: i64, places: u32, rounding: Rounding) -> Result<Decimal> {
        self.price_of_bitcoin()?.to_currency(satoshis, places, rounding)
    }

    /// How many satoshis pay `amount`. A stale rate is refused, and so is another asset's.
    pub fn to_satoshis(&self, amount: Decimal, rounding: Rounding) -> Result<i64> {
        let price = self.price_of_bitcoin()?;
        self.require_fresh()?;
        price.to_satoshis(amount, rounding)
    }

    /// What so many base `units` of an asset with `decimals` are worth, for display. A stale rate is allowed.
    pub fn value_of(&self, units: U256, decimals: u32, places: u32, rounding: Rounding) -> Result<Decimal> {
        self.price(false)?.value_of(units, decimals, places, rounding)
    }

    /// What `amount` whole units are worth, for display. It keeps the amount's sign, and a stale rate is allowed.
    pub fn worth(&self, amount: impl Into<Quantity>, places: u32, rounding: Rounding) -> Result<Decimal> {
        self.price(false)?.worth(amount, places, rounding)
    }

    /// How many base units of an asset with `decimals`, such as 18 for wei, pay `amount`. A stale rate is refused.
    pub fn to_base_units(&self, amount: Decimal, decimals: u32, rounding: Rounding) -> Result<U256> {
        self.require_fresh()?;
        self.price(false)?.to_base_units(amount, decimals, rounding)
    }

    /// The rate of 1, if `name` is a pair such as `EUR/EUR`.
    pub(super) fn in_itself(name: &PairName, rules: &FeedBuilder) -> Option<Self> {
        let pair = RatePair::recognised(&name.key).filter(RatePair::is_in_itself)?;
        Some(Self {
            pair: name.typed.clone(),
            rate: Decimal::ONE,
            time: Timestamp::now(),
            max_age: rules.max_age.unwrap_or(DEFAULT_MAX_AGE),
            sources: Vec::new(),
            failures: Vec::new(),
            asset: Some(pair.base().to_owned()),
            clock_setting: Some(clock::setting()),
            legs: Vec::new(),
        })
    }

    /// Whether a feed that holds this rate keeps it rather than take `other`.
    pub(super) fn supersedes(&self, other: &Self) -> bool {
        // A cross's time is its older leg's, so it says nothing of which rate is the newer.
        if !self.legs.is_empty() || !other.legs.is_empty() {
            return self.time + self.max_age > other.time + other.max_age
                && other.is_stale()
                && !self.is_from_the_future();
        }
        let is_newer = self.time > other.time && !self.is_from_the_future();
        let only_the_other_is_fresh = self.is_stale() && !other.is_stale();
        is_newer && !only_the_other_is_fresh
    }

    pub(super) fn why_stale(&self) -> String {
        if self.is_from_the_future() {
            return "the device's clock has been set back since it was fetched".to_owned();
        }
        let hint = if self.sources.iter().any(|source| source.contains("mempool")) {
            "; your own mempool updates hourly, so raise its PRICE_UPDATES_PER_HOUR or `max_age`"
        } else {
            ""
        };
        format!("it is {} s old, and the feed's `max_age` is {} s{hint}", self.age().as_secs(), self.max_age.as_secs())
    }

    /// Its `clock_setting` if this process can read that, or else the present one.
    pub(super) fn own_clock_setting(&self) -> String {
        match &self.clock_setting {
            Some(setting) if clock::set_back_since(setting).is_some() => setting.clone(),
            _ => clock::setting(),
        }
    }

    /// The same rate, with its time on the device's clock as that is now set. `earlier` is how it was set before.
    pub(super) fn moved_back_with_clock(mut self, earlier: &str) -> Self {
        let set_back = clock::set_back_since(earlier).unwrap_or_default();
        if set_back.is_zero() {
            return self;
        }
        for leg in &mut self.legs {
            leg.time = leg.time - set_back;
        }
        Self { time: self.time - set_back, clock_setting: Some(clock::setting()), ..self }
    }

    /// What the device's clock would show if it had not been set back since the rate was fetched.
    fn now(&self) -> Timestamp {
        let set_back = self.clock_setting.as_deref().and_then(clock::set_back_since);
        Timestamp::now() + set_back.unwrap_or_default()
    }

    /// The clock was set back since another process fetched the rate, so its age is unknown.
    pub(super) fn is_from_the_future(&self) -> bool {
        is_in_the_future(self.time, self.now())
    }

    fn require_fresh(&self) -> Result<()> {
        if !self.is_stale() {
            return Ok(());
        }
        let Self { pair, time, .. } = self;
        let why = format!("the {pair} rate is from {time}, too old to set an amount with: {}", self.why_stale());
        Err(Error::failed(Check::RateAge, why).with(|details| details.retryable = true))
    }

    fn price_of_bitcoin(&self) -> Result<Price> {
        // A token that names no asset, such as a server's `2`, is bitcoin's.
        let named = || RatePair::recognised(&self.pair).map(|pair| pair.base().to_owned());
        match self.asset.clone().or_else(named) {
            Some(asset) if asset != XBT => Err(Error::invalid_argument(
                "pair",
                format_args!("{} prices {asset}, which has no satoshis; use `to_base_units` or `value_of`", self.pair),
            )),
            _ => self.price(true),
        }
    }

    fn price(&self, is_bitcoin: bool) -> Result<Price> {
        Ok(Price::of_ratio(exact_rate(self.rate, &self.legs)?, is_bitcoin))
    }
}

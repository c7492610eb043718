//! The result of valuing a table. It holds where each row's rate is, and works a row's value out when it is asked for.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::progress::Listener;
use super::search::Prices;
use super::transfers::{Asset, Row};
use super::{PastRate, Transfers, ValuationProgress};
use crate::rates::exact::small_product;
use crate::rates::{Price, Rounding};
use crate::{Decimal, Error, Result, Timestamp};

/// How [`PriceHistory::value`](super::PriceHistory::value) rounds, waits and reports.
#[derive(Clone)]
#[must_use]
pub struct ValueOptions {
    pub(super) places: u32,
    rounding: Rounding,
    pub(super) patience: Duration,
    pub(super) on_progress: Option<Listener>,
}

impl Default for ValueOptions {
    fn default() -> Self {
        Self { places: 8, rounding: Rounding::HalfEven, patience: Duration::from_secs(600), on_progress: None }
    }
}

impl ValueOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many fraction digits each value has. Default: 8.
    pub fn places(self, places: u32) -> Self {
        Self { places, ..self }
    }

    /// How each value is rounded to those. Default: half to even.
    pub fn rounding(self, rounding: Rounding) -> Self {
        Self { rounding, ..self }
    }

    /// How long a source's rate limit is waited out with nothing gained, before the source is passed over. Default: 10
    /// minutes.
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Calls `listener` at each change. It must not block.
    pub fn on_progress(self, listener: impl Fn(ValuationProgress) + Send + Sync + 'static) -> Self {
        Self { on_progress: Some(Arc::new(listener)), ..self }
    }
}

impl fmt::Debug for ValueOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut options = f.debug_struct("ValueOptions");
        options.field("places", &self.places).field("rounding", &self.rounding).field("patience", &self.patience);
        options.finish_non_exhaustive()
    }
}

/// What each of a table's transfers was worth, in the table's order. [`PriceHistory`](super::PriceHistory) has an example.
pub struct Valuation {
    transfers: Transfers,
    currency: String,
    /// For each of the table's assets.
    prices: Vec<Result<Prices>>,
    places: u32,
    rounding: Rounding,
}

impl Valuation {
    pub(super) fn new(
        transfers: Transfers,
        currency: &str,
        prices: Vec<Result<Prices>>,
        options: &ValueOptions,
    ) -> Self {
        Self { transfers, currency: currency.to_owned(), prices, places: options.places, rounding: options.rounding }
    }

    /// How many fraction digits each value has.
    pub fn places(&self) -> u32 {
        self.places
    }

    /// One for each transfer.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = ValuedTransfer<'_>> {
        self.transfers.rows().iter().map(|&row| ValuedTransfer { valuation: self, row })
    }

    /// The one for the transfer at `position`, counted from 0.
    pub fn row(&self, position: usize) -> Option<ValuedTransfer<'_>> {
        Some(ValuedTransfer { valuation: self, row: *self.transfers.rows().get(position)? })
    }
}

impl fmt::Debug for Valuation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Valuation")
            .field("rows", &self.transfers.len())
            .field("currency", &self.currency)
            .finish_non_exhaustive()
    }
}

/// One row of a [`Valuation`].
#[derive(Clone, Copy)]
pub struct ValuedTransfer<'a> {
    valuation: &'a Valuation,
    row: Row,
}

impl<'a> ValuedTransfer<'a> {
    /// The amount times the rate, rounded once, or the reason that the row has no value.
    pub fn value(&self) -> Result<Decimal> {
        let Valuation { places, rounding, .. } = *self.valuation;
        let prices = self.prices()?;
        if let Some(quote) = prices.quote(self.position())
            && let Some(amount) = self.asset().short_amount(self.row.position)
            && let Some(value) = small_product(amount, quote.point.rate, places, rounding)
        {
            return Ok(value);
        }
        let price = Price::of_ratio(prices.ratio(self.position())?, false);
        price.worth(self.asset().amount(self.row.position), places, rounding)
    }

    /// The rate, its time, and its source's name, for a line of a table. A cross rate's two names are joined by ` + `.
    pub fn summary(&self) -> Result<(Decimal, Timestamp, Cow<'a, str>)> {
        let prices = self.prices()?;
        if let Some(quote) = prices.quote(self.position()) {
            return Ok((quote.point.rate, quote.point.time, Cow::Borrowed(quote.source)));
        }
        let rate = self.rate()?;
        Ok((rate.rate, rate.time, Cow::Owned(rate.sources.join(" + "))))
    }

    /// The rate in full, with its legs.
    pub fn rate(&self) -> Result<PastRate> {
        let name = self.asset().name.as_ref().map_err(Error::clone)?;
        self.prices()?.past_rate(self.position(), &format!("{}/{}", name.trim(), self.valuation.currency))
    }

    #[inline]
    fn position(&self) -> usize {
        self.row.position as usize
    }

    #[inline]
    fn asset(&self) -> &'a Asset {
        &self.valuation.transfers.assets()[self.row.asset as usize]
    }

    #[inline]
    fn prices(&self) -> Result<&'a Prices> {
        self.valuation.prices[self.row.asset as usize].as_ref().map_err(Error::clone)
    }
}

impl fmt::Debug for ValuedTransfer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ValuedTransfer").field("value", &self.value()).field("rate", &self.rate().ok()).finish()
    }
}

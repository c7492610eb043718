//! Prices at past times, and the value of a list of transfers.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible};
use sdk::rates::{
    self, PastRate, PriceHistoryBuilder, Quantity, Rounding, Transfers, Valuation, ValuationProgress, ValueOptions,
};
use sdk::{Decimal, Error, Result, Timestamp};
use tokio::sync::watch;

use crate::app::{app_interface, within};
use crate::arguments::{FilePath, Given};
use crate::rate_source::RateSource;
use crate::runtime::{FOR_BULK, call};

const LONGEST_REPORT: Duration = Duration::from_secs(10);

app_interface! {
    /// Hears how far a valuation has got.
    ProgressListener {
        /// Gets the latest progress, one call at a time, and the last before the valuation returns. What it throws
        /// ends the valuation.
        fn on_progress(progress: ValuationProgress) as ProgressCall;
    }
}

/// An amount of an asset that came in or went out.
#[derive(uniffi::Record)]
pub(crate) struct Transfer {
    /// A code such as `ETH`, or a token's chain and address.
    asset: String,
    /// In whole units, and negative if it went out.
    amount: DecimalText,
    /// When it happened.
    time: Timestamp,
}

#[cfg(feature = "open_payments")]
impl Transfer {
    pub(crate) fn new(asset: &str, amount: Decimal, time: Timestamp) -> Self {
        Self { asset: asset.to_owned(), amount: amount.into(), time }
    }
}

/// What one transfer was worth. It has either a value or a reason.
#[derive(uniffi::Record)]
pub(crate) struct ValuedTransfer {
    /// The amount times the rate, rounded once.
    #[uniffi(default)]
    value: Option<Decimal>,
    /// The rate, with its time and source.
    #[uniffi(default)]
    rate: Option<PastRate>,
    /// Why it has no value. If that is retryable, valuing the transfers again may give one.
    #[uniffi(default)]
    reason: Option<Error>,
}

/// The price of any asset at any past time, from the first of several sources that has it.
#[derive(uniffi::Object)]
pub(crate) struct PriceHistory(pub(crate) rates::PriceHistory);

#[uniffi::export]
impl PriceHistory {
    /// Tries `sources` in their order. What it fetches is kept in memory, or in `folder` for a later run to go on from.
    ///
    /// With `via`, a rate that no source has is worked out as an inverse, or through one of those currencies.
    #[uniffi::constructor(default(folder = None, via = None))]
    fn new(sources: Vec<Arc<RateSource>>, folder: Option<FilePath>, via: Option<Vec<String>>) -> Fallible<Self> {
        let mut builder = rates::PriceHistory::builder();
        for source in sources {
            builder = builder.source(Arc::clone(&source.0));
        }
        let builder = builder.given(folder.map(|folder| folder.0), PriceHistoryBuilder::folder);
        Ok(Self(builder.given(via, PriceHistoryBuilder::via).build()?))
    }

    /// The rate of `pair` at `time`. A source that fails is passed over at once; if none has a rate, that is an error.
    async fn rate_at(&self, pair: String, time: Timestamp) -> Fallible<PastRate> {
        call(&self.0, |history| async move { history.rate_at(&pair, time).await }).await
    }

    /// What each of `transfers` was worth in `currency` at its time, in their order. One that has no value says why.
    ///
    /// Values have `places` fraction digits (default: 8), by `rounding` (default: half to even). A rate limit is waited
    /// out for `patience` (default: 10 minutes). Running it again asks only for what is still missing.
    ///
    /// @keyword_only places
    #[uniffi::method(default(places = None, rounding = None, patience = None, progress = None))]
    async fn value(
        &self,
        transfers: Vec<Transfer>,
        currency: String,
        places: Option<u32>,
        rounding: Option<Rounding>,
        patience: Option<Duration>,
        progress: Option<ProgressListener>,
    ) -> Fallible<Vec<ValuedTransfer>> {
        let history = self.0.clone();
        let options = options(places, rounding, patience);
        let valuing = async move {
            let read = |transfer: Transfer| -> Result<(String, Quantity, Timestamp)> {
                Ok((transfer.asset, transfer.amount.quantity("amount")?, transfer.time))
            };
            let mut table = Transfers::new();
            table.extend(transfers.into_iter().map(read));
            let valuation = value(&history, &table, &currency, options, progress).await?;
            Ok(valuation.rows().map(ValuedTransfer::from).collect())
        };
        FOR_BULK.run(valuing).await
    }
}

impl From<rates::ValuedTransfer<'_>> for ValuedTransfer {
    fn from(row: rates::ValuedTransfer<'_>) -> Self {
        let value = row.value();
        Self { value: value.as_ref().ok().copied(), rate: row.rate().ok(), reason: value.err() }
    }
}

pub(crate) fn options(places: Option<u32>, rounding: Option<Rounding>, patience: Option<Duration>) -> ValueOptions {
    let options = ValueOptions::new().given(places, ValueOptions::places).given(rounding, ValueOptions::rounding);
    options.given(patience, ValueOptions::patience)
}

/// Values the table while the listener is told of the progress. A slow listener misses reports, and holds nothing up.
pub(crate) async fn value(
    history: &rates::PriceHistory,
    transfers: &Transfers,
    currency: &str,
    options: ValueOptions,
    listener: Option<ProgressListener>,
) -> Result<Valuation> {
    let (sender, mut latest) = watch::channel(ValuationProgress::default());
    let valuing = history.value(transfers, currency, options.on_progress(move |progress| _ = sender.send(progress)));
    let reporting = async {
        let Some(listener) = &listener else { return Ok(()) };
        while latest.changed().await.is_ok() {
            let progress = *latest.borrow_and_update();
            within(LONGEST_REPORT, listener.on_progress(progress)).await?;
        }
        Ok(())
    };
    let (valuation, ()) = tokio::try_join!(valuing, reporting)?;
    Ok(valuation)
}

/// What `amount` whole units were worth, with `places` fraction digits. It keeps the amount's sign.
///
/// @method PastRate.worth
#[uniffi::export]
fn past_rate_worth(rate: PastRate, amount: DecimalText, places: u32, rounding: Rounding) -> Fallible<Decimal> {
    Ok(rate.worth(amount.quantity("amount")?, places, rounding)?)
}

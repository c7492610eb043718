//! A valuation as columns: `value`, `rate`, `rate_time`, `source` and `reason`, in the order of the transfers.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::builder::{LargeStringBuilder, TimestampMicrosecondBuilder};
use sdk::Result;
use sdk::ffi::Fallible;
use sdk::rates::{Rounding, Valuation};

use super::Table;
use super::column::{Column, Decimals, RATE_SCALE, Scale, Values, does_not_fit, microseconds};
use super::transfers::TransferTable;
use crate::price_history::{PriceHistory, ProgressListener, options, value};
use crate::runtime::FOR_BULK;

#[uniffi::export]
impl PriceHistory {
    /// `value` for a DataFrame with the columns `asset`, `amount` and `time`, or for a `TransferTable`.
    ///
    /// The result has a row for each transfer, in their order, with `value`, `rate`, `rate_time`, `source` and
    /// `reason`. The column `rate` is rounded to `scale` places (default: 18), but values use the whole rate.
    ///
    /// @keyword_only places
    #[uniffi::method(default(places = None, rounding = None, patience = None, progress = None, scale = None))]
    async fn value_table(
        &self,
        transfers: Arc<TransferTable>,
        currency: String,
        places: Option<u32>,
        rounding: Option<Rounding>,
        patience: Option<Duration>,
        progress: Option<ProgressListener>,
        scale: Option<u32>,
    ) -> Fallible<Table> {
        let history = self.0.clone();
        let options = options(places, rounding, patience);
        // A cross rate has 28 digits, so an exact column's scale would depend on its rows.
        let scale = Scale::of_rates(scale.or(Some(RATE_SCALE)))?;
        let valuing = async move {
            let valuation = value(&history, &transfers.0, &currency, options, progress).await?;
            tokio::task::block_in_place(|| table_of(&valuation, scale))
        };
        FOR_BULK.run(valuing).await
    }
}

/// The values' arithmetic and the rates' columns are each about half of the work, so each gets a thread.
fn table_of(valuation: &Valuation, scale: Scale) -> Result<Table> {
    let (values, rates) = std::thread::scope(|threads| {
        let rates = threads.spawn(|| rate_columns(valuation, scale));
        (value_columns(valuation), rates.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let [value, reason] = values?;
    let [rate, rate_time, source] = rates;
    Table::of(vec![value, rate, rate_time, source, reason])
}

fn value_columns(valuation: &Valuation) -> Result<[Column; 2]> {
    let rows = valuation.rows().len();
    let mut values = Decimals::new(Scale::Always(valuation.places()), rows);
    let mut reasons = LargeStringBuilder::with_capacity(rows, 0);
    for (position, row) in valuation.rows().enumerate() {
        match row.value() {
            Ok(value) => {
                if values.push(value).is_none() {
                    return does_not_fit(value, "value", position, "ask for fewer `places`");
                }
                reasons.append_null();
            }
            Err(reason) => {
                values.pad_to(position + 1);
                reasons.append_value(reason.to_string());
            }
        }
    }
    Ok([column("value", Values::Decimal(values)), column("reason", Values::Text(reasons))])
}

fn rate_columns(valuation: &Valuation, scale: Scale) -> [Column; 3] {
    const USUAL_NAME_BYTES: usize = 10;
    let rows = valuation.rows().len();
    let mut rates = Decimals::new(scale, rows);
    let mut times = TimestampMicrosecondBuilder::with_capacity(rows).with_timezone("UTC");
    let mut sources = LargeStringBuilder::with_capacity(rows, rows * USUAL_NAME_BYTES);
    for (position, row) in valuation.rows().enumerate() {
        let Ok((rate, time, source)) = row.summary() else {
            rates.pad_to(position + 1);
            times.append_null();
            sources.append_null();
            continue;
        };
        if rates.push(rate).is_none() {
            // A worthless token's rate can be absurd, and must not cost the other rows their values.
            rates.pad_to(position + 1);
        }
        times.append_value(microseconds(time));
        sources.append_value(source);
    }
    let times = Values::Built(Arc::new(times.finish()));
    [column("rate", Values::Decimal(rates)), column("rate_time", times), column("source", Values::Text(sources))]
}

fn column(name: &str, values: Values) -> Column {
    Column { name: name.to_owned(), values }
}

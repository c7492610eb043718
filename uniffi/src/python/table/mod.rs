//! Streams as Arrow tables, which DataFrame libraries take with no Python object for each value.

mod arrow;
mod column;
mod orders;
mod rates;
mod statement;
mod transfers;
mod valuation;

use std::sync::Arc;

use arrow_array::RecordBatch;
use sdk::ffi::Fallible;
use sdk::rates::RateRecord;
use sdk::relayer::{v0, v3};
use sdk::{Error, ErrorKind, ItemStream, Result, Timestamp};

use self::column::{Column, Scale};
use self::orders::OrderColumns;
use self::rates::RateColumns;
use crate::history_cache::HistoryCache;
use crate::runtime::{FOR_BULK, call};
use crate::stream::StreamHandle;

/// Columns in Arrow's format, for `polars.DataFrame`, `pyarrow.table`, `pandas.DataFrame.from_arrow` or DuckDB.
///
/// They share its memory, and it can be given to any number of them.
///
/// @python_base _tables.ArrowSource
#[derive(uniffi::Object)]
pub(crate) struct Table {
    names: Vec<String>,
    batch: RecordBatch,
}

/// Collects items of type `T` into columns.
trait Rows<T>: Send + 'static {
    fn push(&mut self, item: &T) -> Result<()>;
    fn finish(self) -> Vec<Column>;
}

impl Table {
    fn of(columns: Vec<Column>) -> Result<Self> {
        const IS_NULLABLE: bool = true;
        let names = columns.iter().map(|column| column.name.clone()).collect();
        let arrays = columns.into_iter().map(|column| {
            // A name crosses as C text, which ends at a NUL, and a server could put one in a rate's type.
            let name = column.name.replace('\0', "\u{fffd}");
            (name, column.values.into_array(), IS_NULLABLE)
        });
        let batch = RecordBatch::try_from_iter_with_nullable(arrays)
            .map_err(|cause| Error::new(ErrorKind::Internal, format!("the table could not be made: {cause}")))?;
        Ok(Self { names, batch })
    }

    async fn read<T: Send + 'static>(items: Result<ItemStream<T>>, mut rows: impl Rows<T>) -> Fallible<Self> {
        let mut items = items?;
        FOR_BULK
            .run(async move {
                while let Some(item) = items.try_next().await? {
                    rows.push(&item)?;
                }
                Self::of(rows.finish())
            })
            .await
    }
}

/// The names of a table's columns.
///
/// @internal
#[uniffi::export]
fn table_column_names(table: Arc<Table>) -> Vec<String> {
    table.names.clone()
}

/// How many rows a table has.
///
/// @internal
#[uniffi::export]
fn table_length(table: Arc<Table>) -> u64 {
    table.batch.num_rows() as u64
}

/// Makes a stream's request, and collects all its items.
///
/// @internal
#[uniffi::export]
async fn read_table(stream: Arc<StreamHandle>, amounts_as_text: bool, scale: Option<u32>) -> Fallible<Table> {
    let scale = Scale::of_rates(scale)?;
    let orders = OrderColumns::new(amounts_as_text);
    if let Some(records) = stream.open::<RateRecord>() {
        Table::read(records, RateColumns::new(&stream.rate_types, scale)).await
    } else if let Some(records) = stream.open::<v3::OrderRecord>() {
        Table::read(records, orders).await
    } else if let Some(entries) = stream.open::<v3::BookEntry>() {
        Table::read(entries, orders).await
    } else if let Some(records) = stream.open::<v0::Order>() {
        Table::read(records, orders).await
    } else if let Some(entries) = stream.open::<v0::BookEntry>() {
        Table::read(entries, orders).await
    } else {
        Err(Error::new(ErrorKind::Unsupported, "this stream cannot be a table").into())
    }
}

#[uniffi::export]
impl HistoryCache {
    /// `records` as a table, with the columns of a history. With `scale`, rates are rounded to that many places.
    ///
    /// @keyword_only scale
    #[uniffi::method(default(scale = None))]
    async fn table(&self, pair: String, start: Timestamp, end: Timestamp, scale: Option<u32>) -> Fallible<Table> {
        let scale = Scale::of_rates(scale)?;
        let records = call(&self.0, |cache| async move { cache.records(&pair, start, end).await }).await?;
        Table::read(Ok(ItemStream::from_items(records)), RateColumns::new(&[], scale)).await
    }
}

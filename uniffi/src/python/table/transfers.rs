//! Reads transfers from another library's table, with no Python object for each value.
//!
//! A column of the wrong type is an error. A cell that is empty or unreadable spoils only its own row.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Date64Type, Decimal32Type, Decimal64Type, Decimal128Type, Int32Type, Int64Type,
    TimestampMicrosecondType, TimestampMillisecondType, TimestampNanosecondType, TimestampSecondType, UInt32Type,
    UInt64Type,
};
use arrow_array::{Array, ArrowPrimitiveType, RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, DataType, TimeUnit};
use sdk::ffi::Fallible;
use sdk::rates::{Quantity, Transfers};
use sdk::{Error, Result, Timestamp};

use super::arrow::take_stream;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Transfers from a DataFrame or any other table in Arrow's format, for `PriceHistory.value_table`.
///
/// @python_base _tables.ArrowTarget
#[derive(uniffi::Object)]
pub(crate) struct TransferTable(pub(super) Transfers);

/// Reads the stream at `address`, in the caller's thread, since the other library may run Python code to give it.
///
/// @internal
#[uniffi::export]
fn read_transfers(address: u64, asset: String, amount: String, time: String) -> Fallible<TransferTable> {
    let unreadable = |cause: ArrowError| Error::invalid_argument("table", cause);
    let batches = take_stream(address).map_err(unreadable)?;
    let mut transfers = Transfers::new();
    // An empty table has no batch, and its columns are checked all the same.
    let empty = RecordBatch::new_empty(batches.schema());
    for batch in [Ok(empty)].into_iter().chain(batches) {
        let batch = batch.map_err(unreadable)?;
        let assets =
            texts(column(&batch, "asset", &asset)?).ok_or_else(|| wrong_type(&batch, "asset", &asset, "text"))?;
        let amounts = amounts(column(&batch, "amount", &amount)?);
        let amounts = amounts.ok_or_else(|| {
            wrong_type(
                &batch,
                "amount",
                &amount,
                "decimals of up to 38 digits, integers or text; a float cannot hold money exactly",
            )
        })?;
        let times = times(column(&batch, "time", &time)?);
        let times = times.ok_or_else(|| wrong_type(&batch, "time", &time, "times with a zone, or dates"))?;

        let empty = |argument: &str| Error::invalid_argument(argument, "the cell is empty");
        let read = |row: usize| {
            let asset = assets(row).ok_or_else(|| empty("asset"))?;
            let amount = amounts(row).ok_or_else(|| empty("amount"))??;
            let time = times(row).ok_or_else(|| empty("time"))?;
            Ok((asset, amount, time))
        };
        transfers.extend((0..batch.num_rows()).map(read));
    }
    Ok(TransferTable(transfers))
}

fn column<'a>(batch: &'a RecordBatch, argument: &str, name: &str) -> Result<&'a dyn Array> {
    let missing = || {
        let names: Vec<&str> = batch.schema_ref().fields().iter().map(|field| field.name().as_str()).collect();
        Error::invalid_argument(argument, format_args!("the table has no column `{name}`, only {}", names.join(", ")))
    };
    batch.column_by_name(name).map(AsRef::as_ref).ok_or_else(missing)
}

fn wrong_type(batch: &RecordBatch, argument: &str, name: &str, wanted: &str) -> Error {
    let found = batch.column_by_name(name).map_or(&DataType::Null, |column| column.data_type());
    Error::invalid_argument(argument, format_args!("the column `{name}` is {found}, and must be {wanted}"))
}

/// Gives a row's cell, or `None` if that is empty.
type Cells<'a, T> = Box<dyn Fn(usize) -> Option<T> + 'a>;

fn texts<'a>(array: &'a dyn Array) -> Option<Cells<'a, &'a str>> {
    if let Some(texts) = array.as_string_opt::<i32>() {
        return Some(Box::new(|row| texts.is_valid(row).then(|| texts.value(row))));
    }
    if let Some(texts) = array.as_string_opt::<i64>() {
        return Some(Box::new(|row| texts.is_valid(row).then(|| texts.value(row))));
    }
    if let Some(texts) = array.as_string_view_opt() {
        return Some(Box::new(|row| texts.is_valid(row).then(|| texts.value(row))));
    }
    let dictionary = array.as_any_dictionary_opt()?;
    let words = texts(dictionary.values())?;
    let keys = if dictionary.values().is_empty() { Vec::new() } else { dictionary.normalized_keys() };
    Some(Box::new(move |row| if array.is_valid(row) { words(*keys.get(row)?) } else { None }))
}

fn numbers<'a, Type: ArrowPrimitiveType, T>(array: &'a dyn Array, read: impl Fn(i128) -> T + 'a) -> Option<Cells<'a, T>>
where
    Type::Native: Into<i128>,
{
    let numbers = array.as_primitive_opt::<Type>()?;
    Some(Box::new(move |row| numbers.is_valid(row).then(|| read(numbers.value(row).into()))))
}

fn amounts(array: &dyn Array) -> Option<Cells<'_, Result<Quantity>>> {
    let with_places = |places: u32| move |digits: i128| Quantity::new(digits, places);
    match *array.data_type() {
        DataType::Decimal128(_, scale) => numbers::<Decimal128Type, _>(array, with_places(scale.try_into().ok()?)),
        DataType::Decimal32(_, scale) => numbers::<Decimal32Type, _>(array, with_places(scale.try_into().ok()?)),
        DataType::Decimal64(_, scale) => numbers::<Decimal64Type, _>(array, with_places(scale.try_into().ok()?)),
        DataType::Int64 => numbers::<Int64Type, _>(array, with_places(0)),
        DataType::Int32 => numbers::<Int32Type, _>(array, with_places(0)),
        DataType::UInt64 => numbers::<UInt64Type, _>(array, with_places(0)),
        DataType::UInt32 => numbers::<UInt32Type, _>(array, with_places(0)),
        _ => {
            let texts = texts(array)?;
            Some(Box::new(move |row| Some(texts(row)?.trim().parse())))
        }
    }
}

/// A time with no zone is refused, since it may be local, and so hours off. A date is its midnight in UTC.
fn times(array: &dyn Array) -> Option<Cells<'_, Timestamp>> {
    let in_units_of = |nanos: i128| move |count: i128| Timestamp::from_unix_nanos(count * nanos);
    match array.data_type() {
        DataType::Timestamp(_, None) => None,
        DataType::Timestamp(TimeUnit::Second, _) => {
            numbers::<TimestampSecondType, _>(array, in_units_of(NANOS_PER_SECOND))
        }
        DataType::Timestamp(TimeUnit::Millisecond, _) => {
            numbers::<TimestampMillisecondType, _>(array, in_units_of(1_000_000))
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            numbers::<TimestampMicrosecondType, _>(array, in_units_of(1_000))
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => numbers::<TimestampNanosecondType, _>(array, in_units_of(1)),
        DataType::Date64 => numbers::<Date64Type, _>(array, in_units_of(1_000_000)),
        _ => numbers::<Date32Type, _>(array, in_units_of(86_400 * NANOS_PER_SECOND)),
    }
}

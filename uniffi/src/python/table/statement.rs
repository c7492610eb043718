//! A statement as columns, named as in its CSV.

use arrow_array::builder::LargeStringBuilder;
use sdk::ffi::Fallible;
use sdk::open_payments::{Statement, StatementLine};
use sdk::{Decimal, Result};

use super::Table;
use super::column::{Column, Decimals, Scale, Values, does_not_fit, microseconds};

/// Its lines as a table, with the columns of `to_csv`. `PriceHistory.value_table` takes it as it is.
///
/// @method Statement.table
#[uniffi::export]
fn statement_table(statement: Statement) -> Fallible<Table> {
    let Statement { lines, currency, total_in, .. } = &statement;
    // A total has the wallet's places, so every statement of one wallet has the same columns.
    let scale = Scale::Usually(total_in.scale());
    let times = lines.iter().map(|line| microseconds(line.time)).collect();
    let columns = vec![
        Column { name: "time".to_owned(), values: Values::Time(times) },
        texts("time_basis", lines, |line| Some(line.time_basis.as_str())),
        texts("kind", lines, |line| Some(line.kind.as_str())),
        texts("asset", lines, |_| Some(currency)),
        decimals("amount", scale, lines, |line| Some(line.amount))?,
        decimals("fee", scale, lines, |line| line.fee)?,
        decimals("unsettled_amount", scale, lines, |line| Some(line.unsettled_amount))?,
        texts("memo", lines, |line| line.memo.as_deref()),
        texts("id", lines, |line| Some(&line.id)),
        texts("key", lines, |line| line.key.as_deref()),
        texts("receiver", lines, |line| line.receiver.as_deref()),
        texts("refund_of", lines, |line| line.refund_of.as_deref()),
    ];
    Ok(Table::of(columns)?)
}

fn texts<'a>(name: &str, lines: &'a [StatementLine], cell: impl Fn(&'a StatementLine) -> Option<&'a str>) -> Column {
    let mut texts = LargeStringBuilder::new();
    texts.extend(lines.iter().map(cell));
    Column { name: name.to_owned(), values: Values::Text(texts) }
}

fn decimals(
    name: &str,
    scale: Scale,
    lines: &[StatementLine],
    cell: impl Fn(&StatementLine) -> Option<Decimal>,
) -> Result<Column> {
    let mut decimals = Decimals::new(scale, lines.len());
    for (position, line) in lines.iter().enumerate() {
        if let Some(amount) = cell(line)
            && decimals.push(amount).is_none()
        {
            return does_not_fit(amount, name, position, "use `to_csv`");
        }
        decimals.pad_to(position + 1);
    }
    Ok(Column { name: name.to_owned(), values: Values::Decimal(decimals) })
}

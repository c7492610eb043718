//! Orders as columns, named like their fields.

use arrow_array::builder::LargeStringBuilder;
use sdk::Result;
use sdk::ffi::to_json;
use sdk::relayer::{Side, U256, v0, v3};

use super::Rows;
use super::column::{Column, Decimals, Scale, Values, does_not_fit};

enum Cell<'a> {
    Text(String),
    Hex(&'a [u8]),
    Unsigned(u64),
    Amount(U256),
}

type Row<'a> = Vec<(&'static str, Cell<'a>)>;

trait Order: Send + 'static {
    fn row(&self) -> Row<'_>;

    /// The row of any order, which shows the columns of an empty table.
    fn blank() -> Self;
}

/// A row's cells for these fields, each under its own name.
macro_rules! cells {
    ($order:expr, $cell:expr, $($field:ident),*) => {
        [$((stringify!($field), $cell(&$order.$field))),*]
    };
}

fn hex(bytes: &impl AsRef<[u8]>) -> Cell<'_> {
    Cell::Hex(bytes.as_ref())
}

fn amount(value: &U256) -> Cell<'static> {
    Cell::Amount(*value)
}

fn with_side(side: Side, mut row: Row<'_>) -> Row<'_> {
    row.insert(0, ("side", Cell::Text(if side == Side::Bid { "bid" } else { "ask" }.into())));
    row
}

impl Order for v3::OrderRecord {
    fn row(&self) -> Row<'_> {
        let order = &self.order;
        let mut row =
            vec![("hash", Cell::Text(order.hash().to_string())), ("chain_id", Cell::Unsigned(order.chain_id))];
        row.extend(cells!(
            order,
            hex,
            exchange_address,
            maker_address,
            taker_address,
            fee_recipient_address,
            sender_address
        ));
        row.extend(cells!(
            order,
            amount,
            maker_asset_amount,
            taker_asset_amount,
            maker_fee,
            taker_fee,
            expiration_time_seconds
        ));
        // A salt is nearly always too long for a decimal.
        row.push(("salt", Cell::Text(order.salt.to_string())));
        row.extend(cells!(
            order,
            hex,
            maker_asset_data,
            taker_asset_data,
            maker_fee_asset_data,
            taker_fee_asset_data,
            signature
        ));
        row.push(("meta_data", Cell::Text(to_json(&self.meta_data))));
        row
    }

    fn blank() -> Self {
        Self::new(v3::Order::default())
    }
}

impl Order for v0::Order {
    fn row(&self) -> Row<'_> {
        let mut row = vec![("hash", Cell::Text(self.hash().to_string()))];
        row.extend(cells!(
            self,
            hex,
            exchange_contract_address,
            maker,
            taker,
            maker_token_address,
            taker_token_address,
            fee_recipient
        ));
        row.extend(cells!(
            self,
            amount,
            maker_token_amount,
            taker_token_amount,
            maker_fee,
            taker_fee,
            expiration_unix_timestamp_sec
        ));
        row.extend([("salt", Cell::Text(self.salt.to_string())), ("v", Cell::Unsigned(self.ec_signature.v.into()))]);
        row.extend(cells!(self.ec_signature, hex, r, s));
        row
    }

    fn blank() -> Self {
        Self::default()
    }
}

pub(super) struct OrderColumns {
    amounts_as_text: bool,
    columns: Vec<Column>,
}

impl OrderColumns {
    pub(super) fn new(amounts_as_text: bool) -> Self {
        Self { amounts_as_text, columns: Vec::new() }
    }

    /// Makes the columns, unless an earlier row did.
    fn shape_like(&mut self, row: &Row<'_>) {
        for (name, cell) in &row[self.columns.len()..] {
            let values = match cell {
                Cell::Unsigned(_) => Values::Unsigned(Vec::new()),
                Cell::Amount(_) if !self.amounts_as_text => Values::Decimal(Decimals::new(Scale::Whole, 0)),
                _ => Values::Text(LargeStringBuilder::new()),
            };
            self.columns.push(Column { name: (*name).to_owned(), values });
        }
    }

    fn push_row(&mut self, row: Row<'_>) -> Result<()> {
        self.shape_like(&row);
        for (column, (name, cell)) in self.columns.iter_mut().zip(row) {
            match (&mut column.values, cell) {
                (Values::Text(texts), Cell::Text(text)) => texts.append_value(text),
                (Values::Text(texts), Cell::Hex(bytes)) => texts.append_value(sdk::ffi::hex_text(bytes)),
                (Values::Text(texts), Cell::Amount(amount)) => texts.append_value(amount.to_string()),
                (Values::Unsigned(numbers), Cell::Unsigned(number)) => numbers.push(number),
                (Values::Decimal(amounts), Cell::Amount(amount)) => {
                    if i128::try_from(amount).ok().and_then(|amount| amounts.push_whole(amount)).is_none() {
                        return does_not_fit(amount, name, amounts.rows(), "pass `amounts_as_text=True`");
                    }
                }
                _ => unreachable!("every row has the same kinds of cell"),
            }
        }
        Ok(())
    }

    fn finish_like(mut self, row: &Row<'_>) -> Vec<Column> {
        self.shape_like(row);
        self.columns
    }
}

impl<T: Order> Rows<T> for OrderColumns {
    fn push(&mut self, order: &T) -> Result<()> {
        self.push_row(order.row())
    }

    fn finish(self) -> Vec<Column> {
        self.finish_like(&T::blank().row())
    }
}

impl Rows<v3::BookEntry> for OrderColumns {
    fn push(&mut self, entry: &v3::BookEntry) -> Result<()> {
        self.push_row(with_side(entry.side, entry.record.row()))
    }

    fn finish(self) -> Vec<Column> {
        self.finish_like(&with_side(Side::Bid, v3::OrderRecord::blank().row()))
    }
}

impl Rows<v0::BookEntry> for OrderColumns {
    fn push(&mut self, entry: &v0::BookEntry) -> Result<()> {
        self.push_row(with_side(entry.side, entry.order.row()))
    }

    fn finish(self) -> Vec<Column> {
        self.finish_like(&with_side(Side::Bid, v0::Order::blank().row()))
    }
}

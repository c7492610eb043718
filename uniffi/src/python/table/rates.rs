//! Rate records as columns: `pair`, `time`, and one for each rate type.

use arrow_array::builder::LargeStringBuilder;
use sdk::rates::RateRecord;
use sdk::{Error, ErrorKind, Result};

use super::Rows;
use super::column::{Column, Decimals, Scale, Values, does_not_fit, microseconds};

/// Each type costs memory in every row, so a server that names a new one in each record must be stopped.
const MAX_TYPES: usize = 1_000;
/// So must one that names many once, and then sends short records. Each row may leave a few cells empty besides these.
const MAX_EMPTY_CELLS: usize = 16 << 20;
const EMPTY_CELLS_PER_ROW: usize = 16;

pub(super) struct RateColumns {
    pairs: LargeStringBuilder,
    times: Vec<i64>,
    rates: Vec<(String, Decimals)>,
    scale: Scale,
    filled_cells: usize,
}

impl RateColumns {
    /// The types that were asked for have a column, even if no record has them.
    pub(super) fn new(asked: &[String], scale: Scale) -> Self {
        let distinct = asked.iter().enumerate().filter(|&(index, name)| !asked[..index].contains(name));
        let rates = distinct.map(|(_, name)| (name.clone(), Decimals::new(scale, 0))).collect();
        Self { pairs: LargeStringBuilder::new(), times: Vec::new(), rates, scale, filled_cells: 0 }
    }

    #[cold]
    fn add_type(&mut self, name: &str) -> Result<usize> {
        if self.rates.len() >= MAX_TYPES {
            return Err(Error::new(
                ErrorKind::LimitExceeded,
                format!("a table cannot have over {MAX_TYPES} rate types"),
            ));
        }
        self.rates.push((name.to_owned(), Decimals::new(self.scale, 0)));
        self.refuse_if_mostly_empty(self.times.len() - 1)?;
        Ok(self.rates.len() - 1)
    }

    /// `rows` are those before the one that is being added.
    fn refuse_if_mostly_empty(&self, rows: usize) -> Result<()> {
        let empty_cells = (rows * self.rates.len()).saturating_sub(self.filled_cells);
        if empty_cells > MAX_EMPTY_CELLS + rows * EMPTY_CELLS_PER_ROW {
            let why =
                format!("the table would have {empty_cells} empty cells; ask for only the rate types that you need");
            return Err(Error::new(ErrorKind::LimitExceeded, why));
        }
        Ok(())
    }
}

impl Rows<RateRecord> for RateColumns {
    #[inline]
    fn push(&mut self, record: &RateRecord) -> Result<()> {
        let row = self.times.len();
        self.refuse_if_mostly_empty(row)?;
        self.filled_cells += record.rates.len();
        self.times.push(microseconds(record.time));
        self.pairs.append_value(&record.pair);
        for (name, rate) in record.rates.iter() {
            let known = self.rates.iter().position(|(known, _)| known == name);
            let index = match known {
                Some(index) => index,
                None => self.add_type(name)?,
            };
            let column = &mut self.rates[index].1;
            column.pad_to(row);
            if column.push(rate).is_none() {
                return does_not_fit(rate, name, row, "give a `scale`, or use `columns()`");
            }
        }
        Ok(())
    }

    fn finish(self) -> Vec<Column> {
        let rows = self.times.len();
        let mut columns = vec![
            Column { name: "pair".into(), values: Values::Text(self.pairs) },
            Column { name: "time".into(), values: Values::Time(self.times) },
        ];
        for (mut name, mut rates) in self.rates {
            while columns.iter().any(|column| column.name == name) {
                name += "_rate";
            }
            rates.pad_to(rows);
            columns.push(Column { name, values: Values::Decimal(rates) });
        }
        columns
    }
}

//! A table of transfers, held by asset so that each asset's history is searched once.

use std::collections::HashMap;
use std::sync::Arc;

use crate::rates::Quantity;
use crate::rates::cache::{Times, fnv};
use crate::{Decimal, Error, Result, Timestamp};

const HINTS: usize = 1 << 10;

/// Transfers to be valued: each an asset, a signed amount in whole units, and a time. Cheap to clone.
///
/// ```
/// use walletwire::rates::Transfers;
/// use walletwire::Decimal;
///
/// let mut transfers = Transfers::new();
/// transfers.push("ETH", "1.5".parse::<Decimal>()?, "2024-03-01T12:00:00Z".parse()?);
/// transfers.push("BTC", "-0.02".parse::<Decimal>()?, "2024-06-09T08:30:00Z".parse()?);
/// assert_eq!(transfers.len(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Transfers(Arc<Table>);

#[derive(Clone, Debug, Default)]
struct Table {
    assets: Vec<Asset>,
    positions: HashMap<String, u32>,
    /// By a quick hash of a name, the asset that last had it. It is nearly always right, and spares the map's own hash.
    hints: Vec<u32>,
    rows: Vec<Row>,
}

/// A row's asset, and its position among that asset's rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    pub(super) asset: u32,
    pub(super) position: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Asset {
    /// An error stands for one row that could not be read.
    pub(super) name: Result<String>,
    pub(super) times: Vec<Timestamp>,
    amounts: Vec<Decimal>,
    /// By their positions, the few amounts that a `Decimal` cannot hold. Each is a zero in `amounts`.
    long_amounts: HashMap<u32, Quantity>,
}

impl Asset {
    fn new(name: Result<String>) -> Self {
        Self { name, times: Vec::new(), amounts: Vec::new(), long_amounts: HashMap::new() }
    }

    /// `None` if it is a long one.
    #[inline]
    pub(super) fn short_amount(&self, position: u32) -> Option<Decimal> {
        let amount = self.amounts[position as usize];
        if amount.is_zero() && self.long_amounts.contains_key(&position) { None } else { Some(amount) }
    }

    pub(super) fn amount(&self, position: u32) -> Quantity {
        self.long_amounts.get(&position).copied().unwrap_or(self.amounts[position as usize].into())
    }
}

impl Transfers {
    /// An empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a row. The asset is a code such as `ETH`, or a token's chain and address.
    pub fn push(&mut self, asset: &str, amount: impl Into<Quantity>, time: Timestamp) {
        self.extend([Ok((asset, amount.into(), time))]);
    }

    /// Adds a row that could not be read, so that the valuation's rows stay in step with the file's. It gets `reason`.
    pub fn push_unreadable(&mut self, reason: Error) {
        Arc::make_mut(&mut self.0).push_unreadable(reason);
    }

    /// How many rows there are.
    pub fn len(&self) -> usize {
        self.0.rows.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.0.rows.is_empty()
    }

    pub(super) fn assets(&self) -> &[Asset] {
        &self.0.assets
    }

    pub(super) fn times_of(&self, asset: usize) -> Times {
        Times::new(TimesOf(self.clone(), asset))
    }

    pub(super) fn rows(&self) -> &[Row] {
        &self.0.rows
    }
}

/// Many rows at once, which is quicker than a [`push`](Transfers::push) for each. An error is an unreadable row.
impl<Name: AsRef<str>, Amount: Into<Quantity>> Extend<Result<(Name, Amount, Timestamp)>> for Transfers {
    fn extend<Rows: IntoIterator<Item = Result<(Name, Amount, Timestamp)>>>(&mut self, rows: Rows) {
        let table = Arc::make_mut(&mut self.0);
        let rows = rows.into_iter();
        table.rows.reserve(rows.size_hint().0);
        for row in rows {
            match row {
                Ok((asset, amount, time)) => table.push(asset.as_ref(), amount.into(), time),
                Err(reason) => table.push_unreadable(reason),
            }
        }
    }
}

impl Table {
    fn push(&mut self, name: &str, amount: Quantity, time: Timestamp) {
        let asset = self.position_of(name);
        self.push_to(asset, amount, time);
    }

    fn push_unreadable(&mut self, reason: Error) {
        self.assets.push(Asset::new(Err(reason)));
        self.push_to(self.assets.len() as u32 - 1, Decimal::ZERO.into(), Timestamp::from_unix_seconds(0));
    }

    #[inline]
    fn push_to(&mut self, asset: u32, amount: Quantity, time: Timestamp) {
        let rows = &mut self.assets[asset as usize];
        let position = rows.amounts.len() as u32;
        let short = amount.to_decimal();
        if short.is_none() {
            rows.long_amounts.insert(position, amount);
        }
        rows.amounts.push(short.unwrap_or_default());
        rows.times.push(time);
        self.rows.push(Row { asset, position });
    }

    #[inline]
    fn position_of(&mut self, name: &str) -> u32 {
        let slot = fnv(name.bytes()) as usize % HINTS;
        if let Some(&hint) = self.hints.get(slot)
            && self.assets[hint as usize].name.as_ref().is_ok_and(|hinted| hinted == name)
        {
            return hint;
        }
        let position = self.positions.get(name).copied().unwrap_or_else(|| {
            let position = self.assets.len() as u32;
            self.assets.push(Asset::new(Ok(name.to_owned())));
            self.positions.insert(name.to_owned(), position);
            position
        });
        self.hints.resize(HINTS, 0);
        self.hints[slot] = position;
        position
    }
}

/// The times of one asset's rows, without a copy of them.
struct TimesOf(Transfers, usize);

impl AsRef<[Timestamp]> for TimesOf {
    fn as_ref(&self) -> &[Timestamp] {
        &self.0.assets()[self.1].times
    }
}

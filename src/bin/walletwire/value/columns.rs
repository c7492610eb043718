//! Finds the columns of the asset, the amount and the time by their headers. Where two could be meant, it asks.

/// Names are compared in lower case, by their letters and digits. A name in a later list counts only without any of an
/// earlier one.
const ASSET_NAMES: [&[&str]; 2] = [&["asset", "coin", "token", "symbol", "ticker"], &["currency"]];
const AMOUNT_NAMES: [&[&str]; 1] = [&["amount", "quantity", "qty", "change"]];
const TIME_NAMES: [&[&str]; 3] =
    [&["timestamp", "datetime", "timestamputc", "datetimeutc"], DATE_NAMES, TIME_OF_DAY_NAMES];
const DATE_NAMES: &[&str] = &["date", "dateutc"];
const TIME_OF_DAY_NAMES: &[&str] = &["time", "timeutc", "utctime"];
const ZONE_NAMES: &[&str] = &["timezone", "tz"];

/// The columns' names, where the user gave them.
#[derive(clap::Args)]
pub(super) struct ColumnNames {
    /// The header of the assets' column [default: asset, coin, token, symbol, ticker or currency]
    #[arg(long, value_name = "NAME")]
    asset_column: Option<String>,
    /// The header of the amounts' column [default: amount, quantity, qty or change]
    #[arg(long, value_name = "NAME")]
    amount_column: Option<String>,
    /// The header of the times' column. Repeat it if the date, the time and the zone have one each [default: timestamp,
    /// datetime, date, time and timezone]
    #[arg(long, value_name = "NAME")]
    time_column: Vec<String>,
}

pub(super) struct Columns {
    pub(super) asset: usize,
    pub(super) amount: usize,
    /// Their cells, joined by spaces, are the time.
    pub(super) time: Vec<usize>,
}

pub(super) fn comparable(name: &str) -> String {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

struct Header(Vec<String>);

impl Header {
    fn positions(&self, names: &[&str]) -> Vec<usize> {
        (0..self.0.len()).filter(|&position| names.contains(&self.0[position].as_str())).collect()
    }

    /// The columns that could be the one with the `given` name, or else with one of the `usual`.
    fn candidates(&self, given: Option<&String>, usual: &[&[&str]]) -> Vec<usize> {
        match given {
            Some(name) => self.positions(&[&comparable(name)]),
            None => usual.iter().map(|names| self.positions(names)).find(|found| !found.is_empty()).unwrap_or_default(),
        }
    }

    fn only(&self, candidates: &[usize], what: &str) -> Result<usize, String> {
        match *candidates {
            [only] => Ok(only),
            [one, other, ..] => Err(format!(
                "two columns could be the {what}, {:?} and {:?}; name one with --{what}-column",
                self.0[one], self.0[other]
            )),
            [] => Err(format!("there is no column with a name given to --{what}-column")),
        }
    }

    /// `first`, with the time of day that belongs to a date, and the zone.
    fn time_columns(&self, first: usize) -> Result<Vec<usize>, String> {
        let mut columns = vec![first];
        let zones = self.positions(ZONE_NAMES);
        if DATE_NAMES.contains(&self.0[first].as_str()) {
            let times_of_day = self.positions(TIME_OF_DAY_NAMES);
            let other =
                (0..self.0.len()).find(|position| self.0[*position].contains("time") && !zones.contains(position));
            if !times_of_day.is_empty() {
                columns.push(self.only(&times_of_day, "time")?);
            } else if let Some(other) = other {
                return Err(format!(
                    "{:?} may be the time of day; name the date's column, and it too if so, with --time-column",
                    self.0[other]
                ));
            }
        }
        columns.extend(zones.first());
        Ok(columns)
    }
}

impl ColumnNames {
    /// `None` if `cells` are not the header.
    pub(super) fn find_in(&self, cells: &[String]) -> Result<Option<Columns>, String> {
        let header = Header(cells.iter().map(|cell| comparable(cell)).collect());
        let assets = header.candidates(self.asset_column.as_ref(), &ASSET_NAMES);
        let amounts = header.candidates(self.amount_column.as_ref(), &AMOUNT_NAMES);
        let times = header.candidates(self.time_column.first(), &TIME_NAMES);
        if assets.is_empty() || amounts.is_empty() || times.is_empty() {
            return Ok(None);
        }
        let time = if self.time_column.is_empty() {
            header.time_columns(header.only(&times, "time")?)?
        } else {
            let named = |name| header.only(&header.candidates(Some(name), &[]), "time");
            self.time_column.iter().map(named).collect::<Result<_, _>>()?
        };
        Ok(Some(Columns { asset: header.only(&assets, "asset")?, amount: header.only(&amounts, "amount")?, time }))
    }
}

//! Finds the table in a CSV file as a spreadsheet or an exchange saved it, and writes it back with more columns.

use std::io::Write;

use encoding_rs::{Encoding, UTF_8};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How far down the header may be, under a title or an account's details.
const MOST_ROWS_ABOVE_HEADER: usize = 30;

/// What a column may be called, the likeliest first. Names are compared in lower case, by their letters and digits.
const ASSET_NAMES: [&str; 6] = ["asset", "coin", "token", "symbol", "ticker", "currency"];
const AMOUNT_NAMES: [&str; 4] = ["amount", "quantity", "qty", "change"];
const TIME_NAMES: [&str; 9] =
    ["timestamp", "datetime", "timestamputc", "datetimeutc", "dateutc", "date", "timeutc", "utctime", "time"];

/// The columns' names, where the user gave them.
#[derive(clap::Args)]
pub(super) struct ColumnNames {
    /// The header of the assets' column [default: asset, coin, token, symbol, ticker or currency]
    #[arg(long, value_name = "NAME")]
    asset_column: Option<String>,
    /// The header of the amounts' column [default: amount, quantity, qty or change]
    #[arg(long, value_name = "NAME")]
    amount_column: Option<String>,
    /// The header of the times' column [default: timestamp, datetime, date or time, or both of the last two]
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
}

struct Columns {
    asset: usize,
    amount: usize,
    /// One column, or a date's and a time of day's.
    time: Vec<usize>,
}

pub(super) struct Row {
    /// Counted from 1.
    pub(super) line: u64,
    pub(super) cells: Vec<String>,
}

pub(super) struct Sheet {
    separator: u8,
    header: Vec<String>,
    columns: Columns,
    pub(super) rows: Vec<Row>,
}

impl Sheet {
    /// A byte-order mark outranks `encoding`.
    pub(super) fn read(bytes: &[u8], encoding: &'static Encoding, names: &ColumnNames) -> Result<Self, String> {
        if bytes.starts_with(b"PK\x03\x04") {
            return Err("it is a workbook or an archive; save the sheet as CSV".to_owned());
        }
        let (text, used, has_errors) = encoding.decode(bytes);
        if has_errors || text.contains('\0') {
            let cure = if used == UTF_8 { "; name its encoding, as in --encoding windows-1252" } else { "" };
            return Err(format!("it is not text in {}{cure}", used.name()));
        }
        for separator in SEPARATORS {
            let mut rows = rows_of(&text, separator);
            let mut above = rows.by_ref().take(MOST_ROWS_ABOVE_HEADER);
            let found = above.find_map(|row| Some((names.find_in(&row.cells).transpose()?, row.cells)));
            if let Some((columns, header)) = found {
                return Ok(Self { separator, columns: columns?, header, rows: rows.collect() });
            }
        }
        Err("no row names a column for each of the asset, the amount and the time; give their headers with --asset-column, \
             --amount-column and --time-column"
            .to_owned())
    }

    pub(super) fn asset<'a>(&self, row: &'a Row) -> &'a str {
        row.cell(self.columns.asset)
    }

    pub(super) fn amount<'a>(&self, row: &'a Row) -> &'a str {
        row.cell(self.columns.amount)
    }

    pub(super) fn time(&self, row: &Row) -> String {
        self.columns.time.iter().map(|&column| row.cell(column)).collect::<Vec<_>>().join(" ").trim().to_owned()
    }

    /// A separator without quotes around it, as in an amount of `1,5`, has moved the later cells along.
    pub(super) fn has_too_many_cells(&self, row: &Row) -> bool {
        row.cells.iter().skip(self.header.len()).any(|cell| !cell.trim().is_empty())
    }

    /// Writes each row with its `added` cells, under the header with the `added_names`.
    pub(super) fn write(
        &self,
        output: impl Write,
        added_names: &[String],
        added: impl Iterator<Item = Vec<String>>,
    ) -> csv::Result<()> {
        let mut writer = csv::WriterBuilder::new().delimiter(self.separator).flexible(true).from_writer(output);
        let width = self.header.len();
        let mut write = |own: &[String], added: &[String]| {
            let padded = (0..width).map(|column| own.get(column).map_or("", String::as_str));
            let beyond_header = own.iter().skip(width).map(String::as_str).filter(|cell| !cell.is_empty());
            writer.write_record(padded.chain(added.iter().map(String::as_str)).chain(beyond_header).map(as_text))
        };
        write(&self.header, added_names)?;
        for (row, added) in self.rows.iter().zip(added) {
            write(&row.cells, &added)?;
        }
        Ok(writer.flush()?)
    }

    pub(super) fn has_column(&self, name: &str) -> bool {
        self.header.iter().any(|cell| comparable(cell) == comparable(name))
    }
}

impl Row {
    fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell.trim())
    }
}

/// Those that are not blank.
fn rows_of(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Text in memory, with rows of any length, cannot fail to be read.
    let rows = reader.into_records().flatten().map(|record| Row {
        line: record.position().map_or(0, csv::Position::line),
        cells: record.iter().map(str::to_owned).collect(),
    });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.trim().is_empty()))
}

fn comparable(name: &str) -> String {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl ColumnNames {
    /// `None` if `cells` are not the header.
    fn find_in(&self, cells: &[String]) -> Result<Option<Columns>, String> {
        let cells: Vec<String> = cells.iter().map(|cell| comparable(cell)).collect();
        let position = |name: &str| cells.iter().position(|cell| *cell == comparable(name));
        let find = |given: &Option<String>, usual: &[&str]| match given {
            Some(name) => position(name),
            None => usual.iter().find_map(|name| position(name)),
        };
        let found = [
            find(&self.asset_column, &ASSET_NAMES),
            find(&self.amount_column, &AMOUNT_NAMES),
            find(&self.time_column, &TIME_NAMES),
        ];
        let [Some(asset), Some(amount), Some(time)] = found else { return Ok(None) };
        for column in [asset, amount, time] {
            if cells.iter().filter(|cell| **cell == cells[column]).count() > 1 {
                return Err(format!("two columns are called {:?}; rename one", cells[column]));
            }
        }
        let is_date_alone =
            self.time_column.is_none() && cells[time].starts_with("date") && !cells[time].starts_with("datetime");
        let time = match position("time").or_else(|| position("timeutc")) {
            Some(time_of_day) if is_date_alone => vec![time, time_of_day],
            _ => vec![time],
        };
        Ok(Some(Columns { asset, amount, time }))
    }
}

/// A spreadsheet runs a cell that starts like a formula, and a token's name or a memo may be a stranger's. An apostrophe
/// keeps it text. A signed number is left as it is.
fn as_text(cell: &str) -> String {
    let start = cell.trim_start();
    let is_in_number =
        |character: char| character.is_numeric() || character.is_whitespace() || ".,'".contains(character);
    let is_number = start
        .strip_prefix(['-', '+'])
        .is_some_and(|digits| digits.chars().all(is_in_number) || start.parse::<walletwire::rates::Quantity>().is_ok());
    let looks_like_a_formula =
        start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) || cell.starts_with(['\t', '\r']);
    if looks_like_a_formula && !is_number { format!("'{cell}") } else { cell.to_owned() }
}

//! Finds the table in a CSV file as a spreadsheet or an exchange saved it, and writes it back with more columns.

use std::io::Write;

use encoding_rs::{Encoding, UTF_8};

use super::columns::{ColumnNames, Columns, comparable};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How far down the header may be, under a title or an account's details.
const MOST_ROWS_ABOVE_HEADER: usize = 30;
/// Added to the text as a last row. If it does not come back as one, a quote was never closed.
const END: &str = "\0";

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
        let text = format!("{text}\n{END}");
        for separator in SEPARATORS {
            let mut rows = rows_of(&text, separator);
            let mut above = rows.by_ref().take(MOST_ROWS_ABOVE_HEADER);
            let found = above.find_map(|row| Some((names.find_in(&row.cells).transpose()?, row.cells)));
            if let Some((columns, header)) = found {
                let mut sheet = Self { separator, columns: columns?, header, rows: rows.collect() };
                sheet.rows.pop_if(|last| last.cells == [END]);
                sheet.refuse_swallowed_rows()?;
                return Ok(sheet);
            }
        }
        Err("no row names a column for each of the asset, the amount and the time; give their headers with --asset-column, \
             --amount-column and --time-column"
            .to_owned())
    }

    /// A stray quote makes one cell of all up to the next, and the rows in it would go without a value, unnoticed.
    fn refuse_swallowed_rows(&self) -> Result<(), String> {
        let is_a_row = |line: &str| line.split(char::from(self.separator)).count() >= self.header.len();
        let has_rows = |cell: &String| cell.contains(END) || cell.lines().skip(1).any(is_a_row);
        match self.rows.iter().find(|row| row.cells.iter().any(has_rows)) {
            Some(row) => Err(format!("line {}: a quote opens here, and takes in the rows after it", row.line)),
            None => Ok(()),
        }
    }

    /// Whether the header says that its times are in UTC.
    pub(super) fn is_in_utc(&self) -> bool {
        self.columns.time.iter().any(|&column| comparable(&self.header[column]).contains("utc"))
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
        let Some(surplus @ [_, ..]) = row.cells.get(self.header.len()..) else { return false };
        // Some programs end each row with a separator, so an empty cell alone proves nothing.
        let after_amount = row.cell(self.columns.amount + 1);
        let may_be_split = self.separator == b','
            && !after_amount.is_empty()
            && after_amount.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        may_be_split || surplus.iter().any(|cell| !cell.trim().is_empty())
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
    // The reader's own count of lines is off after a blank line or a CRLF.
    let mut line = 1;
    let mut counted = 0;
    // Text in memory, with rows of any length, cannot fail to be read.
    let rows = reader.into_records().flatten().map(move |record| {
        let after_last_row = record.position().map_or(counted, |position| position.byte() as usize);
        let start = text.len() - text[after_last_row..].trim_start_matches(['\r', '\n']).len();
        line += text[counted..start].replace("\r\n", "\n").matches(['\r', '\n']).count() as u64;
        counted = start;
        Row { line, cells: record.iter().map(str::to_owned).collect() }
    });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.trim().is_empty()))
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

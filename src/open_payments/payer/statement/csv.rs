//! A statement for a spreadsheet.

use super::Statement;

const HEADER: &str = "time,time_basis,kind,asset,amount,fee,unsettled_amount,memo,id,key,receiver,refund_of";
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

impl Statement {
    /// Its lines as CSV, under a header. Strangers write memos, so text that could run as a formula gets a leading `'`.
    pub fn to_csv(&self) -> String {
        let mut csv = format!("{HEADER}\r\n");
        for line in &self.lines {
            let cells = [
                line.time.to_string(),
                line.time_basis.to_string(),
                line.kind.to_string(),
                text_cell(Some(&self.currency)),
                line.amount.to_string(),
                line.fee.map(|fee| fee.to_string()).unwrap_or_default(),
                line.unsettled_amount.to_string(),
                text_cell(line.memo.as_deref()),
                text_cell(Some(&line.id)),
                text_cell(line.key.as_deref()),
                text_cell(line.receiver.as_deref()),
                text_cell(line.refund_of.as_deref()),
            ];
            csv += &cells.join(",");
            csv += "\r\n";
        }
        csv
    }
}

/// Always in quotes, since some spreadsheets also split a line at semicolons or tabs.
fn text_cell(text: Option<&str>) -> String {
    let Some(text) = text else { return String::new() };
    let could_be_formula = text.trim_start().starts_with(FORMULA_STARTS) || text.starts_with(['\t', '\r']);
    let guard = if could_be_formula { "'" } else { "" };
    format!("\"{guard}{}\"", text.replace('"', "\"\""))
}

//! `walletwire value`: reads a CSV file of transfers, and writes it again with what each was worth.
//!
//! What makes the whole file ambiguous stops it before any request. What is wrong with one row is that row's reason.

mod amounts;
mod columns;
mod sheet;

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressStyle};
use walletwire::rates::{Quantity, Transfers, ValuationProgress, ValueOptions, ValuedTransfer};
use walletwire::{Decimal, Timestamp};

use self::amounts::DecimalMark;
use self::columns::ColumnNames;
use self::sheet::{Row, Sheet};
use crate::pricing::Pricing;
use crate::times::{DateOrder, TimeReader};

/// The file shows a rate with no more digits than a spreadsheet keeps. Values use the whole rate.
const RATE_DIGITS: u32 = 15;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A CSV file with a column each for the asset, the signed amount and the time
    file: PathBuf,
    /// Where to write the rows with their values [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    pricing: Pricing,
    /// Where fetched prices are kept, so that another run goes on from them [default: walletwire-prices, beside the file]
    #[arg(long, value_name = "FOLDER")]
    cache: Option<PathBuf>,
    /// How many fraction digits each value has, rounded half to even
    #[arg(long, value_name = "COUNT", default_value_t = 8)]
    places: u32,
    /// How long a source's rate limit is waited out with nothing gained
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    patience: u32,
    /// The order of dates such as 01/02/2024 [default: as another date in the file shows]
    #[arg(long, value_name = "ORDER")]
    dates: Option<DateOrder>,
    /// The zone of times that name none, such as Europe/Berlin
    #[arg(long, default_value = "UTC")]
    zone: chrono_tz::Tz,
    /// What stands before a fraction [default: as the file's amounts show]
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalMark>,
    /// The file's encoding, if it has no byte-order mark
    #[arg(long, value_name = "NAME", default_value = "utf-8", value_parser = encoding)]
    encoding: &'static Encoding,
    #[command(flatten)]
    columns: ColumnNames,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label(label.as_bytes()).ok_or("expected a name such as utf-8, windows-1252 or shift_jis")
}

/// A sheet, and how its cells are to be read.
struct Input {
    sheet: Sheet,
    mark: DecimalMark,
    times: TimeReader,
}

impl Input {
    fn read(arguments: &Arguments) -> Result<Self, String> {
        let bytes = std::fs::read(&arguments.file).map_err(|cause| cause.to_string())?;
        let sheet = Sheet::read(&bytes, arguments.encoding, &arguments.columns)?;
        let mark = match arguments.decimal {
            Some(mark) => mark,
            None => DecimalMark::shown_by(sheet.rows.iter().map(|row| (row.line, sheet.amount(row))))?,
        };
        let order = match arguments.dates {
            Some(order) => order,
            None => date_order(&sheet)?,
        };
        let zone = if sheet.is_in_utc() { chrono_tz::UTC } else { arguments.zone };
        Ok(Self { sheet, mark, times: TimeReader { order, zone } })
    }

    fn transfer<'a>(&self, row: &'a Row, pricing: &'a Pricing) -> walletwire::Result<(&'a str, Quantity, Timestamp)> {
        let refuse = |column: &str, why: String| walletwire::Error::invalid_argument(column, why);
        if self.sheet.has_too_many_cells(row) {
            return Err(refuse(
                "row",
                "it has more cells than the header, so a separator may lack its quotes".to_owned(),
            ));
        }
        let amount = self.mark.read(self.sheet.amount(row)).map_err(|why| refuse("amount", why))?;
        let time = self.times.read(&self.sheet.time(row)).map_err(|why| refuse("time", why))?;
        Ok((pricing.asset(self.sheet.asset(row)), amount, time))
    }

    /// The value, the rate, its time, its source and the reason. Numbers have the file's own mark before a fraction.
    fn cells_of(&self, row: ValuedTransfer<'_>) -> Vec<String> {
        let number = |number: Decimal| number.to_string().replace('.', &self.mark.fraction().to_string());
        let mut cells = match row.value() {
            Ok(value) => vec![number(value), String::new()],
            Err(reason) => vec![String::new(), reason.to_string()],
        };
        let rate = match row.summary() {
            Ok((rate, time, source)) => [number(shown(rate)), time.to_string(), source.into_owned()],
            Err(_) => Default::default(),
        };
        cells.splice(1..1, rate);
        cells
    }

    fn added_names(&self, currency: &str) -> Vec<String> {
        let currency = currency.trim().to_lowercase();
        let mut names = vec![format!("value_{currency}"), format!("rate_{currency}")];
        names.extend(["rate_time", "rate_source", "reason"].map(str::to_owned));
        for name in &mut names {
            while self.sheet.has_column(name) {
                *name += "_new";
            }
        }
        names
    }
}

fn shown(rate: Decimal) -> Decimal {
    rate.round_sf(RATE_DIGITS).unwrap_or(rate).normalize()
}

fn date_order(sheet: &Sheet) -> Result<DateOrder, String> {
    const CURE: &str = "say which with --dates dmy or --dates mdy";
    let texts: Vec<String> = sheet.rows.iter().map(|row| sheet.time(row)).collect();
    let order = DateOrder::shown_by(texts.iter().map(String::as_str));
    let order = order.ok_or_else(|| format!("some dates start with the day and some with the month; {CURE}"))?;
    if order == DateOrder::Unknown {
        let reader = |order| TimeReader { order, zone: chrono_tz::UTC };
        for (row, text) in sheet.rows.iter().zip(&texts) {
            if let Err(doubt) = reader(DateOrder::Unknown).read(text)
                && reader(DateOrder::Dmy).read(text).is_ok()
            {
                return Err(format!("line {}: {doubt}; {CURE}", row.line));
            }
        }
    }
    Ok(order)
}

/// It is drawn only if standard error is a terminal.
fn progress_bar(rows: usize) -> Result<ProgressBar, Box<dyn Error>> {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} rows {msg}")?;
    Ok(ProgressBar::new(rows as u64).with_style(style))
}

fn show(bar: &ProgressBar, progress: ValuationProgress) {
    bar.set_position(progress.done);
    let wait = progress.waiting_until.map(|until| until.since(Timestamp::now()).as_secs() + 1);
    bar.set_message(wait.map(|seconds| format!("(waiting {seconds} s for a rate limit)")).unwrap_or_default());
    bar.force_draw();
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Box<dyn Error>> {
    let Arguments { file, output, pricing, .. } = &arguments;
    if output.as_ref().is_some_and(|output| is_same_file(output, file)) {
        return Err("--output is the file that is read, which would lose its title and its blank rows".into());
    }
    let input = Input::read(&arguments).map_err(|why| format!("{}: {why}", file.display()))?;
    let mut transfers = Transfers::new();
    transfers.extend(input.sheet.rows.iter().map(|row| input.transfer(row, pricing)));

    let cache = arguments.cache.clone().unwrap_or_else(|| file.with_file_name("walletwire-prices"));
    let history = pricing.history(Some(&cache))?;
    let bar = progress_bar(transfers.len())?;
    let shown_bar = bar.clone();
    let options = ValueOptions::new().places(arguments.places).patience(Duration::from_secs(arguments.patience.into()));
    let options = options.on_progress(move |progress| show(&shown_bar, progress));
    let valuation = history.value(&transfers, &pricing.currency, options).await;
    bar.finish_and_clear();
    let valuation = valuation?;

    let mut text = Vec::new();
    let added = valuation.rows().map(|row| input.cells_of(row));
    input.sheet.write(&mut text, &input.added_names(&pricing.currency), added)?;
    match output {
        Some(path) => {
            // Without a byte-order mark, Excel reads UTF-8 as its system's own encoding.
            let mark = if text.is_ascii() { "" } else { "\u{feff}" };
            std::fs::write(path, [mark.as_bytes(), &text].concat())
                .map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
        None => std::io::stdout().write_all(&text)?,
    }

    let mut failures = input
        .sheet
        .rows
        .iter()
        .zip(valuation.rows())
        .filter_map(|(row, valued)| Some((row.line, valued.value().err()?)));
    let Some((line, reason)) = failures.next() else { return Ok(ExitCode::SUCCESS) };
    _ = writeln!(
        std::io::stderr(),
        "walletwire: {} of {} rows have no value. The first is line {line}: {reason}",
        failures.count() + 1,
        transfers.len()
    );
    Ok(ExitCode::FAILURE)
}

//! `walletwire price` and `walletwire value`, run as a user would.

use tempfile::TempDir;
use walletwire::Decimal;
use walletwire::rates::{Bip171, Client, PriceHistory, Rounding};
use walletwire::sandbox::{Fault, Sandbox};

use crate::cli::walletwire;
use crate::support::*;

struct Shell {
    sandbox: Sandbox,
    folder: TempDir,
}

#[derive(Debug)]
struct Ran {
    status: i32,
    output: String,
    errors: String,
}

impl Shell {
    async fn new() -> Self {
        Self { sandbox: Sandbox::start().await.unwrap(), folder: TempDir::new().unwrap() }
    }

    async fn run(&self, arguments: &[&str]) -> Ran {
        let mut command = walletwire(arguments);
        command.args(["--source", &format!("bip171={}", self.sandbox.urls().prices)]).current_dir(&self.folder);
        let ran = soon(command.output()).await.unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { status: ran.status.code().unwrap(), output: text(ran.stdout), errors: text(ran.stderr) }
    }

    async fn value(&self, file: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
        std::fs::write(self.folder.path().join("in.csv"), file).unwrap();
        self.run(&[&["value", "in.csv", "--places", "2"], flags].concat()).await
    }

    async fn worth(&self, pair: &str, amount: &str, time: &str) -> Decimal {
        let source = Bip171::new(Client::new(&self.sandbox.urls().prices).unwrap());
        let history = PriceHistory::builder().source(source).via(["USD"]).build().unwrap();
        history.rate_at(pair, time.parse().unwrap()).await.unwrap().worth(dec(amount), 2, Rounding::HalfEven).unwrap()
    }
}

#[tokio::test]
async fn price_prints_a_line_for_each_asset_and_fails_if_one_has_none() {
    let shell = Shell::new().await;
    let ran = shell.run(&["price", "btc", "NOPE", "ETH/USD", "--in", "CHF"]).await;
    let lines: Vec<Vec<&str>> = ran.output.lines().map(|line| line.split('\t').collect()).collect();
    assert_eq!((ran.status, lines[0][0], lines[1][0]), (1, "btc/CHF", "ETH/USD"), "{ran:?}");
    assert!(lines[0][4].contains("* USD/CHF 0.8") && ran.errors.contains("NOPE/CHF"), "{ran:?}");

    let ran = shell.run(&["price", "ETH", "--at", "1 March 2024 14:30:59"]).await;
    let cells: Vec<&str> = ran.output.split('\t').collect();
    assert_eq!((ran.status, cells[2]), (0, "2024-03-01T14:30:00Z"), "{ran:?}");
    assert_eq!(dec(cells[1]).round_dp(2), shell.worth("ETH/USD", "1", "2024-03-01T14:30:00Z").await);
    assert_eq!(shell.run(&["price", "BTC/CHF", "--direct"]).await.status, 1);
}

#[tokio::test]
async fn a_file_gives_the_same_values_however_it_was_saved() {
    let shell = Shell::new().await;
    let expected = shell.worth("ETH/CHF", "-1234.5", "2024-03-21T14:30:00Z").await.to_string();
    let utf_16 = |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let files: [(Vec<u8>, &[&str]); 15] = [
        ("asset,amount,time\nETH,-1234.5,2024-03-21T14:30:00Z\n".into(), &[]),
        (
            "\u{feff}My wallet;;\r\n\r\nDatum;Coin;Amount\r\n21.03.2024 15:30;eth;-1.234,5\r\n;;\r\n".into(),
            &["--time-column", "datum", "--zone", "Europe/Berlin"],
        ),
        ("sep=|\nDate|Time|Symbol|Qty\n3/21/24|2:30 PM| ETH |(1,234.50)\n".into(), &[]),
        ("Timestamp,Asset,Quantity\n\"March 21st, 2024 at 14:30 UTC\",ETH,\"-1 234.5\"".into(), &[]),
        ("time,asset,amount\r1711031400,ETH,-1.2345E+3\r".into(), &[]),
        ("time,asset,amount\n1711031400000,ETH,1234.5-\n".into(), &[]),
        ("Date (UTC),asset,amount\n21-Mar-24 14:30,ETH,\u{2212}1234.5\n".into(), &[]),
        ("time,asset,amount\n2024/03/21 16:30:00 +02:00,ETH,-1234.5\n".into(), &[]),
        ("time,asset,amount\n\"Thu, 21 Mar 2024 09:30:00 -0500\",ETH,-1234.5\n".into(), &[]),
        ("time,asset,amount\n21/03/2024 14:30,ETH,\"-1234,500\"\n".into(), &[]),
        ("Date(UTC),asset,amount\n2024-03-21 14:30,ETH,-1234.5,\n".into(), &["--zone", "Asia/Tokyo"]),
        ("Date,UTC_Time,asset,amount\n2024-03-21,14:30,ETH,-1234.5\n".into(), &[]),
        ("Date,Time,TimeZone,asset,amount\n2024-03-21,23:30,Asia/Tokyo,ETH,-1234.5\n".into(), &[]),
        (utf_16("asset\tamount\tdate\nETH\t-1234.5\t2024-03-21 14:30\n"), &[]),
        (b"asset,amount,time,memo\nETH,-1234.5,2024-03-21 14:30,caf\xe9\n".into(), &["--encoding", "windows-1252"]),
    ];
    for (file, flags) in files {
        let ran = shell.value(&file, &[flags, &["--in", "CHF"]].concat()).await;
        let has_value = ran.output.contains(&expected) || ran.output.contains(&expected.replace('.', ","));
        assert!(ran.status == 0 && has_value && ran.output.lines().count() == 2, "{}: {ran:?}", file.escape_ascii());
    }
}

#[tokio::test]
async fn an_ambiguous_file_stops_with_its_line_and_the_cure() {
    let shell = Shell::new().await;
    for (rows, cause, cure) in [
        ("ETH;1;01/02/2024", "line 2: \"01/02/2024\" is ambiguous", ["--dates", "dmy"]),
        ("ETH;1,234;2024-02-01", "line 2: \"1,234\" is ambiguous", ["--decimal", "comma"]),
    ] {
        let file = format!("asset;amount;time\n{rows}\n");
        let ran = shell.value(&file, &[]).await;
        assert!(ran.status == 2 && ran.errors.contains(cause) && ran.errors.contains(cure[0]), "{ran:?}");
        assert!(shell.value(&file, &cure).await.output.contains("2024-02-01T00:00:00Z"));
    }
    let settled = shell.value("asset;amount;time\nUSD;1,234;01/02/2024\nUSD;0,5;13/02/2024\n", &[]).await;
    assert!(settled.output.contains("01/02/2024;1,23;1;2024-02-01T00:00:00Z"), "{settled:?}");

    for (file, cause) in [
        (&b"asset;amount;time\nETH;1;13/02/2024\nETH;1;02/13/2024\n"[..], "some dates start with the day"),
        (b"asset;amount;time\nETH;1,5;2024-01-01\nETH;1.5;2024-01-01\n", "lines 2 and 3"),
        (b"asset,amount,amount,time\n", "two columns"),
        (b"date,symbol,quantity,amount\n", "--amount-column"),
        (b"asset,amount,date,Time (CET)\n", "--time-column"),
        (b"asset,amount,time\nETH,1,01.03.2024\nETH,1,01/02/2024\n", "line 3: \"01/02/2024\" is ambiguous"),
        (b"asset,amount,time\r\n\r\nETH,1,2024-01-01\r\nETH,1,01/02/2024\r\n", "line 4"),
        (b"asset,amount,time,memo\nETH,1,2024-01-01,\"5 inch\nETH,2,2024-01-02\n", "line 2: a quote"),
        (b"asset,amount,time,memo\nETH,1,2024-01-01,\"5\nETH,2,2024-01-02,\nETH,3,2024-01-02,x\"\n", "line 2: a quote"),
        (b"what,amount,time\n", "--asset-column"),
        (b"asset,amount,time\n\xe9", "--encoding"),
    ] {
        let ran = shell.value(file, &[]).await;
        assert!(ran.status == 2 && ran.errors.contains(cause), "{ran:?}");
    }
}

#[tokio::test]
async fn a_bad_row_keeps_its_place_and_users_text_stays_text() {
    let shell = Shell::new().await;
    let rows = [
        "asset,amount,time,memo",
        "=cmd|' /C calc'!A0,1,2024-01-01,@SUM(A1)",
        "USD,-2,2024-01-01,-2+3",
        "USD,lots,2024-01-01,\"two\nlines, café\"",
        "USD,1,5,2024-01-01,moved",
        "USD,1,2024-10-27 02:30,",
    ];
    let ran = shell.value(rows.join("\n"), &["--output", "out.csv", "--zone", "Europe/Berlin"]).await;
    assert!(ran.status == 1 && ran.errors.contains("4 of 5 rows have no value. The first is line 2"), "{ran:?}");
    let written = std::fs::read_to_string(shell.folder.path().join("out.csv")).unwrap();
    for part in [
        "\u{feff}asset,amount,time,memo,value_usd,rate_usd,rate_time,rate_source,reason\n",
        "\n'=cmd|' /C calc'!A0,1,2024-01-01,'@SUM(A1),,",
        "\nUSD,-2,2024-01-01,'-2+3,-2.00,1,2023-12-31T23:00:00Z,,\n",
        "\"two\nlines, café\",,,,,",
        "more cells than the header",
        "came twice or never",
    ] {
        assert!(written.contains(part), "{part}: {written}");
    }
    assert!(shell.value("time,asset,amount,memo\n2024-01-01,USD,1,234.56,\n", &[]).await.errors.contains("more cells"));
    assert_eq!(shell.value(rows[0], &["--output", "./in.csv"]).await.status, 2);
}

#[tokio::test]
async fn a_second_run_needs_no_source() {
    let shell = Shell::new().await;
    let file = "asset,amount,time\nBTC,1,2024-01-01 10:00\nSOL,2,2023-05-05 05:05\n";
    let first = shell.value(file, &[]).await;
    shell.sandbox.inject(Fault::Status(403), "", 1_000);
    let second = shell.value(file, &[]).await;
    assert_eq!((second.status, second.output), (0, first.output));
}

/// util-linux's `script` gives the command a terminal.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_progress_bar_is_drawn_only_on_a_terminal() {
    let shell = Shell::new().await;
    let piped = shell.value("asset,amount,time\nBTC,1,2024-01-01\nSOL,2,2024-01-01\n", &[]).await;
    assert_eq!(piped.errors, "");

    let program = env!("CARGO_BIN_EXE_walletwire");
    let command = format!("'{program}' value in.csv --source bip171={}", shell.sandbox.urls().prices);
    let mut script = tokio::process::Command::new("script");
    script.args(["--quiet", "--command", &command, "/dev/null"]).env("TERM", "xterm").current_dir(&shell.folder);
    let shown = soon(script.stdin(std::process::Stdio::null()).output()).await.unwrap().stdout;
    assert!(String::from_utf8_lossy(&shown).contains("1/2 rows"), "{}", shown.escape_ascii());
}

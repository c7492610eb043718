//! The `walletwire` command, run as a user would.

use std::process::Stdio;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use walletwire::Timestamp;
use walletwire::rates::{Client, HistoryQuery, RateQuery};
use walletwire::sandbox::{Fault, Sandbox, demo};

use crate::support::*;

pub fn walletwire(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_walletwire"));
    command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

/// The exit status, and all that was printed.
pub async fn run(arguments: &[&str]) -> (i32, String) {
    // A check of a relayer reads thousands of orders, which is slow in a debug build.
    let ending = tokio::time::timeout(4 * PATIENCE, walletwire(arguments).output());
    let output = ending.await.expect("it hung").unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

pub async fn start(arguments: &[&str]) -> (Child, Value) {
    spawn(&mut walletwire(arguments)).await
}

pub async fn spawn(command: &mut Command) -> (Child, Value) {
    let mut child = command.spawn().unwrap();
    let line = soon(BufReader::new(child.stdout.take().unwrap()).lines().next_line()).await.unwrap();
    let Some(line) = line else { panic!("{:?}", child.wait_with_output().await) };
    (child, serde_json::from_str(&line).unwrap())
}

#[tokio::test]
async fn check_takes_the_sandboxs_names_and_its_exit_status_tells_the_result() {
    let (_sandbox, urls) = start(&["sandbox", "--fault", "500x1@GET /v1/payments"]).await;
    let payments = ["check", "payments", text(&urls["payments"]), "--payee", demo::PAYEE];
    let (status, printed) = run(&payments).await;
    let evidence = [
        "FAILED  status.unknown: expected a 4xx status other than 401, got 500",
        "rule: An id",
        "> GET http://",
        "< 500",
    ];
    assert!(status == 1 && evidence.iter().all(|part| printed.contains(part)), "{printed}");

    let (status, printed) = run(&[&payments[..], &["--json", "--allow-writes"]].concat()).await;
    let report: Value = serde_json::from_str(&printed).unwrap();
    let race = list(&report["findings"]).iter().find(|finding| finding["name"] == "payment.race").unwrap();
    assert_eq!((status, &report["api"], &race["verdict"]), (0, &json!("payments"), &json!("passed")), "{printed}");

    for api in ["rates", "prices", "relayer_v0", "relayer_v3", "routing"] {
        let (status, printed) = run(&["check", &api.replace("prices", "rates"), text(&urls[api])]).await;
        assert!(status == 0 && printed.contains(" 0 failed"), "{printed}");
    }
}

#[tokio::test]
async fn bad_arguments_exit_with_2_and_name_the_cause() {
    let (_held, dead) = dead_port();
    let folder = tempfile::tempdir().unwrap();
    let source = format!("bip171={dead}");
    let not_a_cache = folder.path().join("notes.txt");
    std::fs::write(&not_a_cache, "my notes\n").unwrap();
    let gateway = ["gateway", "--listen", "127.0.0.1:0", "--source", &source];
    let history = |path| [&gateway[..], &["--history", path, "--history-since", "2024-01-01"]].concat();
    for (arguments, cause) in [
        (vec!["check", "lightning", &dead], "expected rates, relayer_v0"),
        (vec!["check", "rates", "ftp://x"], "http://"),
        (vec!["check", "rates", &dead], "connect"),
        (vec!["check", "payments", &dead, "--amount", "0"], "above zero"),
        (vec!["sandbox", "--fault"], "needs a value"),
        (vec!["gateway"], "--source"),
        (vec!["gateway", "--source", "binance"], "a source is kraken"),
        ([&gateway[..], &["--quorum", "2"]].concat(), "quorum"),
        ([&gateway[..], &["--max-age", "1"]].concat(), "longer than --refresh"),
        ([&gateway[..], &["--source", &source]].concat(), "twice"),
        ([&gateway[..], &["--max-open-per-client", "1001"]].concat(), "above --max-connections"),
        ([&gateway[..], &["--config", "absent.conf"]].concat(), "absent.conf"),
        ([&gateway[..], &["--pair", "?"]].concat(), "as in BTC/USD"),
        ([&gateway[..], &["--history", "x"]].concat(), "--history-since"),
        (history(not_a_cache.to_str().unwrap()), "notes.txt"),
        (history(folder.path().to_str().unwrap()), folder.path().file_name().unwrap().to_str().unwrap()),
    ] {
        let (status, printed) = run(&arguments).await;
        assert!(status == 2 && printed.contains(cause), "{arguments:?}: {printed}");
    }
    assert_eq!(std::fs::read_to_string(not_a_cache).unwrap(), "my notes\n");
}

#[tokio::test]
async fn the_gateway_passes_the_check_and_keeps_its_history_when_its_source_is_down() {
    let upstream = Sandbox::start().await.unwrap();
    let folder = tempfile::tempdir().unwrap();
    let start_time = at((Timestamp::now().unix_seconds() - 8 * 86_400) / 60 * 60);
    let source = format!("bip171={}", upstream.urls().rates);
    let file = folder.path().join("history");
    let since = start_time.to_string();
    let arguments = ["gateway", "--listen", "127.0.0.1:0", "--source", &source, "--pair", "btc/usd,XBTUSD"];
    let arguments = [&arguments[..], &["--history", file.to_str().unwrap(), "--history-since", &since]].concat();
    let (mut gateway, urls) = start(&arguments).await;

    let (status, printed) = run(&["check", "rates", text(&urls["rates"])]).await;
    assert!(
        status == 0 && printed.contains("0 failed, 1 skipped") && printed.contains("skipped history.several"),
        "{printed}"
    );
    assert_eq!(status_and_json(raw().get(text(&urls["health"]))).await.1["healthy"], true);
    // It is longer than the window that the gateway reads at once.
    let query = HistoryQuery::new(["XBTUSD"], start_time + millis(1)).end(start_time + millis(7_500 * 86_400));
    let history = async |url: &str| Client::new(url).unwrap().history(query.clone()).into_vec().await.unwrap();
    let expected = history(&upstream.urls().rates).await;
    assert!(expected.len() == 10_801 && history(text(&urls["rates"])).await == expected);
    let mut log = BufReader::new(gateway.stderr.take().unwrap()).lines();
    for awaited in ["updated the history", "mode=\"history\" status=200"] {
        while !soon(log.next_line()).await.unwrap().unwrap().contains(awaited) {}
    }
    gateway.kill().await.unwrap();

    upstream.inject(Fault::Status(500), "", u32::MAX);
    let (_gateway, urls) = start(&arguments).await;
    assert!(history(text(&urls["rates"])).await == expected);
    let unhealthy = json!({"healthy": false, "age_seconds": {"XBTUSD": null}});
    assert_eq!(status_and_json(raw().get(text(&urls["health"]))).await, (503, unhealthy));
}

#[tokio::test]
async fn the_gateway_serves_a_median_limits_each_client_and_stops_when_told() {
    let services = Mock::start(|request| match request.path() {
        "/0/public/Ticker" => Reply::json(r#"{"error":[],"result":{"XXBTZUSD":{"c":["50001","1"]}}}"#),
        "/v2/exchange-rates" => Reply::json(r#"{"data":{"currency":"BTC","rates":{"USD":"50003"}}}"#),
        _ => Reply::new(404, ""),
    })
    .await;
    let sources = ["kraken", "coinbase", "mempool"].map(|name| format!("--source={name}={}", services.url));
    let limits = ["gateway", "--listen=127.0.0.1:0", "--requests-per-minute=2", "--client-header=x-forwarded-for"];
    let (mut gateway, urls) = start(&[&limits[..], &sources.each_ref().map(String::as_str)].concat()).await;
    let rates = Client::new(text(&urls["rates"])).unwrap().current(RateQuery::new(["XBTUSD"])).await.unwrap();
    assert_eq!(rates[0].rates.preferred(), Some(dec("50002")));

    for (forwarded, status) in [
        ("a", 200),
        ("made-up, a", 200),
        ("another, a", 429),
        ("a, b", 200),
        ("10.0.0.1:1", 200),
        ("10.0.0.1:2", 200),
        ("10.0.0.1", 429),
    ] {
        let request = raw().get(format!("{}/?mode=list", text(&urls["rates"]))).header("x-forwarded-for", forwarded);
        assert_eq!(request.send().await.unwrap().status(), status);
    }
    if cfg!(unix) {
        Command::new("sh").args(["-c", &format!("kill -TERM {}", gateway.id().unwrap())]).status().await.unwrap();
        assert!(soon(gateway.wait()).await.unwrap().success());
    }
}

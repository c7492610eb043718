//! The examples, run as a user would. A plain `cargo test` builds them first.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use walletwire::rates::{Client, RateQuery};
use walletwire::sandbox::{Sandbox, demo};

use crate::support::*;

fn example(name: &str) -> Command {
    let folder = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    let mut command = Command::new(folder.join(name));
    command.stdout(Stdio::piped()).kill_on_drop(true);
    command
}

async fn assert_prints(command: &mut Command, parts: &[&str]) {
    let output = soon(command.output()).await.unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && parts.iter().all(|part| printed.contains(part)), "{output:?}");
}

async fn serving(command: &mut Command) -> (Child, String) {
    let mut child = command.spawn().unwrap();
    let url = soon(BufReader::new(child.stdout.take().unwrap()).lines().next_line()).await.unwrap().unwrap();
    (child, url)
}

#[tokio::test]
async fn the_client_examples_reach_their_ends() {
    let tour = [
        "1 XBT is $",
        "page 3: 10 bids, 10 asks",
        "10.40 USD: Executed, proven: true",
        "Executed: 2.00 USD arrived",
        "transport-bitswap",
    ];
    assert_prints(&mut example("tour"), &tour).await;
    assert_prints(&mut example("pay"), &["do not pay again", ": Paid\nTransfers made: 1"]).await;
    assert_prints(&mut example("post_order"), &["now the best ask: true"]).await;
    let sandbox = Sandbox::start().await.unwrap();
    assert_prints(example("providers").args([&sandbox.urls().routing, demo::CID]), &["4 providers"]).await;
}

#[tokio::test]
async fn the_server_example_wants_its_token() {
    let (_server, url) = serving(example("server").arg("127.0.0.1:0").env("TOKEN", "right")).await;
    let ask = async |token| Client::builder(&url).bearer(token).build()?.current(RateQuery::new(["XBTUSD"])).await;
    assert_eq!(ask("wrong").await.unwrap_err().status(), Some(401));
    assert_eq!(ask("right").await.unwrap()[0].rates.preferred(), Some(dec("65000")));
}

#[tokio::test]
async fn the_gateway_example_serves_the_median_of_the_services_that_answer() {
    let services = Mock::start(|request| match request.path() {
        "/0/public/Ticker" => Reply::json(r#"{"error":[],"result":{"XXBTZUSD":{"c":["50001","1"]}}}"#),
        "/v2/exchange-rates" => Reply::json(r#"{"data":{"currency":"BTC","rates":{"USD":"50003"}}}"#),
        _ => Reply::new(404, ""),
    })
    .await;
    let (_server, url) = serving(example("gateway").arg("127.0.0.1:0").args([&services.url; 4])).await;
    let (status, record) = status_and_json(raw().get(url)).await;
    assert_eq!((status, record["rates"]["typical"].to_string()), (200, "50002".to_owned()));
}

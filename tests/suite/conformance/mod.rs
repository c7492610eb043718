//! The checker: it passes our routers, and names each fault that is planted in one.

mod faulty_payments;
mod planted;

use std::collections::BTreeSet;

use walletwire::conformance::{Api, Options, Report, Verdict, check};
use walletwire::sandbox::{Fault, Sandbox, demo};
use walletwire::server::payments::Router;
use walletwire::{Auth, ErrorKind};

use crate::server::payments_kit::{Bank, INVOICE, PAYEE};
use crate::support::*;

fn names(report: &Report, verdict: Verdict) -> Vec<&str> {
    report.findings_with(verdict).map(|finding| finding.name.as_str()).collect()
}

fn for_the_sandbox() -> Options {
    Options::new().http(http()).payee(demo::PAYEE).invoice(demo::INVOICE).cid(demo::CID.parse().unwrap())
}

fn url_of(sandbox: &Sandbox, api: Api) -> String {
    text(&serde_json::json!(sandbox.urls())[api.to_string()]).to_owned()
}

const APIS: [Api; 6] = [Api::Rates, Api::RelayerV0, Api::RelayerV3, Api::Payments, Api::Routing, Api::OpenPayments];

/// The names in the last column of the tables that lead from each requirement to its check.
fn checks_in_the_table() -> BTreeSet<String> {
    let page = std::fs::read_to_string(project_file("docs/internals/requirements.md")).unwrap();
    let cells = page.lines().filter_map(|row| row.strip_suffix(" |")?.rsplit("| ").next());
    let checks = cells.filter(|cell| cell.starts_with('`')).flat_map(|cell| cell.split(", "));
    checks.map(|name| name.trim_matches('`').to_owned()).collect()
}

#[tokio::test]
async fn our_routers_pass_and_only_what_they_do_not_offer_is_skipped() {
    let sandbox = Sandbox::start().await.unwrap();
    let limits = ["replies.rate_limits"];
    let callers = ["callers.apart", "callers.credential", "callers.terms", "callers.anonymous", "callers.impostor"];
    let payments = [&["terms.expired", "payment.repeat_late"][..], &callers].concat();
    let mut tried = BTreeSet::new();
    for (api, skipped) in APIS.into_iter().zip([&[][..], &limits, &limits, &payments, &[], &["token.expiry"]]) {
        let options =
            for_the_sandbox().allow_writes(true).client(sandbox.wallet().address("app"), sandbox.wallet().key());
        let report = tokio::spawn(check(api, url_of(&sandbox, api), options)).await;
        let report = report.unwrap().unwrap();
        assert!(report.is_success() && names(&report, Verdict::Skipped) == skipped, "{report}");
        for finding in report.findings_with(Verdict::Passed) {
            assert!(
                !finding.exchanges.is_empty() && !finding.rule.is_empty() && !finding.source.is_empty(),
                "{finding:?}"
            );
        }
        tried.extend(report.findings.into_iter().map(|finding| finding.name));
    }
    assert_eq!(sandbox.wallet().payments(), 0);
    assert_eq!(checks_in_the_table(), tried);
}

#[tokio::test]
async fn the_payments_kit_passes_with_nothing_skipped() {
    let bank = Bank::default();
    let url = serve!(Router::new(bank.kit().terms_lifetime(millis(8_000))));
    let count = move || std::future::ready(bank.transfers.lock().unwrap().len() as u64);
    let options = Options::new().allow_writes(true).bearer("hunter2").other_caller(Auth::bearer("bob"));
    let report = check(Api::Payments, url, options.payee(PAYEE).invoice(INVOICE).count_transfers(count)).await.unwrap();
    assert!(report.is_success() && names(&report, Verdict::Skipped).is_empty(), "{report}");
}

#[tokio::test]
async fn without_leave_to_write_it_only_reads() {
    let sandbox = Sandbox::start().await.unwrap();
    for method in ["POST ", "PUT ", "DELETE ", "PATCH "] {
        sandbox.inject(Fault::Status(500), method, u32::MAX);
    }
    for api in APIS {
        let report = check(api, url_of(&sandbox, api), for_the_sandbox()).await.unwrap();
        assert!(report.is_success(), "{report}");
        let mut methods =
            report.findings.iter().flat_map(|finding| &finding.exchanges).map(|exchange| &exchange.method);
        assert!(methods.all(|method| method == "GET" || method == "OPTIONS"));
    }
    assert_eq!(sandbox.transfers(), 0);
}

#[tokio::test]
async fn a_server_of_nonsense_never_passes_and_a_report_shows_no_credential_or_escape() {
    let echo = &*format!("[{}\"opensesame\"]", "\"hunter2\",".repeat(40));
    for (status, body) in [
        (200, "{}"),
        (200, "[[]]"),
        (200, "<html>"),
        (200, ""),
        (401, "hunter2 \u{1b}[2J"),
        (401, "\u{9b}2J \u{202e}dessap \u{2028}"),
        (500, "é"),
        (302, ""),
        (404, ""),
        (200, echo),
    ] {
        let mock = Mock::always(Reply::new(status, body.repeat(if status == 500 { 9_999 } else { 1 }))).await;
        for api in APIS {
            let options =
                for_the_sandbox().allow_writes(true).bearer("hunter2").auth(Auth::header("x-key", "Token opensesame"));
            let report = soon(check(api, format!("{}/?key=swordfish-key", mock.url), options)).await.unwrap();
            let shown = format!("{report:#} {}", report.to_json());
            assert_eq!(
                serde_json::from_str::<serde_json::Value>(&report.to_json()).unwrap(),
                serde_json::json!(report)
            );
            assert!(!report.is_success(), "{report}");
            assert!(
                ["hunt", "opensesame", "swordfish", "\u{1b}", "\u{9b}", "\u{202e}", "\u{2028}"]
                    .iter()
                    .all(|secret| !shown.contains(secret)),
                "{shown}"
            );
        }
    }
}

#[tokio::test]
async fn a_rate_limit_is_waited_out_and_a_server_that_is_down_is_an_error() {
    let sandbox = Sandbox::start().await.unwrap();
    sandbox.inject("429=1".parse().unwrap(), "", 1);
    let report = check(Api::Routing, &sandbox.urls().routing, for_the_sandbox()).await.unwrap();
    let statuses = Vec::from_iter(report.findings[0].exchanges.iter().map(|exchange| exchange.status));
    assert!(report.is_success() && statuses == [Some(429), Some(404)], "{report:#}");

    let (_held, url) = dead_port();
    assert_eq!(check(Api::Rates, url, for_the_sandbox()).await.unwrap_err().kind(), ErrorKind::Network);
}

//! Journals that are restored, deleted, swapped and rolled back.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;
use walletwire::ErrorKind;
use walletwire::payments::PaymentState::{Executed, Failed, Pending, Unknown};
use walletwire::payments::{Client, PayRequest, Payer, PaymentStore, SqliteStore};

use super::client;
use super::examples::{status, with};
use super::ledger::*;
use crate::support::*;

const NO_WAIT: Duration = Duration::ZERO;

/// A journal with one payment, and a backup of it.
struct Phone {
    ledger: Ledger,
    path: PathBuf,
    backup: PathBuf,
    _folder: tempfile::TempDir,
}

impl Phone {
    async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [path, backup] = ["journal", "backup"].map(|name| folder.path().join(name));
        let phone = Self { ledger: Ledger::start().await, path, backup, _folder: folder };
        assert_eq!(phone.start().pay(to_payee("earlier"), PATIENCE).await.unwrap().state, Executed);
        fs::copy(&phone.path, &phone.backup).unwrap();
        phone
    }

    fn start(&self) -> Payer {
        self.start_with(&self.path)
    }

    fn start_with(&self, path: &Path) -> Payer {
        Payer::new(client(&self.ledger.mock.url), SqliteStore::new(path).unwrap())
    }

    fn restore(&self) -> Payer {
        fs::copy(&self.backup, &self.path).unwrap();
        self.start()
    }

    fn transfers(&self) -> usize {
        self.ledger.books().transfers_for("k")
    }
}

#[tokio::test]
async fn a_restored_backup_finds_the_payment_that_it_had_lost() {
    for request in [to_payee("k"), to_invoice("k", INVOICE)] {
        let phone = Phone::new().await;
        let first = phone.start().pay(request.clone(), PATIENCE).await.unwrap();
        let payer = phone.restore();
        let prepared = payer.prepare(request).await.unwrap();
        let existing = prepared.existing();
        let again = payer.confirm(prepared, PATIENCE).await.unwrap();
        assert_eq!((phone.transfers(), phone.ledger.puts(), existing.as_ref()), (1, 2, Some(&again)));
        assert_eq!((&again.id, again.proven, again.source_amount), (&first.id, true, first.source_amount));
        assert_eq!(phone.start().get("k").await.unwrap(), Some(again));
    }
}

#[tokio::test]
async fn a_recovered_payment_that_is_still_pending_claims_its_invoice_and_is_never_sent() {
    let phone = Phone::new().await;
    phone.ledger.books().pending_reports = u64::MAX;
    _ = phone.start().pay(to_invoice("k", INVOICE), NO_WAIT).await.unwrap();
    let payer = phone.restore();
    assert_eq!(payer.pay(to_invoice("k", INVOICE), NO_WAIT).await.unwrap().state, Pending);
    assert_eq!(payer.pay(to_invoice("other", INVOICE), NO_WAIT).await.unwrap_err().payment_key(), Some("k"));

    let mut replies = [Reply::json(json!({"status": "held"})).into()].into_iter();
    phone.ledger.cause(move |_, _| Some(replies.next().unwrap_or(status(404, ""))));
    assert_eq!(payer.pay(to_invoice("k", INVOICE), millis(100)).await.unwrap().state, Unknown);
    assert_eq!(phone.ledger.puts(), 2);
}

#[tokio::test]
async fn a_restored_backup_pays_once_even_if_its_first_lookup_fails() {
    let phone = Phone::new().await;
    let first = phone.start().pay(to_payee("k"), PATIENCE).await.unwrap();
    let payer = phone.restore();
    phone.ledger.cause(|request, _| is_lookup(request).then(|| status(500, "")));
    let prepared = payer.prepare(to_payee("k")).await.unwrap();
    phone.ledger.recover();
    let again = payer.confirm(prepared, PATIENCE).await.unwrap();
    assert_eq!(
        (again.state, again.proven, again.source_amount, phone.transfers()),
        (Executed, true, first.source_amount, 1)
    );
}

#[tokio::test]
async fn a_restored_backup_that_cannot_reach_the_server_does_not_say_never_sent() {
    let phone = Phone::new().await;
    let (_port, nowhere) = dead_port();
    _ = phone.start().pay(to_payee("k"), PATIENCE).await.unwrap();
    phone.ledger.cause(|request, _| is_lookup(request).then(|| status(500, "")));
    let prepared = phone.restore().prepare(to_payee("k")).await.unwrap();
    let offline = Client::builder(&phone.ledger.mock.url).http(quick().proxy(nowhere).build().unwrap());
    let offline = Payer::new(offline.build().unwrap(), SqliteStore::new(&phone.path).unwrap());
    assert_eq!(offline.confirm(prepared, NO_WAIT).await.unwrap().state, Unknown);
    assert_eq!(offline.reconcile().await.unwrap()[0].state, Unknown);
    phone.ledger.recover();
    assert_eq!(phone.start().reconcile().await.unwrap()[0].state, Executed);
}

#[tokio::test]
async fn two_live_copies_of_a_journal_make_one_transfer() {
    let phone = Phone::new().await;
    let [one, other] = [&phone.path, &phone.backup].map(|path| phone.start_with(path));
    let prepared = other.prepare(to_payee("k")).await.unwrap();
    let first = one.pay(to_payee("k"), PATIENCE).await.unwrap();
    let second = other.confirm(prepared, PATIENCE).await.unwrap();
    assert_eq!((second.id, second.proven, phone.transfers()), (first.id, true, 1));
}

#[tokio::test]
async fn a_lost_key_that_is_used_for_another_purchase_is_never_called_paid() {
    let to = |receiver: &str, amount| PayRequest::new("k", receiver, "k", "USD", dec("12")).amount(dec(amount));
    let bobby = format!("{PAYEE}by");
    let unpaid = to_invoice("k", INVOICE);
    for other in [to(PAYEE, "10.41"), to(&bobby, "10.40"), unpaid] {
        let phone = Phone::new().await;
        _ = phone.start().pay(to_payee("k"), PATIENCE).await.unwrap();
        let payer = phone.restore();
        let error = payer.pay(other.clone(), PATIENCE).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Conflict && error.to_string().contains("new key"), "{error}");

        // The same, where the earlier payment comes to light only after the PUT.
        phone.ledger.cause(|request, _| is_lookup(request).then(|| status(500, "")));
        let prepared = payer.prepare(other).await.unwrap();
        phone.ledger.recover();
        _ = payer.confirm(prepared, NO_WAIT).await.unwrap();
        let outcome = payer.refresh("k").await.unwrap();
        assert_eq!(
            (outcome.state, outcome.last_error.unwrap().kind(), phone.transfers()),
            (Unknown, ErrorKind::Conflict, 1)
        );
    }
}

#[tokio::test]
async fn an_earlier_payment_is_recovered_from_servers_that_say_less_or_route_otherwise() {
    let phone = Phone::new().await;
    _ = phone.start().pay(to_payee("k"), PATIENCE).await.unwrap();
    let payee = json!({"type": "payee", "account": "example.elsewhere", "currency_code": "USD"});
    for receiver in [Reply::json(payee), Reply::new(404, "")] {
        phone.ledger.cause(move |request, _| request.path().ends_with("query").then(|| receiver.clone().into()));
        assert!(phone.restore().pay(to_payee("k"), NO_WAIT).await.unwrap().proven);
    }

    let bare = json!({"status": "executed"});
    let with_amounts = with(with(bare.clone(), "sourceAmount", "9.5"), "destinationAmount", "10.4");
    for (report, cost) in
        [(bare.clone(), Some("12")), (with_amounts, Some("9.5")), (with(bare, "destination_amount", "3"), None)]
    {
        phone.ledger.cause(move |request, _| is_lookup(request).then(|| Reply::json(&report).into()));
        let found = phone.restore().pay(to_payee("k"), NO_WAIT).await.ok();
        let found = found.map(|found| (found.state, found.destination_amount, found.source_amount));
        assert_eq!(found, cost.map(|cost| (Executed, dec("10.40"), dec(cost))));
    }
    assert_eq!(phone.ledger.puts(), 2);
}

/// Makes the server leave the expiry out of its reports, so that they do not amount to terms.
fn report_in_part(ledger: &Ledger) {
    ledger.cause(|request, books| {
        let reply = String::from_utf8(is_lookup(request).then(|| books.answer(request))?.bytes()).unwrap();
        Some(vec![Step::Send(reply.replace("expires_at", "expires_no").into())])
    });
}

#[tokio::test]
async fn a_report_with_part_of_the_terms_is_checked_and_used_as_far_as_it_goes() {
    let phone = Phone::new().await;
    let first = phone.start().pay(to_payee("k"), PATIENCE).await.unwrap();
    report_in_part(&phone.ledger);
    let to_carol = PayRequest::new("k", PAYEE.replace("bob", "carol"), "k", "USD", dec("12")).amount(dec("10.40"));
    assert_eq!(phone.restore().pay(to_carol, NO_WAIT).await.unwrap_err().kind(), ErrorKind::Conflict);

    let payer = phone.restore();
    phone.ledger.cause(|request, _| is_lookup(request).then(|| status(500, "")));
    let prepared = payer.prepare(to_payee("k")).await.unwrap();
    report_in_part(&phone.ledger);
    let again = payer.confirm(prepared, millis(3_000)).await.unwrap();
    assert_eq!((again.proven, again.source_amount, phone.transfers()), (true, first.source_amount, 1));
}

#[tokio::test]
async fn terms_that_come_after_a_bare_status_are_checked_and_recorded() {
    let phone = Phone::new().await;
    let first = phone.start().pay(to_payee("k"), PATIENCE).await.unwrap();
    for (amount, expected) in [("10.40", (Executed, true, first.source_amount)), ("5", (Pending, false, dec("12")))] {
        let payer = phone.restore();
        phone.ledger.cause(|request, _| is_lookup(request).then(|| Reply::json(json!({"status": "pending"})).into()));
        _ = payer.pay(to_payee("k").amount(dec(amount)), NO_WAIT).await.unwrap();
        phone.ledger.recover();
        let later = payer.refresh("k").await.unwrap();
        assert_eq!((later.state, later.proven, later.source_amount), expected);
    }
}

#[tokio::test]
async fn a_server_that_routes_outside_the_account_is_checked_by_new_terms_or_by_the_invoice() {
    let phone = Phone::new().await;
    _ = phone.start().pay(to_invoice("k", INVOICE), PATIENCE).await.unwrap();
    let answer_queries = |reply: Reply| {
        phone.ledger.cause(move |request, _| request.path().ends_with("query").then(|| reply.clone().into()));
    };
    let invoice = |status| Reply::json(with(super::examples::invoice(), "status", status));
    answer_queries(invoice("paid"));
    assert!(phone.restore().pay(to_invoice("k", INVOICE), NO_WAIT).await.unwrap().proven);
    answer_queries(invoice("unpaid"));
    let other_invoice = to_invoice("k", "https://shop.example/invoices/other");
    assert_eq!(phone.restore().pay(other_invoice.clone(), NO_WAIT).await.unwrap_err().kind(), ErrorKind::Conflict);
    // An outage is no reason to skip the check.
    answer_queries(Reply::new(503, ""));
    assert_eq!(phone.restore().pay(other_invoice, NO_WAIT).await.unwrap_err().status(), Some(503));
}

#[tokio::test]
async fn an_error_sent_with_status_200_is_not_an_earlier_payment() {
    let phone = Phone::new().await;
    let error = json!({"status": "error", "message": "no such payment"});
    phone.ledger.cause(move |request, _| is_lookup(request).then(|| Reply::json(&error).into()));
    assert!(phone.start().pay(to_payee("k"), NO_WAIT).await.unwrap().proven);
}

/// Elsewhere SQLite does its own locking, and reads such a log itself.
#[cfg(all(any(target_os = "linux", target_os = "android"), target_pointer_width = "64"))]
#[tokio::test]
async fn a_log_left_beside_a_restored_file_is_named() {
    let phone = Phone::new().await;
    fs::write(phone.path.with_file_name("journal-wal"), "another file's changes").unwrap();
    assert!(phone.restore().list().await.unwrap_err().to_string().contains("`-wal`"));
}

#[tokio::test]
async fn a_payment_that_failed_before_the_restore_is_failed_after_it() {
    let phone = Phone::new().await;
    phone.ledger.books().verdict = Verdict::Reject;
    _ = phone.start().pay(to_payee("k"), PATIENCE).await.unwrap();
    phone.ledger.books().verdict = Verdict::Execute;
    assert_eq!((phone.restore().pay(to_payee("k"), PATIENCE).await.unwrap().state, phone.transfers()), (Failed, 0));
}

/// Windows lets nobody move a journal that is open.
#[cfg(unix)]
#[tokio::test]
async fn a_store_follows_its_path_to_a_whole_copy_and_never_shows_its_identity() {
    let phone = Phone::new().await;
    let moved = tempfile::tempdir().unwrap();
    let store = SqliteStore::new(&phone.path).unwrap();
    let payer = Payer::new(client(&phone.ledger.mock.url), store.clone());
    assert_eq!(format!("{:?}", store.identity().await.unwrap().unwrap()), "JournalId { .. }");
    fs::rename(&phone.path, moved.path().join("old")).unwrap();
    fs::copy(&phone.backup, &phone.path).unwrap();
    _ = payer.pay(to_payee("k"), PATIENCE).await.unwrap();
    assert_eq!(SqliteStore::new(&phone.path).unwrap().list().await.unwrap().len(), 2);
}

#[tokio::test]
async fn losing_just_the_latest_write_is_noticed() {
    let phone = Phone::new().await;
    let other = Phone::new().await;
    _ = other.start().pay(to_payee("k"), PATIENCE).await.unwrap();
    let entry = SqliteStore::new(&other.path).unwrap().get("k").await.unwrap().unwrap();
    let store = SqliteStore::new(&phone.path).unwrap();
    assert_eq!(store.insert(&entry).await, Ok(None));
    fs::copy(&phone.backup, &phone.path).unwrap();
    assert!(store.get("k").await.unwrap_err().to_string().contains("back in time"));
}

#[tokio::test]
async fn the_same_key_has_another_id_in_another_journal() {
    let phone = Phone::new().await;
    let other = Phone::new().await;
    let ids = [phone.start().get("earlier").await, other.start().get("earlier").await]
        .map(|found| found.unwrap().unwrap().id);
    assert!(ids[0] != ids[1] && ids[0].as_str().as_bytes()[14] == b'4', "{ids:?}");
}

#[tokio::test]
async fn a_journal_that_is_no_longer_the_one_we_wrote_stays_an_error_until_it_is_back() {
    type Change = fn(&Phone, &Path);
    let overwrites: [(Change, &str); 4] = [
        (|phone, _| fs::write(&phone.path, "").unwrap(), "emptied"),
        (|phone, _| _ = fs::copy(&phone.backup, &phone.path).unwrap(), "back in time"),
        (|phone, other| _ = fs::copy(other, &phone.path).unwrap(), "another journal"),
        (|phone, _| _ = fs::copy(project_file("tests/stored/v1/payments.db"), &phone.path).unwrap(), "back in time"),
    ];
    // Windows refuses these while the journal is open.
    let replacements: [(Change, &str); 3] = [
        (|phone, _| fs::remove_file(&phone.path).unwrap(), "deleted"),
        (|phone, _| fs::remove_file(&phone.path).and_then(|()| fs::write(&phone.path, "")).unwrap(), "emptied"),
        (|phone, _| fs::rename(&phone.backup, &phone.path).unwrap(), "back in time"),
    ];
    let mut changes = Vec::from(overwrites);
    if cfg!(unix) {
        changes.extend(replacements);
    }
    for (change, cause) in changes {
        let phone = Phone::new().await;
        let other = Phone::new().await;
        let payer = phone.start();
        let first = payer.pay(to_payee("k"), PATIENCE).await.unwrap();
        // Written as often as ours, so that SQLite's own change counter cannot tell the two apart.
        _ = other.start().pay(to_payee("its own"), PATIENCE).await.unwrap();
        let ours = fs::read(&phone.path).unwrap();
        change(&phone, &other.path);
        let changed = fs::read(&phone.path).ok();
        for _ in 0..3 {
            let error = payer.pay(to_payee("k"), PATIENCE).await.unwrap_err();
            assert!(error.kind() == ErrorKind::Storage && error.to_string().contains(cause), "{cause}: {error}");
        }
        assert!(phone.transfers() == 1 && fs::read(&phone.path).ok() == changed);
        fs::write(&phone.path, ours).unwrap();
        assert_eq!(payer.pay(to_payee("k"), PATIENCE).await, Ok(first));
    }
}

#[tokio::test]
async fn a_rolled_back_journal_stays_an_error_however_far_another_process_takes_it() {
    let phone = Phone::new().await;
    let payer = phone.start();
    _ = payer.pay(to_payee("k"), PATIENCE).await.unwrap();
    let other = phone.restore();
    for key in ["a", "b", "c"] {
        _ = other.pay(to_payee(key), PATIENCE).await.unwrap();
    }
    assert!(payer.list().await.unwrap_err().to_string().contains("back in time"));
}

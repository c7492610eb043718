//! Edits that arrive late, as when another process has changed the record since its caller last read it.

use serde_json::{Value, json};

use super::*;
use crate::payments::test_record::{CONDITION, EXPIRY_SECOND, new_record};

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_unix_seconds(seconds)
}

fn payment(fields: Value) -> Box<Payment> {
    Box::new(json::decode(fields.to_string().as_bytes()).unwrap())
}

fn report(status: &str) -> Edit {
    Edit::Report(payment(json!({"status": status})))
}

fn after(edits: &[Edit]) -> Record {
    edits.iter().fold(new_record(), |record, edit| record.edited(edit).unwrap_or(record))
}

#[test]
fn an_edit_whose_reason_has_gone_changes_nothing() {
    let refused = Edit::Refused("no".to_owned());
    let close = Edit::Close(at(1));
    for (earlier, late) in [
        (vec![], Edit::CountAttempt(at(EXPIRY_SECOND))),
        (vec![close.clone()], Edit::CountAttempt(at(0))),
        (vec![refused.clone()], Edit::CountAttempt(at(0))),
        (vec![report("pending")], refused.clone()),
        (vec![], Edit::FailAsRefused),
        (vec![refused.clone(), report("held")], Edit::FailAsRefused),
        (vec![], Edit::FailIfNeverSent),
        (vec![Edit::UncountAttempt, report("held")], Edit::FailIfNeverSent),
        (vec![report("executed")], close),
        (vec![report("rejected")], report("pending")),
        (vec![report("cancelled")], report("rejected")),
    ] {
        assert_eq!(after(&earlier).edited(&late), None, "{earlier:?} then {late:?}");
    }
    assert!(new_record().edited(&Edit::CountAttempt(at(EXPIRY_SECOND - 1))).is_some());
}

#[test]
fn a_report_overrules_a_failure_that_was_only_inferred() {
    let reopened = after(&[Edit::UncountAttempt, Edit::FailIfNeverSent, report("pending")]);
    assert_eq!((reopened.state, reopened.evidence), (PaymentState::Pending, None));
}

#[test]
fn other_terms_are_taken_only_if_they_can_be_checked_and_ours_are_not_executed() {
    let other = format!("cc:0:3:{}:32", "A".repeat(43));
    let theirs = json!({"status": "pending", "condition": other, "address": "a.b.1", "destination_amount": "1"});
    let changed = |field: &str, value: Value| {
        let mut fields = theirs.clone();
        fields[field] = value;
        Edit::ReportFromAnyCopy(payment(fields))
    };
    let whole = Edit::ReportFromAnyCopy(payment(theirs.clone()));
    assert_eq!(after(std::slice::from_ref(&whole)).condition, other);
    for edits in [
        vec![changed("address", Value::Null)],
        vec![changed("destination_amount", Value::Null)],
        vec![changed("condition", CONDITION.into())],
        vec![report("executed"), whole],
    ] {
        let record = after(&edits);
        assert!(record.condition == CONDITION && !record.body.is_empty(), "{edits:?}");
    }
}

#[test]
fn a_recovered_payment_with_no_condition_believes_a_report_of_the_same_purchase() {
    let record = Record { condition: String::new(), ..new_record() };
    let reported =
        |amount| payment(json!({"status": "executed", "condition": CONDITION, "destination_amount": amount}));
    assert!(!record.is_about_other_terms(&reported("1")) && record.is_about_other_terms(&reported("2")));
}

#[test]
fn an_edit_gives_an_older_row_an_envelope_and_an_unknown_owner_is_corrupt() {
    let bare = json::encode(&new_record()).replace("\"version\":3", "\"version\":1,\"revision\":1");
    let old = JournalEntry::from_json(&bare).unwrap();
    assert_eq!(old.claims(), new_record().claims());

    let edited = Edit::UncountAttempt.applied_to(&old).unwrap().unwrap();
    assert!(edited.to_json().starts_with(r#"{"version":3,"kind":"spsp","key":"k","revision":2,"#));

    let corrupt = JournalEntry::from_json(&bare.replace("anonymous", "nobody")).unwrap();
    assert!(Record::of_entry(&corrupt).unwrap_err().to_string().contains("no such owner"));
}

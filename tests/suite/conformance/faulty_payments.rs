//! A payments service written by hand, with each of the mistakes that its author could make.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};
use walletwire::conformance::{Api, Options, Verdict, check};
use walletwire::payments::{
    FixedAmount, InvoiceStatus, Payment, PaymentId, Quote, QuoteRequest, Receiver, Setup, SetupRequest,
};
use walletwire::server::payments::{Router, Service};
use walletwire::server::{Context, Rejection, Result};
use walletwire::{Auth, Timestamp, async_trait};

use super::names;
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mistake {
    None,
    MovesMoneyAgainOnARepeat,
    RefusesARepeat,
    LooksAndThenWrites,
    OverwritesAnId,
    LetsTermsBeReused,
    TrustsTheSourceAmount,
    TrustsTheExpiry,
    ComparesDataAsText,
    ForgetsExpiry,
    ChecksAnInvoiceOnlyAtSetup,
    SharesIdsBetweenCallers,
    RefusesOnlyOnce,
    /// No mistake: the specification allows it.
    TakesTheSendersData,
    TakesAnyToken,
    TakesAnyonesTerms,
    ShowsTheFulfillmentAtSetup,
}

#[derive(Default)]
struct Books {
    issued: HashMap<String, (Setup, String)>,
    /// Who each condition was issued to.
    owners: HashMap<String, String>,
    used: HashSet<String>,
    refused: HashSet<PaymentId>,
    payments: HashMap<(String, PaymentId), Payment>,
    is_invoice_paid: bool,
    transfers: u64,
}

struct Handmade {
    mistake: Mistake,
    books: Mutex<Books>,
}

impl Handmade {
    fn key(&self, context: &Context, id: &PaymentId) -> (String, PaymentId) {
        let caller = if self.mistake == Mistake::SharesIdsBetweenCallers { None } else { context.bearer_token() };
        (caller.unwrap_or_default().to_owned(), id.clone())
    }

    fn caller(&self, context: &Context) -> Result<String> {
        match context.bearer_token() {
            Some(name @ ("alice" | "bob")) => Ok(name.to_owned()),
            Some(name) if self.mistake == Mistake::TakesAnyToken => Ok(name.to_owned()),
            _ => Err(Rejection::unauthorized()),
        }
    }

    fn is_as_issued(&self, issued: &Setup, sent: &Setup) -> bool {
        let mut issued = issued.clone();
        match self.mistake {
            Mistake::TrustsTheSourceAmount => issued.source_amount = sent.source_amount,
            Mistake::TrustsTheExpiry => issued.expires_at = sent.expires_at,
            Mistake::TakesTheSendersData => issued.data = sent.data.clone(),
            Mistake::ComparesDataAsText if format!("{:?}", issued.data) != format!("{:?}", sent.data) => return false,
            _ => {}
        }
        issued.has_same_terms(sent)
    }

    /// The earlier payment, or the new one that may be made.
    fn look(&self, key: &(String, PaymentId), sent: &Setup) -> Result<(Payment, bool)> {
        let books = &mut *self.books.lock().unwrap();
        let refused = Rejection::new(422, "No");
        let has = |mistake| self.mistake == mistake;
        match books.payments.get(key) {
            Some(_) if has(Mistake::RefusesARepeat) => return Err(refused),
            Some(earlier) if earlier.setup.as_ref().unwrap().has_same_terms(sent) => {
                return Ok((earlier.clone(), false));
            }
            Some(_) if !has(Mistake::OverwritesAnId) => return Err(Rejection::new(409, "Taken")),
            _ => {}
        }
        let (issued, fulfillment) = books.issued.get(&sent.condition).ok_or(refused.clone())?;
        let is_allowed = self.is_as_issued(issued, sent)
            && (has(Mistake::LetsTermsBeReused) || !books.used.contains(&sent.condition))
            && (has(Mistake::ForgetsExpiry) || Timestamp::now() < sent.expires_at)
            && (has(Mistake::ChecksAnInvoiceOnlyAtSetup) || sent.address != "invoice" || !books.is_invoice_paid);
        match is_allowed || (has(Mistake::RefusesOnlyOnce) && !books.refused.insert(key.1.clone())) {
            true => Ok((Payment::executed(sent.clone(), fulfillment), true)),
            false => Err(refused),
        }
    }
}

#[async_trait]
impl Service for Handmade {
    async fn query(&self, _: &Context, url: &str) -> Result<Receiver> {
        let status =
            if self.books.lock().unwrap().is_invoice_paid { InvoiceStatus::Paid } else { InvoiceStatus::Unpaid };
        Ok(match url.ends_with("invoice") {
            true => Receiver::invoice("invoice", "USD", dec("5"), status),
            false => Receiver::payee("payee", "USD", "Shop"),
        })
    }

    async fn setup(&self, context: &Context, request: &SetupRequest) -> Result<Setup> {
        let preimage = PaymentId::random()?.to_string();
        let amount = match request.receiver.ends_with("invoice") {
            true => dec("5"),
            false => request.destination_amount.ok_or(Rejection::new(400, "How much?"))?,
        };
        let wanted =
            QuoteRequest::new(self.query(context, &request.receiver).await?.account, FixedAmount::Destination(amount));
        let condition = format!("cc:0:3:{}:36", URL_SAFE_NO_PAD.encode(Sha256::digest(&preimage)));
        let mut terms = Setup::new(&Quote::answering(&wanted, amount), Timestamp::now() + millis(6_000), &condition);
        terms.data = Some(r#"{"a":"b"}"#.parse()?);
        terms.additional_headers = Some(String::new());
        let fulfillment = format!("cf:0:{}", URL_SAFE_NO_PAD.encode(preimage));
        if self.mistake == Mistake::ShowsTheFulfillmentAtSetup {
            terms.data = Some(format!(r#"{{"a":"{fulfillment}"}}"#).parse()?);
        }
        let books = &mut *self.books.lock().unwrap();
        books.owners.insert(condition.clone(), self.caller(context)?);
        books.issued.insert(condition, (terms.clone(), fulfillment));
        Ok(terms)
    }

    async fn execute(&self, context: &Context, id: &PaymentId, sent: Setup) -> Result<Payment> {
        let caller = self.caller(context)?;
        let is_anothers = self.books.lock().unwrap().owners.get(&sent.condition).is_some_and(|owner| *owner != caller);
        if is_anothers && self.mistake != Mistake::TakesAnyonesTerms {
            return Err(Rejection::new(422, "No"));
        }
        let (payment, is_new) = self.look(&self.key(context, id), &sent)?;
        // The test's runtime has one thread, so only this wait lets another request in between.
        if self.mistake == Mistake::LooksAndThenWrites {
            tokio::time::sleep(millis(300)).await;
        }
        let books = &mut *self.books.lock().unwrap();
        books.transfers += u64::from(is_new || self.mistake == Mistake::MovesMoneyAgainOnARepeat);
        books.is_invoice_paid |= sent.address == "invoice";
        books.used.insert(sent.condition);
        books.payments.insert(self.key(context, id), payment.clone());
        Ok(payment)
    }

    async fn status(&self, context: &Context, id: &PaymentId) -> Result<Option<Payment>> {
        self.caller(context)?;
        Ok(self.books.lock().unwrap().payments.get(&self.key(context, id)).cloned())
    }
}

#[tokio::test]
async fn each_mistake_fails_the_requirements_that_it_breaks_and_no_other() {
    let mistakes = [
        (Mistake::None, &[][..]),
        (Mistake::MovesMoneyAgainOnARepeat, &["payment.repeat", "payment.race", "payment.repeat_late"]),
        (Mistake::RefusesARepeat, &["payment.repeat", "payment.race", "payment.repeat_late"]),
        (Mistake::LooksAndThenWrites, &["payment.race", "terms.race", "invoice.once"]),
        (
            Mistake::OverwritesAnId,
            &["payment.id_taken", "payment.repeat_late", "callers.apart", "callers.credential", "callers.impostor"],
        ),
        (Mistake::LetsTermsBeReused, &["terms.single_use", "terms.race"]),
        (Mistake::TrustsTheSourceAmount, &["terms.altered_source_amount"]),
        (Mistake::TrustsTheExpiry, &["terms.altered_expires_at"]),
        (Mistake::ComparesDataAsText, &["terms.by_value"]),
        (Mistake::ForgetsExpiry, &["terms.expired"]),
        (Mistake::ChecksAnInvoiceOnlyAtSetup, &["invoice.once"]),
        (Mistake::SharesIdsBetweenCallers, &["callers.apart"]),
        (Mistake::RefusesOnlyOnce, &["refusal.final"]),
        (Mistake::TakesAnyonesTerms, &["callers.terms"]),
    ];
    each_fails_exactly(&mistakes).await;
}

#[tokio::test]
async fn g12_a_server_that_takes_the_senders_data_passes() {
    each_fails_exactly(&[(Mistake::TakesTheSendersData, &[])]).await;
}

#[tokio::test]
async fn g13_a_server_that_takes_any_token_or_shows_the_fulfillment_at_setup_fails() {
    let mistakes =
        [(Mistake::TakesAnyToken, &["callers.impostor"][..]), (Mistake::ShowsTheFulfillmentAtSetup, &["setup.secret"])];
    each_fails_exactly(&mistakes).await;
}

#[tokio::test]
async fn g13_a_server_that_takes_a_negative_amount_fails() {
    let mock = Mock::start(|request| {
        let Ok(asked) = serde_json::from_slice::<serde_json::Value>(&request.body) else { return Reply::new(400, "") };
        let amount = &asked["destination_amount"];
        let terms = serde_json::json!({
            "address": "a", "destination_amount": amount, "source_amount": amount, "expires_at": "2999-01-01T00:00:00Z",
            "data": {}, "additional_headers": "", "condition": format!("cc:0:3:{}:32", "A".repeat(43)),
        });
        Reply::new(201, terms.to_string())
    });
    let mock = mock.await;
    let options = Options::new().allow_writes(true).payee("https://a.example/shop");
    let report = check(Api::Payments, &mock.url, options).await.unwrap();
    assert!(names(&report, Verdict::Failed).contains(&"amount.negative"), "{report}");
}

async fn each_fails_exactly(mistakes: &[(Mistake, &[&str])]) {
    let checks = mistakes.iter().map(async |&(mistake, broken)| {
        let service = Arc::new(Handmade { mistake, books: Mutex::default() });
        let url = serve!(Router::new(Arc::clone(&service)));
        let options = Options::new().allow_writes(true).bearer("alice").other_caller(Auth::bearer("bob"));
        let options = options.payee("https://a.example/shop").invoice("https://a.example/invoice");
        let options = options.count_transfers(move || std::future::ready(service.books.lock().unwrap().transfers));
        let report = check(Api::Payments, url, options).await.unwrap();
        assert_eq!(names(&report, Verdict::Failed), broken, "{mistake:?}\n{report}");
    });
    futures::future::join_all(checks).await;
}

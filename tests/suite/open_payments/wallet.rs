//! The sandbox's wallet gives the answers that Rafiki was recorded to give.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use walletwire::open_payments::{
    Access, AccessLimits, Amount, IncomingPaymentRequest, OutgoingPayment, Quote, QuoteAmount,
};
use walletwire::sandbox::Operator;

use super::recordings::recorded;
use super::*;

#[track_caller]
fn assert_refused_as<T: std::fmt::Debug>(name: &str, result: walletwire::Result<T>) {
    let error = result.unwrap_err();
    let expected = recorded(name);
    let refusal = error.refusal().unwrap();
    let ours: Value = serde_json::from_str(&refusal.excerpt).unwrap();
    let theirs = &expected["body"];
    let words = |body: &Value| {
        ["/error/code", "/error/description", "/error/details/description"].map(|at| body.pointer(at).cloned())
    };
    assert_eq!((json!(refusal.status), words(&ours)), (expected["status"].clone(), words(theirs)), "{name}");
}

struct Experiment {
    scene: Scene,
    alice: OpenPaymentsClient,
}

impl Experiment {
    async fn new() -> Self {
        let scene = Scene::new().await;
        scene.allow_budget("alice", "1000").await;
        scene.wallet.set_operator(Operator::Waits);
        Self { alice: scene.client("alice"), scene }
    }

    async fn quote(&self, cents: u64, life: Duration) -> Quote {
        let wanted =
            IncomingPaymentRequest::new(self.scene.wallet.address("bob")).incoming_amount(Amount::new(cents, "USD", 2));
        let now = self.alice.create_incoming_payment(&wanted).await.unwrap().created_at;
        let receiver = self.alice.create_incoming_payment(&wanted.expires_at(now + life)).await.unwrap();
        self.alice.create_quote(&receiver.id, QuoteAmount::WholeInvoice).await.unwrap()
    }

    async fn create(&self, quote: &Quote) -> walletwire::Result<OutgoingPayment> {
        self.alice.create_outgoing_payment(quote, &BTreeMap::new()).await
    }

    /// Funds it, and compares it with the recordings of that story before and after the operator's withdrawal.
    async fn assert_ends_as(&self, payment: &OutgoingPayment, story: &str) {
        self.alice.outgoing_payment(&payment.id).await.unwrap();
        self.scene.wallet.set_operator(Operator::Funds(Duration::ZERO));
        self.scene.wallet.set_operator(Operator::Waits);
        for stage in ["settled", "withdrawn"] {
            let ours = json!(self.alice.outgoing_payment(&payment.id).await.unwrap());
            let theirs = recorded(&format!("{story}.{stage}.get_payment"));
            // On a slow machine the withdrawal can come first.
            let sent = [&theirs["body"]["sentAmount"], &theirs["body"]["debitAmount"]];
            assert!(
                sent[..if stage == "settled" { 2 } else { 1 }].contains(&&ours["sentAmount"]),
                "{story}.{stage}: {ours}"
            );
            assert_eq!(ours["failed"], theirs["body"]["failed"], "{story}.{stage}");
            let name = format!("{story}.{stage}.get_receiver");
            let receiver = self.alice.incoming_payment(&payment.receiver).await;
            match (receiver, &recorded(&name)["body"]) {
                (Ok(ours), theirs) => assert_eq!(
                    (&json!(ours.received_amount), &json!(ours.completed)),
                    (&theirs["receivedAmount"], &theirs["completed"])
                ),
                (refused, _) => assert_refused_as(&name, refused),
            }
            self.scene.wallet.advance_clock(minutes(1));
        }
    }
}

#[tokio::test]
async fn its_payments_end_as_recorded() {
    let lab = Experiment::new().await;
    let payment = lab.create(&lab.quote(1_000, minutes(60)).await).await.unwrap();
    lab.assert_ends_as(&payment, "1").await;

    let payment = lab.create(&lab.quote(100, minutes(60)).await).await.unwrap();
    lab.alice.complete_incoming_payment(&payment.receiver).await.unwrap();
    assert_refused_as(
        "4.receiver_completed.complete_again",
        lab.alice.complete_incoming_payment(&payment.receiver).await,
    );
    lab.assert_ends_as(&payment, "4.receiver_completed").await;
    assert_refused_as(
        "4.receiver_completed.new_quote",
        lab.alice.create_quote(&payment.receiver, QuoteAmount::WholeInvoice).await,
    );

    for (story, cents, life) in [("4.funded_late", 300, 60), ("4.receiver_expires", 100, 1)] {
        let payment = lab.create(&lab.quote(cents, minutes(life)).await).await.unwrap();
        lab.scene.wallet.advance_clock(minutes(6));
        lab.assert_ends_as(&payment, story).await;
    }

    let quote = lab.quote(1_000, minutes(60)).await;
    lab.scene.wallet.set_operator(Operator::Funds(Duration::ZERO));
    lab.scene.another_pays(&quote.receiver, "4").await;
    let too_much = lab.alice.create_quote(&quote.receiver, QuoteAmount::Receive(quote.receive_amount.clone())).await;
    assert_refused_as("4.partly_paid_no_amount.quote_explicit_too_much", too_much);
    let whole = lab.alice.create_quote(&quote.receiver, QuoteAmount::WholeInvoice).await.unwrap();
    assert_eq!(json!(whole.debit_amount), recorded("4.partly_paid_no_amount.quote")["body"]["debitAmount"]);
    let before = lab.scene.wallet.received("bob");
    lab.create(&quote).await.unwrap();
    assert_eq!(lab.scene.wallet.received("bob") - before, dec("6"));
}

#[tokio::test]
async fn its_refusals_are_as_recorded() {
    let lab = Experiment::new().await;
    let alice = &lab.alice;
    let wallet = lab.alice.wallet().await.unwrap();
    let quote = lab.quote(100, minutes(60)).await;
    let unused = lab.quote(100, minutes(60)).await;
    let predicted = quote.id.replace("/quotes/", "/outgoing-payments/");
    assert_refused_as("3.absent.signed", alice.outgoing_payment(&predicted).await);
    assert_eq!(lab.create(&quote).await.unwrap().id, predicted);
    assert_refused_as("2.sequence.repeat_unfunded", lab.create(&quote).await);
    let mut unknown = quote.clone();
    unknown.id += "0";
    assert_refused_as("3.unknown_quote", lab.create(&unknown).await);

    let grant = async |client: &OpenPaymentsClient, actions: &[&str]| {
        let limits = AccessLimits::new().debit_amount(Amount::new(109, "USD", 2));
        let access = Access::new("outgoing-payment", actions.to_vec()).identifier(&wallet.id).limits(limits);
        let asked = client.request_grant(&wallet.auth_server, vec![access], None).await.unwrap();
        assert!(!client.continue_grant(&asked, None).await.unwrap().is_granted());
        lab.scene.wallet.approve(asked.consent_url().unwrap()).unwrap();
        let granted = client.continue_grant(&asked, None).await.unwrap();
        assert_refused_as("5.poll.repeated_after_grant", client.continue_grant(&asked, None).await);
        granted
    };
    let bob = lab.scene.client("bob");
    let small = grant(alice, &["create"]).await;
    assert_refused_as(
        "3.other_client.get",
        bob.with_grant(&grant(&bob, &["read"]).await).unwrap().outgoing_payment(&predicted).await,
    );
    let limited = alice.with_grant(&small).unwrap();
    assert_refused_as("5.limit.single_over", limited.create_outgoing_payment(&unused, &BTreeMap::new()).await);
    assert_refused_as("3.existing.quote_token", limited.outgoing_payment(&predicted).await);
    lab.scene.wallet.advance_clock(minutes(11));
    assert_refused_as("5.token_expiry.at_612s", limited.outgoing_payment(&predicted).await);
    assert_refused_as(
        "5.token_expiry.absent_payment_with_expired_token",
        limited.outgoing_payment(&format!("{predicted}0")).await,
    );
    assert_refused_as("4.expired_quote.create", lab.create(&unused).await);
    alice.rotate_token(&small).await.unwrap();
    assert_refused_as("5.rotate.repeat_old_manage", alice.rotate_token(&small).await);
    assert_refused_as("5.client_without_public_name", lab.scene.client("anon").request_read_access(None).await);
    let far = IncomingPaymentRequest::new(&wallet.id).expires_at(walletwire::Timestamp::now() + minutes(31 * 1_440));
    assert_refused_as("4.incoming_expiry_31_days", alice.create_incoming_payment(&far).await);
    let below_fee = alice.create_quote(&unused.receiver, QuoteAmount::Debit(Amount::new(5, "USD", 2))).await;
    assert_refused_as("4.quote_refused.below_fee", below_fee);
}

#[tokio::test]
async fn its_operator_can_limit_lists_and_the_life_of_invoices() {
    let scene = Scene::new().await;
    let bob = scene.client("bob");
    scene.wallet.set_longest_invoice_life(minutes(60));
    let too_long = bob.create_invoice(dec("1"), "USD", None, Some(minutes(61))).await.unwrap_err();
    assert_eq!(too_long.status(), Some(400));
    let invoice = bob.create_invoice(dec("1"), "USD", None, None).await.unwrap();
    assert_eq!(invoice.expires_at, Some(invoice.created_at + minutes(60)));

    scene.wallet.limit_list_pages(1);
    let list = async || bob.incoming_payments().into_vec().await.map(|all| all.len()).map_err(|error| error.status());
    assert_eq!([list().await, list().await], [Ok(1), Err(Some(429))]);
    scene.wallet.advance_clock(minutes(1));
    assert_eq!(list().await, Ok(1));
}

//! Payments under random faults, mishaps and operators, against a wallet that counts them.
//!
//! Each payment draws from a seed of its own. How its steps interleave is up to the scheduler.

use futures::StreamExt;
use walletwire::ErrorKind;
use walletwire::open_payments::Consent;
use walletwire::open_payments::OpenPaymentsState::{self, EndedShort, Executed, Failed};
use walletwire::sandbox::Operator::{Cancels, DeliversHalf, DeliversNothing, DeliversShort, Waits};
use walletwire::sandbox::{Fault, Operator};

use super::*;
use crate::support::random::{Random, Tally};

/// A wallet's history is searched at each payment, so it is started anew after this many.
const PAYMENTS_PER_WALLET: usize = 25;
const ROUNDS: u64 = 4;
const REQUESTS: [&str; 9] = [
    POST_PAYMENT,
    POST_PAYMENT,
    POST_PAYMENT,
    ROTATE,
    CONTINUE,
    "GET /wallet/outgoing",
    "wallet-address=",
    "/incoming-payments",
    "/quotes",
];
const MISHAPS: [&str; 10] = [
    "cancelled call",
    "racing calls",
    "restored journal",
    "lost grants",
    "expired tokens",
    "reconciled",
    "consent denied",
    "grants revoked",
    "key revoked",
    "lists limited",
];
const DAY: Duration = Duration::from_secs(86_400);

struct User<'a> {
    scene: &'a Scene,
    random: Random,
    request: PayRequest,
    /// Gives a restored journal another key, as if the wallet's list could not be searched.
    is_flawed: bool,
    reports: Vec<OpenPaymentsOutcome>,
    tally: Tally,
}

impl User<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.below(choices.len() as u64) as usize]
    }

    async fn call(&self, is_denied: bool) -> walletwire::Result<OpenPaymentsOutcome> {
        let payer = self.scene.payer();
        let prepared = match payer.prepare(self.request.clone()).await {
            Err(error) if error.to_string().contains("request_read_access") => {
                self.answer(self.scene.client("alice").request_read_access(None).await?, is_denied).await?;
                payer.prepare(self.request.clone()).await?
            }
            prepared => prepared?,
        };
        self.answer(payer.request_consent(&prepared, None).await?, is_denied).await?;
        payer.confirm(prepared, millis(60)).await
    }

    async fn answer(&self, consent: Option<Consent>, is_denied: bool) -> walletwire::Result<()> {
        let Some(consent) = consent else { return Ok(()) };
        if is_denied { self.scene.wallet.deny(consent.url()) } else { self.scene.wallet.approve(consent.url()) }?;
        consent.wait(PATIENCE).await
    }

    fn note(&mut self, result: walletwire::Result<OpenPaymentsOutcome>) {
        match result {
            Ok(outcome) => {
                self.tally.count(format!(
                    "{:?}{}",
                    outcome.state,
                    outcome.evidence.map_or(String::new(), |it| format!(": {it}"))
                ));
                self.reports.push(outcome);
            }
            Err(error) if error.to_string().contains("the reply with its token was lost") => {
                self.tally.count("consent lost")
            }
            Err(error) if matches!(error.kind(), ErrorKind::Internal | ErrorKind::Storage | ErrorKind::Conflict) => {
                self.tally.count(format!("BROKEN: {error}"));
            }
            Err(_) => self.tally.count("error"),
        }
    }

    async fn troubled_round(&mut self) {
        let faults = [
            Fault::DropReply,
            Fault::DropReply,
            Fault::CutBody,
            Fault::Repeat,
            Fault::Late(millis(40)),
            Fault::Status(502),
            Fault::Status(400),
        ];
        for _ in 0..self.random.below(4) {
            let fault = self.pick(&faults);
            let request = self.pick(&REQUESTS);
            self.scene.sandbox.inject(fault, request, 1 + self.random.below(2) as u32);
        }
        let mishap = self.pick(&MISHAPS);
        self.tally.count(mishap);
        match mishap {
            "cancelled call" => _ = tokio::time::timeout(millis(self.random.below(250)), self.call(false)).await,
            "racing calls" => <[_; 2]>::from(tokio::join!(self.call(false), self.call(false)))
                .into_iter()
                .for_each(|it| self.note(it)),
            // An app does not pay under a key that it was told has failed.
            "restored journal" if !self.reports.iter().any(|outcome| outcome.state == Failed) => {
                self.quieten().await;
                std::fs::copy(self.scene.file("backup.db"), self.scene.file("restoring.db")).unwrap();
                std::fs::rename(self.scene.file("restoring.db"), self.scene.file("journal.db")).unwrap();
                self.request.key += if self.is_flawed { "+" } else { "" };
            }
            "lost grants" => _ = std::fs::remove_file(self.scene.file("grants.json")),
            "expired tokens" => self.scene.wallet.advance_clock(minutes(11)),
            "grants revoked" => self.scene.wallet.revoke_grants("alice"),
            "key revoked" => self.scene.wallet.set_keys_listed("alice", false),
            "lists limited" => self.scene.wallet.limit_list_pages(1),
            "reconciled" => self.scene.payer().reconcile().await.unwrap().into_iter().for_each(|it| self.note(Ok(it))),
            _ => {}
        }
        let result = self.call(mishap == "consent denied").await;
        self.note(result);
        self.scene.sandbox.clear_faults();
        self.scene.wallet.set_keys_listed("alice", true);
        self.scene.wallet.limit_list_pages(0);
    }

    /// Waits for late requests, and for what a cancelled call still does.
    async fn quieten(&self) {
        let mut quiet_checks = 0;
        while quiet_checks < 5 {
            tokio::time::sleep(millis(10)).await;
            quiet_checks = if self.scene.sandbox.open_requests() == 0 { quiet_checks + 1 } else { 0 };
        }
    }

    async fn live(mut self, payee: &str) -> Tally {
        let wallet = &self.scene.wallet;
        let slow = Operator::Funds(minutes(8));
        let prompt = Operator::Funds(millis(20));
        let earlier_payments = wallet.payments();
        let operator = match self.random.below(2) {
            0 => prompt,
            _ => self.pick(&[slow, Cancels, Waits, DeliversHalf, DeliversShort, DeliversNothing]),
        };
        self.tally.count(format!("operator: {operator:?}"));
        wallet.set_operator(operator);
        std::fs::copy(self.scene.file("journal.db"), self.scene.file("backup.db")).unwrap();
        for _ in 0..ROUNDS {
            self.troubled_round().await;
        }
        self.quieten().await;
        // With a healthy network, two calls and enough time between them must end it.
        // One that is never funded ends only when its receiver does.
        let first_pause = if operator == Waits { DAY * 31 } else { minutes(11) };
        for pause in [first_pause, minutes(11)] {
            let result = self.call(false).await.or(self.call(false).await);
            self.note(result);
            wallet.advance_clock(pause);
        }
        let last = self.scene.payer().pay(self.request.clone(), PATIENCE).await;
        // Whatever the operator does with it now, what was reported must stay true.
        wallet.set_operator(Operator::Funds(Duration::ZERO));
        let made = wallet.payments() - earlier_payments;
        let arrived = wallet.received(payee);
        let is_true = |state: OpenPaymentsState, shown| match state {
            Executed => arrived == dec("10") && shown == arrived,
            EndedShort => made == 1 && arrived < dec("10") && shown == arrived,
            Failed => arrived.is_zero(),
            _ => shown <= arrived,
        };
        for (is_broken, promise) in [
            (made > 1, "a key was paid twice"),
            (!last.as_ref().is_ok_and(|outcome| outcome.state.is_final()), "a payment did not end"),
            (
                !self.reports.iter().chain(&last).all(|it| is_true(it.state, it.received_amount)),
                "a payment was misreported",
            ),
        ] {
            if is_broken {
                self.tally.count(format!("BROKEN: {promise}"));
                let told: Vec<_> = self.reports.iter().map(|it| (it.state, it.received_amount)).collect();
                println!("{promise}: {made} made, {arrived} arrived; told {told:?}, and then {last:?}");
            }
        }
        self.tally
    }
}

async fn simulate_one_wallet(first: usize, count: usize, is_flawed: bool) -> Tally {
    let scene = Scene::new().await;
    let mut tally = Tally::default();
    scene.payer().reconcile().await.unwrap();
    for number in first..first + count {
        let mut random = Random::for_payment(number, 3);
        let payee = format!("payee-{number}");
        let mut request =
            PayRequest::new(number.to_string(), scene.wallet.address(&payee), "USD", dec("11")).amount(dec("10"));
        match random.below(6) {
            0 | 1 => {
                request.receiver = scene.client(&payee).create_invoice(dec("10"), "USD", None, None).await.unwrap().id
            }
            2 => scene.allow_budget("alice", "30").await,
            // The wallet's clock passes through its two periods in the course of one payment.
            3 => {
                let now = scene.client(&payee).create_invoice(dec("1"), "USD", None, None).await.unwrap().created_at;
                let interval = format!("R1/{now}/PT8M");
                let client = scene.client("alice");
                let consent = client.request_budget(dec("15"), "USD", Some(&interval), None).await.unwrap().unwrap();
                scene.wallet.approve(consent.url()).unwrap();
                consent.wait(PATIENCE).await.unwrap();
            }
            _ => {}
        }
        tally = tally.add(
            User { scene: &scene, random, request, is_flawed, reports: Vec::new(), tally: Tally::default() }
                .live(&payee)
                .await,
        );
    }
    tally
}

async fn simulate(payments: usize, is_flawed: bool) -> Tally {
    let at_once = if cfg!(debug_assertions) { 10 } else { 40 };
    let each = payments.div_ceil(at_once).min(PAYMENTS_PER_WALLET);
    let wallets = (0..payments)
        .step_by(each)
        .map(|first| tokio::spawn(simulate_one_wallet(first, each.min(payments - first), is_flawed)));
    let tally = futures::stream::iter(wallets)
        .buffer_unordered(at_once)
        .fold(Tally::default(), async |all, one| all.add(one.unwrap()))
        .await;
    println!("{payments} payments: {tally:#?}");
    tally
}

/// `WALLETWIRE_SIMULATED_PAYMENTS` sets the size of the run.
#[tokio::test(flavor = "multi_thread")]
async fn no_open_payment_is_made_twice_or_misreported() {
    let tally =
        simulate(std::env::var("WALLETWIRE_SIMULATED_PAYMENTS").map_or(150, |count| count.parse().unwrap()), false)
            .await;
    assert_eq!(tally.broken(), [""; 0]);
    let reports = [
        "Executed",
        "EndedShort",
        "Pending",
        "Unknown",
        "Failed: refused",
        "Failed: cancelled",
        "Failed: rejected",
        "Failed: expired",
        "operator: DeliversShort",
        "operator: DeliversNothing",
        "consent lost",
    ];
    for what in MISHAPS.iter().chain(&reports) {
        assert!(tally.0.contains_key(*what), "the run never had: {what}");
    }
}

#[tokio::test]
async fn the_simulation_catches_a_restored_journal_that_cannot_find_its_payment() {
    assert!(simulate(30, true).await.broken().contains(&"a key was paid twice"));
}

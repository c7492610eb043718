//! A payment that loses its reply and outlives a restart: `cargo run --features sandbox,sqlite --example pay`.

use std::time::Duration;

use walletwire::Decimal;
use walletwire::payments::{Client, Outcome, PayRequest, Payer, PaymentState, SqliteStore};
use walletwire::sandbox::{Fault, Sandbox, demo};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let sandbox = Sandbox::start().await?;
    let folder = tempfile::tempdir()?;
    let start_app = || -> walletwire::Result<Payer> {
        let journal = SqliteStore::new(folder.path().join("payments.db"))?;
        Ok(Payer::new(Client::new(&sandbox.urls().payments)?, journal))
    };
    // The key is the app's own name for this purchase. It must be the same on every attempt.
    let request = PayRequest::new("order-17", demo::INVOICE, "alice", "USD", Decimal::TEN);

    let payer = start_app()?;
    let prepared = payer.prepare(request.clone()).await?;
    println!("Pay {} USD, at a cost of {}?", prepared.destination_amount(), prepared.source_amount());

    sandbox.inject(Fault::DropReply, "PUT", 1);
    show(&payer.confirm(prepared, Duration::ZERO).await?);
    drop(payer);

    println!("The app restarts.");
    let payer = start_app()?;
    payer.reconcile().await?.iter().for_each(show);

    println!("The user taps Pay again.");
    show(&payer.pay(request, Duration::from_secs(30)).await?);
    println!("Transfers made: {}", sandbox.transfers());
    Ok(())
}

fn show(outcome: &Outcome) {
    let words = match outcome.state {
        PaymentState::Executed if outcome.proven => "Paid",
        PaymentState::Executed => "Paid, says the server, but without proof",
        PaymentState::Failed => "Not paid",
        PaymentState::Pending => "On its way",
        PaymentState::Unknown => "Checking; do not pay again",
    };
    println!("  {}: {words}", outcome.id);
}

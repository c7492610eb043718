//! Every API against the built-in sandbox: `cargo run --features sandbox --example tour`.

use std::time::Duration;

use walletwire::open_payments::{self, MemoryGrantStore, OpenPaymentsClient, OpenPaymentsPayer};
use walletwire::payments::{self, MemoryStore, PayRequest, Payer};
use walletwire::rates::{self, HistoryQuery, RateQuery, RateRecord};
use walletwire::relayer::PageRequest;
use walletwire::relayer::v3::{self, erc20_asset_data};
use walletwire::routing::{self, RecordFilter};
use walletwire::sandbox::{Sandbox, SandboxWallet, demo};
use walletwire::{Decimal, Result};

#[tokio::main]
async fn main() -> Result<()> {
    let sandbox = Sandbox::start().await?;
    let urls = sandbox.urls();
    show_rates(&urls.rates).await?;
    page_through_book(&urls.relayer_v3).await?;
    pay_invoice(&urls.payments).await?;
    pay_wallet_address(sandbox.wallet()).await?;
    find_providers(&urls.routing).await
}

async fn show_rates(url: &str) -> Result<()> {
    let client = rates::Client::new(url)?;
    let info = client.info(["XBTUSD"]).await?.remove(0);
    let shown = |record: &RateRecord| record.rates.preferred().map_or(Ok("no rate".into()), |rate| info.format(rate));
    let now = client.current(RateQuery::new(["XBTUSD"])).await?.remove(0);
    println!("Rates\n  1 XBT is {}", shown(&now)?);

    let mut history = client.history(HistoryQuery::new(["XBTUSD"], now.time - Duration::from_secs(180)));
    while let Some(record) = history.try_next().await? {
        println!("  {}  {}", record.time, shown(&record)?);
    }
    Ok(())
}

async fn page_through_book(url: &str) -> Result<()> {
    let client = v3::Client::new(url)?.with_verify(true);
    let base = erc20_asset_data(demo::BASE_TOKEN);
    let quote = erc20_asset_data(demo::QUOTE_TOKEN);
    println!("\nOrder book, with every signature checked");
    for number in 1.. {
        let page = client.order_book_page(base.clone(), quote.clone(), PageRequest::new(number, 25)).await?;
        let Some(best) = page.asks.records.first() else { break };
        let bids = page.bids.records.len();
        let asks = page.asks.records.len();
        let gives = best.order.maker_asset_amount;
        let takes = best.order.taker_asset_amount;
        println!("  page {number}: {bids} bids, {asks} asks; the first ask gives {gives} for {takes}");
    }
    Ok(())
}

async fn pay_invoice(url: &str) -> Result<()> {
    let payer = Payer::new(payments::Client::new(url)?, MemoryStore::new());
    let request = PayRequest::new("order-17", demo::INVOICE, "alice", "USD", Decimal::TEN);
    let outcome = payer.pay(request, Duration::from_secs(30)).await?;
    println!("\nPayment {}", outcome.id);
    println!("  {} USD: {:?}, proven: {}", outcome.destination_amount, outcome.state, outcome.proven);
    Ok(())
}

async fn pay_wallet_address(wallet: &SandboxWallet) -> Result<()> {
    let client =
        OpenPaymentsClient::builder(wallet.address("alice"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
    let payer = OpenPaymentsPayer::new(client, MemoryStore::new());
    let request =
        open_payments::PayRequest::new("order-18", wallet.address("bob"), "USD", Decimal::TEN).amount(Decimal::TWO);
    let prepared = payer.prepare(request).await?;
    println!("\nOpen Payments\n  {} USD for bob costs {}", prepared.destination_amount(), prepared.source_amount());
    if let Some(consent) = payer.request_consent(&prepared, None).await? {
        // A real user does this in their browser.
        wallet.approve(consent.url())?;
        consent.wait(Duration::from_secs(30)).await?;
    }
    let outcome = payer.confirm(prepared, Duration::from_secs(30)).await?;
    println!("  {:?}: {} USD arrived", outcome.state, outcome.received_amount);
    Ok(())
}

async fn find_providers(url: &str) -> Result<()> {
    println!("\nProviders of {}", demo::CID);
    let mut providers = routing::Client::new(url)?.providers(demo::CID, RecordFilter::new());
    while let Some(provider) = providers.try_next().await? {
        println!("  {}  {}", provider.id.unwrap_or_default(), provider.protocols.join(", "));
    }
    Ok(())
}

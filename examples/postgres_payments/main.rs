//! A payments server on PostgreSQL. Any number of them can share one database. `docs/internals/server.md` shows how to run it.

mod bank;
#[path = "../postgres/mod.rs"]
mod postgres;
mod store;

use std::time::Duration;

use walletwire::server::payments::{Kit, Router};

#[tokio::main]
async fn main() -> Result<(), postgres::Failure> {
    let Some(pool) = postgres::connect(include_str!("schema.sql"), "transfers").await? else { return Ok(()) };
    postgres::sweep(pool.clone(), "DELETE FROM payment_rows WHERE keep_until < now()");
    let lifetime = Duration::from_secs(std::env::var("TERMS_SECONDS").map_or(Ok(120), |text| text.parse())?);
    let service = Kit::new(bank::Bank(pool.clone()), store::Rows(pool)).terms_lifetime(lifetime);
    Router::new(service).serve(postgres::listen().await?, postgres::ctrl_c()).await;
    Ok(())
}

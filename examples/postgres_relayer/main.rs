//! A v0 and v3 relayer on PostgreSQL. Anyone reads, and any POST needs a token. Any number of them can share one
//! database. `docs/internals/server.md` shows how to run it.
//!
//! It talks to no chain. A real one also checks a maker's funds, and deletes orders that are filled or cancelled.

mod keys;
mod orders;
#[path = "../postgres/mod.rs"]
mod postgres;
mod v0;
mod v3;

use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use deadpool_postgres::Pool;
use walletwire::relayer::{Address, U256};
use walletwire::server::{self, Context};

/// What this relayer works with, and what it charges.
#[derive(Clone)]
struct Relayer {
    pool: Pool,
    chain_id: u64,
    exchange: Address,
    fee_recipient: Address,
    taker_fee: U256,
}

/// Stands in front of both routers, so that no method can forget it. Both versions write errors alike.
async fn only_makers_post(State(pool): State<Pool>, request: Request, next: Next) -> Response {
    if !request.method().is_safe() {
        let context = Context::new(request.headers().clone(), request.extensions().clone());
        if let Err(rejection) = postgres::holder_of(&pool, "makers", context.bearer_token()).await {
            return server::relayer::v3::Router::error_response(&rejection).into_response();
        }
    }
    next.run(request).await
}

fn setting<T: std::str::FromStr>(name: &str, default: &str) -> Result<T, String> {
    std::env::var(name).as_deref().unwrap_or(default).parse().map_err(|_| format!("{name} is not like {default}"))
}

#[tokio::main]
async fn main() -> Result<(), postgres::Failure> {
    let Some(pool) = postgres::connect(include_str!("schema.sql"), "side_sizes").await? else { return Ok(()) };
    postgres::sweep(pool.clone(), "DELETE FROM orders WHERE expires_at <= extract(epoch FROM now())::bigint");
    // The defaults are those of 0x's test chain.
    let relayer = Relayer {
        pool: pool.clone(),
        chain_id: setting("CHAIN_ID", "1337")?,
        exchange: setting("EXCHANGE", "0x48bacb9266a570d521063ef5dd96e61686dbe788")?,
        fee_recipient: setting("FEE_RECIPIENT", "0x0000000000000000000000000000000000000fee")?,
        taker_fee: setting("TAKER_FEE", "1000")?,
    };
    let app = axum::Router::new()
        .nest_service("/v0", server::relayer::v0::Router::new(relayer.clone()))
        .nest_service("/v3", server::relayer::v3::Router::new(relayer))
        .layer(from_fn_with_state(pool, only_makers_post));
    server::serve(postgres::listen().await?, app, postgres::ctrl_c()).await;
    Ok(())
}

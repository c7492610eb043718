//! What the two PostgreSQL examples share: the pool, tokens, and serving.

use std::error::Error;

use deadpool_postgres::{Config, Object, Pool, Runtime, tokio_postgres};
use tokio::net::TcpListener;
use walletwire::server::{Rejection, Result};

pub type Failure = Box<dyn Error + Send + Sync>;

/// Connects to `DATABASE_URL` and makes whatever part of `schema` is missing.
pub async fn connect(schema: &str) -> std::result::Result<Pool, Failure> {
    let url = std::env::var("DATABASE_URL").map_err(|_| "set DATABASE_URL, such as postgres://me@127.0.0.1/shop")?;
    let mut limits = deadpool_postgres::PoolConfig::new(16);
    limits.timeouts.wait = Some(std::time::Duration::from_secs(10));
    // A server whose machine vanishes leaves its transaction open, and would hold its locks until TCP notices.
    let options = Some("-c idle_in_transaction_session_timeout=30s".to_owned());
    let config = Config { url: Some(url), pool: Some(limits), options, ..Config::new() };
    // For a database on another machine, give a TLS connector here.
    let pool = config.create_pool(Some(Runtime::Tokio1), tokio_postgres::NoTls)?;
    // The statements run as one transaction, and the lock lets several servers start at once.
    pool.get().await?.batch_execute(&format!("SELECT pg_advisory_xact_lock(171); {schema}")).await?;
    Ok(pool)
}

pub async fn connection(pool: &Pool) -> Result<Object> {
    pool.get().await.map_err(Rejection::from_error)
}

/// The name in `table` that has this token. Only hashes are stored, so a leaked table or a timed lookup gives none away.
pub async fn holder_of(pool: &Pool, table: &'static str, token: Option<&str>) -> Result<String> {
    let token = token.ok_or_else(Rejection::unauthorized)?.as_bytes();
    let sql = format!("SELECT name FROM {table} WHERE token_hash = sha256($1)");
    let row = connection(pool).await?.query_opt(&sql, &[&token]).await.map_err(Rejection::from_error)?;
    row.map(|row| row.get(0)).ok_or_else(Rejection::unauthorized)
}

/// Runs `sql` now and then, for as long as the server runs.
pub fn sweep(pool: Pool, sql: &'static str) {
    tokio::spawn(async move {
        loop {
            let swept = async { Ok::<_, Failure>(pool.get().await?.batch_execute(sql).await?) };
            if let Err(error) = swept.await {
                tracing::warn!(%error, "could not sweep");
            }
            tokio::time::sleep(std::time::Duration::from_secs(60)).await;
        }
    });
}

/// Starts the logs, listens on the first argument's address, and prints the URL.
pub async fn listen() -> std::result::Result<TcpListener, Failure> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let listener = TcpListener::bind(std::env::args().nth(1).as_deref().unwrap_or("127.0.0.1:8080")).await?;
    println!("http://{}", listener.local_addr()?);
    Ok(listener)
}

pub async fn ctrl_c() {
    _ = tokio::signal::ctrl_c().await;
}

//! What the two PostgreSQL examples share: the pool, the tables' making, tokens, and serving.

mod session;

use std::error::Error;
use std::io::Write;
use std::time::Duration;

pub use deadpool_postgres::tokio_postgres::types::Type;
use deadpool_postgres::tokio_postgres::{NoTls, Row};
use deadpool_postgres::{Config, Pool, PoolConfig, Runtime, Timeouts};
use tokio::net::TcpListener;
use walletwire::server::{Rejection, Result};

pub use self::session::{Parameters, Session};

pub type Failure = Box<dyn Error + Send + Sync>;

const CONNECTIONS: usize = 16;
const POOL_TIMEOUT: Duration = Duration::from_secs(10);

/// Connects to `DATABASE_URL`.
///
/// `schema` locks tables, and so would stall the servers that are running. It is run only if the database lacks
/// `last_table`, and so is new, or if the first argument is `migrate`. Then this gives `None`, and nothing is served.
pub async fn connect(schema: &str, last_table: &str) -> std::result::Result<Option<Pool>, Failure> {
    let url = std::env::var("DATABASE_URL").map_err(|_| "set DATABASE_URL, such as postgres://me@127.0.0.1/shop")?;
    let timeouts = Timeouts { wait: Some(POOL_TIMEOUT), create: Some(POOL_TIMEOUT), recycle: Some(POOL_TIMEOUT) };
    let limits = PoolConfig { timeouts, ..PoolConfig::new(CONNECTIONS) };
    let config = Config { url: Some(url), pool: Some(limits), ..Config::new() };
    // For a database on another machine, give a TLS connector here.
    let pool = config.create_pool(Some(Runtime::Tokio1), NoTls)?;

    let is_asked_to_migrate = std::env::args().nth(1).as_deref() == Some("migrate");
    let mut transaction = Session::begin(&pool).await?;
    // The lock lets several servers start at once on a new database.
    transaction.run("SELECT pg_advisory_xact_lock(171)").await?;
    let is_made = "SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = $1";
    let is_new = transaction.row(is_made, &[(&last_table, Type::TEXT)]).await?.is_none();
    if is_new || is_asked_to_migrate {
        // It gives up on a lock, since every write would queue behind it meanwhile.
        transaction.run(&format!("SET LOCAL lock_timeout = '1s'; {schema}")).await?;
    }
    transaction.commit().await?;
    Ok(if is_asked_to_migrate { None } else { Some(pool) })
}

pub async fn read(pool: &Pool, sql: &str, parameters: &Parameters<'_>) -> Result<Vec<Row>> {
    let reading = async { Session::open(pool).await?.rows(sql, parameters).await };
    reading.await.map_err(Rejection::from_error)
}

/// One statement, in a transaction of its own.
pub async fn write(pool: &Pool, sql: &str, parameters: &Parameters<'_>) -> std::result::Result<(), Failure> {
    let mut transaction = Session::begin(pool).await?;
    transaction.rows(sql, parameters).await?;
    transaction.commit().await
}

/// The name in `table` that has this token. Only hashes are stored, so a leaked table or a timed lookup gives none away.
pub async fn holder_of(pool: &Pool, table: &'static str, token: Option<&str>) -> Result<String> {
    let token = token.ok_or_else(Rejection::unauthorized)?.as_bytes();
    let sql = format!("SELECT name FROM {table} WHERE token_hash = sha256($1)");
    let row = read(pool, &sql, &[(&token, Type::BYTEA)]).await?.pop();
    row.map(|row| row.get(0)).ok_or_else(Rejection::unauthorized)
}

/// Runs `sql` now and then, for as long as the server runs.
pub fn sweep(pool: Pool, sql: &'static str) {
    tokio::spawn(async move {
        loop {
            if let Err(error) = write(&pool, sql, &[]).await {
                tracing::warn!(%error, "could not sweep");
            }
            tokio::time::sleep(Duration::from_secs(60)).await;
        }
    });
}

/// Starts the logs, listens on the first argument's address, and prints the URL.
pub async fn listen() -> std::result::Result<TcpListener, Failure> {
    // By default, a log that cannot be written makes the request that logged panic.
    tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false).init();
    let listener = TcpListener::bind(std::env::args().nth(1).as_deref().unwrap_or("127.0.0.1:8080")).await?;
    _ = writeln!(std::io::stdout(), "http://{}", listener.local_addr()?);
    Ok(listener)
}

pub async fn ctrl_c() {
    _ = tokio::signal::ctrl_c().await;
}

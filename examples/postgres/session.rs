//! One use of a pooled connection. It works behind PgBouncer, and never waits for ever on a database that has vanished.
//!
//! PgBouncer lends a server connection for one transaction. So nothing here outlives one: no setting of the session,
//! and no named statement, which is why every parameter comes with its type.

use std::time::Duration;

use deadpool_postgres::tokio_postgres::types::{ToSql, Type};
use deadpool_postgres::tokio_postgres::{self, Client, Row};
use deadpool_postgres::{Object, Pool};

use super::Failure;

/// Longer than the statement timeout below, so that a database that is merely slow gives its own error.
const REPLY_TIMEOUT: Duration = Duration::from_secs(12);

/// - A stricter isolation, which may be the database's default, would fail writes that race.
/// - A server whose machine vanishes would hold its locks until TCP notices.
/// - A commit that is not on disk, or not on the synchronous standby, could be lost after the payer has its proof.
const BEGIN: &str = "
    BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL idle_in_transaction_session_timeout = '30s';
    SET LOCAL statement_timeout = '10s';
    SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') IN ('off', 'local')";

pub type Parameters<'a> = [(&'a (dyn ToSql + Sync), Type)];

pub struct Session {
    connection: Option<Object>,
    is_in_transaction: bool,
    is_awaiting_reply: bool,
}

impl Session {
    /// For statements that only read.
    pub async fn open(pool: &Pool) -> Result<Self, Failure> {
        Ok(Self { connection: Some(pool.get().await?), is_in_transaction: false, is_awaiting_reply: false })
    }

    /// A transaction, which is rolled back unless it is committed.
    pub async fn begin(pool: &Pool) -> Result<Self, Failure> {
        let mut session = Self::open(pool).await?;
        session.is_in_transaction = true;
        session.run(BEGIN).await?;
        Ok(session)
    }

    pub async fn commit(self) -> Result<(), Failure> {
        // After a statement has failed, COMMIT rolls back and reports success. Any other statement reports the failure.
        self.end("SELECT 1; COMMIT").await
    }

    pub async fn end(mut self, statement: &str) -> Result<(), Failure> {
        self.run(statement).await?;
        self.is_in_transaction = false;
        Ok(())
    }

    pub async fn run(&mut self, statements: &str) -> Result<(), Failure> {
        self.is_awaiting_reply = true;
        let reply = in_time(self.client().batch_execute(statements)).await?;
        self.is_awaiting_reply = false;
        Ok(reply?)
    }

    pub async fn rows(&mut self, sql: &str, parameters: &Parameters<'_>) -> Result<Vec<Row>, Failure> {
        self.is_awaiting_reply = true;
        let reply = in_time(self.client().query_typed(sql, parameters)).await?;
        self.is_awaiting_reply = false;
        Ok(reply?)
    }

    pub async fn row(&mut self, sql: &str, parameters: &Parameters<'_>) -> Result<Option<Row>, Failure> {
        Ok(self.rows(sql, parameters).await?.pop())
    }

    fn client(&self) -> &Client {
        self.connection.as_ref().expect("only `drop` takes the connection")
    }
}

type Reply<T> = Result<T, tokio_postgres::Error>;

async fn in_time<T>(reply: impl Future<Output = Reply<T>>) -> Result<Reply<T>, Failure> {
    tokio::time::timeout(REPLY_TIMEOUT, reply).await.map_err(|_| "the database did not answer".into())
}

impl Drop for Session {
    /// Closing the connection rolls back. Returning it to the pool would let its next user commit this work, or wait
    /// behind a reply that never comes.
    fn drop(&mut self) {
        if self.is_in_transaction || self.is_awaiting_reply {
            drop(self.connection.take().map(Object::take));
        }
    }
}

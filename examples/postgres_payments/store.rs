//! The kit's store, on one table. It needs no change for another ledger.

use std::time::SystemTime;

use deadpool_postgres::{Object, Pool, tokio_postgres};
use walletwire::async_trait;
use walletwire::server::payments::{Row, Store, StoreError};

pub struct Rows(pub Pool);

/// A connection with an open transaction. The driver's own type borrows its connection, so it cannot be handed on.
pub struct Transaction(Option<Object>);

impl Transaction {
    pub fn client(&self) -> &tokio_postgres::Client {
        self.0.as_ref().expect("only `end` takes the connection, and it consumes the transaction")
    }

    async fn end(mut self, statement: &str) -> Result<(), StoreError> {
        self.client().batch_execute(statement).await?;
        self.0 = None;
        Ok(())
    }
}

impl Drop for Transaction {
    /// Closing the connection rolls back. Returning it to the pool would let its next user commit this work.
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

#[async_trait]
impl Store for Rows {
    type Transaction = Transaction;

    async fn get(&self, key: &str) -> Result<Option<String>, StoreError> {
        let row = self.0.get().await?.query_opt("SELECT value FROM payment_rows WHERE key = $1", &[&key]).await?;
        Ok(row.map(|row| row.get(0)))
    }

    async fn begin(&self, rows: &[Row]) -> Result<Option<Transaction>, StoreError> {
        let transaction = Transaction(Some(self.0.get().await?));
        transaction.client().batch_execute("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
        for row in rows {
            // If another transaction holds the key, this waits to see whether that one commits.
            let insert = "INSERT INTO payment_rows VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
            let keep_until = row.keep_until.map(SystemTime::from);
            if transaction.client().execute(insert, &[&row.key, &row.value, &keep_until]).await? == 0 {
                return transaction.end("ROLLBACK").await.map(|()| None);
            }
        }
        Ok(Some(transaction))
    }

    async fn commit(&self, transaction: Transaction) -> Result<(), StoreError> {
        // After a statement has failed, COMMIT rolls back and reports success. Any other statement reports the failure.
        transaction.end("SELECT 1; COMMIT").await
    }
}

//! The kit's store, on one table. It needs no change for another ledger.

use std::time::SystemTime;

use deadpool_postgres::Pool;
use walletwire::async_trait;
use walletwire::server::payments::{Row, Store, StoreError};

use crate::postgres::{Parameters, Session, Type};

pub struct Rows(pub Pool);

#[async_trait]
impl Store for Rows {
    type Transaction = Session;

    async fn get(&self, key: &str) -> Result<Option<String>, StoreError> {
        let sql = "SELECT value FROM payment_rows WHERE key = $1";
        let row = Session::open(&self.0).await?.row(sql, &[(&key, Type::TEXT)]).await?;
        Ok(row.map(|row| row.get(0)))
    }

    async fn begin(&self, rows: &[Row]) -> Result<Option<Session>, StoreError> {
        let mut transaction = Session::begin(&self.0).await?;
        for row in rows {
            // If another transaction holds the key, this waits to see whether that one commits.
            let insert = "INSERT INTO payment_rows VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING 1";
            let keep_until = row.keep_until.map(SystemTime::from);
            let values: &Parameters<'_> =
                &[(&row.key, Type::TEXT), (&row.value, Type::TEXT), (&keep_until, Type::TIMESTAMPTZ)];
            if transaction.row(insert, values).await?.is_none() {
                transaction.end("ROLLBACK").await?;
                return Ok(None);
            }
        }
        Ok(Some(transaction))
    }

    async fn commit(&self, transaction: Session) -> Result<(), StoreError> {
        transaction.commit().await
    }
}

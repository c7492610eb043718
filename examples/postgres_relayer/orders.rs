//! The SQL, which is the same for both versions.

use serde::Serialize;
use serde::de::DeserializeOwned;
use walletwire::Timestamp;
use walletwire::relayer::{Address, B256, Page, PageRequest, U256, ValidationCode};
use walletwire::server::relayer::{Column, Condition};
use walletwire::server::{Rejection, Result};

use crate::Relayer;
use crate::keys::{tags_held, tags_wanted};
use crate::postgres::{Parameters, Type, read, write};

/// An order, with what the kit says about it.
pub struct NewOrder<'a, T> {
    pub version: i16,
    pub hash: B256,
    pub side: Vec<u8>,
    pub sort_key: Vec<u8>,
    pub columns: Vec<Column>,
    pub expiry: U256,
    pub order: &'a T,
}

pub fn require(holds: bool, field: &str, code: ValidationCode, reason: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Rejection::invalid_field(field, code, reason)) }
}

fn decode<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(Rejection::from_error)
}

impl Relayer {
    pub async fn pairs(&self) -> Result<Vec<[Address; 2]>> {
        let sql = "SELECT base, quote FROM pairs ORDER BY base, quote";
        let rows = read(&self.pool, sql, &[]).await?;
        Ok(rows.iter().map(|row| [0, 1].map(|column| Address::from_slice(row.get(column)))).collect())
    }

    /// Posting an order again changes nothing.
    pub async fn insert<T: Serialize>(&self, new: NewOrder<'_, T>) -> Result<()> {
        let tags = tags_held(&new.columns);
        let json = serde_json::to_string(new.order).map_err(Rejection::from_error)?;
        let hash = new.hash.as_slice();
        let expires_at = new.expiry.saturating_to::<i64>();
        let row: &Parameters<'_> = &[
            (&new.version, Type::INT2),
            (&hash, Type::BYTEA),
            (&new.side, Type::BYTEA),
            (&new.sort_key, Type::BYTEA),
            (&tags, Type::BYTEA_ARRAY),
            (&expires_at, Type::INT8),
            (&json, Type::TEXT),
        ];
        let sql = "INSERT INTO orders VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING";
        write(&self.pool, sql, row).await.map_err(Rejection::from_error)
    }

    pub async fn by_hash<T: DeserializeOwned>(&self, version: i16, hash: B256) -> Result<Option<T>> {
        let sql = "SELECT json FROM orders WHERE version = $1 AND hash = $2";
        let row = read(&self.pool, sql, &[(&version, Type::INT2), (&hash.as_slice(), Type::BYTEA)]).await?.pop();
        row.map(|row| decode(row.get(0))).transpose()
    }

    /// One side of a book. Its first pages cost the same however many orders there are.
    pub async fn book_side<T: DeserializeOwned>(&self, side: Vec<u8>, page: PageRequest) -> Result<Page<T>> {
        // The total leaves out the orders that have expired since the last sweep.
        let sql = "
            SELECT coalesce((SELECT size FROM side_sizes WHERE side = $4), 0)
                - (SELECT count(*) FILTER (WHERE side = $4) FROM orders WHERE expires_at <= $1),
            array(SELECT json FROM orders WHERE side = $4 AND expires_at > $1 ORDER BY sort_key OFFSET $2 LIMIT $3)";
        self.page(sql, page, &[(&side, Type::BYTEA)]).await
    }

    /// Always by price, which is what a filter on both assets needs, and keeps any other listing in one order.
    pub async fn filtered<T: DeserializeOwned>(
        &self,
        version: i16,
        wanted: Vec<Condition>,
        page: PageRequest,
    ) -> Result<Page<T>> {
        let tags = tags_wanted(&wanted);
        let sql = "
            WITH passed AS NOT MATERIALIZED (SELECT * FROM orders WHERE version = $4 AND tags @> $5 AND expires_at > $1)
            SELECT (SELECT count(*) FROM passed), array(SELECT json FROM passed ORDER BY sort_key OFFSET $2 LIMIT $3)";
        self.page(sql, page, &[(&version, Type::INT2), (&tags, Type::BYTEA_ARRAY)]).await
    }

    /// `sql` gives the total and the page in one statement, so that they agree. It is given the time, the offset and
    /// the limit, and then `more`.
    async fn page<T: DeserializeOwned>(&self, sql: &str, page: PageRequest, more: &Parameters<'_>) -> Result<Page<T>> {
        let now = Timestamp::now().unix_seconds();
        let [offset, limit] = [page.offset(), page.per_page].map(|count| i64::try_from(count).unwrap_or(i64::MAX));
        let first: &Parameters<'_> = &[(&now, Type::INT8), (&offset, Type::INT8), (&limit, Type::INT8)];
        let row = read(&self.pool, sql, &[first, more].concat()).await?.pop();
        let row = row.ok_or_else(|| Rejection::internal("a count gave no row"))?;
        let records = row.get::<_, Vec<&str>>(1).into_iter().map(decode).collect::<Result<_>>()?;
        Ok(Page::new(page, records, Some(row.get::<_, i64>(0).unsigned_abs())))
    }
}

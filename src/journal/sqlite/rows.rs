//! Reading and writing entries.

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Params, Row, params};

use super::{Attempt, schema};
use crate::journal::{JournalEntry, ListQuery, find_obstacle};

pub(super) const SELECT: &str = "SELECT key, max(CAST(revision AS INTEGER), 0), entry FROM payments";

/// Takes whatever the columns hold, so that a damaged row is reported as one entry and fails no query.
pub(super) fn read_row(row: &Row<'_>) -> rusqlite::Result<JournalEntry> {
    let revision = row.get::<_, Option<i64>>(1)?.unwrap_or(0).unsigned_abs();
    Ok(JournalEntry::from_row(&text(row, 0)?, revision, &text(row, 2)?))
}

pub(super) fn text(row: &Row<'_>, column: usize) -> rusqlite::Result<String> {
    Ok(match row.get_ref(column)? {
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => String::from_utf8_lossy(bytes).into_owned(),
        _ => String::new(),
    })
}

fn select(connection: &Connection, rest: &str, parameters: impl Params) -> Attempt<Vec<JournalEntry>> {
    let mut statement = connection.prepare(&format!("{SELECT} {rest}"))?;
    Ok(statement.query_map(parameters, read_row)?.collect::<rusqlite::Result<_>>()?)
}

/// A key that has claims and no row had one, whose key column is damaged. It is given as a damaged entry.
pub(super) fn get(connection: &Connection, key: &str) -> Attempt<Option<JournalEntry>> {
    let find = |query: &str| connection.query_row(query, [key], read_row).optional();
    match find(&format!("{SELECT} WHERE key = ?"))? {
        None => Ok(find("SELECT key, 0, '' FROM claims WHERE key = ?")?),
        found => Ok(found),
    }
}

pub(super) fn claimant(connection: &Connection, claim: &str) -> Attempt<Option<JournalEntry>> {
    let query = "SELECT key, max(CAST(revision AS INTEGER), 0), entry FROM claims LEFT JOIN payments USING (key) WHERE claim = ?";
    Ok(connection.query_row(query, [claim], read_row).optional()?)
}

pub(super) fn unresolved(connection: &Connection) -> Attempt<Vec<JournalEntry>> {
    select(connection, "WHERE final = 0 ORDER BY number", [])
}

pub(super) fn page(connection: &Connection, query: &ListQuery) -> Attempt<Vec<JournalEntry>> {
    let (beyond, order) = if query.newest_first { ("<", "DESC") } else { (">", "ASC") };
    let limit = query.limit.and_then(|limit| i64::try_from(limit).ok()).unwrap_or(i64::MAX);
    let page = format!("ORDER BY number {order} LIMIT {limit}");
    match &query.after {
        Some(key) => select(
            connection,
            &format!("WHERE number {beyond} (SELECT number FROM payments WHERE key = ?) {page}"),
            [key],
        ),
        None => select(connection, &page, []),
    }
}

pub(super) fn insert(connection: &Connection, entry: &JournalEntry) -> Attempt<Option<JournalEntry>> {
    let obstacle = find_obstacle(entry, |key| get(connection, key), |claim| claimant(connection, claim))?;
    if obstacle.is_none() {
        write(connection, "INSERT INTO payments (key, revision, final, entry) VALUES (?, ?, ?, ?)", entry)?;
    }
    Ok(obstacle)
}

pub(super) fn replace(connection: &Connection, entry: &JournalEntry) -> Attempt<bool> {
    let statement = "UPDATE payments SET revision = ?2, final = ?3, entry = ?4
                     WHERE key = ?1 AND max(CAST(revision AS INTEGER), 0) = ?2 - 1";
    write(connection, statement, entry)
}

/// Runs `statement` on the entry's columns. Returns whether that changed a row.
fn write(connection: &Connection, statement: &str, entry: &JournalEntry) -> Attempt<bool> {
    let revision = i64::try_from(entry.revision()).unwrap_or(i64::MAX);
    if connection.execute(statement, params![entry.key(), revision, entry.is_final(), entry.to_json()])? == 0 {
        return Ok(false);
    }
    write_claims(connection, entry)?;
    schema::mark_write(connection)?;
    Ok(true)
}

fn write_claims(connection: &Connection, entry: &JournalEntry) -> Attempt<()> {
    connection.execute("DELETE FROM claims WHERE key = ?", [entry.key()])?;
    for claim in entry.claims() {
        connection.execute("INSERT INTO claims (claim, key) VALUES (?, ?)", [&claim, entry.key()])?;
    }
    Ok(())
}

//! Reading and writing entries and notes, inside one transaction.

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, params, params_from_iter};

use super::schema::{self, Version};
use super::{Attempt, Fault};
use crate::journal::{JournalEntry, Row, RowQuery, find_obstacle};

/// What [`read_row`] reads, but for the group, which follows them.
pub(super) const COLUMNS: &str = "key, max(CAST(revision AS INTEGER), 0), entry";

/// Takes whatever the columns hold, so that a damaged row is reported as one entry and fails no query.
pub(super) fn read_row(row: &rusqlite::Row<'_>) -> rusqlite::Result<JournalEntry> {
    let revision = row.get::<_, Option<i64>>(1)?.unwrap_or(0).unsigned_abs();
    let mut entry = JournalEntry::from_row(&text(row, 0)?, revision, &text(row, 2)?);
    // The column still says whose row it is when the text no longer does.
    if let Row::Damaged(damaged) = &mut entry.0 {
        let group = text(row, 3)?;
        if !group.is_empty() && group != damaged.group() {
            damaged.group = Some(group);
        }
    }
    Ok(entry)
}

pub(super) fn text(row: &rusqlite::Row<'_>, column: usize) -> rusqlite::Result<String> {
    Ok(match row.get_ref(column)? {
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => String::from_utf8_lossy(bytes).into_owned(),
        _ => String::new(),
    })
}

pub(super) struct Tables<'a> {
    connection: &'a Connection,
    /// False for a read-only file of an earlier version, which has no groups and no notes.
    is_current: bool,
}

impl<'a> Tables<'a> {
    pub(super) fn new(connection: &'a Connection, version: Version) -> Self {
        Self { connection, is_current: version == Version::Current }
    }

    fn select(&self) -> String {
        let group = if self.is_current { "listed_in" } else { "''" };
        format!("SELECT {COLUMNS}, {group}")
    }

    fn find(&self, query: &str, value: &str) -> Attempt<Option<JournalEntry>> {
        Ok(self.connection.query_row(query, [value], read_row).optional()?)
    }

    pub(super) fn get(&self, key: &str) -> Attempt<Option<JournalEntry>> {
        if let Some(entry) = self.find(&format!("{} FROM payments WHERE key = ?", self.select()), key)? {
            return Ok(Some(entry));
        }
        // A key that has claims and no row had one, whose key column is damaged. It is given as a damaged entry.
        self.find("SELECT key, 0, '', '' FROM claims WHERE key = ?", key)
    }

    pub(super) fn claimant(&self, claim: &str) -> Attempt<Option<JournalEntry>> {
        self.find(&format!("{} FROM claims LEFT JOIN payments USING (key) WHERE claim = ?", self.select()), claim)
    }

    pub(super) fn page(&self, query: &RowQuery) -> Attempt<Vec<JournalEntry>> {
        let mut index = "";
        let mut conditions = vec!["1".to_owned()];
        let mut values: Vec<&String> = Vec::new();
        if self.is_current && !query.groups.is_empty() {
            // Left to itself, SQLite would rather go through every row in order than sort a few.
            index = if query.unresolved_only { "INDEXED BY unresolved_by_group" } else { "INDEXED BY by_group" };
            conditions.push(format!("listed_in IN ({}'')", "?, ".repeat(query.groups.len())));
            values.extend(&query.groups);
        }
        if query.unresolved_only {
            conditions.push("final = 0".to_owned());
        }
        if let Some(after) = &query.after {
            let beyond = if query.newest_first { "<" } else { ">" };
            conditions.push(format!("number {beyond} (SELECT number FROM payments WHERE key = ?)"));
            values.push(after);
        }
        let conditions = conditions.join(" AND ");
        let order = if query.newest_first { "DESC" } else { "ASC" };
        let limit = query.limit.map_or(i64::MAX, i64::from);
        let select = self.select();
        let sql = format!("{select} FROM payments {index} WHERE {conditions} ORDER BY number {order} LIMIT {limit}");
        let mut statement = self.connection.prepare(&sql)?;
        let entries = statement.query_map(params_from_iter(values), read_row)?;
        Ok(entries.collect::<rusqlite::Result<_>>()?)
    }

    pub(super) fn insert(&self, entry: &JournalEntry) -> Attempt<Option<JournalEntry>> {
        let obstacle = find_obstacle(entry, |key| self.get(key), |claim| self.claimant(claim))?;
        if obstacle.is_none() {
            self.write("INSERT INTO payments (key, revision, final, entry, listed_in) VALUES (?, ?, ?, ?, ?)", entry)?;
        }
        Ok(obstacle)
    }

    pub(super) fn replace(&self, entry: &JournalEntry) -> Attempt<bool> {
        let statement = "UPDATE payments SET revision = ?2, final = ?3, entry = ?4, listed_in = ?5
                         WHERE key = ?1 AND max(CAST(revision AS INTEGER), 0) = ?2 - 1";
        self.write(statement, entry)
    }

    /// Runs `statement` on the entry's columns. Returns whether that changed a row.
    fn write(&self, statement: &str, entry: &JournalEntry) -> Attempt<bool> {
        self.require_current()?;
        let revision = i64::try_from(entry.revision()).unwrap_or(i64::MAX);
        let columns = params![entry.key(), revision, entry.is_final(), entry.to_json(), entry.group()];
        if self.connection.execute(statement, columns)? == 0 {
            return Ok(false);
        }
        self.connection.execute("DELETE FROM claims WHERE key = ?", [entry.key()])?;
        for claim in entry.claims() {
            self.connection.execute("INSERT INTO claims (claim, key) VALUES (?, ?)", [&claim, entry.key()])?;
        }
        schema::mark_write(self.connection)?;
        Ok(true)
    }

    pub(super) fn get_note(&self, name: &str) -> Attempt<Option<String>> {
        if !self.is_current {
            return Ok(None);
        }
        let note = self.connection.query_row("SELECT text FROM notes WHERE name = ?", [name], |row| text(row, 0));
        Ok(note.optional()?)
    }

    pub(super) fn swap_note(&self, name: &str, expected: Option<&str>, text: &str) -> Attempt<bool> {
        self.require_current()?;
        if self.get_note(name)?.as_deref() != expected {
            return Ok(false);
        }
        self.connection.execute("INSERT OR REPLACE INTO notes (name, text) VALUES (?, ?)", [name, text])?;
        Ok(true)
    }

    fn require_current(&self) -> Attempt<()> {
        if self.is_current { Ok(()) } else { Err(Fault::ReadOnly) }
    }
}

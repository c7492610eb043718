"""A payment store as an app would write it, on Python's own SQLite."""

import sqlite3
from contextlib import closing, contextmanager

import walletwire as ww


class SqlStore(ww.PaymentStore):
    def __init__(self, path):
        self.path = path
        with self.transaction() as sql:
            sql("CREATE TABLE IF NOT EXISTS journal (one PRIMARY KEY, identity)")
            sql("CREATE TABLE IF NOT EXISTS payments (key TEXT UNIQUE, revision, text)")
            sql("CREATE TABLE IF NOT EXISTS claims (claim TEXT, key TEXT)")

    @contextmanager
    def transaction(self):
        with closing(sqlite3.connect(self.path, timeout=30)) as connection, connection:
            connection.execute("PRAGMA synchronous = OFF")
            connection.execute("BEGIN IMMEDIATE")
            yield connection.execute

    def rows(self, rest, *values):
        with self.transaction() as sql:
            found = sql(f"SELECT key, revision, text FROM payments {rest}", values)
            return [ww.JournalRow(key=key, revision=revision, text=text) for key, revision, text in found]

    def set_claims(self, sql, row):
        sql("DELETE FROM claims WHERE key = ?", [row.key])
        for claim in row.claims:
            sql("INSERT INTO claims VALUES (?, ?)", [claim, row.key])

    def identity(self, proposed):
        with self.transaction() as sql:
            sql("INSERT OR IGNORE INTO journal VALUES (1, ?)", [proposed])
            return sql("SELECT identity FROM journal").fetchone()[0]

    def insert(self, row):
        with self.transaction() as sql:
            if any(sql("SELECT 1 FROM claims WHERE claim = ?", [claim]).fetchone() for claim in row.claims):
                return False
            added = sql("INSERT OR IGNORE INTO payments VALUES (?, ?, ?)", [row.key, row.revision, row.text]).rowcount
            if added:
                self.set_claims(sql, row)
            return added == 1

    def replace(self, row):
        with self.transaction() as sql:
            update = "UPDATE payments SET revision = ?, text = ? WHERE key = ? AND revision = ?"
            changed = sql(update, [row.revision, row.text, row.key, row.revision - 1]).rowcount
            if changed:
                self.set_claims(sql, row)
            return changed == 1

    def get(self, key):
        return next(iter(self.rows("WHERE key = ?", key)), None)

    def claimant(self, claim):
        return next(iter(self.rows("JOIN claims USING (key) WHERE claim = ?", claim)), None)

    def list(self):
        return self.rows("ORDER BY rowid")


class PagedSqlStore(SqlStore):
    """With the optional methods too, so that no call need read every row.

    It can take over a `SqlStore`'s file. Those rows have no labels, so they are in every group and may be unresolved.
    """

    def __init__(self, path):
        super().__init__(path)
        with self.transaction() as sql:
            sql("CREATE TABLE IF NOT EXISTS labels (key TEXT PRIMARY KEY, row_group TEXT, is_final)")
            sql("CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, text)")

    def set_claims(self, sql, row):
        # Every write of a row comes through here, inside its transaction.
        super().set_claims(sql, row)
        sql("INSERT OR REPLACE INTO labels VALUES (?, ?, ?)", [row.key, row.group, row.is_final])

    def unresolved(self):
        return self.rows("LEFT JOIN labels USING (key) WHERE is_final IS NOT TRUE ORDER BY payments.rowid")

    def page(self, query):
        conditions = ["TRUE"]
        values = []
        if query.groups:
            placeholders = ", ".join("?" for _ in query.groups)
            conditions.append(f"coalesce(row_group, '') IN ('', {placeholders})")
            values += query.groups
        if query.unresolved_only:
            conditions.append("is_final IS NOT TRUE")
        if query.after is not None:
            beyond = "<" if query.newest_first else ">"
            conditions.append(f"payments.rowid {beyond} (SELECT rowid FROM payments WHERE key = ?)")
            values.append(query.after)
        where = " AND ".join(conditions)
        order = "DESC" if query.newest_first else "ASC"
        limit = -1 if query.limit is None else query.limit
        return self.rows(
            f"LEFT JOIN labels USING (key) WHERE {where} ORDER BY payments.rowid {order} LIMIT ?", *values, limit
        )

    def get_note(self, name):
        with self.transaction() as sql:
            return note_in(sql, name)

    def swap_note(self, name, expected, text):
        with self.transaction() as sql:
            if note_in(sql, name) != expected:
                return False
            sql("INSERT OR REPLACE INTO notes VALUES (?, ?)", [name, text])
            return True


def note_in(sql, name):
    found = sql("SELECT text FROM notes WHERE name = ?", [name]).fetchone()
    return found[0] if found else None

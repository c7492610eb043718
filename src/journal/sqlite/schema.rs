//! The tables, their upgrade, and the check that the file is still the journal that a store has been using.

use rusqlite::{Connection, OptionalExtension, TransactionBehavior};

use super::locks::Access;
use super::{Attempt, Fault, rows};
use crate::journal::{JournalId, Past, claim, older_rows};
use crate::system::random;

/// "wwpj", which marks the file as a journal.
const APPLICATION_ID: i64 = 0x7777_706a;

const TABLES_OF_VERSION_1: &str = "
    CREATE TABLE payments (
        number INTEGER PRIMARY KEY,
        key TEXT NOT NULL UNIQUE,
        revision INTEGER NOT NULL,
        final INTEGER NOT NULL,
        entry TEXT NOT NULL
    );
    CREATE INDEX unresolved ON payments (number) WHERE final = 0;
    CREATE TABLE claims (claim TEXT NOT NULL, key TEXT NOT NULL, PRIMARY KEY (claim, key)) WITHOUT ROWID;
    CREATE INDEX claims_by_key ON claims (key);";

/// `writes` has a random mark for each write. A copy of the file lacks the later ones, however far it goes on itself.
const TABLES_ADDED_IN_VERSION_2: &str = "
    CREATE TABLE journal (identity BLOB NOT NULL);
    CREATE TABLE writes (number INTEGER PRIMARY KEY, mark INTEGER NOT NULL);";

/// `listed_in` is the entry's group. `began_in` is the version in which the file was made, or 2 for any earlier.
/// `last_write` and `last_mark` repeat the last row of `writes`, so that one page of the file says where it stands.
const TABLES_ADDED_IN_VERSION_3: &str = "
    ALTER TABLE payments ADD COLUMN listed_in TEXT NOT NULL DEFAULT '';
    CREATE INDEX by_group ON payments (listed_in, number);
    CREATE INDEX unresolved_by_group ON payments (listed_in, number) WHERE final = 0;
    ALTER TABLE journal ADD COLUMN began_in INTEGER NOT NULL DEFAULT 2;
    ALTER TABLE journal ADD COLUMN last_write INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE journal ADD COLUMN last_mark INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE notes (name TEXT PRIMARY KEY, text TEXT NOT NULL);";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Version {
    Blank,
    One,
    Two,
    Current,
}

/// Which journal a file is, and how far it has got.
#[derive(Debug, PartialEq)]
pub(super) struct Position {
    /// It is not the current one only in a read-only file, which cannot be upgraded.
    pub(super) version: Version,
    /// `None` in version 1.
    pub(super) identity: Option<JournalId>,
    last_write: Option<Write>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Write {
    number: i64,
    mark: i64,
}

pub(super) fn version(connection: &Connection) -> Attempt<Version> {
    let number = |query| connection.query_row(query, [], |row| row.get::<_, i64>(0));
    match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
        (APPLICATION_ID, 1) => Ok(Version::One),
        (APPLICATION_ID, 2) => Ok(Version::Two),
        (APPLICATION_ID, 3) => Ok(Version::Current),
        (APPLICATION_ID, version) => Err(Fault::Newer(version)),
        (0, 0) if number("SELECT count(*) FROM sqlite_master")? == 0 => Ok(Version::Blank),
        _ => Err(Fault::Foreign),
    }
}

pub(super) const HEADER_BYTES: usize = 72;

/// Whether a file's first bytes say what [`version`] would of a current journal. SQLite keeps both numbers there.
pub(super) fn is_current_header(header: &[u8; HEADER_BYTES]) -> bool {
    let user_version = &header[60..64];
    let application_id = &header[68..72];
    user_version == 3_u32.to_be_bytes() && application_id == (APPLICATION_ID as u32).to_be_bytes()
}

/// Brings a blank or older file to the current version, in one transaction: a kill leaves it as it was.
pub(super) fn upgrade(connection: &mut Connection) -> Attempt<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let found = version(&transaction)?;
    if found == Version::Current {
        return Ok(());
    }
    if found < Version::One {
        transaction.execute_batch(TABLES_OF_VERSION_1)?;
    }
    if found < Version::Two {
        respell_invoice_claims(&transaction)?;
        give_identity(&transaction)?;
    }
    transaction.execute_batch(TABLES_ADDED_IN_VERSION_3)?;
    fill_in_groups(&transaction)?;
    if found == Version::Blank {
        transaction.execute_batch("UPDATE journal SET began_in = 3")?;
    }
    mark_write(&transaction)?;
    transaction.execute_batch(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 3;"))?;
    Ok(transaction.commit()?)
}

fn give_identity(connection: &Connection) -> Attempt<()> {
    let identity = match first_payment_id(connection)? {
        Some(id) => JournalId::from_first_payment(id),
        None => JournalId::random()?,
    };
    connection.execute_batch(TABLES_ADDED_IN_VERSION_2)?;
    connection.execute("INSERT INTO journal (identity) VALUES (?)", [&identity.to_bytes()[..]])?;
    Ok(())
}

/// The entries' own text stays as it is.
fn fill_in_groups(connection: &Connection) -> Attempt<()> {
    let mut select = connection.prepare(&format!("SELECT {}, '', number FROM payments", rows::COLUMNS))?;
    let groups = select.query_map([], |row| Ok((rows::read_row(row)?.group().to_owned(), row.get::<_, i64>(4)?)))?;
    let groups: Vec<(String, i64)> = groups.collect::<rusqlite::Result<_>>()?;
    let mut update = connection.prepare("UPDATE payments SET listed_in = ? WHERE number = ?")?;
    for group_and_number in groups {
        update.execute(group_and_number)?;
    }
    Ok(())
}

/// From the claims themselves and not from the entries, so that a damaged row keeps its invoice too.
fn respell_invoice_claims(connection: &Connection) -> Attempt<()> {
    let mut claims = connection.prepare("SELECT DISTINCT claim FROM claims")?;
    let claims: Vec<String> = claims.query_map([], |row| rows::text(row, 0))?.collect::<rusqlite::Result<_>>()?;
    for old in claims {
        if let Some(new) = claim::respelt(&old).filter(|new| *new != old) {
            connection.execute("UPDATE OR IGNORE claims SET claim = ? WHERE claim = ?", [new, old])?;
        }
    }
    Ok(())
}

/// The oldest id that is legible, even in a damaged row.
fn first_payment_id(connection: &Connection) -> Attempt<Option<uuid::Uuid>> {
    let mut entries = connection.prepare(&format!("SELECT {}, '' FROM payments ORDER BY number", rows::COLUMNS))?;
    for entry in entries.query_map([], rows::read_row)? {
        if let Some(id) = older_rows::payment_id(&entry?) {
            return Ok(Some(id));
        }
    }
    Ok(None)
}

pub(super) fn mark_write(connection: &Connection) -> Attempt<()> {
    let mark = i64::from_le_bytes(random::bytes()?);
    connection.execute("INSERT INTO writes (mark) VALUES (?)", [mark])?;
    connection.execute("UPDATE journal SET last_write = ?, last_mark = ?", [connection.last_insert_rowid(), mark])?;
    Ok(())
}

/// Runs `work` in a transaction, unless the file has lost anything since `last_seen`. Returns where it then stands.
pub(super) fn transact<T>(
    connection: &mut Connection,
    access: Access,
    last_seen: Option<&Position>,
    work: impl FnOnce(&Connection, &Position) -> Attempt<T>,
) -> Attempt<(T, Position)> {
    let behavior = if access == Access::Write { TransactionBehavior::Immediate } else { TransactionBehavior::Deferred };
    let transaction = connection.transaction_with_behavior(behavior)?;
    let before = position(&transaction)?;
    if let Some(last_seen) = last_seen {
        require_nothing_lost(&transaction, last_seen, &before)?;
    }
    let value = work(&transaction, &before)?;
    let after = if access == Access::Write { position(&transaction)? } else { before };
    transaction.commit()?;
    Ok((value, after))
}

fn require_nothing_lost(connection: &Connection, last_seen: &Position, now: &Position) -> Attempt<()> {
    let Some(last_write) = last_seen.last_write else { return Ok(()) };
    if last_seen == now {
        return Ok(());
    }
    if now.identity.is_none() {
        return Err(Fault::Changed("went back in time"));
    }
    if now.identity != last_seen.identity {
        return Err(Fault::Changed("was swapped for another journal"));
    }
    let mark = connection.query_row("SELECT mark FROM writes WHERE number = ?", [last_write.number], |row| row.get(0));
    if mark.optional()? != Some(last_write.mark) {
        return Err(Fault::Changed("went back in time"));
    }
    Ok(())
}

fn position(connection: &Connection) -> Attempt<Position> {
    // Asked each time, since a newer release in another process may upgrade the file while it is open here.
    let version = version(connection)?;
    let query = match version {
        Version::Blank => return Err(Fault::Changed("was emptied")),
        Version::One => return Ok(Position { version, identity: None, last_write: None }),
        Version::Two => "SELECT identity, 2, number, mark FROM journal, writes ORDER BY number DESC LIMIT 1",
        Version::Current => "SELECT identity, began_in, last_write, last_mark FROM journal",
    };
    let journal = connection.query_row(query, [], |row| <(Vec<u8>, i64, i64, i64)>::try_from(row));
    let (secret, began_in, number, mark) = journal.optional()?.ok_or(Fault::NoIdentity)?;
    let last_write = Write { number, mark };

    let secret = secret.try_into().map_err(|_| Fault::NoIdentity)?;
    let past = Past { may_have_copies: true, may_have_format_1_claims: false, may_predate_users: began_in < 3 };
    let identity = JournalId::from_bytes(secret).with_past(past);
    Ok(Position { version, identity: Some(identity), last_write: Some(last_write) })
}

//! The tables, their upgrade, and the check that the file is still the journal that a store has been using.

use rusqlite::{Connection, OptionalExtension, TransactionBehavior};

use super::locks::Access;
use super::{Attempt, Fault, rows};
use crate::journal::spsp::{PaymentId, claim};
use crate::journal::{JournalId, Keeper};
use crate::random;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Blank,
    One,
    Current,
}

/// Which journal a file is, and how far it has got.
#[derive(Debug, PartialEq)]
pub(super) enum Position {
    /// A read-only file of version 1, which cannot be upgraded and so has no identity.
    NotUpgraded,
    At {
        identity: JournalId,
        last_write: (i64, i64),
    },
}

impl Position {
    pub(super) fn identity(&self) -> Option<&JournalId> {
        match self {
            Self::NotUpgraded => None,
            Self::At { identity, .. } => Some(identity),
        }
    }
}

pub(super) fn version(connection: &Connection) -> Attempt<Version> {
    let number = |query| connection.query_row(query, [], |row| row.get::<_, i64>(0));
    match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
        (APPLICATION_ID, 1) => Ok(Version::One),
        (APPLICATION_ID, 2) => Ok(Version::Current),
        (APPLICATION_ID, version) => Err(Fault::Newer(version)),
        (0, 0) if number("SELECT count(*) FROM sqlite_master")? == 0 => Ok(Version::Blank),
        _ => Err(Fault::Foreign),
    }
}

/// Brings a blank or older file to the current version, in one transaction: a kill leaves it as it was.
pub(super) fn upgrade(connection: &mut Connection) -> Attempt<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    match version(&transaction)? {
        Version::Current => return Ok(()),
        Version::Blank => transaction.execute_batch(TABLES_OF_VERSION_1)?,
        Version::One => {}
    }
    respell_invoice_claims(&transaction)?;
    let identity =
        first_payment_id(&transaction)?.map_or_else(JournalId::random, |id| Ok(JournalId::from_first_payment(&id)))?;
    transaction.execute_batch(TABLES_ADDED_IN_VERSION_2)?;
    transaction.execute("INSERT INTO journal (identity) VALUES (?)", [&identity.to_bytes()[..]])?;
    mark_write(&transaction)?;
    transaction.execute_batch(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 2;"))?;
    Ok(transaction.commit()?)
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
fn first_payment_id(connection: &Connection) -> Attempt<Option<PaymentId>> {
    let mut entries = connection.prepare(&format!("{} ORDER BY number", rows::SELECT))?;
    let mut entries = entries.query_map([], rows::read_row)?;
    Ok(entries.find_map(|entry| entry.map(|entry| entry.legible_id()).transpose()).transpose()?)
}

pub(super) fn mark_write(connection: &Connection) -> Attempt<()> {
    connection.execute("INSERT INTO writes (mark) VALUES (?)", [i64::from_le_bytes(random::bytes()?)])?;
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
    if let Some(Position::At { identity, last_write: (number, mark) }) = last_seen.filter(|&seen| *seen != before) {
        if before.identity().is_some_and(|found| found != identity) {
            return Err(Fault::Changed("was swapped for another journal"));
        }
        let find_mark =
            || transaction.query_row("SELECT mark FROM writes WHERE number = ?", [number], |row| row.get(0));
        if before.identity().is_none() || find_mark().optional()? != Some(*mark) {
            return Err(Fault::Changed("went back in time"));
        }
    }
    let value = work(&transaction, &before)?;
    let after = if access == Access::Write { position(&transaction)? } else { before };
    transaction.commit()?;
    Ok((value, after))
}

fn position(connection: &Connection) -> Attempt<Position> {
    // Asked each time, since a newer release in another process may upgrade the file while it is open here.
    match version(connection)? {
        Version::Blank => return Err(Fault::Changed("was emptied")),
        Version::One => return Ok(Position::NotUpgraded),
        Version::Current => {}
    }
    // Two plain queries, since SQLite takes longer to plan a join than to run them.
    let identity = connection.query_row("SELECT identity FROM journal", [], |row| row.get::<_, Vec<u8>>(0));
    let query = "SELECT number, mark FROM writes ORDER BY number DESC";
    let last_write = connection.query_row(query, [], |row| Ok((row.get(0)?, row.get(1)?)));
    let (identity, last_write) = identity.optional()?.zip(last_write.optional()?).ok_or(Fault::NoIdentity)?;
    let identity = JournalId::from_bytes(identity.try_into().or(Err(Fault::NoIdentity))?);
    Ok(Position::At { identity: identity.kept_by(Keeper::Sqlite), last_write })
}

//! Whether a journaled payment is this payer's: the same server, and the same account on it.

use super::owner::Owner;
use super::record::Record;
use super::{Client, JournalId, Payer};
use crate::error::quoted;
use crate::runtime::task::{blocking, lock};
use crate::{Error, ErrorKind, Result};

/// Who one call acts as. A token that is renewed meanwhile could be another account's, so the call keeps its own.
pub(super) struct Session {
    pub(super) client: Client,
    pub(super) journal: Option<JournalId>,
}

/// The last fingerprint that was worked out, with the credentials that it is of.
pub(super) type LastFingerprint = Option<(Vec<u8>, Owner)>;

impl Session {
    pub(super) fn journal_has_copies(&self) -> bool {
        self.journal.as_ref().is_some_and(|journal| journal.past.may_have_copies)
    }
}

impl Payer {
    pub(super) async fn session(&self, journal: Option<JournalId>) -> Result<Session> {
        Ok(Session { client: Client { endpoint: self.client.endpoint.with_fixed_credentials().await? }, journal })
    }

    /// The owner to record for a payment made now.
    pub(super) async fn owner(&self, session: &Session) -> Result<Owner> {
        match &self.account {
            Some(name) => Ok(Owner::Named(name.clone())),
            None => self.owner_by_credentials(session).await,
        }
    }

    async fn owner_by_credentials(&self, session: &Session) -> Result<Owner> {
        let credentials = session.client.endpoint.credential_bytes();
        if credentials.is_empty() {
            return Ok(Owner::Anonymous);
        }
        if let Some((_, owner)) = lock(&self.last_fingerprint).as_ref().filter(|(last, _)| *last == credentials) {
            return Ok(owner.clone());
        }
        let journal = session.journal.clone();
        let secret = credentials.clone();
        let owner = blocking(move || Ok(Owner::with_credentials(&secret, journal.as_ref()))).await?;
        *lock(&self.last_fingerprint) = Some((credentials, owner.clone()));
        Ok(owner)
    }

    /// Whether the session is known to use the account that made the payment.
    pub(super) async fn is_same_account(&self, session: &Session, record: &Record) -> Result<bool> {
        // Format 1 recorded no owner. Such a payment is only known to be ours where there are no accounts at all.
        match record.owner.as_ref().unwrap_or(&Owner::Anonymous) {
            Owner::Named(name) => Ok(self.account.as_ref() == Some(name)),
            owner => Ok(*owner == self.owner_by_credentials(session).await?),
        }
    }

    /// Refuses a payment that is known to be another server's or another account's.
    pub(super) fn require_not_foreign(&self, record: &Record) -> Result<()> {
        self.require_own_server(record)?;
        if self.is_of_another_name(record) {
            return Err(conflict(record, "belongs to another account"));
        }
        Ok(())
    }

    /// Whether both this payer and the payment name their account, and the names differ.
    pub(super) fn is_of_another_name(&self, record: &Record) -> bool {
        match (record.account(), &self.account) {
            (Some(theirs), Some(ours)) => theirs != ours,
            _ => false,
        }
    }

    pub(super) fn require_own_server(&self, record: &Record) -> Result<()> {
        if record.server == self.client.endpoint.identity() || self.previous_servers.contains(&record.server) {
            return Ok(());
        }
        let why = format!("belongs to the server {}; if that has moved here, give it as a previous URL", record.server);
        Err(conflict(record, &why))
    }
}

pub(super) fn conflict(known: &Record, why: &str) -> Error {
    Error::new(ErrorKind::Conflict, format!("the payment {} ({}) {why}", quoted(known.key()), known.id))
        .with(|details| details.payment_key = Some(known.key().to_owned()))
}

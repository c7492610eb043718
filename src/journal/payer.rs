//! What both payers do in the same way: find, get, list, close, refresh and reconcile their user's payments.
//!
//! A payer says what its rows mean by implementing [`Payer`]. Every row that reaches a caller through these functions
//! has passed [`Payer::may_see`], except in the two listings that ask for all users by name.

use std::sync::Arc;

use futures::StreamExt;

use super::filing::has_named_owner;
use super::writes::Revise;
use super::{Damaged, JournalEntry, ListQuery, PaymentStore, Row, RowQuery, check_key};
use crate::error::quoted;
use crate::http::as_one_batch;
use crate::{Error, ErrorKind, Result, Timestamp, async_trait};

const CONCURRENT_LOOKUPS: usize = 4;

/// One API's payer, acting for one user.
#[async_trait]
pub(crate) trait Payer: Sync {
    /// The `kind` in the envelopes of its payments.
    const KIND: &str;
    type Outcome: Outcome;

    fn store(&self) -> &Arc<dyn PaymentStore>;

    /// The groups in which its user's rows can be.
    fn groups(&self) -> Vec<String>;

    /// The key of its user's row if another user's has `key`.
    fn spare_key(&self, key: &str) -> String;

    /// Whether its user may be shown this row, which is of its kind and in one of its groups.
    async fn may_see(&self, entry: &JournalEntry) -> Result<bool>;

    /// Whether this row, which is of its kind, is known to be another user's. Any other row keeps its key taken.
    async fn is_anothers(&self, entry: &JournalEntry) -> Result<bool>;

    /// What the row says, or why it is not a readable payment of this kind.
    fn read(entry: &JournalEntry) -> Result<Self::Outcome>;

    /// The next revision of a readable row, given up on. `None` if that changes nothing.
    fn closed(entry: &JournalEntry) -> Result<Option<JournalEntry>>;

    /// Asks the server about the payment once, and sends nothing.
    async fn look_up(&self, entry: &JournalEntry) -> Result<Settled<Self::Outcome>>;
}

/// What is known about a payment.
pub(crate) trait Outcome: Send {
    /// Unknown, with whichever terms are still legible.
    fn of_damaged(row: &Damaged) -> Self;

    fn with_last_error(self, error: Error) -> Self;

    /// Whether the app closed it, and the server has said nothing final since.
    fn is_given_up(&self) -> bool;
}

/// Where one call left a payment.
pub(crate) struct Settled<O> {
    pub(crate) outcome: O,
    /// Why the journal does not have it.
    pub(crate) unsaved: Option<Error>,
}

impl<O: Outcome> Settled<O> {
    pub(crate) fn saved(outcome: O) -> Self {
        Self { outcome, unsaved: None }
    }

    /// Money may have moved, so a failure to save is told beside the outcome and not in its place.
    pub(crate) fn into_outcome(self) -> O {
        match self.unsaved {
            Some(cause) => self.outcome.with_last_error(cause),
            None => self.outcome,
        }
    }

    fn if_saved(self) -> Result<O> {
        self.unsaved.map_or(Ok(self.outcome), Err)
    }
}

/// The rows that the caller's `key` may name, whoever they belong to: the one under the spare key first.
async fn rows_for(payer: &impl Payer, key: &str) -> Result<Vec<JournalEntry>> {
    // The journal's own keys name no caller's payment.
    if check_key(key).is_err() {
        return Ok(Vec::new());
    }
    let mut rows = Vec::new();
    let spare_key = payer.spare_key(key);
    rows.extend(payer.store().get(&spare_key).await?);
    rows.extend(payer.store().get(key).await?);
    // An adopted row is under neither key, and claims the spare one.
    if let Some(claimant) = payer.store().claimant(&spare_key).await?
        && rows.iter().all(|row| row.key() != claimant.key())
    {
        rows.push(claimant);
    }
    Ok(rows)
}

/// Whether the row is of another API, and cannot be told from this user's. The two APIs then share their keys.
fn is_same_users_other_api<P: Payer>(payer: &P, entry: &JournalEntry) -> bool {
    let sees_unnamed_rows = payer.groups().iter().any(|group| group == P::KIND);
    !entry.may_be_of(P::KIND) && !has_named_owner(entry.group()) && sees_unnamed_rows
}

/// Whether the user can have a payment of their own under the same key as this row's.
async fn leaves_key_free<P: Payer>(payer: &P, entry: &JournalEntry) -> Result<bool> {
    if entry.may_be_of(P::KIND) {
        return payer.is_anothers(entry).await;
    }
    Ok(!is_same_users_other_api(payer, entry))
}

/// The row that keeps the user from making a new payment with this key, if there is one.
pub(crate) async fn holder_of_key(payer: &impl Payer, key: &str) -> Result<Option<JournalEntry>> {
    for entry in rows_for(payer, key).await? {
        if !leaves_key_free(payer, &entry).await? {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}

/// How the adding of a new payment ended.
pub(crate) enum Added {
    Under {
        row_key: String,
    },
    /// This row has its key or one of its claims.
    BlockedBy(Box<JournalEntry>),
}

/// Adds the payment that `entry_under` makes for a row key. For `mark_unsent`, see the store's `add`.
///
/// If another user's row has the key, the payment goes under the spare key, unless `must_not_pass` objects to that row.
pub(crate) async fn add(
    payer: &impl Payer,
    key: &str,
    entry_under: impl Fn(&str) -> JournalEntry,
    mark_unsent: Revise,
    must_not_pass: impl Fn(&JournalEntry) -> bool,
) -> Result<Added> {
    let Some(obstacle) = payer.store().add(entry_under(key), mark_unsent).await? else {
        return Ok(Added::Under { row_key: key.to_owned() });
    };
    if obstacle.key() != key || must_not_pass(&obstacle) || !leaves_key_free(payer, &obstacle).await? {
        return Ok(Added::BlockedBy(Box::new(obstacle)));
    }
    let row_key = payer.spare_key(key);
    match payer.store().add(entry_under(&row_key), mark_unsent).await? {
        None => Ok(Added::Under { row_key }),
        Some(obstacle) => Ok(Added::BlockedBy(Box::new(obstacle))),
    }
}

/// The conflict with a row that the caller may not see. It says nothing about that row.
pub(crate) fn conflict_with_another_user() -> Error {
    Error::new(ErrorKind::Conflict, "another user's payment already covers this")
}

/// Whether the payer's user may be shown this row.
pub(crate) async fn is_visible<P: Payer>(payer: &P, entry: &JournalEntry) -> Result<bool> {
    if !entry.may_be_of(P::KIND) {
        return Ok(false);
    }
    // A row that names no group is counted with those from before there were users.
    let group = if entry.group().is_empty() { P::KIND } else { entry.group() };
    if !payer.groups().iter().any(|own| own == group) {
        return Ok(false);
    }
    payer.may_see(entry).await
}

pub(crate) async fn find<P: Payer>(payer: &P, key: &str) -> Result<Option<JournalEntry>> {
    for entry in rows_for(payer, key).await? {
        if is_visible(payer, &entry).await? {
            return Ok(Some(entry));
        }
        if is_same_users_other_api(payer, &entry) {
            // The error names the cause, which "no such payment" would hide.
            P::read(&entry)?;
        }
    }
    Ok(None)
}

/// The user's row for a key that the caller gave as the argument `argument`.
async fn require(payer: &impl Payer, argument: &str, key: &str) -> Result<JournalEntry> {
    find(payer, key).await?.ok_or_else(|| no_such_payment(argument, key))
}

pub(crate) fn no_such_payment(argument: &str, key: &str) -> Error {
    Error::invalid_argument(argument, format_args!("the journal has no payment {}", quoted(key)))
}

/// What the row says. One that cannot be read is Unknown, with the cause.
fn outcome_of<P: Payer>(entry: &JournalEntry) -> P::Outcome {
    P::read(entry).unwrap_or_else(|cause| P::Outcome::of_damaged(&entry.as_damaged("")).with_last_error(cause))
}

pub(crate) async fn get<P: Payer>(payer: &P, key: &str) -> Result<Option<P::Outcome>> {
    let entry = find(payer, key).await?;
    entry.as_ref().map(P::read).transpose()
}

pub(crate) async fn close<P: Payer>(payer: &P, key: &str) -> Result<P::Outcome> {
    let close = |entry: &JournalEntry| match P::read(entry) {
        Ok(_) => P::closed(entry),
        Err(cause) => {
            let closed = entry.as_damaged(&cause.to_string()).closed(Timestamp::now())?;
            Ok(closed.map(Row::Damaged).map(JournalEntry))
        }
    };
    let entry = require(payer, "key", key).await?;
    let (closed, _has_changed) = payer.store().update(entry, close).await?;
    Ok(outcome_of::<P>(&closed))
}

pub(crate) async fn refresh<P: Payer>(payer: &P, key: &str) -> Result<P::Outcome> {
    let entry = require(payer, "key", key).await?;
    P::read(&entry)?;
    look_up(payer, entry).await.if_saved()
}

pub(crate) async fn reconcile<P: Payer>(payer: &P) -> Result<Vec<P::Outcome>> {
    let query = RowQuery { groups: payer.groups(), unresolved_only: true, ..RowQuery::new() };
    let mut lookups = Vec::new();
    for entry in payer.store().page(&query).await? {
        if is_visible(payer, &entry).await? {
            lookups.push(look_up(payer, entry));
        }
    }
    let looking = futures::stream::iter(lookups).buffered(CONCURRENT_LOOKUPS).collect();
    let all: Vec<Settled<P::Outcome>> = as_one_batch(looking).await;
    // Failing for one would hide another that was saved as final, and so is never returned again.
    if all.iter().all(|settled| settled.unsaved.is_some()) {
        return all.into_iter().map(Settled::if_saved).collect();
    }
    Ok(all.into_iter().map(Settled::into_outcome).filter(|outcome| !outcome.is_given_up()).collect())
}

/// A payment that cannot be looked up is returned as it stands, with the cause.
async fn look_up<P: Payer>(payer: &P, entry: JournalEntry) -> Settled<P::Outcome> {
    match payer.look_up(&entry).await {
        Ok(settled) => settled,
        Err(obstacle) => Settled::saved(outcome_of::<P>(&entry).with_last_error(obstacle)),
    }
}

/// One page of the user's payments.
pub(crate) async fn list<P: Payer>(payer: &P, query: &ListQuery) -> Result<Vec<P::Outcome>> {
    let mut rows = RowQuery { groups: payer.groups(), ..RowQuery::from(query) };
    if let Some(after) = &query.after {
        rows.after = Some(require(payer, "after", after).await?.key().to_owned());
    }
    read_page(payer, rows).await
}

/// One page of every user's payments. `query.after` is a row's key.
pub(crate) async fn list_for_all_users<P: Payer>(payer: &P, query: &ListQuery) -> Result<Vec<P::Outcome>> {
    if let Some(after) = &query.after
        && payer.store().get(after).await?.is_none()
    {
        return Err(no_such_payment("after", after));
    }
    read_page(payer, RowQuery::from(query)).await
}

/// Every user's payments that have not ended, as the journal has them.
pub(crate) async fn unresolved_for_all_users<P: Payer>(payer: &P) -> Result<Vec<P::Outcome>> {
    let entries = payer.store().unresolved().await?;
    let outcomes = entries.iter().filter(|entry| entry.may_be_of(P::KIND)).map(outcome_of::<P>);
    Ok(outcomes.filter(|outcome| !outcome.is_given_up()).collect())
}

/// Reads on past the rows that are not wanted, so that only the last page is short.
async fn read_page<P: Payer>(payer: &P, mut query: RowQuery) -> Result<Vec<P::Outcome>> {
    if query.limit == Some(0) {
        return Err(Error::invalid_argument("limit", "it must be more than zero"));
    }
    let is_for_all_users = query.groups.is_empty();
    let wanted = query.limit.map_or(usize::MAX, |limit| limit as usize);
    let mut page = Vec::new();
    loop {
        let entries = payer.store().page(&query).await?;
        for entry in &entries {
            let is_listed = if is_for_all_users { entry.may_be_of(P::KIND) } else { is_visible(payer, entry).await? };
            if is_listed {
                page.push(outcome_of::<P>(entry));
            }
            if page.len() == wanted {
                return Ok(page);
            }
        }
        let has_more = query.limit.is_some_and(|limit| entries.len() >= limit as usize);
        if !has_more {
            return Ok(page);
        }
        query.after = entries.last().map(|entry| entry.key().to_owned());
        // A store with no index may read every row for each query, so the queries are kept few.
        query.limit = query.limit.map(|limit| limit.saturating_mul(2));
    }
}

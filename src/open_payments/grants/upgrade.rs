//! Moves the grants of format 1, which kept one text for all of a client's users, onto shelves.
//!
//! 1. The text is marked as format 2. An earlier release then refuses it, and so rotates none of its tokens.
//! 2. Each grant is copied to the shelf of its wallet address.
//! 3. The text is emptied.
//!
//! Any process that finds step 1 done does the rest, so a kill at any point loses nothing. Tokens that need no consent
//! are left behind: a new one costs a request, and an old one may have been shown to a stranger.

use std::collections::BTreeMap;

use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt};

use super::items::{self, Change, VERSION};
use super::{Details, Ending, Grants, Held, Tally};
use crate::json::{self, Iso, json_object};
use crate::open_payments::Grant;
use crate::open_payments::turns::take_turn;
use crate::{Result, Timestamp};

const SHELVES_AT_ONCE: usize = 8;

pub(super) struct Document {
    version: u32,
    /// Oldest first.
    grants: Vec<OldHeld>,
}

struct OldHeld {
    id: String,
    grant: Grant,
    /// `None` for a grant that needs no consent.
    wallet: Option<String>,
    payment: Option<OldPurpose>,
    asked_at: Timestamp,
    has_lost_reply: bool,
    ending: Option<Ending>,
    overdrawn: Option<Tally>,
}

struct OldPurpose {
    key: String,
    terms: String,
}

json_object!(Document { version: "version", grants: "grants" });
json_object!(OldHeld {
    id: "id",
    grant: "grant",
    wallet: "wallet",
    payment: "payment",
    asked_at: "asked_at" as Iso,
    has_lost_reply: "has_lost_reply",
    ending: "ending",
    overdrawn: "overdrawn",
});
json_object!(OldPurpose { key: "key", terms: "terms" });

impl Grants {
    /// Does nothing after its first success. `client_id` gives the id of the client's own wallet, if that is needed.
    pub(in crate::open_payments) async fn upgrade(&self, client_id: BoxFuture<'_, Result<String>>) -> Result<()> {
        self.is_upgraded.get_or_try_init(|| Box::pin(self.upgrade_now(client_id))).await?;
        Ok(())
    }

    async fn upgrade_now(&self, client_id: BoxFuture<'_, Result<String>>) -> Result<()> {
        if !self.has_old_grants().await? {
            return Ok(());
        }
        let client_id = client_id.await?;
        let _turn = take_turn(&format!("upgrade {}", self.client)).await;
        let old_grants = self.items.update(&self.client, freeze).await?;

        let mut by_address: BTreeMap<String, Vec<OldHeld>> = BTreeMap::new();
        for old in old_grants {
            let wallet = old.wallet.clone().unwrap_or_default();
            // The client's own address may be another name for its id.
            let address = if wallet == client_id { self.client.clone() } else { wallet };
            by_address.entry(address.to_ascii_lowercase()).or_default().push(old);
        }
        let mut moves = Vec::new();
        for (address, grants) in by_address {
            moves.push(self.of_address(&address).take_over(grants));
        }
        futures::stream::iter(moves).buffer_unordered(SHELVES_AT_ONCE).try_collect::<()>().await?;

        let emptied = json::encode(&Document { version: VERSION, grants: Vec::new() });
        self.items.update(&self.client, |_| Ok(Change::Write(emptied.clone(), ()))).await
    }

    async fn has_old_grants(&self) -> Result<bool> {
        let Some(text) = self.items.get(&self.client).await? else { return Ok(false) };
        Ok(!items::decode::<Document>(&text)?.grants.is_empty())
    }

    /// The first grant goes to slot 0, and so on, and only into a slot that was never written. So a process that is
    /// slow at this cannot bring back a grant that another has moved and has since rotated or removed.
    async fn take_over(self, grants: Vec<OldHeld>) -> Result<()> {
        for (slot, old) in grants.into_iter().enumerate() {
            let (held, parts) = old.in_slot(slot)?;
            self.write_first_parts(&held, &parts).await?;
            if self.items.swap(&self.shelf.item(slot), None, &self.text_of(&held)).await? {
                continue;
            }
            // The shelf was in use before format 1 wrote this, as after going back to an earlier release for a while.
            if !self.has_had(&held.id).await? && self.has_old_grants().await? {
                let held = self.put_in_free_slot(held).await?;
                self.write_parts(&held, &parts).await?;
            }
        }
        Ok(())
    }

    async fn has_had(&self, id: &str) -> Result<bool> {
        let mut slot = 0;
        while let Some(text) = self.items.get(&self.shelf.item(slot)).await? {
            let content = self.read_slot(slot, &text)?;
            if content.held.map(|held| held.id).or(content.removed).as_deref() == Some(id) {
                return Ok(true);
            }
            slot += 1;
        }
        Ok(false)
    }
}

/// Step 1. Gives the grants that are to be moved.
fn freeze(text: Option<&str>) -> Result<Change<Vec<OldHeld>>> {
    let Some(text) = text else { return Ok(Change::Keep(Vec::new())) };
    let mut document: Document = items::decode(text)?;
    if document.version == VERSION {
        return Ok(Change::Keep(document.grants));
    }
    document.version = VERSION;
    document.grants.retain(|old| old.wallet.is_some());
    Ok(Change::Write(json::encode(&document), document.grants))
}

impl OldHeld {
    /// The grant, and the parts of its details.
    fn in_slot(mut self, slot: usize) -> Result<(Held, Vec<String>)> {
        if let Some(interaction) = &mut self.grant.interaction {
            interaction.url.clear();
        }
        let mut held = Held::new(self.id, self.grant, &self.wallet.unwrap_or_default(), self.asked_at);
        held.slot = slot;
        held.number = slot as u64;
        held.has_lost_reply = self.has_lost_reply;
        held.ending = self.ending;
        held.overdrawn = self.overdrawn;
        let Some(OldPurpose { key, terms }) = self.payment else { return Ok((held, Vec::new())) };
        let parts = Details { key, prepared: None }.parts()?;
        held.terms = Some(terms);
        held.parts = parts.len() as u32;
        Ok((held, parts))
    }
}

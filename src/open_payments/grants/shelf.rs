//! One user's grants in the store.
//!
//! The slots are numbered from 0 and filled in order. A store cannot delete or list its items, so a slot that is freed
//! keeps a text that says so, and reading stops at the first slot that was never written.

use std::time::Duration;

use super::items::{self, Change, MAX_ITEM_BYTES, VERSION};
use super::{Details, Ending, Grants, Held};
use crate::json::{self, json_object};
use crate::open_payments::digest::hex_digest;
use crate::{Error, ErrorKind, Limit, Result, Timestamp};

const MAX_SLOTS: usize = 256;
/// Left free in a new item, for the fields that a grant gains later.
const ROOM_FOR_LATER_BYTES: usize = 320;
/// How long a consent for one payment, or one that came to nothing, is kept.
const SHORT_LIFE: Duration = Duration::from_secs(86_400);
/// The browser may come back to a consent's callback after its payment was made, so the latest few are kept.
const USED_CONSENTS_KEPT: usize = 3;

const NAMED: char = 'u';
const UNNAMED: char = 'w';

/// The name of one user's slots. It shows nothing of who they are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::open_payments) struct Shelf(String);

impl Shelf {
    pub(in crate::open_payments) fn of_user(client: &str, user: &str) -> Self {
        Self(format!("{NAMED}{}", hex_digest(&["user", &client.to_ascii_lowercase(), user])))
    }

    /// A user with no name is known by the address that the app gave, and never by the id that this address claims.
    /// Letter case does not count in an address, as it does not at Rafiki.
    pub(in crate::open_payments) fn of_address(client: &str, address: &str) -> Self {
        let digest = hex_digest(&["address", &client.to_ascii_lowercase(), &address.to_ascii_lowercase()]);
        Self(format!("{UNNAMED}{digest}"))
    }

    /// The shelf of that name, if it can be the shelf of a user who has no name.
    pub(in crate::open_payments) fn unnamed(name: &str) -> Option<Self> {
        let digest = name.strip_prefix(UNNAMED)?;
        let is_digest = digest.len() == 32 && digest.bytes().all(|byte| byte.is_ascii_hexdigit());
        is_digest.then(|| Self(name.to_owned()))
    }

    pub(in crate::open_payments) fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn item(&self, slot: usize) -> String {
        format!("walletwire-{}-{slot}", self.0)
    }
}

/// The text in one slot.
pub(super) struct Slot {
    version: u32,
    /// Its own name, which shows up a store that mixes its items up.
    name: String,
    pub(super) held: Option<Held>,
    /// In a free slot, the id of the grant that it held last.
    pub(super) removed: Option<String>,
}

json_object!(Slot { version: "version", name: "name", held: "held", removed: "removed" });

impl Grants {
    pub(super) fn read_slot(&self, slot: usize, text: &str) -> Result<Slot> {
        let mut content: Slot = items::decode(text)?;
        if content.name != self.shelf.item(slot) {
            return Err(Error::new(
                ErrorKind::Storage,
                "the grant store gave the text of another name than was asked for",
            ));
        }
        if let Some(held) = &mut content.held {
            held.slot = slot;
        }
        Ok(content)
    }

    pub(super) fn text_of(&self, held: &Held) -> String {
        let name = self.shelf.item(held.slot);
        json::encode(&Slot { version: VERSION, name, held: Some(held.clone()), removed: None })
    }

    fn text_of_free(&self, slot: usize, removed: Option<String>) -> String {
        json::encode(&Slot { version: VERSION, name: self.shelf.item(slot), held: None, removed })
    }

    /// Refuses a grant that its server has made too long for an item.
    pub(super) fn require_fits(&self, held: &Held) -> Result<()> {
        let bare = Held { leased_until: None, refused_since: None, spent: None, overdrawn: None, ..held.clone() };
        if self.text_of(&bare).len() + ROOM_FOR_LATER_BYTES > MAX_ITEM_BYTES {
            return Err(Error::exceeded(Limit::StoredBytes, MAX_ITEM_BYTES, "the grant"));
        }
        Ok(())
    }

    /// What each slot holds, in order. A slot that cannot be read does not hide those after it.
    pub(in crate::open_payments) async fn slots(&self) -> Result<Vec<Result<Option<Held>>>> {
        let mut slots = Vec::new();
        while slots.len() < MAX_SLOTS
            && let Some(text) = self.items.get(&self.shelf.item(slots.len())).await?
        {
            slots.push(self.read_slot(slots.len(), &text).map(|slot| slot.held));
        }
        Ok(slots)
    }

    /// Every grant, oldest first.
    pub(in crate::open_payments) async fn all(&self) -> Result<Vec<Held>> {
        let mut grants = Vec::new();
        for slot in self.slots().await? {
            if let Some(held) = slot? {
                grants.extend(self.with_renewal(held).await?);
            }
        }
        grants.sort_by_key(|held| held.number);
        // So a budget ends in the very write that stores the token of the one that replaces it.
        let granted = grants.iter().filter(|held| held.grant.is_granted());
        let mut ended: Vec<String> = granted.filter_map(|held| held.replaces.clone()).collect();
        // Two processes that adopt a grant at once can leave two copies of it.
        let withdrawn = grants.iter().filter(|held| held.ending == Some(Ending::Withdrawn));
        ended.extend(withdrawn.map(|held| held.id.clone()));
        for held in grants.iter_mut().filter(|held| ended.contains(&held.id)) {
            held.ending = Some(Ending::Withdrawn);
        }
        Ok(grants)
    }

    /// That grant as it stands now. `None` if it has been removed.
    pub(in crate::open_payments) async fn reread(&self, seen: &Held) -> Result<Option<Held>> {
        match self.edit(seen, |held| held.clone()).await? {
            Some(held) => self.with_renewal(held).await,
            None => Ok(None),
        }
    }

    /// Applies `edit` to the latest form of that grant, and writes it if it changed. `None` if it has been removed.
    pub(in crate::open_payments) async fn edit<T>(
        &self,
        seen: &Held,
        edit: impl Fn(&mut Held) -> T,
    ) -> Result<Option<T>> {
        let decide = |text: Option<&str>| {
            let Some(before) = self.same_grant_in(text, seen)? else { return Ok(Change::Keep(None)) };
            let mut after = before.clone();
            let result = Some(edit(&mut after));
            Ok(if after == before { Change::Keep(result) } else { Change::Write(self.text_of(&after), result) })
        };
        self.items.update(&self.shelf.item(seen.slot), decide).await
    }

    fn same_grant_in(&self, text: Option<&str>, seen: &Held) -> Result<Option<Held>> {
        let Some(text) = text else { return Ok(None) };
        Ok(self.read_slot(seen.slot, text)?.held.filter(|held| held.id == seen.id))
    }

    /// Stores a new grant, after forgetting those that are of no more use. `now` is the wallet's time, if it is known.
    pub(in crate::open_payments) async fn add(
        &self,
        mut held: Held,
        details: Option<&Details>,
        now: Option<Timestamp>,
    ) -> Result<Held> {
        // Only the caller needs the page's URL, and it may be long.
        if let Some(interaction) = &mut held.grant.interaction {
            interaction.url.clear();
        }
        let parts = details.map(Details::parts).transpose()?.unwrap_or_default();
        held.parts = parts.len() as u32;
        self.require_fits(&held)?;

        let others = self.all().await?;
        held.number = others.last().map_or(0, |newest| newest.number + 1);
        for old in to_forget(&others, now) {
            self.remove(old).await?;
        }
        let held = self.put_in_free_slot(held).await?;
        self.write_parts(&held, &parts).await?;
        Ok(held)
    }

    pub(super) async fn put_in_free_slot(&self, mut held: Held) -> Result<Held> {
        for slot in 0..MAX_SLOTS {
            held.slot = slot;
            let take_if_free = |text: Option<&str>| match text.map(|text| self.read_slot(slot, text)).transpose()? {
                Some(Slot { held: Some(_), .. }) => Ok(Change::Keep(false)),
                Some(Slot { held: None, .. }) | None => Ok(Change::Write(self.text_of(&held), true)),
            };
            if self.items.update(&self.shelf.item(slot), take_if_free).await? {
                return Ok(held);
            }
        }
        Err(Error::exceeded(Limit::Grants, MAX_SLOTS, "the number of this user's consents and budgets"))
    }

    /// Takes the grant off the shelf. The wallet is not told.
    pub(in crate::open_payments) async fn remove(&self, seen: &Held) -> Result<()> {
        // Once this one is gone, nothing else would say that the budget it replaced has ended.
        if seen.replaces.is_some() && seen.grant.is_granted() {
            self.mark_replaced().await?;
        }
        let free = |text: Option<&str>| match self.same_grant_in(text, seen)? {
            Some(held) => Ok(Change::Write(self.text_of_free(seen.slot, Some(held.id)), ())),
            None => Ok(Change::Keep(())),
        };
        self.items.update(&self.shelf.item(seen.slot), free).await?;
        self.clear_parts(seen).await
    }

    async fn mark_replaced(&self) -> Result<()> {
        for held in self.slots().await?.into_iter().flatten().flatten() {
            let Some(replaced) = &held.replaces else { continue };
            if !held.grant.is_granted() {
                continue;
            }
            for old in self.slots().await?.into_iter().flatten().flatten().filter(|old| old.id == *replaced) {
                self.edit(&old, |old| old.ending = Some(Ending::Withdrawn)).await?;
            }
        }
        Ok(())
    }

    /// Frees a slot whose text cannot be read, and may hold a token.
    pub(in crate::open_payments) async fn wipe(&self, slot: usize) -> Result<()> {
        let free = |_: Option<&str>| Ok(Change::Write(self.text_of_free(slot, None), ()));
        self.items.update(&self.shelf.item(slot), free).await
    }
}

/// The grants to forget when one is added. Never a lasting one, nor a wallet's newest, by which its payments are
/// looked up. Ages count only by the wallet's clock, since the device's may jump while the user is deciding.
fn to_forget(oldest_first: &[Held], now: Option<Timestamp>) -> Vec<&Held> {
    let mut forgotten = Vec::new();
    let mut wallets_with_a_grant = Vec::new();
    let mut used_consents = 0;
    for held in oldest_first.iter().rev() {
        if held.is_usable() && !wallets_with_a_grant.contains(&&held.wallet) {
            wallets_with_a_grant.push(&held.wallet);
            continue;
        }
        let is_live_at_wallet = held.is_lasting() && (held.is_usable() || held.ending == Some(Ending::Withdrawn));
        if is_live_at_wallet {
            continue;
        }
        used_consents += usize::from(held.is_used_up());
        let is_surplus = held.is_used_up() && used_consents > USED_CONSENTS_KEPT;
        let is_old = now.is_some_and(|now| now.since(held.asked_at) > SHORT_LIFE);
        if is_surplus || is_old {
            forgotten.push(held);
        }
    }
    if forgotten.is_empty() && oldest_first.len() == MAX_SLOTS {
        forgotten.extend(oldest_first.iter().find(|held| !held.is_usable()));
    }
    forgotten
}

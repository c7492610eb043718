//! The payment that a consent is for. It can be longer than an item may be, so it is kept in parts beside the grant.
//!
//! The parts never change, and hold no token. Each starts with its grant's id, since their slot is used again.

use super::items::{Change, MAX_ITEM_BYTES};
use super::{Grants, Held};
use crate::json::{self, json_object};
use crate::{Error, Limit, RawJson, Result};

/// Leaves room for the id.
const PART_BYTES: usize = MAX_ITEM_BYTES - 64;
const MAX_PARTS: usize = 64;
/// Some keychains take no empty text.
const CLEARED: &str = "-";

pub(in crate::open_payments) struct Details {
    /// The payment's key. It is empty for a payout.
    pub(in crate::open_payments) key: String,
    /// What the user was shown, in the payer's own form. Format 1 did not keep it.
    pub(in crate::open_payments) prepared: Option<RawJson>,
}

json_object!(Details { key: "key", prepared: "prepared" });

impl Details {
    pub(super) fn parts(&self) -> Result<Vec<String>> {
        let text = json::encode(self);
        let mut rest = text.as_str();
        let mut parts = Vec::new();
        while !rest.is_empty() {
            let (part, after) = rest.split_at(rest.floor_char_boundary(PART_BYTES));
            parts.push(part.to_owned());
            rest = after;
        }
        if parts.len() > MAX_PARTS {
            return Err(Error::exceeded(Limit::StoredBytes, MAX_PARTS * PART_BYTES, "the payment's key and memo"));
        }
        Ok(parts)
    }
}

impl Grants {
    /// `None` if the grant is not for one payment, or a kill came before its parts were stored.
    pub(in crate::open_payments) async fn details(&self, held: &Held) -> Result<Option<Details>> {
        let mut text = String::new();
        for number in 0..held.parts as usize {
            let item = self.items.get(&self.part_name(held, number)).await?;
            let Some(part) = item.as_deref().and_then(|item| part_in(item, held)) else { return Ok(None) };
            text += part;
        }
        Ok(json::decode(text.as_bytes()).ok())
    }

    pub(super) async fn write_parts(&self, held: &Held, parts: &[String]) -> Result<()> {
        for (number, part) in parts.iter().enumerate() {
            self.items.update(&self.part_name(held, number), |_| Ok(Change::Write(item_of(part, held), ()))).await?;
        }
        Ok(())
    }

    /// Like `write_parts`, for a slot that has never been used.
    pub(super) async fn write_first_parts(&self, held: &Held, parts: &[String]) -> Result<()> {
        for (number, part) in parts.iter().enumerate() {
            self.items.swap(&self.part_name(held, number), None, &item_of(part, held)).await?;
        }
        Ok(())
    }

    pub(super) async fn clear_parts(&self, held: &Held) -> Result<()> {
        let clear = |item: Option<&str>| match item.and_then(|item| part_in(item, held)) {
            Some(_) => Ok(Change::Write(CLEARED.to_owned(), ())),
            None => Ok(Change::Keep(())),
        };
        for number in 0..held.parts as usize {
            self.items.update(&self.part_name(held, number), clear).await?;
        }
        Ok(())
    }

    fn part_name(&self, held: &Held, number: usize) -> String {
        format!("{}-{number}", self.shelf.item(held.slot))
    }
}

/// The closing bar keeps a store that trims its texts from taking a space off the end.
fn item_of(part: &str, held: &Held) -> String {
    format!("{}|{part}|", held.id)
}

fn part_in<'a>(item: &'a str, held: &Held) -> Option<&'a str> {
    item.strip_prefix(held.id.as_str())?.strip_prefix('|')?.strip_suffix('|')
}

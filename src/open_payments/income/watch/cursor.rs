//! What a watch has reported so far, and the text that an app stores to go on from there.
//!
//! Every invoice from before the *horizon* has ended and been reported, except those that are *followed* by name. So
//! a cursor grows with the invoices that are open, and not with the wallet's history.
//!
//! The text is `1.` and then base64url of: the four times of a position, each followed invoice, and a check of 8 bytes.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

use crate::open_payments::InvoiceStage;
use crate::{Error, Limit, Result, Timestamp};

const VERSION: &str = "1.";
const CHECK_BYTES: usize = 8;
const MAX_FOLLOWED: usize = 100_000;
pub(super) const MAX_ID_BYTES: usize = 255;
const NANOS_PER_MILLISECOND: i128 = 1_000_000;
/// In the order of their numbers in the text.
const STAGES: [InvoiceStage; 4] = [InvoiceStage::Open, InvoiceStage::Paid, InvoiceStage::Closed, InvoiceStage::Expired];
const STAGE_BITS: u8 = 0b11;
const IS_SETTLED: u8 = 0b100;
const IS_UUID: u8 = 0b1000;

/// A time in whole milliseconds since 1970, which is how a cursor holds it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Millis(u64);

impl Millis {
    pub(super) fn of(time: Timestamp) -> Self {
        Self(u64::try_from(time.unix_nanos() / NANOS_PER_MILLISECOND).unwrap_or(0))
    }

    pub(super) fn time(self) -> Timestamp {
        Timestamp::from_unix_nanos(i128::from(self.0) * NANOS_PER_MILLISECOND)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Position {
    /// For the invoices that this client made.
    pub(super) own_horizon: Millis,
    /// For those that others made. It falls behind while the owner's consent is missing.
    pub(super) others_horizon: Millis,
    /// Invoices from before this are not wanted.
    pub(super) since: Millis,
    /// Where the horizon was before it had to be moved back, until that stretch has been gone through again.
    pub(super) doubtful_before: Millis,
    /// By the id at the end of each one's URL, which stays the same if the wallet moves.
    followed: BTreeMap<String, Followed>,
}

/// An invoice as it was last reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Followed {
    pub(super) created_at: Millis,
    pub(super) received: u64,
    pub(super) stage: InvoiceStage,
    /// Whether nothing more can arrive. It is then followed only until the horizon has passed it.
    pub(super) is_settled: bool,
}

impl Position {
    /// One that takes no notice of the invoices that were made before `start`.
    pub(super) fn at(start: Millis) -> Self {
        Self { own_horizon: start, others_horizon: start, since: start, ..Self::default() }
    }

    pub(super) fn followed(&self) -> &BTreeMap<String, Followed> {
        &self.followed
    }

    pub(super) fn follow(&mut self, id: String, invoice: Followed) -> Result<()> {
        if self.followed.len() >= MAX_FOLLOWED && !self.followed.contains_key(&id) {
            return Err(Error::exceeded(Limit::OpenInvoices, MAX_FOLLOWED, "the number of invoices that are watched"));
        }
        self.followed.insert(id, invoice);
        Ok(())
    }

    /// Stops following the settled invoices that the horizon of their list has passed.
    ///
    /// `is_listed` tells which are in the list that is being read. Any other may be behind only the earlier horizon.
    pub(super) fn forget_settled(&mut self, is_listed: impl Fn(&str) -> bool) {
        let Self { own_horizon, others_horizon, followed, .. } = self;
        followed.retain(|id, invoice| {
            let horizon = if is_listed(id) { *own_horizon } else { *others_horizon };
            !invoice.is_settled || invoice.created_at >= horizon
        });
    }

    /// `owner` names the client and its wallet. Only the same owner can read the text again.
    pub(super) fn text(&self, owner: &str) -> String {
        let mut bytes = Vec::new();
        for time in [self.own_horizon, self.others_horizon, self.since, self.doubtful_before] {
            write_number(&mut bytes, time.0);
        }
        for (id, invoice) in &self.followed {
            write_invoice(&mut bytes, id, invoice);
        }
        bytes.extend(check_of(owner, &bytes));
        format!("{VERSION}{}", URL_SAFE_NO_PAD.encode(bytes))
    }

    pub(super) fn parse(text: &str, owner: &str) -> Result<Self> {
        let refuse = |why: &str| Error::invalid_argument("cursor", why);
        let Some(encoded) = text.trim().strip_prefix(VERSION) else {
            return Err(refuse("it is not a cursor of `watch_invoices`, or is from a newer walletwire"));
        };
        let mismatch = || refuse("it was cut short or changed, or is another wallet's or client's");
        let bytes = URL_SAFE_NO_PAD.decode(encoded).map_err(|_| mismatch())?;
        let (content, check) = bytes.split_last_chunk::<CHECK_BYTES>().ok_or_else(mismatch)?;
        if *check != check_of(owner, content) {
            return Err(mismatch());
        }
        Self::read(content).ok_or_else(mismatch)
    }

    fn read(mut bytes: &[u8]) -> Option<Self> {
        let own_horizon = Millis(read_number(&mut bytes)?);
        let others_horizon = Millis(read_number(&mut bytes)?);
        let since = Millis(read_number(&mut bytes)?);
        let doubtful_before = Millis(read_number(&mut bytes)?);
        let mut position = Self { own_horizon, others_horizon, since, doubtful_before, followed: BTreeMap::new() };
        while !bytes.is_empty() {
            let (id, invoice) = read_invoice(&mut bytes)?;
            position.follow(id, invoice).ok()?;
        }
        Some(position)
    }
}

/// A byte of flags; the id, as a UUID's 16 bytes or as a length and text; when it was made; and what it has received.
fn write_invoice(bytes: &mut Vec<u8>, id: &str, invoice: &Followed) {
    let mut flags = STAGES.iter().position(|stage| *stage == invoice.stage).unwrap_or(0) as u8;
    if invoice.is_settled {
        flags |= IS_SETTLED;
    }
    match as_uuid(id) {
        Some(uuid) => {
            bytes.push(flags | IS_UUID);
            bytes.extend(uuid.as_bytes());
        }
        None => {
            bytes.push(flags);
            write_number(bytes, id.len() as u64);
            bytes.extend(id.as_bytes());
        }
    }
    write_number(bytes, invoice.created_at.0);
    write_number(bytes, invoice.received);
}

/// Only if it is spelt as it would be written again.
fn as_uuid(id: &str) -> Option<uuid::Uuid> {
    let uuid = uuid::Uuid::try_parse(id).ok()?;
    let is_usual = uuid.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer()) == id;
    is_usual.then_some(uuid)
}

fn read_invoice(bytes: &mut &[u8]) -> Option<(String, Followed)> {
    let flags = *bytes.split_off_first()?;
    let id = if flags & IS_UUID != 0 {
        uuid::Uuid::from_slice(bytes.split_off(..size_of::<uuid::Bytes>())?).ok()?.to_string()
    } else {
        let length = usize::try_from(read_number(bytes)?).ok()?;
        str::from_utf8(bytes.split_off(..length)?).ok()?.to_owned()
    };
    let created_at = Millis(read_number(bytes)?);
    let received = read_number(bytes)?;
    let stage = STAGES[usize::from(flags & STAGE_BITS)];
    Some((id, Followed { created_at, received, stage, is_settled: flags & IS_SETTLED != 0 }))
}

/// Seven bits to a byte, lowest first. The eighth says that more follow.
fn write_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn read_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn check_of(owner: &str, content: &[u8]) -> [u8; CHECK_BYTES] {
    let hash = Sha256::new().chain_update(owner).chain_update("\n").chain_update(content).finalize();
    std::array::from_fn(|index| hash[index])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Apps store these, so every later release must read this one.
    const STORED: &str = "1.gNDqtrczBQUACAg5TwJ7e0XitkVR0E58MwysAv___________wEFCUludm9pY2UtN6wCAVMLB3HHnLKH";

    fn position() -> Position {
        let mut position = Position { own_horizon: Millis(1_767_225_600_000), ..Position::at(Millis(5)) };
        let open =
            Followed { created_at: Millis(300), received: u64::MAX, stage: InvoiceStage::Open, is_settled: false };
        let paid = Followed { received: 1, stage: InvoiceStage::Paid, is_settled: true, ..open };
        position.follow("08394f02-7b7b-45e2-b645-51d04e7c330c".to_owned(), open).unwrap();
        position.follow("Invoice-7".to_owned(), paid).unwrap();
        position
    }

    #[test]
    fn the_stored_form_never_changes() {
        assert_eq!(position().text("shop"), STORED);
        assert_eq!(Position::parse(STORED, "shop").unwrap(), position());
    }

    #[test]
    fn a_cursor_that_is_cut_or_is_anothers_is_refused() {
        for length in 0..STORED.len() {
            assert_eq!(Position::parse(&STORED[..length], "shop").unwrap_err().argument(), Some("cursor"));
        }
        assert_eq!(Position::parse(STORED, "another").unwrap_err().argument(), Some("cursor"));
    }
}

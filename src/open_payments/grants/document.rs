//! The text that a grant store holds for one client.

use std::time::Duration;

use serde::{Deserializer, Serializer};

use crate::json::{self, Iso, Wire, json_object, read_text};
use crate::open_payments::Grant;
use crate::open_payments::grant::{consent_required, denied};
use crate::{Error, ErrorKind, Extra, Result, Timestamp};

const VERSION: u32 = 1;
/// How long a consent for one payment, or one that came to nothing, is kept.
const SHORT_LIFE: Duration = Duration::from_secs(86_400);
/// Rafiki rotates a token for 30 days after it expires. A client that pays many wallets would otherwise keep them all.
const AUTOMATIC_LIFE: Duration = Duration::from_secs(30 * 86_400);

#[derive(Clone, PartialEq, Eq)]
pub(in crate::open_payments) struct Document {
    version: u32,
    /// Oldest first.
    pub(in crate::open_payments) grants: Vec<Held>,
}

json_object!(Document { version: "version", grants: "grants" });

/// A grant, what it is for, and who is working on it.
#[derive(Clone, PartialEq, Eq)]
pub(in crate::open_payments) struct Held {
    /// Not secret: the journal names grants by it.
    pub(in crate::open_payments) id: String,
    pub(in crate::open_payments) grant: Grant,
    /// The wallet address whose owner is asked for consent. `None` for a grant that needs none.
    pub(in crate::open_payments) wallet: Option<String>,
    /// The one payment that it is for.
    pub(in crate::open_payments) payment: Option<Purpose>,
    pub(in crate::open_payments) asked_at: Timestamp,
    /// Until when one process has the right to rotate or continue it.
    pub(super) leased_until: Option<Timestamp>,
    /// Whether a continuation has gone unanswered, and so may have used the grant up.
    pub(super) has_lost_reply: bool,
    pub(in crate::open_payments) ending: Option<Ending>,
    /// The last payment that was refused as over its limit, for servers that do not report what has been spent.
    pub(in crate::open_payments) overdrawn: Option<Overdrawn>,
}

json_object!(Held {
    id: "id",
    grant: "grant",
    wallet: "wallet",
    payment: "payment",
    asked_at: "asked_at" as Iso,
    leased_until: "leased_until" as Iso,
    has_lost_reply: "has_lost_reply",
    ending: "ending",
    overdrawn: "overdrawn",
});

#[derive(Clone, PartialEq, Eq)]
pub(in crate::open_payments) struct Purpose {
    pub(in crate::open_payments) key: String,
    /// Differs if the key is used for another receiver or amount.
    pub(in crate::open_payments) terms: String,
}

json_object!(Purpose { key: "key", terms: "terms" });

#[derive(Clone, PartialEq, Eq)]
pub(in crate::open_payments) struct Overdrawn {
    pub(in crate::open_payments) cost: u64,
    pub(in crate::open_payments) at: Timestamp,
}

json_object!(Overdrawn { cost: "cost", at: "at" as Iso });

/// Why a grant is of no more use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::open_payments) enum Ending {
    Denied,
    /// It was revoked or has expired, or the reply with its token was lost.
    Lost,
}

impl Wire for Ending {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "an ending", |text| Ok(if text == "denied" { Self::Denied } else { Self::Lost }))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(if *self == Self::Denied { "denied" } else { "lost" })
    }
}

impl Ending {
    pub(in crate::open_payments) fn error(self) -> Error {
        match self {
            Self::Denied => denied(),
            Self::Lost => {
                consent_required("the grant was revoked or has expired, or the reply with its token was lost")
            }
        }
    }
}

impl Held {
    pub(in crate::open_payments) fn new(id: String, grant: Grant) -> Self {
        let (wallet, payment, leased_until, ending, overdrawn) = (None, None, None, None, None);
        Self {
            id,
            grant,
            wallet,
            payment,
            asked_at: Timestamp::now(),
            leased_until,
            has_lost_reply: false,
            ending,
            overdrawn,
        }
    }

    pub(in crate::open_payments) fn is_usable(&self) -> bool {
        self.grant.is_granted() && self.ending.is_none()
    }
}

impl Document {
    pub(super) fn parse(text: Option<&str>) -> Result<Self> {
        let Some(text) = text else { return Ok(Self { version: VERSION, grants: Vec::new() }) };
        let version = json::decode::<Extra>(text.as_bytes()).ok().and_then(|fields| fields.read::<u32>("version"));
        let why = match (version, json::decode(text.as_bytes())) {
            (Some(version), _) if version > VERSION => {
                format!("have format version {version}, from a newer walletwire")
            }
            (_, Ok(document)) => return Ok(document),
            // Only the field's name: the rest of the error might quote a token.
            (_, Err(cause)) => format!("are damaged at `{}`; remove them to start anew", cause.field().unwrap_or("")),
        };
        Err(Error::new(ErrorKind::Storage, format!("the stored grants {why}")))
    }

    pub(in crate::open_payments) fn find(&mut self, id: &str) -> Option<&mut Held> {
        self.grants.iter_mut().find(|held| held.id == id)
    }

    pub(in crate::open_payments) fn put(&mut self, held: Held) {
        match self.find(&held.id) {
            Some(old) => *old = held,
            None => self.grants.push(held),
        }
    }

    /// The usable grants that allow `action` on that wallet's outgoing payments, newest first.
    pub(in crate::open_payments) fn allowing(&self, wallet: &str, action: &str) -> Vec<Held> {
        let allows = |held: &&Held| {
            held.is_usable()
                && held.wallet.as_deref() == Some(wallet)
                && held.grant.on_outgoing_payments(action).is_some()
        };
        self.grants.iter().rev().filter(allows).cloned().collect()
    }

    /// Forgets old grants, but never a budget, nor a wallet's newest grant, by which its payments are looked up.
    pub(super) fn prune(&mut self, now: Timestamp) {
        let mut wallets_with_a_grant = Vec::new();
        for index in (0..self.grants.len()).rev() {
            let held = &self.grants[index];
            let is_newest = held.is_usable() && held.wallet.is_some() && !wallets_with_a_grant.contains(&held.wallet);
            let is_budget =
                held.is_usable() && held.payment.is_none() && held.grant.on_outgoing_payments("create").is_some();
            let life = if held.wallet.is_none() { AUTOMATIC_LIFE } else { SHORT_LIFE };
            if is_newest {
                wallets_with_a_grant.push(held.wallet.clone());
            } else if !is_budget && now.since(held.asked_at) > life {
                self.grants.remove(index);
            }
        }
    }
}

//! One stored grant: what it is for, how it stands, and who is working on it.

use serde::{Deserializer, Serializer};

use crate::json::{Iso, Wire, json_object, read_text};
use crate::open_payments::Grant;
use crate::open_payments::grant::{consent_required, denied};
use crate::open_payments::trust::Wallet;
use crate::{Error, Timestamp};

#[derive(Clone, PartialEq, Eq)]
pub(in crate::open_payments) struct Held {
    /// Random, and not secret: the journal and the app name grants by it.
    pub(in crate::open_payments) id: String,
    /// Rises with each grant on a shelf, so that the newest is known without a clock.
    pub(super) number: u64,
    pub(in crate::open_payments) grant: Grant,
    /// The id of the wallet whose owner was asked for it.
    pub(in crate::open_payments) wallet: String,
    /// The digest of the one payment, or the one payout, that it is for.
    pub(in crate::open_payments) terms: Option<String>,
    /// How many more items hold its [`Details`](super::Details).
    pub(super) parts: u32,
    /// The id of the budget that ends when this one is allowed.
    pub(in crate::open_payments) replaces: Option<String>,
    /// Whether its callback names it.
    pub(in crate::open_payments) is_tagged: bool,
    /// By the wallet's clock.
    pub(in crate::open_payments) asked_at: Timestamp,
    /// Until when one process has the right to rotate or continue it.
    pub(super) leased_until: Option<Timestamp>,
    /// Whether a continuation has gone unanswered, and so may have used the grant up.
    pub(super) has_lost_reply: bool,
    /// Since when, by the wallet's clock, every rotation has been refused without a clear reason.
    pub(super) refused_since: Option<Timestamp>,
    pub(in crate::open_payments) ending: Option<Ending>,
    /// What it had spent with its latest payment, for wallets that say so only then.
    pub(in crate::open_payments) spent: Option<Tally>,
    /// The cost of the last payment that was refused as over its limit.
    pub(in crate::open_payments) overdrawn: Option<Tally>,
    /// Where it is on its shelf.
    pub(super) slot: usize,
}

json_object!(Held {
    id: "id",
    number: "number",
    grant: "grant",
    wallet: "wallet",
    terms: "terms",
    parts: "parts",
    replaces: "replaces",
    is_tagged: "tagged",
    asked_at: "asked_at" as Iso,
    leased_until: "leased_until" as Iso,
    has_lost_reply: "has_lost_reply",
    refused_since: "refused_since" as Iso,
    ending: "ending",
    spent: "spent",
    overdrawn: "overdrawn";
    slot = 0
});

/// An amount in the wallet's smallest units, and when it held by the wallet's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::open_payments) struct Tally {
    pub(in crate::open_payments) units: u64,
    pub(in crate::open_payments) at: Timestamp,
}

json_object!(Tally { units: "units" | "cost", at: "at" as Iso });

/// Why a grant is of no more use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::open_payments) enum Ending {
    Denied,
    /// It was revoked or has expired, or the reply with its token was lost.
    Lost,
    /// The app revoked or replaced it, and it is kept until the wallet has been told.
    Withdrawn,
}

impl Wire for Ending {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "an ending", |text| match text {
            "denied" => Ok(Self::Denied),
            "withdrawn" => Ok(Self::Withdrawn),
            _ => Ok(Self::Lost),
        })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(match self {
            Self::Denied => "denied",
            Self::Lost => "lost",
            Self::Withdrawn => "withdrawn",
        })
    }
}

impl Ending {
    pub(in crate::open_payments) fn error(self) -> Error {
        match self {
            Self::Denied => denied(),
            Self::Lost => {
                consent_required("the grant was revoked or has expired, or the reply with its token was lost")
            }
            Self::Withdrawn => consent_required("the consent has been withdrawn"),
        }
    }
}

impl Held {
    pub(in crate::open_payments) fn new(id: String, grant: Grant, wallet: &str, asked_at: Timestamp) -> Self {
        Self {
            id,
            number: 0,
            grant,
            wallet: wallet.to_owned(),
            terms: None,
            parts: 0,
            replaces: None,
            is_tagged: false,
            asked_at,
            leased_until: None,
            has_lost_reply: false,
            refused_since: None,
            ending: None,
            spent: None,
            overdrawn: None,
            slot: 0,
        }
    }

    pub(in crate::open_payments) fn is_usable(&self) -> bool {
        self.grant.is_granted() && self.ending.is_none()
    }

    /// Whether the user has yet to answer, as far as we know.
    pub(in crate::open_payments) fn is_open(&self) -> bool {
        !self.grant.is_granted() && self.ending.is_none()
    }

    /// Whether it allows payments that the user has not been shown.
    pub(in crate::open_payments) fn is_budget(&self) -> bool {
        self.terms.is_none() && self.grant.on_outgoing_payments("create").is_some()
    }

    /// Whether it is kept until it is revoked.
    pub(in crate::open_payments) fn is_lasting(&self) -> bool {
        self.is_budget() || self.grant.lists_all_income()
    }

    /// Whether it was for one payment, and that has been made.
    pub(in crate::open_payments) fn is_used_up(&self) -> bool {
        self.terms.is_some() && !self.is_for_many() && self.spent.is_some()
    }

    /// Whether several payments share its limit, as under a budget or the consent for a payout.
    pub(in crate::open_payments) fn is_for_many(&self) -> bool {
        self.grant.on_outgoing_payments("create").is_some() && self.grant.limits().receiver.is_none()
    }

    /// Whether it is that wallet's, and its issuer is still that wallet's auth server.
    pub(in crate::open_payments) fn is_for(&self, wallet: &Wallet) -> bool {
        let has_same_issuer =
            self.grant.issuer().is_ok_and(|issuer| issuer.origin() == wallet.servers().auth().origin());
        self.wallet == wallet.id() && has_same_issuer
    }
}

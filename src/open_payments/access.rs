//! What a grant allows.

use super::Amount;
use crate::json::json_object;
use crate::macros::{setters, strings};

/// One kind of resource that a grant covers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Access {
    /// `incoming-payment`, `quote` or `outgoing-payment`.
    pub kind: String,
    /// Such as `create`, `read` and `list`. `read-all` and `list-all` also cover what other clients made.
    pub actions: Vec<String>,
    /// The wallet address that it is limited to. Outgoing payments need one.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub identifier: Option<String>,
    /// How much may be paid, and to whom.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub limits: Option<AccessLimits>,
}

json_object!(Access { kind: "type", actions: "actions", identifier: "identifier", limits: "limits" });

impl Access {
    pub(crate) const INCOMING: &str = "incoming-payment";
    pub(crate) const QUOTE: &str = "quote";
    pub(crate) const OUTGOING: &str = "outgoing-payment";

    /// Those actions on that kind of resource.
    pub fn new(kind: impl Into<String>, actions: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { kind: kind.into(), actions: strings(actions), identifier: None, limits: None }
    }

    setters!(identifier: impl Into<String>, limits: AccessLimits);

    /// Whether it covers the payments that other clients made.
    pub(crate) fn lists_all(&self) -> bool {
        self.actions.iter().any(|action| action == "list-all")
    }

    /// Whether Rafiki asks the wallet's owner before it grants this.
    pub(crate) fn needs_consent(&self) -> bool {
        self.kind == Self::OUTGOING || self.lists_all()
    }

    pub(crate) fn allows(&self, kind: &str, action: &str) -> bool {
        self.kind == kind && self.actions.iter().any(|held| held == action || held.strip_suffix("-all") == Some(action))
    }
}

/// The limits of a grant for outgoing payments. It has at most one of the two amounts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct AccessLimits {
    /// The only incoming payment that may be paid.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub receiver: Option<String>,
    /// The most that the sender may be charged in all.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub debit_amount: Option<Amount>,
    /// The most that receivers may get in all.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub receive_amount: Option<Amount>,
    /// How often the amount starts anew, as in `R11/2026-01-01T00:00:00Z/P1M`: a month, and eleven more.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub interval: Option<String>,
}

json_object!(AccessLimits {
    receiver: "receiver",
    debit_amount: "debitAmount",
    receive_amount: "receiveAmount",
    interval: "interval",
});

impl AccessLimits {
    /// No limits.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(receiver: impl Into<String>, debit_amount: Amount, receive_amount: Amount, interval: impl Into<String>);
}

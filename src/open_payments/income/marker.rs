//! The note in an invoice's metadata by which its key finds it again. Wallets keep it, so its form can never change.

use crate::open_payments::IncomingPayment;
use crate::open_payments::digest::digest;

/// Its name in the metadata.
pub(super) const MARKER: &str = "walletwire";
const PREFIX: &str = "invoice.";

/// Both texts are digests, so a payer who reads the invoice learns neither the key nor the user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Marker {
    /// Of the user and their key.
    pub(super) key: String,
    /// Of that and what the invoice asks for.
    pub(super) terms: String,
}

impl Marker {
    pub(super) fn new(user: Option<&str>, key: &str, terms: &str) -> Self {
        // A name has a digest's fixed length here, so that no part of it can pass for a part of the key.
        let user = user.map(|user| digest(&["user", user])).unwrap_or_default();
        let key = digest(&["invoice", &user, key]);
        let terms = digest(&["invoice terms", &key, terms]);
        Self { key, terms }
    }

    pub(super) fn of(invoice: &IncomingPayment) -> Option<Self> {
        let text: String = invoice.metadata.read(MARKER)?;
        let (key, terms) = text.strip_prefix(PREFIX)?.split_once('.')?;
        Some(Self { key: key.to_owned(), terms: terms.to_owned() })
    }

    pub(super) fn text(&self) -> String {
        format!("{PREFIX}{}.{}", self.key, self.terms)
    }
}

impl IncomingPayment {
    /// With only the metadata that the app wrote.
    pub(in crate::open_payments) fn without_marker(mut self) -> Self {
        if Marker::of(&self).is_some() {
            self.metadata.remove(MARKER);
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected text was worked out with Python's `hashlib`.
    #[test]
    fn a_marker_never_changes() {
        assert_eq!(
            Marker::new(Some("ann"), "order-17", "10 USD").text(),
            "invoice.S6YUSw7NKlT6mYo-hVsT._wCZSXJu3mzmEkulsbSe"
        );
    }
}

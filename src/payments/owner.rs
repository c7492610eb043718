//! Whose account a payment is made from.
//!
//! A server may keep payment ids apart by account. Asked under another account it then knows nothing of a payment,
//! and takes a repeat for a new one. So only the account that made a payment may resend it, or trust a 404 about it.

use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::pbkdf2;
use serde::{Deserializer, Serializer};

use crate::journal::JournalId;
use crate::json::{Wire, read_text};

/// Makes each guess at a weak password dear, and costs a phone some tens of milliseconds once. Part of the format.
const FINGERPRINT_ROUNDS: NonZeroU32 = NonZeroU32::new(20_000).expect("it is not zero");

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    /// The app named the account.
    Named(String),
    /// Whoever has the credentials with this fingerprint.
    Credentials(String),
    /// The client has no credentials, so the server cannot tell accounts apart.
    Anonymous,
}

impl Owner {
    /// Slow on purpose: run it on the blocking pool.
    pub(crate) fn with_credentials(credentials: &[u8], journal: Option<&JournalId>) -> Self {
        let salt = [&b"walletwire account"[..], &journal.map(JournalId::to_bytes).unwrap_or_default()].concat();
        let mut fingerprint = [0; 12];
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, FINGERPRINT_ROUNDS, &salt, credentials, &mut fingerprint);
        Self::Credentials(URL_SAFE_NO_PAD.encode(fingerprint))
    }
}

impl Wire for Owner {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "an owner", |text| match text.split_once(':') {
            Some(("account", name)) => Ok(Self::Named(name.to_owned())),
            Some(("credentials", fingerprint)) => Ok(Self::Credentials(fingerprint.to_owned())),
            None if text == "anonymous" => Ok(Self::Anonymous),
            _ => Err("no such owner".into()),
        })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Named(name) => output.collect_str(&format_args!("account:{name}")),
            Self::Credentials(fingerprint) => output.collect_str(&format_args!("credentials:{fingerprint}")),
            Self::Anonymous => output.serialize_str("anonymous"),
        }
    }
}

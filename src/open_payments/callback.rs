//! The URL that the user's browser comes back with. Any web page can send a browser there, so it proves nothing
//! until its hash has been checked, and a refusal, which has no hash, is never final.

use url::Url;

use super::grant::{consent_required, denied};
use crate::error::quoted;
use crate::{Check, Error, Result};

/// The parameter that we add to a `redirect_uri` when the callback alone would not tell which consent it is about.
const TAG: &str = "walletwire_consent";
const MAX_REFERENCE_BYTES: usize = 256;

pub(super) struct Callback {
    pub(super) answer: Answer,
    pub(super) tag: Option<Tag>,
}

pub(super) enum Answer {
    Allowed(Approval),
    NotAllowed(NotAllowed),
}

pub(super) struct Approval {
    pub(super) hash: String,
    pub(super) reference: String,
}

pub(super) enum NotAllowed {
    Denied,
    /// The page expired or was left, and the wallet gave this word for it.
    Unfinished(String),
}

/// Names one stored consent.
pub(super) struct Tag {
    pub(super) shelf: String,
    pub(super) id: String,
}

impl Callback {
    /// Takes a whole URL, or a path and query as a web server sees them.
    pub(super) fn parse(callback_url: &str) -> Result<Self> {
        let base = Url::parse("app:/").ok();
        let url = Url::options().base_url(base.as_ref()).parse(callback_url.trim());
        let url = url.map_err(|cause| Error::invalid_argument("callback_url", cause))?;
        // The wallet adds its parameters after any that the app's own URL has.
        let parameter =
            |name| url.query_pairs().filter(|(key, _)| key == name).last().map(|(_, value)| value.into_owned());

        let answer = match (parameter("hash"), parameter("interact_ref"), parameter("result")) {
            (Some(hash), Some(reference), _) if reference.len() <= MAX_REFERENCE_BYTES => {
                Answer::Allowed(Approval { hash, reference })
            }
            (Some(_), Some(_), _) => return Err(Self::mismatch()),
            (.., Some(result)) if result == "grant_rejected" => Answer::NotAllowed(NotAllowed::Denied),
            (.., Some(result)) => Answer::NotAllowed(NotAllowed::Unfinished(result)),
            _ => {
                return Err(Error::invalid_argument(
                    "callback_url",
                    "it has no `hash` and `interact_ref`; give it whole",
                ));
            }
        };
        Ok(Self { answer, tag: parameter(TAG).as_deref().and_then(Tag::parse) })
    }

    pub(super) fn mismatch() -> Error {
        Error::failed(Check::InteractionHash, "the callback's hash belongs to no consent that this client asked for")
    }
}

impl NotAllowed {
    pub(super) fn error(&self) -> Error {
        match self {
            Self::Denied => denied(),
            Self::Unfinished(result) => {
                consent_required(format_args!("the consent expired or was not finished ({})", quoted(result)))
            }
        }
    }
}

impl Tag {
    fn parse(text: &str) -> Option<Self> {
        let (shelf, id) = text.split_once('.')?;
        Some(Self { shelf: shelf.to_owned(), id: id.to_owned() })
    }

    pub(super) fn added_to(&self, redirect_uri: &str) -> Result<String> {
        let mut url = Url::parse(redirect_uri).map_err(|cause| Error::invalid_argument("redirect_uri", cause))?;
        url.query_pairs_mut().append_pair(TAG, &format!("{}.{}", self.shelf, self.id));
        Ok(url.into())
    }
}

//! URLs that requests may go to. One grows only by whole path segments or by an encoded query, never by joining text.

use url::{Origin, Url};

use crate::http::{Query, next_hop};
use crate::journal::require_storable;
use crate::{Error, Result};

/// Bounds what a server can make us store. Rafiki's longest have about 150.
const MAX_LINK_BYTES: usize = 1_024;
const MAX_PAGE_URL_BYTES: usize = 8_192;

/// A whole `http` or `https` URL with no user name and no fragment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::open_payments) struct Link(Url);

impl Link {
    /// A URL that the app gave as `argument`, or that we checked before and stored.
    pub(in crate::open_payments) fn given(argument: &str, text: &str) -> Result<Self> {
        let mut url =
            parse(text).ok_or_else(|| Error::invalid_argument(argument, "expected a whole URL, with no user name"))?;
        url.set_fragment(None);
        Ok(Self(url))
    }

    /// A URL in a reply from `self`. It is an error if it is broken, long, or less private than `self`.
    pub(in crate::open_payments) fn named(&self, text: &str) -> Result<Self> {
        require_storable("a URL that the server named", text, MAX_LINK_BYTES)?;
        let url = self.next_hop(text)?;
        if url.fragment().is_some() {
            return Err(Error::decode("the server named a URL with a fragment"));
        }
        Ok(Self(url))
    }

    /// Like [`named`](Self::named), for a URL that paths are added to.
    pub(in crate::open_payments) fn named_base(&self, text: &str) -> Result<Self> {
        let base = self.named(text)?;
        if base.0.query().is_some() {
            return Err(Error::decode("the server named a URL with a query where it must be a plain path"));
        }
        Ok(base)
    }

    fn next_hop(&self, text: &str) -> Result<Url> {
        if parse(text).is_none() {
            return Err(Error::decode("the server named something that is not a whole URL"));
        }
        next_hop(&self.0, text)
    }

    /// This URL with more path segments, each of which stays one segment, and with no query.
    pub(in crate::open_payments) fn joined(&self, segments: &[&str]) -> Self {
        let mut url = self.0.clone();
        url.set_query(None);
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        Self(url)
    }

    pub(in crate::open_payments) fn with_query(mut self, query: &Query) -> Self {
        self.0.set_query(Some(query.as_str()));
        self
    }

    /// The resource's own id, if this is the URL of one in that collection, as in `…/quotes/ID`.
    pub(in crate::open_payments) fn id_in(&self, collection: &str) -> Option<&str> {
        let mut segments = self.0.path_segments()?.rev();
        let id = segments.next()?;
        let is_in_collection = segments.next()? == collection;
        (is_in_collection && !id.is_empty()).then_some(id)
    }

    pub(in crate::open_payments) fn origin(&self) -> Origin {
        self.0.origin()
    }

    pub(in crate::open_payments) fn url(&self) -> &Url {
        &self.0
    }

    pub(in crate::open_payments) fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

/// Checks the URL of a page that a reply from `from` sends the user to. No request of ours goes there.
pub(in crate::open_payments) fn check_page(from: &Link, text: &str) -> Result<()> {
    require_storable("the URL of the consent page", text, MAX_PAGE_URL_BYTES)?;
    from.next_hop(text).map(drop)
}

fn parse(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    let has_login = !url.username().is_empty() || url.password().is_some();
    if has_login { None } else { Some(url) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Check, ErrorKind};

    #[test]
    fn a_strangers_text_cannot_swallow_what_is_added_to_it() {
        let wallet = Link::given("it", "https://wallet.example/alice").unwrap();
        for base in
            ["https://a.example/1/complete#", "https://a.example/1/complete?", "/relative", "https://u@a.example"]
        {
            assert_eq!(wallet.named_base(base).unwrap_err().kind(), ErrorKind::Decode, "{base}");
        }
        assert_eq!(wallet.named("http://a.example").unwrap_err().check(), Some(Check::SecureTransport));
        let long = format!("https://a.example/{}", "x".repeat(MAX_LINK_BYTES));
        assert_eq!(wallet.named(&long).unwrap_err().kind(), ErrorKind::LimitExceeded);
        assert_eq!(wallet.joined(&["a/../b?c#d"]).as_str(), "https://wallet.example/alice/a%2F..%2Fb%3Fc%23d");
    }
}

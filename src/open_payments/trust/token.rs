//! Tokens that know where they may go.

use url::Origin;

use super::{Link, Servers};

/// A token, with the user and the servers that it was issued for. It has no `Debug`, so that it cannot be logged.
///
/// One is made for each use: from the user's stored grant, and the servers that its confirmed wallet names now.
#[derive(Clone)]
pub(in crate::open_payments) struct BoundToken {
    value: String,
    /// The shelf of grants that it came from. Each user has their own.
    user: String,
    origins: Vec<Origin>,
}

impl BoundToken {
    /// For requests to the resource server that the issuer serves.
    pub(in crate::open_payments) fn for_resources(value: &str, user: &str, servers: &Servers) -> Self {
        Self { value: value.to_owned(), user: user.to_owned(), origins: servers.resource_origins() }
    }

    /// For rotating, continuing or ending a grant, which only its issuer can do.
    pub(in crate::open_payments) fn for_issuer(value: &str, user: &str, issuer: &Link) -> Self {
        Self { value: value.to_owned(), user: user.to_owned(), origins: vec![issuer.origin()] }
    }

    /// The one decision on whether a token may be sent: for the user that it was issued for, to its own servers.
    pub(in crate::open_payments) fn may_go_to(&self, url: &Link, user: &str) -> bool {
        self.user == user && self.origins.contains(&url.origin())
    }

    /// For comparing and hiding it. To send it, give the whole token to the transport.
    pub(in crate::open_payments) fn secret(&self) -> &str {
        &self.value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_goes_only_to_its_own_origin_and_only_for_its_own_user() {
        let link = |text| Link::given("it", text).unwrap();
        let token = BoundToken::for_issuer("secret", "ann", &link("https://auth.example/tenant"));
        assert!(token.may_go_to(&link("https://AUTH.example:443/token/1"), "ann"));
        assert!(!token.may_go_to(&link("https://auth.example/token/1"), "ben"));
        for other in [
            "http://auth.example",
            "https://auth.example:444",
            "https://auth.example.evil.example",
            "https://x.auth.example",
        ] {
            assert!(!token.may_go_to(&link(other), "ann"), "{other}");
        }
    }
}

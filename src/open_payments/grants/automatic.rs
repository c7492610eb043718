//! The tokens that wallets give to any client, without asking a user.
//!
//! A new one costs a single request, as a rotation would. So they are kept in memory only, and never rotated. That way
//! no payee can make us store anything, or send a request to a URL of its auth server's choice.
//!
//! Each is asked for anew for one user and one pair of servers, and is never used for another.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::Grants;
use crate::journal::require_storable;
use crate::open_payments::Access;
use crate::open_payments::digest::digest;
use crate::open_payments::grant::Token;
use crate::open_payments::transport::Transport;
use crate::open_payments::trust::{BoundToken, Servers};
use crate::open_payments::turns::take_turn;
use crate::runtime::task::lock;
use crate::{Check, Error, ErrorKind, Result, json};

const MAX_TOKENS: usize = 4_096;
const MAX_TOKEN_BYTES: usize = 4_096;

/// By user and purpose. It is the whole process's, since a web app makes a new client for each request.
static TOKENS: Mutex<BTreeMap<(String, String), Token>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Copy)]
pub(in crate::open_payments) enum Automatic<'a> {
    /// For the incoming payments that this client makes there: all of them, or those of one account.
    Incoming {
        servers: &'a Servers,
        account: Option<&'a str>,
    },
    /// For reading other clients' invoices.
    AnyIncoming {
        servers: &'a Servers,
    },
    Quotes {
        servers: &'a Servers,
    },
}

impl<'a> Automatic<'a> {
    pub(in crate::open_payments) fn servers(self) -> &'a Servers {
        match self {
            Self::Incoming { servers, .. } | Self::AnyIncoming { servers } | Self::Quotes { servers } => servers,
        }
    }

    fn access(self) -> Access {
        match self {
            Self::Incoming { account, .. } => {
                let access = Access::new(Access::INCOMING, ["create", "read", "list", "complete"]);
                Access { identifier: account.map(str::to_owned), ..access }
            }
            Self::AnyIncoming { .. } => Access::new(Access::INCOMING, ["read-all"]),
            Self::Quotes { .. } => Access::new(Access::QUOTE, ["create", "read"]),
        }
    }

    /// A token that is not about to expire, and is not `refused`. `client` is the wallet address that signs.
    pub(in crate::open_payments) async fn token(
        self,
        transport: &Transport,
        client: &str,
        refused: Option<&BoundToken>,
    ) -> Result<BoundToken> {
        let servers = self.servers();
        let access = self.access();
        let resource_server = servers.resource(&[]).origin().ascii_serialization();
        let purpose =
            digest(&[client, transport.key_id(), servers.auth().as_str(), &resource_server, &json::encode(&access)]);
        let _turn = take_turn(&format!("{} {purpose}", transport.user())).await;
        let name = (transport.user().to_owned(), purpose);

        let known = lock(&TOKENS).get(&name).cloned();
        let was_refused = |token: &Token| refused.is_some_and(|refused| refused.secret() == token.value);
        if let Some(token) = known.filter(|token| !token.is_due() && !was_refused(token)) {
            return Ok(BoundToken::for_resources(&token.value, transport.user(), servers));
        }

        let kind = access.kind.clone();
        let grant = transport.request_grant(client, servers.auth_as_published(), vec![access], None).await?;
        // This token may go to a stranger's server, so it must not be some other grant's.
        if grant.access().iter().any(|granted| granted.kind != kind) {
            return Err(Error::failed(Check::TokenAudience, "the auth server gave a token for more than was asked"));
        }
        let needs_user = || Error::new(ErrorKind::Unsupported, "the wallet wants its user's consent even for this");
        let token = grant.token.ok_or_else(needs_user)?;
        require_storable("the token", &token.value, MAX_TOKEN_BYTES)?;
        let bound = BoundToken::for_resources(&token.value, transport.user(), servers);
        remember(name, Token { manage: String::new(), ..token });
        Ok(bound)
    }
}

fn remember(name: (String, String), token: Token) {
    let mut tokens = lock(&TOKENS);
    if tokens.len() == MAX_TOKENS {
        tokens.clear();
    }
    tokens.insert(name, token);
}

impl Grants {
    pub(in crate::open_payments) fn forget_automatic_tokens(&self) {
        lock(&TOKENS).retain(|(user, _purpose), _| user != self.shelf.as_str());
    }
}

//! From a wallet address to a document that can be believed.
//!
//! Any host can serve any document, so the `id` in one proves nothing. What counts is the document that this id's own
//! host serves. An address that redirects to a real one, or copies it, therefore means that real one, with the name
//! and servers that it has now.

use url::Origin;

use super::Link;
use crate::error::quoted;
use crate::journal::require_storable;
use crate::json::json_object;
use crate::open_payments::address::parse_pasted;
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::transport::Transport;
use crate::open_payments::{Amount, WalletAddress};
use crate::{Check, Error, Extra, Result};

const OPERATION: &str = "open_payments.wallet_address";
const MAX_NAME_BYTES: usize = 1_024;
const MAX_ASSET_CODE_BYTES: usize = 128;

/// An auth server, and the resource server that its tokens are for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::open_payments) struct Servers {
    auth: Link,
    /// The hash in a consent's callback covers this very spelling.
    auth_as_published: String,
    resource: Link,
    /// The host of a confirmed wallet's id. Older Rafiki gives its payments URLs there.
    own_host: Option<Origin>,
}

impl Servers {
    fn named_in(document: &WalletAddress, from: &Link) -> Result<Self> {
        Ok(Self {
            auth: auth_server_named_by(from, &document.auth_server)?,
            auth_as_published: document.auth_server.clone(),
            resource: from.named_base(&document.resource_server)?,
            own_host: None,
        })
    }

    /// The servers of the incoming payment at `url`, whose own host has named that auth server.
    pub(in crate::open_payments) fn of_incoming_payment(url: &Link, auth_server: &str) -> Result<Self> {
        let auth = auth_server_named_by(url, auth_server)?;
        Ok(Self { auth, auth_as_published: auth_server.to_owned(), resource: url.clone(), own_host: None })
    }

    pub(in crate::open_payments) fn auth(&self) -> &Link {
        &self.auth
    }

    pub(in crate::open_payments) fn auth_as_published(&self) -> &str {
        &self.auth_as_published
    }

    /// The URL of something on the resource server, such as `["quotes"]`.
    pub(in crate::open_payments) fn resource(&self, path: &[&str]) -> Link {
        self.resource.joined(path)
    }

    pub(in crate::open_payments) fn resource_origins(&self) -> Vec<Origin> {
        let mut origins = vec![self.resource.origin()];
        origins.extend(self.own_host.clone());
        origins
    }

    pub(in crate::open_payments) fn hosts(&self, url: &Link) -> bool {
        self.resource_origins().contains(&url.origin())
    }

    /// The URL of something that the resource server says it has made. It is an error if that is somewhere else.
    pub(in crate::open_payments) fn own_resource(&self, url: &str) -> Result<Link> {
        let link = self.resource.named(url)?;
        if !self.hosts(&link) {
            return Err(Error::failed(Check::Terms, "the wallet answered with a URL on another server than its own"));
        }
        Ok(link)
    }

    /// Whether these name the auth server of `known` without being its servers. Its tokens would then go to a stranger.
    pub(in crate::open_payments) fn borrows_auth_of(&self, known: &Self) -> bool {
        let has_same_operator = self.own_host.is_some() && self.own_host == known.own_host;
        self.shares_auth_with(known) && !has_same_operator && !known.hosts(&self.resource)
    }

    pub(in crate::open_payments) fn shares_auth_with(&self, other: &Self) -> bool {
        self.auth.origin() == other.auth.origin()
    }
}

/// We sign a POST to an auth server, so it must not be a URL at which that would act on a grant of ours.
fn auth_server_named_by(from: &Link, text: &str) -> Result<Link> {
    let link = from.named_base(text)?;
    if Rafiki::is_url_of_a_grant(&link) {
        return Err(Error::failed(Check::TokenAudience, "it names the URL of a token or a grant as its auth server"));
    }
    Ok(link)
}

/// A wallet whose own host has confirmed its document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::open_payments) struct Wallet {
    document: WalletAddress,
    servers: Servers,
}

impl Wallet {
    pub(in crate::open_payments) fn id(&self) -> &str {
        &self.document.id
    }

    pub(in crate::open_payments) fn document(&self) -> &WalletAddress {
        &self.document
    }

    pub(in crate::open_payments) fn servers(&self) -> &Servers {
        &self.servers
    }

    /// Nothing, in its asset.
    pub(in crate::open_payments) fn zero(&self) -> Amount {
        self.document.zero()
    }
}

/// What a wallet address turned out to mean.
pub(in crate::open_payments) enum Resolved {
    Confirmed(Wallet),
    Unconfirmed { address: Link, claim: WalletAddress, why: Error },
}

impl Resolved {
    /// Fetches the address, and then the id that it names if that is another URL.
    pub(in crate::open_payments) async fn fetch(transport: &Transport, address: &Link) -> Result<Self> {
        let claim = fetch_document(transport, address).await?;
        let id = address.named_base(&claim.id)?;
        if is_same_address(&id, address) {
            return confirmed(claim, &id);
        }
        let why = match fetch_document(transport, &id).await {
            Ok(own) if id.named_base(&own.id).is_ok_and(|own_id| is_same_address(&own_id, &id)) => {
                return confirmed(own, &id);
            }
            // The wallet may well confirm it later.
            Err(error) if error.is_retryable() => error,
            Ok(_) | Err(_) => {
                let why = format!("the address claims to be {}, and that host does not confirm it", quoted(&claim.id));
                Error::failed(Check::Identity, why).during(OPERATION)
            }
        };
        Ok(Self::Unconfirmed { address: address.clone(), claim, why })
    }

    /// For the client's own wallet and its user's, whose ids decide which grants are used.
    pub(in crate::open_payments) fn into_confirmed(self) -> Result<Wallet> {
        match self {
            Self::Confirmed(wallet) => Ok(wallet),
            Self::Unconfirmed { why, .. } => Err(why),
        }
    }

    pub(in crate::open_payments) fn into_payee(self) -> Payee {
        match self {
            Self::Confirmed(wallet) => {
                Payee { account: wallet.document.id.clone(), shown: wallet.document, is_confirmed: true }
            }
            Self::Unconfirmed { address, claim, .. } => {
                let account = claim.id.clone();
                let id = address.as_str().to_owned();
                let shown = WalletAddress { id, public_name: None, extra: Extra::default(), ..claim };
                Payee { shown, account, is_confirmed: false }
            }
        }
    }
}

/// A wallet address that is to be paid.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::open_payments) struct Payee {
    /// If it is not confirmed, this has the address that was asked for as its id, and no name.
    shown: WalletAddress,
    /// What its own resource server calls it.
    account: String,
    is_confirmed: bool,
}

json_object!(Payee { shown: "shown", account: "account", is_confirmed: "confirmed" });

impl Payee {
    pub(in crate::open_payments) fn shown(&self) -> &WalletAddress {
        &self.shown
    }

    pub(in crate::open_payments) fn account(&self) -> &str {
        &self.account
    }

    pub(in crate::open_payments) fn is_confirmed(&self) -> bool {
        self.is_confirmed
    }

    pub(in crate::open_payments) fn servers(&self) -> Result<Servers> {
        let address = Link::given("receiver", &self.shown.id)?;
        let mut servers = Servers::named_in(&self.shown, &address)?;
        if self.is_confirmed {
            servers.own_host = Some(address.origin());
        }
        Ok(servers)
    }

    /// Without the fields that we do not know, whose size has no limit.
    pub(in crate::open_payments) fn to_store(&self) -> Self {
        Self { shown: WalletAddress { extra: Extra::default(), ..self.shown.clone() }, ..self.clone() }
    }
}

impl From<&Wallet> for Payee {
    fn from(wallet: &Wallet) -> Self {
        Resolved::Confirmed(wallet.clone()).into_payee()
    }
}

async fn fetch_document(transport: &Transport, address: &Link) -> Result<WalletAddress> {
    let document: WalletAddress = transport.fetch_unsigned(OPERATION, address).await?;
    check_document(&document, address).map_err(|error| error.during(OPERATION))?;
    Ok(document)
}

fn check_document(document: &WalletAddress, from: &Link) -> Result<()> {
    from.named_base(&document.id)?;
    Servers::named_in(document, from)?;
    require_storable("the wallet's name", document.public_name.as_deref().unwrap_or_default(), MAX_NAME_BYTES)?;
    require_storable("the wallet's asset code", &document.asset_code, MAX_ASSET_CODE_BYTES)
}

fn confirmed(document: WalletAddress, id: &Link) -> Result<Resolved> {
    let servers = Servers { own_host: Some(id.origin()), ..Servers::named_in(&document, id)? };
    Ok(Resolved::Confirmed(Wallet { document, servers }))
}

/// A slash at the end makes no other address, and a bare host means its `/.well-known/pay`.
fn is_same_address(one: &Link, other: &Link) -> bool {
    match (parse_pasted("id", one.as_str()), parse_pasted("id", other.as_str())) {
        (Ok(one), Ok(other)) => one == other,
        _ => false,
    }
}

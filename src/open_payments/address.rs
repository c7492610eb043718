//! Wallet addresses: as people paste them, and as their servers describe them.

use url::Url;

use super::Amount;
use super::trust::Link;
use crate::error::quoted;
use crate::json::json_object;
use crate::{Check, Error, Extra, Result};

/// What a wallet publishes about an account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct WalletAddress {
    /// The address itself, as its server spells it.
    pub id: String,
    /// A name to show.
    pub public_name: Option<String>,
    /// The account's currency.
    pub asset_code: String,
    /// How many decimal places its smallest unit has.
    pub asset_scale: u8,
    /// Where grants are asked for.
    pub auth_server: String,
    /// Where payments and quotes are made.
    pub resource_server: String,
    /// The other fields, each as JSON.
    pub extra: Extra,
}

json_object!(WalletAddress {
    id: "id",
    public_name: "publicName",
    asset_code: "assetCode",
    asset_scale: "assetScale",
    auth_server: "authServer",
    resource_server: "resourceServer",
    ..extra
});

impl WalletAddress {
    /// Nothing, in this account's asset.
    pub(crate) fn zero(&self) -> Amount {
        Amount::new(0, &self.asset_code, self.asset_scale)
    }
}

pub(super) fn require_currency(asset: &Amount, currency: &str) -> Result<()> {
    if asset.asset_code == currency {
        return Ok(());
    }
    let why = format!("the receiver takes {}, not {}", quoted(&asset.asset_code), quoted(currency));
    Err(Error::failed(Check::Currency, why))
}

/// A public key that a wallet address lists.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct JsonWebKey {
    /// The key id that signatures name.
    pub kid: String,
    /// The Ed25519 public key, in base64url.
    pub x: String,
    /// The other fields, such as `alg` and `crv`, each as JSON.
    pub extra: Extra,
}

json_object!(JsonWebKey { kid: "kid", x: "x", ..extra });

pub(crate) struct KeySet {
    pub(crate) keys: Vec<JsonWebKey>,
}

json_object!(KeySet { keys: "keys" });

/// The URL that the caller's `argument` means: `$host/name`, `https://host/name` or just `host/name`.
pub(super) fn parse_pasted(argument: &str, text: &str) -> Result<Link> {
    let refuse =
        |why: &str| Error::invalid_argument(argument, format_args!("{why}; expected $host/name or https://host/name"));
    let text = unwrapped(text);
    let bare = text.strip_prefix('$').unwrap_or(text);
    if bare.is_empty() || bare.contains(|c: char| c.is_whitespace() || c.is_control() || c == '\\') {
        return Err(refuse("it is empty, or has a space, a backslash or a control character"));
    }
    let has_scheme = bare.contains("://");
    let has_dollar = bare != text;
    let host = bare.split('/').next().unwrap_or(bare);
    // Without a scheme or a dollar, only a dot tells a host from a bare name.
    if !has_scheme && (host.is_empty() || (!has_dollar && !host.contains('.'))) {
        return Err(refuse("it names no host"));
    }
    let full = if has_scheme { bare.to_owned() } else { format!("https://{bare}") };
    let mut url = Url::parse(&full).map_err(|cause| refuse(&cause.to_string()))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(refuse("it is not a web address"));
    }
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
        return Err(refuse("it has a user name or a query"));
    }
    url.set_fragment(None);
    let path = url.path().trim_end_matches('/').to_owned();
    url.set_path(if path.is_empty() { "/.well-known/pay" } else { &path });
    Link::given(argument, url.as_str())
}

/// Without the quotes and invisible marks that chat apps and documents put around an address.
pub(super) fn unwrapped(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || "\"'<>\u{feff}\u{200b}\u{200e}\u{200f}".contains(c))
}

/// Whether the URL is an incoming payment's, and not a wallet address.
pub(super) fn is_invoice(link: &Link) -> bool {
    link.url().path().contains("/incoming-payments/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_taken_as_people_paste_it() {
        for pasted in ["$w.example/al", " https://W.example/al/\r\n", "w.example/al", "\u{feff}\"$w.example/al#x\""] {
            assert_eq!(parse_pasted("it", pasted).unwrap().as_str(), "https://w.example/al", "{pasted}");
        }
        for pasted in ["$w.example", "https://w.example/"] {
            assert_eq!(parse_pasted("it", pasted).unwrap().as_str(), "https://w.example/.well-known/pay");
        }
        for bad in
            ["", "$", "alice", "$/al", "al@w.example", "$a.example@b.example/x", "w.example/a b", "ftp://w.example/a"]
        {
            assert_eq!(parse_pasted("it", bad).unwrap_err().argument(), Some("it"), "{bad}");
        }
    }
}

//! What is believed, and where a token may go. `docs/trust.md` has the model that these types carry out.
//!
//! Whatever a server sends is a *claim*: a `String`, or a public record such as [`WalletAddress`](super::WalletAddress).
//! A request cannot be made from claims. It needs these, and each can be had only through its check:
//!
//! | Type | Has been checked to be |
//! |---|---|
//! | [`Link`] | a whole URL that is short, private enough, and safe to add to |
//! | [`Servers`] | an auth server and a resource server, named together by one document |
//! | [`Wallet`] | the document that the host of its own `id` serves |
//! | [`Payee`] | shown by a name only if that host confirmed it |
//! | [`BoundToken`] | issued for one user and for certain servers |
//!
//! Every token leaves through `Transport::signed`, which asks [`BoundToken::may_go_to`].

mod link;
mod token;
mod wallet;

pub(super) use self::link::{Link, check_page};
pub(super) use self::token::BoundToken;
pub(super) use self::wallet::{Payee, Resolved, Servers, Wallet};

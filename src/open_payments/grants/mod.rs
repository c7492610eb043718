//! Grants that look after themselves: stored before use, and rotated by one process at a time.
//!
//! Each user has a *shelf* in the store: numbered slots, each a small item that holds one grant. A call reads and
//! writes only its own user's shelf, so it costs the same however many users there are.
//!
//! | File | Job |
//! |---|---|
//! | `store`, `file`, `items` | the store, our two, and calls to one that may fail in any way |
//! | `shelf`, `held`, `details` | a user's slots, what one holds, and what does not fit in it |
//! | `tokens`, `lease`, `renewals` | a fresh token from a stored grant, without ever losing the grant |
//! | `automatic` | tokens that need no consent, which are never stored |
//! | `queue` | the payments that are on their way, and that the wallet has not counted against a budget yet |
//! | `witness` | lets a payer notice that its journal is a backup |
//! | `upgrade` | moves format 1, which had one text for all users, onto shelves |

mod automatic;
mod details;
mod file;
#[cfg(feature = "_fuzz")]
pub(super) mod fuzz;
mod held;
mod items;
mod lease;
mod queue;
mod renewals;
mod shelf;
mod store;
mod tokens;
mod upgrade;
mod witness;

use std::sync::Arc;

use tokio::sync::OnceCell;

pub(super) use self::automatic::Automatic;
pub(super) use self::details::Details;
pub use self::file::FileGrantStore;
pub(super) use self::held::{Ending, Held, Tally};
use self::items::Items;
pub(super) use self::lease::Step;
pub(super) use self::queue::Place;
pub(super) use self::shelf::Shelf;
pub use self::store::{GrantStore, MemoryGrantStore};
pub(super) use self::witness::Witness;
use super::transport::Transport;

/// What a request needs a token for.
#[derive(Clone, Copy)]
pub(super) enum Need<'a> {
    Automatic(Automatic<'a>),
    /// Any of the user's grants that reads and lists their wallet's outgoing payments.
    Lookup,
    /// That stored grant.
    Held(&'a Held),
}

/// One user's grants. The store is read for every use, so that another process's rotation is seen at once.
#[derive(Clone)]
pub(super) struct Grants {
    transport: Arc<Transport>,
    items: Items,
    /// The client's wallet address, as the app gave it.
    client: String,
    shelf: Shelf,
    is_upgraded: Arc<OnceCell<()>>,
}

impl Grants {
    pub(super) fn new(transport: Arc<Transport>, store: Arc<dyn GrantStore>, client: &str, shelf: Shelf) -> Self {
        Self { transport, items: Items::new(store), client: client.to_owned(), shelf, is_upgraded: Arc::default() }
    }

    pub(super) fn shelf(&self) -> &Shelf {
        &self.shelf
    }

    /// The same client's grants for a user who has no name, and is known only by that wallet address.
    pub(super) fn of_address(&self, address: &str) -> Self {
        self.on(Shelf::of_address(&self.client, address))
    }

    pub(super) fn on(&self, shelf: Shelf) -> Self {
        Self { shelf, ..self.clone() }
    }
}

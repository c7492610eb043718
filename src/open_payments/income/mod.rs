//! Being paid, for a back end: invoices that are made once, and all of the money that comes in.
//!
//! | File | Job |
//! |---|---|
//! | `create`, `marker`, `known_keys` | one invoice for each key, which is found again in the wallet's own list |
//! | `access` | the owner's consent to see what was sent straight to the address |
//! | `walk` | reading the list back to a time |
//! | `list` | what has come in over a range of time |
//! | `watch` | one stream of changes to all invoices, and its cursor |

mod access;
mod create;
mod known_keys;
mod list;
mod marker;
mod walk;
mod watch;

pub(super) use self::access::Reach;
pub use self::create::InvoiceRequest;
pub use self::list::Income;
pub(super) use self::walk::Walk;
pub use self::watch::{InvoiceChange, WatchOptions};

//! A count of payments that is kept among the grants, so that a payer can tell when its journal is a backup.
//!
//! Every payment needs a grant, and grants are not restored with the journal. So if the journal's own count is behind
//! this one, payments have been made that the journal knows nothing of. See `payer/search`.

use super::Grants;
use super::items::Change;
use crate::Result;
use crate::json::{self, json_object};
use crate::open_payments::digest::hex_digest;

/// It holds no secret.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::open_payments) struct Witness {
    /// The id of the one index, in any journal, that knows of every payment from this wallet. It may be empty.
    pub(in crate::open_payments) index: String,
    /// How many payments that index had counted.
    pub(in crate::open_payments) sent: u64,
}

json_object!(Witness { index: "index", sent: "sent" });

impl Grants {
    /// One that is missing or damaged vouches for no index.
    pub(in crate::open_payments) async fn witness(&self, wallet: &str) -> Result<Witness> {
        Ok(read(self.items.get(&self.witness_name(wallet)).await?.as_deref()))
    }

    pub(in crate::open_payments) async fn edit_witness(
        &self,
        wallet: &str,
        edit: impl Fn(&Witness) -> Witness,
    ) -> Result<()> {
        let decide = |text: Option<&str>| {
            let before = read(text);
            let after = edit(&before);
            Ok(if after == before { Change::Keep(()) } else { Change::Write(json::encode(&after), ()) })
        };
        self.items.update(&self.witness_name(wallet), decide).await
    }

    pub(super) async fn forget_witness(&self, wallet: &str) -> Result<()> {
        self.edit_witness(wallet, |_| Witness::default()).await
    }

    /// One for each wallet and not for each user, as the wallet's list of payments is.
    fn witness_name(&self, wallet: &str) -> String {
        format!("walletwire-{}-count", hex_digest(&["witness", &self.client, wallet]))
    }
}

fn read(text: Option<&str>) -> Witness {
    text.and_then(|text| json::decode(text.as_bytes()).ok()).unwrap_or_default()
}

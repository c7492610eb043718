//! Why a payment of either API is known to have failed.

use serde::{Deserializer, Serializer};

use crate::json::{Wire, read_text};
use crate::macros::named_enum;

named_enum! {
    /// Why a payment is known to have failed.
    Evidence as Evidence {
        /// It never left this device.
        NeverSent = "never_sent",
        /// The server refused every attempt, and then did not know the payment.
        Refused = "refused",
        /// The server reports it as cancelled.
        Cancelled = "cancelled",
        /// The server reports it as rejected, or as failed with nothing delivered.
        Rejected = "rejected",
        /// Its Open Payments quote expired minutes ago, and the wallet still has no such payment.
        Expired = "expired",
    }
}

impl Wire for Evidence {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "evidence", |text| Self::from_name(text).ok_or("no such evidence".into()))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.as_str())
    }
}

//! How ILP/SPSP's values cross.

use super::values::parsed;
use crate::payments::{FixedAmount, InvoiceStatus, PaymentId, PaymentStatus, ReceiverKind};
use crate::{Decimal, Result};

uniffi::custom_type!(PaymentId, String, { lower: |it| it.to_string(), try_lift: |text| parsed(&text) });
uniffi::custom_type!(ReceiverKind, String, { lower: |it| it.to_string(), try_lift: |text| Ok(text.as_str().into()) });
uniffi::custom_type!(InvoiceStatus, String, { lower: |it| it.to_string(), try_lift: |text| Ok(text.as_str().into()) });
uniffi::custom_type!(PaymentStatus, String, { lower: |it| it.to_string(), try_lift: |text| Ok(text.as_str().into()) });

/// The hosts give a quote's fixed side as one of two optional arguments.
pub fn fixed_amount(source: Option<Decimal>, destination: Option<Decimal>) -> Result<FixedAmount> {
    FixedAmount::one_of(source, destination)
}

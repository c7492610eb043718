//! How the payment APIs' values cross.

use super::values::{lifted, parsed};
#[cfg(feature = "open_payments")]
use crate::open_payments::InvoiceStage;
use crate::payments::{Evidence, FixedAmount, InvoiceStatus, PaymentId, PaymentStatus, ReceiverKind};
use crate::{Decimal, Error, Result};

uniffi::custom_type!(PaymentId, String, { lower: |it| it.to_string(), try_lift: |text| parsed(&text) });
uniffi::custom_type!(ReceiverKind, String, { lower: |it| it.to_string(), try_lift: |text| Ok(text.as_str().into()) });
uniffi::custom_type!(InvoiceStatus, String, { lower: |it| it.to_string(), try_lift: |text| Ok(text.as_str().into()) });
uniffi::custom_type!(PaymentStatus, String, { lower: |it| it.to_string(), try_lift: |text| Ok(text.as_str().into()) });
uniffi::custom_type!(Evidence, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(Evidence::from_name(&text).ok_or_else(|| Error::invalid_argument("evidence", "it is not known"))),
});
#[cfg(feature = "open_payments")]
uniffi::custom_type!(InvoiceStage, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(InvoiceStage::from_name(&text).ok_or_else(|| Error::invalid_argument("stage", "it is not known"))),
});

/// The hosts give a quote's fixed side as one of two optional arguments.
pub fn fixed_amount(source: Option<Decimal>, destination: Option<Decimal>) -> Result<FixedAmount> {
    FixedAmount::one_of(source, destination)
}

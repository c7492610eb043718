//! How Open Payments' values cross.

use super::values::lifted;
use crate::Error;
use crate::open_payments::InvoiceStage;

uniffi::custom_type!(InvoiceStage, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(InvoiceStage::from_name(&text).ok_or_else(|| Error::invalid_argument("stage", "it is not known"))),
});

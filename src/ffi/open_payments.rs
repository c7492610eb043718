//! How Open Payments' values cross.

use super::values::lifted;
use crate::Error;
use crate::open_payments::{InvoiceStage, StatementLineKind, TimeBasis};

uniffi::custom_type!(InvoiceStage, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(InvoiceStage::from_name(&text).ok_or_else(|| Error::invalid_argument("stage", "it is not known"))),
});

uniffi::custom_type!(StatementLineKind, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(StatementLineKind::from_name(&text).ok_or_else(|| Error::invalid_argument("kind", "it is not known"))),
});

uniffi::custom_type!(TimeBasis, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(TimeBasis::from_name(&text).ok_or_else(|| Error::invalid_argument("time_basis", "it is not known"))),
});

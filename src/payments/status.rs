//! A payment as its server reports it.

use serde::{Deserializer, Serializer};

use super::Setup;
use crate::json::{Wire, json_object, refuse_amounts_from_floats, serde_through_wire};
use crate::macros::open_enum;
use crate::{Extra, RawJson, Result};

open_enum! {
    /// The state of a transfer, in the server's words.
    PaymentStatus as PaymentStatus {
        /// Under way.
        Pending = "pending",
        /// The money has moved.
        Executed = "executed",
        /// Called off; no money moved.
        Cancelled = "cancelled",
        /// Turned down; no money moved.
        Rejected = "rejected",
    }
}

impl PaymentStatus {
    /// Whether it will not change again.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Executed | Self::Cancelled | Self::Rejected)
    }
}

/// A server's report on a payment. Nothing in it has been verified.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Payment {
    /// `pending`, `executed`, `cancelled` or `rejected`.
    pub status: PaymentStatus,
    /// The proof of execution, once there is one.
    pub fulfillment: Option<String>,
    /// The terms, with any unknown fields. Some servers report a failure without them.
    pub setup: Option<Setup>,
    /// The other fields, each as JSON, when they do not amount to terms.
    pub extra: Extra,
}

impl Payment {
    /// A payment on these terms that has no fulfillment.
    pub fn new(setup: Setup, status: PaymentStatus) -> Self {
        Self { status, fulfillment: None, setup: Some(Setup { raw: None, ..setup }), extra: Extra::default() }
    }

    /// An executed payment with its proof.
    pub fn executed(setup: Setup, fulfillment: impl Into<String>) -> Self {
        Self { fulfillment: Some(fulfillment.into()), ..Self::new(setup, PaymentStatus::Executed) }
    }
}

struct Report {
    status: PaymentStatus,
    rest: Extra,
}

json_object!(Report { status: "status", ..rest });

impl Wire for Payment {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // The status must get through whatever the other fields hold. Those that make no sense are kept as unknown.
        let Report { status, mut rest } = Report::read(input)?;
        let fulfillment = rest.take::<Option<String>>("fulfillment").flatten();
        let setup = RawJson::of(&rest).read_as().ok();
        if setup.is_some() {
            let amounts = ["source_amount", "sourceAmount", "destination_amount", "destinationAmount"];
            refuse_amounts_from_floats(&rest, &amounts)?;
        }
        Ok(Self { status, fulfillment, extra: if setup.is_some() { Extra::default() } else { rest }, setup })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let terms = self.setup.as_ref().and_then(|setup| RawJson::of(setup).read_as::<Extra>().ok());
        let mut rest = self.extra.clone();
        terms.iter().flat_map(Extra::iter).for_each(|(name, value)| rest.insert(name, value.clone()));
        rest.set("fulfillment", &self.fulfillment);
        Report { status: self.status.clone(), rest }.write(output)
    }
}

serde_through_wire!(Payment);

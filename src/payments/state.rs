//! A payment's state.

use serde::{Deserializer, Serializer};

use crate::json::{Wire, read_text, serde_through_wire};

/// Whether the money has moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Enum))]
pub enum PaymentState {
    /// It has. This never changes.
    Executed,
    /// It has not, and there is evidence. Paying again, under a new key, is safe.
    Failed,
    /// The server has the payment and is working on it.
    Pending,
    /// It may have. Do not pay again under another key.
    Unknown,
}

impl PaymentState {
    /// Whether it is executed or failed.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Executed | Self::Failed)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Executed => "executed",
            Self::Failed => "failed",
            Self::Pending => "pending",
            Self::Unknown => "unknown",
        }
    }
}

impl Wire for PaymentState {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let all = [Self::Executed, Self::Failed, Self::Pending, Self::Unknown];
        read_text(input, "a state", |text| {
            all.into_iter().find(|state| state.name() == text).ok_or("no such state".into())
        })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.name())
    }
}

serde_through_wire!(PaymentState);

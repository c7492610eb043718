//! One payment in the journal, and its stored form.

use serde::{Deserializer, Serializer};

use crate::json::{self, Iso, Wire, json_object, read_text};
use crate::payments::{Evidence, Outcome, PayRequest, PaymentId, PaymentState, Setup, condition};
use crate::{Decimal, Error, ErrorKind, Extra, Result, Timestamp};

const FORMAT_VERSION: u32 = 1;

/// One payment, as a [`PaymentStore`](super::PaymentStore) holds it. A store needs only the methods here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JournalEntry {
    version: Readable,
    pub(in crate::payments) revision: u64,
    pub(in crate::payments) request: PayRequest,
    pub(in crate::payments) server: String,
    pub(in crate::payments) id: PaymentId,
    invoice: bool,
    /// The body of every PUT.
    pub(in crate::payments) body: String,
    pub(super) condition: String,
    pub(in crate::payments) destination_amount: Decimal,
    pub(in crate::payments) source_amount: Decimal,
    created_at: Timestamp,
    pub(in crate::payments) expires_at: Timestamp,
    /// How many PUTs may have left. Raised before each is sent.
    pub(super) attempts: u32,
    pub(super) state: PaymentState,
    pub(super) proven: bool,
    pub(super) fulfillment: Option<String>,
    pub(super) evidence: Option<Evidence>,
    pub(super) refusal_reason: Option<String>,
    pub(super) closed_at: Option<Timestamp>,
}

json_object!(JournalEntry {
    version: "version",
    revision: "revision",
    request: "request",
    server: "server",
    id: "id",
    invoice: "invoice",
    body: "body",
    condition: "condition",
    destination_amount: "destination_amount",
    source_amount: "source_amount",
    created_at: "created_at" as Iso,
    expires_at: "expires_at" as Iso,
    attempts: "attempts",
    state: "state",
    proven: "proven",
    fulfillment: "fulfillment",
    evidence: "evidence",
    refusal_reason: "refusal_reason",
    closed_at: "closed_at" as Iso,
});

impl JournalEntry {
    /// A payment whose first PUT is about to leave.
    pub(in crate::payments) fn new(request: PayRequest, server: String, invoice: bool, setup: &Setup) -> Result<Self> {
        Ok(Self {
            version: Readable(FORMAT_VERSION),
            revision: 1,
            request,
            server,
            id: PaymentId::random()?,
            invoice,
            body: setup.body()?,
            condition: setup.condition.clone(),
            destination_amount: setup.destination_amount,
            source_amount: setup.source_amount,
            created_at: Timestamp::now(),
            expires_at: setup.expires_at,
            attempts: 1,
            state: PaymentState::Unknown,
            proven: false,
            fulfillment: None,
            evidence: None,
            refusal_reason: None,
            closed_at: None,
        })
    }

    /// The caller's key, unique in a store.
    pub fn key(&self) -> &str {
        &self.request.key
    }

    /// Starts at 1 and rises by one with each change.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Whether it is executed or failed.
    pub fn is_final(&self) -> bool {
        self.state.is_final()
    }

    /// What no new payment may also pay for: its condition and its invoice, unless it failed or was closed.
    pub fn claims(&self) -> Vec<String> {
        if self.state == PaymentState::Failed || (self.closed_at.is_some() && !self.is_final()) {
            return Vec::new();
        }
        let invoice = self.invoice.then(|| self.request.invoice_claim());
        invoice.into_iter().chain([format!("condition:{}", condition::identity(&self.condition))]).collect()
    }

    /// The whole entry as text, which every later version of this library reads.
    pub fn to_json(&self) -> String {
        json::encode(self)
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        json::decode(text.as_bytes()).map_err(|cause| {
            // A newer entry may fail at any field before its version is reached.
            let version = json::decode::<Extra>(text.as_bytes()).ok().and_then(|fields| fields.read("version"));
            let newer = version.and_then(|version| Readable::new(version).err());
            Error::new(ErrorKind::Storage, newer.unwrap_or_else(|| format!("a journal entry is corrupt: {cause}")))
        })
    }

    pub(in crate::payments) fn outcome(&self, last_error: Option<Error>) -> Outcome {
        Outcome {
            key: self.request.key.clone(),
            id: self.id.clone(),
            state: self.state,
            proven: self.proven,
            fulfillment: self.fulfillment.clone(),
            evidence: self.evidence,
            refusal_reason: self.refusal_reason.clone(),
            closed_at: self.closed_at,
            server: self.server.clone(),
            receiver: self.request.receiver.clone(),
            currency: self.request.currency.clone(),
            destination_amount: self.destination_amount,
            source_amount: self.source_amount,
            created_at: self.created_at,
            expires_at: self.expires_at,
            last_error,
        }
    }
}

/// A format version that this release understands. Checked while decoding, so that a store using serde is safe too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Readable(u32);

impl Readable {
    fn new(version: u32) -> Result<Self, String> {
        if version > FORMAT_VERSION {
            return Err(format!("a journal entry has format version {version}, from a newer walletwire"));
        }
        Ok(Self(version))
    }
}

impl Wire for Readable {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::new(u32::read(input)?).map_err(serde::de::Error::custom)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.0.write(output)
    }
}

impl PaymentState {
    fn stored_name(self) -> &'static str {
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
            all.into_iter().find(|state| state.stored_name() == text).ok_or("no such state".into())
        })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.stored_name())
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

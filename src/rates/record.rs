//! The rates of one pair at one time: a line of a BIP 171 reply, and also of a history cache's file.

use super::Rates;
use crate::json::json_object;
use crate::{Extra, RawJson, Timestamp};

/// One result of a rate or history request.
///
/// ```
/// use walletwire::rates::RateRecord;
///
/// let line = r#"{"cp":"XBTUSD","time":1488767410.5,"rates":{"typical":1349.332215}}"#;
/// let record: RateRecord = serde_json::from_str(line)?;
/// assert_eq!(record.time.to_string(), "2017-03-06T02:30:10.500Z");
/// assert_eq!(record.rates.preferred(), Some("1349.332215".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct RateRecord {
    /// The pair's token.
    pub pair: String,
    /// When the rates applied.
    pub time: Timestamp,
    /// The rate of each type. A type that was asked for may be absent.
    pub rates: Rates,
    /// The request's nonce, if the server echoed it.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub nonce: Option<String>,
    /// The server's signature, as JSON. BIP 171 gives no way to verify it, and it is not verified.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub signature: Option<RawJson>,
    /// Any other fields, each as JSON.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(RateRecord { pair: "cp", time: "time", rates: "rates", nonce: "nonce", signature: "signature", ..extra });

impl RateRecord {
    /// A record with no nonce, signature or extra fields.
    #[inline(always)]
    pub fn new(pair: impl Into<String>, time: Timestamp, rates: Rates) -> Self {
        Self { pair: pair.into(), time, rates, nonce: None, signature: None, extra: Extra::default() }
    }

    /// About how many bytes it takes, in memory or as a line.
    pub(crate) fn weight(&self) -> usize {
        const FIELD_BYTES: usize = 32;
        let rates: usize = self.rates.iter().map(|(name, _)| name.len() + FIELD_BYTES).sum();
        let extra: usize = self.extra.iter().map(|(name, value)| name.len() + value.as_str().len() + FIELD_BYTES).sum();
        let nonce = self.nonce.as_ref().map_or(0, String::len);
        let signature = self.signature.as_ref().map_or(0, |signature| signature.as_str().len());
        self.pair.len() + FIELD_BYTES + rates + extra + nonce + signature
    }
}

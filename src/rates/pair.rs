//! What a server says about its currency pairs: the wire types of list and info replies, for client and server alike.

use std::time::Duration;

use super::{FractionDigits, Grouping, Symbol};
use crate::json::json_object;
use crate::{Extra, RawJson, Timestamp};

/// One result of a list request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct CurrencyPair {
    /// The token that names this pair in requests. Several pairs may share their currencies.
    pub pair: String,
    /// The currency that rates are expressed in. A short non-ISO code keeps its leading spaces.
    pub quote: String,
    /// The currency of which one unit is priced.
    pub base: String,
    /// The CLDR locale, such as `en_US`.
    pub locale: Option<String>,
    /// A short description.
    pub description: Option<String>,
    /// The server's signature, as JSON. It is not verified.
    pub signature: Option<RawJson>,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

json_object!(CurrencyPair {
    pair: "cp",
    quote: "quote",
    base: "base",
    locale: "locale",
    description: "desc",
    signature: "signature",
    ..extra
});

impl CurrencyPair {
    /// A pair in which one `base` costs the rate in `quote`.
    pub fn new(pair: impl Into<String>, base: impl Into<String>, quote: impl Into<String>) -> Self {
        Self::from(&PairInfo::new(pair, base, quote))
    }
}

impl From<&PairInfo> for CurrencyPair {
    fn from(info: &PairInfo) -> Self {
        let PairInfo { pair, quote, base, locale, description, .. } = info.clone();
        Self { pair, quote, base, locale, description, signature: None, extra: Extra::default() }
    }
}

/// One result of an info request: how to show the pair's quote currency, and how to poll it.
///
/// ```
/// use walletwire::rates::{Grouping, PairInfo, Symbol};
///
/// let mut info = PairInfo::new("XBTUSD", "XBT", "USD");
/// info.symbol = Some(Symbol::new("$", ""));
/// info.grouping = Some(Grouping::thousands(","));
/// assert_eq!(info.format("-1234.5".parse()?)?, "-$1,234.5");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PairInfo {
    /// The token that names this pair in requests.
    pub pair: String,
    /// The currency that rates are expressed in. A short non-ISO code keeps its leading spaces.
    pub quote: String,
    /// The currency of which one unit is priced.
    pub base: String,
    /// The CLDR locale, such as `en_US`.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub locale: Option<String>,
    /// A short description.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub description: Option<String>,
    /// A longer description, which may have line breaks.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub long_description: Option<String>,
    /// What stands before and after an amount.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub symbol: Option<Symbol>,
    /// The digits to write with: `arabic` for 0-9, or a CLDR numbering system such as `deva`.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub digits: Option<String>,
    /// How the whole part is grouped.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub grouping: Option<Grouping>,
    /// What stands between the whole part and the fraction.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub fraction_separator: Option<String>,
    /// How many fraction digits are shown.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub fraction_digits: Option<FractionDigits>,
    /// The least time to leave between polls.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub min_poll: Option<Duration>,
    /// Whether the server holds a request until the rate crosses a bound.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub long_poll: bool,
    /// The time of the oldest history. Without it, assume there is none.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub history_start: Option<Timestamp>,
    /// The time of the newest history, when the pair has no current rate any more.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub archived_at: Option<Timestamp>,
    /// The server's signature, as JSON. It is not verified.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub signature: Option<RawJson>,
    /// Any other fields, each as JSON.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(PairInfo {
    pair: "cp",
    quote: "quote",
    base: "base",
    locale: "locale",
    description: "desc",
    long_description: "longdesc",
    symbol: "symbol",
    digits: "digits",
    grouping: "grouping",
    fraction_separator: "fraction_sep",
    fraction_digits: "fraction_digits",
    min_poll: "minpoll",
    long_poll: "longpoll" = false,
    history_start: "history",
    archived_at: "archive",
    signature: "signature",
    ..extra
});

impl PairInfo {
    /// A pair in which one `base` costs the rate in `quote`, with every optional field unset.
    pub fn new(pair: impl Into<String>, base: impl Into<String>, quote: impl Into<String>) -> Self {
        Self { pair: pair.into(), base: base.into(), quote: quote.into(), ..Self::default() }
    }
}

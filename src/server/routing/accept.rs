//! Reads the `Accept` header, by which `lookup` chooses between JSON and a stream, and `ipns` whether to answer.

use http::HeaderMap;
use http::header::ACCEPT;

use crate::Decimal;
use crate::values::decimal::{self, Fit};

/// How much the client wants exactly this media range; zero if it does not name it.
pub(super) fn quality(headers: &HeaderMap, media_range: &str) -> Decimal {
    let entries =
        headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(','));
    let qualities = entries.filter_map(|entry| {
        let mut parts = entry.split(';').map(str::trim);
        if !parts.next()?.eq_ignore_ascii_case(media_range) {
            return None;
        }
        let weight = parts.find_map(|parameter| decimal::parse(parameter.strip_prefix("q=")?, Fit::Round).ok());
        Some(weight.unwrap_or(Decimal::ONE))
    });
    qualities.fold(Decimal::ZERO, Decimal::max)
}

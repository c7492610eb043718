//! Claims: the names under which a payment reserves its invoice, so that no other key pays it.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use url::{Url, form_urlencoded};

use crate::{Error, Result};

/// What must stay escaped for one path segment not to read as another, or as two.
const SEGMENT: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'/').add(b'?').add(b'#');

/// The same claim for every spelling of an invoice's URL that a server would take as one.
///
/// It ignores the scheme, user name, fragment, empty path segments, optional escapes and the order of parameters.
/// Two real invoices that differ only in those are far less likely than one invoice scanned twice.
pub(crate) fn invoice(receiver: &str) -> String {
    let Ok(url) = check_receiver(receiver) else { return invoice_in_format_1(receiver) };
    let mut claim = format!("invoice:https://{}", url.host_str().unwrap_or_default().trim_end_matches('.'));
    if let Some(port) = url.port() {
        claim += &format!(":{port}");
    }
    for segment in url.path().split('/').filter(|segment| !segment.is_empty()) {
        claim += &format!("/{}", percent_encode(&percent_decode_str(segment).collect::<Vec<_>>(), SEGMENT));
    }
    // As bytes, since text that is not UTF-8 must stay distinct.
    let respell = |text: &str| {
        let bytes: Vec<u8> = percent_decode_str(&text.replace('+', " ")).collect();
        form_urlencoded::byte_serialize(&bytes).collect::<String>()
    };
    let pairs = url.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty());
    let mut pairs: Vec<String> = pairs
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .map(|(name, value)| format!("{}={}", respell(name), respell(value)))
        .collect();
    pairs.sort();
    if pairs.is_empty() { claim } else { format!("{claim}?{}", pairs.join("&")) }
}

/// The claim as format 1 spelt it, which an app's own store may still hold.
pub(crate) fn invoice_in_format_1(receiver: &str) -> String {
    format!("invoice:{}", check_receiver(receiver).map_or_else(|_| receiver.to_owned(), String::from))
}

/// Today's spelling of a claim that format 1 made on an invoice.
pub(crate) fn respelt(claim: &str) -> Option<String> {
    claim.strip_prefix("invoice:").map(invoice)
}

/// Checks a receiver's URL, and returns it without a fragment or a trailing slash.
pub(crate) fn check_receiver(receiver: &str) -> Result<Url> {
    let refuse = || Error::invalid_argument("receiver", "expected an http:// or https:// URL");
    let mut url = Url::parse(receiver).map_err(|_| refuse())?;
    // The URL parser would drop a line break without a word.
    if !matches!(url.scheme(), "http" | "https") || receiver.contains(char::is_control) {
        return Err(refuse());
    }
    url.set_fragment(None);
    url.set_path(url.path().to_owned().trim_end_matches('/'));
    Ok(url)
}

//! What we assume of one server's habits: Rafiki's, which is the only Open Payments server that we know of.
//!
//! The specification leaves these things open, and Rafiki tells several cases apart only by its words. So they are all
//! here, as pure functions and constants. A reply that is not recognised never counts as evidence, so with another
//! server a payment is at worst left open for longer.

use std::time::Duration;

use super::trust::{Link, Servers};
use super::{Amount, OutgoingPayment};
use crate::{Error, Extra, Refusal, json};

pub(crate) struct Rafiki;

/// What the refusal of a GET of one payment means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum LookupRefusal {
    /// Rafiki's own words for it.
    NoSuchPayment,
    /// A plain 404: this server does not keep payments where Rafiki does.
    UnknownPath,
    /// It may exist. Rafiki hides a payment that another client made.
    Unexplained,
    NoReply,
}

/// What the failure of the POST of a payment means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PostRefusal {
    /// It never left, or the wallet could not check who sent it. Another may succeed.
    NotActedOn,
    TokenRefused,
    OverLimit,
    Refused,
    /// It may have made the payment.
    Unclear,
}

/// What the failure of a rotation, continuation or cancellation means for the grant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum GrantRefusal {
    /// The wallet said no: the grant is over.
    Gone,
    /// The user said no, or a continuation that succeeded was repeated. Rafiki words the two alike.
    Denied,
    /// Either the token is dead, or the wallet's database failed. If it is dead, the next try says so.
    RotationRefused,
    TooFast,
    /// The wallet failed, and the grant may be as good as before.
    WalletFailed,
}

impl Rafiki {
    /// A GET of something that does not exist gets 401 and these words, before any look at the token.
    pub(crate) const ABSENT_OUTGOING: &str = "Failed to get wallet address from outgoing payment";
    pub(crate) const ABSENT_INCOMING: &str = "Failed to get wallet address from incoming payment";

    /// No sending starts once a quote has expired, and none that began before takes this long.
    pub(super) const LONGEST_TRANSACTION: Duration = Duration::from_secs(300);
    /// Taken as the life of a quote whose expiry we never saw. The usual one is five minutes.
    pub(super) const LONGEST_QUOTE_LIFE: Duration = Duration::from_secs(3_600);
    /// Money that was taken just before an incoming payment expired may show a moment after.
    pub(super) const EXPIRY_GRACE: Duration = Duration::from_secs(2);
    /// The receiver's and the sender's records of one transfer are no further apart than this.
    pub(super) const BOOKING_DELAY: Duration = Duration::from_secs(1);
    /// A database that refuses to rotate a token is mended within this time. After it, the user is asked anew.
    pub(super) const LONGEST_DATABASE_FAULT: Duration = Duration::from_secs(3_600);

    /// Where the payment of that quote is, or would be: it gets the quote's own id.
    pub(super) fn payment_of_quote(servers: &Servers, quote: &str) -> Option<Link> {
        let quote = Link::given("quote", quote).ok()?;
        Some(servers.resource(&["outgoing-payments", quote.id_in("quotes")?]))
    }

    /// Whether the payment has its quote's id. A server that does this can make only one payment of each quote.
    pub(super) fn has_id_of_quote(payment: &str, quote: &str) -> bool {
        let Ok(payment) = Link::given("payment", payment) else { return false };
        let Ok(quote) = Link::given("quote", quote) else { return false };
        quote.id_in("quotes").is_some_and(|id| payment.id_in("outgoing-payments") == Some(id))
    }

    /// Whether a POST there would rotate a token or continue a grant. Rafiki asks only for our signature to rotate one.
    pub(super) fn is_url_of_a_grant(url: &Link) -> bool {
        let mut segments = url.url().path().rsplit('/').filter(|segment| !segment.is_empty());
        let collection = segments.nth(1).unwrap_or_default();
        collection.eq_ignore_ascii_case("token") || collection.eq_ignore_ascii_case("continue")
    }

    /// Whether the sender pays all of its `debit_amount`: it was funded and has not failed. That says nothing of delivery.
    pub(super) fn charges_in_full(payment: &OutgoingPayment) -> bool {
        !payment.failed && payment.sent_amount.value > 0
    }

    /// Whether it has ended with nothing sent. A failed payment that shows more as sent may have delivered a part.
    pub(super) fn charges_nothing(payment: &OutgoingPayment) -> bool {
        payment.failed && payment.sent_amount.value == 0
    }

    pub(super) fn read_lookup_refusal(error: &Error) -> LookupRefusal {
        if says(error, 401, Self::ABSENT_OUTGOING) {
            return LookupRefusal::NoSuchPayment;
        }
        if says(error, 404, "Outgoing payment does not exist") {
            return LookupRefusal::Unexplained;
        }
        if says(error, 404, "") {
            return LookupRefusal::UnknownPath;
        }
        if error.status().is_some() { LookupRefusal::Unexplained } else { LookupRefusal::NoReply }
    }

    pub(super) fn read_post_refusal(error: &Error) -> PostRefusal {
        if error.0.unsent {
            return PostRefusal::NotActedOn;
        }
        if !is_explained(error) {
            return PostRefusal::Unclear;
        }
        if Self::doubts_the_signature(error) {
            return PostRefusal::NotActedOn;
        }
        if Self::refuses_the_token(error) {
            return PostRefusal::TokenRefused;
        }
        if says(error, 403, "unauthorized") { PostRefusal::OverLimit } else { PostRefusal::Refused }
    }

    pub(super) fn read_grant_refusal(error: &Error) -> GrantRefusal {
        let Some(refusal) = first_hand(error) else { return GrantRefusal::WalletFailed };
        // This comes first, since we tell the app that it may be retried.
        if refusal.code.as_deref() == Some("invalid_rotation") && refusal.status < 500 {
            return GrantRefusal::RotationRefused;
        }
        // The specification gives internal errors the code `request_denied`.
        if error.is_retryable() && refusal.code.as_deref() != Some("too_fast") {
            return GrantRefusal::WalletFailed;
        }
        match refusal.code.as_deref() {
            // With other words it is about our key, and the grant works again once the key does.
            Some("invalid_client") if says(error, 401, "token") => GrantRefusal::Gone,
            Some("invalid_continuation") => GrantRefusal::Gone,
            Some("request_denied") => GrantRefusal::Denied,
            Some("too_fast") => GrantRefusal::TooFast,
            _ => GrantRefusal::WalletFailed,
        }
    }

    /// Whether another token might be accepted.
    pub(super) fn refuses_the_token(error: &Error) -> bool {
        if says(error, 403, "Inactive Token") {
            return true;
        }
        let is_absent = says(error, 401, Self::ABSENT_OUTGOING) || Self::has_no_such_incoming_payment(error);
        says(error, 401, "") && !is_absent && !Self::doubts_the_signature(error)
    }

    /// It also says this while it cannot fetch our keys.
    pub(super) fn doubts_the_signature(error: &Error) -> bool {
        says(error, 401, "signature")
    }

    /// The resource server could not ask its auth server about the token.
    pub(super) fn cannot_check_tokens(error: &Error) -> bool {
        says(error, 401, "Invalid Token")
    }

    /// An incoming payment that expires with nothing in it is deleted, and gets this too.
    pub(super) fn has_no_such_incoming_payment(error: &Error) -> bool {
        says(error, 401, Self::ABSENT_INCOMING)
    }

    pub(super) fn hides_anothers_incoming_payment(error: &Error) -> bool {
        says(error, 404, "")
    }

    /// Whether the server has no call for what a grant has spent, as before version 2.3.
    pub(super) fn lacks_the_call(error: &Error) -> bool {
        first_hand(error).is_some() && !error.is_outage() && !says(error, 401, "") && !Self::refuses_the_token(error)
    }

    /// Whether an incoming payment may have been refused only for how long it was to last. Each operator sets a most.
    pub(super) fn may_refuse_the_expiry(error: &Error) -> bool {
        says(error, 400, "") || says(error, 422, "")
    }

    /// The least that the wallet will send, if it refused a quote for less.
    pub(super) fn least_amount(error: &Error) -> Option<Amount> {
        let body: Extra = json::decode(first_hand(error)?.excerpt.as_bytes()).ok()?;
        let details: Extra = body.read::<Extra>("error")?.read("details")?;
        details.read("minSendAmount")
    }

    /// The usual mistake in setting up that these words stand for, since they do not name it.
    pub(super) fn advice_on_grant_request(error: &Error) -> Option<&'static str> {
        let refusal = error.refusal()?;
        if mentions(refusal, "missing required request field 'client'") {
            return Some("give the client's wallet address a public name");
        }
        if mentions(refusal, "could not determine client") || mentions(refusal, "invalid signature") {
            return Some("check that the client's wallet address lists this key, under this key id");
        }
        None
    }
}

/// The refusal, if it is the server's own present answer.
fn first_hand(error: &Error) -> Option<&Refusal> {
    if error.0.is_second_hand { None } else { error.refusal() }
}

/// Looks in the whole body, since Rafiki before 1.2 sends plain text.
fn mentions(refusal: &Refusal, words: &str) -> bool {
    refusal.excerpt.to_lowercase().contains(&words.to_lowercase())
}

fn says(error: &Error, status: u16, words: &str) -> bool {
    first_hand(error).is_some_and(|refusal| refusal.status == status && mentions(refusal, words))
}

/// Whether the server turned the request down, and said why. An empty body or a web page may be a gateway's.
pub(super) fn is_explained(error: &Error) -> bool {
    let Some(refusal) = first_hand(error) else { return false };
    let has_own_words = !refusal.excerpt.is_empty() && !refusal.excerpt.starts_with('<');
    matches!(refusal.status, 400 | 401 | 403 | 404) && has_own_words
}

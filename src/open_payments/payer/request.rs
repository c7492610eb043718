//! What the caller wants paid, and the marker by which the wallet's own list shows that it was.

use crate::journal::{check_key, claim};
use crate::json::json_object;
use crate::macros::setters;
use crate::open_payments::OutgoingPayment;
use crate::open_payments::address::{is_invoice, parse_pasted};
use crate::open_payments::amount::require_positive;
use crate::open_payments::digest::digest;
use crate::open_payments::requests::{checked_metadata, described};
use crate::open_payments::trust::Link;
use crate::{Decimal, Error, Result};

/// The name of the marker in an outgoing payment's metadata.
pub(super) const MARKER: &str = "walletwire";

/// One intent to pay.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// # use walletwire::Decimal;
/// # use walletwire::open_payments::*;
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// # let wallet = sandbox.wallet();
/// # let client = OpenPaymentsClient::builder(wallet.address("alice"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
/// # let payer = OpenPaymentsPayer::new(client, MemoryStore::new());
/// // Spends 5 in all, and bob gets what the fee leaves.
/// let five = Decimal::from(5);
/// let tip = PayRequest::new("tip-1", wallet.address("bob"), "USD", five).source_amount(five).memo("Thanks");
/// assert_eq!(payer.prepare(tip).await?.destination_amount(), "4.90".parse()?);
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PayRequest {
    /// Your name for this intent, such as a random order id. The same key always means the same payment, in any journal.
    pub key: String,
    /// A wallet address, or the URL of an invoice.
    pub receiver: String,
    /// The currency that the receiver must have.
    pub currency: String,
    /// The most that the payment may cost, fees included, in the sender's currency.
    pub max_source_amount: Decimal,
    /// What the receiver is to get. Without it, an invoice gets all that it still asks for.
    pub amount: Option<Decimal>,
    /// A message, which both wallets may show. An invoice's owner does not get it.
    pub memo: Option<String>,
    /// What the payment is to cost, fees included, in place of an `amount`. The receiver gets what is left.
    pub source_amount: Option<Decimal>,
    /// The URL of an invoice at the sender's wallet that this gives money back for. Its refunds together never pass
    /// what it has received.
    pub refund_of: Option<String>,
}

json_object!(PayRequest {
    key: "key",
    receiver: "receiver",
    currency: "currency",
    max_source_amount: "max_source_amount",
    amount: "amount",
    memo: "memo",
    source_amount: "source_amount",
    refund_of: "refund_of",
});

impl PayRequest {
    /// The request for an invoice. For a wallet address, add the `amount`.
    pub fn new(
        key: impl Into<String>,
        receiver: impl Into<String>,
        currency: impl Into<String>,
        max_source_amount: Decimal,
    ) -> Self {
        Self {
            key: key.into(),
            receiver: receiver.into(),
            currency: currency.into(),
            max_source_amount,
            amount: None,
            memo: None,
            source_amount: None,
            refund_of: None,
        }
    }

    setters!(amount: Decimal, memo: impl Into<String>, source_amount: Decimal, refund_of: impl Into<String>);

    /// The same request with its receiver as a URL, so that every spelling of it is one payment.
    pub(super) fn checked(self) -> Result<Self> {
        check_key(&self.key)?;
        let receiver = parse_pasted("receiver", &self.receiver)?;
        match (self.amount, self.source_amount) {
            (Some(_), Some(_)) => {
                return Err(Error::invalid_argument("source_amount", "give it or `amount`, not both"));
            }
            (Some(amount), None) => require_positive("amount", amount)?,
            (None, Some(cost)) => require_positive("source_amount", cost)?,
            (None, None) if is_invoice(&receiver) => {}
            (None, None) => {
                let why = "the receiver is a wallet address, so it or `source_amount` is needed";
                return Err(Error::invalid_argument("amount", why));
            }
        }
        require_positive("max_source_amount", self.max_source_amount)?;
        checked_metadata("memo", &described(self.memo.as_deref()))?;
        let mut refund_of = None;
        if let Some(text) = &self.refund_of {
            let invoice = parse_pasted("refund_of", text)?;
            if !is_invoice(&invoice) {
                return Err(Error::invalid_argument("refund_of", "it is not the URL of an invoice"));
            }
            refund_of = Some(invoice.as_str().to_owned());
        }
        Ok(Self { receiver: receiver.as_str().to_owned(), refund_of, ..self })
    }

    /// Whether others may pay the same incoming payment. For a wallet address we make one that only we know of.
    pub(super) fn is_for_invoice(&self) -> bool {
        Link::given("receiver", &self.receiver).is_ok_and(|link| is_invoice(&link))
    }

    /// The name of a term in which the two differ.
    pub(super) fn first_difference(&self, other: &Self) -> Option<&'static str> {
        let terms = [
            ("receiver", self.receiver == other.receiver),
            ("currency", self.currency == other.currency),
            ("max_source_amount", self.max_source_amount == other.max_source_amount),
            ("amount", self.amount == other.amount),
            ("source_amount", self.source_amount == other.source_amount),
            ("memo", self.memo == other.memo),
            ("refund_of", self.refund_of == other.refund_of),
        ];
        terms.into_iter().find_map(|(name, same)| (!same).then_some(name))
    }

    /// That user's claim on the invoice. It is the same for every spelling of its URL, and of the UUID at its end.
    pub(super) fn invoice_claim(&self, user: Option<&str>) -> String {
        let mut claim = claim::invoice(&self.receiver);
        if let Some((rest, id)) = claim.rsplit_once('/')
            && let Ok(id) = uuid::Uuid::try_parse(id)
        {
            claim = format!("{rest}/{id}");
        }
        match user {
            Some(user) => format!("{claim} for {}", digest(&["user", user])),
            None => claim,
        }
    }

    /// Differs if the key is used for another receiver or amount.
    pub(super) fn terms_digest(&self) -> String {
        let amount = match (self.amount, self.source_amount) {
            (Some(amount), _) => amount.normalize().to_string(),
            (None, Some(cost)) => format!("costing {}", cost.normalize()),
            (None, None) => String::new(),
        };
        match &self.refund_of {
            Some(invoice) => digest(&["refund terms", invoice, &self.receiver, &self.currency, &amount, &self.key]),
            None => digest(&["terms", &self.receiver, &self.currency, &amount, &self.key]),
        }
    }

    /// Part of the stored format: other formulas would lose the payments that were made with these.
    pub(super) fn marker(&self, user: Option<&str>) -> Marker {
        Marker {
            key: digest(&["key", &self.key]),
            terms: self.terms_digest(),
            received_before: 0,
            // With the key, so that the wallet cannot tell which payments are one user's.
            user: user.map(|user| digest(&["user", user, &self.key])),
        }
    }
}

/// What a journal that has lost a payment needs in order to recognise it and judge it. The texts are digests.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Marker {
    pub(super) key: String,
    pub(super) terms: String,
    /// What other payers had put into the invoice before.
    pub(super) received_before: u64,
    /// Tells apart the keys of two users who share a wallet.
    pub(super) user: Option<String>,
}

impl Marker {
    pub(super) fn of(payment: &OutgoingPayment) -> Option<Self> {
        let text: String = payment.metadata.read(MARKER)?;
        let mut parts = text.split('.');
        Some(Self {
            key: parts.next()?.to_owned(),
            terms: parts.next()?.to_owned(),
            received_before: parts.next()?.parse().ok()?,
            user: parts.next().map(str::to_owned),
        })
    }

    pub(super) fn text(&self) -> String {
        let text = format!("{}.{}.{}", self.key, self.terms, self.received_before);
        match &self.user {
            Some(user) => format!("{text}.{user}"),
            None => text,
        }
    }

    /// A payment with no user counts as any user's, so an app that begins or stops naming them pays no key again.
    pub(super) fn is_of_same_key(&self, other: &Self) -> bool {
        let are_two_users = self.user.is_some() && other.user.is_some() && self.user != other.user;
        self.key == other.key && !are_two_users
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Wallets keep these for good. The expected texts were worked out with Python's `hashlib`.
    #[test]
    fn a_marker_never_changes() {
        let request = PayRequest::new("order-17", "https://wallet.example/bob", "USD", Decimal::ONE_HUNDRED);
        let marker = request.clone().amount(Decimal::new(1_050, 2)).marker(None);
        assert_eq!(Marker { received_before: 4, ..marker }.text(), "8eMVJpqBO7LvxTtPVXrj.yoS2Vfw6KfG8857CTIF5.4");
        let marker = request.source_amount(Decimal::new(1_050, 2)).marker(Some("ann"));
        assert_eq!(marker.text(), "8eMVJpqBO7LvxTtPVXrj.pmvTM1I-A3Kk38QP0iSP.0.kHHoPS99flC-UfXgJiwc");
    }
}

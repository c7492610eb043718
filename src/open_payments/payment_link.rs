//! Reading a scanned or pasted payment link into a payee that the user can confirm.

use tracing::instrument;
use url::Url;

use super::address::{is_invoice, parse_pasted, unwrapped};
use super::receiver::{Maker, Receiver};
use super::trust::Link;
use super::{InvoiceStage, OpenPaymentsClient, WalletAddress};
use crate::{Check, Decimal, Error, Result};

/// The parameters in which wallets' links name who is to be paid.
const RECEIVER_PARAMETERS: [&str; 2] = ["receiver", "merchantWA"];
const MEMO_PARAMETER: &str = "merchantDescription";

/// Whom a payment link pays. Show it to the user, and then `prepare` a payment to its `receiver`.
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
/// let scanned = format!("https://shop.example/pay?merchantWA={}", wallet.address("shop"));
/// let link = client.read_payment_link(&scanned).await?;
/// assert_eq!(link.receiver, wallet.address("shop"));
/// assert!(link.payee_is_confirmed);
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PaymentLink {
    /// The wallet address or invoice to pay.
    pub receiver: String,
    /// Whether that is an invoice.
    pub is_invoice: bool,
    /// The receiver's currency.
    pub currency: String,
    /// What an invoice still asks for, if it has an amount. Otherwise the user chooses one.
    pub amount: Option<Decimal>,
    /// The message that the link suggests. Whoever made the link wrote it.
    pub memo: Option<String>,
    /// The wallet address that gets the money. Nothing for an invoice whose owner cannot be confirmed.
    pub payee: Option<WalletAddress>,
    /// Whether the payee's own host confirms it. If not, it has no name, and its `id` is the address in the link.
    pub payee_is_confirmed: bool,
}

impl OpenPaymentsClient {
    /// Reads a link such as `https://wallet.example/send?merchantWA=…` or `…?receiver=…`, or a bare address or invoice.
    ///
    /// Only the receiver that it names is asked, and never the link's own host. No money moves.
    #[instrument(name = "open_payments.read_payment_link", skip_all)]
    pub async fn read_payment_link(&self, link: &str) -> Result<PaymentLink> {
        let Parts { receiver, memo } = Parts::of(link)?;
        let read = if is_invoice(&receiver) {
            Box::pin(self.link_to_invoice(&receiver)).await?
        } else {
            Box::pin(self.link_to_address(&receiver)).await?
        };
        Ok(PaymentLink { memo, ..read })
    }

    async fn link_to_address(&self, address: &Link) -> Result<PaymentLink> {
        let payee = self.payee(address).await?;
        // The id itself, so that an address that answers with another each time cannot pay another than was shown.
        Ok(PaymentLink {
            receiver: payee.shown().id.clone(),
            is_invoice: false,
            currency: payee.shown().asset_code.clone(),
            amount: None,
            memo: None,
            payee: Some(payee.shown().clone()),
            payee_is_confirmed: payee.is_confirmed(),
        })
    }

    async fn link_to_invoice(&self, url: &Link) -> Result<PaymentLink> {
        let invoice = self.read_receiver(&mut Receiver::at(url.as_str()), Maker::Another).await?.into_receipts()?;
        if invoice.stage != InvoiceStage::Open {
            return Err(Error::failed(Check::InvoiceUnpaid, format_args!("the invoice is {}", invoice.stage)));
        }
        let mut payee = None;
        if let Some(account) = &invoice.account {
            payee = self.confirmed_owner(url, account).await;
        }
        Ok(PaymentLink {
            receiver: url.as_str().to_owned(),
            is_invoice: true,
            currency: invoice.received.asset_code.clone(),
            amount: invoice.room().map(|units| invoice.received.decimal_of(units)).transpose()?,
            memo: None,
            payee_is_confirmed: payee.is_some(),
            payee,
        })
    }

    /// An invoice can name any account. It is believed only if that account's own host names the invoice's server.
    async fn confirmed_owner(&self, invoice: &Link, account: &str) -> Option<WalletAddress> {
        let address = invoice.named_base(account).ok()?;
        let wallet = self.resolve(&address).await.ok()?.into_confirmed().ok()?;
        let is_owner = wallet.id() == account && wallet.servers().hosts(invoice);
        is_owner.then(|| wallet.document().clone())
    }
}

#[derive(Debug, PartialEq)]
pub(super) struct Parts {
    receiver: Link,
    memo: Option<String>,
}

impl Parts {
    pub(super) fn of(link: &str) -> Result<Self> {
        let link = unwrapped(link);
        let Some((_, query)) = link.split_once('?') else {
            return Ok(Self { receiver: parse_pasted("link", link)?, memo: None });
        };
        let url = Url::parse(&format!("link:?{query}")).map_err(|cause| Error::invalid_argument("link", cause))?;
        let mut receivers = Vec::new();
        let mut memo = None;
        for (name, value) in url.query_pairs() {
            if RECEIVER_PARAMETERS.contains(&&*name) {
                receivers.push(parse_pasted("link", &value)?);
            } else if name == MEMO_PARAMETER && !value.is_empty() {
                memo = Some(value.into_owned());
            }
        }
        receivers.dedup();
        match receivers.pop() {
            Some(receiver) if receivers.is_empty() => Ok(Self { receiver, memo }),
            // Another app might pay the other one.
            Some(_) => Err(Error::invalid_argument("link", "it names more than one receiver")),
            None => Err(Error::invalid_argument("link", "it has no `receiver` or `merchantWA` parameter")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_gives_its_one_receiver_or_says_why_not() {
        for link in [
            "https://app.example/send?merchantWA=https%3A%2F%2Fw.example%2Fal",
            "wallet://pay?x=1&receiver=$w.example/al#top",
            " <$w.example/al> ",
        ] {
            assert_eq!(Parts::of(link).unwrap().receiver.as_str(), "https://w.example/al", "{link}");
        }
        let parts = Parts::of("https://a.example/?merchantWA=$w.example/al&merchantDescription=Tea+%26+cake").unwrap();
        assert_eq!(parts.memo.as_deref(), Some("Tea & cake"));
        for (link, cause) in [
            ("https://a.example/?receiver=$w.example/al&merchantWA=$w.example/mal", "more than one"),
            ("https://a.example/?to=$w.example/al", "no `receiver`"),
            ("https://a.example/?receiver=", "empty"),
            ("https://a.example/?receiver=ftp://w.example/al", "not a web address"),
        ] {
            assert!(Parts::of(link).unwrap_err().to_string().contains(cause), "{link}");
        }
    }
}

//! Makes an invoice once for each key, though the wallet takes no key.
//!
//! The invoice carries a [`Marker`], and the wallet's list is searched for that before it is made. Two requests for one
//! key can still both arrive, from two processes or after a lost reply. So the list is searched again afterwards: every
//! call then picks the same one of those *twins*, and closes the others.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tracing::instrument;

use super::known_keys::KnownKeys;
use super::marker::{MARKER, Marker};
use super::{Reach, Walk};
use crate::error::quoted;
use crate::http::Backoff;
use crate::journal::check_key;
use crate::macros::setters;
use crate::open_payments::address::require_currency;
use crate::open_payments::amount::require_positive;
use crate::open_payments::digest::digest;
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::requests::{DESCRIPTION, checked_metadata, described};
use crate::open_payments::trust::{Payee, Wallet};
use crate::open_payments::turns::take_turn;
use crate::open_payments::{IncomingPayment, IncomingPaymentRequest, OpenPaymentsClient};
use crate::system::random;
use crate::{Decimal, Error, ErrorKind, Result, Timestamp, json};

/// Most searches end on their first page, so it is a small one.
const FIRST_PAGE: usize = 20;
/// An invoice can show up in the list a moment after newer ones. So this many at the top are always read again.
const ALWAYS_READ_AGAIN: usize = 10;
/// Twins are made no further apart than this, since that is how long a request can be on its way.
const TWINS_APART: Duration = Duration::from_secs(600);
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(5);

/// An invoice to make.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> walletwire::Result<()> {
/// # use walletwire::open_payments::*;
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// # let wallet = sandbox.wallet();
/// # let shop = OpenPaymentsClient::builder(wallet.address("shop"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
/// // With no amount, the donor chooses one.
/// let request = InvoiceRequest::new("USD").key("gift-17").metadata("donor", "1");
/// let invoice = shop.create_invoice_with(&request).await?;
/// assert_eq!(invoice.metadata_text()["donor"], "1");
/// assert_eq!(shop.create_invoice_with(&request).await?.id, invoice.id);
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InvoiceRequest {
    /// The wallet's currency.
    pub currency: String,
    /// What it asks for. Without one, it takes any amount until it is completed or expires.
    pub amount: Option<Decimal>,
    /// Your name for it, such as an order id. The same key gives the same invoice, for as long as the wallet has that.
    pub key: Option<String>,
    /// What wallets show to the payer.
    pub description: Option<String>,
    /// Text of your own, under names that are not numbers. Whoever has the invoice's URL may be able to read it.
    pub metadata: BTreeMap<String, String>,
    /// How long it takes money. Default: as long as the wallet allows, which on Rafiki is 30 days.
    pub expires_in: Option<Duration>,
}

impl InvoiceRequest {
    /// For any amount of that currency.
    pub fn new(currency: impl Into<String>) -> Self {
        Self {
            currency: currency.into(),
            amount: None,
            key: None,
            description: None,
            metadata: BTreeMap::new(),
            expires_in: None,
        }
    }

    setters!(amount: Decimal, key: impl Into<String>, description: impl Into<String>, expires_in: Duration);

    /// Adds to [`metadata`](field@Self::metadata).
    #[must_use]
    pub fn metadata(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.metadata.insert(name.into(), value.into());
        self
    }

    fn check(&self) -> Result<()> {
        if let Some(amount) = self.amount {
            require_positive("amount", amount)?;
        }
        if let Some(key) = &self.key {
            check_key(key)?;
        }
        checked_metadata("description", &described(self.description.as_deref()))?;
        checked_metadata("metadata", &self.metadata)?;
        if self.metadata.contains_key(MARKER) {
            return Err(Error::invalid_argument("metadata", format_args!("the name `{MARKER}` is the library's own")));
        }
        if self.description.is_some() && self.metadata.contains_key(DESCRIPTION) {
            return Err(Error::invalid_argument("metadata", "it has a `description`, which was also given by itself"));
        }
        Ok(())
    }

    fn whole_metadata(&self) -> BTreeMap<String, String> {
        let mut metadata = described(self.description.as_deref());
        metadata.extend(self.metadata.clone());
        metadata
    }

    /// What must be the same when a key is used again. The life is not, since apps work it out from the time.
    fn terms(&self) -> String {
        let mut terms = vec![self.currency.clone()];
        terms.push(self.amount.map(|amount| amount.normalize().to_string()).unwrap_or_default());
        for (name, value) in self.whole_metadata() {
            terms.push(name);
            terms.push(value);
        }
        json::encode(&terms)
    }
}

impl OpenPaymentsClient {
    /// Makes an invoice at this client's wallet. Give its `id` to the payer.
    ///
    /// With a key, calling again gives the same invoice, after a lost reply, a restart or its payment. Another amount,
    /// description or metadata under that key is a `conflict`.
    #[instrument(name = "open_payments.create_invoice", skip_all)]
    pub async fn create_invoice_with(&self, request: &InvoiceRequest) -> Result<IncomingPayment> {
        request.check()?;
        let invoice = Box::pin(Making::new(self, request).await?.make()).await?;
        Ok(invoice.without_marker())
    }
}

/// One call's work on one invoice.
struct Making<'a> {
    client: &'a OpenPaymentsClient,
    wallet: Arc<Wallet>,
    key: Option<&'a str>,
    marker: Marker,
    wanted: IncomingPaymentRequest,
    known_keys: KnownKeys,
    /// The list has no twin from before this time that a search has not shown.
    searched_up_to: Option<Timestamp>,
}

impl<'a> Making<'a> {
    async fn new(client: &'a OpenPaymentsClient, request: &'a InvoiceRequest) -> Result<Self> {
        let mut wallet = client.own_wallet().await?;
        require_currency(&wallet.zero(), &request.currency)?;
        let mut wanted = IncomingPaymentRequest::new(wallet.id());
        if let Some(amount) = request.amount {
            wanted.incoming_amount = Some(wallet.zero().with_decimal("amount", amount)?);
        }
        if let Some(life) = request.expires_in {
            // Read again for its `Date`, since the device's clock may be wrong.
            wallet = client.recheck_own_wallet().await?;
            wanted.expires_at = Some(client.0.transport.now_at(wallet.id()) + life);
        }

        let key = request.key.as_deref();
        let own_key = match key {
            Some(key) => key.to_owned(),
            None => random::uuid()?,
        };
        let marker = Marker::new(client.0.user.as_deref(), &own_key, &request.terms());
        wanted.metadata = request.whole_metadata();
        wanted.metadata.insert(MARKER.to_owned(), marker.text());

        let known_keys = KnownKeys::of(digest(&["invoices", client.identity().await?.id(), wallet.id()]));
        Ok(Self { client, wallet, key, marker, wanted, known_keys, searched_up_to: None })
    }

    async fn make(mut self) -> Result<IncomingPayment> {
        if self.key.is_none() {
            return self.make_unnamed().await;
        }
        let _turn = take_turn(&format!("invoice {} {}", self.wallet.id(), self.marker.key)).await;
        self.searched_up_to = self.known_keys.absent_before(&self.marker.key);
        let mut twins = self.search(true).await?;
        if twins.is_empty() {
            twins.extend(self.not_listed_yet().await?);
        }
        if twins.is_empty() {
            // The list may not show it where it is expected, if the wallet's clock was set back.
            self.known_keys.add(&self.marker.key);
            let (made, _attempts) = self.post_until_it_exists().await?;
            self.known_keys.note_made(&self.marker.key, &made.id);
            twins = self.search(true).await?;
            include(&mut twins, made);
        }
        self.choose_among(twins).await
    }

    async fn not_listed_yet(&self) -> Result<Option<IncomingPayment>> {
        let Some(url) = self.known_keys.just_made(&self.marker.key) else { return Ok(None) };
        let url = self.wallet.servers().own_resource(&url)?;
        match self.client.incoming_payment_under(&Reach::Own, &url).await {
            Err(error) if Rafiki::has_no_such_incoming_payment(&error) || error.status() == Some(404) => Ok(None),
            invoice => invoice.map(Some),
        }
    }

    /// Nobody else has its random key, so the list is read only after a lost reply.
    async fn make_unnamed(mut self) -> Result<IncomingPayment> {
        let now = self.client.0.transport.server_time(self.wallet.id());
        self.searched_up_to = now.map(|now| now - TWINS_APART);
        let (made, attempts) = self.post_until_it_exists().await?;
        if attempts == 1 {
            return Ok(made);
        }
        // Nobody is told of a twin, so one that cannot be found or closed does no harm.
        let mut twins = self.search(false).await.unwrap_or_default();
        include(&mut twins, made.clone());
        let chosen = choose(&twins).cloned().unwrap_or(made);
        _ = self.close_all_but(&chosen, &twins).await;
        Ok(chosen)
    }

    /// Also returns how many requests that took.
    async fn post_until_it_exists(&mut self) -> Result<(IncomingPayment, u32)> {
        let transport = &self.client.0.transport;
        let payee = Payee::from(&*self.wallet);
        let mut backoff = Backoff::new(transport.settings().retry_delay, LONGEST_RETRY_WAIT);
        let mut sleeper = transport.sleeper();
        let mut attempts = 0;
        loop {
            attempts += 1;
            let error = match self.client.create_incoming_payment_once(&payee, &self.wanted).await {
                Ok(made) => return Ok((made, attempts)),
                Err(error) => error,
            };
            if !error.is_retryable() || error.asked_wait() > transport.settings().timeout {
                return Err(error);
            }
            let is_last = attempts > transport.settings().max_retries;
            if !is_last {
                sleeper.wait_out(&error, backoff.wait_after(&error)).await;
            }
            // If the list cannot be read now, a twin is closed later.
            if !error.0.unsent
                && let Some(made) = choose(&self.search(false).await.unwrap_or_default())
            {
                return Ok((made.clone(), attempts));
            }
            if is_last {
                return Err(error);
            }
        }
    }

    /// The invoices with our key. With `takes_notes`, the next search for any key starts from what this one has read.
    async fn search(&mut self, takes_notes: bool) -> Result<Vec<IncomingPayment>> {
        let mut walk = Walk::new(Reach::Own.pages(self.client, &self.wallet)).with_first_page_of(FIRST_PAGE);
        let mut twins = Vec::new();
        let mut top_times = Vec::new();
        let mut oldest_needed = self.searched_up_to;
        while let Some(page) = walk.back_to::<IncomingPayment>(oldest_needed).await? {
            for invoice in page {
                if top_times.len() < ALWAYS_READ_AGAIN {
                    top_times.push(invoice.created_at);
                }
                let Some(marker) = Marker::of(&invoice) else { continue };
                if takes_notes {
                    self.known_keys.add(&marker.key);
                }
                if marker.key == self.marker.key {
                    oldest_needed = self.searched_up_to.max(Some(invoice.created_at - TWINS_APART));
                    twins.push(invoice);
                }
            }
        }
        let has_read_all_that_is_new = walk.covers(self.searched_up_to);
        if takes_notes
            && has_read_all_that_is_new
            && walk.is_newest_first()
            && let Some(&time) = top_times.last()
        {
            self.known_keys.note_read_up_to(time);
            self.searched_up_to = Some(time);
        }
        Ok(twins)
    }

    async fn choose_among(&self, twins: Vec<IncomingPayment>) -> Result<IncomingPayment> {
        let chosen = choose(&twins).ok_or_else(|| Error::new(ErrorKind::Internal, "there is no invoice to choose"))?;
        self.close_all_but(chosen, &twins).await?;
        if Marker::of(chosen).is_some_and(|marker| marker.terms != self.marker.terms) {
            let key = quoted(self.key.unwrap_or_default());
            let why = format!("the invoice {key} exists with another amount, description or metadata; use a new key");
            return Err(Error::new(ErrorKind::Conflict, why));
        }
        self.wallet.servers().own_resource(&chosen.id)?;
        Ok(chosen.clone())
    }

    async fn close_all_but(&self, chosen: &IncomingPayment, twins: &[IncomingPayment]) -> Result<()> {
        for twin in twins.iter().filter(|twin| twin.id != chosen.id && !twin.completed) {
            self.wallet.servers().own_resource(&twin.id)?;
            match self.client.complete_incoming_payment(&twin.id).await {
                // Another call has closed it, or it has expired.
                Err(error) if error.status() == Some(409) => {}
                closing => _ = closing?,
            }
        }
        Ok(())
    }
}

/// The twin that every call picks: one that has been paid into, or else the first that was made.
fn choose(twins: &[IncomingPayment]) -> Option<&IncomingPayment> {
    twins.iter().min_by_key(|twin| (twin.received_amount.value == 0, twin.created_at, &twin.id))
}

/// The reply has more than the list shows, and the list may not show it yet.
fn include(twins: &mut Vec<IncomingPayment>, made: IncomingPayment) {
    twins.retain(|twin| twin.id != made.id);
    twins.push(made);
}

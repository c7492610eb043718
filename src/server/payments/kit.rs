//! A [`Service`] that keeps the rules of payments, over the author's ledger and store. The router calls it.
//!
//! `setup` decides the terms, and stores them as an offer to that caller alone. It moves no money. Whether terms are
//! paid is decided in `execute`, and `records` has the rows that both write.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;

use super::execute::{Execution, invoice_refusal};
use super::limits::{UnpaidRows, check_lengths};
use super::records::{Decision, Offer, paid_key, payment_key};
use super::{KnownReceiver, Ledger, Row, Service, Store, StoreError};
use crate::json::{self, Wire};
use crate::payments::{
    FixedAmount, InvoiceStatus, Payment, PaymentId, Quote, QuoteRequest, Receiver, Setup, SetupRequest,
};
use crate::server::{Context, Rejection, Result, logging};
use crate::system::random;
use crate::{Decimal, Extra, RawJson, Timestamp, async_trait};

/// A payment goes on when its caller hangs up, so the limit on connections does not bound these.
const MAX_EXECUTIONS: usize = 10_000;

/// A payments [`Service`] that keeps all of that trait's rules. You supply a [`Ledger`] and a [`Store`].
///
/// Any number of processes may serve from one store.
///
/// ```
/// use walletwire::payments::{FixedAmount, QuoteRequest, Receiver};
/// use walletwire::server::payments::{InMemoryStore, InMemoryTransaction, Kit, KnownReceiver, Ledger, Service, Transfer};
/// use walletwire::server::{Context, Rejection, Result};
/// use walletwire::{Decimal, async_trait};
///
/// struct Bank;
///
/// #[async_trait]
/// impl Ledger for Bank {
///     type Transaction = InMemoryTransaction;
///
///     async fn caller(&self, _: &Context) -> Result<String> {
///         Ok("alice".into()) // a real bank looks the request's token up
///     }
///
///     async fn receiver(&self, _caller: &str, url: &str) -> Result<Option<KnownReceiver>> {
///         let shop = KnownReceiver::new("shop", Receiver::payee("example.bank.shop", "USD", "The shop"));
///         Ok(if url == "https://bank.example/shop" { Some(shop) } else { None })
///     }
///
///     async fn price(&self, _caller: &str, request: &QuoteRequest) -> Result<Decimal> {
///         let (FixedAmount::Source(amount) | FixedAmount::Destination(amount)) = request.amount;
///         Ok(amount)
///     }
///
///     async fn transfer(&self, _: &mut InMemoryTransaction, _: &Transfer) -> Result<()> {
///         Err(Rejection::new(422, "The account holds too little"))
///     }
/// }
///
/// # #[tokio::main] async fn main() -> Result<()> {
/// // Serve it with `Router::new(kit)`, or call it as a test would:
/// let kit = Kit::new(Bank, InMemoryStore::new());
/// let shop = kit.query(&Context::default(), "https://bank.example/shop").await?;
/// assert_eq!(shop.currency_code, "USD");
/// # Ok(()) }
/// ```
pub struct Kit<L, S> {
    backend: Arc<Backend<L, S>>,
    terms_lifetime: Duration,
    max_unpaid_per_hour: u64,
}

/// The author's two parts, with each failure of the store turned into a 503.
pub(super) struct Backend<L, S> {
    pub(super) ledger: L,
    store: S,
    pub(super) unpaid: UnpaidRows,
    executions: Arc<Semaphore>,
}

impl<L: Ledger<Transaction = S::Transaction>, S: Store> Kit<L, S> {
    /// A service that moves `ledger`'s money and keeps its records in `store`.
    pub fn new(ledger: L, store: S) -> Self {
        let executions = Arc::new(Semaphore::new(MAX_EXECUTIONS));
        let backend = Arc::new(Backend { ledger, store, unpaid: UnpaidRows::new(), executions });
        Self { backend, terms_lifetime: Duration::from_secs(120), max_unpaid_per_hour: 10_000 }
    }

    /// How long terms can be paid after they were set up, and so how long a price binds you. Default: 2 minutes.
    #[must_use]
    pub fn terms_lifetime(mut self, lifetime: Duration) -> Self {
        self.terms_lifetime = lifetime;
        self
    }

    /// How many rows one caller may leave in the store in an hour, through this process, for terms that it does not pay
    /// and payments that are refused. It then gets 429. Default: 10,000.
    #[must_use]
    pub fn max_unpaid_per_hour(mut self, rows: u64) -> Self {
        self.max_unpaid_per_hour = rows;
        self
    }

    async fn caller(&self, context: &Context) -> Result<String> {
        match self.backend.ledger.caller(context).await {
            // From `status`, a 404 would tell the client that its payment does not exist.
            Err(rejection) if rejection.status() == 404 => Err(Rejection::unauthorized()),
            answer => answer,
        }
    }

    async fn quote_for(&self, caller: &str, request: &QuoteRequest) -> Result<Quote> {
        let price = self.backend.ledger.price(caller, request).await?;
        if price < Decimal::ZERO {
            return Err(Rejection::internal("the ledger gave a negative price"));
        }
        Ok(Quote::answering(request, price))
    }
}

impl<L: Ledger<Transaction = S::Transaction>, S: Store> Backend<L, S> {
    /// The ledger's receiver, with an invoice marked as paid if the kit has paid it.
    pub(super) async fn receiver(&self, caller: &str, url: &str) -> Result<KnownReceiver> {
        let mut known = self.ledger.receiver(caller, url).await?.ok_or_else(Rejection::not_found)?;
        if let Some(invoice) = &mut known.receiver.invoice
            && self.has(&paid_key(&known.id)).await?
        {
            invoice.status = InvoiceStatus::Paid;
        }
        Ok(known)
    }

    pub(super) async fn has(&self, key: &str) -> Result<bool> {
        let row = self.store.get(key).await.map_err(unavailable)?;
        Ok(row.is_some())
    }

    pub(super) async fn read<T: Wire>(&self, key: &str) -> Result<Option<T>> {
        let Some(text) = self.store.get(key).await.map_err(unavailable)? else { return Ok(None) };
        match json::decode(text.as_bytes()) {
            Ok(record) => Ok(Some(record)),
            Err(error) => Err(Rejection::internal(format_args!("the row {key} is damaged: {error}"))),
        }
    }

    pub(super) async fn begin(&self, rows: &[Row]) -> Result<Option<S::Transaction>> {
        self.store.begin(rows).await.map_err(unavailable)
    }

    pub(super) async fn commit(&self, transaction: S::Transaction) -> Result<()> {
        self.store.commit(transaction).await.map_err(unavailable)
    }

    /// Writes `rows` unless one of their keys is taken, and says whether it did.
    pub(super) async fn insert(&self, rows: &[Row]) -> Result<bool> {
        let Some(transaction) = self.begin(rows).await? else { return Ok(false) };
        self.commit(transaction).await?;
        Ok(true)
    }
}

fn unavailable(cause: StoreError) -> Rejection {
    logging::failure_chain(&*cause);
    Rejection::new(503, "Service unavailable")
}

/// What the receiver is to get.
fn amount_to_deliver(receiver: &Receiver, asked: Option<Decimal>) -> Result<Decimal> {
    let Some(invoice) = &receiver.invoice else {
        return asked.ok_or_else(|| Rejection::new(400, "A payee needs `destination_amount`"));
    };
    match invoice_refusal(receiver, asked.unwrap_or(invoice.amount)) {
        Some(refusal) => Err(refusal.rejection()),
        None => Ok(invoice.amount),
    }
}

#[async_trait]
impl<L: Ledger<Transaction = S::Transaction>, S: Store> Service for Kit<L, S> {
    async fn query(&self, context: &Context, receiver: &str) -> Result<Receiver> {
        let caller = self.caller(context).await?;
        let known = self.backend.receiver(&caller, receiver).await?;
        Ok(known.receiver)
    }

    async fn quote(&self, context: &Context, request: &QuoteRequest) -> Result<Quote> {
        let caller = self.caller(context).await?;
        self.quote_for(&caller, request).await
    }

    async fn setup(&self, context: &Context, request: &SetupRequest) -> Result<Setup> {
        let caller = self.caller(context).await?;
        check_lengths(request)?;
        let KnownReceiver { id, receiver } = self.backend.receiver(&caller, &request.receiver).await?;
        let amount = FixedAmount::Destination(amount_to_deliver(&receiver, request.destination_amount)?);
        let quote = self.quote_for(&caller, &QuoteRequest::new(receiver.account, amount)).await?;

        // The condition is a secret's hash. Only a payment that was executed reveals the secret, as its fulfillment.
        let preimage = random::bytes::<32>()?;
        let condition = format!("cc:0:3:{}:32", URL_SAFE_NO_PAD.encode(Sha256::digest(preimage)));
        // A client that reads the time into its language's own type keeps no more than milliseconds.
        let expires_at = (Timestamp::now() + self.terms_lifetime).to_whole_millisecond();
        let mut data = Extra::default();
        data.set("sender_identifier", &request.source_identifier);
        let terms = Setup {
            data: Some(RawJson::of(&data)),
            // The specification lists the field, and the kit routes nothing.
            additional_headers: Some(String::new()),
            ..Setup::new(&quote, expires_at, condition)
        };
        let invoice_url = if receiver.invoice.is_some() { Some(request.receiver.clone()) } else { None };
        let offer = Offer {
            terms,
            fulfillment: format!("cf:0:{}", URL_SAFE_NO_PAD.encode(preimage)),
            receiver_id: id,
            currency_code: receiver.currency_code,
            invoice_url,
            source_identifier: request.source_identifier.clone(),
            memo: request.memo.clone(),
        };
        self.backend.unpaid.add(&caller, self.max_unpaid_per_hour)?;
        let is_stored = self.backend.insert(&[offer.row(&caller)]).await?;
        if !is_stored {
            return Err(Rejection::internal("the store says that a new key is taken"));
        }
        Ok(offer.terms)
    }

    async fn execute(&self, context: &Context, id: &PaymentId, setup: Setup) -> Result<Payment> {
        let caller = self.caller(context).await?;
        let key = payment_key(&caller, id);
        let place = Arc::clone(&self.backend.executions).try_acquire_owned();
        let execution = Execution {
            backend: Arc::clone(&self.backend),
            caller,
            id: id.clone(),
            key,
            sent: setup,
            max_unpaid_per_hour: self.max_unpaid_per_hour,
            _place: place.map_err(|_| Rejection::new(503, "Too many payments are under way"))?,
        };
        // A task of its own, so that a caller who hangs up cannot stop the ledger halfway.
        let task = tokio::spawn(logging::in_this_request(execution.run()));
        task.await.map_err(Rejection::internal)?
    }

    async fn status(&self, context: &Context, id: &PaymentId) -> Result<Option<Payment>> {
        let caller = self.caller(context).await?;
        let decision = self.backend.read(&payment_key(&caller, id)).await?;
        Ok(decision.map(Decision::report))
    }
}

impl<L, S> Clone for Kit<L, S> {
    fn clone(&self) -> Self {
        Self { backend: Arc::clone(&self.backend), ..*self }
    }
}

impl<L, S> fmt::Debug for Kit<L, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kit").field("terms_lifetime", &self.terms_lifetime).finish_non_exhaustive()
    }
}

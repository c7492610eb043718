//! From a request to checked terms, or to the payment that its key already names.

use std::time::Duration;

use super::quote::Order;
use super::record::Record;
use super::search::Sought;
use super::{OpenPaymentsPayer, PayRequest, PreparedOpenPayment};
use crate::journal::payer::Added;
use crate::open_payments::address::{is_invoice, parse_pasted};
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::receiver::{Maker, Receiver};
use crate::open_payments::requests::described;
use crate::open_payments::trust::{Link, Payee};
use crate::open_payments::{Amount, IncomingPayment, IncomingPaymentRequest, InvoiceStage, QuoteAmount};
use crate::{Check, Decimal, Error, ErrorKind, Result};

/// The lives to ask for the incoming payment that we make at a wallet address, in turn. The first outlives any consent
/// that is left waiting. An operator may allow less, and `None` leaves it to the operator.
const RECEIVER_LIVES: [Option<Duration>; 3] =
    [Some(Duration::from_secs(23 * 3_600)), None, Some(Duration::from_secs(1_200))];
/// One with less than this left is not used again.
const LEAST_RECEIVER_LIFE: Duration = Duration::from_secs(60);
const NOT_SEARCHED: &str = "; if this key may have been paid from a journal that was since lost, call `request_read_access` and then try again";

/// What a search of the wallet's list for a key came to.
enum Earlier {
    Found(Box<Record>),
    Absent,
    /// The user has allowed no lookup yet.
    NotAllowed,
}

impl OpenPaymentsPayer {
    /// A key that was paid is found whatever else has changed since, such as the price or the payee.
    ///
    /// With `searches_first`, the wallet is asked before anything else. Otherwise it is asked only if new terms cannot
    /// be had, since `confirm` searches in any case.
    pub(super) async fn prepare_or_find(
        &self,
        request: &PayRequest,
        searches_first: bool,
    ) -> Result<PreparedOpenPayment> {
        let existing = |record| Ok(PreparedOpenPayment::of(record, true));
        if let Some(record) = self.find_journaled(request).await? {
            return existing(record);
        }
        if searches_first && let Earlier::Found(record) = self.look_for_earlier(request).await? {
            return existing(*record);
        }
        let error = match Box::pin(self.quote_anew(request)).await {
            Ok(prepared) => return Ok(prepared),
            Err(error) => error,
        };
        // A concurrent call with this key may be why: its payment makes an invoice paid.
        if let Some(record) = self.find_journaled(request).await? {
            return existing(record);
        }
        match self.look_for_earlier(request).await? {
            Earlier::Found(record) => existing(*record),
            Earlier::Absent => Err(error),
            // A caller who tries the same key again later needs no warning.
            Earlier::NotAllowed if error.is_retryable() || error.kind() == ErrorKind::InvalidArgument => Err(error),
            Earlier::NotAllowed => Err(error.with(|details| details.detail += NOT_SEARCHED)),
        }
    }

    async fn look_for_earlier(&self, request: &PayRequest) -> Result<Earlier> {
        match Box::pin(self.recover(request)).await {
            Ok(Some(record)) => Ok(Earlier::Found(Box::new(record))),
            Ok(None) => Ok(Earlier::Absent),
            Err(error) if error.kind() == ErrorKind::ConsentRequired => Ok(Earlier::NotAllowed),
            Err(error) => Err(error),
        }
    }

    /// Journals and returns the wallet's payment for this key, if it has one.
    pub(super) async fn recover(&self, request: &PayRequest) -> Result<Option<Record>> {
        let wallet = self.client.own_wallet().await?;
        let sought = Sought::earlier(request.marker(self.user()));
        let Some(payment) = self.search(&wallet, &sought).await? else { return Ok(None) };
        let record = Record::made_elsewhere(request.clone(), self.sender().await?, &payment)?;
        tracing::info!("the wallet has a payment that the journal had lost");
        match self.add_recovered(&record).await? {
            Added::Under { row_key } => Ok(Some(Record { row_key, ..record })),
            Added::BlockedBy(known) => match self.resumable(&known, request).await {
                // Another key has claimed its invoice since. That must not hide that this one was paid.
                Err(error) if error.kind() == ErrorKind::Conflict && error.payment_key() != Some(&request.key) => {
                    self.recover_without_claim(record).await.map(Some).or(Err(error))
                }
                known => known.map(Some),
            },
        }
    }

    /// A closed payment claims no invoice, so it is added as one and then opened. Only an insert checks claims.
    async fn recover_without_claim(&self, mut record: Record) -> Result<Record> {
        record.progress.is_closed = true;
        let row_key = match self.add_recovered(&record).await? {
            Added::Under { row_key } => row_key,
            Added::BlockedBy(known) => return self.resumable(&known, &record.request).await,
        };
        let open = |latest: &Record| {
            let mut next = Record { revision: latest.revision + 1, ..latest.clone() };
            next.progress.is_closed = latest.closed_at.is_some();
            Ok(Some(next))
        };
        let (record, _has_changed) = self.revise(&row_key, open).await?;
        Ok(record)
    }

    async fn quote_anew(&self, request: &PayRequest) -> Result<PreparedOpenPayment> {
        let refundable = Box::pin(self.refundable(request)).await?;
        let prepared = if request.is_for_invoice() {
            self.quote_invoice(request).await?
        } else {
            self.quote_address(request).await?
        };
        if let Some(refundable) = &refundable {
            self.next_refund_claim(&prepared.record, refundable).await?;
        }
        Ok(prepared)
    }

    async fn quote_invoice(&self, request: &PayRequest) -> Result<PreparedOpenPayment> {
        let sender = self.sender().await?;
        let mut receiver = Receiver::at(&request.receiver);
        let invoice = self.client.read_receiver(&mut receiver, Maker::Another).await?.into_receipts()?;
        let order = Order::for_invoice(request, &*self.client.own_wallet().await?, &invoice)?;
        let terms = self.checked_quote(request, &receiver, &order).await?;
        let record = Record::new(request.clone(), sender, receiver, terms, invoice.received.value)?;
        Ok(PreparedOpenPayment::of(record, false))
    }

    async fn quote_address(&self, request: &PayRequest) -> Result<PreparedOpenPayment> {
        let sender = self.sender().await?;
        let consented = self.consented(request).await?;
        // An address may answer with another payee each time. Once the user has been asked about one, it stays that one.
        let payee = match consented.payee {
            Some(payee) => payee,
            None => self.client.payee(&Link::given("receiver", &request.receiver)?).await?,
        };
        let order = Order::of(request, &*self.client.own_wallet().await?, &payee.shown().zero(), None)?;

        let mut receiver = None;
        if let Some(url) = &consented.receiver {
            receiver = self.reusable_receiver(url, &payee, order.amount()).await?;
        }
        let receiver = match receiver {
            Some(receiver) => receiver,
            None => self.private_receiver(&payee, order.amount(), request.memo.as_deref()).await?,
        };
        let terms = self.checked_quote(request, &receiver, &order).await?;
        let record =
            Record { payee: Some(payee.to_store()), ..Record::new(request.clone(), sender, receiver, terms, 0)? };
        Ok(PreparedOpenPayment { payee: Some(payee), ..PreparedOpenPayment::of(record, false) })
    }

    /// The incoming payment that a consent names, if it is still that payee's, empty, and open for a while.
    async fn reusable_receiver(&self, url: &str, payee: &Payee, amount: Option<&Amount>) -> Result<Option<Receiver>> {
        let servers = payee.servers()?;
        if servers.own_resource(url).is_err() {
            return Ok(None);
        }
        let mut receiver = Receiver {
            auth_server: Some(servers.auth_as_published().to_owned()),
            account: Some(payee.account().to_owned()),
            ..Receiver::at(url)
        };
        let sighting = self.client.read_receiver(&mut receiver, Maker::ThisClient).await;
        let receipts = match sighting.and_then(|sighting| sighting.into_receipts()) {
            Ok(receipts) => receipts,
            Err(error) if error.is_outage() => return Err(error),
            Err(_gone) => return Ok(None),
        };
        let is_untouched = receipts.received == payee.shown().zero()
            && receipts.amount == amount.map(|amount| amount.value)
            && receipts.stage == InvoiceStage::Open
            && receipts.account.as_deref() == Some(payee.account());
        let now = self.client.0.transport.server_time(url);
        let has_time = receiver.expires_at.zip(now).is_none_or(|(end, now)| now + LEAST_RECEIVER_LIFE < end);
        Ok(if is_untouched && has_time { Some(receiver) } else { None })
    }

    /// A new incoming payment that only we know of, so that whatever arrives in it is ours.
    async fn private_receiver(&self, payee: &Payee, amount: Option<&Amount>, memo: Option<&str>) -> Result<Receiver> {
        let mut wanted = IncomingPaymentRequest::new(payee.account());
        wanted.incoming_amount = amount.cloned();
        wanted.metadata = described(memo);
        let made = self.create_with_any_life(payee, wanted).await?;
        if made.incoming_amount.as_ref() != amount || made.received_amount != payee.shown().zero() {
            let why = "the receiver's wallet made another incoming payment than was asked for";
            return Err(Error::failed(Check::Terms, why));
        }
        Ok(Receiver {
            url: made.id,
            auth_server: Some(payee.servers()?.auth_as_published().to_owned()),
            account: Some(payee.account().to_owned()),
            expires_at: made.expires_at,
            amount: amount.map(|amount| amount.value),
        })
    }

    async fn create_with_any_life(&self, payee: &Payee, mut wanted: IncomingPaymentRequest) -> Result<IncomingPayment> {
        let transport = &self.client.0.transport;
        let mut lives = RECEIVER_LIVES.into_iter().peekable();
        loop {
            let now = transport
                .server_time(&payee.shown().resource_server)
                .unwrap_or_else(|| transport.now_at(&payee.shown().id));
            wanted.expires_at = lives.next().flatten().map(|life| now + life);
            match Box::pin(self.client.create_incoming_payment_at(payee, &wanted)).await {
                Err(error) if Rafiki::may_refuse_the_expiry(&error) && lives.peek().is_some() => {}
                answer => return answer,
            }
        }
    }

    /// Asks for a quote that spends one smallest unit, which the wallet refuses with its minimum if it has one.
    pub(super) async fn least_cost(&self, receiver: &str) -> Result<Decimal> {
        let address = parse_pasted("receiver", receiver)?;
        let url = if is_invoice(&address) {
            address.as_str().to_owned()
        } else {
            self.private_receiver(&self.client.payee(&address).await?, None, None).await?.url
        };
        let one_unit = self.client.own_wallet().await?.zero().with_value(1);
        match self.client.create_quote(&url, QuoteAmount::Debit(one_unit.clone())).await {
            Ok(_quote) => one_unit.to_decimal(),
            Err(error) => match Rafiki::least_amount(&error) {
                Some(least) if least.is_same_asset(&one_unit) => least.to_decimal(),
                _ => Err(error),
            },
        }
    }
}

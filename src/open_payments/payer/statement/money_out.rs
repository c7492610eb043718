//! A statement's payments, with what each was really charged.

use std::collections::{BTreeMap, BTreeSet};

use super::{Range, StatementLine, StatementLineKind, TimeBasis, memo_in};
use crate::journal::RowQuery;
use crate::journal::payer::{self as shared, Payer};
use crate::open_payments::grants::Need;
use crate::open_payments::income::Walk;
use crate::open_payments::listing::{Allowance, Pages, own_id};
use crate::open_payments::payer::record::Record;
use crate::open_payments::payer::refunds::REFUND_OF;
use crate::open_payments::payer::request::Marker;
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::trust::Wallet;
use crate::open_payments::{Amount, OpenPaymentsPayer, OutgoingPayment};
use crate::{Decimal, ErrorKind, Result};

const ROWS_AT_ONCE: u32 = 1_000;

/// What a payment has cost, in the sender's smallest units.
struct Charge {
    known: u64,
    /// How much more it may cost, or have cost.
    unsettled: u64,
}

pub(super) async fn read(payer: &OpenPaymentsPayer, wallet: &Wallet, range: Range) -> Result<Vec<StatementLine>> {
    payer.reconcile().await?;
    let payments = match listed(payer, wallet, range).await {
        // Then the income is partial too, since the consent for that allows these lookups.
        Err(error) if error.kind() == ErrorKind::ConsentRequired => {
            return from_journal_alone(payer, wallet, range).await;
        }
        payments => payments?,
    };

    // Only a payment with a marker can be in a journal.
    let marked = payments.iter().filter(|payment| Marker::of(payment).is_some());
    let mut still_to_find: BTreeSet<&str> = marked.map(|payment| own_id(&payment.id)).collect();
    let mut records = BTreeMap::new();
    let mut rows = Rows::new(payer, wallet);
    while !still_to_find.is_empty()
        && let Some(page) = rows.next_page().await?
    {
        for record in page {
            let Some(id) = record.outgoing_payment.as_deref().map(own_id) else { continue };
            if let Some(id) = still_to_find.take(id) {
                records.insert(id, record);
            }
        }
    }
    payments.iter().map(|payment| line_of(payment, records.get(own_id(&payment.id)), &wallet.zero())).collect()
}

async fn listed(payer: &OpenPaymentsPayer, wallet: &Wallet, range: Range) -> Result<Vec<OutgoingPayment>> {
    let mut walk = Walk::new(Pages::new(&payer.client, wallet, Need::Lookup));
    let mut allowance = Allowance::default();
    let mut payments = Vec::new();
    while let Some(page) = walk.back_to::<OutgoingPayment>(Some(range.start)).await? {
        for payment in page {
            if range.has(payment.created_at) && allowance.admits(&payment)? {
                payments.push(payment);
            }
        }
    }
    Ok(payments)
}

fn line_of(payment: &OutgoingPayment, record: Option<&Record>, asset: &Amount) -> Result<StatementLine> {
    payment.debit_amount.as_decimal_of(asset)?;
    let refund_of = payment.metadata.read::<String>(REFUND_OF);
    let charge = charge_of(payment, record);
    Ok(StatementLine {
        time: payment.created_at,
        time_basis: TimeBasis::Sent,
        kind: if refund_of.is_some() { StatementLineKind::Refund } else { StatementLineKind::Payment },
        amount: negative(asset.decimal_of(charge.known)?),
        fee: charge.fee(&payment.debit_amount, &payment.receive_amount)?,
        unsettled_amount: asset.decimal_of(charge.unsettled)?,
        memo: memo_in(&payment.metadata),
        id: payment.id.clone(),
        key: record.map(|record| record.key().to_owned()),
        receiver: Some(record.map_or(&payment.receiver, |record| &record.request.receiver).clone()),
        refund_of,
    })
}

/// The wallet's word comes first, since it can cancel a payment after the journal last looked.
fn charge_of(payment: &OutgoingPayment, record: Option<&Record>) -> Charge {
    let debit = payment.debit_amount.value;
    if Rafiki::charges_nothing(payment) {
        return Charge::of_exactly(0);
    }
    let is_all_sent = payment.sent_amount.value >= debit;
    let has_ended = record.is_some_and(|record| record.progress.state.is_final());
    if Rafiki::charges_in_full(payment) && (is_all_sent || has_ended) {
        return Charge::of_exactly(debit);
    }
    record.map_or(Charge { known: 0, unsettled: debit }, Charge::in_journal)
}

impl Charge {
    fn of_exactly(units: u64) -> Self {
        Self { known: units, unsettled: 0 }
    }

    fn in_journal(record: &Record) -> Self {
        if let Some(charged) = record.charged() {
            return Self::of_exactly(charged.value);
        }
        // What has arrived has surely left.
        let debit = &record.terms.debit;
        let is_countable = !record.progress.is_shared && record.terms.receive.is_same_asset(debit);
        let known = if is_countable { record.progress.arrived().min(debit.value) } else { 0 };
        Self { known, unsettled: debit.value - known }
    }

    fn fee(&self, debit: &Amount, receive: &Amount) -> Result<Option<Decimal>> {
        if self.unsettled > 0 {
            return Ok(None);
        }
        if self.known == 0 {
            return debit.decimal_of(0).map(Some);
        }
        if debit.asset_code != receive.asset_code {
            return Ok(None);
        }
        Ok(debit.to_decimal()?.checked_sub(receive.to_decimal()?))
    }
}

/// For a payer that has no consent at all.
async fn from_journal_alone(payer: &OpenPaymentsPayer, wallet: &Wallet, range: Range) -> Result<Vec<StatementLine>> {
    let mut lines = Vec::new();
    let mut rows = Rows::new(payer, wallet);
    while let Some(page) = rows.next_page().await? {
        for record in page {
            let never_left = !record.progress.is_found && record.progress.state.is_final();
            if range.has(record.terms.quoted_at) && !never_left {
                lines.push(line_from_journal(record)?);
            }
        }
    }
    Ok(lines)
}

fn line_from_journal(record: Record) -> Result<StatementLine> {
    let charge = Charge::in_journal(&record);
    let Record { request, terms, outgoing_payment, .. } = record;
    Ok(StatementLine {
        time: terms.quoted_at,
        time_basis: TimeBasis::Quoted,
        kind: if request.refund_of.is_some() { StatementLineKind::Refund } else { StatementLineKind::Payment },
        amount: negative(terms.debit.decimal_of(charge.known)?),
        fee: charge.fee(&terms.debit, &terms.receive)?,
        unsettled_amount: terms.debit.decimal_of(charge.unsettled)?,
        memo: request.memo,
        id: outgoing_payment.unwrap_or_default(),
        key: Some(request.key),
        receiver: Some(request.receiver),
        refund_of: request.refund_of,
    })
}

/// Zero keeps its sign, so that it is not written as `-0.00`.
fn negative(amount: Decimal) -> Decimal {
    if amount.is_zero() { amount } else { -amount }
}

/// This user's readable payments from one wallet, newest first.
struct Rows<'a> {
    payer: &'a OpenPaymentsPayer,
    wallet: &'a Wallet,
    /// `None` after the last page.
    query: Option<RowQuery>,
}

impl<'a> Rows<'a> {
    fn new(payer: &'a OpenPaymentsPayer, wallet: &'a Wallet) -> Self {
        let query =
            RowQuery { groups: payer.groups(), limit: Some(ROWS_AT_ONCE), newest_first: true, ..RowQuery::new() };
        Self { payer, wallet, query: Some(query) }
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Record>>> {
        let Some(query) = self.query.take() else { return Ok(None) };
        let entries = self.payer.store.page(&query).await?;
        if entries.len() >= ROWS_AT_ONCE as usize {
            self.query = Some(RowQuery { after: entries.last().map(|entry| entry.key().to_owned()), ..query });
        }
        let mut records = Vec::new();
        for entry in &entries {
            if shared::is_visible(self.payer, entry).await?
                && let Ok(record) = Record::of_entry(entry)
                && record.sender.wallet == self.wallet.id()
            {
                records.push(record);
            }
        }
        Ok(Some(records))
    }
}

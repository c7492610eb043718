//! A statement's income. Each unit that an invoice has received gets one time, so that it is in exactly one statement.

use std::collections::{BTreeMap, BTreeSet};

use super::{Arrival, Range, StatementLine, StatementLineKind, TimeBasis, memo_in};
use crate::open_payments::income::Walk;
use crate::open_payments::listing::{Allowance, own_id};
use crate::open_payments::receiver::{Expiry, Receipts};
use crate::open_payments::trust::Wallet;
use crate::open_payments::{Amount, IncomingPayment, InvoiceStage, OpenPaymentsClient};
use crate::{Result, Timestamp};

pub(super) struct MoneyIn {
    pub(super) lines: Vec<StatementLine>,
    pub(super) open_invoices: u64,
    pub(super) is_partial: bool,
}

/// An invoice was seen to hold this many smallest units at this time.
#[derive(Clone, Copy)]
struct Sighting {
    time: Timestamp,
    units: u64,
}

/// Some of what an invoice has received.
#[derive(Debug, PartialEq, Eq)]
struct Share {
    time: Timestamp,
    basis: TimeBasis,
    units: u64,
}

pub(super) async fn read(
    client: &OpenPaymentsClient,
    wallet: &Wallet,
    range: Range,
    arrivals: &[Arrival],
) -> Result<MoneyIn> {
    let asset = wallet.zero();
    let sightings = by_invoice(arrivals, &asset)?;
    // These may have been made before the range began.
    let mut still_to_find = BTreeSet::new();
    for (&id, sightings) in &sightings {
        if sightings.iter().any(|sighting| sighting.units > 0 && sighting.time >= range.start) {
            still_to_find.insert(id);
        }
    }

    let reach = client.checked_reach().await?;
    let now = client.wallet_time().await?;
    let mut money_in = MoneyIn { lines: Vec::new(), open_invoices: 0, is_partial: reach.is_partial() };
    let mut walk = Walk::new(reach.pages(client, wallet));
    let mut allowance = Allowance::default();
    loop {
        let oldest_needed = if still_to_find.is_empty() { Some(range.start) } else { None };
        let Some(page) = walk.back_to::<IncomingPayment>(oldest_needed).await? else { return Ok(money_in) };
        for invoice in page {
            let id = own_id(&invoice.id);
            still_to_find.remove(id);
            let mut shares = shares_of(&invoice, sightings.get(id).map(Vec::as_slice).unwrap_or_default());
            shares.retain(|share| range.has(share.time));
            let is_in_range = !shares.is_empty() || range.has(invoice.created_at);
            let line_bytes =
                size_of::<StatementLine>() + invoice.id.len() + memo_in(&invoice.metadata).map_or(0, |memo| memo.len());
            if is_in_range && allowance.admits_part_of(&invoice, shares.len() * line_bytes)? {
                money_in.add(invoice, shares, &asset, range, now)?;
            }
        }
    }
}

impl MoneyIn {
    fn add(
        &mut self,
        invoice: IncomingPayment,
        shares: Vec<Share>,
        asset: &Amount,
        range: Range,
        now: Timestamp,
    ) -> Result<()> {
        for share in shares {
            self.lines.push(StatementLine {
                time: share.time,
                time_basis: share.basis,
                kind: StatementLineKind::Income,
                amount: invoice.received_amount.with_value(share.units).as_decimal_of(asset)?,
                fee: None,
                unsettled_amount: asset.to_decimal()?,
                memo: memo_in(&invoice.metadata),
                id: invoice.id.clone(),
                key: None,
                receiver: None,
                refund_of: None,
            });
        }
        let was_made_in_range = range.has(invoice.created_at);
        let expiry = Expiry::at(now, invoice.expires_at);
        if was_made_in_range && Receipts::of(invoice, expiry)?.stage == InvoiceStage::Open {
            self.open_invoices += 1;
        }
        Ok(())
    }
}

/// By the id at the end of each invoice's URL, and earliest first.
fn by_invoice<'a>(arrivals: &'a [Arrival], asset: &Amount) -> Result<BTreeMap<&'a str, Vec<Sighting>>> {
    let mut invoices: BTreeMap<&str, Vec<Sighting>> = BTreeMap::new();
    for arrival in arrivals {
        let units = asset.with_decimal("arrivals", arrival.received_amount)?.value;
        invoices.entry(own_id(&arrival.id)).or_default().push(Sighting { time: arrival.seen_at, units });
    }
    for sightings in invoices.values_mut() {
        sightings.sort_by_key(|sighting| sighting.time);
    }
    Ok(invoices)
}

/// The shares add up to what the wallet says that it has received, whatever the sightings say.
fn shares_of(invoice: &IncomingPayment, sightings: &[Sighting]) -> Vec<Share> {
    let received = invoice.received_amount.value;
    let mut shares = Vec::new();
    let mut dated = 0;
    for sighting in sightings {
        let units = sighting.units.min(received);
        if units <= dated {
            continue;
        }
        // A watch that was down sees money late, but none arrives once the invoice has expired.
        let latest = invoice.expires_at.unwrap_or(sighting.time);
        let time = sighting.time.min(latest).max(invoice.created_at);
        shares.push(Share { time, basis: TimeBasis::Seen, units: units - dated });
        dated = units;
    }
    if dated < received {
        shares.push(Share { time: invoice.created_at, basis: TimeBasis::Invoiced, units: received - dated });
    }
    shares
}

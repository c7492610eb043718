//! What a payout needs of the user.
//!
//! The wallet knows a payout's consent only as a sum. So the lines that the user was shown are stored beside it, and it
//! is used for no other payment.

use std::collections::BTreeMap;

use super::Line;
use crate::open_payments::budgets::{Cover, Wanted};
use crate::open_payments::consent::Question;
use crate::open_payments::digest::digest;
use crate::open_payments::grants::Details;
use crate::open_payments::{AccessLimits, Amount, OpenPaymentsPayer, PreparedOpenPayment};
use crate::{Error, ErrorKind, Limit, RawJson, Result};

/// The start of such a consent's name, which stands where another's has the digest of its one payment.
const PAYOUT: &str = "payout ";
/// As many as can be stored beside a grant.
const MOST_LINES: usize = 10_000;
const FINGERPRINT_CHARS: usize = 12;

pub(super) struct Need<'a> {
    /// The lines that confirming may send.
    pub(super) unsent: Vec<&'a PreparedOpenPayment>,
    pub(super) cover: Cover,
    /// The name of the newest consent that has each line, by the line's fingerprint.
    consents: BTreeMap<String, String>,
    /// Whether a line that was sent cannot be followed, for want of any consent.
    lacks_lookups: bool,
}

impl<'a> Need<'a> {
    /// As it is at this moment.
    pub(super) async fn of(payer: &OpenPaymentsPayer, lines: &'a [Line]) -> Result<Self> {
        let mut unsent = Vec::new();
        let mut has_open_line = false;
        for prepared in lines.iter().filter_map(|line| line.prepared.as_ref().ok()) {
            match payer.find_journaled(&prepared.record.request).await {
                Ok(None) => unsent.push(prepared),
                Ok(Some(record)) if payer.may_be_sent_again(&record).await => unsent.push(prepared),
                Ok(Some(record)) => has_open_line |= !record.progress.state.is_final(),
                // That becomes this line's own error, once it is confirmed.
                Err(error) if error.kind() == ErrorKind::Conflict => {}
                Err(error) => return Err(error),
            }
        }

        let consents = stored_consents(payer).await?;
        let terms: Vec<String> = unsent.iter().map(|prepared| prepared.record.request.terms_digest()).collect();
        let mut payments = Vec::new();
        for (prepared, terms) in unsent.iter().zip(&terms) {
            let wanted = Wanted::new(&prepared.record.receiver.url, &prepared.record.terms.debit);
            let payout = consents.get(&fingerprint_of(prepared)).map(String::as_str);
            payments.push(Wanted { terms: Some(terms), payout, ..wanted });
        }
        let cover = payer.client.cover_for(&payments).await?;
        let needs_lookups = has_open_line && !payer.client.has_given_grant();
        let lacks_lookups = needs_lookups && payer.client.grants_allowing("list").await?.is_empty();
        Ok(Self { unsent, cover, consents, lacks_lookups })
    }

    pub(super) fn is_unmet(&self) -> bool {
        !self.cover.is_enough || self.lacks_lookups
    }

    pub(super) fn consent_for(&self, line: &PreparedOpenPayment) -> Option<&str> {
        self.consents.get(&fingerprint_of(line)).map(String::as_str)
    }

    /// What to ask the user. `asset` is their wallet's.
    pub(super) fn question(&self, asset: &Amount) -> Result<Question> {
        if self.cover.is_enough {
            return Ok(Question::default());
        }
        if self.unsent.len() > MOST_LINES {
            return Err(Error::exceeded(Limit::StoredBytes, MOST_LINES, "the number of lines under one consent"));
        }
        let ceilings = self.unsent.iter().map(|line| line.record.ceiling().value);
        let limit = asset.with_value(ceilings.fold(0, u64::saturating_add));
        let fingerprints: Vec<String> = self.unsent.iter().map(|line| fingerprint_of(line)).collect();
        let lines = fingerprints.join(" ");
        Ok(Question {
            limits: Some(AccessLimits::new().debit_amount(limit)),
            terms: Some(format!("{PAYOUT}{}", digest(&[&lines]))),
            details: Some(Details { key: String::new(), prepared: Some(RawJson::of(&lines)) }),
            ..Question::default()
        })
    }
}

async fn stored_consents(payer: &OpenPaymentsPayer) -> Result<BTreeMap<String, String>> {
    let mut consents = BTreeMap::new();
    for held in payer.client.grants_allowing("create").await? {
        let Some(name) = held.terms.as_ref().filter(|name| name.starts_with(PAYOUT)) else { continue };
        let details = payer.client.grants().await?.details(&held).await?;
        let lines = details.and_then(|details| details.prepared?.read_as::<String>().ok()).unwrap_or_default();
        for fingerprint in lines.split_whitespace() {
            consents.entry(fingerprint.to_owned()).or_insert_with(|| name.clone());
        }
    }
    Ok(consents)
}

/// With the payee: an address can come to lead to another one, who must not get the user's consent.
fn fingerprint_of(line: &PreparedOpenPayment) -> String {
    let payee = line.record.payee.as_ref().map_or("", |payee| payee.account());
    digest(&[&line.record.request.terms_digest(), payee])[..FINGERPRINT_CHARS].to_owned()
}

//! Which grant a payment is made under. This does no I/O: `mod.rs` asks the wallet what [`choose`] wants to know.
//!
//! A grant that cannot pay is passed over, whatever the reason, so that none hides another. If none can, the user is
//! asked. The one exception is a wallet that failed to answer: then the user's budget may be as good as ever, and
//! asking them again would be wrong.

use std::time::Duration;

use crate::Timestamp;
use crate::open_payments::grants::{Held, Tally};
use crate::open_payments::interval::{Interval, Period};
use crate::open_payments::{AccessLimits, Amount};

/// How long a refusal shows that a budget is used up. A payment that fails can refill it.
const OVERDRAFT_MEMORY: Duration = Duration::from_secs(3_600);

/// The payment that needs a grant.
pub(in crate::open_payments) struct Wanted<'a> {
    /// The digest of its key and terms, if it has a key.
    pub(in crate::open_payments) terms: Option<&'a str>,
    /// The URL of its incoming payment.
    pub(in crate::open_payments) receiver: &'a str,
    pub(in crate::open_payments) cost: &'a Amount,
    /// The name of the payout's consent that it is a line of.
    pub(in crate::open_payments) payout: Option<&'a str>,
    /// What other payments that are on their way may yet spend of any limit that they can share.
    pub(in crate::open_payments) cost_ahead: u64,
}

impl<'a> Wanted<'a> {
    pub(in crate::open_payments) fn new(receiver: &'a str, cost: &'a Amount) -> Self {
        Self { terms: None, receiver, cost, payout: None, cost_ahead: 0 }
    }
}

/// One of the user's grants, as far as the choice depends on it.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    /// The digest of the one payment, or the one payout, that it is for.
    terms: Option<String>,
    pub(super) limits: AccessLimits,
    /// `None` if it never starts anew, or has an interval that only its wallet can read.
    pub(super) period: Option<Period>,
    spent_at_last_payment: Option<Tally>,
    overdrawn: Option<Tally>,
    /// By the wallet's clock.
    now: Timestamp,
    pub(super) health: Health,
    /// What the earlier lines of a payout would spend of it.
    pub(super) set_aside: u64,
}

/// What the wallet has said of a grant in this call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Unasked,
    /// With what it has spent in this period, if the wallet has a call for that.
    Works {
        spent: Option<u64>,
    },
    /// The wallet said no: it was revoked, or has expired.
    Gone,
    /// The wallet failed, and the grant may still be good.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Choice {
    /// Ask the wallet about this candidate, and choose again.
    Ask(usize),
    Use {
        index: usize,
        /// Whether its limit has no room for the same payment twice.
        fits_only_one: bool,
    },
    /// None is known to be able to pay, and this one could not be asked about.
    WalletFailed(usize),
    NeedsConsent,
}

/// A consent for this very payment comes first, and then the budgets in the order given.
pub(super) fn choose(candidates: &[Candidate], wanted: &Wanted<'_>) -> Choice {
    let mut in_order: Vec<(usize, &Candidate)> = candidates.iter().enumerate().collect();
    in_order.sort_by_key(|(_, candidate)| candidate.terms.is_none());

    let mut otherwise = Choice::NeedsConsent;
    for (index, candidate) in in_order {
        let Some(limit) = candidate.limit_for(wanted) else { continue };
        match candidate.health {
            Health::Unasked => return Choice::Ask(index),
            Health::Works { .. } if candidate.has_room(limit, wanted) => {
                let fits_twice = limit - wanted.cost.value >= wanted.cost.value;
                return Choice::Use { index, fits_only_one: candidate.limits.interval.is_none() && !fits_twice };
            }
            Health::Works { .. } | Health::Gone => {}
            Health::Unknown => otherwise = Choice::WalletFailed(index),
        }
    }
    otherwise
}

impl Candidate {
    pub(super) fn of(held: &Held, now: Timestamp) -> Self {
        let limits = held.grant.limits();
        let interval = limits.interval.as_deref().and_then(|text| Interval::parse(text).ok());
        Self {
            terms: held.terms.clone(),
            limits,
            period: interval.map(|interval| interval.period_at(now)),
            spent_at_last_payment: held.spent,
            overdrawn: held.overdrawn,
            now,
            health: Health::Unasked,
            set_aside: 0,
        }
    }

    /// Its limit in the cost's units, unless it could not make this payment even with nothing spent.
    fn limit_for(&self, wanted: &Wanted<'_>) -> Option<u64> {
        let is_for_another_payment =
            self.terms.is_some() && ![wanted.terms, wanted.payout].contains(&self.terms.as_deref());
        let is_for_another_receiver = self.limits.receiver.as_ref().is_some_and(|only| only != wanted.receiver);
        if is_for_another_payment || is_for_another_receiver || !self.is_running() {
            return None;
        }
        match &self.limits.debit_amount {
            None => Some(u64::MAX),
            Some(limit) if limit.is_same_asset(wanted.cost) && limit.value >= wanted.cost.value => Some(limit.value),
            Some(_) => None,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        match self.period {
            None | Some(Period::Now { .. }) => true,
            Some(Period::NotYet { .. } | Period::Over) => false,
        }
    }

    /// What it has spent in this period: as the wallet says now, or else as it said with our last payment.
    pub(super) fn spent(&self) -> Option<u64> {
        if let Health::Works { spent: Some(units) } = self.health {
            return Some(units);
        }
        let last = self.spent_at_last_payment?;
        Some(if self.is_in_this_period(last.at) { last.units } else { 0 })
    }

    fn has_room(&self, limit: u64, wanted: &Wanted<'_>) -> bool {
        let cost = wanted.cost.value;
        let cost_ahead = if self.limits.receiver.is_none() { wanted.cost_ahead } else { 0 };
        let taken = self.spent().unwrap_or(0).saturating_add(self.set_aside).saturating_add(cost_ahead);
        if taken > limit - cost {
            return false;
        }
        // Rafiki shows nothing as spent under a grant that it will not pay from, so only a sum above zero is believed.
        if matches!(self.health, Health::Works { spent: Some(1..) }) {
            return true;
        }
        let still_counts =
            |refused: &Tally| self.now.distance(refused.at) < OVERDRAFT_MEMORY && self.is_in_this_period(refused.at);
        self.overdrawn.filter(still_counts).is_none_or(|refused| cost < refused.units)
    }

    fn is_in_this_period(&self, time: Timestamp) -> bool {
        match self.period {
            None => true,
            Some(Period::Now { start, .. }) => time >= start,
            Some(Period::NotYet { .. } | Period::Over) => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WORKS: Health = Health::Works { spent: Some(0) };

    fn now() -> Timestamp {
        "2026-03-15T00:00:00Z".parse().unwrap()
    }

    fn budget(limit: u64, interval: Option<&str>, health: Health) -> Candidate {
        let mut limits = AccessLimits::new().debit_amount(Amount::new(limit, "USD", 2));
        limits.interval = interval.map(str::to_owned);
        let period = interval.map(|text| Interval::parse(text).unwrap().period_at(now()));
        Candidate {
            terms: None,
            limits,
            period,
            spent_at_last_payment: None,
            overdrawn: None,
            now: now(),
            health,
            set_aside: 0,
        }
    }

    fn choice_for_ten(candidates: &[Candidate]) -> Choice {
        choose(candidates, &Wanted { terms: Some("this"), ..Wanted::new("it", &Amount::new(10, "USD", 2)) })
    }

    #[test]
    fn whatever_cannot_pay_is_passed_over_and_alone_leads_to_a_consent() {
        let recently = Some(Tally { units: 10, at: now() });
        for useless in [
            budget(9, None, Health::Unasked),
            budget(50, Some("R0/2026-01-01/P1M"), Health::Unasked),
            budget(50, Some("R/2027-01-01/P1M"), Health::Unasked),
            budget(50, None, Health::Gone),
            budget(50, None, Health::Works { spent: Some(41) }),
            Candidate { terms: Some("another".into()), ..budget(50, None, Health::Unasked) },
            Candidate { overdrawn: recently, ..budget(50, None, WORKS) },
            Candidate { spent_at_last_payment: recently, ..budget(15, None, Health::Works { spent: None }) },
        ] {
            assert_eq!(choice_for_ten(std::slice::from_ref(&useless)), Choice::NeedsConsent, "{useless:?}");
            let choice = choice_for_ten(&[useless, budget(50, None, WORKS)]);
            assert_eq!(choice, Choice::Use { index: 1, fits_only_one: false });
        }
    }

    #[test]
    fn payments_on_their_way_count_as_spent() {
        let ten = Amount::new(10, "USD", 2);
        let behind = |cost_ahead| choose(&[budget(50, None, WORKS)], &Wanted { cost_ahead, ..Wanted::new("it", &ten) });
        assert_eq!(behind(40), Choice::Use { index: 0, fits_only_one: false });
        assert_eq!(behind(41), Choice::NeedsConsent);
    }

    #[test]
    fn a_wallet_that_failed_is_an_error_only_if_nothing_else_can_pay() {
        let failed = budget(50, None, Health::Unknown);
        assert_eq!(choice_for_ten(&[failed.clone(), budget(50, None, Health::Gone)]), Choice::WalletFailed(0));
        assert_eq!(choice_for_ten(&[failed, budget(50, None, Health::Unasked)]), Choice::Ask(1));
    }

    #[test]
    fn the_payments_own_consent_comes_before_a_budget() {
        let consent = Candidate { terms: Some("this".into()), ..budget(11, None, WORKS) };
        let choice = choice_for_ten(&[budget(50, None, Health::Unasked), consent]);
        assert_eq!(choice, Choice::Use { index: 1, fits_only_one: true });
    }

    #[test]
    fn what_was_spent_in_an_earlier_period_does_not_count() {
        let last_month = Some(Tally { units: 50, at: "2026-02-28T23:59:59Z".parse().unwrap() });
        let monthly = budget(50, Some("R/2026-01-01/P1M"), Health::Works { spent: None });
        let choice = choice_for_ten(&[Candidate { spent_at_last_payment: last_month, ..monthly }]);
        assert_eq!(choice, Choice::Use { index: 0, fits_only_one: false });
    }
}

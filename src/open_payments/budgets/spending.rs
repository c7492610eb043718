//! Asks the wallet what the chooser needs to know, and remembers what it said with each payment.

use super::chooser::{Candidate, Choice, Health, Wanted, choose};
use crate::json::json_object;
use crate::open_payments::grants::{Held, Need, Place, Tally};
use crate::open_payments::listing::Pages;
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::transport::Request;
use crate::open_payments::{Amount, OpenPaymentsClient, OutgoingPayment};
use crate::{Error, ErrorKind, Result, Timestamp};

struct Spent {
    debit: Option<Amount>,
}

json_object!(Spent { debit: "spentDebitAmount" });

/// The grant to make one payment under.
#[derive(Clone)]
pub(in crate::open_payments) struct PayingGrant {
    /// `None` for the grant that the app gave.
    pub(in crate::open_payments) held: Option<Held>,
    /// Whether its limit has no room for the same payment twice.
    fits_only_one: bool,
    /// Whether the wallet can be asked what it has spent.
    reports_spending: bool,
}

impl PayingGrant {
    /// Its id, if it has room for this payment only once.
    pub(in crate::open_payments) fn id_if_single_use(&self) -> Option<String> {
        if !self.fits_only_one {
            return None;
        }
        self.held.as_ref().map(|held| held.id.clone())
    }
}

/// What the user's grants can do for a list of payments.
pub(in crate::open_payments) struct Cover {
    pub(in crate::open_payments) is_enough: bool,
    /// In the wallet's smallest units. `None` if the wallet does not say what one of the budgets has spent.
    pub(in crate::open_payments) room_in_budgets: Option<u64>,
}

/// The user's grants, with what the wallet has said of each so far.
struct Choosing<'a> {
    client: &'a OpenPaymentsClient,
    grants: Vec<Held>,
    candidates: Vec<Candidate>,
    failures: Vec<Option<Error>>,
}

impl<'a> Choosing<'a> {
    async fn new(client: &'a OpenPaymentsClient) -> Result<Self> {
        let grants = client.grants_allowing("create").await?;
        let now = client.wallet_time().await?;
        let candidates = grants.iter().map(|held| Candidate::of(held, now)).collect();
        let failures = vec![None; grants.len()];
        Ok(Self { client, grants, candidates, failures })
    }

    /// The index of the grant to use, and whether that has room for this payment only once.
    async fn choose(&mut self, wanted: &Wanted<'_>) -> Result<Option<(usize, bool)>> {
        loop {
            match choose(&self.candidates, wanted) {
                Choice::Ask(index) => self.ask_about(index).await?,
                Choice::Use { index, fits_only_one } => return Ok(Some((index, fits_only_one))),
                Choice::WalletFailed(index) => return self.failures[index].take().map_or(Ok(None), Err),
                Choice::NeedsConsent => return Ok(None),
            }
        }
    }

    async fn ask_about(&mut self, index: usize) -> Result<()> {
        match Box::pin(self.client.health_of(&self.grants[index])).await {
            Ok(health) => self.candidates[index].health = health,
            Err(error) if error.kind() == ErrorKind::Storage => return Err(error),
            Err(error) => {
                self.candidates[index].health = Health::Unknown;
                self.failures[index] = Some(error);
            }
        }
        Ok(())
    }

    async fn room_in_budgets(&mut self) -> Result<Option<u64>> {
        let mut sum: u64 = 0;
        let mut is_known = true;
        for index in 0..self.grants.len() {
            if !self.grants[index].is_budget() || !self.candidates[index].is_running() {
                continue;
            }
            self.ask_about(index).await?;
            let budget = &self.candidates[index];
            match (budget.health, &budget.limits.debit_amount, budget.spent()) {
                (Health::Gone, ..) => {}
                (Health::Works { .. }, Some(limit), Some(spent)) => {
                    sum = sum.saturating_add(limit.value.saturating_sub(spent));
                }
                _ => is_known = false,
            }
        }
        Ok(is_known.then_some(sum))
    }
}

impl OpenPaymentsClient {
    /// A consent for just this payment, or else a budget with room for it. `None` if the user must be asked.
    pub(in crate::open_payments) async fn grant_to_pay(&self, wanted: &Wanted<'_>) -> Result<Option<PayingGrant>> {
        if self.has_given_grant() {
            return Ok(Some(PayingGrant { held: None, fits_only_one: false, reports_spending: true }));
        }
        let mut choosing = Choosing::new(self).await?;
        let Some((index, fits_only_one)) = choosing.choose(wanted).await? else { return Ok(None) };
        let reports_spending = matches!(choosing.candidates[index].health, Health::Works { spent: Some(_) });
        let held = Some(choosing.grants[index].clone());
        Ok(Some(PayingGrant { held, fits_only_one, reports_spending }))
    }

    /// Whether the user's grants could make all of these payments, one after another.
    pub(in crate::open_payments) async fn cover_for(&self, payments: &[Wanted<'_>]) -> Result<Cover> {
        if self.has_given_grant() {
            return Ok(Cover { is_enough: true, room_in_budgets: None });
        }
        let mut choosing = Choosing::new(self).await?;
        let room_in_budgets = choosing.room_in_budgets().await?;
        for wanted in payments {
            let Some((index, _fits_only_one)) = choosing.choose(wanted).await? else {
                return Ok(Cover { is_enough: false, room_in_budgets });
            };
            let candidate = &mut choosing.candidates[index];
            candidate.set_aside = candidate.set_aside.saturating_add(wanted.cost.value);
        }
        Ok(Cover { is_enough: true, room_in_budgets })
    }

    /// Takes a place among the payments that are on their way, if there is a limit that they could share.
    pub(in crate::open_payments) async fn queue_to_pay(&self, cost: &Amount) -> Result<Option<Place>> {
        if self.has_given_grant() || !self.grants_allowing("create").await?.iter().any(Held::is_for_many) {
            return Ok(None);
        }
        Ok(self.grants().await?.join_queue(cost.value).await)
    }

    /// The time by which the user's wallet counts its periods.
    pub(in crate::open_payments) async fn wallet_time(&self) -> Result<Timestamp> {
        let wallet = self.own_wallet().await?;
        let transport = &self.0.transport;
        Ok(transport.server_time(&wallet.document().resource_server).unwrap_or_else(|| transport.now_at(wallet.id())))
    }

    /// An error means that the wallet failed.
    pub(super) async fn health_of(&self, held: &Held) -> Result<Health> {
        let url = self.own_wallet().await?.servers().resource(&["outgoing-payment-grant"]);
        match self.fetch::<Spent>(Need::Held(held), &Request::get("open_payments.spent", url)).await {
            Ok(spent) => Ok(Health::Works { spent: Some(spent.debit.map_or(0, |amount| amount.value)) }),
            Err(error) if error.kind() == ErrorKind::ConsentRequired => Ok(Health::Gone),
            Err(error) if Rafiki::lacks_the_call(&error) => self.health_by_listing(held).await,
            Err(error) => Err(error),
        }
    }

    /// A call that does not exist says nothing about the token, so another is made.
    async fn health_by_listing(&self, held: &Held) -> Result<Health> {
        let wallet = self.own_wallet().await?;
        let mut pages = Pages::new(self, &wallet, Need::Held(held));
        match pages.read::<OutgoingPayment>(None, 1).await {
            Err(error) if error.kind() == ErrorKind::ConsentRequired => Ok(Health::Gone),
            Err(error) if !Rafiki::lacks_the_call(&error) => Err(error),
            Ok(_) | Err(_) => Ok(Health::Works { spent: None }),
        }
    }

    /// Remembers what the grant has spent with this new payment, where nothing else would tell.
    ///
    /// If that cannot be stored, the wallet still keeps to the limit, and so this never fails.
    pub(in crate::open_payments) async fn note_payment(&self, grant: &PayingGrant, payment: &OutgoingPayment) {
        let Some(held) = &grant.held else { return };
        if held.is_for_many() && grant.reports_spending {
            return;
        }
        // Rafiki's sum leaves this payment out.
        let before = match payment.extra.read::<Amount>("grantSpentDebitAmount") {
            Some(amount) => amount.value,
            None if held.is_for_many() => return,
            None => 0,
        };
        let spent = Tally { units: before.saturating_add(payment.debit_amount.value), at: payment.created_at };
        self.edit_quietly(held, |held| {
            // Replies to payments that were made together come in any order.
            if held.spent.is_none_or(|known| (known.at, known.units) < (spent.at, spent.units)) {
                held.spent = Some(spent);
            }
        })
        .await;
    }

    /// Like [`note_payment`](Self::note_payment), for one whose reply was lost and that a lookup has found.
    pub(in crate::open_payments) async fn note_unanswered_payment(&self, grant: &PayingGrant, cost: u64) {
        let Some(held) = &grant.held else { return };
        if held.is_for_many() && grant.reports_spending {
            return;
        }
        let Ok(now) = self.wallet_time().await else { return };
        self.edit_quietly(held, |held| {
            let before = Candidate::of(held, now).spent().unwrap_or(0);
            held.spent = Some(Tally { units: before.saturating_add(cost), at: now });
        })
        .await;
    }

    /// A payment that has failed gives its cost back to the budget that it was noted under.
    pub(in crate::open_payments) async fn note_failure(&self, grant: &PayingGrant, cost: u64) {
        let Some(held) = grant.held.as_ref().filter(|held| held.is_for_many() && !grant.reports_spending) else {
            return;
        };
        self.edit_quietly(held, |held| {
            if let Some(spent) = &mut held.spent {
                spent.units = spent.units.saturating_sub(cost);
            }
        })
        .await;
    }

    /// Remembers that the wallet refused a payment of `cost` as over that grant's limit.
    pub(in crate::open_payments) async fn note_overdraft(&self, grant: &PayingGrant, cost: u64) {
        let Some(held) = &grant.held else { return };
        let Ok(now) = self.wallet_time().await else { return };
        self.edit_quietly(held, |held| held.overdrawn = Some(Tally { units: cost, at: now })).await;
    }

    async fn edit_quietly(&self, held: &Held, edit: impl Fn(&mut Held)) {
        let edited = Box::pin(async { self.grants().await?.edit(held, edit).await }).await;
        if edited.is_err() {
            tracing::warn!("what a grant has spent could not be stored");
        }
    }
}

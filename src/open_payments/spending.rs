//! Budgets, and which grant a payment is made under.

use std::time::Duration;

use super::amount::require_positive;
use super::grants::{Held, Need, Overdrawn, Purpose};
use super::refusals::{first_hand, is_about_the_token};
use super::transport::Request;
use super::{AccessLimits, Amount, Consent, OpenPaymentsClient};
use crate::error::quoted;
use crate::json::json_object;
use crate::{Check, Decimal, Error, ErrorKind, Result, Timestamp};

/// How long a refusal shows that a budget is used up. A new interval or a failed payment can refill it.
const OVERDRAFT_MEMORY: Duration = Duration::from_secs(3_600);

/// What the user has allowed this client to spend without asking again.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Budget {
    /// The wallet's currency.
    pub currency: String,
    /// The most that may be spent, fees included.
    pub limit: Decimal,
    /// What has been spent or set aside, if the wallet says. Rafiki does from 2.3.
    pub spent: Option<Decimal>,
    /// How often it starts anew.
    pub interval: Option<String>,
}

struct Spent {
    debit: Option<Amount>,
}

json_object!(Spent { debit: "spentDebitAmount" });

/// The grant to make one payment under.
pub(super) struct PayingGrant {
    pub(super) id: String,
    /// Whether its limit has no room for the same payment twice.
    pub(super) fits_only_one: bool,
}

impl OpenPaymentsClient {
    /// Asks the user once to allow payments of up to `amount` in all, fees included. `None` if the wallet allowed it at once.
    ///
    /// `currency` must be the wallet's. With an `interval`, such as `R/2026-01-01T00:00:00Z/P1M`, it starts anew each time.
    pub async fn request_budget(
        &self,
        amount: Decimal,
        currency: &str,
        interval: Option<&str>,
        redirect_uri: Option<&str>,
    ) -> Result<Option<Consent>> {
        require_positive("amount", amount)?;
        if interval.is_some_and(|interval| !interval.starts_with('R') || interval.split('/').count() != 3) {
            return Err(Error::invalid_argument("interval", "expected the form R12/2026-01-01T00:00:00Z/P1M"));
        }
        let asset = self.wallet().await?.zero();
        if asset.asset_code != currency {
            let why = format!("the wallet holds {}, not {}", quoted(&asset.asset_code), quoted(currency));
            return Err(Error::failed(Check::Currency, why));
        }
        let limits = AccessLimits::new().debit_amount(asset.with_decimal("amount", amount)?);
        self.ask_user(Some(AccessLimits { interval: interval.map(str::to_owned), ..limits }), None, redirect_uri).await
    }

    /// The budgets that still work, newest first.
    pub async fn budgets(&self) -> Result<Vec<Budget>> {
        let (wallet, mut budgets) = (self.wallet().await?, Vec::new());
        for held in self.0.grants.read().await?.allowing(&wallet.id, "create") {
            let AccessLimits { debit_amount: Some(limit), receiver: None, interval, .. } = held.grant.limits() else {
                continue;
            };
            let Some(spent) = if_not_lost(self.spent_under(&held).await)? else { continue };
            let spent = spent.map(|units| limit.with_value(units).to_decimal()).transpose()?;
            budgets.push(Budget { limit: limit.to_decimal()?, currency: limit.asset_code, spent, interval });
        }
        Ok(budgets)
    }

    /// A consent for just this payment, or else a budget with room for it.
    pub(super) async fn grant_to_pay(
        &self,
        payment: Option<&Purpose>,
        receiver: &str,
        cost: &Amount,
    ) -> Result<Option<PayingGrant>> {
        if self.has_given_token() {
            return Ok(Some(PayingGrant { id: String::new(), fits_only_one: false }));
        }
        let mut candidates = self.0.grants.read().await?.allowing(&self.wallet().await?.id, "create");
        candidates.retain(|held| held.payment.is_none() || held.payment.as_ref() == payment);
        candidates.sort_by_key(|held| held.payment.is_none());
        for held in candidates {
            let limits = held.grant.limits();
            let limit =
                limits.debit_amount.map_or(u64::MAX, |limit| if limit.is_same_asset(cost) { limit.value } else { 0 });
            if limit < cost.value || limits.receiver.is_some_and(|only| only != receiver) {
                continue;
            }
            if if_not_lost(self.has_room(&held, limit, cost.value).await)? == Some(true) {
                let fits_only_one = limits.interval.is_none() && limit - cost.value < cost.value;
                return Ok(Some(PayingGrant { id: held.id, fits_only_one }));
            }
        }
        Ok(None)
    }

    async fn has_room(&self, held: &Held, limit: u64, cost: u64) -> Result<bool> {
        if held.payment.is_some() {
            return self.token(Need::Held(&held.id), None).await.map(|_| true);
        }
        let is_recent = |refused: &&Overdrawn| Timestamp::now().distance(refused.at) < OVERDRAFT_MEMORY;
        Ok(match self.spent_under(held).await? {
            Some(spent) => spent <= limit - cost,
            None => held.overdrawn.as_ref().filter(is_recent).is_none_or(|refused| cost < refused.cost),
        })
    }

    /// In the wallet's smallest units. `None` if the server has no such call.
    async fn spent_under(&self, held: &Held) -> Result<Option<u64>> {
        let request = Request::get("open_payments.spent", self.wallet().await?.collection("outgoing-payment-grant"));
        match self.fetch::<Spent>(Need::Held(&held.id), &request).await {
            Ok(spent) => Ok(Some(spent.debit.map_or(0, |amount| amount.value))),
            Err(error) if first_hand(&error).is_some() && !error.is_outage() && !is_about_the_token(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Remembers that the wallet refused a payment of `cost` as over that grant's limit.
    pub(super) async fn note_overdraft(&self, grant_id: &str, cost: u64) -> Result<()> {
        let overdrawn = Some(Overdrawn { cost, at: Timestamp::now() });
        self.0
            .grants
            .update(|document| _ = document.find(grant_id).map(|held| held.overdrawn = overdrawn.clone()))
            .await
    }
}

/// `None` if the grant turned out to have been lost.
pub(super) fn if_not_lost<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::ConsentRequired => Ok(None),
        other => other.map(Some),
    }
}

//! Budgets: asking for one, showing them, and ending one. `chooser.rs` decides which one pays.

mod chooser;
mod spending;

use tracing::instrument;

pub(super) use self::chooser::Wanted;
use self::chooser::{Candidate, Health};
pub(super) use self::spending::{Cover, PayingGrant};
use super::amount::require_positive;
use super::consent::Question;
use super::grants::{Ending, Grants, Held};
use super::interval::{Interval, Period};
use super::sign_out::first_error;
use super::{AccessLimits, Amount, Consent, OpenPaymentsClient};
use crate::error::quoted;
use crate::{Check, Decimal, Error, Result, Timestamp};

/// What the user has allowed this client to spend without asking again.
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
/// let monthly = Some("R/2026-01-01T00:00:00Z/P1M");
/// if let Some(consent) = client.request_budget(Decimal::TEN, "USD", monthly, None).await? {
///     wallet.approve(consent.url())?; // stands in for the user
///     consent.wait(Duration::from_secs(600)).await?;
/// }
/// for budget in client.budgets().await? {
///     assert_eq!(budget.room, Some(Decimal::TEN));
///     client.revoke_budget(&budget.id).await?;
/// }
/// assert!(client.budgets().await?.is_empty());
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Budget {
    /// The wallet's currency.
    pub currency: String,
    /// The most that may be spent in one period, fees included.
    pub limit: Decimal,
    /// What has been spent or set aside in this period. Rafiki before 2.3 says so only with a payment.
    pub spent: Option<Decimal>,
    /// How often it starts anew.
    pub interval: Option<String>,
    /// Names it, for revoking or replacing it. It is not a secret.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub id: String,
    /// What can still be spent now, if `spent` is known. It is zero before the first period.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub room: Option<Decimal>,
    /// When the whole limit is next there to spend, by the wallet's clock. Nothing if that never happens again.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub resets_at: Option<Timestamp>,
    /// When it stops working, if this is its last period.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub ends_at: Option<Timestamp>,
}

impl OpenPaymentsClient {
    /// Asks the user once to allow payments of up to `amount` in all, fees included. `None` if the wallet allowed it at once.
    ///
    /// `currency` must be the wallet's. With an `interval`, such as `R/2026-01-01T00:00:00Z/P1M`, it starts anew each
    /// time. `R11` in place of `R` means twelve periods: the first, and eleven more.
    #[instrument(name = "open_payments.request_budget", skip_all)]
    pub async fn request_budget(
        &self,
        amount: Decimal,
        currency: &str,
        interval: Option<&str>,
        redirect_uri: Option<&str>,
    ) -> Result<Option<Consent>> {
        let limits = Some(self.limits_of_budget(amount, currency, interval).await?);
        Box::pin(self.ask_user(Question { limits, ..Question::default() }, redirect_uri)).await
    }

    /// Like [`request_budget`](Self::request_budget), and the budget with that `id` ends when the new one is allowed.
    ///
    /// If the user does not allow it, the old one goes on.
    #[instrument(name = "open_payments.replace_budget", skip_all)]
    pub async fn replace_budget(
        &self,
        id: &str,
        amount: Decimal,
        currency: &str,
        interval: Option<&str>,
        redirect_uri: Option<&str>,
    ) -> Result<Option<Consent>> {
        let limits = Some(self.limits_of_budget(amount, currency, interval).await?);
        let replaces = Some(self.stored_budget("replaces", id).await?.id);
        Box::pin(self.ask_user(Question { limits, replaces, ..Question::default() }, redirect_uri)).await
    }

    /// Ends the budget with that `id`. Payments that were made under it go on.
    ///
    /// It is not used again even if the wallet cannot be told. That is an error, and a later call tries again.
    #[instrument(name = "open_payments.revoke_budget", skip_all)]
    pub async fn revoke_budget(&self, id: &str) -> Result<()> {
        let held = self.stored_budget("id", id).await?;
        Box::pin(self.withdraw(self.grants().await?, &held)).await
    }

    /// The budgets that work now or will, newest first.
    #[instrument(name = "open_payments.budgets", skip_all)]
    pub async fn budgets(&self) -> Result<Vec<Budget>> {
        let grants = self.grants_allowing("create").await?;
        let now = self.wallet_time().await?;
        let mut budgets = Vec::new();
        for held in grants.iter().filter(|held| held.is_budget()) {
            if Candidate::of(held, now).period == Some(Period::Over) {
                continue;
            }
            let health = Box::pin(self.health_of(held)).await?;
            // That reply has brought the wallet's clock up to date, and a period may have ended since we last saw it.
            let mut candidate = Candidate::of(held, self.wallet_time().await?);
            candidate.health = health;
            let Some(limit) = &candidate.limits.debit_amount else { continue };
            if health != Health::Gone && candidate.period != Some(Period::Over) {
                budgets.push(describe(&held.id, limit, &candidate)?);
            }
        }
        Ok(budgets)
    }

    /// Renews the token of each budget, and returns how many work. Call it at least once a month.
    ///
    /// Rafiki deletes a token 30 days after it expires, and with it a budget that was not used for that long. This
    /// also renews the consent to see all income, and tells the wallet of any budget that was revoked or replaced while
    /// it could not be reached.
    #[instrument(name = "open_payments.keep_budgets_alive", skip_all)]
    pub async fn keep_budgets_alive(&self) -> Result<u32> {
        let grants = self.grants_allowing("create").await?;
        let now = self.wallet_time().await?;
        let mut working = 0;
        let mut failure = None;
        // One that fails must not leave the others to die.
        for held in grants.iter().filter(|held| held.is_budget()) {
            if Candidate::of(held, now).period == Some(Period::Over) {
                continue;
            }
            match Box::pin(self.health_of(held)).await {
                Ok(Health::Gone) => {}
                Ok(_) => working += 1,
                Err(error) => failure = Some(error),
            }
        }
        failure = Box::pin(self.checked_reach()).await.err().or(failure);
        Box::pin(self.end_withdrawn(self.grants().await?)).await?;
        failure.map_or(Ok(working), Err)
    }

    /// Tells the wallet that the budget which `granted` replaces has ended. It is unused in any case.
    pub(super) async fn finish_replacing(&self, grants: &Grants, granted: &Held) {
        if granted.replaces.is_some() && Box::pin(self.end_withdrawn(grants)).await.is_err() {
            tracing::warn!("the wallet could not be told that a budget was replaced");
        }
    }

    async fn end_withdrawn(&self, grants: &Grants) -> Result<()> {
        let mut withdrawn = grants.all().await?;
        withdrawn.retain(|held| held.ending == Some(Ending::Withdrawn));
        first_error(withdrawn.iter().map(|held| self.withdraw(grants, held)).collect()).await
    }

    async fn limits_of_budget(&self, amount: Decimal, currency: &str, interval: Option<&str>) -> Result<AccessLimits> {
        require_positive("amount", amount)?;
        // Rafiki would ask the user for it, and then refuse every payment.
        if let Some(Err(why)) = interval.map(Interval::parse) {
            let why = format_args!("{why}; expected the form R/2026-01-01T00:00:00Z/P1M");
            return Err(Error::invalid_argument("interval", why));
        }
        let asset = self.own_wallet().await?.zero();
        if asset.asset_code != currency {
            let why = format!("the wallet holds {}, not {}", quoted(&asset.asset_code), quoted(currency));
            return Err(Error::failed(Check::Currency, why));
        }
        let limits = AccessLimits::new().debit_amount(asset.with_decimal("amount", amount)?);
        Ok(AccessLimits { interval: interval.map(str::to_owned), ..limits })
    }

    /// From the store alone, so that a budget can be revoked with no network.
    async fn stored_budget(&self, argument: &str, id: &str) -> Result<Held> {
        let all = Box::pin(async { self.grants().await?.all().await }).await?;
        let found = all.into_iter().find(|held| held.id == id && held.is_budget());
        found.ok_or_else(|| Error::invalid_argument(argument, format_args!("this user has no budget {}", quoted(id))))
    }
}

fn describe(id: &str, limit: &Amount, candidate: &Candidate) -> Result<Budget> {
    let spent = candidate.spent();
    let room = if candidate.is_running() { spent.map(|spent| limit.value.saturating_sub(spent)) } else { Some(0) };
    let mut budget = Budget {
        currency: limit.asset_code.clone(),
        limit: limit.to_decimal()?,
        spent: spent.map(|units| limit.decimal_of(units)).transpose()?,
        interval: candidate.limits.interval.clone(),
        id: id.to_owned(),
        room: room.map(|units| limit.decimal_of(units)).transpose()?,
        resets_at: None,
        ends_at: None,
    };
    match candidate.period {
        Some(Period::NotYet { starts_at }) => budget.resets_at = Some(starts_at),
        Some(Period::Now { end, is_last: false, .. }) => budget.resets_at = Some(end),
        Some(Period::Now { end, is_last: true, .. }) => budget.ends_at = Some(end),
        Some(Period::Over) | None => {}
    }
    Ok(budget)
}

//! Pays a list: every line is quoted first, the user is asked at most once, and then several are paid at a time.
//!
//! A payout keeps no state of its own. Each line is an ordinary payment under its own key, which is why running the
//! same list again finishes it.

mod need;
mod options;
mod records;

use std::collections::BTreeSet;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use tracing::instrument;

use self::need::Need;
pub use self::options::PayoutOptions;
pub use self::records::{Payout, PayoutLine, PayoutPlan, PayoutProgress};
use super::search::SharedTop;
use super::{OpenPaymentsPayer, PayRequest, PreparedOpenPayment, during};
use crate::error::quoted;
use crate::http::as_one_batch;
use crate::open_payments::amount::sum_of;
use crate::open_payments::grant::consent_required;
use crate::open_payments::{Amount, Consent};
use crate::{Error, Result};

const QUOTES_AT_ONCE: usize = 8;
/// As long as Rafiki keeps a consent page.
const CONSENT_WAIT: Duration = Duration::from_secs(600);

/// A list of payments that have been quoted and not sent. Show its plan, get consent if it needs that, and confirm it.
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
/// # let client = OpenPaymentsClient::builder(wallet.address("shop"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
/// # let payer = OpenPaymentsPayer::new(client, MemoryStore::new());
/// let wage = |name| PayRequest::new(format!("may-{name}"), wallet.address(name), "USD", Decimal::TEN).amount(Decimal::TWO);
/// let prepared = payer.prepare_many([wage("ann"), wage("bob")]).await?;
/// assert_eq!(prepared.plan().total, "4.20".parse()?);
/// if let Some(consent) = prepared.request_consent(None).await? {
///     wallet.approve(consent.url())?; // stands in for the user
///     consent.wait(Duration::from_secs(600)).await?;
/// }
/// assert!(prepared.confirm(&PayoutOptions::new()).await?.paid());
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is paid until it is confirmed"]
pub struct PreparedPayout {
    payer: OpenPaymentsPayer,
    lines: Vec<Line>,
    plan: PayoutPlan,
    /// Nothing, in the wallet's asset.
    zero: Amount,
}

#[derive(Clone, Debug)]
struct Line {
    request: PayRequest,
    prepared: Result<PreparedOpenPayment>,
}

impl OpenPaymentsPayer {
    /// Quotes each payment, and adds them up against the budgets. No money moves.
    ///
    /// A line that cannot be quoted has its own error, and spoils no other. Two lines with one key are an error.
    #[instrument(name = "open_payments.prepare_many", skip_all)]
    pub async fn prepare_many(&self, payments: impl IntoIterator<Item = PayRequest>) -> Result<PreparedPayout> {
        let requests = payments.into_iter().collect();
        during("open_payments.prepare_many", PreparedPayout::new(self, requests).boxed()).await
    }

    /// [`prepare_many`](Self::prepare_many), one consent if the budgets fall short, and `confirm`, in one call.
    ///
    /// Before anything is sent, [`PayoutOptions::review`] is given the plan. If that has a `consent_url`, the call then
    /// waits for the user. With no `review` to show it, a payout that needs consent is a `consent_required` error.
    #[instrument(name = "open_payments.pay_many", skip_all)]
    pub async fn pay_many(
        &self,
        payments: impl IntoIterator<Item = PayRequest>,
        options: &PayoutOptions,
    ) -> Result<Payout> {
        options.check()?;
        let prepared = self.prepare_many(payments).await?;
        if let Some(review) = &options.review {
            let consent = prepared.request_consent(None).await?;
            let consent_url = consent.as_ref().map(|consent| consent.url().to_owned());
            review(PayoutPlan { consent_url, ..prepared.plan.clone() }).await?;
            if let Some(consent) = consent {
                consent.wait(CONSENT_WAIT).await?;
            }
        }
        prepared.confirm(options).await
    }
}

impl PreparedPayout {
    async fn new(payer: &OpenPaymentsPayer, requests: Vec<PayRequest>) -> Result<Self> {
        require_distinct_keys(&requests)?;
        let zero = payer.client.own_wallet().await?.zero();
        // Wallets limit how often their list is read, and each line searches it again before it is sent.
        let quoter = &OpenPaymentsPayer { shared_top: Some(SharedTop::default()), ..payer.clone() };
        let prepare = |request: PayRequest| async move {
            let preparing = async { quoter.prepare_or_find(&request.clone().checked()?, true).await };
            let prepared = during("open_payments.prepare", preparing.boxed()).await;
            Line { request, prepared }
        };
        let preparing = futures::stream::iter(requests).map(prepare).buffered(QUOTES_AT_ONCE).collect();
        let lines: Vec<Line> = as_one_batch(preparing).await;

        let need = Need::of(payer, &lines).await?;
        let costs = need.unsent.iter().map(|prepared| prepared.source_amount());
        let plan = PayoutPlan {
            currency: zero.asset_code.clone(),
            total: sum_of(zero.to_decimal()?, costs)?,
            budget_room: need.cover.room_in_budgets.map(|units| zero.decimal_of(units)).transpose()?,
            needs_consent: need.is_unmet(),
            consent_url: None,
            lines: lines.iter().map(Line::as_planned).collect(),
        };
        Ok(Self { payer: payer.clone(), lines, plan, zero })
    }

    /// What it costs and what the budgets have room for, as they were when it was prepared.
    pub fn plan(&self) -> &PayoutPlan {
        &self.plan
    }

    /// Asks the user once to allow all of the lines that are still to be sent. `None` if they are covered already.
    ///
    /// The consent is for these lines alone, and leaves the budgets as they are. After a restart, prepare the same list
    /// again, and it is found.
    #[instrument(name = "open_payments.request_consent", skip_all)]
    pub async fn request_consent(&self, redirect_uri: Option<&str>) -> Result<Option<Consent>> {
        during("open_payments.request_consent", self.ask(redirect_uri).boxed()).await
    }

    async fn ask(&self, redirect_uri: Option<&str>) -> Result<Option<Consent>> {
        let need = Need::of(&self.payer, &self.lines).await?;
        if !need.is_unmet() {
            return Ok(None);
        }
        self.payer.client.ask_user(need.question(&self.zero)?, redirect_uri).await
    }

    /// Pays the lines, several at a time. If they are not all covered, none is sent, and that is `consent_required`.
    ///
    /// Dropping the call starts no more lines. Those that have begun go on.
    #[instrument(name = "open_payments.confirm_many", skip_all)]
    pub async fn confirm(&self, options: &PayoutOptions) -> Result<Payout> {
        options.check()?;
        let need = during("open_payments.confirm_many", self.require_cover().boxed()).await?;

        let paying =
            self.lines.iter().enumerate().map(|(index, line)| self.pay_line(index, line, &need, options.wait).boxed());
        let mut endings = futures::stream::iter(paying.collect::<Vec<_>>()).buffer_unordered(options.at_once);
        let mut lines = self.plan.lines.clone();
        let mut progress = PayoutProgress { lines: lines.len() as u64, done: 0, paid: 0 };
        options.report(progress);
        while let Some((index, line)) = endings.next().await {
            progress.done += 1;
            progress.paid += u64::from(line.paid());
            options.report(progress);
            lines[index] = line;
        }
        Ok(Payout::of(lines, &self.zero))
    }

    async fn require_cover(&self) -> Result<Need<'_>> {
        let need = Need::of(&self.payer, &self.lines).await?;
        if need.cover.is_enough {
            return Ok(need);
        }
        let total = sum_of(self.zero.to_decimal()?, need.unsent.iter().map(|prepared| prepared.source_amount()))?;
        let mut why = format!("the payout costs {total} {}", self.zero.asset_code);
        if let Some(room) = need.cover.room_in_budgets {
            why += &format!(", and the budgets have room for {}", self.zero.with_value(room));
        }
        Err(consent_required(why))
    }

    async fn pay_line(&self, index: usize, line: &Line, need: &Need<'_>, wait: Duration) -> (usize, PayoutLine) {
        let mut ended = line.as_planned();
        if let Ok(prepared) = &line.prepared {
            let payer =
                OpenPaymentsPayer { payout: need.consent_for(prepared).map(str::to_owned), ..self.payer.clone() };
            match payer.confirm(prepared.clone(), wait).await {
                Ok(outcome) => ended.outcome = Some(outcome),
                Err(error) => ended.error = Some(error),
            }
        }
        (index, ended)
    }
}

impl Line {
    fn as_planned(&self) -> PayoutLine {
        let prepared = self.prepared.as_ref().ok();
        let confirmed = prepared.filter(|prepared| prepared.payee_is_confirmed());
        PayoutLine {
            key: self.request.key.clone(),
            receiver: self.request.receiver.clone(),
            payee: confirmed.and_then(|prepared| prepared.payee()).cloned(),
            source_amount: prepared.map(PreparedOpenPayment::source_amount),
            outcome: prepared.and_then(PreparedOpenPayment::existing),
            error: self.prepared.as_ref().err().cloned(),
        }
    }
}

fn require_distinct_keys(requests: &[PayRequest]) -> Result<()> {
    let mut keys = BTreeSet::new();
    for request in requests {
        if !keys.insert(&request.key) {
            let why = format_args!("two lines have the key {}, so only one would be paid", quoted(&request.key));
            return Err(Error::invalid_argument("payments", why));
        }
    }
    Ok(())
}

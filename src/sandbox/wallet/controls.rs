//! What a test can change about the wallet: its operator, its clock, its limits, and what its users revoke.

use std::str::FromStr;
use std::time::Duration;

use super::SandboxWallet;
use crate::runtime::task::lock;
use crate::{Error, Result};

/// Keeps the wallet's clock among the years that a `Date` header can name.
const MOST_ADVANCE: Duration = Duration::from_secs(1 << 32);
const MOST_SETBACK: Duration = Duration::from_secs(1 << 30);

/// What the wallet's operator does with an outgoing payment.
///
/// As text: `fund=<milliseconds>`, `half`, `short`, `empty`, `cancel` or `wait`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operator {
    /// Funds it this long after it was made. If its quote has expired by then, it fails.
    Funds(Duration),
    /// Funds it, and it fails with half delivered.
    DeliversHalf,
    /// Cancels it, as for lack of money.
    Cancels,
    /// Leaves it waiting until the operator is changed.
    Waits,
    /// Funds it, and one smallest unit is lost on the way. The wallet does not call that failed.
    DeliversShort,
    /// Funds it, and all of it is lost on the way. The wallet does not call that failed either.
    DeliversNothing,
}

impl FromStr for Operator {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let operator = match text.split_once('=').unwrap_or((text, "")) {
            ("fund", millis) => millis.parse().ok().map(Duration::from_millis).map(Self::Funds),
            ("half", "") => Some(Self::DeliversHalf),
            ("short", "") => Some(Self::DeliversShort),
            ("empty", "") => Some(Self::DeliversNothing),
            ("cancel", "") => Some(Self::Cancels),
            ("wait", "") => Some(Self::Waits),
            _ => None,
        };
        let expected = "expected fund=<ms>, half, short, empty, cancel or wait";
        operator.ok_or_else(|| Error::invalid_argument("behaviour", expected))
    }
}

pub(super) struct Settings {
    pub(super) clock_advanced_by: Duration,
    pub(super) clock_set_back_by: Duration,
    pub(super) consent_wait: Duration,
    pub(super) token_life: Duration,
    pub(super) longest_invoice_life: Duration,
    /// Zero for no limit.
    pub(super) list_pages_per_minute: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            clock_advanced_by: Duration::ZERO,
            clock_set_back_by: Duration::ZERO,
            consent_wait: Duration::from_secs(1),
            token_life: Duration::from_secs(600),
            longest_invoice_life: Duration::from_secs(30 * 86_400),
            list_pages_per_minute: 0,
        }
    }
}

impl SandboxWallet {
    /// Sets what happens to payments that have not been funded yet. Default: each is funded after 100 ms.
    pub fn set_operator(&self, operator: Operator) {
        let mut wallet = self.up_to_date();
        wallet.ledger.operator = operator;
        wallet.ledger.operator_since = wallet.now();
    }

    /// Sets how long a client must wait between continuations, in whole seconds. Default: 1 s, where Rafiki has 5.
    pub fn set_consent_wait(&self, wait: Duration) {
        lock(&self.0).settings.consent_wait = Duration::from_secs(wait.as_secs());
    }

    /// Sets how long new tokens last, in whole seconds. Default: 10 minutes. One is deleted 30 days after it expires.
    pub fn set_token_life(&self, life: Duration) {
        lock(&self.0).settings.token_life = Duration::from_secs(life.as_secs());
    }

    /// Refuses an incoming payment that is to last longer than this. Default: 30 days.
    pub fn set_longest_invoice_life(&self, life: Duration) {
        lock(&self.0).settings.longest_invoice_life = life;
    }

    /// Serves at most this many pages of lists in a minute of the wallet's clock, and then answers 429. Zero ends that.
    pub fn limit_list_pages(&self, per_minute: u32) {
        lock(&self.0).settings.list_pages_per_minute = per_minute;
    }

    /// Moves the wallet's clock on. Quotes last 5 minutes, tokens and consent pages 10, and incoming payments 30 days.
    pub fn advance_clock(&self, by: Duration) {
        let settings = &mut lock(&self.0).settings;
        settings.clock_advanced_by = settings.clock_advanced_by.saturating_add(by).min(MOST_ADVANCE);
    }

    /// Moves the wallet's clock back, as when its operator corrects it. Its lists stay in the order of their times.
    pub fn set_clock_back(&self, by: Duration) {
        let mut wallet = self.up_to_date();
        wallet.settings.clock_set_back_by = wallet.settings.clock_set_back_by.saturating_add(by).min(MOST_SETBACK);
        wallet.ledger.operator_since = wallet.now();
    }

    /// Does what that account's owner does who revokes every consent and budget in the wallet's settings.
    pub fn revoke_grants(&self, name: &str) {
        let mut wallet = lock(&self.0);
        let address = wallet.address(name);
        for grant in &mut wallet.grants {
            if grant.needs_consent_of(&address) {
                grant.revoke();
            }
        }
    }

    /// Revokes all of that account's keys, or lists them again. Its grants work again once they are listed.
    pub fn set_keys_listed(&self, name: &str, listed: bool) {
        let mut wallet = lock(&self.0);
        let address = wallet.address(name);
        if listed {
            wallet.without_keys.remove(&address);
        } else {
            wallet.without_keys.insert(address);
        }
    }
}

//! Asking the user to allow payments, and learning their answer.
//!
//! A consent is stored before the user sees its page, so the answer can be taken after a restart. It comes in one of
//! two ways: the browser is sent back to the app with it, or the wallet is polled.

use std::fmt;
use std::time::Duration;

use tokio::time::timeout_at;
use tracing::instrument;

use super::callback::{Answer, Approval, Callback, NotAllowed, Tag};
use super::grants::{Details, Ending, Grants, Held, Shelf, Step};
use super::{Access, AccessLimits, OpenPaymentsClient};
use crate::http::{Backoff, sleep_as_asked};
use crate::runtime::deadline::deadline_in;
use crate::system::random;
use crate::{Error, ErrorKind, Result};

/// How often the store is read while another call or process is to finish the consent. No poll comes sooner either.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_OUTAGE_PAUSE: Duration = Duration::from_secs(10);

/// A question that is waiting for the user at their wallet. Send them to its [`url`](Self::url).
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
/// if let Some(consent) = client.request_budget(Decimal::TEN, "USD", None, None).await? {
///     println!("Allow it at {}", consent.url());
///     wallet.approve(consent.url())?; // stands in for the user
///     consent.wait(Duration::from_secs(600)).await?;
/// }
/// assert_eq!(client.budgets().await?.len(), 1);
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone)]
#[must_use = "nothing is allowed until the user has opened its `url`"]
pub struct Consent {
    client: OpenPaymentsClient,
    held: Box<Held>,
    url: String,
}

impl Consent {
    /// The wallet's page where the user decides. Rafiki keeps it for 10 minutes.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Waits until the user has allowed it. A refusal is a `consent_denied` error. After a timeout, you can wait again.
    ///
    /// With no `redirect_uri`, this polls the wallet. With one, it waits for [`OpenPaymentsClient::finish_consent`].
    #[instrument(name = "open_payments.wait_for_consent", skip_all)]
    pub async fn wait(&self, timeout: Duration) -> Result<()> {
        Box::pin(self.client.await_grant(self.client.grants().await?, &self.held, timeout)).await
    }
}

impl fmt::Debug for Consent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consent").finish_non_exhaustive()
    }
}

/// What the user is asked to allow. With nothing set, it is only looking payments up.
#[derive(Default)]
pub(super) struct Question {
    pub(super) limits: Option<AccessLimits>,
    /// The digest of the one payment that it is for, and that payment.
    pub(super) terms: Option<String>,
    pub(super) details: Option<Details>,
    /// The id of the budget that it replaces.
    pub(super) replaces: Option<String>,
    /// Whether it includes seeing the money that was sent straight to the address.
    pub(super) sees_all_income: bool,
}

impl OpenPaymentsClient {
    /// Completes a consent from the URL that the browser came back with. It works after a restart, and may be repeated.
    ///
    /// Returns the key of the payment that it was for, or `None` if it was not for one payment. If the user said no,
    /// that key is the error's [`payment_key`](Error::payment_key). A named user's client finishes only their own.
    #[instrument(name = "open_payments.finish_consent", skip_all)]
    pub async fn finish_consent(&self, callback_url: &str) -> Result<Option<String>> {
        let callback = Callback::parse(callback_url)?;
        let grants = Box::pin(self.grants_named_by(callback.tag.as_ref())).await?;
        match &callback.answer {
            Answer::Allowed(approval) => Box::pin(self.take_approval(&grants, approval)).await,
            Answer::NotAllowed(refusal) => {
                let key = Box::pin(take_refusal(&grants, callback.tag.as_ref(), refusal)).await?;
                Err(refusal.error().with(|details| details.payment_key = key))
            }
        }
    }

    /// Asks the user to let this client look its payments up, and no more. `None` if the wallet allowed it at once.
    ///
    /// Any other consent includes that. This is for when `reconcile` reports `consent_required`. It also proves that
    /// the wallet address is the user's own.
    #[instrument(name = "open_payments.request_read_access", skip_all)]
    pub async fn request_read_access(&self, redirect_uri: Option<&str>) -> Result<Option<Consent>> {
        Box::pin(self.ask_user(Question::default(), redirect_uri)).await
    }

    pub(super) async fn ask_user(&self, question: Question, redirect_uri: Option<&str>) -> Result<Option<Consent>> {
        let wallet = self.own_wallet().await?;
        let grants = self.grants().await?;
        let tag = Tag { shelf: grants.shelf().as_str().to_owned(), id: random::uuid()? };
        let is_tagged = redirect_uri.is_some() && self.needs_tag(grants).await?;
        let redirect_uri = match redirect_uri {
            Some(uri) if is_tagged => Some(tag.added_to(uri)?),
            other => other.map(str::to_owned),
        };

        let actions: &[&str] = if question.limits.is_some() { &["create", "read", "list"] } else { &["read", "list"] };
        let access = Access::new(Access::OUTGOING, actions.iter().copied()).identifier(wallet.id());
        let mut access = vec![Access { limits: question.limits, ..access }];
        if question.sees_all_income {
            access.push(Access::new(Access::INCOMING, ["read-all", "list-all"]).identifier(wallet.id()));
        }
        let auth_server = wallet.servers().auth_as_published();
        let grant = self.request_grant(auth_server, access, redirect_uri.as_deref()).await?;
        let url = grant.consent_url().map(str::to_owned);

        let mut held = Held::new(tag.id, grant, wallet.id(), self.0.transport.now_at(auth_server));
        held.terms = question.terms;
        held.replaces = question.replaces;
        held.is_tagged = is_tagged;
        let held = grants.add(held, question.details.as_ref(), self.0.transport.server_time(auth_server)).await?;
        tracing::info!("the user's consent has been asked for");
        let Some(url) = url else {
            self.finish_replacing(grants, &held).await;
            return Ok(None);
        };
        Ok(Some(Consent { client: self.clone(), held: Box::new(held), url }))
    }

    /// Whether the callback must name its consent. A refusal carries no hash, so it cannot be told apart from another
    /// open consent's. And an app that names no users may take any wallet's callback with any of its clients.
    async fn needs_tag(&self, grants: &Grants) -> Result<bool> {
        if self.0.user.is_none() && self.has_user_wallet() {
            return Ok(true);
        }
        Ok(grants.all().await?.iter().any(|held| held.is_open() && held.grant.awaits_callback()))
    }

    /// The grants that a callback is about. Its tag is a stranger's text, so it never leads to a named user's.
    async fn grants_named_by(&self, tag: Option<&Tag>) -> Result<Grants> {
        let own = self.grants().await?;
        match tag.and_then(|tag| Shelf::unnamed(&tag.shelf)) {
            Some(shelf) if self.0.user.is_none() => Ok(own.on(shelf)),
            _ => Ok(own.clone()),
        }
    }

    async fn take_approval(&self, grants: &Grants, approval: &Approval) -> Result<Option<String>> {
        let all = grants.all().await?;
        let held = all.iter().find(|held| held.grant.clone().accept(approval)).ok_or_else(Callback::mismatch)?;
        let accept = |held: &mut Held| {
            // Until now only a refusal in a callback can have ended it. That was forged, or meant for another.
            if held.grant.awaits_callback() && held.ending != Some(Ending::Withdrawn) {
                held.ending = None;
            }
            held.grant.accept(approval);
        };
        grants.edit(held, accept).await?;
        let allowed = held.grant.remaining_wait().saturating_add(self.0.transport.settings().timeout);
        self.await_grant(grants, held, allowed).await?;
        key_of(grants, held).await
    }

    async fn await_grant(&self, grants: &Grants, seen: &Held, timeout: Duration) -> Result<()> {
        let deadline = deadline_in(timeout);
        let mut backoff = Backoff::new(self.0.transport.settings().retry_delay, LONGEST_OUTAGE_PAUSE);
        let mut sleeper = self.0.transport.sleeper();
        let mut last_outage = None;
        loop {
            let held = grants.reread(seen).await?.ok_or_else(|| Ending::Withdrawn.error())?;
            if let Some(ending) = held.ending {
                let key = key_of(grants, &held).await?;
                return Err(ending.error().with(|details| details.payment_key = key));
            }
            if held.grant.is_granted() {
                self.finish_replacing(grants, &held).await;
                return Ok(());
            }
            match timeout_at(deadline, poll(grants, held)).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) if error.is_outage() => {
                    tracing::warn!(kind = error.kind().as_str(), "could not ask about the consent");
                    // Past the deadline, the next poll ends at once.
                    _ = timeout_at(deadline, sleeper.wait_out(&error, backoff.wait_after(&error))).await;
                    last_outage = Some(error);
                }
                Ok(Err(error)) => return Err(error),
                Err(_late) => return Err(no_answer(timeout, last_outage)),
            }
        }
    }
}

/// Waits for as long as the wallet wants, and then asks it once, unless the answer is to come through the browser.
pub(super) async fn poll(grants: &Grants, held: Held) -> Result<()> {
    sleep_as_asked(held.grant.remaining_wait().max(SHORTEST_PAUSE)).await;
    if held.grant.awaits_callback() {
        return Ok(());
    }
    grants.advance(held, Step::Continue).await
}

/// Ends the consent that the refusal is about, if that can be told. Returns the key of its payment.
async fn take_refusal(grants: &Grants, tag: Option<&Tag>, refusal: &NotAllowed) -> Result<Option<String>> {
    let is_meant = |held: &&Held| match tag {
        Some(tag) => held.id == tag.id,
        None => !held.is_tagged,
    };
    let all = grants.all().await?;
    let Some(held) = all.iter().filter(|held| held.grant.awaits_callback()).rfind(is_meant) else { return Ok(None) };
    let ending = match refusal {
        NotAllowed::Denied => Ending::Denied,
        NotAllowed::Unfinished(_) => Ending::Lost,
    };
    let end = |held: &mut Held| {
        if held.is_open() && held.grant.awaits_callback() {
            held.ending = Some(ending);
        }
    };
    grants.edit(held, end).await?;
    key_of(grants, held).await
}

async fn key_of(grants: &Grants, held: &Held) -> Result<Option<String>> {
    let key = grants.details(held).await?.map(|details| details.key);
    Ok(key.filter(|key| !key.is_empty()))
}

fn no_answer(timeout: Duration, last_outage: Option<Error>) -> Error {
    let trouble = last_outage.map(|error| format!("; the last answer was: {error}")).unwrap_or_default();
    Error::new(ErrorKind::Timeout, format!("no consent was given within {timeout:?}{trouble}"))
}

//! Asking the user to allow payments, and learning their answer.

use std::fmt;
use std::time::Duration;

use tokio::time::{sleep, timeout_at};
use tracing::{Instrument, info_span};

use super::grant::{Callback, consent_required};
use super::grants::{Ending, Held, Purpose, Step};
use super::refusals::ends_the_grant;
use super::{Access, AccessLimits, OpenPaymentsClient};
use crate::deadline::deadline_in;
use crate::http::Backoff;
use crate::{Error, ErrorKind, Result, random};

/// How often the store is read while another call or process is to finish the consent. No poll comes sooner either.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_OUTAGE_PAUSE: Duration = Duration::from_secs(10);

/// A question that is waiting for the user at their wallet. Send them to its [`url`](Self::url).
#[derive(Clone)]
#[must_use = "nothing is allowed until the user has opened its `url`"]
pub struct Consent {
    client: OpenPaymentsClient,
    id: String,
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
    pub async fn wait(&self, timeout: Duration) -> Result<()> {
        self.client.await_grant(&self.id, timeout).instrument(info_span!("open_payments.wait_for_consent")).await
    }
}

impl fmt::Debug for Consent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consent").finish_non_exhaustive()
    }
}

impl OpenPaymentsClient {
    /// Completes a consent from the URL that the browser came back with. It works after a restart, and may be repeated.
    ///
    /// Returns the key of the payment that it was for, or `None` if it was not for one payment.
    pub async fn finish_consent(&self, callback_url: &str) -> Result<Option<String>> {
        let finishing = async {
            let callback = match Callback::parse(callback_url) {
                Err(error) if error.kind() == ErrorKind::ConsentDenied => {
                    return self.end_only_open_consent().await.and(Err(error));
                }
                other => other?,
            };
            let accept = |held: &mut Held| {
                let was_waiting = held.grant.awaits_callback();
                held.grant.accept(&callback).then(|| {
                    // A denial names no consent, so one that was put down to this was meant for another.
                    held.ending.take_if(|ending| was_waiting && *ending == Ending::Denied);
                    held.clone()
                })
            };
            let held = self.0.grants.update(|document| document.grants.iter_mut().find_map(accept)).await?;
            let held = held.ok_or_else(Callback::mismatch)?;
            self.await_grant(&held.id, held.grant.remaining_wait().saturating_add(self.0.transport.settings().timeout))
                .await?;
            Ok(held.payment.map(|payment| payment.key))
        };
        finishing.instrument(info_span!("open_payments.finish_consent")).await
    }

    /// Asks the user to let this client look its payments up, and no more. `None` if the wallet allowed it at once.
    ///
    /// Any other consent includes that. This is for when `reconcile` reports `consent_required`.
    pub async fn request_read_access(&self, redirect_uri: Option<&str>) -> Result<Option<Consent>> {
        self.ask_user(None, None, redirect_uri).await
    }

    /// Withdraws every stored grant for this client's wallet, as at sign-out. Payments that were made go on.
    pub async fn revoke_consents(&self) -> Result<()> {
        let (wallet, mut result) = (self.wallet().await?, Ok(()));
        for held in self.0.grants.read().await?.grants.iter().filter(|held| held.wallet.as_ref() == Some(&wallet.id)) {
            match self.0.transport.cancel_grant(&held.grant).await {
                // It is kept, so that the next call can try again.
                Err(error) if !ends_the_grant(&error) && error.status() != Some(404) => result = result.and(Err(error)),
                _ => self.0.grants.update(|document| document.grants.retain(|other| other.id != held.id)).await?,
            }
        }
        result
    }

    /// Asks for outgoing payments within `limits`, or with none, only for looking them up.
    pub(super) async fn ask_user(
        &self,
        limits: Option<AccessLimits>,
        payment: Option<Purpose>,
        redirect_uri: Option<&str>,
    ) -> Result<Option<Consent>> {
        let wallet = self.wallet().await?;
        let actions: &[&str] = if limits.is_some() { &["create", "read", "list"] } else { &["read", "list"] };
        let access = Access { limits, ..Access::new(Access::OUTGOING, actions.iter().copied()).identifier(&wallet.id) };
        let grant = self.request_grant(&wallet.auth_server, vec![access], redirect_uri).await?;
        let mut held = Held::new(random::uuid()?, grant);
        (held.wallet, held.payment) = (Some(wallet.id.clone()), payment);
        self.0.grants.update(|document| document.put(held.clone())).await?;
        tracing::info!("the user's consent has been asked for");
        Ok(held.grant.consent_url().map(|url| Consent {
            client: self.clone(),
            id: held.id.clone(),
            url: url.to_owned(),
        }))
    }

    /// A denial does not say which consent it is about, so it is recorded only if this wallet has just one.
    async fn end_only_open_consent(&self) -> Result<()> {
        let Ok(wallet) = self.wallet().await else { return Ok(()) };
        let is_open = |held: &&mut Held| {
            held.wallet.as_ref() == Some(&wallet.id) && held.grant.awaits_callback() && held.ending.is_none()
        };
        let ending = self.0.grants.update(|document| {
            if let [only] = &mut document.grants.iter_mut().filter(is_open).collect::<Vec<_>>()[..] {
                only.ending = Some(Ending::Denied);
            }
        });
        ending.await
    }

    async fn await_grant(&self, id: &str, timeout: Duration) -> Result<()> {
        let (deadline, mut trouble) = (deadline_in(timeout), String::new());
        let mut backoff = Backoff::new(self.0.transport.settings().retry_delay, LONGEST_OUTAGE_PAUSE);
        loop {
            let held =
                self.0.grants.find(id).await?.ok_or_else(|| consent_required("the consent has been withdrawn"))?;
            match &held.ending {
                Some(ending) => return Err(ending.error()),
                None if held.grant.is_granted() => return Ok(()),
                None => {}
            }
            let polling = async {
                sleep(held.grant.remaining_wait().max(SHORTEST_PAUSE)).await;
                if held.grant.awaits_callback() {
                    return Ok(());
                }
                match self.0.grants.advance(held, Step::Continue).await {
                    Err(error) if error.is_outage() => {
                        tracing::warn!(kind = error.kind().as_str(), "could not ask about the consent");
                        trouble = format!("; the last answer was: {error}");
                        sleep(backoff.wait_after(&error)).await;
                        Ok(())
                    }
                    other => other,
                }
            };
            let Ok(polled) = timeout_at(deadline, polling).await else {
                return Err(Error::new(
                    ErrorKind::Timeout,
                    format!("no consent was given within {timeout:?}{trouble}"),
                ));
            };
            polled?;
        }
    }
}

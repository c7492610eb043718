//! The page where a user allows payments, or does not.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use url::Url;

use super::Wallet;
use super::auth::Grant;
use super::exchange::{Call, Reply, new_id};
use crate::open_payments::Access;
use crate::open_payments::wire::{Finish, interaction_hash};
use crate::{Error, Result};

const PAGE_LIFE: Duration = Duration::from_secs(600);
const HTML: &str = "text/html; charset=utf-8";

pub(super) struct Interaction {
    pub(super) id: String,
    pub(super) nonce: String,
    pub(super) reference: String,
    /// Where the browser goes afterwards, and the client's nonce.
    pub(super) finish: Option<(Url, String)>,
    pub(super) is_approved: Option<bool>,
}

impl Interaction {
    pub(super) fn new(finish: Option<Finish>) -> Result<Self, Reply> {
        let finish =
            finish.map(|it| Url::parse(&it.uri).map(|uri| (uri, it.nonce))).transpose().map_err(Reply::invalid)?;
        Ok(Self { id: new_id()?, nonce: new_id()?, reference: new_id()?, finish, is_approved: None })
    }
}

impl Wallet {
    pub(super) fn consent_url(&self, id: &str) -> String {
        format!("{}/interact/{id}", self.auth_server())
    }

    pub(super) fn consent_page(&mut self, id: &str) -> Result<Reply, Reply> {
        let grant = self.undecided(id).ok_or_else(|| Reply::plain(404))?;
        let wishes: String =
            grant.access.iter().map(|access| format!("<li>{}</li>", escaped(&describe(access)))).collect();
        let form = r#"<form method="post"><button name="answer" value="allow">Allow</button>
            <button name="answer" value="deny">Deny</button></form>"#;
        Ok(Reply::new(200, HTML, page(&format!("<p>{} asks to:</p><ul>{wishes}</ul>{form}", escaped(&grant.client)))))
    }

    pub(super) fn submit_consent(&mut self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let destination = self.decide(id, call.body.contains("answer=allow")).ok_or_else(|| Reply::plain(404))?;
        Ok(destination
            .map_or_else(|| Reply::new(202, HTML, page("<p>Done. You can close this page.</p>")), Reply::redirect))
    }

    pub(super) fn decide_at(&mut self, consent_url: &str, is_approved: bool) -> Result<Option<String>> {
        let decided = consent_url.strip_prefix(&self.consent_url("")).and_then(|id| self.decide(id, is_approved));
        decided.ok_or_else(|| {
            Error::invalid_argument("consent_url", "this sandbox has no such consent that is still open")
        })
    }

    fn undecided(&mut self, id: &str) -> Option<&mut Grant> {
        self.grants
            .iter_mut()
            .find(|grant| grant.interaction.as_ref().is_some_and(|it| it.id == id && it.is_approved.is_none()))
    }

    /// Gives where the browser is sent, if anywhere. `None` if there is no such consent.
    fn decide(&mut self, id: &str, is_approved: bool) -> Option<Option<String>> {
        let now = self.now();
        let auth_server = self.auth_server();
        let grant = self.undecided(id)?;
        let has_expired = now > grant.asked_at + PAGE_LIFE;
        let interaction = grant.interaction.as_mut()?;
        interaction.is_approved = (!has_expired).then_some(is_approved);
        let Some((mut destination, client_nonce)) = interaction.finish.clone() else { return Some(None) };
        let hash = STANDARD.encode(interaction_hash([
            &client_nonce,
            &interaction.nonce,
            &interaction.reference,
            &auth_server,
        ]));
        let parameters: &[(&str, &str)] = match interaction.is_approved {
            Some(true) => &[("hash", &hash), ("interact_ref", &interaction.reference)],
            Some(false) => &[("result", "grant_rejected")],
            None => &[("result", "invalid_interaction"), ("message", "interaction expired")],
        };
        destination.query_pairs_mut().extend_pairs(parameters);
        Some(Some(destination.into()))
    }
}

fn describe(access: &Access) -> String {
    let limits = access.limits.clone().unwrap_or_default();
    let details = [
        access.identifier.as_ref().map(|wallet| format!(" of {wallet}")),
        limits.debit_amount.or(limits.receive_amount).map(|amount| format!(", up to {amount}")),
        limits.receiver.map(|receiver| format!(", to {receiver}")),
    ];
    format!("{} each {}{}", access.actions.join(", "), access.kind, details.into_iter().flatten().collect::<String>())
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

fn page(content: &str) -> String {
    format!("<!doctype html><title>Sandbox wallet</title><h1>Sandbox wallet</h1>{content}")
}

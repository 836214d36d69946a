//! The rules for webhooks, which post the records of an audit trail to a URL.

mod delivery;
mod targets;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use strop_authority::Error;
use strop_store::{ActionPattern, Event, Reader, Role, Trail, Transaction, Webhook, WebhookId};
use url::Url;

pub use self::targets::WebhookTargets;
use crate::access::Actor;
use crate::app::App;
use crate::audit::Readable;
use crate::people::{self, Principal, Result};

const MAX_OF_A_TRAIL: usize = 20;
const MAX_EVENTS: usize = 50;
const MAX_URL_BYTES: usize = 2048;

impl App {
    /// Even listing takes an admin, since a URL may be a secret.
    pub(crate) async fn webhooks(
        &self,
        principal: &Principal,
        trail: Readable,
    ) -> Result<Vec<Webhook>> {
        let mut reader = self.store.reader();
        require_admin(&mut reader, principal, trail.trail()).await?;
        Ok(reader.webhooks(trail.trail()).await?)
    }

    /// Adds a webhook for the records from its own creation on, and gives the text of its secret.
    pub(crate) async fn create_webhook(
        &self,
        principal: &Principal,
        trail: Readable,
        url: &str,
        events: Vec<ActionPattern>,
    ) -> Result<(Webhook, String)> {
        let trail = trail.trail();
        // Before the URL is judged, since that may look a name up.
        require_admin(&mut self.store.reader(), principal, trail).await?;
        let invalid = |field, reason| Error::Invalid { field, reason };
        if events.len() > MAX_EVENTS {
            return Err(invalid(
                "events",
                format!("a webhook has at most {MAX_EVENTS}; leave them out for all"),
            )
            .into());
        }
        let url = parse_url(url).map_err(|reason| invalid("url", reason))?;
        self.webhook_targets
            .resolve(&url)
            .await
            .map_err(|reason| invalid("url", reason))?;
        if self.name_of(trail).await?.is_none() {
            return Err(Error::Conflict(
                "this trail's space or project is deleted, so no record will come".into(),
            )
            .into());
        }

        let mut transaction = self.govern_webhooks(principal, trail).await?;
        if transaction.webhooks(trail).await?.len() >= MAX_OF_A_TRAIL {
            return Err(Error::Conflict(format!(
                "a trail can have {MAX_OF_A_TRAIL} webhooks; delete one first"
            ))
            .into());
        }
        let reached = transaction
            .last_record(trail)
            .await?
            .map_or(0, |last| last.number);
        let webhook = Webhook::new(trail, url.into(), events, reached, self.clock.now());
        let secret = strop_store::Secret::generate();
        let key = secret.expose().as_bytes();
        transaction
            .insert_webhook(&webhook, key, &self.master_key)
            .await?;
        transaction.audit(event("webhook.created", &webhook));
        transaction.commit().await?;
        Ok((webhook, format!("whsec_{}", STANDARD.encode(key))))
    }

    pub(crate) async fn delete_webhook(
        &self,
        principal: &Principal,
        trail: Readable,
        id: WebhookId,
    ) -> Result<()> {
        let mut transaction = self.govern_webhooks(principal, trail.trail()).await?;
        let mut webhooks = transaction.webhooks(trail.trail()).await?.into_iter();
        let webhook = webhooks
            .find(|webhook| webhook.id == id)
            .ok_or(Error::NotFound("webhook"))?;
        transaction.delete_webhook(id).await?;
        transaction.audit(event("webhook.deleted", &webhook));
        Ok(transaction.commit().await?)
    }

    async fn govern_webhooks(&self, principal: &Principal, trail: Trail) -> Result<Transaction> {
        let mut transaction = self.store.begin().await?;
        transaction.lock_server().await?;
        require_admin(&mut transaction, principal, trail).await?;
        Ok(transaction)
    }
}

async fn require_admin(
    reader: &mut Reader,
    principal: &Principal,
    Trail(scope): Trail,
) -> Result<()> {
    let actor = Actor::of(reader, &principal.caller()).await?;
    match actor.role(reader, scope).await? {
        Some(_) => Ok(actor
            .require(reader, scope, Role::Admin, "manage its webhooks")
            .await?),
        None => people::require_owner(reader, principal).await.map(drop),
    }
}

fn parse_url(text: &str) -> Result<Url, String> {
    let is_usable = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().is_none()
            && url.as_str().len() <= MAX_URL_BYTES
    };
    let url = Url::parse(text).ok().filter(is_usable);
    url.ok_or_else(|| {
        format!(
            "must be an http or https URL of up to {MAX_URL_BYTES} bytes, with no user or password"
        )
    })
}

/// The path of the URL is left out, since many receivers keep their secret there.
fn event(action: &'static str, webhook: &Webhook) -> Event {
    let origin = Url::parse(&webhook.url).map(|url| url.origin().ascii_serialization());
    let events: Vec<_> = webhook.events.iter().map(ToString::to_string).collect();
    Event::new(webhook.trail.0, action, webhook.id)
        .with("origin", origin.ok())
        .with("events", events)
}

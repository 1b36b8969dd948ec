//! Announces access requests and scheduled reviews, signed as Standard Webhooks describes.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::{HeaderValue, Method};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::RequestView;
use super::api::reviews::ReviewView;
use crate::config::WebhookConfig;
use crate::identity::Outbound;
use crate::policy::{AccessRequest, Kind, Policy, RequestStatus};
use crate::store::{AuditEntry, Due, Store, StoreError};
use crate::util::background;
use crate::util::clock;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// With waits that double from a second to ten minutes, about three hours.
const MAX_ATTEMPTS: i64 = 28;
const MAX_WAIT: i64 = 600_000;

struct Webhook {
    config: WebhookConfig,
    store: Arc<Store>,
    outbound: Outbound,
}

struct Announcement {
    /// The same at each attempt.
    id: String,
    kind: String,
    data: Value,
}

impl Announcement {
    fn of(entry: &AuditEntry, policy: &Policy) -> anyhow::Result<Self> {
        let after = entry.after_json.as_deref().unwrap_or_default();
        if entry.schema_code == Kind::AccessRequest.as_str() {
            let asked: AccessRequest = serde_json::from_str(after)?;
            let event = if asked.status == RequestStatus::Pending {
                "created"
            } else {
                asked.status.as_str()
            };
            let data = json!(RequestView::new(policy, &asked));
            return Ok(Self {
                id: format!("{}-{event}", asked.id),
                kind: format!("request.{event}"),
                data,
            });
        }
        let before: Value =
            entry.before_json.as_deref().map_or(Ok(Value::Null), serde_json::from_str)?;
        let after: Value = serde_json::from_str(after)?;
        let became = |pointer: &str| {
            let is_set = |summary: &Value| {
                summary.pointer(pointer).is_some_and(|own| !own.is_null() && own != false)
            };
            is_set(&after) && !is_set(&before)
        };
        let events =
            [("/opened", "opened"), ("/closed", "closed"), ("/schedule/overdue", "overdue")];
        let event = events
            .into_iter()
            .find(|(pointer, _)| became(pointer))
            .map_or("rescheduled", |(_, event)| event);
        let review = policy.reviews.get(&entry.record_code.parse::<uuid::Uuid>()?);
        let review =
            review.ok_or_else(|| anyhow::anyhow!("this node does not have the review yet"))?;
        let data = json!(ReviewView::new(policy, review));
        Ok(Self {
            id: format!("{}-{event}-{}", review.id, entry.id),
            kind: format!("review.{event}"),
            data,
        })
    }
}

pub async fn start(config: &WebhookConfig, store: Arc<Store>) -> anyhow::Result<()> {
    store.open_outbox().await?;
    let webhook = Webhook { config: config.clone(), store, outbound: Outbound::new()? };
    background::spawn("webhook", async move {
        let mut drained_at = None;
        loop {
            // The database is asked only once the policy has moved.
            let version = webhook.store.policy().ok().map(|it| it.version);
            if version != drained_at && webhook.drain().await.unwrap_or(false) {
                drained_at = version;
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    });
    Ok(())
}

impl Webhook {
    /// Whether nothing is left.
    async fn drain(&self) -> Result<bool, StoreError> {
        loop {
            let (entry, failed) = match self.store.take_announcement(clock::now()).await? {
                Due::Nothing => return Ok(true),
                Due::Waiting => return Ok(false),
                Due::Taken(entry, failed) => (entry, failed),
            };
            let retry_at = self.deliver(&entry).await.err().and_then(|error| {
                let is_last = failed + 1 >= MAX_ATTEMPTS;
                tracing::warn!(%error, audit_id = entry.id, attempt = failed + 1, given_up = is_last, "the webhook failed");
                (!is_last).then(|| clock::now() + MAX_WAIT.min(1000 << failed))
            });
            self.store.finish_announcement(entry.id, retry_at).await?;
        }
    }

    async fn deliver(&self, entry: &AuditEntry) -> anyhow::Result<()> {
        let Announcement { id, kind, data } = Announcement::of(entry, &*self.store.policy()?)?;
        let at = jiff::Timestamp::from_millisecond(entry.at)?.to_string();
        let body = json!({ "type": kind, "timestamp": at, "data": data }).to_string();

        let sent_at = (clock::now() / 1000).to_string();
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.config.key.expose_secret());
        let signature =
            BASE64_STANDARD.encode(hmac::sign(&key, format!("{id}.{sent_at}.{body}").as_bytes()));
        let mut request = reqwest::Request::new(Method::POST, self.config.url.clone());
        let headers = [
            ("content-type", "application/json".into()),
            ("webhook-id", id),
            ("webhook-timestamp", sent_at),
            ("webhook-signature", format!("v1,{signature}")),
        ];
        for (name, value) in headers {
            request.headers_mut().insert(name, HeaderValue::try_from(value)?);
        }
        *request.body_mut() = Some(body.into());
        // Many services put a secret in the URL's path, so no error may quote it.
        let reply = self
            .outbound
            .send(request)
            .await
            .map_err(|_| anyhow::anyhow!("it cannot be reached"))?;
        anyhow::ensure!(reply.status().is_success(), "it answered {}", reply.status());
        Ok(())
    }
}

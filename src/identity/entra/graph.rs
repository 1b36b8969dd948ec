//! Microsoft Graph: the groups that did not fit into a token, and users' attributes.
//!
//! URLs are built from the configuration. The one in an overage token names a retired service,
//! and following it would let a token steer where our credential goes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::AUTHORIZATION;
use http::{HeaderValue, Method, Response, StatusCode};
use moka::Expiry;
use moka::future::Cache;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use smol_str::SmolStr;
use url::Url;
use uuid::Uuid;

use super::client::EntraClient;
use super::grant_error::GrantError;
use super::graph_attributes::Properties;
use super::http_client::{CallError, Outbound, json_of};
use crate::config::{EntraConfig, GroupsClaim};
use crate::net::http_client::{LONGEST_PAUSE, retry_after};
use crate::policy::{Attributes, Claim, TokenFacts, UserKey, UserKind};
use crate::telemetry::metrics::Metrics;

const MAX_PAGES: usize = 100;
const MAX_ATTEMPTS: u32 = 4;
const GROUPS_DEADLINE: Duration = Duration::from_secs(20);
/// A request does not wait long for attributes, since the stored ones can stand in.
const ATTRIBUTES_DEADLINE: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, thiserror::Error)]
pub enum GraphError {
    #[error("Entra gives no token for Graph: {0}")]
    Token(#[from] GrantError),
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("Graph is throttling, or did not answer in time")]
    Late,
}

/// A result, and how long to keep it. Failures are kept briefly, so that a crowd of requests does
/// not become a crowd of calls.
type Kept<T> = (Result<T, GraphError>, Duration);

struct OwnLifetime;

impl<K, T> Expiry<K, Kept<T>> for OwnLifetime {
    fn expire_after_create(&self, _: &K, kept: &Kept<T>, _: Instant) -> Option<Duration> {
        Some(if kept.0.is_ok() { kept.1 } else { Duration::from_secs(1) })
    }
}

#[derive(Deserialize)]
pub struct IdPage {
    pub value: Vec<Identified>,
    #[serde(rename = "@odata.nextLink")]
    next: Option<Url>,
}

#[derive(Deserialize)]
pub struct Identified {
    pub id: Uuid,
    /// Of a group. It is null without the permission to read groups.
    #[serde(rename = "securityEnabled")]
    is_security_group: Option<bool>,
}

pub struct Graph {
    base: Url,
    pub(super) properties: Properties,
    pub(super) groups_claim: Option<GroupsClaim>,
    client: Arc<EntraClient>,
    outbound: Outbound,
    metrics: Arc<Metrics>,
    tokens: Cache<Uuid, Kept<SecretString>>,
    /// By `iat` too: a lookup must not be older than the token that it stands in for.
    groups: Cache<(UserKey, i64), Kept<Arc<BTreeSet<SmolStr>>>>,
    /// By whether any of them decides rows, too.
    attributes: Cache<(UserKey, bool), Kept<Arc<Attributes>>>,
    /// Until when each directory asked to be left alone.
    pauses: moka::sync::Cache<Uuid, Instant>,
}

impl Graph {
    pub fn new(
        config: &EntraConfig,
        client: Arc<EntraClient>,
        outbound: &Outbound,
        metrics: &Arc<Metrics>,
    ) -> Self {
        Self {
            base: config.graph_url.clone(),
            properties: Properties::of(config),
            groups_claim: config.groups_claim,
            client,
            outbound: outbound.clone(),
            metrics: metrics.clone(),
            tokens: Cache::builder().expire_after(OwnLifetime).build(),
            groups: Cache::builder().max_capacity(1000).expire_after(OwnLifetime).build(),
            attributes: Cache::builder().max_capacity(100_000).expire_after(OwnLifetime).build(),
            pauses: moka::sync::Cache::builder().time_to_live(LONGEST_PAUSE).build(),
        }
    }

    /// All of the token's groups, nested ones too, or an error; never some.
    pub async fn groups(&self, token: &TokenFacts) -> Result<Arc<BTreeSet<SmolStr>>, GraphError> {
        let lookup = async {
            let found = within(GROUPS_DEADLINE, self.all_groups(token.key, token.kind)).await;
            if let Err(error) = &found {
                tracing::warn!(%error, user = %token.key.object, "groups cannot be read from Graph");
            }
            (found.map(Arc::new), Duration::from_secs(300))
        };
        if token.is_fresh {
            lookup.await.0
        } else {
            self.groups.get_with((token.key, token.issued_at), lookup).await.0
        }
    }

    /// Empty if none is configured or Graph fails, which leaves the stored ones as they are.
    pub async fn attributes(&self, token: &TokenFacts, any_decides: bool) -> Arc<Attributes> {
        if self.properties.is_empty() || token.kind == UserKind::Application {
            return Arc::default();
        }
        let lookup = async {
            match within(ATTRIBUTES_DEADLINE, self.read_attributes(token.key)).await {
                Ok(found) => {
                    (Ok(Arc::new(found)), Duration::from_secs(if any_decides { 60 } else { 3600 }))
                }
                Err(error) => {
                    tracing::warn!(%error, user = %token.key.object, "attributes cannot be read from Graph");
                    (Ok(Arc::default()), Duration::from_secs(60))
                }
            }
        };
        self.attributes.get_with((token.key, any_decides), lookup).await.0.unwrap_or_default()
    }

    pub async fn all_groups(
        &self,
        user: UserKey,
        kind: UserKind,
    ) -> Result<BTreeSet<SmolStr>, GraphError> {
        let collection = if kind == UserKind::Application { "servicePrincipals" } else { "users" };
        let path = format!("{collection}/{}/transitiveMemberOf/microsoft.graph.group", user.object);
        let mut url = self.url(&path, "$select=id,securityEnabled&$top=999&$count=true");
        let mut groups = BTreeSet::new();
        for _ in 0..MAX_PAGES {
            let page: IdPage = self.get(user.directory, &url).await?;
            let carried = self.carried_by_tokens(&url, &page)?;
            groups.extend(carried.map(|group| Claim::fold(&group.id.to_string())));
            match page.next {
                None => return Ok(groups),
                Some(next) => url = self.next_page(&url, next)?,
            }
        }
        Err(CallError::unusable(&url, format!("it has more than {MAX_PAGES} pages")).into())
    }

    pub(super) fn next_page(&self, url: &Url, next: Url) -> Result<Url, CallError> {
        match next.origin() == self.base.origin() {
            true => Ok(next),
            false => Err(CallError::unusable(url, "its next page is on another host")),
        }
    }

    /// The groups of a page that the groups claim would have listed.
    fn carried_by_tokens<'p>(
        &self,
        url: &Url,
        page: &'p IdPage,
    ) -> Result<impl Iterator<Item = &'p Identified> + use<'p>, CallError> {
        const HIDDEN: &str =
            "it hides which groups are security groups; grant GroupMember.Read.All";
        let is_kind_hidden = page.value.iter().any(|group| group.is_security_group.is_none());
        match self.groups_claim {
            Some(GroupsClaim::Security) if is_kind_hidden => {
                return Err(CallError::unusable(url, HIDDEN));
            }
            // A registration from before that permission was needed keeps working.
            None if is_kind_hidden => {
                tracing::warn!("every group from Graph counts, since {HIDDEN}")
            }
            _ => {}
        }
        let takes_all = self.groups_claim == Some(GroupsClaim::All);
        Ok(page.value.iter().filter(move |it| takes_all || it.is_security_group != Some(false)))
    }

    pub async fn read_attributes(&self, user: UserKey) -> Result<Attributes, GraphError> {
        let url = self.url(&format!("users/{}", user.object), &self.properties.query("id"));
        let found: Value = self.get(user.directory, &url).await?;
        Ok(self.properties.read(&found))
    }

    /// Someone to try the other calls on.
    pub async fn any_user(&self, directory: Uuid) -> Result<Option<UserKey>, GraphError> {
        let page: IdPage = self.get(directory, &self.url("users", "$select=id&$top=1")).await?;
        Ok(page.value.first().map(|user| UserKey { directory, object: user.id }))
    }

    pub(super) fn url(&self, path: &str, query: &str) -> Url {
        let mut url = self.base.clone();
        url.set_path(&format!("/v1.0/{path}"));
        url.set_query(Some(query));
        url
    }

    pub(super) async fn get<T: DeserializeOwned>(
        &self,
        directory: Uuid,
        url: &Url,
    ) -> Result<T, GraphError> {
        let mut attempt = 0;
        loop {
            self.wait_out_pause(directory).await?;
            let response = self.send(directory, url).await;
            self.metrics.count_graph_request(response.as_ref().ok().map(Response::status));
            let response = response?;
            attempt += 1;
            match response.status() {
                // A token from before a permission was granted must not linger for an hour.
                StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                    self.tokens.invalidate(&directory).await
                }
                StatusCode::TOO_MANY_REQUESTS
                | StatusCode::SERVICE_UNAVAILABLE
                | StatusCode::GATEWAY_TIMEOUT => {
                    let pause = retry_after(response.headers())
                        .unwrap_or(Duration::from_millis(100 << attempt));
                    self.pauses.insert(directory, Instant::now() + pause);
                    if attempt < MAX_ATTEMPTS {
                        continue;
                    }
                }
                _ => {}
            }
            if response.status() != StatusCode::UNAUTHORIZED || attempt > 1 {
                return Ok(json_of(url, &response)?);
            }
        }
    }

    async fn wait_out_pause(&self, directory: Uuid) -> Result<(), GraphError> {
        match self
            .pauses
            .get(&directory)
            .and_then(|until| until.checked_duration_since(Instant::now()))
        {
            Some(left) if left > GROUPS_DEADLINE / 2 => return Err(GraphError::Late),
            Some(left) => tokio::time::sleep(left).await,
            None => {}
        }
        Ok(())
    }

    async fn send(&self, directory: Uuid, url: &Url) -> Result<Response<Vec<u8>>, GraphError> {
        let grant = async {
            match self.client.graph_token(directory).await {
                Ok((token, lifetime)) => (Ok(token), lifetime * 4 / 5),
                Err(error) => (Err(error.into()), Duration::ZERO),
            }
        };
        let token = self.tokens.get_with(directory, grant).await.0?;
        let bearer = HeaderValue::try_from(format!("Bearer {}", token.expose_secret()));
        let mut request = reqwest::Request::new(Method::GET, url.clone());
        request
            .headers_mut()
            .insert(AUTHORIZATION, bearer.map_err(|error| CallError::unusable(url, error))?);
        // A search and the cast to groups need it. Other calls are spared the index that lags.
        if url.path().contains("/transitiveMemberOf")
            || url.query_pairs().any(|it| it.0 == "$search")
        {
            request.headers_mut().insert("consistencylevel", HeaderValue::from_static("eventual"));
        }
        Ok(self.outbound.send(request).await?)
    }
}

pub(super) async fn within<T>(
    deadline: Duration,
    work: impl Future<Output = Result<T, GraphError>>,
) -> Result<T, GraphError> {
    tokio::time::timeout(deadline, work).await.unwrap_or(Err(GraphError::Late))
}

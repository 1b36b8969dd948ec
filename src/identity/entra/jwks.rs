//! Entra's discovery document and signing keys, for one token version.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use aws_lc_rs::signature::{ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;
use tokio::sync::Mutex;
use url::Url;
use uuid::Uuid;

use super::http_client::{CallError, Outbound};
use crate::config::{EntraConfig, require_secure};
use crate::identity::error::{AuthError, TokenError};
use crate::identity::token::claims::Version;
use crate::telemetry::metrics::Metrics;

const REFRESH_INTERVAL: Duration = Duration::from_secs(3600);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(15);

#[derive(Clone, Deserialize)]
pub struct Discovery {
    pub issuer: String,
    pub authorization_endpoint: Option<Url>,
    pub token_endpoint: Option<Url>,
    pub end_session_endpoint: Option<Url>,
    jwks_uri: Url,
    cloud_instance_name: Option<String>,
}

#[derive(Deserialize)]
struct Jwks {
    keys: Vec<Jwk>,
}

/// Entra's keys name no `alg`, and carry two members of its own.
#[derive(Clone, Default, Deserialize, PartialEq)]
#[serde(default)]
struct Jwk {
    kty: String,
    r#use: Option<String>,
    kid: String,
    n: String,
    e: String,
    issuer: Option<String>,
    cloud_instance_name: Option<String>,
}

pub struct SigningKey {
    /// Parsed once, which takes longer than checking a signature does.
    key: ParsedPublicKey,
    jwk: Jwk,
    /// Set when Entra stops publishing it, which ends the tokens cached under it.
    is_withdrawn: AtomicBool,
}

impl SigningKey {
    fn new(jwk: Jwk) -> Option<Self> {
        let [n, e] = [&jwk.n, &jwk.e].map(|number| BASE64_URL_SAFE_NO_PAD.decode(number).ok());
        let key = RsaPublicKeyComponents { n: n?, e: e? }
            .to_parsed_public_key(&RSA_PKCS1_2048_8192_SHA256);
        Some(Self { key: key.ok()?, jwk, is_withdrawn: AtomicBool::new(false) })
    }

    /// With RS256.
    pub fn has_signed(&self, token: &str) -> bool {
        token.rsplit_once('.').is_some_and(|(signed, signature)| {
            let signature = BASE64_URL_SAFE_NO_PAD.decode(signature);
            signature.is_ok_and(|bytes| self.key.verify_sig(signed.as_bytes(), &bytes).is_ok())
        })
    }

    pub fn is_withdrawn(&self) -> bool {
        self.is_withdrawn.load(Ordering::Relaxed)
    }

    pub fn signs_for(&self, issuer: &str, directory: Uuid) -> bool {
        self.jwk.issuer.as_ref().is_none_or(|own| is_issuer(own, issuer, directory))
    }
}

/// Multi-tenant documents give the issuer as a template.
pub fn is_issuer(published: &str, issuer: &str, directory: Uuid) -> bool {
    const PLACEHOLDER: &str = "{tenantid}";
    let mut expected = published.to_owned();
    // Microsoft writes it `{tenantId}` too.
    if let Some(start) = published.to_ascii_lowercase().find(PLACEHOLDER) {
        expected.replace_range(start..start + PLACEHOLDER.len(), &directory.to_string());
    }
    expected == issuer
}

pub struct KeySet {
    pub discovery: Discovery,
    /// One id can stand twice, for two issuers.
    keys: HashMap<String, Vec<Arc<SigningKey>>>,
}

impl KeySet {
    pub fn keys(&self, id: &str) -> &[Arc<SigningKey>] {
        self.keys.get(id).map_or(&[], Vec::as_slice)
    }
}

#[derive(Default)]
struct Attempts {
    last_on_demand: Option<Instant>,
    last_failed: bool,
}

pub struct KeySource {
    version: Version,
    discovery_url: Url,
    refetch_interval: Duration,
    outbound: Outbound,
    metrics: Arc<Metrics>,
    /// The last good set.
    published: ArcSwapOption<KeySet>,
    /// Held during a fetch, so that there is only ever one.
    attempts: Mutex<Attempts>,
}

impl KeySource {
    /// Fetches nothing yet.
    pub fn new(
        version: Version,
        config: &EntraConfig,
        outbound: &Outbound,
        metrics: &Arc<Metrics>,
    ) -> Arc<Self> {
        let infix = if version == Version::Two { "/v2.0" } else { "" };
        let mut discovery_url = config.authority.clone();
        discovery_url.set_path(&format!(
            "{}{infix}/.well-known/openid-configuration",
            config.endpoint_tenant
        ));
        if config.custom_signing_keys {
            discovery_url.set_query(Some(&format!("appid={}", config.client_id)));
        }
        Arc::new(Self {
            version,
            discovery_url,
            refetch_interval: config.key_refetch_interval,
            outbound: outbound.clone(),
            metrics: metrics.clone(),
            published: ArcSwapOption::empty(),
            attempts: Mutex::default(),
        })
    }

    pub fn discovery(&self) -> Option<Discovery> {
        self.published.load().as_ref().map(|published| published.discovery.clone())
    }

    /// Fetches once, and gives the number of keys.
    pub async fn load(&self) -> Result<usize, CallError> {
        let published = self.fetch().await?;
        let count = published.keys.len();
        self.publish(published);
        Ok(count)
    }

    pub fn has_keys(&self) -> bool {
        self.published.load().is_some()
    }

    /// A set that holds the key `id`. An unknown id may mean a rollover, so it earns a refetch,
    /// but at most one per interval: anyone can send unknown ids.
    pub async fn with_key(self: &Arc<Self>, id: &str) -> Result<Arc<KeySet>, AuthError> {
        if let Some(published) = self.set_with(id) {
            return Ok(published);
        }
        let source = self.clone();
        let id = id.to_owned();
        // In a task of its own, so that a caller who hangs up cannot waste the one refetch.
        let refetch = tokio::spawn(async move { source.refetch_for(&id).await });
        refetch.await.unwrap_or(Err(AuthError::KeysUnavailable))
    }

    async fn refetch_for(&self, id: &str) -> Result<Arc<KeySet>, AuthError> {
        let mut attempts = self.attempts.lock().await;
        let interval = match attempts.last_failed {
            true => self.refetch_interval.min(LONGEST_RETRY),
            false => self.refetch_interval,
        };
        if self.set_with(id).is_none()
            && attempts.last_on_demand.is_none_or(|at| at.elapsed() >= interval)
        {
            self.refresh(&mut attempts).await;
            attempts.last_on_demand = Some(Instant::now());
        }
        self.set_with(id).ok_or(match attempts.last_failed {
            true => AuthError::KeysUnavailable,
            false => TokenError::UnknownKey.into(),
        })
    }

    fn set_with(&self, id: &str) -> Option<Arc<KeySet>> {
        self.published.load_full().filter(|published| published.keys.contains_key(id))
    }

    pub async fn keep_fresh(self: Arc<Self>) {
        // Some providers have no v1 document, so that one is soon left to be fetched on demand.
        let longest_retry =
            if self.version == Version::Two { LONGEST_RETRY } else { REFRESH_INTERVAL };
        let mut retry = FIRST_RETRY;
        loop {
            if self.refresh(&mut *self.attempts.lock().await).await {
                retry = FIRST_RETRY;
                tokio::time::sleep(REFRESH_INTERVAL).await;
            } else {
                tokio::time::sleep(retry).await;
                retry = longest_retry.min(retry * 2);
            }
        }
    }

    async fn refresh(&self, attempts: &mut Attempts) -> bool {
        let fetched = self.load().await;
        self.metrics.count_key_fetch(fetched.is_ok());
        match fetched {
            Ok(_) => attempts.last_failed = false,
            Err(error) => {
                if !std::mem::replace(&mut attempts.last_failed, true) {
                    let version = self.version.as_str();
                    let kept_last_good = self.has_keys();
                    tracing::warn!(%error, version, kept_last_good, "signing keys cannot be fetched");
                }
            }
        }
        !attempts.last_failed
    }

    async fn fetch(&self) -> Result<KeySet, CallError> {
        let discovery: Discovery = self.outbound.get_json(&self.discovery_url).await?;
        let jwks_uri = require_secure(discovery.jwks_uri.clone()).map_err(|fault| {
            CallError::unusable(&self.discovery_url, format!("jwks_uri: {fault}"))
        })?;
        let jwks: Jwks = self.outbound.get_json(&jwks_uri).await?;

        let known = self.published.load_full();
        let mut keys = HashMap::<_, Vec<_>>::new();
        for jwk in jwks.keys.into_iter().filter(|jwk| is_usable(jwk, &discovery)) {
            let mut same_id = known.iter().flat_map(|known| known.keys(&jwk.kid));
            let unchanged = same_id.find(|known| known.jwk == jwk).cloned();
            let key = unchanged.or_else(|| SigningKey::new(jwk).map(Arc::new));
            if let Some(key) = key {
                keys.entry(key.jwk.kid.clone()).or_default().push(key);
            }
        }
        if keys.is_empty() {
            return Err(CallError::unusable(&jwks_uri, "it holds no RSA signing key"));
        }
        Ok(KeySet { discovery, keys })
    }

    fn publish(&self, published: KeySet) {
        let published = Arc::new(published);
        let replaced = self.published.swap(Some(published.clone()));
        for old in replaced.iter().flat_map(|replaced| replaced.keys.values().flatten()) {
            if !published.keys(&old.jwk.kid).iter().any(|kept| Arc::ptr_eq(kept, old)) {
                old.is_withdrawn.store(true, Ordering::Relaxed);
            }
        }
        tracing::info!(
            version = self.version.as_str(),
            keys = published.keys.len(),
            "signing keys fetched"
        );
    }
}

/// The commercial cloud's set has held other clouds' keys.
fn is_usable(jwk: &Jwk, discovery: &Discovery) -> bool {
    let clouds = jwk.cloud_instance_name.as_ref().zip(discovery.cloud_instance_name.as_ref());
    jwk.kty == "RSA"
        && !jwk.kid.is_empty()
        && !jwk.n.is_empty()
        && jwk.r#use.as_deref().is_none_or(|purpose| purpose == "sig")
        && clouds.is_none_or(|(own, ours)| own == ours)
}

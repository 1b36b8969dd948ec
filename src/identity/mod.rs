//! Who is calling: Entra's tokens and keys, browser logins, Graph, and provisioning just in time.

mod assertion;
mod directory_read;
mod entra;
mod error;
mod login;
mod requirements;
mod secret;
mod token;

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use foldhash::fast::RandomState;
use http::HeaderMap;
use http::header::AUTHORIZATION;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

pub use assertion::Asserter;
pub use entra::client::{EntraClient, SignInOptions};
pub use entra::grant_error::{GrantError, aadsts_number, known_cause};
pub use entra::graph::{Graph, GraphError};
pub use entra::graph_search::ADDRESSES_PER_CALL;
pub use entra::http_client::{CallError, Outbound, first_line, root_cause};
pub use entra::jwks::KeySource;
pub use error::{AuthError, TokenError};
pub use login::cookies::Site;
pub use login::pending::Pending;
pub use login::sign_in::{Redirect, SignIn};
use login::step_up::AuthContexts;
use requirements::Requirements;
pub use secret::{SecretKey, secrets_match, sha256};
pub use token::claims::{ClientApplication, Version, profile_text};
use token::provision::Provisioner;
use token::verify::{VerifiedToken, Verifier};

use crate::config::{AuthContext, ClientCredential, Config};
use crate::policy::{CacheEpoch, Claim, Policy, User};
use crate::store::{Store, StoreError};
use crate::telemetry::metrics::{CacheMeter, Metrics};
use crate::util::background;
use crate::util::clock;

const TOKEN_CACHE_BYTES: u64 = 128 << 20;
const EXPECTED_TOKENS: usize = 100_000;
/// How often expired tokens are dropped from the cache.
const SWEEP_SECONDS: i64 = 600;

/// An authenticated caller, and the policy to judge them by.
#[derive(Clone)]
pub struct Caller {
    pub user: Arc<User>,
    pub policy: Arc<Policy>,
    /// None for a browser's login.
    bearer: Option<Arc<Bearer>>,
    /// Empty for a bearer token.
    login_contexts: AuthContexts,
}

struct Bearer {
    token: VerifiedToken,
    /// The store has this token or a newer one, so it has nothing more to say.
    is_synced: AtomicBool,
    found: Mutex<Option<Found>>,
}

/// A user, and the snapshot that has them. Versions repeat after a restore, but editions do not.
struct Found {
    snapshot: (i64, CacheEpoch),
    user: Weak<User>,
}

#[derive(Clone)]
struct Size;

impl<K> Weighter<K, Arc<Bearer>> for Size {
    fn weight(&self, _: &K, bearer: &Arc<Bearer>) -> u64 {
        bearer.token.approximate_bytes().into()
    }
}

impl Bearer {
    /// A snapshot never changes, and a large one is slow to search.
    fn user_in(&self, policy: &Arc<Policy>) -> Option<Arc<User>> {
        let look_up = || policy.users.get(&self.token.facts.key).cloned();
        let Ok(mut found) = self.found.try_lock() else { return look_up() };
        match &*found {
            Some(Found { snapshot: (version, cache_epoch), user })
                if *version == policy.version && *cache_epoch == policy.cache_epoch =>
            {
                user.upgrade()
            }
            _ => look_up().inspect(|user| {
                let snapshot = (policy.version, policy.cache_epoch.clone());
                *found = Some(Found { snapshot, user: Arc::downgrade(user) });
            }),
        }
    }
}

impl Caller {
    pub fn uses_cookie(&self) -> bool {
        self.bearer.is_none()
    }

    /// None for a browser's login.
    pub fn client(&self) -> Option<&ClientApplication> {
        self.bearer.as_ref()?.token.client.as_ref()
    }

    fn has_auth_context(&self, context: AuthContext) -> bool {
        match &self.bearer {
            Some(bearer) => bearer.token.auth_contexts.contains(&context),
            None => self.login_contexts.holds(context, clock::now() / 1000),
        }
    }

    /// An app role counts only while the user's newest token has it too.
    pub fn carries_scope_or_role(&self, name: &str) -> bool {
        let name = Claim::fold(name);
        self.bearer.as_deref().is_some_and(|Bearer { token, .. }: &Bearer| {
            token.has_scope(&name)
                || token.facts.app_roles.contains(&name) && self.user.app_roles.contains(&name)
        })
    }
}

pub struct Identity {
    verifier: Arc<Verifier>,
    provisioner: Arc<Provisioner>,
    /// By the token's SHA-256, so that no token stays in memory.
    bearers: Cache<[u8; 32], Arc<Bearer>, Size, RandomState>,
    /// The period in which the cache was last swept.
    swept: AtomicI64,
    meter: CacheMeter,
    pub requirements: Requirements,
    pub sign_in: Option<Arc<SignIn>>,
}

impl Identity {
    /// Starts fetching keys in the background; Entra need not be up.
    pub fn start(
        config: &Config,
        secret: Option<Arc<SecretKey>>,
        store: Arc<Store>,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        if let Some(end) = config.entra.credential.as_ref().and_then(ClientCredential::expires_at) {
            metrics.set_client_certificate_expiry(end);
        }
        let outbound = Outbound::new()?;
        let verifier = Arc::new(Verifier::start(&config.entra, &outbound, metrics));
        let client = EntraClient::new(&config.entra, &outbound, verifier.v2_keys());
        let graph = client
            .clone()
            .filter(|_| config.entra.graph)
            .map(|client| Arc::new(Graph::new(&config.entra, client, &outbound, metrics)));
        if let Some(graph) = &graph {
            background::spawn(
                "directory-read",
                directory_read::keep_current(store.clone(), graph.clone()),
            );
        }
        let provisioner = Arc::new(Provisioner::new(store, graph, !config.entra.graph));
        let sign_in =
            client.zip(secret).filter(|_| config.sign_in.enabled).map(|(client, secret)| {
                Arc::new(SignIn::new(
                    config.sign_in.clone(),
                    secret,
                    client,
                    verifier.clone(),
                    provisioner.clone(),
                ))
            });
        let (hasher, lifecycle) = Default::default();
        let bearers = Cache::with(EXPECTED_TOKENS, TOKEN_CACHE_BYTES, Size, hasher, lifecycle);
        let swept = AtomicI64::default();
        let meter = metrics.cache("tokens");
        let requirements = Requirements::new(&config.entra);
        Ok(Self { verifier, provisioner, bearers, swept, meter, requirements, sign_in })
    }

    /// None without a credential, or with `graph = false`.
    pub fn graph(&self) -> Option<&Arc<Graph>> {
        self.provisioner.graph.as_ref()
    }

    pub fn has_keys(&self) -> bool {
        self.verifier.v2_keys().has_keys()
    }

    /// By bearer token, or else by the cookie of `site`. With one that was seen before, this
    /// touches neither the network nor the database.
    pub async fn authenticate(
        &self,
        headers: &HeaderMap,
        site: Option<&Site>,
    ) -> Result<Caller, AuthError> {
        match bearer_token(headers) {
            Err(AuthError::Missing) => self.by_login(headers, site).await,
            token => self.by_token(token?).await,
        }
    }

    pub async fn by_login(
        &self,
        headers: &HeaderMap,
        site: Option<&Site>,
    ) -> Result<Caller, AuthError> {
        let (sign_in, site) = self.sign_in.as_ref().zip(site).ok_or(AuthError::Missing)?;
        let (login, login_contexts) = Box::pin(sign_in.resume(site, headers)).await?;
        self.provisioner.await_removals(&login.user).await?;
        let policy = self.provisioner.store.policy()?;
        let user = policy.users.get(&login.user).cloned();
        let user = user.filter(|user| !user.has_revoked(login.created_at));
        Ok(Caller {
            user: user.ok_or(AuthError::LoginEnded)?,
            policy,
            bearer: None,
            login_contexts,
        })
    }

    /// Whether the request has one bearer token, and that is meant for someone other than Rowgate.
    pub fn has_foreign_bearer(&self, headers: &HeaderMap) -> bool {
        bearer_token(headers)
            .is_ok_and(|token| !self.verifier.is_addressed_to_us(&String::from_utf8_lossy(token)))
    }

    pub async fn by_token(&self, token: &[u8]) -> Result<Caller, AuthError> {
        let bearer = self.verified(token).await?;
        let store = &self.provisioner.store;
        let facts = &bearer.token.facts;
        let is_revoked = |user: &Arc<User>| user.has_revoked(facts.issued_after);
        if !bearer.is_synced.load(Ordering::Acquire) {
            // A revoked token must not decide the user's groups either.
            if !store.policy()?.users.get(&facts.key).is_some_and(is_revoked) {
                Box::pin(self.provisioner.sync(&bearer.token)).await?;
            }
            bearer.is_synced.store(true, Ordering::Release);
        }
        self.provisioner.await_removals(&facts.key).await?;
        let policy = store.policy()?;
        match bearer.user_in(&policy) {
            Some(user) if is_revoked(&user) => Err(TokenError::Revoked.into()),
            Some(user) => Ok(Caller {
                user,
                policy,
                bearer: Some(bearer),
                login_contexts: AuthContexts::default(),
            }),
            None => {
                // Only a database restored to an earlier state loses a user.
                bearer.is_synced.store(false, Ordering::Release);
                Err(StoreError::Unavailable("a synced user is gone".into()).into())
            }
        }
    }

    async fn verified(&self, token: &[u8]) -> Result<Arc<Bearer>, AuthError> {
        let key = sha256(token);
        let now = clock::now() / 1000;
        if let Some(cached) =
            self.meter.count(self.bearers.get(&key).filter(|it| it.token.still_holds(now)))
        {
            return Ok(cached);
        }
        let token = str::from_utf8(token).map_err(|_| TokenError::NotJwt)?;
        let token = Box::pin(self.verifier.verify_access(token, now)).await?;
        let bearer =
            Arc::new(Bearer { token, is_synced: AtomicBool::new(false), found: Mutex::default() });
        if self.swept.swap(now / SWEEP_SECONDS, Ordering::Relaxed) != now / SWEEP_SECONDS {
            self.bearers.retain(|_, it| it.token.still_holds(now));
        }
        self.bearers.insert(key, bearer.clone());
        Ok(bearer)
    }
}

pub fn is_bearer(authorization: &[u8]) -> bool {
    authorization.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"bearer"))
}

pub fn bearer_token(headers: &HeaderMap) -> Result<&[u8], AuthError> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let value = values.next().ok_or(AuthError::Missing)?;
    if values.next().is_some() {
        return Err(AuthError::Repeated);
    }
    if !is_bearer(value.as_bytes()) {
        return Err(AuthError::Missing);
    }
    let token = value.as_bytes().get(6..).and_then(|rest| rest.strip_prefix(b" "));
    Ok(token.ok_or(TokenError::NotJwt)?.trim_ascii())
}

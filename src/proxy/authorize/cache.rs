//! The evaluator's answers, kept with all that follows from them for as long as they hold.

use std::sync::{Arc, LazyLock};

use foldhash::fast::RandomState;
use http::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};

use crate::policy::{
    AccessQuery, CacheEpoch, Denial, Id, Millis, Permission, Permit, Policy, TENANT_DIMENSION,
    User, UserKey,
};
use crate::proxy::fast_path::header_writer::EncodedHeaders;
use crate::rewrite::{RewriteCache, RowFilter, scope_header};
use crate::telemetry::metrics::{CacheMeter, Metrics};

const CACHE_BYTES: u64 = 64 << 20;
/// A decision must fit into one of them, and one can hold a whole tree of values.
const SHARDS: usize = 16;
const BYTES_BESIDE_SCOPE: u64 = 2400;
const BYTES_PER_VALUE: usize = 56;
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

/// An [`AccessQuery`] that outlives its request.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct OwnedAccessQuery {
    pub tenant: Id,
    pub roles: Vec<Id>,
    pub permission: Option<Permission>,
    pub function: Option<Id>,
    pub kpi: Option<Id>,
    pub writes: bool,
}

/// What the policy was asked about a user.
#[derive(PartialEq, Eq, Hash, Clone)]
pub enum DecisionKey {
    /// Whether a caller is known, and what they are in a tenant.
    Admit(Option<Id>),
    /// With `by_tenant`, even a caller who sees all rows sees only the tenant's.
    Decide { asked: OwnedAccessQuery, by_tenant: bool },
}

/// A permit, with the row filter and the headers that follow from it.
pub struct CachedPermit {
    pub permit: Arc<Permit>,
    pub row_filter: Option<RowFilter>,
    /// The value of `X-Rowgate-Scope`.
    pub scope: Option<String>,
    /// Those that tell the upstream who is calling.
    headers: EncodedHeaders,
    scope_header: EncodedHeaders,
    cache_epoch: CacheEpoch,
    /// The next moment at which one of the user's scopes or grants ends.
    valid_until: Millis,
}

pub struct DecisionCache {
    known: Cache<(UserKey, DecisionKey), Arc<CachedPermit>, Size, RandomState>,
    meter: CacheMeter,
    pub rewrites: RewriteCache,
}

#[derive(Clone)]
struct Size;

impl OwnedAccessQuery {
    pub fn as_query(&self) -> AccessQuery<'_> {
        let function = self.function.as_deref();
        let kpi = self.kpi.as_deref();
        AccessQuery {
            tenant: &self.tenant,
            roles: &self.roles,
            permission: self.permission.as_ref(),
            function,
            kpi,
            writes: self.writes,
        }
    }
}

impl CachedPermit {
    pub fn public() -> Arc<Self> {
        static PUBLIC: LazyLock<Arc<CachedPermit>> = LazyLock::new(|| {
            Arc::new(CachedPermit {
                permit: Permit::public().into(),
                row_filter: None,
                scope: None,
                headers: EncodedHeaders::default(),
                scope_header: EncodedHeaders::default(),
                cache_epoch: CacheEpoch::default(),
                valid_until: Millis::MAX,
            })
        });
        PUBLIC.clone()
    }

    pub fn new(
        policy: &Policy,
        user: &Arc<User>,
        decision_key: &DecisionKey,
        now: Millis,
    ) -> Result<Arc<Self>, Denial> {
        let (permit, row_filter) = match decision_key {
            DecisionKey::Admit(tenant) => (policy.admit(user, tenant.as_deref())?, None),
            DecisionKey::Decide { asked, by_tenant } => {
                let permit = policy.decide(user, &asked.as_query(), now)?;
                let row_filter =
                    permit.kpi().map(|kpi| RowFilter::new(&asked.tenant, kpi, *by_tenant));
                (permit, row_filter.transpose()?)
            }
        };
        let scope = row_filter.as_ref().map(scope_header);
        let headers = identity_headers(&permit, user);
        let scope_header = prepare([("x-rowgate-scope", scope.clone())]);
        let cache_epoch = policy.cache_epoch.clone();
        let valid_until = permit.valid_until();
        Ok(Arc::new(Self {
            permit: permit.into(),
            row_filter,
            scope,
            headers,
            scope_header,
            cache_epoch,
            valid_until,
        }))
    }

    pub fn headers(&self, with_scope: bool) -> impl Iterator<Item = &EncodedHeaders> {
        let scope = with_scope.then_some(&self.scope_header);
        std::iter::once(&self.headers).chain(scope)
    }

    pub fn limits_tenant(&self) -> bool {
        self.row_filter.as_ref().is_some_and(|it| it.require(|id| id != TENANT_DIMENSION).is_err())
    }

    /// Whether the evaluator would say the same now.
    pub fn holds(&self, policy: &Policy, user: &Arc<User>, now: Millis) -> bool {
        self.cache_epoch == policy.cache_epoch
            && now < self.valid_until
            && self.permit.user().is_some_and(|it| std::ptr::eq(it, &**user))
            && self.permit.has_same_reports(policy)
    }
}

impl DecisionCache {
    pub fn new(metrics: &Metrics) -> Self {
        let expected = (CACHE_BYTES / BYTES_BESIDE_SCOPE) as usize;
        let mut options = OptionsBuilder::new();
        options.shards(SHARDS).estimated_items_capacity(expected).weight_capacity(CACHE_BYTES);
        #[expect(clippy::expect_used, reason = "both capacities are set")]
        let options = options.build().expect("the cache's options are whole");
        let known = Cache::with_options(options, Size, Default::default(), Default::default());
        let meter = metrics.cache("rewrites");
        let rewrites = RewriteCache::new(move |is_hit| _ = meter.count(is_hit.then_some(())));
        Self { known, meter: metrics.cache("decisions"), rewrites }
    }

    /// Denials are not kept: callers could fill the cache with names of their own making.
    pub fn get(
        &self,
        policy: &Policy,
        user: &Arc<User>,
        decision_key: DecisionKey,
        now: Millis,
    ) -> Result<Arc<CachedPermit>, Denial> {
        let key = (user.key, decision_key);
        if let Some(known) =
            self.meter.count(self.known.get(&key).filter(|it| it.holds(policy, user, now)))
        {
            return Ok(known);
        }
        let cached_permit = CachedPermit::new(policy, user, &key.1, now)?;
        self.known.insert(key, cached_permit.clone());
        Ok(cached_permit)
    }
}

impl<K> Weighter<K, Arc<CachedPermit>> for Size {
    /// Each value stands in the permit, the row filter and the header.
    fn weight(&self, _: &K, cached_permit: &Arc<CachedPermit>) -> u64 {
        let combinations = cached_permit.permit.kpi().map_or(&[][..], |kpi| kpi.rows().as_slice());
        let values: usize = combinations.iter().flatten().map(|(_, values)| values.len()).sum();
        let text = cached_permit.scope.as_ref().map_or(0, String::len);
        BYTES_BESIDE_SCOPE + (BYTES_PER_VALUE * values + 4 * text) as u64
    }
}

fn identity_headers(permit: &Permit, user: &User) -> EncodedHeaders {
    let encoded = |text: Option<&str>| text.map(|it| utf8_percent_encode(it, ESCAPED).to_string());
    let roles = || Vec::from_iter(permit.roles().iter().map(Id::as_str)).join(",");
    prepare([
        ("x-forwarded-user", Some(user.key.object.to_string())),
        ("x-forwarded-email", encoded(user.address())),
        ("x-forwarded-preferred-username", encoded(user.username.as_deref())),
        ("x-rowgate-directory", Some(user.key.directory.to_string())),
        ("x-rowgate-tenant", permit.tenant().map(ToString::to_string)),
        ("x-rowgate-roles", permit.tenant().map(|_| roles())),
    ])
}

fn prepare<const N: usize>(all: [(&'static str, Option<String>); N]) -> EncodedHeaders {
    // Every value is printable ASCII by now.
    let header = |(name, value): (&'static str, Option<String>)| {
        Some((HeaderName::from_static(name), HeaderValue::try_from(value?).ok()?))
    };
    EncodedHeaders::new(all.into_iter().filter_map(header).collect())
}

//! Whom a review lists, and what revoking takes from them.

use std::collections::BTreeSet;

use uuid::Uuid;

use crate::policy::analysis::{AccessPath, UserMatcher};
use crate::policy::model::records::*;
use crate::policy::{
    Access, Change, ChangeError, Combinations, Dormancy, HeldAccess, Kind, KpiAccess, Policy,
    Record, ReviewItem, ShownRows, User, UserKey,
};

/// With more values below those that were given, an item shows only the latter.
const MAX_SHOWN_DESCENDANTS: usize = 100;
/// Of its items as JSON. They take about twice that in memory while the review opens.
const MAX_REVIEW_MEGABYTES: usize = 400;

impl Policy {
    /// Everyone with access to a KPI in a tenant, and again in each descendant where it differs.
    pub fn review_items(
        &self,
        tenant: &str,
        kpi: &Kpi,
        now: Millis,
    ) -> Result<Vec<ReviewItem>, ChangeError> {
        let tenants: Vec<&Id> = self.tenants.keys().filter(|it| is_within(it, tenant)).collect();
        let mut user_matcher = UserMatcher::given_something(self, |given_in| {
            is_within(tenant, given_in) || is_within(given_in, tenant)
        });
        for scope in self.scopes.values().filter(|scope| scope.kpi.as_ref() == Some(&kpi.id)) {
            user_matcher.add(self, &scope.subject);
        }
        let (mut items, mut bytes) = (Vec::<ReviewItem>::new(), 0);
        for user in self.users.values().filter(|user| user_matcher.includes(self, user)) {
            let first = items.len();
            for &tenant in &tenants {
                let Some(held) = self.held_access(user, tenant, kpi, now) else { continue };
                let is_same = |earlier: &HeldAccess| {
                    (earlier.access, &earlier.rows, &earlier.paths)
                        == (held.access, &held.rows, &held.paths)
                };
                if items.iter().skip(first).filter_map(|item| item.held.as_deref()).any(is_same) {
                    continue;
                }
                bytes += serde_json::to_vec(&held).map_or(0, |json| json.len());
                items.push(ReviewItem {
                    user: user.key,
                    tenant_id: tenant.clone(),
                    held: Some(held.into()),
                    unused: false,
                    verdict: None,
                    excluded: false,
                    remaining: Vec::new(),
                });
            }
            if bytes > MAX_REVIEW_MEGABYTES * 1_000_000 {
                return Err(too_large(kpi, items.len()));
            }
        }
        Ok(items)
    }

    /// How a user holds a KPI, if at all, even if that opens nothing today.
    pub fn held_access(
        &self,
        user: &User,
        tenant: &str,
        kpi: &Kpi,
        now: Millis,
    ) -> Option<HeldAccess> {
        let access = self.access(user);
        let held = |access, ShownRows { first, any_of }, paths, dormant| HeldAccess {
            access,
            rows: first,
            any_of,
            paths,
            dormant,
        };
        if let Some(reading) = access.read(tenant, kpi, now) {
            let paths = access.reading_paths(tenant, kpi, &reading, now);
            let rows = self.rows_for_review(reading.access, reading.rows, kpi);
            return Some(held(reading.access, rows, paths, None));
        }
        let dormancy = match access.exclusions(tenant, &kpi.id, now).next() {
            _ if !user.is_active_in(tenant) => Dormancy::Disabled,
            Some(_) => Dormancy::Excluded,
            None => Dormancy::Incomplete,
        };
        let (access, paths) = dormant_paths(access, tenant, kpi, now)?;
        let nothing = ShownRows::as_filters(KpiAccess::Restricted, Combinations::default(), kpi);
        Some(held(access, nothing, paths, Some(dormancy)))
    }

    /// `rows` are as they were given.
    pub fn rows_for_review(&self, access: KpiAccess, rows: Combinations, kpi: &Kpi) -> ShownRows {
        ShownRows::with_wildcards(
            access,
            self.with_few_descendants(rows, MAX_SHOWN_DESCENDANTS),
            kpi,
        )
    }

    /// Whether rows would be left to a user in a tenant or below, now or once they are enabled or an
    /// exclusion of theirs ends. An owner's exclusion stands in for another only `by_owner`.
    pub fn needs_exclusion(
        &self,
        user: &UserKey,
        tenant: &str,
        kpi: &str,
        by_owner: bool,
        now: Millis,
    ) -> bool {
        let Some((user, kpi)) = self.users.get(user).zip(self.kpis.get(kpi)) else { return false };
        let access = self.access(user).unblocked();
        let mut tenants = self.tenants.keys().filter(|below| is_within(below, tenant));
        tenants.any(|tenant| {
            // A missing attribute gives no rows today, but can be filled in.
            let can_fill = || {
                access.read(tenant, kpi, now).is_some()
                    && !access.wanted_of_caller(tenant, kpi, now).is_empty()
            };
            !is_excluded_for_good(&access, tenant, kpi, by_owner)
                && (access.has_rows(tenant, kpi, now) || can_fill())
        })
    }

    /// Each change that takes this KPI, and nothing else, from one user, in a tenant and below.
    pub fn revocations(&self, user: &UserKey, tenant: &str, kpi: &Id) -> Vec<Change> {
        let is_of_kpi = |record: &Record| {
            let named = match record {
                Record::Binding(it) => {
                    it.kpis.as_ref().filter(|all| all.len() == 1).and_then(BTreeSet::first)
                }
                other => other.kpi(),
            };
            named == Some(kpi)
                && record.tenant().is_some_and(|given_in| is_within(given_in, tenant))
        };
        let is_for_kpi = |member: &&Membership| {
            let mut carried = self.carried_by(&member.group).peekable();
            carried.peek().is_some() && carried.all(|record| is_of_kpi(&record))
        };
        let own = self.given_to(&Subject::User(*user)).filter(|record| is_of_kpi(record));
        let memberships = self.memberships_by_user.get(user).filter(is_for_kpi);
        own.map(|record| Change::Delete(record.kind(), record.key()))
            .chain(memberships.map(|member| Change::Delete(Kind::Membership, member.key())))
            .collect()
    }
}

fn too_large(kpi: &Kpi, items: usize) -> ChangeError {
    let message = format!(
        "a review may take {MAX_REVIEW_MEGABYTES} MB, and the first {items} entries of this review of {} \
         already take more. It lists each value that each person was given, so give a large group a \
         parent in the dimension's tree in place of many values, or review one tenant at a time",
        kpi.id
    );
    ChangeError::invalid("kpi", message)
}

/// What would come alive with the account, the end of an exclusion, a role or a grant.
fn dormant_paths(
    access: Access,
    tenant: &str,
    kpi: &Kpi,
    now: Millis,
) -> Option<(KpiAccess, Vec<AccessPath>)> {
    let access = access.unblocked();
    let is_excluded = is_excluded_for_good(&access, tenant, kpi, false);
    if let Some(reading) = access.read(tenant, kpi, now).filter(|_| !is_excluded) {
        return Some((reading.access, access.reading_paths(tenant, kpi, &reading, now)));
    }
    let own = Subject::User(access.user.key);
    let grants =
        access.grants_on(tenant, &kpi.id, now).filter(|it| !is_excluded || it.subject == own);
    let grants = Vec::from_iter(grants);
    let scopes =
        access.scopes_for(tenant, kpi, now).filter(|it| it.subject == own && it.kpi.is_some());
    let ids: BTreeSet<Uuid> = grants.iter().map(|it| it.id).chain(scopes.map(|it| it.id)).collect();
    let widest = grants.iter().map(|grant| grant.access).max().unwrap_or(KpiAccess::Restricted);
    (!ids.is_empty()).then(|| {
        let paths =
            access.grant_paths(tenant, &kpi.id, now).chain(access.scope_paths(tenant, kpi, now));
        (widest, paths.filter(|path| ids.contains(&path.id)).collect())
    })
}

/// Any owner can lift an owner's exclusion, so it counts only if asked for.
fn is_excluded_for_good(access: &Access, tenant: &str, kpi: &Kpi, counts_owners: bool) -> bool {
    access
        .exclusions(tenant, &kpi.id, Millis::MAX)
        .any(|exclusion| counts_owners || !exclusion.by_owner)
}

//! How one user holds one KPI, and `/api/users/{id}/access`, which lists that for all their KPIs.

use std::collections::BTreeSet;

use axum::Json;
use schemars::JsonSchema;
use serde::Serialize;
use tokio::runtime::Handle;

use super::explain::Refusal;
use super::users::Person;
use crate::admin::caller::AdminCaller;
use crate::admin::extract::Segment;
use crate::policy::analysis::AccessPath;
use crate::policy::{
    Dormancy, HeldAccess, Id, Kind, Kpi, KpiAccess, KpiVerdict, Millis, Policy, ReadRoute,
    ShownRows, User, Values, Visibility, is_within,
};
use crate::util::clock;
use crate::web::problem::Problem;

/// Someone with a role in a country has it in each of its many districts too. Past this number,
/// only the tenants in which they were given something are listed.
const MAX_TENANTS: usize = 12;

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Holding {
    pub access: KpiAccess,
    /// The most that a route gives or, if all refuse, what was given. Null is every row.
    pub rows: Option<Values>,
    /// Every combination, if there are several. `rows` is then the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub any_of: Vec<Values>,
    pub paths: Vec<AccessPath>,
    /// Why their grant opens nothing today.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dormant: Option<Dormancy>,
    #[serde(flatten)]
    pub verdict: Verdict,
    /// When they can no longer read it. Some rows may end earlier, as `paths` show.
    pub valid_until: Option<Millis>,
    /// Their last request in the read log.
    pub last_read: Option<Millis>,
}

/// What the gateway does when a user asks for a KPI.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "KpiVerdict")]
pub struct Verdict {
    /// Whether a route gives them rows. If the KPI has no route, whether the policy would allow it.
    pub can_read: bool,
    /// Each route that reads the KPI. If all refuse, the first is the one that comes closest.
    pub routes: Vec<RouteView>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "RouteVerdict")]
pub struct RouteView {
    pub route: String,
    pub tool: Option<Id>,
    /// Null if it gives rows.
    pub denial: Option<Refusal>,
    /// It gives fewer rows than another route does.
    pub fewer_rows: bool,
    /// It is in report mode, and so gives every row whatever is said here.
    pub report_only: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct UserAccess {
    pub user: Person,
    pub items: Vec<KpiHolding>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KpiHolding {
    pub tenant_id: Id,
    pub kpi: Id,
    #[serde(flatten)]
    pub holding: Holding,
}

impl Verdict {
    pub fn new(verdict: &KpiVerdict) -> Self {
        let best = verdict.best_route();
        let others =
            verdict.routes.iter().filter(|own| best.is_none_or(|best| !std::ptr::eq(*own, best)));
        let routes = best.into_iter().chain(others).map(|own| RouteView {
            route: own.route.path.to_string(),
            tool: own.route.tool.clone(),
            denial: own.result.as_ref().err().map(|refusal| Problem::from(refusal.clone()).into()),
            fewer_rows: own
                .result
                .as_ref()
                .ok()
                .zip(verdict.widest.as_ref())
                .is_some_and(|(permit, (_, widest))| !permit.rows().covers(widest)),
            report_only: own.route.report_only,
        });
        Self { can_read: verdict.widest.is_some(), routes: routes.collect() }
    }
}

impl Holding {
    /// Without `last_read`. None if the user holds nothing of the KPI.
    pub fn of(
        policy: &Policy,
        routes: &[ReadRoute],
        user: &User,
        tenant: &Id,
        kpi: &Kpi,
        now: Millis,
    ) -> Option<Self> {
        let HeldAccess { access, rows, any_of, paths, dormant } =
            policy.held_access(user, tenant, kpi, now)?;
        let held = policy.access(user);
        let verdict = held.verdict(tenant, kpi, routes, now);
        let ShownRows { first, any_of } = match verdict.widest.clone() {
            Some((access, rows)) => policy.rows_for_review(access, rows, kpi),
            None => ShownRows { first: rows, any_of },
        };
        let valid_until =
            verdict.widest.as_ref().and_then(|_| held.reads_until(tenant, kpi, routes, now));
        Some(Self {
            access,
            rows: first,
            any_of,
            paths,
            dormant,
            verdict: Verdict::new(&verdict),
            valid_until,
            last_read: None,
        })
    }
}

/// Everyone may ask for their own. Of others, a caller gets the KPIs whose holders they may list.
pub async fn of_user(
    admin_caller: AdminCaller,
    Segment(id): Segment<String>,
) -> Result<Json<UserAccess>, Problem> {
    let access = admin_caller.compute(move |admin_caller| {
        let (policy, authority, now) =
            (admin_caller.policy(), admin_caller.authority()?, clock::now());
        let key = admin_caller.find_user(&id).ok();
        let is_own = key == Some(admin_caller.user().key);
        let owners = authority.owners_visibility(now);
        let visibility = match authority
            .tenants_with_visible_access()
            .or_else(|_| authority.tenants_with(&Kind::Review.reading()))
        {
            Err(_) if is_own || !owners.owned.is_empty() => owners,
            tenant_set => Visibility { tenant_set: tenant_set?, ..owners },
        };
        let missing = || Problem::not_found("There is no such user.");
        let user = key.and_then(|key| policy.users.get(&key)).ok_or_else(missing)?;
        let routes = admin_caller.routing().read_routes();
        let last_reads = Handle::current().block_on(admin_caller.store().last_reads(
            policy,
            None,
            Some(&[user.key]),
        ))?;
        let mut items = Vec::new();
        for tenant in tenants_of(policy, user) {
            let kpis =
                policy.kpis.keys().filter(|kpi| is_own || visibility.covers(tenant, Some(kpi)));
            for kpi in kpis.filter_map(|id| policy.kpi_in(tenant, id)) {
                let Some(mut holding) = Holding::of(policy, &routes, user, tenant, kpi, now) else {
                    continue;
                };
                holding.last_read = last_reads.get(tenant, &kpi.id, user.key);
                items.push(KpiHolding { tenant_id: tenant.clone(), kpi: kpi.id.clone(), holding });
            }
        }
        if items.is_empty() && !is_own && !visibility.tenant_set.meets(&policy.access(user)) {
            return Err(missing());
        }
        Ok(UserAccess { user: Person::of(policy, user.key), items })
    });
    access.await.map(Json)
}

pub fn tenants_of<'p>(policy: &'p Policy, user: &'p User) -> Vec<&'p Id> {
    let given_in = BTreeSet::from_iter(policy.access(user).tenants());
    let is_own = |id: &&Id| given_in.iter().any(|above| is_within(id, above));
    match Vec::from_iter(policy.tenants.keys().filter(is_own)) {
        all if all.len() <= MAX_TENANTS => all,
        _ => Vec::from_iter(given_in),
    }
}

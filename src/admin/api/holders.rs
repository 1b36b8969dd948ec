//! `/api/kpis/{id}/access`: who sees which rows of a KPI.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use futures_util::{StreamExt, stream};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::holdings::Holding;
use super::resources::invalid_parameter;
use super::statistics::rfc3339;
use super::users::{Person, UserFilter};
use crate::admin::caller::AdminCaller;
use crate::admin::extract::{Parameters, Segment};
use crate::admin::page::{Page, PageSize};
use crate::admin::responses::{Download, written_in_turn};
use crate::admin::spreadsheet::{BYTE_ORDER_MARK, csv_line, rows_cell};
use crate::policy::analysis::{Gives, UserMatcher};
use crate::policy::{
    ChangeError, Combinations, Dimension, Dormancy, HeldAccess, Id, Kind, Kpi, Millis, Policy,
    ReadRoute, User, UserKey, is_within,
};
use crate::store::{LastReads, UNUSED_DAYS, UnusedAccess};
use crate::util::clock::{self, Moment};
use crate::web::problem::Problem;

const COLUMNS: [&str; 14] = [
    "name",
    "email",
    "canRead",
    "rows",
    "validUntil",
    "lastRead",
    "paths",
    "denial",
    "access",
    "kpi",
    "tenantId",
    "user",
    "kind",
    "directory",
];

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Filter {
    tenant_id: Id,
    /// In the email or the name.
    search: Option<String>,
    /// With `value`: only those who can read rows that have it.
    dimension: Option<Id>,
    value: Option<Id>,
    /// Only those whom a route gives rows, or only those whom none does.
    can_read: Option<bool>,
    /// Only those who have held it for 90 days, and have not read it in that time.
    #[serde(default)]
    unused: bool,
    /// A past moment, or a future one at which some access will have ended. Today's routes apply.
    at: Option<Moment>,
    #[schemars(with = "Option<String>")]
    cursor: Option<UserKey>,
    /// For a page; an export has everything.
    #[serde(default)]
    limit: PageSize,
}

#[derive(Serialize, JsonSchema)]
pub struct Holder {
    pub user: Person,
    #[serde(flatten)]
    pub holding: Holding,
}

#[derive(Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "HolderTotals")]
pub struct Totals {
    pub holder_count: usize,
    /// Those whom a route gives rows.
    pub reader_count: usize,
    /// Those whom a route gives every row.
    pub all_rows_count: usize,
}

/// A filter that was checked, with the policy that it asks about.
struct Search {
    filter: Filter,
    policy: Policy,
    at: Millis,
    kpi: Kpi,
    routes: Vec<ReadRoute>,
    wanted: Option<(Arc<Dimension>, Id)>,
    unused: Option<UnusedAccess>,
}

/// It is most of what a review would list, and so takes the same right.
pub async fn list(
    admin_caller: AdminCaller,
    Segment(id): Segment<Id>,
    Parameters(filter): Parameters<Filter>,
) -> Result<Json<Page<Holder>>, Problem> {
    let page = admin_caller.compute_long(move |admin_caller| {
        let search = Search::new(admin_caller, &id, filter)?;
        let found = search.users(search.filter.cursor).map(|(user, _)| user);
        let Page { items, next, total } =
            search.filter.limit.page(found, |user| user.key.to_string());
        let keys = Vec::from_iter(items.iter().map(|user| user.key));
        let last_reads = search.last_reads(admin_caller, Some(&keys))?;
        let holders = items.into_iter().filter_map(|user| search.holder(user, &last_reads));
        Ok(Page { items: holders.collect(), next, total })
    });
    page.await.map(Json)
}

pub async fn totals(
    admin_caller: AdminCaller,
    Segment(id): Segment<Id>,
    Parameters(filter): Parameters<Filter>,
) -> Result<Json<Totals>, Problem> {
    let totals = admin_caller.compute_long(move |admin_caller| {
        let mut totals = Totals::default();
        for (_, share) in Search::new(admin_caller, &id, filter)?.users(None) {
            totals.holder_count += 1;
            totals.reader_count += usize::from(share != Rows::None);
            totals.all_rows_count += usize::from(share == Rows::All);
        }
        Ok(totals)
    });
    totals.await.map(Json)
}

pub async fn export(
    admin_caller: AdminCaller,
    Segment(id): Segment<Id>,
    Parameters(filter): Parameters<Filter>,
) -> Result<Download, Problem> {
    let name = format!("access-{id}.csv");
    let prepared = admin_caller.compute_long(move |admin_caller| {
        let search = Search::new(admin_caller, &id, filter)?;
        let users = search.users(None).filter_map(|(user, _)| search.policy.users.get(&user.key));
        let users = Vec::from_iter(users.cloned());
        Ok((search.last_reads(admin_caller, None)?, search, users))
    });
    let (last_reads, search, users) = prepared.await?;
    let lines = written_in_turn(admin_caller, users, move |users| {
        let holders = users.iter().filter_map(|user| search.holder(user, &last_reads));
        String::from_iter(holders.map(|holder| search.csv_line(holder)))
    });
    let heading = BYTE_ORDER_MARK.to_owned() + &csv_line(COLUMNS);
    Ok(Download(name, Body::from_stream(stream::iter([Ok(heading)]).chain(lines))))
}

/// How many a holder gets.
#[derive(Clone, Copy, PartialEq)]
enum Rows {
    None,
    Some,
    All,
}

impl Search {
    fn new(admin_caller: &AdminCaller, id: &Id, filter: Filter) -> Result<Self, Problem> {
        let (tenant, now) = (&filter.tenant_id, clock::now());
        let missing = || ChangeError::missing(Kind::Kpi, id);
        if !admin_caller.authority()?.visibility(Kind::Review, now)?.covers(tenant, Some(id)) {
            return Err(missing().into());
        }
        let (policy, at) = match filter.at {
            Some(at) if at.start() > now => (admin_caller.policy().clone(), at.last()),
            at => admin_caller.policy_at(at)?,
        };
        let kpi = policy.kpi_in(tenant, id).ok_or_else(missing)?.clone();
        let wanted = match (&filter.dimension, &filter.value) {
            (None, None) => None,
            (Some(_), None) => {
                return Err(invalid_parameter("value", "it is needed with a dimension"));
            }
            (dimension, Some(value)) => {
                let own = dimension.as_ref().filter(|id| kpi.dimensions.contains(*id));
                let fault =
                    || invalid_parameter("dimension", &format!("name one of {:?}", kpi.dimensions));
                let dimension = own.and_then(|id| policy.dimensions.get(id)).ok_or_else(fault)?;
                if !dimension.knows(value) {
                    return Err(invalid_parameter(
                        "value",
                        &format!("{} has no value {value:?}", dimension.name),
                    ));
                }
                Some((dimension.clone(), value.clone()))
            }
        };
        let mut unused = None;
        if filter.unused {
            let fault = format!("the read log does not cover the last {UNUSED_DAYS} days yet");
            let found = Handle::current().block_on(admin_caller.store().unused_access(
                admin_caller.policy(),
                id,
                now,
            ))?;
            unused = Some(found.ok_or_else(|| invalid_parameter("unused", &fault))?);
        }
        Ok(Self {
            routes: admin_caller.routing().read_routes(),
            filter,
            policy,
            at,
            kpi,
            wanted,
            unused,
        })
    }

    /// In the order of their names.
    fn users(&self, cursor: Option<UserKey>) -> impl Iterator<Item = (&User, Rows)> {
        let Self { filter, policy, kpi, at, .. } = self;
        let tenant = &filter.tenant_id;
        let user_matcher =
            UserMatcher::given_something(policy, |given_in| is_within(tenant, given_in));
        let users =
            UserFilter { search: filter.search.clone(), cursor, limit: filter.limit, total: false }
                .users(policy);
        users.filter(move |user| user_matcher.includes(policy, user)).filter_map(move |user| {
            let rows = policy
                .access(user)
                .verdict(tenant, kpi, &self.routes, *at)
                .widest
                .map(|(_, rows)| rows);
            let is_found = filter.can_read.is_none_or(|wanted| wanted == rows.is_some())
                && self
                    .wanted
                    .as_ref()
                    .is_none_or(|wanted| rows.as_ref().is_some_and(|rows| has_value(rows, wanted)))
                && (rows.is_some()
                    || policy
                        .held_access(user, tenant, kpi, *at)
                        .is_some_and(|held| is_holder(&held)))
                && self.unused.as_ref().is_none_or(|unused| unused.includes(tenant, user.key));
            let share = match rows {
                None => Rows::None,
                Some(rows) if rows.is_all_rows() => Rows::All,
                Some(_) => Rows::Some,
            };
            is_found.then_some((user, share))
        })
    }

    /// Of `users`, or else of everyone.
    fn last_reads(
        &self,
        admin_caller: &AdminCaller,
        users: Option<&[UserKey]>,
    ) -> Result<LastReads, Problem> {
        let reading =
            admin_caller.store().last_reads(admin_caller.policy(), Some(&self.kpi.id), users);
        Ok(Handle::current().block_on(reading)?)
    }

    fn holder(&self, user: &User, last_reads: &LastReads) -> Option<Holder> {
        let Self { filter, policy, kpi, at, routes, .. } = self;
        let mut holding = Holding::of(policy, routes, user, &filter.tenant_id, kpi, *at)?;
        holding.last_read = last_reads.get(&filter.tenant_id, &kpi.id, user.key);
        Some(Holder { user: Person::of(policy, user.key), holding })
    }

    fn csv_line(&self, Holder { user, holding }: Holder) -> String {
        let verdict = &holding.verdict;
        let denial = verdict.routes.first().and_then(|route| route.denial.as_ref());
        csv_line([
            user.name.as_deref().unwrap_or_default(),
            user.email.as_deref().unwrap_or_default(),
            &verdict.can_read.to_string(),
            &rows_cell(holding.rows.as_ref(), &holding.any_of),
            &holding.valid_until.map(rfc3339).unwrap_or_default(),
            &holding.last_read.map(rfc3339).unwrap_or_default(),
            &self.policy.describe_paths(&holding.paths),
            denial.map_or("", |denial| denial.code),
            holding.access.as_str(),
            &self.kpi.name,
            &self.filter.tenant_id,
            &user.id.to_string(),
            user.kind.as_str(),
            &user.directory.to_string(),
        ])
    }
}

/// Whether rows, as they were given, have the value, one above it in its tree, or one below it.
fn has_value(rows: &Combinations, (dimension, wanted): &(Arc<Dimension>, Id)) -> bool {
    let mut limits = rows.as_slice().iter().map(|combination| combination.get(&dimension.id));
    limits.any(|limit| {
        limit.is_none_or(|values| {
            dimension.lineage(wanted).any(|above| values.contains(above))
                || values.iter().any(|own| dimension.lineage(own).any(|above| above == wanted))
        })
    })
}

/// Of those whose access is dormant, only a grant's holder is listed.
fn is_holder(held: &HeldAccess) -> bool {
    let has_grant =
        || held.paths.iter().any(|path| path.gives == Gives::Kpi && path.role.is_none());
    held.dormant.is_none_or(|cause| cause != Dormancy::Excluded && has_grant())
}

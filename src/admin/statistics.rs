//! `/api/matrix/scope-*`: how much access is governed by roles.

use std::collections::BTreeMap;

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::caller::Operator;
use super::extract::{OptionalJson, Parameters};
use super::page::{Page, PageSize};
use super::resources::invalid_parameter;
use super::users::{Person, UserFilter};
use crate::clock::{self, DAY, Moment};
use crate::policy::insight::{Census, Coverage, ResourceType, Selection, SelectionFilter, Totals};
use crate::policy::{ChangeError, Id, Millis, Policy, UserKey, word_enum};
use crate::problem::Problem;

const MAX_DAYS: u32 = 3660;
const MAX_POINTS: u32 = 60;

word_enum! {
    View { All = "all", Governed = "governed", NonGoverned = "non-governed", Gaps = "gaps" }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Filtered {
    filter: SelectionFilter,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct When {
    at: Option<Moment>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Span {
    /// Default: 180.
    days: Option<u32>,
    /// Default: 13.
    points: Option<u32>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct By {
    /// Default: department.
    attribute: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Listing {
    view: Option<View>,
    search: Option<String>,
    #[schemars(with = "Option<String>")]
    cursor: Option<UserKey>,
    #[serde(default)]
    limit: PageSize,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Statistics {
    subject_count: usize,
    resource_count: usize,
    assignment_count: usize,
    governed_assignment_count: usize,
    ungoverned_assignment_count: usize,
    gap_count: usize,
    governed_pct: f64,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Timeline {
    history_start: String,
    retention_days: u32,
    /// `attribute`, or `context` if the filter names a group. Both are rebuilt as they were.
    scope_mode: &'static str,
    points: Vec<Point>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Point {
    /// RFC 3339.
    date: String,
    principals: usize,
    resources: usize,
    assignments: usize,
    governed: usize,
    governed_pct: f64,
    /// Its figures are unknown, and given as zero.
    before_history: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct Breakdown {
    attribute: String,
    groups: Vec<Share>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Share {
    /// Null for those who lack the attribute.
    group: Option<Id>,
    principals: usize,
    assignments: usize,
    governed: usize,
    ungoverned: usize,
    gaps: usize,
    governed_pct: f64,
}

#[derive(Serialize, JsonSchema)]
pub struct Assignments {
    user: Person,
    resources: Vec<Assignment>,
}

#[derive(Serialize, JsonSchema)]
struct Assignment {
    r#type: ResourceType,
    id: Id,
    status: Coverage,
}

pub async fn totals(
    operator: Operator,
    Parameters(when): Parameters<When>,
    OptionalJson(body): OptionalJson<Filtered>,
) -> Result<Json<Statistics>, Problem> {
    let statistics = operator.compute_long(move |operator| {
        let (selection, (policy, now)) = (body.select(operator)?, operator.policy_at(when.at)?);
        let mut census = Census::new(&policy, &selection, now);
        let totals = census.totals();
        Ok(Statistics {
            subject_count: totals.subjects,
            resource_count: census.resource_count(),
            assignment_count: totals.assignments(),
            governed_assignment_count: totals.governed,
            ungoverned_assignment_count: totals.ungoverned,
            gap_count: totals.gaps,
            governed_pct: totals.governed_percent(),
        })
    });
    statistics.await.map(Json)
}

pub async fn timeline(
    operator: Operator,
    Parameters(span): Parameters<Span>,
    OptionalJson(body): OptionalJson<Filtered>,
) -> Result<Json<Timeline>, Problem> {
    let within = |name, given: Option<u32>, default, allowed: std::ops::RangeInclusive<u32>| {
        let fault = || {
            invalid_parameter(
                name,
                &format!("it must be from {} to {}", allowed.start(), allowed.end()),
            )
        };
        Some(given.unwrap_or(default))
            .filter(|it| allowed.contains(it))
            .map(i64::from)
            .ok_or_else(fault)
    };
    let (days, count) = (
        within("days", span.days, 180, 1..=MAX_DAYS)?,
        within("points", span.points, 13, 2..=MAX_POINTS)?,
    );
    let timeline = operator.compute_long(move |operator| {
        let (selection, start, now) =
            (body.select(operator)?, operator.history_start()?, clock::now());
        let count_at = |policy: &Policy, at| {
            let mut census = Census::new(policy, &selection, at);
            Point::new(at, Some((census.totals(), census.resource_count())))
        };
        let past = (1..count).map(|step| now - days * DAY * step / (count - 1));
        let (known, unknown): (Vec<_>, Vec<_>) = past.partition(|at| *at >= start);
        let mut points = vec![count_at(operator.policy(), now)];
        operator.walk_back(&known, |policy, at| points.push(count_at(policy, at)))?;
        points.extend(unknown.into_iter().map(|at| Point::new(at, None)));
        points.reverse();
        let scope_mode = if selection.uses_groups() { "context" } else { "attribute" };
        Ok(Timeline {
            history_start: rfc3339(start),
            retention_days: operator.retention_days(),
            scope_mode,
            points,
        })
    });
    timeline.await.map(Json)
}

pub async fn breakdown(
    operator: Operator,
    Parameters(by): Parameters<By>,
    OptionalJson(body): OptionalJson<Filtered>,
) -> Result<Json<Breakdown>, Problem> {
    let breakdown = operator.compute_long(move |operator| {
        let (selection, policy, attribute) = (
            body.select(operator)?,
            operator.policy(),
            by.attribute.unwrap_or("department".into()),
        );
        policy
            .check_attribute(&attribute)
            .map_err(|fault| ChangeError::invalid("attribute", fault))?;
        let (mut census, mut shares) =
            (Census::new(policy, &selection, clock::now()), BTreeMap::<_, Totals>::new());
        for (user, pairs) in
            policy.users.values().filter_map(|user| Some((user, census.pairs(user)?)))
        {
            shares.entry(user.attributes.get(attribute.as_str())).or_default().add(&pairs);
        }
        let share = |(group, it): (Option<&Id>, Totals)| Share {
            group: group.cloned(),
            principals: it.subjects,
            assignments: it.assignments(),
            governed: it.governed,
            ungoverned: it.ungoverned,
            gaps: it.gaps,
            governed_pct: it.governed_percent(),
        };
        Ok(Breakdown { groups: shares.into_iter().map(share).collect(), attribute })
    });
    breakdown.await.map(Json)
}

/// Each user who has something in the view.
pub async fn assignments(
    operator: Operator,
    Parameters(query): Parameters<Listing>,
    OptionalJson(body): OptionalJson<Filtered>,
) -> Result<Json<Page<Assignments>>, Problem> {
    let page = operator.compute_long(move |operator| {
        let (selection, policy) = (body.select(operator)?, operator.policy());
        let is_shown = |status| match query.view.unwrap_or(View::All) {
            View::All => true,
            View::Governed => status == Coverage::Governed,
            View::NonGoverned => status == Coverage::NonGoverned,
            View::Gaps => status == Coverage::Gap,
        };
        let (mut census, users) = (
            Census::new(policy, &selection, clock::now()),
            UserFilter { search: query.search, cursor: query.cursor, limit: query.limit },
        );
        let rows = users.users(policy).filter_map(|user| {
            let pairs = census.pairs(user)?;
            let shown = census.list(&pairs).into_iter().filter(|it| is_shown(it.2));
            let resources: Vec<_> =
                shown.map(|(r#type, id, status)| Assignment { r#type, id, status }).collect();
            (!resources.is_empty()).then_some((user.key, resources))
        });
        let page = users.limit.page(rows, |(key, _)| key.to_string());
        Ok(page.filter_map(|(key, resources)| {
            Some(Assignments { user: Person::of(policy, key), resources })
        }))
    });
    page.await.map(Json)
}

impl Point {
    /// `counted` has the number of resources too.
    fn new(at: Millis, counted: Option<(Totals, usize)>) -> Self {
        let (totals, resources) = counted.unwrap_or_default();
        Self {
            date: rfc3339(at),
            principals: totals.subjects,
            resources,
            assignments: totals.assignments(),
            governed: totals.governed,
            governed_pct: totals.governed_percent(),
            before_history: counted.is_none(),
        }
    }
}

impl Filtered {
    fn select(self, operator: &Operator) -> Result<Selection, Problem> {
        Ok(Selection::new(
            operator.policy(),
            operator.authority()?.reach_over_access()?,
            self.filter,
        )?)
    }
}

pub fn rfc3339(at: Millis) -> String {
    jiff::Timestamp::from_millisecond(at).map_or_else(|_| at.to_string(), |it| it.to_string())
}

//! `/api/denials`.

use std::sync::Arc;

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::resources::invalid_parameter;
use super::statistics::rfc3339;
use crate::admin::caller::Operator;
use crate::admin::extract::Parameters;
use crate::admin::page::{Page, PageSize};
use crate::admin::reply::{Download, EXPORT_BATCH};
use crate::admin::spreadsheet::{BYTE_ORDER_MARK, csv_line};
use crate::policy::{Millis, Permission, Reach};
use crate::store::{DenialEntry, DenialFilter, DenialReason, StoreError, Window};
use crate::util::clock::{self, DAY, Moment};
use crate::web::problem::Problem;

const READ: Permission = Permission::new("read", "denial");
const MAX_DAYS: u32 = 366;
const TOP_REASONS: usize = 10;
const COLUMNS: [&str; 10] = [
    "at",
    "tenantId",
    "user",
    "route",
    "method",
    "path",
    "code",
    "detail",
    "requestId",
    "enforced",
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DenialQuery {
    user: Option<String>,
    code: Option<String>,
    /// False for what routes in report mode let through.
    enforced: Option<bool>,
    from: Option<Moment>,
    to: Option<Moment>,
    cursor: Option<String>,
    /// For a page; an export has everything.
    #[serde(default)]
    limit: PageSize,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Span {
    /// Default: 14, today included.
    days: Option<u32>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "DenialSummary")]
pub struct Summary {
    /// In UTC, oldest first.
    pub days: Vec<Day>,
    /// The ten commonest.
    pub reasons: Vec<DenialReason>,
}

#[derive(Serialize, JsonSchema)]
pub struct Day {
    pub start: Millis,
    pub count: i64,
}

pub async fn list(
    operator: Operator,
    Parameters(query): Parameters<DenialQuery>,
) -> Result<Json<Page<DenialEntry>>, Problem> {
    let reach = operator.authority()?.reach(&READ)?;
    let query = query.by_object_id(&operator).await?;
    let entries = query
        .before(&operator, &reach, query.cursor.as_deref(), query.limit.with_lookahead())
        .await?;
    Ok(Json(query.limit.page(entries, |entry| entry.id.clone())))
}

pub async fn export(
    operator: Operator,
    Parameters(query): Parameters<DenialQuery>,
) -> Result<Download, Problem> {
    let (reach, start) = (operator.authority()?.reach(&READ)?, query.cursor.clone());
    let query = query.by_object_id(&operator).await?;
    let shared = Arc::new((operator, reach, query));
    let line = |it: &DenialEntry| {
        let tenant = it.tenant_id.as_deref().unwrap_or_default();
        csv_line([
            &rfc3339(it.at),
            tenant,
            &it.user,
            &it.route,
            &it.method,
            &it.path,
            &it.code,
            &it.detail,
            &it.request_id,
            &it.enforced.to_string(),
        ])
    };
    Ok(Download::in_batches(
        "denials.csv".into(),
        BYTE_ORDER_MARK.to_owned() + &csv_line(COLUMNS),
        start,
        move |cursor| {
            let shared = shared.clone();
            async move {
                let (operator, reach, query) = &*shared;
                let entries =
                    query.before(operator, reach, cursor.as_deref(), EXPORT_BATCH).await?;
                Ok(entries
                    .last()
                    .map(|last| (entries.iter().map(line).collect(), Some(last.id.clone()))))
            }
        },
    ))
}

pub async fn summary(
    operator: Operator,
    Parameters(span): Parameters<Span>,
) -> Result<Json<Summary>, Problem> {
    let (reach, days) = (operator.authority()?.reach(&READ)?, span.days.unwrap_or(14));
    if !(1..=MAX_DAYS).contains(&days) {
        return Err(invalid_parameter("days", &format!("it must be from 1 to {MAX_DAYS}")));
    }
    let today = clock::now() / DAY;
    let first = today - i64::from(days) + 1;
    let window = Window {
        reach: &reach,
        topics: &[],
        from: Some(first * DAY),
        to: None,
        limit: TOP_REASONS,
    };
    let (counts, reasons) = operator.store().count_denials(window).await?;
    let day = |day| Day {
        start: day * DAY,
        count: counts.iter().find(|it| it.0 == day).map_or(0, |it| it.1),
    };
    Ok(Json(Summary { days: (first..=today).map(day).collect(), reasons }))
}

impl DenialQuery {
    async fn by_object_id(self, operator: &Operator) -> Result<Self, Problem> {
        Ok(Self { user: operator.logged_filter("user", self.user).await?, ..self })
    }

    async fn before(
        &self,
        operator: &Operator,
        reach: &Reach,
        before_id: Option<&str>,
        limit: usize,
    ) -> Result<Vec<DenialEntry>, StoreError> {
        let filter = DenialFilter {
            user: self.user.as_deref(),
            code: self.code.as_deref(),
            enforced: self.enforced,
            before_id,
        };
        let (from, to) = (self.from.map(Moment::start), self.to.map(Moment::last));
        operator.store().denials(filter, Window { reach, topics: &[], from, to, limit }).await
    }
}

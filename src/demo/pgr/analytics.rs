//! PGR's dashboards (`AnalyticsController`, `AnalyticsService`, `KpiQueryComposer`,
//! `PrincipalScopeResolver`). Its queries only count, and its wards are the localities.

use std::collections::BTreeMap;

use axum::extract::{Query, State};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router};
use http::StatusCode;
use http::header::CACHE_CONTROL;
use serde_json::{Map, Value, json};

use super::cases::{Case, DEPARTMENT};
use super::request::{Answer, Refusal, Request, list, text};
use super::{Data, Shared};
use crate::demo::server::lock;

const TENANT_WIDE_ROLES: &[&str] = &[
    "PGR_ADMIN",
    "SUPERUSER",
    "MDMS_ADMIN",
    "HRMS_ADMIN",
    "STADMIN",
    "SUPERVISOR",
    "PGR_SUPERVISOR",
];
const PACK_ROLES: &[&str] =
    &["SUPERVISOR", "PGR_SUPERVISOR", "GRO", "DGRO", "PGR_LME", "PGR_ADMIN", "SUPERUSER"];

/// Id, what it groups by, and the role codes that see it, if not all do.
type Tile = (&'static str, &'static [&'static str], &'static [&'static str]);

const TILES: [Tile; 3] = [
    ("cases_by_status", &["application_status"], &[]),
    ("case_pins", &["service_request_id", "ward_code", "application_status"], &[]),
    ("cases_by_ward", &["ward_code"], &["TICKET_REPORT_VIEWER", "PGR_VIEWER"]),
];

pub fn routes() -> Router<Shared> {
    Router::new()
        .route("/pgr-services/v2/dashboard", get(totals))
        .route("/pgr-services/v2/analytics/_query", post(query))
        .route("/pgr-services/v2/analytics/packs", post(tiles))
        .route("/pgr-services/v2/analytics/catalog/_search", post(tiles))
        .route(
            "/pgr-services/v2/analytics/_schema",
            post(async || Json(json!({ "grains": ["facts"] }))),
        )
}

/// It takes no identity.
async fn totals(
    State(data): State<Shared>,
    Query(parameters): Query<BTreeMap<String, String>>,
) -> impl IntoResponse {
    let tenant = parameters.get("tenantId").map_or("", String::as_str);
    let mut by_locality = BTreeMap::<String, usize>::new();
    for case in lock(&data).cases.iter().filter(|case| case.is_in(tenant)) {
        *by_locality.entry(case.locality.clone()).or_default() += 1;
    }
    let total: usize = by_locality.values().sum();
    (
        [(CACHE_CONTROL, "max-age=60, public")],
        Json(json!({ "tenantId": tenant, "total": total, "byBoundary": by_locality })),
    )
}

/// Its count is of the whole tenant.
async fn tiles(State(data): State<Shared>, request: Request) -> Answer {
    let tenant = tenant(&request)?;
    let count = lock(&data).cases.iter().filter(|case| case.is_in(tenant)).count();
    let tiles = visible_tiles(&request).map(|(id, ..)| json!({ "kpiId": id }));
    let pack = request.has_any_role(PACK_ROLES).then_some("supervisor-default");
    Ok(Json(json!({ "tiles": Vec::from_iter(tiles), "packId": pack, "recordCount": count })))
}

/// It does not compare `tenantId` with the user's.
async fn query(State(data): State<Shared>, request: Request) -> Answer {
    let data = lock(&data);
    let cases = visible_cases(&data, &request, tenant(&request)?);
    if let Some(queries) = request.body.get("queries").and_then(Value::as_object) {
        let results = queries.iter().map(|(name, query)| {
            (name.clone(), run(&request, query, &cases).unwrap_or_else(|(_, Json(error))| error))
        });
        return Ok(Json(json!({ "results": Map::from_iter(results) })));
    }
    let query = request.body.get("query").ok_or_else(|| error("invalid_param"))?;
    run(&request, query, &cases).map(Json)
}

fn tenant(request: &Request) -> Result<&str, Refusal> {
    request.body.get("tenantId").and_then(Value::as_str).ok_or_else(|| error("invalid_param"))
}

fn visible_tiles(request: &Request) -> impl Iterator<Item = Tile> {
    TILES.into_iter().filter(|(_, _, roles)| roles.is_empty() || request.has_any_role(roles))
}

/// An employee sees their department. Without one, only a tenant-wide role sees anything.
fn visible_cases<'d>(data: &'d Data, request: &Request, tenant: &str) -> Vec<&'d Case> {
    let is_visible = |case: &Case| match data.accounts.employment(request, tenant) {
        _ if request.is_citizen() => case.account_id == request.user("uuid"),
        Some(employment) => employment.department == DEPARTMENT,
        None => request.has_any_role(TENANT_WIDE_ROLES),
    };
    data.cases.iter().filter(|case| case.is_in(tenant) && is_visible(case)).collect()
}

/// A tile takes its ward from `params` and ignores `filters`. Any other query does the reverse.
fn run(request: &Request, query: &Value, cases: &[&Case]) -> Result<Value, Refusal> {
    let (dimensions, wards): (Vec<&str>, Option<Vec<&str>>) = match query.get("kpiId") {
        Some(id) => {
            let tile = visible_tiles(request).find(|tile| id == tile.0);
            let ward = query.pointer("/params/ward").and_then(Value::as_str);
            let ward = ward.filter(|ward| !["", "all"].contains(ward));
            (tile.ok_or_else(|| error("kpi_forbidden"))?.1.into(), ward.map(|ward| vec![ward]))
        }
        None => {
            let wards = query.pointer("/filters/ward_code").map(|filter| {
                let listed = list(filter, "in").iter().filter_map(Value::as_str);
                listed.chain([filter.as_str().unwrap_or(text(filter, "eq"))]).collect()
            });
            (list(query, "dimensions").iter().filter_map(Value::as_str).collect(), wards)
        }
    };
    let mut counts = BTreeMap::<Vec<&str>, usize>::new();
    for case in
        cases.iter().filter(|case| wards.as_ref().is_none_or(|it| it.contains(&&*case.locality)))
    {
        let group: Result<_, _> = dimensions.iter().map(|name| column(case, name)).collect();
        *counts.entry(group?).or_default() += 1;
    }
    let row = |(group, total): (Vec<&str>, usize)| {
        let columns = dimensions.iter().copied().zip(group.into_iter().map(Value::from));
        Value::from_iter(columns.chain([("total", total.into())]))
    };
    let rows: Vec<Value> = counts.into_iter().map(row).collect();
    Ok(json!({ "grain": "facts", "rowCount": rows.len(), "rows": rows }))
}

fn column<'c>(case: &'c Case, name: &str) -> Result<&'c str, Refusal> {
    match name {
        "service_request_id" => Ok(&case.number),
        "service_code" => Ok(&case.service_code),
        "ward_code" => Ok(&case.locality),
        "application_status" => Ok(case.status()),
        _ => Err(error("unknown_column")),
    }
}

/// Analytics has errors of its own shape.
fn error(code: &str) -> Refusal {
    (StatusCode::BAD_REQUEST, Json(json!({ "error": code, "message": code })))
}

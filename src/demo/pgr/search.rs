//! PGR's searches (`PGRService`, `PGRQueryBuilder`, `VisibilityService`), with its own scope
//! (`PolicyDrivenScopeResolver`, and the `roleScopes` of the default seed).

use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::json;

use super::cases::{Case, DEPARTMENT};
use super::request::{Answer, Refusal, Request, failure};
use super::{Data, Shared};
use crate::demo::server::lock;
use crate::policy::is_within;

#[derive(Clone, Copy)]
enum View {
    All,
    Inbox,
}

pub fn routes() -> Router<Shared> {
    let requests = Router::new()
        .route("/_search", post(async |data, request| search(data, request, View::All)))
        .route("/_count", post(async |data, request| count(data, request, View::All)))
        .route("/inbox/_search", post(async |data, request| search(data, request, View::Inbox)))
        .route("/inbox/_count", post(async |data, request| count(data, request, View::Inbox)))
        .route("/_plainsearch", post(plain_search));
    Router::new().nest("/pgr-services/v2/request", requests)
}

fn search(State(data): State<Shared>, request: Request, view: View) -> Answer {
    let data = lock(&data);
    Ok(data.wrap(page(&request, find(&data, &request, view)?)))
}

fn count(State(data): State<Shared>, request: Request, view: View) -> Answer {
    let count = find(&lock(&data), &request, view)?.len();
    Ok(Json(json!({ "ResponseInfo": { "status": "successful" }, "count": count })))
}

/// It applies no scope.
async fn plain_search(State(data): State<Shared>, request: Request) -> Answer {
    let tenants = request.set("tenantIds");
    if tenants.is_empty() {
        return Err(failure("TENANT_ID_LIST_EMPTY", "tenantIds is mandatory"));
    }
    let data = lock(&data);
    let is_found =
        |case: &&Case| tenants.contains(&&*case.tenant) && meets_criteria(&request, case);
    Ok(data.wrap(page(&request, data.cases.iter().filter(is_found).collect())))
}

fn find<'d>(data: &'d Data, request: &Request, view: View) -> Result<Vec<&'d Case>, Refusal> {
    if request.user("type").is_empty() {
        return Err(failure("INVALID_REQUESTINFO", "userInfo is required"));
    }
    if request.user("type") == "CITIZEN" && request.parameter("serviceCode").is_some() {
        return Err(failure("INVALID SEARCH", "A search on serviceCode is not allowed"));
    }
    let tenant = request.parameter("tenantId").unwrap_or(request.user("tenantId"));
    let scope = request.parameter("scope").unwrap_or("MINE").to_ascii_uppercase();
    let assignee = match (view, scope.as_str()) {
        (View::Inbox, "MINE") => Some(request.user("uuid")),
        // Nobody here has anyone reporting to them, and then TEAM is everything.
        (View::Inbox, "TEAM") | (View::All, _) => request.parameter("assignee"),
        (View::Inbox, _) => return Err(failure("PGR_VISIBILITY_INVALID_SCOPE", "Unknown scope")),
    };
    let is_assigned = |case: &Case| {
        let mut assignees = case.history.last().into_iter().flat_map(|step| &step.assignees);
        assignee.is_none_or(|asked| assignees.any(|uuid| uuid == asked))
    };
    let found = data.cases.iter().filter(|case| {
        case.is_in(tenant)
            && is_in_own_scope(data, request, tenant, case)
            && meets_criteria(request, case)
            && is_assigned(case)
    });
    Ok(found.collect())
}

fn is_in_own_scope(data: &Data, request: &Request, tenant: &str, case: &Case) -> bool {
    if !is_within(tenant, request.user("tenantId")) {
        return false;
    }
    if request.is_citizen() {
        return case.account_id == request.user("uuid");
    }
    let employment = data.accounts.employment(request, tenant);
    let sees_all_departments =
        request.has_any_role(&["GRO"]) || !request.has_any_role(&["PGR_LME", "SUPERVISOR"]);
    let sees_all_localities = request.has_any_role(&["SUPERVISOR"]);
    (sees_all_departments || employment.is_some_and(|it| it.department == DEPARTMENT))
        && (sees_all_localities
            || employment.is_some_and(|it| it.localities.contains(&case.locality)))
}

fn meets_criteria(request: &Request, case: &Case) -> bool {
    let sets = [
        ("ids", &*case.id),
        ("locality", &case.locality),
        ("serviceCode", &case.service_code),
        ("applicationStatus", case.status()),
    ];
    sets.into_iter().all(|(name, own)| request.asks_for(name, own))
        && request.parameter("serviceRequestId").is_none_or(|number| number == case.number)
}

/// Newest first.
fn page<'c>(request: &Request, found: Vec<&'c Case>) -> impl Iterator<Item = &'c Case> + use<'c> {
    let number = |name| request.parameter(name).and_then(|text| text.parse().ok());
    let offset = number("offset").unwrap_or(0);
    let limit = number("limit").unwrap_or(100);
    found.into_iter().rev().skip(offset).take(limit.min(200))
}

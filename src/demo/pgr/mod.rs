//! A stand-in for DIGIT's PGR complaint service, with fictional cases. It keeps the habits of the
//! real one that matter to a gateway: it verifies no token, binds keys ignoring case, reads an empty
//! set as no filter, matches an undotted tenant as a prefix, and never checks that an update's ids
//! belong together.

mod cases;

use std::sync::{Arc, Mutex};

use axum::body::Bytes;
use axum::extract::{Query, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::StatusCode;
use http::header::CACHE_CONTROL;
use serde_json::{Value, json};

use super::Server;
use super::server::lock;
use cases::{Case, Criteria, next_status};

type Cases = State<Arc<Mutex<Vec<Case>>>>;
type Parameters = Query<Vec<(String, String)>>;
type Refusal = (StatusCode, Json<Value>);
type Answer = Result<Json<Value>, Refusal>;

pub async fn start() -> std::io::Result<Server> {
    let under_v2 = Router::new()
        .route("/request/_create", post(create))
        .route("/request/_update", post(update))
        .route("/request/_search", post(search))
        .route("/request/_plainsearch", post(plain_search))
        .route("/request/_count", post(count))
        .route(
            "/dashboard",
            get(async |cases, query| {
                ([(CACHE_CONTROL, "public, max-age=300")], totals(cases, query))
            }),
        )
        .route("/analytics/_query", post(analytics))
        // DIGIT's released service has neither of these two.
        .route("/_assign", post(async |cases, body| advance(cases, body, "PENDINGATLME")))
        .route("/_close", post(async |cases, body| advance(cases, body, "RESOLVED")));
    let app = Router::new()
        .nest("/pgr-services/v2", under_v2)
        .route("/escalation/_trigger", post(escalate))
        .route("/pgr-services/escalation/_trigger", post(escalate));
    Server::start(|_| app.with_state(Arc::new(Mutex::new(cases::sample())))).await
}

/// A request's body, read as Jackson reads it there.
struct Request(Value);

impl Request {
    fn parse(body: &Bytes) -> Result<Self, Refusal> {
        let request = Self(serde_json::from_slice(body).unwrap_or_default());
        match request.text("RequestInfo/userInfo/uuid") {
            "" => Err(failure("INVALID_REQUESTINFO", "userInfo is mandatory")),
            _ => Ok(request),
        }
    }

    fn at(&self, path: &str) -> Option<&Value> {
        path.split('/').try_fold(&self.0, |parent, name| {
            parent
                .as_object()?
                .iter()
                .rfind(|(key, _)| key.eq_ignore_ascii_case(name))
                .map(|(_, value)| value)
        })
    }

    fn text(&self, path: &str) -> &str {
        self.at(path).and_then(Value::as_str).unwrap_or_default()
    }

    /// The status after this request's action, if its user has a role for that in the tenant.
    fn transition(&self, from: &str, tenant: &str) -> Result<&'static str, Refusal> {
        let (to, allowed) = next_status(from, self.text("workflow/action"))
            .ok_or_else(|| failure("INVALID ACTION", "The action is not valid here"))?;
        let mut roles =
            self.at("RequestInfo/userInfo/roles").and_then(Value::as_array).into_iter().flatten();
        let counts = |role: &Value| {
            let text = |name| role.get(name).and_then(Value::as_str).unwrap_or_default();
            allowed.contains(&text("code"))
                && [Some(tenant), tenant.split('.').next()].contains(&Some(text("tenantId")))
        };
        if roles.any(counts) {
            Ok(to)
        } else {
            Err(failure("INVALID ROLE", "The user is not authorised for this action"))
        }
    }

    /// Nothing unless the tenant asked for is the user's or a dotted descendant.
    fn found<'c>(&self, cases: &'c [Case], criteria: &Criteria) -> Result<Vec<&'c Case>, Refusal> {
        let tenant = criteria
            .one("tenantId")
            .ok_or_else(|| failure("INVALID_SEARCH", "tenantId is mandatory"))?;
        let is_own = crate::policy::is_within(tenant, self.text("RequestInfo/userInfo/tenantId"));
        Ok(cases
            .iter()
            .filter(|case| is_own && case.is_in(tenant) && criteria.admit(case))
            .collect())
    }
}

async fn search(State(cases): Cases, Query(pairs): Parameters, body: Bytes) -> Answer {
    let (cases, criteria) = (lock(&cases), Criteria(pairs));
    Ok(wrapped(&criteria.page(Request::parse(&body)?.found(&cases, &criteria)?), &cases))
}

async fn count(State(cases): Cases, Query(pairs): Parameters, body: Bytes) -> Answer {
    let count = Request::parse(&body)?.found(&lock(&cases), &Criteria(pairs))?.len();
    Ok(Json(json!({ "ResponseInfo": { "status": "successful" }, "count": count })))
}

/// It ignores every criterion but the tenants.
async fn plain_search(State(cases): Cases, Query(pairs): Parameters) -> Answer {
    let (cases, criteria) = (lock(&cases), Criteria(pairs));
    let tenants = criteria.set("tenantIds");
    if tenants.is_empty() {
        return Err(failure("INVALID_SEARCH", "tenantIds is mandatory"));
    }
    Ok(wrapped(
        &criteria.page(cases.iter().filter(|case| tenants.contains(&&*case.tenant)).collect()),
        &cases,
    ))
}

async fn create(State(cases): Cases, body: Bytes) -> Answer {
    let (request, mut cases) = (Request::parse(&body)?, lock(&cases));
    if !["web", "mobile", "whatsapp", "RB Bot"].contains(&request.text("service/source")) {
        return Err(failure("INVALID_SOURCE", "The source is not valid"));
    }
    let (tenant, locality) =
        (request.text("service/tenantId"), request.text("service/address/locality/code"));
    let mut case =
        Case::new(cases.len() + 1, tenant, locality, request.text("service/serviceCode"));
    case.status = request.transition("", tenant)?;
    case.last_modified_by = request.text("RequestInfo/userInfo/uuid").into();
    cases.push(case.clone());
    Ok(wrapped(&[&case], &cases))
}

/// The workflow moves by one id, the row is written by another, and the address by a third.
async fn update(State(cases): Cases, body: Bytes) -> Answer {
    let (request, mut cases) = (Request::parse(&body)?, lock(&cases));
    let (tenant, missing) = (request.text("service/tenantId"), || {
        failure("INVALID_UPDATE", "The record does not exist")
    });
    cases
        .iter()
        .find(|case| case.id == request.text("service/id") && case.tenant == tenant)
        .ok_or_else(missing)?;
    let in_workflow = cases
        .iter_mut()
        .find(|case| case.number == request.text("service/serviceRequestId"))
        .ok_or_else(missing)?;
    in_workflow.status = request.transition(in_workflow.status, tenant)?;
    for case in cases.iter_mut() {
        if case.address_id == request.text("service/address/id") {
            case.locality = request.text("service/address/locality/code").into();
        }
        if case.id == request.text("service/id") {
            case.service_code = request.text("service/serviceCode").into();
            case.last_modified_by = request.text("RequestInfo/userInfo/uuid").into();
        }
    }
    Ok(wrapped(
        &cases.iter().filter(|case| case.id == request.text("service/id")).collect::<Vec<_>>(),
        &cases,
    ))
}

fn totals(State(cases): Cases, Query(pairs): Parameters) -> Json<Value> {
    let criteria = Criteria(pairs);
    let tenant = criteria.one("tenantId").unwrap_or_default();
    Json(
        json!({ "tenantId": tenant, "total": lock(&cases).iter().filter(|case| case.is_in(tenant)).count() }),
    )
}

/// Like the real one, it does not compare `tenantId` with the user's.
async fn analytics(State(cases): Cases, body: Bytes) -> Answer {
    let request = Request::parse(&body)?;
    let total = lock(&cases).iter().filter(|case| case.is_in(request.text("tenantId"))).count();
    Ok(Json(
        json!({ "grain": "facts", "columns": ["total"], "rows": [{ "total": total }], "rowCount": 1 }),
    ))
}

fn advance(State(cases): Cases, body: Bytes, status: &'static str) -> Answer {
    let (request, mut cases) = (Request::parse(&body)?, lock(&cases));
    let case = cases.iter_mut().find(|case| case.number == request.text("serviceRequestId"));
    let case = case.ok_or_else(|| failure("INVALID_UPDATE", "The record does not exist"))?;
    case.status = status;
    Ok(wrapped(&[&case.clone()], &cases))
}

async fn escalate(State(cases): Cases, body: Bytes) -> Answer {
    let (request, mut cases) = (Request::parse(&body)?, lock(&cases));
    let mut roles =
        request.at("RequestInfo/userInfo/roles").and_then(Value::as_array).into_iter().flatten();
    if !roles.any(|role| role.get("code").is_some_and(|code| code == "SUPERUSER")) {
        return Err(failure("INVALID ROLE", "SUPERUSER is required"));
    }
    let tenant = request.text("tenantId");
    let scanned = cases.iter().filter(|case| case.tenant == tenant).count();
    let waiting =
        cases.iter_mut().filter(|case| case.tenant == tenant && case.status == "PENDINGATLME");
    let escalated = waiting.map(|case| case.status = "PENDINGATSUPERVISOR").count();
    let info = json!({ "status": "successful" });
    Ok(Json(
        json!({ "ResponseInfo": info, "tenantId": tenant, "scanned": scanned, "escalated": escalated, "skipped": scanned - escalated }),
    ))
}

/// The two totals are not limited by the search.
fn wrapped(found: &[&Case], all: &[Case]) -> Json<Value> {
    Json(json!({
        "responseInfo": { "status": "successful" },
        "ServiceWrappers": found.iter().map(|case| json!({ "service": case.to_json() })).collect::<Vec<_>>(),
        "complaintsResolved": all.iter().filter(|case| case.status == "RESOLVED").count(),
        "averageResolutionTime": 4,
    }))
}

/// Every error of the real service is a 400.
fn failure(code: &str, message: &str) -> Refusal {
    (
        StatusCode::BAD_REQUEST,
        Json(json!({ "ResponseInfo": null, "Errors": [{ "code": code, "message": message }] })),
    )
}

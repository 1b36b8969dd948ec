//! egov-workflow-v2 (`TransitionService`, `EnrichmentService`, `WorkflowValidator`,
//! `WorkflowQueryBuilder`), with the states of `PgrWorkflowConfig.json`.

use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::Shared;
use super::accounts::{Account, Accounts, top_tenant};
use super::request::{Answer, Refusal, Request, failure};
use crate::demo::server::lock;

const ASSIGNERS: &[&str] = &["GRO", "PGR_VIEWER"];
const WORKERS: &[&str] = &["PGR_LME", "PGR_VIEWER"];
const REOPENERS: &[&str] = &["CFC", "CITIZEN", "CSR", "PGR_VIEWER"];
const RATERS: &[&str] = &["CFC", "CITIZEN"];

/// From, action, to, and the role codes that may take it. `COMMENT` stays where it is.
const TRANSITIONS: [(&str, &str, &str, &[&str]); 13] = [
    ("", "APPLY", "PENDINGFORASSIGNMENT", &["CITIZEN", "CSR"]),
    ("PENDINGFORASSIGNMENT", "ASSIGN", "PENDINGATLME", ASSIGNERS),
    ("PENDINGFORASSIGNMENT", "REJECT", "REJECTED", ASSIGNERS),
    ("PENDINGFORREASSIGNMENT", "ASSIGN", "PENDINGATLME", ASSIGNERS),
    ("PENDINGFORREASSIGNMENT", "REJECT", "REJECTED", ASSIGNERS),
    ("PENDINGATLME", "RESOLVE", "RESOLVED", WORKERS),
    ("PENDINGATLME", "REASSIGN", "PENDINGFORREASSIGNMENT", WORKERS),
    ("PENDINGATLME", "ESCALATE", "PENDINGATSUPERVISOR", WORKERS),
    ("PENDINGATSUPERVISOR", "RESOLVEBYSUPERVISOR", "RESOLVED", &["SUPERVISOR"]),
    ("RESOLVED", "REOPEN", "PENDINGFORASSIGNMENT", REOPENERS),
    ("RESOLVED", "RATE", "CLOSEDAFTERRESOLUTION", RATERS),
    ("REJECTED", "REOPEN", "PENDINGFORASSIGNMENT", REOPENERS),
    ("REJECTED", "RATE", "CLOSEDAFTERREJECTION", RATERS),
];

/// One entry of a case's history.
#[derive(Clone)]
pub struct Step {
    pub action: String,
    pub status: &'static str,
    /// The uuid of who took it.
    pub assigner: String,
    pub assignees: Vec<String>,
}

impl Step {
    pub fn filed_by(uuid: &str) -> Self {
        Self::unassigned("APPLY", "PENDINGFORASSIGNMENT", uuid)
    }

    pub fn unassigned(action: &str, status: &'static str, uuid: &str) -> Self {
        Self { action: action.into(), status, assigner: uuid.into(), assignees: Vec::new() }
    }
}

pub fn routes() -> Router<Shared> {
    Router::new()
        .route("/egov-workflow-v2/egov-wf/process/_search", post(search_history))
        .route("/egov-workflow-v2/egov-wf/businessservice/_search", post(describe))
}

/// The step that the request's action takes from the status `from`. Actions ignore case.
pub fn transition(
    accounts: &Accounts,
    request: &Request,
    from: &'static str,
) -> Result<Step, Refusal> {
    let action = request.text("workflow/action").to_ascii_uppercase();
    let mut leaving = TRANSITIONS.iter().filter(|transition| transition.0 == from);
    let (to, allowed) = match leaving.clone().find(|transition| transition.1 == action) {
        Some((_, _, to, allowed)) => (*to, allowed.to_vec()),
        None if action == "COMMENT"
            && leaving.any(|it| !["", "PENDINGATSUPERVISOR"].contains(&it.0)) =>
        {
            (from, TRANSITIONS.iter().flat_map(|transition| transition.3).copied().collect())
        }
        None => return Err(failure("INVALID ACTION", "The action is not valid in this state")),
    };

    let assigner = request.user("uuid");
    let assignees = request.list("workflow/assignes").iter().filter_map(Value::as_str);
    let named = || assignees.clone().chain([assigner]).map(|uuid| accounts.by_uuid(uuid));
    if named().all(|account| account.is_none()) {
        return Err(failure("INVALID USER", "No user was found for the uuids"));
    }
    if named().any(|account| account.is_none()) {
        return Err(failure("INVALID UUID", "No user was found for a uuid"));
    }

    let tenant = request.text("service/tenantId");
    let counts = |(code, role_tenant)| {
        allowed.contains(&code) && [tenant, top_tenant(tenant)].contains(&role_tenant)
    };
    if !request.roles().any(counts) {
        return Err(failure("INVALID ROLE", "The user is not authorised for this action"));
    }
    let can_go_on = |assignee: &Account| {
        let next = TRANSITIONS.iter().filter(|transition| transition.0 == to);
        next.flat_map(|it| it.3).any(|code| assignee.roles.iter().any(|role| role == code))
    };
    if to != from && !assignees.clone().filter_map(|uuid| accounts.by_uuid(uuid)).all(can_go_on) {
        return Err(failure("INVALID_ASSIGNEE", "The assignee cannot act in the next state"));
    }
    let assignees = assignees.map(Into::into).collect();
    Ok(Step { action, status: to, assigner: assigner.into(), assignees })
}

/// It limits nothing by the caller, and an id matches every id that contains it.
async fn search_history(State(data): State<Shared>, request: Request) -> Answer {
    let tenant = request.parameter("tenantId");
    let tenant = tenant.ok_or_else(|| failure("EG_WF_CRITERIA_ERR", "tenantId is mandatory"))?;
    let ids = request.set("businessIds");
    let steps_of_each = if request.parameter("history") == Some("true") { usize::MAX } else { 1 };
    let data = lock(&data);
    let user = |uuid: &String| data.accounts.by_uuid(uuid).map(Account::to_json);
    let mut instances = Vec::new();
    for case in data.cases.iter().filter(|case| case.tenant == tenant) {
        if ids.is_empty() || ids.iter().any(|id| case.number.contains(id)) {
            instances.extend(case.history.iter().rev().take(steps_of_each).map(|step| {
                json!({
                    "tenantId": tenant,
                    "businessService": "PGR",
                    "businessId": case.number,
                    "action": step.action,
                    "state": { "state": step.status, "applicationStatus": step.status },
                    "assigner": user(&step.assigner),
                    "assignes": Vec::from_iter(step.assignees.iter().map(user)),
                })
            }));
        }
    }
    Ok(Json(json!({ "totalCount": instances.len(), "ProcessInstances": instances })))
}

async fn describe(_: Request) -> Json<Value> {
    let states = TRANSITIONS.chunk_by(|one, other| one.0 == other.0).map(|leaving| {
        let actions = leaving.iter().map(
            |(_, action, to, roles)| json!({ "action": action, "nextState": to, "roles": roles }),
        );
        json!({ "state": leaving.first().map(|it| it.0), "actions": Vec::from_iter(actions) })
    });
    Json(
        json!({ "BusinessServices": [{ "businessService": "PGR", "states": Vec::from_iter(states) }] }),
    )
}

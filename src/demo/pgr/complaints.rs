//! PGR's writes (`ServiceRequestValidator`, `EnrichmentService`, `UserService`, and the persister's
//! statements).

use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::accounts::{Account, Accounts};
use super::cases::{Case, DEPARTMENT, LOCALITIES, SERVICE_CODES};
use super::request::{Answer, Refusal, Request, failure};
use super::workflow::{Step, transition};
use super::{Data, Shared};
use crate::demo::server::lock;

pub fn routes() -> Router<Shared> {
    Router::new()
        .route("/pgr-services/v2/request/_create", post(create))
        .route("/pgr-services/v2/request/_update", post(update))
        // From pull request 770.
        .route("/escalation/_trigger", post(escalate))
        .route("/pgr-services/escalation/_trigger", post(escalate))
        // Design documents name these two, and no release has them.
        .route(
            "/pgr-services/v2/_assign",
            post(async |data, call| advance(data, call, "PENDINGATLME")),
        )
        .route("/pgr-services/v2/_close", post(async |data, call| advance(data, call, "RESOLVED")))
}

async fn create(State(data): State<Shared>, request: Request) -> Answer {
    let data = &mut *lock(&data);
    check_service(&request)?;
    let locality = request.text("service/address/locality/code");
    if !LOCALITIES.contains(&locality) {
        return Err(failure("INVALID_BOUNDARY_CODE", "The locality is not valid"));
    }
    let lacks = |field: &str| request.text(&format!("service/citizen/{field}")).is_empty();
    let account_id = match request.user("type") {
        "CITIZEN" => request.user("uuid"),
        "EMPLOYEE" if lacks("name") || lacks("mobileNumber") => {
            return Err(failure("INVALID_REQUEST", "The citizen's name and number are mandatory"));
        }
        _ => request.text("service/accountId"),
    };
    let complainant = complainant(&mut data.accounts, &request, account_id)?;
    let case = Case {
        history: vec![transition(&data.accounts, &request, "")?],
        last_modified_by: request.user("uuid").into(),
        ..Case::new(
            data.cases.len() + 1,
            request.text("service/tenantId"),
            locality,
            request.text("service/serviceCode"),
            &complainant,
        )
    };
    data.cases.push(case);
    update_contact(&mut data.accounts, &request, &complainant);
    Ok(data.wrap(data.cases.last()))
}

/// It applies no scope. The workflow moves by one id, the row is written by another, and the address
/// by a third. Only a reopening citizen must own the case.
async fn update(State(data): State<Shared>, request: Request) -> Answer {
    let data = &mut *lock(&data);
    check_service(&request)?;
    check_department(data, &request)?;
    let id = request.text("service/id");
    let tenant = request.text("service/tenantId");
    let stored = data.cases.iter().find(|case| case.id == id && case.is_in(tenant));
    let stored = stored.ok_or_else(no_such_case)?;
    if request.text("workflow/action").eq_ignore_ascii_case("REOPEN")
        && request.user("type") == "CITIZEN"
        && request.user("uuid") != stored.account_id
    {
        return Err(failure("INVALID_ACTION", "Not authorised to reopen the complaint"));
    }
    let complainant = complainant(&mut data.accounts, &request, request.text("service/accountId"))?;

    let number = request.text("service/serviceRequestId");
    let moved =
        data.cases.iter_mut().find(|case| case.number == number).ok_or_else(no_such_case)?;
    moved.history.push(transition(&data.accounts, &request, moved.status())?);
    for case in &mut data.cases {
        if case.address_id == request.text("service/address/id") {
            case.locality = request.text("service/address/locality/code").into();
        }
        if case.id == id {
            case.service_code = request.text("service/serviceCode").into();
            case.account_id.clone_from(&complainant);
            case.rating = request.at("service/rating").and_then(Value::as_i64);
            case.last_modified_by = request.user("uuid").into();
        }
    }
    update_contact(&mut data.accounts, &request, &complainant);
    Ok(data.wrap(data.cases.iter().filter(|case| case.id == id)))
}

fn update_contact(accounts: &mut Accounts, request: &Request, complainant: &str) {
    if let Some(email) = request.at("service/extendedAttributes/email").and_then(Value::as_str) {
        accounts.set_email(complainant, email);
    }
}

fn check_service(request: &Request) -> Result<(), Refusal> {
    if request.user("type").is_empty() {
        return Err(failure("NullPointerException", "userInfo has no type"));
    }
    if !["web", "mobile", "whatsapp", "RB Bot"].contains(&request.text("service/source")) {
        return Err(failure("INVALID_SOURCE", "The source is not valid"));
    }
    if !SERVICE_CODES.contains(&request.text("service/serviceCode")) {
        return Err(failure("INVALID_SERVICECODE", "The service code is not in MDMS"));
    }
    Ok(())
}

fn check_department(data: &Data, request: &Request) -> Result<(), Refusal> {
    let assignees = request.list("workflow/assignes");
    let accounts = assignees.iter().filter_map(|uuid| data.accounts.by_uuid(uuid.as_str()?));
    let departments: Vec<_> =
        accounts.filter_map(|it| Some(it.employment.as_ref()?.department.as_str())).collect();
    if assignees.is_empty() || departments.contains(&DEPARTMENT) {
        Ok(())
    } else if departments.is_empty() {
        Err(failure("DEPARTMENT_NOT_FOUND", "HRMS has no department for the assignee"))
    } else {
        Err(failure("INVALID_ASSIGNMENT", "The assignee is of another department"))
    }
}

/// The citizen's uuid. Without `account_id`, their account is found or made by their number.
fn complainant(
    accounts: &mut Accounts,
    request: &Request,
    account_id: &str,
) -> Result<String, Refusal> {
    let is_citizen = |account: &Account| account.kind == "CITIZEN";
    if !account_id.is_empty() {
        let account = accounts.by_uuid(account_id).filter(|account| is_citizen(account));
        let account = account.ok_or_else(|| failure("INVALID_ACCOUNTID", "No such citizen"))?;
        return Ok(account.uuid.clone());
    }
    let [number, name] =
        ["service/citizen/mobileNumber", "service/citizen/name"].map(|it| request.text(it));
    match accounts.find(|account| is_citizen(account) && account.user_name == number) {
        // egov-user records who renames an account, and unboxes their id to do so.
        Some(known) if known.name != name && request.at("RequestInfo/userInfo/id").is_none() => {
            Err(failure("NullPointerException", "userInfo has no id"))
        }
        Some(known) => Ok(known.uuid.clone()),
        None => {
            Ok(accounts.add(Account::citizen(number, name, request.text("service/tenantId")))?.uuid)
        }
    }
}

fn advance(State(data): State<Shared>, request: Request, status: &'static str) -> Answer {
    let data = &mut *lock(&data);
    let is_meant = |case: &Case| case.number == request.text("serviceRequestId");
    let case = data.cases.iter_mut().find(|case| is_meant(case)).ok_or_else(no_such_case)?;
    case.history.push(Step::unassigned("ADVANCE", status, request.user("uuid")));
    Ok(data.wrap(data.cases.iter().filter(|case| is_meant(case))))
}

async fn escalate(State(data): State<Shared>, request: Request) -> Answer {
    if !request.has_any_role(&["SUPERUSER"]) {
        return Err(failure("INVALID ROLE", "SUPERUSER is required"));
    }
    let tenant = request.text("tenantId");
    let mut scanned = 0;
    let mut escalated = 0;
    for case in lock(&data).cases.iter_mut().filter(|case| case.tenant == tenant) {
        scanned += 1;
        if case.status() == "PENDINGATLME" {
            case.history.push(Step::unassigned(
                "ESCALATE",
                "PENDINGATSUPERVISOR",
                request.user("uuid"),
            ));
            escalated += 1;
        }
    }
    Ok(Json(json!({
        "ResponseInfo": { "status": "successful" },
        "tenantId": tenant,
        "scanned": scanned,
        "escalated": escalated,
        "skipped": scanned - escalated,
    })))
}

fn no_such_case() -> Refusal {
    failure("INVALID_UPDATE", "The record does not exist")
}

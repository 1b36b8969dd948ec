//! egov-user (`UserController`, `UserSearchCriteria`, `UserTypeQueryBuilder`) and HRMS, as far as PGR
//! and its UI call it.

use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::Shared;
use super::cases::{DEPARTMENT, LOCALITIES};
use super::request::{Answer, Refusal, Request, at, failure, list, text};
use crate::demo::company::{DOMAIN, stable_id};
use crate::demo::server::lock;

/// The demo's staff: handle, name, and their localities in HRMS if they have a record there.
const STAFF: [(&str, &str, Option<&[&str]>); 6] = [
    ("reception", "Faith Chebet", Some(&LOCALITIES)),
    ("screening", "Peter Langat", Some(&LOCALITIES)),
    ("caseworker", "Mercy Cherono", Some(&["SILIBWET", "LONGISA"])),
    ("supervisor", "Joseph Kirui", Some(&LOCALITIES)),
    ("leader", "Esther Koech", None),
    ("county-admin", "Brian Rotich", Some(&LOCALITIES)),
];
const CITIZENS: [(&str, &str); 3] =
    [("resident", "Daniel Sang"), ("citizen", "Naomi Chepkemoi"), ("neighbour", "Samuel Bett")];

#[derive(Clone, Default)]
pub struct Account {
    pub id: usize,
    pub uuid: String,
    /// An employee's HRMS code, or a citizen's mobile number.
    pub user_name: String,
    pub name: String,
    pub email: String,
    pub kind: String,
    pub tenant: String,
    pub is_active: bool,
    /// As egov-user has them, which is what workflow asks of an assignee.
    pub roles: Vec<String>,
    pub employment: Option<Employment>,
}

/// A record in HRMS.
#[derive(Clone)]
pub struct Employment {
    pub department: String,
    pub localities: Vec<String>,
}

#[derive(Default)]
pub struct Accounts(Vec<Account>);

pub fn routes() -> Router<Shared> {
    Router::new()
        .route("/user/_search", post(search_users))
        .route("/user/users/_createnovalidate", post(create_user))
        .route("/user/users/_updatenovalidate", post(update_user))
        .route("/egov-hrms/employees/_search", post(search_employees))
        .route("/egov-hrms/employees/_create", post(create_employees))
}

/// The uuid of a sample account.
pub fn uuid_of(handle: &str) -> String {
    stable_id(&format!("DIGIT account {handle}")).to_string()
}

impl Accounts {
    pub fn sample() -> Self {
        let staff = STAFF.into_iter().zip(1..).map(|((handle, name, localities), number)| {
            let employment = localities.map(|localities| Employment {
                department: DEPARTMENT.into(),
                localities: localities.iter().map(ToString::to_string).collect(),
            });
            let account = Account {
                user_name: format!("EMP-{number:04}"),
                name: name.into(),
                kind: "EMPLOYEE".into(),
                tenant: "ke.bomet".into(),
                is_active: true,
                roles: vec!["EMPLOYEE".into(), "PGR_LME".into()],
                employment,
                ..Account::default()
            };
            (handle, account)
        });
        let citizens = CITIZENS.into_iter().zip(1..).map(|((handle, name), number)| {
            (handle, Account::citizen(&format!("070000000{number}"), name, "ke"))
        });
        let numbered = staff.chain(citizens).zip(1..).map(|((handle, account), id)| Account {
            id,
            uuid: uuid_of(handle),
            email: format!("{handle}@{DOMAIN}"),
            ..account
        });
        Self(numbered.collect())
    }

    /// egov-user makes its own `id` and `uuid`.
    pub fn add(&mut self, account: Account) -> Result<Account, Refusal> {
        let key = |it: &Account| (it.user_name.clone(), it.kind.clone(), it.tenant.clone());
        if self.0.iter().any(|other| key(other) == key(&account)) {
            return Err(failure("DuplicateUserNameException", "The user name is taken"));
        }
        let account =
            Account { id: self.0.len() + 1, uuid: uuid::Uuid::new_v4().into(), ..account };
        self.0.push(account.clone());
        Ok(account)
    }

    /// Services find only active accounts.
    pub fn find(&self, is_it: impl Fn(&Account) -> bool) -> Option<&Account> {
        self.0.iter().find(|account| account.is_active && is_it(account))
    }

    pub fn set_email(&mut self, uuid: &str, email: &str) {
        for account in self.0.iter_mut().filter(|account| account.uuid == uuid) {
            account.email = email.into();
        }
    }

    pub fn by_uuid(&self, uuid: &str) -> Option<&Account> {
        self.find(|account| account.uuid == uuid)
    }

    /// PGR asks HRMS for the employee whose code is the caller's `userName`.
    pub fn employment(&self, request: &Request, tenant: &str) -> Option<&Employment> {
        let is_caller =
            |it: &Account| it.user_name == request.user("userName") && it.tenant == tenant;
        self.find(is_caller)?.employment.as_ref()
    }
}

impl Account {
    /// Citizens belong to the top tenant.
    pub fn citizen(mobile_number: &str, name: &str, tenant: &str) -> Self {
        Self {
            user_name: mobile_number.into(),
            name: name.into(),
            kind: "CITIZEN".into(),
            tenant: top_tenant(tenant).into(),
            is_active: true,
            roles: vec!["CITIZEN".into()],
            ..Self::default()
        }
    }

    fn from_json(user: &Value) -> Self {
        let kind = text(user, "type");
        let tenant = text(user, "tenantId");
        Self {
            user_name: text(user, "userName").into(),
            name: text(user, "name").into(),
            email: text(user, "emailId").into(),
            kind: kind.into(),
            tenant: if kind == "CITIZEN" { top_tenant(tenant) } else { tenant }.into(),
            is_active: at(user, "active").is_some_and(|active| active == true),
            roles: list(user, "roles").iter().map(|role| text(role, "code").into()).collect(),
            ..Self::default()
        }
    }

    pub fn to_json(&self) -> Value {
        let role = |code| json!({ "code": code, "name": code, "tenantId": self.tenant });
        json!({
            "id": self.id,
            "uuid": self.uuid,
            "userName": self.user_name,
            "name": self.name,
            "emailId": Some(&self.email).filter(|email| !email.is_empty()),
            "type": self.kind,
            "tenantId": self.tenant,
            "active": self.is_active,
            "roles": Vec::from_iter(self.roles.iter().map(role)),
        })
    }

    fn to_employee(&self) -> Option<Value> {
        let Employment { department, localities } = self.employment.as_ref()?;
        let jurisdictions = localities.iter().map(|code| json!({ "boundary": code }));
        Some(json!({
            "uuid": self.uuid,
            "code": self.user_name,
            "tenantId": self.tenant,
            "assignments": [{ "department": department, "isCurrentAssignment": true }],
            "jurisdictions": Vec::from_iter(jurisdictions),
            "user": self.to_json(),
        }))
    }
}

pub fn top_tenant(tenant: &str) -> &str {
    tenant.split('.').next().unwrap_or_default()
}

/// Every criterion is exact, letter case included, since the columns are encrypted.
async fn search_users(State(data): State<Shared>, request: Request) -> Answer {
    let [user_name, email, kind, tenant] =
        ["userName", "emailId", "userType", "tenantId"].map(|name| request.text(name));
    let uuids = request.list("uuid");
    if user_name.is_empty() && email.is_empty() && uuids.is_empty()
        || !user_name.is_empty() && tenant.is_empty()
    {
        return Err(failure("InvalidUserSearchCriteriaException", "The criteria are not valid"));
    }
    let is_in_tenant_name = |c: char| c.is_ascii_alphabetic() || ". ".contains(c);
    if user_name.len() > 64 || email.len() > 128 || !tenant.chars().all(is_in_tenant_name) {
        return Err(failure("Size.userSearchRequest", "A criterion is not valid"));
    }
    let tenant = if kind == "CITIZEN" { top_tenant(tenant) } else { tenant };
    let is_active = request.at("active").is_none_or(|active| active == true);
    let is_found = |account: &&Account| {
        let criteria = [
            (user_name, &account.user_name),
            (email, &account.email),
            (kind, &account.kind),
            (tenant, &account.tenant),
        ];
        criteria.iter().all(|(asked, own)| asked.is_empty() || asked == own)
            && (uuids.is_empty() || uuids.iter().any(|uuid| *uuid == account.uuid))
            && account.is_active == is_active
    };
    let users: Vec<_> =
        lock(&data).accounts.0.iter().filter(is_found).map(Account::to_json).collect();
    Ok(Json(json!({ "responseInfo": { "status": "200" }, "user": users })))
}

async fn create_user(State(data): State<Shared>, request: Request) -> Answer {
    let account = Account::from_json(request.at("user").unwrap_or_default());
    Ok(Json(json!({ "user": [lock(&data).accounts.add(account)?.to_json()] })))
}

/// Of all that the real one changes, only `active`.
async fn update_user(State(data): State<Shared>, request: Request) -> Answer {
    let accounts = &mut lock(&data).accounts.0;
    let account = accounts.iter_mut().find(|account| account.uuid == request.text("user/uuid"));
    let account = account.ok_or_else(|| failure("UserNotFoundException", "No such user"))?;
    if let Some(is_active) = request.at("user/active").and_then(Value::as_bool) {
        account.is_active = is_active;
    }
    Ok(Json(json!({ "user": [account.to_json()] })))
}

async fn search_employees(State(data): State<Shared>, request: Request) -> Answer {
    let is_found = |account: &&Account| {
        request.parameter("tenantId") == Some(&account.tenant)
            && request.asks_for("codes", &account.user_name)
            && request.asks_for("uuids", &account.uuid)
            && account.roles.iter().any(|role| request.asks_for("roles", role))
    };
    let data = lock(&data);
    let employees = data.accounts.0.iter().filter(is_found).filter_map(Account::to_employee);
    Ok(Json(json!({ "Employees": Vec::from_iter(employees) })))
}

/// It makes each employee's account too, with their code as its user name.
async fn create_employees(State(data): State<Shared>, request: Request) -> Answer {
    let mut created = Vec::new();
    for employee in request.list("Employees") {
        let department = list(employee, "assignments").first().map(|it| text(it, "department"));
        let localities =
            list(employee, "jurisdictions").iter().map(|it| text(it, "boundary").into());
        let account = Account {
            user_name: text(employee, "code").into(),
            kind: "EMPLOYEE".into(),
            tenant: text(employee, "tenantId").into(),
            is_active: true,
            employment: Some(Employment {
                department: department.unwrap_or_default().into(),
                localities: localities.collect(),
            }),
            ..Account::from_json(at(employee, "user").unwrap_or_default())
        };
        created.extend(lock(&data).accounts.add(account)?.to_employee());
    }
    Ok(Json(json!({ "Employees": created })))
}

//! The shipped DIGIT configuration, in front of the stand-in for PGR and the services behind it.

mod accounts;
mod journey;
mod rows;
mod tokens;

use crate::harness::examples::example;
use crate::harness::*;

const SOTIK: &str = "11111111-1111-1111-1111-111111111111";
const LONGISA: &str = "22222222-2222-2222-2222-222222222222";
const BASE: &str = "/pgr-services/v2";
const HISTORY: &str = "/egov-workflow-v2/egov-wf/process/_search?tenantId=ke.bomet&history=true";

/// Someone with a token, and an account in DIGIT.
#[derive(Clone)]
struct Person {
    proxy: Port,
    token: String,
    /// Their account's.
    uuid: String,
}

impl Person {
    /// With the token where DIGIT's UI puts it, and a claim to be someone else, which PGR would believe.
    fn post(&self, path: &str, mut body: Value) -> Call {
        let roles = json!([{ "code": "SUPERUSER", "tenantId": "ke" }]);
        let claimed = json!({ "uuid": "forged", "tenantId": "ke", "roles": roles });
        body["RequestInfo"]["authToken"] = self.token.as_str().into();
        body["RequestInfo"].as_object_mut().unwrap().entry("userInfo").or_insert(claimed);
        let path = if path.starts_with('/') { path.into() } else { format!("{BASE}/{path}") };
        self.proxy.call("POST", &path).json(&body)
    }

    fn read(&self, path: &str) -> Call {
        self.post(path, json!({}))
    }

    fn file(&self, locality: &str) -> Call {
        let service = json!({
            "tenantId": "ke.bomet",
            "serviceCode": "Flooding",
            "source": "web",
            "address": { "locality": { "code": locality } },
            "citizen": { "name": "Demo Caller", "mobileNumber": "0700000001" },
        });
        self.post(
            "request/_create",
            json!({ "service": service, "workflow": { "action": "APPLY" } }),
        )
    }

    fn update(&self, action: &str, case: &Value) -> Call {
        self.post("request/_update", json!({ "service": case, "workflow": { "action": action } }))
    }

    async fn cases(&self, path: &str) -> Vec<Value> {
        let found = self.read(path).await.expect(200);
        assert_eq!(found.get("complaintsResolved"), None);
        found["ServiceWrappers"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["service"].clone())
            .collect()
    }

    async fn search(&self, criteria: &str) -> Vec<Value> {
        self.cases(&format!("request/_search?tenantId=ke.bomet&{criteria}")).await
    }

    /// As the dashboard asks, which always names the top tenant.
    fn analytics(&self, query: Value) -> Call {
        self.post("analytics/_query", json!({ "tenantId": "ke", "queries": { "q": query } }))
    }

    async fn rows(&self, query: Value) -> Vec<Value> {
        let reply = self.analytics(query).await.expect(200);
        reply["results"]["q"]["rows"].as_array().unwrap_or_else(|| panic!("{reply}")).clone()
    }
}

impl Gateway {
    /// A call straight to DIGIT, as its administrator would make.
    async fn digit(&self, path: &str, body: Value) -> Value {
        Port::new(&self.setup.pgr.url()).call("POST", path).json(&body).await.expect(200)
    }

    fn caller(&self, account: &Account, uuid: &Value) -> Person {
        let uuid = uuid.as_str().unwrap_or_default().into();
        Person { proxy: self.node.proxy.clone(), token: self.entra().access_token(account), uuid }
    }

    /// HRMS gives them both localities, so that whatever limits them is Rowgate's doing.
    async fn hire(&self, role: &str, office: &str) -> Person {
        let account = entra_account(role, office);
        let uuid = self.add_employee(&account.username, &["SOTIK", "LONGISA"]).await;
        self.caller(&account, &uuid)
    }

    async fn add_employee(&self, email: &str, localities: &[&str]) -> Value {
        let employee = json!({
            "code": format!("EMP-{}", uuid::Uuid::new_v4()),
            "tenantId": "ke.bomet",
            "assignments": [{ "department": "PUBLIC_WORKS" }],
            "jurisdictions": Vec::from_iter(localities.iter().map(|it| json!({ "boundary": it }))),
            "user": { "emailId": email, "roles": [{ "code": "PGR_LME" }] },
        });
        let created =
            self.digit("/egov-hrms/employees/_create", json!({ "Employees": [employee] }));
        created.await["Employees"][0]["uuid"].take()
    }

    /// An account with no record in HRMS.
    async fn add_account(&self, kind: &str, tenant: &str, user_name: &str, email: &str) -> Value {
        let user = json!({ "type": kind, "tenantId": tenant, "userName": user_name, "emailId": email, "active": true });
        self.digit("/user/users/_createnovalidate", json!({ "user": user })).await["user"][0]["uuid"].take()
    }

    async fn citizen(&self) -> Person {
        let account = entra_account("Citizen", "");
        let uuid =
            self.add_account("CITIZEN", "ke", &account.oid.to_string(), &account.username).await;
        self.caller(&account, &uuid)
    }

    /// Leadership has an account, and no record in HRMS.
    async fn leader(&self) -> Person {
        let account = entra_account("Leadership", "");
        let uuid = self.add_account("EMPLOYEE", "ke", &account.username, "").await;
        self.caller(&account, &uuid)
    }

    /// DIGIT may have been asked for the caller's account and for the stored case, and for nothing else.
    async fn stops(&self, call: Call, status: u16, code: &str) -> Value {
        self.forwarded();
        let problem = call.await.problem(status, code);
        assert!(problem["Errors"].is_array(), "{problem}");
        for received in self.forwarded() {
            let is_lookup = received.target.starts_with(&format!("{BASE}/request/_search?"))
                && header(&received, "accept") == Some("application/json");
            assert!(is_lookup || received.target == "/user/_search", "{received:?}");
        }
        problem
    }
}

fn entra_account(role: &str, office: &str) -> Account {
    let username = format!("{}@bomet.example", uuid::Uuid::new_v4().simple());
    Account { username, app_roles: vec![format!("Pgr.{role}")], ..person(&[office]) }
}

fn with(case: &Value, pointer: &str, value: impl Into<Value>) -> Value {
    let mut case = case.clone();
    *case.pointer_mut(pointer).unwrap() = value.into();
    case
}

//! The governance API, as administrators, owners and plain users call it.

mod agreement;
mod delegation;
mod explain;
mod files;
mod history;
mod imports;
mod large_records;
mod management;
mod operations;
mod owners_logs;
mod reads;
mod requests;
mod review_schedules;
mod reviews;

use crate::harness::*;

/// Someone whom the gateway has met.
pub struct Member {
    port: Port,
    pub id: String,
    pub token: String,
}

impl Gateway {
    pub async fn member(&self, name: &str, groups: &[&str]) -> Member {
        let account = Account {
            name: name.into(),
            username: format!("{name}@acme.example"),
            ..person(groups)
        };
        let token = self.entra().access_token(&account);
        self.get("/me", &token).await.expect(200);
        self.forwarded();
        Member { port: self.node.side.clone(), id: account.oid.to_string(), token }
    }

    /// An owner of `headcount`, who shares the role of the sales owners and nothing else.
    pub async fn people_owner(&self) -> Member {
        let owner = self.member("hilda", &[]).await;
        self.make("bindings", json!({ "tenantId": "acme", "role": "KPI_OWNER", "user": owner.id, "kpis": ["headcount"] })).await;
        owner
    }

    pub async fn make(&self, collection: &str, body: Value) -> Value {
        self.admin("POST", &format!("/api/{collection}")).json(&body).await.expect(201)
    }

    /// The query with which `/orders` reaches its service.
    pub async fn orders_of(&self, member: &Member) -> String {
        self.passed(self.get("/orders", &member.token)).await.target.replace("/orders", "")
    }
}

impl Member {
    pub fn call(&self, method: &str, path: &str) -> Call {
        self.port.call(method, &format!("/api/{path}")).bearer(&self.token)
    }

    pub fn post(&self, path: &str, body: Value) -> Call {
        self.call("POST", path).json(&body)
    }

    pub async fn list(&self, path: &str) -> Vec<Value> {
        items(&self.call("GET", path).await.expect(200)["items"]).to_vec()
    }
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

pub fn texts<'v>(list: &'v [Value], pointer: &str) -> Vec<&'v str> {
    list.iter().map(|it| it.pointer(pointer).and_then(Value::as_str).unwrap_or_default()).collect()
}

pub fn id_of(record: &Value) -> &str {
    record["id"].as_str().unwrap()
}

//! A request as Spring and Jackson read it in DIGIT's services, and their errors.

use axum::Json;
use axum::extract::{FromRequest, Query};
use http::StatusCode;
use serde_json::{Value, json};

pub type Refusal = (StatusCode, Json<Value>);
pub type Answer = Result<Json<Value>, Refusal>;

/// Every error of the real services is a 400 (`ExceptionAdvise`).
pub fn failure(code: &str, message: &str) -> Refusal {
    let errors = json!({ "ResponseInfo": null, "Errors": [{ "code": code, "message": message }] });
    (StatusCode::BAD_REQUEST, Json(errors))
}

pub struct Request {
    parameters: Vec<(String, String)>,
    pub body: Value,
}

impl<S: Send + Sync> FromRequest<S> for Request {
    type Rejection = Refusal;

    async fn from_request(request: axum::extract::Request, state: &S) -> Result<Self, Refusal> {
        let unreadable = |cause: String| failure("JsonMappingException", &cause);
        let Query(parameters) = Query::try_from_uri(request.uri())
            .map_err(|rejection| unreadable(rejection.body_text()))?;
        let Json(body) = Json::from_request(request, state)
            .await
            .map_err(|rejection| unreadable(rejection.body_text()))?;
        let request = Self { parameters, body };
        match request.at("RequestInfo/userInfo/id") {
            Some(id) if !id.is_i64() => Err(unreadable("userInfo.id is not a Long".into())),
            _ => Ok(request),
        }
    }
}

impl Request {
    pub fn at(&self, path: &str) -> Option<&Value> {
        at(&self.body, path)
    }

    pub fn text(&self, path: &str) -> &str {
        text(&self.body, path)
    }

    pub fn list(&self, path: &str) -> &[Value] {
        list(&self.body, path)
    }

    /// A field of `userInfo`, which no service verifies.
    pub fn user(&self, field: &str) -> &str {
        self.text(&format!("RequestInfo/userInfo/{field}"))
    }

    /// The user's role codes, each with its tenant.
    pub fn roles(&self) -> impl Iterator<Item = (&str, &str)> {
        let roles = self.list("RequestInfo/userInfo/roles").iter();
        roles.map(|role| (text(role, "code"), text(role, "tenantId")))
    }

    pub fn has_any_role(&self, codes: &[&str]) -> bool {
        self.roles().any(|(code, _)| codes.contains(&code))
    }

    /// `PrincipalScopeResolver.isPureCitizen`.
    pub fn is_citizen(&self) -> bool {
        !self.has_any_role(&["EMPLOYEE", "COMMON_EMPLOYEE"])
            && (self.has_any_role(&["CITIZEN"]) || self.user("type") == "CITIZEN")
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        let mut named = self.parameters.iter().filter(|(given, _)| given == name);
        named.find(|(_, value)| !value.is_empty()).map(|(_, value)| value.as_str())
    }

    /// From `a=x,y`, `a=x&a=y` or `a[]=x`.
    pub fn set(&self, name: &str) -> Vec<&str> {
        let is_named = |given: &str| given.strip_suffix("[]").unwrap_or(given) == name;
        let lists = self.parameters.iter().filter(|(given, _)| is_named(given));
        lists.flat_map(|(_, list)| list.split(',')).filter(|value| !value.is_empty()).collect()
    }

    /// Whether the set `name` has `value`. An empty set is no filter.
    pub fn asks_for(&self, name: &str, value: &str) -> bool {
        let set = self.set(name);
        set.is_empty() || set.contains(&value)
    }
}

/// Keys bind ignoring case, and the last one wins.
pub fn at<'v>(root: &'v Value, path: &str) -> Option<&'v Value> {
    let found = path.split('/').try_fold(root, |parent, name| {
        let mut members = parent.as_object()?.iter();
        members.rfind(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    });
    found.filter(|value| !value.is_null())
}

pub fn text<'v>(root: &'v Value, path: &str) -> &'v str {
    at(root, path).and_then(Value::as_str).unwrap_or_default()
}

pub fn list<'v>(root: &'v Value, path: &str) -> &'v [Value] {
    at(root, path).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

//! SCIM has an error format of its own.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::json;

use crate::policy::ChangeError;
use crate::store::StoreError;
use crate::web::problem::Problem;

#[derive(Debug, PartialEq)]
pub struct ScimError {
    status: StatusCode,
    kind: Option<&'static str>,
    detail: String,
}

impl ScimError {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, kind: None, detail: detail.into() }
    }

    /// A 400 with this `scimType`.
    pub fn bad(kind: &'static str, detail: impl Into<String>) -> Self {
        Self { kind: Some(kind), ..Self::new(StatusCode::BAD_REQUEST, detail) }
    }

    pub fn of_kind(self, kind: &'static str) -> Self {
        Self { kind: Some(kind), ..self }
    }
}

impl From<Problem> for ScimError {
    fn from(problem: Problem) -> Self {
        Self::new(problem.status, problem.detail)
    }
}

impl From<StoreError> for ScimError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Rejected(ChangeError::Exists(detail)) => {
                Self::new(StatusCode::CONFLICT, detail).of_kind("uniqueness")
            }
            StoreError::Rejected(ChangeError::Invalid { message, .. }) => {
                Self::bad("invalidValue", message)
            }
            other => Problem::from(other).into(),
        }
    }
}

impl IntoResponse for ScimError {
    fn into_response(self) -> Response {
        let mut body = json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
            "status": self.status.as_str(),
            "detail": self.detail,
        });
        if let Some((members, kind)) = body.as_object_mut().zip(self.kind) {
            members.insert("scimType".into(), kind.into());
        }
        super::reply(self.status, &body)
    }
}

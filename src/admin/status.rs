//! Health, readiness and metrics, which need no sign-in.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use serde_json::{Value, json};

use super::Admin;
use crate::util::background;
use crate::web::problem::Problem;

pub async fn health() -> Result<Json<Value>, Problem> {
    if let Some(task) = background::failed_task() {
        return Err(Problem::internal(format!("the background task {task} has failed")));
    }
    Ok(Json(json!({ "status": "ok" })))
}

pub async fn readiness(State(admin): State<Arc<Admin>>) -> Result<Json<Value>, Problem> {
    let policy = admin.node.store.policy()?;
    if !admin.node.identity.has_keys() {
        let detail = "Entra's signing keys have not been fetched yet; the log says why.";
        return Err(Problem::unavailable("entra_unavailable", detail));
    }
    Ok(Json(json!({ "status": "ready", "policyVersion": policy.version })))
}

pub async fn metrics(State(admin): State<Arc<Admin>>) -> Result<impl IntoResponse, Problem> {
    admin.routing.measure();
    admin.node.metrics.policy_staleness.set(admin.node.store.staleness().as_secs_f64());
    if let Ok(policy) = admin.node.store.policy() {
        // Before the first read they count as long expired, and 0 would mean that there are none.
        let expiry = policy.attributes_fresh_until().map(|end| (end / 1000).max(1));
        admin.node.metrics.attribute_expiry.set(expiry.unwrap_or(0));
    }
    let text = admin.node.metrics.render().map_err(Problem::internal)?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
}

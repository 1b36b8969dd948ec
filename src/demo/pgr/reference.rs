//! The services that a complaint screen calls and that hold no cases: master data, translations,
//! boundaries and menus, each with a short answer, and the file store's upload (`StorageController`).

use axum::extract::Multipart;
use axum::routing::post;
use axum::{Json, Router};
use http::StatusCode;
use serde_json::{Value, json};

use super::Shared;
use super::cases::{DEPARTMENT, LOCALITIES, SERVICE_CODES};
use super::request::{Refusal, Request, failure};

pub fn routes() -> Router<Shared> {
    let services =
        SERVICE_CODES.map(|code| json!({ "serviceCode": code, "department": DEPARTMENT }));
    let wards = LOCALITIES.map(|code| json!({ "code": code, "boundaryType": "Ward" }));
    let answers = [
        (
            "/mdms-v2/v1/_search",
            json!({ "MdmsRes": { "RAINMAKER-PGR": { "ServiceDefs": services } } }),
        ),
        ("/mdms-v2/v2/_search", json!({ "mdms": [] })),
        ("/localization/messages/v1/_search", json!({ "messages": [] })),
        ("/boundary-service/boundary/_search", json!({ "Boundary": wards })),
        (
            "/boundary-service/boundary-relationships/_search",
            json!({ "TenantBoundary": [{ "boundary": wards }] }),
        ),
        (
            "/boundary-service/boundary-hierarchy-definition/_search",
            json!({ "BoundaryHierarchy": [] }),
        ),
        ("/access/v1/actions/mdms/_get", json!({ "actions": [] })),
    ];
    let mut router = Router::new().route("/filestore/v1/files", post(upload));
    for (path, answer) in answers {
        router = router.route(path, post(async |_: Request| Json(answer)));
    }
    router
}

/// It keeps nothing.
async fn upload(mut form: Multipart) -> Result<(StatusCode, Json<Value>), Refusal> {
    let mut names = Vec::new();
    while let Ok(Some(field)) = form.next_field().await {
        names.extend(field.name().map(str::to_owned));
    }
    if !["file", "tenantId", "module"].iter().all(|needed| names.iter().any(|name| name == needed))
    {
        return Err(failure("MissingServletRequestParameterException", "A field is missing"));
    }
    let files = names.iter().filter(|name| *name == "file");
    let files = files.map(|_| json!({ "fileStoreId": uuid::Uuid::new_v4() }));
    Ok((StatusCode::CREATED, Json(json!({ "files": Vec::from_iter(files) }))))
}

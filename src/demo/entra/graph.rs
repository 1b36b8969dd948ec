//! The part of Microsoft Graph that Rowgate uses.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use http::header::{AUTHORIZATION, RETRY_AFTER};
use http::{HeaderMap, StatusCode, Uri};
use serde_json::{Value, json};
use uuid::Uuid;

use super::claims::merged;
use super::{Account, AccountKind, Directory};
use crate::demo::company::stable_id;
use crate::demo::server::lock;

type Shared = State<Arc<Directory>>;
type Parameters = Query<HashMap<String, String>>;
type Answer = Result<Json<Value>, Refusal>;

struct Refusal(StatusCode, &'static str, &'static str);

pub fn routes() -> Router<Arc<Directory>> {
    Router::new()
        .route("/v1.0/users", get(users))
        .route("/v1.0/{collection}/{id}", get(user))
        .route("/v1.0/{collection}/{id}/transitiveMemberOf/microsoft.graph.group", get(groups))
}

async fn users(State(directory): Shared, headers: HeaderMap) -> Answer {
    let tenant = authorise(&directory, &headers).await?;
    let accounts = lock(&directory.accounts);
    let first = accounts
        .iter()
        .find(|(_, it)| it.directory == tenant && it.kind != AccountKind::Application);
    Ok(Json(
        json!({ "value": Vec::from_iter(first.map(|(_, account)| json!({ "id": account.oid }))) }),
    ))
}

async fn user(
    State(directory): Shared,
    Path(place): Path<(String, Uuid)>,
    Query(asked): Parameters,
    headers: HeaderMap,
) -> Answer {
    let account = find(&directory, authorise(&directory, &headers).await?, &place)?;
    let all = merged([json!({ "id": account.oid }), account.properties]);
    let selected = asked.get("$select").map_or("id", String::as_str).split(',');
    Ok(Json(Value::from_iter(
        selected.map(|name| (name, all.get(name).cloned().unwrap_or_default())),
    )))
}

async fn groups(
    State(directory): Shared,
    Path(place): Path<(String, Uuid)>,
    Query(asked): Parameters,
    uri: Uri,
    headers: HeaderMap,
) -> Answer {
    let account = find(&directory, authorise(&directory, &headers).await?, &place)?;
    let number = |name: &str| asked.get(name).and_then(|text| text.parse::<usize>().ok());
    let top = number("$top").unwrap_or(100);
    let page = number("$skiptoken").unwrap_or(0);
    let is_advanced = headers.get("consistencylevel").is_some_and(|it| it == "eventual")
        && asked.contains_key("$count");
    let settings = lock(&directory.settings);
    if !is_advanced || !(1..=999).contains(&top) {
        return Err(Refusal(
            StatusCode::BAD_REQUEST,
            "Request_UnsupportedQuery",
            "A cast needs ConsistencyLevel and $count.",
        ));
    } else if page > 0 && settings.graph_fails_after_first_page {
        return Err(Refusal(StatusCode::INTERNAL_SERVER_ERROR, "UnknownError", ""));
    }

    // Pages may be empty; here the second always is.
    let mut pages: Vec<&[String]> = account.groups.chunks(top).collect();
    if pages.len() > 1 {
        pages.insert(1, &[]);
    }
    // Graph gives object ids, whatever form the tokens' groups claim has.
    let ids = pages
        .get(page)
        .copied()
        .unwrap_or_default()
        .iter()
        .map(|group| group.parse().unwrap_or_else(|_| stable_id(group)));
    let origin = settings.graph_next_origin.as_ref().unwrap_or(&settings.url);
    let next = (page + 1 < pages.len()).then(|| {
        format!("{origin}{}?$select=id&$top={top}&$count=true&$skiptoken={}", uri.path(), page + 1)
    });
    let mut body =
        merged([json!({ "@odata.count": account.groups.len(), "@odata.nextLink": next })]);
    body.as_object_mut()
        .map(|body| body.insert("value".into(), ids.map(|id: Uuid| json!({ "id": id })).collect()));
    Ok(Json(body))
}

/// The directory that the request's token is for.
async fn authorise(directory: &Directory, headers: &HeaderMap) -> Result<Uuid, Refusal> {
    let delay = lock(&directory.settings).graph_delay;
    tokio::time::sleep(delay).await;
    let token =
        headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    let known = token.and_then(|token| lock(&directory.graph_tokens).get(token).copied());
    match (known, lock(&directory.settings).graph_throttles.pop()) {
        (_, Some(seconds)) => {
            Err(Refusal(StatusCode::TOO_MANY_REQUESTS, "TooManyRequests", seconds))
        }
        (Some((tenant, true)), _) => Ok(tenant),
        (Some(_), _) => Err(Refusal(
            StatusCode::FORBIDDEN,
            "Authorization_RequestDenied",
            "Insufficient privileges to complete the operation.",
        )),
        (None, _) => Err(Refusal(
            StatusCode::UNAUTHORIZED,
            "InvalidAuthenticationToken",
            "Access token validation failure.",
        )),
    }
}

fn find(
    directory: &Directory,
    tenant: Uuid,
    (collection, id): &(String, Uuid),
) -> Result<Account, Refusal> {
    let own_collection = |account: &Account| {
        if account.kind == AccountKind::Application { "servicePrincipals" } else { "users" }
    };
    let accounts = lock(&directory.accounts);
    let mut all = accounts.iter().map(|(_, account)| account);
    let found =
        all.find(|it| (it.directory, it.oid) == (tenant, *id) && own_collection(it) == collection);
    found.cloned().ok_or(Refusal(
        StatusCode::NOT_FOUND,
        "Request_ResourceNotFound",
        "The resource does not exist.",
    ))
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let Self(status, code, text) = self;
        let retry_after =
            (status == StatusCode::TOO_MANY_REQUESTS).then_some([(RETRY_AFTER, text)]);
        (status, retry_after, Json(json!({ "error": { "code": code, "message": text } })))
            .into_response()
    }
}

//! Reads a request's parts, with errors that name the field.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use http::StatusCode;
use http::request::Parts;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::caller::AdminCaller;
use crate::identity::AuthError;
use crate::web::problem::Problem;

pub const MAX_BODY_BYTES: usize = 4 << 20;
const MAX_UPLOAD_BYTES: usize = 32 << 20;

impl<S: Sync> FromRequestParts<S> for AdminCaller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts.extensions.get().cloned().ok_or_else(|| AuthError::Missing.into())
    }
}

pub struct Segment<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Segment<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        match Path::from_request_parts(parts, state).await {
            Ok(Path(value)) => Ok(Self(value)),
            Err(_) => Err(Problem::not_found("The id in the path is malformed.")),
        }
    }
}

pub struct Parameters<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Parameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        Self::parse(parts.uri.query().unwrap_or_default())
    }
}

impl<T: DeserializeOwned> Parameters<T> {
    pub fn parse(query: &str) -> Result<Self, Problem> {
        // PostgreSQL cannot compare text that holds one.
        if query.contains("%00") {
            return Err(Problem::bad_request(
                "invalid_parameter",
                "The query holds a NUL character.",
            ));
        }
        // A form sends its empty fields too; they filter nothing.
        let filled: Vec<&str> = query
            .split('&')
            // But this flag, left out, would turn a trial into the real thing.
            .map(|pair| {
                if pair.trim_end_matches('=').eq_ignore_ascii_case("dryRun") {
                    "dryRun=true"
                } else {
                    pair
                }
            })
            .filter(|pair| pair.split_once('=').map_or(!pair.is_empty(), |it| !it.1.is_empty()))
            .collect();
        let uri = format!("/?{}", filled.join("&")).parse().map_err(Problem::internal)?;
        match Query::try_from_uri(&uri) {
            Ok(Query(value)) => Ok(Self(value)),
            Err(rejection) => {
                let text = rejection.body_text();
                let fault = text.split_once(": ").map_or(text.as_str(), |(_, fault)| fault);
                Err(Problem::bad_request("invalid_parameter", format!("In the query, {fault}.")))
            }
        }
    }
}

pub struct JsonBody<T>(pub T);

/// No body stands for the default.
pub struct OptionalJson<T>(pub T);

/// A file as the whole body, whatever its `Content-Type`.
pub struct Upload(pub Bytes);

impl<S: Send + Sync> FromRequest<S> for Upload {
    type Rejection = Problem;

    async fn from_request(mut request: Request, state: &S) -> Result<Self, Problem> {
        axum::extract::DefaultBodyLimit::max(MAX_UPLOAD_BYTES).apply(&mut request);
        match read_body(request, state, MAX_UPLOAD_BYTES).await? {
            bytes if bytes.starts_with(b"--") => Err(Problem::bad_request(
                "unsupported_body",
                "Send the file itself as the body, not a form: with curl, --data-binary @file.",
            )),
            bytes => Ok(Self(bytes)),
        }
    }
}

impl<S: Send + Sync, T: DeserializeOwned + Default> FromRequest<S> for OptionalJson<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let bytes = read_body(request, state, MAX_BODY_BYTES).await?;
        Ok(Self(if bytes.is_empty() { T::default() } else { JsonBody::parse(&bytes)?.0 }))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        Self::parse(&read_body(request, state, MAX_BODY_BYTES).await?)
    }
}

async fn read_body(
    request: Request,
    state: &(impl Send + Sync),
    limit: usize,
) -> Result<Bytes, Problem> {
    Bytes::from_request(request, state).await.map_err(|rejection| match rejection.status() {
        StatusCode::PAYLOAD_TOO_LARGE => Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "body_too_large",
            format!("The body is larger than {} MiB.", limit >> 20),
        ),
        _ => Problem::bad_request("malformed_request", "The body could not be read to its end."),
    })
}

impl<T: DeserializeOwned> JsonBody<T> {
    pub fn parse(bytes: &[u8]) -> Result<Self, Problem> {
        let not_json = |fault: &dyn std::fmt::Display| {
            Problem::bad_request("invalid_json", format!("The body {fault}."))
        };
        // PowerShell saves JSON with a byte-order mark, or as UTF-16.
        let text = crate::util::encoding::decode_text(bytes).map_err(|fault| not_json(&fault))?;
        serde_json::from_str::<serde::de::IgnoredAny>(&text)
            .map_err(|error| not_json(&format!("is not JSON: {error}")))?;

        let parsed =
            serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(&text));
        parsed.map(Self).map_err(|error| {
            let field = error.path().to_string();
            let fault = error.inner().to_string();
            let fault = fault.rsplit_once(" at line ").map_or(fault.as_str(), |(fault, _)| fault);
            let problem =
                |detail| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "invalid_change", detail);
            match field.as_str() {
                "." => problem(fault.to_owned()),
                _ => problem(format!("{field}: {fault}")).with_reason(json!({ "field": field })),
            }
        })
    }
}

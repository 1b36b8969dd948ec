//! Responses that are checked before the client may see any of them.

pub mod batch;
pub mod decompress;
pub mod export;
pub mod redirect_loop;
pub mod scope_too_large;

use std::sync::Arc;

use bytes::Bytes;
use http::header::{CONTENT_DISPOSITION, CONTENT_LOCATION, CONTENT_TYPE, LOCATION};
use http::response::Parts;
use http::{HeaderMap, HeaderValue, Response, StatusCode};

use crate::config::{Profile, Upstream};
use crate::proxy::mcp::results::ResultFilter;
use crate::proxy::upstream::public_urls::PublicUrls;
use crate::rewrite::via::odata;
use crate::rewrite::{ExportFormat, Json, Pointer, ResponseError, ResponseRule, RowFilter};
use crate::web::problem::Problem;
use batch::BatchFilter;
use decompress::decompress;

/// They describe the upstream's bytes, and would let a client ask for part of those, or tell
/// whether hidden rows changed.
const OF_THE_ORIGINAL: &str = "accept-ranges content-digest content-encoding content-length content-md5 content-range \
                               digest etag last-modified repr-digest transfer-encoding";

/// What must be checked or dropped in the upstream's response.
#[derive(Default)]
pub struct ResponseFilter {
    pub rows: Vec<(Arc<ResponseRule>, RowFilter)>,
    pub odata: Vec<odata::ResponseCheck>,
    pub batch: Option<Box<BatchFilter>>,
    pub mcp: Option<Box<ResultFilter>>,
}

impl ResponseFilter {
    pub fn is_needed(&self) -> bool {
        !self.rows.is_empty()
            || !self.odata.is_empty()
            || self.batch.is_some()
            || self.mcp.is_some()
    }

    /// Whether the text of the service's 4xx can hold nothing that is hidden.
    fn shows_errors(&self) -> bool {
        self.rows.is_empty()
            && self.odata.iter().all(odata::ResponseCheck::shows_errors)
            && self.batch.iter().flat_map(|batch| &batch.parts).all(|(_, part)| part.shows_errors())
    }

    pub fn apply(
        &self,
        response: Response<Bytes>,
        upstream: &Upstream,
        public_urls: &PublicUrls,
        request_id: &str,
    ) -> Result<Response<Bytes>, Problem> {
        let (mut head, body) = response.into_parts();
        let status = head.status;
        if let Some(batch) = self.batch.as_ref().filter(|_| status.is_success()) {
            let bytes = decompress(&head.headers, &body, upstream.max_response_bytes)
                .map_err(|fault| unfilterable(&fault))?;
            let filter_part = |filter: &Self, part| match filter.is_needed() {
                true => filter.apply(part, upstream, public_urls, request_id).unwrap_or_else(
                    |problem| problem.to_response(request_id, None).map(Bytes::from),
                ),
                false => part,
            };
            let body = batch
                .apply(&mut head, &bytes, &filter_part)
                .map_err(|fault| unfilterable(&fault))?;
            self.clean_head(&mut head);
            return Ok(Response::from_parts(head, body.into()));
        }
        let plain = || decompress(&head.headers, &body, upstream.max_response_bytes);
        let json = || plain().and_then(|bytes| Json::parse(&bytes));
        let is_service_document = || {
            let is_it =
                |bytes: &[u8]| self.odata.iter().any(|check| check.is_service_document(bytes));
            plain().is_ok_and(|bytes| is_it(&bytes))
        };
        let is_optional =
            self.batch.is_none() && self.odata.iter().all(odata::ResponseCheck::is_optional);
        let is_trusted = self.shows_errors() && (status.is_client_error() || is_optional);
        let body = match status {
            StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED => {
                return Err(unfilterable("is not whole"));
            }
            _ if status == StatusCode::NO_CONTENT || status.is_redirection() => String::new(),
            _ if let Some(filter) = &self.mcp => {
                let refusal = |fault: String| {
                    if status.is_success() { unfilterable(&fault) } else { withheld(status) }
                };
                plain().and_then(|bytes| filter.apply(&head.headers, &bytes)).map_err(refusal)?
            }
            _ if status.is_success()
                && let ([(rule, row_filter)], []) =
                    (self.rows.as_slice(), self.odata.as_slice())
                && let Ok(bytes) = plain()
                && let Some(filtered) = rule.filter_text(&bytes, row_filter) =>
            {
                filtered?
            }
            _ if status.is_success() => match json() {
                Ok(json) => self.filter(json, public_urls)?,
                Err(_) if is_trusted || is_service_document() => {
                    return Ok(Response::from_parts(head, body));
                }
                Err(fault) => return Err(unfilterable(&fault)),
            },
            _ if is_trusted => return Ok(Response::from_parts(head, body)),
            // Some services answer so for a key that they do not have.
            StatusCode::BAD_REQUEST
            | StatusCode::FORBIDDEN
            | StatusCode::GONE
            | StatusCode::UNPROCESSABLE_ENTITY
                if !self.odata.iter().all(odata::ResponseCheck::shows_errors) =>
            {
                return Err(ResponseError::OutsideScope.into());
            }
            _ => digit_errors(json().ok(), upstream, status).ok_or_else(|| withheld(status))?,
        };
        self.clean_head(&mut head);
        Ok(Response::from_parts(head, body.into()))
    }

    /// Set for a response that is filtered line by line, and so need not be read whole.
    pub fn export_format(&self, head: &Parts) -> Option<ExportFormat> {
        if self.rows.is_empty() || head.status != StatusCode::OK {
            return None;
        }
        let declared = head.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let essence = declared.and_then(|it| it.split(';').next()).unwrap_or_default();
        let file_extension = || {
            let header = head.headers.get(CONTENT_DISPOSITION)?;
            let name = parameter(header, "filename").or(parameter(header, "filename*"))?;
            Some(name.rsplit_once('.')?.1)
        };
        let subtype = essence.rsplit(['/', '+']).next();
        for word in subtype.into_iter().chain(file_extension()) {
            match word.trim().to_ascii_lowercase().trim_start_matches("x-") {
                "json" => return None,
                "csv" | "tsv" | "tab-separated-values" => return Some(ExportFormat::Csv),
                "ndjson" | "jsonl" | "jsonlines" | "json-lines" => {
                    return Some(ExportFormat::Ndjson);
                }
                _ => {}
            }
        }
        self.rows.iter().find_map(|(rule, _)| rule.format)
    }

    /// Removes the headers that would not hold for the filtered response, or tell of hidden rows.
    pub fn clean_head(&self, head: &mut Parts) {
        let dropped =
            self.rows.iter().flat_map(|(rule, _)| rule.drop_headers.iter().map(String::as_str));
        for name in OF_THE_ORIGINAL.split(' ').chain(dropped) {
            head.headers.remove(name);
        }
        head.headers.remove(CONTENT_LOCATION);
        if !head.status.is_redirection() {
            head.headers.remove(LOCATION);
        }
    }

    fn filter(&self, mut json: Json, public_urls: &PublicUrls) -> Result<String, ResponseError> {
        self.rows.iter().try_for_each(|(rule, row_filter)| rule.filter(&mut json, row_filter))?;
        self.odata
            .iter()
            .try_for_each(|check| check.apply(&mut json, &|link| public_urls.url(link)))?;
        Ok(json.to_text())
    }
}

impl From<ResponseError> for Problem {
    fn from(error: ResponseError) -> Self {
        match error {
            // The same as for a record that does not exist, so that ids cannot be probed.
            ResponseError::OutsideScope => withheld(StatusCode::NOT_FOUND),
            ResponseError::Unfilterable(cause) => unfilterable(&cause),
        }
    }
}

/// The one that `Content-Type` declares.
pub fn charset(headers: &HeaderMap) -> Option<&str> {
    parameter(headers.get(CONTENT_TYPE)?, "charset")
}

fn parameter<'v>(header: &'v HeaderValue, name: &str) -> Option<&'v str> {
    let mut pairs = header.to_str().ok()?.split(';').filter_map(|pair| pair.split_once('='));
    let (_, value) = pairs.find(|(given, _)| given.trim().eq_ignore_ascii_case(name))?;
    Some(value.trim().trim_matches('"'))
}

pub fn unfilterable(fault: &str) -> Problem {
    // The fault can quote the response, and the response can hold other people's rows.
    let (said, _) = fault.split_once('"').unwrap_or((fault, ""));
    let detail = format!(
        "The service's response {}, so its rows cannot be checked.",
        said.trim_end_matches([' ', ':'])
    );
    Problem::new(StatusCode::BAD_GATEWAY, "reply_unfilterable", detail)
}

/// DIGIT's clients show its `Errors`, which hold no rows.
fn digit_errors(response: Option<Json>, upstream: &Upstream, status: StatusCode) -> Option<String> {
    let response = response
        .filter(|_| upstream.profile == Some(Profile::Digit) && status.is_client_error())?;
    let errors = Pointer::to(&["Errors"]).find_one(&response).ok()??.clone();
    Some(Json::object([("ResponseInfo", Json::Null), ("Errors", errors)]).to_string())
}

fn withheld(status: StatusCode) -> Problem {
    let detail = if status == StatusCode::NOT_FOUND {
        "The service has nothing at this address that is within your scope.".into()
    } else {
        format!(
            "The service answered {status}. Its text is withheld, since it could hold rows outside your scope."
        )
    };
    Problem::new(
        if status.is_client_error() { status } else { StatusCode::BAD_GATEWAY },
        "upstream_error",
        detail,
    )
}

//! Replies that must be read whole before the client may see any of them.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LOCATION, LOCATION};
use http::{HeaderMap, Response, StatusCode};

use crate::config::{Profile, Upstream};
use crate::problem::Problem;
use crate::rewrite::{Json, Limits, Pointer, ReplyError, ResponseRule, odata};

/// They describe the upstream's bytes, and would let a client ask for part of those, or tell
/// whether hidden rows changed.
const OF_THE_ORIGINAL: &str = "accept-ranges content-digest content-encoding content-length content-md5 content-range \
                               digest etag last-modified repr-digest transfer-encoding";

#[derive(Default)]
pub struct ReplyFilter {
    pub rows: Vec<(Arc<ResponseRule>, Limits)>,
    /// Set for an OData collection; true if the caller is limited.
    pub odata: Option<bool>,
}

impl ReplyFilter {
    pub fn is_needed(&self) -> bool {
        !self.rows.is_empty() || self.odata.is_some()
    }

    pub fn apply(
        &self,
        reply: Response<Bytes>,
        upstream: &Upstream,
        own_origin: &str,
    ) -> Result<Response<Bytes>, Problem> {
        let (mut head, body) = reply.into_parts();
        let status = head.status;
        let json = || {
            decode(&head.headers, &body, upstream.max_reply_bytes)
                .and_then(|bytes| Json::parse(&bytes))
        };
        let is_trusted =
            self.rows.is_empty() && (status.is_client_error() || self.odata == Some(false));
        let body = match status {
            StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED => {
                return Err(unfilterable("is not whole"));
            }
            _ if status == StatusCode::NO_CONTENT || status.is_redirection() => String::new(),
            _ if status.is_success() => match json() {
                Ok(json) => self.filter(json, upstream, own_origin)?,
                Err(_) if is_trusted => return Ok(Response::from_parts(head, body)),
                Err(fault) => return Err(unfilterable(&fault)),
            },
            _ if is_trusted => return Ok(Response::from_parts(head, body)),
            _ => digit_errors(json().ok(), upstream, status).ok_or_else(|| withheld(status))?,
        };
        let dropped =
            self.rows.iter().flat_map(|(rule, _)| rule.drop_headers.iter().map(String::as_str));
        OF_THE_ORIGINAL.split(' ').chain(dropped).for_each(|name| _ = head.headers.remove(name));
        head.headers.remove(CONTENT_LOCATION);
        if !status.is_redirection() {
            head.headers.remove(LOCATION);
        }
        Ok(Response::from_parts(head, body.into()))
    }

    fn filter(
        &self,
        mut json: Json,
        upstream: &Upstream,
        own_origin: &str,
    ) -> Result<String, ReplyError> {
        self.rows.iter().try_for_each(|(rule, limits)| rule.filter(&mut json, limits))?;
        if let Some(is_limited) = self.odata {
            let origins: Vec<String> =
                upstream.servers.iter().map(|url| url.origin().ascii_serialization()).collect();
            odata::check_reply(&mut json, is_limited, &origins, own_origin)?;
        }
        Ok(json.to_string())
    }
}

impl From<ReplyError> for Problem {
    fn from(error: ReplyError) -> Self {
        match error {
            // The same as for a record that does not exist, so that ids cannot be probed.
            ReplyError::OutsideScope => withheld(StatusCode::NOT_FOUND),
            ReplyError::Unfilterable(cause) => unfilterable(&cause),
        }
    }
}

/// Some services compress whatever is asked. The error completes "The reply …".
pub fn decode(headers: &HeaderMap, body: &[u8], limit: usize) -> Result<Vec<u8>, String> {
    let codings: Vec<_> = headers
        .get_all(CONTENT_ENCODING)
        .iter()
        .map(|it| it.as_bytes().trim_ascii().to_ascii_lowercase())
        .collect();
    let corrupt = |_| "cannot be decompressed".to_owned();
    let reader: Box<dyn Read> = match codings.join(&b',').as_slice() {
        b"" | b"identity" => Box::new(body),
        b"gzip" | b"x-gzip" => Box::new(flate2::read::MultiGzDecoder::new(body)),
        // With zlib's header as the standard has it, or without, as some servers send it.
        b"deflate" if body.first().is_some_and(|byte| byte & 0x0f == 8) => {
            Box::new(flate2::read::ZlibDecoder::new(body))
        }
        b"deflate" => Box::new(flate2::read::DeflateDecoder::new(body)),
        b"br" => Box::new(brotli::Decompressor::new(body, 4096)),
        b"zstd" => Box::new(zstd::Decoder::new(body).map_err(corrupt)?),
        _ => return Err("has an unknown Content-Encoding".into()),
    };
    let mut plain = Vec::new();
    reader.take(limit as u64 + 1).read_to_end(&mut plain).map_err(corrupt)?;
    if plain.len() > limit { Err(too_large(limit)) } else { Ok(plain) }
}

pub fn too_large(limit: usize) -> String {
    format!("is larger than {limit} bytes")
}

pub fn unfilterable(fault: &str) -> Problem {
    // The fault can quote the reply, and the reply can hold other people's rows.
    let (said, _) = fault.split_once('"').unwrap_or((fault, ""));
    let detail = format!(
        "The service's reply {}, so its rows cannot be checked.",
        said.trim_end_matches([' ', ':'])
    );
    Problem::new(StatusCode::BAD_GATEWAY, "reply_unfilterable", detail)
}

/// DIGIT's clients show its `Errors`, which hold no rows.
fn digit_errors(reply: Option<Json>, upstream: &Upstream, status: StatusCode) -> Option<String> {
    let reply =
        reply.filter(|_| upstream.profile == Some(Profile::Digit) && status.is_client_error())?;
    let errors = Pointer::to(&["Errors"]).find_one(&reply).ok()??.clone();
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

//! A request, as far as a decision reads it.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{ALLOW, CONTENT_ENCODING, CONTENT_TYPE, UPGRADE};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use smol_str::SmolStr;

use crate::config::{Requirement, Route};
use crate::proxy::routing::router::Router;
use crate::rewrite::request::path::{Ambiguity, RequestPath};
use crate::rewrite::{BodyKind, Message, RewriteError, RewriteResult, Source, boundary_of};
use crate::util::text::percent_decode;
use crate::web::problem::Problem;

const METHOD_OVERRIDES: [&str; 3] =
    ["x-http-method-override", "x-http-method", "x-method-override"];

pub struct Incoming<'a> {
    pub method: &'a Method,
    pub path: RequestPath,
    raw_query: &'a str,
    pub headers: &'a HeaderMap,
}

/// A whole body.
#[derive(Clone)]
pub struct Content {
    pub bytes: Bytes,
    /// Replaces the client's `Content-Type`.
    pub new_type: Option<HeaderValue>,
}

impl Content {
    pub fn json(text: String) -> Self {
        Self { bytes: text.into(), new_type: Some(HeaderValue::from_static("application/json")) }
    }
}

impl<'a> Incoming<'a> {
    pub fn parse(
        method: &'a Method,
        target: &'a [u8],
        headers: &'a HeaderMap,
    ) -> Result<Self, Problem> {
        let target = str::from_utf8(target).map_err(|_| ambiguous("bytes that are not UTF-8"))?;
        let path = target.split(['?']).next().unwrap_or_default();
        let path = RequestPath::parse_allowing_raw(path).map_err(ambiguous)?;
        Ok(Self::with_path(path, method, target.as_bytes(), headers))
    }

    /// For a target that [`Incoming::parse`] accepted, and the path that it made of it.
    pub fn with_path(
        path: RequestPath,
        method: &'a Method,
        target: &'a [u8],
        headers: &'a HeaderMap,
    ) -> Self {
        let raw_query =
            str::from_utf8(target).ok().and_then(|it| it.split_once(['?'])).unwrap_or_default().1;
        Self { method, path, raw_query, headers }
    }

    /// The path is matched first, so a method that a strict route lacks never reaches a catch-all.
    pub fn route<'r>(&self, router: &'r Router) -> Result<&'r Arc<Route>, Problem> {
        let routes = router.find(&self.path);
        let route = routes.iter().find(|route| route.allows_method(self.method));
        if let Some(Ambiguity { position, cause }) = self.path.ambiguity
            && !route.is_some_and(|route| route.raw_path && position >= route.pattern.before_rest())
        {
            return Err(ambiguous(cause));
        }
        if routes.is_empty() {
            let detail = match router.is_empty() {
                true => "No route takes this host.",
                false => "No route matches this path.",
            };
            return Err(Problem::new(StatusCode::NOT_FOUND, "no_route", detail));
        }
        route.ok_or_else(|| {
            let listed = routes.iter().flat_map(|route| route.methods.iter().flatten());
            let mut allowed: Vec<&str> = listed.map(Method::as_str).collect();
            if allowed.contains(&"GET") && !allowed.contains(&"HEAD") {
                allowed.push("HEAD");
            }
            let allowed = allowed.join(", ");
            let detail = format!("This path takes {allowed}.");
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail)
                .with_header(ALLOW, &allowed)
        })
    }

    /// The value at a source in the path or the headers.
    pub fn value_at(&self, source: &Source) -> RewriteResult<Option<SmolStr>> {
        match source {
            Source::Path(position) => {
                Ok(self.path.segments().get(*position).map(|segment| segment.decoded.clone()))
            }
            Source::Header(name) if self.headers.get_all(name).iter().count() > 1 => {
                Err(RewriteError::Ambiguous(format!("The header {name} is given more than once.")))
            }
            Source::Header(name) => {
                let text = self.headers.get(name).and_then(|value| value.to_str().ok());
                Ok(text.filter(|text| !text.is_empty()).map(Into::into))
            }
            Source::Query(_) | Source::Json(_) => Ok(None),
        }
    }

    pub fn has_query(&self) -> bool {
        !self.raw_query.is_empty()
    }

    pub fn is_read(&self) -> bool {
        [Method::GET, Method::HEAD, Method::OPTIONS].contains(self.method)
    }

    pub fn opens_websocket(&self) -> bool {
        self.method == Method::GET
            && self
                .headers
                .get(UPGRADE)
                .is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"websocket"))
    }

    pub fn message<'m>(&'m self, body: Option<&'m Content>) -> Message<'m> {
        let bytes = body.map_or(&[][..], |body| &body.bytes);
        Message::new(
            self.raw_query,
            bytes,
            if bytes.is_empty() && !self.is_read() { BodyKind::Json } else { self.body_kind() },
        )
    }

    /// Refuses TRACE where it would show the caller the upstream's credentials, and an override,
    /// which would have the upstream run a method that was not decided on.
    pub fn check_method(&self, route: &Route) -> Result<(), Problem> {
        // TRACK is what IIS calls it.
        let echoes =
            ["TRACE", "TRACK"].iter().any(|name| self.method.as_str().eq_ignore_ascii_case(name));
        if echoes && !route.upstream.headers.added.is_empty() {
            return Err(refuse_method(&format!("This path does not take {}.", self.method)));
        }
        if route.methods.is_none()
            && route.mcp.is_none()
            && !matches!(route.requirement, Requirement::Rules(_))
        {
            return Ok(());
        }
        let mut names = self
            .raw_query
            .split(['&', ';'])
            .filter_map(|pair| percent_decode(pair.split(['=']).next()?).ok());
        let in_header =
            self.headers.keys().map(|it| it.as_str()).find(|name| METHOD_OVERRIDES.contains(name));
        match in_header.or_else(|| {
            names.any(|name| crate::util::text::is_method_override(&name)).then_some("_method")
        }) {
            Some(name) => Err(Problem::bad_request(
                "ambiguous_request",
                format!("This route takes no method override ({name}): send the method itself."),
            )),
            None => Ok(()),
        }
    }

    pub fn body_kind(&self) -> BodyKind<'a> {
        if self.is_read() {
            // Some frameworks merge it into the query, and others ignore it.
            return BodyKind::Unreadable("a body on GET");
        }
        let mut types = self.headers.get_all(CONTENT_TYPE).iter();
        let only =
            types.next().filter(|_| types.next().is_none()).and_then(|value| value.to_str().ok());
        let declared = only.unwrap_or_default().to_ascii_lowercase().replace([' ', '"'], "");
        let (essence, parameters) = declared.split_once(';').unwrap_or((&declared, ""));
        let is_utf8 = |parameter: &str| {
            !parameter.contains("charset") || ["charset=utf-8", "charset=utf8"].contains(&parameter)
        };
        if self.headers.get_all(CONTENT_ENCODING).iter().any(|coding| coding != "identity") {
            BodyKind::Unreadable("a compressed body")
        } else if !parameters.split(';').all(is_utf8) || declared.contains(',') {
            BodyKind::Unreadable("a body that is not UTF-8")
        } else if essence == "application/json"
            || essence.starts_with("application/") && essence.ends_with("+json")
        {
            BodyKind::Json
        } else if essence == "application/x-www-form-urlencoded" {
            BodyKind::Form
        } else if essence == "multipart/form-data" {
            match only.and_then(boundary_of) {
                Some(boundary) => BodyKind::Multipart { boundary },
                None => BodyKind::Unreadable("a multipart body without one clear boundary"),
            }
        } else {
            BodyKind::Unreadable("a body of this Content-Type")
        }
    }
}

/// For a method that no route lists. A 405 must name others.
pub fn refuse_method(detail: &str) -> Problem {
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail)
        .with_header(ALLOW, "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
}

fn ambiguous(cause: &str) -> Problem {
    Problem::bad_request("ambiguous_path", format!("The path holds {cause}."))
}

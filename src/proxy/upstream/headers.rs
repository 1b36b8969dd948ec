//! The head that the upstream receives, and that of its response.

use std::borrow::Cow;

use bytes::Bytes;
use http::header::*;
use http::response::Parts;
use http::uri::Authority;
use http::{Method, Request, Response, StatusCode, Version};
use pingora::http::RequestHeader;
use pingora::{Error, ErrorType, OrErr, Result};

use super::Endpoint;
use super::public_urls::PublicUrls;
use crate::config::reserved_headers::{is_own_cookie, is_reserved_header};
use crate::config::{Profile, Protocol, Route, Upstream};
use crate::identity::{Identity, SecretKey, is_bearer};
use crate::proxy::authorize::AuthorizedRequest;
use crate::proxy::authorize::request::Content;
use crate::proxy::downstream::Downstream;
use crate::proxy::downstream::digit_token::TOKEN_HEADER;
use crate::proxy::downstream::head::hops_left;
use crate::proxy::downstream::origin::RequestOrigin;
use crate::proxy::fast_path;
use crate::proxy::fast_path::header_writer::HeaderWriter;
use crate::proxy::mcp;
use crate::proxy::mcp::session::Owner;
use crate::rewrite::Source;
use crate::telemetry::TRACEPARENT;
use crate::web::problem::REQUEST_ID;

/// How many headers Rowgate adds, at most.
const ADDED: usize = 20;

static FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
static FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");
static ASSERTION: HeaderName = HeaderName::from_static("x-rowgate-assertion");
static SCOPE: HeaderName = HeaderName::from_static("x-rowgate-scope");
static MODE: HeaderName = HeaderName::from_static("x-rowgate-mode");

#[derive(Clone, Copy)]
pub enum Payload<'a> {
    None,
    /// Read, and perhaps rewritten.
    Whole(&'a Content),
    Streamed,
}

/// Everything that goes into one request to an upstream.
pub struct Outgoing<'a> {
    pub route: &'a Route,
    /// The route's, unless a lookup names another.
    pub upstream: &'a Upstream,
    pub authorized: &'a AuthorizedRequest,
    pub request_origin: &'a RequestOrigin,
    pub identity: &'a Identity,
    pub secret: Option<&'a SecretKey>,
    pub payload: Payload<'a>,
    /// The target, if it fetches a record and is not the caller's request.
    pub lookup: Option<&'a str>,
    pub assertion: Option<std::sync::Arc<str>>,
}

impl Outgoing<'_> {
    /// The request's bytes, if it can take the [fast path](fast_path).
    pub fn bytes(&self, client: &Downstream, endpoint: &Endpoint) -> Result<Option<Vec<u8>>> {
        let (sent, body) = (client.head(), self.whole_body(client).map(|body| &**body));
        let (method, target) = (self.method(sent), self.target(endpoint));
        let is_plain = (body.is_some() || matches!(self.payload, Payload::None))
            && !self.authorized.opens_websocket
            && fast_path::is_plain_request(&method, &target, body)
            && fast_path::is_on();
        let add_headers = |bytes: &mut Vec<u8>| self.add_headers(sent, endpoint, bytes);
        let write =
            || fast_path::write_request(&method, &target, add_headers, body.unwrap_or_default());
        is_plain.then(write).transpose()
    }

    /// None if there is none, or it is still to be read from the client.
    pub fn whole_body<'b>(&'b self, client: &'b Downstream) -> Option<&'b Bytes> {
        match self.payload {
            Payload::None => None,
            Payload::Whole(content) => Some(&content.bytes),
            Payload::Streamed => client.whole_body(),
        }
    }

    /// The request's head, for one of pingora's sessions.
    pub fn head(&self, sent: &RequestHeader, endpoint: &Endpoint) -> Result<RequestHeader> {
        let mut head = Request::new(()).into_parts().0;
        head.method = self.method(sent);
        head.headers.reserve(sent.headers.len() + ADDED);
        self.add_headers(sent, endpoint, &mut head.headers)?;
        let target = self.target(endpoint);
        let mut head = RequestHeader::from(head);
        if self.upstream.protocol == Protocol::Http2 {
            head.set_uri(endpoint.uri(self.host(endpoint), &target).map_err(Error::into_down)?);
        } else {
            head.set_raw_path(target.as_bytes()).map_err(Error::into_down)?;
        }
        Ok(head)
    }

    /// How the caller reaches what a server with this base path links to.
    pub fn public_urls<'u>(&'u self, base_path: &'u str) -> PublicUrls<'u> {
        let host = self.request_origin.host.as_ref().and_then(|host| host.to_str().ok());
        PublicUrls {
            servers: &self.upstream.servers,
            base_path,
            preserves_host: self.upstream.preserve_host,
            scheme: self.request_origin.proto,
            host: host.unwrap_or_default(),
            prefix: &self.route.stripped_prefix,
        }
    }

    /// None but on an MCP route.
    pub fn session_owner(&self) -> Option<Owner<'_>> {
        self.route.mcp.as_ref()?;
        let user = self.authorized.cached_permit.permit.user()?.key;
        Some(Owner {
            secret: self.secret?,
            user,
            route: &self.route.name,
            upstream: &self.upstream.name,
        })
    }

    /// The `Host` that the upstream gets.
    fn host<'h>(&'h self, endpoint: &'h Endpoint) -> &'h HeaderValue {
        let is_host = |host: &&HeaderValue| {
            !host.as_bytes().contains(&b'@') && Authority::try_from(host.as_bytes()).is_ok()
        };
        let public = self.request_origin.host.as_ref().filter(|_| self.upstream.preserve_host);
        public.filter(is_host).unwrap_or(&endpoint.host)
    }

    fn method(&self, sent: &RequestHeader) -> Method {
        match (self.lookup, self.payload) {
            (Some(_), Payload::None) => Method::GET,
            (Some(_), _) => Method::POST,
            // Even the length of the unfiltered response says something.
            _ if sent.method == Method::HEAD && self.authorized.response_filter.is_needed() => {
                Method::GET
            }
            _ => sent.method.clone(),
        }
    }

    fn target(&self, endpoint: &Endpoint) -> Cow<'_, str> {
        let target = self.lookup.unwrap_or(&self.authorized.target);
        match endpoint.base_path.as_str() {
            "" => target.into(),
            base_path => format!("{base_path}{target}").into(),
        }
    }

    /// Made afresh, so a header of the client's arrives only by being let through, and nothing that
    /// the client says can remove one of ours.
    fn add_headers(
        &self,
        sent: &RequestHeader,
        endpoint: &Endpoint,
        headers: &mut impl HeaderWriter,
    ) -> Result<()> {
        if self.upstream.protocol == Protocol::Http1 {
            headers.add(&HOST, self.host(endpoint));
        }
        self.pass_on(sent, headers)?;
        self.frame(sent, headers);
        self.describe_origin(headers)?;
        for encoded in self.authorized.permit_headers(self.route.sends_scope_header(self.upstream))
        {
            headers.add_all(encoded);
        }
        if let Some(assertion) = &self.assertion {
            headers.add(&ASSERTION, &value_of(assertion.as_bytes())?);
        }
        if let Some(scope) = &self.authorized.own_scope_header {
            headers.add(&SCOPE, &value_of(scope.as_bytes())?);
        }
        for (name, value) in self.authorized.mcp_headers.as_deref().into_iter().flatten() {
            headers.add(name, value);
        }
        if self.route.report_only {
            headers.add(&MODE, &HeaderValue::from_static("report"));
        }
        Ok(())
    }

    fn pass_on(&self, head: &RequestHeader, headers: &mut impl HeaderWriter) -> Result<()> {
        let sent = &head.headers;
        let connection_options = connection_options(sent);
        let is_filtered = self.authorized.response_filter.is_needed();
        let is_mcp = self.route.mcp.is_some();
        let upstream = self.upstream;
        let keeps_token = upstream.forward_token
            || upstream.own_bearer && self.identity.has_foreign_bearer(sent)
            || !sent.get_all(AUTHORIZATION).iter().any(|it| is_bearer(it.as_bytes()));
        // The upstream must see the very value that was decided on.
        let was_decided_on = |name: &str| {
            self.route.sources().any(|it| matches!(it, Source::Header(own) if own == name))
        };
        let ours = match (self.lookup, is_filtered) {
            (Some(_), _) => Some((ACCEPT, HeaderValue::from_static("application/json"))),
            (None, true) => Some((ACCEPT_ENCODING, HeaderValue::from_static("identity"))),
            (None, false) => None,
        };
        let has_new_type =
            matches!(self.payload, Payload::Whole(Content { new_type: Some(_), .. }));
        let mut cookies = Vec::new();
        for (name, value) in sent {
            let passes = match name.as_str() {
                _ if upstream.headers.replaces(name) => false,
                "authorization" => keeps_token,
                // Rowgate has checked the origin, which the server would not know.
                "origin" | "last-event-id" if is_mcp => false,
                other if is_mcp && other.starts_with(mcp::headers::PREFIX) => false,
                TOKEN_HEADER if upstream.profile == Some(Profile::Digit) => upstream.forward_token,
                other if is_hop_by_hop(other) => false,
                _ if is_reserved_header(name) && !upstream.headers.passed.contains(name) => false,
                _ if ours.as_ref().is_some_and(|it| it.0 == name) => false,
                "content-type" if has_new_type => false,
                other if was_decided_on(other) => true,
                _ if self.lookup.is_some() => false,
                "host" | "content-length" | "expect" => false,
                "content-type" => true,
                _ if connection_options.contains(name) => false,
                "tracestate" => self.request_origin.trace.is_callers(),
                "max-forwards" if let Some(hops) = hops_left(head) => {
                    headers.add(name, &hops.saturating_sub(1).into());
                    false
                }
                "cookie" => {
                    let each = value.as_bytes().split(|byte| *byte == b';').map(<[u8]>::trim_ascii);
                    cookies.extend(each.filter(|it| !it.is_empty() && !is_own_cookie(it)));
                    false
                }
                // They would not match the rewritten bytes.
                "content-md5" | "content-digest" | "digest" => {
                    !matches!(self.payload, Payload::Whole(_))
                }
                // A response that is filtered must come whole, current and uncompressed.
                "range" | "range-unit" => !is_filtered,
                other => !(is_filtered && other.starts_with("if-")),
            };
            if passes {
                headers.add(name, value);
            }
        }
        if !cookies.is_empty() {
            headers.add(&COOKIE, &value_of(&cookies.join(b"; ".as_slice()))?);
        }
        let ours = ours.filter(|(name, _)| !upstream.headers.replaces(name));
        for (name, value) in ours.iter().chain(&upstream.headers.added) {
            headers.add(name, value);
        }
        Ok(())
    }

    fn frame(&self, sent: &RequestHeader, headers: &mut impl HeaderWriter) {
        let method = self.method(sent);
        let is_http2 = self.upstream.protocol == Protocol::Http2;
        // Written anew, since servers differ on what `03` or `3, 3` means.
        let length = || listed(&sent.headers, CONTENT_LENGTH).next()?.parse::<u64>().ok();
        match self.payload {
            Payload::None if method.is_safe() => {}
            Payload::None => headers.add(&CONTENT_LENGTH, &0.into()),
            Payload::Whole(content) => {
                if let Some(content_type) = &content.new_type {
                    headers.add(&CONTENT_TYPE, content_type);
                }
                headers.add(&CONTENT_LENGTH, &content.bytes.len().into());
            }
            Payload::Streamed => match length() {
                Some(length) => headers.add(&CONTENT_LENGTH, &length.into()),
                None if is_http2 => {}
                None => headers.add(&TRANSFER_ENCODING, &HeaderValue::from_static("chunked")),
            },
        }
        let is_body_unusual = method.is_safe() || method == Method::DELETE;
        if is_body_unusual && !is_http2 && !matches!(self.payload, Payload::None) {
            // A server that ignores this body would read it as the next request.
            headers.add(&CONNECTION, &HeaderValue::from_static("close"));
        }
        if is_http2 && sent.headers.get(TE).is_some_and(|it| it == "trailers") {
            headers.add(&TE, &HeaderValue::from_static("trailers"));
        }
        if self.authorized.opens_websocket
            && self.lookup.is_none()
            && sent.version == Version::HTTP_11
            && matches!(self.payload, Payload::None)
        {
            add_upgrade(headers);
        }
    }

    fn describe_origin(&self, headers: &mut impl HeaderWriter) -> Result<()> {
        let origin = self.request_origin;
        headers.add(&REQUEST_ID, &origin.request_id);
        if let Some(trace) = origin.trace.header() {
            headers.add(&TRACEPARENT, &trace);
        }
        headers.add(&FORWARDED_FOR, &origin.forwarded_for);
        headers.add(&FORWARDED_PROTO, &HeaderValue::from_static(origin.proto));
        if let Some(host) = &origin.host {
            headers.add(&FORWARDED_HOST, host);
        }
        if !self.route.stripped_prefix.is_empty() {
            headers.add(&FORWARDED_PREFIX, &value_of(self.route.stripped_prefix.as_bytes())?);
        }
        Ok(())
    }
}

/// Keeps the upstream from setting our cookies, and a shared cache from handing one caller's response
/// to another. `connection_options` are those that the response's `Connection` names.
pub fn response_head(
    status: StatusCode,
    given: impl Iterator<Item = (HeaderName, HeaderValue)>,
    connection_options: &[HeaderName],
    outgoing: &Outgoing,
    endpoint: &Endpoint,
) -> Parts {
    let mut head = Response::new(()).into_parts().0;
    let mut caching = Vec::new();
    let permit = &outgoing.authorized.cached_permit.permit;
    let is_personal = permit.user().is_some();
    let public_urls = outgoing.public_urls(&endpoint.base_path);
    head.status = status;
    head.headers.reserve(given.size_hint().0 + 2);
    for (name, value) in given {
        let kept = match name.as_str() {
            "cache-control" if is_personal => {
                caching.push(value);
                continue;
            }
            // Rowgate writes a date of its own.
            "date" => continue,
            other if is_hop_by_hop(other) => continue,
            other if other != "content-length" && connection_options.contains(&name) => continue,
            "mcp-session-id" if outgoing.route.mcp.is_some() => match outgoing
                .session_owner()
                .and_then(|owner| owner.public_id(&value, endpoint.address))
            {
                Some(signed) => signed,
                None => continue,
            },
            "set-cookie" if is_own_cookie(value.as_bytes()) => continue,
            "surrogate-control" | "x-accel-expires" if is_personal => continue,
            other if is_personal && other.ends_with("cdn-cache-control") => continue,
            other => public_urls.header(other, &value).unwrap_or(value),
        };
        head.headers.append(name, kept);
    }
    if is_personal {
        let holds_rows =
            permit.kpi().is_some() || outgoing.route.report_only || outgoing.route.mcp.is_some();
        head.headers.insert(CACHE_CONTROL, private(&caching, holds_rows));
    }
    if head.status == StatusCode::SWITCHING_PROTOCOLS {
        add_upgrade(&mut head.headers);
    }
    head
}

fn private(given: &[HeaderValue], holds_rows: bool) -> HeaderValue {
    let nowhere = const { HeaderValue::from_static("private, no-store") };
    if holds_rows {
        // Not even the browser's: a scope that was removed must be gone at once.
        return nowhere;
    }
    let directives = items(given.iter()).map(str::to_ascii_lowercase);
    let for_browser = directives.filter(|directive| {
        let kept =
            ["max-age=", "no-store", "no-transform", "must-revalidate", "immutable", "stale-"];
        directive == "no-cache" || kept.iter().any(|start| directive.starts_with(start))
    });
    for_browser
        .fold("private".to_owned(), |all, directive| all + ", " + &directive)
        .try_into()
        .unwrap_or(nowhere)
}

fn add_upgrade(headers: &mut impl HeaderWriter) {
    headers.add(&CONNECTION, &HeaderValue::from_static("Upgrade"));
    headers.add(&UPGRADE, &HeaderValue::from_static("websocket"));
}

fn is_hop_by_hop(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "http2-settings"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Those that `Connection` says are for this hop only.
pub fn connection_options(headers: &HeaderMap) -> Vec<HeaderName> {
    listed(headers, CONNECTION)
        .filter(|it| !it.eq_ignore_ascii_case("keep-alive"))
        .filter_map(|it| it.parse().ok())
        .collect()
}

pub fn listed(
    headers: &HeaderMap,
    name: impl AsHeaderName,
) -> impl DoubleEndedIterator<Item = &str> {
    items(headers.get_all(name).into_iter())
}

fn items<'v>(
    values: impl DoubleEndedIterator<Item = &'v HeaderValue>,
) -> impl DoubleEndedIterator<Item = &'v str> {
    values.filter_map(|it| it.to_str().ok()).flat_map(|it| it.split(',')).map(str::trim)
}

fn value_of(bytes: &[u8]) -> Result<HeaderValue> {
    HeaderValue::from_bytes(bytes).or_err(ErrorType::InvalidHTTPHeader, "a header's value")
}

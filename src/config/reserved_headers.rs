//! The headers and cookies that a client may not send to an upstream.

use http::HeaderName;

/// Ours, and those by which other gateways tell a service who is calling.
const PREFIXES: [&str; 6] = [
    "x-rowgate-",
    "x-forwarded-",
    "x-original-",
    "x-auth-request-",
    "x-ms-client-principal",
    "x-ms-token-",
];
const NAMES: [&str; 8] = [
    "forwarded",
    "proxy",
    "remote-user",
    "traceparent",
    "x-real-ip",
    "x-request-id",
    "x-rewrite-url",
    "x-user-info",
];
const REWRITTEN: &str = "authorization connection content-length cookie host keep-alive proxy-authorization \
                         te trailer transfer-encoding upgrade";

/// Servers that turn `-`, `_` and `.` into one character would take `X_Rowgate_Scope` for ours,
/// so a name with anything but letters, digits and `-` counts too.
pub fn is_reserved_header(name: &HeaderName) -> bool {
    let name = name.as_str();
    !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || NAMES.contains(&name)
}

/// Whether the upstream receives this header as the client sent it.
pub fn passes_unchanged(name: &HeaderName) -> bool {
    !is_reserved_header(name) && !REWRITTEN.split(' ').any(|rewritten| name == rewritten)
}

/// For a `name=value` pair, or a `Set-Cookie` value.
pub fn is_own_cookie(cookie: &[u8]) -> bool {
    let cookie = cookie.trim_ascii_start();
    let name = cookie.strip_prefix(b"__Host-").unwrap_or(cookie);
    name.get(..7).is_some_and(|start| start.eq_ignore_ascii_case(b"rowgate"))
}

//! Explains an upstream's "too large" when the caller's scope is what made the request so.

use http::StatusCode;
use memchr::memmem;
use serde_json::json;

use crate::proxy::upstream::headers::Outgoing;
use crate::web::problem::Problem;

/// A scope that adds less is not what made a request too large.
const MIN_BLAMED_BYTES: usize = 256;
/// How gunicorn, nginx, Apache and Tomcat say it in a 400.
const REFUSALS_IN_WORDS: [(&str, StatusCode); 4] = [
    ("Request Line is too large", StatusCode::URI_TOO_LONG),
    ("Request Header Or Cookie Too Large", StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE),
    ("request header field exceeds server limit", StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE),
    ("Request header is too large", StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE),
];

/// `sent_target_bytes` is the length of the path and query as the caller sent them.
pub fn blame_scope(
    status: StatusCode,
    body: &[u8],
    outgoing: &Outgoing,
    sent_target_bytes: usize,
) -> Option<Problem> {
    let status = match status {
        StatusCode::URI_TOO_LONG | StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE => status,
        StatusCode::BAD_REQUEST => {
            let is_said = |(words, _): &(&str, _)| memmem::find(body, words.as_bytes()).is_some();
            REFUSALS_IN_WORDS.into_iter().find(is_said)?.1
        }
        _ => return None,
    };
    let route = outgoing.route;
    let authorized = outgoing.authorized;
    let values = authorized.cached_permit.row_filter.as_ref()?.count_values();
    let in_url = match outgoing.lookup {
        None => authorized.target.len().saturating_sub(sent_target_bytes),
        Some(_) => 0,
    };
    // Some servers count the URL among the headers, and none the other way round.
    let counts_headers = status != StatusCode::URI_TOO_LONG;
    let in_header = authorized
        .scope()
        .filter(|_| counts_headers && route.sends_scope_header(outgoing.upstream));
    let in_assertion = outgoing.assertion.as_deref().filter(|_| counts_headers);

    let mut additions = Vec::new();
    let mut remedies = Vec::new();
    if in_url > 0 {
        additions.push(format!("{in_url} bytes to the URL"));
        remedies.push("use style = \"comma\" if the service takes it".into());
    }
    if let Some(header) = in_header {
        additions.push(format!("{} bytes in X-Rowgate-Scope", header.len()));
        if !route.relies_on_scope_header() {
            remedies.push(format!(
                "set scope_header = false in [upstreams.{}]",
                outgoing.upstream.name
            ));
        }
    }
    if let Some(assertion) = in_assertion {
        additions.push(format!("{} bytes in X-Rowgate-Assertion", assertion.len()));
    }
    let added = in_url + in_header.map_or(0, str::len) + in_assertion.map_or(0, str::len);
    if values == 0 || added < MIN_BLAMED_BYTES {
        return None;
    }
    remedies.push("raise the service's limit".into());
    let detail = format!(
        "The service refused the request as too large. Your scope has {values} values, which add {}. \
         {}An administrator can {}.",
        additions.join(" and "),
        if in_url > 0 { "Ask for fewer values at a time. " } else { "" },
        remedies.join(", or "),
    );
    Some(Problem::new(status, "scope_too_large", detail).with_reason(json!({ "values": values })))
}

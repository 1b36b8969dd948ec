//! What RFC 9110 and 9112 ask of a request's head, beyond what pingora's parser checks.

use http::header::{EXPECT, HOST, MAX_FORWARDS};
use http::{Method, Version};
use pingora::http::RequestHeader;
use pingora::protocols::http::authority::{RawTargetAuthority, raw_target_authority};

use crate::web::problem::Problem;

/// Turns `GET http://host/path` into `GET /path` with that `Host`. pingora has refused a `Host` that
/// differs. Any other target stays, and is refused as a path.
pub fn use_origin_form(head: &mut RequestHeader) -> pingora::Result<()> {
    let RawTargetAuthority::Absolute { scheme, authority, path_and_query } =
        raw_target_authority(head.raw_path())
    else {
        return Ok(());
    };
    if !scheme.eq_ignore_ascii_case(b"http") && !scheme.eq_ignore_ascii_case(b"https") {
        return Ok(());
    }
    let root: &[u8] = if path_and_query.starts_with(b"/") { b"" } else { b"/" };
    let (host, target) = (authority.to_vec(), [root, path_and_query].concat());
    if head.version == Version::HTTP_10 {
        head.insert_header(HOST, host)?;
    }
    head.set_raw_path(&target)
}

/// Only HTTP/1.0 may leave it out.
pub fn check_host(head: &RequestHeader) -> Result<(), Problem> {
    let in_target = head.uri.authority().map(|authority| authority.as_str().as_bytes());
    let detail = match in_target.or_else(|| Some(head.headers.get(HOST)?.as_bytes())) {
        None if head.version != Version::HTTP_10 => "The request has no Host header.",
        Some(host) if !is_host(host) => "The Host header is not a host with an optional port.",
        _ => return Ok(()),
    };
    Err(Problem::bad_request("malformed_request", detail))
}

/// RFC 3986's `host [ ":" port ]`.
fn is_host(text: &[u8]) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._~%!$&'()*+,;=".contains(byte);
    let after = |text: &'_ [u8], is_part: &dyn Fn(&u8) -> bool| {
        text.iter().take_while(|it| is_part(it)).count()
    };
    let port = match text.strip_prefix(b"[") {
        Some(rest) => {
            let end = after(rest, &|byte| is_plain(byte) || *byte == b':');
            rest.get(end..).and_then(|rest| rest.strip_prefix(b"]"))
        }
        None => text.get(after(text, &is_plain)..),
    };
    match port {
        Some([]) => true,
        Some([b':', digits @ ..]) => digits.iter().all(u8::is_ascii_digit),
        _ => false,
    }
}

/// An HTTP/1.0 client would take `100 Continue` for the response.
pub fn expects_continue(head: &RequestHeader) -> bool {
    let mut expectations = head.headers.get_all(EXPECT).iter();
    head.version != Version::HTTP_10
        && expectations.any(|it| it.as_bytes().eq_ignore_ascii_case(b"100-continue"))
}

/// `Max-Forwards`, for the two methods that it limits.
pub fn hops_left(head: &RequestHeader) -> Option<u32> {
    let is_limited = head.method == Method::OPTIONS || head.method == Method::TRACE;
    is_limited.then(|| head.headers.get(MAX_FORWARDS)?.to_str().ok()?.parse().ok())?
}

/// Whether it asks about Rowgate itself, and not about a resource behind it.
pub fn ends_here(head: &RequestHeader) -> bool {
    head.method == Method::OPTIONS && head.raw_path() == b"*" || hops_left(head) == Some(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_a_name_or_an_address_with_an_optional_port() {
        for host in ["", "a", "A-b_c.example.:8080", "a:", "10.0.0.1", "[::1]", "[::1]:80"] {
            assert!(is_host(host.as_bytes()), "{host}");
        }
        for host in ["a b", "a/b", "a:b", "a:1:2", "a?", "a#", "a\\b", "[::1", "[::1]x", "::1", "é"]
        {
            assert!(!is_host(host.as_bytes()), "{host}");
        }
    }
}

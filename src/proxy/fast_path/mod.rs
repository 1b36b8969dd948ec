//! The commonest HTTP/1.1 messages, read and written without pingora's sessions, which cost more
//! than deciding does: a request that came whole in one read, and a response of a stated length.
//!
//! Nothing is refused here. A message that is in any way unusual is left to pingora, with its bytes
//! untouched. Both ways share every decision, and the choice of the headers that are passed on.

pub mod header_writer;

use std::cell::RefCell;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use bytes::Bytes;
use http::header::{
    CONNECTION, CONTENT_LENGTH, DATE, EXPECT, HeaderName, HeaderValue, TRANSFER_ENCODING, UPGRADE,
};
use http::response::Parts;
use http::{HeaderMap, Method, Request, StatusCode};
use httparse::{Header, ParserConfig, Status};
use pingora::http::RequestHeader;
use pingora::protocols::http::authority::validate_request_authority;

use crate::util::clock;
use header_writer::HeaderWriter;

const MAX_HEADERS: usize = 64;
/// Longer ones are left to pingora, which has a limit of its own.
const MAX_TARGET_BYTES: usize = 16 << 10;
/// It fits a socket's buffer, so a server that answers without reading cannot hold it up.
const MAX_BODY_BYTES: usize = 16 << 10;
/// Copying a longer body behind its head costs more than writing two pieces does.
const MAX_COPIED_BYTES: usize = 4 << 10;
const METHODS: [Method; 5] =
    [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];

pub struct ResponseStart {
    pub status: StatusCode,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// As much as came with the head.
    pub body: Bytes,
    pub unread: usize,
}

/// The head and the body, if `bytes` are exactly one request that leaves its connection as it is.
pub fn read_request(bytes: &Bytes) -> Option<(RequestHeader, Bytes)> {
    let (mut room, mut parsed) =
        ([MaybeUninit::uninit(); MAX_HEADERS], httparse::Request::new(&mut []));
    let method = METHODS.iter().find(|method| {
        let rest = bytes.strip_prefix(method.as_str().as_bytes());
        rest.is_some_and(|rest| rest.starts_with(b" /"))
    })?;
    let read = parsed.parse_with_uninit_headers(bytes, &mut room);
    let (Ok(Status::Complete(head_bytes)), Some(1)) = (read, parsed.version) else { return None };
    let mut head = Request::new(()).into_parts().0;
    head.method = method.clone();
    head.headers.reserve(parsed.headers.len());
    let mut length = None;
    for header in parsed.headers.iter() {
        match harmless_name(header)? {
            EXPECT => return None,
            CONTENT_LENGTH if length.replace(plain_length(header.value)?).is_some() => return None,
            name => _ = head.headers.append(name, value_of(header, bytes)?),
        }
    }
    if length.unwrap_or(0) != bytes.len() - head_bytes {
        return None;
    }
    let mut head = RequestHeader::from(head);
    head.set_raw_path(parsed.path?.as_bytes()).ok()?;
    validate_request_authority(&head).ok().map(|()| (head, bytes.slice(head_bytes..)))
}

/// If `bytes` hold the head of a final response that leaves its connection as it is, and no more
/// than its body.
pub fn read_response(bytes: &Bytes) -> Option<ResponseStart> {
    let (mut room, mut parsed) =
        ([MaybeUninit::uninit(); MAX_HEADERS], httparse::Response::new(&mut []));
    let read =
        ParserConfig::default().parse_response_with_uninit_headers(&mut parsed, bytes, &mut room);
    let (Ok(Status::Complete(head_bytes)), Some(1)) = (read, parsed.version) else { return None };
    let status = StatusCode::from_u16(parsed.code?).ok().filter(|it| has_body(*it))?;
    let mut headers = Vec::with_capacity(parsed.headers.len());
    let mut length = None;
    for header in parsed.headers.iter() {
        match harmless_name(header)? {
            CONTENT_LENGTH if length.replace(plain_length(header.value)?).is_some() => return None,
            // Rowgate writes its own.
            CONNECTION | DATE => {}
            name => headers.push((name, value_of(header, bytes)?)),
        }
    }
    let body = bytes.slice(head_bytes..);
    Some(ResponseStart { status, headers, unread: length?.checked_sub(body.len())?, body })
}

/// The one `Content-Length` of a head, if it is written as Rowgate would write it.
pub fn stated_length(headers: &HeaderMap) -> Option<usize> {
    let mut lengths = headers.get_all(CONTENT_LENGTH).iter();
    plain_length(lengths.next().filter(|_| lengths.next().is_none())?.as_bytes())
}

fn plain_length(digits: &[u8]) -> Option<usize> {
    let length: u32 = str::from_utf8(digits).ok()?.parse().ok()?;
    (itoa::Buffer::new().format(length).as_bytes() == digits).then_some(length as usize)
}

pub fn has_body(status: StatusCode) -> bool {
    !status.is_informational()
        && !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

/// Whether a request can be written as it is, and leaves its connection open. One with a body
/// that a server may ignore does not.
pub fn is_plain_request(method: &Method, target: &str, body: Option<&[u8]>) -> bool {
    let is_plain = |all, byte: u8| all & byte.is_ascii_graphic() & (byte != b'#');
    let takes_body = matches!(*method, Method::POST | Method::PUT | Method::PATCH);
    METHODS.contains(method)
        && body.is_none_or(|body| takes_body && body.len() <= MAX_BODY_BYTES)
        && target.len() <= MAX_TARGET_BYTES
        && target.starts_with('/')
        && target.bytes().fold(true, is_plain)
}

/// For a request that [is plain](is_plain_request).
pub fn write_request<E>(
    method: &Method,
    target: &str,
    add_headers: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
    body: &[u8],
) -> Result<Vec<u8>, E> {
    let mut bytes = Vec::with_capacity(target.len() + 1024 + body.len());
    for part in [method.as_str(), " ", target, " HTTP/1.1\r\n"] {
        bytes.extend_from_slice(part.as_bytes());
    }
    add_headers(&mut bytes)?;
    bytes.extend_from_slice(b"\r\n");
    bytes.extend_from_slice(body);
    Ok(bytes)
}

/// For a status that [has a body](has_body), on a connection that stays open. `body` is the start
/// of `length` bytes. Gives the bytes to write, and what they leave of `body`.
pub fn write_response<'b>(head: &Parts, length: usize, body: &'b [u8]) -> (Vec<u8>, &'b [u8]) {
    let (copied, rest) = body.split_at(if body.len() > MAX_COPIED_BYTES { 0 } else { body.len() });
    let mut bytes = Vec::with_capacity(512 + copied.len());
    let reason = head.status.canonical_reason().unwrap_or_default();
    for part in ["HTTP/1.1 ", head.status.as_str(), " ", reason, "\r\n"] {
        bytes.extend_from_slice(part.as_bytes());
    }
    for (name, value) in &head.headers {
        if !matches!(*name, CONNECTION | CONTENT_LENGTH | DATE | TRANSFER_ENCODING) {
            bytes.add(name, value);
        }
    }
    bytes.extend_from_slice(b"Content-Length: ");
    bytes.extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
    bytes.extend_from_slice(b"\r\nConnection: keep-alive\r\nDate: ");
    write_date(&mut bytes);
    bytes.extend_from_slice(b"\r\n\r\n");
    bytes.extend_from_slice(copied);
    (bytes, rest)
}

/// The tests run a debug build both ways, by setting `ROWGATE_TEST_NO_FAST_PATH`.
pub fn is_on() -> bool {
    static IS_OFF: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os("ROWGATE_TEST_NO_FAST_PATH").is_some());
    !(cfg!(debug_assertions) && *IS_OFF)
}

fn write_date(bytes: &mut Vec<u8>) {
    thread_local!(static LATEST: RefCell<(i64, String)> = RefCell::default());
    let second = clock::now() / 1000;
    LATEST.with_borrow_mut(|latest| {
        if latest.0 != second {
            let now = jiff::Timestamp::from_second(second).unwrap_or_default();
            *latest = (second, now.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string());
        }
        bytes.extend_from_slice(latest.1.as_bytes());
    });
}

/// None for a header that changes the framing or the connection.
fn harmless_name(header: &Header) -> Option<HeaderName> {
    match HeaderName::from_bytes(header.name.as_bytes()).ok()? {
        TRANSFER_ENCODING | UPGRADE => None,
        CONNECTION if !header.value.eq_ignore_ascii_case(b"keep-alive") => None,
        name => Some(name),
    }
}

fn value_of(header: &Header, within: &Bytes) -> Option<HeaderValue> {
    HeaderValue::from_maybe_shared(within.slice_ref(header.value)).ok()
}

//! Where a head's headers are put: in a map for pingora, or straight in HTTP/1's bytes.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, header};

/// The types of its arguments rule out a line break in a name or a value.
pub trait HeaderWriter {
    fn add(&mut self, name: &HeaderName, value: &HeaderValue);
    fn add_all(&mut self, encoded: &EncodedHeaders);
}

/// Headers that many requests share.
#[derive(Default)]
pub struct EncodedHeaders {
    lines: Bytes,
    /// The values are slices of `lines`.
    pub each: Box<[(HeaderName, HeaderValue)]>,
}

impl EncodedHeaders {
    pub fn new(headers: Vec<(HeaderName, HeaderValue)>) -> Self {
        let mut lines = Vec::new();
        let mut ends = Vec::with_capacity(headers.len());
        for (name, value) in &headers {
            lines.add(name, value);
            ends.push(lines.len() - "\r\n".len());
        }
        let lines = Bytes::copy_from_slice(&lines);
        let shared = |((name, value), end): ((HeaderName, HeaderValue), usize)| {
            let slice = lines.slice(end - value.len()..end);
            (name, HeaderValue::from_maybe_shared(slice).unwrap_or(value))
        };
        Self { each: headers.into_iter().zip(ends).map(shared).collect(), lines }
    }
}

impl HeaderWriter for HeaderMap {
    fn add(&mut self, name: &HeaderName, value: &HeaderValue) {
        self.append(name, value.clone());
    }

    fn add_all(&mut self, encoded: &EncodedHeaders) {
        encoded.each.iter().for_each(|(name, value)| self.add(name, value));
    }
}

impl HeaderWriter for Vec<u8> {
    fn add(&mut self, name: &HeaderName, value: &HeaderValue) {
        self.extend_from_slice(spelling(name).as_bytes());
        self.extend_from_slice(b": ");
        self.extend_from_slice(value.as_bytes());
        self.extend_from_slice(b"\r\n");
    }

    fn add_all(&mut self, encoded: &EncodedHeaders) {
        self.extend_from_slice(&encoded.lines);
    }
}

/// As pingora writes them, so that a peer that minds their case is not served only now and then.
fn spelling(name: &HeaderName) -> &str {
    match *name {
        header::ACCEPT_RANGES => "Accept-Ranges",
        header::AGE => "Age",
        header::CACHE_CONTROL => "Cache-Control",
        header::CONTENT_ENCODING => "Content-Encoding",
        header::CONTENT_LENGTH => "Content-Length",
        header::CONTENT_TYPE => "Content-Type",
        header::DATE => "Date",
        header::HOST => "Host",
        header::SERVER => "Server",
        header::SET_COOKIE => "Set-Cookie",
        _ => name.as_str(),
    }
}

//! `multipart/form-data` (RFC 7578).
//!
//! Parsers differ on loose boundaries, encoded names and transfer encodings, and each difference
//! would let a field past the guard. So this one refuses them, and writes every part's head anew.

use memchr::memmem;

use crate::policy::Denial;
use crate::rewrite::{RewriteError, RewriteResult};

const MAX_PARTS: usize = 1000;
const MAX_PART_HEADERS: usize = 16;
/// A longer part is taken for a file, whose content is not read.
const MAX_FIELD_BYTES: usize = 1 << 20;

pub(in crate::rewrite) struct Multipart<'b> {
    boundary: &'b str,
    parts: Vec<Part<'b>>,
}

#[derive(Default)]
struct Part<'b> {
    name: String,
    filename: Option<String>,
    /// The `filename*` that some clients send beside it.
    encoded_filename: Option<String>,
    content_type: Option<&'b str>,
    content: &'b [u8],
}

/// The boundary that a `Content-Type` gives, unless it could be read in another way.
pub fn boundary_of(content_type: &str) -> Option<&str> {
    let pairs = content_type.split(';').skip(1).filter_map(|pair| pair.split_once('='));
    let mut boundaries = pairs.filter(|(name, _)| name.trim().eq_ignore_ascii_case("boundary"));
    let (_, given) = boundaries.next().filter(|_| boundaries.next().is_none())?;
    let given = given.trim();
    let boundary = given.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(given);
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"'()+_-./:=?".contains(&byte);
    ((1..=70).contains(&boundary.len()) && boundary.bytes().all(is_allowed)).then_some(boundary)
}

impl<'b> Multipart<'b> {
    pub fn parse(body: &'b [u8], boundary: &'b str) -> RewriteResult<Self> {
        let delimiter = format!("--{boundary}");
        let mut parts = Vec::new();
        let mut part_start = None;
        for at in memmem::find_iter(body, &delimiter) {
            let (before, from_delimiter) = body.split_at(at);
            if let Some(start) = part_start {
                let part = before.get(start..).and_then(|part| part.strip_suffix(b"\r\n"));
                parts.push(Part::parse(
                    part.ok_or_else(|| malformed("has its boundary inside a part"))?,
                )?);
            }
            if parts.len() > MAX_PARTS {
                return Err(malformed(&format!("has more than {MAX_PARTS} parts")));
            }
            match from_delimiter.get(delimiter.len()..).unwrap_or_default() {
                [b'-', b'-', rest @ ..] if rest.trim_ascii().is_empty() => {
                    return Ok(Self { boundary, parts });
                }
                [b'\r', b'\n', ..] => part_start = Some(at + delimiter.len() + "\r\n".len()),
                _ => return Err(malformed("has a boundary that CRLF does not follow")),
            }
        }
        Err(malformed("does not end with its closing boundary"))
    }

    /// Each part's name, and its text unless it is a file.
    pub fn fields(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.parts.iter().map(|part| (part.name.as_str(), part.text()))
    }

    pub fn content_type(&self) -> String {
        let boundary = self.boundary;
        if boundary.contains(['(', ')', '/', ':', '=', '?', '\'']) {
            format!("multipart/form-data; boundary=\"{boundary}\"")
        } else {
            format!("multipart/form-data; boundary={boundary}")
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let heads: Vec<String> = self
            .parts
            .iter()
            .map(|part| format!("--{}\r\n{}", self.boundary, part.head()))
            .collect();
        let end = format!("--{}--\r\n", self.boundary);
        let parts = heads.iter().zip(&self.parts);
        let pieces = parts.flat_map(|(head, part)| [head.as_bytes(), part.content, b"\r\n"]);
        Vec::from_iter(pieces.chain([end.as_bytes()])).concat()
    }
}

impl<'b> Part<'b> {
    fn parse(bytes: &'b [u8]) -> RewriteResult<Self> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_PART_HEADERS];
        let Ok(httparse::Status::Complete((length, headers))) =
            httparse::parse_headers(bytes, &mut headers)
        else {
            return Err(malformed("has a part whose headers cannot be read"));
        };
        let mut part = Self { content: bytes.get(length..).unwrap_or_default(), ..Self::default() };
        for header in headers {
            let value = str::from_utf8(header.value)
                .map_err(|_| malformed("has a part whose headers are not UTF-8"))?;
            match header.name.to_ascii_lowercase().as_str() {
                "content-disposition" => part.read_disposition(value)?,
                "content-type" => part.content_type = Some(value),
                "content-transfer-encoding"
                    if !["7bit", "8bit", "binary"]
                        .iter()
                        .any(|it| value.eq_ignore_ascii_case(it)) =>
                {
                    return Err(malformed("has a part with a Content-Transfer-Encoding"));
                }
                _ => {}
            }
        }
        part.check()?;
        Ok(part)
    }

    fn read_disposition(&mut self, value: &str) -> RewriteResult {
        let unclear = || malformed("has a part whose Content-Disposition is unclear");
        let (kind, mut rest) = value.split_once(';').ok_or_else(unclear)?;
        if !kind.trim().eq_ignore_ascii_case("form-data") {
            return Err(unclear());
        }
        while !rest.trim().is_empty() {
            let (key, value, after) = next_parameter(rest).ok_or_else(unclear)?;
            match key.to_ascii_lowercase().as_str() {
                "name" if self.name.is_empty() => self.name = value,
                "filename" if self.filename.is_none() => self.filename = Some(value),
                "filename*" if self.encoded_filename.is_none() => {
                    self.encoded_filename = Some(value)
                }
                _ => return Err(unclear()),
            }
            rest = after;
        }
        Ok(())
    }

    fn check(&self) -> RewriteResult {
        // Each of these is an escape or an end to some parser.
        let is_special = |c: char| c.is_control() || "\"\\;%=".contains(c);
        if self.name.is_empty() || self.name.contains(is_special) {
            let name = Denial::quote(&self.name);
            return Err(malformed(&format!(
                "has a part named {name:?}, which could be read as another name"
            )));
        }
        let is_encoded =
            |byte: u8| byte.is_ascii_alphanumeric() || b"!#$&+-.^_`|~%'".contains(&byte);
        let content_type = self.content_type.unwrap_or_default().to_ascii_lowercase();
        if !self.encoded_filename.as_deref().unwrap_or_default().bytes().all(is_encoded)
            || content_type.contains("multipart/")
            || content_type.contains("content-")
        {
            return Err(malformed("has a part with an unclear file name or type"));
        }
        let Some(text) = self.text() else { return Ok(()) };
        let declared = content_type.split_once("charset").map(|(_, rest)| rest);
        let charset = if self.name == "_charset_" { Some(text) } else { declared };
        let label = charset.unwrap_or("utf-8").trim_matches(['=', '"', ' ']).to_ascii_lowercase();
        match label.as_str() {
            "utf-8" | "utf8" => Ok(()),
            "us-ascii" | "iso-8859-1" if text.is_ascii() && self.name != "_charset_" => Ok(()),
            _ => Err(malformed("has a field that is not UTF-8")),
        }
    }

    /// Browsers give JSON that a script adds a file name, so that counts as text too.
    fn text(&self) -> Option<&'b str> {
        let is_file = self.filename.is_some() || self.encoded_filename.is_some();
        let is_json = self.content_type.is_some_and(|it| it.starts_with("application/json"));
        let is_read = (!is_file || is_json) && self.content.len() <= MAX_FIELD_BYTES;
        is_read.then(|| str::from_utf8(self.content).ok()).flatten()
    }

    fn head(&self) -> String {
        let mut head = format!("Content-Disposition: form-data; name=\"{}\"", self.name);
        if let Some(filename) = &self.filename {
            // Browsers write a quote so. The others would end the name early, or begin another.
            let mut escaped = filename.replace('"', "%22").replace('\\', "%5C");
            if escaped.to_ascii_lowercase().contains("name") {
                escaped = escaped.replace('=', "%3D");
            }
            head.extend(["; filename=\"", &escaped, "\""]);
        }
        if let Some(filename) = &self.encoded_filename {
            head.extend(["; filename*=", filename]);
        }
        if let Some(content_type) = self.content_type {
            head.extend(["\r\nContent-Type: ", content_type]);
        }
        head + "\r\n\r\n"
    }
}

/// The key and value of a header's next `key=value` or `key="value"`, and what follows its `;`.
fn next_parameter(text: &str) -> Option<(&str, String, &str)> {
    let (key, rest) = text.split_once('=')?;
    let Some(quoted) = rest.strip_prefix('"') else {
        let (value, after) = rest.split_once(';').unwrap_or((rest, ""));
        return Some((key.trim(), value.trim().into(), after));
    };
    let mut value = String::new();
    let mut chars = quoted.chars();
    loop {
        match chars.next()? {
            '"' => break,
            '\\' if chars.as_str().starts_with(['"', '\\']) => value.extend(chars.next()),
            other => value.push(other),
        }
    }
    let after = chars.as_str().trim_start();
    let after = if after.is_empty() { after } else { after.strip_prefix(';')? };
    Some((key.trim(), value, after))
}

fn malformed(cause: &str) -> RewriteError {
    RewriteError::Body(format!("The multipart body {cause}."))
}

#[cfg(test)]
mod tests {
    use super::*;

    const REGION: &str = "Content-Disposition: form-data; name=\"region\"";

    fn body(head: &str, content: &str) -> String {
        format!("--b\r\n{head}\r\n\r\n{content}\r\n--b--\r\n")
    }

    #[test]
    fn each_head_is_written_anew_and_the_content_is_kept() {
        let file = |name: &str| format!("Content-Disposition: form-data; name=\"f\"; {name}");
        for (sent, written) in [
            (REGION.into(), REGION.into()),
            (
                "content-disposition: Form-Data;name=region\r\nContent-Length: 4\r\n\
                 Content-Transfer-Encoding: 8bit"
                    .to_owned(),
                REGION.to_owned(),
            ),
            (file("filename=\"São; 1.csv\""), file("filename=\"São; 1.csv\"")),
            (file("filename=a; filename*=utf-8''a"), file("filename=\"a\"; filename*=utf-8''a")),
            (file(r#"filename="\"; name=\"region""#), file("filename=\"%22; name%3D%22region\"")),
        ] {
            let sent = format!("preamble\r\n{}", body(&sent, "\r\nx\n"));
            let parsed = Multipart::parse(sent.as_bytes(), "b").unwrap();
            assert_eq!(String::from_utf8(parsed.to_bytes()).unwrap(), body(&written, "\r\nx\n"));
        }
    }

    #[test]
    fn what_parsers_read_differently_is_refused() {
        let named = |name: &str| body(&format!("Content-Disposition: form-data; {name}"), "EMEA");
        let with = |header: &str| body(&format!("{REGION}\r\n{header}"), "NA");
        for sent in [
            body(REGION, &format!("NA\n--b\n{REGION}\n\nEMEA")),
            body(REGION, "NA") + &body(REGION, "EMEA"),
            body(REGION, "NA").replace("--b--\r\n", ""),
            body("Content-Type: text/plain", "NA"),
            named("name=\"note\"; name=\"region\""),
            named("name=\"note\"; name*=utf-8''region"),
            named("name=\"re\\gion\""),
            named("name=\"%72egion\""),
            named("name=\"=?utf-8?q?region?=\""),
            named("name=\"note\" name=\"region\""),
            named("name=\"_charset_\""),
            with(REGION),
            with(" ; name=\"note\""),
            with("Content-Transfer-Encoding: base64"),
            with("Content-Type: text/plain; charset=utf-16"),
            with("Content-Type: multipart/mixed; boundary=c"),
            format!("--b\r\n{REGION}\r\n\r\nNA\r\n").repeat(1001) + "--b--",
        ] {
            assert!(Multipart::parse(sent.as_bytes(), "b").is_err(), "{sent}");
        }
    }

    #[test]
    fn a_type_has_one_clear_boundary() {
        for (parameters, boundary) in [
            ("boundary=----Ab1", Some("----Ab1")),
            ("charset=UTF-8;Boundary=\"=_a/b\"", Some("=_a/b")),
            ("boundary=a; boundary=b", None),
            ("boundary=\"a;b\"", None),
            ("boundary=", None),
        ] {
            assert_eq!(boundary_of(&format!("multipart/form-data; {parameters}")), boundary);
        }
    }
}

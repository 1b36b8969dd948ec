//! `X-Rowgate-Scope`: the row filter, for upstreams that apply it themselves.

use std::fmt::Write;

use serde_json::json;

use super::Limits;
use crate::policy::KpiAccess;

pub fn full_scope_header(kpi: &str) -> String {
    format!(r#"{{"kpi":"{kpi}","access":"{}","filters":null}}"#, KpiAccess::Full)
}

/// ASCII JSON, since servers disagree about other bytes in a header.
pub fn scope_header(limits: &Limits) -> String {
    let access = limits.access;
    let is_filtered = access == KpiAccess::Restricted || !limits.allowed.is_empty();
    let filters = json!(is_filtered.then_some(&limits.allowed));
    let text = format!(r#"{{"kpi":"{}","access":"{access}","filters":{filters}}}"#, limits.kpi);
    if text.is_ascii() {
        return text;
    }
    text.encode_utf16().fold(String::new(), |mut ascii, unit| {
        match u8::try_from(unit) {
            Ok(byte) if byte.is_ascii() => ascii.push(char::from(byte)),
            _ => _ = write!(ascii, "\\u{unit:04x}"),
        }
        ascii
    })
}

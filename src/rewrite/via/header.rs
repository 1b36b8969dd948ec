//! `X-Rowgate-Scope`: the row filter, for upstreams that apply it themselves.

use std::fmt::Write;

use serde::{Serialize, Serializer};

use crate::policy::KpiAccess;
use crate::rewrite::Limits;

struct Filters<'a>(&'a Limits);

impl Serialize for Filters<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.allowed.iter().map(|(id, values)| (id, &**values)))
    }
}

pub fn full_scope_header(kpi: &str) -> String {
    format!(r#"{{"kpi":"{kpi}","access":"{}","filters":null}}"#, KpiAccess::Full)
}

/// ASCII JSON, since servers disagree about other bytes in a header.
pub fn scope_header(limits: &Limits) -> String {
    let access = limits.access;
    let is_filtered = access == KpiAccess::Restricted || !limits.allowed.is_empty();
    let filters = is_filtered.then_some(Filters(limits));
    let filters = serde_json::to_string(&filters).unwrap_or_default();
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

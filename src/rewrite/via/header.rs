//! `X-Rowgate-Scope`: the row filter, for upstreams that apply it themselves.

use std::fmt::Write;

use serde::{Serialize, Serializer};

use crate::policy::KpiAccess;
use crate::rewrite::RowFilter;

struct Filters<'a>(&'a RowFilter);

impl Serialize for Filters<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.allowed.iter().map(|(id, values)| (id, &**values)))
    }
}

pub fn full_scope_header(kpi: &str) -> String {
    format!(r#"{{"kpi":"{kpi}","access":"{}","filters":null}}"#, KpiAccess::Full)
}

/// ASCII JSON, since servers disagree about other bytes in a header.
pub fn scope_header(row_filter: &RowFilter) -> String {
    let access = row_filter.access;
    let is_filtered = access == KpiAccess::Restricted || !row_filter.allowed.is_empty();
    let filters = is_filtered.then_some(Filters(row_filter));
    let filters = serde_json::to_string(&filters).unwrap_or_default();
    let text = format!(r#"{{"kpi":"{}","access":"{access}","filters":{filters}}}"#, row_filter.kpi);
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

//! The fields in which two JSON documents differ.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

#[derive(Debug, Serialize, JsonSchema)]
pub struct Difference {
    /// Dotted, as in `attributes.department`. A matrix's cell is `ROLE.FUNCTION`.
    pub field: String,
    pub before: Value,
    pub after: Value,
}

pub fn differences(before: &Value, after: &Value) -> Vec<Difference> {
    let [before, after] = [before, after].map(|document| {
        let mut leaves = BTreeMap::new();
        flatten("", document, &mut leaves);
        leaves
    });
    let fields: BTreeSet<&String> = before.keys().chain(after.keys()).collect();
    let at = |leaves: &BTreeMap<String, &Value>, field: &str| {
        leaves.get(field).copied().cloned().unwrap_or_default()
    };
    let all = fields.into_iter().map(|field| Difference {
        field: field.clone(),
        before: at(&before, field),
        after: at(&after, field),
    });
    all.filter(|it| it.before != it.after).collect()
}

fn flatten<'v>(path: &str, value: &'v Value, leaves: &mut BTreeMap<String, &'v Value>) {
    let cell = |item: &'v Value| {
        Some((
            format!("{}.{}", item.get("role")?.as_str()?, item.get("function")?.as_str()?),
            item.get("value")?,
        ))
    };
    match value {
        Value::Object(members) => {
            let dot = if path.is_empty() { "" } else { "." };
            members
                .iter()
                .for_each(|(name, member)| flatten(&format!("{path}{dot}{name}"), member, leaves));
        }
        Value::Array(cells) if path.is_empty() => leaves.extend(cells.iter().filter_map(cell)),
        leaf => _ = leaves.insert(path.to_owned(), leaf),
    }
}

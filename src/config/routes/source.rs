//! A route's `tenant`, `kpi` or `function`: a fixed id, or a place in the request.

use std::collections::BTreeMap;
use std::fmt;

use http::HeaderName;
use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::config::reserved_headers::passes_unchanged;
use crate::policy::{Id, is_id};
use crate::rewrite::request::path::Pattern;
use crate::rewrite::{LookupValue, Source, Style};
use crate::util::text::fold_case;

#[derive(Clone, Debug)]
pub enum IdSource {
    Fixed(Id),
    /// The keys of `map` are case-folded.
    Read {
        source: Source,
        map: Option<BTreeMap<String, Id>>,
    },
}

impl IdSource {
    pub fn source(&self) -> Option<&Source> {
        match self {
            Self::Fixed(_) => None,
            Self::Read { source, .. } => Some(source),
        }
    }

    /// The ids that the configuration itself spells out.
    pub fn known_ids(&self) -> Vec<&Id> {
        match self {
            Self::Fixed(id) => vec![id],
            Self::Read { map, .. } => map.iter().flat_map(BTreeMap::values).collect(),
        }
    }
}

#[derive(Clone)]
pub(in crate::config) enum SourceValue {
    Text(String),
    Table(SourceTable),
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::config) struct SourceTable {
    path: Option<String>,
    query: Option<String>,
    header: Option<String>,
    json: Option<String>,
    map: Option<BTreeMap<String, String>>,
    style: Option<Style>,
}

impl SourceValue {
    pub fn build(self, key: &str, pattern: &Pattern) -> Result<IdSource, String> {
        match self {
            Self::Text(text) => id(&text).map(IdSource::Fixed),
            Self::Table(mut table) => {
                let map = table.map.take().map(folded).transpose()?;
                Ok(IdSource::Read { source: table.place(key, pattern)?, map })
            }
        }
    }
}

impl SourceTable {
    /// A lookup's source, which may name several records.
    pub fn lookup_value(mut self, pattern: &Pattern) -> Result<LookupValue, String> {
        let style = self.style.take_if(|_| self.query.is_some()).unwrap_or(Style::Single);
        let source = match self {
            Self {
                json: Some(pointer),
                path: None,
                query: None,
                header: None,
                map: None,
                style: None,
            } => Source::Json(pointer.parse()?),
            other => other.place("values", pattern)?,
        };
        Ok(LookupValue { source, style })
    }

    pub fn place(self, key: &str, pattern: &Pattern) -> Result<Source, String> {
        if self.style.is_some() {
            return Err("`style` goes with `query`, in a lookup's `values`".into());
        }
        match (self.path, self.query, self.header, self.json, self.map) {
            (Some(name), None, None, None, None) => pattern
                .position_of(&name)
                .map(Source::Path)
                .ok_or_else(|| format!("the route's path has no segment {{{name}}}")),
            (None, Some(name), None, None, None) if !name.is_empty() => Ok(Source::Query(name)),
            (None, None, Some(name), None, None) => {
                Ok(Source::Header(header_name(&name, key)?.to_string()))
            }
            (None, None, None, Some(pointer), None) => {
                super::rows::one_place(&pointer).map(Source::Json)
            }
            _ => Err("name exactly one of `path`, `query`, `header` and `json`".into()),
        }
    }
}

pub(in crate::config) fn id(text: &str) -> Result<Id, String> {
    if is_id(text) { Ok(text.into()) } else { Err(format!("{text:?} is not an id")) }
}

/// The upstream must see the very value that was decided on.
fn header_name(name: &str, key: &str) -> Result<HeaderName, String> {
    let parsed =
        HeaderName::try_from(name).map_err(|_| format!("{name:?} is not a header name"))?;
    if passes_unchanged(&parsed) || key == "tenant" && parsed == "x-rowgate-tenant" {
        return Ok(parsed);
    }
    Err(format!(
        "the header {name} is removed or rewritten on its way, so the upstream could see another value"
    ))
}

fn folded(map: BTreeMap<String, String>) -> Result<BTreeMap<String, Id>, String> {
    let mut folded = BTreeMap::new();
    for (value, target) in map {
        if folded.insert(fold_case(&value), id(&target)?).is_some() {
            return Err(format!("`map` has {value:?} twice: its keys ignore case"));
        }
    }
    Ok(folded)
}

// By hand, because `untagged` would hide which key of the table is wrong.
impl<'de> Deserialize<'de> for SourceValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct IdOrTable;

        impl<'de> Visitor<'de> for IdOrTable {
            type Value = SourceValue;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("text, or a source such as { path = \"name\" }")
            }

            fn visit_str<E>(self, text: &str) -> Result<SourceValue, E> {
                Ok(SourceValue::Text(text.to_owned()))
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<SourceValue, A::Error> {
                SourceTable::deserialize(MapAccessDeserializer::new(map)).map(SourceValue::Table)
            }
        }

        deserializer.deserialize_any(IdOrTable)
    }
}

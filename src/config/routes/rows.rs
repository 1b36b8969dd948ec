//! A route's `rows`.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use toml::Spanned;

use super::source::{SourceTable, SourceValue, id};
use super::sql_tables::{self, SchemaEntry, TableEntries};
use crate::config::document::{Document, Location};
use crate::policy::Id;
use crate::rewrite::digit::AnalyticsRule;
use crate::rewrite::request::path::Pattern;
use crate::rewrite::via::odata::{self, ODataRule};
use crate::rewrite::via::promql::PromQlRule;
use crate::rewrite::via::sql::SqlRule;
use crate::rewrite::{
    ExportFormat, GuardRule, Json, JsonRule, LookupRule, Pointer, QueryRule, ResponseRule, RowRule,
    Source, Style,
};
use crate::util::enums::string_enum;
use crate::util::text::fold_case;

string_enum! {
    Via {
        Header = "header",
        Query = "query",
        Json = "json",
        Guard = "guard",
        Lookup = "lookup",
        Response = "response",
        Sql = "sql",
        OData = "odata",
        PromQl = "promql",
        DigitAnalytics = "digit_analytics",
    }
}

impl Via {
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Header => &["dimensions", "any_of"],
            Self::Query => &["map", "style", "allow"],
            Self::Json => &["map", "style", "numeric", "allow"],
            Self::Guard => &["map", "optional"],
            Self::Lookup => &[
                "map",
                "path",
                "values",
                "body",
                "at",
                "same",
                "unchanged",
                "upstream",
                "reads",
                "reply",
            ],
            Self::Response => &["map", "at", "drop", "drop_headers", "format"],
            Self::Sql => &["at", "dialect", "tables", "table_kpis", "functions", "types", "schema"],
            Self::OData => &["map", "numeric", "navigations", "filtered_navigations"],
            Self::PromQl => &["map", "metrics", "at"],
            Self::DigitAnalytics => &["map"],
        }
    }
}

type Names = BTreeMap<String, String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::config) struct RowsEntry {
    via: Option<Via>,
    dimensions: Option<Vec<String>>,
    #[serde(default)]
    any_of: bool,
    map: Option<Names>,
    style: Option<Style>,
    allow: Option<Vec<String>>,
    #[serde(default)]
    numeric: BTreeSet<Id>,
    #[serde(default)]
    optional: bool,
    path: Option<String>,
    #[serde(default)]
    values: BTreeMap<String, SourceTable>,
    body: Option<String>,
    at: Option<SourceValue>,
    #[serde(default)]
    same: Names,
    #[serde(default)]
    unchanged: Names,
    upstream: Option<String>,
    #[serde(default)]
    reads: bool,
    reply: Option<LookupReply>,
    #[serde(default)]
    drop: Vec<String>,
    #[serde(default)]
    drop_headers: Vec<String>,
    format: Option<ExportFormat>,
    dialect: Option<String>,
    tables: Option<TableEntries>,
    #[serde(default)]
    schema: BTreeMap<String, SchemaEntry>,
    #[serde(default)]
    types: Vec<String>,
    #[serde(default)]
    table_kpis: Names,
    #[serde(default)]
    functions: Vec<String>,
    #[serde(default)]
    navigations: BTreeSet<String>,
    #[serde(default)]
    filtered_navigations: BTreeMap<String, Names>,
    metrics: Option<Vec<String>>,
}

/// A lookup's `reply`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LookupReply {
    at: Option<SourceValue>,
    map: Names,
    #[serde(default)]
    drop: Vec<String>,
}

impl LookupReply {
    fn build(
        self,
        entry_values: &BTreeMap<String, SourceTable>,
        checks_reads: bool,
    ) -> Result<ResponseRule, String> {
        if !checks_reads {
            return Err("it goes with reads = true".into());
        }
        if self.map.is_empty() || !self.map.keys().all(|name| entry_values.contains_key(name)) {
            return Err("its `map` must lead from names in `values` to pointers in a row".into());
        }
        Ok(ResponseRule {
            at: place_in_response(self.at)?,
            map: places(&self.map, in_response)?,
            drop: self.drop.iter().map(|it| it.parse()).collect::<Result<_, _>>()?,
            drop_headers: Vec::new(),
            format: None,
        })
    }
}

pub(in crate::config) fn build(
    document: &Document,
    given: Spanned<RowsEntry>,
    pattern: &Pattern,
) -> Option<RowRule> {
    let at = Location::of(&given);
    let entry = given.into_inner();
    let via = document.required(at, "via", entry.via)?;
    for key in document.keys(at).filter(|key| *key != "via" && !via.keys().contains(key)) {
        document.problem(
            at,
            key,
            format!("via = \"{via}\" takes {}, not `{key}`", via.keys().join(", ")),
        );
    }
    Builder { document, at, pattern }.rule(via, entry)
}

struct Builder<'a> {
    document: &'a Document<'a>,
    at: Location,
    pattern: &'a Pattern,
}

impl Builder<'_> {
    fn rule(&self, via: Via, entry: RowsEntry) -> Option<RowRule> {
        let style = entry.style.unwrap_or(Style::Repeat);
        self.checked(
            "allow",
            entry.allow.iter().flatten().try_for_each(|item| check_allowed(item)),
        );
        Some(match via {
            Via::Header => RowRule::Header {
                dimensions: self.required("dimensions", entry.dimensions, |all| {
                    all.iter().map(|it| id(it)).collect()
                })?,
                any_of: entry.any_of,
            },
            Via::Query => RowRule::Query(QueryRule {
                map: self.map(entry.map, |name| Ok(name.into()))?,
                style,
                allow: entry.allow,
            }),
            Via::Json => RowRule::Json(JsonRule {
                map: self.map(entry.map, one_place)?,
                style,
                numeric: entry.numeric,
                allow: entry.allow,
            }),
            Via::Guard => RowRule::Guard(GuardRule {
                map: self.map(entry.map, str::parse)?,
                optional: entry.optional,
            }),
            Via::Lookup => RowRule::Lookup(self.lookup(entry)?.into()),
            Via::Response => RowRule::Response(self.response(entry)?.into()),
            Via::Sql => RowRule::Sql(self.sql(entry)?),
            Via::OData => RowRule::OData(self.odata(entry)?),
            Via::DigitAnalytics => {
                RowRule::DigitAnalytics(AnalyticsRule { map: self.map(entry.map, str::parse)? })
            }
            Via::PromQl => {
                let metrics =
                    self.checked("metrics", entry.metrics.map(|it| metric_names(&it)).transpose());
                let is_label =
                    |name: &str| name.is_ascii() && odata::is_path(name) && !name.contains('/');
                let map = self
                    .map(entry.map, |name| checked_name(name, is_label(name), "a label's name"));
                let at = self.checked("at", entry.at.map(|at| self.place_of_query(at)).transpose());
                RowRule::PromQl(PromQlRule {
                    id: Default::default(),
                    map: map?,
                    metrics: metrics?,
                    at: at?,
                })
            }
        })
    }

    fn lookup(&self, entry: RowsEntry) -> Option<LookupRule> {
        let map = self.map(entry.map, in_response);
        let reply = entry.reply.map(|reply| reply.build(&entry.values, entry.reads));
        let reply = self.checked("reply", reply.transpose());
        let names: Vec<String> = entry.values.keys().map(|name| format!("{{{name}}}")).collect();
        let target = self.required("path", entry.path, |target| {
            let filled = names.iter().fold(target.clone(), |text, name| text.replace(name, "x"));
            let is_whole = filled.starts_with('/')
                && !filled.contains(['{', '}', '#'])
                && filled.parse::<http::Uri>().is_ok();
            match is_whole && !names.is_empty() && names.iter().all(|name| target.contains(name)) {
                true => Ok(target),
                false => Err(
                    "write a path and query with a {name} for each of `values`, and at least one"
                        .into(),
                ),
            }
        });
        let values = entry
            .values
            .into_iter()
            .map(|(name, source)| Ok((name, source.lookup_value(self.pattern)?)));
        let values = self.checked("values", values.collect());
        let body = entry
            .body
            .map(|text| Json::parse(text.as_bytes()).map_err(|fault| format!("it {fault}")));
        let body = self.checked("body", body.transpose());
        let at = self.checked("at", place_in_response(entry.at));
        let same = self.checked(
            "same",
            entry
                .same
                .iter()
                .map(|(sent, stored)| Ok((sent.parse()?, one_place(stored)?.for_responses())))
                .collect(),
        );
        let unchanged = entry.unchanged.iter();
        let unchanged = unchanged
            .map(|(sent, stored)| Ok((one_place(sent)?, one_place(stored)?.for_responses())));
        let unchanged = self.checked("unchanged", unchanged.collect());
        let rule = LookupRule {
            unchanged: unchanged?,
            target: target?,
            values: values?,
            body: body?,
            at: at?,
            map: map?,
            same: same?,
            upstream: entry.upstream,
            checks_reads: entry.reads,
            reply: reply?.map(Into::into),
        };
        self.checked("values", check_one_list(&rule))?;
        Some(rule)
    }

    fn response(&self, entry: RowsEntry) -> Option<ResponseRule> {
        let map = self.map(entry.map, in_response);
        let at = self.checked("at", place_in_response(entry.at));
        let drop = self.checked("drop", entry.drop.iter().map(|it| it.parse()).collect());
        Some(ResponseRule {
            at: at?,
            map: map?,
            drop: drop?,
            drop_headers: entry.drop_headers,
            format: entry.format,
        })
    }

    fn odata(&self, entry: RowsEntry) -> Option<ODataRule> {
        let property = |path: &str| checked_name(path, odata::is_path(path), "a property");
        let map = self.map(entry.map, property)?;
        let filtered = entry.filtered_navigations.iter().map(|(path, own)| {
            let own = places(own, property)?;
            if entry.navigations.contains(path) {
                return Err(format!("{path} is in `navigations` too"));
            } else if own.is_empty() || !own.keys().all(|dimension| map.contains_key(dimension)) {
                return Err(format!(
                    "{path} must map at least one dimension, and only those of `map`"
                ));
            }
            Ok((property(path)?, own))
        });
        let filtered_navigations = self.checked("filtered_navigations", filtered.collect())?;
        Some(ODataRule {
            map,
            numeric: entry.numeric,
            navigations: entry.navigations,
            filtered_navigations,
        })
    }

    fn place_of_query(&self, at: SourceValue) -> Result<Source, String> {
        match at {
            SourceValue::Table(table) => match table.place("at", self.pattern)? {
                source @ (Source::Query(_) | Source::Json(_)) => Ok(source),
                Source::Path(_) | Source::Header(_) => {
                    Err("a query is read from a `query` parameter or from `json`".into())
                }
            },
            SourceValue::Text(_) => Err("write { query = \"sql\" } or { json = \"/sql\" }".into()),
        }
    }

    fn sql(&self, entry: RowsEntry) -> Option<SqlRule> {
        let at = self.required("at", entry.at, |at| self.place_of_query(at));
        let dialect = self.required("dialect", entry.dialect, |name| name.parse());
        let tables = self.required("tables", entry.tables, sql_tables::tables);
        let (at, dialect, mut tables) = (at?, dialect?, tables?);
        self.checked("table_kpis", sql_tables::set_kpis(&mut tables, entry.table_kpis))?;
        self.checked("schema", sql_tables::declare(&mut tables, entry.schema, dialect))?;
        let lower =
            |names: Vec<String>| names.iter().map(|name| name.to_ascii_lowercase()).collect();
        Some(SqlRule {
            id: Default::default(),
            at,
            dialect,
            tables,
            functions: lower(entry.functions),
            types: lower(entry.types),
        })
    }

    fn map<P>(
        &self,
        given: Option<Names>,
        place: impl Fn(&str) -> Result<P, String>,
    ) -> Option<BTreeMap<Id, P>> {
        self.required("map", given, |map| {
            if map.is_empty() {
                Err("map at least one dimension".into())
            } else {
                places(&map, place)
            }
        })
    }

    fn required<T, U>(
        &self,
        key: &str,
        given: Option<T>,
        check: impl FnOnce(T) -> Result<U, String>,
    ) -> Option<U> {
        self.checked(key, check(self.document.required(self.at, key, given)?))
    }

    fn checked<T>(&self, key: &str, result: Result<T, String>) -> Option<T> {
        self.document.checked(self.at, key, result)
    }
}

fn check_allowed(item: &str) -> Result<(), String> {
    if item.is_empty() || item.contains('*') && !item.starts_with('/') {
        return Err(format!("{item:?} is not a name: list each parameter in full"));
    }
    Ok(())
}

/// The ids of one record are paired by their position, so they must come from the same list.
fn check_one_list(rule: &LookupRule) -> Result<(), String> {
    let in_values = rule.values.values().filter_map(|value| match &value.source {
        Source::Json(pointer) => Some(pointer),
        Source::Path(_) | Source::Query(_) | Source::Header(_) => None,
    });
    let pointers = in_values.chain(rule.same.iter().map(|(sent, _)| sent));
    let lists: BTreeSet<_> = pointers.filter_map(Pointer::through_last_list).collect();
    if lists.len() > 1 {
        return Err(
            "every pointer with \"*\" in `values` and `same` must lead into the same list".into()
        );
    }
    Ok(())
}

/// Dimension to place. Two dimensions in one place would overwrite each other.
fn places<P>(
    map: &Names,
    read: impl Fn(&str) -> Result<P, String>,
) -> Result<BTreeMap<Id, P>, String> {
    let mut taken = BTreeSet::new();
    map.iter()
        .map(|(dimension, place)| match place.as_str() {
            "" => Err(format!("{dimension} is mapped to nothing")),
            _ if !taken.insert(fold_case(place)) => {
                Err(format!("two dimensions are mapped to {place:?}"))
            }
            _ => Ok((id(dimension)?, read(place)?)),
        })
        .collect()
}

/// Each is a name with `*` for any text, or a regular expression.
fn metric_names(patterns: &[String]) -> Result<regex::Regex, String> {
    let as_regex = |pattern: &String| match pattern
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "_:*".contains(c))
    {
        true => pattern.replace('*', ".*"),
        false => format!("(?:{pattern})"),
    };
    let any = patterns.iter().map(as_regex).collect::<Vec<_>>().join("|");
    let compiled = regex::Regex::new(&format!("^(?:{any})$")).ok().filter(|_| !patterns.is_empty());
    compiled.ok_or_else(|| "list names such as \"sales_*\", or regular expressions".into())
}

fn in_response(text: &str) -> Result<Pointer, String> {
    text.parse().map(Pointer::for_responses)
}

/// An `at`, which is the whole response by default.
fn place_in_response(given: Option<SourceValue>) -> Result<Pointer, String> {
    match given {
        None => in_response(""),
        Some(SourceValue::Text(text)) => one_place(&text).map(Pointer::for_responses),
        Some(SourceValue::Table(_)) => {
            Err("write a JSON pointer, such as \"/rows\", or \"\" for the whole response".into())
        }
    }
}

pub(in crate::config) fn one_place(text: &str) -> Result<Pointer, String> {
    let pointer: Pointer = text.parse()?;
    if pointer.names_one_place() {
        Ok(pointer)
    } else {
        Err(format!("{text:?} must name one place, with no \"*\""))
    }
}

fn checked_name(name: &str, is_valid: bool, what: &str) -> Result<String, String> {
    if is_valid { Ok(name.into()) } else { Err(format!("{name:?} is not {what}")) }
}

//! Writes the condition that holds for exactly the caller's rows of a table.

use std::collections::BTreeMap;

use super::plan::{Form, ReadPlan};
use super::schema::ColumnType;
use super::syntax::OWN_ALIAS;
use super::tables::ForeignKey;
use super::value_lists::ValueLists;
use super::{Dialect, ScopeColumn, SqlRule, Table};
use crate::policy::Id;
use crate::rewrite::{RowFilter, Values};

type Limits<'a> = Vec<(&'a Id, &'a Values)>;

/// The condition on a table that is called [`OWN_ALIAS`]. Its columns are qualified: were one
/// missing, a bare name would fall to the caller's query.
pub fn condition(
    rule: &SqlRule,
    read: &ReadPlan,
    row_filter: &RowFilter,
    value_lists: &ValueLists,
) -> String {
    let table = read.table;
    let writer = Writer {
        rule,
        value_lists,
        is_fenced: read.form == Form::Fenced,
        is_narrowed: read.has_own_conditions,
    };
    let alternatives = row_filter
        .combinations()
        .iter()
        .map(|combination| writer.all_of(table, combination.limits().collect(), OWN_ALIAS));
    any_of(&Vec::from_iter(alternatives))
}

struct Writer<'a> {
    rule: &'a SqlRule,
    value_lists: &'a ValueLists,
    is_fenced: bool,
    /// Whether the caller's conditions may leave few rows.
    is_narrowed: bool,
}

impl Writer<'_> {
    fn all_of(&self, table: &Table, limits: Limits, alias: &str) -> String {
        let dialect = self.rule.dialect;
        let mut conditions = Vec::new();
        // Dimensions that share a foreign key must hold for the same row of the other table.
        let mut elsewhere = BTreeMap::<&ForeignKey, Limits>::new();
        for (dimension, values) in limits {
            match table.columns.get(dimension) {
                Some(ScopeColumn::Own(name)) => {
                    let column = self.column(alias, name);
                    conditions.push(is_among(
                        dialect,
                        &column,
                        table.type_of(name, dialect),
                        values,
                        self.value_lists,
                    ));
                }
                Some(ScopeColumn::Through(foreign_key)) => {
                    elsewhere.entry(foreign_key).or_default().push((dimension, values));
                }
                Some(ScopeColumn::None) | None => {}
            }
        }
        for (foreign_key, limits) in elsewhere {
            conditions.push(self.through(foreign_key, limits, alias));
        }
        if conditions.is_empty() { NO_ROWS.into() } else { conditions.join(" AND ") }
    }

    fn through(&self, foreign_key: &ForeignKey, limits: Limits, alias: &str) -> String {
        let Some(other) = self.rule.tables.get(foreign_key.table) else { return NO_ROWS.into() };
        let other_alias = format!("{alias}_1");
        let from = format!("{} AS {other_alias}", other.object_name(self.rule.dialect));
        let column = self.column(alias, &foreign_key.column);
        let key = self.column(&other_alias, &foreign_key.key);
        let scope = Writer { is_fenced: true, ..*self }.all_of(other, limits, &other_alias);
        match self.rule.dialect {
            // Without `IS TRUE` PostgreSQL makes this a join, which it may run after the caller's.
            Dialect::Postgres if !self.is_fenced => {
                format!("EXISTS (SELECT 1 FROM {from} WHERE {key} = {column} AND {scope}) IS TRUE")
            }
            // For `IN`, SQLite first lists all of the other table's rows that are in scope.
            Dialect::Sqlite if self.is_narrowed => {
                format!("EXISTS (SELECT 1 FROM {from} WHERE {column} = {key} AND {scope})")
            }
            Dialect::Postgres | Dialect::Sqlite => {
                format!("{column} IN (SELECT {key} FROM {from} WHERE {scope})")
            }
        }
    }

    fn column(&self, alias: &str, name: &str) -> String {
        let quote = self.rule.dialect.identifier_quote();
        format!("{alias}.{quote}{name}{quote}")
    }
}

const NO_ROWS: &str = "1 = 0";

/// Exact even on a column that ignores case. A value that the column cannot hold matches nothing.
fn is_among(
    dialect: Dialect,
    column: &str,
    declared: Option<&ColumnType>,
    values: &Values,
    value_lists: &ValueLists,
) -> String {
    let list = |is_kept: &dyn Fn(&str) -> bool| {
        let kept = values.iter().filter(|value| is_kept(value));
        let list = Vec::from_iter(kept.map(|value| dialect.string_literal(value))).join(", ");
        if list.is_empty() { list } else { value_lists.placeholder(list) }
    };
    match dialect {
        Dialect::Sqlite => return format!("{column} COLLATE BINARY IN ({})", list(&|_| true)),
        Dialect::Postgres => {}
    }
    let text = format!("CAST({column} AS TEXT)");
    let are_all = |kind: ColumnType| values.iter().all(|value| kind.holds(value) == Some(true));
    let listed = list(&|value| declared.is_none_or(|kind| kind.holds(value) != Some(false)));
    match declared {
        _ if listed.is_empty() => NO_ROWS.into(),
        // The cast costs nothing on text, and is exact should the column be `citext` after all.
        Some(ColumnType::Text) => format!("{text} IN ({listed})"),
        Some(ColumnType::Other(name)) if name == "citext" => {
            format!("{column} IN ({listed}) AND {text} IN ({listed})")
        }
        Some(kind) if kind.holds("").is_some() => format!("{column} IN ({listed})"),
        // Such values suit a typed column and a text column alike, and its index stays usable.
        None if are_all(ColumnType::Integer { bits: 32 }) || are_all(ColumnType::Uuid) => {
            format!("{column} IN ({listed})")
        }
        // The first half can use an index, and the second overrides a collation that ignores case.
        // As a CASE, the second does not lower PostgreSQL's estimate of the rows once more.
        _ => format!(
            "{text} IN ({listed}) AND CASE WHEN {text} COLLATE \"C\" IN ({listed}) THEN 1 END IS NOT NULL"
        ),
    }
}

/// Joined by `OR` in halves, since parsers and SQLite limit how deep an expression is.
fn any_of(conditions: &[String]) -> String {
    match conditions.split_at(conditions.len() / 2) {
        ([], only) => only.concat(),
        (left, right) => format!("({}) OR ({})", any_of(left), any_of(right)),
    }
}

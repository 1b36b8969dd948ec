//! Statements whose shape depends on their data, written once for both databases. Only literals
//! of this program become SQL text; every value is bound.

use std::fmt::Write;

use sqlx::any::AnyRow;
use sqlx::{Any, AssertSqlSafe, Executor};

use super::pool::Transaction;
use crate::policy::{Millis, Policy, TenantSet};

/// Well under both databases' limits on the values in one statement.
const MAX_BOUND_VALUES: usize = 6000;
/// SQLite finds each `$n` by searching those before it, so a long statement takes quadratic time.
const MAX_BOUND_VALUES_IN_SQLITE: usize = 200;
/// PostgreSQL takes at most 1 GB in one statement, and one row can have many megabytes.
const MAX_BOUND_BYTES: usize = 16 << 20;

#[derive(Clone, Debug)]
pub enum Value {
    Number(i64),
    Text(Option<String>),
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Number(number)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(Some(text))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(Some(text.to_owned()))
    }
}

impl<T: Into<String>> From<Option<T>> for Value {
    fn from(text: Option<T>) -> Self {
        Self::Text(text.map(Into::into))
    }
}

/// The part of a log that one page shows.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    /// It knows the deleted tenants, whose entries only `Everywhere` shows.
    pub policy: &'a Policy,
    pub tenant_set: &'a TenantSet,
    /// Shown beside what `tenant_set` shows: a tenant, a space, and a KPI or an audit entry's topic.
    pub topics: &'a [String],
    pub from: Option<Millis>,
    /// Included.
    pub to: Option<Millis>,
    pub limit: usize,
}

pub struct Statement {
    text: String,
    values: Vec<Value>,
    /// Of the texts in `values`.
    bytes: usize,
}

impl Statement {
    pub fn new(text: &'static str) -> Self {
        Self::trusting(text.into())
    }

    /// For names that were checked to be plain.
    pub fn trusting(text: String) -> Self {
        Self { text, values: Vec::new(), bytes: 0 }
    }

    /// Adds a row to an `INSERT`.
    pub fn row(self, row: impl IntoIterator<Item = Value>) -> Self {
        let before = if self.values.is_empty() { " VALUES " } else { ", " };
        self.push(before).list(row)
    }

    /// Whether a further row belongs in another statement.
    pub fn is_full(&self, is_sqlite: bool) -> bool {
        let most = if is_sqlite { MAX_BOUND_VALUES_IN_SQLITE } else { MAX_BOUND_VALUES };
        self.values.len() >= most || self.bytes >= MAX_BOUND_BYTES
    }

    pub fn push(mut self, text: &'static str) -> Self {
        self.text.push_str(text);
        self
    }

    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        let value = value.into();
        if let Value::Text(Some(text)) = &value {
            self.bytes += text.len();
        }
        self.values.push(value);
        _ = write!(self.text, "${}", self.values.len());
        self
    }

    /// `(a, b, c)`.
    pub fn list<V: Into<Value>>(self, values: impl IntoIterator<Item = V>) -> Self {
        let mut statement = self.push("(");
        for (position, value) in values.into_iter().enumerate() {
            statement = statement.push(if position == 0 { "" } else { ", " }).bind(value);
        }
        statement.push(")")
    }

    /// Adds `AND test value`, if there is a value.
    pub fn and(self, test: &'static str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.push(" AND ").push(test).bind(value),
            None => self,
        }
    }

    /// The conditions of a window. `topic` is the column that holds its topics, and `or_else` can
    /// add an ` OR …` for further entries that a viewer of only some tenants sees.
    pub fn within(
        self,
        window: &Window,
        topic: &'static str,
        or_else: impl FnOnce(Self) -> Self,
    ) -> Self {
        let statement = self.and("at >= ", window.from).and("at <= ", window.to);
        match window.tenant_set {
            TenantSet::Everywhere => statement,
            TenantSet::Tenants(ids) => {
                let reused = window.policy.former_tenants.values();
                let reused = reused.filter(|former| window.policy.tenants.contains_key(&former.id));
                let statement = reused.fold(statement, |statement, former| {
                    let statement = statement.push(" AND (tenant_id <> ").bind(former.id.as_str());
                    statement.push(" OR at > ").bind(former.until).push(")")
                });
                // No tenant has the empty id, and PostgreSQL takes no empty list.
                let ids = ids.iter().map(|id| id.as_str()).chain([""]);
                let mut statement = statement.push(" AND (tenant_id IN ").list(ids);
                if !window.topics.is_empty() {
                    statement = statement.push(" OR tenant_id || ' ' || ").push(topic).push(" IN ");
                    statement = statement.list(window.topics.iter().map(String::as_str));
                }
                or_else(statement).push(")")
            }
        }
    }

    pub async fn fetch<'e>(
        self,
        on: impl Executor<'e, Database = Any>,
    ) -> sqlx::Result<Vec<AnyRow>> {
        let query = sqlx::query(AssertSqlSafe(self.text));
        let query = self.values.into_iter().fold(query, |query, value| match value {
            Value::Number(number) => query.bind(number),
            Value::Text(text) => query.bind(text),
        });
        query.fetch_all(on).await
    }
}

/// Runs `head (row), (row), … tail`, in as few statements as the rows allow.
pub async fn insert_rows<const COLUMNS: usize>(
    connection: &mut Transaction,
    head: &'static str,
    rows: Vec<[Value; COLUMNS]>,
    tail: &'static str,
) -> sqlx::Result<Vec<AnyRow>> {
    let mut returned = Vec::new();
    let mut rows = rows.into_iter().peekable();
    while rows.peek().is_some() {
        let mut statement = Statement::new(head);
        while let Some(row) = rows.next_if(|_| !statement.is_full(connection.is_sqlite())) {
            statement = statement.row(row);
        }
        returned.extend(statement.push(" ").push(tail).fetch(&mut *connection).await?);
    }
    Ok(returned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_insert_is_full_by_its_values_or_by_its_bytes() {
        // The bytes in each row, whether it is for SQLite, and how many rows fill it.
        for (bytes, is_sqlite, expected) in [
            (10, false, 3000),
            (10, true, 100),
            (1 << 20, false, 16),
            (1 << 20, true, 16),
            (20 << 20, false, 1),
        ] {
            let (mut insert, mut rows) = (Statement::new("INSERT INTO t"), 0);
            while !insert.is_full(is_sqlite) {
                insert = insert.row([rows.into(), "x".repeat(bytes).into()]);
                rows += 1;
            }
            assert_eq!(rows, expected, "{bytes} {is_sqlite}");
            assert!(insert.text.starts_with("INSERT INTO t VALUES ($1, $2)"));
        }
    }
}

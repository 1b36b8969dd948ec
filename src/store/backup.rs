//! Copies of a whole database: a SQLite backup, and the move from SQLite to PostgreSQL.

use std::path::Path;

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;
use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, Row};

use super::change_log;
use super::pool::{Pool, Transaction};
use super::query_builder::{Statement, Value};

/// Consistent, even while a gateway writes.
pub async fn back_up(pool: &Pool, to: &Path) -> anyhow::Result<()> {
    crate::util::files::create_private(to)
        .with_context(|| format!("cannot create {}", to.display()))?;
    let written =
        sqlx::query("VACUUM INTO $1").bind(to.to_string_lossy().into_owned()).execute(pool).await;
    if written.is_err() {
        std::fs::remove_file(to)?;
    }
    written?;
    Ok(std::fs::File::open(to)?.sync_all()?)
}

/// All or nothing. Gives each table's number of rows. The source says which tables and columns there
/// are, so that a later migration cannot be forgotten here.
pub async fn copy(sqlite: &Pool, postgres: &Pool) -> anyhow::Result<Vec<(String, usize)>> {
    let mut source = sqlite.begin().await?;
    let mut target = postgres.begin().await?;
    change_log::lock(&mut source).await?;
    ensure!(
        change_log::lock(&mut target).await?.version == 0,
        "the PostgreSQL database is in use already; give an empty one"
    );
    let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name <> '_sqlx_migrations' ORDER BY name";
    let mut counts = Vec::new();
    for table in sqlx::query_scalar::<_, String>(sql).fetch_all(&mut source).await? {
        let count = copy_table(&mut source, &mut target, &table)
            .await
            .with_context(|| format!("cannot copy {table}"))?;
        counts.push((table, count));
    }
    target.commit().await?;
    Ok(counts)
}

async fn copy_table(
    source: &mut Transaction,
    target: &mut Transaction,
    table: &str,
) -> anyhow::Result<usize> {
    let columns = sqlx::query_as("SELECT name, type FROM pragma_table_info($1)").bind(table);
    let columns: Vec<(String, String)> = columns.fetch_all(&mut *source).await?;
    let names = Vec::from_iter(columns.iter().map(|it| it.0.as_str()));
    let is_plain =
        |name: &&str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    ensure!(names.iter().chain([&table]).all(is_plain), "it is not one of Rowgate's tables");
    let names = names.join(", ");
    let values = |row: &AnyRow| -> sqlx::Result<Vec<Value>> {
        let value = |(at, (_, kind)): (usize, &(_, String))| {
            if kind == "TEXT" {
                row.try_get(at).map(Value::Text)
            } else {
                row.try_get(at).map(Value::Number)
            }
        };
        columns.iter().enumerate().map(value).collect()
    };

    sqlx::query(AssertSqlSafe(format!("DELETE FROM {table}"))).execute(&mut *target).await?;
    let mut rows = sqlx::query(AssertSqlSafe(format!("SELECT {names} FROM {table}"))).fetch(source);
    let (mut next, mut count) = (rows.try_next().await?, 0);
    while next.is_some() {
        let mut insert = Statement::trusting(format!("INSERT INTO {table} ({names})"));
        while let Some(row) = next.take_if(|_| !insert.is_full(target.is_sqlite())) {
            insert = insert.row(values(&row)?);
            next = rows.try_next().await?;
            count += 1;
        }
        insert.fetch(&mut *target).await?;
    }
    Ok(count)
}

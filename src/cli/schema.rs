//! `rowgate schema`: a database's tables, as the `schema` of a `sql` entry.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{Connection, PgConnection, SqliteConnection};
use toml::Value;

use crate::store::postgres_options;

/// The table, the column, its type, whether it is in the primary key, and whether it is worked out when read.
type Column = (String, String, String, bool, bool);

/// A domain is shown as its base type. Only the columns that this account may read are listed.
const POSTGRES: &str = "
    SELECT CASE n.nspname WHEN 'public' THEN '' ELSE n.nspname || '.' END || c.relname, a.attname::text,
           format_type(CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.oid END, NULL)
               || coalesce(' collate ' || nullif(l.collname, 'default'), ''),
           coalesce(a.attnum = ANY (k.conkey) AND NOT k.condeferrable, false),
           c.relkind = 'v' OR coalesce(to_jsonb(a) ->> 'attgenerated' = 'v', false)
    FROM pg_class c
    JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_collation l ON l.oid = a.attcollation
    LEFT JOIN pg_constraint k ON k.conrelid = c.oid AND k.contype = 'p'
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
      AND n.nspname <> 'information_schema' AND n.nspname NOT LIKE 'pg\\_%'
      AND has_column_privilege(c.oid, a.attnum, 'SELECT')
    ORDER BY a.attnum";

const SQLITE_TABLES: &str = "
    SELECT name, type = 'view' FROM sqlite_schema
    WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\\_%' ESCAPE '\\'";

const SQLITE_COLUMNS: &str = "SELECT $1, name, lower(type), pk > 0, $2 OR hidden = 2 FROM pragma_table_xinfo($1) ORDER BY cid";

pub async fn read(url: &str) -> anyhow::Result<String> {
    let columns: Vec<Column> = match url.split_once(':') {
        Some(("postgres" | "postgresql", _)) => {
            let connecting = async { PgConnection::connect_with(&postgres_options(url)?).await };
            let mut connection = connecting.await.context("cannot connect to PostgreSQL")?;
            // So that a pooler keeps the statement's steps on one server connection.
            let mut transaction = connection.begin().await?;
            sqlx::query_as(POSTGRES).fetch_all(&mut *transaction).await?
        }
        Some(("sqlite", rest)) => {
            let file = Path::new(rest.strip_prefix("//").unwrap_or(rest));
            ensure!(file.is_file(), "there is no database at {}", file.display());
            let options = SqliteConnectOptions::new().filename(file).read_only(true);
            let mut connection = SqliteConnection::connect_with(&options).await?;
            read_sqlite(&mut connection)
                .await
                .with_context(|| format!("cannot read {}", file.display()))?
        }
        _ => bail!("the URL must start with postgres:// or sqlite://"),
    };
    ensure!(!columns.is_empty(), "the database has no table that this account may read");
    as_toml(&columns)
}

/// A broken view, or a table that needs an extension, is left out with a warning.
async fn read_sqlite(connection: &mut SqliteConnection) -> sqlx::Result<Vec<Column>> {
    let tables: Vec<(String, bool)> =
        sqlx::query_as(SQLITE_TABLES).fetch_all(&mut *connection).await?;
    let mut columns = Vec::new();
    for (name, is_view) in tables {
        match sqlx::query_as(SQLITE_COLUMNS)
            .bind(&name)
            .bind(is_view)
            .fetch_all(&mut *connection)
            .await
        {
            Ok(own) => columns.extend::<Vec<Column>>(own),
            Err(error) => eprintln!("# {name:?} is left out: {:?}", error.to_string()),
        }
    }
    Ok(columns)
}

fn as_toml(columns: &[Column]) -> anyhow::Result<String> {
    let mut tables = BTreeMap::<&str, Vec<&Column>>::new();
    columns.iter().for_each(|column| tables.entry(&column.0).or_default().push(column));
    let mut text = String::new();
    for (name, columns) in tables {
        writeln!(text, "[routes.rows.schema.{}]", key(name))?;
        if columns.iter().any(|(.., is_computed)| *is_computed) {
            writeln!(
                text,
                "fence = true  # Remove this to use its indexes, if none of its columns can fail on any row."
            )?;
        }
        let in_key = columns.iter().filter(|(_, _, _, is_key, _)| *is_key);
        let in_key = Vec::from_iter(in_key.map(|(_, name, ..)| name.as_str()));
        if !in_key.is_empty() {
            writeln!(text, "key = {}", Value::from(in_key))?;
        }
        let types = columns
            .iter()
            .map(|(_, name, kind, ..)| format!("{} = {}", key(name), in_quotes(kind)));
        writeln!(text, "columns = {{ {} }}\n", Vec::from_iter(types).join(", "))?;
    }
    Ok(text)
}

fn key(name: &str) -> String {
    let is_bare =
        !name.is_empty() && name.chars().all(|sign| sign.is_ascii_alphanumeric() || sign == '_');
    if is_bare { name.into() } else { in_quotes(name) }
}

/// A JSON string is a TOML string on one line.
fn in_quotes(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

//! Opening and migrating either kind of database.

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use secrecy::ExposeSecret;
use sqlx::SqlSafeStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::sqlite::SqliteConnectOptions;

use super::pool::{Connection, Options, Pool};
use super::{change_log, postgres_options};
use crate::config::{Config, DatabaseLocation};
use crate::policy::{Policy, Settings};

/// Embedded by hand, since sqlx's macro for it would build sqlx a second time.
const MIGRATIONS: &[(i64, &str, &str)] = &[
    (1, "policy and audit", include_str!("../../migrations/0001_policy_and_audit.sql")),
    (2, "logins", include_str!("../../migrations/0002_logins.sql")),
    (3, "governance", include_str!("../../migrations/0003_governance.sql")),
    (4, "operations", include_str!("../../migrations/0004_operations.sql")),
    (5, "denial clients", include_str!("../../migrations/0005_denial_clients.sql")),
    (
        6,
        "former tenants and leases",
        include_str!("../../migrations/0006_former_tenants_and_leases.sql"),
    ),
    (7, "denial tools", include_str!("../../migrations/0007_denial_tools.sql")),
    (8, "read log", include_str!("../../migrations/0008_read_log.sql")),
    (9, "owners' logs", include_str!("../../migrations/0009_owners_logs.sql")),
    (10, "review items", include_str!("../../migrations/0010_review_items.sql")),
];

const MAX_CONNECTIONS: usize = 8;

/// The number is arbitrary: it spells "rowgate".
const LOCK_FOR_MIGRATION: &str = "SELECT 1 FROM pg_advisory_xact_lock(32210705971246181)";

/// Opens the database and brings its tables up to date.
pub async fn connect(location: &DatabaseLocation) -> anyhow::Result<Pool> {
    let pool = open(location).await?;
    migrate(&pool).await.context("cannot migrate the database")?;
    Ok(pool)
}

async fn migrate(pool: &Pool) -> anyhow::Result<()> {
    let migrations = MIGRATIONS.iter().map(|(version, description, sql)| {
        let sql = (*sql).into_sql_str();
        Migration::new(*version, (*description).into(), MigrationType::Simple, sql, false)
    });
    let mut migrator = Migrator::with_migrations(migrations.collect());
    // Its own lock belongs to the session, which a pooler may hand to another client.
    migrator.set_locking(false);
    let mut transaction = pool.begin_unless_sqlite().await?;
    match transaction.connection()? {
        Connection::Sqlite(connection) => migrator.run_direct(None, connection, false).await?,
        Connection::Postgres(connection) => {
            sqlx::raw_sql(LOCK_FOR_MIGRATION).execute(&mut *connection).await?;
            migrator.run_direct(None, connection, false).await?;
        }
    }
    Ok(transaction.commit().await?)
}

/// The stored policy, read without changing or creating anything. None before the first start.
pub async fn inspect(config: &Config) -> anyhow::Result<Option<Policy>> {
    let location = &config.database.location;
    if let DatabaseLocation::Sqlite(path) = location
        && !path.exists()
    {
        let folder = std::path::absolute(path)?.parent().map(Path::to_owned).unwrap_or_default();
        let probe = tempfile::tempfile_in(&folder);
        return probe
            .map(|_| None)
            .with_context(|| format!("cannot create a file in {}", folder.display()));
    }
    stored_policy(&open(location).await?, config.entra.policy_settings()).await
}

/// None if the database has no tables yet.
pub async fn stored_policy(pool: &Pool, settings: Arc<Settings>) -> anyhow::Result<Option<Policy>> {
    let mut snapshot = pool.begin_snapshot().await?;
    match sqlx::query_scalar("SELECT version FROM log_head").fetch_one(&mut snapshot).await {
        Ok(version) => Ok(Some(change_log::load(&mut snapshot, version, settings).await?)),
        Err(sqlx::Error::Database(error)) if is_missing_table(&*error) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

fn is_missing_table(error: &dyn sqlx::error::DatabaseError) -> bool {
    error.code().is_some_and(|code| code == "42P01") || error.message().starts_with("no such table")
}

/// Leaves the tables as they are.
pub async fn open(location: &DatabaseLocation) -> anyhow::Result<Pool> {
    match location {
        DatabaseLocation::Sqlite(path) => open_sqlite(path)
            .await
            .with_context(|| format!("cannot open the database {}", path.display())),
        DatabaseLocation::Postgres(url) => {
            let opening = async {
                reach(Options::Postgres(postgres_options(url.expose_secret())?.into())).await
            };
            opening.await.context("cannot connect to PostgreSQL")
        }
    }
}

async fn open_sqlite(path: &Path) -> anyhow::Result<Pool> {
    // Made here so that only its owner can read it; SQLite copies the mode to its other files.
    match crate::util::files::create_private(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => return Err(error.into()),
        _ => {}
    }
    let options = SqliteConnectOptions::new().filename(std::path::absolute(path)?);
    Ok(reach(Options::Sqlite(options.into())).await?)
}

/// A pool that has connected once.
async fn reach(options: Options) -> sqlx::Result<Pool> {
    let pool = Pool::new(options, MAX_CONNECTIONS);
    pool.begin().await?.commit().await?;
    Ok(pool)
}

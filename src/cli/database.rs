//! `rowgate audit verify` and `rowgate database`.

use std::fmt::Write;
use std::path::Path;

use anyhow::{bail, ensure};

use crate::config::{Config, DatabaseLocation, SecretKeySource};
use crate::store::{self, Pool};

pub async fn verify_audit(config: &Config) -> anyhow::Result<String> {
    verified(&store::open(existing(&config.database.location)?).await?).await
}

pub async fn back_up(config: &Config, to: &Path) -> anyhow::Result<String> {
    let location @ DatabaseLocation::Sqlite(_) = &config.database.location else {
        bail!("back PostgreSQL up with pg_dump")
    };
    // Not migrated, so that a backup before an upgrade is of the old format.
    store::back_up(&store::open(existing(location)?).await?, to).await?;
    let mut said = format!("The database was saved to {}.\n", to.display());
    if let Some(SecretKeySource::Generated(key)) = &config.secret_key {
        writeln!(said, "Keep {} too: logins and assertions depend on it.", key.display())?;
    }
    Ok(said)
}

pub async fn copy(config: &Config, from: &Path) -> anyhow::Result<String> {
    let location @ DatabaseLocation::Postgres(_) = &config.database.location else {
        bail!("`url` in [database] must name the PostgreSQL database to copy into")
    };
    let source = store::connect(existing(&DatabaseLocation::Sqlite(from.into()))?).await?;
    let target = store::connect(location).await?;
    let mut said = String::new();
    for (table, count) in store::copy(&source, &target).await? {
        writeln!(said, "{count:>9} {table}")?;
    }
    said += &verified(&target).await?;
    let key = from.with_added_extension("key");
    if key.exists() {
        writeln!(
            said,
            "To keep logins, give every node the text of {} as `secret_key` in [server].",
            key.display()
        )?;
    }
    Ok(said)
}

async fn verified(pool: &Pool) -> anyhow::Result<String> {
    let (entries, hash) = store::verify_audit(pool).await?;
    Ok(format!("The audit is whole: {entries} entries, the last with the hash {hash}.\n"))
}

pub fn existing(location: &DatabaseLocation) -> anyhow::Result<&DatabaseLocation> {
    if let DatabaseLocation::Sqlite(file) = location {
        ensure!(file.exists(), "there is no database at {}", file.display());
    }
    Ok(location)
}

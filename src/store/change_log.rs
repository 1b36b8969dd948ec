//! The change log: appending to it, and following it.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::TryStreamExt;
use sqlx::Row;

use super::audit::{self, AuditEntry};
use super::pool::Transaction;
use super::query_builder::{Statement, Value, insert_rows};
use super::{Actor, StoreError};
use crate::policy::{Edit, Kind, Millis, Outcome, Policy, Record, Settings};

const KEYS_PER_DELETE: usize = 200;

pub struct Head {
    pub version: i64,
    pub at: Millis,
    pub audit_hash: String,
    pub logouts: i64,
}

/// Takes the write lock until the transaction ends. It must be the transaction's first statement:
/// SQLite does not wait for a lock that a reader tries to upgrade.
pub async fn lock(connection: &mut Transaction) -> sqlx::Result<Head> {
    let sql = "UPDATE log_head SET version = version RETURNING version, at, audit_hash, logouts";
    let rows: Vec<(i64, i64, String, i64)> = sqlx::query_as(sql).fetch_all(connection).await?;
    let (version, at, audit_hash, logouts) =
        rows.into_iter().next().ok_or(sqlx::Error::RowNotFound)?;
    Ok(Head { version, at, audit_hash, logouts })
}

/// The policy's version and the number of logouts.
pub async fn head(connection: &mut Transaction) -> sqlx::Result<(i64, i64)> {
    let head = sqlx::raw_sql("SELECT version, logouts FROM log_head").fetch_one(connection).await?;
    Ok((head.try_get(0)?, head.try_get(1)?))
}

/// The whole policy. The caller read `version` in the same snapshot, so the records are its own.
pub async fn load(
    connection: &mut Transaction,
    version: i64,
    settings: Arc<Settings>,
) -> Result<Policy, StoreError> {
    let mut policy = Policy::empty(settings);
    policy.version = version;
    // SQLite's driver passes each row between two threads, so it gets many as one text. A text
    // can have at most 1 GB, so large records come one by one.
    let sql = match connection.is_sqlite() {
        true => {
            "WITH RECURSIVE starts (n) AS (SELECT 0 UNION ALL SELECT n + 250 FROM starts \
             WHERE n + 250 <= (SELECT MAX(rowid) FROM records)) \
             SELECT (SELECT string_agg(kind || ' ' || body, char(10)) FROM records \
             WHERE rowid >= n AND rowid < n + 250 AND octet_length(body) <= 1000000) FROM starts \
             UNION ALL SELECT kind || ' ' || body FROM records WHERE octet_length(body) > 1000000"
        }
        false => "SELECT kind || ' ' || body FROM records",
    };
    let mut texts = sqlx::query_scalar::<_, Option<String>>(sql).fetch(connection);
    while let Some(text) = texts.try_next().await? {
        for line in text.iter().flat_map(|text| text.lines()) {
            let (kind, json) = line.split_once(' ').unwrap_or((line, ""));
            policy.load(decode(kind, json)?);
        }
    }
    Ok(policy)
}

/// `policy`, brought up to `version` with what other nodes wrote. Nothing if the history no longer
/// reaches back that far or does not fit `policy`, as after the database was restored.
pub async fn follow(
    connection: &mut Transaction,
    policy: &Policy,
    version: i64,
) -> Result<Option<Policy>, StoreError> {
    let mut policy = policy.clone();
    if policy.version == version {
        return Ok(Some(policy));
    }
    // What a record was before is in `policy` already, and can be large.
    let sql = "SELECT version, kind, record_key, after_json, \
               CAST(CASE WHEN before_json IS NULL THEN 0 ELSE 1 END AS BIGINT) FROM history \
               WHERE version > $1 AND version <= $2 ORDER BY version, ordinal";
    let mut rows = sqlx::query(sql).bind(policy.version).bind(version).fetch(connection);
    while let Some(row) = rows.try_next().await? {
        let next: i64 = row.try_get(0)?;
        if next > policy.version + 1 {
            return Ok(None);
        }
        let (kind, after): (&str, Option<&str>) = (row.try_get(1)?, row.try_get(3)?);
        let after = after.map(|json| decode(kind, json)).transpose()?;
        let before = policy.record(kind.parse().map_err(StoreError::Unavailable)?, row.try_get(2)?);
        let has_existed = row.try_get::<i64, _>(4)? == 1;
        if before.is_some() != has_existed {
            return Ok(None);
        }
        if let Some(edit) = Edit::between(before, after) {
            policy.replay(&edit);
        }
        policy.version = next;
    }
    Ok((policy.version == version).then_some(policy))
}

/// The bytes of the largest record that was written after `version`.
pub async fn largest_record_since(
    connection: &mut Transaction,
    version: i64,
) -> sqlx::Result<usize> {
    let sql = "SELECT CAST(COALESCE(MAX(octet_length(after_json)), 0) AS BIGINT) FROM history \
               WHERE version > $1";
    let bytes: i64 = sqlx::query_scalar(sql).bind(version).fetch_one(connection).await?;
    Ok(bytes as usize)
}

/// The records, history rows and audit entries of changes that commit together.
pub struct Batch {
    version: i64,
    at: Millis,
    history: Vec<[Value; 7]>,
    /// Each record's last body, by its kind and key. None if it was deleted.
    latest: BTreeMap<(&'static str, String), Option<String>>,
    entries: Vec<AuditEntry>,
    /// Of the records in `history`, before and after.
    bytes: usize,
}

impl Batch {
    /// None if nothing was changed.
    pub fn new(at: Millis, made: &[(&Actor, &Outcome)]) -> Option<Self> {
        let version = made.last()?.1.version;
        let (mut history, mut latest, mut bytes) = (Vec::new(), BTreeMap::new(), 0);
        for (_, outcome) in made {
            for (ordinal, edit) in (0_i64..).zip(&outcome.edits) {
                let kind = edit.record().kind().as_str();
                let key = edit.record().key();
                let after = edit.after().map(Record::to_json);
                latest.insert((kind, key.clone()), after.clone());
                let before = edit.before().map(Record::to_json);
                bytes += before.iter().chain(&after).map(String::len).sum::<usize>();
                history.push([
                    outcome.version.into(),
                    ordinal.into(),
                    at.into(),
                    kind.into(),
                    key.into(),
                    before.into(),
                    after.into(),
                ]);
            }
        }
        let entries = made.iter().map(|(actor, outcome)| AuditEntry::new(actor, outcome, at));
        Some(Self { version, at, history, latest, entries: entries.collect(), bytes })
    }

    pub fn records(&self) -> usize {
        self.history.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Under the lock on `head`.
    pub async fn append(self, connection: &mut Transaction, head: Head) -> sqlx::Result<()> {
        let columns =
            "INSERT INTO history (version, ordinal, at, kind, record_key, before_json, after_json)";
        insert_rows(connection, columns, self.history, "").await?;

        let (mut kept, mut deleted) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for ((kind, key), body) in self.latest {
            match body {
                Some(body) => kept.push([kind.into(), key.into(), body.into()]),
                None => deleted.entry(kind).or_default().push(key),
            }
        }
        for (kind, keys) in deleted {
            for keys in keys.chunks(KEYS_PER_DELETE) {
                let delete = Statement::new("DELETE FROM records WHERE kind = ").bind(kind);
                let delete =
                    delete.push(" AND record_key IN ").list(keys.iter().map(String::as_str));
                delete.fetch(&mut *connection).await?;
            }
        }
        let replace = "ON CONFLICT (kind, record_key) DO UPDATE SET body = excluded.body";
        insert_rows(connection, "INSERT INTO records (kind, record_key, body)", kept, replace)
            .await?;

        let audit_hash = audit::append(connection, head.audit_hash, self.entries).await?;
        let advance = sqlx::query("UPDATE log_head SET version = $1, at = $2, audit_hash = $3");
        advance.bind(self.version).bind(self.at).bind(audit_hash).execute(&mut *connection).await?;
        super::notify::notify(connection).await
    }
}

/// A record that cannot be read might be the one that denies, so it is never skipped.
pub fn decode(kind: &str, json: &str) -> Result<Record, StoreError> {
    let unreadable =
        |error: String| StoreError::Unavailable(format!("a {kind} record cannot be read: {error}"));
    let kind: Kind = kind.parse().map_err(unreadable)?;
    Record::from_json(kind, json).map_err(|error| unreadable(error.to_string()))
}

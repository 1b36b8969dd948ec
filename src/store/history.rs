//! The policy as it was, rebuilt from the history rows.

use std::collections::BTreeSet;

use foldhash::HashMap;
use futures_util::TryStreamExt;
use sqlx::Row;

use super::change_log::decode;
use super::pool::Pool;
use super::{Actor, Store, StoreError};
use crate::policy::{Kind, Millis, Policy, Record};

const VERSIONS_AT_ONCE: usize = 1000;
/// Stands for a record of over 100 KB, which is fetched only if it is needed. Each edit of a large
/// tree stores the whole tree, and a text can have at most 1 GB.
const LARGE: &str = "?";

/// The records that differed at an earlier version, as they were.
pub struct Rollback {
    pub version: i64,
    records: Vec<((Kind, String), Option<Record>)>,
}

impl Rollback {
    pub fn apply(self, policy: &mut Policy) {
        self.records.into_iter().for_each(|((kind, key), then)| policy.restore(kind, &key, then));
        policy.version = self.version;
    }
}

impl Store {
    /// The earliest instant that can be rebuilt.
    pub async fn history_start(&self) -> Result<Millis, StoreError> {
        let sql = "SELECT COALESCE((SELECT MIN(at) FROM history), at) FROM log_head";
        self.read(async { Ok(sqlx::query_scalar(sql).fetch_one(&self.pool).await?) }).await
    }

    /// What takes the policy of `version` back to an instant. Each record that changed since becomes
    /// what its first change found. Reviews decide nothing, and stay as they are. It can take long, so
    /// it belongs on a thread of its own.
    pub async fn rollback(&self, version: i64, to: Millis) -> Result<Rollback, StoreError> {
        let first = sqlx::query_scalar(
            "SELECT version FROM history WHERE at > $1 ORDER BY at, version LIMIT 1",
        );
        let first: Option<i64> =
            self.read(async { Ok(first.bind(to).fetch_optional(&self.pool).await?) }).await?;
        let first = first.unwrap_or(i64::MAX).min(version + 1);

        // Many rows as one text, since passing a row costs more than reading it. JSON has no line break.
        let sql = "SELECT string_agg(version || ' ' || ordinal || ' ' || kind || ' ' || record_key \
                   || ' ' || CASE WHEN octet_length(before_json) > 100000 THEN $4 \
                   ELSE COALESCE(before_json, '') END, $3) FROM history \
                   WHERE version BETWEEN $1 AND $2 AND kind NOT IN ('Review', 'ReviewDecision')";
        let mut earliest = HashMap::<(Kind, String), ([i64; 2], Option<Record>)>::default();
        for start in (first..=version).step_by(VERSIONS_AT_ONCE) {
            let end = version.min(start + VERSIONS_AT_ONCE as i64 - 1);
            let text = sqlx::query_scalar(sql).bind(start).bind(end).bind("\n").bind(LARGE);
            let text: Option<String> = text.fetch_one(&self.pool).await?;
            for line in text.iter().flat_map(|text| text.lines()) {
                let unreadable = || StoreError::Unavailable("a history row cannot be read".into());
                let (order, kind, key, json) = columns(line).ok_or_else(unreadable)?;
                let slot = earliest.entry((kind, key.into())).or_insert(([i64::MAX; 2], None));
                if order < slot.0 {
                    let then = match json {
                        "" => None,
                        LARGE => Some(decode(kind.as_str(), &self.json_before(order).await?)?),
                        json => Some(decode(kind.as_str(), json)?),
                    };
                    *slot = (order, then);
                }
            }
        }
        let mut records: Vec<_> =
            earliest.into_iter().map(|(key, (_, then))| (key, then)).collect();
        // In the tables' own order, each next record is near the last in memory.
        records.sort_unstable_by(|one, other| one.0.cmp(&other.0));
        Ok(Rollback { version: first - 1, records })
    }

    async fn json_before(&self, [version, ordinal]: [i64; 2]) -> sqlx::Result<String> {
        let sql = "SELECT before_json FROM history WHERE version = $1 AND ordinal = $2";
        sqlx::query_scalar(sql).bind(version).bind(ordinal).fetch_one(&self.pool).await
    }
}

/// The kind and key of each record that a policy file created and nobody has deleted since. The
/// audit knows, since it is never pruned.
pub async fn made_by_files(pool: &Pool) -> Result<BTreeSet<(Kind, String)>, StoreError> {
    let sql = "SELECT schema_code, record_code, actor_user_id FROM audit WHERE action = 'CREATE' \
               AND schema_code NOT IN ('User', 'ScimUser', 'ScimGroup') ORDER BY version";
    let mut snapshot = pool.begin_snapshot().await?;
    let mut rows = sqlx::query(sql).fetch(&mut snapshot);
    let mut made = BTreeSet::new();
    let file = Actor::POLICY_FILE.id();
    while let Some(row) = rows.try_next().await? {
        let record =
            (row.try_get::<&str, _>(0)?.parse().map_err(StoreError::Unavailable)?, row.try_get(1)?);
        _ = if row.try_get::<&str, _>(2)? == file {
            made.insert(record)
        } else {
            made.remove(&record)
        };
    }
    Ok(made)
}

fn columns(line: &str) -> Option<([i64; 2], Kind, &str, &str)> {
    let mut parts = line.splitn(5, ' ');
    let order = [parts.next()?.parse().ok()?, parts.next()?.parse().ok()?];
    Some((order, parts.next()?.parse().ok()?, parts.next()?, parts.next()?))
}

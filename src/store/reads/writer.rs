//! Adds what was counted to the database.

use std::collections::BTreeMap;

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::json;

use super::counter::{Read, Tally};
use super::search_text;
use crate::policy::{Combinations, Id, Millis, Policy, UserKey};
use crate::store::pool::Pool;
use crate::store::query_builder::{Value, insert_rows};
use crate::util::clock::HOUR;

/// While the database is away, rows wait in memory up to this number.
const MAX_WAITING_ROWS: usize = 200_000;
/// So that SQLite's one writer is never held for long.
const ROWS_PER_TRANSACTION: usize = 1000;

/// Rows that are not stored yet.
#[derive(Default)]
pub(super) struct Waiting {
    rows: BTreeMap<String, Row>,
    filters: BTreeMap<String, Filter>,
}

struct Row {
    user: UserKey,
    client: Option<String>,
    tenant: Id,
    kpi: Id,
    route: String,
    tool: Option<String>,
    writes: bool,
    filter_id: String,
    tally: Tally,
}

struct Filter {
    combinations: String,
    search_text: String,
}

impl Waiting {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// False if there is no room for it.
    pub fn add(&mut self, read: Read, tally: Tally, policy: &Policy) -> bool {
        let permit = &read.permit.0;
        let kpi = read.unfiltered_kpi.as_ref().or(permit.kpi().map(|kpi| kpi.id()));
        let (Some(user), Some(tenant), Some(kpi)) = (permit.user(), permit.tenant(), kpi) else {
            return false;
        };
        let scope = permit.kpi().map_or_else(Combinations::all_rows, |kpi| kpi.rows().clone());
        let rows = read.narrowed.iter().fold(scope, |rows, (dimension, values)| {
            rows.narrowed(dimension, &values.iter().cloned().collect())
        });
        let combinations = json!(rows.as_slice()).to_string();
        let search_text = search_text::of(&rows, policy);
        let filter_id = short_hash(&format!("{kpi} {combinations} {search_text}"));
        let what =
            json!([user.key, read.client, tenant, &*read.route, read.tool, read.writes, filter_id]);
        let id = format!("{:06x}{}", tally.first / HOUR, short_hash(&what.to_string()));
        if let Some(known) = self.rows.get_mut(&id) {
            known.tally.add(tally);
            return true;
        } else if self.rows.len() >= MAX_WAITING_ROWS {
            return false;
        }
        self.filters.entry(filter_id.clone()).or_insert(Filter { combinations, search_text });
        let row = Row {
            user: user.key,
            client: read.client.map(Into::into),
            tenant: tenant.clone(),
            kpi: kpi.clone(),
            route: read.route.to_string(),
            tool: read.tool.map(Into::into),
            writes: read.writes,
            filter_id,
            tally,
        };
        self.rows.insert(id, row);
        true
    }

    /// Stores the first rows, and forgets them only if that succeeds. Every node writes the tables,
    /// and each table's rows, in the same order, so that none waits for another in a circle.
    pub async fn write_some(&mut self, pool: &Pool) -> sqlx::Result<()> {
        let mut filters = BTreeMap::new();
        let mut last_reads = BTreeMap::new();
        let mut reads = Vec::new();
        for (id, row) in self.rows.iter().take(ROWS_PER_TRANSACTION) {
            filters.insert(&row.filter_id, (row.hour(), &row.kpi));
            let last = last_reads.entry((&row.kpi, &row.tenant, row.user)).or_insert(0);
            *last = row.tally.last.max(*last);
            reads.push(row.values(id));
        }
        let filters = filters.into_iter().filter_map(|(id, (hour, kpi))| {
            let Filter { combinations, search_text } = self.filters.get(id)?;
            let texts = [id, kpi.as_str(), combinations, search_text].map(Value::from);
            let [id, kpi, combinations, search_text] = texts;
            Some([id, hour.into(), kpi, combinations, search_text])
        });
        let last_reads = last_reads.into_iter().map(|((kpi, tenant, user), at)| {
            [kpi.as_str().into(), tenant.as_str().into(), user.to_string().into(), at.into()]
        });
        let (filters, last_reads) = (filters.collect(), last_reads.collect());

        let mut transaction = pool.begin_locking().await?;
        insert_rows(
            &mut transaction,
            "INSERT INTO read_filters (id, at, kpi, combinations, search_text)",
            filters,
            "ON CONFLICT (id) DO UPDATE SET at = excluded.at WHERE read_filters.at < excluded.at",
        )
        .await?;
        insert_rows(
            &mut transaction,
            "INSERT INTO reads (id, at, user_id, directory, client_id, tenant_id, kpi, route, tool, \
             writes, filter_id, requests, first_at, last_at)",
            reads,
            "ON CONFLICT (id) DO UPDATE SET requests = reads.requests + excluded.requests, \
             first_at = CASE WHEN excluded.first_at < reads.first_at THEN excluded.first_at ELSE reads.first_at END, \
             last_at = CASE WHEN excluded.last_at > reads.last_at THEN excluded.last_at ELSE reads.last_at END",
        )
        .await?;
        insert_rows(
            &mut transaction,
            "INSERT INTO last_reads (kpi, tenant_id, user_key, at)",
            last_reads,
            "ON CONFLICT (kpi, tenant_id, user_key) DO UPDATE SET at = excluded.at WHERE last_reads.at < excluded.at",
        )
        .await?;
        transaction.commit().await?;

        for _ in 0..ROWS_PER_TRANSACTION {
            self.rows.pop_first();
        }
        if self.rows.is_empty() {
            self.filters.clear();
        }
        Ok(())
    }

    pub fn requests(&self) -> i64 {
        self.rows.values().map(|row| row.tally.requests).sum()
    }
}

impl Row {
    fn hour(&self) -> Millis {
        self.tally.first / HOUR * HOUR
    }

    fn values(&self, id: &str) -> [Value; 14] {
        [
            id.into(),
            self.hour().into(),
            self.user.object.to_string().into(),
            self.user.directory.to_string().into(),
            self.client.clone().into(),
            self.tenant.as_str().into(),
            self.kpi.as_str().into(),
            self.route.as_str().into(),
            self.tool.clone().into(),
            i64::from(self.writes).into(),
            self.filter_id.as_str().into(),
            self.tally.requests.into(),
            self.tally.first.into(),
            self.tally.last.into(),
        ]
    }
}

/// 96 bits, which is too many to find a second text for.
fn short_hash(text: &str) -> String {
    hex::encode(digest(&SHA256, text.as_bytes())).chars().take(24).collect()
}

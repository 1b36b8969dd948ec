//! The hash-chained audit.

use aws_lc_rs::digest::{SHA256, digest};
use futures_util::TryStreamExt;
use serde::Serialize;
use serde_json::json;
use sqlx::Row;
use sqlx::any::AnyRow;

use super::pool::{Pool, Transaction};
use super::query_builder::{Statement, Window, insert_rows};
use super::{Actor, Store, StoreError};
use crate::policy::{Id, Kind, Millis, Outcome, WILDCARD};

#[derive(Debug, Serialize, schemars::JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AuditEntry {
    /// The policy version that the change made.
    pub id: i64,
    pub tenant_id: Option<String>,
    pub schema_code: String,
    pub record_code: String,
    pub action: String,
    pub before_json: Option<String>,
    pub after_json: Option<String>,
    pub actor_user_id: String,
    pub actor_directory: Option<String>,
    pub actor_roles: Vec<String>,
    pub at: Millis,
    pub hash: String,
    #[serde(skip)]
    topic: Option<String>,
    /// Only while it is written.
    #[serde(skip)]
    concerned_kpis: Vec<(Option<Id>, Id)>,
}

#[derive(Clone)]
pub struct AuditFilter {
    pub kinds: std::collections::BTreeSet<Kind>,
    pub actor: Option<String>,
    /// The object id of a user whom the record is or names.
    pub user: Option<String>,
    pub tenant: Option<String>,
    pub record: Option<String>,
    pub action: Option<&'static str>,
    pub topic: Option<String>,
    /// Beside the window's topics: the tenants and KPIs whose owner is asking.
    pub owned: Vec<(Id, Id)>,
    pub before_id: Option<i64>,
}

impl AuditEntry {
    pub(super) fn new(actor: &Actor, outcome: &Outcome, at: Millis) -> Self {
        let (actor_directory, actor_roles) = match actor {
            Actor::User { key, roles } => {
                (Some(key.directory.to_string()), roles.iter().map(ToString::to_string).collect())
            }
            Actor::System(_) => (None, Vec::new()),
        };
        Self {
            id: outcome.version,
            tenant_id: outcome.tenant.as_ref().map(ToString::to_string),
            schema_code: outcome.kind.to_string(),
            record_code: outcome.record_code.clone(),
            action: outcome.action.to_string(),
            before_json: outcome.before_json.clone(),
            after_json: outcome.after_json.clone(),
            actor_user_id: actor.id(),
            actor_directory,
            actor_roles,
            at,
            hash: String::new(),
            topic: outcome.topic.clone(),
            concerned_kpis: outcome.concerned_kpis.iter().cloned().collect(),
        }
    }

    pub(super) fn read(row: &AnyRow) -> sqlx::Result<Self> {
        let roles: &str = row.try_get("actor_roles")?;
        Ok(Self {
            id: row.try_get("version")?,
            tenant_id: row.try_get("tenant_id")?,
            schema_code: row.try_get("schema_code")?,
            record_code: row.try_get("record_code")?,
            action: row.try_get("action")?,
            before_json: row.try_get("before_json")?,
            after_json: row.try_get("after_json")?,
            actor_user_id: row.try_get("actor_user_id")?,
            actor_directory: row.try_get("actor_directory")?,
            actor_roles: roles.split_terminator(',').map(str::to_owned).collect(),
            at: row.try_get("at")?,
            hash: row.try_get("hash")?,
            topic: row.try_get("topic")?,
            concerned_kpis: Vec::new(),
        })
    }

    /// This layout is a stored format: changing it would break every existing chain.
    fn chained_to(&self, previous: &str) -> String {
        let fields = json!([
            previous,
            self.id,
            self.at,
            self.tenant_id,
            self.schema_code,
            self.record_code,
            self.action,
            self.before_json,
            self.after_json,
            self.actor_user_id,
            self.actor_directory,
            self.actor_roles,
        ]);
        hex::encode(digest(&SHA256, fields.to_string().as_bytes()))
    }
}

impl Actor {
    pub const POLICY_FILE: Self = Self::System("policy-file");

    pub(super) fn id(&self) -> String {
        match self {
            Self::User { key, .. } => key.object.to_string(),
            Self::System(name) => format!("system:{name}"),
        }
    }
}

/// Chains `entries` onto `hash`, and returns the last one's hash.
pub(super) async fn append(
    connection: &mut Transaction,
    mut hash: String,
    entries: Vec<AuditEntry>,
) -> sqlx::Result<String> {
    let mut rows = Vec::new();
    let mut concerned = Vec::new();
    for entry in entries {
        hash = entry.chained_to(&hash);
        for (tenant, kpi) in &entry.concerned_kpis {
            concerned.push([
                kpi.as_str().into(),
                tenant.as_deref().unwrap_or_default().into(),
                entry.id.into(),
            ]);
        }
        rows.push([
            entry.id.into(),
            entry.at.into(),
            entry.tenant_id.into(),
            entry.schema_code.into(),
            entry.record_code.into(),
            entry.action.into(),
            entry.before_json.into(),
            entry.after_json.into(),
            entry.actor_user_id.into(),
            entry.actor_directory.into(),
            entry.actor_roles.join(",").into(),
            hash.as_str().into(),
            entry.topic.into(),
        ]);
    }
    let columns = "INSERT INTO audit (version, at, tenant_id, schema_code, record_code, action, \
                   before_json, after_json, actor_user_id, actor_directory, actor_roles, hash, topic)";
    insert_rows(connection, columns, rows, "").await?;
    insert_rows(connection, "INSERT INTO audit_kpis (kpi, tenant_id, version)", concerned, "")
        .await?;
    Ok(hash)
}

/// The number of entries and the last hash, or what is wrong with the chain.
pub async fn verify_audit(pool: &Pool) -> anyhow::Result<(i64, String)> {
    let mut snapshot = pool.begin_snapshot().await?;
    let head = sqlx::query_as("SELECT version, audit_hash FROM log_head").fetch_one(&mut snapshot);
    let (version, last_hash): (i64, String) = head.await?;
    let entries = sqlx::query("SELECT * FROM audit WHERE version <= $1 ORDER BY version");
    let mut entries = entries.bind(version).fetch(&mut snapshot);
    let mut count = 0;
    let mut hash = String::new();
    while let Some(row) = entries.try_next().await? {
        let entry = AuditEntry::read(&row)?;
        count += 1;
        anyhow::ensure!(entry.id == count, "audit entry {count} is missing");
        hash = entry.chained_to(&hash);
        anyhow::ensure!(entry.hash == hash, "audit entry {count} was altered");
    }
    anyhow::ensure!(count == version, "audit entry {} is missing", count + 1);
    anyhow::ensure!(hash == last_hash, "the last audit entry is not the one that the log recorded");
    Ok((count, hash))
}

/// What is changed in a tenant, or for all, holds in those below it.
fn places_concerning(owned: &[(Id, Id)]) -> std::collections::BTreeSet<String> {
    let places = owned.iter().flat_map(|(tenant, kpi)| {
        let above =
            std::iter::successors(Some(tenant.as_str()), |own| Some(own.rsplit_once('.')?.0));
        above
            .chain([""])
            .flat_map(move |tenant| [format!("{tenant} {kpi}"), format!("{tenant} {WILDCARD}")])
    });
    places.collect()
}

impl Store {
    /// Newest first.
    pub async fn audit(
        &self,
        filter: AuditFilter,
        window: Window<'_>,
    ) -> Result<Vec<AuditEntry>, StoreError> {
        let mut query = Statement::new("SELECT * FROM audit WHERE 1 = 1")
            .and("actor_user_id = ", filter.actor)
            .and("tenant_id = ", filter.tenant)
            .and("record_code = ", filter.record)
            .and("action = ", filter.action)
            .and("version < ", filter.before_id);
        if let Some(kpi) = filter.topic.as_deref() {
            query = query
                .push(" AND (topic = ")
                .bind(kpi)
                .push(" OR version IN (SELECT version FROM audit_kpis WHERE kpi IN ")
                .list([kpi, WILDCARD])
                .push("))");
        }
        if let Some(user) = filter.user {
            query = query
                .push(" AND COALESCE(after_json, before_json) LIKE ")
                .bind(format!("%{user}%"));
        }
        if !filter.kinds.is_empty() {
            query =
                query.push(" AND schema_code IN ").list(filter.kinds.iter().map(|it| it.as_str()));
        }
        let places = places_concerning(&filter.owned);
        let query = query.within(&window, "topic", |others| match places.is_empty() {
            true => others,
            false => others
                .push(" OR version IN (SELECT version FROM audit_kpis WHERE tenant_id || ' ' || kpi IN ")
                .list(places)
                .push(")"),
        });
        let query = query.push(" ORDER BY version DESC LIMIT ").bind(window.limit as i64);
        let rows = self.read(async { Ok(query.fetch(&self.pool).await?) }).await?;
        Ok(rows.iter().map(AuditEntry::read).collect::<Result<_, _>>()?)
    }
}

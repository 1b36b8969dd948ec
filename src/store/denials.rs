//! The denial log, written in batches off the request path.

use std::num::NonZeroU32;
use std::sync::Arc;

use serde::Serialize;
use sqlx::Row;
use sqlx::any::AnyRow;
use tokio::sync::{mpsc, oneshot};

use super::pool::Pool;
use super::query_builder::{Statement, Value, Window, insert_rows};
use super::{DEADLINE, Store, StoreError, within};
use crate::policy::{Millis, UserKey};
use crate::telemetry::metrics::Metrics;
use crate::util::background;
use crate::util::rate_limiter::RateLimiter;

const MAX_WAITING: usize = 10_000;
const MAX_BATCH: usize = 500;
/// So that one caller in a loop cannot push everyone else's out of the log.
const PER_USER_AND_MINUTE: NonZeroU32 = NonZeroU32::MIN.saturating_add(599);

#[derive(Debug, Serialize, schemars::JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DenialEntry {
    pub id: String,
    pub at: Millis,
    pub request_id: String,
    pub tenant_id: Option<String>,
    /// The one that was asked for, if the request came so far.
    pub kpi: Option<String>,
    pub user: String,
    pub directory: String,
    /// The application that the token was issued to. Null for a browser's login.
    pub client_id: Option<String>,
    /// Whether that application is an agent.
    pub agent: bool,
    pub route: String,
    /// The one that was called on an MCP route.
    pub tool: Option<String>,
    pub method: String,
    pub path: String,
    pub code: String,
    pub detail: String,
    pub reason: serde_json::Value,
    /// False if a route in report mode let the request through.
    pub enforced: bool,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct DenialReason {
    pub code: String,
    pub reason: serde_json::Value,
    pub count: usize,
}

pub struct DenialFilter<'a> {
    pub user: Option<&'a str>,
    pub code: Option<&'a str>,
    pub kpi: Option<&'a str>,
    pub request_id: Option<&'a str>,
    pub enforced: Option<bool>,
    pub before_id: Option<&'a str>,
}

enum Message {
    Record(Box<DenialEntry>),
    /// Answered by being dropped, once all before it is written.
    Flush(oneshot::Sender<()>),
}

pub(super) struct Recorder(mpsc::Sender<Message>, RateLimiter<UserKey>);

impl Recorder {
    pub fn start(pool: Pool, most: u32, metrics: Arc<Metrics>) -> Self {
        let (sender, inbox) = mpsc::channel(MAX_WAITING);
        background::spawn("denial-log", write_batches(inbox, pool, most, metrics));
        Self(sender, RateLimiter::new(governor::Quota::per_minute(PER_USER_AND_MINUTE)))
    }

    pub async fn flush(&self) {
        let (done, written) = oneshot::channel();
        if self.0.send(Message::Flush(done)).await.is_ok() {
            _ = written.await;
        }
    }
}

async fn write_batches(
    mut inbox: mpsc::Receiver<Message>,
    pool: Pool,
    most: u32,
    metrics: Arc<Metrics>,
) {
    let mut batch = Vec::new();
    let mut since_trim = u64::from(most);
    while inbox.recv_many(&mut batch, MAX_BATCH).await > 0 {
        let mut rows = Vec::new();
        let mut waiting = Vec::new();
        for message in batch.drain(..) {
            match message {
                Message::Record(entry) => rows.push(entry.into_row()),
                Message::Flush(done) => waiting.push(done),
            }
        }
        let count = rows.len() as u64;
        if count == 0 {
            continue;
        }
        metrics.count_database("denials");
        let columns = "INSERT INTO denials (id, at, request_id, tenant_id, user_id, directory, \
                       route, method, path, code, detail, reason, enforced, client_id, agent, tool, kpi)";
        since_trim += count;
        // Finding the cut reads the whole index, so it waits until a hundredth more has come.
        let trims = since_trim > u64::from(most / 100);
        let write = async {
            let mut transaction = pool.begin().await?;
            insert_rows(&mut transaction, columns, rows, "").await?;
            transaction.commit().await?;
            if trims {
                let trim = "DELETE FROM denials WHERE id <= (SELECT id FROM denials ORDER BY id DESC LIMIT 1 OFFSET $1)";
                since_trim = sqlx::query(trim)
                    .bind(i64::from(most))
                    .execute(&pool)
                    .await
                    .map_or(since_trim, |_| 0);
            }
            Ok(())
        };
        if let Err(error) = within(DEADLINE, write).await {
            metrics.denials_dropped.inc_by(count);
            tracing::warn!(%error, count, "denials were not recorded");
        }
    }
}

impl DenialEntry {
    fn into_row(self) -> [Value; 17] {
        [
            self.id.into(),
            self.at.into(),
            self.request_id.into(),
            self.tenant_id.into(),
            self.user.into(),
            self.directory.into(),
            self.route.into(),
            self.method.into(),
            self.path.into(),
            self.code.into(),
            self.detail.into(),
            self.reason.to_string().into(),
            i64::from(self.enforced).into(),
            self.client_id.into(),
            i64::from(self.agent).into(),
            self.tool.into(),
            self.kpi.into(),
        ]
    }

    fn read(row: &AnyRow) -> sqlx::Result<Self> {
        let reason = serde_json::from_str(row.try_get("reason")?);
        Ok(Self {
            id: row.try_get("id")?,
            at: row.try_get("at")?,
            request_id: row.try_get("request_id")?,
            tenant_id: row.try_get("tenant_id")?,
            user: row.try_get("user_id")?,
            directory: row.try_get("directory")?,
            client_id: row.try_get("client_id")?,
            agent: row.try_get::<i64, _>("agent")? != 0,
            route: row.try_get("route")?,
            tool: row.try_get("tool")?,
            kpi: row.try_get("kpi")?,
            method: row.try_get("method")?,
            path: row.try_get("path")?,
            code: row.try_get("code")?,
            detail: row.try_get("detail")?,
            enforced: row.try_get::<i64, _>("enforced")? != 0,
            reason: reason.map_err(|error| sqlx::Error::Decode(error.into()))?,
        })
    }
}

impl Store {
    /// Never waits: past the user's or the queue's limit an entry is dropped, and counted.
    pub fn record_denial(&self, user: &UserKey, entry: impl FnOnce() -> DenialEntry) {
        let Recorder(queue, limiter) = &self.denials;
        if limiter.check(user).is_err() || queue.try_send(Message::Record(entry().into())).is_err()
        {
            self.metrics.denials_dropped.inc();
        }
    }

    /// Newest first, including all that this node has answered so far.
    pub async fn denials(
        &self,
        filter: DenialFilter<'_>,
        window: Window<'_>,
    ) -> Result<Vec<DenialEntry>, StoreError> {
        let query = Statement::new("SELECT * FROM denials WHERE 1 = 1")
            .and("user_id = ", filter.user)
            .and("code = ", filter.code)
            .and("kpi = ", filter.kpi)
            .and("request_id = ", filter.request_id)
            .and("enforced = ", filter.enforced.map(i64::from))
            .and("id < ", filter.before_id)
            .within(&window, "kpi", |others| others)
            .push(" ORDER BY id DESC LIMIT ")
            .bind(window.limit as i64);
        let fetch = async {
            self.denials.flush().await;
            Ok(query.fetch(&self.pool).await?)
        };
        let rows = self.read(fetch).await?;
        Ok(rows.iter().map(DenialEntry::read).collect::<Result<_, _>>()?)
    }

    /// How many there were on each day since the epoch, and the commonest reasons.
    pub async fn count_denials(
        &self,
        window: Window<'_>,
    ) -> Result<(Vec<(i64, i64)>, Vec<DenialReason>), StoreError> {
        let by_day =
            Statement::new("SELECT at / 86400000, COUNT(*) FROM denials WHERE enforced = 1")
                .within(&window, "kpi", |others| others)
                .push(" GROUP BY 1");
        let by_reason =
            Statement::new("SELECT code, reason, COUNT(*) FROM denials WHERE enforced = 1")
                .within(&window, "kpi", |others| others)
                .push(" GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT ")
                .bind(window.limit as i64);
        self.read(async {
            self.denials.flush().await;
            let days = by_day.fetch(&self.pool).await?;
            let reasons = by_reason.fetch(&self.pool).await?;
            let day = |row: &AnyRow| Ok((row.try_get(0)?, row.try_get(1)?));
            let reason = |row: &AnyRow| {
                let reason = serde_json::from_str(row.try_get(1)?).unwrap_or_default();
                Ok(DenialReason {
                    code: row.try_get(0)?,
                    reason,
                    count: row.try_get::<i64, _>(2)? as usize,
                })
            };
            Ok((
                days.iter().map(day).collect::<sqlx::Result<_>>()?,
                reasons.iter().map(reason).collect::<sqlx::Result<_>>()?,
            ))
        })
        .await
    }
}

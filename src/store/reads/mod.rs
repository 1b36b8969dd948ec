//! The read log: who read which rows. Requests are counted in memory, and stored by the hour.

mod counter;
mod query;
mod search_text;
mod usage;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use tokio::sync::Mutex;

pub use counter::{Read, SamePermit};
pub use query::{ReadCursor, ReadEntry, ReadFilter, ReadLogStatus};
pub use usage::{LastReads, UNUSED_DAYS, UnusedAccess};

use super::{DEADLINE, Snapshot, Store, StoreError, within};
use crate::config::HistoryConfig;
use crate::policy::Millis;
use crate::store::pool::Pool;
use crate::telemetry::metrics::Metrics;
use crate::util::background;
use crate::util::clock;
use counter::Counter;
use writer::Waiting;

/// A node that is killed loses what it counted since its last write.
const WRITE_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct ReadLog {
    config: HistoryConfig,
    counter: Counter,
    waiting: Arc<Mutex<Waiting>>,
    /// Requests that had no room, and are not yet in the database's count of them.
    lost: AtomicI64,
    pool: Pool,
    snapshot: Arc<Snapshot>,
    metrics: Arc<Metrics>,
}

impl ReadLog {
    pub fn new(
        config: HistoryConfig,
        pool: Pool,
        snapshot: Arc<Snapshot>,
        metrics: Arc<Metrics>,
    ) -> Arc<Self> {
        let (counter, waiting, lost) = Default::default();
        Arc::new(Self { config, counter, waiting, lost, pool, snapshot, metrics })
    }

    /// Stores all that was counted so far. What cannot be stored waits for the next time.
    pub async fn flush(self: &Arc<Self>) {
        // In a task of its own: if it were dropped during a commit, those rows would be added twice.
        let writing = background::supervised("read-log-write", self.clone().write());
        let written = tokio::spawn(writing).await;
        if let Err(error) = written.unwrap_or_else(|_| Err(super::stopped())) {
            tracing::warn!(%error, "reads were not stored, and will be tried again");
        }
    }

    /// The last flush, before the process ends.
    pub async fn close(self: &Arc<Self>) {
        self.flush().await;
        let count = self.waiting.lock().await.requests();
        if count > 0 {
            tracing::error!(count, "reads were lost, because the database is unavailable");
        }
    }

    async fn write(self: Arc<Self>) -> Result<(), StoreError> {
        let (mut waiting, log) = (self.waiting.clone().lock_owned().await, self.clone());
        let merging = background::spawn_blocking("read-log-write", move || {
            let policy = log.snapshot.policy.load_full();
            for (read, tally) in log.counter.take() {
                if !waiting.add(read, tally, &policy) {
                    log.lose(tally.requests);
                }
            }
            waiting
        });
        let mut waiting = merging.await.map_err(|_| super::stopped())?;
        while !waiting.is_empty() {
            self.metrics.count_database("reads");
            within(DEADLINE, async { Ok(waiting.write_some(&self.pool).await?) }).await?;
        }
        let lost = self.lost.load(Ordering::Relaxed);
        if lost > 0 {
            let update = sqlx::query("UPDATE read_log SET lost = lost + $1, lost_at = $2");
            let update = update.bind(lost).bind(clock::now()).execute(&self.pool);
            within(DEADLINE, async { Ok(update.await?) }).await?;
            self.lost.fetch_sub(lost, Ordering::Relaxed);
        }
        Ok(())
    }

    fn lose(&self, requests: i64) {
        self.lost.fetch_add(requests, Ordering::Relaxed);
        self.metrics.reads_dropped.inc_by(requests.unsigned_abs());
    }
}

impl Store {
    /// Notes whether reads are counted from `now` on, and starts to store them.
    pub async fn start_read_log(&self, now: Millis) -> Result<(), StoreError> {
        let update = match self.counts_reads() {
            true => sqlx::query("UPDATE read_log SET since = $1 WHERE since = 0").bind(now),
            false => sqlx::query("UPDATE read_log SET since = 0"),
        };
        within(DEADLINE, async { Ok(update.execute(&self.pool).await?) }).await?;
        let log = Arc::downgrade(&self.reads);
        background::spawn("read-log", async move {
            loop {
                tokio::time::sleep(WRITE_INTERVAL).await;
                let Some(log) = log.upgrade() else { return };
                log.flush().await;
            }
        });
        Ok(())
    }

    pub fn counts_reads(&self) -> bool {
        self.reads.config.reads
    }

    /// Never waits. A permit that names no user, tenant or KPI is not a read.
    pub fn count_read(&self, read: Read, at: Millis) {
        let permit = &read.permit.0;
        let has_kpi = permit.kpi().is_some() || read.unfiltered_kpi.is_some();
        let user = permit.user().filter(|_| has_kpi && permit.tenant().is_some());
        if let Some(user) = user.map(|user| user.key)
            && !self.reads.counter.count(user, read, at)
        {
            self.reads.lose(1);
        }
    }
}

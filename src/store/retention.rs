//! Removes history, denials, reads and logins that are past their retention, and the items of reviews
//! that never opened. The audit is never pruned.

use std::sync::Arc;
use std::time::Duration;

use super::pool::Pool;
use crate::config::HistoryConfig;
use crate::telemetry::metrics::Metrics;
use crate::util::clock::{self, DAY, HOUR};

pub async fn prune_hourly(pool: Pool, keep: HistoryConfig, metrics: Arc<Metrics>) {
    // In slices, so that SQLite's one writer is never held for long.
    let tables = [
        (
            "DELETE FROM history WHERE version IN \
             (SELECT version FROM history WHERE at < $1 ORDER BY at, version LIMIT 5000)",
            keep.retention_days,
        ),
        (
            "DELETE FROM denials WHERE id IN (SELECT id FROM denials WHERE at < $1 LIMIT 5000)",
            keep.denial_retention_days,
        ),
        (
            "DELETE FROM reads WHERE id IN (SELECT id FROM reads WHERE at < $1 LIMIT 5000)",
            keep.read_retention_days,
        ),
        // A day later than the reads that name them, however long those take.
        ("DELETE FROM read_filters WHERE at < $1 - 86400000", keep.read_retention_days),
        ("DELETE FROM last_reads WHERE at < $1", keep.read_retention_days),
        (
            "DELETE FROM logins WHERE id_hash IN (SELECT id_hash FROM logins WHERE ends_at < $1 LIMIT 5000)",
            1,
        ),
        ("DELETE FROM ended_logins WHERE at < $1", 1),
        // The first item goes last, since the others are found by it.
        (
            "DELETE FROM review_items WHERE (review_id, position) IN \
             (SELECT review_id, position FROM review_items WHERE review_id = \
             (SELECT review_id FROM review_items WHERE position = 0 AND at < $1 AND review_id NOT IN \
             (SELECT record_key FROM records WHERE kind = 'Review') LIMIT 1) \
             ORDER BY position DESC LIMIT 1000)",
            1,
        ),
    ];
    let mut looks = tokio::time::interval(Duration::from_secs(300));
    loop {
        looks.tick().await;
        let take_turn = sqlx::query("UPDATE pruning SET due_at = $1 WHERE due_at <= $2")
            .bind(clock::now() + HOUR)
            .bind(clock::now());
        if !take_turn.execute(&pool).await.is_ok_and(|it| it.rows_affected() == 1) {
            continue;
        }
        metrics.count_database("prune");
        for (sql, days) in tables.into_iter().filter(|(_, days)| *days > 0) {
            if let Err(error) = prune(&pool, sql, clock::now() - i64::from(days) * DAY).await {
                tracing::warn!(%error, "old entries were not pruned");
            }
        }
    }
}

async fn prune(pool: &Pool, sql: &'static str, before: i64) -> sqlx::Result<()> {
    while sqlx::query(sql).bind(before).execute(pool).await?.rows_affected() > 0 {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    Ok(())
}

//! PostgreSQL's notifications, which spare other nodes the wait for their next poll. They carry
//! nothing, so a lost one costs only that wait.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::pool::{Pool, Transaction, no_answer};

const RETRY_AFTER: Duration = Duration::from_secs(1);
const RETRY_BEHIND_POOLER_AFTER: Duration = Duration::from_secs(300);
/// Also keeps a load balancer from taking the connection for idle.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

/// Sent when the transaction commits.
pub async fn notify(transaction: &mut Transaction) -> sqlx::Result<()> {
    if !transaction.is_sqlite() {
        sqlx::raw_sql("NOTIFY rowgate").execute(transaction).await?;
    }
    Ok(())
}

pub async fn listen(options: PgConnectOptions, pool: Pool, wakeup: Arc<Notify>) {
    let mut has_said_so = false;
    loop {
        // The poll logs an outage.
        let pause = match connect(&options, &pool).await {
            Ok(Some(listener)) => {
                _ = hear(listener, &wakeup).await;
                RETRY_AFTER
            }
            Ok(None) => {
                if !std::mem::replace(&mut has_said_so, true) {
                    tracing::info!(
                        "PostgreSQL's notifications do not arrive, as behind a pooler in \
                         transaction mode, so this node learns of changes by polling alone"
                    );
                }
                RETRY_BEHIND_POOLER_AFTER
            }
            Err(_) => RETRY_AFTER,
        };
        tokio::time::sleep(pause).await;
    }
}

/// None if a notification does not arrive. The trial has a channel of its own, since behind a pooler
/// the subscription stays with a server connection that other clients will get.
async fn connect(options: &PgConnectOptions, pool: &Pool) -> sqlx::Result<Option<PgListener>> {
    let own = PgPoolOptions::new().max_connections(1).acquire_timeout(ANSWER_TIMEOUT);
    let mut listener = PgListener::connect_with(&own.connect_lazy_with(options.clone())).await?;
    listener.eager_reconnect(false);
    let channel = format!("rowgate_trial_{}", uuid::Uuid::new_v4().simple());
    answered(listener.listen(&channel)).await?;
    sqlx::query("SELECT 1 FROM pg_notify($1, '')").bind(&channel).execute(pool).await?;
    let Ok(heard) = timeout(ANSWER_TIMEOUT, hear_on(&channel, &mut listener)).await else {
        // It is an error instead if the connection is lost.
        return answered(listener.unlisten_all()).await.map(|()| None);
    };
    heard.map(|()| Some(listener))
}

/// Skips other channels, since behind a pooler another node's trial can arrive here.
async fn hear_on(channel: &str, listener: &mut PgListener) -> sqlx::Result<()> {
    while listener.try_recv().await?.ok_or(sqlx::Error::PoolClosed)?.channel() != channel {}
    Ok(())
}

/// Ends when the connection does, or stops answering.
async fn hear(mut listener: PgListener, wakeup: &Notify) -> sqlx::Result<()> {
    loop {
        answered(sqlx::raw_sql("LISTEN rowgate").execute(&mut listener)).await?;
        while let Ok(heard) = timeout(HEARTBEAT_INTERVAL, listener.try_recv()).await {
            if heard?.is_none() {
                return Ok(());
            }
            wakeup.notify_one();
        }
    }
}

async fn answered<T>(work: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    timeout(ANSWER_TIMEOUT, work).await.unwrap_or_else(|_| Err(no_answer(ANSWER_TIMEOUT)))
}

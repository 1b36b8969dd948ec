//! PostgreSQL's notifications, which spare other nodes the wait for their next poll. They carry
//! nothing, so a lost one costs only that wait.

use std::sync::Arc;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use sqlx::AnyConnection;
use sqlx::postgres::PgListener;
use tokio::sync::Notify;

const RETRY_AFTER: Duration = Duration::from_secs(1);

/// Sent when the transaction commits.
pub async fn notify(transaction: &mut AnyConnection) -> sqlx::Result<()> {
    if transaction.backend_name() == "PostgreSQL" {
        sqlx::query("NOTIFY rowgate").execute(transaction).await?;
    }
    Ok(())
}

pub async fn listen(url: SecretString, wakeup: Arc<Notify>) {
    let hear = async || -> sqlx::Result<()> {
        let mut listener = PgListener::connect(url.expose_secret()).await?;
        listener.listen("rowgate").await?;
        loop {
            listener.try_recv().await?;
            wakeup.notify_one();
        }
    };
    // The poll logs an outage.
    while hear().await.is_err() {
        tokio::time::sleep(RETRY_AFTER).await;
    }
}

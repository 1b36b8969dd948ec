//! Keeps this node's snapshot up with the log. It has a connection of its own and takes no lock, so
//! no write, here or on another node, can hold up a revocation.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, Notify};
use tokio::time::MissedTickBehavior;

use super::pool::{IDLE_CHECK_TIMEOUT, Pool, SILENCE_LIMIT};
use super::{DEADLINE, LoginCache, Snapshot, StoreError, change_log};
use crate::policy::{Policy, Settings};
use crate::telemetry::metrics::Metrics;

const POLL_INTERVAL: Duration = Duration::from_millis(200);
const TIME_PER_MEGABYTE: Duration = Duration::from_millis(25);

pub struct Follower {
    pool: Pool,
    pub snapshot: Arc<Snapshot>,
    pub logins: LoginCache,
    /// Whoever holds it is the one who follows.
    polls: Mutex<Polls>,
}

struct Polls {
    /// Short, so that a lost connection is soon replaced, and longer while the database is slow.
    silence_limit: Duration,
    /// When the last one that succeeded began.
    last_begun: Option<Instant>,
}

impl Follower {
    /// Loads the policy, and then what was changed meanwhile.
    pub async fn load(
        shared: &Pool,
        settings: Arc<Settings>,
        metrics: &Metrics,
    ) -> Result<Self, StoreError> {
        let pool = Pool::new(shared.options().clone(), 1);
        let mut transaction = pool.begin_snapshot().await?;
        let (version, logouts) = change_log::head(&mut transaction).await?;
        let policy = change_log::load(&mut transaction, version, settings).await?;
        transaction.commit().await?;
        let follower = Self {
            pool,
            snapshot: Snapshot::new(policy, metrics.policy_version.clone()).into(),
            logins: LoginCache::new(logouts),
            polls: Polls { silence_limit: DEADLINE, last_begun: None }.into(),
        };
        follower.catch_up().await.map(|()| follower)
    }

    /// Ends once nobody else holds the follower.
    pub async fn run(self: Arc<Self>, wakeup: Arc<Notify>, metrics: Arc<Metrics>) {
        let mut poll = tokio::time::interval(POLL_INTERVAL);
        poll.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut is_cut_off = false;
        while Arc::strong_count(&self) > 1 {
            tokio::select! {
                _ = poll.tick() => {}
                () = wakeup.notified() => metrics.count_database("notified"),
            }
            metrics.count_database("follow");
            let result = self.catch_up().await;
            match (&result, is_cut_off) {
                (Err(error), false) => tracing::error!(%error, "the database was lost"),
                (Ok(()), true) => tracing::info!("the database is back"),
                _ => {}
            }
            is_cut_off = result.is_err();
        }
    }

    /// A poll that got no answer in time is repeated with a longer limit, since a database that
    /// pauses cannot be told from a connection that is lost.
    pub async fn catch_up(&self) -> Result<(), StoreError> {
        let called = Instant::now();
        loop {
            let mut polls = self.polls.lock().await;
            // Callers who waited together share one poll.
            if polls.last_begun.is_some_and(|begun| begun > called) {
                return Ok(());
            }
            let (asked, known) = (Instant::now(), self.snapshot.policy.load_full());
            let newest = self.read_newest(&known, polls.silence_limit).await;
            let was_slow = asked.elapsed() >= polls.silence_limit;
            polls.silence_limit = (asked.elapsed() * 2).clamp(IDLE_CHECK_TIMEOUT, DEADLINE);
            if newest.is_err() && was_slow && called.elapsed() < DEADLINE {
                continue;
            }
            self.snapshot.publish(&known, newest?, asked);
            polls.last_begun = Some(asked);
            return Ok(());
        }
    }

    async fn read_newest(
        &self,
        known: &Arc<Policy>,
        silence_limit: Duration,
    ) -> Result<Arc<Policy>, StoreError> {
        let known_logouts = self.logins.logouts();
        let mut transaction = self.pool.begin_snapshot().await?;
        transaction.silence_limit = silence_limit;
        let (version, logouts) = change_log::head(&mut transaction).await?;
        self.logins.follow(&mut transaction, known_logouts, logouts).await?;
        if version > known.version && !transaction.is_sqlite() {
            // The wait for a large record is no sign of a lost connection.
            let bytes = change_log::largest_record_since(&mut transaction, known.version).await?;
            transaction.silence_limit += TIME_PER_MEGABYTE * (bytes / 1_000_000) as u32;
        }
        let newest = if version == known.version {
            known.clone()
        } else if let Some(policy) = change_log::follow(&mut transaction, known, version).await? {
            policy.into()
        } else {
            transaction.silence_limit = SILENCE_LIMIT;
            change_log::load(&mut transaction, version, known.settings.clone()).await?.into()
        };
        // What was read holds even if the connection is lost now.
        _ = transaction.commit().await;
        Ok(newest)
    }
}

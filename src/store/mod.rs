//! The database, and the snapshot of it that decisions read.

mod audit;
mod backup;
mod change_log;
mod connect;
mod denials;
mod follower;
mod history;
mod leases;
mod logins;
mod notify;
mod outbox;
mod policy_file;
mod pool;
mod postgres;
mod query_builder;
mod reads;
mod retention;
mod review_items;
mod tokens;
mod writer;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use prometheus::IntGauge;
use tokio::sync::{mpsc, oneshot};

pub use audit::{AuditEntry, AuditFilter, verify_audit};
pub use backup::{back_up, copy};
pub use connect::{connect, inspect, open, stored_policy};
pub use denials::{DenialEntry, DenialFilter, DenialReason};
use follower::Follower;
pub use history::{Rollback, made_by_files};
use logins::LoginCache;
pub use logins::{Login, LoginTimes, Logins};
pub use outbox::Due;
use pool::Options;
pub use pool::Pool;
pub use postgres::postgres_options;
pub use query_builder::Window;
pub use reads::{
    LastReads, Read, ReadCursor, ReadEntry, ReadFilter, ReadLogStatus, SamePermit, UNUSED_DAYS,
    UnusedAccess,
};
use writer::{Job, NewTokens, Writer};

use crate::config::Config;
use crate::policy::{Change, ChangeError, Denial, Id, Outcome, Policy, TokenFacts, UserKey};
use crate::telemetry::metrics::Metrics;
use crate::util::background;

const MAX_WAITING_WRITES: usize = 20_000;
/// How long any one piece of database work may take, beside what its size adds.
const DEADLINE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    Rejected(#[from] ChangeError),
    #[error("{0}")]
    Denied(Denial),
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<Denial> for StoreError {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

/// The time that changes are stamped with.
pub type Clock = Arc<dyn Fn() -> crate::policy::Millis + Send + Sync>;

#[derive(Clone, Debug, PartialEq)]
pub enum Actor {
    User {
        key: UserKey,
        roles: BTreeSet<Id>,
    },
    /// Rowgate itself, acting on a token or a file.
    System(&'static str),
}

/// Changes that commit together or not at all.
pub struct Proposal {
    pub actor: Actor,
    pub changes: Vec<Change>,
}

/// What one commit did, and the policy just after it.
pub struct Committed {
    actor: Actor,
    pub outcomes: Vec<Outcome>,
    pub policy: Policy,
}

/// The newest policy that this node knows, and when it last confirmed that.
struct Snapshot {
    policy: ArcSwap<Policy>,
    started: Instant,
    confirmed_after_millis: AtomicU64,
    version: IntGauge,
    publishing: std::sync::Mutex<()>,
}

impl Snapshot {
    fn new(policy: Policy, version: IntGauge) -> Self {
        version.set(policy.version);
        Self {
            policy: ArcSwap::from_pointee(policy),
            started: Instant::now(),
            confirmed_after_millis: AtomicU64::new(0),
            version,
            publishing: Default::default(),
        }
    }

    /// `newest` was made from `known`, and was the database's at `as_of`. The writer and the follower
    /// both publish, so the other may have been quicker. Only a restore lowers the version.
    fn publish(&self, known: &Arc<Policy>, newest: Arc<Policy>, as_of: Instant) {
        let _alone = self.publishing.lock();
        let current = self.policy.load_full();
        if Arc::ptr_eq(&current, known) || newest.version > current.version {
            self.version.set(newest.version);
            self.policy.store(newest);
        }
        let millis = as_of.saturating_duration_since(self.started).as_millis() as u64;
        self.confirmed_after_millis.fetch_max(millis, Ordering::Relaxed);
    }

    fn age(&self) -> Duration {
        let confirmed = Duration::from_millis(self.confirmed_after_millis.load(Ordering::Relaxed));
        self.started.elapsed().saturating_sub(confirmed)
    }
}

pub struct Store {
    pool: Pool,
    follower: Arc<Follower>,
    snapshot: Arc<Snapshot>,
    max_staleness: Duration,
    jobs: mpsc::Sender<Job>,
    new_tokens: NewTokens,
    denials: denials::Recorder,
    reads: Arc<reads::ReadLog>,
    logins: LoginCache,
    metrics: Arc<Metrics>,
}

impl Store {
    /// Connects, migrates, loads the policy and starts the background work.
    pub async fn open(
        config: &Config,
        metrics: Arc<Metrics>,
        clock: Clock,
    ) -> anyhow::Result<Self> {
        let database = &config.database;
        let history = config.history;
        let pool = connect(&database.location).await?;
        let follower = Follower::load(&pool, config.entra.policy_settings(), &metrics).await?;
        let (snapshot, logins) = (follower.snapshot.clone(), follower.logins.clone());
        let (follower, wakeup) = (Arc::new(follower), Arc::new(tokio::sync::Notify::new()));
        if let Options::Postgres(options) = pool.options() {
            let listening = notify::listen((**options).clone(), pool.clone(), wakeup.clone());
            background::spawn("notifications", listening);
        }
        background::spawn("follower", follower.clone().run(wakeup, metrics.clone()));
        let (jobs, inbox) = mpsc::channel(MAX_WAITING_WRITES);
        let writer = Writer::new(pool.clone(), follower.clone(), metrics.clone(), clock);
        let new_tokens = writer.new_tokens.clone();
        background::spawn("writer", writer.run(inbox));
        background::spawn(
            "retention",
            retention::prune_hourly(pool.clone(), history, metrics.clone()),
        );
        let denials =
            denials::Recorder::start(pool.clone(), history.max_denials.get(), metrics.clone());
        Ok(Self {
            reads: reads::ReadLog::new(history, pool.clone(), snapshot.clone(), metrics.clone()),
            pool,
            follower,
            snapshot,
            max_staleness: database.max_staleness,
            jobs,
            new_tokens,
            denials,
            logins,
            metrics,
        })
    }

    /// The current policy. A node that has been cut off for too long has none: it may have missed
    /// a revocation.
    pub fn policy(&self) -> Result<Arc<Policy>, StoreError> {
        if self.snapshot.age() > self.max_staleness {
            return Err(StoreError::Unavailable("not reached within `max_staleness`".into()));
        }
        Ok(self.snapshot.policy.load_full())
    }

    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    /// The time since this node last confirmed its policy.
    pub fn staleness(&self) -> Duration {
        self.snapshot.age()
    }

    /// `propose` runs under the write lock, on the newest policy, so a right that it checks cannot
    /// be withdrawn before the change commits. The change holds on this node once this returns.
    pub async fn commit(
        &self,
        propose: impl FnOnce(&Policy) -> Result<Proposal, StoreError> + Send + 'static,
    ) -> Result<Committed, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.submit(Job::Commit { propose: Box::new(propose), reply })?;
        answer.await.map_err(|_| stopped())?
    }

    /// Brings the token's user up to date, unless a newer token was seen. Does not wait.
    pub fn sync_user(&self, token: Arc<TokenFacts>) -> Result<(), StoreError> {
        if self.new_tokens.add(token) { self.submit(Job::Sync) } else { Ok(()) }
    }

    /// Waits until every token handed over so far is synced, and this node has caught up.
    pub async fn flush(&self) -> Result<(), StoreError> {
        let nothing = |_: &Policy| Ok(Proposal { actor: Actor::System(""), changes: Vec::new() });
        self.commit(nothing).await.map(drop)
    }

    /// Learns what other nodes have committed, without waiting for any write.
    pub async fn catch_up(&self) -> Result<(), StoreError> {
        self.read(self.follower.catch_up()).await
    }

    /// Writes what is still waiting, before the process ends.
    pub async fn close(&self) {
        // A failure here has been logged, and there is nothing more to do about it.
        _ = tokio::join!(self.flush(), self.denials.flush(), self.reads.close());
        if self.pool.is_sqlite() {
            // So that a copy of the stopped gateway's file is whole without its `-wal`. `FULL` waits
            // for readers, such as the last poll, and answers 1 if one outlasts the wait.
            let checkpoint = sqlx::query_scalar::<_, i64>("PRAGMA wal_checkpoint(FULL)");
            if !matches!(checkpoint.fetch_one(&self.pool).await, Ok(0)) {
                tracing::warn!(
                    "some changes are only in the database's -wal file, as when another program \
                     is using the database; to copy it, run `rowgate database backup`"
                );
            }
        }
    }

    fn submit(&self, job: Job) -> Result<(), StoreError> {
        let busy = |_| StoreError::Unavailable("too many writes are waiting".into());
        self.jobs.try_send(job).map_err(busy)
    }

    async fn read<T>(
        &self,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        self.metrics.count_database("read");
        within(DEADLINE, work).await
    }
}

fn stopped() -> StoreError {
    StoreError::Unavailable("the write was abandoned".into())
}

async fn within<T>(
    deadline: Duration,
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    let late = |_| StoreError::Unavailable(format!("no answer within {deadline:?}"));
    tokio::time::timeout(deadline, work).await.map_err(late)?
}

//! The one task that commits this node's changes.
//!
//! Writes that wait together share a transaction, so a crowd of first-time users costs few syncs.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};

use super::change_log::{self, Batch, Head};
use super::follower::Follower;
use super::pool::{Pool, Transaction};
use super::{Actor, Clock, Committed, DEADLINE, Proposal, StoreError, tokens, within};
use crate::policy::{Change, Millis, Policy, Stamp, TokenFacts, UserKey};
use crate::telemetry::metrics::Metrics;

const MAX_BATCH: usize = 500;
/// How long tokens that nobody waits for are gathered, and the pause between attempts to write them.
const SYNC_DELAY: Duration = Duration::from_millis(100);
const TIME_PER_RECORD: Duration = Duration::from_millis(2);
/// One record can be large, such as a tree or a review.
const TIME_PER_MEGABYTE: Duration = Duration::from_millis(250);
/// A batch that is allowed more time than this may take too long between two statements.
const SMALL_BATCH_TIME: Duration = Duration::from_secs(2);

type Propose = Box<dyn FnOnce(&Policy) -> Result<Proposal, StoreError> + Send>;
type Answer = Result<Committed, StoreError>;

pub enum Job {
    Commit {
        propose: Propose,
        reply: oneshot::Sender<Answer>,
    },
    /// There are [new tokens](NewTokens) again.
    Sync,
}

/// Each user's newest token that the writer has yet to take. They are not sent as jobs, since waking
/// the writer for each would cost as much as verifying it.
#[derive(Clone, Default)]
pub struct NewTokens(Arc<Mutex<TokensByUser>>);

type TokensByUser = HashMap<UserKey, Arc<TokenFacts>>;

impl NewTokens {
    /// Says whether it is the first, so that the writer must be told.
    pub fn add(&self, token: Arc<TokenFacts>) -> bool {
        let mut tokens = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_first = tokens.is_empty();
        keep_newer(&mut tokens, token);
        is_first
    }

    fn take(&self) -> TokensByUser {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

fn keep_newer(tokens: &mut TokensByUser, token: Arc<TokenFacts>) {
    tokens
        .entry(token.key)
        .and_modify(|own| *own = TokenFacts::newer(own, &token))
        .or_insert(token);
}

pub struct Writer {
    pool: Pool,
    follower: Arc<Follower>,
    metrics: Arc<Metrics>,
    pub new_tokens: NewTokens,
    /// The tokens that it has taken, kept through an outage until they are in the database.
    unsynced: TokensByUser,
    is_failing: bool,
    clock: Clock,
}

impl Writer {
    pub fn new(pool: Pool, follower: Arc<Follower>, metrics: Arc<Metrics>, clock: Clock) -> Self {
        let (new_tokens, unsynced) = Default::default();
        Self { pool, follower, metrics, new_tokens, unsynced, is_failing: false, clock }
    }

    pub async fn run(mut self, mut inbox: mpsc::Receiver<Job>) {
        let later = || tokio::time::Instant::now() + SYNC_DELAY;
        let mut sync_at = None;
        loop {
            let mut jobs = Vec::new();
            let is_due = tokio::select! {
                biased;
                () = tokio::time::sleep_until(sync_at.unwrap_or_else(later)), if sync_at.is_some() => true,
                count = inbox.recv_many(&mut jobs, MAX_BATCH) => match count {
                    0 => return,
                    _ => false,
                },
            };
            let commits = jobs.into_iter().filter_map(|job| match job {
                Job::Commit { propose, reply } => Some((propose, reply)),
                Job::Sync => None,
            });
            let (proposals, replies): (Vec<_>, Vec<_>) = commits.unzip();
            if !is_due && proposals.is_empty() {
                sync_at.get_or_insert_with(later);
                continue;
            }
            for token in self.new_tokens.take().into_values() {
                keep_newer(&mut self.unsynced, token);
            }
            if !(proposals.is_empty() && self.unsynced.is_empty()) {
                self.serve(proposals, replies).await;
            }
            sync_at = (!self.unsynced.is_empty()).then(later);
        }
    }

    async fn serve(&mut self, proposals: Vec<Propose>, replies: Vec<oneshot::Sender<Answer>>) {
        let result = self.transact(proposals).await;
        match (&result, self.is_failing) {
            (Err(error), false) => tracing::error!(%error, "changes cannot be written"),
            (Ok(_), true) => tracing::info!("changes can be written again"),
            _ => {}
        }
        self.is_failing = result.is_err();
        match result {
            Ok(answers) => {
                replies.into_iter().zip(answers).for_each(|(reply, answer)| _ = reply.send(answer));
            }
            Err(error) => replies.into_iter().for_each(|reply| _ = reply.send(Err(error.clone()))),
        }
    }

    /// Takes the write lock, and gives the policy under it. None if `known` is too far behind.
    async fn lock(
        &self,
        known: &Policy,
    ) -> Result<Option<(Transaction, Head, Policy)>, StoreError> {
        let logins = &self.follower.logins;
        let known_logouts = logins.logouts();
        let mut transaction = self.pool.begin_locking().await?;
        let head = change_log::lock(&mut transaction).await?;
        logins.follow(&mut transaction, known_logouts, head.logouts).await?;
        let policy = change_log::follow(&mut transaction, known, head.version).await?;
        Ok(policy.map(|policy| (transaction, head, policy)))
    }

    /// Syncs the waiting tokens, then gives one result per proposal. A rejected proposal leaves the
    /// others to commit.
    async fn transact(&mut self, proposals: Vec<Propose>) -> Result<Vec<Answer>, StoreError> {
        self.metrics.count_database("commit");
        let mut known = self.follower.snapshot.policy.load_full();
        let mut lock = within(DEADLINE, self.lock(&known)).await?;
        if lock.is_none() {
            // Loading afresh takes long, so it is done without the lock.
            self.follower.catch_up().await?;
            known = self.follower.snapshot.policy.load_full();
            lock = within(DEADLINE, self.lock(&known)).await?;
        }
        let behind = || StoreError::Unavailable("this node cannot catch up with it".into());
        let (mut transaction, head, mut policy) = lock.ok_or_else(behind)?;
        let locked = Instant::now();
        let syncs = within(DEADLINE + time_for(self.unsynced.len(), 0), async {
            Ok(tokens::keep_newest(&mut transaction, self.unsynced.values()).await?)
        })
        .await?;

        // Never before the last change, so that time and version give the same order.
        let at = (self.clock)().max(head.at);
        let changes = syncs.into_iter().map(Change::SyncUser).collect();
        let synced = apply(&mut policy, Proposal { actor: Actor::System("token"), changes }, at)?;
        // An import or a review can take seconds, which this thread's requests must not wait for.
        let proposing = tokio::task::spawn_blocking(move || {
            let propose =
                |propose: Propose| propose(&policy).and_then(|it| apply(&mut policy, it, at));
            let answers: Vec<Answer> = proposals.into_iter().map(propose).collect();
            let made: Vec<_> = std::iter::once(&synced)
                .chain(answers.iter().flatten())
                .flat_map(|it| it.outcomes.iter().map(|outcome| (&it.actor, outcome)))
                .collect();
            let batch = Batch::new(at, &made);
            (answers, policy, batch)
        });
        let proposed = transaction.kept_open_during(proposing).await?;
        let (answers, policy, batch) = proposed.map_err(|_| super::stopped())?;

        let time = batch.as_ref().map_or(Duration::ZERO, |it| time_for(it.records(), it.bytes()));
        within(DEADLINE + time, async {
            if time > SMALL_BATCH_TIME {
                transaction.allow_pauses_of(DEADLINE + time).await?;
            }
            if let Some(batch) = batch {
                batch.append(&mut transaction, head).await?;
            }
            Ok(transaction.commit().await?)
        })
        .await?;
        self.unsynced.clear();
        self.follower.snapshot.publish(&known, Arc::new(policy), locked);
        Ok(answers)
    }
}

/// Moves `policy` on only if every change is accepted.
fn apply(policy: &mut Policy, Proposal { actor, changes }: Proposal, at: Millis) -> Answer {
    let mut next = policy.clone();
    let stamp = Stamp { actor: actor.id().into(), at };
    let mut outcomes = Vec::new();
    for change in &changes {
        outcomes.extend(next.apply(change, &stamp)?);
    }
    policy.clone_from(&next);
    Ok(Committed { actor, outcomes, policy: next })
}

/// What storing that much may take, beyond the deadline of any work.
fn time_for(records: usize, bytes: usize) -> Duration {
    TIME_PER_RECORD * records as u32 + TIME_PER_MEGABYTE * (bytes / 1_000_000) as u32
}

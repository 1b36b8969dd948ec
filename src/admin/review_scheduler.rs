//! Marks reviews that are overdue, and opens those that repeat.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use uuid::Uuid;

use crate::policy::{Attribution, Change, Millis, Policy, Record, Review, ReviewSchedule};
use crate::store::{Actor, Proposal, Store, StoreError};
use crate::util::{background, clock};

const INTERVAL: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);
/// For this long, only one node opens a repeat, since each attempt stores every item.
const LEASE: Millis = 10 * 60_000;

/// Every node runs it. A change is made only if the review is still as that node saw it.
pub async fn run(store: Arc<Store>) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        let Ok(policy) = store.policy() else { continue };
        let now = clock::now();
        let due = Vec::from_iter(
            policy.latest_reviews().filter(|review| has_work(&policy, review, now)).cloned(),
        );
        let mut has_failed = false;
        for review in due {
            let id = review.id;
            if let Err(error) = advance(&store, policy.clone(), review, now).await {
                tracing::warn!(%error, review = %id, "a review's schedule was not kept, and will be tried again");
                has_failed = true;
            }
        }
        if has_failed {
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
        }
    }
}

/// Gives a review that is about to open its items, and stores what each person holds. It reads
/// every user, and so belongs on a thread that may block.
pub fn list_holders(store: &Store, policy: &Policy, review: &mut Review) -> Result<(), StoreError> {
    let (tenant, now) = (&review.tenant_id, review.opened.at);
    let Some(kpi) = policy.kpi_in(tenant, &review.kpi) else { return Ok(()) };
    let mut items = policy.review_items(tenant, kpi, now)?;
    if let Some(unused) = Handle::current().block_on(store.unused_access(policy, &kpi.id, now))? {
        // One decision covers a person in every tenant, so a read in any of them counts.
        for item in &mut items {
            item.unused =
                unused.includes(&item.tenant_id, item.user) && !unused.has_read(tenant, item.user);
        }
    }
    review.items = items;
    Handle::current().block_on(store.store_review_items(review))
}

fn has_work(policy: &Policy, review: &Review, now: Millis) -> bool {
    let Some(schedule) = review.schedule else { return false };
    match review.closed {
        None => !schedule.overdue && schedule.due_at.is_some_and(|at| at <= now),
        Some(_) => {
            schedule.next_at.is_some_and(|at| at <= now)
                && policy.tenants.contains_key(&review.tenant_id)
                && policy.kpi_in(&review.tenant_id, &review.kpi).is_some()
        }
    }
}

async fn advance(
    store: &Arc<Store>,
    policy: Arc<Policy>,
    review: Arc<Review>,
    now: Millis,
) -> anyhow::Result<()> {
    let change = if review.closed.is_none() {
        let schedule = review.schedule.map(|own| ReviewSchedule { overdue: true, ..own });
        Change::Update(Record::from(Review { schedule, ..Review::clone(&review) }))
    } else {
        if !store.take_lease(&format!("repeat of {}", review.id), now, now + LEASE).await? {
            return Ok(());
        }
        let mut next = Review {
            id: Uuid::now_v7(),
            tenant_id: review.tenant_id.clone(),
            kpi: review.kpi.clone(),
            opened: Attribution { by: review.opened.by, at: now },
            closed: None,
            schedule: Some(review.next_schedule(now)),
            items: Vec::new(),
        };
        let store = store.clone();
        let listed = background::spawn_blocking("review-scheduler", move || {
            list_holders(&store, &policy, &mut next).map(|()| next)
        });
        Change::Create(Record::from(listed.await??))
    };
    let committed = store.commit(move |newest| {
        let is_unchanged = newest.latest_reviews().any(|latest| *latest == review);
        Ok(Proposal {
            actor: Actor::System("schedule"),
            changes: Vec::from_iter(is_unchanged.then_some(change)),
        })
    });
    Ok(committed.await.map(drop)?)
}

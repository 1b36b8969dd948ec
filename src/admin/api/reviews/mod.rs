//! `/api/reviews`.

mod export;
mod items;
mod schedule;

use std::sync::Arc;

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub use export::export;
pub use items::{ItemView, decide, items};
pub use schedule::reschedule;

use super::users::Person;
use crate::admin::caller::AdminCaller;
use crate::admin::draft::Draft;
use crate::admin::extract::{JsonBody, OptionalJson, Parameters, Segment};
use crate::admin::page::{Page, PageSize};
use crate::admin::responses::Created;
use crate::admin::review_scheduler::list_holders;
use crate::policy::*;
use crate::util::clock::{self, Moment};
use crate::web::problem::Problem;
use schedule::Rescheduling;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewReview {
    tenant_id: Id,
    kpi: Id,
    due_at: Option<Moment>,
    /// From 1 to 36, or 0 for never. Default: as the KPI's last review has it.
    repeat_months: Option<u8>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Closing {
    /// For everyone who has no decision. Without it, all must have one.
    undecided: Option<Verdict>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Filter {
    tenant_id: Option<Id>,
    kpi: Option<Id>,
    /// Only open ones, or only closed ones.
    open: Option<bool>,
    cursor: Option<Uuid>,
    #[serde(default)]
    limit: PageSize,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Review")]
pub struct ReviewView {
    pub id: Uuid,
    pub tenant_id: Id,
    pub kpi: Id,
    pub opened_by: Person,
    pub opened_at: Millis,
    pub closed_by: Option<Person>,
    pub closed_at: Option<Millis>,
    pub item_count: usize,
    pub undecided_count: usize,
    /// Revoked, yet left with rows. Only a review that release 1 closed has any.
    pub remaining_count: usize,
    /// Revoked by an exclusion, since a role or a group would still have given them rows.
    pub excluded_count: usize,
    /// Kept by their own decision.
    pub kept_self_count: usize,
    /// Those who had not read it for 90 days when the review opened.
    pub unused_count: usize,
    pub schedule: Option<ReviewSchedule>,
}

pub async fn list(
    admin_caller: AdminCaller,
    Parameters(filter): Parameters<Filter>,
) -> Result<Json<Page<ReviewView>>, Problem> {
    let page = admin_caller.compute(move |admin_caller| {
        let policy = admin_caller.policy();
        let visibility = admin_caller.authority()?.visibility(Kind::Review, clock::now())?;
        let reviews = policy.reviews.values().rev().filter(|it| {
            filter.tenant_id.as_ref().is_none_or(|id| *id == it.tenant_id)
                && filter.kpi.as_ref().is_none_or(|id| *id == it.kpi)
                && filter.open.is_none_or(|open| open == it.closed.is_none())
                && visibility.sees(policy, &Record::Review(Arc::clone(it)))
        });
        let all = Vec::from_iter(reviews);
        let rest = all.iter().filter(|it| it.id < filter.cursor.unwrap_or(Uuid::max()));
        Ok(filter
            .limit
            .page(rest.map(|it| ReviewView::new(policy, it)), |it| it.id.to_string())
            .of(all.len()))
    });
    page.await.map(Json)
}

pub async fn open(
    admin_caller: AdminCaller,
    JsonBody(NewReview { tenant_id, kpi, due_at, repeat_months }): JsonBody<NewReview>,
) -> Result<Created<ReviewView>, Problem> {
    // Another node may just have given someone access, or closed the last review.
    admin_caller.store().catch_up().await?;
    // Outside the write lock, since it reads everyone.
    let review = admin_caller.compute_long(move |admin_caller| {
        let policy = admin_caller.store().policy()?;
        let mut draft = admin_caller.draft(&policy)?;
        draft.authority.may_manage(Kind::Review, Some(&tenant_id), Some(&kpi), draft.now)?;
        let last = draft
            .policy
            .latest_reviews()
            .find(|last| (&last.tenant_id, &last.kpi) == (&tenant_id, &kpi));
        let repeat_months = repeat_months.or_else(|| last?.schedule?.repeat_months);
        let (id, opened) = (Uuid::now_v7(), draft.signature());
        let mut review =
            Review { id, tenant_id, kpi, opened, closed: None, schedule: None, items: Vec::new() };
        Rescheduling { due_at, repeat_months, next_at: None }.apply(&mut review, draft.now)?;
        // Tried while it is empty, so that nothing is stored for a review that will be refused.
        draft.push(Change::Create(review.clone().into()))?;
        list_holders(admin_caller.store(), &policy, &mut review)?;
        Ok(Arc::new(review))
    });
    let review = review.await?;
    let opened = admin_caller.commit(move |draft| {
        draft.push(Change::Create(Record::Review(review.clone())))?;
        Ok(Created(format!("/reviews/{}", review.id), ReviewView::new(&draft.policy, &review)))
    });
    opened.await
}

pub async fn read(
    admin_caller: AdminCaller,
    Segment(id): Segment<Uuid>,
) -> Result<Json<ReviewView>, Problem> {
    admin_caller
        .compute(move |it| {
            Ok(Json(ReviewView::new(it.policy(), &*find(&it.draft(it.policy())?, id)?)))
        })
        .await
}

pub async fn close(
    admin_caller: AdminCaller,
    Segment(id): Segment<Uuid>,
    OptionalJson(sent): OptionalJson<Closing>,
) -> Result<Json<ReviewView>, Problem> {
    let closed = admin_caller.commit(move |draft| {
        let mut review =
            Review { closed: Some(draft.signature()), ..Arc::unwrap_or_clone(find(draft, id)?) };
        let tenant = &review.tenant_id;
        let kpi = &review.kpi;
        let now = draft.now;
        draft.authority.may_manage(Kind::Review, Some(tenant), Some(kpi), now)?;
        let undecided = || {
            ChangeError::invalid(
                "undecided",
                "not everyone has a decision: decide, or set `undecided` to keep or revoke",
            )
        };
        for items in review.items.chunk_by_mut(|one, next| one.user == next.user) {
            let Some(first) = items.first() else { continue };
            let verdict =
                verdict(&draft.policy, id, first).or(sent.undecided).ok_or_else(undecided)?;
            let excluded = verdict == Verdict::Revoke && revoke(draft, first.user, tenant, kpi)?;
            for item in items {
                item.verdict = Some(verdict);
                item.excluded = excluded;
            }
        }
        draft.push(Change::Update(review.clone().into()))?;
        Ok(ReviewView::new(&draft.policy, &review))
    });
    closed.await.map(Json)
}

/// Takes away what is the user's own, and excludes them if that leaves rows. Gives whether it did.
fn revoke(draft: &mut Draft, user: UserKey, tenant: &Id, kpi: &Id) -> Result<bool, Problem> {
    for change in draft.policy.revocations(&user, tenant, kpi) {
        if draft.authority.may(&draft.policy, &change, draft.now).is_ok() {
            draft.push(change)?;
        }
    }
    let by_owner = !draft.authority.has(&Kind::Review.managing(), tenant);
    if !draft.policy.needs_exclusion(&user, tenant, kpi, by_owner, draft.now) {
        return Ok(false);
    }
    let exclusion = Exclusion {
        id: Uuid::new_v4(),
        tenant_id: tenant.clone(),
        user,
        kpi: kpi.clone(),
        valid_until: None,
        reason: Some("Revoked in a review".into()),
        by_owner,
    };
    draft.push(Change::Create(exclusion.into())).map(|()| true)
}

fn find(draft: &Draft, id: Uuid) -> Result<Arc<Review>, Problem> {
    match draft.visible(Kind::Review, &id.to_string())? {
        Record::Review(it) => Ok(it),
        _ => Err(Problem::internal("a review is of another kind")),
    }
}

fn verdict(policy: &Policy, review: Uuid, item: &ReviewItem) -> Option<Verdict> {
    item.verdict.or_else(|| Some(policy.decisions.get(&Pair(review, item.user))?.verdict))
}

/// Whoever closes a review decides for everyone who had no decision.
fn decider(policy: &Policy, review: &Review, item: &ReviewItem) -> Option<UserKey> {
    let decision = policy.decisions.get(&Pair(review.id, item.user));
    Some(decision.map(|it| it.decided).or(review.closed)?.by)
}

fn has_kept_self(policy: &Policy, review: &Review, item: &ReviewItem) -> bool {
    verdict(policy, review.id, item) == Some(Verdict::Keep)
        && decider(policy, review, item) == Some(item.user)
}

fn count_people(review: &Review, counts: impl Fn(&ReviewItem) -> bool) -> usize {
    let by_user = review.items.chunk_by(|one, next| one.user == next.user);
    by_user.filter(|items| items.iter().any(&counts)).count()
}

impl ReviewView {
    pub fn new(policy: &Policy, review: &Review) -> Self {
        let (closed_by, closed_at) =
            review.closed.map(|it| (Person::of(policy, it.by), it.at)).unzip();
        ReviewView {
            id: review.id,
            tenant_id: review.tenant_id.clone(),
            kpi: review.kpi.clone(),
            opened_by: Person::of(policy, review.opened.by),
            opened_at: review.opened.at,
            closed_by,
            closed_at,
            item_count: review.items.len(),
            undecided_count: review
                .items
                .iter()
                .filter(|it| verdict(policy, review.id, it).is_none())
                .count(),
            remaining_count: review.items.iter().filter(|it| !it.remaining.is_empty()).count(),
            excluded_count: count_people(review, |item| item.excluded),
            kept_self_count: count_people(review, |item| has_kept_self(policy, review, item)),
            unused_count: count_people(review, |item| item.unused),
            schedule: review.schedule,
        }
    }
}

//! The people under review: listing them, and deciding on them.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use uuid::Uuid;

use super::{ReviewView, decider, find, has_kept_self, verdict};
use crate::admin::api::holdings::Holding;
use crate::admin::api::users::{Person, user_search};
use crate::admin::caller::AdminCaller;
use crate::admin::draft::Draft;
use crate::admin::extract::{JsonBody, Parameters, Segment};
use crate::admin::page::{Page, PageSize};
use crate::policy::analysis::AccessPath;
use crate::policy::*;
use crate::store::LastReads;
use crate::util::clock;
use crate::util::enums::string_enum;
use crate::web::problem::Problem;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Decisions {
    #[serde(default)]
    decisions: Vec<Decision>,
    /// After `decisions`: one verdict for everyone who has none yet, and whom `search` and `only` find.
    rest: Option<BulkDecision>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BulkDecision {
    verdict: Verdict,
    search: Option<String>,
    only: Option<Subset>,
}

string_enum! {
    /// `unused` are those who had not read it for 90 days when the review opened, and have not since.
    Subset { Undecided = "undecided", Unused = "unused" }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Decision {
    user: String,
    verdict: Verdict,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ItemPage {
    /// In the email or the name.
    search: Option<String>,
    only: Option<Subset>,
    cursor: Option<u32>,
    #[serde(default)]
    limit: PageSize,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "ReviewItem")]
pub struct ItemView {
    pub user: Person,
    pub tenant_id: Id,
    pub access: KpiAccess,
    /// Null is every row.
    pub rows: Option<Values>,
    /// Every combination, if there are several. `rows` is then the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub any_of: Vec<Values>,
    pub paths: Vec<AccessPath>,
    /// Why it opens nothing today, though it could again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dormant: Option<Dormancy>,
    pub verdict: Option<Verdict>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decided_by: Option<Person>,
    /// They were kept by their own decision.
    pub kept_self: bool,
    /// Closing the review excluded them.
    pub excluded: bool,
    pub remaining: Vec<AccessPath>,
    /// Their last request in the read log.
    pub last_read: Option<Millis>,
    /// They had not read it for 90 days when the review opened, and have not since. Revoking is suggested.
    pub unused: bool,
    /// While the review is open: what they hold today, if anything, with the gateway's verdict.
    pub today: Option<Holding>,
}

pub async fn items(
    admin_caller: AdminCaller,
    Segment(id): Segment<Uuid>,
    Parameters(page): Parameters<ItemPage>,
) -> Result<Json<Page<ItemView>>, Problem> {
    let page = admin_caller.compute(move |admin_caller| {
        let policy = admin_caller.policy();
        let review = find(&admin_caller.draft(policy)?, id)?;
        let (last_reads, routes) =
            (last_reads(admin_caller, &review)?, admin_caller.routing().read_routes());
        let mut is_found =
            item_search(policy, &review, &last_reads, page.search.as_deref(), page.only);
        let ranked = by_name(policy, &review).into_iter().zip(1_u32..);
        let found = Vec::from_iter(ranked.filter(|((_, item), _)| is_found(item)));
        let rest = found.iter().filter(|(_, rank)| Some(*rank) > page.cursor);
        let Page { items, next, total } =
            page.limit.page(rest, |(_, rank)| rank.to_string()).of(found.len());
        let shown = Vec::from_iter(items.into_iter().map(|(entry, _)| *entry));
        let items = item_views(admin_caller, &review, &shown, &last_reads, Some(&routes))?;
        Ok(Page { items, next, total })
    });
    page.await.map(Json)
}

pub async fn decide(
    admin_caller: AdminCaller,
    Segment(id): Segment<Uuid>,
    JsonBody(sent): JsonBody<Decisions>,
) -> Result<Json<ReviewView>, Problem> {
    let last_reads = match sent.rest {
        Some(_) => {
            admin_caller
                .compute(move |it| last_reads(it, &*find(&it.draft(it.policy())?, id)?))
                .await?
        }
        None => LastReads::default(),
    };
    let decided = admin_caller.commit(move |draft| {
        let review = find(draft, id)?;
        draft.look_up(
            sent.decisions.iter().map(|it| it.user.as_str()).filter(|it| it.contains('@')),
        );
        for Decision { user, verdict } in &sent.decisions {
            record_decision(draft, id, draft.user("user", user)?, *verdict)?;
        }
        if let Some(BulkDecision { verdict: chosen, search, only }) = &sent.rest {
            let policy = draft.policy.clone();
            let mut is_found = item_search(&policy, &review, &last_reads, search.as_deref(), *only);
            let open = review
                .items
                .iter()
                .filter(|item| verdict(&policy, id, item).is_none() && is_found(item));
            for user in std::collections::BTreeSet::from_iter(open.map(|item| item.user)) {
                record_decision(draft, id, user, *chosen)?;
            }
        }
        Ok(ReviewView::new(&draft.policy, &review))
    });
    decided.await.map(Json)
}

fn record_decision(
    draft: &mut Draft,
    review: Uuid,
    user: UserKey,
    verdict: Verdict,
) -> Result<(), Problem> {
    let decision =
        Record::from(ReviewDecision { review, user, verdict, decided: draft.signature() });
    let is_known = draft.policy.record(Kind::ReviewDecision, &decision.key()).is_some();
    draft.push(if is_known { Change::Update(decision) } else { Change::Create(decision) })
}

/// Only within `compute`.
pub(super) fn last_reads(
    admin_caller: &AdminCaller,
    review: &Review,
) -> Result<LastReads, Problem> {
    let reading = admin_caller.store().last_reads(admin_caller.policy(), Some(&review.kpi), None);
    Ok(Handle::current().block_on(reading)?)
}

fn is_unused(review: &Review, item: &ReviewItem, last_reads: &LastReads) -> bool {
    item.unused
        && last_reads
            .get(&review.tenant_id, &review.kpi, item.user)
            .is_none_or(|at| at < review.opened.at)
}

fn item_search<'a>(
    policy: &'a Policy,
    review: &'a Review,
    last_reads: &'a LastReads,
    search: Option<&str>,
    only: Option<Subset>,
) -> impl FnMut(&ReviewItem) -> bool + use<'a> {
    let mut is_found = user_search(search);
    move |item| {
        let is_in_subset = match only {
            None => true,
            Some(Subset::Undecided) => verdict(policy, review.id, item).is_none(),
            Some(Subset::Unused) => is_unused(review, item, last_reads),
        };
        is_in_subset && policy.users.get(&item.user).is_none_or(|user| is_found(user))
    }
}

/// Each with its position in the review.
pub(super) fn by_name<'r>(policy: &Policy, review: &'r Review) -> Vec<(usize, &'r ReviewItem)> {
    let mut items = Vec::from_iter(review.items.iter().enumerate());
    items.sort_by_cached_key(|(_, item)| policy.users.get(&item.user).map(|it| it.order()));
    items
}

/// Only within `compute`.
pub(super) fn item_views(
    admin_caller: &AdminCaller,
    review: &Review,
    items: &[(usize, &ReviewItem)],
    last_reads: &LastReads,
    routes: Option<&[ReadRoute]>,
) -> Result<Vec<ItemView>, Problem> {
    let (positions, items): (Vec<_>, Vec<_>) = items.iter().copied().unzip();
    let held =
        Handle::current().block_on(admin_caller.store().held_in_review(review, &positions))?;
    let view =
        |(item, held)| item_view(admin_caller.policy(), review, item, held, last_reads, routes);
    Ok(items.into_iter().zip(held).map(view).collect())
}

fn item_view(
    policy: &Policy,
    review: &Review,
    item: &ReviewItem,
    HeldAccess { access, rows, any_of, paths, dormant }: HeldAccess,
    last_reads: &LastReads,
    routes: Option<&[ReadRoute]>,
) -> ItemView {
    let holder = policy
        .users
        .get(&item.user)
        .zip(policy.kpis.get(&review.kpi))
        .filter(|_| review.closed.is_none());
    let today = holder.zip(routes).and_then(|((user, kpi), routes)| {
        Holding::of(policy, routes, user, &item.tenant_id, kpi, clock::now())
    });
    ItemView {
        user: Person::of(policy, item.user),
        tenant_id: item.tenant_id.clone(),
        access,
        rows,
        any_of,
        paths,
        dormant,
        verdict: verdict(policy, review.id, item),
        decided_by: decider(policy, review, item).map(|key| Person::of(policy, key)),
        kept_self: has_kept_self(policy, review, item),
        excluded: item.excluded,
        remaining: item.remaining.clone(),
        last_read: last_reads.get(&item.tenant_id, &review.kpi, item.user),
        unused: is_unused(review, item, last_reads),
        today,
    }
}

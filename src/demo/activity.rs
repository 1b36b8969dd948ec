//! The last days of the fictional company: requests that wait, an open review, and refused calls.

use uuid::{NoContext, Timestamp, Uuid};

use crate::admin::review_scheduler::list_holders;
use crate::policy::*;
use crate::store::{Actor, DenialEntry, Proposal, Store, StoreError};
use crate::util::clock::DAY;
use crate::web::problem::{Problem, new_request_id};

const TENANT: &str = "larkspur";
const DAYS_OF_DENIALS: i64 = 14;
/// The asker's department and site, the KPI, the region, and why.
const REQUESTS: [(&str, &str, &str, &str, &str); 3] = [
    ("Sales", "Lyon", "revenue", "APAC", "I cover the Singapore accounts until March."),
    ("Customer Service", "Boston", "orders", "LATAM", "Our team takes São Paulo's overflow calls."),
    ("People", "Osaka", "headcount", "NA", "I am preparing the yearly staffing plan."),
];

/// Each with how many days ago it happened, oldest first.
pub fn workflow(
    store: &Store,
    policy: &Policy,
    owner: UserKey,
    today: Millis,
) -> Result<Vec<(i64, Proposal)>, StoreError> {
    let by = |key, record: Record| {
        let roles =
            policy.users.get(&key).map(|it| policy.access(it).roles_in(TENANT)).unwrap_or_default();
        Proposal { actor: Actor::User { key, roles }, changes: vec![Change::Create(record)] }
    };
    let (tenant_id, kpi) = (Id::from(TENANT), Id::from("margin"));
    let opened = Attribution { by: owner, at: today - 4 * DAY };
    let schedule = ReviewSchedule {
        due_at: Some((today / DAY + 11) * DAY),
        repeat_months: Some(3),
        next_at: months_after(opened.at, 3),
        ..ReviewSchedule::default()
    };
    let mut review = Review {
        id: id_at(opened.at),
        tenant_id,
        kpi,
        opened,
        closed: None,
        schedule: Some(schedule),
        items: Vec::new(),
    };
    list_holders(store, policy, &mut review)?;
    let requests = REQUESTS.into_iter().zip([3, 2, 1]).filter_map(
        |((department, site, kpi, region, reason), days_ago)| {
            let has = |user: &User, name: &str, value| {
                user.attributes.get(name).is_some_and(|it| it == value)
            };
            let user = policy
                .users
                .values()
                .find(|it| has(it, "department", department) && has(it, "site", site))?
                .key;
            let created_at = today - days_ago * DAY;
            let request = AccessRequest {
                id: id_at(created_at),
                tenant_id: TENANT.into(),
                user,
                kpi: kpi.into(),
                scopes: [("region".into(), [region.into()].into())].into(),
                reason: reason.into(),
                valid_until: Some((today / DAY + 90) * DAY),
                created_at,
                status: RequestStatus::Pending,
                decided: None,
                note: None,
                approval: None,
            };
            Some((days_ago, by(user, request.into())))
        },
    );
    Ok([(4, by(owner, review.into()))].into_iter().chain(requests).collect())
}

/// What the evaluator says when staff try a dashboard at random.
pub fn denials(policy: &Policy, today: Millis) -> Vec<(UserKey, DenialEntry)> {
    let mut random = fastrand::Rng::with_seed(1);
    let staff: Vec<_> =
        policy.users.values().filter(|it| it.attributes.contains_key("site")).collect();
    let mut attempt = || {
        let user = random.choice(&staff)?;
        let kpi = random.choice(["revenue", "revenue", "orders", "margin", "headcount"])?;
        let at = today - random.i64(DAY / 24..DAYS_OF_DENIALS * DAY);
        let need = AccessQuery {
            tenant: TENANT,
            function: Some("VIEW_DASHBOARD"),
            kpi: Some(kpi),
            ..AccessQuery::default()
        };
        let problem = Problem::from(policy.decide(user, &need, at).err()?);
        Some((
            user.key,
            DenialEntry {
                id: id_at(at).simple().to_string(),
                at,
                enforced: true,
                request_id: new_request_id(),
                tenant_id: Some(TENANT.into()),
                kpi: Some(kpi.into()),
                user: user.key.object.to_string(),
                directory: user.key.directory.to_string(),
                client_id: None,
                agent: false,
                tool: None,
                route: "/dashboards/{kpi}".into(),
                method: "GET".into(),
                path: format!("/dashboards/{kpi}"),
                code: problem.code.into(),
                detail: problem.detail,
                reason: problem.reason?,
            },
        ))
    };
    (0..150).filter_map(|_| attempt()).collect()
}

/// These ids sort by time.
fn id_at(at: Millis) -> Uuid {
    Uuid::new_v7(Timestamp::from_unix(NoContext, at as u64 / 1000, 0))
}

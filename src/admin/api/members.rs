//! `/api/groups/{id}/members`.

use axum::Json;
use schemars::JsonSchema;
use serde::Deserialize;

use super::changes::SentChange;
use super::users::{Person, UserFilter};
use crate::admin::caller::Operator;
use crate::admin::extract::{JsonBody, Parameters, Segment};
use crate::admin::page::Page;
use crate::admin::reply::NoContent;
use crate::policy::analysis::Audience;
use crate::policy::{ChangeError, Id, Kind, Reach, Record, Subject};
use crate::util::clock;
use crate::web::problem::Problem;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMember {
    /// An object id, or an email that only one user has.
    user: String,
}

/// Of an Entra group, those whom Rowgate has met.
pub async fn list(
    operator: Operator,
    Segment(id): Segment<Id>,
    Parameters(filter): Parameters<UserFilter>,
) -> Result<Json<Page<Person>>, Problem> {
    let page = operator.compute(move |operator| {
        let (policy, authority) = (operator.policy(), operator.authority()?);
        let sight = authority.sight(Kind::Group, clock::now())?;
        let group =
            policy.groups.get(&id).filter(|it| sight.sees(policy, &Record::Group((*it).clone())));
        let group = group.ok_or_else(|| ChangeError::missing(Kind::Group, &id))?;
        let is_own = group.owner == Some(sight.viewer);
        let reach =
            if is_own { Reach::Everywhere } else { authority.reach(&Kind::Group.reading())? };

        let mut audience = Audience::default();
        audience.add(policy, &Subject::Group(id.clone()));
        let members =
            filter.users(policy).filter(|user| audience.includes(policy, user)).filter(|user| {
                let access = policy.access(user);
                access.groups.iter().any(|it| it.id == id)
                    && reach.can_use(&group.tenant_id)
                    && reach.meets(&access)
            });
        Ok(filter
            .limit
            .page(members, |user| user.key.to_string())
            .filter_map(|user| Some(Person::of(policy, user.key))))
    });
    page.await.map(Json)
}

pub async fn add(
    operator: Operator,
    Segment(group): Segment<Id>,
    JsonBody(NewMember { user }): JsonBody<NewMember>,
) -> Result<NoContent, Problem> {
    commit(&operator, SentChange::AddMember { group, user }).await
}

pub async fn remove(
    operator: Operator,
    Segment((group, user)): Segment<(Id, String)>,
) -> Result<NoContent, Problem> {
    commit(&operator, SentChange::RemoveMember { group, user }).await
}

async fn commit(operator: &Operator, sent: SentChange) -> Result<NoContent, Problem> {
    let committed = operator
        .commit(move |draft| draft.push(sent.resolve(draft, &Reach::Tenants(Default::default()))?));
    committed.await.map(|()| NoContent)
}

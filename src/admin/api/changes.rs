//! `/api/changes` and `/api/simulate`: the same list of changes, saved or only simulated.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::resources::{self, Resource};
use super::users::UserPatch;
use crate::admin::caller::AdminCaller;
use crate::admin::draft::Draft;
use crate::admin::extract::JsonBody;
use crate::policy::analysis::{Impact, Warning};
use crate::policy::{
    Cell, Change, ChangeError, Id, Kind, Membership, Pair, Policy, Record, TenantSet, Visibility,
};
use crate::util::enums::string_enum;
use crate::web::problem::Problem;

const MAX_CHANGES: usize = 10_000;

string_enum! {
    ResourceKind {
        Tenant = "tenant", Function = "function", Dimension = "dimension", Kpi = "kpi", Role = "role",
        Group = "group", Binding = "binding", Grant = "grant", Scope = "scope",
        Exclusion = "exclusion",
    }
}

/// `value` is what that kind's own POST or PUT takes.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "op", rename_all = "camelCase", rename_all_fields = "camelCase", deny_unknown_fields)]
#[schemars(rename = "Change")]
pub enum SentChange {
    Create { kind: ResourceKind, value: Value },
    Update { kind: ResourceKind, id: String, value: Value },
    Delete { kind: ResourceKind, id: String },
    AddMember { group: Id, user: String },
    RemoveMember { group: Id, user: String },
    SetCell { tenant_id: Id, role: Id, function: Id, value: Cell },
    UpdateUser { user: String, value: UserPatch },
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Changes {
    changes: Vec<SentChange>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Applied {
    /// How many of the changes altered something.
    applied: i64,
    policy_version: i64,
    /// Where they do less than they say.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<Warning>,
}

pub async fn apply(
    admin_caller: AdminCaller,
    JsonBody(sent): JsonBody<Changes>,
) -> Result<Json<Applied>, Problem> {
    let applied = admin_caller.commit(move |draft| {
        let before = draft.policy.version;
        draft.look_up(sent.names());
        sent.each(|change| {
            draft.push(change.resolve(draft, &TenantSet::Tenants(Default::default()))?)
        })?;
        let applied = draft.policy.version - before - draft.newcomers as i64;
        Ok(Applied { applied, policy_version: draft.policy.version, warnings: draft.warnings() })
    });
    applied.await.map(Json)
}

/// Whoever may see who holds what in a tenant may also simulate any change there.
pub async fn simulate(
    admin_caller: AdminCaller,
    JsonBody(sent): JsonBody<Changes>,
) -> Result<Json<Impact>, Problem> {
    let impact = admin_caller.compute_long(move |admin_caller| {
        let mut draft = admin_caller.draft(admin_caller.policy())?;
        let owners = draft.authority.owners_visibility(draft.now);
        let visibility = match draft.authority.tenants_with_visible_access() {
            Err(_) if !owners.owned.is_empty() => owners,
            tenant_set => Visibility { tenant_set: tenant_set?, ..owners },
        };
        let mut in_entra = Vec::new();
        draft.look_up(sent.names());
        sent.each(|change| {
            let change = change.resolve(&draft, &visibility.tenant_set)?;
            if !is_within(&draft.policy, &change, &visibility.tenant_set) {
                draft.authority.may(&draft.policy, &change, draft.now)?;
            }
            in_entra
                .extend(draft.policy.entra_membership(&change).map(|(Pair(group, _), _)| group));
            Ok(draft.apply_unchecked(&change)?)
        })?;
        let mut impact =
            admin_caller.policy().impact(&draft.policy, &draft.edits, &visibility, draft.now);
        impact.warnings.extend(admin_caller.combination_warnings(&impact));
        let refusal = draft.authority.leaves_an_administrator(&draft.policy).err();
        impact.warnings.extend(
            refusal.map(|it| Warning { code: "last_administrator", message: it.to_string() }),
        );
        in_entra.sort();
        in_entra.dedup();
        let warning = |group| Warning {
            code: "in_entra",
            message: format!("{group} is an Entra group: its members must be changed in Entra."),
        };
        impact.warnings.extend(in_entra.into_iter().map(warning));
        Ok(impact)
    });
    impact.await.map(Json)
}

fn is_within(policy: &Policy, change: &Change, tenant_set: &TenantSet) -> bool {
    let record = match change {
        Change::Create(it) | Change::Update(it) => Some(it.clone()),
        Change::Delete(kind, key) => policy.record(*kind, key),
        Change::SetCell { tenant, .. } => policy.record(Kind::Matrix, tenant),
        _ => None,
    };
    match policy.entra_membership(change).and_then(|(Pair(group, _), _)| policy.groups.get(&group))
    {
        Some(group) => tenant_set.can_use(&group.tenant_id),
        None => record.is_some_and(|it| {
            policy.parent_of(&it).tenant().is_some_and(|tenant| tenant_set.includes(tenant))
        }),
    }
}

impl Changes {
    /// Whom the changes would give something to, and the other users that they name by address.
    fn names(&self) -> impl Iterator<Item = &str> {
        self.changes.iter().take(MAX_CHANGES).filter_map(|change| match change {
            SentChange::Create { value, .. } | SentChange::Update { value, .. } => {
                value.get("user")?.as_str()
            }
            SentChange::AddMember { user, .. } => Some(user),
            SentChange::RemoveMember { user, .. } | SentChange::UpdateUser { user, .. } => {
                user.contains('@').then_some(user)
            }
            _ => None,
        })
    }

    /// An error says which change it was.
    fn each(
        &self,
        mut take: impl FnMut(&SentChange) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        if !(1..=MAX_CHANGES).contains(&self.changes.len()) {
            return Err(ChangeError::invalid(
                "changes",
                format!("send from 1 to {MAX_CHANGES} changes"),
            )
            .into());
        }
        self.changes.iter().enumerate().try_for_each(|(index, change)| {
            take(change).map_err(|mut problem| {
                problem.detail = format!("changes[{index}]: {}", problem.detail);
                problem
                    .reason
                    .get_or_insert(json!({}))
                    .as_object_mut()
                    .map(|it| it.insert("change".into(), json!(index)));
                problem
            })
        })
    }
}

impl SentChange {
    /// In `simulated_in` the caller needs no right to manage.
    pub fn resolve(&self, draft: &Draft, simulated_in: &TenantSet) -> Result<Change, Problem> {
        let member = |group: &Id, user: &str| -> Result<_, Problem> {
            draft.visible(Kind::Group, group).or_else(|problem| {
                draft
                    .policy
                    .record(Kind::Group, group)
                    .filter(|it| simulated_in.can_use(&it.tenant().cloned()))
                    .ok_or(problem)
            })?;
            let user = match self {
                Self::AddMember { .. } => draft.recipient("user", user)?,
                _ => draft.user("user", user)?,
            };
            Ok(Membership { group: group.clone(), user })
        };
        Ok(match self {
            Self::Create { kind, value } => kind.reader().1(draft, None, value, simulated_in)?,
            Self::Update { kind, id, value } => {
                kind.reader().1(draft, Some(id), value, simulated_in)?
            }
            Self::Delete { kind, id } => {
                Change::Delete(kind.reader().0, draft.visible(kind.reader().0, id)?.key())
            }
            Self::AddMember { group, user } => Change::Create(member(group, user)?.into()),
            Self::RemoveMember { group, user } => {
                Change::Delete(Kind::Membership, member(group, user)?.key())
            }
            Self::UpdateUser { user, value } => value.change(draft, user)?,
            Self::SetCell { tenant_id, role, function, value } => Change::SetCell {
                tenant: tenant_id.clone(),
                role: role.clone(),
                function: function.clone(),
                value: *value,
            },
        })
    }

    /// For the kinds of change that a fix can hold, with what it does in words.
    pub fn of(policy: &Policy, change: &Change) -> Option<(Self, String)> {
        fn creation<R: Resource>(
            kind: ResourceKind,
            record: &Record,
            policy: &Policy,
        ) -> Option<SentChange> {
            let mut value = json!(R::view(record, policy, &TenantSet::Everywhere)?);
            value
                .as_object_mut()?
                .retain(|key, it| !it.is_null() && !["id", "version"].contains(&key.as_str()));
            Some(SentChange::Create { kind, value })
        }
        Some(match change {
            Change::Create(record @ Record::Scope(it)) => (
                creation::<resources::Scope>(ResourceKind::Scope, record, policy)?,
                format!("Give the scope {} = {}.", it.dimension, it.value),
            ),
            Change::Create(record @ Record::Grant(it)) => (
                creation::<resources::Grant>(ResourceKind::Grant, record, policy)?,
                match &it.rows {
                    None => format!("Grant {} access to {}.", it.access, it.kpi),
                    Some(rows) => {
                        let limits = rows
                            .iter()
                            .map(|(dimension, values)| format!("{dimension} = {values}"));
                        format!(
                            "Grant the rows of {} where {}.",
                            it.kpi,
                            Vec::from_iter(limits).join(" and ")
                        )
                    }
                },
            ),
            Change::Delete(Kind::Exclusion, id) => (
                Self::Delete { kind: ResourceKind::Exclusion, id: id.clone() },
                "Lift the user's exclusion.".into(),
            ),
            Change::Create(record @ Record::Binding(it)) => {
                let narrowed = it.kpis.iter().flatten().map(|kpi| format!(", for {kpi} only"));
                (
                    creation::<resources::Binding>(ResourceKind::Binding, record, policy)?,
                    format!("Give the role {}{}.", it.role, String::from_iter(narrowed)),
                )
            }
            Change::Create(Record::Membership(it)) => {
                let place = if policy.entra_membership(change).is_some() {
                    "; this must be done in Entra"
                } else {
                    ""
                };
                (
                    Self::AddMember { group: it.group.clone(), user: it.user.to_string() },
                    format!("Add the user to {}{place}.", it.group),
                )
            }
            Change::SetCell { tenant, role, function, value } => (
                Self::SetCell {
                    tenant_id: tenant.clone(),
                    role: role.clone(),
                    function: function.clone(),
                    value: *value,
                },
                format!("Set {function} to \"{value}\" for everyone with the role {role}."),
            ),
            Change::DescribeUser(settings) => (
                Self::UpdateUser {
                    user: settings.key.to_string(),
                    value: UserPatch { active: Some(true), ..Default::default() },
                },
                "Enable the user.".into(),
            ),
            _ => return None,
        })
    }
}

type Reader = fn(&Draft, Option<&str>, &Value, &TenantSet) -> Result<Change, Problem>;

impl ResourceKind {
    fn reader(self) -> (Kind, Reader) {
        fn of<R: Resource>() -> (Kind, Reader) {
            (R::KIND, |draft, id, value, simulated_in| {
                let sent: R = serde_path_to_error::deserialize(value)
                    .map_err(|error| ChangeError::invalid("value", error.to_string()))?;
                let (tenant, kpi) = sent.place();
                if !tenant.is_some_and(|it| simulated_in.includes(it)) {
                    draft.authority.may_manage(R::KIND, tenant, kpi, draft.now)?;
                }
                draft.writing(id, sent)
            })
        }
        match self {
            Self::Tenant => of::<resources::Tenant>(),
            Self::Function => of::<resources::Function>(),
            Self::Dimension => of::<resources::Dimension>(),
            Self::Kpi => of::<resources::Kpi>(),
            Self::Role => of::<resources::Role>(),
            Self::Group => of::<resources::Group>(),
            Self::Binding => of::<resources::Binding>(),
            Self::Grant => of::<resources::Grant>(),
            Self::Scope => of::<resources::Scope>(),
            Self::Exclusion => of::<resources::Exclusion>(),
        }
    }
}

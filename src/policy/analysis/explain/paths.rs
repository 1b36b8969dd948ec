//! The ways by which a user holds something: user → group → role → grant.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use uuid::Uuid;

use crate::policy::evaluate::access::{Access, BoundRole};
use crate::policy::model::records::*;
use crate::policy::{AccessQuery, Denial, Permission};
use crate::util::enums::string_enum;

string_enum! {
    Gives { Role = "role", Permission = "permission", Function = "function", Kpi = "kpi", Scope = "scope" }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AccessPath {
    pub gives: Gives,
    /// The role, permission, matrix cell, KPI access or scope value, as it is held.
    pub value: SmolStr,
    pub via_wildcard: bool,
    /// Where it was given.
    pub tenant_id: Id,
    /// The id of the binding; or, without a role, of the direct grant or the scope.
    pub id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub app_role: Option<SmolStr>,
    /// Whether that group or app role is assigned in Entra.
    pub from_entra: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dimension: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_until: Option<Millis>,
}

impl std::fmt::Display for AccessPath {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let source = if self.from_entra { "Entra group" } else { "group" };
        match (&self.group, &self.app_role) {
            (Some(group), _) => write!(f, "{source} {group} → ")?,
            (_, Some(name)) => write!(f, "app role {name} → ")?,
            _ => write!(f, "direct → ")?,
        }
        self.role.iter().try_for_each(|role| write!(f, "role {role} → "))?;
        self.dimension.iter().try_for_each(|dimension| write!(f, "{dimension} = "))?;
        write!(f, "{}", self.value)
    }
}

impl<'p> Access<'p> {
    /// Every path to each part of a need, whether or not the other parts hold.
    pub fn paths(&self, access_query: &AccessQuery, now: Millis) -> Vec<AccessPath> {
        let bare = AccessQuery {
            tenant: access_query.tenant,
            roles: access_query.roles,
            writes: access_query.writes,
            ..AccessQuery::default()
        };
        let alone = |part: AccessQuery<'_>| -> Vec<BoundRole<'p>> {
            let held = self
                .bound_roles_in(access_query.tenant)
                .filter(|held| access_query.kpi.is_none_or(|kpi| held.binding.reaches(kpi)));
            held.filter(|held| self.only(*held).evaluate(&part, now).is_ok()).collect()
        };
        let mut paths = Vec::new();
        if !access_query.roles.is_empty() {
            paths.extend(
                alone(bare)
                    .into_iter()
                    .map(|held| self.through(held, Gives::Role, &held.role.id, false)),
            );
        }
        if let Some(needed) = access_query.permission {
            for held in alone(AccessQuery { permission: Some(needed), ..bare }) {
                paths.extend(self.permission_paths(held, needed));
            }
        }
        if let Some((function, matrix)) =
            access_query.function.zip(self.policy.matrices.get(access_query.tenant))
        {
            let path = |held: BoundRole| {
                self.through(
                    held,
                    Gives::Function,
                    matrix.cell(&held.role.id, function).as_str(),
                    false,
                )
            };
            paths.extend(
                alone(AccessQuery { function: Some(function), ..bare }).into_iter().map(path),
            );
        }
        paths.extend(self.kpi_paths(access_query, now));
        paths
    }

    pub fn permission_paths(
        &self,
        held: BoundRole<'p>,
        needed: &Permission,
    ) -> impl Iterator<Item = AccessPath> {
        let covering = held.role.permissions.iter().filter(move |it| it.covers(needed));
        covering.map(move |it| self.through(held, Gives::Permission, &it.to_string(), it != needed))
    }

    pub fn kpi_paths(&self, access_query: &AccessQuery, now: Millis) -> Vec<AccessPath> {
        let Some(kpi) = access_query.kpi else { return Vec::new() };
        // Only on a write without a function must one role have both the permission and the KPI.
        let access_query = AccessQuery {
            permission: access_query
                .permission
                .filter(|_| access_query.writes && access_query.function.is_none()),
            ..*access_query
        };
        let opens = |access: &Access| {
            matches!(access.evaluate(&access_query, now), Ok(_) | Err(Denial::NoScope { .. }))
        };
        if !opens(self) {
            return Vec::new();
        }
        let by_role = self
            .bound_roles_in(access_query.tenant)
            .filter(|held| opens(&self.only(*held)))
            .filter_map(|held| {
                let access = held.role.access_to(kpi)?;
                Some(self.through(
                    held,
                    Gives::Kpi,
                    access.as_str(),
                    !held.role.kpis.contains_key(kpi),
                ))
            });
        by_role.chain(self.grant_paths(access_query.tenant, kpi, now)).collect()
    }

    pub fn grant_paths(
        &self,
        tenant: &str,
        kpi: &str,
        now: Millis,
    ) -> impl Iterator<Item = AccessPath> {
        self.grants(tenant, now).filter(move |grant| grant.kpi == kpi).map(|grant| AccessPath {
            valid_until: grant.valid_until,
            ..self.path(
                Gives::Kpi,
                grant.access.as_str(),
                &grant.tenant_id,
                grant.id,
                &Subject::User(grant.user),
            )
        })
    }

    /// Where each value of the row filter comes from.
    pub fn scope_paths(&self, tenant: &str, kpi: &Kpi, now: Millis) -> Vec<AccessPath> {
        let path = |scope: &Scope| AccessPath {
            dimension: Some(scope.dimension.clone()),
            valid_until: scope.valid_until,
            via_wildcard: scope.value == WILDCARD,
            ..self.path(Gives::Scope, &scope.value, &scope.tenant_id, scope.id, &scope.subject)
        };
        self.scopes_for(tenant, kpi, now).map(path).collect()
    }

    fn through(
        &self,
        BoundRole { binding, role }: BoundRole,
        gives: Gives,
        value: &str,
        via_wildcard: bool,
    ) -> AccessPath {
        let path = self.path(gives, value, &binding.tenant_id, binding.id, &binding.subject);
        AccessPath { role: Some(role.id.clone()), via_wildcard, ..path }
    }

    fn path(
        &self,
        gives: Gives,
        value: &str,
        tenant: &Id,
        id: Uuid,
        subject: &Subject,
    ) -> AccessPath {
        let (group, app_role) = match subject {
            Subject::User(_) => (None, None),
            Subject::Group(id) => (self.policy.groups.get(id), None),
            Subject::AppRole(claim) => (None, Some(claim.value.clone())),
        };
        AccessPath {
            gives,
            value: value.into(),
            via_wildcard: false,
            tenant_id: tenant.clone(),
            id,
            from_entra: app_role.is_some() || group.is_some_and(|it| it.entra.is_some()),
            group: group.map(|it| it.id.clone()),
            app_role,
            role: None,
            dimension: None,
            valid_until: None,
        }
    }
}

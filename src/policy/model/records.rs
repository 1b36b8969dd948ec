//! The records that a policy is made of. Their JSON is what the database and the audit hold.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use uuid::Uuid;

use crate::policy::{Cell, KpiAccess, Level, Permission, UserKey};

pub type Id = SmolStr;
/// Milliseconds since the Unix epoch.
pub type Millis = i64;

pub const WILDCARD: &str = "*";
/// The reserved dimension whose one value is the request's tenant.
pub const TENANT_DIMENSION: &str = "tenant";
pub const MAX_ID_LENGTH: usize = 128;

/// Ids travel in paths, headers and metric labels, so they need no escaping in any of them.
pub fn is_id(text: &str) -> bool {
    let is_part = |part: &str| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
        !part.is_empty() && part.bytes().all(allowed)
    };
    text.len() <= MAX_ID_LENGTH && text.split('.').all(is_part)
}

/// Whether `tenant` is `ancestor` or one of its dotted descendants.
pub fn is_within(tenant: &str, ancestor: &str) -> bool {
    tenant.strip_prefix(ancestor).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// Whether something owned by `owner` (global if none) can be used in `tenant`.
pub fn is_usable_in(tenant: &str, owner: &Option<Id>) -> bool {
    owner.as_ref().is_none_or(|owner| is_within(tenant, owner))
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tenant {
    pub id: Id,
    pub name: String,
}

/// A column of the matrix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Function {
    pub id: Id,
    pub name: String,
    pub dashboard: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Dimension {
    pub id: Id,
    pub name: String,
    pub tenant_id: Option<Id>,
    /// If listed, a scope must have one of them, so that a typo is caught.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<BTreeSet<SmolStr>>,
}

impl Dimension {
    pub fn knows(&self, value: &str) -> bool {
        value == WILDCARD || self.values.as_ref().is_none_or(|known| known.contains(value))
    }
}

/// A protected data set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Kpi {
    pub id: Id,
    pub name: String,
    pub tenant_id: Option<Id>,
    pub dimensions: BTreeSet<Id>,
    pub level: Option<Level>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Role {
    pub id: Id,
    pub name: String,
    pub tenant_id: Option<Id>,
    pub permissions: BTreeSet<Permission>,
    pub admin_permissions: BTreeSet<Permission>,
    pub kpis: BTreeMap<Id, KpiAccess>,
    /// This role's row of the default matrix.
    pub functions: BTreeMap<Id, Cell>,
    pub contains: BTreeSet<Id>,
}

impl Role {
    /// A KPI's own entry wins over `*`, so a role can say "everything, but less of this one".
    pub fn access_to(&self, kpi: &str) -> Option<KpiAccess> {
        self.kpis.get(kpi).or(self.kpis.get(WILDCARD)).copied()
    }

    pub fn default_cell(&self, function: &str) -> Cell {
        self.functions.get(function).copied().unwrap_or(Cell::No)
    }
}

/// A value of the `groups` or `roles` claim. It counts only from its own directory, because
/// another directory's administrator can mint any name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Claim {
    pub directory: Uuid,
    pub value: SmolStr,
}

impl Claim {
    pub fn new(directory: Uuid, value: &str) -> Self {
        Self { directory, value: Self::fold(value) }
    }

    /// Claim values match ignoring case.
    pub fn fold(value: &str) -> SmolStr {
        value.to_lowercase().into()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    pub id: Id,
    pub name: String,
    pub tenant_id: Option<Id>,
    /// None for a local group, whose members are [`Membership`] records.
    pub entra: Option<Claim>,
    /// The KPI owner who made it, and manages it without being an administrator.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<UserKey>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub group: Id,
    pub user: UserKey,
}

impl Membership {
    pub fn key(&self) -> String {
        format!("{}:{}", self.group, self.user)
    }
}

/// Whom a binding or scope is given to.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Subject {
    User(UserKey),
    Group(Id),
    AppRole(Claim),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Binding {
    pub id: Uuid,
    pub tenant_id: Id,
    pub role: Id,
    pub subject: Subject,
    /// Narrows the role to these KPIs.
    pub kpis: Option<BTreeSet<Id>>,
}

impl Binding {
    pub fn reaches(&self, kpi: &str) -> bool {
        self.kpis.as_ref().is_none_or(|kpis| kpis.contains(kpi))
    }
}

/// KPI access given to one user without a role.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Grant {
    pub id: Uuid,
    pub tenant_id: Id,
    pub user: UserKey,
    pub kpi: Id,
    pub access: KpiAccess,
    pub valid_until: Option<Millis>,
}

/// One value of one dimension.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Scope {
    pub id: Uuid,
    pub tenant_id: Id,
    pub subject: Subject,
    pub dimension: Id,
    pub value: SmolStr,
    pub kpi: Option<Id>,
    pub valid_until: Option<Millis>,
}

/// One tenant's role × function matrix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Matrix {
    pub tenant_id: Id,
    /// Counts saves and resets.
    pub version: u64,
    /// Role, then function. Cells that are `no` are left out.
    pub rows: BTreeMap<Id, BTreeMap<Id, Cell>>,
    pub updated_by: SmolStr,
    pub updated_at: Millis,
}

impl Matrix {
    pub fn cell(&self, role: &str, function: &str) -> Cell {
        let cell = self.rows.get(role).and_then(|row| row.get(function));
        cell.copied().unwrap_or(Cell::No)
    }
}

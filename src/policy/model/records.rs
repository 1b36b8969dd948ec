//! The records that a policy is made of. Their JSON is what the database and the audit hold.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use uuid::Uuid;

pub use super::attributes::CallerValues;
pub use super::grant::{Grant, GrantRows, RowValues};
use crate::policy::{Cell, KpiAccess, Level, Permission, UserKey};

pub type Id = SmolStr;
/// Milliseconds since the Unix epoch.
pub type Millis = i64;

pub const WILDCARD: &str = "*";
/// The reserved dimension whose one value is the request's tenant.
pub const TENANT_DIMENSION: &str = "tenant";
pub const MAX_ID_LENGTH: usize = 128;
/// The levels of a dimension's tree.
pub const MAX_TREE_DEPTH: usize = 32;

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

/// A deleted tenant. Whoever looks after a new one with its id is shown nothing from before `until`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FormerTenant {
    pub id: Id,
    pub until: Millis,
}

/// A column of the matrix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Function {
    pub id: Id,
    pub name: String,
    pub dashboard: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Dimension {
    pub id: Id,
    pub name: String,
    pub tenant_id: Option<Id>,
    /// If listed, a scope must have one of them, so that a typo is caught.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<BTreeSet<SmolStr>>,
    /// The value above each value. A value covers itself and everything below it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parents: BTreeMap<SmolStr, SmolStr>,
    /// The attributes from which a scope or a grant may take the caller's values.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub attributes: BTreeSet<SmolStr>,
}

impl Dimension {
    pub fn knows(&self, value: &str) -> bool {
        value == WILDCARD || self.values.as_ref().is_none_or(|known| known.contains(value))
    }

    /// Whether the value is among the listed ones, or has a parent.
    pub fn names(&self, value: &str) -> bool {
        self.parents.contains_key(value)
            || self.values.as_ref().is_some_and(|known| known.contains(value))
    }

    /// The value, and then each one above it.
    pub fn lineage<'a>(&'a self, value: &'a SmolStr) -> impl Iterator<Item = &'a SmolStr> {
        let upwards = std::iter::successors(Some(value), |value| self.parents.get(*value));
        upwards.take(MAX_TREE_DEPTH + 1)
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
    /// A grant's holder has this role's functions and permissions in requests for this KPI.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grant_role: Option<Id>,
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
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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

/// Whom a binding, a grant or a scope is given to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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

/// One value of one dimension.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Scope {
    pub id: Uuid,
    pub tenant_id: Id,
    pub subject: Subject,
    pub dimension: Id,
    pub value: ScopeValue,
    pub kpi: Option<Id>,
    pub valid_until: Option<Millis>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(untagged)]
pub enum ScopeValue {
    /// It can be `*`.
    Fixed(SmolStr),
    OfCaller(Box<CallerValues>),
}

impl ScopeValue {
    /// From the keys of a policy file or of the API.
    pub fn new(
        value: Option<SmolStr>,
        attribute: Option<SmolStr>,
        reports: bool,
    ) -> Result<Self, &'static str> {
        match (value, attribute) {
            (Some(_), None) if reports => Err("`reports` goes with `attribute`"),
            (Some(value), None) => Ok(Self::Fixed(value)),
            (None, Some(attribute)) => {
                Ok(Self::OfCaller(CallerValues { attribute, reports }.into()))
            }
            _ => Err("name exactly one of `value` and `attribute`"),
        }
    }

    pub fn fixed(&self) -> Option<&SmolStr> {
        match self {
            Self::Fixed(value) => Some(value),
            Self::OfCaller(_) => None,
        }
    }

    pub fn of_caller(&self) -> Option<&CallerValues> {
        match self {
            Self::Fixed(_) => None,
            Self::OfCaller(caller_values) => Some(caller_values),
        }
    }
}

impl std::fmt::Display for ScopeValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Fixed(value) => value.fmt(f),
            Self::OfCaller(caller_values) => caller_values.fmt(f),
        }
    }
}

/// One user has no access to one KPI in a tenant and below, whatever else they hold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Exclusion {
    pub id: Uuid,
    pub tenant_id: Id,
    pub user: UserKey,
    pub kpi: Id,
    pub valid_until: Option<Millis>,
    pub reason: Option<String>,
    /// The KPI's owners can lift only one that an owner made.
    pub by_owner: bool,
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

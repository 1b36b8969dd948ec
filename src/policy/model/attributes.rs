//! Users' attributes, and how a scope or a grant names one.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use uuid::Uuid;

use crate::policy::{Millis, User};

/// It holds the object id of a user's manager.
pub const MANAGER_ATTRIBUTE: &str = "manager";
/// Of one user's attribute.
pub const MAX_ATTRIBUTE_VALUES: usize = 1000;

/// Each attribute's values. Where it describes a change, no values remove the attribute.
pub type Attributes = BTreeMap<SmolStr, Vec<SmolStr>>;

/// Stands for the caller's own values of an attribute.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields)]
pub struct CallerValues {
    pub attribute: SmolStr,
    /// Also the values of everyone below the caller in the chain of managers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub reports: bool,
}

/// An attribute as files and the API write it.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "an attribute is a text in quotes, or a list of texts")]
pub enum AttributeValues {
    One(SmolStr),
    Several(Vec<SmolStr>),
}

/// The last time that attributes were read from Graph for the whole home directory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DirectoryRead {
    pub directory: Uuid,
    pub attributes: BTreeSet<SmolStr>,
    pub started_at: Millis,
    pub finished_at: Millis,
}

impl std::fmt::Display for CallerValues {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let others = if self.reports { " and that of everyone below them" } else { "" };
        write!(f, "their own {}{others}", self.attribute)
    }
}

impl AttributeValues {
    pub fn of(values: &[SmolStr]) -> Self {
        match values {
            [only] => Self::One(only.clone()),
            several => Self::Several(several.to_vec()),
        }
    }

    pub fn into_vec(self) -> Vec<SmolStr> {
        match self {
            Self::One(only) => vec![only],
            Self::Several(several) => several,
        }
    }
}

impl User {
    pub fn attribute(&self, name: &str) -> &[SmolStr] {
        match self.attribute_lists.get(name) {
            Some(several) => several,
            None => self.attributes.get(name).map_or(&[], std::slice::from_ref),
        }
    }

    pub fn all_attributes(&self) -> Attributes {
        self.attributes.keys().map(|name| (name.clone(), self.attribute(name).to_vec())).collect()
    }

    /// No values remove it.
    pub fn set_attribute(&mut self, name: &SmolStr, values: &[SmolStr]) {
        match values.first() {
            Some(first) => self.attributes.insert(name.clone(), first.clone()),
            None => self.attributes.remove(name),
        };
        match values.len() {
            0 | 1 => self.attribute_lists.remove(name),
            _ => self.attribute_lists.insert(name.clone(), values.to_vec()),
        };
    }

    /// Takes attributes from a token or from Graph. Those that SCIM maintains stay, or the two
    /// would take turns.
    pub fn take_attributes(&mut self, attributes: &Attributes) {
        for (name, values) in attributes {
            if !self.is_provisioned_with(name) {
                self.set_attribute(name, values);
            }
        }
    }

    /// Whether SCIM maintains this attribute of the user.
    pub fn is_provisioned_with(&self, attribute: &str) -> bool {
        self.provisioning.as_ref().is_some_and(|scim| scim.attributes.contains(attribute))
    }

    /// Their manager's object id.
    pub fn manager(&self) -> Option<Uuid> {
        Uuid::try_parse(self.attributes.get(MANAGER_ATTRIBUTE)?).ok()
    }
}

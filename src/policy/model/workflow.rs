//! The records of access requests and reviews.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use smol_str::SmolStr;
use uuid::Uuid;

use super::records::*;
use crate::policy::analysis::AccessPath;
use crate::policy::{KpiAccess, UserKey};
use crate::util::enums::string_enum;

/// Dimension to values.
pub type Values = BTreeMap<Id, BTreeSet<SmolStr>>;

string_enum! {
    RequestStatus { Pending = "pending", Approved = "approved", Denied = "denied", Withdrawn = "withdrawn" }
}

string_enum! {
    Verdict { Keep = "keep", Revoke = "revoke" }
}

string_enum! {
    /// Why what someone holds opens nothing today. `incomplete` needs a role or a grant as well.
    Dormancy { Disabled = "disabled", Excluded = "excluded", Incomplete = "incomplete" }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessRequest {
    pub id: Uuid,
    pub tenant_id: Id,
    pub user: UserKey,
    pub kpi: Id,
    pub scopes: Values,
    pub reason: String,
    pub valid_until: Option<Millis>,
    pub created_at: Millis,
    pub status: RequestStatus,
    pub decided: Option<Attribution>,
    pub note: Option<String>,
    /// Set if it was approved as `exact`, or for less than was asked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approval: Option<Approval>,
}

/// What an approval gives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Approval {
    /// It is one grant with `rows`, and not scopes.
    pub exact: bool,
    pub scopes: Values,
    pub valid_until: Option<Millis>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attribution {
    pub by: UserKey,
    pub at: Millis,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Review {
    pub id: Uuid,
    pub tenant_id: Id,
    pub kpi: Id,
    pub opened: Attribution,
    pub closed: Option<Attribution>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schedule: Option<ReviewSchedule>,
    /// Who had access when it was opened, ordered by user.
    pub items: Vec<ReviewItem>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReviewSchedule {
    pub due_at: Option<Millis>,
    /// It was still open when it was due.
    pub overdue: bool,
    pub repeat_months: Option<u8>,
    /// When the next review opens, if this one is closed by then and is still the KPI's latest.
    pub next_at: Option<Millis>,
    /// It was opened by the schedule of the review before it.
    pub repeated: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ReviewItem {
    pub user: UserKey,
    pub tenant_id: Id,
    /// It is most of a review, so the store moves it to a table of its own before the review opens.
    /// Reviews that release 1 opened keep it here.
    #[serde(flatten, deserialize_with = "held_if_present")]
    pub held: Option<Box<HeldAccess>>,
    /// On opening, they had held it for 90 days without a read.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unused: bool,
    /// Set on closing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Verdict>,
    /// Closing excluded the user, since a role or a group would still have given them rows.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub excluded: bool,
    /// Paths that still gave rows after a revocation. Only reviews that release 1 closed have any.
    pub remaining: Vec<AccessPath>,
}

/// A flattened `Option` alone would take fields that cannot be read as absent, and so lose them.
fn held_if_present<'de, D: Deserializer<'de>>(
    fields: D,
) -> Result<Option<Box<HeldAccess>>, D::Error> {
    let fields = serde_json::Map::deserialize(fields)?;
    let held = (!fields.is_empty()).then(|| serde_json::from_value(fields.into()));
    held.transpose().map_err(D::Error::custom)
}

/// How a user holds a KPI in a tenant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HeldAccess {
    pub access: KpiAccess,
    /// None is every row.
    pub rows: Option<Values>,
    /// Every combination, if there are several. `rows` is then the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub any_of: Vec<Values>,
    pub paths: Vec<AccessPath>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dormant: Option<Dormancy>,
}

/// Apart from its review, so that each decision does not write the whole review again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReviewDecision {
    pub review: Uuid,
    pub user: UserKey,
    pub verdict: Verdict,
    pub decided: Attribution,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn what_an_item_held_is_read_whole_or_is_an_error() {
        let mut item = json!({ "user": UserKey::default(), "tenantId": "acme", "remaining": [] });
        let read = |item: &serde_json::Value| serde_json::from_str::<ReviewItem>(&item.to_string());
        assert_eq!(read(&item).unwrap().held, None);
        (item["access"], item["rows"], item["paths"]) = (json!("FULL"), json!(null), json!([]));
        assert_eq!(json!(read(&item).unwrap()), item);
        item["paths"] = json!([{ "gives": "odd" }]);
        assert!(read(&item).is_err());
    }
}

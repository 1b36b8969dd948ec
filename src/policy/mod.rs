//! The access model, changes to it, and the one evaluator.
//!
//! Pure: no I/O and no HTTP, and time is always an argument.

pub mod analysis;
mod change;
mod delegation;
mod evaluate;
mod model;
mod snapshot;
#[cfg(test)]
mod tests;
mod workflow;

pub use change::matrix::GridCell;
pub use change::validate::check_remark;
pub use change::{Action, Change, ChangeError, Outcome, Stamp};
pub use delegation::rights::{Authority, GlobalAdmins, TenantSet};
pub use delegation::visibility::Visibility;
pub use evaluate::access::Access;
pub use evaluate::caller_values::CLAIM_RENEWAL_SECONDS;
pub use evaluate::combinations::{Combinations, describe_combination};
pub use evaluate::decide::{AccessQuery, KpiPermit, Permit};
pub use evaluate::denial::Denial;
pub use evaluate::routes::{KpiVerdict, ReadRoute, RouteNeeds, RouteRefusal};
pub use evaluate::user_summary::{Reading, ShownRows};
pub use model::any_record::{Edit, Kind, Record};
pub use model::attributes::{
    AttributeValues, Attributes, DirectoryRead, MANAGER_ATTRIBUTE, MAX_ATTRIBUTE_VALUES,
};
pub use model::enums::{Cell, KpiAccess, Level, UserKind};
pub use model::permission::Permission;
pub use model::records::*;
pub use model::scim::{GroupSource, Provisioning, ScimGroup, ScimUser};
pub use model::user::{TokenFacts, User, UserKey, UserSettings};
pub use model::workflow::*;
pub use snapshot::query::{Pair, id_in_any_case};
pub use snapshot::tree::Tree;
pub use snapshot::{CacheEpoch, Policy, Settings};
pub use workflow::review_schedule::months_after;

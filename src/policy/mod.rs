//! The access model, changes to it, and the one evaluator.
//!
//! Pure: no I/O and no HTTP, and time is always an argument.

mod access;
mod authority;
mod change;
mod control;
mod decide;
mod denial;
mod index;
pub mod insight;
mod lookup;
mod maintain;
mod matrix;
mod model;
mod overview;
mod permission;
mod record;
mod scim;
mod sight;
mod state;
#[cfg(test)]
mod tests;
mod user;
mod validate;
mod words;
mod workflow;

pub use access::Access;
pub use authority::{Authority, GlobalAdmins, Reach};
pub use change::{Action, Change, ChangeError, Outcome, Stamp};
pub use decide::{KpiPermit, Need, Permit};
pub use denial::Denial;
pub use lookup::Pair;
pub use matrix::GridCell;
pub use model::*;
pub use permission::Permission;
pub use record::{Edit, Kind, Record};
pub use scim::{GroupSource, Provisioning, ScimGroup, ScimUser};
pub use sight::Sight;
pub use state::{Edition, Policy};
pub use user::{TokenFacts, User, UserKey};
pub use validate::check_remark;
pub(crate) use words::word_enum;
pub use words::{Cell, KpiAccess, Level, UserKind};
pub use workflow::*;

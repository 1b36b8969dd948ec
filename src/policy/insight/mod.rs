//! Answers about access: why, what if, and how much. Each asks the evaluator.

mod audience;
mod census;
mod entitlements;
mod fixes;
mod paths;
mod selection;
mod sources;
mod touched;
mod what_if;

pub use audience::Audience;
pub use census::{Census, Coverage, ResourceType, Totals};
pub use entitlements::{Entitlement, EntitlementKind};
pub use fixes::Fix;
pub use paths::{AccessPath, Gives};
pub use selection::{Selection, SelectionFilter};
pub use what_if::{Impact, Warning};

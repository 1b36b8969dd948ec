//! Why a user has access, and what would give it.

pub mod fixes;
pub mod paths;

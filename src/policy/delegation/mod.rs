//! Who may see and change the policy itself.

pub mod authorize;
pub mod rights;
pub mod visibility;

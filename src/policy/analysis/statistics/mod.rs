//! How much access is governed by roles.

pub mod coverage;
pub mod selection;
pub mod sources;

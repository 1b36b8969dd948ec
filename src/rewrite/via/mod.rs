//! The ways to enforce a row filter: one module for each `via` of the configuration.

pub mod digit_analytics;
pub mod guard;
pub mod header;
pub mod json;
pub mod lookup;
pub mod odata;
pub mod promql;
pub mod response;
pub mod sql;

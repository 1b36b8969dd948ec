//! Rowgate, an identity gateway for Microsoft Entra ID with row-level security.
//!
//! This library exists for the `rowgate` binary and its tests. It is not an API.

mod admin;
mod browser;
mod cli;
mod clock;
mod config;
mod console;
mod database_command;
#[doc(hidden)]
pub mod demo;
mod diff;
mod doctor;
mod files;
mod gateway;
mod identity;
mod limits;
mod logging;
mod metrics;
mod net;
mod node;
mod path;
mod policy;
mod policy_command;
mod problem;
mod proxy;
mod reserved;
mod rewrite;
mod scim;
mod spreadsheet;
mod store;
mod telemetry;
mod text;
mod webhook;

#[doc(hidden)]
pub use cli::run;

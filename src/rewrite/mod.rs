//! Turns a permit's row filter into a changed request. Pure, with one module per language.
//!
//! The rule throughout: parse once, decide on that value, forward only its re-serialisation, and
//! refuse what is not understood.

mod allow;
pub mod digit;
pub mod request;
mod row_filter;
pub mod via;

use std::collections::BTreeSet;

pub use allow::AllowList;
pub use request::json::Json;
pub use request::message::{BodyKind, Message, Source};
pub use request::multipart::boundary_of;
pub use request::parameters::{Places, Query, QueryRule, Style};
pub use request::pointer::Pointer;
pub use row_filter::RowFilter;
use row_filter::Values;
pub use via::guard::GuardRule;
pub use via::header::{full_scope_header, scope_header};
pub use via::json::JsonRule;
pub use via::lookup::{Lookup, LookupRule, LookupValue};
pub use via::response::export::{ExportFilter, ExportFormat};
pub use via::response::{ReplyError, ResponseRule};

use crate::policy::{Denial, Id};

/// One entry of a route's `rows`.
#[derive(Debug)]
pub enum RowRule {
    /// The upstream applies `X-Rowgate-Scope` itself, for these dimensions.
    Header {
        dimensions: BTreeSet<Id>,
    },
    Query(QueryRule),
    Json(JsonRule),
    Guard(GuardRule),
    Lookup(std::sync::Arc<LookupRule>),
    Response(std::sync::Arc<ResponseRule>),
    Sql(via::sql::SqlRule),
    OData(via::odata::ODataRule),
    PromQl(via::promql::PromQlRule),
    DigitAnalytics(digit::AnalyticsRule),
}

impl RowRule {
    /// Whether it has a place for this dimension.
    pub fn maps(&self, dimension: &str) -> bool {
        self.any_dimension(|it| it == dimension)
    }

    pub fn dimensions(&self) -> Vec<&Id> {
        let mut all = Vec::new();
        self.any_dimension(|it| {
            all.push(it);
            false
        });
        all
    }

    fn any_dimension<'r>(&'r self, is_it: impl FnMut(&'r Id) -> bool) -> bool {
        match self {
            Self::Header { dimensions } => dimensions.iter().any(is_it),
            Self::Query(rule) => rule.map.keys().any(is_it),
            Self::Json(rule) => rule.map.keys().any(is_it),
            Self::Guard(rule) => rule.map.keys().any(is_it),
            Self::Lookup(rule) => rule.map.keys().any(is_it),
            Self::Response(rule) => rule.map.keys().any(is_it),
            Self::Sql(rule) => rule.dimensions().any(is_it),
            Self::OData(rule) => rule.map.keys().any(is_it),
            Self::PromQl(rule) => rule.map.keys().any(is_it),
            Self::DigitAnalytics(rule) => rule.map.keys().any(is_it),
        }
    }

    /// A filter says nothing about what a write changes, and a guard nothing about what a read
    /// returns.
    pub fn enforces(&self, writes: bool, has_body: bool) -> bool {
        match self {
            Self::Header { .. } => true,
            Self::Guard(_) => writes && has_body,
            Self::Lookup(rule) => writes || rule.checks_reads,
            Self::Query(_)
            | Self::Json(_)
            | Self::Response(_)
            | Self::Sql(_)
            | Self::OData(_)
            | Self::PromQl(_)
            | Self::DigitAnalytics(_) => !writes,
        }
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum RewriteError {
    #[error("{0}")]
    Denied(Denial),
    /// The request could be read in more than one way.
    #[error("{0}")]
    Ambiguous(String),
    /// The place cannot express the caller's scope.
    #[error("{0}")]
    Inexpressible(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    Missing(String),
    #[error("{0}")]
    Body(String),
    /// A query that is malformed, too complex, or holds a construct that is not allowed.
    #[error("{0}")]
    Unsupported(String),
    /// A parameter or key that the route's `allow` lacks.
    #[error("{0}")]
    Unlisted(String),
}

impl From<Denial> for RewriteError {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

pub type RewriteResult<T = ()> = Result<T, RewriteError>;

/// Runs `work` with stack for a syntax tree of `nodes` levels. Parsers build long chains of
/// operators without recursing, but printing, comparing and dropping them recurses.
fn with_stack_for<T>(nodes: usize, work: impl FnOnce() -> T) -> T {
    let bytes = (256 << 10) + nodes * if cfg!(debug_assertions) { 32 << 10 } else { 8 << 10 };
    stacker::maybe_grow(bytes, bytes, work)
}

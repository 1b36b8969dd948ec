//! Turns a permit's row filter into a changed request. It is pure, with one module in `via/` for each `via`.
//!
//! The rule throughout: parse once, decide on that value, forward only its re-serialisation, and
//! refuse what is not understood.

mod allow;
mod cache;
pub mod digit;
pub mod request;
mod row_filter;
pub mod via;

pub use allow::AllowList;
pub use cache::{RewriteCache, RuleId};
pub use request::json::Json;
pub use request::message::{BodyKind, Message, Source};
pub use request::multipart::boundary_of;
pub use request::parameters::{ParameterSources, Parameters};
pub use request::pointer::Pointer;
pub use row_filter::{Asked, Narrowed, RowFilter};
use row_filter::{Combination, Values};
pub use via::guard::GuardRule;
pub use via::header::{full_scope_header, scope_header};
pub use via::json::JsonRule;
pub use via::lookup::{Lookup, LookupRule, LookupValue};
pub use via::query::{QueryRule, Style};
pub use via::response::export::{ExportFilter, ExportFormat};
pub use via::response::{ResponseError, ResponseRule};
pub use via::{CombinationSupport, RowRule};

use crate::policy::{self, Denial, Id};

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
    /// The place takes one combination of values, and the request could mean any of these.
    #[error("{}", choice_of(kpi, combinations))]
    SeveralCombinations { tenant: Id, kpi: Id, combinations: Vec<policy::Values> },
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

fn choice_of(kpi: &str, combinations: &[policy::Values]) -> String {
    let each = Vec::from_iter(combinations.iter().map(policy::describe_combination));
    format!(
        "Your rows of {kpi} are several combinations, and this route takes one at a time. Ask for the rows where: {}.",
        each.join("; or ")
    )
}

pub type RewriteResult<T = ()> = Result<T, RewriteError>;

/// Runs `work` with stack for a syntax tree of `nodes` levels. Parsers build long chains of
/// operators without recursing, but printing, comparing and dropping them recurses.
fn with_stack_for<T>(nodes: usize, work: impl FnOnce() -> T) -> T {
    // Unoptimised, one level of sqlparser's recursion can take more than the margin that it keeps.
    let bytes = match cfg!(debug_assertions) {
        true => (64 << 20) + nodes * (32 << 10),
        false => (256 << 10) + nodes * (8 << 10),
    };
    stacker::maybe_grow(bytes, bytes, work)
}

/// For table tests: the rewritten text, or the kind of refusal in angle brackets.
#[cfg(test)]
fn outcome(result: RewriteResult<String>) -> String {
    let kind = match result {
        Ok(text) => return text,
        Err(RewriteError::Denied(_)) => "denied",
        Err(RewriteError::Ambiguous(_)) => "ambiguous",
        Err(RewriteError::Inexpressible(_)) => "inexpressible",
        Err(RewriteError::SeveralCombinations { .. }) => "several combinations",
        Err(RewriteError::TooLarge(_)) => "too large",
        Err(RewriteError::Missing(_)) => "missing",
        Err(RewriteError::Body(_)) => "unreadable body",
        Err(RewriteError::Unsupported(_)) => "unsupported",
        Err(RewriteError::Unlisted(_)) => "unlisted",
    };
    format!("<{kind}>")
}

//! What is said of each proxied request: an access line, and a span.

mod access_log;
pub mod logging;
pub mod metrics;
mod trace_context;
mod traces;

pub use access_log::{AccessLine, AccessLog};
pub use trace_context::{TRACEPARENT, TraceContext};
pub use traces::Tracer;

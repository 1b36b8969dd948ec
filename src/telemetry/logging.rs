//! Structured logs, on standard error.

use std::io::IsTerminal;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tracing::Level;
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{LogConfig, LogFormat, LogLevel};

pub const ACCESS: &str = "rowgate::access";
/// Past these, lines are dropped: a reader that has stalled must not stall the gateway.
const MAX_WAITING_LINES: usize = 4096;

static DROPPED: OnceLock<ErrorCounter> = OnceLock::new();

/// The lines that still wait are written when the guard is dropped.
pub fn start(config: LogConfig) -> WorkerGuard {
    let level = match config.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // Only our own events: libraries quote raw requests, tokens included, in theirs.
    let targets = Targets::new()
        .with_target("rowgate", level)
        .with_target(ACCESS, config.access.then_some(Level::INFO));
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(MAX_WAITING_LINES)
        .finish(std::io::stderr());
    _ = DROPPED.set(writer.error_counter());
    let layer = tracing_subscriber::fmt::layer().with_writer(writer).log_internal_errors(false);
    let layer = match config.format {
        LogFormat::Json => layer.json().flatten_event(true).with_span_list(false).boxed(),
        LogFormat::Text => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
    };
    // It fails only when a subscriber is installed already.
    _ = tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(layer).with(targets),
    );
    guard
}

/// How many lines were dropped since the last call.
pub fn newly_dropped() -> u64 {
    static COUNTED: AtomicUsize = AtomicUsize::new(0);
    let all = DROPPED.get().map_or(0, ErrorCounter::dropped_lines);
    all.saturating_sub(COUNTED.fetch_max(all, Relaxed)) as u64
}

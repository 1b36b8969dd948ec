//! The proxy port's access log. Workers only append to a buffer each, and one thread writes.

use std::io::Write;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use prometheus::IntCounter;
use serde::Serialize;
use uuid::Uuid;

use super::logging::ACCESS;
use crate::config::LogFormat;
use crate::util::background;

const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
/// If whatever reads the log falls further behind, lines are dropped and counted.
const MAX_WAITING_BYTES: usize = 8 << 20;

/// It has no query and no header, since those can hold secrets.
#[derive(Serialize)]
pub struct AccessLine<'a> {
    pub request_id: &'a str,
    pub client: IpAddr,
    pub method: &'a str,
    pub path: &'a str,
    pub route: &'a str,
    /// The one that was called on an MCP route.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tool: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<Uuid>,
    /// The application that the token was issued to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<&'a str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub agent: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent_parent: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant: Option<&'a str>,
    pub decision: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy_version: Option<i64>,
    pub status: u16,
    pub duration_ms: f64,
}

pub struct AccessLog {
    format: LogFormat,
    waiting: Vec<Mutex<Vec<u8>>>,
    /// Held while writing, so that a last flush waits for the one before it.
    writing: Mutex<Vec<u8>>,
    dropped: IntCounter,
}

impl AccessLog {
    pub fn start(
        format: LogFormat,
        workers: usize,
        dropped: IntCounter,
    ) -> std::io::Result<Arc<Self>> {
        let waiting = (0..workers).map(|_| Mutex::default()).collect();
        let log = Arc::new(Self { format, waiting, writing: Mutex::default(), dropped });
        let weak = Arc::downgrade(&log);
        background::spawn_thread("access-log", move || {
            while weak.upgrade().map(|log| log.flush()).is_some() {
                std::thread::sleep(FLUSH_INTERVAL);
            }
        })?;
        Ok(log)
    }

    pub fn write(&self, worker: usize, line: &AccessLine) {
        let Some(mut buffer) =
            self.waiting.get(worker).map(lock).filter(|it| it.len() < MAX_WAITING_BYTES)
        else {
            return self.dropped.inc();
        };
        let now = jiff::Timestamp::now();
        // Writing to memory cannot fail.
        match self.format {
            LogFormat::Json => {
                _ = write!(
                    buffer,
                    r#"{{"timestamp":"{now:.6}","level":"INFO","message":"request","target":"{ACCESS}""#
                );
                let start = buffer.len();
                _ = serde_json::to_writer(&mut *buffer, line);
                // The line's members continue the object that is open.
                if let Some(brace) = buffer.get_mut(start) {
                    *brace = b',';
                }
            }
            LogFormat::Text => {
                _ = write!(buffer, "{now:.6}  INFO {ACCESS}: request");
                let members = serde_json::json!(line);
                members
                    .as_object()
                    .into_iter()
                    .flatten()
                    .for_each(|(name, value)| _ = write!(buffer, " {name}={value}"));
            }
        }
        buffer.push(b'\n');
    }

    pub fn flush(&self) {
        let mut lines = lock(&self.writing);
        for buffer in &self.waiting {
            std::mem::swap(&mut *lines, &mut lock(buffer));
            if !lines.is_empty() && std::io::stderr().write_all(&lines).is_err() {
                self.dropped.inc_by(lines.iter().filter(|byte| **byte == b'\n').count() as u64);
            }
            lines.clear();
        }
    }
}

fn lock(buffer: &Mutex<Vec<u8>>) -> MutexGuard<'_, Vec<u8>> {
    buffer.lock().unwrap_or_else(PoisonError::into_inner)
}

//! One span for each sampled request, sent as OTLP over HTTP with JSON.

use std::time::Duration;

use http::StatusCode;
use prometheus::IntCounter;
use serde_json::{Value, json};
use tokio::sync::{mpsc, watch};
use tokio::time::sleep;

use super::{AccessLine, TraceContext};
use crate::config::TracingConfig;
use crate::net::http_client::{client_builder, retry_after};
use crate::util::background;

const MAX_WAITING: usize = 4096;
const MAX_BATCH: usize = 512;
const BATCH_DELAY: Duration = Duration::from_millis(500);
const MAX_ATTEMPTS: u32 = 5;
/// It doubles with each attempt.
const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const MAX_RESPONSE_BYTES: usize = 64 << 10;
/// OTLP forbids a retry after any other status.
const RETRYABLE: [StatusCode; 4] = [
    StatusCode::TOO_MANY_REQUESTS,
    StatusCode::BAD_GATEWAY,
    StatusCode::SERVICE_UNAVAILABLE,
    StatusCode::GATEWAY_TIMEOUT,
];
const SERVER_SPAN: u8 = 2;
const STATUS_ERROR: u8 = 2;

pub struct Tracer {
    pub sample: f64,
    spans: mpsc::Sender<Value>,
    is_stopping: watch::Sender<bool>,
    dropped: IntCounter,
}

struct Exporter {
    client: reqwest::Client,
    url: url::Url,
    resource: Value,
    dropped: IntCounter,
}

/// Why spans of a batch were not taken.
enum ExportError {
    /// With the pause that the collector asked for.
    Retryable(String, Option<Duration>),
    /// With the number of spans.
    Rejected(String, u64),
}

impl Tracer {
    pub fn start(config: &TracingConfig, dropped: IntCounter) -> reqwest::Result<Self> {
        let service = attributes([
            ("service.name", json!(config.service_name)),
            ("service.version", json!(env!("CARGO_PKG_VERSION"))),
        ]);
        let exporter = Exporter {
            client: client_builder().default_headers(config.headers.clone()).build()?,
            url: config.url.clone(),
            resource: json!({ "attributes": service }),
            dropped: dropped.clone(),
        };
        let (spans, inbox) = mpsc::channel(MAX_WAITING);
        let (is_stopping, stop) = watch::channel(false);
        background::spawn("span-export", exporter.run(inbox, stop));
        Ok(Self { sample: config.sample, spans, is_stopping, dropped })
    }

    /// Ends once every span that was waiting has been sent or given up.
    pub async fn stop(&self) {
        self.is_stopping.send_replace(true);
        self.is_stopping.closed().await;
    }

    pub fn record(&self, trace: &TraceContext, line: &AccessLine, took: Duration) {
        let Some(span) = trace.sampled_span() else { return };
        let Ok(room) = self.spans.try_reserve() else { return self.dropped.inc() };
        let end = jiff::Timestamp::now().as_nanosecond();
        room.send(json!({
            "traceId": format!("{:032x}", span.trace_id),
            "spanId": format!("{:016x}", span.id),
            "parentSpanId": span.parent.map(|it| format!("{it:016x}")).unwrap_or_default(),
            "name": format!("{} {}", line.method, line.route),
            "kind": SERVER_SPAN,
            "startTimeUnixNano": (end - took.as_nanos() as i128).to_string(),
            "endTimeUnixNano": end.to_string(),
            "status": { "code": if line.status >= 500 { STATUS_ERROR } else { 0 } },
            "attributes": attributes([
                ("http.request.method", json!(line.method)),
                ("http.route", json!(line.route)),
                ("http.response.status_code", json!(line.status)),
                ("user.id", json!(line.user)),
                ("rowgate.request_id", json!(line.request_id)),
                ("rowgate.tenant", json!(line.tenant)),
                ("rowgate.decision", json!(line.decision)),
                ("rowgate.code", json!(line.code)),
            ]),
        }));
    }
}

impl Exporter {
    async fn run(self, mut inbox: mpsc::Receiver<Value>, mut stop: watch::Receiver<bool>) {
        let mut was_failing = false;
        loop {
            let mut batch = Vec::new();
            tokio::select! {
                biased;
                count = inbox.recv_many(&mut batch, MAX_BATCH) => if count == 0 { return },
                _ = stop.wait_for(|is_stopping| *is_stopping) => return,
            }
            let is_full = batch.len() == MAX_BATCH;
            let failure = self.export(batch).await.err();
            if let Some(error) = failure.as_ref().filter(|_| !was_failing) {
                tracing::warn!(%error, "spans cannot be exported");
            }
            was_failing = failure.is_some();
            if !is_full {
                _ = tokio::time::timeout(BATCH_DELAY, stop.wait_for(|it| *it)).await;
            }
        }
    }

    async fn export(&self, batch: Vec<Value>) -> Result<(), String> {
        let count = batch.len() as u64;
        let scope = json!({ "scope": { "name": "rowgate" }, "spans": batch });
        let body =
            json!({ "resourceSpans": [{ "resource": self.resource, "scopeSpans": [scope] }] });
        let mut attempts = 0;
        let (cause, lost) = loop {
            let backoff = (FIRST_BACKOFF * (1 << attempts)).mul_f64(0.5 + fastrand::f64());
            attempts += 1;
            match self.send(&body, count).await {
                Ok(()) => return Ok(()),
                Err(ExportError::Rejected(cause, lost)) => break (cause, lost),
                Err(ExportError::Retryable(cause, _)) if attempts == MAX_ATTEMPTS => {
                    break (cause, count);
                }
                Err(ExportError::Retryable(_, pause)) => sleep(pause.unwrap_or(backoff)).await,
            }
        };
        self.dropped.inc_by(lost);
        Err(cause)
    }

    async fn send(&self, body: &Value, count: u64) -> Result<(), ExportError> {
        let sent = self.client.post(self.url.clone()).json(body).send().await;
        let mut response =
            sent.map_err(|error| ExportError::Retryable(error.without_url().to_string(), None))?;
        let (status, pause) = (response.status(), retry_after(response.headers()));
        let mut answer = Vec::new();
        while answer.len() < MAX_RESPONSE_BYTES
            && let Ok(Some(chunk)) = response.chunk().await
        {
            answer.extend_from_slice(&chunk);
        }
        let cause = format!("the collector answered {status}");
        match rejected_spans(&answer) {
            _ if RETRYABLE.contains(&status) => Err(ExportError::Retryable(cause, pause)),
            _ if !status.is_success() => Err(ExportError::Rejected(cause, count)),
            0 => Ok(()),
            some => Err(ExportError::Rejected(
                format!("the collector rejected {some}"),
                some.min(count),
            )),
        }
    }
}

/// From a partial success. Protobuf's JSON has a 64-bit number as text, or as a number.
fn rejected_spans(answer: &[u8]) -> u64 {
    let answer: Value = serde_json::from_slice(answer).unwrap_or_default();
    let count = answer.pointer("/partialSuccess/rejectedSpans");
    count.and_then(|it| it.as_u64().or_else(|| it.as_str()?.parse().ok())).unwrap_or(0)
}

fn attributes<const N: usize>(all: [(&str, Value); N]) -> Vec<Value> {
    let attribute = |(key, value): (&str, Value)| match value {
        Value::Null => None,
        Value::Number(number) => {
            Some(json!({ "key": key, "value": { "intValue": number.to_string() } }))
        }
        text => Some(json!({ "key": key, "value": { "stringValue": text } })),
    };
    all.into_iter().filter_map(attribute).collect()
}

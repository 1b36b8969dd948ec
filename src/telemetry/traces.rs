//! W3C trace context, and one span for each request, sent as OTLP over HTTP with JSON.

use std::time::Duration;

use http::{HeaderMap, HeaderName};
use prometheus::IntCounter;
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::AccessLine;
use crate::config::TracingConfig;
use crate::util::background;

const MAX_WAITING: usize = 4096;
const MAX_BATCH: usize = 512;
const BATCH_DELAY: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(10);
const SAMPLED: u8 = 1;
const SERVER_SPAN: u8 = 2;
const STATUS_ERROR: u8 = 2;

pub static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

pub struct Trace {
    id: u128,
    span: u64,
    parent: Option<u64>,
    flags: u8,
}

pub struct Tracer {
    pub sample: f64,
    spans: mpsc::Sender<Value>,
    dropped: IntCounter,
}

impl Trace {
    /// A new span of a well-formed incoming trace, or else of a new one.
    pub fn continuing(headers: &HeaderMap, sample: f64) -> Self {
        let hex = |text: &str, digits: usize| {
            let is_hex = text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit());
            u128::from_str_radix(text, 16).ok().filter(|_| is_hex)
        };
        let span = fastrand::u64(1..);
        let continued = headers.get(&TRACEPARENT).and_then(|value| {
            let mut parts = value.to_str().ok()?.strip_prefix("00-")?.splitn(3, '-');
            let id = hex(parts.next()?, 32)?;
            let parent = hex(parts.next()?, 16)?;
            let flags = hex(parts.next()?, 2)?;
            (id != 0 && parent != 0).then_some(Self {
                id,
                span,
                parent: Some(parent as u64),
                flags: flags as u8,
            })
        });
        continued.unwrap_or_else(|| Self {
            id: fastrand::u128(1..),
            span,
            parent: None,
            flags: u8::from(fastrand::f64() < sample),
        })
    }

    pub fn header(&self) -> [u8; 55] {
        let mut text = *b"00-................................-................-..";
        let parts: [(_, &[u8]); 3] = [
            (3..35, &self.id.to_be_bytes()),
            (36..52, &self.span.to_be_bytes()),
            (53..55, &[self.flags]),
        ];
        for (place, bytes) in parts {
            _ = hex::encode_to_slice(bytes, text.get_mut(place).unwrap_or_default());
        }
        text
    }
}

impl Tracer {
    pub fn start(config: &TracingConfig, dropped: IntCounter) -> reqwest::Result<Self> {
        let client =
            reqwest::Client::builder().default_headers(config.headers.clone()).timeout(TIMEOUT);
        let client = client.redirect(reqwest::redirect::Policy::none()).build()?;
        let (spans, mut inbox) = mpsc::channel(MAX_WAITING);
        let url = config.url.clone();
        let lost = dropped.clone();
        let service = attributes([
            ("service.name", json!(config.service_name)),
            ("service.version", json!(env!("CARGO_PKG_VERSION"))),
        ]);
        background::spawn("span-export", async move {
            let mut batch = Vec::new();
            let mut was_failing = false;
            while inbox.recv_many(&mut batch, MAX_BATCH).await > 0 {
                let scope = json!({ "scope": { "name": "rowgate" }, "spans": batch });
                let body = json!({ "resourceSpans": [{ "resource": { "attributes": service }, "scopeSpans": [scope] }] });
                let failure = client
                    .post(url.clone())
                    .json(&body)
                    .send()
                    .await
                    .and_then(|it| it.error_for_status())
                    .err();
                lost.inc_by(failure.as_ref().map_or(0, |_| batch.len() as u64));
                if let Some(error) = failure.as_ref().filter(|_| !was_failing) {
                    tracing::warn!(%error, "spans cannot be exported");
                }
                was_failing = failure.is_some();
                if std::mem::take(&mut batch).len() < MAX_BATCH {
                    tokio::time::sleep(BATCH_DELAY).await;
                }
            }
        });
        Ok(Self { sample: config.sample, spans, dropped })
    }

    pub fn record(&self, trace: &Trace, line: &AccessLine, took: Duration) {
        if trace.flags & SAMPLED == 0 {
            return;
        }
        let Ok(room) = self.spans.try_reserve() else { return self.dropped.inc() };
        let end = jiff::Timestamp::now().as_nanosecond();
        room.send(json!({
            "traceId": format!("{:032x}", trace.id),
            "spanId": format!("{:016x}", trace.span),
            "parentSpanId": trace.parent.map(|it| format!("{it:016x}")).unwrap_or_default(),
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

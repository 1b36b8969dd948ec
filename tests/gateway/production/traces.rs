//! The trace context that the upstream gets, and the spans that a collector gets.

use std::sync::Mutex;

use axum::http::StatusCode;
use rowgate::demo::Server;

use super::*;

const CALLERS: &str = "00-0af7651916cd43dd8448eb211c80319c-00f067aa0ba902b7-01";

#[tokio::test]
async fn without_tracing_a_valid_context_passes_unchanged_and_none_is_invented() {
    let gateway = Gateway::sqlite().await;
    let later_version = format!("{}-more", CALLERS.replacen("00", "01", 1));
    for (sent, passes) in [
        (vec![CALLERS], true),
        (vec![&later_version], true),
        (vec![], false),
        (vec!["00-1-2-01"], false),
        (vec![CALLERS, CALLERS], false),
    ] {
        let call = gateway.node.proxy.get("/public").header("tracestate", "vendor=1");
        let call = sent.iter().fold(call, |call, value| call.header("traceparent", value));
        let received = gateway.passed(call).await;
        let expected = if passes { [Some(sent[0]), Some("vendor=1")] } else { [None, None] };
        assert_eq!(["traceparent", "tracestate"].map(|name| header(&received, name)), expected);
    }
}

#[tokio::test]
async fn a_sampled_request_is_exported_as_an_otlp_span() {
    let (sender, mut exports) = tokio::sync::mpsc::unbounded_channel();
    let collector = Server::start(|_| {
        axum::Router::new().fallback(async move |body: String| sender.send(body).unwrap())
    })
    .await
    .unwrap();
    let section = format!(
        "[tracing]\notlp_endpoint = '{}'\nauthorization = 'Basic abc'\nsample = 0",
        collector.url()
    );
    let gateway = Setup::sqlite().await.with("routes", &section).start().await;
    let (token, trace, parent) =
        (gateway.token(MANAGER), "0af7651916cd43dd8448eb211c80319c", "00f067aa0ba902b7");
    gateway.passed(gateway.get("/orders", &token)).await;
    let received = gateway
        .passed(
            gateway
                .get("/orders?secret=1", &token)
                .header("traceparent", &format!("00-{trace}-{parent}-01")),
        )
        .await;

    let body = tokio::time::timeout(PATIENCE, exports.recv()).await.unwrap().unwrap();
    let spans: Value =
        serde_json::from_str(&passes(tool("python", "read_otlp.py", &[&body])).await).unwrap();
    let own_span = header(&received, "traceparent").unwrap().split('-').nth(2).unwrap();
    assert_eq!(
        spans,
        json!([{ "name": "GET /orders", "ids": [trace, parent, own_span], "status": 200, "decision": "allow" }])
    );
    let call = &collector.take_received()[0];
    assert_eq!(
        (call.target.as_str(), header(call, "authorization")),
        ("/v1/traces", Some("Basic abc"))
    );
    assert!(!body.contains("secret"));
}

/// Gives each of `answers` once, and then 200. It keeps the number of spans in each export.
async fn with_collector(
    answers: &[(u16, &'static str)],
) -> (Gateway, Server, Arc<Mutex<Vec<usize>>>) {
    let counts = Arc::new(Mutex::new(Vec::new()));
    let (answers, own) = (answers.to_vec(), counts.clone());
    let answer = async move |axum::Json(export): axum::Json<Value>| {
        let mut counts = own.lock().unwrap();
        let (status, body) = answers.get(counts.len()).copied().unwrap_or((200, "{}"));
        counts.push(export["resourceSpans"][0]["scopeSpans"][0]["spans"].as_array().unwrap().len());
        (StatusCode::from_u16(status).unwrap(), [("retry-after", "0")], body)
    };
    let collector = Server::start(|_| axum::Router::new().fallback(answer)).await.unwrap();
    let section = format!("[tracing]\notlp_endpoint = '{}'\nsample = 1", collector.url());
    (Setup::sqlite().await.with("routes", &section).start().await, collector, counts)
}

#[tokio::test]
async fn a_clean_stop_exports_every_span() {
    let (gateway, _collector, counts) = with_collector(&[]).await;
    for _ in 0..20 {
        gateway.passed(gateway.node.proxy.get("/public")).await;
    }
    gateway.node.process.terminate().await;
    assert_eq!(counts.lock().unwrap().iter().sum::<usize>(), 20);
}

#[tokio::test]
async fn an_export_is_repeated_only_where_otlp_allows_it() {
    let partly = r#"{"partialSuccess":{"rejectedSpans":"1","errorMessage":"too old"}}"#;
    let warning = r#"{"partialSuccess":{"errorMessage":"a warning"}}"#;
    // The answers, and how many attempts and lost spans they make.
    for (answers, attempts, lost) in [
        (&[(429, ""), (502, ""), (503, ""), (504, "")][..], 5, 0.0),
        (&[(503, ""); 5], 5, 1.0),
        (&[(400, "")], 1, 1.0),
        (&[(500, "")], 1, 1.0),
        (&[(307, "")], 1, 1.0),
        (&[(200, partly)], 1, 1.0),
        (&[(200, warning)], 1, 0.0),
    ] {
        let (gateway, collector, counts) = with_collector(answers).await;
        // The second span shows that the first is done with.
        for expected in [attempts, attempts + 1] {
            gateway.passed(gateway.node.proxy.get("/public")).await;
            eventually("it is exported", async || {
                (counts.lock().unwrap().len() >= expected).then_some(())
            })
            .await;
        }
        assert_eq!(gateway.metric("rowgate_spans_dropped_total").await, lost, "{answers:?}");
        gateway.node.process.terminate().await;
        assert_eq!(*counts.lock().unwrap(), vec![1; attempts + 1], "{answers:?}");
        assert!(
            header(&collector.take_received()[0], "user-agent").unwrap().starts_with("rowgate/")
        );
    }
}

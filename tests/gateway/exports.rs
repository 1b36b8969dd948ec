//! `via = "response"` on CSV and NDJSON, which stream.

use std::io::Write;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use rowgate::demo::Server;
use tokio::sync::mpsc;

use crate::harness::*;

struct Stage {
    gateway: Gateway,
    token: String,
    bodies: mpsc::UnboundedSender<Body>,
    _upstream: Server,
}

impl Stage {
    async fn new() -> Self {
        let (bodies, next) = mpsc::unbounded_channel();
        let next = std::sync::Arc::new(std::sync::Mutex::new(next));
        let answer = async move |request: Request| {
            let mut reply = Response::builder();
            for (name, value) in request.headers() {
                if let Some(name) = name.as_str().strip_prefix("reply-with-") {
                    reply = reply.header(name, value);
                }
            }
            reply.body::<Body>(next.lock().unwrap().try_recv().unwrap()).unwrap()
        };
        let upstream = Server::start(|_| axum::Router::new().fallback(answer)).await.unwrap();
        let route = |path: &str, more: &str| {
            format!(
                "[[routes]]\npath = '{path}'\nupstream = 'exports'\ntenant = 'acme'\nkpi = 'orders'\n\
                 rows = [{{ via = 'response', map = {{ region = '/region' }}{more} }}]\n"
            )
        };
        let routes = format!("[upstreams.exports]\nservers = ['{}']\n", upstream.url())
            + &route("/export", "")
            + &route("/always-csv", ", format = 'csv'");
        let gateway = Setup::sqlite().await.with("routes", &routes).start().await;
        Self { token: gateway.manager_of(&["NA"]).await, gateway, bodies, _upstream: upstream }
    }

    /// A request that the upstream will answer with `body`.
    fn answered(&self, request: &str, content_type: &str, body: impl Into<Body>) -> Call {
        self.bodies.send(body.into()).unwrap();
        let (method, path) = request.split_once(' ').unwrap();
        let call = self.gateway.node.proxy.call(method, path).bearer(&self.token);
        call.header("reply-with-content-type", content_type)
    }

    /// A CSV export whose first two lines have arrived, and the way to send it more.
    async fn begun(&self, is_http2: bool) -> (mpsc::UnboundedSender<&'static str>, Body) {
        let (lines, mut sent) = mpsc::unbounded_channel();
        let body = stream::poll_fn(move |context| sent.poll_recv(context)).map(std::io::Result::Ok);
        lines.send("n,region\n1,NA\n").unwrap();
        let call = self.answered("GET /export", "text/csv", Body::from_stream(body));
        let reply = if is_http2 { call.over_http2() } else { call }.stream().await;
        let mut rest = reply.into_body().into_data_stream();
        assert_eq!(rest.next().await.unwrap().unwrap(), "n,region\n1,NA\n");
        (lines, Body::from_stream(rest))
    }
}

const CSV: &str = "n,region\r\n1,EMEA\r\n2,\"NA\"\r\n";
const KEPT_CSV: &str = "n,region\r\n2,\"NA\"\r\n";

#[tokio::test]
async fn the_format_comes_from_the_type_the_files_name_or_the_route() {
    let stage = Stage::new().await;
    let reply = stage.answered("GET /export", "Text/CSV; charset=UTF-8", CSV);
    let reply = reply.header("reply-with-etag", "1").await;
    assert_eq!((reply.text.as_str(), reply.header("etag")), (KEPT_CSV, ""));
    assert_eq!(reply.header("cache-control"), "private, no-store");
    let download = stage.answered("GET /export", "application/octet-stream", CSV);
    let name = "attachment; filename=\"sales.2026.CSV\"";
    assert_eq!(download.header("reply-with-content-disposition", name).await.text, KEPT_CSV);
    assert_eq!(stage.answered("GET /always-csv", "text/plain", CSV).await.text, KEPT_CSV);
    stage.answered("GET /export", "text/plain", CSV).await.problem(502, "reply_unfilterable");
    let json = r#"[{"region":"EMEA"}]"#;
    assert_eq!(stage.answered("GET /always-csv", "application/json", json).await.text, "[]");

    let lines = "{\"region\": \"EMEA\"}\n{\"region\": \"NA\"}\n";
    for content_type in ["application/x-ndjson", "application/jsonl"] {
        let reply = stage.answered("GET /export", content_type, lines).await;
        assert_eq!(reply.text, "{\"region\": \"NA\"}\n");
    }
    let titled = stage.answered("GET /export", "text/csv", format!("EMEA and NA\n{CSV}")).await;
    assert_mentions(&titled.problem(502, "reply_unfilterable"), &["no column 'region'"]);
}

#[tokio::test]
async fn a_long_export_is_filtered_compressed_or_not_and_its_length_stays_hidden() {
    let stage = Stage::new().await;
    let export = format!("n,region\n{}", "1,EMEA\n2,NA\n".repeat(50_000));
    let kept = format!("n,region\n{}", "2,NA\n".repeat(50_000));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(export.as_bytes()).unwrap();
    let compressed = stage.answered("GET /export", "text/csv", gzip.finish().unwrap());
    assert!(compressed.header("reply-with-content-encoding", "gzip").await.text == kept);
    assert!(
        stage.answered("GET /export", "text/csv", export.clone()).over_http2().await.text == kept
    );
    let head = stage.answered("HEAD /export", "text/csv", export).await;
    assert_eq!((head.status, head.header("content-length"), head.text.as_str()), (200, "", ""));
}

#[tokio::test]
async fn an_export_that_breaks_or_loses_its_access_is_cut_and_does_not_look_whole() {
    let stage = Stage::new().await;
    let rest_of = async |body| axum::body::to_bytes(body, usize::MAX).await;
    for is_http2 in [false, true] {
        let (lines, rest) = stage.begun(is_http2).await;
        lines.send("2,EMEA\n3,NA").unwrap();
        drop(lines);
        assert_eq!(rest_of(rest).await.unwrap(), "3,NA");

        let (lines, rest) = stage.begun(is_http2).await;
        lines.send("2,NA,EMEA\n").unwrap();
        assert!(rest_of(rest).await.is_err());
    }
    stage.gateway.node.process.line_with("a row of 3 fields under 2 columns").await;

    let (_lines, rest) = stage.begun(false).await;
    for scope in stage.gateway.list("/api/scopes").await {
        let path = format!("/api/scopes/{}", scope["id"].as_str().unwrap());
        stage.gateway.admin("DELETE", &path).await.expect(204);
    }
    assert!(rest_of(rest).await.is_err());
}

#[tokio::test]
async fn an_export_of_200_megabytes_takes_constant_memory() {
    let stage = Stage::new().await;
    let row = |region: &str| format!("{region},\"{}\"\n", "text, ".repeat(80));
    let block = Bytes::from((row("NA") + &row("EMEA")).repeat(1000));
    let filter = async |blocks: usize| {
        let header = stream::iter([Bytes::from("region,note\n")]);
        let export = header.chain(stream::repeat(block.clone()).take(blocks));
        let export = Body::from_stream(export.map(std::io::Result::Ok));
        let reply = stage.answered("GET /export", "text/csv", export).stream().await;
        let mut received = reply.into_body().into_data_stream();
        let mut length = 0;
        while let Some(bytes) = received.next().await {
            length += bytes.unwrap().len();
        }
        assert_eq!(length, "region,note\n".len() + blocks * 1000 * row("NA").len());
        stage.gateway.node.process.peak_bytes()
    };
    let after_small = filter(5).await;
    let after_large = filter(200_000_000_usize.div_ceil(block.len())).await;
    println!("peak memory: {after_small} bytes after 5 MB, {after_large} after 200 MB");
    assert!(after_large < after_small + (16 << 20));

    let endless = stage.answered("GET /export", "text/csv", "x".repeat(5 << 20)).await;
    assert_mentions(&endless.problem(502, "reply_unfilterable"), &["more than 4 MiB"]);
}

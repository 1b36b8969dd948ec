//! JSON and form bodies: `json`, `guard` and `lookup`.

use axum::body::{Body, Bytes};
use axum::extract::Path;
use axum::http::StatusCode;
use axum::routing::get;
use rowgate::demo::Server;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::*;

const ROUTES: &str = r#"
    [[routes]]
    path = "/search"
    upstream = "echo"
    tenant = "acme"
    kpi = { json = "/kpi" }
    writes = false
    rows = [{ via = "json", map = { region = "/filter/region" } }]

    [[routes]]
    path = "/posted"
    upstream = "echo"
    tenant = "acme"
    kpi = "orders"
    writes = false
    rows = [{ via = "query", map = { region = "region" } }]

    [[routes]]
    path = "/batch"
    upstream = "echo"
    tenant = "acme"
    kpi = "orders"
    function = "CLOSE"
    empty_response = "[]"
    rows = [{ via = "guard", map = { region = "/items/*/region" } }]
"#;

async fn start() -> (Gateway, String) {
    let gateway = Setup::sqlite().await.with("routes", ROUTES).start().await;
    let token = gateway.manager_of(&["NA", "7"]).await;
    (gateway, token)
}

fn raw(call: Call, body: impl Into<Body>) -> Call {
    call.header("content-type", "application/json; charset=UTF-8").body(body)
}

#[tokio::test]
async fn the_filter_is_narrowed_and_all_else_is_kept_as_written() {
    let (gateway, token) = start().await;
    let cases = [
        (r#"{"kpi":"orders"}"#, r#"{"kpi":"orders","filter":{"region":["7","NA"]}}"#),
        (
            r#"{"filter":{"region":[]},"kpi":"orders"}"#,
            r#"{"filter":{"region":["7","NA"]},"kpi":"orders"}"#,
        ),
        (r#"{"kpi":"orders","filter":null}"#, r#"{"kpi":"orders","filter":{"region":["7","NA"]}}"#),
        (
            r#"{"kpi":"orders","filter":{"r\u0065gion":["EMEA","N\u0041"]}}"#,
            r#"{"kpi":"orders","filter":{"region":["NA"]}}"#,
        ),
        (
            r#"{"kpi":"orders","filter":{"region":"NA"}}"#,
            r#"{"kpi":"orders","filter":{"region":"NA"}}"#,
        ),
        (
            r#"{"kpi":"orders","filter":{"region":[7,8]}}"#,
            r#"{"kpi":"orders","filter":{"region":[7]}}"#,
        ),
        (
            "\u{feff} {\"z\": 12345678901234567890123, \"Z\": -0.10E+400, \"kpi\": \"orders\", \"filter\": {\"region\": [\"NA\"]}}\r\n",
            r#"{"z":12345678901234567890123,"Z":-0.10E+400,"kpi":"orders","filter":{"region":["NA"]}}"#,
        ),
    ];
    for (sent, forwarded) in cases {
        assert_eq!(raw(gateway.post("/search", &token), sent).await.text, forwarded);
    }
    let awkward = gateway
        .post("/search", &gateway.manager_of(&AWKWARD).await)
        .json(&json!({ "kpi": "orders" }))
        .await
        .expect(200);
    assert!(
        AWKWARD
            .iter()
            .all(|value| awkward["filter"]["region"].as_array().unwrap().contains(&json!(value)))
    );
}

#[tokio::test]
async fn a_body_that_could_be_read_in_two_ways_is_refused() {
    let (gateway, token) = start().await;
    let cases = [
        (r#""filter":{"region":["EMEA"]}"#, 403, "outside_scope"),
        (r#""filter":{},"filter":{"region":["EMEA"]}"#, 400, "unsupported_body"),
        (r#""other":[{"a":1,"\u0061":2}]"#, 400, "unsupported_body"),
        (r#""filter":{"region":{"$ne":"NA"}}"#, 400, "unsupported_body"),
        (r#""filter":[]"#, 400, "unsupported_body"),
        (r#""a":01"#, 400, "unsupported_body"),
        (r#""a":"\ud800""#, 400, "unsupported_body"),
        (r#""a":1} {"b":2"#, 400, "unsupported_body"),
        (r#""Filter":{"region":["EMEA"]}"#, 400, "ambiguous_request"),
        (r#""filter":{"REGİON":["EMEA"]}"#, 400, "ambiguous_request"),
        (r#""filter.region":["EMEA"]"#, 400, "ambiguous_request"),
        ("\"\u{212a}pi\":\"margin\"", 400, "ambiguous_request"),
        (&format!("\"a\":{}", "[".repeat(100_000)), 400, "unsupported_body"),
    ];
    for (members, status, code) in cases {
        gateway
            .refused(
                raw(gateway.post("/search", &token), format!(r#"{{"kpi":"orders",{members}}}"#)),
                status,
                code,
            )
            .await;
    }
    let body = json!({ "kpi": "orders" });
    for query in ["region=EMEA", "filter[region]=EMEA", "kpi=margin"] {
        gateway
            .refused(
                gateway.post(&format!("/search?{query}"), &token).json(&body),
                400,
                "ambiguous_request",
            )
            .await;
    }
    let typed = |content_type| {
        gateway.post("/search", &token).header("content-type", content_type).body(body.to_string())
    };
    let unreadable = [
        typed("text/plain"),
        typed("application/json; charset=utf-16"),
        typed("multipart/form-data; boundary=x"),
        typed("application/x-www-form-urlencoded"),
        typed("application/json").header("content-encoding", "gzip"),
        typed("application/json").header("content-type", "text/xml"),
        gateway.get("/search", &token).json(&body),
    ];
    for call in unreadable {
        gateway.refused(call, 400, "unsupported_body").await;
    }
    gateway.refused(gateway.post("/search", &token), 400, "missing_value").await;
}

#[tokio::test]
async fn with_allow_a_limited_caller_adds_nothing_to_the_filter() {
    let routes =
        ROUTES.replace("/filter/region\" }", "/filter/region\" }, allow = ['/filter/year']");
    let gateway = Setup::sqlite().await.with("routes", &routes).start().await;
    let token = gateway.manager_of(&["NA"]).await;
    let search = |token: &str, query: &str, filter: Value| {
        let body = json!({ "kpi": "orders", "filter": filter });
        gateway.post(&format!("/search{query}"), token).json(&body)
    };
    gateway.passed(search(&token, "", json!({ "year": 2026 }))).await;
    let widened = json!({ "$or": [{ "region": "EMEA" }] });
    for (query, filter) in [("", &widened), ("?where=1", &json!({}))] {
        gateway.refused(search(&token, query, filter.clone()), 400, "unlisted_parameter").await;
        gateway.passed(search(&gateway.token(&["viewers"]), query, filter.clone())).await;
    }
}

#[tokio::test]
async fn a_large_body_is_rewritten_however_it_travels_up_to_the_limit() {
    let (gateway, token) = start().await;
    let body_of = |bytes: usize| {
        format!(r#"{{"kpi":"orders","pad":[{}0]}}"#, "1.000000000000001,".repeat(bytes / 18))
    };
    let chunked = |text: String| {
        let chunks: Vec<std::io::Result<Bytes>> =
            text.as_bytes().chunks(50_000).map(|it| Ok(Bytes::copy_from_slice(it))).collect();
        Body::from_stream(futures_util::stream::iter(chunks))
    };
    let ways = |text: String| {
        let call = || gateway.post("/search", &token);
        [
            raw(call(), text.clone()),
            raw(call(), chunked(text.clone())),
            raw(call().over_http2(), text.clone()),
            raw(call().over_http2(), chunked(text.clone())),
            raw(call().header("expect", "100-continue"), text),
        ]
    };
    let sent = body_of(2 << 20);
    let expected = sent.replace("]}", r#"],"filter":{"region":["7","NA"]}}"#);
    for call in ways(sent) {
        assert!(call.await.text == expected);
    }
    for call in ways(body_of(5 << 20)) {
        gateway.refused(call, 413, "body_too_large").await;
    }
    assert_eq!(
        gateway.passed(gateway.get("/orders", &token).over_http2()).await.target,
        "/orders?region=7&region=NA"
    );
}

#[tokio::test]
async fn a_retry_sends_the_rewritten_body_again_and_a_write_is_not_repeated() {
    // On each connection it answers one request, and hangs up on the next.
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut setup = Setup::sqlite().await.with("routes", ROUTES);
    setup.config = setup
        .config
        .replace("upstream = \"echo\"\n    tenant", "upstream = \"pgr\"\n    tenant")
        .replace("profile = \"digit\"", "");
    setup.variables.insert("PGR", format!("http://{}", listener.local_addr().unwrap()));
    let (seen, mut requests) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            let seen = seen.clone();
            tokio::spawn(async move {
                for is_answered in [true, false] {
                    let mut request = Vec::new();
                    while !request.ends_with(b"}")
                        && stream.read_buf(&mut request).await.unwrap() > 0
                    {}
                    if request.is_empty() {
                        return;
                    }
                    seen.send((is_answered, String::from_utf8(request).unwrap())).unwrap();
                    if is_answered {
                        stream
                            .write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
                            .await
                            .unwrap();
                    }
                }
            });
        }
    });
    let gateway = setup.start().await;
    let token = gateway.manager_of(&["NA"]).await;
    // The gateway need not reuse a connection, so each part repeats until it meets a hang-up.
    let (mut has_retried_read, mut has_failed_write) = (false, false);
    for _ in 0..20 {
        gateway.post("/search", &token).json(&json!({ "kpi": "orders" })).await.expect(200);
        while let Ok((is_answered, request)) = requests.try_recv() {
            assert!(request.ends_with(r#""filter":{"region":["NA"]}}"#), "{request}");
            has_retried_read |= !is_answered;
        }
        if has_retried_read {
            break;
        }
    }
    for _ in 0..20 {
        let reply =
            gateway.post("/batch", &token).json(&json!({ "items": [{ "region": "NA" }] })).await;
        assert_eq!(requests.len(), 1);
        has_failed_write = !requests.try_recv().unwrap().0;
        if has_failed_write {
            reply.problem(502, "upstream_failed");
            break;
        }
        reply.expect(200);
    }
    assert!(has_retried_read && has_failed_write);
}

#[tokio::test]
async fn the_urls_and_the_forms_parameters_are_one_set() {
    let (gateway, token) = start().await;
    let reply = gateway
        .post("/posted?region=EMEA&page=2", &token)
        .form(&[("q", "a b"), ("region", "NA"), ("region", "APAC")])
        .await;
    assert_eq!(
        (reply.text.as_str(), gateway.forwarded().pop().unwrap().target.as_str()),
        ("q=a%20b", "/posted?region=NA&page=2")
    );
    gateway
        .refused(gateway.post("/posted", &token).form(&[("region", "EMEA")]), 403, "outside_scope")
        .await;
    for name in ["Region", "_method"] {
        gateway
            .refused(
                gateway.post("/posted", &token).form(&[(name, "EMEA")]),
                400,
                "ambiguous_request",
            )
            .await;
    }
}

#[tokio::test]
async fn a_guard_wants_every_value_in_scope_and_limits_no_read() {
    let (gateway, token) = start().await;
    let write = |items: Value| gateway.post("/batch", &token).json(&json!({ "items": items }));
    gateway.passed(write(json!([{ "region": "NA" }, { "region": [7, "NA"] }]))).await;
    gateway
        .refused(
            write(json!([{ "region": "NA" }, { "region": ["NA", "EMEA"] }])),
            403,
            "outside_scope",
        )
        .await;
    for items in [
        json!([]),
        json!([{}]),
        json!([{ "region": null }]),
        json!([{ "region": [] }]),
        json!([{ "region": {} }]),
        Value::Null,
    ] {
        gateway.refused(write(items), 400, "missing_value").await;
    }
    gateway.refused(gateway.get("/batch", &token), 403, "scope_unenforced").await;
    gateway.refused(gateway.post("/batch", &token), 403, "scope_unenforced").await;
}

#[tokio::test]
async fn a_lookup_checks_the_stored_record_before_a_write() {
    let stored = async |Path(id): Path<String>| match id.as_str() {
        "na" => (StatusCode::OK, r#"{"region":"NA"}"#),
        "emea" => (StatusCode::OK, r#"{"region":"EMEA"}"#),
        "page" => (StatusCode::OK, "<html>"),
        "broken" => (StatusCode::INTERNAL_SERVER_ERROR, r#"{"region":"NA"}"#),
        _ => (StatusCode::NOT_FOUND, ""),
    };
    let items = Server::start(|_| {
        axum::Router::new().route("/items/{id}", get(stored).fallback(async || ""))
    })
    .await
    .unwrap();
    let routes = format!(
        r#"[upstreams.items]
        servers = ["{}"]
        [[routes]]
        path = "/items/{{id}}"
        upstream = "items"
        tenant = "acme"
        kpi = "orders"
        function = "CLOSE"
        rows = [
          {{ via = "lookup", path = "/items/{{id}}", values = {{ id = {{ path = "id" }} }}, map = {{ region = "/region" }} }},
          {{ via = "guard", map = {{ region = "/region" }}, optional = true }},
        ]"#,
        items.url()
    );
    let gateway = Setup::sqlite().await.with("routes", &routes).start().await;
    let token = gateway.manager_of(&["NA"]).await;
    let call = |method: &str, id: &str| {
        gateway.node.proxy.call(method, &format!("/items/{id}")).bearer(&token)
    };
    let cases = [
        (call("DELETE", "na"), 200),
        (call("PATCH", "na").json(&json!({ "note": "x" })), 200),
        (call("PATCH", "na").json(&json!({ "region": "EMEA" })), 403),
        (call("PATCH", "na").json(&json!({ "region": null })), 400),
        (
            call("PATCH", "na")
                .json(&json!([{ "op": "replace", "path": "/region", "value": "EMEA" }])),
            400,
        ),
        (call("PUT", "emea").json(&json!({ "region": "NA" })), 403),
        (call("DELETE", "absent"), 403),
        (call("DELETE", "na%3Fx"), 403),
        (call("DELETE", "page"), 502),
        (call("DELETE", "broken"), 502),
    ];
    for (call, status) in cases {
        let reply = call.await;
        let writes = items.take_received().iter().filter(|it| it.method != "GET").count();
        assert_eq!((reply.status, writes), (status, usize::from(status == 200)), "{reply:?}");
    }
}

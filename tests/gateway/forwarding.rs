//! What the upstream receives, and what the client gets back.

use axum::body::{Body, Bytes};
use futures_util::StreamExt;
use tokio::sync::mpsc;

use crate::harness::*;

const FORGED: [&str; 16] = [
    "X-Rowgate-Scope",
    "x-rowgate-roles",
    "X-Rowgate-Assertion",
    "X_Rowgate_Scope",
    "X.Rowgate.Tenant",
    "X-Forwarded-User",
    "X-Forwarded_Email",
    "X-Forwarded-For",
    "X-Forwarded-Host",
    "X-Forwarded-Proto",
    "X-Request-Id",
    "traceparent",
    "Forwarded",
    "X-Original-URL",
    "X-MS-CLIENT-PRINCIPAL-ID",
    "x-user-info",
];

#[tokio::test]
async fn what_the_client_claims_is_removed_on_every_route() {
    let gateway = Gateway::sqlite().await;
    let token = gateway.token(&["viewers"]);
    for (method, path) in
        [("GET", "/public"), ("OPTIONS", "/public"), ("GET", "/me"), ("GET", "/orders")]
    {
        let call = gateway.node.proxy.call(method, path).bearer(&token);
        let call = FORGED
            .iter()
            .fold(call, |call, name| call.header(name, "forged").header(name, "forged"));
        let call = call
            .header("cookie", "a=1; __Host-rowgate=forged")
            .header("cookie", "rowgate_x=forged;b=2");
        let received = gateway.passed(call.header("X-Custom", "kept")).await;
        assert!(!format!("{received:?}").contains("forged"), "{received:?}");
        assert_eq!(header(&received, "authorization"), None);
        assert_eq!(
            (header(&received, "cookie"), header(&received, "x-custom")),
            (Some("a=1; b=2"), Some("kept"))
        );
        assert_eq!(header(&received, "x-forwarded-user").is_some(), path != "/public");
    }
}

#[tokio::test]
async fn the_upstream_is_told_who_calls_and_from_where() {
    let gateway = Gateway::sqlite().await;
    let account = person(&["managers", "sales-na", "acme-admins"]);
    let call = gateway.get("/orders", &gateway.entra().access_token(&account));
    let reply = call.header("connection", "x-rowgate-scope, x-forwarded-user").await;
    let [received] = gateway.forwarded().try_into().unwrap();

    let expected = [
        ("x-forwarded-user", account.oid.to_string()),
        ("x-forwarded-email", "pat@acme.example".into()),
        ("x-forwarded-preferred-username", "pat@acme.example".into()),
        ("x-rowgate-tenant", "acme".into()),
        ("x-rowgate-roles", "MANAGER,TENANT_ADMIN".into()),
        ("x-rowgate-directory", TENANT_ID.to_string()),
        (
            "x-rowgate-scope",
            r#"{"kpi":"orders","access":"RESTRICTED","filters":{"region":["NA"]}}"#.into(),
        ),
        ("x-request-id", reply.header("x-request-id").into()),
        ("x-forwarded-for", "127.0.0.1".into()),
        ("x-forwarded-proto", "http".into()),
        ("x-forwarded-host", gateway.node.proxy.address.clone()),
        ("host", gateway.setup.echo.address().to_string()),
    ];
    for (name, value) in expected {
        assert_eq!(header(&received, name), Some(value.as_str()), "{name}");
    }

    let line = gateway.node.process.line_with(reply.header("x-request-id")).await;
    let entry: Value = serde_json::from_str(&line).unwrap();
    assert_eq!(
        [&entry["user"], &entry["route"], &entry["status"]],
        [&json!(account.oid), &json!("/orders"), &json!(200)]
    );
    assert_eq!(
        gateway.metric(r#"rowgate_requests_total{route="/orders",status="200"}"#).await,
        1.0
    );
    assert_eq!(
        gateway.metric(r#"rowgate_request_duration_seconds_count{route="/orders"}"#).await,
        1.0
    );
}

#[tokio::test]
async fn forwarding_headers_count_as_far_as_trusted_proxies_vouch() {
    let server =
        "trusted_proxies = ['127.0.0.1', '192.0.2.0/24']\npublic_url = 'https://api.acme.example'";
    let gateway = Setup::sqlite().await.with("server", server).start().await;
    let call = gateway.node.proxy.get("/public").header("x-request-id", "edge-42");
    let received = gateway
        .passed(call.header("x-forwarded-for", "198.51.100.1, 203.0.113.9:5000, 192.0.2.7"))
        .await;
    let values = ["x-forwarded-for", "x-request-id", "x-forwarded-proto", "x-forwarded-host"]
        .map(|name| header(&received, name).unwrap());
    assert_eq!(
        values,
        ["203.0.113.9, 192.0.2.7, 127.0.0.1", "edge-42", "https", "api.acme.example"]
    );
}

#[tokio::test]
async fn a_forwarded_token_cannot_be_replayed_against_the_admin_api() {
    let setup = Setup::sqlite()
        .await
        .with("echo", "forward_token = true")
        .with("admin", "scope = 'Rowgate.Admin'");
    let gateway = setup.start().await;
    let received = gateway.passed(gateway.get("/me", &gateway.admin_token)).await;
    assert_eq!(
        header(&received, "authorization").unwrap(),
        format!("Bearer {}", gateway.admin_token)
    );
    gateway.admin("GET", "/api/users").await.problem(403, "insufficient_scope");

    let by_scope = Account { scopes: "openid Rowgate.Admin".into(), ..person(&["admins"]) };
    let by_role = Account {
        kind: AccountKind::Application,
        app_roles: vec!["Rowgate.Admin".into()],
        ..person(&["admins"])
    };
    for account in [by_scope, by_role] {
        gateway
            .node
            .side
            .get("/api/users")
            .bearer(&gateway.entra().access_token(&account))
            .await
            .expect(200);
    }

    let holder = Account { app_roles: vec!["Rowgate.Admin".into()], ..person(&["admins"]) };
    let (older, newer) = (
        gateway.token_at(&holder, -50),
        gateway.token_at(&Account { app_roles: vec![], ..holder }, 0),
    );
    for (token, status) in [(&older, 200), (&newer, 403), (&older, 403)] {
        gateway.node.side.get("/api/users").bearer(token).await.expect(status);
    }
}

#[tokio::test]
async fn no_shared_cache_may_keep_a_callers_reply() {
    let gateway = Gateway::sqlite().await;
    let token = gateway.token(&["viewers"]);
    let open = "public, max-age=60, s-maxage=600";
    for (path, expected) in
        [("/orders", "private, no-store"), ("/me", "private, max-age=60"), ("/public", open)]
    {
        let call = gateway.get(path, &token).header("reply-with-cache-control", open);
        let reply = call.header("reply-with-cdn-cache-control", "max-age=600").await;
        assert_eq!(reply.header("cache-control"), expected);
        assert_eq!(reply.header("cdn-cache-control").is_empty(), path != "/public");
    }
}

#[tokio::test]
async fn bodies_stream_both_ways_and_a_stop_lets_them_finish() {
    let gateway = Gateway::sqlite().await;
    let (chunks, mut queued) = mpsc::unbounded_channel::<std::io::Result<Bytes>>();
    let upload =
        Body::from_stream(futures_util::stream::poll_fn(move |context| queued.poll_recv(context)));
    let mut download = gateway
        .post("/me", &gateway.token(&[]))
        .body(upload)
        .stream()
        .await
        .into_body()
        .into_data_stream();

    // Each chunk comes back before the next is sent, which no buffering proxy would allow.
    let mut round_trip = async |byte: u8| {
        let (chunk, mut echoed) = (vec![byte; 256 << 10], Vec::new());
        chunks.send(Ok(chunk.clone().into())).unwrap();
        while echoed.len() < chunk.len() {
            echoed.extend(
                tokio::time::timeout(PATIENCE, download.next()).await.unwrap().unwrap().unwrap(),
            );
        }
        assert!(echoed == chunk);
    };
    for byte in 0..20 {
        round_trip(byte).await;
    }
    gateway.node.process.signal(nix::sys::signal::Signal::SIGTERM);
    gateway.node.process.line_with("stopping").await;
    round_trip(20).await;
    drop(chunks);
    assert!(download.next().await.is_none());
}

#[tokio::test]
async fn a_failing_upstream_is_a_502_or_504_and_a_second_server_is_tried() {
    let (_closed, address) = closed_port();
    let dead = format!("http://{address}");
    let setup = Setup::sqlite().await.with("echo", "read_timeout = '300ms'");
    let by_name = format!("http://localhost:{}", setup.echo.address().port());
    let routes = format!(
        "[upstreams.dead]\nservers = ['{dead}']\n[upstreams.half]\nservers = ['{dead}', '{by_name}']\n\
         [[routes]]\npath = '/dead'\nupstream = 'dead'\naccess = 'public'\n\
         [[routes]]\npath = '/half'\nupstream = 'half'\naccess = 'public'\n"
    );
    let gateway = setup.with("routes", &routes).start().await;
    let proxy = &gateway.node.proxy;

    assert!(
        !proxy.get("/dead").await.problem(502, "upstream_failed").to_string().contains("127.0.0.1")
    );
    proxy.get("/public").header("hang", "1").await.problem(504, "upstream_timeout");
    assert_eq!(gateway.forwarded().len(), 1);
    for _ in 0..20 {
        assert_eq!(proxy.call("POST", "/half").body("once").await.text, "once");
    }
}

#[tokio::test]
async fn a_refused_requests_body_is_never_read_as_a_request() {
    let gateway = Gateway::sqlite().await;
    let inner = "GET /public/smuggled HTTP/1.1\r\nHost: a\r\n\r\n";
    let outer = format!(
        "POST /me HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{inner}",
        inner.len()
    );
    assert_eq!(gateway.node.proxy.raw(outer.as_bytes()).await.matches("HTTP/1.1 ").count(), 1);
    assert!(gateway.node.proxy.raw(b"GET / HTTP/1.0\r\n\r\n").await.contains(" 404 "));
    gateway
        .refused(
            gateway.node.proxy.call("POST", "/me").body(vec![b'x'; 4 << 20]),
            401,
            "token_missing",
        )
        .await;
}

#[tokio::test]
async fn a_digit_upstreams_errors_carry_its_envelope() {
    let gateway = Gateway::sqlite().await;
    let path = "/pgr-services/v2/_close";
    let denied =
        gateway.refused(gateway.post(path, &gateway.token(&[])), 403, "function_denied").await;
    assert_eq!(
        (&denied["Errors"][0]["code"], &denied["Errors"][0]["message"]),
        (&json!("AccessDeniedException"), &denied["detail"])
    );
    let anonymous =
        gateway.refused(gateway.node.proxy.call("POST", path), 401, "token_missing").await;
    assert_eq!(anonymous["Errors"][0]["code"], "InvalidAccessTokenException");
}

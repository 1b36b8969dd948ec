//! Too much, too often and too slow.

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;
use crate::harness::browser::{Browser, parameters, target_of};

on_both_databases!(denials_are_dropped_and_counted_past_their_limits);

async fn flood(count: usize, call: impl Fn(usize) -> Call) -> Vec<u16> {
    stream::iter(0..count)
        .map(|number| call(number).into_future())
        .buffer_unordered(16)
        .map(|it| it.status)
        .collect()
        .await
}

async fn denials_are_dropped_and_counted_past_their_limits(database: Database) {
    let gateway =
        Setup::new(database).await.with("routes", "[history]\nmax_denials = 100").start().await;
    let (token, started) = (gateway.token(&[]), std::time::Instant::now());
    assert_eq!(flood(1500, |_| gateway.get("/orders", &token)).await, [403; 1500]);
    let recordable = 600.0 + 10.0 * started.elapsed().as_secs_f64();
    assert!(gateway.metric("rowgate_denial_records_dropped_total").await >= 1500.0 - recordable);

    let other = person(&[]);
    gateway
        .refused(
            gateway.get("/orders", &gateway.entra().access_token(&other)),
            403,
            "function_denied",
        )
        .await;
    let kept = gateway.list("/api/denials?limit=1000").await;
    assert!((100..=101).contains(&kept.len()), "{}", kept.len());
    assert_eq!(kept[0]["user"], json!(other.oid));
}

#[tokio::test]
async fn strangers_store_nothing_and_cause_few_calls_to_entra() {
    let gateway = Setup::sqlite().await.with_secret().start().await;
    let rows = "SELECT (SELECT COUNT(*) FROM history) + (SELECT COUNT(*) FROM denials) + (SELECT COUNT(*) FROM logins) \
                + (SELECT COUNT(*) FROM ended_logins) + (SELECT COUNT(*) FROM newest_tokens)";
    let before = database::count(&gateway.setup.variables["DATABASE"], rows).await;
    // It is ready before it has fetched the keys for tokens of version 1.
    gateway.node.process.line_with(r#""version":"1.0""#).await;
    gateway.entra().server().take_received();
    let (token, proxy) = (gateway.token(&[]), &gateway.node.proxy);
    let (key, claims) =
        (gateway.entra().signing_key(), gateway.entra().access_claims(&person(&[]), Version::V2));
    let statuses = flood(800, |number| match number % 4 {
        0 => gateway.get("/me", &format!("{token}{number}")),
        1 => gateway.get(
            "/me",
            &key.sign_with(&json!({ "alg": "RS256", "kid": number.to_string() }), &claims),
        ),
        2 => proxy.get("/me").header("cookie", &format!("rowgate_login={number}.made-up")),
        _ => proxy.get("/oauth2/start"),
    });
    assert!(statuses.await.iter().all(|it| [302, 401].contains(it)));
    assert!(gateway.entra().server().take_received().len() <= 2);

    let mut callbacks = Vec::new();
    for _ in 0..400 {
        let mut browser = Browser::at(proxy);
        let state = parameters(&target_of(&browser.open("/oauth2/start").await))["state"].clone();
        callbacks.push((browser, format!("/oauth2/callback?code=made-up&state={state}")));
    }
    let started = std::time::Instant::now();
    let statuses = flood(400, |number| callbacks[number].0.get(&callbacks[number].1)).await;
    assert!(statuses.iter().all(|it| [403, 503].contains(it)));
    assert!(
        gateway.entra().server().take_received().len() as f64
            <= 200.0 + 50.0 * started.elapsed().as_secs_f64()
    );
    assert_eq!(database::count(&gateway.setup.variables["DATABASE"], rows).await, before);
    assert!(gateway.forwarded().is_empty());
}

#[tokio::test]
async fn endless_input_is_refused_under_a_memory_cap() {
    let json = "[[routes]]\npath = '/search'\nupstream = 'echo'\ntenant = 'acme'\nkpi = 'orders'\nwrites = false\n\
                rows = [{ via = 'json', map = { region = '/region' } }]";
    let mut setup = Setup::sqlite().await.with("routes", json);
    setup.wrapper = vec!["prlimit", "--data=500000000"];
    let gateway = setup.start().await;
    let (token, admin, Node { proxy, side, .. }) =
        (gateway.token(MANAGER), &gateway.admin_token, &gateway.node);
    let chunked = |path: &str, token: &str| {
        format!(
            "POST {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\nTransfer-Encoding: chunked\r\n\r\n7fffffff\r\n"
        )
    };
    let cases = [
        (proxy, "GET /".to_owned(), "a", "431"),
        (proxy, "GET / HTTP/1.1\r\nA: ".into(), "a", "431"),
        (proxy, "GET / HTTP/1.1\r\n".into(), "A: b\r\n", "431"),
        (proxy, chunked("/search", &token), "[", "413"),
        (side, "GET / HTTP/1.1\r\nA: ".into(), "a", "431"),
        (side, chunked("/api/scopes", admin), "[", "413"),
        (side, chunked("/api/scopes/import", admin), "a,", "413"),
        (side, chunked("/matrix", admin), "a&", "413"),
    ];
    for (port, start, piece, status) in cases {
        let (mut from, mut to) = TcpStream::connect(&port.address).await.unwrap().into_split();
        let sending = tokio::spawn(async move {
            let (mut sent, piece) = (to.write_all(start.as_bytes()).await, piece.repeat(1 << 16));
            for _ in 0..1 << 14 {
                sent = sent.and(to.write_all(piece.as_bytes()).await);
            }
        });
        let mut reply = [0; 12];
        tokio::time::timeout(PATIENCE, from.read_exact(&mut reply)).await.unwrap().unwrap();
        assert_eq!(str::from_utf8(&reply).unwrap(), format!("HTTP/1.1 {status}"));
        sending.abort();
    }
    let (deep, many) = ("[".repeat(1 << 20), "a=1&".repeat(1001));
    gateway
        .refused(
            gateway.post("/search", &token).header("content-type", "application/json").body(deep),
            400,
            "unsupported_body",
        )
        .await;
    gateway.refused(gateway.get(&format!("/orders?{many}"), &token), 414, "uri_too_long").await;
    gateway.passed(gateway.get("/orders", &token)).await;
}

#[tokio::test]
async fn a_slow_client_is_cut_off_on_both_ports() {
    let gateway = Setup::sqlite().await.with("server", "client_timeout = '500ms'").start().await;
    let Node { proxy, side, .. } = &gateway.node;
    for (port, start) in [
        (proxy, ""),
        (proxy, "PRI * HTTP/2"),
        (proxy, "GET /public HTTP/1.1\r\nHost"),
        (side, "GET /healthz HTTP/1.1\r\nHost"),
    ] {
        assert!(!port.raw(start.as_bytes()).await.contains(" 200 "));
    }
    // A byte at a time does not help.
    let mut stream = TcpStream::connect(&proxy.address).await.unwrap();
    stream.write_all(b"GET /public HTTP/1.1\r\nA: ").await.unwrap();
    eventually("the head is cut off", async || stream.write_all(b"a").await.err()).await;
    assert!(gateway.forwarded().is_empty());

    let stalled = || {
        Body::from_stream(
            stream::iter([Ok::<_, std::io::Error>(Bytes::from("{"))]).chain(stream::pending()),
        )
    };
    gateway
        .refused(
            gateway.post("/orders", &gateway.token(MANAGER)).body(stalled()),
            408,
            "request_timeout",
        )
        .await;
    proxy
        .call("POST", "/public")
        .header("hang", "1")
        .body(stalled())
        .await
        .problem(408, "request_timeout");
    // Only a gRPC upstream gets gRPC's patience.
    let as_grpc = proxy.call("POST", "/public").header("content-type", "application/grpc");
    let reply = as_grpc.header("hang", "1").body(stalled()).await;
    assert!(reply.header("grpc-message").contains("500ms"), "{reply:?}");
    gateway.admin("POST", "/api/scopes").body(stalled()).await.problem(400, "malformed_request");
}

#[tokio::test]
async fn past_the_limit_a_connection_waits_for_another_to_end() {
    let gateway = Setup::sqlite().await.with("server", "max_connections = 2").start().await;
    let address = &gateway.node.proxy.address;
    let held =
        [TcpStream::connect(address).await.unwrap(), TcpStream::connect(address).await.unwrap()];
    eventually("both are open", async || {
        (gateway.metric("rowgate_open_connections").await == 2.0).then_some(())
    })
    .await;
    let waiting = tokio::spawn(gateway.node.proxy.get("/public").into_future());
    for _ in 0..20 {
        assert_eq!(gateway.metric("rowgate_open_connections").await, 2.0);
    }
    assert!(gateway.forwarded().is_empty());
    drop(held);
    assert_eq!(waiting.await.unwrap().status, 200);
}

#[tokio::test]
async fn a_rate_limit_is_each_users_own() {
    let limits = "[[routes]]\npath = '/export'\nupstream = 'echo'\naccess = 'authenticated'\nrate_limit = { requests = 1, per = '1h' }\n\
                  [rate_limit]\nrequests = 3\nper = '3h'";
    let gateway = Setup::sqlite().await.with("routes", limits).start().await;
    for token in [gateway.token(&[]), gateway.token(&[])] {
        gateway.passed(gateway.get("/export", &token)).await;
        gateway.refused(gateway.get("/export", &token), 429, "rate_limited").await;
        gateway.passed(gateway.get("/me", &token)).await;
        gateway.passed(gateway.get("/me", &token)).await;
        let refused = gateway.get("/me", &token).await;
        refused.problem(429, "rate_limited");
        assert!((3000..=3600).contains(&refused.header("retry-after").parse().unwrap()));
        gateway.passed(gateway.get("/public", &token)).await;
    }
}

#[tokio::test]
async fn large_bodies_together_hold_only_so_much_and_small_ones_go_on() {
    let json = "[[routes]]\npath = '/search'\nupstream = 'echo'\ntenant = 'acme'\nkpi = 'orders'\nwrites = false\n\
                rows = [{ via = 'json', map = { region = '/region' } }]";
    let gateway = Setup::sqlite().await.with("routes", json).start().await;
    let token = gateway.token(MANAGER);
    let (unfinished, mut calls) = (Bytes::from(vec![b' '; 4_000_000]), tokio::task::JoinSet::new());
    for _ in 0..80 {
        let start = stream::iter([Ok::<_, std::io::Error>(unfinished.clone())]);
        let body = Body::from_stream(start.chain(stream::pending()));
        calls.spawn(gateway.post("/search", &token).body(body).into_future());
    }
    calls.join_next().await.unwrap().unwrap().problem(503, "gateway_busy");
    assert!(gateway.forwarded().is_empty());
    gateway.passed(gateway.post("/search", &token).json(&json!({}))).await;
}

//! Route matching, and the one path that is forwarded.

use crate::harness::*;

const STRICT_BESIDE_OPEN: &str = r#"
    [[routes]]
    path = "/public/secrets/{*rest}"
    methods = ["GET"]
    upstream = "echo"
    tenant = "acme"
    permission = "read:report"

    [[routes]]
    path = "/public/{name}/keys/"
    methods = ["POST", "put"]
    upstream = "echo"
    tenant = "acme"
    roles = ["VIEWER"]
"#;

#[tokio::test]
async fn an_ambiguous_path_is_refused_even_on_a_public_route() {
    let gateway = Gateway::sqlite().await;
    let tails = [
        "../orders",
        "./a",
        "a/..",
        "%2e%2e/orders",
        ".%2E/orders",
        "..;/orders",
        "...",
        "..%20/orders",
        "%20",
        "/a",
        "a//b",
        "a//",
        "a%2Fb",
        "a%5cb",
        "a\\b",
        "a;b",
        "a%3Bb",
        "a%00",
        "a%0d%0ab",
        "%252e%252e/orders",
        "%zz",
        "a%",
        "%c0%ae%c0%ae/orders",
        "%ff",
    ];
    for tail in tails {
        gateway
            .refused(gateway.node.proxy.get(&format!("/public/{tail}")), 400, "ambiguous_path")
            .await;
    }
    for target in [b"/public/\xff".as_slice(), b"*", b"public/a"] {
        let request =
            [b"GET ", target, b" HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"].concat();
        assert!(gateway.node.proxy.raw(&request).await.starts_with("HTTP/1.1 400"));
    }
    assert!(gateway.forwarded().is_empty());
}

#[tokio::test]
async fn no_spelling_slips_past_a_strict_route_into_a_catch_all() {
    let gateway = Setup::sqlite().await.with("routes", STRICT_BESIDE_OPEN).start().await;
    let proxy = &gateway.node.proxy;
    for name in [
        "secrets",
        "secrets/",
        "SECRETS/a",
        "%73ecrets",
        "%C5%BFecrets",
        "secrets./a",
        "secrets%20/a",
        "secrets/keys",
    ] {
        gateway.refused(proxy.get(&format!("/public/{name}")), 401, "token_missing").await;
    }
    gateway.refused(proxy.call("POST", "/public/a/%E2%84%AAeys"), 401, "token_missing").await;
    gateway.refused(proxy.call("DELETE", "/public/secrets/a"), 405, "method_not_allowed").await;
    assert_eq!(proxy.get("/public/a/keys").await.header("allow"), "POST, PUT");
    gateway.refused(proxy.get("/publicity"), 404, "no_route").await;
    gateway.passed(proxy.get("/public/secretsauce?next=/public/secrets")).await;
    gateway.passed(proxy.get("/public/a/keys/more")).await;

    let head = proxy.call("HEAD", "/public/secrets").await;
    assert_eq!((head.status, head.text.as_str()), (401, ""));
    gateway
        .passed(proxy.call("HEAD", "/public/secrets").bearer(&gateway.token(&["managers"])))
        .await;
    gateway
        .refused(gateway.get("/public/secrets", &gateway.token(&[])), 403, "permission_denied")
        .await;
    gateway
        .refused(
            gateway.post("/public/a/keys", &gateway.token(&["managers"])),
            403,
            "permission_denied",
        )
        .await;
}

#[tokio::test]
async fn the_upstream_gets_the_canonical_path() {
    let gateway = Setup::sqlite().await.with("routes", STRICT_BESIDE_OPEN).start().await;
    let viewer = gateway.token(&["viewers"]);
    let cases = [
        ("/PUBLIC/Read%4de.txt?x=%zz&y=a+b", "/public/ReadMe.txt?x=%zz&y=a+b"),
        ("/%70ublic/a%2bb+c/%c3%a9%20100%25/", "/public/a%2Bb+c/%C3%A9%20100%25/"),
        ("/public/a%3Fb%23c", "/public/a%3Fb%23c"),
        ("/Orders/", "/orders"),
        ("/public", "/public"),
    ];
    for (sent, forwarded) in cases {
        assert_eq!(gateway.passed(gateway.get(sent, &viewer)).await.target, forwarded);
    }
    assert_eq!(
        gateway.passed(gateway.post("/public/A/KEYS", &viewer)).await.target,
        "/public/A/keys/"
    );
}

#[tokio::test]
async fn a_method_override_is_refused_wherever_the_method_matters() {
    let gateway = Gateway::sqlite().await;
    let viewer = gateway.token(&["viewers"]);
    let overriding =
        |path: &str| gateway.get(path, &viewer).header("X-HTTP-Method-Override", "DELETE");
    gateway.refused(overriding("/orders"), 400, "ambiguous_request").await;
    gateway
        .refused(gateway.get("/orders?%5Fmethod=DELETE", &viewer), 400, "ambiguous_request")
        .await;
    gateway.passed(overriding("/public/form")).await;
}

#[tokio::test]
async fn an_oversized_head_is_refused_on_both_ports() {
    let gateway = Gateway::sqlite().await;
    for port in [&gateway.node.proxy, &gateway.node.side] {
        gateway
            .refused(port.get(&format!("/public/{}", "a".repeat(33_000))), 414, "uri_too_long")
            .await;
        gateway
            .refused(
                port.get("/public").header("big", &"a".repeat(66_000)),
                431,
                "headers_too_large",
            )
            .await;
        let unparsed = format!("GET /public/{} HTTP/1.1\r\nHost: a\r\n\r\n", "a".repeat(70_000));
        assert!(port.raw(unparsed.as_bytes()).await.starts_with("HTTP/1.1 414"));
        assert!(gateway.forwarded().is_empty());
    }
    gateway
        .passed(
            gateway
                .node
                .proxy
                .get(&format!("/public{}", "/a".repeat(10_000)))
                .header("big", &"a".repeat(60_000)),
        )
        .await;
}

//! Hosts, prefixes, CORS, report mode and reloads.

use super::*;

#[tokio::test]
async fn a_host_has_its_own_routes_and_a_prefix_is_stripped() {
    let routes = "[[routes]]\nhosts = ['Staff.Example']\npath = '/public/{*rest}'\nupstream = 'echo'\naccess = 'authenticated'\n\
                  [[routes]]\nhosts = ['staff.example']\npath = '/v1/Files/{*rest}'\nstrip_prefix = '/V1/files/'\nupstream = 'echo'\naccess = 'public'";
    let gateway = Setup::sqlite().await.with("routes", routes).start().await;
    let at = |host, path| gateway.node.proxy.get(path).header("host", host);
    for spelling in ["staff.example", "STAFF.example:8443", "staff.example."] {
        gateway.refused(at(spelling, "/public/a"), 401, "token_missing").await;
    }
    gateway.passed(at("other.example", "/public/a")).await;
    gateway
        .refused(
            at("other.example", "/v1/files/a").header("x-forwarded-host", "staff.example"),
            404,
            "no_route",
        )
        .await;
    gateway.passed(at("staff.example", "/me").bearer(&gateway.token(&[]))).await;

    for (path, target) in [("/v1/files/a/b/?c=d", "/a/b/?c=d"), ("/V1/FILES", "/")] {
        let received = gateway.passed(at("staff.example", path)).await;
        assert_eq!(
            (received.target.as_str(), header(&received, "x-forwarded-prefix")),
            (target, Some("/v1/Files"))
        );
    }
    let own = format!("{}/next?a=1", gateway.setup.echo.url());
    for (given, seen) in [
        (own.as_str(), "http://staff.example/v1/Files/next?a=1"),
        ("/next", "/v1/Files/next"),
        ("/v1/Files/next", "/v1/Files/next"),
        ("//other.example/", "//other.example/"),
        ("https://other.example/", "https://other.example/"),
    ] {
        assert_eq!(
            at("staff.example", "/v1/files/a")
                .header("reply-with-location", given)
                .await
                .header("location"),
            seen
        );
    }
    // Without its prefix, that route leads to /orders too.
    gateway.node.process.line_with("reaches what /orders guards").await;
}

#[tokio::test]
async fn a_listed_page_reads_rows_and_denials_and_no_other_does() {
    let [listed, other] = [(); 2].map(|()| {
        rowgate::demo::Server::start(|_| axum::Router::new().fallback(async || "a page"))
    });
    let (listed, other) = (listed.await.unwrap(), other.await.unwrap());
    let gateway = Setup::sqlite()
        .await
        .with("routes", &format!("[cors]\norigins = ['{}']", listed.url()))
        .start()
        .await;
    let arguments =
        [&gateway.node.proxy.origin(), &listed.url(), &other.url(), &gateway.token(MANAGER)]
            .map(String::clone);
    passes(tool("node", "cors.js", &arguments.each_ref().map(String::as_str))).await;
    assert_eq!(
        Vec::from_iter(gateway.forwarded().iter().map(|it| it.target.as_str())),
        ["/api/kpis/orders/data?region=NA"]
    );

    let reply = gateway
        .node
        .proxy
        .get("/public")
        .header("origin", &other.url())
        .header("reply-with-access-control-allow-origin", "*")
        .await;
    assert_eq!((reply.header("access-control-allow-origin"), reply.header("vary")), ("", "Origin"));
}

#[tokio::test]
async fn only_with_credentials_may_a_listed_page_write_with_a_login() {
    for (credentials, status) in [(false, 403), (true, 200)] {
        let cors =
            format!("[cors]\norigins = ['https://app.example']\ncredentials = {credentials}");
        let gateway = Setup::sqlite().await.with_secret().with("routes", &cors).start().await;
        let browser = gateway.signed_in(&person(&[])).await;
        let from = |origin| {
            browser
                .call("POST", "/me")
                .header("sec-fetch-site", "same-site")
                .header("origin", origin)
        };
        let reply = from("https://app.example").await;
        assert_eq!(
            (reply.status, reply.header("access-control-allow-credentials") == "true"),
            (status, credentials)
        );
        gateway.refused(from("https://other.example"), 403, "cross_site_request").await;
    }
}

#[tokio::test]
async fn report_mode_authenticates_records_and_lets_through() {
    let mut setup = Setup::sqlite().await;
    setup.config =
        setup.config.replace("path = \"/orders\"", "path = \"/orders\"\nmode = \"report\"");
    assert_mentions(&passes(setup.command(&["check"])).await, &["REPORT MODE: /orders"]);
    let gateway = setup.start().await;
    gateway.node.process.line_with("REPORT MODE: /orders").await;
    gateway.refused(gateway.node.proxy.get("/orders"), 401, "token_missing").await;
    let disabled =
        Account { oid: "00000000-0000-4000-8000-000000000002".parse().unwrap(), ..person(MANAGER) };
    gateway
        .refused(
            gateway.get("/orders", &gateway.entra().access_token(&disabled)),
            403,
            "user_disabled",
        )
        .await;

    let cases: [(&[&str], &str); 5] = [
        (&["viewers"], "/orders"),
        (&[], "/orders?a=%20b"),
        (MANAGER, "/orders"),
        (MANAGER, "/orders?region=EMEA"),
        (MANAGER, "/orders?Region=EMEA"),
    ];
    for (groups, target) in cases {
        let received = gateway.passed(gateway.get(target, &gateway.token(groups))).await;
        let told = ["x-rowgate-mode", "x-rowgate-tenant", "x-rowgate-scope"]
            .map(|name| header(&received, name));
        assert_eq!(
            (received.target.as_str(), told),
            (target, [Some("report"), Some("acme"), None])
        );
    }
    let recorded = gateway.list("/api/denials?enforced=false").await;
    assert_eq!(
        Vec::from_iter(recorded.iter().rev().map(|it| it["code"].as_str().unwrap())),
        ["function_denied", "narrowed", "outside_scope", "ambiguous_request"]
    );
    assert_eq!(gateway.list("/api/denials?enforced=true").await.len(), 1);
    assert_eq!(
        gateway.metric(r#"rowgate_reported_total{code="narrowed",route="/orders"}"#).await,
        1.0
    );
    gateway.node.process.line_with(r#""decision":"report","code":"outside_scope""#).await;
    assert_mentions(
        &gateway.admin("GET", "/").await.text,
        &["Report mode.", "<code>/orders</code>"],
    );
    let question = json!({ "request": { "path": "/orders" } });
    assert_eq!(
        gateway.admin("POST", "/api/explain").json(&question).await.expect(200)["reportOnly"],
        true
    );
}

#[tokio::test]
async fn report_mode_opens_no_other_route_and_tells_a_service_all_rows() {
    let route = |more| guarded_route("/items", "echo", more);
    let routes = route("methods = ['GET']\nmode = 'report'") + &route("methods = ['DELETE']");
    let gateway = Setup::sqlite().await.with("routes", &routes).start().await;
    let token = gateway.token(&[]);
    for call in [
        gateway.get("/items", &token).header("x-http-method-override", "DELETE"),
        gateway.get("/items?_method=DELETE", &token),
    ] {
        gateway.refused(call, 400, "ambiguous_request").await;
    }
    let reply =
        gateway.get("/items", &token).header("reply-with-cache-control", "max-age=60").await;
    assert_eq!(reply.header("cache-control"), "private, no-store");
    assert_eq!(
        header(&gateway.forwarded()[0], "x-rowgate-scope"),
        Some(r#"{"kpi":"orders","access":"FULL","filters":null}"#)
    );
}

#[tokio::test]
async fn check_warns_of_every_weaker_way_to_a_guarded_path() {
    let rows = "kpi = 'orders'\nrows = [{ via = 'query', map = { region = 'region' } }]";
    for (checks, is_weaker) in [
        ("permission = 'read:user'".to_owned(), true),
        (format!("{rows}\nmode = 'report'"), true),
        (rows.to_owned(), false),
    ] {
        let setup = Setup::sqlite().await;
        let twin = format!(
            "[upstreams.twin]\nservers = ['{}']\n[[routes]]\npath = '/v1/orders'\nstrip_prefix = '/v1'\n\
             upstream = 'twin'\ntenant = 'acme'\n{checks}",
            setup.echo.url()
        );
        let setup = setup.with("routes", &twin);
        let said = passes(setup.command(&["check"])).await;
        assert_eq!(said.contains("reaches what /orders guards"), is_weaker, "{said}");
    }
}

#[tokio::test]
async fn a_reload_fails_no_request_and_a_bad_one_changes_nothing() {
    let mut gateway = Gateway::sqlite().await;
    let (proxy, manager) = (gateway.node.proxy.clone(), gateway.token(MANAGER));
    let mut load = Load::start(200, move || proxy.get("/orders").bearer(&manager));
    let good = gateway.setup.config.clone();
    for round in 0..5 {
        load.goes_on().await;
        gateway.setup.config = good.clone() + &open_route(&format!("/new{round}"), "echo");
        gateway.reload().await;
        assert_eq!(gateway.node.proxy.get(&format!("/new{round}")).await.status, 200);
    }
    gateway.node.proxy.get("/new0").await.problem(404, "no_route");

    let replayable =
        good.replace("#+echo", "forward_token = true").replace("#+admin", "scope = 'Admin'");
    for (bad, words) in [
        (good.clone() + &open_route("/typo", "ehco"), "did you mean `echo`"),
        (replayable, "takes a restart"),
    ] {
        gateway.setup.config = bad;
        gateway.reload().await;
        gateway.node.process.line_with(words).await;
        assert_eq!(
            (
                gateway.metric("rowgate_last_reload_failed").await,
                gateway.node.proxy.get("/new4").await.status
            ),
            (1.0, 200)
        );
    }
    gateway.setup.config = good.replace("threads = 2", "threads = 9");
    gateway.reload().await;
    gateway.node.process.line_with("[server] has changed").await;
    assert_eq!(gateway.metric("rowgate_last_reload_failed").await, 0.0);
    load.stop().await;
}

#[tokio::test]
async fn check_names_each_fault_of_these_settings() {
    let faults = "[upstreams.a]\nservers = ['http://a']\ntls = { ca_file = 'policy.toml' }\nhealth = { path = 'up' }\n\
                  [[routes]]\npath = '/a/{b}'\nhosts = ['*.example']\nstrip_prefix = '/a/b'\nmode = 'report'\nupstream = 'echo'\naccess = 'public'\n\
                  [cors]\norigins = ['*']\ncredentials = true\n[tracing]\nsample = 2\n[rate_limit]\nrequests = 0\nper = '1s'";
    let setup = Setup::sqlite()
        .await
        .with("routes", faults)
        .with("server", "tls = { certificate_file = 'none.pem' }");
    let expected = [
        "must start with https://",
        "holds no PEM certificate",
        "health check's `path`",
        "is not a host",
        "start of `path`",
        "checks no `mode`",
        "list each origin",
        "from 0 to 1",
        "otlp_endpoint",
        "nonzero",
        "none.pem",
    ];
    assert_mentions(&finish(setup.command(&["check"])).await.1, &expected);
}

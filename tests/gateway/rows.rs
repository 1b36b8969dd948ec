//! Row limits by query and by header.

use crate::harness::*;

const MANAGER: &[&str] = &["managers", "sales-na"];

on_both_databases!(a_manager_gets_only_their_region, a_groups_scope_holds_from_the_next_request);

async fn a_manager_gets_only_their_region(database: Database) {
    let gateway = Gateway::start(database).await;
    let (viewer, manager) = (gateway.token(&["viewers"]), gateway.token(MANAGER));
    let all = gateway.get("/api/kpis/orders/data", &viewer).await.expect(200);
    assert_eq!(column(&all, "region"), ["APAC", "EMEA", "LATAM", "NA"]);

    for asked in [
        "data",
        "data?region=NA",
        "data?region=NA&region=EMEA",
        "data?region=",
        "data?region",
        "report",
    ] {
        let body = gateway.get(&format!("/api/kpis/orders/{asked}"), &manager).await.expect(200);
        assert_eq!(column(&body, "region"), ["NA"], "{asked}");
    }
    let outside = gateway.get("/api/kpis/orders/data?region=EMEA", &manager);
    let reason =
        json!({ "tenant": "acme", "kpi": "orders", "dimension": "region", "asked": ["EMEA"] });
    assert_eq!(gateway.refused(outside, 403, "outside_scope").await["reason"], reason);

    let half_scoped =
        gateway.refused(gateway.get("/api/kpis/revenue/data", &manager), 403, "no_scope").await;
    assert_eq!(half_scoped["reason"]["dimensions"], json!(["product"]));
}

async fn a_groups_scope_holds_from_the_next_request(database: Database) {
    let gateway = Gateway::start(database).await;
    let manager = gateway.token(MANAGER);
    let regions = async || {
        column(&gateway.get("/api/kpis/orders/data", &manager).await.expect(200), "region")
    };
    for _ in 0..10 {
        assert_eq!(regions().await, ["NA"]);
        let id = gateway
            .give_scope(json!({ "group": "sales-na", "dimension": "region", "value": "EMEA" }))
            .await;
        assert_eq!(regions().await, ["EMEA", "NA"]);
        gateway.admin("DELETE", &format!("/api/scopes/{id}")).await.expect(204);
    }
    assert_eq!(regions().await, ["NA"]);
}

#[tokio::test]
async fn a_scope_ends_at_its_time_with_no_change_made() {
    let gateway = Gateway::sqlite().await;
    let manager = gateway.token(&["managers"]);
    // A slow machine may miss a short scope altogether, and is then given a longer one.
    let mut was_served = false;
    for lifetime in [2_000, 8_000, 30_000] {
        let end = now_millis() + lifetime;
        let scope = json!({ "tenantId": "acme", "group": "managers", "dimension": "region", "value": "APAC", "validUntil": end });
        let given = gateway.admin("POST", "/api/scopes").json(&scope).await;
        assert!(given.status == 201 || now_millis() >= end, "{given:?}");
        let expired = async || {
            let sent_at = now_millis();
            let reply = gateway.get("/orders", &manager).await;
            let is_right = if reply.status == 200 { sent_at < end } else { now_millis() >= end };
            assert!(is_right, "{reply:?}");
            was_served |= reply.status == 200;
            (reply.status != 200).then_some(())
        };
        eventually("the scope ends", expired).await;
        if was_served {
            break;
        }
    }
    assert!(was_served);
    gateway.refused(gateway.get("/orders", &manager), 403, "no_scope").await;
}

#[tokio::test]
async fn the_scope_header_tells_the_upstream_the_filter() {
    let gateway = Gateway::sqlite().await;
    let manager = gateway.token(MANAGER);
    let scope = async |kpi: &str, token: &str| {
        let received = gateway.passed(gateway.get(&format!("/api/kpis/{kpi}/report"), token)).await;
        header(&received, "x-rowgate-scope").unwrap().to_owned()
    };
    let restricted = r#"{"kpi":"revenue","access":"RESTRICTED","filters":{"region":["NA"]}}"#;
    gateway.give_scope(json!({ "group": "sales-na", "dimension": "product", "value": "*" })).await;
    assert_eq!(scope("revenue", &manager).await, restricted);
    assert_eq!(
        scope("revenue", &gateway.token(&["viewers"])).await,
        r#"{"kpi":"revenue","access":"FULL","filters":null}"#
    );

    gateway.give_scope(json!({ "group": "sales-na", "dimension": "region", "value": "*" })).await;
    assert_eq!(
        scope("revenue", &manager).await,
        r#"{"kpi":"revenue","access":"RESTRICTED","filters":{}}"#
    );
    for site in ["São Paulo", "\"😀\\"] {
        gateway
            .give_scope(json!({ "group": "sales-na", "dimension": "site", "value": site }))
            .await;
    }
    assert_mentions(
        &scope("headcount", &manager).await,
        &[r#"{"site":["\"\ud83d\ude00\\","S\u00e3o Paulo"]}"#],
    );
    assert_eq!(
        column(&gateway.get("/api/kpis/headcount/report", &manager).await.expect(200), "site"),
        ["São Paulo"]
    );
}

#[tokio::test]
async fn empty_response_replaces_only_the_denials_that_mean_no_rows() {
    let gateway = Gateway::sqlite().await;
    let manager = gateway.token(MANAGER);
    let reply = gateway.get("/api/kpis/revenue/report", &manager).await;
    assert_eq!(
        (reply.expect(200), reply.header("content-type")),
        (json!({ "rows": [] }), "application/json")
    );
    assert!(gateway.forwarded().is_empty());
    assert_eq!(gateway.list("/api/denials?code=no_scope").await.len(), 1);

    gateway.refused(gateway.get("/api/kpis/unknown/report", &manager), 403, "kpi_denied").await;
    let level = gateway
        .refused(gateway.get("/api/kpis/margin/report", &manager), 403, "function_denied")
        .await;
    assert_eq!(
        (&level["reason"]["value"], &level["reason"]["level"]),
        (&json!("operational"), &json!("executive"))
    );
}

#[tokio::test]
async fn a_dimension_that_the_route_cannot_enforce_is_refused() {
    let routes = r#"
        [[routes]]
        path = "/close"
        upstream = "echo"
        tenant = "acme"
        kpi = "orders"
        function = "CLOSE"
        rows = [{ via = "header", dimensions = ["region"] }]

        [[routes]]
        path = "/bare"
        upstream = "echo"
        tenant = "acme"
        kpi = "orders"
        rows = []
    "#;
    let gateway = Setup::sqlite().await.with("routes", routes).start().await;
    let (manager, viewer) = (gateway.token(MANAGER), gateway.token(&["viewers"]));
    gateway
        .give_scope(json!({ "group": "sales-na", "dimension": "site", "value": "Boston" }))
        .await;
    let unmapped = gateway
        .refused(gateway.get("/api/kpis/headcount/data", &manager), 403, "scope_unenforced")
        .await;
    assert_eq!(unmapped["reason"]["dimension"], "site");
    gateway.refused(gateway.get("/bare", &manager), 403, "scope_unenforced").await;
    gateway.passed(gateway.get("/bare", &viewer)).await;

    // A query filter does not limit a write, and KPI access alone permits none.
    gateway.refused(gateway.post("/orders", &manager), 403, "scope_unenforced").await;
    gateway.refused(gateway.post("/bare", &viewer), 403, "kpi_denied").await;

    // Viewing everything in one role and closing in another is not closing everything.
    let both = gateway.token(&["viewers", "managers", "sales-na"]);
    let closed = gateway.passed(gateway.post("/close", &both)).await;
    assert_mentions(&header(&closed, "x-rowgate-scope").unwrap(), &[r#"{"region":["NA"]}"#]);
}

#[tokio::test]
async fn each_style_expresses_the_scope_or_refuses() {
    let route = |style: &str| {
        format!(
            "[[routes]]\npath = '/{style}'\nupstream = 'echo'\ntenant = 'acme'\nkpi = 'orders'\n\
             rows = [{{ via = 'query', style = '{style}', map = {{ region = 'filter[region]' }} }}]\n"
        )
    };
    let gateway =
        Setup::sqlite().await.with("routes", &(route("comma") + &route("single"))).start().await;
    let manager = gateway.token(MANAGER);
    let query = async |target: &str| gateway.passed(gateway.get(target, &manager)).await.target;
    assert_eq!(
        query("/single?filter[year]=1").await,
        "/single?filter%5Bregion%5D=NA&filter%5Byear%5D=1"
    );

    gateway
        .give_scope(json!({ "group": "sales-na", "dimension": "region", "value": "R&D =+#;é" }))
        .await;
    let odd = "R%26D%20%3D%2B%23%3B%C3%A9";
    assert_eq!(
        query("/orders?page=2&flag").await,
        format!("/orders?region=NA&region={odd}&page=2&flag")
    );
    assert_eq!(query("/comma").await, format!("/comma?filter%5Bregion%5D=NA,{odd}"));
    assert_eq!(query("/comma?filter[region]=EMEA,+NA").await, "/comma?filter%5Bregion%5D=NA");
    assert_eq!(query("/single?filter[region]=NA").await, "/single?filter%5Bregion%5D=NA");
    gateway.refused(gateway.get("/single", &manager), 400, "scope_inexpressible").await;
    gateway.refused(gateway.get("/comma?filter=x", &manager), 400, "ambiguous_request").await;

    gateway
        .give_scope(json!({ "group": "sales-na", "dimension": "region", "value": "APAC,EMEA" }))
        .await;
    gateway.refused(gateway.get("/comma", &manager), 400, "scope_inexpressible").await;
}

#[tokio::test]
async fn no_other_spelling_or_place_of_a_parameter_gets_past() {
    let gateway = Gateway::sqlite().await;
    let manager = gateway.token(MANAGER);
    let variants = [
        "Region",
        "REG%C4%B0ON",
        "region[]",
        "region%5B0%5D",
        "region.x",
        "_region",
        "!region",
        "+region",
        "region%00",
    ];
    for query in variants
        .map(|name| format!("{name}=EMEA"))
        .into_iter()
        .chain(["a=%zz".into(), "a=%ff".into()])
    {
        gateway
            .refused(gateway.get(&format!("/orders?{query}"), &manager), 400, "ambiguous_request")
            .await;
    }
    gateway.refused(gateway.get("/orders?%72egion=EMEA", &manager), 403, "outside_scope").await;
    gateway.refused(gateway.get("/orders?region=*", &manager), 403, "outside_scope").await;
    let received =
        gateway.passed(gateway.get("/orders?a=1;region=EMEA&regional=yes", &manager)).await;
    assert_eq!(received.target, "/orders?region=NA&a=1%3Bregion%3DEMEA&regional=yes");

    let in_body = gateway.get("/orders", &manager).json(&json!({ "region": "EMEA" }));
    gateway.refused(in_body, 400, "unsupported_body").await;
    let crowd = format!("/orders?{}", "a&".repeat(1000));
    gateway.refused(gateway.get(&crowd, &manager), 414, "uri_too_long").await;
}

#[tokio::test]
async fn a_shared_upstream_is_limited_to_the_requests_tenant() {
    let routes = r#"
        [[routes]]
        path = "/shared"
        upstream = "echo"
        tenant = { header = "X-Org" }
        kpi = { query = "metric", map = { Sales = "orders" } }
        rows = [{ via = "query", map = { tenant = "org", region = "region" } }]
    "#;
    let gateway = Setup::sqlite().await.with("routes", routes).start().await;
    let viewer = gateway.token(&["viewers"]);
    let call = |tenant: &str, query: &str| {
        gateway.get(&format!("/shared?{query}"), &viewer).header("x-org", tenant)
    };

    // The role was bound in acme, so it holds in acme.eu. `Connection` cannot unsay the tenant.
    let received =
        gateway.passed(call("acme.eu", "metric=SALES").header("connection", "x-org")).await;
    assert_eq!(received.target, "/shared?org=acme.eu&metric=SALES");
    assert_eq!(
        (header(&received, "x-org"), header(&received, "x-rowgate-tenant")),
        (Some("acme.eu"), Some("acme.eu"))
    );

    gateway.refused(call("acme", "metric=sales&org=ke.bomet"), 403, "outside_scope").await;
    gateway.refused(call("ke.bomet", "metric=sales"), 403, "kpi_denied").await;
    gateway.refused(call("acme.us", "metric=sales"), 403, "tenant_denied").await;
    gateway.refused(call("acme", "metric=orders"), 403, "kpi_denied").await;
    gateway.refused(call("acme", "other=1"), 400, "missing_value").await;
    gateway.refused(call("acme", "metric=sales&metric=hr"), 400, "ambiguous_request").await;
    gateway
        .refused(call("acme", "metric=sales").header("x-org", "ke.bomet"), 400, "ambiguous_request")
        .await;
    assert!(!gateway.node.side.get("/metrics").await.text.contains("acme.us"));
}

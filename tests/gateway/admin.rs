//! Who may use the admin API, and its lists.

use crate::harness::*;

on_both_databases!(a_tenants_administrator_sees_nothing_of_other_tenants, lists_filter_and_page);

fn scope(tenant: &str, kpi: Option<&str>) -> Value {
    json!({ "tenantId": tenant, "group": "managers", "dimension": "region", "value": "EMEA", "kpi": kpi })
}

#[tokio::test]
async fn all_of_the_api_is_authorised() {
    let gateway = Gateway::sqlite().await;
    let existing =
        format!("/api/scopes/{}", gateway.list("/api/scopes").await[0]["id"].as_str().unwrap());
    let matrix = gateway.admin("GET", "/api/tenants/acme/matrix").await.expect(200);
    // Holds the application permission *:*, which reaches nothing of Rowgate's own.
    let viewer = gateway.token(&["viewers"]);
    gateway.passed(gateway.get("/me", &viewer)).await;
    let version = gateway.metric("rowgate_policy_version").await;

    let operations = [
        ("GET", "/api/tenants/acme/matrix", Value::Null),
        ("PUT", "/api/tenants/acme/matrix", matrix),
        ("POST", "/api/tenants/acme/matrix/reset", Value::Null),
        ("GET", "/api/scopes", Value::Null),
        ("POST", "/api/scopes", scope("acme", Some("orders"))),
        ("DELETE", &existing, Value::Null),
        ("GET", "/api/users", Value::Null),
        ("GET", "/api/users/00000000-0000-4000-8000-000000000001", Value::Null),
        ("POST", "/api/users/00000000-0000-4000-8000-000000000001/revoke", Value::Null),
        ("GET", "/api/audit", Value::Null),
        ("GET", "/api/denials", Value::Null),
    ];
    let side = &gateway.node.side;
    for (method, path, body) in &operations {
        side.call(method, path).json(body).await.problem(401, "token_missing");
        side.call(method, path).bearer(&viewer).json(body).await.problem(403, "permission_denied");
    }
    side.get("/api/anything").await.problem(401, "token_missing");
    assert_eq!(gateway.metric("rowgate_policy_version").await, version);
    assert_eq!(gateway.list("/api/denials?code=permission_denied").await.len(), operations.len());

    gateway.admin("GET", "/api/anything").await.problem(404, "not_found");
    let wrong_method = gateway.admin("DELETE", "/api/audit").await;
    wrong_method.problem(405, "method_not_allowed");
    assert_eq!(wrong_method.header("allow"), "GET,HEAD");
    gateway.refused(gateway.get("/api/users", &gateway.admin_token), 404, "no_route").await;
}

#[tokio::test]
async fn an_owner_controls_only_scopes_that_name_their_kpi() {
    let gateway = Gateway::sqlite().await;
    let owner = gateway.token(&["sales-owners"]);
    let call = |method: &str, path: &str| gateway.node.side.call(method, path).bearer(&owner);
    for beyond in
        [scope("acme", None), scope("acme", Some("headcount")), scope("ke.bomet", Some("orders"))]
    {
        call("POST", "/api/scopes").json(&beyond).await.problem(403, "permission_denied");
    }
    let own = call("POST", "/api/scopes").json(&scope("acme", Some("orders"))).await.expect(201);
    assert_eq!(call("GET", "/api/scopes").await.expect(200)["items"], json!([own]));

    let manager = gateway.token(&["managers"]);
    assert_eq!(
        gateway.passed(gateway.get("/orders", &manager)).await.target,
        "/orders?region=EMEA"
    );
    let other_kpi =
        gateway.refused(gateway.get("/api/kpis/headcount/data", &manager), 403, "no_scope").await;
    assert_eq!(other_kpi["reason"]["dimensions"], json!(["region", "site"]));

    let for_all_kpis = &gateway.list("/api/scopes?group=sales-na").await[0];
    let path = |scope: &Value| format!("/api/scopes/{}", scope["id"].as_str().unwrap());
    call("DELETE", &path(for_all_kpis)).await.problem(403, "permission_denied");
    call("DELETE", &path(&own)).await.expect(204);
    call("DELETE", &path(&own)).await.problem(404, "not_found");
}

async fn a_tenants_administrator_sees_nothing_of_other_tenants(database: Database) {
    let gateway = Gateway::start(database).await;
    let (outsider, insider) =
        (person(&["supervisors", "bomet-admins"]), person(&["managers", "supervisors"]));
    gateway
        .refused(gateway.get("/orders", &gateway.entra().access_token(&insider)), 403, "no_scope")
        .await;
    gateway.passed(gateway.get("/me", &gateway.entra().access_token(&outsider))).await;
    gateway
        .refused(
            gateway.post("/pgr-services/v2/_close", &gateway.token(&[])),
            403,
            "function_denied",
        )
        .await;
    let foreign =
        gateway.admin("POST", "/api/scopes").json(&scope("ke.bomet", None)).await.expect(201);

    // A scope on a global group must not show that group's members.
    gateway
        .give_scope(json!({ "group": "bomet-admins", "dimension": "region", "value": "NA" }))
        .await;
    let admin = gateway.token(&["acme-admins"]);
    let call = |method: &str, path: &str| gateway.node.side.call(method, path).bearer(&admin);
    for path in ["/api/users", "/api/audit", "/api/denials", "/api/scopes"] {
        let reply = call("GET", path).await;
        assert!(!reply.expect(200)["items"].as_array().unwrap().is_empty(), "{path}");
        for secret in ["ke.bomet", "upervisors", "SUPERVISOR", &outsider.oid.to_string()] {
            assert!(!reply.text.contains(secret), "{path} shows {secret}: {}", reply.text);
        }
    }
    call("GET", &format!("/api/users/{}", outsider.oid)).await.problem(404, "not_found");
    call("GET", "/api/tenants/ke.bomet/matrix").await.problem(403, "permission_denied");
    call("DELETE", &format!("/api/scopes/{}", foreign["id"].as_str().unwrap()))
        .await
        .problem(404, "not_found");
    call("POST", "/api/tenants/acme.eu/matrix/reset").await.expect(200);
}

#[tokio::test]
async fn a_bad_scope_is_refused_with_its_cause() {
    let gateway = Gateway::sqlite().await;
    let with = |name: &str, value: Value| {
        let mut scope = scope("acme", None);
        scope[name] = value;
        scope
    };
    let cases = [
        (with("tenantId", json!("nowhere")), "no tenant"),
        (with("group", json!("nobody")), "no group"),
        (with("group", json!("supervisors")), "acme has no group"),
        (with("group", Value::Null), "exactly one"),
        (with("user", json!(CLIENT_ID)), "exactly one"),
        (
            json!({ "tenantId": "acme", "user": CLIENT_ID, "dimension": "region", "value": "NA" }),
            "no user",
        ),
        (
            json!({ "tenantId": "acme", "user": "pat@acme.example", "dimension": "region", "value": "NA" }),
            "object id",
        ),
        (with("dimension", json!("colour")), "no dimension"),
        (
            json!({ "tenantId": "acme", "group": "managers", "dimension": "site", "value": "x", "kpi": "orders" }),
            "orders has no dimension",
        ),
        (with("value", json!("")), "empty"),
        (with("value", json!("NA ")), "space"),
        (with("value", json!("a\u{0}b")), "control"),
        (with("value", json!("x".repeat(257))), "256"),
        (with("value", json!(7)), "value: invalid type"),
        (with("validUntil", json!(now_millis() / 1000 + 3600)), "milliseconds"),
        (with("validUntil", json!("31/01/2099")), "not a time"),
        (with("validUntil", json!("2099-01-31T10:00:00")), "offset"),
        (with("valid_until", json!("2099-01-31")), "unknown field"),
    ];
    for (body, words) in cases {
        assert_mentions(
            &gateway.admin("POST", "/api/scopes").json(&body).await.problem(422, "invalid_change")
                ["detail"],
            &[words],
        );
    }
    gateway.admin("POST", "/api/scopes").body("{").await.problem(400, "invalid_json");
    gateway
        .admin("POST", "/api/scopes")
        .body("[".repeat(100_000))
        .await
        .problem(400, "invalid_json");
    gateway
        .admin("POST", "/api/scopes")
        .body(" ".repeat((4 << 20) + 1))
        .await
        .problem(413, "body_too_large");
    assert_eq!(gateway.list("/api/scopes").await.len(), 1);

    let dated = with("validUntil", json!("2099-12-31"));
    let made =
        gateway.admin("POST", "/api/scopes").body(format!("\u{feff}{dated}")).await.expect(201);
    assert_eq!(made["validUntil"], 4_102_444_800_000_i64, "the last day counts in full");
    gateway
        .admin("POST", "/api/scopes")
        .json(&with("validUntil", json!("9999-12-31")))
        .await
        .expect(201);
    let twin =
        gateway.admin("POST", "/api/scopes").json(&dated).await.problem(409, "already_exists");
    assert_mentions(&twin["detail"], &[made["id"].as_str().unwrap()]);
}

async fn lists_filter_and_page(database: Database) {
    let gateway = Gateway::start(database).await;
    for _ in 0..5 {
        gateway.refused(gateway.get("/orders", &gateway.token(&[])), 403, "function_denied").await;
    }
    gateway.give_scope(scope("acme", None)).await;
    for path in ["/api/users", "/api/audit", "/api/denials", "/api/scopes"] {
        let (mut paged, mut cursor) = (Vec::new(), String::new());
        for _ in 0..100 {
            let page =
                gateway.admin("GET", &format!("{path}?limit=1&cursor={cursor}")).await.expect(200);
            paged.extend(page["items"].as_array().unwrap().clone());
            let Some(next) = page["next"].as_str() else { break };
            cursor = next.into();
        }
        assert!(paged.len() > 1);
        assert_eq!(paged, gateway.list(path).await, "{path}");
    }

    for path in ["/api/audit", "/api/denials"] {
        let times: Vec<i64> =
            gateway.list(path).await.iter().map(|entry| entry["at"].as_i64().unwrap()).collect();
        assert!(times.is_sorted_by(|newer, older| newer >= older));
        let at = times[2];
        let exact = gateway.list(&format!("{path}?from={at}&to={at}")).await;
        assert_eq!(exact.len(), times.iter().filter(|time| **time == at).count());
        assert!(gateway.list(&format!("{path}?to=2020-01-01")).await.is_empty());
    }
    let by_file = gateway.list("/api/audit?actor=system:policy-file&schemaCode=Scope,Tenant").await;
    assert_eq!(by_file.len(), 4);
    assert!(gateway.list("/api/denials?code=%27%20OR%201=1--").await.is_empty());
    for query in [
        "denials?user=nobody@acme.example",
        "denials/export?user=pat",
        "audit?actor=nobody@acme.example",
        "audit?limit=0",
        "audit?schemaCode=Nope",
        "audit?from=yesterday",
        "audit?actor=%00",
        "users?serach=a",
        "users?cursor=x",
    ] {
        gateway.admin("GET", &format!("/api/{query}")).await.problem(400, "invalid_parameter");
    }
}

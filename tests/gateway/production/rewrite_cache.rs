//! A repeated query is rewritten once, and never with another caller's rows or an older rule.

use super::*;

const ROUTES: &str = r#"
[[routes]]
path = "/cached/sql"
upstream = "echo"
tenant = "acme"
kpi = "orders"
[[routes.rows]]
via = "sql"
at = { query = "q" }
dialect = "sqlite"
tables = { orders = { region = "region" }, parts = { region = "area" } }
table_kpis = { parts = "parts" }

[[routes]]
path = "/cached/prometheus/{*rest}"
upstream = "echo"
tenant = "acme"
kpi = "orders"
rows = [{ via = "promql", map = { region = "region" } }]
"#;

async fn forwarded(gateway: &Gateway, target: &str, token: &str) -> String {
    let target = gateway.passed(gateway.get(target, token)).await.target;
    percent_encoding::percent_decode_str(&target.replace('+', " ")).decode_utf8().unwrap().into()
}

async fn hits(gateway: &Gateway) -> f64 {
    gateway.metric(r#"rowgate_cache_lookups_total{cache="rewrites",result="hit"}"#).await
}

async fn start() -> Gateway {
    let mut setup = Setup::sqlite().await.with("routes", ROUTES);
    let parts = r#"{ id = "parts", dimensions = ["region"] }, { id = "orders","#;
    setup.policy = setup.policy.replacen(r#"{ id = "orders","#, parts, 1);
    setup.start().await
}

#[tokio::test]
async fn sql_is_kept_for_its_rule_and_the_rows_of_each_table() {
    let mut gateway = start().await;
    let (na, emea) = (gateway.manager_of(&["NA"]).await, gateway.manager_of(&["EMEA"]).await);
    let own = format!("/cached/sql?{}", encode(&[("q", "SELECT * FROM orders")]));
    for (token, list) in [(&na, "IN ('NA')"), (&emea, "IN ('EMEA')")].repeat(2) {
        assert_mentions(&forwarded(&gateway, &own, token).await, &[list]);
    }
    assert_eq!(hits(&gateway).await, 2.0);

    // The rows of the other KPI change, and those of the route's own do not.
    let joined = format!("/cached/sql?{}", encode(&[("q", "SELECT * FROM orders, parts")]));
    let token = gateway.token(MANAGER);
    for region in ["APAC", "EMEA"] {
        let grant = json!({ "tenantId": "acme", "group": "sales-na", "kpi": "parts", "access": "RESTRICTED", "rows": { "region": [region] } });
        let id = gateway.admin("POST", "/api/grants").json(&grant).await.expect(201)["id"].clone();
        let first = forwarded(&gateway, &joined, &token).await;
        assert_eq!(first.matches("APAC").count() + first.matches("EMEA").count(), 1, "{first}");
        assert_mentions(&first, &[region]);
        assert_eq!(forwarded(&gateway, &joined, &token).await, first);
        gateway.admin("DELETE", &format!("/api/grants/{}", id.as_str().unwrap())).await.expect(204);
        assert!(!forwarded(&gateway, &joined, &token).await.contains(region));
    }
    assert_eq!(hits(&gateway).await, 4.0);

    gateway.setup.config = gateway
        .setup
        .config
        .replace(r#"orders = { region = "region" }"#, r#"orders = { region = "zone" }"#);
    gateway.reload().await;
    assert_mentions(&forwarded(&gateway, &own, &na).await, &["\"zone\""]);
}

#[tokio::test]
async fn promql_is_kept_for_its_rows_and_its_step() {
    let gateway = start().await;
    let (na, emea) = (gateway.manager_of(&["NA"]).await, gateway.manager_of(&["EMEA"]).await);
    let cases =
        [(&na, 60, r#""NA"}[1m]"#), (&emea, 60, r#""EMEA"}[1m]"#), (&na, 120, r#""NA"}[2m]"#)];
    for start in [0, 30] {
        for (token, step, expected) in cases {
            let (query, end) = (encode(&[("query", "rate(sales[step()])")]), start + 3600);
            let target = format!(
                "/cached/prometheus/api/v1/query_range?{query}&start={start}&end={end}&step={step}"
            );
            assert_mentions(&forwarded(&gateway, &target, token).await, &[expected]);
        }
    }
    assert_eq!(hits(&gateway).await, 3.0);
}

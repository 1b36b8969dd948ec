//! What is stored, and what happens without the database.

use nix::sys::signal::Signal;

use crate::harness::process::finish;
use crate::harness::relay::Relay;
use crate::harness::*;
use crate::matrix::with_cell;

const MANAGER: &[&str] = &["managers", "sales-na"];

on_both_databases!(
    everything_survives_a_restart,
    a_warm_request_calls_only_the_upstream,
    the_audit_chain_shows_tampering,
    a_second_node_follows_the_log,
    retention_prunes_history_and_denials_but_not_the_audit,
);

fn emea() -> Value {
    json!({ "tenantId": "acme", "group": "sales-na", "dimension": "region", "value": "EMEA" })
}

async fn everything_survives_a_restart(database: Database) {
    let mut gateway = Gateway::start(database).await;
    let manager = gateway.token(MANAGER);
    let matrix = "/api/tenants/acme/matrix";
    let grid = with_cell(
        &gateway.admin("GET", matrix).await.expect(200),
        "VIEWER",
        "VIEW_DASHBOARD",
        "no",
    );
    gateway.admin("PUT", matrix).json(&grid).await.expect(200);
    let from_file = gateway.list("/api/scopes").await[0]["id"].as_str().unwrap().to_owned();
    gateway.admin("DELETE", &format!("/api/scopes/{from_file}")).await.expect(204);
    gateway.refused(gateway.get("/orders", &manager), 403, "no_scope").await;

    let stored = async |gateway: &Gateway| {
        let paths = [matrix, "/api/users", "/api/scopes", "/api/audit", "/api/denials"];
        futures_util::future::join_all(
            paths.map(async |path| gateway.admin("GET", path).await.expect(200)),
        )
        .await
    };
    let before = stored(&gateway).await;
    gateway.setup.policy = "the initial policy is read only once".into();
    gateway.restart().await;
    assert_eq!(stored(&gateway).await, before);

    gateway.give_scope(emea()).await;
    gateway.node.process.signal(Signal::SIGKILL);
    gateway.node = gateway.setup.spawn().await;
    assert_eq!(
        gateway.passed(gateway.get("/orders", &manager)).await.target,
        "/orders?region=EMEA"
    );
    gateway
        .refused(gateway.get("/orders", &gateway.token(&["viewers"])), 403, "function_denied")
        .await;
}

async fn a_warm_request_calls_only_the_upstream(database: Database) {
    let gateway = Gateway::start(database).await;
    let manager = gateway.token(MANAGER);
    gateway.passed(gateway.get("/orders", &manager)).await;
    gateway.node.process.line_with(r#""version":"1.0""#).await;
    let uses = async || {
        let series = ["commit", "read", "denials"]
            .map(|it| format!("rowgate_database_operations_total{{operation=\"{it}\"}}"));
        futures_util::future::join_all(series.iter().map(|it| gateway.metric(it))).await
    };
    let before = uses().await;
    assert!(before[0] > 0.0);
    gateway.entra().server().take_received();

    // With no table left to read or write, any use of the database would fail.
    let tables = ["log_head", "records", "history", "audit", "newest_tokens", "denials"];
    let hide =
        tables.map(|table| format!("ALTER TABLE {table} RENAME TO hidden_{table};")).concat();
    database::execute(&gateway.setup.variables["DATABASE"], &hide).await;
    for _ in 0..100 {
        assert_eq!(
            gateway.passed(gateway.get("/orders", &manager)).await.target,
            "/orders?region=NA"
        );
    }
    assert_eq!(uses().await, before);
    assert!(gateway.entra().server().take_received().is_empty());
    gateway
        .refused(gateway.get("/orders", &gateway.token(MANAGER)), 503, "database_unavailable")
        .await;
}

#[tokio::test]
async fn an_outage_serves_known_users_and_forgets_no_removal() {
    let mut setup = Setup::new(Database::Postgres).await;
    let relay = Relay::insert(&mut setup).await;
    let gateway = setup.start().await;
    let (viewer, leaver) = (person(&["viewers"]), person(&["viewers"]));
    let leavers_old_token = gateway.token_at(&leaver, -100);
    for token in [&gateway.token_at(&viewer, -100), &leavers_old_token] {
        gateway.passed(gateway.get("/orders", token)).await;
    }
    gateway.list("/api/users").await;

    relay.set_cut(true);
    gateway.passed(gateway.get("/orders", &gateway.token_at(&viewer, 0))).await;
    let left = gateway.token_at(&Account { groups: vec![], ..leaver }, 0);
    for token in [&left, &leavers_old_token] {
        gateway.refused(gateway.get("/orders", token), 503, "database_unavailable").await;
    }
    gateway.admin("POST", "/api/scopes").json(&emea()).await.problem(503, "database_unavailable");

    // The requests above can all fall between two polls, and only a poll reports an outage.
    gateway.node.process.line_with("the database was lost").await;
    relay.set_cut(false);
    gateway.node.process.line_with("the database is back").await;
    gateway.refused(gateway.get("/orders", &leavers_old_token), 403, "function_denied").await;
    assert_eq!(gateway.list("/api/scopes").await.len(), 1);
}

#[tokio::test]
async fn a_node_that_is_cut_off_for_too_long_stops_serving() {
    let mut setup = Setup::new(Database::Postgres).await.with("database", "max_staleness = '3s'");
    let relay = Relay::insert(&mut setup).await;
    let gateway = setup.start().await;
    let viewer = gateway.token(&["viewers"]);
    gateway.passed(gateway.get("/orders", &viewer)).await;

    relay.set_cut(true);
    eventually("the node is not ready", async || {
        (gateway.node.side.get("/readyz").await.status == 503).then_some(())
    })
    .await;
    gateway.refused(gateway.get("/orders", &viewer), 503, "database_unavailable").await;
    relay.set_cut(false);
    gateway.node.ready().await;
    gateway.passed(gateway.get("/orders", &viewer)).await;
}

async fn the_audit_chain_shows_tampering(database: Database) {
    let gateway = Gateway::start(database).await;
    gateway.give_scope(emea()).await;
    let last = gateway.list("/api/audit?limit=1").await.remove(0);
    let verify = async || finish(gateway.setup.command(&["audit", "verify"])).await;
    let (is_whole, said) = verify().await;
    assert!(is_whole);
    assert_mentions(&said, &[&format!("{} entries", last["id"]), last["hash"].as_str().unwrap()]);

    let damage = [
        (
            format!("DELETE FROM audit WHERE version = {}", last["id"]),
            format!("entry {} is missing", last["id"]),
        ),
        ("DELETE FROM audit WHERE version = 9".into(), "entry 9 is missing".into()),
        (
            "UPDATE audit SET actor_user_id = 'x' WHERE version = 5".into(),
            "entry 5 was altered".into(),
        ),
    ];
    for (sql, words) in damage {
        database::execute(&gateway.setup.variables["DATABASE"], &sql).await;
        let (is_whole, said) = verify().await;
        assert!(!is_whole);
        assert_mentions(&said, &[&words]);
    }
}

async fn a_second_node_follows_the_log(database: Database) {
    let gateway = Gateway::start(database).await;
    let (other, manager) = (gateway.setup.spawn().await, gateway.token(MANAGER));
    let seen_by_other = async |expected: &[&str]| {
        let probe = async || {
            let body = other.proxy.get("/api/kpis/orders/data").bearer(&manager).await.expect(200);
            (column(&body, "region") == expected).then_some(())
        };
        eventually("the other node has the change", probe).await;
    };
    seen_by_other(&["NA"]).await;
    let id = gateway.give_scope(emea()).await;
    seen_by_other(&["EMEA", "NA"]).await;
    gateway.admin("DELETE", &format!("/api/scopes/{id}")).await.expect(204);
    seen_by_other(&["NA"]).await;

    let resets = (0..20).map(|turn| {
        let side = if turn % 2 == 0 { &gateway.node.side } else { &other.side };
        side.call("POST", "/api/tenants/acme/matrix/reset")
            .bearer(&gateway.admin_token)
            .into_future()
    });
    let replies = futures_util::future::join_all(resets).await;
    let mut versions: Vec<u64> =
        replies.iter().map(|reply| reply.expect(200)["version"].as_u64().unwrap()).collect();
    versions.sort_unstable();
    assert_eq!(versions, Vec::from_iter(2..22));
    assert!(finish(gateway.setup.command(&["audit", "verify"])).await.0);
}

async fn retention_prunes_history_and_denials_but_not_the_audit(database: Database) {
    let mut gateway = Gateway::start(database).await;
    let manager = gateway.token(MANAGER);
    gateway.refused(gateway.get("/orders?region=EMEA", &manager), 403, "outside_scope").await;
    let id = gateway.give_scope(emea()).await;
    gateway.admin("DELETE", &format!("/api/scopes/{id}")).await.expect(204);
    let (url, audit) =
        (gateway.setup.variables["DATABASE"].clone(), gateway.list("/api/audit").await);
    let whole_rows = format!(
        "SELECT COUNT(*) FROM history WHERE record_key = '{id}' AND COALESCE(before_json, after_json) LIKE '%EMEA%'"
    );
    assert_eq!(database::count(&url, &whole_rows).await, 2);

    gateway.node.process.terminate().await;
    database::execute(
        &url,
        "UPDATE history SET at = 1 WHERE after_json IS NOT NULL; UPDATE denials SET at = 1; UPDATE pruning SET due_at = 0",
    )
    .await;
    gateway.node = gateway.setup.spawn().await;
    let left = "SELECT (SELECT COUNT(*) FROM history) + (SELECT COUNT(*) FROM denials)";
    eventually("old rows are pruned", async || {
        (database::count(&url, left).await == 1).then_some(())
    })
    .await;
    assert_eq!(gateway.list("/api/audit").await, audit);
    gateway.passed(gateway.get("/orders", &manager)).await;
}

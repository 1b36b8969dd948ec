//! Nodes that share one PostgreSQL. How soon a change holds is measured in `bench/cluster.py`.

use futures_util::future::join_all;
use rowgate::demo::Server;

use super::*;
use crate::harness::browser::Browser;
use crate::harness::relay::Relay;

#[tokio::test]
async fn nodes_that_start_together_migrate_load_prune_and_announce_once() {
    let receiver = Server::start(|_| axum::Router::new().fallback(async || ())).await.unwrap();
    let webhook =
        format!("[webhook]\nurl = '{}'\nsecret = 'a-secret-for-this-test'", receiver.url());
    let setup = Setup::new(Database::Postgres).await.with("routes", &webhook);
    let commands: Vec<_> = (0..4).map(|_| setup.command(&["serve"])).collect();
    let nodes = join_all(commands.into_iter().map(Node::spawn)).await;
    join_all(nodes.iter().map(Node::ready)).await;
    let url = &setup.variables["DATABASE"];
    assert_eq!(
        database::count(url, "SELECT COUNT(*) FROM audit WHERE schema_code = 'Tenant'").await,
        3
    );

    for node in &nodes {
        let asked = json!({ "tenantId": "acme", "kpi": "orders", "reason": "x", "scopes": { "region": ["NA"] } });
        node.side
            .call("POST", "/api/requests")
            .bearer(&setup.entra.access_token(&person(&[])))
            .json(&asked)
            .await
            .expect(201);
    }
    let undelivered = "SELECT COUNT(*) FROM audit, webhook WHERE schema_code = 'AccessRequest' AND version > delivered_version";
    eventually("all are announced", async || {
        (database::count(url, undelivered).await == 0).then_some(())
    })
    .await;
    assert_eq!(receiver.take_received().len(), 4);
    let prunings = join_all(
        nodes.iter().map(|it| it.metric(r#"rowgate_database_operations_total{operation="prune"}"#)),
    )
    .await;
    assert_eq!(prunings.iter().sum::<f64>(), 1.0);
}

#[tokio::test]
async fn a_change_is_announced_and_arrives_even_if_that_is_lost() {
    let gateway = Setup::new(Database::Postgres)
        .await
        .with_secret()
        .with("server", "public_url = 'http://localhost:1'")
        .start()
        .await;
    let (other, account, url) =
        (gateway.setup.spawn().await, person(MANAGER), &gateway.setup.variables["DATABASE"]);
    other.ready().await;
    let listeners =
        "FROM pg_stat_activity WHERE query LIKE 'LISTEN%' AND datname = current_database()";
    let both_listen = async || {
        hears_notifications(&gateway.node, url).await;
        hears_notifications(&other, url).await;
    };
    both_listen().await;
    let mut listener = sqlx::postgres::PgListener::connect(url).await.unwrap();
    listener.listen("rowgate").await.unwrap();
    let id = gateway.give_scope(scope_of("EMEA")).await;
    tokio::time::timeout(PATIENCE, listener.recv()).await.unwrap().unwrap();
    drop(listener);

    let mut browser = Browser { host: "localhost:1".into(), ..Browser::at(&gateway.node.proxy) };
    browser.sign_in(&gateway, &account, "/me").await;
    let elsewhere = Browser { port: other.proxy.clone(), ..browser };
    let answers = async |status| {
        eventually("the other node follows", async || {
            (elsewhere.get("/orders?region=EMEA").await.status == status).then_some(())
        })
        .await;
    };
    answers(200).await;
    database::execute(url, &format!("SELECT pg_terminate_backend(pid) {listeners}")).await;
    gateway.admin("DELETE", &format!("/api/scopes/{id}")).await.expect(204);
    answers(403).await;
    gateway.admin("POST", &format!("/api/users/{}/revoke", account.oid)).await.expect(204);
    answers(401).await;
    both_listen().await;
}

#[tokio::test]
async fn a_node_that_was_cut_off_catches_up_before_it_serves_again() {
    let gateway = Gateway::start(Database::Postgres).await;
    let (id, manager) = (gateway.give_scope(scope_of("EMEA")).await, gateway.token(MANAGER));
    let Gateway { node, setup, admin_token } = gateway;
    let mut setup = setup.with("database", "max_staleness = '3s'");
    let relay = Relay::insert(&mut setup).await;
    let cut_off = setup.spawn().await;
    cut_off.ready().await;
    let status = async || cut_off.proxy.get("/orders?region=EMEA").bearer(&manager).await.status;
    assert_eq!(status().await, 200);

    relay.set_cut(true);
    node.side.call("DELETE", &format!("/api/scopes/{id}")).bearer(&admin_token).await.expect(204);
    eventually("it stops serving", async || (status().await == 503).then_some(())).await;
    assert!(cut_off.metric("rowgate_policy_staleness_seconds").await >= 3.0);
    setup.echo.take_received();
    relay.set_cut(false);
    assert_eq!(
        eventually("it serves again", async || Some(status().await).filter(|it| *it != 503)).await,
        403
    );
    assert!(setup.echo.take_received().is_empty());
}

#[tokio::test]
async fn a_node_starts_and_follows_while_another_holds_the_write_lock() {
    let gateway = Gateway::start(Database::Postgres).await;
    let manager = gateway.token(MANAGER);
    gateway.passed(gateway.get("/orders", &manager)).await;
    let mut writer = database::connect(&gateway.setup.variables["DATABASE"]).await;
    let lock = sqlx::raw_sql("BEGIN; UPDATE log_head SET version = version");
    lock.execute(&mut writer).await.unwrap();

    let other = gateway.setup.spawn().await;
    other.ready().await;
    // Its writer now waits for the lock, to store this token.
    assert_eq!(other.proxy.get("/orders").bearer(&manager).await.status, 200);
    let polls = || other.metric(r#"rowgate_database_operations_total{operation="follow"}"#);
    let enough = polls().await + 10.0;
    eventually("it keeps polling", async || (polls().await > enough).then_some(())).await;
    assert!(!other.process.output().contains("the database was lost"));
}

#[tokio::test]
async fn a_request_outlasts_a_pause_of_the_database() {
    let gateway = Gateway::start(Database::Postgres).await;
    let id = gateway.give_scope(scope_of("EMEA")).await;
    let delete = || gateway.admin("DELETE", &format!("/api/scopes/{id}")).into_future();
    delete().await.expect(204);
    let url = &gateway.setup.variables["DATABASE"];
    let mut holder = database::connect(url).await;
    sqlx::raw_sql("BEGIN; LOCK TABLE log_head").execute(&mut holder).await.unwrap();

    // A poll that the node has given up still waits in PostgreSQL.
    let polls = "SELECT COUNT(*) FROM pg_stat_activity WHERE datname = current_database() \
                 AND wait_event_type = 'Lock' AND query = 'SELECT version, logouts FROM log_head'";
    let pause = async {
        eventually("it has given up two polls", async || {
            (database::count(url, polls).await >= 3).then_some(())
        })
        .await;
        drop(holder);
    };
    // The node catches up before it refuses a change.
    tokio::join!(delete(), pause).0.expect(404);
    assert!(!gateway.node.process.output().contains("the database was lost"));
}

#[tokio::test]
async fn a_faulty_change_is_refused_without_the_write_lock() {
    let gateway = Gateway::start(Database::Postgres).await;
    gateway.list("/api/scopes").await;
    let mut writer = database::connect(&gateway.setup.variables["DATABASE"]).await;
    let lock = sqlx::raw_sql("BEGIN; UPDATE log_head SET version = version");
    lock.execute(&mut writer).await.unwrap();

    let scope =
        json!({ "tenantId": "acme", "group": "none", "dimension": "region", "value": "NA" });
    assert_eq!(gateway.admin("POST", "/api/scopes").json(&scope).await.status, 422);
    let rows = "tenant,group,dimension,value\nacme,sales-na,region,EMEA\nacme,none,region,NA";
    let refusal = gateway
        .admin("POST", "/api/scopes/import")
        .header("content-type", "text/csv")
        .body(rows)
        .await;
    assert_mentions(&refusal.text, &["Row 3"]);
}

#[tokio::test]
async fn a_change_may_rest_on_one_that_another_node_has_just_made() {
    let gateway = Gateway::sqlite().await;
    let other = gateway.setup.spawn().await;
    other.ready().await;
    for number in 0..10 {
        let id = format!("new-{number}");
        let group = json!({ "id": id, "name": id, "tenantId": "acme" });
        gateway.admin("POST", "/api/groups").json(&group).await.expect(201);
        let scope =
            json!({ "tenantId": "acme", "group": id, "dimension": "region", "value": "NA" });
        other
            .side
            .call("POST", "/api/scopes")
            .bearer(&gateway.admin_token)
            .json(&scope)
            .await
            .expect(201);
    }
}

#[tokio::test]
async fn a_review_opens_on_what_another_node_has_just_changed() {
    let gateway = Gateway::sqlite().await;
    let other = gateway.setup.spawn().await;
    other.ready().await;
    for count in 1..=10 {
        let name = format!("member-{count}");
        gateway.member(&name, &["managers", "sales-na"]).await;
        let opening = other.side.call("POST", "/api/reviews").bearer(&gateway.admin_token);
        let review =
            opening.json(&json!({ "tenantId": "acme", "kpi": "orders" })).await.expect(201);
        let path = format!("/api/reviews/{}", review["id"].as_str().unwrap());
        let close = gateway.admin("POST", &format!("{path}/close"));
        close.json(&json!({ "undecided": "keep" })).await.expect(200);
        assert_eq!(gateway.list(&format!("{path}/items?search=member-")).await.len(), count);
    }
}

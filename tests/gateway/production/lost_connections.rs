//! Connections that vanish without a word, as idle ones do behind Azure's load balancers. How soon a
//! revocation then holds is measured in `bench/cluster.py`.

use std::time::Duration;

use rowgate::demo::Server;

use super::*;
use crate::harness::relay::Relay;

#[tokio::test]
async fn a_node_replaces_its_database_connections_and_listens_again() {
    let gateway = Gateway::start(Database::Postgres).await;
    let (id, manager) = (gateway.give_scope(scope_of("EMEA")).await, gateway.token(MANAGER));
    let Gateway { node, setup, admin_token } = gateway;
    let url = setup.variables["DATABASE"].clone();
    // A node that waited on a lost connection for longer would answer 503, and fail the test.
    let mut setup = setup.with("database", "max_staleness = '8s'");
    let relay = Relay::insert(&mut setup).await;
    let behind = setup.spawn().await;
    behind.ready().await;
    hears_notifications(&behind, &url).await;
    let status = async || behind.proxy.get("/orders?region=EMEA").bearer(&manager).await.status;
    assert_eq!(status().await, 200);
    let audit = || behind.side.get("/api/audit").bearer(&admin_token).into_future();
    futures_util::future::join_all((0..8).map(|_| audit())).await;

    relay.forget();
    node.side.call("DELETE", &format!("/api/scopes/{id}")).bearer(&admin_token).await.expect(204);
    let next = eventually("it follows", async || Some(status().await).filter(|it| *it != 200));
    assert_eq!(next.await, 403);
    setup.echo.take_received();
    assert_eq!((status().await, setup.echo.take_received().len()), (403, 0));

    // The first write and the first read succeed, though every connection of the pool is lost.
    let give = behind.side.call("POST", "/api/scopes").bearer(&admin_token);
    give.json(&scope_of("APAC")).await.expect(201);
    hears_notifications(&behind, &url).await;
    relay.forget();
    audit().await.expect(200);
}

#[tokio::test]
async fn a_connection_that_is_lost_with_the_write_lock_fails_no_other_nodes_revocation() {
    let gateway = Gateway::start(Database::Postgres).await;
    let id = gateway.give_scope(scope_of("EMEA")).await;
    let Gateway { node, mut setup, admin_token } = gateway;
    let url = setup.variables["DATABASE"].clone();
    let relay = Relay::insert(&mut setup).await;
    let behind = setup.spawn().await;
    behind.ready().await;
    let is_one_writer = async |condition: &str| {
        let sql = format!(
            "SELECT COUNT(*) FROM pg_stat_activity WHERE datname = current_database() \
             AND query LIKE 'UPDATE log_head%' AND {condition}"
        );
        (database::count(&url, &sql).await == 1).then_some(())
    };
    let give = || {
        let call = behind.side.call("POST", "/api/scopes").bearer(&admin_token);
        call.json(&scope_of("APAC")).into_future()
    };
    // So that the first write behind the relay is the one below.
    behind.side.get("/api/scopes").bearer(&admin_token).await.expect(200);

    // The test has the lock until the connection that waits for it is forgotten.
    let mut holder = database::connect(&url).await;
    sqlx::raw_sql("BEGIN; SELECT 1 FROM log_head FOR UPDATE").execute(&mut holder).await.unwrap();
    let revoke = async {
        eventually("the write waits", async || is_one_writer("wait_event_type = 'Lock'").await)
            .await;
        relay.forget();
        drop(holder);
        eventually("it has the lock", async || is_one_writer("state LIKE 'idle in%'").await).await;
        node.side.call("DELETE", &format!("/api/scopes/{id}")).bearer(&admin_token).await
    };
    let (lost, revoked) = tokio::join!(give(), revoke);
    revoked.expect(204);
    // 201 if a token's write met the loss in its place.
    assert!([503, 201].contains(&lost.status), "{}", lost.status);
    let stored = "SELECT COUNT(*) FROM audit WHERE after_json LIKE '%APAC%'";
    assert_eq!(database::count(&url, stored).await, i64::from(lost.status == 201));
}

async fn behind_relay(more: &str) -> (Gateway, Relay, Process) {
    let service = Process::spawn(tool("node", "http2-service.js", &[]));
    let address = service.line_with("127.0.0.1:").await.parse().unwrap();
    let relay = Relay::to(address).await;
    let config = format!(
        "[upstreams.far]\nservers = ['http://{}']\nprotocol = 'http2'\n{more}\n{}",
        relay.address,
        open_route("/far", "far"),
    );
    let mut setup = Setup::sqlite().await.with("routes", &config);
    setup.config = setup.config.replace("threads = 2", "threads = 1");
    let gateway = setup.start().await;
    assert_eq!(gateway.node.proxy.get("/far").await.status, 200);
    (gateway, relay, service)
}

#[tokio::test]
async fn a_lost_http2_connection_to_an_upstream_costs_one_timeout_at_most() {
    let (gateway, relay, _service) = behind_relay("read_timeout = '2s'").await;
    relay.forget();
    assert!([200, 504].contains(&gateway.node.proxy.get("/far").await.status));
    for _ in 0..7 {
        assert_eq!(gateway.node.proxy.get("/far").await.status, 200);
    }
}

#[tokio::test]
async fn a_lost_http2_connection_is_replaced_even_if_no_caller_waits_for_the_timeout() {
    let (gateway, relay, _service) = behind_relay("read_timeout = '10m'").await;
    relay.forget();
    let impatient = async || {
        let call = gateway.node.proxy.get("/far").into_future();
        tokio::time::timeout(Duration::from_secs(1), call).await.ok()
    };
    assert_eq!(eventually("a call is answered", impatient).await.status, 200);
}

#[tokio::test]
async fn lost_http1_connections_to_an_upstream_cost_one_timeout_at_most() {
    let mut setup = Setup::sqlite().await;
    let relay = Relay::to(setup.echo.address()).await;
    let far =
        format!("[upstreams.far]\nservers = ['http://{}']\nread_timeout = '2s'\n", relay.address);
    setup = setup.with("routes", &(far + &open_route("/far", "far")));
    let gateway = setup.start().await;
    let call = || gateway.node.proxy.get("/far").into_future();
    futures_util::future::join_all((0..16).map(|_| call())).await;
    relay.forget();
    assert!([200, 504].contains(&call().await.status));
    for _ in 0..7 {
        assert_eq!(call().await.status, 200);
    }
}

/// Entra and Graph are called through the same client as the webhook.
#[tokio::test]
async fn an_announcement_and_a_span_arrive_after_their_connections_are_lost() {
    let receiver = Server::start(|_| axum::Router::new().fallback(async || ())).await.unwrap();
    let relay = Relay::to(receiver.address()).await;
    let sections = format!(
        "[webhook]\nurl = 'http://{0}/hook'\nsecret = 'a-secret-for-this-test'\n\
         [tracing]\notlp_endpoint = 'http://{0}'\nsample = 1",
        relay.address
    );
    let gateway = Setup::sqlite().await.with("routes", &sections).start().await;
    for _ in 0..2 {
        let asked = json!({ "tenantId": "acme", "kpi": "orders", "reason": "x", "scopes": { "region": ["NA"] } });
        let request = gateway.node.side.call("POST", "/api/requests").bearer(&gateway.token(&[]));
        request.json(&asked).await.expect(201);
        gateway.passed(gateway.node.proxy.get("/public")).await;
        let mut targets = std::collections::BTreeSet::new();
        eventually("both arrive", async || {
            targets.extend(receiver.take_received().into_iter().map(|it| it.target));
            (targets.len() == 2).then_some(())
        })
        .await;
        relay.forget();
    }
}

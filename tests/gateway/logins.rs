//! A login's life: storage, refresh, and every way it ends.

use futures_util::future::join_all;

use crate::harness::browser::*;
use crate::harness::*;

on_both_databases!(
    a_login_survives_a_restart_and_is_stored_unreadably,
    two_nodes_refresh_a_login_once_and_resync_its_groups,
    signing_out_ends_the_login_on_every_node,
    an_administrator_ends_all_logins_and_tokens_of_a_user,
);

async fn with_sign_in(database: Database, keys: &str) -> Gateway {
    let setup = Setup::new(database).await.with_secret().with("entra", "clock_skew = 0");
    setup.with("routes", &format!("[sign_in]\n{keys}")).start().await
}

async fn until(moment: i64) {
    eventually("that moment", async || (now_millis() > moment).then_some(())).await;
}

fn token_requests(gateway: &Gateway) -> usize {
    gateway
        .entra()
        .server()
        .take_received()
        .iter()
        .filter(|it| it.target.ends_with("/token"))
        .count()
}

async fn a_login_survives_a_restart_and_is_stored_unreadably(database: Database) {
    let mut gateway = with_sign_in(database, "").await;
    let mut browser = gateway.signed_in(&person(&["viewers"])).await;
    let uses = r#"rowgate_database_operations_total{operation="logins"}"#;
    let before = gateway.metric(uses).await;
    token_requests(&gateway);
    for _ in 0..20 {
        gateway.passed(browser.get("/orders")).await;
    }
    let made_up = gateway.node.proxy.get("/orders").header("cookie", "rowgate_login=made.up");
    gateway.refused(made_up, 401, "token_missing").await;
    assert_eq!((gateway.metric(uses).await, token_requests(&gateway)), (before, 0));

    let random = browser.cookies[0].1.split('.').next().unwrap().to_owned();
    let unreadable = format!(
        "SELECT COUNT(*) FROM logins WHERE id_hash NOT LIKE '%{random}%' AND refresh_token NOT LIKE '%refresh-%'"
    );
    assert_eq!(database::count(&gateway.setup.variables["DATABASE"], &unreadable).await, 1);
    let log = gateway.node.process.output();
    assert!(
        [&*random, "refresh-", "eyJ", "demo~secret"].iter().all(|secret| !log.contains(secret)),
        "{log}"
    );

    gateway.restart().await;
    browser.port = gateway.node.proxy.clone();
    gateway.passed(browser.get("/orders")).await;
}

/// A second node, and a browser at each node. Their login is due for a refresh, which will move its
/// user to North America's managers.
async fn login_due_for_refresh(gateway: &Gateway) -> (Node, Browser, Browser) {
    let other_node = gateway.setup.spawn().await;
    other_node.ready().await;
    gateway.entra().settings().id_token_seconds = 3;
    let account = person(&["viewers"]);
    let here = gateway.signed_in(&account).await;
    let there = Browser { port: other_node.proxy.clone(), ..here.clone() };

    gateway.entra().settings().id_token_seconds = 3600;
    let moved = Account { groups: vec!["managers".into(), "sales-na".into()], ..account };
    gateway.entra().add_account(&moved.oid.to_string(), moved);
    until(now_millis() + 3000).await;
    (other_node, here, there)
}

async fn two_nodes_refresh_a_login_once_and_resync_its_groups(database: Database) {
    let gateway = with_sign_in(database, "").await;
    let (_other_node, here, there) = login_due_for_refresh(&gateway).await;
    token_requests(&gateway);
    let calls =
        (0..40).map(|turn| [&here, &there][turn % 2].get("/api/kpis/orders/data").into_future());
    for reply in join_all(calls).await {
        assert_eq!(column(&reply.expect(200), "region"), ["NA"]);
    }
    assert_eq!(token_requests(&gateway), 1);
}

/// Nodes on SQLite get no notifications, so the other one has seldom polled by then.
#[tokio::test]
async fn a_node_that_meets_a_refreshed_login_has_the_groups_of_that_refresh() {
    let gateway = with_sign_in(Database::Sqlite, "").await;
    let (_other_node, here, there) = login_due_for_refresh(&gateway).await;
    for browser in [&here, &there] {
        let reply = browser.get("/api/kpis/orders/data").await;
        assert_eq!(column(&reply.expect(200), "region"), ["NA"]);
    }
}

#[tokio::test]
async fn a_refresh_runs_in_the_background_and_a_revoked_grant_ends_the_login() {
    let gateway = with_sign_in(Database::Sqlite, "refresh_interval = '200ms'").await;
    let account = person(&["viewers"]);
    let mut browser = gateway.signed_in(&account).await;
    let becomes = async |status| {
        eventually("the refresh", async || {
            (browser.get("/orders").await.status == status).then_some(())
        })
        .await
    };
    gateway
        .entra()
        .add_account(&account.oid.to_string(), Account { groups: vec![], ..account.clone() });
    becomes(403).await;
    gateway.entra().add_account(&account.oid.to_string(), account);
    becomes(200).await;

    gateway.entra().revoke_refresh_tokens();
    becomes(401).await;
    gateway.refused(browser.get("/orders"), 401, "login_ended").await;
    assert_mentions(&browser.open("/orders").await.header("location"), &["/authorize?"]);
}

#[tokio::test]
async fn with_entra_down_a_login_lasts_as_long_as_its_token_and_then_recovers() {
    let gateway = with_sign_in(Database::Sqlite, "refresh_interval = '1ms'").await;
    gateway.entra().settings().id_token_seconds = 6;
    let (begun, token) = (now_millis(), gateway.token(&[]));
    let browser = gateway.signed_in(&person(&[])).await;
    gateway.entra().server().set_down(true);
    token_requests(&gateway);

    let refusal = eventually("the token's end", async || {
        Some(browser.get("/me").await).filter(|it| it.status != 200)
    })
    .await;
    assert!(now_millis() >= begun + 5000);
    refusal.problem(503, "entra_unavailable");
    assert!(token_requests(&gateway) as i64 <= 2 + (now_millis() - begun) / 5000);
    gateway.passed(gateway.get("/me", &token)).await;

    gateway.entra().server().set_down(false);
    eventually("Entra is tried again", async || {
        (browser.get("/me").await.status == 200).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_login_ends_when_idle_and_at_its_lifetime() {
    let gateway = with_sign_in(Database::Sqlite, "idle_timeout = '3s'\nlifetime = '6s'").await;
    let (begun, idle) = (now_millis(), gateway.signed_in(&person(&[])).await);
    let (idle_since, busy) = (now_millis(), gateway.signed_in(&person(&[])).await);
    let keep_busy = async {
        eventually("the lifetime ends", async || {
            (busy.get("/me").await.status == 401).then_some(())
        })
        .await;
        assert!(now_millis() >= begun + 6000);
    };
    let stay_idle = async {
        until(idle_since + 3000).await;
        idle.get("/me").await.problem(401, "login_ended");
    };
    tokio::join!(keep_busy, stay_idle);
}

async fn signing_out_ends_the_login_on_every_node(database: Database) {
    let gateway = with_sign_in(database, "").await;
    let other_node = gateway.setup.spawn().await;
    let mut browser = gateway.signed_in(&person(&[])).await;
    let (copy, there) =
        (browser.clone(), Browser { port: other_node.proxy.clone(), ..browser.clone() });
    eventually("the other node knows it", async || {
        (there.get("/me").await.status == 200).then_some(())
    })
    .await;

    let unasked = browser.get("/oauth2/sign_out").header("sec-fetch-site", "cross-site").await;
    assert_mentions(&unasked.text, &["<form method=\"post\""]);
    gateway.passed(browser.get("/me")).await;

    let to_entra = browser.open("/oauth2/sign_out?rd=/public/bye").await;
    let asked = parameters(to_entra.header("location"));
    assert!(
        to_entra.header("location").contains("/oauth2/v2.0/logout?")
            && asked.contains_key("logout_hint")
            && browser.cookies.is_empty()
    );
    assert_eq!(
        asked["post_logout_redirect_uri"],
        format!("{}/oauth2/signed_out", gateway.node.proxy.origin())
    );
    assert_eq!(
        target_of(&browser.open(&format!("/oauth2/signed_out?state={}", asked["state"])).await),
        "/public/bye"
    );

    gateway.refused(copy.get("/me"), 401, "login_ended").await;
    eventually("the other node refuses it", async || {
        (there.get("/me").await.status == 401).then_some(())
    })
    .await;
}

#[tokio::test]
async fn front_channel_logout_ends_the_logins_of_one_entra_session() {
    let gateway = with_sign_in(Database::Sqlite, "").await;
    let account = person(&[]);
    let (mut browser, other_device) =
        (Browser::at(&gateway.node.proxy), gateway.signed_in(&account).await);
    let callback = approve(&gateway, &browser.open("/me").await, &account).await;
    browser.open(&callback).await;

    for query in ["", "?sid=", "?sid=unknown", "?sid=%00"] {
        gateway.node.proxy.get(&format!("/oauth2/frontchannel_logout{query}")).await.expect(200);
    }
    gateway.passed(browser.get("/me")).await;
    let logout =
        format!("/oauth2/frontchannel_logout?sid={}", parameters(&callback)["session_state"]);
    gateway.node.proxy.get(&logout).await.expect(200);
    gateway.refused(browser.get("/me"), 401, "login_ended").await;
    gateway.passed(other_device.get("/me")).await;
}

async fn an_administrator_ends_all_logins_and_tokens_of_a_user(database: Database) {
    let gateway = with_sign_in(database, "").await;
    let (account, bystander) =
        (person(&["viewers", "supervisors"]), gateway.signed_in(&person(&[])).await);
    let (browser, token) =
        (gateway.signed_in(&account).await, gateway.entra().access_token(&account));
    gateway.passed(gateway.get("/orders", &token)).await;

    let revoke = format!("/api/users/{}/revoke", account.oid);
    // The user is in ke.bomet too, which is beyond this administrator.
    for groups in [["acme-admins"], ["viewers"]] {
        gateway
            .node
            .side
            .call("POST", &revoke)
            .bearer(&gateway.token(&groups))
            .await
            .problem(403, "permission_denied");
    }
    gateway.admin("POST", &revoke).await.expect(204);
    gateway.refused(browser.get("/orders"), 401, "login_ended").await;
    // A token issued just now is backdated to before the revocation, and cannot be told apart.
    for token in [token, gateway.entra().access_token(&account)] {
        gateway.refused(gateway.get("/orders", &token), 401, "token_revoked").await;
    }
    assert_mentions(&gateway.list("/api/audit?limit=1").await[0]["afterJson"], &["revokedAt"]);

    gateway.passed(bystander.get("/me")).await;
    gateway.passed(gateway.signed_in(&account).await.get("/orders")).await;
    until(now_millis() + 1000).await;
    gateway.passed(gateway.get("/orders", &gateway.token_at(&account, 300))).await;
}

#[tokio::test]
async fn a_user_keeps_at_most_fifty_logins() {
    let gateway = with_sign_in(Database::Sqlite, "").await;
    let account = person(&[]);
    let first = gateway.signed_in(&account).await;
    for _ in 0..50 {
        gateway.signed_in(&account).await;
    }
    gateway.refused(first.get("/me"), 401, "login_ended").await;
    assert_eq!(
        database::count(&gateway.setup.variables["DATABASE"], "SELECT COUNT(*) FROM logins").await,
        50
    );
}

#[tokio::test]
async fn signing_in_again_ends_the_login_that_it_replaces() {
    let gateway = with_sign_in(Database::Sqlite, "").await;
    let mut browser = gateway.signed_in(&person(&[])).await;
    let earlier = browser.clone();
    browser.sign_in(&gateway, &person(&[]), "/oauth2/start").await;
    gateway.refused(earlier.get("/me"), 401, "login_ended").await;
    gateway.passed(browser.get("/me")).await;
}

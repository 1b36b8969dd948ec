//! A released database opens whole, and gives the same answers.

use super::*;
use crate::harness::database::count;

/// Those of release 1.
const KINDS_OF_RECORD: i64 = 17;

on_both_databases!(
    records_history_and_forwarding_are_as_released,
    a_login_outlasts_the_upgrade,
    an_open_review_is_closed_and_keeps_what_it_recorded,
    a_wrongly_matched_address_opens_and_matches_no_more
);

async fn records_history_and_forwarding_are_as_released(database: Database) {
    for release in RELEASES {
        let upgraded = Upgraded::start(release, database).await;
        let setup = &upgraded.gateway.setup;
        let kinds = count(&setup.variables["DATABASE"], "SELECT COUNT(DISTINCT kind) FROM records");
        assert!(kinds.await >= KINDS_OF_RECORD);
        upgraded.replay().await;

        let verify = async || passes(setup.command(&["audit", "verify"])).await;
        let last_hash = upgraded.setting["lastAuditHash"].as_str().unwrap();
        assert_mentions(&verify().await, &[last_hash]);
        let tenant = upgraded.gateway.node.side.call("POST", "/api/tenants");
        tenant.bearer(&upgraded.token("ada")).json(&json!({ "id": "new" })).await.expect(201);
        assert!(!verify().await.contains(last_hash), "the chain goes on");
    }
}

async fn a_login_outlasts_the_upgrade(database: Database) {
    for release in RELEASES {
        let Upgraded { mut gateway, setting, forwarded, _upstream, .. } =
            Upgraded::start(release, database).await;
        let url = gateway.setup.variables["DATABASE"].clone();
        let cookie = setting["loginCookie"].as_str().unwrap();
        let orders = |gateway: &Gateway| {
            gateway.node.proxy.get("/api/kpis/orders/data").header("cookie", cookie)
        };

        orders(&gateway).await.expect(200);
        let target = forwarded.lock().unwrap()[0]["target"].clone();
        assert_eq!(target, "/api/kpis/orders/data?region=NA&region=S%C3%A3o%20Paulo");

        // Entra is asked only if the stored refresh token can still be decrypted. This stand-in did
        // not issue it, and so ends the login.
        execute(&url, "UPDATE logins SET refresh_at = 0, vouched_until = 0").await;
        gateway.restart().await;
        gateway.entra().server().take_received();
        orders(&gateway).await.problem(401, "login_ended");
        let asked = gateway.entra().server().take_received();
        assert!(asked.iter().any(|call| call.target.ends_with("/token")), "{asked:?}");
    }
}

/// Release 1 kept each item's rows and paths in the review's own record.
async fn an_open_review_is_closed_and_keeps_what_it_recorded(database: Database) {
    let mut upgraded = Upgraded::start(Release("v1"), database).await;
    let admin = upgraded.token("ada");
    let open = upgraded.gateway.node.side.get("/api/reviews?open=true").bearer(&admin).await;
    let path = format!("/api/reviews/{}", open.expect(200)["items"][0]["id"].as_str().unwrap());
    let recorded = async |gateway: &Gateway| {
        let page = gateway.node.side.get(&format!("{path}/items")).bearer(&admin).await.expect(200);
        let fields = |item: &Value| ["access", "rows", "paths"].map(|name| item[name].clone());
        Vec::from_iter(page["items"].as_array().unwrap().iter().map(fields))
    };
    let before = recorded(&upgraded.gateway).await;
    assert_eq!(before.len(), 4);

    let close = upgraded.gateway.node.side.call("POST", &format!("{path}/close")).bearer(&admin);
    close.json(&json!({ "undecided": "keep" })).await.expect(200);
    upgraded.gateway.restart().await;
    assert_eq!(recorded(&upgraded.gateway).await, before);
}

/// Release 1 stored a guest's unverified `email` as it came, and gave by it.
async fn a_wrongly_matched_address_opens_and_matches_no_more(database: Database) {
    let mut upgraded = Upgraded::start(Release("v1"), database).await;
    let url = upgraded.gateway.setup.variables["DATABASE"].clone();
    let admin = upgraded.token("ada");
    let grants = async |gateway: &Gateway| {
        gateway.node.side.get("/api/grants").bearer(&admin).await.expect(200)["items"].clone()
    };
    let before = grants(&upgraded.gateway).await;
    let holder = before[0]["user"].as_str().unwrap();
    let as_guest = json!({
        "key": format!("{TENANT_ID}:{holder}"), "kind": "guest", "name": "Kim Lee", "email": "kim@larkspur.example",
        "username": "kim@larkspur.example", "active": true, "attributes": {}, "entraGroups": [], "appRoles": [], "tokenIssuedAt": 1,
    });
    execute(
        &url,
        &format!(
            "UPDATE records SET body = '{as_guest}' WHERE record_key = '{TENANT_ID}:{holder}'"
        ),
    )
    .await;
    upgraded.gateway.setup.entra.settings().has_graph_permission = false;
    upgraded.gateway.restart().await;

    let gateway = &upgraded.gateway;
    assert_eq!(grants(gateway).await, before);
    let listed = gateway.node.side.get("/grants").bearer(&admin).await.text;
    assert_mentions(&listed, &["Kim Lee (guest)"]);
    let again = json!({ "tenantId": before[0]["tenantId"], "kpi": "orders", "access": "FULL", "user": "kim@larkspur.example" });
    let refusal = gateway.node.side.call("POST", "/api/grants").bearer(&admin).json(&again).await;
    assert_mentions(&refusal.problem(422, "invalid_change"), &["no user has the address"]);
}

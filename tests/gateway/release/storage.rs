//! A released database opens whole, and gives the same answers.

use super::*;
use crate::harness::database::count;

/// Those of release 1.
const KINDS_OF_RECORD: i64 = 17;

on_both_databases!(records_history_and_forwarding_are_as_released, a_login_outlasts_the_upgrade);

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

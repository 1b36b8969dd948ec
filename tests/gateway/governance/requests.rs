//! Asking for access, and the webhook that announces it.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rowgate::demo::Server;

use super::*;
use crate::harness::browser::Browser;

on_both_databases!(
    an_approval_holds_from_the_next_request,
    the_webhook_is_signed_retried_and_survives_a_restart
);

fn asking(kpi: &str, scopes: Value) -> Value {
    json!({ "tenantId": "acme", "kpi": kpi, "scopes": scopes, "reason": "Quarter close" })
}

async fn an_approval_holds_from_the_next_request(database: Database) {
    let gateway = Gateway::start(database).await;
    let (owen, hilda) =
        (gateway.member("owen", &["sales-owners"]).await, gateway.people_owner().await);
    let pat = gateway.member("pat", &["managers"]).await;
    let denied = gateway.refused(gateway.get("/orders", &pat.token), 403, "no_scope").await;
    assert_mentions(&denied["requestUrl"], &["/requests/new?tenantId=acme&kpi=orders"]);

    let mut body = asking("orders", json!({ "region": ["EMEA", "NA"] }));
    body["validUntil"] = json!("2999-01-31");
    let request = pat.post("requests", body.clone()).await.expect(201);
    pat.post("requests", body).await.problem(409, "already_exists");
    assert_mentions(
        &pat.post("requests", asking("revenue", json!({ "region": ["NA"] })))
            .await
            .problem(422, "invalid_change"),
        &["product"],
    );
    let decide = |by: &Member, request: &Value, verb: &str| {
        by.call("POST", &format!("requests/{}/{verb}", id_of(request)))
    };
    decide(&pat, &request, "approve").await.problem(403, "permission_denied");
    decide(&hilda, &request, "approve").await.problem(404, "not_found");
    decide(&owen, &request, "withdraw").await.problem(403, "permission_denied");
    assert_eq!(
        (owen.list("requests?status=pending").await.len(), hilda.list("requests").await.len()),
        (1, 0)
    );
    gateway.refused(gateway.get("/orders", &pat.token), 403, "no_scope").await;

    assert_eq!(decide(&owen, &request, "approve").await.expect(200)["warnings"], json!([]));
    assert_eq!(gateway.orders_of(&pat).await, "?region=EMEA&region=NA");
    assert!(
        owen.list("scopes")
            .await
            .iter()
            .all(|it| it["kpi"] == "orders" && it["validUntil"] == request["validUntil"])
    );
    decide(&owen, &request, "deny").await.problem(409, "already_decided");

    let own = owen.post("requests", asking("orders", json!({ "region": ["*"] }))).await.expect(201);
    assert_eq!(
        decide(&owen, &own, "approve").await.problem(403, "permission_denied")["reason"]["cause"],
        "own_request"
    );
    let more =
        pat.post("requests", asking("orders", json!({ "region": ["APAC"] }))).await.expect(201);
    assert_eq!(
        decide(&owen, &more, "deny").json(&json!({ "note": "Not yours" })).await.expect(200)["note"],
        "Not yours"
    );
    assert_eq!(gateway.orders_of(&pat).await, "?region=EMEA&region=NA");

    // Someone without a role gets a grant, and the approver hears what that leaves closed.
    let dana = gateway.member("dana", &[]).await;
    let first =
        dana.post("requests", asking("orders", json!({ "region": ["NA"] }))).await.expect(201);
    assert_eq!(
        decide(&owen, &first, "approve").await.expect(200)["warnings"][0]["code"],
        "still_closed"
    );
    assert_eq!(texts(&owen.list("grants").await, "/user"), [dana.id.as_str()]);
}

#[tokio::test]
async fn an_approver_is_warned_of_pooled_scopes() {
    let gateway = Gateway::sqlite().await;
    let (owen, pat) = (
        gateway.member("owen", &["sales-owners"]).await,
        gateway.member("pat", &["managers", "sales-na"]).await,
    );
    gateway
        .give_scope(json!({ "group": "sales-na", "dimension": "product", "value": "Pumps" }))
        .await;
    let request = pat
        .post("requests", asking("revenue", json!({ "region": ["EMEA"], "product": ["Valves"] })))
        .await
        .expect(201);
    let path = format!("requests/{}", id_of(&request));
    assert_mentions(
        &owen.call("GET", &path).await.expect(200)["warnings"],
        &["pooled_scopes", "product = Pumps and region = EMEA"],
    );
    assert_eq!(pat.call("GET", &path).await.expect(200)["warnings"], Value::Null);
}

#[tokio::test]
async fn a_browser_goes_from_a_denial_to_a_request() {
    let gateway = Setup::sqlite().await.with_secret().start().await;
    let account = person(&["managers"]);
    let page = gateway.signed_in(&account).await.open("/orders").await;
    assert_mentions(&page.text, &["Ask for access", "/requests/new?tenantId=acme"]);

    let (mut browser, target) =
        (Browser::at(&gateway.node.side), "/requests/new?tenantId=acme&kpi=orders");
    browser.sign_in(&gateway, &account, target).await;
    let form = browser.open(target).await.text;
    assert_mentions(&form, &["name=\"scope.region\""]);
    let token = form.split("name=\"csrf\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let post = |site: &str, token: &str, region: &str| {
        browser.call("POST", target).header("sec-fetch-site", site).form(&[
            ("csrf", token),
            ("do", "ask"),
            ("scope.region", region),
            ("reason", "<b>Audit</b>"),
            ("validUntil", ""),
        ])
    };
    let send = |site, region| post(site, token, region);
    send("cross-site", "NA").await.problem(403, "cross_site_request");
    for other in ["", "guessed"] {
        post("same-origin", other, "NA").await.problem(403, "csrf_token_invalid");
    }
    assert_eq!(gateway.list("/api/requests").await.len(), 0);
    let faulty = send("same-origin", "").await;
    assert!(
        faulty.status == 422
            && faulty.text.contains("Name a value of region")
            && !faulty.text.contains("<b>"),
        "{faulty:?}"
    );
    assert_eq!(send("same-origin", "NA\r\n EMEA \r\n").await.header("location"), "/me?done=asked");
    assert_eq!(
        gateway.list("/api/requests").await[0]["scopes"],
        json!({ "region": ["EMEA", "NA"] })
    );
}

async fn the_webhook_is_signed_retried_and_survives_a_restart(database: Database) {
    let secret = "a-secret-for-this-test";
    let (sender, mut deliveries) = tokio::sync::mpsc::unbounded_channel();
    let receive = async move |headers: axum::http::HeaderMap, body: String| {
        sender.send((headers, body)).unwrap()
    };
    let receiver = Server::start(|_| axum::Router::new().fallback(receive)).await.unwrap();
    let section = format!(
        "[webhook]\nurl = '{}/hook'\nsecret = 'whsec_{}'",
        receiver.url(),
        BASE64_STANDARD.encode(secret)
    );
    let mut gateway = Setup::new(database).await.with("routes", &section).start().await;

    receiver.set_down(true);
    let request = gateway
        .member("pat", &[])
        .await
        .post("requests", asking("orders", json!({ "region": ["NA"] })))
        .await
        .expect(201);
    gateway.admin("POST", &format!("/api/requests/{}/deny", id_of(&request))).await.expect(200);
    gateway.node.process.line_with("the webhook failed").await;
    let url = &gateway.setup.variables["DATABASE"];
    eventually("the failure is stored", async || {
        (database::count(url, "SELECT attempts FROM webhook").await > 0).then_some(())
    })
    .await;
    gateway.restart().await;
    receiver.set_down(false);

    for event in ["request.created", "request.denied"] {
        let (headers, body) =
            tokio::time::timeout(PATIENCE, deliveries.recv()).await.unwrap().unwrap();
        let [id, at, signature] = ["id", "timestamp", "signature"]
            .map(|name| headers[format!("webhook-{name}")].to_str().unwrap());
        let expected = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
            format!("{id}.{at}.{body}").as_bytes(),
        );
        assert_eq!(signature, format!("v1,{}", BASE64_STANDARD.encode(expected)));
        let body: Value = serde_json::from_str(&body).unwrap();
        assert_eq!(
            (&body["type"], &body["data"]["user"]["email"]),
            (&json!(event), &json!("pat@acme.example"))
        );
    }
}

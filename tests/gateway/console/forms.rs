//! What the forms show to whom, and what they take.

use super::{open, start, submit};
use crate::harness::demo::Demo;
use crate::harness::*;

#[tokio::test]
async fn an_outsider_who_asks_learns_neither_the_tenant_nor_its_values() {
    let demo = Demo::start(&[]).await;
    let form = "/requests/new?kpi=Orders";
    let inside = demo.as_user("marcus", demo.side.get(form)).await;
    assert_mentions(&inside.text, &["Larkspur Instruments", "LATAM"]);

    for outsider in ["county-admin", "dana"] {
        let get = async |path: &str| demo.as_user(outsider, demo.side.get(path)).await.text;
        let ask = |value| {
            let fields = [("do", "ask"), ("scope.region", value), ("reason", "Audit")];
            demo.as_user(outsider, demo.side.call("POST", form).form(&fields))
        };
        let (blank, mistyped) = (get(form).await, ask("LATAN").await.text);
        assert_mentions(&blank, &["<textarea id=\"e0\" name=\"scope.region\""]);
        assert_mentions(&mistyped, &["is not a known value"]);
        assert_eq!(ask("EMEA").await.status, 303);
        let own: Value = serde_json::from_str(&get("/api/requests").await).unwrap();
        let request = format!("/requests/{}", own["items"][0]["id"].as_str().unwrap());
        let mut pages = vec![blank, mistyped];
        for path in ["/", "/me", "/requests", &request, "/explain?kpi=Orders&tenantId=larkspur"] {
            pages.push(get(path).await);
        }
        for page in pages {
            assert!(!page.contains("Larkspur Instruments") && !page.contains("LATAM"), "{page}");
        }
    }
}

#[tokio::test]
async fn a_plain_user_has_their_access_explained_by_name() {
    let demo = Demo::start(&[]).await;
    let explain = async |query: &str| {
        demo.as_user("marcus", demo.side.get(&format!("/explain?{query}"))).await.text
    };
    for query in
        ["kpi=ORDERS", "tenantId=Larkspur+Instruments&kpi=Orders", "tenantId=larkspur&kpi=orders"]
    {
        let shown = [
            "is allowed",
            ">Larkspur Instruments</option>",
            "value=\"Orders\"",
            "A row with this region",
        ];
        assert_mentions(&explain(query).await, &shown);
    }
    assert_mentions(
        &explain("kpi=Production+output").await,
        &["No role or grant opens Production output"],
    );
    assert_mentions(&explain("kpi=Product").await, &["There is no KPI of this name"]);
}

#[tokio::test]
async fn an_editor_keeps_the_tenant_and_does_not_guess_at_commas() {
    let gateway = start().await;
    let ada = gateway.member("ada", &["admins"]).await;
    let id = gateway
        .give_scope(json!({ "group": "sales-na", "dimension": "site", "value": "Rome, GA" }))
        .await;
    let path = format!("/scopes/{id}/edit");
    assert!(!open(&gateway, &ada, &path).await.contains("name=\"tenantId\""));
    assert_mentions(&open(&gateway, &ada, "/new/scopes").await, &["name=\"tenantId\""]);
    let read = async || gateway.admin("GET", &format!("/api/scopes/{id}")).await.expect(200);
    let save = async |value| {
        let version = read().await["version"].to_string();
        let fields = [
            ("do", "save"),
            ("version", &version),
            ("group", "sales-na"),
            ("dimension", "site"),
            ("value", value),
        ];
        submit(&gateway, &ada, &path, &fields).await
    };
    assert_eq!(save("Rome, GA").await.status, 303);
    assert_mentions(&save("Lyon, Osaka").await.text, &["has a comma"]);
    assert_eq!(save("\"Portland, OR\"").await.status, 303);
    let saved = read().await;
    assert_eq!([&saved["tenantId"], &saved["value"]], ["acme", "Portland, OR"]);

    let fields = [("do", "save"), ("id", "channel"), ("values", "Web, Shop")];
    assert_mentions(
        &submit(&gateway, &ada, "/new/dimensions", &fields).await.text,
        &["has a comma"],
    );
    let what_if =
        "/what-if?add=true&kind=scope&who=sales-na&tenantId=acme&dimension=site&value=A,+B";
    assert_mentions(
        &gateway.node.side.get(what_if).bearer(&ada.token).await.text,
        &["has a comma"],
    );
}

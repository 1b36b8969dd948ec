//! Records of many megabytes: large trees, grants and reviews.

use super::*;
use crate::exact::grant;

/// As long as a value may be.
fn long_values(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{number:0>256}")).collect()
}

#[tokio::test]
async fn a_review_that_could_not_be_stored_is_refused_with_the_remedy() {
    let gateway = Gateway::sqlite().await;
    // Each member's entry holds these values twice, which makes 5.2 MB.
    let rows = json!({ "region": long_values(10_000) });
    let given = gateway.make("grants", grant("group", "sales-na", "orders", rows)).await;
    for number in 0..80 {
        gateway.member(&format!("member-{number}"), &["sales-na"]).await;
    }
    let opening = json!({ "tenantId": "acme", "kpi": "orders" });
    let refusal = gateway.admin("POST", "/api/reviews").json(&opening).await;
    assert_mentions(
        &refusal.problem(422, "invalid_change"),
        &["400 MB", "review of orders", "a parent in the dimension's tree"],
    );
    assert!(gateway.list("/api/reviews").await.is_empty());

    gateway.admin("DELETE", &format!("/api/grants/{}", id_of(&given))).await.expect(204);
    gateway.make("grants", grant("group", "sales-na", "orders", json!({ "region": ["NA"] }))).await;
    let review = gateway.make("reviews", opening).await;
    let listed =
        gateway.list(&format!("/api/reviews/{}/items?search=member-", id_of(&review))).await;
    assert_eq!(listed.len(), 80);
}

/// A tree of over a megabyte, in which `top` has `child` below it.
async fn set_large_tree(gateway: &Gateway, child: &str) {
    let others = long_values(5000).into_iter().map(|value| (value, json!("other")));
    let parents = Value::from_iter(others.chain([(child.to_owned(), json!("top"))]));
    gateway.edit("dimensions/region", json!({ "parents": parents })).await.expect(200);
}

async fn holder_of_top(gateway: &Gateway) -> Member {
    let pat = gateway.member("pat", &["managers"]).await;
    gateway.give_scope(json!({ "user": pat.id, "dimension": "region", "value": "top" })).await;
    pat
}

on_both_databases!(a_large_record_is_loaded_with_the_small_ones);

async fn a_large_record_is_loaded_with_the_small_ones(database: Database) {
    let mut gateway = Gateway::start(database).await;
    let pat = holder_of_top(&gateway).await;
    set_large_tree(&gateway, "Bonn").await;
    gateway.restart().await;
    assert_eq!(gateway.orders_of(&pat).await, "?region=Bonn&region=top");
}

on_both_databases!(the_past_has_a_large_record_as_it_was);

async fn the_past_has_a_large_record_as_it_was(database: Database) {
    let gateway = Gateway::start(database).await;
    let (pat, mut past) = (holder_of_top(&gateway).await, Vec::new());
    for child in ["Basel", "Berlin", "Bonn"] {
        set_large_tree(&gateway, child).await;
        let review = gateway.make("reviews", json!({ "tenantId": "acme", "kpi": "orders" })).await;
        let close = gateway.admin("POST", &format!("/api/reviews/{}/close", id_of(&review)));
        close.json(&json!({ "undecided": "keep" })).await.expect(200);
        let at = now_millis();
        past.push((at, child));
        eventually("the clock moves on", async || (now_millis() > at).then_some(())).await;
    }
    for (at, child) in past {
        let question = json!({ "tenantId": "acme", "user": pat.id, "kpi": "orders", "at": at });
        let answer = gateway.admin("POST", "/api/explain").json(&question).await.expect(200);
        assert_eq!(answer["rows"]["filters"], json!({ "region": [child, "top"] }));
    }
}

#[tokio::test]
async fn an_export_of_many_holders_has_each_once_in_the_order_of_their_names() {
    let gateway = Gateway::sqlite().await;
    let names = Vec::from_iter((0..210).map(|number| format!("member-{number:03}")));
    for name in names.iter().rev() {
        gateway.member(name, &["managers", "sales-na"]).await;
    }
    let file = gateway
        .admin("GET", "/api/kpis/orders/access/export?tenantId=acme&search=member-")
        .await
        .text;
    let lines = Vec::from_iter(file.split_terminator("\r\n"));
    assert!(lines[0].starts_with("\u{feff}\"name\",\"email\""));
    assert_eq!(lines.len(), names.len() + 1);
    for (line, name) in lines[1..].iter().zip(&names) {
        let start = format!(r#""{name}","{name}@acme.example","true","region: NA""#);
        assert!(line.starts_with(&start), "{line}");
    }
}

on_both_databases!(what_each_person_held_is_kept_outside_the_change_log);

async fn what_each_person_held_is_kept_outside_the_change_log(database: Database) {
    let mut gateway = Gateway::start(database).await;
    let url = gateway.setup.variables["DATABASE"].clone();
    // Long enough that the items take two transactions.
    let shared = json!({ "region": long_values(20) });
    gateway.make("grants", grant("group", "managers", "orders", shared)).await;
    let names = Vec::from_iter((0..210).map(|number| format!("member-{number:03}")));
    let mut changes = Vec::new();
    for name in &names {
        let member = gateway.member(name, &["managers"]).await;
        let scope =
            json!({ "tenantId": "acme", "user": member.id, "dimension": "region", "value": name });
        changes.push(json!({ "op": "create", "kind": "scope", "value": scope }));
    }
    gateway.admin("POST", "/api/changes").json(&json!({ "changes": changes })).await.expect(200);
    let opening = json!({ "tenantId": "acme", "kpi": "orders" });
    let path = format!("/api/reviews/{}", id_of(&gateway.make("reviews", opening).await));
    let close = gateway.admin("POST", &format!("{path}/close"));
    close.json(&json!({ "undecided": "revoke" })).await.expect(200);
    let logged =
        "SELECT COUNT(*) FROM history WHERE kind = 'Review' AND length(after_json) < 50000";
    assert_eq!(database::count(&url, logged).await, 2);

    // A review that is refused stores nothing, and what an interrupted one left is pruned.
    gateway.make("reviews", json!({ "tenantId": "acme", "kpi": "margin" })).await;
    let all = "SELECT COUNT(*) FROM review_items";
    let stored = database::count(&url, all).await;
    let again = json!({ "tenantId": "acme", "kpi": "margin" });
    gateway.admin("POST", "/api/reviews").json(&again).await.problem(409, "already_exists");
    assert_eq!(database::count(&url, all).await, stored);
    for sql in [
        "UPDATE review_items SET at = 0",
        "INSERT INTO review_items VALUES ('old', 0, 0, '{}'), ('old', 1, 0, '{}'), ('older', 0, 0, '{}')",
        &format!("INSERT INTO review_items VALUES ('opening', 0, {}, '{{}}')", now_millis()),
        "UPDATE pruning SET due_at = 0",
    ] {
        database::execute(&url, sql).await;
    }
    gateway.restart().await;
    let old = "SELECT COUNT(*) FROM review_items WHERE review_id LIKE 'old%'";
    eventually("it prunes", async || (database::count(&url, old).await == 0).then_some(())).await;
    assert_eq!(database::count(&url, all).await, stored + 1);

    let listed = gateway.list(&format!("{path}/items?search=member-&limit=1000")).await;
    assert_eq!(texts(&listed, "/user/name"), names);
    let file = gateway.admin("GET", &format!("{path}/export")).await.text;
    let lines = file.split("\r\n").filter(|line| line.contains("member-"));
    assert_eq!(lines.clone().count(), names.len());
    for ((item, line), name) in listed.iter().zip(lines).zip(&names) {
        assert!(texts(items(&item["paths"]), "/value").contains(&name.as_str()), "{item}");
        assert_mentions(&line, &[&format!("{name}@acme.example"), &format!("region = {name}")]);
    }
}

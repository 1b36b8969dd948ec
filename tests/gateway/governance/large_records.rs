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

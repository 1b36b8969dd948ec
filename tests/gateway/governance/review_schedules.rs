//! Due dates, reviews that repeat, and deciding many at once.

use rowgate::demo::Server;

use super::*;

on_both_databases!(a_review_falls_due_repeats_once_and_is_announced);

async fn a_review_falls_due_repeats_once_and_is_announced(database: Database) {
    let (sender, mut deliveries) = tokio::sync::mpsc::unbounded_channel();
    let receive = async move |axum::Json(body): axum::Json<Value>| sender.send(body).unwrap();
    let receiver = Server::start(|_| axum::Router::new().fallback(receive)).await.unwrap();
    let webhook =
        format!("[webhook]\nurl = '{}'\nsecret = 'a-secret-for-this-test'", receiver.url());
    let gateway = Setup::new(database).await.with("routes", &webhook).start().await;
    let _second_node = match database {
        Database::Postgres => Some(gateway.setup.spawn().await),
        Database::Sqlite => None,
    };
    let mut announced = async |kind: &str| {
        let body = tokio::time::timeout(PATIENCE, deliveries.recv()).await.unwrap().unwrap();
        assert_eq!((&body["type"], &body["data"]["kpi"]), (&json!(kind), &json!("orders")));
    };
    let owen = gateway.member("owen", &["sales-owners"]).await;
    // One without a schedule is not announced.
    owen.post("reviews", json!({ "tenantId": "acme", "kpi": "revenue" })).await.expect(201);
    for wrong in [json!({ "dueAt": "2020-01-01" }), json!({ "repeatMonths": 37 })] {
        let opening = json!({ "tenantId": "acme", "kpi": "orders", "dueAt": wrong["dueAt"], "repeatMonths": wrong["repeatMonths"] });
        assert_eq!(owen.post("reviews", opening).await.status, 422);
    }
    let first = owen.post("reviews", json!({ "tenantId": "acme", "kpi": "orders", "dueAt": "2099-01-31", "repeatMonths": 3 })).await.expect(201);
    let days_to_next = (first["schedule"]["nextAt"].as_i64().unwrap()
        - first["openedAt"].as_i64().unwrap())
        / 86_400_000;
    assert!((89..=92).contains(&days_to_next));
    announced("review.opened").await;

    let path = format!("reviews/{}", id_of(&first));
    let reschedule = |member: &Member, body: Value| member.call("PATCH", &path).json(&body);
    reschedule(&gateway.people_owner().await, json!({ "repeatMonths": 0 }))
        .await
        .problem(404, "not_found");
    // A slow machine can take longer than this to answer, and then the moment is in the past.
    eventually("it is due soon", async || {
        (reschedule(&owen, json!({ "dueAt": now_millis() + 1500 })).await.status == 200)
            .then_some(())
    })
    .await;
    announced("review.rescheduled").await;
    announced("review.overdue").await;
    owen.post(&format!("{path}/close"), json!({ "undecided": "keep" })).await.expect(200);
    announced("review.closed").await;

    let newcomer = gateway.member("newcomer", &["viewers"]).await;
    // While another node is opening the repeat, this one stores no second copy of its items.
    let url = &gateway.setup.variables["DATABASE"];
    let lease = format!("INSERT INTO leases VALUES ('repeat of {}', {})", id_of(&first), i64::MAX);
    database::execute(url, &lease).await;
    reschedule(&owen, json!({ "nextAt": now_millis() })).await.expect(200);
    announced("review.rescheduled").await;
    let polls = || gateway.metric(r#"rowgate_database_operations_total{operation="follow"}"#);
    let enough = polls().await + 12.0;
    eventually("the schedule has been looked at", async || (polls().await > enough).then_some(()))
        .await;
    assert_eq!(database::count(url, "SELECT COUNT(DISTINCT review_id) FROM review_items").await, 2);
    database::execute(url, "DELETE FROM leases").await;
    announced("review.opened").await;
    let all = eventually("this node has it", async || {
        Some(owen.list("reviews?kpi=orders").await).filter(|all| all.len() > 1)
    })
    .await;
    let [next, _] = all.try_into().unwrap();
    assert_eq!(
        (&next["schedule"]["repeated"], &next["schedule"]["repeatMonths"]),
        (&json!(true), &json!(3))
    );
    assert!(
        texts(&owen.list(&format!("reviews/{}/items", id_of(&next))).await, "/user/id")
            .contains(&newcomer.id.as_str())
    );
    assert_eq!(reschedule(&owen, json!({ "repeatMonths": 0 })).await.status, 409);
}

#[tokio::test]
async fn one_verdict_for_the_rest_leaves_earlier_marks_and_other_people_alone() {
    let gateway = Gateway::sqlite().await;
    let marked = gateway.member("temp-a", &["viewers"]).await;
    let [temporary, staff] =
        [gateway.member("temp-b", &["viewers"]).await, gateway.member("staff", &["viewers"]).await];
    let review = gateway.make("reviews", json!({ "tenantId": "acme", "kpi": "orders" })).await;
    let path = format!("/api/reviews/{}", id_of(&review));
    let decisions = json!({ "decisions": [{ "user": marked.id, "verdict": "keep" }], "rest": { "verdict": "revoke", "search": "temp-" } });
    gateway.admin("POST", &format!("{path}/decisions")).json(&decisions).await.expect(200);
    assert_eq!(
        texts(
            &gateway.list(&format!("{path}/items?only=undecided&search=acme.example")).await,
            "/user/name"
        ),
        ["staff"]
    );
    gateway
        .admin("POST", &format!("{path}/close"))
        .json(&json!({ "undecided": "keep" }))
        .await
        .expect(200);
    for kept in [&marked, &staff] {
        gateway.orders_of(kept).await;
    }
    gateway.refused(gateway.get("/orders", &temporary.token), 403, "kpi_denied").await;
}

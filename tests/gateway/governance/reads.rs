//! The read log.

use std::collections::BTreeSet;

use super::*;
use crate::harness::demo::Demo;

on_both_databases!(
    an_auditor_learns_who_read_a_value,
    each_caller_sees_only_their_part,
    old_reads_are_pruned
);

const DAY: i64 = 86_400_000;

/// Each item's name and count, where requests on both sides of a full hour are added up.
fn counts(reads: &[Value]) -> Vec<String> {
    let mut sums = std::collections::BTreeMap::<String, u64>::new();
    for read in reads {
        let what = format!("{} {} {}", read["name"], read["kpi"], read["filters"]).replace('"', "");
        *sums.entry(what).or_default() += read["count"].as_u64().unwrap();
    }
    sums.into_iter().map(|(what, count)| format!("{what} x{count}")).collect()
}

async fn an_auditor_learns_who_read_a_value(database: Database) {
    let mut gateway = Gateway::start(database).await;
    let (vera, pat) = (
        gateway.member("=vera", &["viewers"]).await,
        gateway.member("pat", &["managers", "sales-na"]).await,
    );
    gateway.give_scope(json!({ "user": pat.id, "dimension": "region", "value": "EMEA" })).await;
    let before = now_millis();
    for (member, target) in
        [(&pat, "?region=NA"), (&pat, "?region=NA"), (&pat, ""), (&vera, "?secret=hunter2")]
    {
        gateway.get(&format!("/orders{target}"), &member.token).await.expect(200);
        // Reads of one millisecond have no fixed order.
        let at = now_millis();
        eventually("the clock moves on", async || (now_millis() > at).then_some(())).await;
    }
    gateway.refused(gateway.get("/orders?region=APAC", &pat.token), 403, "outside_scope").await;
    gateway.setup.echo.set_down(true);
    assert!(gateway.get("/orders", &vera.token).await.status >= 500);
    // Nothing has been asked yet, so only a clean stop can have stored them.
    gateway.restart().await;

    let found = async |query: &str| counts(&gateway.list(&format!("/api/reads?{query}")).await);
    let (unfiltered, both, narrowed) =
        ("=vera orders null x1", "pat orders {region:[EMEA,NA]} x1", "pat orders {region:[NA]} x2");
    assert_eq!(found("").await, [unfiltered, both, narrowed]);
    assert_eq!(found("kpi=orders&dimension=region&value=EMEA").await, [unfiltered, both]);
    assert_eq!(found("dimension=region&value=EM").await, [unfiltered]);
    assert_eq!(
        found(&format!("user=pat@acme.example&tenantId=acme&client={CLIENT_ID}&from={before}"))
            .await,
        [both, narrowed]
    );
    for nothing in [
        "kpi=revenue",
        "tenantId=acme.eu",
        "client=other",
        "dimension=site&value=Lyon",
        &format!("to={}", before - 1),
    ] {
        assert_eq!(found(nothing).await, [""; 0], "{nothing}");
    }
    for wrong in
        ["value=EMEA", "dimension=region", "kpi=orders&dimension=regoin&value=EMEA", "cursor=x"]
    {
        gateway
            .admin("GET", &format!("/api/reads?{wrong}"))
            .await
            .problem(400, "invalid_parameter");
    }

    let all = gateway.list("/api/reads").await;
    assert_eq!(
        (&all[0]["user"], &all[0]["route"], &all[0]["writes"]),
        (&json!(vera.id), &json!("/orders"), &json!(false))
    );
    let (mut paged, mut cursor) = (Vec::new(), String::new());
    for _ in 0..all.len() {
        let page = gateway.admin("GET", &format!("/api/reads?limit=1{cursor}")).await.expect(200);
        paged.push(page["items"][0].clone());
        cursor = format!("&cursor={}", page["next"].as_str().unwrap_or_default());
    }
    assert_eq!((paged, cursor.as_str()), (all.clone(), "&cursor="));
    let file = gateway.admin("GET", "/api/reads/export").await.text;
    assert_mentions(&file, &["\"'=vera\"", "pat@acme.example", "region: EMEA, NA", "\"all\""]);
    assert!(file.matches("\r\n").count() == all.len() + 1 && !file.contains("hunter2"));

    let readers = gateway.list("/api/reads/readers?kpi=orders").await;
    assert_eq!(
        (texts(&readers, "/user/name"), &readers[1]["count"]),
        (vec!["=vera", "pat"], &json!(3))
    );
    let summary = gateway.admin("GET", "/api/reads/summary").await.expect(200);
    assert_eq!(
        items(&summary["days"]).iter().map(|day| day["count"].as_u64().unwrap()).sum::<u64>(),
        4
    );
    let last_read = async |kpi: &str| {
        gateway.list(&format!("/api/kpis/{kpi}/access?tenantId=acme&search=vera")).await[0]["lastRead"].clone()
    };
    assert_eq!(
        (last_read("orders").await, last_read("revenue").await),
        (all[0]["last"].clone(), Value::Null)
    );
    let review = gateway.make("reviews", json!({ "tenantId": "acme", "kpi": "orders" })).await;
    let item =
        gateway.list(&format!("/api/reviews/{}/items?search=vera", id_of(&review))).await.remove(0);
    assert_eq!((&item["lastRead"], &item["unused"]), (&all[0]["last"], &json!(false)));
    // A young log cannot tell who is idle.
    gateway
        .admin("GET", "/api/kpis/orders/access?tenantId=acme&unused=true")
        .await
        .problem(400, "invalid_parameter");
}

async fn each_caller_sees_only_their_part(database: Database) {
    let gateway = Gateway::start(database).await;
    let (vera, pat) = (
        gateway.member("vera", &["viewers"]).await,
        gateway.member("pat", &["managers", "sales-na"]).await,
    );
    for (member, path) in
        [(&vera, "/orders"), (&vera, "/api/kpis/headcount/report"), (&pat, "/orders")]
    {
        gateway.get(path, &member.token).await.expect(200);
    }
    let (headcount, orders, own) =
        ("vera headcount null x1", "vera orders null x1", "pat orders {region:[NA]} x1");
    for (member, expected) in [
        (&pat, &[own][..]),
        (&gateway.member("owen", &["sales-owners"]).await, &[own, orders]),
        (&gateway.people_owner().await, &[headcount]),
        (&gateway.member("auditor", &["acme-admins"]).await, &[own, headcount, orders]),
        (&gateway.member("brian", &["bomet-admins"]).await, &[]),
    ] {
        assert_eq!(counts(&member.list("reads").await), expected);
        let file = member.call("GET", "reads/export").await.text;
        assert_eq!(file.matches("\r\n").count(), expected.len() + 1);
        let days = member.call("GET", "reads/summary").await.expect(200)["days"].take();
        assert_eq!(
            items(&days).iter().map(|day| day["count"].as_u64().unwrap()).sum::<u64>(),
            expected.len() as u64
        );
    }
    for other in ["vera@acme.example", "nobody@acme.example"] {
        assert!(pat.list(&format!("reads?user={other}")).await.is_empty());
    }
    pat.call("GET", &format!("users/{}/access", vera.id)).await.problem(403, "permission_denied");
    let of_owner = gateway
        .member("owen", &["sales-owners"])
        .await
        .list(&format!("users/{}/access", vera.id))
        .await;
    assert_eq!(BTreeSet::from_iter(texts(&of_owner, "/kpi")), ["orders", "revenue"].into());
}

async fn old_reads_are_pruned(database: Database) {
    let mut gateway = Setup::new(database)
        .await
        .with("routes", "[history]\nread_retention_days = 10")
        .start()
        .await;
    let [old, recent] =
        [gateway.member("old", &["viewers"]).await, gateway.member("recent", &["viewers"]).await];
    for member in [&old, &recent] {
        gateway.orders_of(member).await;
    }
    assert_eq!(gateway.list("/api/reads").await.len(), 2);
    let url = gateway.setup.variables["DATABASE"].clone();
    let (age, id) = (11 * DAY, &old.id);
    let aging = format!(
        "UPDATE reads SET at = at - {age} WHERE user_id = '{id}'; UPDATE last_reads SET at = at - {age} WHERE user_key LIKE '%{id}'; \
         UPDATE pruning SET due_at = 0"
    );
    database::execute(&url, &aging).await;
    gateway.restart().await;
    eventually("the old one is gone", async || {
        (database::count(&url, "SELECT COUNT(*) FROM last_reads").await == 1).then_some(())
    })
    .await;
    assert_eq!(counts(&gateway.list("/api/reads").await), ["recent orders null x1"]);
}

#[tokio::test]
async fn two_nodes_add_to_the_same_rows() {
    let gateway = Gateway::start(Database::Postgres).await;
    let other = gateway.setup.spawn().await;
    other.ready().await;
    let vera = gateway.member("vera", &["viewers"]).await;
    for node in [&gateway.node, &other, &other] {
        node.proxy.get("/orders").bearer(&vera.token).await.expect(200);
    }
    other.process.terminate().await;
    let reads = gateway.list("/api/reads").await;
    assert_eq!(counts(&reads), ["vera orders null x3"]);
    let hours =
        BTreeSet::from_iter(reads.iter().map(|read| read["first"].as_i64().unwrap() / 3_600_000));
    assert_eq!(reads.len(), hours.len());
}

#[tokio::test]
async fn switched_off_it_records_nothing_and_says_so() {
    let gateway = Setup::sqlite().await.with("routes", "[history]\nreads = false").start().await;
    gateway.orders_of(&gateway.member("vera", &["viewers"]).await).await;
    assert!(gateway.list("/api/reads").await.is_empty());
    assert_eq!(gateway.admin("GET", "/api/reads/summary").await.expect(200)["since"], Value::Null);
}

#[tokio::test]
async fn report_mode_writes_and_each_kpi_of_a_tools_query_are_recorded_as_they_happened() {
    let routes = "[[routes]]\npath = '/trial'\nupstream = 'echo'\ntenant = 'acme'\nkpi = 'orders'\nmode = 'report'\nrows = []\n\
                  [[routes]]\npath = '/close'\nupstream = 'echo'\ntenant = 'acme'\nkpi = 'orders'\nfunction = 'CLOSE'\n\
                  rows = [{ via = 'header', dimensions = ['region'] }]";
    let gateway = Setup::sqlite().await.with("routes", routes).start().await;
    let pat = gateway.member("pat", &["managers", "sales-na"]).await;
    gateway.get("/trial", &pat.token).await.expect(200);
    gateway.post("/close", &pat.token).await.expect(200);
    let recorded = gateway
        .list("/api/reads")
        .await
        .into_iter()
        .map(|read| json!([read["route"], read["writes"], read["filters"]]).to_string());
    assert_eq!(
        BTreeSet::from_iter(recorded),
        [r#"["/close",true,{"region":["NA"]}]"#, r#"["/trial",false,null]"#]
            .map(String::from)
            .into()
    );

    let demo = Demo::start(&[]).await;
    let started = now_millis();
    let sql = "SELECT * FROM revenue JOIN orders USING (region)";
    for (method, params) in [
        ("tools/list", json!({})),
        (
            "tools/call",
            json!({ "name": "execute_sql", "arguments": { "sql": "SELECT * FROM orders" } }),
        ),
        ("tools/call", json!({ "name": "execute_sql", "arguments": { "sql": sql } })),
    ] {
        let message = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        demo.as_user("marcus", demo.proxy.call("POST", "/mcp").json(&message)).await.expect(200);
    }
    let own = demo
        .as_user("marcus", demo.side.get(&format!("/api/reads?from={started}")))
        .await
        .expect(200);
    let count = |kpi: &str| {
        let of_kpi = items(&own["items"])
            .iter()
            .filter(|read| read["kpi"] == kpi && read["tool"] == "execute_sql");
        of_kpi.map(|read| read["count"].as_u64().unwrap()).sum::<u64>()
    };
    assert_eq!(["revenue", "orders", "margin"].map(count), [1, 2, 0]);
}

#[tokio::test]
async fn unused_access_is_old_and_unread() {
    let demo = Demo::start(&[]).await;
    let get = async |path: &str| {
        demo.as_user("ada", demo.side.get(&format!("/api/{path}"))).await.expect(200)["items"]
            .take()
    };
    let newcomer = json!({ "tenantId": "larkspur", "user": "dana@larkspur.example", "kpi": "orders", "access": "FULL" });
    demo.as_user("ada", demo.side.call("POST", "/api/grants").json(&newcomer)).await.expect(201);
    let start = now_millis() - 90 * DAY;
    let holders = "kpis/orders/access?tenantId=larkspur&limit=1000";
    let (all, then, unused) = (
        get(holders).await,
        get(&format!("{holders}&at={start}")).await,
        get(&format!("{holders}&unused=true")).await,
    );
    let held_then = texts(items(&then), "/user/id");
    let idle =
        items(&all).iter().filter(|holder| holder["lastRead"].as_i64().is_none_or(|at| at < start));
    let (old, new): (Vec<_>, Vec<_>) =
        idle.cloned().partition(|holder| held_then.contains(&id_of(&holder["user"])));
    assert_eq!(items(&unused), old);
    assert!(
        old.iter().any(|holder| holder["lastRead"].is_i64())
            && texts(&new, "/user/name").contains(&"Dana Whitlock")
    );
}

#[tokio::test]
async fn a_value_is_found_through_its_tree_and_a_misspelt_one_is_refused() {
    let demo = Demo::start(&[]).await;
    let started = now_millis();
    demo.as_user("lena", demo.proxy.get("/api/kpis/output/data?site=Osaka")).await.expect(200);
    let ask = |path: String| demo.as_user("ada", demo.side.get(&path));
    for (value, has_read, can_read) in [
        ("Osaka", true, true),
        ("Asia", true, true),
        ("Singapore", false, true),
        ("Europe", false, false),
    ] {
        let filter = format!("dimension=site&value={value}");
        let reads = ask(format!("/api/reads?kpi=output&from={started}&{filter}")).await.expect(200);
        let holders =
            ask(format!("/api/kpis/output/access?tenantId=larkspur&search=lena@larkspur&{filter}"))
                .await
                .expect(200);
        let is_listed =
            texts(items(&holders["items"]), "/user/email").contains(&"lena@larkspur.example");
        assert_eq!(
            (!items(&reads["items"]).is_empty(), is_listed),
            (has_read, can_read),
            "{value}"
        );
    }
    ask("/api/reads?kpi=revenue&dimension=region&value=emea".into())
        .await
        .problem(400, "invalid_parameter");
}

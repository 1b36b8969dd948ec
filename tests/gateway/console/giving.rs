//! Give rows: the last day holds, or the form says why not.

use super::{open, start, submit};
use crate::governance::Member;
use crate::harness::*;

const JANUARY: &str = "2999-01-31";
const JUNE: &str = "2999-06-30";

struct Desk {
    gateway: Gateway,
    owner: Member,
    pat: Member,
    kpi: &'static str,
}

impl Desk {
    async fn new(kpi: &'static str, groups: &[&str]) -> Self {
        let gateway = start().await;
        // Only an administrator gives a KPI that has no dimensions.
        let giver = if kpi == "summary" { "acme-admins" } else { "sales-owners" };
        let (owner, pat) =
            (gateway.member("owen", &[giver]).await, gateway.member("pat", groups).await);
        gateway
            .make("roles", json!({ "id": "STAFF", "functions": { "VIEW_DASHBOARD": "yes" } }))
            .await;
        gateway.make("groups", json!({ "id": "staff", "entraId": "staff" })).await;
        gateway
            .make("bindings", json!({ "tenantId": "acme", "role": "STAFF", "group": "staff" }))
            .await;
        Self { gateway, owner, pat, kpi }
    }

    async fn has(&self, dimension: &str, value: &str, day: Option<&str>) {
        let scope = json!({ "user": self.pat.id, "kpi": self.kpi, "dimension": dimension, "value": value, "validUntil": day });
        self.gateway.give_scope(scope).await;
    }

    async fn send(&self, fields: &[(&str, &str)]) -> Reply {
        let fields = [fields, &[("do", "give"), ("who", &self.pat.id)]].concat();
        submit(&self.gateway, &self.owner, &format!("/my-kpis/acme/{}/scopes", self.kpi), &fields)
            .await
    }

    /// Expects these warnings with nothing saved, then confirms, and gives the page that follows.
    async fn give_despite(&self, fields: &[(&str, &str)], warnings: &[&str]) -> String {
        let before = self.ends().await;
        let warned = self.send(fields).await.text;
        assert_mentions(&warned, warnings);
        assert_eq!(self.ends().await, before);
        let changes = warned.split("name=\"confirmed\" value=\"").nth(1).unwrap();
        let changes = changes.split('"').next().unwrap().replace("&quot;", "\"");
        let done = self.send(&[fields, &[("confirmed", &changes)]].concat()).await;
        assert_eq!(done.status, 303, "{done:?}");
        open(&self.gateway, &self.owner, done.header("location")).await
    }

    /// Each of the person's scopes and grants, with its last day.
    async fn ends(&self) -> Vec<String> {
        let mut ends = Vec::new();
        for (list, key) in [("scopes", "value"), ("grants", "access")] {
            for it in self.gateway.list(&format!("/api/{list}?user={}", self.pat.id)).await {
                let end = it["validUntil"]
                    .as_i64()
                    .map(|end| jiff::Timestamp::from_millisecond(end - 1).unwrap());
                let day = end.map_or("never".into(), |it| it.strftime("%F").to_string());
                ends.push(format!("{} {day}", it[key].as_str().unwrap()));
            }
        }
        ends.sort();
        ends
    }

    async fn is_refused(&self, code: &str) {
        let call = self.gateway.get(&format!("/api/kpis/{}/data", self.kpi), &self.pat.token);
        self.gateway.refused(call, 403, code).await;
    }
}

#[tokio::test]
async fn a_scope_is_shortened_and_extended_and_its_neighbours_stay() {
    let desk = Desk::new("orders", &["managers"]).await;
    for (value, day) in [("EMEA", None), ("EMEA", Some(JUNE)), ("NA", None)] {
        desk.has("region", value, day).await;
    }
    let until = |day| [("scope.region", "EMEA"), ("validUntil", day)];
    let page = desk.give_despite(&until(JANUARY), &["EMEA, from no end to 31 Jan 2999"]).await;
    assert_mentions(&page, &["Given."]);
    assert_eq!(desk.ends().await, ["EMEA 2999-01-31", "NA never"]);
    desk.give_despite(&until(JUNE), &["from 31 Jan 2999 to 30 Jun 2999"]).await;
    assert_eq!(desk.ends().await, ["EMEA 2999-06-30", "NA never"]);
    assert_mentions(&desk.send(&until(JUNE)).await.text, &["have all of this already"]);
    assert_eq!(desk.gateway.orders_of(&desk.pat).await, "?region=EMEA&region=NA");
}

#[tokio::test]
async fn a_grant_is_extended_with_word_of_what_follows_and_never_shortened() {
    let desk = Desk::new("orders", &["staff"]).await;
    assert_eq!(desk.send(&[("scope.region", "NA"), ("validUntil", JANUARY)]).await.status, 303);
    desk.has("region", "APAC", None).await;
    let fields = [("scope.region", "EMEA"), ("validUntil", JUNE)];
    desk.give_despite(
        &fields,
        &["Their access to orders, from 31 Jan", "for longer: region: APAC."],
    )
    .await;
    assert_eq!(desk.send(&[("scope.region", "LATAM"), ("validUntil", JANUARY)]).await.status, 303);
    assert_eq!(
        desk.ends().await,
        [
            "APAC never",
            "EMEA 2999-06-30",
            "LATAM 2999-01-31",
            "NA 2999-01-31",
            "RESTRICTED 2999-06-30"
        ]
    );
}

#[tokio::test]
async fn a_kpi_without_dimensions_ends_with_its_grant() {
    let desk = Desk::new("summary", &["staff"]).await;
    desk.gateway.make("kpis", json!({ "id": "summary" })).await;
    assert_eq!(desk.send(&[]).await.status, 303);
    desk.give_despite(&[("validUntil", JUNE)], &["from no end to 30 Jun 2999"]).await;
    assert_eq!(desk.ends().await, ["FULL 2999-06-30"]);
}

#[tokio::test]
async fn a_scope_that_other_rows_need_is_not_cut_short() {
    let desk = Desk::new("revenue", &["managers"]).await;
    for (dimension, value) in [("region", "EMEA"), ("region", "NA"), ("product", "Pumps")] {
        desk.has(dimension, value, None).await;
    }
    let rows =
        |region| [("scope.region", region), ("scope.product", "Pumps"), ("validUntil", JUNE)];
    desk.give_despite(&rows("EMEA"), &["region: EMEA, from no end"]).await;
    assert_eq!(desk.ends().await, ["EMEA 2999-06-30", "NA never", "Pumps never"]);

    desk.has("region", "APAC", None).await;
    desk.has("product", "Valves", None).await;
    let before = desk.ends().await;
    assert_mentions(
        &desk.send(&rows("NA")).await.text,
        &[
            "The last day cannot hold",
            "other rows need it too: product: Pumps; region: NA",
            "Nothing was changed",
        ],
    );
    assert_eq!(desk.ends().await, before);
}

#[tokio::test]
async fn a_last_day_that_other_access_overrules_is_said_not_to_hold() {
    let desk = Desk::new("revenue", &["managers", "sales-na"]).await;
    desk.has("product", "Pumps", Some(JUNE)).await;
    let page = desk
        .give_despite(
            &[("scope.region", "NA"), ("validUntil", JANUARY)],
            &["they keep some or all", "/groups/sales-na"],
        )
        .await;
    assert_mentions(&page, &["keeps rows open after the last day"]);
    desk.give_despite(&[("scope.region", "EMEA")], &["these rows close after 30 Jun 2999"]).await;
    let longer = [("scope.region", "APAC"), ("scope.product", "Pumps")];
    desk.give_despite(&longer, &["for longer: region: EMEA; region: NA."]).await;

    let group = [("who", "sales-na"), ("scope.region", "NA"), ("validUntil", JUNE)];
    assert_mentions(
        &desk.send(&group).await.text,
        &["another scope of the group", "no value of product"],
    );
}

#[tokio::test]
async fn rows_that_new_and_old_values_make_together_are_warned_of() {
    let desk = Desk::new("revenue", &["managers"]).await;
    assert_eq!(desk.send(&[("scope.region", "NA"), ("scope.product", "Pumps")]).await.status, 303);
    let fields = [("scope.region", "EMEA"), ("scope.product", "Valves")];
    desk.give_despite(&fields, &["also open rows with: product: Pumps; region: NA."]).await;
}

#[tokio::test]
async fn an_approver_is_warned_of_a_role_without_a_function() {
    let desk = Desk::new("orders", &["acme-admins"]).await;
    let asked = json!({ "tenantId": "acme", "kpi": "orders", "scopes": { "region": ["NA"] }, "reason": "Audit" });
    let request = desk.pat.post("requests", asked).await.expect(201);
    let page = format!("/requests/{}", request["id"].as_str().unwrap());
    assert_mentions(
        &open(&desk.gateway, &desk.owner, &page).await,
        &["needs a function stays closed"],
    );
}

#[tokio::test]
async fn a_missing_dimension_or_function_is_warned_of() {
    let desk = Desk::new("revenue", &["managers"]).await;
    let page =
        desk.give_despite(&[("scope.region", "NA")], &["also have a value of product"]).await;
    assert!(page.contains("still refused") && !page.contains("Given."), "{page}");
    desk.is_refused("no_scope").await;

    // No role at all, and a role that has no function.
    for groups in [&[][..], &["acme-admins"]] {
        let desk = Desk::new("orders", groups).await;
        let page =
            desk.give_despite(&[("scope.region", "NA")], &["needs a function stays closed"]).await;
        assert_mentions(&page, &["still refused"]);
        desk.is_refused("function_denied").await;
    }
}

#[tokio::test]
async fn a_comma_is_never_guessed_at() {
    let desk = Desk::new("orders", &["managers"]).await;
    for typed in ["EMEA, NA", "\"EMEA\", \"NA\""] {
        assert_mentions(&desk.send(&[("scope.region", typed)]).await.text, &["has a comma"]);
    }
    desk.is_refused("no_scope").await;
    assert_eq!(desk.send(&[("scope.region", "\"Portland, OR\"\r\nNA")]).await.status, 303);
    assert_eq!(desk.ends().await, ["NA never", "Portland, OR never"]);

    let mut known = desk.gateway.admin("GET", "/api/dimensions/region").await.expect(200);
    known["values"] = json!(["APAC", "EMEA", "NA", "Portland, OR", "Rome, GA"]);
    desk.gateway.admin("PUT", "/api/dimensions/region").json(&known).await.expect(200);
    assert_eq!(desk.send(&[("scope.region", "APAC, EMEA\nRome, GA")]).await.status, 303);
    assert_eq!(
        desk.ends().await,
        ["APAC never", "EMEA never", "NA never", "Portland, OR never", "Rome, GA never"]
    );
}

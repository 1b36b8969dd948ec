//! Which cases each route shows and changes.

use super::*;

#[tokio::test]
async fn nobody_changes_another_case_with_an_in_scope_body_or_mixed_ids() {
    let gateway = example("pgr").await.start().await;
    let supervisor = gateway.hire("Supervisor", SOTIK).await;
    let (leader, citizen) = (gateway.leader().await, gateway.citizen().await);
    citizen.file("SOTIK").await.expect(200);
    let before = leader.search("").await;
    let own = citizen.search("").await.remove(0);
    let other = leader.search("locality=LONGISA").await.remove(0);

    let ids = ["/id", "/serviceRequestId", "/address/id", "/accountId"];
    let mut bodies = ids.map(|id| with(&own, id, other.pointer(id).unwrap().clone())).to_vec();
    let both_ids = format!("{},{}", own["id"].as_str().unwrap(), other["id"].as_str().unwrap());
    bodies.extend([
        with(&other, "/address/locality/code", "SOTIK"),
        with(&own, "/address/locality/code", "LONGISA"),
        with(&own, "/id", "no such case"),
    ]);
    for body in &bodies {
        gateway.stops(supervisor.update("ASSIGN", body), 403, "outside_scope").await;
        gateway.stops(citizen.update("COMMENT", body), 403, "outside_scope").await;
    }
    gateway
        .stops(supervisor.update("ASSIGN", &with(&own, "/id", both_ids)), 403, "outside_scope")
        .await;
    gateway.stops(supervisor.update("ASSIGN", &with(&own, "/id", "")), 400, "missing_value").await;
    let abroad = with(&own, "/tenantId", "ke.nakuru");
    gateway.stops(supervisor.update("ASSIGN", &abroad), 403, "tenant_denied").await;
    let in_their_name = json!({ "service": other, "workflow": { "action": "APPLY" } });
    gateway.stops(citizen.post("request/_create", in_their_name), 403, "outside_scope").await;
    for (key, rival) in [
        ("Workflow", json!({ "action": "RESOLVE" })),
        ("SERVICE", other),
        ("RequestInfo", json!({ "userinfo": {} })),
    ] {
        let body = json!({ "service": own, "workflow": { "action": "ASSIGN" }, key: rival });
        gateway.stops(supervisor.post("request/_update", body), 400, "ambiguous_request").await;
    }
    let assigning = json!({ "action": "COMMENT", "assignes": [supervisor.uuid] });
    for (call, field) in [
        (
            citizen.post("request/_update", json!({ "service": own, "workflow": assigning })),
            "assignes",
        ),
        (citizen.update("COMMENT", &with(&own, "/additionalDetail/department", "X")), "department"),
        (supervisor.update("REJECT", &with(&own, "/rating", 5)), "rating"),
    ] {
        assert_mentions(&gateway.stops(call, 403, "outside_scope").await["detail"], &[field]);
    }
    assert_eq!(leader.search("").await, before);

    let refusal = supervisor.update("RESOLVE", &own).await.expect(400);
    assert_eq!(refusal["Errors"][0]["code"], "INVALID ACTION");
    supervisor.update("REJECT", &own).await.expect(200);
    citizen.update("REOPEN", &own).await.expect(200);
    supervisor.file("SOTIK").await.expect(200);
}

#[tokio::test]
async fn reads_are_narrowed_or_need_full_access_and_stay_in_their_tenant() {
    let mut setup = example("pgr").await;
    setup.policy = setup
        .policy
        .replace("tenants = [", "tenants = [{ id = 'ke' }, ")
        .replace(r#""ke.bomet", role = "LEADERSHIP""#, r#""ke", role = "LEADERSHIP""#);
    let gateway = setup.start().await;
    let supervisor = gateway.hire("Supervisor", SOTIK).await;
    let (leader, unplaced) = (gateway.leader().await, gateway.hire("Reception", "").await);

    for request in ["request", "request/inbox"] {
        let count = format!("{request}/_count?tenantId=ke.bomet&scope=TEAM");
        for query in ["", "&locality=", "&locality=SOTIK,LONGISA"] {
            let count = format!("{count}{query}");
            assert_eq!(supervisor.cases(&count.replace("_count", "_search")).await.len(), 3);
            assert_eq!(supervisor.read(&count).await.expect(200)["count"], 3);
        }
        for (query, code) in
            [("locality[]=LONGISA", "ambiguous_request"), ("userIds=x", "unlisted_parameter")]
        {
            gateway.refused(supervisor.read(&format!("{count}&{query}")), 400, code).await;
        }
        gateway.refused(unplaced.read(&count), 403, "no_scope").await;
    }

    let plain = "request/_plainsearch?tenantIds=ke.bomet";
    gateway.refused(supervisor.read(plain), 403, "scope_unenforced").await;
    assert_eq!(leader.cases(plain).await.len(), 12);
    gateway.refused(leader.read(&format!("{plain},kenya.water")), 403, "tenant_denied").await;
    let citizen = gateway.citizen().await;
    gateway.refused(citizen.read(plain), 403, "kpi_denied").await;
    citizen.file("SOTIK").await.expect(200);
    assert_eq!(citizen.read("request/_count?tenantId=ke.bomet").await.expect(200)["count"], 1);

    // Asked for `ke`, the service itself would return the cases of `kenya.water` too.
    assert!(leader.cases("request/_search?tenantId=ke").await.is_empty());
    let roles = json!([{ "code": "GRO" }, { "code": "SUPERVISOR" }]);
    let direct = json!({ "RequestInfo": { "userInfo": { "type": "EMPLOYEE", "tenantId": "ke", "roles": roles } } });
    let unfiltered = gateway.digit(&format!("{BASE}/request/_search?tenantId=ke"), direct).await;
    assert_mentions(&unfiltered, &["kenya.water"]);
    gateway.refused(leader.read("request/_count?tenantId=ke"), 400, "scope_inexpressible").await;
}

#[tokio::test]
async fn pgrs_own_scope_applies_on_top() {
    let gateway = example("pgr").await.start().await;
    let account = entra_account("CaseManager", SOTIK);
    let uuid = gateway.add_employee(&account.username, &["LONGISA"]).await;
    assert!(gateway.caller(&account, &uuid).search("").await.is_empty());
    assert_eq!(gateway.hire("CaseManager", SOTIK).await.search("").await.len(), 3);
}

#[tokio::test]
async fn the_dashboard_shows_a_supervisor_their_wards_and_leadership_the_county() {
    let gateway = example("pgr").await.start().await;
    let (supervisor, leader) = (gateway.hire("Supervisor", SOTIK).await, gateway.leader().await);
    let by_ward = json!({ "grain": "facts", "dimensions": ["ward_code"] });
    let in_sotik = json!({ "ward_code": "SOTIK", "total": 3 });
    assert_eq!(supervisor.rows(by_ward.clone()).await, std::slice::from_ref(&in_sotik));
    let county = leader.rows(json!({ "kpiId": "cases_by_ward" })).await;
    assert!(county.len() == 4 && county.contains(&in_sotik), "{county:?}");

    let pins = |ward| json!({ "kpiId": "case_pins", "params": { "ward": ward }, "filters": { "ward_code": "SOTIK" } });
    assert_eq!(supervisor.rows(pins("all")).await.len(), 3);
    gateway.refused(supervisor.analytics(pins("LONGISA")), 403, "outside_scope").await;
    let abroad = json!({ "tenantId": "ke.nakuru", "query": by_ward });
    gateway.refused(leader.post("analytics/_query", abroad), 403, "tenant_denied").await;

    let mut account = entra_account("Supervisor", SOTIK);
    account.groups.push(LONGISA.into());
    let of_both = gateway.caller(&account, &gateway.add_employee(&account.username, &[]).await);
    assert_eq!(of_both.rows(by_ward).await.len(), 2);
    assert_eq!(of_both.rows(pins("LONGISA")).await.len(), 3);
    let choice = gateway.refused(of_both.analytics(pins("all")), 400, "scope_inexpressible").await;
    assert_mentions(&choice, &["one of LONGISA, SOTIK"]);

    for (viewer, tiles, count) in [(&supervisor, 2, Value::Null), (&leader, 3, json!(12))] {
        for path in ["analytics/packs", "analytics/catalog/_search"] {
            let pack = viewer.post(path, json!({ "tenantId": "ke" })).await.expect(200);
            assert_eq!(pack["tiles"].as_array().unwrap().len(), tiles);
            assert_eq!(pack["recordCount"], count);
        }
    }
    let totals =
        |who: &Person| gateway.get(&format!("{BASE}/dashboard?tenantId=ke.bomet"), &who.token);
    assert_eq!(totals(&supervisor).await.header("cache-control"), "private, no-store");
    gateway.refused(totals(&leader), 403, "function_denied").await;
}

#[tokio::test]
async fn history_is_given_only_for_cases_that_the_caller_may_see() {
    let mut setup = example("pgr").await;
    // A workflow that matches more than it is asked for, as its fuzzy search does.
    let entries = json!([{ "businessId": "PGR-0007" }, { "businessId": "PGR-00071" }]);
    let answer = async move || axum::Json(json!({ "totalCount": 2, "ProcessInstances": entries }));
    setup.echo =
        rowgate::demo::Server::start(|_| axum::Router::new().fallback(answer)).await.unwrap();
    let mut config: toml::Table = setup.config.parse().unwrap();
    config["upstreams"]["workflow"]["servers"] = vec![setup.echo.url()].into();
    setup.config = config.to_string();
    let gateway = setup.start().await;
    let (manager, leader) = (gateway.hire("CaseManager", SOTIK).await, gateway.leader().await);
    for reader in [&manager, &leader] {
        let history = reader.read(&format!("{HISTORY}&businessIds=PGR-0007")).await.expect(200);
        assert_eq!(history, json!({ "ProcessInstances": [{ "businessId": "PGR-0007" }] }));
        for (query, status, code) in [
            ("", 400, "missing_value"),
            ("&businessIds=PGR-0007,", 400, "missing_value"),
            ("&businessIds=PGR-0007&businessIds[1]=PGR-0001", 400, "ambiguous_request"),
            ("&businessIds=PGR-", 403, "outside_scope"),
            ("&businessIds=PGR-0007&businessIds=PGR-0013", 403, "outside_scope"),
        ] {
            gateway.stops(reader.read(&format!("{HISTORY}{query}")), status, code).await;
        }
    }
}

#[tokio::test]
async fn what_the_screens_need_is_open_and_what_could_show_a_case_is_closed() {
    let gateway = example("pgr").await.start().await;
    let (manager, citizen) = (gateway.hire("CaseManager", SOTIK).await, gateway.citizen().await);
    let nobody = Person { token: String::new(), ..citizen.clone() };
    for path in [
        "/mdms-v2/v1/_search",
        "/mdms-v2/v2/_search",
        "/localization/messages/v1/_search?locale=en_IN&module=rainmaker-pgr&tenantId=ke",
        "/boundary-service/boundary/_search?tenantId=ke",
        "/boundary-service/boundary-relationships/_search?tenantId=ke",
        "/boundary-service/boundary-hierarchy-definition/_search",
    ] {
        gateway.passed(nobody.read(path)).await;
    }
    for path in [
        "/egov-workflow-v2/egov-wf/businessservice/_search?tenantId=ke&businessServices=PGR",
        "/access/v1/actions/mdms/_get",
        "analytics/_schema",
    ] {
        gateway.passed(citizen.read(path)).await;
        gateway.refused(nobody.read(path), 401, "token_missing").await;
    }
    let staff = "/egov-hrms/employees/_search?tenantId=ke.bomet&roles=PGR_LME";
    assert_mentions(&manager.read(staff).await.expect(200), &[&manager.uuid]);
    gateway.refused(citizen.read(staff), 403, "permission_denied").await;

    for path in [
        "/filestore/v1/files/url?tenantId=ke.bomet&fileStoreIds=1",
        "/filestore/v1/files/id?tenantId=ke.bomet&fileStoreId=1",
        "/egov-workflow-v2/egov-wf/process/_transition",
        "/egov-workflow-v2/egov-wf/process/_count?tenantId=ke.bomet",
        "/user/_search",
        "/user/profile/_update",
        "/user/oauth/token",
        "analytics/public/_query",
    ] {
        gateway.refused(manager.read(path), 404, "no_route").await;
    }
}

//! A complaint from its filing to its rating, with `config/pgr` and in the demo.

use super::*;
use crate::harness::demo::Demo;

struct Cast {
    citizen: Person,
    neighbour: Person,
    reception: Person,
    screener: Person,
    manager: Person,
    supervisor: Person,
    leader: Person,
}

/// The manager works in `locality`, and not in `elsewhere`. `refused` makes a call that must get a
/// 403 with this code.
async fn journey(cast: Cast, locality: &str, elsewhere: &str, refused: impl AsyncFn(Call, &str)) {
    let Cast { citizen, neighbour, reception, screener, manager, supervisor, leader } = &cast;
    let service = |reply: Reply| reply.expect(200)["ServiceWrappers"][0]["service"].clone();
    for wrong in [reception, leader] {
        refused(wrong.file(locality), "function_denied").await;
    }
    refused(manager.file(elsewhere), "outside_scope").await;
    let case = service(citizen.file(locality).await);
    let distant = service(neighbour.file(elsewhere).await);
    assert_eq!(case["accountId"], citizen.uuid);
    assert_eq!(citizen.search("").await, std::slice::from_ref(&case));
    let number = case["serviceRequestId"].as_str().unwrap();
    assert!(neighbour.search(&format!("serviceRequestId={number}")).await.is_empty());

    let assign = |by: &Person, case: &Value| {
        let workflow = json!({ "action": "ASSIGN", "assignes": [manager.uuid] });
        by.post("request/_update", json!({ "service": case, "workflow": workflow }))
    };
    for wrong in [citizen, reception, leader] {
        refused(assign(wrong, &case), "function_denied").await;
    }
    refused(assign(manager, &distant), "outside_scope").await;
    let case = service(assign(screener, &case).await);
    assert_eq!(case["auditDetails"]["lastModifiedBy"], screener.uuid);

    let inbox = "request/inbox/_search?tenantId=ke.bomet&scope=MINE";
    assert_eq!(manager.cases(inbox).await, std::slice::from_ref(&case));
    assert_eq!(manager.read(&inbox.replace("_search", "_count")).await.expect(200)["count"], 1);
    refused(manager.read(&format!("{inbox}&locality={elsewhere}")), "outside_scope").await;
    refused(citizen.read(inbox), "kpi_denied").await;

    for wrong in [citizen, screener, manager, leader] {
        refused(wrong.update("RESOLVE", &case), "function_denied").await;
    }
    let case = service(supervisor.update("resolve", &case).await);
    let pins = json!({ "kpiId": "case_pins" });
    let pin = json!({ "service_request_id": number, "ward_code": locality, "application_status": "RESOLVED", "total": 1 });
    for viewer in [supervisor, leader] {
        assert!(viewer.rows(pins.clone()).await.contains(&pin));
    }
    for wrong in [citizen, manager] {
        refused(wrong.analytics(pins.clone()), "function_denied").await;
    }

    let rated = with(&case, "/rating", 5);
    refused(supervisor.update("RATE", &rated), "function_denied").await;
    for action in ["RATE", "REOPEN", "COMMENT"] {
        refused(neighbour.update(action, &rated), "outside_scope").await;
        let as_their_own = with(&rated, "/accountId", &*neighbour.uuid);
        refused(neighbour.update(action, &as_their_own), "outside_scope").await;
    }
    let closed = service(citizen.update("RATE", &rated).await);
    assert_eq!(
        (&closed["applicationStatus"], &closed["rating"]),
        (&json!("CLOSEDAFTERRESOLUTION"), &json!(5))
    );

    let history = format!("{HISTORY}&businessIds={number}");
    for reader in [citizen, manager] {
        let steps = reader.read(&history).await.expect(200)["ProcessInstances"].take();
        let actions = Vec::from_iter(steps.as_array().unwrap().iter().map(|step| &step["action"]));
        assert_eq!(actions, ["RATE", "RESOLVE", "ASSIGN", "APPLY"]);
    }
    refused(neighbour.read(&history), "outside_scope").await;
    let both = format!("{history},{}", distant["serviceRequestId"].as_str().unwrap());
    refused(manager.read(&both), "outside_scope").await;
}

#[tokio::test]
async fn with_the_shipped_configuration() {
    let gateway = example("pgr").await.start().await;
    let cast = Cast {
        citizen: gateway.citizen().await,
        neighbour: gateway.citizen().await,
        reception: gateway.hire("Reception", SOTIK).await,
        screener: gateway.hire("Screening", SOTIK).await,
        manager: gateway.hire("CaseManager", SOTIK).await,
        supervisor: gateway.hire("Supervisor", SOTIK).await,
        leader: gateway.leader().await,
    };
    let refused = async |call, code: &str| _ = gateway.stops(call, 403, code).await;
    journey(cast, "SOTIK", "LONGISA", refused).await;
}

#[tokio::test]
async fn in_the_demo() {
    let demo = Demo::start(&[]).await;
    let output = demo.process.output();
    let digit = Port::new(
        output.lines().find_map(|it| it.trim().strip_prefix("PGR service")).unwrap().trim(),
    );
    let person = async |handle: &str| {
        let email = json!({ "emailId": format!("{handle}@larkspur.example") });
        let found = digit.call("POST", "/user/_search").json(&email).await.expect(200);
        Person {
            proxy: demo.proxy.clone(),
            token: demo.entra.get(&format!("/demo/token/{handle}")).await.text,
            uuid: found["user"][0]["uuid"].as_str().unwrap().into(),
        }
    };
    let cast = Cast {
        citizen: person("citizen").await,
        neighbour: person("neighbour").await,
        reception: person("reception").await,
        screener: person("screening").await,
        manager: person("caseworker").await,
        supervisor: person("supervisor").await,
        leader: person("leader").await,
    };
    let stored = async || {
        let all = digit.call("POST", &format!("{BASE}/request/_plainsearch?tenantIds=ke.bomet"));
        all.json(&json!({})).await.expect(200)
    };
    let refused = async |call: Call, code: &str| {
        let before = stored().await;
        call.await.problem(403, code);
        assert_eq!(stored().await, before);
    };
    journey(cast, "LONGISA", "SOTIK", refused).await;
}

//! Finding the caller's account in egov-user.

use super::*;

const SEARCH: &str = "request/_search?tenantId=ke.bomet";

impl Gateway {
    /// The `userInfo` that a search of this user's would carry, or the code of its refusal.
    async fn user_info(&self, account: &Account, claimed_type: &str) -> Value {
        self.caller(account, &Value::Null).read("/access/v1/actions/mdms/_get").await.expect(200);
        let body = json!({ "RequestInfo": { "userInfo": { "type": claimed_type } } });
        let path = format!("{BASE}/request/_search");
        let request =
            json!({ "method": "POST", "path": path, "query": "tenantId=ke.bomet", "body": body });
        let question = json!({ "user": account.oid, "request": request });
        let answer = self.admin("POST", "/api/explain").json(&question).await.expect(200);
        let Some(body) = answer["forwarded"]["body"].as_str() else {
            return answer["denial"]["code"].clone();
        };
        serde_json::from_str::<Value>(body).unwrap()["RequestInfo"]["userInfo"].take()
    }

    fn count_account_searches(&self) -> usize {
        self.forwarded().iter().filter(|it| it.target == "/user/_search").count()
    }
}

async fn with_digit_keys(keys: &str) -> Setup {
    let mut setup = example("pgr").await;
    setup.config = setup.config.replacen("[digit]\n", &format!("[digit]\n{keys}\n"), 1);
    setup
}

#[tokio::test]
async fn user_info_is_the_real_account_with_the_roles_of_the_matrix() {
    let gateway = example("pgr").await.start().await;
    let mut account = entra_account("Screening", SOTIK);
    let email = account.username.clone();
    account.username = email.to_uppercase();
    account.app_roles.push("Pgr.Citizen".into());
    let as_employee = gateway.add_account("EMPLOYEE", "ke.bomet", "EMP-7", &email).await;
    let as_citizen = gateway.add_account("CITIZEN", "ke", "0700000007", &email).await;
    gateway.add_account("EMPLOYEE", "ke.nakuru", "EMP-7", &email).await;

    let codes = |info: &Value| {
        Value::from_iter(info["roles"].as_array().unwrap().iter().map(|it| it["code"].clone()))
    };
    let info = gateway.user_info(&account, "EMPLOYEE").await;
    assert!(info["id"].is_i64());
    assert_eq!(
        json!([info["uuid"], info["userName"], info["type"], info["tenantId"], codes(&info)]),
        json!([
            as_employee,
            "EMP-7",
            "EMPLOYEE",
            "ke.bomet",
            ["CSR", "EMPLOYEE", "GRO", "PGR_LME"]
        ])
    );
    let info = gateway.user_info(&account, "CITIZEN").await;
    assert_eq!(
        json!([info["uuid"], info["userName"], info["type"], info["tenantId"], codes(&info)]),
        json!([as_citizen, "0700000007", "CITIZEN", "ke", ["CITIZEN"]])
    );

    let mut citizen = entra_account("Citizen", "");
    gateway.add_employee(&citizen.username, &["SOTIK"]).await;
    assert_eq!(gateway.user_info(&citizen, "EMPLOYEE").await, "account_missing");
    citizen.oid = uuid::Uuid::new_v4();
    citizen.username = email;
    assert_eq!(gateway.user_info(&citizen, "EMPLOYEE").await["type"], "CITIZEN");
}

#[tokio::test]
async fn no_account_an_inactive_one_or_several_is_a_403_that_says_so() {
    let gateway = example("pgr").await.start().await;
    let refusal = async |account: &Account, code| {
        gateway.stops(gateway.caller(account, &Value::Null).read(SEARCH), 403, code).await
    };
    let [unknown, leaver, twin, namesake] = [(); 4].map(|()| entra_account("CaseManager", SOTIK));
    let missing = refusal(&unknown, "account_missing").await;
    assert_mentions(&missing["detail"], &["no EMPLOYEE account", &unknown.username, "ke.bomet"]);

    let uuid = gateway.add_employee(&leaver.username, &["SOTIK"]).await;
    gateway
        .digit(
            "/user/users/_updatenovalidate",
            json!({ "user": { "uuid": uuid, "active": false } }),
        )
        .await;
    refusal(&leaver, "account_inactive").await;

    gateway.add_employee(&twin.username, &["SOTIK"]).await;
    gateway.add_account("EMPLOYEE", "ke", &twin.username, "").await;
    refusal(&twin, "account_ambiguous").await;

    gateway.add_employee(&namesake.username, &["SOTIK"]).await;
    let guest = Account { kind: AccountKind::Guest, ..namesake };
    assert_mentions(&refusal(&guest, "account_missing").await, &["guest"]);

    let no_role = gateway.caller(&entra_account("None", SOTIK), &Value::Null);
    gateway.refused(no_role.read(SEARCH), 403, "function_denied").await;
    eventually("the refusals are in the denial log", async || {
        (gateway.list("/api/denials?code=account_missing").await.len() == 2).then_some(())
    })
    .await;
}

#[tokio::test]
async fn an_attribute_finds_the_account_of_a_guest_and_has_no_fallback() {
    let gateway = with_digit_keys("employee_attribute = 'code'").await.start().await;
    let guest = Account { kind: AccountKind::Guest, ..entra_account("CaseManager", SOTIK) };
    gateway.add_employee(&guest.username, &["SOTIK"]).await;
    let uuid = gateway.add_account("EMPLOYEE", "ke.bomet", "EMP-7", "").await;
    let refusal =
        gateway.refused(gateway.caller(&guest, &uuid).read(SEARCH), 403, "account_missing");
    assert_mentions(&refusal.await, &["you have no code"]);
    let change = gateway.admin("PATCH", &format!("/api/users/{}", guest.oid));
    change.json(&json!({ "attributes": { "code": "EMP-7" } })).await.expect(200);
    assert_eq!(gateway.user_info(&guest, "").await["uuid"], uuid);
}

#[tokio::test]
async fn a_complaint_cannot_change_the_address_by_which_an_account_is_found() {
    let gateway = example("pgr").await.start().await;
    let account = entra_account("Citizen", "");
    let uuid = gateway.add_account("CITIZEN", "ke", "0700000007", &account.username).await;
    let citizen = gateway.caller(&account, &uuid);
    citizen.file("SOTIK").await.expect(200);
    let mut case = citizen.search("").await.remove(0);
    let screener = gateway.hire("Screening", SOTIK).await;
    case["extendedAttributes"] = json!({ "email": "another@bomet.example" });
    for caller in [&citizen, &screener] {
        gateway.stops(caller.update("COMMENT", &case), 400, "unsupported_body").await;
    }
    case["extendedAttributes"]["email"] = account.username.into();
    citizen.update("COMMENT", &case).await.expect(200);
}

#[tokio::test]
async fn a_warm_request_does_not_ask_egov_user() {
    let gateway = example("pgr").await.start().await;
    let manager = gateway.hire("CaseManager", SOTIK).await;
    gateway.forwarded();
    futures_util::future::join_all((0..8).map(|_| manager.search(""))).await;
    // By userName and by emailId, in ke and in ke.bomet.
    assert_eq!(gateway.count_account_searches(), 4);
    manager.search("").await;
    assert_eq!(gateway.count_account_searches(), 0);

    let newcomer = gateway.hire("CaseManager", SOTIK).await;
    gateway.setup.pgr.set_down(true);
    let problem = gateway.stops(newcomer.read(SEARCH), 502, "account_lookup_failed").await;
    assert_mentions(&problem, &["egov-user answered 503"]);
    gateway.setup.pgr.set_down(false);
    assert_eq!(newcomer.search("").await.len(), 3);
}

#[tokio::test]
async fn an_account_that_is_deactivated_stops_working() {
    let gateway = with_digit_keys("account_lifetime = '500ms'").await.start().await;
    let manager = gateway.hire("CaseManager", SOTIK).await;
    manager.search("").await;
    for (is_active, status) in [(false, 403), (true, 200)] {
        let user = json!({ "user": { "uuid": manager.uuid, "active": is_active } });
        gateway.digit("/user/users/_updatenovalidate", user).await;
        eventually("the change is noticed", async || {
            (manager.read(SEARCH).await.status == status).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn workflow_refuses_an_entra_id_in_place_of_an_account() {
    let gateway = Gateway::sqlite().await;
    let roles = json!([{ "code": "CSR", "tenantId": "ke.bomet" }]);
    let body = json!({
        "RequestInfo": { "userInfo": { "uuid": uuid::Uuid::new_v4(), "type": "EMPLOYEE", "roles": roles } },
        "service": {
            "tenantId": "ke.bomet", "serviceCode": "Flooding", "source": "web",
            "address": { "locality": { "code": "SOTIK" } },
            "citizen": { "name": "Demo Caller", "mobileNumber": "0799999999" },
        },
        "workflow": { "action": "APPLY" },
    });
    let direct =
        Port::new(&gateway.setup.pgr.url()).call("POST", &format!("{BASE}/request/_create"));
    assert_eq!(direct.json(&body).await.expect(400)["Errors"][0]["code"], "INVALID USER");
    gateway.node.process.line_with("without [digit], userInfo holds Entra's object id").await;
}

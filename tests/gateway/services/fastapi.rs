//! A FastAPI service, with the routes that docs/rows/services.md gives.

use aws_lc_rs::digest::{SHA256, digest};

use super::*;
use crate::harness::tools::passes;

struct Stage {
    gateway: Gateway,
    service: Service,
    /// Of a caller who is limited to NA and APAC.
    token: String,
}

impl Stage {
    async fn new() -> Self {
        let arguments = ["uvicorn", "orders_service:app", "--host=127.0.0.1", "--port=0"];
        let service = Service::start(&arguments, "running on http://").await;
        let routes = documented("rows/services.md", "## A FastAPI service");
        let routes = routes.replace("http://127.0.0.1:8000", &service.url);
        let mut setup = Setup::sqlite().await.with("routes", &routes);
        setup.config = setup.config.replacen("path = \"/orders\"", "path = \"/echoed\"", 1);
        setup.policy = setup.policy.replace("CLOSE", "EDIT");
        setup.policy = setup
            .policy
            .replace("{ VIEW_DASHBOARD = \"yes\"", "{ EDIT = 'yes', VIEW_DASHBOARD = 'yes'");
        let gateway = setup.start().await;
        Self { token: gateway.manager_of(&["NA", "APAC"]).await, gateway, service }
    }

    fn call(&self, method: &str, target: &str) -> Call {
        self.gateway.node.proxy.call(method, target).bearer(&self.token)
    }

    async fn writes(&self) -> Vec<String> {
        let mut requests = self.service.requests().await;
        requests.retain(|request| !request.starts_with("GET"));
        requests
    }
}

#[tokio::test]
async fn lists_records_and_exports_hold_only_the_callers_rows() {
    let stage = Stage::new().await;
    let listed = stage.call("GET", "/orders").await.expect(200);
    assert_eq!(Vec::from_iter(listed.as_array().unwrap().iter().map(|it| &it["id"])), [1, 3]);
    stage.call("GET", "/orders?region=EMEA").await.problem(403, "outside_scope");
    assert_eq!(stage.service.requests().await, ["GET /orders?region=APAC&region=NA"]);

    assert_eq!(stage.call("GET", "/orders/1").await.expect(200), listed[0]);
    for hidden_or_absent in ["/orders/2", "/orders/99"] {
        stage.call("GET", hidden_or_absent).await.problem(404, "upstream_error");
    }

    let row = |id| format!("{id},NA,North America,\"Line one,\n\"\"NA\"\" two\"\r\n");
    let csv = stage.call("GET", "/orders/export.csv").await.text;
    assert_eq!(csv, format!("id,region,region.name,note\r\n{}{}", row(1), row(3)));
    let everything = Port::new(&stage.service.url).get("/orders/export.ndjson").await.text;
    let own: String = everything.split_inclusive('\n').step_by(2).collect();
    assert_eq!(stage.call("GET", "/orders/export.ndjson").await.text, own);
}

#[tokio::test]
async fn an_uploads_fields_are_guarded_and_its_file_passes() {
    let stage = Stage::new().await;
    let mut content = vec![0; 6 << 20];
    fastrand::Rng::with_seed(1).fill(&mut content);
    let file = stage.gateway.setup.folder.path().join("São Paulo.bin");
    std::fs::write(&file, &content).unwrap();
    let upload = async |token: &str, query: &str, fields: &[&str]| -> Value {
        let mut curl = std::process::Command::new("curl");
        curl.args(["--silent", "--noproxy", "*", "--oauth2-bearer", token, "--form"]);
        curl.arg(format!("file=@{}", file.display()));
        curl.args(fields.iter().flat_map(|field| ["--form", field]));
        curl.arg(format!("http://{}/uploads{query}", stage.gateway.node.proxy.address));
        serde_json::from_str(&passes(curl).await).unwrap()
    };

    for (query, fields, code) in [
        ("", &["region=EMEA"][..], "outside_scope"),
        ("", &["region=NA", "region=EMEA"], "outside_scope"),
        ("", &["region=NA", "Region=EMEA"], "ambiguous_request"),
        ("?region=EMEA", &["region=NA"], "ambiguous_request"),
        ("", &["region=NA", "_method=DELETE"], "ambiguous_request"),
        ("", &["region=NA;filename=x"], "missing_value"),
        ("", &["region=NA;encoder=base64"], "unsupported_body"),
        ("", &[], "missing_value"),
    ] {
        assert_eq!(upload(&stage.token, query, fields).await["code"], code, "{fields:?}");
    }
    assert_eq!(stage.writes().await, [""; 0]);

    let sha256 = hex::encode(digest(&SHA256, &content));
    for (token, region) in [(&stage.token, "NA"), (&stage.gateway.token(&["viewers"]), "EMEA")] {
        let stored = upload(token, "", &[&format!("region={region}")]).await;
        assert_eq!(stored, json!({ "region": region, "name": "São Paulo.bin", "sha256": sha256 }));
    }
}

#[tokio::test]
async fn every_item_of_an_update_must_be_in_scope_as_it_is_and_as_it_will_be() {
    let stage = Stage::new().await;
    let bulk = |changes: Value| stage.call("PATCH", "/orders").json(&changes);
    let own = json!({ "id": 1, "note": "Late" });
    for (call, status, code) in [
        (bulk(json!([own, { "id": 2, "note": "Mine" }])), 403, "outside_scope"),
        (bulk(json!([own, { "id": 2, "region": "NA" }])), 403, "outside_scope"),
        (bulk(json!([own, { "id": 3, "region": "EMEA" }])), 403, "outside_scope"),
        (bulk(json!([own, { "id": 99 }])), 403, "outside_scope"),
        (bulk(json!([own, { "id": "abc" }])), 403, "outside_scope"),
        (bulk(json!([own, { "note": "Whose?" }])), 400, "missing_value"),
        (stage.call("PATCH", "/orders/1?region=EMEA"), 400, "ambiguous_request"),
        (stage.call("PATCH", "/orders/1?region=EMEA").json(&json!({})), 400, "ambiguous_request"),
        (stage.call("PATCH", "/orders/2?region=NA"), 403, "outside_scope"),
    ] {
        call.await.problem(status, code);
    }
    assert_eq!(stage.writes().await, [""; 0]);

    bulk(json!([own, { "id": 3, "region": "APAC" }])).await.expect(200);
    let moved = stage.call("PATCH", "/orders/1?region=APAC").await.expect(200);
    assert_eq!((&moved["note"], &moved["region"]), (&json!("Late"), &json!("APAC")));
    assert_eq!(stage.call("GET", "/orders/3").await.expect(200)["region"], "APAC");
}

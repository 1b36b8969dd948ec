//! What is in `deploy/`, and the programs that watch a gateway.

use std::process::Command;

use super::*;

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy");

fn in_deploy(program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.current_dir(DEPLOY).args(arguments);
    command
}

fn read(file: &str) -> String {
    std::fs::read_to_string(format!("{DEPLOY}/{file}")).unwrap()
}

#[tokio::test]
async fn prometheus_scrapes_it_and_answers_every_alert_and_panel() {
    let mut setup = Setup::sqlite()
        .await
        .with_certificate(365)
        .with("entra", "attributes = { department = { graph = 'department' } }");
    setup.config =
        setup.config.replace("path = \"/orders\"", "path = \"/orders\"\nmode = \"report\"");
    let gateway = setup.start().await;
    for path in ["/orders", "/api/kpis/orders/data", "/me"] {
        gateway.get(path, &gateway.token(&[])).await;
    }
    let (folder, metrics) =
        (gateway.setup.folder.path(), gateway.node.side.get("/metrics").await.text);
    std::fs::write(folder.join("metrics"), &metrics).unwrap();
    let mut lint = in_deploy("promtool", &["check", "metrics"]);
    lint.stdin(std::fs::File::open(folder.join("metrics")).unwrap());
    passes(lint).await;
    passes(in_deploy("promtool", &["test", "rules", "prometheus/alerts_test.yml"])).await;
    let (alerts, dashboard) = (read("prometheus/alerts.yml"), read("grafana/rowgate.json"));
    let words = [&alerts, &dashboard]
        .into_iter()
        .flat_map(|it| it.split(|c: char| !c.is_alphanumeric() && c != '_'));
    assert_mentions(&metrics, &Vec::from_iter(words.filter(|it| it.starts_with("rowgate_"))));

    let config = read("prometheus/prometheus.yml")
        .replace("rowgate:9090", &gateway.node.side.address)
        .replace("15s", "1s");
    std::fs::write(folder.join("prometheus.yml"), config).unwrap();
    std::fs::write(folder.join("alerts.yml"), &alerts).unwrap();
    let prometheus = crate::harness::prometheus::Prometheus::start(folder).await;
    let query = async |text: &str| {
        prometheus
            .port
            .get(&format!("/api/v1/query?{}", encode(&[("query", text)])))
            .await
            .expect(200)["data"]["result"]
            .clone()
    };
    for panel in serde_json::from_str::<Value>(&dashboard).unwrap()["panels"].as_array().unwrap() {
        for target in panel["targets"].as_array().unwrap() {
            let text = target["expr"].as_str().unwrap().replace("$__rate_interval", "1m");
            eventually(&text, async || query(&text).await.get(0).map(drop)).await;
        }
    }
    assert_eq!(
        query(r#"sum(rowgate_denials_total{code="function_denied"})"#).await[0]["value"][1],
        "1"
    );
    let rules = prometheus.port.get("/api/v1/rules").await.expect(200);
    assert_eq!(
        rules["data"]["groups"][0]["rules"].as_array().unwrap().len(),
        alerts.matches("- alert:").count()
    );
}

#[tokio::test]
async fn the_manifests_and_their_configurations_are_valid() {
    passes(in_deploy(
        "kubernetes-validate",
        &["--strict", "kubernetes/gateway.yaml", "kubernetes/network.yaml"],
    ))
    .await;
    passes(in_deploy(
        "check-jsonschema",
        &["--builtin-schema", "vendor.compose-spec", "compose/compose.yaml"],
    ))
    .await;
    // Out of 100.
    passes(in_deploy(
        "systemd-analyze",
        &["security", "--offline=true", "--threshold=20", "systemd/rowgate.service"],
    ))
    .await;

    let mut setup = Setup::sqlite().await;
    let unit = setup.folder.path().join("rowgate.service");
    std::fs::write(
        &unit,
        read("systemd/rowgate.service")
            .replace("/usr/local/bin/rowgate", env!("CARGO_BIN_EXE_rowgate")),
    )
    .unwrap();
    assert!(
        !passes(in_deploy("systemd-analyze", &["verify", unit.to_str().unwrap()]))
            .await
            .contains("rowgate.service")
    );

    let ids = [
        "ROWGATE_TENANT_ID",
        "ROWGATE_CLIENT_ID",
        "ROWGATE_ADMIN_GROUP",
        "AZURE_TENANT_ID",
        "AZURE_CLIENT_ID",
        "ROWGATE_CLIENT_SECRET",
        "ROWGATE_SECRET_KEY",
    ];
    setup.variables.extend(ids.map(|name| (name, TENANT_ID.to_string())));
    setup.variables.extend([
        ("ROWGATE_DATABASE_URL", "postgres://127.0.0.1:1/none".into()),
        ("AZURE_FEDERATED_TOKEN_FILE", unit.display().to_string()),
    ]);
    setup.policy = read("../config/kpi/policy.toml");
    for file in ["compose/rowgate.toml", "kubernetes/rowgate.toml"] {
        setup.config = read(file);
        assert!(!passes(setup.command(&["check"])).await.contains("warning"), "{file}");
    }
}

#[tokio::test]
async fn bash_completes_a_command() {
    let script = "source <(\"$0\" completions bash); COMP_WORDS=(rowgate database b) COMP_CWORD=2; _rowgate rowgate b database; echo ${COMPREPLY[*]}";
    assert_eq!(
        passes(in_deploy("bash", &["-c", script, env!("CARGO_BIN_EXE_rowgate")])).await,
        "backup\n"
    );
}

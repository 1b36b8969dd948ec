//! No released operation, field, metric, flag or configuration key disappears.

use std::collections::BTreeSet;

use rcgen::{CertificateParams, KeyPair, PKCS_RSA_SHA256};

use super::*;
use crate::harness::process::rowgate;

#[tokio::test]
async fn every_command_and_flag_is_still_there() {
    for command in RELEASES.iter().flat_map(|release| release.json_lines("commands.jsonl")) {
        let list = |name| serde_json::from_value::<Vec<String>>(command[name].clone()).unwrap();
        let mut help = rowgate();
        help.args(list("words")).arg("--help");
        let help = passes(help).await;
        for flag in list("flags") {
            assert!(help.split([' ', ',', '\n']).any(|word| word == flag), "{command}: {flag}");
        }
    }
}

#[tokio::test]
async fn every_configuration_key_is_still_read() {
    let folder = tempfile::tempdir().unwrap();
    let key = KeyPair::generate_for(&PKCS_RSA_SHA256).unwrap();
    let certificate = CertificateParams::new(["kpi".into()]).unwrap().self_signed(&key).unwrap();
    for (name, content) in [
        ("certificate.pem", certificate.pem()),
        ("key.pem", key.serialize_pem()),
        ("secret", "a-secret-for-the-release-tests-and-nothing-else".into()),
        ("database-url", "sqlite://rowgate.db".into()),
        ("webhook-url", "http://127.0.0.1:1/hook".into()),
    ] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    let config = folder.path().join("rowgate.toml");
    for release in RELEASES {
        let files: Vec<_> = std::fs::read_dir(release.path("keys")).unwrap().collect();
        assert!(!files.is_empty());
        for file in files {
            std::fs::copy(file.unwrap().path(), &config).unwrap();
            let mut check = rowgate();
            check.args(["check", "--config"]).arg(&config);
            passes(check).await;
        }
    }
}

#[tokio::test]
async fn every_metric_keeps_its_type_and_labels() {
    for release in RELEASES {
        let upgraded = Upgraded::start(release, Database::Sqlite).await;
        upgraded.replay().await;
        let exposed = upgraded.gateway.node.side.get("/metrics").await.text;
        for metric in release.json_lines("metrics.jsonl") {
            let (name, kind) = (metric["name"].as_str().unwrap(), metric["type"].as_str().unwrap());
            assert_mentions(&exposed, &[&format!("# TYPE {name} {kind}\n")]);
            let series = exposed.lines().find(|line| line.starts_with(name)).unwrap();
            for label in metric["labels"].as_array().unwrap() {
                let label = label.as_str().unwrap();
                assert!(series.split(['{', ',', '=']).any(|word| word == label), "{series}");
            }
        }
    }
}

#[tokio::test]
async fn every_operation_and_field_of_the_api_is_still_there() {
    let gateway = Gateway::sqlite().await;
    let today = api_facts(&gateway.admin("GET", "/api/openapi.json").await.expect(200));
    for release in RELEASES {
        let released = api_facts(&release.json("openapi.json"));
        assert!(released.len() > 1000, "{}", released.len());
        // A request may come to need less, and must never need more.
        let is_demand = |fact: &str| fact.ends_with(" required") && !fact.contains(" responses");
        let gone: Vec<_> = released.difference(&today).filter(|fact| !is_demand(fact)).collect();
        assert!(gone.is_empty(), "{gone:#?}");
        let was_there = |fact: &str| {
            let field = fact.trim_end_matches(" required");
            released.contains(field.rsplit_once(' ').unwrap().0)
        };
        let demands = today.difference(&released).filter(|fact| is_demand(fact) && was_there(fact));
        assert_eq!(demands.collect::<Vec<_>>(), [""; 0]);
    }
}

/// One line for each operation, parameter, field, type and listed value, by the way that leads to
/// it. So a schema may be renamed or restructured.
fn api_facts(document: &Value) -> BTreeSet<String> {
    let mut facts = ApiFacts { document, open_schemas: Vec::new(), lines: BTreeSet::new() };
    for (path, operations) in members(&document["paths"]) {
        for (method, operation) in members(operations) {
            let at = format!("{method} {path}");
            facts.lines.insert(at.clone());
            facts.lines.insert(format!("{at} id={}", operation["operationId"]));
            for parameter in items(&operation["parameters"]) {
                let at = format!("{at} {}:{}", parameter["in"], parameter["name"]);
                if parameter["required"] == true {
                    facts.lines.insert(format!("{at} required"));
                }
                facts.add(&parameter["schema"], &at);
            }
            let responses = members(&operation["responses"]);
            let responses = responses.map(|(status, it)| (format!("responses/{status}"), it));
            for (part, message) in responses.chain([("body".into(), &operation["requestBody"])]) {
                for (media_type, content) in members(&message["content"]) {
                    facts.add(&content["schema"], &format!("{at} {part} {media_type}"));
                }
            }
        }
    }
    facts.lines
}

struct ApiFacts<'d> {
    document: &'d Value,
    /// The references that are being followed, since a schema can hold itself.
    open_schemas: Vec<&'d str>,
    lines: BTreeSet<String>,
}

impl<'d> ApiFacts<'d> {
    fn add(&mut self, schema: &'d Value, at: &str) {
        self.lines.insert(at.into());
        if let Some(reference) = schema["$ref"].as_str()
            && !self.open_schemas.contains(&reference)
        {
            self.open_schemas.push(reference);
            self.add(self.document.pointer(reference.trim_start_matches('#')).unwrap(), at);
            self.open_schemas.pop();
        }
        for (keyword, value) in members(schema) {
            let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            for value in values {
                match keyword.as_str() {
                    "type" => _ = self.lines.insert(format!("{at} type={value}")),
                    "enum" | "const" => _ = self.lines.insert(format!("{at} value={value}")),
                    "required" => _ = self.lines.insert(format!("{at} .{value} required")),
                    "allOf" | "anyOf" | "oneOf" => self.add(value, at),
                    "items" | "additionalProperties" if value.is_object() => {
                        self.add(value, &format!("{at} *"));
                    }
                    "properties" => {
                        for (name, field) in members(value) {
                            self.add(field, &format!("{at} .{name:?}"));
                        }
                    }
                    _ => {}
                }
            }
        }
    }
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

//! The shipped configurations.

use std::path::Path;

use super::process::{finish, rowgate};
use super::*;

/// An example from `config/`, with its addresses pointed at the stand-ins.
pub async fn example(name: &str) -> Setup {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("config").join(name);
    let mut setup = Setup::new(Database::Postgres).await;
    let given = [
        ("ROWGATE_TENANT_ID", TENANT_ID.to_string()),
        ("ROWGATE_CLIENT_ID", CLIENT_ID.to_string()),
        ("ROWGATE_ADMIN_GROUP", "admins".into()),
        ("ROWGATE_DATABASE_URL", setup.variables["DATABASE"].clone()),
    ];
    setup.variables.extend(given);
    let mut command = rowgate();
    command.args(["check", "--config"]).arg(folder.join("rowgate.toml")).envs(&setup.variables);
    let (is_valid, said) = finish(command).await;
    assert!(is_valid && !said.contains("warning"), "{said}");

    let mut config: toml::Table =
        std::fs::read_to_string(folder.join("rowgate.toml")).unwrap().parse().unwrap();
    for section in ["server", "admin"] {
        config[section]["listen"] = "127.0.0.1:0".into();
    }
    let entra = config["entra"].as_table_mut().unwrap();
    entra.extend(["authority", "graph_url"].map(|key| (key.to_owned(), "${ENTRA}".into())));
    let server = format!("${{{}}}", name.to_uppercase());
    for (_, upstream) in config["upstreams"].as_table_mut().unwrap().iter_mut() {
        upstream["servers"] = vec![server.clone()].into();
    }
    setup.config = config.to_string();
    setup.policy = std::fs::read_to_string(folder.join("policy.toml")).unwrap();
    setup
}

//! PostgreSQL as clouds offer it: behind PgBouncer, and with TLS.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use futures_util::future::join_all;

use super::*;
use crate::harness::database::{OwnPostgres, as_unprivileged, unused_port};

/// With PgBouncer's default settings, and fewer server connections than the nodes have.
async fn behind_pgbouncer(mode: &str, pool_size: usize) -> (Setup, String, Process) {
    let mut setup = Setup::new(Database::Postgres).await.with_secret();
    let direct = setup.variables["DATABASE"].clone();
    let (mut url, port): (url::Url, _) = (direct.parse().unwrap(), unused_port());
    let settings = format!(
        "[databases]\n* = host={} port={} user={} password={}\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
         auth_type = any\npool_mode = {mode}\ndefault_pool_size = {pool_size}\nserver_round_robin = 1\n",
        url.host_str().unwrap(),
        url.port().unwrap_or(5432),
        url.username(),
        url.password().unwrap_or("none"),
    );
    std::fs::set_permissions(&setup.folder, std::fs::Permissions::from_mode(0o755)).unwrap();
    std::fs::write(setup.folder.path().join("pgbouncer.ini"), settings).unwrap();
    let mut command = as_unprivileged(Command::new("pgbouncer"));
    command.current_dir(&setup.folder).arg("pgbouncer.ini");
    let pgbouncer = Process::spawn(command);
    pgbouncer.line_with("process up").await;
    url.set_host(Some("127.0.0.1")).unwrap();
    url.set_port(Some(port)).unwrap();
    setup.variables.insert("DATABASE", url.into());
    (setup, direct, pgbouncer)
}

/// Three nodes start together on an empty database, write at once, and follow each other.
async fn run_a_cluster(setup: &Setup) -> Vec<Node> {
    let commands: Vec<_> = (0..3).map(|_| setup.command(&["serve"])).collect();
    let nodes = join_all(commands.into_iter().map(Node::spawn)).await;
    join_all(nodes.iter().map(Node::ready)).await;
    let [admin, manager] =
        [&["admins"][..], MANAGER].map(|it| setup.entra.access_token(&person(it)));
    let gifts = nodes.iter().cycle().take(30).enumerate().map(async |(number, node)| {
        let give = node.side.call("POST", "/api/scopes").bearer(&admin);
        let id = give.json(&scope_of(&format!("R{number}"))).await.expect(201)["id"].clone();
        node.side.get("/api/audit?schemaCode=Scope").bearer(&admin).await.expect(200);
        id
    });
    let path = format!("/api/scopes/{}", join_all(gifts).await[0].as_str().unwrap());
    let all_answer = async |status| {
        for node in &nodes {
            let ask = async || node.proxy.get("/orders?region=R0").bearer(&manager).await.status;
            eventually("each follows", async || (ask().await == status).then_some(())).await;
        }
    };
    all_answer(200).await;
    nodes[1].side.call("DELETE", &path).bearer(&admin).await.expect(204);
    all_answer(403).await;

    assert_mentions(&passes(setup.command(&["audit", "verify"])).await, &["The audit is whole"]);
    let mut schema = process::rowgate();
    schema.args(["schema", &setup.variables["DATABASE"]]);
    assert_mentions(&passes(schema).await, &["log_head"]);
    for node in &nodes {
        assert!(!node.process.output().contains("cannot be written"), "{}", node.process.output());
    }
    nodes
}

#[tokio::test]
async fn a_cluster_runs_behind_pgbouncer_in_session_mode() {
    let (setup, direct, _pgbouncer) = behind_pgbouncer("session", 40).await;
    let nodes = run_a_cluster(&setup).await;
    hears_notifications(&nodes[0], &direct).await;
}

#[tokio::test]
async fn a_cluster_runs_behind_pgbouncer_in_transaction_mode() {
    let (setup, direct, _pgbouncer) = behind_pgbouncer("transaction", 5).await;
    let nodes = run_a_cluster(&setup).await;
    nodes[0].process.line_with("learns of changes by polling alone").await;
    let left_behind = "SELECT COUNT(*) FROM pg_locks JOIN pg_database ON oid = database \
                       WHERE locktype = 'advisory' AND datname = current_database()";
    assert_eq!(database::count(&direct, left_behind).await, 0);
}

#[tokio::test]
async fn the_databases_certificate_is_checked_against_the_systems_store() {
    let (postgres, mut setup) = (OwnPostgres::start().await, Setup::sqlite().await.with_secret());
    let [ours, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    postgres.use_tls(&ours.cert.pem(), &ours.signing_key.serialize_pem()).await;
    let store = setup.folder.path().join("system.pem");
    setup.variables.insert("SSL_CERT_FILE", store.display().to_string());
    let by_name = postgres.url().replace("127.0.0.1", "localhost");
    for (trusted, url, fault) in [
        (&ours, format!("{by_name}?sslmode=verify-full"), None),
        (&ours, format!("{by_name}?sslrootcert=system"), None),
        (&other, format!("{by_name}?sslmode=verify-full"), Some("invalid peer certificate")),
        (&ours, format!("{}?sslrootcert=system", postgres.url()), Some("not valid for name")),
    ] {
        std::fs::write(&store, trusted.cert.pem()).unwrap();
        setup.variables.insert("DATABASE", url);
        match fault {
            None => setup.spawn().await.ready().await,
            Some(fault) => assert_mentions(&finish(setup.command(&["serve"])).await.1, &[fault]),
        }
    }
}

//! A killed process, a stopped database and a full disk.

use std::collections::BTreeSet;
use std::process::Command;

use super::*;
use crate::harness::database::OwnPostgres;

on_both_databases!(twenty_kills_lose_no_acknowledged_change);

async fn twenty_kills_lose_no_acknowledged_change(database: Database) {
    let mut gateway = Gateway::start(database).await;
    let (client, mut acknowledged) =
        (reqwest::Client::builder().no_proxy().build().unwrap(), BTreeSet::new());
    for round in 0..20 {
        let (sender, mut ids) = tokio::sync::mpsc::unbounded_channel();
        for writer in 0..4 {
            let post = client
                .post(format!("http://{}/api/scopes", gateway.node.side.address))
                .bearer_auth(&gateway.admin_token);
            let sender = sender.clone();
            tokio::spawn(async move {
                for number in 0..10_000 {
                    let sent = post
                        .try_clone()
                        .unwrap()
                        .json(&scope_of(&format!("{round}-{writer}-{number}")))
                        .send()
                        .await;
                    let Ok(scope) = async { sent?.error_for_status()?.json::<Value>().await }.await
                    else {
                        return;
                    };
                    sender.send(scope["id"].as_str().unwrap().to_owned()).unwrap();
                }
            });
        }
        drop(sender);
        for _ in 0..3 + round % 7 {
            acknowledged.insert(ids.recv().await.expect("the writers go on"));
        }
        gateway.node.process.signal(Signal::SIGKILL);
        while let Some(id) = ids.recv().await {
            acknowledged.insert(id);
        }
        gateway.node = gateway.setup.spawn().await;
        gateway.node.ready().await;
    }
    let ids = async |path, field: &str| {
        BTreeSet::from_iter(
            gateway.list(path).await.iter().map(|it| it[field].as_str().unwrap().to_owned()),
        )
    };
    let stored = ids("/api/scopes?limit=1000", "id").await;
    assert!(acknowledged.is_subset(&stored));
    assert_eq!(ids("/api/audit?schemaCode=Scope&limit=1000", "recordCode").await, stored);
    gateway.verifies().await;
}

#[tokio::test]
async fn postgresql_stops_and_starts_under_load() {
    let (postgres, mut setup) = (OwnPostgres::start().await, Setup::sqlite().await.with_secret());
    setup.variables.insert("DATABASE", postgres.url());
    let gateway = setup.start().await;
    let (manager, browser) =
        (gateway.token(MANAGER), gateway.signed_in(&person(&["viewers"])).await);
    gateway.passed(gateway.get("/orders", &manager)).await;
    gateway.list("/api/users").await;
    let asking = |target: &'static str| {
        let (proxy, manager) = (gateway.node.proxy.clone(), manager.clone());
        move || proxy.get(target).bearer(&manager)
    };
    let mut loads = [
        Load::start(200, asking("/orders")),
        Load::start(403, asking("/orders?region=EMEA")),
        Load::start(200, move || browser.get("/me")),
    ];

    for mode in ["fast", "immediate"] {
        postgres.stop(mode).await;
        gateway
            .admin("POST", "/api/scopes")
            .json(&scope_of("EMEA"))
            .await
            .problem(503, "database_unavailable");
        for load in &mut loads {
            load.goes_on().await;
        }
        postgres.resume().await;
        let scope =
            json!({ "tenantId": "acme", "group": "project", "dimension": "region", "value": mode });
        eventually("writes work again", async || {
            (gateway.admin("POST", "/api/scopes").json(&scope).await.status == 201).then_some(())
        })
        .await;
    }
    for load in loads {
        load.stop().await;
    }
    assert!(
        gateway
            .forwarded()
            .iter()
            .all(|it| ["/orders?region=NA", "/me"].contains(&it.target.as_str()))
    );
    gateway.verifies().await;
}

/// A limit on file sizes stands in for the disk: each makes SQLite's writes fail partway.
#[tokio::test]
async fn a_full_disk_refuses_writes_and_loses_nothing() {
    let mut gateway = Setup::sqlite().await.with("database", "max_staleness = '3s'").start().await;
    let (manager, pid) = (gateway.token(MANAGER), gateway.node.process.id().to_string());
    gateway.passed(gateway.get("/orders", &manager)).await;
    let limit = async |bytes: &str| {
        let mut command = Command::new("prlimit");
        command.args(["--pid", &pid, &format!("--fsize={bytes}:")]);
        passes(command).await
    };
    let written = std::fs::metadata(gateway.setup.folder.path().join("test.db-wal")).unwrap().len();
    limit(&(written + 300_000).to_string()).await;
    let mut stored = 1;
    while gateway.admin("POST", "/api/scopes").json(&scope_of(&stored.to_string())).await.status
        == 201
    {
        stored += 1;
        assert!(stored < 100, "the disk never filled");
    }
    limit("1").await;
    gateway
        .admin("POST", "/api/scopes")
        .json(&scope_of("EMEA"))
        .await
        .problem(503, "database_unavailable");
    gateway
        .refused(gateway.get("/orders", &gateway.token(MANAGER)), 503, "database_unavailable")
        .await;

    // It can still read, so it stays ready past `max_staleness`.
    let polls =
        async || gateway.metric(r#"rowgate_database_operations_total{operation="follow"}"#).await;
    let enough = polls().await + 20.0;
    eventually("it keeps polling", async || (polls().await > enough).then_some(())).await;
    assert_eq!(
        gateway.passed(gateway.get("/orders", &manager)).await.target.matches("region=").count(),
        stored
    );

    limit("unlimited").await;
    gateway.give_scope(scope_of("EMEA")).await;
    gateway.restart().await;
    assert!(stored > 2);
    assert_eq!(gateway.list("/api/scopes").await.len(), stored + 1);
    gateway.verifies().await;
}

#[tokio::test]
async fn a_background_task_that_panics_stops_the_node_and_is_named() {
    for task in ["writer", "follower", "signing-keys", "read-log", "proxy-port", "side-port"] {
        let mut setup = Setup::sqlite().await;
        setup.variables.insert("ROWGATE_TEST_PANIC", task.into());
        let gateway = setup.start().await;
        let process = &gateway.node.process;
        process.line_with("SIGUSR2 will make a task panic").await;
        process.signal(Signal::SIGUSR2);
        assert_eq!(process.end().await.code(), Some(1));
        let cause = format!("stopped because the background task {task} has failed");
        assert_mentions(&process.take_last_output().await, &[&cause]);
    }
}

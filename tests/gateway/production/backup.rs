//! Backup and restore as the docs give them, and the move from SQLite to PostgreSQL.

use super::*;
use crate::harness::browser::Browser;
use crate::harness::database::postgres_program;

/// A gateway with something in every table, and a login.
async fn in_use(database: Database) -> (Gateway, Browser) {
    let key = "secret_key = 'the-same-key-before-and-after-the-move'";
    let gateway = Setup::new(database).await.with_secret().with("server", key).start().await;
    for region in AWKWARD {
        gateway.give_scope(scope_of(region)).await;
    }
    let browser = gateway.signed_in(&person(MANAGER)).await;
    browser.get("/orders?region=EMEA").await.problem(403, "outside_scope");
    (gateway, browser)
}

async fn all_of(gateway: &Gateway, browser: &Browser) -> Vec<Value> {
    let browser = Browser { port: gateway.node.proxy.clone(), ..browser.clone() };
    let mut all = vec![json!(gateway.passed(browser.get("/orders")).await.target)];
    for list in ["audit", "denials", "users", "scopes", "roles", "bindings"] {
        all.extend(gateway.list(&format!("/api/{list}")).await);
    }
    all.push(json!(
        database::count(&gateway.setup.variables["DATABASE"], "SELECT COUNT(*) FROM history").await
    ));
    all
}

async fn continues_on(mut gateway: Gateway, url: String, browser: &Browser, expected: &[Value]) {
    gateway.setup.variables.insert("DATABASE", url);
    gateway.restart().await;
    assert_eq!(all_of(&gateway, browser).await, expected);
    gateway.give_scope(scope_of("APAC")).await;
    gateway.verifies().await;
}

#[tokio::test]
async fn a_sqlite_backup_is_taken_while_it_runs_and_restores() {
    let (gateway, browser) = in_use(Database::Sqlite).await;
    let (expected, file) =
        (all_of(&gateway, &browser).await, gateway.setup.folder.path().join("it's saved.db"));
    let back_up = || gateway.setup.command(&["database", "backup", file.to_str().unwrap()]);
    passes(back_up()).await;
    gateway.give_scope(scope_of("after the backup")).await;
    assert_mentions(&finish(back_up()).await.1, &["cannot create"]);
    continues_on(gateway, format!("sqlite://{}", file.display()), &browser, &expected).await;
}

#[tokio::test]
async fn after_a_stop_the_sqlite_file_alone_holds_everything() {
    let (mut gateway, browser) = in_use(Database::Sqlite).await;
    let (expected, copy) =
        (all_of(&gateway, &browser).await, gateway.setup.folder.path().join("copy.db"));
    gateway.node.process.terminate().await;
    assert!(!gateway.node.process.output().contains("-wal"));
    let file = gateway.setup.variables["DATABASE"].strip_prefix("sqlite://").unwrap();
    std::fs::copy(file, &copy).unwrap();
    gateway.setup.variables.insert("DATABASE", format!("sqlite://{}", copy.display()));
    gateway.node = gateway.setup.spawn().await;
    gateway.node.ready().await;
    assert_eq!(all_of(&gateway, &browser).await, expected);
}

#[tokio::test]
async fn a_stop_says_so_if_a_reader_keeps_changes_out_of_the_sqlite_file() {
    let gateway = Gateway::sqlite().await;
    let mut reader = database::connect(&gateway.setup.variables["DATABASE"]).await;
    sqlx::raw_sql("BEGIN; SELECT * FROM log_head").execute(&mut reader).await.unwrap();
    gateway.give_scope(scope_of("EMEA")).await;
    gateway.node.process.terminate().await;
    assert_mentions(&gateway.node.process.output(), &["only in the database's -wal file"]);
}

#[tokio::test]
async fn pg_dump_and_pg_restore_keep_everything() {
    let (gateway, browser) = in_use(Database::Postgres).await;
    let (expected, folder) = (all_of(&gateway, &browser).await, gateway.setup.folder.path());
    let (file, restored) =
        (folder.join("dump").display().to_string(), Database::Postgres.create(folder).await);
    passes(postgres_program(
        "pg_dump",
        &["--format=custom", "--file", &file, &gateway.setup.variables["DATABASE"]],
    ))
    .await;
    gateway.give_scope(scope_of("after the backup")).await;
    passes(postgres_program(
        "pg_restore",
        &["--no-owner", "--single-transaction", "--dbname", &restored, &file],
    ))
    .await;
    continues_on(gateway, restored, &browser, &expected).await;
}

#[tokio::test]
async fn a_sqlite_deployment_moves_whole_into_postgresql() {
    let (gateway, browser) = in_use(Database::Sqlite).await;
    let (expected, folder) = (all_of(&gateway, &browser).await, gateway.setup.folder.path());
    let (file, target) = (folder.join("test.db"), Database::Postgres.create(folder).await);
    let copy = || {
        let mut command =
            gateway.setup.command(&["database", "copy", "--from", file.to_str().unwrap()]);
        command.env("DATABASE", &target);
        command
    };
    assert_mentions(&passes(copy()).await, &["1 denials", "1 logins", "The audit is whole"]);
    assert_mentions(&finish(copy()).await.1, &["in use already"]);
    continues_on(gateway, target, &browser, &expected).await;
}

//! An empty database per test.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use sqlx::{AnyConnection, AssertSqlSafe, Connection};

use super::tools::passes;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Database {
    Sqlite,
    Postgres,
}

impl Database {
    /// Its URL.
    pub async fn create(self, folder: &Path) -> String {
        if self == Self::Sqlite {
            return format!("sqlite://{}", folder.join("test.db").display());
        }
        let server = std::env::var("ROWGATE_TEST_POSTGRES")
            .expect("ROWGATE_TEST_POSTGRES is not set: run the tests with ./dev test");
        let name = format!("rowgate_test_{}", uuid::Uuid::new_v4().simple());
        execute(&server, &format!("CREATE DATABASE {name}")).await;
        let mut url: url::Url = server.parse().unwrap();
        url.set_path(&name);
        url.into()
    }
}

pub async fn execute(url: &str, sql: &str) {
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connect(url).await).await.unwrap();
}

pub async fn count(url: &str, sql: &str) -> i64 {
    sqlx::query_scalar(AssertSqlSafe(sql)).fetch_one(&mut connect(url).await).await.unwrap()
}

pub async fn connect(url: &str) -> AnyConnection {
    sqlx::any::install_default_drivers();
    AnyConnection::connect(url).await.unwrap()
}

pub fn postgres_program(name: &str, arguments: &[&str]) -> Command {
    let folder = std::env::var("ROWGATE_POSTGRES_BIN")
        .expect("ROWGATE_POSTGRES_BIN is not set: run ./dev test");
    let mut command = Command::new(Path::new(&folder).join(name));
    command.args(arguments);
    command
}

/// For a program that cannot pick one. It is below the ports that the system hands out, so that
/// nothing takes it while the program is down.
pub fn unused_port() -> u16 {
    let is_free = |port: &u16| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok();
    (0..100).map(|_| fastrand::u16(10_000..20_000)).find(is_free).unwrap()
}

/// PostgreSQL and PgBouncer refuse to run as root.
pub fn as_unprivileged(mut command: Command) -> Command {
    const NOBODY: u32 = 65534;
    if rustix::process::getuid().is_root() {
        std::os::unix::process::CommandExt::uid(&mut command, NOBODY);
    }
    command
}

/// A server that one test may stop.
pub struct OwnPostgres {
    folder: tempfile::TempDir,
    port: u16,
}

impl OwnPostgres {
    pub async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&folder, std::fs::Permissions::from_mode(0o777)).unwrap();
        let server = Self { folder, port: unused_port() };
        passes(server.command(
            "initdb",
            &["--username=rowgate", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"],
        ))
        .await;
        server.resume().await;
        server
    }

    pub fn url(&self) -> String {
        format!("postgres://rowgate@127.0.0.1:{}/postgres", self.port)
    }

    pub async fn resume(&self) {
        let options = format!("-h 127.0.0.1 -p {} -k '' -c fsync=off", self.port);
        passes(self.command("pg_ctl", &["start", "--wait", "--log=log", "-o", &options])).await;
    }

    pub async fn stop(&self, mode: &str) {
        passes(self.command("pg_ctl", &["stop", "--mode", mode])).await;
    }

    pub async fn use_tls(&self, certificate: &str, key: &str) {
        self.stop("fast").await;
        let data = self.folder.path().join("data");
        let files = [
            ("server.crt", certificate),
            ("server.key", key),
            ("postgresql.auto.conf", "ssl = on"),
        ];
        for (name, text) in files {
            let file = data.join(name);
            std::fs::write(&file, text).unwrap();
            std::fs::set_permissions(&file, std::fs::Permissions::from_mode(0o600)).unwrap();
            std::os::unix::fs::chown(&file, Some(data.metadata().unwrap().uid()), None).unwrap();
        }
        self.resume().await;
    }

    fn command(&self, name: &str, arguments: &[&str]) -> Command {
        let mut command = as_unprivileged(postgres_program(name, arguments));
        command.current_dir(&self.folder).arg("--pgdata=data");
        command
    }
}

impl Drop for OwnPostgres {
    fn drop(&mut self) {
        _ = self.command("pg_ctl", &["stop", "--mode=immediate"]).output();
    }
}

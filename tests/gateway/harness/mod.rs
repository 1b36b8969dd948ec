//! One gateway process per test, with its own stand-ins and database, all on loopback.

pub mod browser;
pub mod database;
pub mod demo;
pub mod echo;
pub mod examples;
pub mod http;
pub mod process;
pub mod prometheus;
pub mod relay;
pub mod tools;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

pub use rowgate::demo::entra::{
    Account, AccountKind, CLIENT_ID, Entra, TENANT_ID, Version, shift_times,
};
use rowgate::demo::{Received, Server, kpi, pgr};
pub use serde_json::{Value, json};
use tempfile::TempDir;

pub use self::database::Database;
pub use self::http::{Call, Port, Reply, encode};
use self::process::Process;

/// Scope values with every character that means something in one language or another.
pub const AWKWARD: [&str; 4] =
    ["O'Neil, \"East\"", "a.c|(x)+[y]*$^", "São\\Paulo 東京", "50% & ; -- /*"];
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Runs each named `async fn(Database)` on SQLite and on PostgreSQL.
macro_rules! on_both_databases {
    ($($test:ident),+ $(,)?) => {
        $(mod $test {
            use crate::harness::Database;

            #[tokio::test]
            async fn sqlite() {
                super::$test(Database::Sqlite).await;
            }

            #[tokio::test]
            async fn postgres() {
                super::$test(Database::Postgres).await;
            }
        })+
    };
}

/// Polls until `probe` gives something.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe().await {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub fn person(groups: &[&str]) -> Account {
    Account {
        groups: groups.iter().map(ToString::to_string).collect(),
        ..Account::member("Pat Doe", "pat@acme.example")
    }
}

/// An address that refuses connections while the socket is kept, so no other test can take it.
pub fn closed_port() -> (tokio::net::TcpSocket, std::net::SocketAddr) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

pub fn now_millis() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// Everything around a gateway.
pub struct Setup {
    pub entra: Entra,
    pub kpi: Server,
    pub pgr: Server,
    pub echo: Server,
    pub folder: TempDir,
    pub config: String,
    pub policy: String,
    pub variables: BTreeMap<&'static str, String>,
    /// A program that runs the gateway, with its arguments.
    pub wrapper: Vec<&'static str>,
}

impl Setup {
    pub async fn new(database: Database) -> Self {
        let (entra, folder) = (Entra::start().await.unwrap(), TempDir::new().unwrap());
        let (kpi, pgr, echo) =
            (kpi::start().await.unwrap(), pgr::start().await.unwrap(), echo::start().await);
        let variables = BTreeMap::from([
            ("DATABASE", database.create(folder.path()).await),
            ("ENTRA", entra.server().url()),
            ("KPI", kpi.url()),
            ("PGR", pgr.url()),
            ("ECHO", echo.url()),
        ]);
        let (config, policy) =
            (include_str!("../fixtures/rowgate.toml"), include_str!("../fixtures/policy.toml"));
        Self {
            entra,
            kpi,
            pgr,
            echo,
            folder,
            config: config.into(),
            policy: policy.into(),
            variables,
            wrapper: Vec::new(),
        }
    }

    pub async fn sqlite() -> Self {
        Self::new(Database::Sqlite).await
    }

    /// Adds lines to the configuration, at its mark `#+<mark>`.
    pub fn with(mut self, mark: &str, lines: &str) -> Self {
        let mark = format!("#+{mark}\n");
        assert!(self.config.contains(&mark), "no mark {mark}");
        self.config = self.config.replace(&mark, &format!("{lines}\n{mark}"));
        self
    }

    /// `rowgate <words> --config <this set-up's>`.
    pub fn command(&self, words: &[&str]) -> std::process::Command {
        std::fs::write(self.folder.path().join("rowgate.toml"), &self.config).unwrap();
        std::fs::write(self.folder.path().join("policy.toml"), &self.policy).unwrap();
        let mut command = process::rowgate_within(&self.wrapper);
        command
            .args(words)
            .arg("--config")
            .arg(self.folder.path().join("rowgate.toml"))
            .envs(&self.variables);
        command
    }

    /// A node that listens, but may not be ready.
    pub async fn spawn(&self) -> Node {
        Node::spawn(self.command(&["serve"])).await
    }

    pub async fn start(self) -> Gateway {
        let node = self.spawn().await;
        node.ready().await;
        let admin_token = self.entra.access_token(&Account {
            name: "Admin".into(),
            username: "admin@acme.example".into(),
            ..person(&["admins"])
        });
        Gateway { setup: self, node, admin_token }
    }
}

pub struct Node {
    pub proxy: Port,
    pub side: Port,
    pub process: Process,
}

impl Node {
    pub async fn spawn(command: std::process::Command) -> Self {
        let process = Process::spawn(command);
        let line = process.line_with(r#""message":"listening""#).await;
        let addresses: Value = serde_json::from_str(&line).unwrap();
        let port = |name: &str| Port::new(addresses[name].as_str().unwrap());
        Node { proxy: port("proxy"), side: port("admin"), process }
    }

    /// The value of the series that is spelled exactly so, or zero.
    pub async fn metric(&self, series: &str) -> f64 {
        let text = self.side.get("/metrics").await.text;
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.map_or(0.0, |value| value.parse().unwrap())
    }

    pub async fn ready(&self) {
        eventually("the node is ready", async || {
            (self.side.get("/readyz").await.status == 200).then_some(())
        })
        .await;
    }
}

pub struct Gateway {
    // First, so that the process ends before its folder goes.
    pub node: Node,
    pub setup: Setup,
    pub admin_token: String,
}

impl Gateway {
    pub async fn start(database: Database) -> Self {
        Setup::new(database).await.start().await
    }

    pub async fn sqlite() -> Self {
        Self::start(Database::Sqlite).await
    }

    pub async fn restart(&mut self) {
        self.node.process.terminate().await;
        self.node = self.setup.spawn().await;
        self.node.ready().await;
    }

    pub fn entra(&self) -> &Entra {
        &self.setup.entra
    }

    pub fn token(&self, groups: &[&str]) -> String {
        self.entra().access_token(&person(groups))
    }

    /// A token issued `seconds` from now; by default Entra backdates them by 300.
    pub fn token_at(&self, account: &Account, seconds: i64) -> String {
        let mut claims = self.entra().access_claims(account, Version::V2);
        shift_times(&mut claims, seconds);
        self.entra().sign(&claims)
    }

    pub fn get(&self, path: &str, token: &str) -> Call {
        self.node.proxy.get(path).bearer(token)
    }

    pub fn post(&self, path: &str, token: &str) -> Call {
        self.node.proxy.call("POST", path).bearer(token)
    }

    /// A call to the side port as the global administrator.
    pub fn admin(&self, method: &str, path: &str) -> Call {
        self.node.side.call(method, path).bearer(&self.admin_token)
    }

    /// Gives a scope in `acme`, and returns its id.
    pub async fn give_scope(&self, mut scope: Value) -> String {
        scope["tenantId"] = json!("acme");
        self.admin("POST", "/api/scopes").json(&scope).await.expect(201)["id"]
            .as_str()
            .unwrap()
            .into()
    }

    /// A manager's token, with these regions and no other.
    pub async fn manager_of(&self, regions: &[&str]) -> String {
        let account = person(&["managers"]);
        let token = self.entra().access_token(&account);
        self.get("/me", &token).await.expect(200);
        for region in regions {
            self.give_scope(json!({ "user": account.oid, "dimension": "region", "value": region }))
                .await;
        }
        token
    }

    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.admin("GET", path).await.expect(200)["items"].as_array().unwrap().clone()
    }

    /// What all upstreams received since the last look.
    pub fn forwarded(&self) -> Vec<Received> {
        [&self.setup.kpi, &self.setup.pgr, &self.setup.echo]
            .iter()
            .flat_map(|it| it.take_received())
            .collect()
    }

    /// Sends a call that must succeed, and returns what the upstream received.
    pub async fn passed(&self, call: Call) -> Received {
        self.forwarded();
        let reply = call.await;
        assert_eq!(reply.status, 200, "{reply:?}");
        let [received] = self.forwarded().try_into().expect("one upstream request");
        received
    }

    /// Sends a call that must be refused with nothing forwarded, and returns the problem.
    pub async fn refused(&self, call: Call, status: u16, code: &str) -> Value {
        self.forwarded();
        let problem = call.await.problem(status, code);
        assert!(self.forwarded().is_empty(), "the upstream was called for {problem}");
        problem
    }

    pub async fn metric(&self, series: &str) -> f64 {
        self.node.metric(series).await
    }
}

pub fn header<'r>(received: &'r Received, name: &str) -> Option<&'r str> {
    assert!(received.headers.get_all(name).iter().count() <= 1, "{name} is repeated: {received:?}");
    received.headers.get(name).map(|value| value.to_str().unwrap())
}

/// The distinct values of one field in a KPI reply's rows.
pub fn column(body: &Value, field: &str) -> Vec<String> {
    let rows = body["rows"].as_array().unwrap().iter();
    let values: std::collections::BTreeSet<_> =
        rows.map(|row| row[field].as_str().unwrap().to_owned()).collect();
    values.into_iter().collect()
}

#[track_caller]
pub fn assert_mentions(text: &impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

//! `rowgate init`, `dev` and `token`, and the tutorial that uses them.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use regex::Regex;
use tempfile::TempDir;

use crate::harness::process::{Process, finish, rowgate};
use crate::harness::tools::{passes, tool};
use crate::harness::*;

const CONFIG: &str = "rowgate.toml";

fn rowgate_in(folder: &Path, words: &[&str]) -> Command {
    let mut command = rowgate();
    command.args(words).current_dir(folder);
    command
}

async fn token(folder: &Path, options: &[&str]) -> String {
    let said =
        passes(rowgate_in(folder, &[&["token", "--config", CONFIG], options].concat())).await;
    assert_eq!(said.lines().count(), 1, "{said}");
    said.trim().into()
}

struct Dev {
    process: Process,
    proxy: Port,
    side: Port,
    entra: String,
}

impl Dev {
    async fn start(folder: &Path) -> Self {
        Self::of(rowgate_in(
            folder,
            &["dev", "--config", CONFIG, "--port", "0", "--admin-port", "0"],
        ))
        .await
    }

    async fn of(command: Command) -> Self {
        let process = Process::spawn(command);
        process.line_with("Ctrl-C").await;
        let output = process.output();
        let address = |label: &str| {
            let rest = output.lines().find_map(|line| line.trim().strip_prefix(label)).unwrap();
            rest.split_whitespace().next().unwrap().replace("localhost", "127.0.0.1")
        };
        let (proxy, side) = (Port::new(&address("Gateway")), Port::new(&address("Console")));
        Self { proxy, side, entra: address("Stand-in Entra"), process }
    }
}

/// A folder from `init`, for the echoing upstream.
async fn initialised(options: &[&str]) -> (TempDir, rowgate::demo::Server) {
    let (folder, echo) = (TempDir::new().unwrap(), echo::start().await);
    passes(rowgate_in(
        folder.path(),
        &[&["init", ".", "--upstream", &echo.url()], options].concat(),
    ))
    .await;
    (folder, echo)
}

/// Replaces the file in one step, so that `dev` never finds it empty.
fn edit(file: &Path, old: &str, new: &str) {
    let text = std::fs::read_to_string(file).unwrap();
    assert!(text.contains(old), "{text}");
    let draft = file.with_extension("draft");
    std::fs::write(&draft, text.replace(old, new)).unwrap();
    std::fs::rename(draft, file).unwrap();
}

/// Only the ports differ from the page, since the usual ones may be taken.
#[tokio::test]
async fn the_tutorial_runs_as_printed() {
    let (folder, bin) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let wrapper = format!(
        "#!/bin/sh\n[ $1 = dev ] && set -- \"$@\" --port 0 --admin-port 0\nexec {} \"$@\"",
        env!("CARGO_BIN_EXE_rowgate")
    );
    std::fs::write(bin.path().join("rowgate"), wrapper).unwrap();
    std::fs::set_permissions(bin.path().join("rowgate"), PermissionsExt::from_mode(0o755)).unwrap();
    let shell = |script: &str| {
        // The last command takes the shell's place, so that it ends with the test.
        let (first, last) = script.trim().rsplit_once('\n').unwrap_or(("", script));
        let mut command = Command::new("sh");
        command.args(["-ec", &format!("{first}\nexec {last}")]).current_dir(folder.path());
        command.env("PATH", format!("{}:{}", bin.path().display(), std::env::var("PATH").unwrap()));
        command.env("no_proxy", "*");
        command
    };

    let page = include_str!("../../docs/tutorial.md");
    let blocks = Regex::new(r"(?s)```(\w+)\n(.*?)```").unwrap();
    let mut blocks =
        blocks.captures_iter(page).map(|found| (found[1].to_owned(), found[2].to_owned()));
    let api = Process::spawn(shell(&blocks.next().unwrap().1.replace("8000", "0")));
    let api_port = api.line_with("Listening on port").await.replace("Listening on port ", "");
    let dev = Dev::of(shell(&blocks.next().unwrap().1.replace("8000", &api_port))).await;
    let mut last_script = String::new();
    let mut printed = String::new();
    for (language, text) in blocks {
        match language.as_str() {
            "sh" => {
                last_script = text.replace("http://localhost:8080", &dev.proxy.origin());
                printed = passes(shell(&last_script)).await;
            }
            "json" => assert_eq!(printed, text),
            _ => assert_eq!(dev.process.line_with(text.trim()).await, text.trim()),
        }
    }
    assert_mentions(&printed, &["EMEA", "NA"]);
    api.line_with("region=EMEA&region=NA").await;
    assert_eq!(api.output().matches("GET").count(), 2, "the refused call must not reach the API");

    passes(tool("node", "tutorial-console.js", &[&dev.side.origin()])).await;
    assert_mentions(&passes(shell(&last_script)).await, &["EMEA", "NA", "APAC"]);
    assert!(!dev.process.output().to_lowercase().contains("warn"), "{}", dev.process.output());
}

#[tokio::test]
async fn init_writes_files_that_are_valid_and_overwrites_nothing() {
    let awkward = format!("cost.centre={}", AWKWARD[0]);
    for options in
        [&[][..], &["--filter", "region"], &["--filter", &awkward, "--filter", "product"]]
    {
        let (folder, echo) = initialised(options).await;
        let said = passes(rowgate_in(folder.path(), &["check", "--config", CONFIG])).await;
        assert!(!said.contains("warning"), "{said}");
        let dev = Dev::start(folder.path()).await;
        let member = token(folder.path(), &["--user", "alice", "--group", "sample-team"]).await;
        dev.proxy.get("/a").bearer(&member).header("host", "localhost:1").await.expect(200);
        let [received] = echo.take_received().try_into().unwrap();
        let query: Vec<(String, String)> =
            url::form_urlencoded::parse(received.target.split('?').nth(1).unwrap_or("").as_bytes())
                .into_owned()
                .collect();
        let expected = match options.len() {
            0 => vec![],
            2 => vec![("region".into(), "sample".into())],
            _ => vec![("cost.centre".into(), AWKWARD[0].into())],
        };
        assert_eq!((query, header(&received, "host")), (expected, Some("localhost:1")));
        let stranger = token(folder.path(), &["--user", "bob"]).await;
        assert_eq!(dev.proxy.get("/a").bearer(&stranger).await.status, 403);
        assert!(echo.take_received().is_empty());
    }

    let folder = TempDir::new().unwrap();
    let beside = ["init", ".", "--upstream", "http://localhost:8080"];
    assert_mentions(&passes(rowgate_in(folder.path(), &beside)).await, &["localhost:8081/"]);
    assert_mentions(&std::fs::read_to_string(folder.path().join(CONFIG)).unwrap(), &[".1:8081"]);

    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("policy.toml"), "mine").unwrap();
    for (upstream, filters, words) in [
        ("http://127.0.0.1:1", &[][..], "policy.toml exists already"),
        ("localhost:8000", &[], "must start with http://"),
        ("http://me:hunter2@127.0.0.1:1", &[], "user name or password"),
        ("http://127.0.0.1:1", &["--filter", "a", "--filter", "A"], "given twice"),
    ] {
        let words_given = [&["init", ".", "--upstream", upstream], filters].concat();
        let (has_passed, said) = finish(rowgate_in(folder.path(), &words_given)).await;
        assert!(!has_passed && said.contains(words) && !said.contains("hunter2"), "{said}");
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

#[tokio::test]
async fn serve_and_doctor_refuse_the_placeholder_tenant() {
    let (folder, _echo) = initialised(&[]).await;
    // Should the check fail, Entra's place is taken by a port of this machine that is closed.
    let (_kept, closed) = closed_port();
    let entra = format!("[entra]\nauthority = 'https://{closed}'\ngraph_url = 'https://{closed}'");
    edit(&folder.path().join(CONFIG), "[entra]", &entra);
    for command in ["doctor", "serve"] {
        let (has_passed, said) =
            finish(rowgate_in(folder.path(), &[command, "--config", CONFIG])).await;
        assert!(
            !has_passed && said.contains("placeholder") && said.contains("rowgate dev"),
            "{said}"
        );
    }
}

#[tokio::test]
async fn dev_runs_a_production_configuration_and_touches_only_its_upstreams() {
    let setup = Setup::sqlite().await;
    let folder = setup.folder.path();
    let elsewhere = setup.entra.server().url();
    let config = format!(
        r#"
        server = {{ listen = "0.0.0.0:443", public_url = "https://api.acme.example", tls = {{ certificate_file = "absent.pem" }} }}
        admin = {{ listen = "0.0.0.0:9443", groups = ["${{UNSET}}", "ops"], scope = "Rowgate.Admin" }}
        database.url = "${{UNSET}}"
        webhook = {{ url = "{elsewhere}", secret = "${{UNSET}}" }}
        tracing.otlp_endpoint = "{elsewhere}"
        scim.token = "${{UNSET}}"
        policy.initial = "policy.toml"
        upstreams.echo = {{ servers = ["{}"], headers = {{ X-Api-Key = "hunter2" }} }}
        routes = [{{ path = "/me", upstream = "echo", tenant = "acme", access = "authenticated" }}]

        [entra]
        tenant_id = "${{UNSET}}"
        client_id = "${{UNSET}}"
        certificate_file = "absent.pem"
        groups_from = "scim"
        authority = "{elsewhere}"
        graph_url = "{elsewhere}"
        attributes = {{ department = {{ graph = "department" }} }}
        "#,
        setup.echo.url()
    );
    std::fs::write(folder.join(CONFIG), config).unwrap();
    std::fs::write(folder.join("policy.toml"), &setup.policy).unwrap();

    // A token can be made first, and outlives a restart.
    let manager =
        token(folder, &["--user", "Zoë Ng", "--group", "managers", "--app-role", "Kpi.Export"])
            .await;
    // The stand-in keeps its port. Another test could take one that the system hands out.
    let (port_file, port) =
        (folder.join(".rowgate-dev/rowgate/entra-port"), database::unused_port());
    std::fs::write(port_file, port.to_string()).unwrap();
    for _ in 0..2 {
        let dev = Dev::start(folder).await;
        dev.proxy.get("/me?access_token=hunter2").bearer(&manager).await.expect(200);
        assert_eq!(
            header(&setup.echo.take_received()[0], "x-rowgate-roles"),
            Some("MANAGER,VIEWER")
        );
        dev.process.line_with("Zoë Ng: allowed as MANAGER, VIEWER on /me").await;
        for group in ["ops", "rowgate-admins"] {
            let admin = token(folder, &["--user", "ada", "--group", group]).await;
            dev.side.get("/api/users").bearer(&admin).await.expect(200);
        }
        let other_address = dev.proxy.address.replace("127.0.0.1", "127.0.0.2");
        assert!(tokio::net::TcpStream::connect(other_address).await.is_err());
        let (has_passed, said) = finish(rowgate_in(folder, &["dev", "--config", CONFIG])).await;
        assert!(!has_passed && said.contains("another `rowgate dev`"), "{said}");
        assert!(!dev.process.output().contains("hunter2"));
        dev.process.terminate().await;
        assert_mentions(&dev.entra, &[&format!(":{port}")]);
    }
    assert!(setup.entra.server().take_received().is_empty());
    assert_eq!(std::fs::read_dir(folder).unwrap().count(), 3);

    // The same directory and client, and yet `serve` takes nothing of `dev`'s.
    let gateway = setup.start().await;
    gateway.refused(gateway.get("/me", &manager), 401, "token_invalid").await;
}

#[tokio::test]
async fn dev_reloads_both_files_and_shows_their_problems() {
    let (folder, echo) = initialised(&["--filter", "region=NA"]).await;
    let [config, policy] = [CONFIG, "policy.toml"].map(|name| folder.path().join(name));
    let dev = Dev::start(folder.path()).await;
    let kept_port = std::fs::read_to_string(folder.path().join(".rowgate-dev/rowgate/entra-port"));
    assert_mentions(&dev.entra, &[&format!(":{}", kept_port.unwrap())]);
    let alice = token(folder.path(), &["--user", "alice", "--group", "sample-team"]).await;
    let forwarded = async || {
        dev.proxy.get("/a?limit=1").bearer(&alice).await;
        echo.take_received().pop().map(|received| received.target)
    };
    assert_eq!(forwarded().await, None);
    dev.process.line_with("alice: refused with unlisted_parameter").await;

    edit(&config, "allow = []", "allow = ['limit']");
    dev.process.line_with("rowgate.toml was reloaded").await;
    edit(&config, "methods =", "method =");
    dev.process.line_with("did you mean `methods`?").await;
    edit(&policy, "dimension = \"region\"", "dimension = \"regoin\"");
    dev.process.line_with("policy.toml, line").await;
    assert_eq!(forwarded().await.unwrap(), "/a?region=NA&limit=1");

    edit(&policy, "\"regoin\", value = \"NA\"", "\"region\", value = \"EMEA\"");
    dev.process.line_with("policy.toml was applied").await;
    assert_eq!(forwarded().await.unwrap(), "/a?region=EMEA&limit=1");
    edit(
        &policy,
        "role = \"LIMITED_VIEWER\", group = \"sample-team\"",
        "role = \"LIMITED_VIEWER\", group = \"viewers\"",
    );
    dev.process.line_with("warning: the region scope of the group sample-team").await;
    edit(&config, "method =", "methods =");
    edit(&config, "[policy]", "[sign_in]\nlifetime = '1h'\n[policy]");
    dev.process.line_with("[sign_in] has changed, which takes a restart").await;
}

#[tokio::test]
async fn a_new_token_changes_a_users_groups_and_an_unknown_group_is_refused() {
    let (folder, _echo) = initialised(&["--filter", "region"]).await;
    let folder = folder.path();
    let dev = Dev::start(folder).await;
    for (group, role) in [
        ("sample-team", "LIMITED_VIEWER"),
        ("viewers", "VIEWER"),
        ("sample-team", "LIMITED_VIEWER"),
    ] {
        let alice = token(folder, &["--user", "alice", "--group", group]).await;
        assert_eq!(
            dev.proxy.get("/oauth2/userinfo?tenant=main").bearer(&alice).await.expect(200)["roles"],
            json!([role])
        );
    }

    let admin = token(folder, &["--user", "ada", "--group", "rowgate-admins"]).await;
    dev.side
        .call("POST", "/api/groups")
        .bearer(&admin)
        .json(&json!({ "id": "local", "name": "Local" }))
        .await
        .expect(201);
    for (group, words) in
        [("viewer", "one of: local, sample-team, viewers"), ("local", "has no `entra_id`")]
    {
        let asked = ["token", "--config", CONFIG, "--user", "alice", "--group", group];
        let (has_passed, said) = finish(rowgate_in(folder, &asked)).await;
        assert!(!has_passed && said.contains(words), "{said}");
    }
}

#[tokio::test]
async fn check_warns_of_a_scope_that_has_no_effect() {
    for (old, new, words) in [
        (
            "group = \"sample-team\" },\n  { tenant",
            "group = \"viewers\" },\n  { tenant",
            "no role of the group reads data",
        ),
        (
            "\"VIEWER\", group = \"viewers\"",
            "\"VIEWER\", group = \"sample-team\"",
            "limits nothing",
        ),
        (
            "  { tenant = \"main\", group = \"sample-team\", dimension = \"site\", value = \"*\" },\n",
            "",
            "also needs a site scope",
        ),
        (
            "{ tenant = \"main\", group = \"sample-team\", dimension = \"site\"",
            "{ tenant = \"main\", group = \"viewers\", dimension = \"region\", value = \"NA\" },\n\
             { tenant = \"main\", group = \"viewers\", dimension = \"site\"",
            "also needs a site scope",
        ),
        (
            "dimensions = [\"region\", \"site\"]",
            "dimensions = [\"site\"]",
            "no KPI there has that dimension",
        ),
    ] {
        let (folder, _echo) = initialised(&["--filter", "region", "--filter", "site"]).await;
        edit(&folder.path().join("policy.toml"), old, new);
        let said = passes(rowgate_in(folder.path(), &["check", "--config", CONFIG])).await;
        assert_mentions(
            &said,
            &["warning: policy.toml: the region scope of the group sample-team in main", words],
        );
    }
}

on_both_databases!(an_edited_initial_policy_that_is_ignored_is_a_warning);

async fn an_edited_initial_policy_that_is_ignored_is_a_warning(database: Database) {
    let mut gateway = Gateway::start(database).await;
    let is_warned = async |gateway: &mut Gateway| {
        gateway.restart().await;
        gateway
            .node
            .process
            .line_with("the initial policy")
            .await
            .contains("`rowgate policy apply`")
    };
    gateway
        .give_scope(json!({ "group": "sales-na", "dimension": "region", "value": "APAC" }))
        .await;
    assert!(!is_warned(&mut gateway).await);
    gateway.setup.policy = gateway.setup.policy.replace("value = \"NA\"", "value = \"EMEA\"");
    assert!(is_warned(&mut gateway).await);
    passes(gateway.setup.command(&["policy", "apply"])).await;
    assert!(!is_warned(&mut gateway).await);
}

//! `rowgate check`, the files as people save them, and the shipped examples.

use crate::harness::examples::example;
use crate::harness::process::{finish, rowgate};
use crate::harness::*;

const ENTRA: &str = "[entra]\ntenant_id = '7d3f1c52-90ab-4e6d-8c21-5f0e9b7a4d18'\nclient_id = 'c41e8a07-2b6f-4d93-a5c8-1e7d30f6b925'\n";

async fn check(config: impl AsRef<[u8]>, policy: impl AsRef<[u8]>) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("rowgate.toml"), config).unwrap();
    std::fs::write(folder.path().join("policy.toml"), policy).unwrap();
    let mut command = rowgate();
    command.args(["check", "--config", "rowgate.toml"]).current_dir(folder.path());
    let result = finish(command).await;
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2, "check must not write");
    result
}

/// Each line that ends in `# words` must get one problem with those words, and no other line any.
#[track_caller]
fn assert_problems(said: &str, file: &str, text: &str) {
    for (line, number) in text.lines().zip(1..) {
        let found: Vec<&str> =
            said.lines().filter(|it| it.contains(&format!("  {file}, line {number}: "))).collect();
        match line.split_once(" # ") {
            Some((_, words)) => assert!(
                found.len() == 1 && found[0].contains(words),
                "line {number}: {line}\n{said}"
            ),
            None => assert!(found.is_empty(), "line {number}: {line}\n{said}"),
        }
    }
}

#[tokio::test]
async fn every_problem_is_reported_at_once_with_its_line() {
    let (config, policy) =
        (include_str!("fixtures/faulty.toml"), include_str!("fixtures/faulty-policy.toml"));
    let (is_valid, said) = check(config, policy).await;
    assert!(!is_valid && !said.contains("hunter2"), "{said}");
    assert_problems(&said, "rowgate.toml", config);
    assert_problems(&said, "policy.toml", policy);
}

#[tokio::test]
async fn a_file_that_cannot_be_read_says_why() {
    let nested = format!("a = {}", "[".repeat(100_000));
    let cases: [(&[u8], &str); 8] = [
        ("a\u{a0}= 1".as_bytes(), "no-break"),
        ("a = “b”".as_bytes(), "curly quotes"),
        (b"```toml\n", "code fence"),
        (b"", "[entra] is missing"),
        (b"[entra]\nclient_secret = hunter2\n", "line 2"),
        (b"# one\n# caf\xe9\n", "not valid UTF-8 at line 2"),
        (b"\xff\xfe\0\0a\0\0\0", "UTF-32"),
        (nested.as_bytes(), "line 1"),
    ];
    for (config, words) in cases {
        let (is_valid, said) = check(config, "").await;
        assert!(!is_valid && said.contains(words) && !said.contains("hunter2"), "{said}");
    }
    let (_, said) = check(format!("{ENTRA}[policy]\ninitial = 'absent.toml'"), "").await;
    assert_mentions(&said, &["absent.toml: the file cannot be read"]);
}

#[tokio::test]
async fn files_as_people_save_them_give_the_same_result() {
    let config = format!("{ENTRA}[policy]\ninitial = 'policy.toml'\n");
    let policy = include_str!("fixtures/policy.toml")
        .replace("RESTRICTED", "Restricted")
        .replace("\"NA\"", "\"São Paulo\"");
    let clean = check(&config, &policy).await;
    assert_mentions(&clean.1, &["roles: 5", "scopes: 1"]);
    let savers: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for save in savers {
        assert_eq!(check(save(&config), save(&policy)).await, clean);
    }
}

#[tokio::test]
async fn a_name_that_the_policy_lacks_is_a_warning() {
    let mut setup = Setup::sqlite().await;
    setup.config = setup
        .config
        .replace("function = \"CLOSE\"", "function = \"CLOSED\"")
        .replace("kpi = \"orders", "kpi = \"revenue");
    let (is_valid, said) = finish(setup.command(&["check"])).await;
    assert!(is_valid);
    assert_mentions(
        &said,
        &["warning", "no function `CLOSED`; did you mean `CLOSE`?", "does not enforce product"],
    );
    assert!(setup.entra.server().take_received().is_empty());
    setup.policy.clear();
    assert_mentions(&finish(setup.command(&["check"])).await.1, &["the policy is empty"]);
}

#[tokio::test]
async fn what_gets_past_a_routes_rows_is_a_warning() {
    let guard = "{ via = 'guard', map = { region = '/region' } }";
    let lookup = "{ via = 'lookup', path = '/items/{id}', values = { id = { json = '/id' } }, map = { region = '/region' } }";
    let (overwrites, moves) = ("can overwrite or delete any record", "can move a record");
    let cases = [
        ("GET /items", "{ via = 'query', map = { region = 'region' } }", "has no `allow`"),
        ("GET /items", "{ via = 'query', map = { region = 'region' }, allow = [] }", ""),
        ("POST /search", "{ via = 'json', map = { region = '/region' } }", "has no `allow`"),
        ("POST /search", "{ via = 'json', map = { region = '/region' }, allow = ['/n'] }", ""),
        ("POST /items", guard, ""),
        ("PUT /items", guard, overwrites),
        ("POST /items/{id}", guard, overwrites),
        ("POST /items/_bulkUpdate", guard, overwrites),
        ("DELETE /items", lookup, ""),
        ("PATCH /items", lookup, moves),
        ("PATCH /items", &format!("{guard}, {lookup}"), ""),
        ("PATCH /items", &format!("{guard}, {{ via = 'header', dimensions = ['region'] }}"), ""),
    ];
    for (request, rows, words) in cases {
        let (method, path) = request.split_once(' ').unwrap();
        let config = format!(
            "{ENTRA}[upstreams.a]\nservers = ['http://127.0.0.1:1']\n[[routes]]\npath = '{path}'\n\
             methods = ['{method}']\nupstream = 'a'\ntenant = 'acme'\nkpi = 'orders'\n\
             function = 'EDIT'\nrows = [{rows}]"
        );
        let (is_valid, said) = check(config, "").await;
        let warnings = said.matches("warning: rowgate.toml, line 6").count();
        assert!(is_valid && said.contains(words), "{request} {rows}: {said}");
        assert_eq!(warnings, usize::from(!words.is_empty()), "{request} {rows}: {said}");
    }
}

#[tokio::test]
async fn serve_says_why_it_cannot_start() {
    let mut setup = Setup::new(Database::Postgres).await;
    let mut url: url::Url = setup.variables["DATABASE"].parse().unwrap();
    url.set_password(Some("hunter2")).unwrap();
    url.set_path("absent");
    let taken = setup.echo.address().to_string();
    let cases = [
        (url.to_string(), "127.0.0.1:0", "cannot connect to PostgreSQL"),
        ("sqlite://no/such/folder.db".into(), "127.0.0.1:0", "cannot open the database"),
        ("sqlite://policy.toml".into(), "127.0.0.1:0", "not a database"),
        ("sqlite://fine.db".into(), &taken, "cannot listen on"),
    ];
    for (database, listen, words) in cases {
        setup.variables.insert("DATABASE", database);
        setup.config = setup.config.replacen("127.0.0.1:0", listen, 1);
        let (has_run, said) = finish(setup.command(&["serve"])).await;
        assert!(!has_run && said.contains(words) && !said.contains("hunter2"), "{said}");
    }
}

#[tokio::test]
async fn the_kpi_example_serves_each_group_its_rows() {
    let gateway = example("kpi").await.start().await;
    let regions = async |group: &str| {
        column(
            &gateway.get("/api/kpis/revenue/data", &gateway.token(&[group])).await.expect(200),
            "region",
        )
    };
    assert_eq!(regions("11111111-1111-1111-1111-111111111111").await.len(), 4);
    assert_eq!(regions("22222222-2222-2222-2222-222222222222").await, ["NA"]);
    gateway
        .refused(gateway.get("/api/kpis/revenue/data", &gateway.token(&[])), 403, "function_denied")
        .await;
}

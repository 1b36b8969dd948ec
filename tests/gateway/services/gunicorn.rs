//! A large scope against gunicorn's limits on a header and on the request line.

use super::*;

#[tokio::test]
async fn a_scope_that_is_too_large_for_the_service_is_named_with_its_remedy() {
    let arguments =
        ["gunicorn", "--bind=127.0.0.1:0", "--no-control-socket", "wsgiref.simple_server:demo_app"];
    let gunicorn = Service::start(&arguments, "Listening at").await;
    let mut routes = format!(
        "[upstreams.usual]\nservers = ['{0}']\n[upstreams.spared]\nservers = ['{0}']\nscope_header = false\n",
        gunicorn.url
    );
    let by_query = "{ via = 'query', map = { region = 'region' }, allow = [] }";
    for (path, upstream, rows) in [
        ("usual", "usual", by_query),
        ("spared", "spared", by_query),
        ("header", "spared", "{ via = 'header', dimensions = ['region'] }"),
    ] {
        routes += &format!(
            "[[routes]]\npath = '/{path}'\nupstream = '{upstream}'\ntenant = 'acme'\nkpi = 'orders'\nrows = [{rows}]\n"
        );
    }
    let mut setup = Setup::sqlite().await.with("routes", &routes);
    let scope = |number| {
        format!(
            "{{ tenant = 'acme', group = 'project', dimension = 'region', value = 'STORE-{number:04}' }},"
        )
    };
    let scopes: String = (0..800).map(scope).collect();
    setup.policy = setup.policy.replace("scopes = [", &format!("scopes = [{scopes}"));
    let gateway = setup.start().await;
    let member = Account { oid: uuid::Uuid::from_u128(0x4000_8000_0000_0000_0001), ..person(&[]) };
    let token = gateway.entra().access_token(&member);
    let detail = async |target: &str, status| {
        gateway.get(target, &token).await.problem(status, "scope_too_large")["detail"].clone()
    };

    let remedy = "set scope_header = false in [upstreams.usual]";
    assert_mentions(&detail("/usual?region=STORE-0001", 431).await, &["800 values", remedy]);
    // gunicorn's demo application prints the request.
    let spared = gateway.get("/spared?region=STORE-0001", &token).await.text;
    assert_mentions(&spared, &["region=STORE-0001", "HTTP_X_ROWGATE_TENANT"]);
    assert!(!spared.contains("X_ROWGATE_SCOPE"));
    assert_mentions(
        &detail("/spared", 414).await,
        &["800 values", "bytes to the URL", "fewer values"],
    );

    let relied_on = detail("/header", 431).await.to_string();
    assert!(relied_on.contains("raise the service's limit") && !relied_on.contains("scope_header"));
    let small = gateway.get("/header", &gateway.manager_of(&["NA"]).await).await;
    assert_mentions(&small.text, &["HTTP_X_ROWGATE_SCOPE"]);

    let own_fault = gateway.get("/usual", &gateway.manager_of(&["NA"]).await);
    let own_fault = own_fault.header("x-note", &"x".repeat(9000)).await;
    assert!(own_fault.status == 431 && !own_fault.text.contains("scope"), "{own_fault:?}");
}

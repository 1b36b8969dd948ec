//! Several servers: their loss, their health and their names.

use rowgate::demo::Server;

use super::*;

async fn with_servers(servers: &[String], more: &str) -> Setup {
    let config =
        format!("[upstreams.pair]\nservers = {servers:?}\n{more}\n{}", open_route("/pair", "pair"));
    Setup::sqlite().await.with("routes", &config)
}

#[tokio::test]
async fn the_loss_of_one_of_two_servers_fails_no_get() {
    let servers =
        [(); 2].map(|()| Process::spawn(tool("node", "plain-service.js", &["127.0.0.1", "0"])));
    let urls = [servers[0].line_with("http://").await, servers[1].line_with("http://").await];
    let gateway = with_servers(&urls, "").await.start().await;
    let proxy = gateway.node.proxy.clone();
    let mut load = Load::start(200, move || proxy.get("/pair"));
    load.goes_on().await;
    servers[0].signal(Signal::SIGKILL);
    load.goes_on().await;
    load.stop().await;
    assert!(gateway.metric(r#"rowgate_upstream_failures_total{upstream="pair"}"#).await > 0.0);

    // This one takes each request and hangs up, so a write may have happened.
    for (method, attempts) in [("POST", 1), ("GET", 3)] {
        let path = format!("/pair?drop={method}");
        let reply = gateway.node.proxy.call(method, &path).await;
        reply.problem(502, "upstream_failed");
        servers[1].line_with(&path).await;
        assert!(servers[1].output().matches(&path).count() <= attempts);
    }
}

#[tokio::test]
async fn a_server_that_fails_its_check_gets_no_requests_until_it_passes() {
    let start = || Server::start(|_| axum::Router::new().fallback(async || ()));
    let servers = [start().await.unwrap(), start().await.unwrap()];
    servers[0].set_down(true);
    let check = "health = { path = '/up', interval = '50ms' }";
    let gateway = with_servers(&servers.each_ref().map(Server::url), check).await.start().await;
    let shares = async || {
        servers.iter().for_each(|it| drop(it.take_received()));
        for _ in 0..40 {
            assert_eq!(gateway.node.proxy.call("POST", "/pair").await.status, 200);
        }
        servers.each_ref().map(|it| it.take_received().iter().any(|it| it.target == "/pair"))
    };
    let down = async |count| {
        let series = r#"rowgate_upstream_servers{state="down",upstream="pair"}"#;
        eventually("the checks notice", async || {
            (gateway.metric(series).await == count).then_some(())
        })
        .await;
    };
    assert_eq!(shares().await, [false, true]);
    servers[0].set_down(false);
    down(0.0).await;
    assert_eq!(shares().await, [true, true]);
    servers[1].set_down(true);
    down(1.0).await;
    assert_eq!(shares().await, [true, false]);
}

#[tokio::test]
async fn a_name_is_resolved_again() {
    let first = Process::spawn(tool("node", "plain-service.js", &["127.0.0.1", "0"]));
    let port = first.line_with("http://").await.replace("http://127.0.0.1:", "");
    let second = Process::spawn(tool("node", "plain-service.js", &["127.0.0.2", &port]));
    second.line_with("http://").await;

    let mut setup =
        with_servers(&[format!("http://service.test:{port}")], "dns_interval = '50ms'").await;
    let hosts = setup.folder.path().join("hosts");
    let point_to = |address: &str| {
        std::fs::write(hosts.with_extension("new"), format!("{address} service.test\n")).unwrap();
        std::fs::rename(hosts.with_extension("new"), &hosts).unwrap();
    };
    point_to("127.0.0.1");
    setup.variables.extend([
        ("LD_PRELOAD", "libnss_wrapper.so".into()),
        ("NSS_WRAPPER_HOSTS", hosts.display().to_string()),
    ]);
    let gateway = setup.start().await;
    assert!(gateway.node.proxy.get("/pair").await.text.starts_with("127.0.0.1"));
    eventually("the new address is used", async || {
        // Each time, since a change within the same second can go unnoticed by the wrapper.
        point_to("127.0.0.2");
        gateway.node.proxy.get("/pair").await.text.starts_with("127.0.0.2").then_some(())
    })
    .await;
}

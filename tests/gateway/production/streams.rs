//! WebSocket, gRPC, server-sent events and large bodies.

use axum::Router;
use axum::body::{Body, BodyDataStream, Bytes};
use axum::routing::get;
use futures_util::{StreamExt, TryStreamExt, stream};
use rowgate::demo::Server;
use tokio::sync::mpsc;

use super::*;

const GIBIBYTE: usize = 1 << 30;

#[tokio::test]
async fn real_websocket_and_grpc_programs_work_through_it_until_access_ends() {
    let servers = Process::spawn(tool("python", "streams.py", &["serve"]));
    let ports = servers.line_with("ports ").await;
    let [_, socket, grpc] = Vec::from_iter(ports.split(' ')).try_into().unwrap();
    let config = [
        format!("[upstreams.socket]\nservers = ['http://127.0.0.1:{socket}']\n"),
        format!("[upstreams.grpc]\nservers = ['http://127.0.0.1:{grpc}']\nprotocol = 'http2'\n"),
        guarded_route("/feed", "socket", "writes = false"),
        guarded_route("/commands", "socket", ""),
        guarded_route("/test.Echo/{method}", "grpc", "writes = false"),
        guarded_route("/filtered", "socket", "writes = false").replace(
            "via = 'header', dimensions = ['region']",
            "via = 'response', at = '/rows', map = { region = '/region' }",
        ),
    ];
    let gateway = Setup::sqlite().await.with("routes", &config.concat()).start().await;
    let Node { proxy, side, .. } = &gateway.node;
    let mut client = tool(
        "python",
        "streams.py",
        &[
            "call",
            &proxy.address,
            &side.address,
            &gateway.list("/api/scopes").await[0]["id"].to_string().replace('"', ""),
        ],
    );
    client
        .env("ADMIN_TOKEN", &gateway.admin_token)
        .env("MANAGER_TOKEN", gateway.token(MANAGER))
        .env("STRANGER_TOKEN", gateway.token(&[]));
    assert_mentions(&passes(client).await, &["all passed"]);
    assert!(!servers.output().contains("/commands") && !servers.output().contains("/filtered"));
}

/// Events that the test sends one by one, through the echo service.
struct Feed {
    events: mpsc::UnboundedSender<std::io::Result<Bytes>>,
    received: BodyDataStream,
}

impl Feed {
    async fn open(call: Call) -> Self {
        let (events, mut queued) = mpsc::unbounded_channel();
        let body = Body::from_stream(stream::poll_fn(move |context| queued.poll_recv(context)));
        let reply =
            call.header("reply-with-content-type", "text/event-stream").body(body).stream().await;
        assert_eq!(reply.status(), 200);
        let mut feed = Self { events, received: reply.into_body().into_data_stream() };
        feed.flows().await;
        feed
    }

    async fn flows(&mut self) {
        self.events.send(Ok("data: 1\n\n".into())).unwrap();
        assert_eq!(
            tokio::time::timeout(PATIENCE, self.received.next()).await.unwrap().unwrap().unwrap(),
            "data: 1\n\n"
        );
    }

    /// With an error, so that the client cannot take it for a whole reply.
    async fn gets_cut(mut self) {
        assert!(
            tokio::time::timeout(PATIENCE, self.received.next()).await.unwrap().unwrap().is_err()
        );
    }
}

#[tokio::test]
async fn a_stream_outlives_wider_access_and_ends_with_any_loss() {
    let setup = Setup::sqlite()
        .await
        .with("entra", "clock_skew = '0s'")
        .with("echo", "read_timeout = '1s'");
    let mut gateway =
        setup.with("routes", &guarded_route("/events", "echo", "writes = false")).start().await;
    let open = async |token: &str, is_http2| {
        let call = gateway.post("/events", token);
        Feed::open(if is_http2 { call.over_http2() } else { call }).await
    };
    let mut lasting = open(&gateway.token(MANAGER), false).await;
    let id = gateway.give_scope(scope_of("EMEA")).await;
    for is_http2 in [false, true] {
        let account = person(MANAGER);
        let revoked = open(&gateway.entra().access_token(&account), is_http2).await;
        gateway.admin("POST", &format!("/api/users/{}/revoke", account.oid)).await.expect(204);
        revoked.gets_cut().await;
    }
    let wide = open(&gateway.token(MANAGER), false).await;
    gateway.admin("DELETE", &format!("/api/scopes/{id}")).await.expect(204);
    wide.gets_cut().await;

    let mut claims = gateway.entra().access_claims(&person(MANAGER), Version::V2);
    claims["exp"] = json!(now_millis() / 1000 + 4);
    let expiring = open(&gateway.entra().sign(&claims), false).await;
    let mut ending = scope_of("APAC");
    ending["validUntil"] = json!(now_millis() + 3000);
    gateway.give_scope(ending).await;
    open(&gateway.token(MANAGER), false).await.gets_cut().await;
    expiring.gets_cut().await;

    // It was quiet for longer than `read_timeout`, and never had what was taken away.
    lasting.flows().await;
    gateway.setup.config = gateway.setup.config.replace("/events", "/moved");
    gateway.reload().await;
    lasting.gets_cut().await;
}

#[tokio::test]
async fn a_gibibyte_each_way_needs_no_memory() {
    let gibibyte = || {
        Body::from_stream(
            stream::repeat(Bytes::from(vec![b'x'; 1 << 20]))
                .take(GIBIBYTE >> 20)
                .map(Ok::<_, std::io::Error>),
        )
    };
    let length = async |body: Body| {
        body.into_data_stream().try_fold(0, async |sum, it| Ok(sum + it.len())).await.unwrap()
    };
    let routes =
        get(async move || gibibyte()).put(async move |body: Body| length(body).await.to_string());
    let files = Server::start(|_| Router::new().route("/file", routes)).await.unwrap();
    let config = format!(
        "[upstreams.files]\nservers = ['{}']\n{}",
        files.url(),
        guarded_route("/file", "files", "writes = false")
    );
    let gateway = Setup::sqlite().await.with("routes", &config).start().await;
    let token = gateway.token(MANAGER);
    let upload = |body| gateway.node.proxy.call("PUT", "/file").bearer(&token).body(body);
    assert_eq!(upload("warm".into()).await.text, "4");

    let before = gateway.node.process.peak_bytes();
    assert_eq!(upload(gibibyte()).await.text, GIBIBYTE.to_string());
    assert_eq!(length(gateway.get("/file", &token).stream().await.into_body()).await, GIBIBYTE);
    let added = gateway.node.process.peak_bytes() - before;
    println!("the peak rose by {added} bytes");
    assert!(added < 50_000_000);
}

#[tokio::test]
async fn requests_that_are_sent_together_are_answered_in_turn() {
    let gateway = Gateway::sqlite().await;
    let request = |path: &str, more: &str| {
        format!(
            "POST {path} HTTP/1.1\r\nHost: a\r\n{more}Content-Length: 3\r\n\r\n{}",
            if path == "/public" { "PUB" } else { "ORD" }
        )
    };
    let all = [
        request("/public", ""),
        request("/orders", ""),
        request("/public", "Expect: 100-continue\r\nConnection: close\r\n"),
    ];
    let replies = gateway.node.proxy.raw(all.concat().as_bytes()).await;
    assert_eq!(
        Vec::from_iter(replies.split("HTTP/1.1 ").skip(1).map(|it| it.get(..3).unwrap())),
        ["200", "401", "100", "200"]
    );
    assert_eq!((replies.matches("PUB").count(), gateway.forwarded().len()), (2, 2));
    assert_mentions(
        &gateway
            .node
            .proxy
            .raw(b"CONNECT a:1 HTTP/1.1\r\nHost: a:1\r\nConnection: close\r\n\r\n")
            .await,
        &[" 405 "],
    );
}

#[tokio::test]
async fn a_reload_that_limits_more_ends_a_stream() {
    let routes = guarded_route("/events", "echo", "writes = false");
    let mut gateway = Setup::sqlite().await.with("routes", &routes).start().await;
    let feed = Feed::open(gateway.post("/events", &gateway.token(MANAGER))).await;
    let stricter = routes.replace("['region']", "['region', 'tenant']");
    gateway.setup.config = gateway.setup.config.replace(&routes, &stricter);
    gateway.reload().await;
    feed.gets_cut().await;
}

#[tokio::test]
async fn a_write_that_has_arrived_is_answered_though_access_ends() {
    let (go, waiting) = tokio::sync::watch::channel(false);
    let slow = async move |uri: axum::http::Uri| {
        _ = waiting.clone().wait_for(|it| *it).await;
        match uri.query() {
            None => Body::from("done"),
            Some(_) => Body::from_stream(stream::iter([Ok::<_, std::io::Error>("rows")])),
        }
    };
    let service = Server::start(|_| Router::new().fallback(slow)).await.unwrap();
    let config = format!(
        "[upstreams.slow]\nservers = ['{}']\n[[routes]]\npath = '/slow'\nupstream = 'slow'\naccess = 'authenticated'",
        service.url()
    );
    let (gateway, account) =
        (Setup::sqlite().await.with("routes", &config).start().await, person(&[]));
    let token = gateway.entra().access_token(&account);
    let streamed = tokio::spawn(gateway.post("/slow?streamed", &token).stream());
    eventually("it arrives", async || service.take_received().pop()).await;
    let mut calls = Vec::new();
    for call in [gateway.post("/slow", &token), gateway.get("/slow", &token)] {
        calls.push(tokio::spawn(call.into_future()));
        eventually("it arrives", async || service.take_received().pop()).await;
    }
    gateway.admin("POST", &format!("/api/users/{}/revoke", account.oid)).await.expect(204);
    assert_eq!(calls.remove(1).await.unwrap().status, 401);
    go.send_replace(true);
    assert_eq!(calls.remove(0).await.unwrap().text, "done");
    // Of a reply that streams, only the status.
    let reply = streamed.await.unwrap();
    assert_eq!(reply.status(), 200);
    assert!(reply.into_body().into_data_stream().next().await.unwrap().is_err());
}

#[tokio::test]
async fn a_change_on_one_node_ends_a_stream_on_another() {
    let routes = guarded_route("/events", "echo", "writes = false");
    let gateway = Setup::new(Database::Postgres).await.with("routes", &routes).start().await;
    let id = gateway.give_scope(scope_of("EMEA")).await;
    let other = gateway.setup.spawn().await;
    other.ready().await;
    let feed =
        Feed::open(other.proxy.call("POST", "/events").bearer(&gateway.token(MANAGER))).await;
    gateway.admin("DELETE", &format!("/api/scopes/{id}")).await.expect(204);
    feed.gets_cut().await;
}

//! A plain request and a reply of a stated length go around pingora's sessions. Neither side may notice.

use std::sync::Mutex;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use super::*;

const CLIENT_HEADERS: [&str; 16] = [
    "Accept: text/csv",
    "accept: */*",
    "Accept-Encoding: gzip",
    "Connection: Keep-Alive",
    "Cookie: a=1; rowgate_login=x; b=2",
    "Cookie: c=3",
    "Empty:",
    "If-None-Match: \"1\"",
    "Name:  São Paulo\t",
    "Origin: https://app.example",
    "Proxy-Authorization: Basic eA==",
    "TE: trailers",
    "X-Forwarded-For: 192.0.2.1",
    "X-ROWGATE-SCOPE: {}",
    "X_Rowgate_Roles: ADMIN",
    "traceparent: 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
];
const UPSTREAM_HEADERS: [&str; 16] = [
    "Accept-Ranges: bytes",
    "Age: 3",
    "content-encoding: identity",
    "SERVER: scripted",
    "Access-Control-Allow-Origin: *",
    "CDN-Cache-Control: max-age=600",
    "Cache-Control: public, max-age=60",
    "Cache-Control: immutable",
    "Date: Thu, 01 Jan 1970 00:00:00 GMT",
    "Keep-Alive: timeout=60",
    "Location: /elsewhere",
    "Name: 東京",
    "Set-Cookie: a=1",
    "Set-Cookie: rowgate_login=x",
    "Vary: Accept",
    "X-Request-Id: its-own",
];

/// An upstream that answers every request with the same bytes, in one write.
#[derive(Clone, Default)]
struct Scripted {
    reply: Arc<Mutex<String>>,
    heads: Arc<Mutex<Vec<Vec<String>>>>,
    connections: Arc<AtomicUsize>,
}

pub struct Line(BufReader<TcpStream>);

impl Line {
    pub async fn to(gateway: &Gateway) -> Self {
        Self(BufReader::new(TcpStream::connect(&gateway.node.proxy.address).await.unwrap()))
    }

    pub async fn write(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    async fn head(&mut self) -> Option<Vec<String>> {
        let mut lines = Vec::new();
        loop {
            let mut line = String::new();
            tokio::time::timeout(PATIENCE, self.0.read_line(&mut line)).await.unwrap().ok()?;
            match line.strip_suffix("\r\n")? {
                "" => return Some(lines),
                line => lines.push(line.to_owned()),
            }
        }
    }

    pub async fn reply(&mut self) -> (Vec<String>, String) {
        let head = self.head().await.expect("a reply");
        assert!(head.iter().any(|it| it.starts_with("Content-Length: ")), "{head:?}");
        let body = self.body(&head).await;
        (head, body)
    }

    async fn body(&mut self, head: &[String]) -> String {
        let length = head.iter().find_map(|it| it.strip_prefix("Content-Length: "));
        let mut body = vec![0; length.map_or(0, |it| it.parse().unwrap())];
        self.0.read_exact(&mut body).await.unwrap();
        String::from_utf8(body).unwrap()
    }
}

async fn start() -> (Gateway, Scripted) {
    let (listener, upstream) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), Scripted::default());
    let (address, own) = (listener.local_addr().unwrap(), upstream.clone());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (mut line, own) = (Line(BufReader::new(stream)), own.clone());
            own.connections.fetch_add(1, Relaxed);
            tokio::spawn(async move {
                while let Some(head) = line.head().await {
                    let mut head = head;
                    if let body = line.body(&head).await
                        && !body.is_empty()
                    {
                        head.push(format!("body: {body}"));
                    }
                    let reply = own.reply.lock().unwrap().clone();
                    let end = reply.find("\r\n\r\n").filter(|_| head[0].starts_with("HEAD"));
                    own.heads.lock().unwrap().push(head);
                    line.write(reply.split_at(end.map_or(reply.len(), |it| it + 4)).0).await;
                }
            });
        }
    });
    let more = format!(
        "{}{}[upstreams.scripted]\nservers = ['http://{address}']\n[cors]\norigins = ['https://app.example']",
        open_route("/open", "scripted"),
        guarded_route("/guarded", "scripted", ""),
    );
    let mut setup = Setup::sqlite().await.with("routes", &more);
    // So that all callers share the connections to the upstream.
    setup.config = setup.config.replace("threads = 2", "threads = 1");
    (setup.start().await, upstream)
}

fn code_of(status_line: &str) -> &str {
    status_line.split(' ').nth(1).unwrap()
}

/// Without what may differ: the order of names, and values that are new each time.
fn comparable(head: &[String]) -> Vec<(String, String)> {
    let field = |line: &String| {
        let (name, value) = line.split_once(": ").unwrap();
        let is_new = ["Date", "x-request-id"].contains(&name);
        (name.to_owned(), if is_new { value.len().to_string() } else { value.to_owned() })
    };
    let mut fields: Vec<_> = head[1..].iter().map(field).collect();
    fields.sort_by(|own, other| own.0.cmp(&other.0));
    fields
}

#[tokio::test]
async fn both_ways_of_forwarding_give_the_same_request_and_the_same_reply() {
    let (gateway, upstream) = start().await;
    let (token, mut random) = (gateway.token(MANAGER), fastrand::Rng::with_seed(8));
    let mut line = Line::to(&gateway).await;
    for _ in 0..100 {
        let mut some_of = |all: &[&str]| -> String {
            all.iter().filter(|_| random.bool()).map(|it| format!("{it}\r\n")).collect()
        };
        let (asked, given) = (some_of(&CLIENT_HEADERS), some_of(&UPSTREAM_HEADERS));
        let target = random.choice(["/open", "/guarded", "/GUARDED/?a=%20|b"]).unwrap();
        let status = random.choice(["200 OK", "302 Moved", "404 ", "599 Odd"]).unwrap();
        let rows = "row,".repeat(random.choice([1, 1, 5000, 20_000, 100_000]).unwrap());
        let (method, sent) = match (target, random.u8(..4)) {
            ("/open", 0) => ("DELETE", ""),
            ("/open", 1..3) => (random.choice(["POST", "PUT", "PATCH"]).unwrap(), "a body"),
            _ => ("GET", ""),
        };
        let mut seen = Vec::new();
        // An expectation on the request, and a nominated header on the reply, are each left to pingora.
        let mut ways = vec![
            (method, "", ""),
            (method, "Expect: none\r\n", ""),
            (method, "", "Connection: hop\r\nHop: 1\r\n"),
        ];
        ways.extend((method == "GET").then_some(("HEAD", "", "")));
        for (method, on_request, on_reply) in ways {
            *upstream.reply.lock().unwrap() = format!(
                "HTTP/1.1 {status}\r\n{given}{on_reply}Content-Type: text/plain\r\nContent-Length: {}\r\n\r\n{rows}",
                rows.len()
            );
            line.write(&format!(
                "{method} {target} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\n{asked}{on_request}Content-Length: {}\r\n\r\n{sent}",
                sent.len()
            ))
            .await;
            let (reply, body) = match method {
                "HEAD" => (line.head().await.unwrap(), rows.clone()),
                _ => line.reply().await,
            };
            assert!(body == rows);
            let received = upstream.heads.lock().unwrap().pop().expect("a forwarded request");
            assert_eq!(received.contains(&"body: a body".into()), !sent.is_empty());
            // Only the fast path puts the date last.
            let was_fast = reply.last().unwrap().starts_with("Date:");
            assert_eq!(
                was_fast,
                process::has_fast_path() && method != "HEAD" && on_request.is_empty()
            );
            let forwarded = received[0].strip_prefix(method).unwrap().to_owned();
            seen.push((forwarded, comparable(&received), reply[0].clone(), comparable(&reply)));
        }
        seen.iter().for_each(|it| assert_eq!(*it, seen[0]));
        assert_eq!(code_of(&seen[0].2), status.split_at(3).0);
    }
    assert_eq!(upstream.connections.load(Relaxed), 1, "both ways keep the connection");
}

#[tokio::test]
async fn nothing_of_a_doubtful_reply_reaches_the_next_caller() {
    let (gateway, upstream) = start().await;
    let reply = |framing: &str, body: &str| format!("HTTP/1.1 200 OK\r\n{framing}\r\n\r\n{body}");
    let (plain, stray) = (reply("Content-Length: 3", "own"), reply("Content-Length: 5", "stray"));
    for (doubtful, status) in [
        (plain.clone() + &stray, "200"),
        (reply("Content-Length: 03", "own"), "200"),
        (reply("Content-Length: 3\r\nContent-Length: 3", "own"), "200"),
        (
            format!("HTTP/1.1 103 Early Hints\r\nContent-Length: {}\r\n\r\n{plain}", plain.len()),
            "200",
        ),
        (reply("Content-Length: 0\r\nContent-Length: 3", "own"), "502"),
        (reply("Content-Length: +3", "own"), "502"),
        (reply("Content-Length: 3\r\nBad\0Name: 1", "own"), "502"),
    ] {
        for (script, status) in [(&doubtful, status), (&plain, "200")] {
            upstream.reply.lock().unwrap().clone_from(script);
            let mut line = Line::to(&gateway).await;
            line.write("GET /open HTTP/1.1\r\nHost: a\r\n\r\n").await;
            let (head, body) = line.reply().await;
            assert_eq!(
                (code_of(&head[0]), body == "own"),
                (status, status == "200"),
                "{doubtful:?}"
            );
        }
    }
    for length in [20_000, 300_000] {
        let long = "x".repeat(length);
        *upstream.reply.lock().unwrap() =
            reply(&format!("Content-Length: {length}"), &long) + &stray;
        let mut line = Line::to(&gateway).await;
        for _ in 0..2 {
            line.write("GET /open HTTP/1.1\r\nHost: a\r\n\r\n").await;
            assert!(line.reply().await.1 == long);
        }
    }
    *upstream.reply.lock().unwrap() =
        reply("Content-Length: 13\r\nTransfer-Encoding: chunked", "3\r\nown\r\n0\r\n\r\n");
    assert_eq!(gateway.node.proxy.get("/open").await.text, "own");
}

#[tokio::test]
async fn requests_are_answered_in_order_wherever_their_bytes_are_cut() {
    let (gateway, upstream) = start().await;
    *upstream.reply.lock().unwrap() = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n".into();
    // Were a body ever taken for a request, the upstream would get this one.
    let body = "GET /open?hidden HTTP/1.1\r\nHost: a\r\n\r\n";
    let with_body = format!("Content-Length: {}\r\n\r\n{body}", body.len());
    let all =
        [("POST /open?1", &*with_body), ("POST /guarded", &with_body), ("GET /open?2", "\r\n")]
            .map(|(start, end)| format!("{start} HTTP/1.1\r\nHost: a\r\n{end}"));
    let (all, mut line) = (all.concat(), Line::to(&gateway).await);
    line.0.get_ref().set_nodelay(true).unwrap();
    for cut in 0..all.len() {
        let (first, rest) = all.split_at(cut);
        line.write(first).await;
        // A round trip, in which the gateway can read the first part alone.
        gateway.node.proxy.get("/none").await.problem(404, "no_route");
        line.write(rest).await;
        for status in ["200", "401", "200"] {
            assert_eq!(code_of(&line.reply().await.0[0]), status, "cut at {cut}");
        }
        let received =
            Vec::from_iter(upstream.heads.lock().unwrap().drain(..).map(|it| it[0].clone()));
        assert_eq!(received, ["POST /open?1 HTTP/1.1", "GET /open?2 HTTP/1.1"]);
    }
}

#[tokio::test]
async fn a_doubtful_head_is_refused_however_plain_the_rest_is() {
    let (gateway, upstream) = start().await;
    for headers in
        ["Host: a\r\nHost: b", "Host: a@b", "Host : a", "Host: a\r\n folded", "Host: a\rB: c"]
    {
        let reply = gateway
            .node
            .proxy
            .raw(format!("GET /open HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes())
            .await;
        assert!(reply.starts_with("HTTP/1.1 400"), "{headers:?}: {reply}");
    }
    assert_eq!(upstream.connections.load(Relaxed), 0);
}

#[tokio::test]
async fn a_body_is_not_read_again_when_pingora_takes_over_for_the_reply() {
    let (gateway, upstream) = start().await;
    let (mut line, body) =
        (Line::to(&gateway).await, "GET /open?hidden HTTP/1.1\r\nHost: a\r\n\r\n");
    let post =
        format!("POST /open HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    *upstream.reply.lock().unwrap() = "HTTP/1.1 204 No Content\r\n\r\n".into();
    for _ in 0..3 {
        line.write(&post).await;
        assert_eq!(code_of(&line.head().await.unwrap()[0]), "204");
    }
    let received = upstream.heads.lock().unwrap();
    assert_eq!(Vec::from_iter(received.iter().map(|head| &head[0])), ["POST /open HTTP/1.1"; 3]);
}

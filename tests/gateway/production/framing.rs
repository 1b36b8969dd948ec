//! Where a request ends, which the upstream must see as Rowgate does.

use super::*;

#[tokio::test]
async fn a_length_is_written_anew_and_a_doubtful_one_is_refused() {
    let gateway = Gateway::sqlite().await;
    let send = async |method: &str, framing: &str| {
        let text = format!(
            "{method} /public HTTP/1.1\r\nHost: a\r\nConnection: close\r\n{framing}\r\n\r\nabc"
        );
        (gateway.node.proxy.raw(text.as_bytes()).await, gateway.forwarded())
    };
    for length in ["3", "03", "3, 3"] {
        let (_, received) = send("POST", &format!("Content-Length: {length}")).await;
        let told = ["content-length", "connection"].map(|name| header(&received[0], name));
        assert_eq!(told, [Some("3"), None]);
    }
    for framing in
        ["Content-Length: 3, 4", "Content-Length: +3", "Content-Length: 3\r\nContent-Length: 2"]
    {
        let (reply, received) = send("POST", framing).await;
        assert!(reply.starts_with("HTTP/1.1 400") && received.is_empty(), "{reply}");
    }
    // A server that ignores these bodies must not take them for a request.
    for method in ["GET", "DELETE"] {
        assert_eq!(
            header(&send(method, "Content-Length: 3").await.1[0], "connection"),
            Some("close")
        );
    }
}

#[tokio::test]
async fn with_a_length_and_chunks_the_chunks_count_and_nothing_follows() {
    let gateway = Gateway::sqlite().await;
    let next = "GET /public?hidden HTTP/1.1\r\nHost: a\r\n\r\n";
    let framing = "Content-Length: 13\r\nTransfer-Encoding: chunked";
    let text =
        format!("POST /public HTTP/1.1\r\nHost: a\r\n{framing}\r\n\r\n3\r\nabc\r\n0\r\n\r\n{next}");
    let reply = gateway.node.proxy.raw(text.as_bytes()).await;
    assert_eq!(reply.matches("HTTP/1.1 ").count(), 1, "{reply}");
    let [received] = gateway.forwarded().try_into().unwrap();
    let told = ["content-length", "transfer-encoding"].map(|name| header(&received, name));
    assert_eq!(told, [None, Some("chunked")]);
}

async fn send_head(gateway: &Gateway, head: &str) -> (String, Vec<rowgate::demo::Received>) {
    let text = format!("{head}\r\nConnection: close\r\n\r\n");
    (gateway.node.proxy.raw(text.as_bytes()).await, gateway.forwarded())
}

#[tokio::test]
async fn a_target_in_absolute_form_is_decided_as_its_path() {
    let gateway = Gateway::sqlite().await;
    let token = format!("Authorization: Bearer {}", gateway.token(MANAGER));
    for head in [
        "GET http://a.example/orders?x=1 HTTP/1.1\r\nHost: a.example",
        "GET HTTPS://a.example/orders?x=1 HTTP/1.1\r\nHost: a.example",
        "GET http://a.example/orders?x=1 HTTP/1.0",
    ] {
        let (reply, received) = send_head(&gateway, &format!("{head}\r\n{token}")).await;
        assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
        assert_eq!(received[0].target, "/orders?region=NA&x=1");
        assert_eq!(header(&received[0], "x-forwarded-host"), Some("a.example"));
    }
    for (target, status) in [
        ("http://a.example/orders?region=EMEA", "403"),
        ("http://a.example", "404"),
        ("http://a.example?/public", "404"),
        ("http://b.example/public", "400"),
        ("http://user@a.example/public", "400"),
        ("ftp://a.example/public", "400"),
        ("http:/public", "400"),
    ] {
        let head = format!("GET {target} HTTP/1.1\r\nHost: a.example\r\n{token}");
        let (reply, received) = send_head(&gateway, &head).await;
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{target}: {reply}");
        assert!(received.is_empty());
    }
}

#[tokio::test]
async fn only_http_1_0_may_leave_out_the_host() {
    let gateway = Gateway::sqlite().await;
    for head in [
        "GET /public HTTP/1.1",
        "POST /public HTTP/1.1",
        "GET http://a/public HTTP/1.1",
        "GET /public HTTP/1.1\r\nHost: a/b",
        "GET /public HTTP/1.0\r\nHost: a b",
    ] {
        let (reply, received) = send_head(&gateway, head).await;
        assert_mentions(&reply, &["HTTP/1.1 400", "malformed_request", "Host"]);
        assert!(received.is_empty());
    }
    // Without `Connection: close`, which the fast path leaves to pingora.
    let mut line = super::fast_path::Line::to(&gateway).await;
    line.write("GET /public HTTP/1.1\r\n\r\n").await;
    assert_mentions(&line.reply().await.1, &["no Host header"]);
    assert!(gateway.forwarded().is_empty());
    assert_eq!(send_head(&gateway, "GET /public HTTP/1.0").await.1.len(), 1);
}

#[tokio::test]
async fn a_request_about_the_gateway_itself_ends_there() {
    let gateway = Gateway::sqlite().await;
    for (start, more, answer) in [
        ("OPTIONS *", "", "HTTP/1.1 204"),
        ("OPTIONS /public", "\r\nMax-Forwards: 0", "HTTP/1.1 204"),
        ("TRACE /public", "\r\nMax-Forwards: 0", "GET, HEAD, POST"),
        ("GET *", "", "HTTP/1.1 400"),
    ] {
        let (reply, received) =
            send_head(&gateway, &format!("{start} HTTP/1.1\r\nHost: a{more}")).await;
        assert_mentions(&reply, &[answer]);
        assert!(received.is_empty());
    }
    for (method, left) in [("OPTIONS", "2"), ("GET", "3")] {
        let call = gateway.node.proxy.call(method, "/public").header("max-forwards", "3");
        assert_eq!(header(&gateway.passed(call).await, "max-forwards"), Some(left));
    }
}

#[tokio::test]
async fn only_a_client_that_waits_for_it_is_told_to_continue() {
    let gateway = Gateway::sqlite().await;
    for (version, expectation, status) in
        [("1.1", "100-Continue", "100"), ("1.0", "100-continue", "200"), ("1.1", "other", "200")]
    {
        let text = format!(
            "POST /public HTTP/{version}\r\nHost: a\r\nExpect: {expectation}\r\nContent-Length: 3\r\nConnection: close\r\n\r\nabc"
        );
        let reply = gateway.node.proxy.raw(text.as_bytes()).await;
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{reply}");
    }
}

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

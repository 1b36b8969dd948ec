//! Others that stop: the log's reader, a client, and an upstream during a stop.

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::*;

#[tokio::test]
async fn a_log_that_nobody_reads_holds_up_neither_port_nor_the_exit() {
    let mut setup = Setup::sqlite().await;
    let reader = r#"exec "$0" "$@" 2> >(sed /listening/q; exec tail --pid=$$ -f /dev/null)"#;
    setup.wrapper = vec!["bash", "-c", reader];
    let (gateway, long) = (setup.start().await, "a".repeat(30_000));
    for _ in 0..700 {
        assert_eq!(gateway.node.proxy.get(&format!("/public/{long}")).await.status, 200);
        gateway.forwarded();
    }
    // The side port logs this as any other event.
    gateway.admin("GET", "/api/tenants").await.expect(200);
    assert!(gateway.metric("rowgate_access_lines_dropped_total").await > 0.0);
    gateway.node.process.terminate().await;
}

#[tokio::test]
async fn a_client_that_stops_reading_is_cut_off_on_both_ports() {
    let gateway = Setup::sqlite().await.with("server", "client_timeout = '500ms'").start().await;
    let Node { proxy, side, .. } = &gateway.node;
    for (port, path) in [(proxy, "/me"), (side, "/api/openapi.json")] {
        let mut stream = TcpStream::connect(&port.address).await.unwrap();
        let requests = format!("GET {path} HTTP/1.1\r\nHost: a\r\n\r\n").repeat(100);
        let sending = async { while stream.write_all(requests.as_bytes()).await.is_ok() {} };
        tokio::time::timeout(PATIENCE, sending).await.expect(path);
    }
}

#[tokio::test]
async fn a_stop_waits_no_longer_than_its_timeout() {
    let gateway = Setup::sqlite().await.with("server", "drain_timeout = '200ms'").start().await;
    let mut stream = TcpStream::connect(&gateway.node.proxy.address).await.unwrap();
    stream.write_all(b"GET /public HTTP/1.1\r\nHost: a\r\nHang: 1\r\n\r\n").await.unwrap();
    eventually("it arrives", async || gateway.forwarded().pop()).await;
    gateway.node.process.terminate().await;
    let says_so = async || gateway.node.process.output().contains("were cut").then_some(());
    eventually("it says so", says_so).await;
}

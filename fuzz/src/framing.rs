//! Whatever the fast path reads, pingora must read as the same message, with the same end.

use bytes::Bytes;
use http::HeaderMap;
use http::header::{CONNECTION, CONTENT_LENGTH, DATE};
use pingora::http::RequestHeader;
use pingora::protocols::http::v1::{client, server};
use tokio::io::{AsyncWriteExt, DuplexStream};

use crate::fast_path::{ResponseStart, read_request, read_response, write_response};

/// It follows each message, so that a reader which goes too far has something to take.
const NEXT: &[u8] = b"GET /next HTTP/1.1\r\nHost: a\r\n\r\n";
const MAX_UNREAD: usize = 1 << 16;

pub fn fast_path(bytes: &[u8]) {
    thread_local! {
        static RUNTIME: tokio::runtime::Runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    }
    let bytes = Bytes::copy_from_slice(bytes);
    if let Some((head, body)) = read_request(&bytes) {
        RUNTIME.with(|runtime| runtime.block_on(compare_request(&bytes, head, body)));
    }
    if let Some(start) = read_response(&bytes).filter(|start| start.unread <= MAX_UNREAD) {
        RUNTIME.with(|runtime| runtime.block_on(compare_response(&bytes, start)));
    }
}

/// Our end, which has `bytes` to read, and the peer's, which must be kept.
async fn connection(bytes: &[u8]) -> (Box<DuplexStream>, DuplexStream) {
    let (ours, mut peer) = tokio::io::duplex(1 << 20);
    peer.write_all(bytes).await.unwrap();
    peer.shutdown().await.unwrap();
    (Box::new(ours), peer)
}

async fn compare_request(bytes: &[u8], head: RequestHeader, body: Bytes) {
    let (stream, _peer) = connection(&[bytes, NEXT].concat()).await;
    let mut session = server::HttpSession::new(stream);
    session.set_pipelining_enabled(true);
    let head_bytes = session.read_request().await.unwrap().unwrap();
    let mut their_body = Vec::new();
    while let Some(piece) = session.read_body_bytes().await.unwrap() {
        their_body.extend(piece);
    }
    let theirs = session.req_header();
    assert_eq!((&head.method, head.raw_path()), (&theirs.method, theirs.raw_path()));
    assert_eq!((head.version, &head.headers), (theirs.version, &theirs.headers));
    assert_eq!((head_bytes + body.len(), &*body), (bytes.len(), &*their_body));
    assert!(session.will_keepalive() && !session.is_upgrade_req());
}

async fn compare_response(bytes: &[u8], start: ResponseStart) {
    let rest = vec![b'x'; start.unread];
    let body = [&*start.body, &rest].concat();
    let mut head = http::Response::new(()).into_parts().0;
    (head.status, head.headers) = (start.status, HeaderMap::from_iter(start.headers));
    let (written, unwritten) = write_response(&head, body.len(), &body);

    // As it came, and as Rowgate would pass it on.
    for message in [[bytes, &rest].concat(), [&written, unwritten].concat()] {
        let (stream, _peer) = connection(&message).await;
        let mut session = client::HttpSession::new(stream);
        let request = RequestHeader::build("GET", b"/", None).unwrap();
        session.write_request_header(request.into()).await.unwrap();
        session.read_response().await.unwrap();
        let mut their_body = Vec::new();
        while let Some(piece) = session.read_body_bytes().await.unwrap() {
            their_body.extend(piece);
        }
        let mut headers = session.resp_header().unwrap().headers.clone();
        for own in [CONNECTION, CONTENT_LENGTH, DATE] {
            headers.remove(&own);
            head.headers.remove(own);
        }
        assert_eq!((session.get_status(), &headers), (Some(head.status), &head.headers));
        assert_eq!(their_body, body);
        session.respect_keepalive();
        assert!(session.will_keepalive());
    }
}

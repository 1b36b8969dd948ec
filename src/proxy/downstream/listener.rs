//! Connections of the proxy port, each on one worker for all its life.
//!
//! pingora's own server is not used: it panics when a port is taken, cannot say which free port it
//! got, and owns the process.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use pingora::ErrorType;
use pingora::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora::protocols::http::ServerSession;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::head::use_origin_form;
use super::origin::Peer;
use super::{DRAIN_TIMEOUT, Downstream, IdleConnection, new_session};
use crate::net::{self, Accepted, Socket, TlsAcceptor, Transport};
use crate::proxy::errors::status_of_bad_head;
use crate::proxy::{Proxy, fast_path};

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// After a stop, a request that is on its way still has this long to arrive.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(250);

/// A runtime of one thread each. Tasks that never move share no locks and no cache lines.
pub struct Workers(Vec<Runtime>);

pub struct Connection {
    pub proxy: Arc<Proxy>,
    pub worker: usize,
    pub peer: Peer,
    pub stop: watch::Receiver<bool>,
    options: HttpServerOptions,
}

impl Workers {
    pub fn start(count: usize) -> std::io::Result<Arc<Self>> {
        // Not `current_thread`: heavy rewriting needs `block_in_place`.
        let one = |_| {
            Builder::new_multi_thread().worker_threads(1).thread_name("proxy").enable_all().build()
        };
        Ok(Arc::new(Self((0..count).map(one).collect::<Result<_, _>>()?)))
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.drain(..).for_each(Runtime::shutdown_background);
    }
}

/// Serves until `stop` turns true, then lets the requests in flight finish.
pub async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    proxy: Arc<Proxy>,
    workers: Arc<Workers>,
    stop: watch::Receiver<bool>,
) {
    // Each of a worker's connections holds a clone of its counter.
    let connection_counts: Vec<Arc<()>> = workers.0.iter().map(|_| Arc::default()).collect();
    let take = |Accepted { stream, peer, slot }| {
        let idlest = workers
            .0
            .iter()
            .zip(&connection_counts)
            .enumerate()
            .min_by_key(|(_, (_, mark))| Arc::strong_count(mark));
        let Some((worker, (runtime, mark))) = idlest else { return };
        let mut options = HttpServerOptions::default();
        options.h2_idle_timeout = Some(proxy.server.client_timeout);
        let connection = Connection {
            proxy: proxy.clone(),
            worker,
            peer: Peer::new(peer.ip(), &proxy.server),
            stop: stop.clone(),
            options,
        };
        let stream = stream.into_std();
        let tls = tls.clone();
        let buffer_budget = (slot, mark.clone());
        let open = proxy.node.metrics.connections.clone();
        runtime.spawn(async move {
            open.inc();
            if let Ok(stream) = stream.and_then(TcpStream::from_std) {
                connection.serve_connection(stream, tls).await;
            }
            open.dec();
            drop(buffer_budget);
        });
    };
    net::accept(listener, proxy.server.max_connections, stop.clone(), take).await;
}

impl Connection {
    async fn serve_connection(self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let opening = Box::pin(async {
            match tls {
                Some(tls) => open(tls.accept(stream).await?).await,
                None => open(stream).await,
            }
        });
        let mut stop = self.stop.clone();
        let opened = tokio::select! {
            opened = timeout(self.proxy.server.client_timeout, opening) => opened,
            () = async { _ = stop.changed().await; sleep(SHUTDOWN_GRACE).await } => return,
        };
        match opened {
            Ok(Ok(socket)) if socket.is_http2 => {
                _ = Arc::new(self).process_new(socket, &stop).await
            }
            Ok(Ok(socket)) => self.serve_http1(socket).await,
            _ => {}
        }
    }

    async fn serve_http1(&self, socket: Box<Socket>) {
        let time_limit = self.proxy.server.client_timeout;
        let mut stop = self.stop.clone();
        let stopping = async {
            _ = stop.wait_for(|it| *it).await;
            sleep(SHUTDOWN_GRACE).await
        };
        // One deadline for the whole head, so that it cannot be sent a byte at a time.
        let mut stopping = std::pin::pin!(stopping);
        let mut deadline = std::pin::pin!(sleep(time_limit));
        let mut next = Some((socket, Bytes::new()));
        while let Some(between) = next.take() {
            deadline.as_mut().reset(Instant::now() + time_limit);
            let read = tokio::select! {
                biased;
                read = read_request(between) => read,
                () = &mut deadline => return,
                () = &mut stopping => return,
            };
            if let Some(mut client) = read
                && self.serve_request(&mut client).await
            {
                next = client.finish().await;
            }
        }
    }
}

/// None if the client has left, or was told that it does not speak HTTP.
async fn read_request((mut socket, mut start): IdleConnection) -> Option<Downstream> {
    if start.is_empty() {
        start = socket.read_once().await.ok().filter(|it| !it.is_empty())?;
        if fast_path::is_on()
            && let Some((head, body)) = fast_path::read_request(&start)
        {
            return Some(Downstream::fast(head, body, start, socket));
        }
    }
    Box::pin(async {
        let mut session = new_session(socket, start);
        let read = session.read_request().await;
        let read = read.and_then(|has_request| match has_request {
            true => use_origin_form(session.req_header_mut()).map(|()| true),
            false => Ok(false),
        });
        match read {
            Ok(true) => return Some(Downstream::Session(session)),
            Err(error) if *error.etype() == ErrorType::InvalidHTTPHeader => {
                _ = timeout(
                    DRAIN_TIMEOUT,
                    session.respond_error(status_of_bad_head(&error).as_u16()),
                )
                .await;
                session.shutdown().await;
            }
            _ => {}
        }
        None
    })
    .await
}

#[async_trait]
impl HttpServerApp for Connection {
    async fn process_new_http(
        self: &Arc<Self>,
        session: ServerSession,
        _: &watch::Receiver<bool>,
    ) -> Option<ReusedHttpStream> {
        let mut client = Downstream::Session(Box::new(session));
        match self.serve_request(&mut client).await {
            true => _ = client.finish().await,
            false => client.as_session()?.shutdown().await,
        }
        None
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        Some(&self.options)
    }
}

/// Reads just enough to tell HTTP/2 from HTTP/1, whose requests can be shorter than the preface.
async fn open(transport: impl Transport) -> std::io::Result<Box<Socket>> {
    let mut socket = Socket::boxed(transport);
    let mut start = Vec::new();
    while start.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&start) {
        match socket.read_once().await? {
            more if more.is_empty() => return Err(std::io::ErrorKind::UnexpectedEof.into()),
            more => start.extend_from_slice(&more),
        }
    }
    socket.is_http2 = start.starts_with(HTTP2_PREFACE);
    socket.put_back(start.into());
    Ok(socket)
}

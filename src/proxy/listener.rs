//! Connections of the proxy port, each on one worker for all its life.
//!
//! pingora's own server is not used: it panics when a port is taken, cannot say which free port it
//! got, and owns the process.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use pingora::ErrorType;
use pingora::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::Proxy;
use crate::net::{self, Accepted, Socket, Transport};

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// After a stop, a request that is on its way still has this long to arrive.
const LAST_CALL: Duration = Duration::from_millis(250);
/// How long the unread body of a refused request is still taken in, so the refusal gets through.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

/// A runtime of one thread each. Tasks that never move share no locks and no cache lines.
pub struct Workers(Vec<Runtime>);

pub struct Connection {
    pub proxy: Arc<Proxy>,
    pub worker: usize,
    pub peer: IpAddr,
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
    // Each of a worker's connections holds one of its marks.
    let marks: Vec<Arc<()>> = workers.0.iter().map(|_| Arc::default()).collect();
    let take = |Accepted { stream, peer, slot }| {
        let idlest = workers
            .0
            .iter()
            .zip(&marks)
            .enumerate()
            .min_by_key(|(_, (_, mark))| Arc::strong_count(mark));
        let Some((worker, (runtime, mark))) = idlest else { return };
        let mut options = HttpServerOptions::default();
        options.h2_idle_timeout = Some(proxy.server.client_timeout);
        let connection = Connection {
            proxy: proxy.clone(),
            worker,
            peer: peer.ip().to_canonical(),
            stop: stop.clone(),
            options,
        };
        let (stream, tls, held, open) = (
            stream.into_std(),
            tls.clone(),
            (slot, mark.clone()),
            proxy.node.metrics.connections.clone(),
        );
        runtime.spawn(async move {
            open.inc();
            if let Ok(stream) = stream.and_then(TcpStream::from_std) {
                connection.converse(stream, tls).await;
            }
            open.dec();
            drop(held);
        });
    };
    net::accept(listener, proxy.server.max_connections, stop.clone(), take).await;
}

impl Connection {
    async fn converse(self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let opening = Box::pin(async {
            match tls {
                Some(tls) => open(tls.accept(stream).await?).await,
                None => open(stream).await,
            }
        });
        let mut stop = self.stop.clone();
        let opened = tokio::select! {
            opened = timeout(self.proxy.server.client_timeout, opening) => opened,
            () = async { _ = stop.changed().await; sleep(LAST_CALL).await } => return,
        };
        match opened {
            Ok(Ok(stream)) if stream.selected_alpn_proto().is_some() => {
                _ = Arc::new(self).process_new(stream, &stop).await
            }
            Ok(Ok(stream)) => self.speak_http1(stream).await,
            _ => {}
        }
    }

    async fn speak_http1(&self, stream: Stream) {
        let (patience, mut stop) = (self.proxy.server.client_timeout, self.stop.clone());
        let stopping = async {
            _ = stop.wait_for(|it| *it).await;
            sleep(LAST_CALL).await
        };
        // One deadline for the whole head, so that it cannot be sent a byte at a time.
        let (mut stopping, mut deadline) =
            (std::pin::pin!(stopping), std::pin::pin!(sleep(patience)));
        let mut next = Some((stream, None));
        while let Some((stream, pipelined)) = next.take() {
            let mut session = ServerSession::new_http1(stream);
            session.set_read_timeout(None);
            session.set_total_drain_timeout(Some(DRAIN_TIMEOUT));
            session.set_pipelining_enabled(true);
            pipelined.into_iter().for_each(|bytes| session.set_pipelined_prefix(bytes));
            deadline.as_mut().reset(Instant::now() + patience);
            let read = tokio::select! {
                biased;
                read = session.read_request() => read,
                () = &mut deadline => return,
                () = &mut stopping => return,
            };
            match read {
                Ok(true) if self.exchange(&mut session).await => {
                    next = session.finish().await.ok().flatten().map(|it| it.into_parts());
                }
                Err(error) if *error.etype() == ErrorType::InvalidHTTPHeader => {
                    _ = timeout(DRAIN_TIMEOUT, Box::pin(session.respond_error(400))).await;
                    session.shutdown().await;
                }
                _ => {}
            }
        }
    }
}

#[async_trait]
impl HttpServerApp for Connection {
    async fn process_new_http(
        self: &Arc<Self>,
        mut session: ServerSession,
        _: &watch::Receiver<bool>,
    ) -> Option<ReusedHttpStream> {
        match self.exchange(&mut session).await {
            true => _ = session.finish().await,
            false => session.shutdown().await,
        }
        None
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        Some(&self.options)
    }
}

/// Reads just enough to tell HTTP/2 from HTTP/1, whose requests can be shorter than the preface.
async fn open(mut transport: impl Transport) -> std::io::Result<Stream> {
    let mut start = Vec::with_capacity(HTTP2_PREFACE.len());
    while start.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&start) {
        if transport.read_buf(&mut start).await? == 0 {
            return Err(std::io::ErrorKind::UnexpectedEof.into());
        }
    }
    let is_http2 = start.starts_with(HTTP2_PREFACE);
    Ok(Socket::boxed(transport, start, is_http2))
}

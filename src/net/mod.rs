//! Sockets and TLS, for both ports and for upstreams.

mod certificate;
pub mod http_client;
mod socket;
mod tls_acceptor;

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use rustix::net::sockopt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

pub use certificate::{Certificate, provider, read_certificates};
pub use socket::{LastHeard, Socket, Transport};
pub use tls_acceptor::TlsAcceptor;

const BACKLOG: u32 = 4096;
/// A connection that has been silent for longer takes no new request. Node.js and Apache close one
/// after five seconds, and a load balancer may drop one without a word.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
const KEEPALIVE_AFTER: Duration = Duration::from_secs(30);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(10);
const KEEPALIVE_PROBES: u32 = 3;

/// A connection, which counts as open until `slot` is dropped.
pub struct Accepted {
    pub stream: TcpStream,
    pub peer: SocketAddr,
    pub slot: OwnedSemaphorePermit,
}

/// The usual soft limit of 1,024 would let idle clients take the descriptors that upstreams need.
pub fn raise_file_limit(max_connections: u32) {
    let given = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: given.maximum, ..given });
    if let Some(limit) =
        getrlimit(Resource::Nofile).current.filter(|it| *it < 2 * u64::from(max_connections))
    {
        tracing::warn!(
            limit,
            max_connections,
            "the limit on open files is below two for each connection"
        );
    }
}

pub fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    // Accepted connections inherit it.
    keep_alive(&socket)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// TCP's keep-alive, so that a load balancer keeps a quiet stream, and a lost peer is noticed.
pub fn keep_alive(socket: &impl std::os::fd::AsFd) -> std::io::Result<()> {
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, KEEPALIVE_AFTER)?;
    sockopt::set_tcp_keepintvl(socket, KEEPALIVE_INTERVAL)?;
    Ok(sockopt::set_tcp_keepcnt(socket, KEEPALIVE_PROBES)?)
}

/// Hands out connections until `stop` turns true, then waits until all have ended. Past `limit`,
/// new ones wait in the kernel's queue.
pub async fn accept(
    listener: TcpListener,
    limit: u32,
    mut stop: watch::Receiver<bool>,
    mut take: impl FnMut(Accepted),
) {
    let slots = Arc::new(Semaphore::new(limit as usize));
    loop {
        let next = async {
            let slot = slots.clone().acquire_owned().await.map_err(std::io::Error::other)?;
            let (stream, peer) = listener.accept().await?;
            _ = stream.set_nodelay(true);
            Ok::<_, std::io::Error>(Accepted { stream, peer, slot })
        };
        let accepted = tokio::select! {
            _ = stop.changed() => break,
            accepted = next => accepted,
        };
        match accepted {
            Ok(accepted) => take(accepted),
            Err(error) => {
                // Most likely out of file descriptors, which a retry at once would not mend.
                tracing::error!(%error, "a connection cannot be accepted");
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
        }
    }
    drop(listener);
    _ = slots.acquire_many(limit).await;
}

/// Lets every other task that is ready run first. Under load a worker's writes then go out together,
/// and one wake-up of the peer serves many. Unlike `yield_now`, it does not poll the sockets.
pub async fn yield_to_tasks() {
    let mut has_waited = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// None if `work` is not done in time. Most writes are done at once, and then no timer is made.
pub async fn with_timeout<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    let mut work = std::pin::pin!(work);
    let mut timer = None;
    std::future::poll_fn(|context| match work.as_mut().poll(context) {
        Poll::Ready(done) => Poll::Ready(Some(done)),
        Poll::Pending => {
            let timer = timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(limit)));
            timer.as_mut().poll(context).map(|()| None)
        }
    })
    .await
}

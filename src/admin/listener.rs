//! Connections of the side port.

use std::time::Duration;

use axum::Router;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use crate::net::{self, Accepted, Transport};

const MAX_CONNECTIONS: u32 = 2048;

/// Serves until `stop` turns true, then lets the requests in flight finish.
pub async fn serve(
    listener: TcpListener,
    router: Router,
    tls: Option<TlsAcceptor>,
    patience: Duration,
    stop: watch::Receiver<bool>,
) {
    let take = |Accepted { stream, slot, .. }| {
        // hyper has no deadline for a client that stops reading.
        #[cfg(target_os = "linux")]
        let _ = rustix::net::sockopt::set_tcp_user_timeout(
            &stream,
            patience.as_millis().try_into().unwrap_or(0),
        );
        let (router, tls, stop) = (router.clone(), tls.clone(), stop.clone());
        tokio::spawn(async move {
            match tls {
                None => converse(stream, router, patience, stop).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = tokio::time::timeout(patience, tls.accept(stream)).await
                    {
                        converse(stream, router, patience, stop).await;
                    }
                }
            }
            drop(slot);
        });
    };
    net::accept(listener, MAX_CONNECTIONS, stop.clone(), take).await;
}

async fn converse(
    stream: impl Transport,
    router: Router,
    patience: Duration,
    mut stop: watch::Receiver<bool>,
) {
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(patience);
    let mut connection = std::pin::pin!(
        builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
    );
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = stop.changed() => connection.as_mut().graceful_shutdown(),
    }
    _ = connection.await;
}

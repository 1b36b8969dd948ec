//! The side port: what it serves, and its connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use http::Request;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::admin::{self, OtherRoutes, PeerAddress};
use crate::config::Config;
use crate::console;
use crate::identity::Site;
use crate::net::{self, Accepted, TlsAcceptor, Transport};
use crate::proxy::Routing;
use crate::scim::{self, Scim};
use crate::web::state::Node;

const MAX_CONNECTIONS: u32 = 2048;

/// The admin API, the console and SCIM. `address` is the one that the port listens on.
pub fn router(
    config: &Config,
    node: Arc<Node>,
    routing: Arc<Routing>,
    site: Option<Site>,
    address: SocketAddr,
) -> Router {
    let scim = (!config.scim_tokens.is_empty()).then(|| {
        let origin = match &config.admin.public_url {
            Some(url) => url.origin().ascii_serialization(),
            None if config.admin.tls.is_some() => format!("https://{address}"),
            None => format!("http://{address}"),
        };
        let service = Scim {
            store: node.store.clone(),
            tokens: config.scim_tokens.clone(),
            directory: config.entra.home_directory,
            base_url: format!("{origin}/scim/v2"),
        };
        Router::new().nest("/scim/v2", scim::router(service))
    });
    let others = OtherRoutes {
        authenticated: console::routes(),
        public: console::assets(),
        scim: scim.unwrap_or_default(),
    };
    admin::router(config, node, routing, site, others)
}

/// Serves until `stop` turns true, then lets the requests in flight finish.
pub async fn serve(
    listener: TcpListener,
    router: Router,
    tls: Option<TlsAcceptor>,
    time_limit: Duration,
    stop: watch::Receiver<bool>,
) {
    let take = |Accepted { stream, slot, peer }| {
        // hyper has no deadline for a client that stops reading.
        #[cfg(target_os = "linux")]
        let _ = rustix::net::sockopt::set_tcp_user_timeout(
            &stream,
            time_limit.as_millis().try_into().unwrap_or(0),
        );
        let router = router.clone();
        let tls = tls.clone();
        let stop = stop.clone();
        tokio::spawn(async move {
            match tls {
                None => serve_connection(stream, peer, router, time_limit, stop).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) =
                        tokio::time::timeout(time_limit, tls.accept(stream)).await
                    {
                        serve_connection(stream, peer, router, time_limit, stop).await;
                    }
                }
            }
            drop(slot);
        });
    };
    net::accept(listener, MAX_CONNECTIONS, stop.clone(), take).await;
}

async fn serve_connection(
    stream: impl Transport,
    peer: SocketAddr,
    router: Router,
    time_limit: Duration,
    mut stop: watch::Receiver<bool>,
) {
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(time_limit);
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(PeerAddress(peer.ip()));
        router.call(request)
    });
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = stop.changed() => connection.as_mut().graceful_shutdown(),
    }
    _ = connection.await;
}

//! What a pool does beside requests: resolving names, checking health and closing idle connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use pingora::{Error, ErrorType, OrErr, Result};
use tokio::time::timeout;
use url::Url;

use super::balancer::{Balancer, connector};
use super::endpoint::Endpoint;
use crate::config::{HealthCheck, Upstream};
use crate::util::background;

const SECOND: Duration = Duration::from_secs(1);

impl Balancer {
    /// Does each job once, and then again for as long as the pool is in use.
    pub(super) async fn start_background_jobs(self: &Arc<Self>) {
        let mut is_resolved = self.resolve().await;
        self.check_health(true).await;
        let (dns_interval, [names, health, idle]) =
            (self.upstream.dns_interval, [(); 3].map(|()| Arc::downgrade(self)));
        background::spawn("upstream-names", async move {
            loop {
                tokio::time::sleep(if is_resolved {
                    dns_interval
                } else {
                    dns_interval.min(2 * SECOND)
                })
                .await;
                let Some(balancer) = names.upgrade() else { return };
                is_resolved = balancer.resolve().await;
            }
        });
        let check_interval = self.upstream.health.as_ref().map(|it| it.interval);
        background::spawn("upstream-health", async move {
            while let Some(interval) = check_interval {
                tokio::time::sleep(interval).await;
                let Some(balancer) = health.upgrade() else { return };
                balancer.check_health(false).await;
            }
        });
        background::spawn("idle-connections", async move {
            while let Some(endpoints) =
                idle.upgrade().map(|balancer| balancer.endpoints.load_full())
            {
                endpoints.iter().for_each(|it| it.close_stale());
                tokio::time::sleep(SECOND).await;
            }
        });
    }

    /// A name that does not resolve keeps its last addresses. False if there was such a name.
    async fn resolve(&self) -> bool {
        let upstream = &self.upstream;
        let known = self.endpoints.load_full();
        let mut endpoints = Vec::new();
        let mut is_resolved = true;
        for (server, found) in upstream
            .servers
            .iter()
            .zip(join_all(upstream.servers.iter().map(|it| addresses(upstream, it))).await)
        {
            let own = known.iter().filter(|it| it.server == *server).cloned();
            match found {
                Ok(found) => {
                    let kept = |address| own.clone().find(|it| it.address == address);
                    endpoints.extend(found.into_iter().filter_map(|it| {
                        kept(it).or_else(|| Endpoint::new(server, it, self.workers))
                    }));
                }
                Err(error) => {
                    tracing::warn!(upstream = upstream.name, %server, cause = %error.root_cause(), "a server's name does not resolve");
                    endpoints.extend(own);
                    is_resolved = false;
                }
            }
        }
        self.endpoints.store(endpoints.into());
        is_resolved
    }

    async fn check_health(&self, is_first: bool) {
        let Some(check) = &self.upstream.health else { return };
        let probe = async |endpoint: &Arc<Endpoint>| {
            let passed = matches!(
                timeout(check.timeout, self.ask_health(endpoint, check)).await,
                Ok(Ok(true))
            );
            let upstream = self.upstream.name.as_str();
            let server = endpoint.address.to_string();
            match endpoint.note_check(passed, is_first) {
                Some(true) => tracing::info!(upstream, server, "a server is healthy again"),
                Some(false) => tracing::warn!(upstream, server, "a server fails its health check"),
                None => {}
            }
        };
        let endpoints = self.endpoints.load_full();
        let mut probes = Vec::new();
        for endpoint in endpoints.iter() {
            probes.push(probe(endpoint));
        }
        join_all(probes).await;
    }

    async fn ask_health(&self, endpoint: &Endpoint, check: &HealthCheck) -> Result<bool> {
        let mut channel = endpoint.connect(&self.upstream, self.tls.as_ref(), None).await?;
        let Some(path) = &check.path else { return Ok(true) };
        let request = self.own_head("GET", path, endpoint)?;
        let session = channel.session()?;
        session.write_request_header(request.into()).await?;
        session.finish_request_body().await?;
        session.read_response_header().await?;
        Ok(session
            .response_header()
            .is_some_and(|it| it.status.is_success() || it.status.is_redirection()))
    }
}

/// Opens a connection, with its TLS handshake, as a request would.
pub async fn try_connect(upstream: &Upstream, server: &Url) -> Result<()> {
    let tls = connector(upstream);
    let mut result = Err(Error::new_up(ErrorType::ConnectNoRoute));
    // A name often has an IPv6 address on which nothing listens.
    for endpoint in
        addresses(upstream, server).await?.into_iter().filter_map(|it| Endpoint::new(server, it, 0))
    {
        if result.is_err() {
            result = endpoint.connect(upstream, tls.as_ref(), None).await.map(drop);
        }
    }
    result
}

async fn addresses(upstream: &Upstream, server: &Url) -> Result<Vec<SocketAddr>> {
    let host = server.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let lookup =
        tokio::net::lookup_host((host, server.port_or_known_default().unwrap_or_default()));
    let found = timeout(upstream.connect_timeout, lookup)
        .await
        .or_err(ErrorType::ConnectTimedout, "resolving")?;
    let mut found: Vec<_> = found.or_err(ErrorType::ConnectNoRoute, "resolving")?.collect();
    found.sort_unstable();
    found.dedup();
    Ok(found)
}

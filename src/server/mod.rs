//! Starts and stops one node: the store, identity and both ports.

mod side_port;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use uuid::Uuid;

use crate::admin::webhook;
use crate::config::{Config, browser_url, fixed_sections, policy_file};
use crate::identity::{Asserter, Identity, SecretKey, Site};
use crate::net::{self, TlsAcceptor};
use crate::policy::Policy;
use crate::proxy;
use crate::proxy::{DecisionCache, Proxy, RequestObserver, Routing, Workers};
use crate::store::{Actor, Proposal, Store};
use crate::telemetry::metrics::Metrics;
use crate::telemetry::{AccessLog, Tracer};
use crate::util::background;
use crate::util::clock;
use crate::web::request_link::RequestForm;
use crate::web::state::Node;

/// A log reader or a collector that has stalled must not hold up the exit.
const LAST_FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Ports {
    pub proxy: TcpListener,
    pub admin: TcpListener,
}

impl Ports {
    pub fn bind(config: &Config) -> anyhow::Result<Self> {
        let bind = |address: SocketAddr, section: &str| {
            net::listen(address)
                .with_context(|| format!("cannot listen on {address} (`listen` in [{section}])"))
        };
        Ok(Self {
            proxy: bind(config.server.listen, "server")?,
            admin: bind(config.admin.listen, "admin")?,
        })
    }
}

pub struct Gateway {
    pub node: Arc<Node>,
    stop: watch::Sender<bool>,
    servers: JoinSet<()>,
    proxy: Arc<Proxy>,
    /// Kept to the end, since database connections may belong to them.
    workers: Arc<Workers>,
}

impl Gateway {
    pub async fn start(config: &Config, ports: Ports) -> anyhow::Result<Self> {
        Self::start_observed(config, ports, None).await
    }

    /// `observer` is told of each request on the proxy port.
    pub async fn start_observed(
        config: &Config,
        ports: Ports,
        observer: Option<RequestObserver>,
    ) -> anyhow::Result<Self> {
        net::raise_file_limit(config.server.max_connections);
        let metrics = Arc::new(Metrics::new()?);
        let store = Arc::new(Store::open(config, metrics.clone(), Arc::new(clock::now)).await?);
        if let Some(file) = &config.initial_policy {
            load_initial_policy(&store, file, config.entra.home_directory).await?;
        }
        store.start_read_log(clock::now()).await?;
        if let Some(config) = &config.webhook {
            webhook::start(config, store.clone()).await?;
        }
        background::spawn("review-scheduler", crate::admin::review_scheduler::run(store.clone()));
        background::spawn("scim-attributes", crate::scim::keep_attributes_current(store.clone()));
        for warning in config.warnings(Some(&*store.policy()?)) {
            tracing::warn!("{warning}");
        }
        let proxy_address = ports.proxy.local_addr()?;
        let admin_address = ports.admin.local_addr()?;
        let proxy_url = config.server.public_url.as_ref();
        let admin_url = config.admin.public_url.as_ref();
        let secret = config.secret_key.as_ref().map(SecretKey::load).transpose()?.map(Arc::new);
        let asserter = secret
            .clone()
            .filter(|_| config.upstreams.iter().any(|it| it.assertion))
            .map(|secret| {
                let issuer =
                    proxy_url.map_or("rowgate".into(), |url| url.origin().ascii_serialization());
                Asserter::new(config.assertion, secret, issuer)
            });
        let identity = Identity::start(config, secret.clone(), store.clone(), &metrics)?;
        let node = Arc::new(Node { store, identity, asserter, metrics });

        let proxy_url = browser_url(proxy_url, proxy_address, config.server.tls.is_some());
        let console_url = browser_url(admin_url, admin_address, config.admin.tls.is_some());
        let metrics = &node.metrics;
        let threads = config.server.threads;
        let main_site = proxy_url.map(|url| Site::new(url, "login"));
        let routing = Arc::new(Routing::start(config, main_site, secret, metrics.clone()).await?);
        let access_log = config.log.access.then(|| {
            AccessLog::start(config.log.format, threads, metrics.access_lines_dropped.clone())
        });
        let proxy = Arc::new(Proxy {
            node: node.clone(),
            server: config.server.clone(),
            routing: routing.clone(),
            decision_cache: DecisionCache::new(metrics),
            request_form: RequestForm::new(console_url.clone().or(admin_url.cloned())),
            access_log: access_log.transpose()?,
            observer,
            tracer: config
                .tracing
                .as_ref()
                .map(|it| Tracer::start(it, metrics.spans_dropped.clone()))
                .transpose()?,
        });
        let admin = side_port::router(
            config,
            node.clone(),
            routing,
            console_url.map(|url| Site::new(url, "console")),
            admin_address,
        );
        let proxy_tls = config
            .server
            .tls
            .as_ref()
            .map(|it| TlsAcceptor::new(it, &[b"h2", b"http/1.1"]))
            .transpose()?;
        let admin_tls =
            config.admin.tls.as_ref().map(|it| TlsAcceptor::new(it, &[b"http/1.1"])).transpose()?;

        let ((stop, stopped), workers, mut servers) =
            (watch::channel(false), Workers::start(threads)?, JoinSet::new());
        let proxy_port =
            proxy::serve(ports.proxy, proxy_tls, proxy.clone(), workers.clone(), stopped.clone());
        servers.spawn(background::supervised("proxy-port", proxy_port));
        let time_limit = config.server.client_timeout;
        let side_port = side_port::serve(ports.admin, admin, admin_tls, time_limit, stopped);
        servers.spawn(background::supervised("side-port", side_port));
        tracing::info!(proxy = %proxy_address, admin = %admin_address, version = env!("CARGO_PKG_VERSION"), "listening");
        Ok(Self { node, stop, servers, proxy, workers })
    }

    /// Takes the routes, upstreams, CORS and rate limit of the file, unless it has a problem.
    /// `running` is what the node started with, and `fixed` the sections that it keeps.
    pub async fn reload(&self, path: &Path, running: &Config, fixed: &toml::Table) {
        let reloading = async {
            let file = path.to_owned();
            let config = tokio::task::spawn_blocking(move || Config::load(&file)).await??;
            self.replace_routes(running, &config).await?;
            anyhow::Ok(config)
        };
        let reloaded = reloading.await;
        self.node.metrics.last_reload_failed.set(reloaded.is_err().into());
        let config = match reloaded {
            Ok(config) => config,
            Err(error) => {
                return tracing::error!(problems = %error, "the configuration was not reloaded, and the old one stays");
            }
        };
        for warning in config.warnings(self.node.store.policy().ok().as_deref()) {
            tracing::warn!("{warning}");
        }
        for section in changed_sections(fixed, path) {
            tracing::warn!("[{section}] has changed, which takes a restart");
        }
        tracing::info!(routes = config.routes.len(), "the configuration was reloaded");
    }

    /// `running` is the configuration that the node started with.
    pub async fn replace_routes(&self, running: &Config, newer: &Config) -> anyhow::Result<()> {
        running.check_reload(newer).map_err(anyhow::Error::msg)?;
        self.proxy.routing.reload(newer, running.server.threads).await
    }

    /// Lets requests in flight finish, then writes what is still waiting. It is an error if a
    /// background task has failed.
    pub async fn stop(mut self) -> anyhow::Result<()> {
        tracing::info!("stopping");
        self.stop.send_replace(true);
        let time_limit = self.proxy.server.drain_timeout;
        let draining = async { while self.servers.join_next().await.is_some() {} };
        if tokio::time::timeout(time_limit, draining).await.is_err() {
            tracing::warn!("connections still open after {time_limit:?} were cut");
        }
        let spans = async {
            if let Some(tracer) = &self.proxy.tracer
                && tokio::time::timeout(LAST_FLUSH_TIMEOUT, tracer.stop()).await.is_err()
            {
                tracing::warn!("the collector did not take the last spans");
            }
        };
        tokio::join!(self.node.store.close(), spans);
        if let Some(log) = self.proxy.access_log.clone() {
            let flushing = tokio::task::spawn_blocking(move || log.flush());
            _ = tokio::time::timeout(LAST_FLUSH_TIMEOUT, flushing).await;
        }
        drop(self.workers);
        match background::failed_task() {
            Some(task) => anyhow::bail!("stopped because the background task {task} has failed"),
            None => Ok(()),
        }
    }
}

/// The names of the sections that only a restart reads, and that the file now has otherwise.
pub fn changed_sections(fixed: &toml::Table, path: &Path) -> BTreeSet<String> {
    let now = fixed_sections(path);
    fixed
        .keys()
        .chain(now.keys())
        .filter(|name| fixed.get(*name) != now.get(*name))
        .cloned()
        .collect()
}

async fn load_initial_policy(store: &Arc<Store>, file: &Path, home: Uuid) -> anyhow::Result<()> {
    let base = store.policy()?;
    if !base.is_blank() {
        // In the background, since a large file takes seconds to compare.
        background::spawn(
            "initial-policy-check",
            warn_of_ignored_edits(store.clone(), file.to_owned(), home),
        );
        return Ok(());
    }
    let plan = policy_file::plan(file, home, &base, &Default::default())?;
    // Of nodes that start together, the first to get the lock loads it.
    let if_blank = |policy: &Policy| {
        let changes = if policy.is_blank() { plan.changes } else { Vec::new() };
        Ok(Proposal { actor: Actor::POLICY_FILE, changes })
    };
    let committed = store.commit(if_blank).await.context("cannot load the initial policy")?;
    tracing::info!(file = %file.display(), changes = committed.outcomes.len(), "initial policy loaded");
    Ok(())
}

async fn warn_of_ignored_edits(store: Arc<Store>, file: PathBuf, home: Uuid) {
    match store.has_unapplied_edits(&file, home).await {
        Ok(false) => {
            tracing::info!(file = %file.display(), "the database holds a policy, so the initial policy is not applied")
        }
        Ok(true) => tracing::warn!(
            "the initial policy {} was saved since it was last applied, and is ignored because the \
             database holds a policy; `rowgate policy diff` shows how they differ, and `rowgate policy apply` applies the file",
            file.display()
        ),
        Err(error) => {
            tracing::warn!(%error, "the initial policy cannot be compared with the stored one")
        }
    }
}

/// Listens for Ctrl-C and SIGTERM from now on; the future ends when one comes, or when a background
/// task fails.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            () = background::any_failure() => {}
        }
    })
}

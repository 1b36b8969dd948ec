//! Starts and stops one node: the store, identity and both ports.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use uuid::Uuid;

use crate::config::{Config, browser_url, policy_file};
use crate::identity::{Asserter, Identity, SecretKey, Site};
use crate::metrics::Metrics;
use crate::node::Node;
use crate::policy::Policy;
use crate::store::{Actor, Proposal, Store};
use crate::{admin, clock, proxy, webhook};

const DRAIN_TIMEOUT: Duration = Duration::from_secs(25);

pub struct Ports {
    pub proxy: TcpListener,
    pub admin: TcpListener,
}

impl Ports {
    pub async fn bind(config: &Config) -> anyhow::Result<Self> {
        let bind = async |address: SocketAddr, section: &str| {
            let listener = TcpListener::bind(address).await;
            listener
                .with_context(|| format!("cannot listen on {address} (`listen` in [{section}])"))
        };
        Ok(Self {
            proxy: bind(config.server.listen, "server").await?,
            admin: bind(config.admin.listen, "admin").await?,
        })
    }
}

pub struct Gateway {
    pub node: Arc<Node>,
    stop: watch::Sender<bool>,
    servers: JoinSet<()>,
}

impl Gateway {
    pub async fn start(config: &Config, ports: Ports) -> anyhow::Result<Self> {
        let metrics = Arc::new(Metrics::new()?);
        let store = Arc::new(Store::open(config, metrics.clone(), Arc::new(clock::now)).await?);
        if let Some(file) = &config.initial_policy {
            load_initial_policy(&store, file, config.entra.home_directory).await?;
        }
        if let Some(config) = &config.webhook {
            webhook::start(config, store.clone()).await?;
        }
        for warning in config.warnings(Some(&*store.policy()?)) {
            tracing::warn!("{warning}");
        }
        let (proxy_address, admin_address) = (ports.proxy.local_addr()?, ports.admin.local_addr()?);
        let (proxy_url, admin_url) =
            (config.server.public_url.as_ref(), config.admin.public_url.as_ref());
        let secret = config.secret_key.as_ref().map(SecretKey::load).transpose()?.map(Arc::new);
        let asserter = secret
            .clone()
            .filter(|_| config.upstreams.iter().any(|it| it.assertion))
            .map(|secret| {
                let issuer =
                    proxy_url.map_or("rowgate".into(), |url| url.origin().ascii_serialization());
                Asserter::new(config.assertion, secret, issuer)
            });
        let identity = Identity::start(config, secret, store.clone(), &metrics)?;
        let node = Arc::new(Node { store, identity, asserter, metrics });

        let site = |url, address, name| browser_url(url, address).map(|url| Site::new(url, name));
        let request_form = crate::console::RequestForm::new(
            browser_url(admin_url, admin_address).or(admin_url.cloned()),
        );
        let proxy = proxy::Proxy::new(
            config,
            node.clone(),
            site(proxy_url, proxy_address, "login"),
            request_form,
        );
        let admin = admin::router(
            config,
            node.clone(),
            site(admin_url, admin_address, "console"),
            admin_address,
        );
        let (stop, stopped) = watch::channel(false);
        let mut servers = JoinSet::new();
        servers.spawn(proxy::serve(ports.proxy, proxy, stopped.clone()));
        servers.spawn(admin::serve(ports.admin, admin, stopped));
        tracing::info!(proxy = %proxy_address, admin = %admin_address,  version = env!("CARGO_PKG_VERSION"), "listening");
        Ok(Self { node, stop, servers })
    }

    /// Lets requests in flight finish, then writes what is still waiting.
    pub async fn stop(self) {
        tracing::info!("stopping");
        self.stop.send_replace(true);
        if tokio::time::timeout(DRAIN_TIMEOUT, self.servers.join_all()).await.is_err() {
            tracing::warn!("connections still open after {DRAIN_TIMEOUT:?} were cut");
        }
        self.node.store.close().await;
    }
}

async fn load_initial_policy(store: &Store, file: &Path, home: Uuid) -> anyhow::Result<()> {
    let base = store.policy()?;
    if !base.is_blank() {
        tracing::info!(file = %file.display(), "the database holds a policy, so the initial one is not read");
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

/// Listens for Ctrl-C and SIGTERM from now on; the future ends when one comes.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

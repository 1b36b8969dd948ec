//! `rowgate init`, `dev` and `token`: any configuration against the stand-in Entra, on loopback.
//! `serve` reads nothing that this module writes.

pub mod init;
mod overrides;
mod request_line;
mod state;
pub mod token;
mod watch;

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;

use crate::config::{Config, fixed_sections};
use crate::demo::entra::{Entra, OfferedGroup, PUBLIC_CLIENT_ID};
use crate::net;
use crate::policy::Policy;
use crate::server::{Gateway, Ports, changed_sections, stop_signal};
use crate::store::Store;
use crate::telemetry::logging;
use crate::telemetry::metrics::Metrics;
use crate::util::clock;
use overrides::{ADMIN_GROUP, Addresses};
use state::State;
use watch::WatchedFile;

const WATCH_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Options {
    /// The configuration file
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
    /// The gateway's port, or 0 for a free one [default: that of `listen` in [server]]
    #[arg(long)]
    port: Option<u16>,
    /// The side port, or 0 for a free one [default: that of `listen` in [admin]]
    #[arg(long)]
    admin_port: Option<u16>,
}

/// A running `rowgate dev`.
struct Session {
    config_file: PathBuf,
    addresses: Addresses,
    /// The configuration as it was at the start.
    config: Config,
    fixed_sections: toml::Table,
    policy_file: Option<PathBuf>,
    gateway: Gateway,
    entra: Entra,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let path = options.config;
    // First, so that a faulty file is reported before anything is created.
    let checked = overrides::load(&path, &Addresses::unused())?;
    let mut watched_config = WatchedFile::new(&path);
    let mut watched_policy = checked.initial_policy.as_deref().map(WatchedFile::new);

    let state = State::open(&path)?;
    let _lock = state.lock()?;
    let [port, admin_port] = overrides::configured_ports(&path);
    let ports = Ports {
        proxy: listen(options.port.unwrap_or(port), "--port")?,
        admin: listen(options.admin_port.unwrap_or(admin_port), "--admin-port")?,
    };
    let entra = state.start_entra().await?;
    let addresses = Addresses {
        proxy: ports.proxy.local_addr()?,
        admin: ports.admin.local_addr()?,
        entra: entra.server().address(),
    };
    let mut config = overrides::load(&path, &addresses)?;
    let _log = logging::start(config.log);
    let policy_file = config.initial_policy.take();
    if let Some(file) = &policy_file {
        let store = Store::open(&config, Arc::new(Metrics::new()?), Arc::new(clock::now)).await?;
        store.apply_policy_file(file, config.entra.home_directory).await?;
        store.close().await;
    }
    let gateway = Gateway::start_observed(&config, ports, Some(request_line::print)).await?;
    let fixed_sections = fixed_sections(&path);
    let session = Session {
        config_file: path,
        addresses,
        config,
        fixed_sections,
        policy_file,
        gateway,
        entra,
    };
    session.register_redirect_uris(&session.config);
    session.offer_groups();
    session.warn_of_scopes();
    session.wait_for_keys().await;
    say(&session.greeting(&state));

    let watching = async {
        loop {
            tokio::time::sleep(WATCH_INTERVAL).await;
            // The policy first, since the routes are compared with it.
            if watched_policy.as_mut().is_some_and(WatchedFile::was_saved) {
                session.apply_policy().await;
            }
            if watched_config.was_saved() {
                session.reload_config().await;
            }
            session.offer_groups();
        }
    };
    tokio::select! { () = stop => {}, () = watching => {} }
    session.gateway.stop().await?;
    Ok(())
}

fn listen(port: u16, flag: &str) -> anyhow::Result<tokio::net::TcpListener> {
    net::listen(SocketAddr::from((Ipv4Addr::LOCALHOST, port)))
        .with_context(|| format!("cannot listen on port {port}; choose another with {flag}"))
}

/// `println!` would panic if the reader has gone.
fn say(text: &str) {
    _ = writeln!(std::io::stdout(), "{text}");
}

impl Session {
    fn policy(&self) -> Arc<Policy> {
        self.gateway.node.store.policy().unwrap_or_default()
    }

    /// So that the first request after the greeting is served.
    async fn wait_for_keys(&self) {
        for _ in 0..50 {
            if self.gateway.node.identity.has_keys() {
                return;
            }
            tokio::time::sleep(WATCH_INTERVAL).await;
        }
    }

    fn greeting(&self, state: &State) -> String {
        let Addresses { proxy, admin, entra } = self.addresses;
        let policy = self.policy();
        let group = policy.groups.values().find(|group| group.entra.is_some());
        let group = group.map_or(ADMIN_GROUP, |group| group.id.as_str());
        let (port, admin_port) = (proxy.port(), admin.port());
        let config = init::shell_word(&self.config_file);
        // Where every route names its hosts, none takes localhost.
        let routes = &self.config.routes;
        let host = routes.first().and_then(|route| route.hosts.first());
        let host = host.filter(|_| routes.iter().all(|route| !route.hosts.is_empty()));
        let host_option = host.map(|host| format!("-H \"Host: {host}\" ")).unwrap_or_default();
        let for_agents = self.config.mcp_urls().into_iter().map(|(_, url)| {
            format!("An MCP client connects to {url}, with the client id {PUBLIC_CLIENT_ID}.\n\n")
        });
        let for_agents = String::from_iter(for_agents);
        format!(
            "Rowgate is running for development. Anyone on this machine can sign in as anyone.\n\n  \
             Gateway         http://localhost:{port}\n  \
             Console         http://localhost:{admin_port}   (tick {ADMIN_GROUP} to administer)\n  \
             Stand-in Entra  http://{entra}\n  \
             Its own files   {}\n\n\
             Open the gateway in a browser, or call it with a token:\n\n  \
             TOKEN=$(rowgate token --config {config} --user alice --group {group})\n  \
             curl -H \"Authorization: Bearer $TOKEN\" {host_option}http://localhost:{port}/\n\n\
             {for_agents}The configuration and the policy are read again when you save them. Press Ctrl-C to stop.\n",
            state.folder().display()
        )
    }

    async fn apply_policy(&self) {
        let Some(file) = &self.policy_file else { return };
        let store = &self.gateway.node.store;
        match store.apply_policy_file(file, self.config.entra.home_directory).await {
            Ok((_, plan)) => {
                self.offer_groups();
                if let Ok(config) = overrides::load(&self.config_file, &self.addresses) {
                    self.warn_of_routes(&config);
                }
                self.warn_of_scopes();
                say(&format!("{} was applied. Changes: {}.", file.display(), plan.changes.len()));
            }
            Err(error) => say(&format!(
                "{} was not applied, and the old policy stays: {error}",
                file.display()
            )),
        }
    }

    async fn reload_config(&self) {
        let file = self.config_file.display();
        let reloading = async {
            let newer = overrides::load(&self.config_file, &self.addresses)?;
            self.gateway.replace_routes(&self.config, &newer).await?;
            anyhow::Ok(newer)
        };
        match reloading.await {
            Ok(newer) => {
                self.register_redirect_uris(&newer);
                self.warn_of_routes(&newer);
                for section in changed_sections(&self.fixed_sections, &self.config_file) {
                    say(&format!("warning: [{section}] has changed, which takes a restart"));
                }
                say(&format!("{file} was reloaded. Routes: {}.", newer.routes.len()));
            }
            Err(error) => {
                say(&format!("{file} was not reloaded, and the old routes stay: {error}"))
            }
        }
    }

    fn warn_of_routes(&self, config: &Config) {
        for warning in config.warnings(Some(&self.policy())) {
            say(&format!("warning: {warning}"));
        }
    }

    fn warn_of_scopes(&self) {
        for sentence in self.policy().ineffective_scopes(clock::now()) {
            say(&format!("warning: {sentence}"));
        }
    }

    fn register_redirect_uris(&self, config: &Config) {
        let mut uris = Vec::new();
        for mut url in config.sign_in_urls() {
            // Entra does not compare the port of localhost.
            if url.host_str() == Some("localhost") {
                _ = url.set_port(None);
            }
            uris.extend(["callback", "signed_out"].map(|end| format!("{url}oauth2/{end}")));
        }
        self.entra.settings().redirect_uris = uris;
        self.entra.expose_mcp_routes(config);
    }

    /// Keeps the sign-in page up with the policy, which the console changes too.
    fn offer_groups(&self) {
        let policy = self.policy();
        let home = self.config.entra.home_directory;
        let from_entra = policy.groups.values().filter_map(|group| {
            let claim = group.entra.as_ref().filter(|claim| claim.directory == home)?;
            Some(OfferedGroup { label: group.id.to_string(), claim: claim.value.to_string() })
        });
        let admins = OfferedGroup { label: ADMIN_GROUP.into(), claim: ADMIN_GROUP.into() };
        self.entra.settings().offered_groups = Some(from_entra.chain([admins]).collect());
    }
}

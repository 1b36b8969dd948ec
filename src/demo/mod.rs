//! `rowgate demo`: the real gateway in front of stand-ins, all on loopback. The stand-ins are also
//! the tests' fixtures, and `rowgate dev` runs the one for Entra.

mod activity;
mod company;
pub mod entra;
mod history;
pub mod kpi;
mod mcp;
pub mod pgr;
mod reading;
mod server;
mod tour;

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use tokio::net::TcpListener;

pub use server::{Received, Server};

use crate::config::Config;
use crate::server::{Gateway, Ports, stop_signal};
use crate::telemetry::logging;
use entra::{Entra, Version};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The gateway's port [default: 8080, or a free one]
    #[arg(long)]
    port: Option<u16>,
    /// The side port [default: 9090, or a free one]
    #[arg(long)]
    admin_port: Option<u16>,
    /// Keep the demo's files and database in this folder [default: a temporary one]
    #[arg(long, value_name = "FOLDER")]
    data: Option<PathBuf>,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let temporary = tempfile::Builder::new().prefix("rowgate-demo-").tempdir()?;
    let folder = options.data.as_deref().unwrap_or(temporary.path());
    let ports = Ports {
        proxy: bind(options.port, 8080).await?,
        admin: bind(options.admin_port, 9090).await?,
    };

    let people = company::people();
    let entra = Entra::start().await?;
    people.iter().for_each(|person| entra.add_account(&person.handle, person.account.clone()));
    entra.settings().groups = company::groups(&people);
    let kpi = kpi::start().await?;
    let pgr = pgr::start().await?;
    let mcp = mcp::start().await?;
    let addresses = tour::Addresses {
        proxy: ports.proxy.local_addr()?,
        admin: ports.admin.local_addr()?,
        entra: entra.server().address(),
        kpi: kpi.address(),
        pgr: pgr.address(),
        mcp: mcp.address(),
    };
    let logout_url =
        format!("http://localhost:{}/oauth2/frontchannel_logout", addresses.proxy.port());
    entra.settings().front_channel_logout_url = Some(logout_url);
    let config_file = write_files(folder, &addresses, &people)
        .with_context(|| format!("cannot write the demo's files to {}", folder.display()))?;

    let config = Config::load(&config_file)?;
    entra.expose_mcp_routes(&config);
    let _log = logging::start(config.log);
    history::write(&config, &people).await?;
    let gateway = Gateway::start(&config, ports).await?;
    introduce(&gateway, &entra, &people).await?;
    println!("{}", tour::text(&addresses, &people, folder));
    stop.await;
    gateway.stop().await?;
    Ok(())
}

async fn bind(asked: Option<u16>, usual: u16) -> anyhow::Result<TcpListener> {
    let port = asked.unwrap_or(usual);
    match TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await {
        Err(_) if asked.is_none() => Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?),
        bound => bound.with_context(|| format!("cannot listen on port {port}")),
    }
}

fn write_files(
    folder: &Path,
    addresses: &tour::Addresses,
    people: &[company::Person],
) -> anyhow::Result<PathBuf> {
    std::fs::create_dir_all(folder)?;
    let config_file = folder.join("rowgate.toml");
    let policy_file = folder.join("policy.toml");
    let config = include_str!("rowgate.toml");
    let policy = include_str!("policy.toml");
    for (file, template) in [(&config_file, config), (&policy_file, policy)] {
        let is_ours = |text: String| text.lines().next() == template.lines().next();
        let is_free = !file.exists() || std::fs::read_to_string(file).is_ok_and(is_ours);
        anyhow::ensure!(is_free, "{} is not the demo's, and would be overwritten", file.display());
    }
    // The one stand-in serves all of DIGIT's services.
    let shipped = regex::Regex::new(r"127\.0\.0\.1:70\d\d")?
        .replace_all(include_str!("../../config/pgr/rowgate.toml"), "<pgr>");
    let (_, pgr_routes) = shipped.split_once("[upstreams]").unwrap_or_default();
    std::fs::write(&config_file, addresses.fill(&format!("{config}[upstreams]{pgr_routes}")))?;
    let policy = company::with_object_ids(policy, people);
    std::fs::write(&policy_file, format!("{policy}{}", company::users_toml(people)))?;
    Ok(config_file)
}

/// Shows the gateway a token of everyone whom it has not met, as if they had all called before.
async fn introduce(
    gateway: &Gateway,
    entra: &Entra,
    people: &[company::Person],
) -> anyhow::Result<()> {
    let node = &gateway.node;
    let mut calls = tokio::task::JoinSet::new();
    for person in people {
        let mut claims = entra.access_claims(&person.account, Version::V2);
        // An hour old, so that any token made from now on is newer.
        entra::shift_times(&mut claims, -3600);
        let bearer = format!("Bearer {}", entra.sign(&claims)).parse()?;
        let headers = http::HeaderMap::from_iter([(http::header::AUTHORIZATION, bearer)]);
        let node = Arc::clone(node);
        calls.spawn(async move { node.identity.authenticate(&headers, None).await.map(drop) });
    }
    Ok(calls.join_all().await.into_iter().collect::<Result<(), _>>()?)
}

//! The side port: the admin API, the console, SCIM, health and metrics.

pub mod audit;
pub mod caller;
pub mod changes;
pub mod denials;
mod draft;
mod edge;
pub mod explain;
pub mod extract;
pub mod holders;
pub mod import;
mod listener;
pub mod matrix;
pub mod members;
mod openapi;
mod operations;
pub mod page;
pub mod permissions;
mod reply;
pub mod requests;
pub mod resources;
pub mod reviews;
pub mod statistics;
mod status;
pub mod users;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use http::request::Parts;
use tokio::sync::Semaphore;
use uuid::Uuid;

use crate::browser::Visit;
use crate::config::Config;
use crate::console;
use crate::identity::Site;
use crate::node::Node;
use crate::policy::{Claim, GlobalAdmins};
use crate::problem::Problem;
use crate::proxy::Routing;
use crate::scim::{self, Scim};
pub use extract::JsonBody;
pub use listener::serve;
pub use requests::RequestView;

/// Statistics and the like take a core each for seconds, so further ones wait their turn.
const MAX_LONG_JOBS: usize = 2;

pub struct Admin {
    node: Arc<Node>,
    global_admins: GlobalAdmins,
    /// What a bearer token must carry.
    scope: Option<String>,
    home_directory: Uuid,
    site: Option<Site>,
    routing: Arc<Routing>,
    client_timeout: std::time::Duration,
    retention_days: u32,
    openapi: serde_json::Value,
    long_jobs: Arc<Semaphore>,
}

impl Admin {
    fn visit<'a>(&'a self, head: &'a Parts) -> Visit<'a> {
        Visit {
            node: &self.node,
            site: self.site.as_ref(),
            method: &head.method,
            uri: &head.uri,
            headers: &head.headers,
        }
    }
}

pub fn router(
    config: &Config,
    node: Arc<Node>,
    routing: Arc<Routing>,
    site: Option<Site>,
    address: SocketAddr,
) -> Router {
    let home_directory = config.entra.home_directory;
    let groups = config.admin.groups.iter().map(|value| Claim::new(home_directory, value));
    let scim = config.scim_token.clone().map(|token| {
        let public_url =
            config.admin.public_url.as_ref().map(|url| url.origin().ascii_serialization());
        let base_url = format!(
            "{}/scim/v2",
            public_url.unwrap_or(format!(
                "http{}://{address}",
                if config.admin.tls.is_some() { "s" } else { "" }
            ))
        );
        Router::new().nest(
            "/scim/v2",
            scim::router(Scim {
                store: node.store.clone(),
                token,
                directory: home_directory,
                base_url,
            }),
        )
    });
    let (api, openapi) = operations::all().finish();
    let admin = Arc::new(Admin {
        routing,
        client_timeout: config.server.client_timeout,
        retention_days: config.history.retention_days,
        openapi,
        long_jobs: Semaphore::new(MAX_LONG_JOBS).into(),
        site,
        node,
        global_admins: GlobalAdmins(groups.collect()),
        scope: config.admin.scope.clone(),
        home_directory,
    });
    let not_found = async || Problem::not_found("There is nothing at this path.");

    // The layer covers every path under /api, so no handler can forget to authenticate.
    let api = api
        .fallback(not_found)
        .method_not_allowed_fallback(edge::wrong_method)
        .layer(from_fn_with_state(admin.clone(), caller::authenticate));
    Router::new()
        .merge(
            console::routes().route_layer(from_fn_with_state(admin.clone(), caller::authenticate)),
        )
        .merge(console::assets())
        .route("/healthz", get(status::health))
        .route("/readyz", get(status::readiness))
        .route("/metrics", get(status::metrics))
        .method_not_allowed_fallback(edge::wrong_method)
        .nest("/api", api)
        .merge(scim.unwrap_or_default())
        .fallback(not_found)
        .layer(DefaultBodyLimit::max(extract::MAX_BODY_BYTES))
        .layer(from_fn_with_state(admin.clone(), edge::finish))
        .with_state(admin)
}

//! Decides on a request as the proxy would, and sends nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::{HeaderMap, Method};
use schemars::JsonSchema;
use serde::Serialize;

use super::enforce::{Asked, Decision, decide};
use super::headers::identity_headers;
use super::incoming::{Content, Incoming};
use super::router::Router;
use crate::config::{Config, Route};
use crate::policy::{Millis, Policy, User};
use crate::problem::Problem;

pub struct Rehearsal(Router);

pub struct Rehearsed {
    pub route: Option<Arc<Route>>,
    /// What the evaluator was asked, if it came to that.
    pub asked: Option<Asked>,
    /// None if Rowgate would answer by itself.
    pub result: Result<Option<Forwarded>, Problem>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Forwarded {
    pub upstream: String,
    pub method: String,
    /// The path and query.
    pub target: String,
    /// Those that say who is calling.
    pub headers: BTreeMap<&'static str, String>,
    /// Null if it is streamed as it came.
    pub body: Option<String>,
    /// Records that are fetched first, and must be in scope.
    pub lookups: Vec<String>,
    pub filters_reply: bool,
}

impl Rehearsal {
    pub fn new(config: &Config) -> Self {
        Self(Router::new(&config.routes))
    }

    pub fn run(
        &self,
        request: &http::Request<String>,
        policy: &Policy,
        user: &Arc<User>,
        now: Millis,
    ) -> Rehearsed {
        let (mut route, mut asked) = (None, None);
        let (method, headers): (&Method, &HeaderMap) = (request.method(), request.headers());
        let mut attempt = || {
            let target = request.uri().path_and_query().map_or("", |it| it.as_str());
            let incoming = Incoming::parse(method, target.as_bytes(), headers)?;
            let route: &Route = route.insert(incoming.route(&self.0)?.clone());
            let body =
                Some(request.body()).filter(|it| route.inspects_requests() && !it.is_empty());
            let body = body.map(|text| Content { bytes: text.clone().into(), new_type: None });
            let Decision::Forward(cleared, lookups) =
                decide(&incoming, body, route, Some((policy, user)), now, Some(&mut asked))?
            else {
                return Ok(None);
            };
            Ok(Some(Forwarded {
                upstream: route.upstream.name.to_string(),
                method: method.to_string(),
                headers: identity_headers(&cleared).collect(),
                body: cleared.body.as_ref().map(|it| String::from_utf8_lossy(&it.bytes).into()),
                lookups: lookups.into_iter().map(|it| it.target).collect(),
                filters_reply: !cleared.reply.rows.is_empty(),
                target: cleared.target,
            }))
        };
        let result = attempt();
        Rehearsed { route, asked, result }
    }
}

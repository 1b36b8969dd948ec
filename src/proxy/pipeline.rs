//! One request's steps, up to where it is answered or cleared for forwarding.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, StatusCode};
use pingora::http::RequestHeader;
use secrecy::ExposeSecret;

use super::authorize::request::{Content, Incoming};
use super::authorize::{AuthorizedRequest, Decision, DecisionContext, authorize};
use super::context::RequestContext;
use super::downstream::Downstream;
use super::downstream::body::read_body;
use super::errors::Failure;
use super::routing::{RouteState, Routing, RoutingTable};
use crate::config::{Profile, Requirement, ServerConfig};
use crate::identity::{AuthError, Caller, Site};
use crate::rewrite::BodyKind;
use crate::telemetry::{AccessLog, Tracer};
use crate::util::clock;
use crate::web::browser::{AuthEndpoint, BrowserRequest};
use crate::web::problem::{Problem, own_response};
use crate::web::request_limits;
use crate::web::request_link::RequestForm;
use crate::web::state::Node;

/// Work on more bytes than this moves off the thread that other requests are waiting on.
const HEAVY_BYTES: usize = 64 << 10;

pub struct Proxy {
    pub node: Arc<Node>,
    pub server: ServerConfig,
    pub routing: Arc<Routing>,
    pub decision_cache: super::DecisionCache,
    pub site: Option<Site>,
    pub request_form: RequestForm,
    pub access_log: Option<Arc<AccessLog>>,
    pub tracer: Option<Tracer>,
}

impl Proxy {
    pub(super) fn browser_request<'a>(&'a self, head: &'a RequestHeader) -> BrowserRequest<'a> {
        BrowserRequest {
            node: &self.node,
            site: self.site.as_ref(),
            method: &head.method,
            uri: &head.uri,
            headers: &head.headers,
        }
    }

    pub(super) fn context<'a>(
        &'a self,
        table: &'a RoutingTable,
        caller: Option<&'a Caller>,
    ) -> DecisionContext<'a> {
        DecisionContext {
            caller: caller.map(|it| (&*it.policy, &it.user)),
            decision_cache: Some(&self.decision_cache),
            accounts: table.accounts.as_ref(),
            account: None,
            now: clock::now(),
        }
    }
}

impl RequestContext<'_> {
    /// Leaves what it forwards in `authorized`, for the logs.
    pub async fn handle(
        &mut self,
        client: &mut Downstream,
        authorized: &mut Option<AuthorizedRequest>,
    ) -> Result<(), Failure> {
        let (proxy, head) = (&self.connection.proxy, client.head());
        request_limits::check_head(head.raw_path().len(), &head.headers)?;
        if let Some(answer) = self.table.cors.as_ref().and_then(|cors| cors.preflight(head)) {
            self.endpoint = Some("preflight");
            return Box::pin(self.send(client, answer?)).await;
        }
        if let Some((endpoint, name)) = AuthEndpoint::at(head.uri.path()) {
            self.endpoint = Some(name);
            let answer =
                Box::pin(endpoint.serve(&proxy.browser_request(head), &mut self.caller)).await?;
            return Box::pin(self.send(client, answer.map(Bytes::from))).await;
        }
        if head.method == Method::CONNECT {
            return Err(Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "method_not_allowed",
                "Rowgate opens no tunnels.",
            )
            .into());
        }
        let request = Incoming::parse(&head.method, head.raw_path(), &head.headers)?;
        let route_state = *self
            .route_state
            .insert(self.table.route_state(&self.request_origin.asked_host, &request)?);
        let route = &route_state.route;
        let is_public = matches!(route.requirement, Requirement::Public);
        let body_kind = request.body_kind();
        let has_json_body = body_kind == BodyKind::Json;
        let max_bytes = match body_kind {
            BodyKind::Multipart { .. } if !is_public => route.upstream.max_upload_bytes,
            _ => route.upstream.max_body_bytes,
        };
        let Incoming { path, .. } = request;

        let mut body = None;
        if !is_public {
            let mut caller = self.authenticate(head).await;
            if route.upstream.profile == Some(Profile::Digit)
                && matches!(caller, Err(AuthError::Missing | AuthError::LoginEnded))
            {
                let finding = self.find_digit_token(client, &route.upstream, has_json_body);
                (self.digit_token, body) = Box::pin(finding).await?;
                caller = Box::pin(self.authenticate(client.head())).await;
            }
            self.admit(client.head(), route_state, caller?)?;
        }
        if body.is_none() && client.has_body() && route.inspects_requests() {
            let session = Box::pin(client.session()).await.map_err(Failure::Broken)?;
            let reading =
                read_body(session, max_bytes, proxy.server.client_timeout, &self.buffer_budget);
            body = Some(Box::pin(reading).await?);
            if !is_public {
                // A slow body must not carry its sender past a change.
                self.caller = Some(Box::pin(self.authenticate(client.head())).await?);
            }
        }
        let head = client.head();
        let request = Incoming::with_path(path, &head.method, head.raw_path(), &head.headers);
        let size = body.as_ref().map_or(0, |body: &Content| body.bytes.len());
        let enforce = |context: DecisionContext| {
            offload_if_large(size, || authorize(&request, body.as_ref(), route, context, None))
        };
        let mut decision = self.decide_with_account(enforce).await;
        if let Ok(Decision::Forward(authorized, lookups)) = &decision
            && !lookups.is_empty()
        {
            let lookups = Box::pin(self.look_up(client, route_state, authorized, lookups)).await;
            match lookups {
                Ok(()) => {}
                Err(Failure::Refused(problem)) if problem.denial.is_some() => {
                    decision = Err(problem)
                }
                Err(_) if route.report_only => {}
                Err(failure) => return Err(failure),
            }
        }
        if route.report_only {
            let reporting = self.report(client.head(), route, body.as_ref(), decision);
            decision = Box::pin(reporting).await;
        }
        match decision? {
            Decision::Answer(json) => {
                self.send(client, own_response(StatusCode::OK, "application/json", json.into()))
                    .await
            }
            Decision::Forward(decided, _) => {
                self.forward(client, route_state, authorized.insert(decided), body.as_ref()).await
            }
            Decision::FetchAccount(_) => {
                Err(Problem::internal("a fetched account was not used").into())
            }
        }
    }

    /// Decides, and does so again if that takes a DIGIT account that is not at hand.
    pub(super) async fn decide_with_account(
        &self,
        decide: impl Fn(DecisionContext) -> Result<Decision, Problem>,
    ) -> Result<Decision, Problem> {
        let context = self.connection.proxy.context(self.table, self.caller.as_ref());
        let query = match decide(context)? {
            Decision::FetchAccount(query) => query,
            decided => return Ok(decided),
        };
        let account = Box::pin(self.table.find_account(&query)).await?;
        decide(DecisionContext { account: Some(&account), ..context })
    }

    pub(super) async fn authenticate(&self, head: &RequestHeader) -> Result<Caller, AuthError> {
        let proxy = &self.connection.proxy;
        match &self.digit_token {
            Some(token) => {
                Box::pin(proxy.node.identity.by_token(token.expose_secret().as_bytes())).await
            }
            None => proxy.browser_request(head).authenticate().await,
        }
    }

    fn admit(
        &mut self,
        head: &RequestHeader,
        route_state: &RouteState,
        caller: Caller,
    ) -> Result<(), Problem> {
        let browser_request = self.connection.proxy.browser_request(head);
        let caller = self.caller.insert(caller);
        if caller.uses_cookie()
            && !self.table.cors.as_ref().is_some_and(|cors| cors.trusts_with_cookies(&head.headers))
        {
            let always_writes = matches!(&route_state.route.requirement, Requirement::Rules(rules) if rules.writes == Some(true));
            browser_request.guard_cookie(caller, always_writes)?;
        }
        [&route_state.limiter, &self.table.limiter]
            .into_iter()
            .flatten()
            .try_for_each(|it| it.admit(&caller.user.key))
    }
}

pub(super) fn offload_if_large<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > HEAVY_BYTES { tokio::task::block_in_place(work) } else { work() }
}

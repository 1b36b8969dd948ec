//! The steps of one request, from top to bottom in [`RequestContext::handle`].

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, Response, StatusCode};
use pingora::http::RequestHeader;
use secrecy::ExposeSecret;

use super::authorize::request::{Content, Incoming, refuse_method};
use super::authorize::{AuthorizedRequest, Decision, DecisionContext, authorize, refuse_guest};
use super::context::RequestContext;
use super::downstream::Downstream;
use super::downstream::body::read_body;
use super::downstream::head::{check_host, ends_here};
use super::errors::Failure;
use super::mcp::discovery::METADATA_PATH;
use super::mcp::message::Summary;
use super::routing::{RouteState, Routing, RoutingTable};
use crate::config::{Profile, Requirement, Route, ServerConfig};
use crate::identity::{AuthError, Caller};
use crate::rewrite::BodyKind;
use crate::telemetry::{AccessLog, Tracer};
use crate::util::clock;
use crate::web::browser::AuthEndpoint;
use crate::web::problem::{Problem, own_response};
use crate::web::request_limits;
use crate::web::request_link::RequestForm;
use crate::web::state::Node;

/// Work on more bytes than this moves off the thread that other requests are waiting on.
const HEAVY_BYTES: usize = 64 << 10;

/// What all requests on the proxy port share.
pub struct Proxy {
    pub node: Arc<Node>,
    pub server: ServerConfig,
    pub routing: Arc<Routing>,
    pub decision_cache: super::DecisionCache,
    pub request_form: RequestForm,
    pub access_log: Option<Arc<AccessLog>>,
    pub tracer: Option<Tracer>,
    pub observer: Option<super::RequestObserver>,
}

impl Proxy {
    /// Applies the route's keys on tokens and guests. They hold in report mode too.
    pub(super) fn admit(&self, route: &Route, caller: &Caller) -> Result<(), Problem> {
        refuse_guest(route, &caller.user)?;
        Ok(self.node.identity.requirements.check(caller, &route.token_rules)?)
    }

    pub(super) fn context<'a>(
        &'a self,
        table: &'a RoutingTable,
        caller: Option<&'a Caller>,
    ) -> DecisionContext<'a> {
        DecisionContext {
            caller: caller.map(|it| (&*it.policy, &it.user)),
            decision_cache: Some(&self.decision_cache),
            routers: &table.routers,
            accounts: table.accounts.as_ref(),
            account: None,
            secret: self.routing.secret.as_deref(),
            request_form: self.request_form.url(),
            now: clock::now(),
        }
    }
}

impl<'a> RequestContext<'a> {
    /// Takes one request through every step. It leaves what it forwards in `authorized`, for the logs.
    pub async fn handle(
        &mut self,
        client: &mut Downstream,
        authorized: &mut Option<AuthorizedRequest>,
    ) -> Result<(), Failure> {
        let head = client.head();
        request_limits::check_head(head.raw_path().len(), &head.headers)?;
        check_host(head)?;

        // 1. Answer what Rowgate serves itself: CORS preflights, `/oauth2` and an MCP route's metadata.
        if let Some(response) = self.serve_own_endpoint(head).await? {
            return Box::pin(self.send(client, response)).await;
        }

        // 2. Find the route.
        refuse_tunnel(&head.method)?;
        let request = Incoming::parse(&head.method, head.raw_path(), &head.headers)?;
        let route_state = self.table.route_state(&self.request_origin.asked_host, &request)?;
        self.route_state = Some(route_state);
        let route = &route_state.route;
        let has_json_body = request.body_kind() == BodyKind::Json;
        let max_body_bytes = max_body_bytes(route, request.body_kind());
        let Incoming { path, .. } = request;

        // 3. Learn who calls, and whether the route takes them. DIGIT's token can be in the body.
        let mut body = None;
        if route.mcp.is_some() {
            self.refuse_foreign_origin(head)?;
        }
        if !route.is_public() {
            body = self.authenticate_and_limit(client, route_state, has_json_body).await?;
        }

        // 4. Read the body, if the route's rules must see it. Otherwise it is streamed.
        if body.is_none() && client.has_body() && route.inspects_requests() {
            body = Some(self.read_whole_body(client, route, max_body_bytes).await?);
        }

        // 5. Ask the policy, and rewrite the request so that it finds only the caller's rows.
        let head = client.head();
        let request = Incoming::with_path(path, &head.method, head.raw_path(), &head.headers);
        let size = body.as_ref().map_or(0, |body| body.bytes.len());
        if let Some(body) = body.as_ref().filter(|_| route.mcp.is_some()) {
            self.mcp_message = Some(offload_if_large(size, || Summary::of(&body.bytes)).into());
        }
        let enforce = |context: DecisionContext| {
            offload_if_large(size, || authorize(&request, body.as_ref(), route, context, None))
        };
        let mut decision = self.decide_with_account(enforce).await;

        // 6. Check the stored records that the request names.
        if let Ok(Decision::Forward(authorized, lookups)) = &decision
            && !lookups.is_empty()
        {
            match Box::pin(self.look_up(client, route_state, authorized, lookups)).await {
                Ok(()) => {}
                Err(Failure::Refused(problem)) if problem.denial.is_some() => {
                    decision = Err(problem)
                }
                Err(_) if route.report_only => {}
                Err(failure) => return Err(failure),
            }
        }

        // 7. In report mode, record that outcome, and let the request go on as it came.
        if route.report_only {
            decision = Box::pin(self.report(client.head(), route, body.as_ref(), decision)).await;
        }

        // 8. Forward the request, and filter the response.
        match decision? {
            Decision::Forward(decided, _) => {
                self.forward(client, route_state, authorized.insert(decided), body.as_ref()).await
            }
            Decision::Answer(json) => {
                let response = own_response(StatusCode::OK, "application/json", json.into());
                self.send(client, response).await
            }
            Decision::FetchAccount(_) => {
                Err(Problem::internal("a fetched account was not used").into())
            }
        }
    }

    /// The response, if the request is for one of Rowgate's own endpoints.
    async fn serve_own_endpoint(
        &mut self,
        head: &RequestHeader,
    ) -> Result<Option<Response<Bytes>>, Problem> {
        if let Some(response) = self.table.cors.as_ref().and_then(|cors| cors.preflight(head)) {
            self.endpoint = Some("preflight");
            return response.map(Some);
        }
        if ends_here(head) {
            let mut response = Response::new(Bytes::new());
            *response.status_mut() = StatusCode::NO_CONTENT;
            return match head.method {
                Method::OPTIONS => Ok(Some(response)),
                _ => Err(refuse_method("Rowgate does not answer TRACE itself.")),
            };
        }
        if let Some(response) = self.resource_metadata(head) {
            self.endpoint = Some(METADATA_PATH);
            return Ok(Some(response));
        }
        let Some((endpoint, name)) = AuthEndpoint::at(head.uri.path()) else { return Ok(None) };
        self.endpoint = Some(name);
        let browser_request = self.browser_request(head);
        let response = Box::pin(endpoint.serve(&browser_request, &mut self.caller)).await?;
        Ok(Some(response.map(Bytes::from)))
    }

    /// Sets `self.caller`. Returns the body if it had to be read to find the token.
    async fn authenticate_and_limit(
        &mut self,
        client: &mut Downstream,
        route_state: &RouteState,
        has_json_body: bool,
    ) -> Result<Option<Content>, Failure> {
        let upstream = &route_state.route.upstream;
        let mut body = None;
        let mut caller = self.authenticate(client.head()).await;
        if upstream.profile == Some(Profile::Digit)
            && matches!(caller, Err(AuthError::Missing | AuthError::LoginEnded))
        {
            let finding = self.find_digit_token(client, upstream, has_json_body);
            (self.digit_token, body) = Box::pin(finding).await?;
            caller = Box::pin(self.authenticate(client.head())).await;
        }
        self.check_caller(client.head(), route_state, caller?)?;
        Ok(body)
    }

    /// Reads the body, and then authenticates again: a slow body must not carry its sender past a
    /// change of the policy.
    async fn read_whole_body(
        &mut self,
        client: &mut Downstream,
        route: &Route,
        max_bytes: usize,
    ) -> Result<Content, Failure> {
        let timeout = self.connection.proxy.server.client_timeout;
        let body = read_body(client, max_bytes, timeout, &self.buffer_budget).await?;
        if !route.is_public() && client.whole_body().is_none() {
            self.caller = Some(Box::pin(self.authenticate(client.head())).await?);
        }
        Ok(body)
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
        let identity = &proxy.node.identity;
        if let Some(token) = &self.digit_token {
            return Box::pin(identity.by_token(token.expose_secret().as_bytes())).await;
        }
        let browser_request = self.browser_request(head);
        if self.route_state.is_some_and(|route_state| route_state.route.upstream.own_bearer)
            && identity.has_foreign_bearer(&head.headers)
        {
            match Box::pin(identity.by_login(&head.headers, browser_request.site)).await {
                // With no login, the caller learns what is wrong with the token.
                Err(AuthError::Missing) => {}
                by_login => return by_login,
            }
        }
        browser_request.authenticate().await
    }

    /// Refuses a cookie that another site made the browser send, a token or a guest that the route
    /// does not take, and a caller over a rate limit.
    fn check_caller(
        &mut self,
        head: &RequestHeader,
        route_state: &RouteState,
        caller: Caller,
    ) -> Result<(), Problem> {
        let browser_request = self.browser_request(head);
        let caller = self.caller.insert(caller);
        if caller.uses_cookie()
            && !self.table.cors.as_ref().is_some_and(|cors| cors.trusts_with_cookies(&head.headers))
        {
            let always_writes = matches!(&route_state.route.requirement, Requirement::Rules(rules) if rules.writes == Some(true));
            browser_request.guard_cookie(caller, always_writes)?;
        }
        self.connection.proxy.admit(&route_state.route, caller)?;
        [&route_state.limiter, &self.table.limiter]
            .into_iter()
            .flatten()
            .try_for_each(|limiter| limiter.try_acquire(&caller.user.key))
    }
}

fn refuse_tunnel(method: &Method) -> Result<(), Problem> {
    if method == Method::CONNECT {
        return Err(refuse_method("Rowgate opens no tunnels."));
    }
    Ok(())
}

/// The largest body that is read whole. Only a known caller may send an upload's larger size.
fn max_body_bytes(route: &Route, kind: BodyKind) -> usize {
    match kind {
        BodyKind::Multipart { .. } if !route.is_public() => route.upstream.max_upload_bytes,
        _ => route.upstream.max_body_bytes,
    }
}

pub(super) fn offload_if_large<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > HEAVY_BYTES { tokio::task::block_in_place(work) } else { work() }
}

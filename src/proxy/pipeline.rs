//! One request's steps, up to where it is answered or cleared for forwarding.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, StatusCode};
use pingora::http::RequestHeader;
use secrecy::ExposeSecret;

use super::authorize::request::{Content, Incoming};
use super::authorize::{Cleared, Decision, Judging, decide};
use super::context::Exchange;
use super::downstream::Client;
use super::downstream::body::read_body;
use super::errors::Failure;
use super::routing::{Lane, Routing, Table};
use crate::config::{Profile, Requirement, ServerConfig};
use crate::identity::{AuthError, Caller, Site};
use crate::rewrite::BodyKind;
use crate::telemetry::{AccessLog, Tracer};
use crate::util::clock;
use crate::web::browser::{Endpoint, Visit};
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
    pub rulings: super::Rulings,
    pub site: Option<Site>,
    pub request_form: RequestForm,
    pub access_log: Option<Arc<AccessLog>>,
    pub tracer: Option<Tracer>,
}

impl Proxy {
    pub(super) fn visit<'a>(&'a self, head: &'a RequestHeader) -> Visit<'a> {
        Visit {
            node: &self.node,
            site: self.site.as_ref(),
            method: &head.method,
            uri: &head.uri,
            headers: &head.headers,
        }
    }

    pub(super) fn judging<'a>(
        &'a self,
        table: &'a Table,
        caller: Option<&'a Caller>,
    ) -> Judging<'a> {
        Judging {
            caller: caller.map(|it| (&*it.policy, &it.user)),
            rulings: Some(&self.rulings),
            accounts: table.accounts.as_ref(),
            account: None,
            now: clock::now(),
        }
    }
}

impl Exchange<'_> {
    /// Leaves what it forwards in `cleared`, for the logs.
    pub async fn handle(
        &mut self,
        client: &mut Client,
        cleared: &mut Option<Cleared>,
    ) -> Result<(), Failure> {
        let (proxy, head) = (&self.connection.proxy, client.head());
        request_limits::check_head(head.raw_path().len(), &head.headers)?;
        if let Some(answer) = self.table.cors.as_ref().and_then(|cors| cors.preflight(head)) {
            self.endpoint = Some("preflight");
            return Box::pin(self.send(client, answer?)).await;
        }
        if let Some((endpoint, name)) = Endpoint::at(head.uri.path()) {
            self.endpoint = Some(name);
            let answer = Box::pin(endpoint.serve(&proxy.visit(head), &mut self.caller)).await?;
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
        let lane = *self.lane.insert(self.table.lane(&self.provenance.asked_host, &request)?);
        let route = &lane.route;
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
            self.admit(client.head(), lane, caller?)?;
        }
        if body.is_none() && client.has_body() && route.inspects_requests() {
            let session = Box::pin(client.session()).await.map_err(Failure::Broken)?;
            let reading = read_body(session, max_bytes, proxy.server.client_timeout, &self.held);
            body = Some(Box::pin(reading).await?);
            if !is_public {
                // A slow body must not carry its sender past a change.
                self.caller = Some(Box::pin(self.authenticate(client.head())).await?);
            }
        }
        let head = client.head();
        let request = Incoming::with_path(path, &head.method, head.raw_path(), &head.headers);
        let size = body.as_ref().map_or(0, |body: &Content| body.bytes.len());
        let enforce = |judging: Judging| {
            weighing(size, || decide(&request, body.as_ref(), route, judging, None))
        };
        let mut decision = self.decide_with_account(enforce).await;
        if let Ok(Decision::Forward(cleared, lookups)) = &decision
            && !lookups.is_empty()
        {
            let lookups = Box::pin(self.look_up(client, lane, cleared, lookups)).await;
            match lookups {
                Ok(()) => {}
                Err(Failure::Refused(problem)) if problem.denial.is_some() => {
                    decision = Err(problem)
                }
                Err(_) if route.only_reports => {}
                Err(failure) => return Err(failure),
            }
        }
        if route.only_reports {
            let reporting = self.report(client.head(), route, body.as_ref(), decision);
            decision = Box::pin(reporting).await;
        }
        match decision? {
            Decision::Answer(json) => {
                self.send(client, own_response(StatusCode::OK, "application/json", json.into()))
                    .await
            }
            Decision::Forward(decided, _) => {
                self.forward(client, lane, cleared.insert(decided), body.as_ref()).await
            }
            Decision::FetchAccount(_) => {
                Err(Problem::internal("a fetched account was not used").into())
            }
        }
    }

    /// Decides, and does so again if that takes a DIGIT account that is not at hand.
    pub(super) async fn decide_with_account(
        &self,
        decide: impl Fn(Judging) -> Result<Decision, Problem>,
    ) -> Result<Decision, Problem> {
        let judging = self.connection.proxy.judging(self.table, self.caller.as_ref());
        let query = match decide(judging)? {
            Decision::FetchAccount(query) => query,
            decided => return Ok(decided),
        };
        let account = Box::pin(self.table.find_account(&query)).await?;
        decide(Judging { account: Some(&account), ..judging })
    }

    pub(super) async fn authenticate(&self, head: &RequestHeader) -> Result<Caller, AuthError> {
        let proxy = &self.connection.proxy;
        match &self.digit_token {
            Some(token) => {
                Box::pin(proxy.node.identity.by_token(token.expose_secret().as_bytes())).await
            }
            None => proxy.visit(head).authenticate().await,
        }
    }

    fn admit(&mut self, head: &RequestHeader, lane: &Lane, caller: Caller) -> Result<(), Problem> {
        let visit = self.connection.proxy.visit(head);
        let caller = self.caller.insert(caller);
        if caller.uses_cookie()
            && !self.table.cors.as_ref().is_some_and(|cors| cors.trusts_with_cookies(&head.headers))
        {
            let always_writes = matches!(&lane.route.requirement, Requirement::Rules(rules) if rules.writes == Some(true));
            visit.guard_cookie(caller, always_writes)?;
        }
        [&lane.limiter, &self.table.limiter]
            .into_iter()
            .flatten()
            .try_for_each(|it| it.admit(&caller.user.key))
    }
}

pub(super) fn weighing<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > HEAVY_BYTES { tokio::task::block_in_place(work) } else { work() }
}

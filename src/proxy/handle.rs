//! One request's steps, up to where it is answered or handed to pingora to stream.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use http::{Method, Response, StatusCode};
use pingora::http::RequestHeader;
use pingora::proxy::Session;
use pingora::{Error, ErrorType};

use super::buffered::{Client, read_body};
use super::enforce::{Cleared, Decision, decide};
use super::errors::digit_envelope;
use super::headers::{Outgoing, protect_reply};
use super::incoming::{Content, Incoming};
use super::provenance::Provenance;
use super::reply::{ask_for_whole, decode, too_large, unfilterable};
use super::router::Router;
use crate::browser::{Endpoint, Visit};
use crate::config::{Config, Profile, Requirement, Route, ServerConfig};
use crate::identity::{Caller, Site};
use crate::node::{Node, Refused};
use crate::problem::{Problem, REQUEST_ID, own_response};
use crate::rewrite::{Json, Lookup};
use crate::{clock, limits};

/// Work on more bytes than this moves off the thread that other requests are waiting on.
const HEAVY_BYTES: usize = 64 << 10;

pub struct Proxy {
    pub(super) node: Arc<Node>,
    pub(super) client: Client,
    pub(super) server: ServerConfig,
    router: Router,
    site: Option<Site>,
    request_form: crate::console::RequestForm,
}

/// What is known of one request so far.
pub struct Exchange {
    pub started: Instant,
    pub provenance: Provenance,
    pub route: Option<Arc<Route>>,
    /// The name of the endpoint, for one that Rowgate answers itself.
    pub endpoint: Option<&'static str>,
    pub caller: Option<Caller>,
    pub cleared: Option<Box<Cleared>>,
    pub problem_code: Option<&'static str>,
    pub turn: usize,
    pub upstream_host: String,
}

pub enum Next {
    Stream,
    Send(Response<Bytes>),
    Done,
}

pub enum Failure {
    Refused(Problem),
    Broken(Box<Error>),
}

impl<P: Into<Problem>> From<P> for Failure {
    fn from(problem: P) -> Self {
        Self::Refused(problem.into())
    }
}

impl Exchange {
    pub fn route_name(&self) -> &str {
        self.route.as_ref().map(|route| &*route.name).or(self.endpoint).unwrap_or("none")
    }

    /// The only way to what forwarding needs, so no hook can forward an undecided request.
    pub fn cleared(&self) -> pingora::Result<(&Route, &Cleared)> {
        let both = self.route.as_deref().zip(self.cleared.as_deref());
        both.ok_or_else(|| Error::new_in(ErrorType::Custom("the request was not cleared")))
    }
}

impl Proxy {
    pub fn new(
        config: &Config,
        node: Arc<Node>,
        site: Option<Site>,
        request_form: crate::console::RequestForm,
    ) -> Self {
        Self {
            node,
            client: Client::new(),
            server: config.server.clone(),
            router: Router::new(&config.routes),
            site,
            request_form,
        }
    }

    pub(super) async fn handle(
        &self,
        session: &mut Session,
        exchange: &mut Exchange,
    ) -> Result<Next, Failure> {
        let head = session.req_header();
        limits::check_head(head.raw_path().len(), &head.headers)?;
        let visit = self.visit(head);
        if let Some((endpoint, name)) = Endpoint::at(head.uri.path()) {
            exchange.endpoint = Some(name);
            return Ok(Next::Send(
                Box::pin(endpoint.serve(&visit, &mut exchange.caller)).await?.map(Bytes::from),
            ));
        }
        let request = Incoming::parse(&head.method, head.raw_path(), &head.headers)?;
        let route = &**exchange.route.insert(request.route(&self.router)?.clone());
        if !matches!(route.requirement, Requirement::Public) {
            let always_writes = matches!(&route.requirement, Requirement::Rules(rules) if rules.writes == Some(true));
            visit
                .guard_cookie(exchange.caller.insert(visit.authenticate().await?), always_writes)?;
        }

        let Incoming { path, .. } = request;
        let body = match route.inspects_requests() {
            true => read_body(session, route.upstream.max_body_bytes).await?,
            false => None,
        };
        if let Some(caller) = exchange.caller.as_mut().filter(|_| body.is_some()) {
            // A slow body must not carry its sender past a change.
            *caller = self.visit(session.req_header()).authenticate().await?;
        }
        let head = session.req_header();
        let request = Incoming::with_path(path, &head.method, head.raw_path(), &head.headers);
        let size = body.as_ref().map_or(0, |body| body.bytes.len());
        let (cleared, lookups) = match weighing(size, || {
            decide(
                &request,
                body,
                route,
                exchange.caller.as_ref().map(|it| (&*it.policy, &it.user)),
                clock::now(),
                None,
            )
        })? {
            Decision::Forward(cleared, lookups) => (cleared, lookups),
            Decision::Answer(json) => {
                return Ok(Next::Send(own_response(
                    StatusCode::OK,
                    "application/json",
                    json.into(),
                )));
            }
        };
        for lookup in lookups {
            Box::pin(
                self.look_up(&lookup, self.outgoing(head, route, &cleared, &exchange.provenance)),
            )
            .await?;
        }

        let is_buffered = cleared.body.is_some() || cleared.reply.is_needed();
        exchange.cleared = Some(cleared);
        if is_buffered {
            Box::pin(self.exchange_buffered(session, exchange)).await
        } else {
            Ok(Next::Stream)
        }
    }

    pub(super) fn outgoing<'a>(
        &self,
        head: &'a RequestHeader,
        route: &'a Route,
        cleared: &'a Cleared,
        provenance: &'a Provenance,
    ) -> Outgoing<'a> {
        let asserter = self.node.asserter.as_ref().filter(|_| route.upstream.assertion);
        let assertion = asserter.and_then(|it| {
            it.assert(
                &route.upstream.name,
                &cleared.permit,
                cleared.scope.as_deref(),
                clock::now() / 1000,
            )
        });
        Outgoing {
            route,
            cleared,
            target: &cleared.target,
            provenance,
            original: &head.headers,
            assertion,
        }
    }

    pub(super) fn refuse(
        &self,
        head: &RequestHeader,
        exchange: &mut Exchange,
        problem: Problem,
    ) -> Response<Bytes> {
        let visit = self.visit(head);
        let mut problem = match visit.sign_in_instead(&problem) {
            Some(Ok(redirect)) => return redirect.map(Bytes::from),
            Some(Err(other)) => other,
            None => problem,
        };
        problem.request_url =
            problem.denial.as_ref().and_then(|denial| self.request_form.url_for(denial));
        exchange.problem_code = Some(problem.code);
        let (request_id, caller) = (&exchange.provenance.request_id, exchange.caller.as_ref());
        let refused = Refused {
            request_id,
            route: exchange.route_name(),
            method: &head.method,
            path: head.uri.path(),
            caller,
        };
        self.node.note_refusal(&refused, &problem);

        let route = exchange.route.as_deref();
        if let Some(Requirement::Rules(rules)) = route.map(|route| &route.requirement)
            && let Some(empty) = rules.empty_response.as_ref().filter(|_| problem.means_no_rows)
        {
            return own_response(StatusCode::OK, "application/json", empty.clone());
        }
        let envelope = route
            .and_then(|route| route.upstream.profile)
            .map(|Profile::Digit| digit_envelope(&problem));
        visit.render(&problem, request_id, caller, envelope).map(Bytes::from)
    }

    /// The lookup carries who is calling, and none of the caller's own headers but those decided on.
    async fn look_up(&self, lookup: &Lookup, outgoing: Outgoing<'_>) -> Result<(), Failure> {
        let (body, limit) = (
            lookup.body.as_ref().map(|json| Content::json(json.to_string())),
            outgoing.route.upstream.max_reply_bytes,
        );
        let fetch = async {
            let mut head = RequestHeader::build(
                if body.is_some() { Method::POST } else { Method::GET },
                b"/",
                None,
            )?;
            head.insert_header("Accept", "application/json")?;
            outgoing
                .original
                .get("authorization")
                .into_iter()
                .try_for_each(|it| head.insert_header("Authorization", it))?;
            let outgoing = Outgoing { target: &lookup.target, ..outgoing };
            self.client
                .read_whole(self.client.send(head, body.as_ref(), &outgoing, true).await?, limit)
                .await
        };
        let reply =
            fetch.await.map_err(Failure::Broken)?.ok_or_else(|| unfilterable(&too_large(limit)))?;
        let record = match reply.status() {
            StatusCode::NOT_FOUND | StatusCode::GONE | StatusCode::FORBIDDEN => None,
            StatusCode::OK => {
                let json = decode(reply.headers(), reply.body(), limit)
                    .and_then(|bytes| Json::parse(&bytes));
                Some(json.map_err(|fault| unfilterable(&fault))?)
            }
            status => {
                return Err(unfilterable(&format!("to the lookup has the status {status}")).into());
            }
        };
        Ok(lookup.check(record.as_ref())?)
    }

    async fn exchange_buffered(
        &self,
        session: &mut Session,
        exchange: &Exchange,
    ) -> Result<Next, Failure> {
        let (route, cleared) = exchange.cleared().map_err(Failure::Broken)?;
        let (upstream, provenance) = (&route.upstream, &exchange.provenance);
        let fetch = async {
            let mut head = session.req_header().clone();
            if cleared.reply.is_needed() {
                ask_for_whole(&mut head)?;
                // Even the length of the unfiltered reply says something.
                if head.method == Method::HEAD {
                    head.set_method(Method::GET);
                }
            }
            let outgoing = self.outgoing(session.req_header(), route, cleared, provenance);
            let mut answering =
                self.client.send(head, cleared.body.as_ref(), &outgoing, !cleared.writes).await?;
            answering.head.insert_header(REQUEST_ID, &provenance.request_id)?;
            protect_reply(&mut answering.head, &cleared.permit).map(|()| answering)
        };
        let answering = fetch.await.map_err(Failure::Broken)?;
        if !cleared.reply.is_needed() {
            return self
                .client
                .relay(answering, session)
                .await
                .map(|()| Next::Done)
                .map_err(Failure::Broken);
        }
        let reply = self
            .client
            .read_whole(answering, upstream.max_reply_bytes)
            .await
            .map_err(Failure::Broken)?;
        let reply = reply.ok_or_else(|| unfilterable(&too_large(upstream.max_reply_bytes)))?;
        let own_origin =
            format!("{}://{}", provenance.proto, provenance.host.as_deref().unwrap_or_default());
        // Compressed, a small reply can be a large one.
        let size = if reply.headers().contains_key("content-encoding") {
            usize::MAX
        } else {
            reply.body().len()
        };
        Ok(Next::Send(weighing(size, || cleared.reply.apply(reply, upstream, &own_origin))?))
    }

    fn visit<'a>(&'a self, head: &'a RequestHeader) -> Visit<'a> {
        Visit {
            node: &self.node,
            site: self.site.as_ref(),
            method: &head.method,
            uri: &head.uri,
            headers: &head.headers,
        }
    }
}

fn weighing<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > HEAVY_BYTES { tokio::task::block_in_place(work) } else { work() }
}

//! Sends an authorized request to its upstream, and the response to the client.

use bytes::{Bytes, BytesMut};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http::response::Parts;
use http::{Method, Response, StatusCode, Version};
use pingora::protocols::http::HttpTask;
use tokio::time::Instant;

use super::headers::{Outgoing, Payload, connection_options, response_head};
use super::{Balancer, Call, Endpoint, Event};
use crate::config::{Route, Upstream};
use crate::proxy::authorize::AuthorizedRequest;
use crate::proxy::authorize::recheck::AccessRecheck;
use crate::proxy::authorize::request::Content;
use crate::proxy::context::RequestContext;
use crate::proxy::downstream::Downstream;
use crate::proxy::downstream::head::expects_continue;
use crate::proxy::errors::{Failure, is_grpc, is_timeout};
use crate::proxy::fast_path::{self, ResponseStart};
use crate::proxy::mcp;
use crate::proxy::pipeline::offload_if_large;
use crate::proxy::response::decompress::{decompress, too_large};
use crate::proxy::response::scope_too_large::blame_scope;
use crate::proxy::response::{redirect_loop, unfilterable};
use crate::proxy::routing::RouteState;
use crate::rewrite::{Json, Lookup};
use crate::util::clock;
use crate::web::problem::Problem;
use crate::web::request_limits::BufferBudget;

const MAX_ATTEMPTS: usize = 3;
/// A response up to this length is read before any of it is sent on, so a server that dies midway
/// costs only a retry.
const SHORT_RESPONSE_BYTES: usize = 64 << 10;

/// A response's head, and as much of the rest as was read with it.
pub struct UpstreamResponse<'a> {
    pub call: Call<'a>,
    pub head: Parts,
    pub body: Bytes,
}

impl<'a> RequestContext<'a> {
    /// `sent` is the body as the client sent it, if that was read.
    pub async fn forward(
        &self,
        client: &mut Downstream,
        route_state: &'a RouteState,
        authorized: &AuthorizedRequest,
        sent: Option<&Content>,
    ) -> Result<(), Failure> {
        let payload = match &authorized.body {
            Some(content) => Payload::Whole(content),
            None if client.has_body() => Payload::Streamed,
            None => Payload::None,
        };
        if let Payload::Streamed = payload {
            Box::pin(send_100_continue(client)).await?;
        }
        let outgoing =
            self.outgoing(&route_state.route, &route_state.route.upstream, authorized, payload);
        let mut recheck = AccessRecheck::new(self, route_state, authorized, sent);
        let response =
            self.send_with_retries(client, &route_state.balancer, &outgoing, &mut recheck).await?;
        let base_path = &response.call.endpoint().base_path;
        redirect_loop::check(client.head(), &outgoing, base_path, &response.head)?;
        if route_state.route.mcp.is_some() {
            mcp::errors::refuse_challenge(&response.head)?;
        }
        if response.head.status < StatusCode::BAD_REQUEST {
            self.count_read(&route_state.route, authorized);
        }
        let filter = &authorized.response_filter;
        if !filter.is_needed() {
            return self.relay(client, response, &mut recheck).await;
        }
        if let Some(format) = filter.export_format(&response.head) {
            return Box::pin(self.send_export(client, response, filter, format, &mut recheck))
                .await;
        }
        let UpstreamResponse { call, head, body } = response;
        let base_path = call.endpoint().base_path.clone();
        call.release().await;
        // Compressed, a small response can be a large one.
        let is_compressed = head.headers.contains_key(CONTENT_ENCODING);
        let size = if is_compressed { usize::MAX } else { body.len() };
        let response = Response::from_parts(head, body);
        let public_urls = outgoing.public_urls(&base_path);
        let filtered = offload_if_large(size, || {
            filter.apply(
                response,
                &route_state.route.upstream,
                &public_urls,
                self.request_origin.request_id(),
            )
        })?;
        Box::pin(self.send(client, filtered)).await
    }

    /// Each carries who is calling, and none of the caller's own headers but those decided on.
    pub async fn look_up(
        &self,
        client: &mut Downstream,
        route_state: &'a RouteState,
        authorized: &AuthorizedRequest,
        lookups: &[Lookup],
    ) -> Result<(), Failure> {
        for lookup in lookups {
            let balancer = lookup
                .upstream()
                .map_or(Ok(&*route_state.balancer), |name| self.table.balancer(name))?;
            let limit = balancer.upstream.max_response_bytes;
            let body = lookup.body.as_ref().map(|json| Content::json(json.to_string()));
            let payload = body.as_ref().map_or(Payload::None, Payload::Whole);
            let outgoing =
                self.outgoing(&route_state.route, &balancer.upstream, authorized, payload);
            let outgoing = Outgoing { lookup: Some(&lookup.target), ..outgoing };
            let UpstreamResponse { call, head, body } = self
                .send_with_retries(client, balancer, &outgoing, &mut AccessRecheck::none())
                .await?;
            call.release().await;
            let record = match head.status {
                StatusCode::NOT_FOUND | StatusCode::GONE | StatusCode::FORBIDDEN => None,
                // FastAPI's answer to an id of the wrong type.
                StatusCode::UNPROCESSABLE_ENTITY => None,
                StatusCode::OK => {
                    let json = decompress(&head.headers, &body, limit)
                        .and_then(|bytes| Json::parse(&bytes));
                    Some(json.map_err(|fault| unfilterable(&fault))?)
                }
                status => {
                    return Err(
                        unfilterable(&format!("to the lookup has the status {status}")).into()
                    );
                }
            };
            lookup.check(record.as_ref())?;
        }
        Ok(())
    }

    fn outgoing<'o>(
        &'o self,
        route: &'o Route,
        upstream: &'o Upstream,
        authorized: &'o AuthorizedRequest,
        payload: Payload<'o>,
    ) -> Outgoing<'o> {
        let asserter = self.connection.proxy.node.asserter.as_ref().filter(|_| upstream.assertion);
        let assertion = asserter.and_then(|it| {
            it.assert(
                &upstream.name,
                &authorized.cached_permit.permit,
                authorized.scope(),
                clock::now() / 1000,
            )
        });
        let request_origin = &self.request_origin;
        let identity = &self.connection.proxy.node.identity;
        Outgoing {
            route,
            upstream,
            authorized,
            request_origin,
            identity,
            secret: self.connection.proxy.routing.secret.as_deref(),
            payload,
            lookup: None,
            assertion,
        }
    }

    /// While no connection was made, any request goes to the next server. After it may have arrived,
    /// only one that reads does, with the same rewritten bytes, and never after a timeout.
    async fn send_with_retries(
        &self,
        client: &mut Downstream,
        balancer: &'a Balancer,
        outgoing: &Outgoing<'_>,
        recheck: &mut AccessRecheck<'_>,
    ) -> Result<UpstreamResponse<'a>, Failure> {
        let is_repeatable = outgoing.lookup.is_some()
            || !outgoing.authorized.writes && !matches!(outgoing.payload, Payload::Streamed);
        let started = Instant::now();
        let mut failed = Vec::new();
        loop {
            let has_session = |endpoint: &Endpoint| {
                outgoing.session_owner().is_some_and(|owner| {
                    owner.was_opened_by(&client.head().headers, endpoint.address)
                })
            };
            let endpoint = balancer.pick(&failed, has_session).map_err(Failure::Broken)?;
            let (error, was_sent, was_idle) = match balancer
                .connection(&endpoint, self.connection.worker, failed.is_empty(), started)
                .await
            {
                Err(error) => (error, false, false),
                Ok(connection) => {
                    let was_idle = connection.was_idle;
                    let mut call = Call::new(
                        balancer,
                        connection,
                        self.connection.proxy.server.client_timeout,
                        started,
                    );
                    match attempt(&mut call, client, outgoing, recheck, &self.buffer_budget).await {
                        Ok((head, body)) => {
                            balancer.latency.observe((call.last_heard - started).as_secs_f64());
                            let sent_bytes = client.head().raw_path().len();
                            return match blame_scope(head.status, &body, outgoing, sent_bytes) {
                                Some(problem) => Err(problem.into()),
                                None => Ok(UpstreamResponse { call, head, body }),
                            };
                        }
                        Err(Failure::Broken(error))
                            if error.esource == pingora::ErrorSource::Upstream =>
                        {
                            (error, true, was_idle)
                        }
                        Err(other) => return Err(other),
                    }
                }
            };
            balancer.note_failure(&endpoint, &error, !(was_idle || was_sent && is_timeout(&error)));
            if was_idle && is_timeout(&error) {
                endpoint.close_all();
            }
            failed.push(endpoint);
            let is_hopeless = is_timeout(&error) && (was_sent || !balancer.has_other_than(&failed));
            if failed.len() == MAX_ATTEMPTS || is_hopeless || was_sent && !is_repeatable {
                return Err(Failure::Broken(error));
            }
        }
    }

    async fn relay(
        &self,
        client: &mut Downstream,
        response: UpstreamResponse<'_>,
        recheck: &mut AccessRecheck<'_>,
    ) -> Result<(), Failure> {
        let UpstreamResponse { mut call, mut head, body } = response;
        call.resume_rechecks();
        self.frame_response(client, &mut head);
        if !call.is_done() {
            return Box::pin(self.stream(client, UpstreamResponse { call, head, body }, recheck))
                .await;
        }
        // First, so that a slow client does not keep the upstream's connection.
        call.release().await;
        self.writing(client.write_whole(head, body)).await
    }

    /// Finishes the head of a response whose length may not be known yet.
    pub fn frame_response(&self, client: &mut Downstream, head: &mut Parts) {
        let asked = client.head();
        if fast_path::has_body(head.status)
            && asked.method != Method::HEAD
            && asked.version == Version::HTTP_11
            && !head.headers.contains_key(CONTENT_LENGTH)
        {
            head.headers.insert(TRANSFER_ENCODING, http::HeaderValue::from_static("chunked"));
        }
        self.finish_head(client, head);
    }

    async fn stream(
        &self,
        client: &mut Downstream,
        UpstreamResponse { mut call, head, body }: UpstreamResponse<'_>,
        recheck: &mut AccessRecheck<'_>,
    ) -> Result<(), Failure> {
        let is_upgrade = head.status == StatusCode::SWITCHING_PROTOCOLS;
        let kind = head.headers.get(CONTENT_TYPE);
        let is_events = kind.is_some_and(|it| it.as_bytes().starts_with(b"text/event-stream"));
        if is_upgrade || is_events || is_grpc(&head.headers) {
            call.expect_long_pauses();
        }
        let mut tasks = vec![HttpTask::Header(Box::new(head.into()), false)];
        tasks.extend((!body.is_empty()).then_some(HttpTask::Body(Some(body), false)));
        while !call.is_done() {
            self.writing(client.write(std::mem::take(&mut tasks))).await?;
            tasks.push(match call.next(client, recheck).await? {
                Event::Data(bytes) if is_upgrade => {
                    HttpTask::UpgradedBody(Some(bytes), call.is_done())
                }
                Event::Data(bytes) => HttpTask::Body(Some(bytes), call.is_done()),
                Event::End(Some(trailers)) => HttpTask::Trailer(Some(trailers)),
                Event::Start(_) | Event::Head | Event::End(None) => HttpTask::Done,
            });
        }
        call.release().await;
        self.writing(client.write(tasks)).await
    }
}

async fn send_100_continue(client: &mut Downstream) -> Result<(), Failure> {
    let headers = &client.head().headers;
    if headers
        .get(TRANSFER_ENCODING)
        .is_some_and(|it| !it.as_bytes().eq_ignore_ascii_case(b"chunked"))
    {
        let detail = "Only the transfer coding chunked is understood.";
        return Err(Problem::bad_request("unsupported_body", detail).into());
    }
    if expects_continue(client.head()) {
        let invited = async { client.session().await?.write_continue_response().await };
        invited.await.map_err(|it| Failure::Broken(it.into_down()))?;
    }
    Ok(())
}

/// The most bytes that a response may have, if all of it must be seen before any is used.
fn limit_if_read_whole(outgoing: &Outgoing, head: &Parts) -> Option<usize> {
    let filter = &outgoing.authorized.response_filter;
    let is_read_whole =
        outgoing.lookup.is_some() || filter.is_needed() && filter.export_format(head).is_none();
    is_read_whole.then_some(outgoing.upstream.max_response_bytes)
}

async fn attempt(
    call: &mut Call<'_>,
    client: &mut Downstream,
    outgoing: &Outgoing<'_>,
    recheck: &mut AccessRecheck<'_>,
    buffer_budget: &BufferBudget,
) -> Result<(Parts, Bytes), Failure> {
    call.start(outgoing, client).await.map_err(Failure::Broken)?;
    call.owes_outcome = outgoing.authorized.writes;
    let (head, start) = match call.next(client, recheck).await? {
        Event::Start(ResponseStart { status, headers, body, unread }) => {
            let mut head =
                response_head(status, headers.into_iter(), &[], outgoing, call.endpoint());
            if unread > 0 {
                head.headers.insert(CONTENT_LENGTH, (body.len() + unread).into());
            }
            (head, body)
        }
        _ => {
            let given = call.head()?;
            let headers = given.headers.iter().map(|(name, value)| (name.clone(), value.clone()));
            let options = connection_options(&given.headers);
            (
                response_head(given.status, headers, &options, outgoing, call.endpoint()),
                Bytes::new(),
            )
        }
    };
    let length = || head.headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse::<usize>().ok();
    // An HTTP/2 response can end in trailers.
    let is_short =
        || call.is_plain_exchange() && length().is_some_and(|it| it <= SHORT_RESPONSE_BYTES);
    let limit = match limit_if_read_whole(outgoing, &head) {
        Some(limit) if start.len() > limit => return Err(unfilterable(&too_large(limit)).into()),
        _ if call.is_done() => return Ok((head, start)),
        Some(limit) => limit,
        None if is_short() => SHORT_RESPONSE_BYTES,
        None => return Ok((head, start)),
    };
    // Memory is taken only as it is written to, and so only as the budget allows.
    let mut body = BytesMut::with_capacity(length().unwrap_or(0).min(limit));
    body.extend_from_slice(&start);
    while !call.is_done() {
        match Box::pin(call.next(client, recheck)).await? {
            Event::Data(bytes) if body.len() + bytes.len() > limit => {
                return Err(unfilterable(&too_large(limit)).into());
            }
            Event::Data(bytes) if body.is_empty() && call.is_done() => return Ok((head, bytes)),
            Event::Data(bytes) => {
                buffer_budget.add(bytes.len())?;
                body.extend_from_slice(&bytes);
            }
            Event::Start(_) | Event::Head | Event::End(_) => {}
        }
    }
    Ok((head, body.freeze()))
}

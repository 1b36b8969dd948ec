//! One request from its head to its log line, and the replies that Rowgate writes itself.

use std::time::Instant;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, EXPECT};
use http::response::Parts;
use http::{Method, Response, StatusCode, Version};
use pingora::http::RequestHeader;
use pingora::{Error, ErrorSource, ErrorType};
use secrecy::SecretString;

use super::authorize::Cleared;
use super::downstream::Client;
use super::downstream::listener::Connection;
use super::downstream::origin::Provenance;
use super::errors::{Failure, digit_envelope, grpc_reply, is_grpc, problem_of};
use super::routing::{Lane, Table};
use crate::config::{Profile, Requirement};
use crate::identity::Caller;
use crate::net;
use crate::telemetry::AccessLine;
use crate::web::problem::{Problem, REQUEST_ID, own_response};
use crate::web::request_limits::Held;
use crate::web::state::Refused;

/// nginx's status for a client that left before any reply.
const CLIENT_LEFT: u16 = 499;

/// What is known of one request so far.
pub struct Exchange<'a> {
    pub connection: &'a Connection,
    pub table: &'a Table,
    pub provenance: Provenance,
    pub lane: Option<&'a Lane>,
    /// The name of the endpoint, for one that Rowgate answers itself.
    pub endpoint: Option<&'static str>,
    pub caller: Option<Caller>,
    /// The caller's token, if it came as DIGIT's clients send it.
    pub digit_token: Option<SecretString>,
    /// What a route in report mode would have done.
    pub reported: Option<&'static str>,
    pub held: Held,
    problem: Option<(&'static str, StatusCode)>,
    started: Instant,
}

impl Connection {
    /// False if the connection, or the HTTP/2 stream, must be cut.
    pub async fn exchange(&self, client: &mut Client) -> bool {
        let (table, mut cleared) = (self.proxy.routing.current(), None);
        let mut exchange = Exchange {
            connection: self,
            table: &table,
            started: Instant::now(),
            provenance: Provenance::of(client.head(), &self.peer, &self.proxy),
            lane: None,
            endpoint: None,
            caller: None,
            digit_token: None,
            reported: None,
            held: Held::default(),
            problem: None,
        };
        let is_whole = match exchange.handle(client, &mut cleared).await {
            Ok(()) => true,
            Err(failure) => Box::pin(exchange.fail(client, failure)).await,
        };
        exchange.record(client, cleared.as_ref());
        is_whole
    }
}

impl Exchange<'_> {
    pub fn route_name(&self) -> &str {
        self.lane.map(|lane| &*lane.route.name).or(self.endpoint).unwrap_or("none")
    }

    pub fn refused<'r>(&'r self, head: &'r RequestHeader) -> Refused<'r> {
        let (request_id, route, caller) =
            (self.provenance.request_id(), self.route_name(), self.caller.as_ref());
        Refused { request_id, route, method: &head.method, path: head.uri.path(), caller }
    }

    /// A reply of Rowgate's own making.
    pub async fn send(
        &self,
        client: &mut Client,
        response: Response<Bytes>,
    ) -> Result<(), Failure> {
        let (mut head, mut body) = response.into_parts();
        if head.status != StatusCode::NO_CONTENT {
            head.headers.insert(CONTENT_LENGTH, body.len().into());
        }
        if client.head().method == Method::HEAD {
            body.clear();
        }
        if let Some(session) = client.as_session() {
            session.set_close_on_response_before_downstream_finish(false);
        }
        self.finish_head(client, &mut head);
        self.writing(client.write_whole(head, body)).await
    }

    /// Adds what every reply has.
    pub fn finish_head(&self, client: &mut Client, head: &mut Parts) {
        head.version = Version::HTTP_11;
        head.headers.insert(REQUEST_ID, self.provenance.request_id.clone());
        if let Some(cors) = &self.table.cors {
            cors.decorate(&client.head().headers, &mut head.headers);
        }
        if *self.connection.stop.borrow() {
            client.close_after_reply();
        }
    }

    pub async fn writing(
        &self,
        write: impl Future<Output = pingora::Result<()>>,
    ) -> Result<(), Failure> {
        net::take_turns().await;
        let written = net::within(self.connection.proxy.server.client_timeout, write).await;
        let written = written.unwrap_or_else(|| Err(Error::new(ErrorType::WriteTimedout)));
        written.map_err(|it| Failure::Broken(it.into_down()))
    }

    async fn fail(&mut self, client: &mut Client, failure: Failure) -> bool {
        let problem = match failure {
            Failure::Refused(problem) => Some(problem),
            Failure::Broken(error) => {
                client.close_after_reply();
                if *error.esource() == ErrorSource::Upstream {
                    let upstream = self.lane.map(|lane| lane.route.upstream.name.as_str());
                    // Only the error's kind: its text can quote a request or a reply.
                    let (request_id, cause) =
                        (self.provenance.request_id(), error.etype().as_str());
                    tracing::warn!(request_id, upstream, cause, "the upstream failed");
                }
                problem_of(&error)
            }
        };
        let Some(problem) = problem else { return false };
        let has_replied = client.was_upgraded()
            || client.written_status().is_some_and(|it| !it.is_informational());
        // It was told to wait with its body, so what follows on the connection is unclear.
        if client.head().headers.contains_key(EXPECT) {
            client.close_after_reply();
        }
        let response = self.refuse(client.head(), problem);
        !has_replied && self.send(client, response).await.is_ok()
    }

    fn refuse(&mut self, head: &RequestHeader, problem: Problem) -> Response<Bytes> {
        let proxy = &self.connection.proxy;
        let visit = proxy.visit(head);
        let mut problem = match visit.sign_in_instead(&problem) {
            Some(Ok(redirect)) => return redirect.map(Bytes::from),
            Some(Err(other)) => other,
            None => problem,
        };
        problem.request_url =
            problem.denial.as_ref().and_then(|denial| proxy.request_form.url_for(denial));
        proxy.node.note_refusal(&self.refused(head), &problem);

        let route = self.lane.map(|lane| &lane.route);
        let response = match route.map(|route| &route.requirement) {
            _ if is_grpc(&head.headers) => grpc_reply(&problem),
            Some(Requirement::Rules(rules))
                if problem.means_no_rows && rules.empty_response.is_some() =>
            {
                problem.status = StatusCode::OK;
                own_response(
                    StatusCode::OK,
                    "application/json",
                    rules.empty_response.clone().unwrap_or_default(),
                )
            }
            _ => {
                let envelope = route
                    .and_then(|it| it.upstream.profile)
                    .map(|Profile::Digit| digit_envelope(&problem));
                visit
                    .render(&problem, self.provenance.request_id(), self.caller.as_ref(), envelope)
                    .map(Bytes::from)
            }
        };
        self.problem = Some((problem.code, problem.status));
        response
    }

    fn record(&self, client: &Client, cleared: Option<&Cleared>) {
        let (proxy, head, took) = (&self.connection.proxy, client.head(), self.started.elapsed());
        let written = client.written_status();
        // gRPC says 200 whatever happened.
        let status = self.problem.filter(|_| is_grpc(&head.headers)).map(|it| it.1).or(written);
        let status = status.or(StatusCode::from_u16(CLIENT_LEFT).ok()).unwrap_or_default();
        match self.lane {
            Some(lane) => lane.meter.count(&proxy.node.metrics, status, took),
            None => proxy.node.metrics.count_request(self.route_name(), status, took),
        }
        if proxy.access_log.is_none() && proxy.tracer.is_none() {
            return;
        }
        let line = AccessLine {
            request_id: self.provenance.request_id(),
            client: self.provenance.client,
            method: head.method.as_str(),
            path: head.uri.path(),
            route: self.route_name(),
            user: self.caller.as_ref().map(|it| it.user.key.object),
            tenant: cleared.and_then(|it| it.ruling.permit.tenant()).map(|it| it.as_str()),
            decision: match (cleared, self.problem) {
                (Some(_), _) if self.lane.is_some_and(|lane| lane.route.only_reports) => "report",
                (Some(_), _) => "allow",
                (None, Some(_)) => "refuse",
                (None, None) => "answer",
            },
            code: self.problem.map(|it| it.0).or(self.reported),
            scope: cleared.and_then(Cleared::scope),
            policy_version: self.caller.as_ref().map(|it| it.policy.version),
            status: status.as_u16(),
            duration_ms: took.as_micros() as f64 / 1000.0,
        };
        proxy.access_log.iter().for_each(|log| log.write(self.connection.worker, &line));
        proxy.tracer.iter().for_each(|tracer| tracer.record(&self.provenance.trace, &line, took));
    }
}

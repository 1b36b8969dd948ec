//! One request on one connection. While it waits for the response it passes the client's body on,
//! notices a client that has left, and keeps the time.

use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderMap, StatusCode};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::client::HttpSession;
use pingora::{Error, ErrorType, OrErr, Result};
use tokio::io::AsyncReadExt;
use tokio::time::Instant;

use super::balancer::Balancer;
use super::endpoint::{Channel, Endpoint, UpstreamConnection};
use super::headers::{Outgoing, Payload};
use crate::net::{self, Socket};
use crate::proxy::authorize::recheck::AccessRecheck;
use crate::proxy::downstream::Downstream;
use crate::proxy::errors::{Failure, is_grpc};
use crate::proxy::fast_path::{self, ResponseStart};
use crate::web::request_limits;

/// How often a long request's access is checked again.
const RECHECK_INTERVAL: Duration = Duration::from_millis(250);
/// Such as 103 Early Hints, which are dropped.
const MAX_INTERIM_RESPONSES: u8 = 8;
/// The response is read first, or a service that answers as it reads could block. But not for ever.
const MAX_READS_IN_A_ROW: u8 = 16;
/// The most of a body that the fast path reads at once.
const PIECE_BYTES: usize = 128 << 10;

pub enum Event {
    /// A head that the fast path read.
    Start(ResponseStart),
    /// One that a session read.
    Head,
    Data(Bytes),
    End(Option<Box<HeaderMap>>),
}

#[derive(Clone, Copy, PartialEq)]
enum Upload {
    Running,
    Done,
    /// The server stopped reading. It may still say why.
    Refused,
}

#[derive(Clone, Copy, PartialEq)]
enum Download {
    Head {
        interim: u8,
    },
    /// On the fast path.
    Rest {
        unread: usize,
    },
    Body,
    Trailers,
    Done,
}

impl Download {
    fn with_unread(unread: usize) -> Self {
        if unread == 0 { Self::Done } else { Self::Rest { unread } }
    }
}

pub struct Call<'a> {
    balancer: &'a Balancer,
    connection: UpstreamConnection,
    upload: Upload,
    download: Download,
    /// How long nothing may happen while it is the upstream's turn, and while it is the client's.
    time_limit: [Duration; 2],
    pub last_heard: Instant,
    next_recheck: Instant,
    reads_in_a_row: u8,
    /// A write that has arrived cannot be taken back, so its sender learns how it went, even if
    /// their access has ended since.
    pub owes_outcome: bool,
}

impl<'a> Call<'a> {
    pub fn new(
        balancer: &'a Balancer,
        connection: UpstreamConnection,
        client_timeout: Duration,
        now: Instant,
    ) -> Self {
        let time_limit = [balancer.upstream.read_timeout, client_timeout];
        let upload = Upload::Done;
        let download = Download::Head { interim: 0 };
        Self {
            balancer,
            connection,
            upload,
            download,
            time_limit,
            last_heard: now,
            next_recheck: now + RECHECK_INTERVAL,
            reads_in_a_row: 0,
            owes_outcome: false,
        }
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.connection.endpoint
    }

    pub fn is_done(&self) -> bool {
        self.download == Download::Done
    }

    /// Over HTTP/1, with nothing more to send.
    pub fn is_plain_exchange(&self) -> bool {
        self.upload != Upload::Running && self.connection.channel.is_http1()
    }

    /// At once, since access may have ended long ago while the write waited for its outcome.
    pub fn resume_rechecks(&mut self) {
        if std::mem::take(&mut self.owes_outcome) {
            self.next_recheck = self.last_heard;
        }
    }

    pub fn expect_long_pauses(&mut self) {
        self.time_limit = [self.balancer.upstream.stream_idle_timeout; 2];
    }

    pub fn head(&self) -> Result<&ResponseHeader, Failure> {
        let head = match &self.connection.channel {
            Channel::Session(session) => session.response_header(),
            _ => None,
        };
        head.ok_or_else(|| Failure::Broken(Error::new_up(ErrorType::InvalidHTTPHeader)))
    }

    pub async fn start(&mut self, outgoing: &Outgoing<'_>, client: &Downstream) -> Result<()> {
        if let Channel::FastPath(socket) = &mut self.connection.channel
            && let Some(bytes) = outgoing.bytes(client, &self.connection.endpoint)?
        {
            net::yield_to_tasks().await;
            let writing =
                async { socket.send(&*bytes).await.or_err(ErrorType::WriteError, "a request") };
            return within(self.balancer.upstream.write_timeout, writing).await;
        }
        let head = outgoing.head(client.head(), &self.connection.endpoint)?;
        let has_body = !matches!(outgoing.payload, Payload::None);
        Box::pin(self.start_session(head, has_body, outgoing.whole_body(client).cloned())).await
    }

    async fn start_session(
        &mut self,
        head: RequestHeader,
        has_body: bool,
        whole: Option<Bytes>,
    ) -> Result<()> {
        if !self.connection.channel.is_http1() && is_grpc(&head.headers) {
            self.expect_long_pauses();
        }
        net::yield_to_tasks().await;
        let deadline = self.balancer.upstream.write_timeout;
        let session = self.connection.channel.session()?;
        let writing = async {
            match session {
                HttpSession::H2(session) => session.write_request_header(head.into(), !has_body),
                other => other.write_request_header(head.into()).await,
            }
        };
        within(deadline, writing).await?;
        if whole.is_some() {
            self.send(whole, true).await?;
        } else if has_body {
            self.upload = Upload::Running;
        }
        Ok(())
    }

    pub async fn next(
        &mut self,
        client: &mut Downstream,
        recheck: &mut AccessRecheck<'_>,
    ) -> Result<Event, Failure> {
        enum Step {
            Upstream(Result<Option<Event>>),
            Downstream(Result<Option<Bytes>>),
            Tick,
        }
        self.last_heard = Instant::now();
        let mut now = self.last_heard;
        loop {
            if now >= self.next_recheck {
                if !self.owes_outcome || self.upload == Upload::Running {
                    Box::pin(recheck.check(client.head())).await?;
                }
                self.next_recheck = now + RECHECK_INTERVAL;
            }
            let is_uploading = self.upload == Upload::Running;
            let [for_upstream, for_client] = self.time_limit;
            let awaits_client = is_uploading && matches!(self.download, Download::Head { .. });
            let deadline = self.last_heard + if awaits_client { for_client } else { for_upstream };
            let is_clients_turn = is_uploading && self.reads_in_a_row >= MAX_READS_IN_A_ROW;
            let (UpstreamConnection { channel, timer, .. }, download) =
                (&mut self.connection, &mut self.download);
            timer.as_mut().reset(deadline.min(self.next_recheck));
            let step = tokio::select! {
                biased;
                event = read(channel, download), if !is_clients_turn => Step::Upstream(event),
                chunk = client.read_body_or_idle(is_uploading), if self.upload != Upload::Refused => Step::Downstream(chunk),
                () = std::future::ready(()), if is_clients_turn => Step::Tick,
                () = timer => Step::Tick,
            };
            self.reads_in_a_row = if let Step::Upstream(_) = step {
                self.reads_in_a_row.saturating_add(1)
            } else {
                0
            };
            match step {
                Step::Upstream(Ok(Some(event))) => return Ok(self.noting(event)),
                Step::Upstream(Ok(None)) => {}
                Step::Upstream(Err(error)) => return Err(Failure::Broken(error.into_up())),
                Step::Downstream(chunk) => {
                    let chunk = chunk.map_err(|it| Failure::Broken(it.into_down()))?;
                    let is_last = chunk.is_none() || client.is_body_done();
                    if is_last && client.was_upgraded() {
                        self.download = Download::Done;
                        return Ok(Event::End(None));
                    }
                    Box::pin(self.send(chunk, is_last)).await.map_err(Failure::Broken)?;
                    self.last_heard = Instant::now();
                }
                Step::Tick if Instant::now() < deadline => {}
                Step::Tick if awaits_client => {
                    client.close_after_response();
                    return Err(request_limits::slow_body(for_client).into());
                }
                Step::Tick => return Err(Failure::Broken(Error::new_up(ErrorType::ReadTimedout))),
            }
            now = Instant::now();
        }
    }

    /// Keeps the connection for another request, if both directions came to their end.
    pub async fn release(self) {
        let UpstreamConnection { channel, timer, endpoint, worker, .. } = self.connection;
        let socket = match (channel, self.upload, self.download) {
            (Channel::FastPath(socket), Upload::Done, Download::Done) => Some(socket),
            (Channel::Session(session), Upload::Done, Download::Done) => {
                Box::pin(reuse(*session)).await
            }
            _ => None,
        };
        if let Some(socket) = socket {
            endpoint.keep(worker, socket, timer, self.last_heard);
        }
    }

    fn noting(&mut self, event: Event) -> Event {
        self.last_heard = Instant::now();
        if let (Event::Head, Channel::Session(session)) = (&event, &mut self.connection.channel)
            && let HttpSession::H1(session) = &mut **session
            && session.was_upgraded()
        {
            session.maybe_upgrade_body_writer();
            self.upload = Upload::Running;
        }
        event
    }

    async fn send(&mut self, chunk: Option<Bytes>, is_last: bool) -> Result<()> {
        let session = self.connection.channel.session()?;
        let writing = async {
            if let Some(chunk) = chunk.filter(|it| !it.is_empty()) {
                session.write_request_body(chunk, is_last).await?;
            }
            if is_last { session.finish_request_body().await } else { Ok(()) }
        };
        self.upload = match within(self.balancer.upstream.write_timeout, writing).await {
            Err(error) if *error.etype() == ErrorType::WriteTimedout => return Err(error),
            Err(_) => Upload::Refused,
            Ok(()) if is_last => Upload::Done,
            Ok(()) => Upload::Running,
        };
        Ok(())
    }
}

async fn reuse(session: HttpSession) -> Option<Box<Socket>> {
    let HttpSession::H1(mut session) = session else { return None };
    session.respect_keepalive();
    if session.will_keepalive() { Socket::of(session.reuse().await?) } else { None }
}

/// None for what the client is not told. It can be cancelled and called again.
async fn read(channel: &mut Channel, download: &mut Download) -> Result<Option<Event>> {
    if let Channel::FastPath(socket) = channel {
        if let Download::Rest { unread } = *download {
            let piece = read_piece(socket, &[], unread).await?;
            *download = Download::with_unread(unread - piece.len());
            return Ok(Some(Event::Data(piece)));
        }
        let bytes = socket.read_once().await.or_err(ErrorType::ReadError, "a response")?;
        if let Some(mut start) = fast_path::read_response(&bytes) {
            // What else has arrived goes to the client in the same write.
            if start.unread > 0
                && let Some(longer) = read_piece(socket, &start.body, start.unread).now_or_never()
            {
                let shorter = std::mem::replace(&mut start.body, longer?);
                start.unread -= start.body.len() - shorter.len();
            }
            *download = Download::with_unread(start.unread);
            return Ok(Some(Event::Start(start)));
        }
        socket.put_back(bytes);
    }
    Box::pin(read_session(channel.session()?, download)).await
}

/// `before`, and some of the `unread` bytes of a body.
async fn read_piece(socket: &mut Socket, before: &[u8], unread: usize) -> Result<Bytes> {
    // With room to spare, the read also shows that nothing follows.
    let mut piece = Vec::with_capacity(before.len() + unread.min(PIECE_BYTES) + 1);
    piece.extend_from_slice(before);
    let count = socket.read_buf(&mut piece).await.or_err(ErrorType::ReadError, "a response")?;
    if count == 0 {
        return Err(Error::new(ErrorType::ConnectionClosed));
    } else if count > unread {
        // They keep the connection from being used again.
        socket.put_back(piece.split_off(before.len() + unread).into());
    }
    Ok(piece.into())
}

async fn read_session(session: &mut HttpSession, download: &mut Download) -> Result<Option<Event>> {
    match (session, *download) {
        (HttpSession::H1(session), Download::Head { interim }) => {
            session.read_response().await?;
            match session.get_status().filter(|it| it.is_informational() && !session.was_upgraded())
            {
                None => {
                    *download = if session.is_body_done() { Download::Done } else { Download::Body }
                }
                Some(status)
                    if status == StatusCode::SWITCHING_PROTOCOLS
                        || interim == MAX_INTERIM_RESPONSES =>
                {
                    return Err(Error::new(ErrorType::InvalidHTTPHeader));
                }
                Some(_) => *download = Download::Head { interim: interim + 1 },
            }
            Ok((!matches!(download, Download::Head { .. })).then_some(Event::Head))
        }
        (HttpSession::H1(session), Download::Body) => {
            let chunk = session.read_body_bytes().await?;
            if chunk.is_none() || session.is_body_done() {
                *download = Download::Done;
            }
            Ok(Some(chunk.map_or(Event::End(None), Event::Data)))
        }
        (HttpSession::H2(session), Download::Head { .. }) => {
            let head =
                std::future::poll_fn(|context| session.poll_read_response_header(context)).await;
            head.map_err(|error| Error::because(ErrorType::H2Error, "reading the head", error))?;
            *download = if session.check_response_end_or_error()? {
                Download::Done
            } else {
                Download::Body
            };
            Ok(Some(Event::Head))
        }
        (HttpSession::H2(session), Download::Body) => {
            let chunk = session.read_response_body().await?;
            if chunk.is_none() {
                *download = Download::Trailers;
            }
            Ok(chunk.map(Event::Data))
        }
        (HttpSession::H2(session), Download::Trailers) => {
            let trailers = session.read_trailers().await?;
            *download = Download::Done;
            Ok(Some(Event::End(trailers.map(Box::new))))
        }
        _ => Ok(Some(Event::End(None))),
    }
}

async fn within(deadline: Duration, writing: impl Future<Output = Result<()>>) -> Result<()> {
    let written = net::with_timeout(deadline, writing).await;
    written.unwrap_or_else(|| Err(Error::new(ErrorType::WriteTimedout))).map_err(Error::into_up)
}

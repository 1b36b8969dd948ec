//! The caller's side of one request. It takes the [fast path](super::fast_path) for as long as it
//! can, and otherwise one of pingora's sessions.

pub mod body;
pub mod cors;
pub mod digit_token;
pub mod head;
pub mod listener;
pub mod origin;

use std::time::Duration;

use bytes::{Buf, Bytes};
use http::StatusCode;
use http::response::Parts;
use pingora::http::RequestHeader;
use pingora::protocols::http::{HttpTask, ServerSession};
use pingora::{Error, ErrorType, OrErr, Result};

use super::fast_path;
use crate::net::Socket;

/// How long the unread body of a refused request is still taken in, so the refusal gets through.
pub const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

#[expect(clippy::large_enum_variant, reason = "the large one is the common one")]
pub enum Downstream {
    FastPath(FastPath),
    Session(Box<ServerSession>),
}

pub struct FastPath {
    head: RequestHeader,
    /// Empty if there is none.
    body: Bytes,
    /// The request as it came, for a session that takes over.
    raw: Bytes,
    /// None if a session failed to take over.
    socket: Option<Box<Socket>>,
    keeps_open: bool,
    written: Option<StatusCode>,
    /// Of the response's stated length.
    unsent: usize,
}

/// Between two requests of an HTTP/1 connection, with any bytes of the next that a session has read.
pub type IdleConnection = (Box<Socket>, Bytes);

/// It has yet to read the request, which begins with `start`.
pub fn new_session(socket: Box<Socket>, start: Bytes) -> Box<ServerSession> {
    let mut session = Box::new(ServerSession::new_http1(socket));
    session.set_read_timeout(None);
    session.set_total_drain_timeout(Some(DRAIN_TIMEOUT));
    session.set_pipelining_enabled(true);
    session.set_pipelined_prefix(start.into());
    session
}

impl Downstream {
    pub fn fast(head: RequestHeader, body: Bytes, raw: Bytes, socket: Box<Socket>) -> Self {
        Self::FastPath(FastPath {
            head,
            body,
            raw,
            socket: Some(socket),
            keeps_open: true,
            written: None,
            unsent: 0,
        })
    }

    pub fn head(&self) -> &RequestHeader {
        match self {
            Self::FastPath(fast) => &fast.head,
            Self::Session(session) => session.req_header(),
        }
    }

    pub fn has_body(&mut self) -> bool {
        self.whole_body().is_some() || self.as_session().is_some_and(|it| !it.is_body_empty())
    }

    /// One that came with the head, so that there is nothing to wait for.
    pub fn whole_body(&self) -> Option<&Bytes> {
        match self {
            Self::FastPath(FastPath { body, .. }) if !body.is_empty() => Some(body),
            _ => None,
        }
    }

    pub fn is_body_done(&mut self) -> bool {
        self.as_session().is_none_or(|it| it.is_body_done())
    }

    pub fn was_upgraded(&self) -> bool {
        matches!(self, Self::Session(session) if session.was_upgraded())
    }

    pub fn written_status(&self) -> Option<StatusCode> {
        match self {
            Self::FastPath(fast) => fast.written,
            Self::Session(session) => session.response_written().map(|it| it.status),
        }
    }

    pub fn close_after_response(&mut self) {
        match self {
            Self::FastPath(fast) => fast.keeps_open = false,
            Self::Session(session) => session.set_keepalive(None),
        }
    }

    /// With no more of a body to read, it ends only if the client leaves.
    pub async fn read_body_or_idle(&mut self, is_uploading: bool) -> Result<Option<Bytes>> {
        match self {
            Self::FastPath(FastPath { socket, .. }) => {
                socket.as_mut().ok_or_else(closed)?.wait_for_close().await;
                Err(closed())
            }
            Self::Session(session) => Box::pin(session.read_body_or_idle(!is_uploading)).await,
        }
    }

    /// A response that is at hand as a whole.
    pub async fn write_whole(&mut self, head: Parts, body: Bytes) -> Result<()> {
        if let Self::FastPath(fast) = self
            && fast.can_write(head.status)
        {
            return fast.write_head(&head, body.len(), &body).await;
        }
        let mut tasks = vec![HttpTask::Header(Box::new(head.into()), body.is_empty())];
        tasks.extend((!body.is_empty()).then_some(HttpTask::Body(Some(body), true)));
        Box::pin(self.write(tasks)).await
    }

    /// A response in pieces.
    pub async fn write(&mut self, tasks: Vec<HttpTask>) -> Result<()> {
        if let Self::FastPath(fast) = self {
            let body = match tasks.last() {
                Some(HttpTask::Body(Some(bytes), _)) => bytes,
                _ => &[][..],
            };
            match tasks.as_slice() {
                [HttpTask::Header(head, _)] | [HttpTask::Header(head, _), HttpTask::Body(..)]
                    if fast.can_write(head.status)
                        && let Some(length) = fast_path::stated_length(&head.headers) =>
                {
                    return fast.write_head(head, length, body).await;
                }
                [_] if fast.written.is_some() => return fast.write_body(&[], body).await,
                _ => {}
            }
        }
        self.session().await?.response_duplex_vec(tasks).await.map(drop)
    }

    pub async fn session(&mut self) -> Result<&mut ServerSession> {
        if let Self::FastPath(fast) = self {
            let socket =
                fast.socket.take().filter(|_| fast.written.is_none()).ok_or_else(closed)?;
            let mut session = new_session(socket, fast.raw.clone());
            session.read_request().await?.then_some(()).ok_or_else(closed)?;
            // It has been dealt with.
            while session.read_request_body().await?.is_some() {}
            if !fast.keeps_open {
                session.set_keepalive(None);
            }
            *self = Self::Session(session);
        }
        self.as_session().ok_or_else(closed)
    }

    pub fn as_session(&mut self) -> Option<&mut ServerSession> {
        match self {
            Self::FastPath(_) => None,
            Self::Session(session) => Some(session),
        }
    }

    /// After a whole response. None if the connection takes no further request.
    pub async fn finish(self) -> Option<IdleConnection> {
        match self {
            Self::FastPath(FastPath { socket, keeps_open, unsent, .. }) => {
                Some((socket.filter(|_| keeps_open && unsent == 0)?, Bytes::new()))
            }
            Self::Session(session) => {
                let (stream, next) = Box::pin(session.finish()).await.ok()??.into_parts();
                Some((Socket::of(stream)?, next.unwrap_or_default().freeze()))
            }
        }
    }
}

impl FastPath {
    fn can_write(&self, status: StatusCode) -> bool {
        self.keeps_open && fast_path::has_body(status)
    }

    /// `body` is the start of `length` bytes.
    async fn write_head(&mut self, head: &Parts, length: usize, body: &[u8]) -> Result<()> {
        let (start, rest) = fast_path::write_response(head, length, body);
        self.unsent = length.checked_sub(body.len() - rest.len()).ok_or_else(too_long)?;
        self.written = Some(head.status);
        self.write_body(&start, rest).await
    }

    async fn write_body(&mut self, before: &[u8], body: &[u8]) -> Result<()> {
        self.unsent = self.unsent.checked_sub(body.len()).ok_or_else(too_long)?;
        let socket = self.socket.as_mut().ok_or_else(closed)?;
        let written = match body {
            [] => socket.send(before).await,
            _ => socket.send(before.chain(body)).await,
        };
        written.or_err(ErrorType::WriteError, "writing a response")
    }
}

fn too_long() -> Box<Error> {
    Error::explain(ErrorType::WriteError, "a body is longer than its head says")
}

fn closed() -> Box<Error> {
    Error::new_down(ErrorType::ConnectionClosed)
}

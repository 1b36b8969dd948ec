//! One address of one server, and its open connections.
//!
//! pingora's pool starts a task for each idle connection and makes two system calls to reuse one.
//! Here each worker keeps its own, and looks only at what the event loop already knows.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicI64, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Waker};

use http::{HeaderValue, Uri};
use pingora::connectors::http::v2::{ConnectionRef, H2HandshakeSettings, handshake};
use pingora::protocols::http::client::HttpSession;
use pingora::protocols::http::v1::client::HttpSession as Http1;
use pingora::{Error, ErrorType, OrErr, Result};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep};
use tokio_rustls::TlsConnector;
use url::{Position, Url};

use crate::config::{Protocol, Upstream, base_path};
use crate::net::{self, IDLE_TIMEOUT, LastHeard, Socket};
use crate::util::clock;

const MAX_IDLE_PER_WORKER: usize = 512;
/// How long requests avoid an address that failed one.
const EJECTION_MILLIS: i64 = 2000;
const FAILED_CHECKS_TO_FALL: u32 = 2;
const STREAMS_PER_CONNECTION: usize = 100;
const STREAM_WINDOW_BYTES: u32 = 256 << 10;

pub struct Endpoint {
    pub server: Url,
    pub base_path: String,
    pub host: HeaderValue,
    pub address: SocketAddr,
    ejected_until: AtomicI64,
    failed_checks: AtomicU32,
    /// By worker.
    open: Vec<Mutex<Open>>,
}

#[derive(Default)]
struct Open {
    /// Oldest first.
    idle: VecDeque<Idle>,
    shared: Vec<Shared>,
}

/// An HTTP/2 connection. It is not pinged, since gRPC servers end one that is pinged often.
struct Shared {
    connection: ConnectionRef,
    last_heard: LastHeard,
}

impl Shared {
    fn is_alive(&self) -> bool {
        !self.connection.is_closed()
            && !self.connection.is_shutting_down()
            && self.last_heard.at().elapsed() < IDLE_TIMEOUT
    }
}

struct Idle {
    socket: Box<Socket>,
    timer: Timer,
    since: Instant,
}

/// It stays with its connection, since putting a timer off costs far less than making one.
pub type Timer = Pin<Box<Sleep>>;

pub enum Channel {
    /// HTTP/1, with no session so far.
    FastPath(Box<Socket>),
    Session(Box<HttpSession>),
    /// Only while the one turns into the other.
    Changing,
}

pub struct UpstreamConnection {
    pub channel: Channel,
    pub timer: Timer,
    pub endpoint: Arc<Endpoint>,
    pub worker: usize,
    /// It was open already, and the server may have closed it a moment ago.
    pub was_idle: bool,
}

impl Channel {
    pub fn is_http1(&self) -> bool {
        !matches!(self, Self::Session(session) if session.as_http1().is_none())
    }

    pub fn session(&mut self) -> Result<&mut HttpSession> {
        *self = match std::mem::replace(self, Self::Changing) {
            Self::FastPath(socket) => Self::Session(HttpSession::H1(Http1::new(socket)).into()),
            other => other,
        };
        match self {
            Self::Session(session) => Ok(session),
            _ => Err(Error::new_in(ErrorType::InternalError)),
        }
    }
}

impl Endpoint {
    pub fn new(server: &Url, address: SocketAddr, workers: usize) -> Option<Arc<Self>> {
        Some(Arc::new(Self {
            server: server.clone(),
            base_path: base_path(server).to_owned(),
            host: server[Position::BeforeHost..Position::AfterPort].try_into().ok()?,
            address,
            ejected_until: 0.into(),
            failed_checks: 0.into(),
            open: (0..workers).map(|_| Mutex::default()).collect(),
        }))
    }

    /// The URI of an HTTP/2 request, which carries its host there.
    pub fn uri(&self, host: &HeaderValue, target: &str) -> Result<Uri> {
        let builder = Uri::builder().scheme(self.server.scheme()).authority(host.as_bytes());
        builder.path_and_query(target).build().or_err(ErrorType::InvalidHTTPHeader, "the target")
    }

    pub fn is_up(&self) -> bool {
        let ejected_until = self.ejected_until.load(Relaxed);
        self.failed_checks.load(Relaxed) < FAILED_CHECKS_TO_FALL
            && (ejected_until == 0 || ejected_until <= clock::now())
    }

    /// Whether it was up until now.
    pub fn eject(&self) -> bool {
        let now = clock::now();
        self.ejected_until.swap(now + EJECTION_MILLIS, Relaxed) <= now
    }

    /// The first check is believed at once. Gives the new state, if this changed it.
    pub fn note_check(&self, passed: bool, is_first: bool) -> Option<bool> {
        let before = self.failed_checks.load(Relaxed);
        let after = if passed {
            0
        } else {
            before.saturating_add(if is_first { FAILED_CHECKS_TO_FALL } else { 1 })
        };
        self.failed_checks.store(after, Relaxed);
        ((before < FAILED_CHECKS_TO_FALL) != (after < FAILED_CHECKS_TO_FALL)).then_some(passed)
    }

    pub fn take_idle(&self, worker: usize, now: Instant) -> Option<(Channel, Timer)> {
        let idle = &mut self.open(worker)?.idle;
        std::iter::from_fn(|| idle.pop_back()).find_map(|Idle { mut socket, timer, since }| {
            (now < since + IDLE_TIMEOUT && is_silent(&mut socket))
                .then_some((Channel::FastPath(socket), timer))
        })
    }

    pub async fn share(&self, worker: usize) -> Option<Channel> {
        let usable = self
            .open(worker)?
            .shared
            .iter()
            .find(|it| it.is_alive() && it.connection.more_streams_allowed())?
            .connection
            .clone();
        usable.spawn_stream().await.ok()?.map(|it| Channel::Session(HttpSession::H2(it).into()))
    }

    pub fn keep(&self, worker: usize, socket: Box<Socket>, timer: Timer, since: Instant) {
        if let Some(mut open) = self.open(worker).filter(|it| it.idle.len() < MAX_IDLE_PER_WORKER) {
            open.idle.push_back(Idle { socket, timer, since });
        }
    }

    pub fn close_stale(&self) {
        for mut open in (0..self.open.len()).filter_map(|worker| self.open(worker)) {
            open.idle.retain(|it| it.since.elapsed() < IDLE_TIMEOUT);
            // Its streams hold it open for as long as they last.
            open.shared.retain(Shared::is_alive);
        }
    }

    /// After a timeout, which is all that a connection that was dropped on the way shows.
    pub fn close_all(&self) {
        for mut open in (0..self.open.len()).filter_map(|worker| self.open(worker)) {
            *open = Open::default();
        }
    }

    /// `worker` shares it, if it speaks HTTP/2.
    pub async fn connect(
        &self,
        upstream: &Upstream,
        tls: Option<&TlsConnector>,
        worker: Option<usize>,
    ) -> Result<Channel> {
        let connecting = async {
            let mut stream = self.dial(upstream, tls).await?;
            if upstream.protocol == Protocol::Http1 {
                return Ok(Channel::FastPath(stream));
            }
            let mut settings = H2HandshakeSettings::new();
            (settings.max_streams, settings.stream_window_size) =
                (STREAMS_PER_CONNECTION, Some(STREAM_WINDOW_BYTES));
            // Room for every stream, so that a slow client holds up no other.
            settings.connection_window_size =
                Some(STREAM_WINDOW_BYTES * STREAMS_PER_CONNECTION as u32);
            let last_heard = stream.watch();
            let connection = handshake(stream, settings).await?;
            let session =
                connection.spawn_stream().await?.ok_or_else(|| Error::new(ErrorType::H2Error))?;
            if let Some(mut open) = worker.and_then(|worker| self.open(worker)) {
                open.shared.push(Shared { connection, last_heard });
            }
            Ok(Channel::Session(HttpSession::H2(session).into()))
        };
        let connected = tokio::time::timeout(upstream.connect_timeout, connecting).await;
        connected
            .or_err(ErrorType::ConnectTimedout, "connecting")
            .and_then(|it| it)
            .map_err(Error::into_up)
    }

    async fn dial(&self, upstream: &Upstream, tls: Option<&TlsConnector>) -> Result<Box<Socket>> {
        let stream =
            TcpStream::connect(self.address).await.or_err(ErrorType::ConnectError, "connecting")?;
        _ = stream.set_nodelay(true);
        _ = net::keep_alive(&stream);
        if self.server.scheme() != "https" {
            return Ok(Socket::boxed(stream));
        }
        let tls = tls.ok_or_else(|| Error::new(ErrorType::TLSHandshakeFailure))?;
        let own_name = || {
            ServerName::try_from(
                self.server.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned(),
            )
        };
        let name = upstream
            .tls
            .server_name
            .clone()
            .map_or_else(own_name, Ok)
            .or_err(ErrorType::TLSHandshakeFailure, "the name")?;
        Ok(Socket::boxed(
            tls.connect(name, stream).await.or_err(ErrorType::TLSHandshakeFailure, "TLS")?,
        ))
    }

    fn open(&self, worker: usize) -> Option<MutexGuard<'_, Open>> {
        Some(self.open.get(worker)?.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// An idle connection with something to read has been closed, or is out of step.
fn is_silent(socket: &mut Socket) -> bool {
    Pin::new(socket)
        .poll_read(&mut Context::from_waker(Waker::noop()), &mut ReadBuf::new(&mut [0]))
        .is_pending()
}

//! A plain or TLS connection, used directly or by one of pingora's sessions.
//!
//! pingora's own reads through a second buffer of 64 KiB, and sends a head and a body apart once
//! they pass 1,460 bytes.

use std::fmt::Debug;
use std::io::Result;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use async_trait::async_trait;
use bytes::{Buf, Bytes};
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::*;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufWriter, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};

const WRITE_BUFFER_BYTES: usize = 8 << 10;
/// Room for a request whose token has 200 groups.
const BURST_BYTES: usize = 16 << 10;
/// How long a peer can hold up a close, by not reading or by sending on.
const CLOSE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(5);

pub trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync + Debug + 'static {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync + Debug + 'static> Transport for T {}

#[derive(Debug)]
pub struct Socket {
    transport: BufWriter<Box<dyn Transport>>,
    /// What was read ahead, and is read again first.
    unread: Bytes,
    pub is_http2: bool,
    last_heard: Option<LastHeard>,
    has_unsent: bool,
    closing_by: Option<Pin<Box<Sleep>>>,
    shutdown_sent: bool,
}

/// When a socket that another task reads last received anything.
#[derive(Clone, Debug)]
pub struct LastHeard(Arc<Mutex<Instant>>);

impl LastHeard {
    pub fn at(&self) -> Instant {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn renew(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }
}

impl Socket {
    pub fn boxed(transport: impl Transport) -> Box<Self> {
        Box::new(Self {
            transport: BufWriter::with_capacity(WRITE_BUFFER_BYTES, Box::new(transport)),
            unread: Bytes::new(),
            is_http2: false,
            last_heard: None,
            has_unsent: false,
            closing_by: None,
            shutdown_sent: false,
        })
    }

    pub fn watch(&mut self) -> LastHeard {
        self.last_heard.insert(LastHeard(Arc::new(Instant::now().into()))).clone()
    }

    /// Takes it back from a session.
    pub fn of(stream: Stream) -> Option<Box<Self>> {
        stream.into_any().downcast().ok()
    }

    /// What one read gives, which is nothing at the end. A connection that waits holds no buffer.
    pub fn poll_burst(&mut self, context: &mut Context) -> Poll<Result<Bytes>> {
        if !self.unread.is_empty() {
            return Poll::Ready(Ok(std::mem::take(&mut self.unread)));
        }
        let mut room = [MaybeUninit::uninit(); BURST_BYTES];
        let mut read = ReadBuf::uninit(&mut room);
        ready!(Pin::new(self).poll_read(context, &mut read))?;
        Poll::Ready(Ok(Bytes::copy_from_slice(read.filled())))
    }

    pub async fn read_once(&mut self) -> Result<Bytes> {
        std::future::poll_fn(|context| self.poll_burst(context)).await
    }

    pub fn put_back(&mut self, bytes: Bytes) {
        self.unread = match self.unread.is_empty() {
            true => bytes,
            false => [bytes, self.unread.clone()].concat().into(),
        };
    }

    /// Ends only if the peer leaves. Whatever it sends first is kept, and then nothing more is read.
    pub async fn wait_for_close(&mut self) {
        if let Some(bytes) = self.read_once().await.ok().filter(|it| !it.is_empty()) {
            self.put_back(bytes);
            std::future::pending().await
        }
    }

    /// In one write, if the peer has room.
    pub async fn send(&mut self, mut bytes: impl Buf) -> Result<()> {
        if self.has_unsent {
            self.flush().await?;
        }
        let transport = self.transport.get_mut();
        // The kernel's call for several pieces costs more.
        match bytes.chunk() {
            whole if whole.len() == bytes.remaining() => transport.write_all(whole).await?,
            _ => transport.write_all_buf(&mut bytes).await?,
        }
        transport.flush().await
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<Result<()>> {
        // Whoever listens has said all for now, so a stream that pauses is never held back.
        if self.has_unsent {
            _ = self.as_mut().poll_flush(context);
        }
        if self.unread.is_empty() {
            let read = ready!(Pin::new(self.transport.get_mut()).poll_read(context, buffer));
            self.last_heard.iter().for_each(LastHeard::renew);
            return Poll::Ready(read);
        }
        let length = self.unread.len().min(buffer.remaining());
        buffer.put_slice(&self.unread.split_to(length));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<Result<usize>> {
        self.has_unsent = true;
        Pin::new(&mut self.transport).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        let flushed = ready!(Pin::new(&mut self.transport).poll_flush(context));
        self.has_unsent = false;
        Poll::Ready(flushed)
    }

    /// Closing with bytes unread resets the connection, which can destroy the response on its way. So
    /// what still arrives is read and dropped.
    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        let Self { transport, closing_by, shutdown_sent, .. } = &mut *self;
        let deadline = closing_by.get_or_insert_with(|| Box::pin(sleep(CLOSE_TIMEOUT)));
        if deadline.as_mut().poll(context).is_ready() {
            return Poll::Ready(Ok(()));
        }
        if !*shutdown_sent {
            ready!(Pin::new(&mut *transport).poll_shutdown(context))?;
            *shutdown_sent = true;
        }
        let mut room = [0; WRITE_BUFFER_BYTES];
        loop {
            let mut dropped = ReadBuf::new(&mut room);
            let read = ready!(Pin::new(transport.get_mut()).poll_read(context, &mut dropped));
            if read.is_err() || dropped.filled().is_empty() || deadline.deadline() < Instant::now()
            {
                return Poll::Ready(Ok(()));
            }
        }
    }
}

#[async_trait]
impl Shutdown for Socket {
    async fn shutdown(&mut self) {
        _ = AsyncWriteExt::shutdown(self).await;
    }
}

impl Ssl for Socket {
    fn selected_alpn_proto(&self) -> Option<ALPN> {
        self.is_http2.then_some(ALPN::H2)
    }
}

impl UniqueID for Socket {
    /// Only pingora's pools and logs use it, and Rowgate uses neither.
    fn id(&self) -> UniqueIDType {
        0
    }
}

impl GetTimingDigest for Socket {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl GetProxyDigest for Socket {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl GetSocketDigest for Socket {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl Peek for Socket {}

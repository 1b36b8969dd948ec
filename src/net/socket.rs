//! A plain or TLS connection, as pingora's sessions take it.
//!
//! pingora's own reads through a second buffer of 64 KiB, and sends a head and a body apart once
//! they pass 1,460 bytes.

use std::fmt::Debug;
use std::io::Result;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use async_trait::async_trait;
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::*;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufWriter, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};

const WRITE_BUFFER_BYTES: usize = 8 << 10;
/// How long a peer can hold up a close, by not reading or by sending on.
const CLOSE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(5);

pub trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync + Debug + 'static {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync + Debug + 'static> Transport for T {}

#[derive(Debug)]
pub struct Socket<T> {
    transport: BufWriter<T>,
    /// What was read to tell the protocol.
    unread: Vec<u8>,
    is_http2: bool,
    has_unsent: bool,
    closing_by: Option<Pin<Box<Sleep>>>,
    has_said_goodbye: bool,
}

impl<T: Transport> Socket<T> {
    pub fn boxed(transport: T, unread: Vec<u8>, is_http2: bool) -> Stream {
        let transport = BufWriter::with_capacity(WRITE_BUFFER_BYTES, transport);
        Box::new(Self {
            transport,
            unread,
            is_http2,
            has_unsent: false,
            closing_by: None,
            has_said_goodbye: false,
        })
    }
}

impl<T: Transport> AsyncRead for Socket<T> {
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
            return Pin::new(self.transport.get_mut()).poll_read(context, buffer);
        }
        let length = self.unread.len().min(buffer.remaining());
        buffer.put_slice(self.unread.drain(..length).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl<T: Transport> AsyncWrite for Socket<T> {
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

    /// Closing with bytes unread resets the connection, which can destroy the reply on its way. So
    /// what still arrives is read and dropped.
    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        let Self { transport, closing_by, has_said_goodbye, .. } = &mut *self;
        let deadline = closing_by.get_or_insert_with(|| Box::pin(sleep(CLOSE_TIMEOUT)));
        if deadline.as_mut().poll(context).is_ready() {
            return Poll::Ready(Ok(()));
        }
        if !*has_said_goodbye {
            ready!(Pin::new(&mut *transport).poll_shutdown(context))?;
            *has_said_goodbye = true;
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
impl<T: Transport> Shutdown for Socket<T> {
    async fn shutdown(&mut self) {
        _ = AsyncWriteExt::shutdown(self).await;
    }
}

impl<T> Ssl for Socket<T> {
    fn selected_alpn_proto(&self) -> Option<ALPN> {
        self.is_http2.then_some(ALPN::H2)
    }
}

impl<T> UniqueID for Socket<T> {
    /// Only pingora's pools and logs use it, and Rowgate uses neither.
    fn id(&self) -> UniqueIDType {
        0
    }
}

impl<T> GetTimingDigest for Socket<T> {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl<T> GetProxyDigest for Socket<T> {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl<T> GetSocketDigest for Socket<T> {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl<T> Peek for Socket<T> {}

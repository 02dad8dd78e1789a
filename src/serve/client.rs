//! One client's socket, and what the server is waiting for on it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};

/// The first byte of every HTTP reply.
const FIRST_BYTE: &[u8] = b"H";

/// What a connection is doing. A full server closes connections in this order, but never a working one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    /// There is no request, or only a part of its head.
    Idle,
    /// A request's body has not all arrived.
    Receiving,
    /// A request is queued or running.
    Working,
}

/// A connection. Clones share it.
#[derive(Clone)]
pub struct Client(Arc<Mutex<Socket>>);

struct Socket {
    stream: TcpStream,
    activity: Activity,
    activity_since: Instant,
    /// How long a write may be blocked.
    write_timeout: Duration,
    /// When the write that is blocked now fails.
    write_deadline: Option<Pin<Box<Sleep>>>,
    /// Whether every reply so far has been written whole.
    flushed: bool,
    /// Whether [`Client::gone`] has already sent the first byte of the next reply.
    first_byte_sent: bool,
}

impl Client {
    pub fn new(stream: TcpStream, write_timeout: Duration) -> Self {
        // Without it replies are only slower.
        let _ = stream.set_nodelay(true);
        Self(Arc::new(Mutex::new(Socket {
            stream,
            activity: Activity::Idle,
            activity_since: Instant::now(),
            write_timeout,
            write_deadline: None,
            flushed: true,
            first_byte_sent: false,
        })))
    }

    fn socket(&self) -> MutexGuard<'_, Socket> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the connection is doing, and since when.
    pub fn activity(&self) -> (Activity, Instant) {
        let socket = self.socket();
        (socket.activity, socket.activity_since)
    }

    pub fn begin(&self, activity: Activity) {
        let mut socket = self.socket();
        socket.activity = activity;
        socket.activity_since = Instant::now();
    }

    /// Returns once the client has closed the connection, which is checked at each `interval`. Call it only
    /// between a request and its reply.
    ///
    /// A client that has closed looks the same as one that has only finished sending (a half-close), until
    /// something is written to it: then the former resets the connection. So the reply's first byte is sent early.
    pub async fn gone(&self, interval: Duration) {
        loop {
            sleep(interval).await;
            if std::future::poll_fn(|context| Poll::Ready(self.socket().probe(context))).await.is_err() {
                return;
            }
        }
    }
}

impl Socket {
    /// Fails if the connection has been reset.
    fn probe(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        if let Some(reset) = self.stream.take_error()? {
            return Err(reset);
        }
        let finished_sending = self.stream.poll_peek(context, &mut ReadBuf::new(&mut [0]))? == Poll::Ready(0);
        if finished_sending && self.flushed && !self.first_byte_sent {
            self.first_byte_sent = Pin::new(&mut self.stream).poll_write(context, FIRST_BYTE)?.is_ready();
        }
        Ok(())
    }
}

impl AsyncRead for Client {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket().stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Client {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let socket = &mut *self.socket();
        socket.flushed = false;
        if std::mem::take(&mut socket.first_byte_sent) {
            return Poll::Ready(Ok(FIRST_BYTE.len()));
        }
        let written = Pin::new(&mut socket.stream).poll_write_vectored(context, slices);
        if written.is_ready() {
            socket.write_deadline = None;
            return written;
        }
        let deadline = socket.write_deadline.get_or_insert_with(|| Box::pin(sleep(socket.write_timeout)));
        ready!(deadline.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut socket = self.socket();
        socket.flushed = true;
        Pin::new(&mut socket.stream).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket().stream).poll_shutdown(context)
    }
}

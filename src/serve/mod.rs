//! A read-only HTTP server for one model file. `docs/running.md` describes it.

mod answers;
mod guard;
mod metrics;
mod routes;
mod state;

use crate::Monitor;
use crate::error::{Error, ErrorKind, Result, bail, quoted};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::{server::graceful::GracefulShutdown, service::TowerToHyperService};
use state::State;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{path::Path, time::Duration};
use tokio::sync::Semaphore;

/// How often the file is looked at, and the caller asked whether to stop.
const POLL: Duration = Duration::from_millis(100);
/// How long a connection may take to send a request's head, or lie idle.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
/// Open connections. It is under the usual limit on files; further ones wait to be accepted.
const CONNECTIONS: usize = 900;

/// Where a [`Server`] listens, and whom it answers.
#[derive(Clone)]
#[non_exhaustive]
pub struct ServeOptions {
    /// The address to listen on: 127.0.0.1 by default.
    pub host: String,
    /// The port: 8080 by default, and any free one if 0.
    pub port: u16,
    /// What requests must give as their bearer token: by default the value of `ALS_GPU_TOKEN`.
    pub token: Option<String>,
    /// Whether to listen beyond loopback even without a token.
    pub no_auth: bool,
    /// Names that a server on loopback also answers to, such as a proxy's.
    pub allow_hosts: Vec<String>,
    /// Origins whose pages may call it, or `*`.
    pub cors: Vec<String>,
    /// The most requests that may be waiting or running: 256 by default.
    pub max_queue: usize,
    /// The most seconds that one may take: 5 by default.
    pub timeout: f64,
}

impl Default for ServeOptions {
    fn default() -> Self {
        let (host, token) = ("127.0.0.1".into(), std::env::var("ALS_GPU_TOKEN").ok());
        Self {
            host,
            port: 8080,
            token,
            no_auth: false,
            allow_hosts: Vec::new(),
            cors: Vec::new(),
            max_queue: 256,
            timeout: 5.0,
        }
    }
}

/// A model that is loaded, and a port that is open.
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    state: Arc<State>,
    runtime: tokio::runtime::Runtime,
    stopped: Arc<AtomicBool>,
}

fn failure(what: &str, cause: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {what}: {cause}"))
}

impl Server {
    /// Loads the model at `path` and starts listening. Requests wait until [`run`](Self::run).
    pub fn bind(path: impl AsRef<Path>, options: &ServeOptions) -> Result<Self> {
        let mut options = options.clone();
        options.token.take_if(|token| token.trim().is_empty());
        if options.max_queue == 0 || !(1e-6..=3600.0).contains(&options.timeout) {
            bail!(Settings, "`max_queue` must be at least 1, and `timeout` above 0 and at most 3600");
        }
        let found =
            std::net::ToSocketAddrs::to_socket_addrs(&(options.host.trim_matches(['[', ']']), options.port));
        let Some(wanted) = found.ok().and_then(|mut found| found.next()) else {
            bail!(Settings, "`host` {} is not an address; give one such as 127.0.0.1", quoted(&options.host));
        };
        let loopback = wanted.ip().to_canonical().is_loopback();
        if !loopback && options.token.is_none() && !options.no_auth {
            bail!(
                Settings,
                "a model holds people's ratings, and {} can be reached from other machines; set ALS_GPU_TOKEN to a secret \
                 that clients send as their bearer token, or give `no_auth=true`",
                wanted.ip()
            );
        }
        let state = Arc::new(State::load(path.as_ref(), options, loopback)?);
        let refused = |cause| {
            Error::new(
                ErrorKind::Io,
                format!("cannot listen on {wanted}: {cause}; choose another `port` or `host`"),
            )
        };
        let listener = TcpListener::bind(wanted).map_err(refused)?;
        let address = listener.set_nonblocking(true).and_then(|()| listener.local_addr()).map_err(refused)?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(rayon::current_num_threads())
            .enable_all()
            .build();
        Ok(Self {
            listener,
            address,
            state,
            runtime: runtime.map_err(|cause| failure("start threads", cause))?,
            stopped: Arc::default(),
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Makes SIGTERM stop the server cleanly from now on. This takes over the process's handler.
    pub fn stop_on_termination(&self) -> Result<()> {
        #[cfg(unix)]
        {
            use tokio::signal::unix::{SignalKind, signal};
            let (_entered, stopped) = (self.runtime.enter(), self.stopped.clone());
            let mut signals =
                signal(SignalKind::terminate()).map_err(|cause| failure("watch for signals", cause))?;
            self.runtime.spawn(async move {
                signals.recv().await;
                stopped.store(true, Relaxed);
            });
        }
        Ok(())
    }

    /// Answers requests, and picks up a replaced file, until `monitor` cancels. Requests in hand are finished first.
    pub fn run(self, monitor: &dyn Monitor) -> Result<()> {
        let Self { listener, state, runtime, stopped, .. } = self;
        let (stop, stopping) = tokio::sync::oneshot::channel();
        let serving = runtime.spawn(accept(listener, state.clone(), stopping));
        while !monitor.cancelled() && !stopped.load(Relaxed) && !serving.is_finished() {
            std::thread::sleep(POLL);
            state.refresh(monitor);
        }
        let _ = stop.send(());
        let served = runtime.block_on(serving);
        runtime.shutdown_timeout(POLL);
        served.map_err(std::io::Error::other).flatten().map_err(|cause| failure("serve", cause))
    }
}

async fn accept(
    listener: TcpListener,
    state: Arc<State>,
    mut stopping: tokio::sync::oneshot::Receiver<()>,
) -> std::io::Result<()> {
    let (listener, patience) =
        (tokio::net::TcpListener::from_std(listener)?, Duration::from_secs_f64(state.options.timeout));
    let (service, open, room) = (
        TowerToHyperService::new(routes::router(state)),
        GracefulShutdown::new(),
        Arc::new(Semaphore::new(CONNECTIONS)),
    );
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(64 << 10);
    loop {
        let (place, accepted) = tokio::select! {
            next = async { (room.clone().acquire_owned().await, listener.accept().await) } => next,
            _ = &mut stopping => break,
        };
        // Running out of files passes as connections close.
        let Ok((stream, _)) = accepted else {
            tokio::time::sleep(POLL).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let connection = open.watch(http.serve_connection(TokioIo::new(stream), service.clone()));
        tokio::spawn(async move { (connection.await.ok(), place) });
    }
    drop(listener);
    let _ = tokio::time::timeout(patience, open.shutdown()).await;
    Ok(())
}

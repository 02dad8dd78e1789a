//! Running Rust work for Python: without the GIL, open to Ctrl-C, and with ordinary exceptions.

use als_gpu::{Error, ErrorKind, Event, Monitor, Spelling};
use pyo3::exceptions::*;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// How long a signal may wait.
const POLL: Duration = Duration::from_millis(50);

pub fn exception(error: Error) -> PyErr {
    let message = Spelling::Python.apply(&error.to_string());
    match error.kind() {
        ErrorKind::Settings | ErrorKind::Data | ErrorKind::Model => PyValueError::new_err(message),
        ErrorKind::NotFound => PyFileNotFoundError::new_err(message),
        ErrorKind::Io => PyOSError::new_err(message),
        ErrorKind::UnknownId => PyKeyError::new_err(message),
        ErrorKind::Numerical => PyArithmeticError::new_err(message),
        ErrorKind::Limit => PyMemoryError::new_err(message),
        ErrorKind::Cancelled => PyKeyboardInterrupt::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}

/// This process's threads. Rayon's global pool would hang in a child of `fork`, which inherits
/// the pool but not its threads.
fn pool() -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &ThreadPool)>> = Mutex::new(None);
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = slot.filter(|(process, _)| *process == std::process::id()) {
        return Ok(pool);
    }
    let pool =
        ThreadPoolBuilder::new().build().map_err(|cause| PyRuntimeError::new_err(cause.to_string()))?;
    Ok(slot.insert((std::process::id(), Box::leak(Box::new(pool)))).1)
}

/// Runs short work.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> als_gpu::Result<T> + Send) -> PyResult<T> {
    let pool = pool()?;
    py.detach(|| pool.install(work)).map_err(exception)
}

/// What Python's callback is called with: a kind, a text, and how much is done of how much.
type Message = (&'static str, String, u64, Option<u64>);

struct Relay<'a> {
    messages: Sender<Message>,
    stop: &'a AtomicBool,
}

impl Monitor for Relay<'_> {
    fn event(&self, event: Event<'_>) {
        let message = match event {
            Event::Note(text) => ("note", Spelling::Python.apply(text), 0, None),
            Event::Warning(text) => ("warning", Spelling::Python.apply(text), 0, None),
            Event::Download { name, done, total, .. } => ("download", name.into(), done, total),
            Event::Fit { done, total, .. } => ("fit", "training".into(), done as u64, Some(total as u64)),
            _ => return,
        };
        // The receiver outlives the work.
        let _ = self.messages.send(message);
    }

    fn cancelled(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// Runs long work on other threads, while this one passes its events to `callback` and lets
/// Python handle signals. An exception from either stops the work and is raised.
pub fn monitored<T: Send>(
    callback: &Bound<'_, PyAny>,
    work: impl FnOnce(&dyn Monitor) -> als_gpu::Result<T> + Send,
) -> PyResult<T> {
    let (py, pool, stop) = (callback.py(), pool()?, AtomicBool::new(false));
    let (messages, mut inbox) = mpsc::channel();
    let relay = Relay { messages, stop: &stop };
    std::thread::scope(|scope| {
        let worker = scope.spawn(move || pool.install(|| work(&relay)));
        let mut raised = None;
        loop {
            let inbox = &mut inbox;
            let handled = match py.detach(move || inbox.recv_timeout(POLL)) {
                Err(mpsc::RecvTimeoutError::Disconnected) => break,
                Ok(message) if raised.is_none() => callback.call1(message).map(drop),
                _ => Ok(()),
            };
            if let Err(error) = handled.and_then(|()| py.check_signals()) {
                stop.store(true, Ordering::Relaxed);
                raised.get_or_insert(error);
            }
        }
        let result = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        raised.map_or_else(|| result.map_err(exception), Err)
    })
}

//! Where work runs: the user's choice of back end, device and threads.

use crate::error::{Result, bail, quoted};
use rayon::{ThreadPool, ThreadPoolBuilder};
use serde::Serialize;
use std::{fmt, sync::Arc};

/// A back end, or the rule for choosing one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum BackendKind {
    /// A hardware GPU where the job is long enough to gain by it, else the CPU.
    #[default]
    Auto,
    /// Compute shaders through wgpu, on a software adapter if there is no other.
    Gpu,
    /// All cores, with the widest SIMD instructions that the processor has.
    Cpu,
    /// Plain f64 arithmetic: slow, and the standard that the others are tested against.
    Reference,
}

impl fmt::Display for BackendKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// Where work runs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Compute {
    /// The back end.
    pub backend: BackendKind,
    /// A GPU, by its number in `als-gpu devices` or a part of its name.
    pub device: Option<String>,
    /// The most GPU memory to use, in bytes.
    pub gpu_memory: Option<u64>,
    /// Host threads; with `None`, the current rayon pool, which by default has all cores.
    pub threads: Option<usize>,
    /// A GPU that is being opened already.
    #[cfg(feature = "gpu")]
    pub(crate) early: super::gpu::Early,
}

/// More threads than any machine has cores.
const MAX_THREADS: usize = 4096;

impl Compute {
    /// Reads a size for [`gpu_memory`](Self::gpu_memory), such as `2GiB`, `500 MB` or `4096`.
    pub fn parse_size(text: &str) -> Result<u64> {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = unit.trim().to_ascii_lowercase();
        let factor = (0..).zip(["", "k", "m", "g", "t"]).find_map(|(power, prefix)| {
            match unit.strip_prefix(prefix)? {
                "b" => Some(1000f64.powi(power)),
                "" | "i" | "ib" => Some(1024f64.powi(power)),
                _ => None,
            }
        });
        match (number.trim().parse::<f64>(), factor) {
            (Ok(number), Some(factor)) if number * factor >= 1.0 => Ok((number * factor) as u64),
            _ => bail!(Settings, "{} is not a size; write it as 2GiB or 500MB", quoted(text)),
        }
    }

    /// Fails if the choices are out of range or contradict each other.
    pub(crate) fn check(&self) -> Result<()> {
        if let Some(threads) = self.threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
            bail!(Settings, "`threads` is {threads}; it must be from 1 to {MAX_THREADS}");
        }
        if self.device.is_some() && matches!(self.backend, BackendKind::Cpu | BackendKind::Reference) {
            bail!(Settings, "`device` names a GPU, but `backend` is {}; leave one of them out", self.backend);
        }
        Ok(())
    }

    /// Runs `work` on the host threads, for work that holds a lock. A pool's thread that waits for a part of its
    /// job takes up other jobs meanwhile, and one of those may want the same lock. So if this is such a thread,
    /// the work gets a pool of its own.
    pub(crate) fn run_apart<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        if rayon::current_thread_index().is_none() {
            return self.pool()?.install(work);
        }
        self.check()?;
        let pool = start_threads(self.threads.unwrap_or_else(rayon::current_num_threads))?;
        // Waiting in `install` itself would take up the other jobs too.
        std::thread::scope(|scope| {
            match std::thread::Builder::new().spawn_scoped(scope, || pool.install(work)) {
                Ok(waiter) => waiter.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                Err(cause) => bail!(Limit, "cannot start a thread: {cause}; lower `threads`"),
            }
        })
    }

    /// Starts the host threads, unless the current pool has the right number.
    pub(crate) fn pool(&self) -> Result<Threads> {
        self.check()?;
        match self.threads.filter(|&count| count != rayon::current_num_threads()) {
            None => Ok(Threads(None)),
            Some(count) => Ok(Threads(Some(Arc::new(start_threads(count)?)))),
        }
    }
}

fn start_threads(count: usize) -> Result<ThreadPool> {
    match pool_of(count).build() {
        Ok(pool) => Ok(pool),
        Err(cause) => bail!(Limit, "cannot start {count} threads: {cause}; lower `threads`"),
    }
}

/// Its threads are named, so that a profile tells them from a driver's.
fn pool_of(threads: usize) -> ThreadPoolBuilder {
    ThreadPoolBuilder::new().num_threads(threads).thread_name(|index| format!("als-gpu-{index}"))
}

/// Starts rayon's global pool, so that a failure to do so is an error and not a later panic.
pub(crate) fn start_global_threads(threads: Option<usize>) -> Result<()> {
    Compute { threads, ..Compute::default() }.check()?;
    match pool_of(threads.unwrap_or(0)).build_global() {
        // An error with no source says only that the pool was started before.
        Err(cause) if std::error::Error::source(&cause).is_some() => {
            bail!(Limit, "cannot start threads: {cause}; lower `threads`")
        }
        _ => Ok(()),
    }
}

/// A pool of host threads, or by default the current one.
#[derive(Debug, Clone, Default)]
pub struct Threads(Option<Arc<ThreadPool>>);

impl Threads {
    /// Runs `work` with these threads as its rayon pool.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}

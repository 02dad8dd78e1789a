//! Opening a GPU, and compiling its kernels, while the host is still reading the data.

use super::{Family, Gpu, Options};
use crate::Result;
use crate::backend::{BackendKind, Compute, Job, Method};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;

/// A GPU that is yet to be taken.
#[derive(Debug, Clone, Default)]
pub struct Early {
    /// The thread that is opening it, if there is one. Clones share it, and the first to ask gets the GPU.
    opening: Arc<Mutex<Option<JoinHandle<Result<Gpu>>>>>,
    /// The kernels to open it with, if not those that it would get.
    family: Option<Family>,
}

fn options(compute: &Compute, job: Option<Job>) -> Options {
    let (job, cache) = (
        job.map(|job| (job, compute.threads.unwrap_or_else(rayon::current_num_threads))),
        super::memory::folder(),
    );
    Options {
        device: compute.device.clone(),
        memory: compute.gpu_memory,
        job,
        cache,
        family: compute.early.family,
        ..Options::default()
    }
}

impl Gpu {
    /// Has the next run under `compute` that wants a GPU use this one, with whatever options it was opened.
    #[cfg(feature = "internals")]
    pub fn lend_to(self, compute: &Compute) {
        *compute.early.opening.lock().unwrap_or_else(PoisonError::into_inner) =
            Some(std::thread::spawn(|| Ok(self)));
    }
}

impl Early {
    /// For a device check, which tries each family.
    #[cfg(feature = "cli")]
    pub fn with_family(family: Family) -> Self {
        Self { family: Some(family), ..Self::default() }
    }

    /// Starts on the GPU that a job of about this size would get, if it would get one.
    pub fn start(&self, compute: &Compute, job: Job, width: usize, method: Method) {
        let forced = compute.backend == BackendKind::Gpu || compute.device.is_some();
        let options = options(compute, (!forced).then_some(job));
        if forced
            || (compute.backend == BackendKind::Auto
                && options.job.is_some_and(|(job, threads)| job.is_long(threads)))
        {
            let open = move || Gpu::open(&options).map(|gpu| gpu.compiled_for(width, method));
            *self.opening.lock().unwrap_or_else(PoisonError::into_inner) =
                std::thread::Builder::new().name("als-gpu-open".into()).spawn(open).ok();
        }
    }

    /// The GPU that was started on, if it still suits, or else one that is opened now.
    pub fn take(&self, compute: &Compute, job: Option<Job>) -> Result<Gpu> {
        let (options, opening) =
            (options(compute, job), self.opening.lock().unwrap_or_else(PoisonError::into_inner).take());
        match opening.and_then(|thread| thread.join().ok()) {
            Some(Ok(gpu)) if options.job.is_none_or(|(job, threads)| gpu.adapter().suits(job, threads).0) => {
                Ok(gpu)
            }
            _ => Gpu::open(&options),
        }
    }
}

//! What all requests share: the current model, the counters and the limits.

use super::{ServeOptions, body, metrics::Metrics};
use crate::Recommender;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;
use tokio::sync::Semaphore;

/// Requests that run at once for each core. With a second, a core has work while the first hands over its reply.
const WORKERS_PER_CORE: usize = 2;

pub struct State {
    pub options: ServeOptions,
    pub loopback: bool,
    pub metrics: Metrics,
    /// A permit for each whole request that is waiting or running.
    pub queue: Arc<Semaphore>,
    /// A permit for each request that is running.
    pub workers: Arc<Semaphore>,
    /// A permit for each byte of the large bodies that are still arriving.
    pub body_bytes: Semaphore,
    model: RwLock<Recommender>,
}

impl State {
    pub fn new(model: Recommender, options: ServeOptions, loopback: bool) -> Self {
        Self {
            queue: Arc::new(Semaphore::new(options.max_queue.min(Semaphore::MAX_PERMITS))),
            workers: Arc::new(Semaphore::new(WORKERS_PER_CORE * rayon::current_num_threads())),
            body_bytes: Semaphore::new(body::SHARED_BYTES),
            options,
            loopback,
            metrics: Metrics::default(),
            model: RwLock::new(model),
        }
    }

    /// The most that a request may take.
    pub fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.options.timeout)
    }

    /// The model for one request, which keeps it to its end.
    pub fn model(&self) -> Recommender {
        self.model.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn replace_model(&self, model: Recommender) {
        let old = std::mem::replace(&mut *self.model.write().unwrap_or_else(PoisonError::into_inner), model);
        // Freeing a model takes a while, so the lock is released first.
        drop(old);
    }
}

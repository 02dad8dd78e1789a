//! What all requests share: the current model, and the turns that they take.

use super::{ServeOptions, metrics::Metrics};
use crate::{Model, Monitor, Recommender, Result};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::SystemTime;
use tokio::sync::Semaphore;

/// What changes when a file is replaced or rewritten.
type Stamp = Option<(Option<SystemTime>, u64, (u64, i64, i64))>;

pub struct State {
    pub options: ServeOptions,
    pub loopback: bool,
    pub metrics: Metrics,
    /// Places for requests that wait or run, and for those that run.
    pub queue: Arc<Semaphore>,
    pub workers: Arc<Semaphore>,
    path: PathBuf,
    model: RwLock<Recommender>,
    /// Of the file that was last tried.
    stamp: Mutex<Stamp>,
}

fn stamp(path: &Path) -> Stamp {
    let file = path.metadata().ok()?;
    #[cfg(unix)]
    let identity = {
        use std::os::unix::fs::MetadataExt;
        (file.ino(), file.ctime(), file.ctime_nsec())
    };
    #[cfg(not(unix))]
    let identity = (0, 0, 0);
    Some((file.modified().ok(), file.len(), identity))
}

impl State {
    pub fn load(path: &Path, options: ServeOptions, loopback: bool) -> Result<Self> {
        let (stamp, model) = (Mutex::new(stamp(path)), RwLock::new(Recommender::new(Model::load(path)?)));
        let places = [options.max_queue.min(Semaphore::MAX_PERMITS), 2 * rayon::current_num_threads()];
        let [queue, workers] = places.map(|places| Arc::new(Semaphore::new(places)));
        Ok(Self {
            options,
            loopback,
            metrics: Metrics::default(),
            queue,
            workers,
            path: path.into(),
            model,
            stamp,
        })
    }

    /// The model for one request, which keeps it to its end.
    pub fn model(&self) -> Recommender {
        self.model.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Loads the file if it has changed. Requests go on with the old model until the new one is whole.
    pub fn refresh(&self, monitor: &dyn Monitor) {
        let now = stamp(&self.path);
        if std::mem::replace(&mut *self.stamp.lock().unwrap_or_else(PoisonError::into_inner), now) == now {
            return;
        }
        let loaded = Model::load(&self.path).map(Recommender::new);
        self.metrics.count_reload(loaded.is_ok());
        match loaded {
            Ok(model) => {
                // The old one is freed after the lock.
                let _old = std::mem::replace(
                    &mut *self.model.write().unwrap_or_else(PoisonError::into_inner),
                    model,
                );
                monitor.note(&format!("loaded the new {}", self.path.display()));
            }
            Err(error) => monitor.note(&format!("going on with the old model: {error}")),
        }
    }
}

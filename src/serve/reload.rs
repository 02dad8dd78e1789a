//! Following the model's file: loading it when it changes, and trying again when that fails.

use super::state::State;
use crate::{Model, Monitor, Recommender, Result};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

/// The pause after a failed load. Most causes pass by themselves: too few files, too little memory, a network disk.
const RETRY: Duration = Duration::from_secs(1);
/// The pause is at least this many times what the attempt took, so that a large damaged file does not keep a core busy.
const PAUSE_PER_ATTEMPT: u32 = 10;

/// What changes when a file is replaced or rewritten.
#[derive(Clone, Copy, PartialEq)]
struct Version {
    modified: Option<SystemTime>,
    bytes: u64,
    #[cfg(unix)]
    inode: u64,
    /// Seconds and nanoseconds. Unlike `modified`, a copying tool cannot set it.
    #[cfg(unix)]
    status_changed: (i64, i64),
}

impl Version {
    /// `None` if there is no file to be seen.
    fn of(path: &Path) -> Option<Self> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        let file = path.metadata().ok()?;
        Some(Self {
            modified: file.modified().ok(),
            bytes: file.len(),
            #[cfg(unix)]
            inode: file.ino(),
            #[cfg(unix)]
            status_changed: (file.ctime(), file.ctime_nsec()),
        })
    }
}

/// The file that a server follows.
pub struct ModelFile {
    path: PathBuf,
    last_tried: Option<Version>,
    /// When to try that version again, if it failed.
    retry_at: Option<Instant>,
}

impl ModelFile {
    pub fn open(path: &Path) -> Result<(Self, Recommender)> {
        let file = Self { path: path.into(), last_tried: Version::of(path), retry_at: None };
        Ok((file, Recommender::new(Model::load(path)?)))
    }

    /// Loads the file if it has changed, or if a retry is due. Requests use the old model until the new one is whole.
    pub fn refresh(&mut self, state: &State, monitor: &dyn Monitor) {
        let start = Instant::now();
        let version = Version::of(&self.path);
        let changed = version != self.last_tried;
        if !changed && self.retry_at.is_none_or(|due| start < due) {
            return;
        }
        self.last_tried = version;
        match Model::load(&self.path) {
            Ok(model) => {
                self.retry_at = None;
                state.replace_model(Recommender::new(model));
                state.metrics.count_reload();
                monitor.note(&format!("loaded the new {}", self.path.display()));
            }
            Err(error) => {
                self.retry_at = Some(Instant::now() + RETRY.max(start.elapsed() * PAUSE_PER_ATTEMPT));
                if changed {
                    state.metrics.count_failed_reload();
                    monitor.warn(&format!("going on with the old model until the new one loads: {error}"));
                }
            }
        }
    }
}

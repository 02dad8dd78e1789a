//! What is remembered of each adapter between runs: its verdict, and its compiled pipelines.

use super::Adapter;
use crate::backend::Verdict;
use crate::{Error, Result, system::atomic};
use std::path::{Path, PathBuf};

/// `ALS_GPU_CACHE_DIR`, or a folder in the user's cache.
pub fn folder() -> Option<PathBuf> {
    let given = std::env::var_os("ALS_GPU_CACHE_DIR").filter(|path| !path.is_empty());
    given.map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("als-gpu").join("devices")))
}

impl Adapter {
    /// A new driver, or a new release of this library, gets new files.
    pub(super) fn file(&self, folder: &Path, extension: &str) -> PathBuf {
        let key = [&self.name, &self.api, &self.driver, env!("CARGO_PKG_VERSION")].join("\n");
        folder.join(format!("{:016x}.{extension}", xxhash_rust::xxh3::xxh3_64(key.as_bytes())))
    }

    /// What the last check of this adapter and driver found.
    pub fn verdict(&self) -> Option<Verdict> {
        serde_json::from_slice(&std::fs::read(self.file(&folder()?, "json")).ok()?).ok()
    }

    /// Keeps a check's result for `auto`.
    pub fn remember(&self, verdict: Verdict) -> Result<()> {
        folder().map_or(Ok(()), |folder| {
            write(&self.file(&folder, "json"), &serde_json::to_vec(&verdict).expect("plain data"))
        })
    }
}

pub(super) fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    std::fs::create_dir_all(folder).map_err(|cause| Error::io("create", folder, &cause))?;
    atomic::write(path, |out| out.write_all(bytes))
}

//! What is remembered of each adapter between runs: its verdict, its faster family of kernels, and its
//! compiled pipelines.

use super::{Adapter, Family};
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
        let key =
            [&self.name, &format!("{:?}", self.ids), &self.api, &self.driver, env!("CARGO_PKG_VERSION")]
                .join("\n");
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

    /// The family that the last check found to be faster.
    pub(super) fn faster_family(&self, folder: &Path) -> Option<Family> {
        serde_json::from_slice(&std::fs::read(self.file(folder, "family")).ok()?).ok()
    }

    /// Keeps the family that later runs are to use.
    pub fn remember_family(&self, family: Family) -> Result<()> {
        folder().map_or(Ok(()), |folder| self.remember_family_in(&folder, family))
    }

    pub(super) fn remember_family_in(&self, folder: &Path, family: Family) -> Result<()> {
        write(&self.file(folder, "family"), &serde_json::to_vec(&family).expect("plain data"))
    }
}

pub(super) fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    std::fs::create_dir_all(folder).map_err(|cause| Error::io("create", folder, &cause))?;
    atomic::write(path, |out| out.write_all(bytes))
}

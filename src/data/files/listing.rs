//! Folders, on disk or in an archive.

use crate::error::{Error, Result};
use std::path::{Path, PathBuf};

pub struct Entry {
    pub path: PathBuf,
    pub is_folder: bool,
}

/// Something with folders.
pub trait Listing {
    fn list(&self, folder: &Path) -> Result<Vec<Entry>>;
}

pub struct Disk;

impl Listing for Disk {
    fn list(&self, folder: &Path) -> Result<Vec<Entry>> {
        let failed = |cause| Error::io("read", folder, &cause);
        let entries = std::fs::read_dir(if folder.as_os_str().is_empty() { Path::new(".") } else { folder });
        let entry = |entry: std::io::Result<std::fs::DirEntry>| {
            let entry = entry.map_err(failed)?;
            let is_folder = entry
                .file_type()
                .is_ok_and(|kind| kind.is_dir() || (kind.is_symlink() && entry.path().is_dir()));
            Ok(Entry { path: folder.join(entry.file_name()), is_folder })
        };
        entries.map_err(failed)?.map(entry).collect()
    }
}

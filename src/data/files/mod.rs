//! Getting at bytes: in files, gzip streams, folders and zip archives.

#[cfg(feature = "archives")]
mod archive;
mod listing;
mod stream;

#[cfg(feature = "archives")]
pub(super) use archive::Archive;
pub(super) use listing::{Disk, Entry, Listing};
pub(super) use stream::{Opened, is_zip, read_error, shown};

//! Writing a file whole or not at all: to a temporary file beside it, synced, then renamed.

use crate::error::{Error, Result, bail};
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// Where bytes for `path` go until they are complete.
enum Staging {
    /// A temporary file, and the real path (past any symbolic link) that it will replace.
    Beside(NamedTempFile, PathBuf),
    /// A device or pipe, which cannot be replaced and has no old content to lose.
    Direct,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn stage(path: &Path) -> Result<Staging> {
    let existing = fs::metadata(path).ok();
    if path.is_dir()
        || path.file_name().is_none()
        || path.to_string_lossy().ends_with(std::path::is_separator)
    {
        bail!(Io, "cannot write {}: it names a folder; give a file's name", path.display());
    }
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return Ok(Staging::Direct);
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let create = || {
        if existing.is_some() {
            // A rename would replace even a file that its owner has made read-only.
            File::options().append(true).open(&target)?;
        }
        let open = |temporary: &Path| File::create_new(temporary);
        let file =
            tempfile::Builder::new().prefix(".als-gpu-").suffix(".tmp").make_in(folder_of(&target), open)?;
        existing.map_or(Ok(()), |existing| file.as_file().set_permissions(existing.permissions()))?;
        Ok(file)
    };
    Ok(Staging::Beside(create().map_err(|cause| Error::io("write", path, &cause))?, target))
}

/// Fails now if [`write`] could not begin, and changes nothing.
pub fn check_writable(path: &Path) -> Result<()> {
    stage(path).map(drop)
}

/// Fails if writing a `kind` of file to `path` would destroy a file of another kind. One is of this
/// kind if it has one of `extensions`, or if `is_kind` says so of its first bytes.
pub fn check_replaceable(
    path: &Path,
    kind: &str,
    extensions: &[&str],
    is_kind: fn(&[u8]) -> bool,
) -> Result<()> {
    let named =
        path.extension().is_some_and(|found| extensions.iter().any(|own| found.eq_ignore_ascii_case(own)));
    if named || !path.is_file() {
        return Ok(());
    }
    let mut head = Vec::new();
    let read = File::open(path).and_then(|file| file.take(512).read_to_end(&mut head));
    if read.map_err(|cause| Error::io("read", path, &cause))? > 0 && !is_kind(&head) {
        bail!(Settings, "{} is no {kind}, and writing would replace it; choose another path", path.display());
    }
    Ok(())
}

/// Replaces `path` with what `fill` writes. On any failure the old file stays as it was.
pub fn write(path: &Path, fill: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        fill(&mut out)?;
        out.flush()
    };
    let written = match stage(path)? {
        Staging::Direct => File::create(path).and_then(|file| fill(&file)),
        Staging::Beside(temporary, target) => fill(temporary.as_file()).and_then(|()| {
            temporary.as_file().sync_all()?;
            temporary.persist(&target)?;
            // Makes the rename itself durable. Not every system can sync a folder, and the file
            // is whole either way.
            let _ = File::open(folder_of(&target)).and_then(|folder| folder.sync_all());
            Ok(())
        }),
    };
    written.map_err(|cause| Error::io("write", path, &cause))
}

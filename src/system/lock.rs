//! Taking turns at writing a file.
//!
//! The lock is on `.NAME.lock` beside the file: the file itself is replaced, and a folder's lock holds on only
//! one NFS client. The holder removes the lock file. One that a killed process left is not locked, and does no harm.

use super::atomic;
use crate::Monitor;
use crate::error::{Error, Result};
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::{io, time::Duration};

/// The time between attempts. Polling, unlike a blocking call, can be cancelled.
const PAUSE: Duration = Duration::from_millis(20);
/// The attempts after which the user is told of the wait: a second's worth.
const QUIET_ATTEMPTS: usize = 50;
/// So much of a file's name goes into its lock's, whose own name may have 255 bytes.
const NAME_BYTES: usize = 200;

/// The sole right to write a file, until it is dropped.
pub struct WriteLock {
    /// The lock file and its path. There is none for a device or pipe.
    held: Option<(File, PathBuf)>,
}

impl WriteLock {
    /// Waits until no other thread or process holds the lock of the file at `path`.
    pub fn acquire(path: &Path, monitor: &dyn Monitor) -> Result<Self> {
        let Some(target) = atomic::target_of(path)? else { return Ok(Self { held: None }) };
        let name = target.file_name().unwrap_or_default().to_string_lossy();
        let lock_path =
            target.with_file_name(format!(".{}.lock", &name[..name.floor_char_boundary(NAME_BYTES)]));
        let mut attempts = 0;
        loop {
            match try_lock(&lock_path) {
                Ok(Some(file)) => return Ok(Self { held: Some((file, lock_path)) }),
                Ok(None) => {}
                // Windows denies access to a file while another process is removing it.
                Err(cause) if cfg!(windows) && atomic::is_in_use(&cause) && attempts < QUIET_ATTEMPTS => {}
                Err(cause) => return Err(Error::io("lock", &lock_path, &cause)),
            }
            attempts += 1;
            if attempts == QUIET_ATTEMPTS {
                monitor.note(&format!("waiting for another writer of {}", path.display()));
            }
            monitor.check()?;
            std::thread::sleep(PAUSE);
        }
    }
}

impl Drop for WriteLock {
    fn drop(&mut self) {
        let Some((file, path)) = self.held.take() else { return };
        // On Unix the name goes while the lock is held, and whoever gets the old file's lock next sees that it
        // has gone. On Windows the file is closed first, and stays if anyone else has it open.
        if cfg!(windows) {
            drop(file);
        }
        let _ = fs::remove_file(path);
    }
}

/// The locked file, or `None` if it is someone else's turn.
fn try_lock(path: &Path) -> io::Result<Option<File>> {
    let file = open(path)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        // A file system without locks must still be writable. There, saves rely on the check for changes alone.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(is_still_at(&file, path)?.then_some(file)),
    }
}

#[cfg(unix)]
fn open(path: &Path) -> io::Result<File> {
    use std::os::unix::fs::PermissionsExt;
    loop {
        match File::create_new(path) {
            Ok(file) => {
                // NFS locks only a file that is open for writing, and the next writer may be another account.
                let _ = file.set_permissions(fs::Permissions::from_mode(0o666));
                return Ok(file);
            }
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
            Err(cause) => return Err(cause),
        }
        match open_existing(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            opened => return opened,
        }
    }
}

#[cfg(unix)]
fn open_existing(path: &Path) -> io::Result<File> {
    use std::os::unix::fs::OpenOptionsExt;
    let open = |write| File::options().read(true).write(write).custom_flags(libc::O_NOFOLLOW).open(path);
    open(true).or_else(|_| open(false))
}

/// Whether `path` still names `file`. It is opened again, since NFS may answer `stat` from its cache.
#[cfg(unix)]
fn is_still_at(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    let identity = |file: &File| file.metadata().map(|found| (found.dev(), found.ino()));
    match open_existing(path).and_then(|named| Ok(identity(&named)? == identity(file)?)) {
        Err(cause)
            if matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle) =>
        {
            Ok(false)
        }
        same => same,
    }
}

#[cfg(windows)]
fn open(path: &Path) -> io::Result<File> {
    use std::os::windows::fs::OpenOptionsExt;
    /// `FILE_SHARE_READ | FILE_SHARE_WRITE`. Without `FILE_SHARE_DELETE`, an open file cannot be removed.
    const SHARED: u32 = 0x1 | 0x2;
    File::options().read(true).write(true).create(true).truncate(false).share_mode(SHARED).open(path)
}

#[cfg(windows)]
fn is_still_at(_file: &File, _path: &Path) -> io::Result<bool> {
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writers_take_turns_and_leave_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("count");
        fs::write(&path, "0").unwrap();
        let count = || fs::read_to_string(&path).unwrap().parse::<usize>().unwrap();
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    for _ in 0..50 {
                        let _turn = WriteLock::acquire(&path, &()).unwrap();
                        let next = count() + 1;
                        std::thread::yield_now();
                        fs::write(&path, next.to_string()).unwrap();
                    }
                });
            }
        });
        assert_eq!(count(), 400);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn only_a_held_lock_of_the_same_file_makes_a_writer_wait() {
        struct Impatient;
        impl Monitor for Impatient {
            fn cancelled(&self) -> bool {
                true
            }
        }
        let folder = tempfile::tempdir().unwrap();
        let acquire = |name: &str| WriteLock::acquire(&folder.path().join(name), &Impatient);
        fs::write(folder.path().join(".m.lock"), "").unwrap();
        let _held = acquire("m").unwrap();
        assert!(acquire("m").is_err() && acquire("other").is_ok() && acquire(&"é".repeat(127)).is_ok());
        #[cfg(unix)]
        {
            std::os::unix::fs::symlink("m", folder.path().join("link")).unwrap();
            assert!(acquire("link").is_err());
        }
    }
}

//! Who may read a file. Only Unix has owners and modes to carry over; on Windows a new file takes its folder's rules.

use std::fs::{File, Metadata};
use std::{io, path::Path};

/// The widest circle that may read a file, and so may read what is made from it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(not(unix), allow(dead_code))]
pub enum Readers {
    /// Whoever the umask allows.
    #[default]
    Anyone,
    /// The owner, and the group with this id.
    Group(u32),
    Owner,
}

impl Readers {
    /// Those who are in both circles.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Anyone, narrower) | (narrower, Self::Anyone) => narrower,
            _ if self == other => self,
            _ => Self::Owner,
        }
    }
}

#[cfg(unix)]
mod unix {
    use super::*;
    use std::fs::Permissions;
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};

    impl Readers {
        pub fn of(file: &Metadata) -> Self {
            match file.mode() {
                // A pipe's mode says nothing of the data that came through it.
                mode if mode & 0o004 != 0 || !file.is_file() => Self::Anyone,
                mode if mode & 0o040 != 0 => Self::Group(file.gid()),
                _ => Self::Owner,
            }
        }

        /// Creates a file that nobody else may read.
        pub fn create_new(self, path: &Path) -> io::Result<File> {
            let mode = match self {
                Self::Anyone => 0o666,
                Self::Group(_) => 0o660,
                Self::Owner => 0o600,
            };
            let file = File::options().write(true).create_new(true).mode(mode).open(path)?;
            if let Self::Group(group) = self
                && file.metadata()?.gid() != group
                && fchown(&file, None, Some(group)).is_err()
            {
                file.set_permissions(Permissions::from_mode(0o600))?;
            }
            Ok(file)
        }
    }

    /// Gives `new` the owner, group and mode of the `old` file at `path`. Only root may give a file away, and
    /// others may give it only to a group that they are in.
    pub fn copy_access(path: &Path, old: &Metadata, new: &File) -> io::Result<()> {
        if fchown(new, Some(old.uid()), Some(old.gid())).is_err() {
            let _ = fchown(new, None, Some(old.gid()));
        }
        let mut mode = old.mode();
        if new.metadata()?.gid() == old.gid() {
            copy_access_list(path, new);
        } else {
            // Another group gets no more than everyone has.
            mode = (mode & !0o070) | ((mode & 0o007) << 3);
        }
        new.set_permissions(Permissions::from_mode(mode))
    }

    /// Carries over what `setfacl` granted, where the file system has such lists.
    #[cfg(target_os = "linux")]
    fn copy_access_list(path: &Path, new: &File) {
        use rustix::fs::{XattrFlags, fsetxattr, getxattr};
        const NAME: &str = "system.posix_acl_access";
        /// Linux's limit on the size of any attribute.
        const MOST_BYTES: usize = 1 << 16;
        let mut list = vec![0u8; MOST_BYTES];
        if let Ok(length) = getxattr(path, NAME, &mut list[..]) {
            let _ = fsetxattr(new, NAME, &list[..length], XattrFlags::empty());
        }
    }

    #[cfg(not(target_os = "linux"))]
    fn copy_access_list(_path: &Path, _new: &File) {}
}

#[cfg(unix)]
pub use unix::copy_access;

#[cfg(not(unix))]
impl Readers {
    pub fn of(_file: &Metadata) -> Self {
        Self::Anyone
    }

    pub fn create_new(self, path: &Path) -> io::Result<File> {
        File::create_new(path)
    }
}

#[cfg(not(unix))]
pub fn copy_access(_path: &Path, _old: &Metadata, _new: &File) -> io::Result<()> {
    Ok(())
}

//! The one error type: a kind for programs, and a message with cause and remedy for people.

mod spelling;

pub use spelling::Spelling;

use std::{fmt, io, path::Path};

/// The result of any call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, and what to do about it. The message names settings as Rust does, and
/// [`Spelling`](crate::Spelling) writes them another way.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The broad cause of an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting is out of range, or settings contradict each other.
    Settings,
    /// A file or folder does not exist.
    NotFound,
    /// Reading, writing or downloading failed.
    Io,
    /// The input is malformed or ambiguous.
    Data,
    /// A model file is damaged, foreign or too new.
    Model,
    /// The model has no such user or item.
    UnknownId,
    /// A row's system has no solution that a model can hold.
    Numerical,
    /// No GPU could be opened, or it failed while working.
    Device,
    /// The job is past a stated limit, or does not fit in memory.
    Limit,
    /// The [`Monitor`](crate::Monitor) asked to stop.
    Cancelled,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// A failure to `verb` ("read", "write") the file at `path`.
    pub(crate) fn io(verb: &str, path: &Path, cause: &io::Error) -> Self {
        let (kind, remedy) = match cause.kind() {
            io::ErrorKind::NotFound => (ErrorKind::NotFound, "; check the path"),
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
                (ErrorKind::Io, "; check its permissions or choose another path")
            }
            io::ErrorKind::StorageFull | io::ErrorKind::FileTooLarge => {
                (ErrorKind::Io, "; free some space or choose another disk")
            }
            _ => (ErrorKind::Io, ""),
        };
        Self::new(kind, format!("cannot {verb} {}: {cause}{remedy}", path.display()))
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// Returns early with an [`Error`] of the named kind and a formatted message.
macro_rules! bail {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, format!($($message)+)))
    };
}
pub(crate) use bail;

/// A user's text as it goes into a message: quoted, on one line, and cut short if long. Backticks
/// are escaped, so that no front end takes a part of it for a setting.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 80;
    let quoted = match text.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    };
    quoted.replace('`', "\\`")
}

/// A count with thousands separators: `1,000,209`.
pub(crate) fn grouped(count: usize) -> String {
    let mut digits = count.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

/// Shows a size as `512 B` or `1.50 MiB`.
#[derive(Clone, Copy)]
pub(crate) struct HumanBytes(pub u64);

impl fmt::Display for HumanBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.max(1).ilog2() / 10 {
            0 => write!(f, "{} B", self.0),
            power => {
                let prefix = char::from(b"KMGTPE"[power as usize - 1]);
                write!(f, "{:.2} {prefix}iB", self.0 as f64 / (1u64 << (10 * power)) as f64)
            }
        }
    }
}

//! An error found in one block of a file, before its line number in the whole file is known.

use crate::error::{Error, ErrorKind};

/// Something wrong at a place in a file.
#[derive(Debug, Clone)]
pub struct Fault {
    pub kind: ErrorKind,
    /// The line, at first counted from the start of the block. 0 is the whole file.
    pub line: u64,
    /// The file and line in words, once the collector knows them.
    pub place: String,
    pub cause: String,
}

impl Fault {
    pub fn new(line: u64, cause: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Data, line, place: String::new(), cause: cause.into() }
    }

    pub fn limit(line: u64, cause: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Limit, ..Self::new(line, cause) }
    }

    pub fn into_error(self) -> Error {
        Error::new(self.kind, format!("{}: {}", self.place, self.cause))
    }
}

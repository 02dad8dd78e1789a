//! What the rest needs of the operating system and the runtime: files, memory, threads and panics.

pub(crate) mod atomic;
pub(crate) mod limits;
pub(crate) mod memo;
pub(crate) mod pages;
pub(crate) mod panics;

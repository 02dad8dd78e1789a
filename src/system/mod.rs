//! What the rest needs of the operating system and the runtime: files, memory, threads and panics.

pub(crate) mod access;
pub(crate) mod atomic;
pub(crate) mod limits;
pub(crate) mod lock;
pub(crate) mod memo;
pub(crate) mod pages;
pub(crate) mod panics;
pub(crate) mod provenance;

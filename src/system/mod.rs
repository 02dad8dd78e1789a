//! What the rest needs of the operating system and the runtime: files, memory, threads and panics.

#[allow(dead_code)]
pub(crate) mod access;
pub(crate) mod atomic;
pub(crate) mod limits;
#[allow(dead_code)]
pub(crate) mod lock;
pub(crate) mod memo;
pub(crate) mod pages;
pub(crate) mod panics;
#[allow(dead_code)]
pub(crate) mod provenance;

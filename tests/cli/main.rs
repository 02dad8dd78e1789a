//! The real binary, run in scratch folders.

mod continuing;
mod docs;
mod downloads;
mod evaluation;
mod exchange;
mod explore;
#[cfg(unix)]
mod faults;
mod model_file;
mod priors;
mod queries;
mod real_data;
mod scratch;
mod training;
mod updating;

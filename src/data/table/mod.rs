//! From rows of cells to columns of codes and numbers, whatever format the rows came in.
//!
//! A format shows its first rows to [`Collector::begin`], which settles the header and the
//! columns, and then hands blocks of rows to [`Collector::drain`], which reads them in parallel.

mod batch;
mod cells;
mod collector;
mod columns;
mod fast;
mod guess;
mod header;
mod id;
mod layout;
mod names;
mod number;
mod outcome;
mod request;
mod row;
mod sample;
mod time;

pub(super) use batch::{Batch, Fault};
pub(super) use collector::Collector;
pub(super) use header::header_score;
pub(super) use id::without_zero_fraction;
pub(super) use layout::{Layout, Origin};
pub(super) use names::role_of;
pub(super) use number::is_number;
pub(super) use outcome::Table;
pub(super) use request::{Kind, Request, Role};
pub(super) use row::Row;
pub(super) use sample::{SAMPLE_ROWS, Sample, SampleRow};

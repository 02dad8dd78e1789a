//! From rows of cells to columns of codes and numbers, whatever format the rows came in.
//!
//! A format shows its first rows to [`Collector::begin`], which settles the header and the
//! columns, and then hands blocks of rows to [`Collector::drain`], which reads them in parallel.

mod batch;
mod cells;
mod collector;
mod columns;
mod detect;
mod events;
mod fast;
mod finish;
mod given_columns;
mod guess;
mod header;
mod kind;
mod layouts;
mod names;
mod number;
mod request;
mod row_set;
mod sample;
mod schema;
mod time;
mod verify;

pub(super) use batch::Batch;
pub(super) use collector::Collector;
pub(super) use finish::Table;
pub(super) use header::header_score;
pub(super) use kind::{Kind, Role};
#[cfg(feature = "internals")]
pub use names::is_better_named;
pub(super) use names::role_of;
pub(super) use number::is_number;
pub(crate) use number::number_in;
pub(super) use request::Request;
pub(super) use sample::{SAMPLE_ROWS, Sample, SampleRow};
pub(super) use schema::{Origin, Schema};
pub(super) use time::{Clock, TimeFormat, is_date};

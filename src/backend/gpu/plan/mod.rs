//! Planning is plain arithmetic on sizes and row offsets, so it is tested without a device and at
//! sizes that no test could allocate.
//!
//! A [`Layout`] divides memory. A side's rows are cut into [`Batch`]es that fit its buffers, and
//! each batch gets a [`Schedule`] of jobs. A row is always cut into the same pieces, which are added
//! in the same order, so no plan changes a bit of the result.

mod batches;
mod layout;
mod ranking;
mod schedule;
mod sums;

pub use batches::{Batch, batches};
pub use layout::{Demand, Layout, Place};
pub use ranking::RankLayout;
pub use schedule::{Route, Schedule, Stage};
pub use sums::{Sum, Wave};

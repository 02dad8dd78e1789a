//! Fast ALS matrix factorisation for recommenders.

mod backend;
mod data;
mod error;
mod factors;
mod limits;
mod monitor;
mod sparse;

pub use backend::{BackendKind, Compute};
pub use data::{Ratings, RatingsBuilder, ReadOptions};
pub use error::{Error, ErrorKind, Result};
pub use monitor::{Event, Monitor};

/// The inside of the crate, for this repository's tests, benchmarks and Python binding.
/// Nothing here is covered by the compatibility promise.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub mod backend {
        pub use crate::backend::*;
    }
    pub mod data {
        pub use crate::data::*;
    }
    pub mod limits {
        pub use crate::limits::*;
    }
    pub use crate::factors::Factors;
    pub use crate::sparse::{Entries, Rows};
}

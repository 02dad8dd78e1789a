//! Ratings and their ids, and everything that reads them.

mod builder;
mod ids;
mod ratings;

pub use builder::RatingsBuilder;
pub use ids::{Ids, Texts, id_order};
pub use ratings::{Ratings, Times};

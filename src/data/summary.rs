//! The size and scale of a table of ratings.

use super::Ratings;
use crate::linalg::stats::Spread;
use serde::Serialize;

/// What `als-gpu info DATA` reports.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Rows read, duplicate pairs included.
    pub ratings: usize,
    /// Distinct users.
    pub users: usize,
    /// Distinct items.
    pub items: usize,
    /// The mean value.
    pub mean: f64,
    /// The values' population standard deviation.
    pub stdev: f64,
    /// The least value.
    pub min: f32,
    /// The greatest value.
    pub max: f32,
    /// Items that have a title.
    pub titles: usize,
    /// Bad rows left out on request.
    pub skipped: usize,
    /// Rows that repeat an earlier row's user and item.
    pub duplicates: usize,
}

impl Ratings {
    /// Counts and statistics.
    pub fn summary(&self) -> Summary {
        let Spread { mean, stdev, min, max } = Spread::of(&self.entries.values);
        Summary {
            ratings: self.entries.len(),
            users: self.users.len(),
            items: self.items.len(),
            mean,
            stdev,
            min,
            max,
            titles: self.titles.iter().filter(|title| !title.is_empty()).count(),
            skipped: self.skipped,
            duplicates: self.repeats(),
        }
    }
}

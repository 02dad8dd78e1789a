//! How far the vectors' predictions are from the ratings: for the training RMSE, and for a sampler's noise.

use crate::linalg::{Factors, dot};
use crate::sparse::Rows;
use rayon::prelude::*;

/// Which of the users' entries to measure, and how. A prediction is a pair's dot product plus any biases, and
/// its target is `(value − centre) / unit`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Errors {
    /// Whether the last number of each vector is a bias.
    pub biased: bool,
    /// Whether a value counts as 1 if it is positive, and otherwise as 0.
    pub binary: bool,
    /// The value whose target is zero.
    pub centre: f64,
    /// The difference in value that is 1 in a target.
    pub unit: f64,
    /// The least and the greatest prediction. Others are clipped to them.
    pub range: [f64; 2],
    /// Every `step`-th entry is measured, counting through all rows from the one at `first`.
    pub step: usize,
    /// Below `step`.
    pub first: usize,
}

impl Errors {
    /// The places of the entries that are measured among those of `span`.
    pub fn among(&self, span: std::ops::Range<usize>) -> std::iter::StepBy<std::ops::Range<usize>> {
        let skipped = (self.first + self.step - span.start % self.step) % self.step;
        (span.start + skipped..span.end).step_by(self.step)
    }

    /// The sum of one user's squared errors. `item` gives the vector of a column.
    #[inline(always)]
    pub fn of_row<'a>(&self, rows: &Rows, row: usize, x: &[f32], item: impl Fn(u32) -> &'a [f32]) -> f64 {
        let (rank, per_unit) = (x.len() - usize::from(self.biased), self.unit.recip());
        let mut squares = 0.0;
        for at in self.among(rows.offsets()[row]..rows.offsets()[row + 1]) {
            let (y, value) = (item(rows.indices()[at]), f64::from(rows.values()[at]));
            let biases = if self.biased { f64::from(x[rank]) + f64::from(y[rank]) } else { 0.0 };
            let prediction = (dot(&x[..rank], y) + biases).max(self.range[0]).min(self.range[1]);
            let value = if self.binary { f64::from(value > 0.0) } else { value };
            squares += (prediction - (value - self.centre) * per_unit).powi(2);
        }
        squares
    }

    /// The same for every user, on the host.
    pub fn of_all(&self, rows: &Rows, users: &Factors, items: &Factors) -> Vec<f64> {
        let arch = pulp::Arch::new();
        let of_row = |row: usize| {
            arch.dispatch(
                #[inline(always)]
                || self.of_row(rows, row, users.row(row), |item| items.row(item as usize)),
            )
        };
        (0..rows.len()).into_par_iter().with_min_len(64).map(of_row).collect()
    }
}

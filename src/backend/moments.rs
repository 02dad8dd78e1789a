//! What learning a prior needs of a side's vectors: small sums over all of them.

use super::Equation;
use crate::linalg::Factors;
use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

/// Rows in one partial sum. It is fixed, so that the bits do not depend on the threads.
const TASK: usize = 512;

/// Sums over all rows, where `z` is a row's vector less its prior's offset, `f` its features, and
/// `d` its ridge in each column.
#[derive(Debug, Clone, PartialEq)]
pub struct Moments {
    /// `Σ f (d∘z)ᵀ`: features × width.
    pub cross: Array2<f64>,
    /// `Σ z (d∘z)ᵀ`: width × width. Unless all of it was asked for, only the diagonal may be read.
    pub scatter: Array2<f64>,
}

impl Moments {
    /// Of `factors`, under an equation that has a prior. With `whole`, all of `scatter` is made.
    pub fn of(factors: &Factors, equation: &Equation, whole: bool) -> Self {
        let (prior, width) = (equation.prior.as_ref().expect("a prior to learn"), factors.width());
        let part = |first: usize| {
            let rows = first..factors.len().min(first + TASK);
            let mut z = factors.view().slice(s![rows.clone(), ..]).to_owned();
            if let Some(offsets) = &prior.offsets {
                z -= &offsets.view().slice(s![rows.clone(), ..]);
            }
            let mut weighted = z.clone();
            for (mut row, &d) in weighted.rows_mut().into_iter().zip(&equation.ridge[rows.clone()]) {
                let last = row[width - 1] * equation.bias.unwrap_or(d);
                row *= d;
                row[width - 1] = last;
            }
            let cross = prior.features.view().slice(s![rows, ..]).t().dot(&weighted);
            let scatter = match whole {
                true => z.t().dot(&weighted),
                false => Array2::from_diag(&(z * weighted).sum_axis(Axis(0))),
            };
            Self { cross: cross.mapv(f64::from), scatter: scatter.mapv(f64::from) }
        };
        let firsts: Vec<usize> = (0..factors.len()).step_by(TASK).collect();
        let add = |sum: Self, part: Self| Self {
            cross: sum.cross + part.cross,
            scatter: sum.scatter + part.scatter,
        };
        let groups: Vec<Self> = firsts
            .par_chunks(firsts.len().div_ceil(64))
            .filter_map(|firsts| firsts.iter().copied().map(part).reduce(add))
            .collect();
        groups.into_iter().reduce(add).expect("a side has rows")
    }
}

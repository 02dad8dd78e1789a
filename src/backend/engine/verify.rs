//! Testing a device's results: the host does a sample of the work again, in f64.

use crate::backend::reference::{self, Operator, System};
use crate::backend::{Equation, Gram, Method, Moments};
use crate::linalg::{Factors, dot, probe};
use crate::sparse::Rows;
use ndarray::{Array1, ArrayView1};
use rayon::prelude::*;

/// The most that a result may be off, as a share of its squared size. A row's size is taken in its own
/// system's terms, which lets rounding pass along directions that the data leaves open, and nothing else.
const EXACT_TOLERANCE: f64 = 1e-4;
/// The same for conjugate gradients, whose rounding grows with each step that stops short of the solution.
const INEXACT_TOLERANCE: f64 = 2.5e-3;

/// Rows from all over a side, at about a thousandth of its work. `turn` varies them.
pub fn sample(rows: &Rows, turn: usize) -> Vec<u32> {
    let stretch = rows.len().div_ceil((rows.len() / 512).clamp(4, 256)).max(1);
    // One very long row would cost more than all the others.
    let is_cheap = |&row: &usize| rows.row(row).0.len() <= 4096 + rows.indices().len() / 4096;
    let pick = |first: usize| {
        (0..stretch)
            .map(|at| first + (at + 7919 * turn) % stretch)
            .filter(|&row| row < rows.len())
            .find(is_cheap)
    };
    (0..rows.len()).step_by(stretch).filter_map(pick).map(|row| row as u32).collect()
}

/// At most 16 of `len` rows, evenly spaced.
pub fn spread(len: usize) -> Vec<u32> {
    (0..len as u32).step_by(len.div_ceil(16).max(1)).collect()
}

fn wide(vector: &[f32]) -> Array1<f64> {
    ArrayView1::from(vector).mapv(f64::from)
}

/// Whether a squared `gap` is at most the `allowed` one. NaN is not.
fn is_within(gap: f64, allowed: f64) -> bool {
    gap <= allowed + 1e-12
}

/// Some rows of a half-step, with a vector for each from before it and after it.
pub struct Sample<'a> {
    pub rows: &'a [u32],
    pub starts: &'a Factors,
    pub solved: &'a Factors,
    /// The rows that the device could not solve, in order. They are no evidence against it.
    pub given_up: &'a [u32],
}

impl Sample<'_> {
    /// The first row whose solution is not what it should be.
    pub fn wrong_row(&self, rows: &Rows, equation: &Equation, others: &Factors) -> Option<u32> {
        let places = (0..self.rows.len())
            .into_par_iter()
            .filter(|&at| self.given_up.binary_search(&self.rows[at]).is_err());
        let found = if let Method::ConjugateGradient(steps) = equation.method {
            // From the vectors themselves, which checks the sums that the basis was found from.
            let shared = Equation { gram: None, ..equation.clone() }.shared_diagonal(others);
            places.find_first(|&at| {
                let operator = Operator::new(&shared, rows, self.rows[at] as usize, equation, others);
                let expected = operator.descend(self.starts.row(at), steps);
                !self.agrees(at, &expected, |v| v.dot(&operator.times(v)), INEXACT_TOLERANCE)
            })
        } else {
            let mut equation = equation.clone();
            if equation.w != 0.0 && equation.gram.is_none() {
                equation.gram = Some(Gram::of(others));
            }
            let shared = reference::shared_term(&equation, others);
            places.find_first(|&at| {
                let system = System::with_shared(&shared, rows, self.rows[at] as usize, &equation, others);
                let size = |v: &Array1<f64>| v.dot(&system.matrix.dot(v));
                system.solve(equation.method).is_some_and(|x| !self.agrees(at, &x, size, EXACT_TOLERANCE))
            })
        };
        found.map(|at| self.rows[at])
    }

    /// Whether a row's solution is near the `expected` one, by a measure of squared `size`.
    fn agrees(
        &self,
        at: usize,
        expected: &Array1<f64>,
        size: impl Fn(&Array1<f64>) -> f64,
        tolerance: f64,
    ) -> bool {
        // A solution far smaller than its start still carries the start's rounding.
        let scale = size(expected).max(1e-4 * size(&wide(self.starts.row(at))));
        is_within(size(&(wide(self.solved.row(at)) - expected)), tolerance * scale)
    }
}

/// Whether `after` is `before` times `matrix`.
pub fn is_product(before: &Factors, matrix: &Factors, after: &Factors) -> bool {
    let expected = wide(before.times(matrix).values());
    is_within((wide(after.values()) - &expected).pow2().sum(), EXACT_TOLERANCE * expected.pow2().sum())
}

/// Whether `gram` is `XᵀX` of `vectors`, by its product with one vector.
pub fn is_gram(gram: &[f64], vectors: &Factors) -> bool {
    let (width, probe) = (vectors.width(), probe(vectors.width()));
    let mut expected = Array1::<f64>::zeros(width);
    for vector in vectors.rows() {
        let product = dot(vector, &probe);
        expected.iter_mut().zip(vector).for_each(|(sum, &x)| *sum += product * f64::from(x));
    }
    let probe = wide(&probe);
    let found = Array1::from_iter(gram.chunks(width).map(|line| probe.dot(&ArrayView1::from(line))));
    let diagonal: f64 = gram.iter().step_by(width + 1).map(|entry| entry * entry).sum();
    is_within((found - &expected).pow2().sum(), EXACT_TOLERANCE * (expected.pow2().sum() + diagonal))
}

/// Whether `moments` are those of `vectors`, by their sums against the features.
pub fn are_moments(moments: &Moments, vectors: &Factors, equation: &Equation) -> bool {
    let expected = Moments::of(vectors, equation, false);
    let size = expected.cross.pow2().sum() + expected.scatter.diag().sum();
    is_within((&moments.cross - &expected.cross).pow2().sum(), EXACT_TOLERANCE * size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_sum_off_the_diagonal_is_seen() {
        let vectors = Factors::new(3, vec![1.0, 2.0, 0.0, -1.0, 1.0, 3.0]);
        let gram = [2.0, 1.0, -3.0, 1.0, 5.0, 3.0, -3.0, 3.0, 9.0];
        assert!(is_gram(&gram, &vectors));
        for wrong in [0.0, f64::NAN] {
            let mut gram = gram;
            (gram[1], gram[3]) = (wrong, wrong);
            assert!(!is_gram(&gram, &vectors));
        }
    }
}

//! Checking a device's work: the host does a sample of it again, in f64.

use super::reference::{self, Operator, System};
use super::{Equation, Method, cpu::Cpu};
use crate::{Result, linalg::Factors, sparse::Rows};
use ndarray::{Array1, ArrayView1};
use rayon::prelude::*;

/// The most that a row may be off, as a share of its squared size in its own system's terms. That
/// measure passes rounding along directions that the data leaves open, and nothing else.
const EXACT_TOLERANCE: f64 = 1e-4;
/// Steps that stop short of the solution follow rounding further.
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

fn wide(vector: &[f32]) -> Array1<f64> {
    ArrayView1::from(vector).mapv(f64::from)
}

/// The first of the `chosen` rows whose vector in `solved` is not what it should be. `starts` has one
/// vector for each chosen row, and `solved` likewise.
pub fn wrong_row(
    chosen: &[u32],
    (rows, equation, others): (&Rows, &Equation, &Factors),
    starts: &Factors,
    solved: &Factors,
) -> Result<Option<u32>> {
    let is_off =
        |at: usize, expected: Array1<f64>, times: &dyn Fn(&Array1<f64>) -> Array1<f64>, tolerance: f64| {
            let gap = wide(solved.row(at)) - &expected;
            let allowed = tolerance
                * expected
                    .dot(&times(&expected))
                    .max(wide(starts.row(at)).dot(&times(&wide(starts.row(at)))) * 1e-4);
            gap.dot(&times(&gap)).partial_cmp(&(allowed + 1e-12)).is_none_or(|order| order.is_gt())
        };
    let found = if let Method::ConjugateGradient(steps) = equation.method {
        // From the vectors themselves, which checks the sums that the basis was found from.
        let own = Equation { gram: None, ..equation.clone() };
        let shared = own.shared_diagonal(others);
        (0..chosen.len()).into_par_iter().find_first(|&at| {
            let operator = Operator::new(&shared, rows, chosen[at] as usize, equation, others);
            is_off(at, operator.descend(starts.row(at), steps), &|v| operator.times(v), INEXACT_TOLERANCE)
        })
    } else {
        let gram = (equation.w != 0.0 && equation.gram.is_none())
            .then(|| Cpu::new().map(|cpu| cpu.gram_of(others)))
            .transpose()?;
        let shared = reference::shared_term(
            &Equation { gram: gram.or(equation.gram.clone()), ..equation.clone() },
            others,
        );
        (0..chosen.len()).into_par_iter().find_first(|&at| {
            let system = System::with_shared(&shared, rows, chosen[at] as usize, equation, others);
            system
                .solve(equation.method)
                .is_some_and(|x| is_off(at, x, &|v| system.matrix.dot(v), EXACT_TOLERANCE))
        })
    };
    Ok(found.map(|at| chosen[at]))
}

/// Whether `after` is `before` times `matrix`, at a few rows.
pub fn is_product(before: &Factors, matrix: &Factors, after: &Factors) -> bool {
    let (expected, squared) = (before.times(matrix), |values: &[f32]| wide(values).dot(&wide(values)));
    let gaps: Vec<f32> =
        expected.values().iter().zip(after.values()).map(|(expected, found)| expected - found).collect();
    squared(&gaps) <= EXACT_TOLERANCE * squared(expected.values()) + 1e-12
}

/// Whether `gram` is `XᵀX` of `vectors`, by its product with one vector that has a share of every column.
pub fn is_gram(gram: &[f64], vectors: &Factors) -> bool {
    let width = vectors.width();
    let probe = Array1::from_shape_fn(width, |at| 1.5 + ((at * at) as f64).sin());
    let mut expected = Array1::zeros(width);
    for vector in vectors.rows() {
        let product: f64 = vector.iter().zip(&probe).map(|(&x, p)| f64::from(x) * p).sum();
        expected.iter_mut().zip(vector).for_each(|(sum, &x): (&mut f64, _)| *sum += product * f64::from(x));
    }
    let gaps =
        Array1::from_iter(gram.chunks(width).map(|line| probe.dot(&ArrayView1::from(line)))) - &expected;
    let diagonal: f64 = gram.iter().step_by(width + 1).map(|entry| entry * entry).sum();
    gaps.dot(&gaps) <= EXACT_TOLERANCE * (expected.dot(&expected) + diagonal) + 1e-12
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

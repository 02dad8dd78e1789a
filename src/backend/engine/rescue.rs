//! Solving again, in f64, the rows that a back end could not solve in f32.

use crate::backend::{Equation, reference};
use crate::error::{Result, bail};
use crate::{linalg::Factors, sparse::Rows};

/// A vector for each of the `hard` rows, or an error that has the `name` of a row with no solution.
///
/// They are solved exactly, since a failed row's vector is no place for conjugate gradients to start.
pub fn solve(
    hard: &[u32],
    rows: &Rows,
    equation: &Equation,
    others: &Factors,
    name: impl Fn(u32) -> String,
) -> Result<Factors> {
    let mut values = Vec::new();
    for (&row, vector) in hard.iter().zip(reference::solve_exactly(hard, rows, equation, others)) {
        match vector {
            Some(vector) => values.extend(vector),
            None if equation.ridge[row as usize] == 0.0 => bail!(
                Numerical,
                "{} has no unique solution: its {} rating(s) do not determine all its factors, and nothing \
                 regularises them; raise `lambda` above 0",
                name(row),
                rows.row(row as usize).0.len()
            ),
            None => bail!(
                Numerical,
                "the factors of {} do not fit in 32-bit floats; rescale the values, lower `alpha` or raise `lambda`",
                name(row)
            ),
        }
    }
    Ok(Factors::new(others.width(), values))
}

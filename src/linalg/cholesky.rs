//! Small symmetric systems, in f64.

use ndarray::{Array2, s};

/// The inverse of the Cholesky factor: `L⁻¹`, where `matrix = L·Lᵀ`. A column that adds less than
/// `floor` of its own size to the earlier ones is left out, and its row is zero.
pub fn inverse_root(matrix: &Array2<f64>, floor: f64) -> Array2<f64> {
    let mut inverse = Array2::<f64>::zeros(matrix.dim());
    for i in 0..matrix.nrows() {
        let known = inverse.slice(s![..i, ..i]);
        let row = known.dot(&matrix.slice(s![i, ..i]));
        let pivot = matrix[[i, i]] - row.dot(&row);
        if pivot > floor * matrix[[i, i]] && pivot > 1e-200 {
            let mut new = vec![0.0; i + 1];
            for (weight, earlier) in row.iter().zip(known.rows()) {
                new.iter_mut().zip(earlier).for_each(|(new, earlier)| *new -= weight * earlier);
            }
            new[i] = 1.0;
            inverse.row_mut(i).iter_mut().zip(new).for_each(|(entry, new)| *entry = new / pivot.sqrt());
        }
    }
    inverse
}

/// `matrix⁻¹·right`.
pub fn solve(matrix: &Array2<f64>, right: &Array2<f64>) -> Array2<f64> {
    let root = inverse_root(matrix, 1e-12);
    root.t().dot(&root.dot(right))
}

/// The matrix with one more row and column, which are zero but for `last` where they meet.
pub fn bordered(matrix: &Array2<f64>, last: f64) -> Array2<f64> {
    let n = matrix.nrows();
    Array2::from_shape_fn((n + 1, n + 1), |(i, j)| {
        *matrix.get((i, j)).unwrap_or(if i == j { &last } else { &0.0 })
    })
}

//! Small symmetric systems in f64, by Cholesky factorisation.

use ndarray::{Array1, Array2, ArrayView1, s};

/// `matrix = L·Lᵀ`, over the columns that were kept.
#[derive(Debug, Clone)]
pub struct Cholesky {
    /// `L`. A column that was left out is zero.
    lower: Array2<f64>,
}

impl Cholesky {
    /// Factorises `matrix`. `judge` is given each column's index and pivot, and returns the pivot to use,
    /// which is positive, or `None` to leave the column out.
    pub fn new(matrix: &Array2<f64>, judge: impl Fn(usize, f64) -> Option<f64>) -> Self {
        let mut lower = Array2::<f64>::zeros(matrix.dim());
        for j in 0..matrix.nrows() {
            crate::monitor::stop_if_unwanted();
            let known = lower.slice(s![j.., ..j]).dot(&lower.slice(s![j, ..j]));
            let mut column = &matrix.slice(s![j.., j]) - &known;
            if let Some(pivot) = judge(j, column[0]) {
                column[0] = pivot;
                lower.slice_mut(s![j.., j]).assign(&(column / pivot.sqrt()));
            }
        }
        Self { lower }
    }

    /// Leaves out each column that adds less than `floor` of its own size to the earlier ones.
    fn of_independent_columns(matrix: &Array2<f64>, floor: f64) -> Self {
        Self::new(matrix, |j, pivot| (pivot > floor * matrix[[j, j]] && pivot > 1e-200).then_some(pivot))
    }

    /// Whether no column was left out.
    pub fn is_whole(&self) -> bool {
        self.lower.diag().iter().all(|&entry| entry != 0.0)
    }

    /// The `x` of `matrix·x = right`, with zero for each column that was left out.
    pub fn solve(&self, right: ArrayView1<'_, f64>) -> Array1<f64> {
        let (lower, mut x) = (&self.lower, right.to_owned());
        let divided = |sum: f64, i: usize| if lower[[i, i]] == 0.0 { 0.0 } else { sum / lower[[i, i]] };
        for i in 0..x.len() {
            x[i] = divided(x[i] - lower.slice(s![i, ..i]).dot(&x.slice(s![..i])), i);
        }
        for i in (0..x.len()).rev() {
            x[i] = divided(x[i] - lower.slice(s![i + 1.., i]).dot(&x.slice(s![i + 1..])), i);
        }
        x
    }

    /// `L⁻¹`, with a row of zeros for each column that was left out.
    fn inverse(&self) -> Array2<f64> {
        let n = self.lower.nrows();
        let mut inverse = vec![0.0; n * n];
        for i in (0..n).filter(|&i| self.lower[[i, i]] != 0.0) {
            let (earlier, row) = inverse.split_at_mut(i * n);
            let scale = self.lower[[i, i]].recip();
            for (k, earlier) in earlier.chunks_exact(n).enumerate() {
                super::add_scaled(row, -scale * self.lower[[i, k]], &earlier[..=k]);
            }
            row[i] = scale;
        }
        Array2::from_shape_vec((n, n), inverse).expect("a square")
    }
}

/// The inverse of the Cholesky factor: `L⁻¹`, where `matrix = L·Lᵀ`. A column that adds less than
/// `floor` of its own size to the earlier ones is left out, and its row is zero.
pub fn inverse_root(matrix: &Array2<f64>, floor: f64) -> Array2<f64> {
    Cholesky::of_independent_columns(matrix, floor).inverse()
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

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn a_column_that_repeats_another_is_left_out() {
        let vectors = array![[1.0, 2.0, 0.5], [-1.0, -2.0, 3.0], [2.0, 4.0, 1.0], [0.5, 1.0, -1.0]];
        let matrix = vectors.t().dot(&vectors);
        let root = inverse_root(&matrix, 1e-12);
        let gap = root.dot(&matrix).dot(&root.t()) - Array2::from_diag(&array![1.0, 0.0, 1.0]);
        assert!(gap.pow2().sum() < 1e-24, "{gap}");

        let factorised = Cholesky::of_independent_columns(&matrix, 1e-12);
        let x = factorised.solve(matrix.dot(&array![1.0, 1.0, -2.0]).view());
        assert!(!factorised.is_whole() && (&x - array![3.0, 0.0, -2.0]).pow2().sum() < 1e-24, "{x}");
    }
}

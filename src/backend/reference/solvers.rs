//! Textbook solvers for `a·x = b`, with `a` symmetric and positive definite.

use crate::linalg::cholesky::Cholesky;
use ndarray::{Array1, Array2, Axis};

/// An f64 pivot below this share of its diagonal entry is rounding noise.
const NOISE: f64 = 1e-13;
/// Without a ridge, a pivot below this share means that the matrix is singular. It is above
/// `NOISE` because earlier small pivots magnify the noise in later ones.
const SINGULAR: f64 = 1e-10;

/// `a = L·Lᵀ`, or `None` if `a` is singular. `ridge` is the part of the diagonal that regularisation added.
/// No exact pivot is below it, so with a ridge the matrix is never singular, however rounding falls.
pub fn factorise(a: &Array2<f64>, ridge: &Array1<f64>) -> Option<Cholesky> {
    let judge = |j: usize, pivot: f64| {
        let is_singular = ridge[j] == 0.0 && pivot <= SINGULAR * a[[j, j]];
        (!is_singular).then(|| pivot.max(ridge[j]).max(NOISE * a[[j, j]]))
    };
    Some(Cholesky::new(a, judge)).filter(Cholesky::is_whole)
}

/// Solves for the columns marked `free`, with the others held at zero.
pub fn restricted(
    a: &Array2<f64>,
    b: &Array1<f64>,
    ridge: &Array1<f64>,
    free: &[bool],
) -> Option<Array1<f64>> {
    let kept: Vec<usize> = (0..b.len()).filter(|&j| free[j]).collect();
    let a = a.select(Axis(0), &kept).select(Axis(1), &kept);
    let part = factorise(&a, &ridge.select(Axis(0), &kept))?.solve(b.select(Axis(0), &kept).view());
    let mut x = Array1::zeros(b.len());
    kept.iter().zip(part).for_each(|(&j, v)| x[j] = v);
    Some(x)
}

/// Minimises `xᵀ·a·x/2 − bᵀ·x` with the first `bounded` columns at least zero, by Lawson and
/// Hanson's active-set method.
pub fn nonnegative(
    a: &Array2<f64>,
    b: &Array1<f64>,
    ridge: &Array1<f64>,
    bounded: usize,
) -> Option<Array1<f64>> {
    let mut free: Vec<bool> = (0..b.len()).map(|j| j >= bounded).collect();
    let mut x = restricted(a, b, ridge, &free)?;
    let tolerance = NOISE * b.dot(b).sqrt();
    // Each round lowers the objective, so the bound only ends a cycle caused by rounding.
    for _ in 0..10 * b.len() {
        let descent = b - &a.dot(&x);
        let wanting = (0..bounded).filter(|&j| !free[j] && descent[j] > tolerance);
        let Some(steepest) = wanting.max_by(|&i, &j| descent[i].total_cmp(&descent[j])) else { break };
        free[steepest] = true;
        // Move towards the free columns' optimum, fixing each column that reaches zero on the way.
        loop {
            let goal = restricted(a, b, ridge, &free)?;
            let blocking = (0..bounded).filter(|&j| goal[j] < 0.0).map(|j| (x[j] / (x[j] - goal[j]), j));
            let Some((step, blocked)) = blocking.min_by(|p, q| p.0.total_cmp(&q.0)) else {
                x = goal;
                break;
            };
            x = &x + &((&goal - &x) * step);
            free[blocked] = false;
            x[blocked] = 0.0;
        }
    }
    Some(x)
}

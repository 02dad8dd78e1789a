//! Textbook solvers for `a·x = b`, with `a` symmetric and positive definite.

use ndarray::{Array1, Array2, Axis, s};

/// An f64 pivot below this share of its diagonal entry is rounding noise.
const NOISE: f64 = 1e-13;
/// Without a ridge, a pivot below this share means that the matrix is singular. It is above
/// `NOISE` because earlier small pivots magnify the noise in later ones.
const SINGULAR: f64 = 1e-10;

/// Solves by `a = L·Lᵀ`. `ridge` is the part of the diagonal that regularisation added. No exact
/// pivot is below it, so with a ridge the matrix is never singular, however rounding falls.
pub fn cholesky(a: &Array2<f64>, b: &Array1<f64>, ridge: &Array1<f64>) -> Option<Array1<f64>> {
    let n = b.len();
    let mut l = Array2::<f64>::zeros((n, n));
    for j in 0..n {
        let known = l.slice(s![j.., ..j]).dot(&l.slice(s![j, ..j]));
        let mut column = &a.slice(s![j.., j]) - &known;
        if ridge[j] == 0.0 && column[0] <= SINGULAR * a[[j, j]] {
            return None;
        }
        column[0] = column[0].max(ridge[j]).max(NOISE * a[[j, j]]);
        l.slice_mut(s![j.., j]).assign(&(&column / column[0].sqrt()));
    }
    let mut x = b.clone();
    for i in 0..n {
        x[i] = (x[i] - l.slice(s![i, ..i]).dot(&x.slice(s![..i]))) / l[[i, i]];
    }
    for i in (0..n).rev() {
        x[i] = (x[i] - l.slice(s![i + 1.., i]).dot(&x.slice(s![i + 1..]))) / l[[i, i]];
    }
    Some(x)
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
    let part = cholesky(&a, &b.select(Axis(0), &kept), &ridge.select(Axis(0), &kept))?;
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

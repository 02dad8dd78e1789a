//! The basis in which conjugate gradients work on implicit data.
//!
//! Their steps see only the diagonal of `YᵀY`. Turning both sides to its eigenbasis makes that all there is, at
//! the cost of two products over all rows. While the part off the diagonal (the *coupling*) stays small, one
//! product is enough: of the coupling with each row's start, for the first residual. That residual is exact, so a
//! fit converges to the same vectors either way.

use super::Checked;
use crate::backend::{Equation, Gram, Method, Prior};
use crate::linalg::{Factors, eigen::Eigen};
use crate::{Result, Side};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};
use std::sync::Arc;

/// The largest coupling that is left in place, as a spectral norm relative to the diagonal and the ridge. It is
/// the share of a row's error that may remain for the next iteration. Below 1, no step raises the loss.
const LARGEST_COUPLING: f64 = 0.35;
/// With more steps than this the basis is always turned, since they are meant to leave less error than that.
const MOST_COUPLED_STEPS: u32 = 2;
/// Rounds of the power method that estimates the norm.
const POWER_ROUNDS: usize = 8;

/// Solves a side, in a basis that suits its method. Gives the number of rows that needed f64.
pub fn half_step(
    backend: &mut Checked<'_>,
    side: Side,
    equation: &Arc<Equation>,
    check: bool,
) -> Result<usize> {
    if equation.w == 0.0 || !matches!(equation.method, Method::ConjugateGradient(_)) {
        return backend.solve(side, equation, check);
    }
    let gram = match &equation.gram {
        Some(given) => given.to_matrix(),
        None => backend.gram(side.other(), check)?,
    };
    if let Some(coupled) = equation.coupled(&gram) {
        return backend.solve(side, &Arc::new(coupled), check);
    }
    let eigen = Eigen::of(&gram, gram.len().isqrt());
    for side in Side::BOTH {
        backend.transform(side, &eigen.vectors, check)?;
    }
    // Where `YᵀY` is given, the back end holds only a part of `Y`.
    let holds_all = equation.gram.is_none();
    if check && holds_all {
        backend.check_scatter(
            side.other(),
            Array2::from_diag(&ArrayView1::from(&eigen.values)).view(),
            None,
        )?;
    }
    let rescued = backend.solve(side, &Arc::new(equation.turned(&eigen)), check)?;
    // No score depends on the basis, but priors and the other parts of `Y` are stated in the old one.
    if !holds_all || backend.has_prior() {
        let back = eigen.vectors.transposed();
        for side in Side::BOTH {
            backend.transform(side, &back, check)?;
        }
    }
    Ok(rescued)
}

impl Equation {
    /// This equation in the eigenbasis of `YᵀY`.
    fn turned(&self, Eigen { values, vectors }: &Eigen) -> Self {
        let prior = self.prior.as_ref().map(|prior| Prior {
            weights: prior.weights.times(vectors),
            offsets: prior.offsets.as_ref().map(|offsets| Arc::new(offsets.times(vectors))),
            ..prior.clone()
        });
        let diagonal = values.iter().map(|value| value.max(0.0)).collect();
        Self { gram: Some(Gram::Diagonal(diagonal)), prior, ..self.clone() }
    }

    /// This equation with `gram` split into its diagonal and a `coupling`, if that is small enough.
    fn coupled(&self, gram: &[f64]) -> Option<Self> {
        // Negative weights take from the diagonal that the coupling is compared with.
        let suits = self.prior.is_none() && self.weights.a[0] >= 0.0;
        if !suits || !matches!(self.method, Method::ConjugateGradient(..=MOST_COUPLED_STEPS)) {
            return None;
        }
        let width = gram.len().isqrt();
        let w = f64::from(self.w);
        let diagonal: Vec<f64> = gram.iter().step_by(width + 1).copied().collect();
        let mut coupling = Factors::new(width, gram.iter().map(|entry| (w * entry) as f32).collect());
        coupling.values_mut().iter_mut().step_by(width + 1).for_each(|entry| *entry = 0.0);
        let ridge = f64::from(self.ridge.iter().copied().fold(f32::INFINITY, f32::min));
        let scales = diagonal.iter().map(|entry| (w * entry + ridge).sqrt().recip() as f32).collect();
        (scaled_norm(coupling.view(), &scales) <= LARGEST_COUPLING).then(|| Self {
            gram: Some(Gram::Diagonal(diagonal)),
            coupling: Some(coupling),
            ..self.clone()
        })
    }
}

/// An estimate, from below, of the spectral norm of `diag(scales)·matrix·diag(scales)`, which is symmetric. NaN if that is not finite.
fn scaled_norm(matrix: ArrayView2<'_, f32>, scales: &Array1<f32>) -> f64 {
    // The start has a share of every direction, and follows no pattern that a matrix might have.
    let mut vector = Array1::from_shape_fn(scales.len(), |at| 1.5 + ((at * at) as f32).sin());
    let mut norm = vector.dot(&vector).sqrt();
    for _ in 0..POWER_ROUNDS {
        vector = matrix.dot(&(vector * scales / norm.max(f32::MIN_POSITIVE))) * scales;
        norm = vector.dot(&vector).sqrt();
    }
    norm.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn the_norm_is_that_of_the_scaled_matrix() {
        let pair = array![[0.0, -6.0], [-6.0, 0.0]];
        assert!((scaled_norm(pair.view(), &array![0.5, 0.1]) - 0.3).abs() < 1e-6);
        // Many small numbers add up.
        let sign = |at: usize| if at.is_multiple_of(3) { -1.0 } else { 1.0 };
        let dense = Array2::from_shape_fn((101, 101), |(i, j)| 0.01 * sign(i) * sign(j) * f32::from(i != j));
        assert!((scaled_norm(dense.view(), &Array1::ones(101)) - 1.0).abs() < 1e-3);
        assert_eq!(scaled_norm(Array2::zeros((3, 3)).view(), &Array1::ones(3)), 0.0);
        assert!(scaled_norm(pair.view(), &array![f32::INFINITY, 1.0]).is_nan());
    }
}

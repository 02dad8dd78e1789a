//! The basis in which conjugate gradients work on implicit data.
//!
//! Their steps see only the diagonal of `YᵀY`. Turning both sides to its eigenbasis takes two products over
//! all rows. While the rest of it stays small, one product does: with each row's start, for the first residual.
//! That residual is exact, so a fit converges to the same vectors either way.

use super::{Equation, Method, Prior};
use crate::{linalg::Factors, linalg::eigen::Eigen};
use ndarray::{Array1, ArrayView2};
use std::sync::Arc;

/// The most that the rest may be beside the diagonal and the ridge, in the spectral norm. It is the share of
/// a row's error that can be left for the next iteration. Below 1, no step raises the loss.
const MOST: f64 = 0.35;
/// Whoever asks for more steps than this wants less error than that.
const STEPS: u32 = 2;
/// Of the power method that estimates the norm.
const ROUNDS: usize = 8;

impl Equation {
    /// This equation in the eigenbasis of `YᵀY`.
    pub(super) fn turned(&self, Eigen { values, vectors }: &Eigen) -> Self {
        let prior = self.prior.as_ref().map(|prior| Prior {
            weights: prior.weights.times(vectors),
            offsets: prior.offsets.as_ref().map(|offsets| Arc::new(offsets.times(vectors))),
            ..prior.clone()
        });
        Self { gram: Some(values.iter().map(|value| value.max(0.0)).collect()), prior, ..self.clone() }
    }

    /// This equation with `gram` split into its diagonal and a `coupling`, if that is small enough.
    pub(super) fn coupled(&self, gram: &[f64]) -> Option<Self> {
        // Negative weights take from the diagonal that the rest is compared with.
        let suits = self.prior.is_none() && self.weights.a[0] >= 0.0;
        if !suits || !matches!(self.method, Method::ConjugateGradient(..=STEPS)) {
            return None;
        }
        let (width, w) = (gram.len().isqrt(), f64::from(self.w));
        let diagonal: Vec<f64> = gram.iter().step_by(width + 1).copied().collect();
        let mut rest = Factors::new(width, gram.iter().map(|entry| (w * entry) as f32).collect());
        rest.values_mut().iter_mut().step_by(width + 1).for_each(|entry| *entry = 0.0);
        let ridge = f64::from(self.ridge.iter().copied().fold(f32::INFINITY, f32::min));
        let scales = diagonal.iter().map(|entry| (w * entry + ridge).sqrt().recip() as f32).collect();
        (scaled_norm(rest.view(), &scales) <= MOST).then(|| Self {
            gram: Some(diagonal),
            coupling: Some(rest),
            ..self.clone()
        })
    }
}

/// Nearly the spectral norm of `diag(scales)·matrix·diag(scales)`, which is symmetric. NaN if that is not finite.
fn scaled_norm(matrix: ArrayView2<'_, f32>, scales: &Array1<f32>) -> f64 {
    // The start has a share of every direction, and follows no pattern that a matrix might have.
    let mut vector = Array1::from_shape_fn(scales.len(), |at| 1.5 + ((at * at) as f32).sin());
    let mut norm = vector.dot(&vector).sqrt();
    for _ in 0..ROUNDS {
        vector = matrix.dot(&(vector * scales / norm.max(f32::MIN_POSITIVE))) * scales;
        norm = vector.dot(&vector).sqrt();
    }
    norm.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::{Array2, array};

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

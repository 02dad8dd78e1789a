//! The prior mean `m` of each row: where the ridge pulls it, in place of zero.

use super::Equation;
use crate::{linalg::Factors, sparse::Rows};
use std::sync::Arc;

/// `m = f·W + offset`, for a row with the features `f`.
///
/// It is kept in this form because only the small `W` changes from one half-step to the next: a
/// device holds the features, and makes the means itself.
#[derive(Debug, Clone, PartialEq)]
pub struct Prior {
    /// Each row's `f`. It is the same `Arc` all through a fit.
    pub features: Arc<Factors>,
    /// `W`: for each feature, a vector as wide as the factors.
    pub weights: Factors,
    /// Each row's offset: what its sparse features add.
    pub offsets: Option<Arc<Factors>>,
    /// What turns the solution into a draw from the row's posterior.
    pub noise: Option<Noise>,
}

/// Sampling by perturbation. With `A` a row's matrix, adding `σ·(Σ ε·y + √d∘ε)` to the right-hand
/// side gives it the covariance `σ²·A`, and so the solution the covariance `σ²·A⁻¹`. That is one
/// more term of `d∘m`, so no solver knows of it. It needs `w = 0`, `a = 1` and `d > 0`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Noise {
    /// Different for each seed, sweep and side.
    pub key: u32,
    /// `σ`.
    pub scale: f32,
}

/// A bijection of 32-bit words in which every bit of the input reaches every bit of the output.
#[inline(always)]
fn mix(mut word: u32) -> u32 {
    word = (word ^ (word >> 16)).wrapping_mul(0x7feb_352d);
    word = (word ^ (word >> 15)).wrapping_mul(0x846c_a68b);
    word ^ (word >> 16)
}

impl Noise {
    /// The `ε` at `place` in `row`: its columns have the first places, and its entries the rest.
    ///
    /// It is 24 coin flips plus a uniform byte, scaled to mean 0 and variance 1. That is close to
    /// normal, closer still once summed, and integer arithmetic gives every back end the same draw.
    #[inline(always)]
    pub fn draw(self, row: u32, place: u32) -> f32 {
        let stream = mix(row ^ self.key);
        let bits = mix(mix(stream.wrapping_add(place)) ^ stream.rotate_left(16));
        let steps = (bits >> 8).count_ones() * 256 + (bits & 255);
        (steps as f32 - 3199.5) * 0.001_583_76
    }
}

impl Equation {
    /// Whether sparse features add to the prior mean.
    pub fn has_offsets(&self) -> bool {
        self.prior.as_ref().is_some_and(|prior| prior.offsets.is_some())
    }

    /// One row's `m`, noise included, or `None` if there is no prior.
    pub fn mean(&self, rows: &Rows, row: usize, others: &Factors) -> Option<Vec<f32>> {
        let prior = self.prior.as_ref()?;
        let mut mean = vec![0.0; others.width()];
        for (&feature, weights) in prior.features.row(row).iter().zip(prior.weights.rows()) {
            mean.iter_mut().zip(weights).for_each(|(mean, weight)| *mean += feature * weight);
        }
        if let Some(offsets) = &prior.offsets {
            mean.iter_mut().zip(offsets.row(row)).for_each(|(mean, offset)| *mean += offset);
        }
        let Some(noise) = prior.noise else { return Some(mean) };
        let (width, mut total, mut sum) = (mean.len(), 0.0, vec![0.0; mean.len()]);
        for (place, &other) in (width as u32..).zip(rows.row(row).0) {
            let draw = noise.draw(row as u32, place);
            sum.iter_mut().zip(others.row(other as usize)).for_each(|(sum, y)| *sum += draw * y);
            total += draw;
        }
        for (column, mean) in mean.iter_mut().enumerate() {
            let (sum, d) = match self.bias {
                Some(d) if column + 1 == width => (total, d),
                _ => (sum[column], self.ridge[row]),
            };
            *mean += noise.scale * (sum + d.sqrt() * noise.draw(row as u32, column as u32)) / d;
        }
        Some(mean)
    }
}

//! The prior's share of each right-hand side, made for a few rows just before they are solved.
//!
//! The sampler's noise comes in two parts. `σ·Σ ε·y` is the same as adding `σ·ε` to each entry's
//! `b`, so it takes no pass over the vectors. `σ·√d∘ε` is added to `d∘m`.

use super::entries::Lanes;
use super::problem::Batch;
use super::schedule::Slot;
use crate::backend::{Equation, Noise, Prior, Weights};
use crate::linalg::dense::Dense;
use crate::linalg::isa::{Isa, flat_mut, room};
use crate::sparse::Rows;

/// A [`Prior`], with its `W` stored for products.
pub struct Means<'a, S: Isa> {
    prior: &'a Prior,
    weights: Dense<S>,
}

/// Scratch space for [`Means`].
pub struct MeanBuffers<S: Isa> {
    features: Vec<f32>,
    means: Vec<S::V>,
}

impl<S: Isa> Default for MeanBuffers<S> {
    fn default() -> Self {
        Self { features: Vec::new(), means: Vec::new() }
    }
}

impl<'a, S: Isa> Means<'a, S> {
    pub fn new(isa: S, prior: &'a Prior) -> Self {
        let columns: Vec<f32> = prior.weights.view().t().iter().copied().collect();
        Self { prior, weights: Dense::new(isa, &columns, prior.weights.len()) }
    }

    /// The vectors that one padded mean takes.
    pub fn length(&self) -> usize {
        self.weights.blocks().len() * Dense::<S>::COLUMNS
    }

    /// The means of `rows` without noise, each padded with zeros.
    #[inline(always)]
    pub fn of<'b>(
        &self,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        buffers: &'b mut MeanBuffers<S>,
    ) -> &'b mut [S::V] {
        let Prior { features, offsets, .. } = self.prior;
        let count = rows.len();
        buffers.features.clear();
        rows.clone().for_each(|row| buffers.features.extend_from_slice(features.row(row)));
        let blocks = self.weights.blocks();
        let means = self.weights.multiply(&buffers.features, features.width(), blocks, &mut buffers.means);
        if let Some(offsets) = offsets {
            for (mean, row) in means.zip(rows) {
                flat_mut(mean).iter_mut().zip(offsets.row(row)).for_each(|(mean, offset)| *mean += offset);
            }
        }
        &mut buffers.means[..count * self.length()]
    }
}

/// Scratch space for making each [`Batch`].
pub struct Batcher<S: Isa> {
    isa: S,
    buffers: MeanBuffers<S>,
    /// Each entry's `b`, noise included.
    noisy: Vec<f32>,
}

impl<S: Isa> Batcher<S> {
    pub fn new(isa: S) -> Self {
        Self { isa, buffers: MeanBuffers::default(), noisy: Vec::new() }
    }

    /// The batch of `slots`, of which there are at most `MAX_LANES`.
    pub fn batch<'a>(
        &'a mut self,
        rows: &'a Rows,
        equation: &Equation,
        means: Option<&Means<'_, S>>,
        slots: &[Slot<'_>],
    ) -> Batch<'a, S> {
        let (mut lanes, mut weights) = (Lanes::default(), equation.weights);
        lanes.iter_mut().zip(slots).for_each(|(lane, slot)| *lane = rows.row(slot.row));
        let Some(means) = means else { return Batch { lanes, weights, pulls: &[], pull_length: 0 } };
        let (width, length, noise) = (slots[0].x.len(), means.length(), means.prior.noise);
        let pulls = self.isa.run(
            #[inline(always)]
            || {
                let pulls = means.of(slots.iter().map(|slot| slot.row), &mut self.buffers);
                for (pull, slot) in pulls.chunks_exact_mut(length).zip(slots) {
                    let ridge = equation.ridge[slot.row];
                    let last = (flat_mut(pull)[width - 1], equation.bias.unwrap_or(ridge));
                    // Padding is included, so that the loop has no remainder, and then cleared.
                    scale(flat_mut(pull), 0, ridge, slot.row, noise);
                    flat_mut(pull)[width - 1] = last.0;
                    scale(&mut flat_mut(pull)[width - 1..width], width - 1, last.1, slot.row, noise);
                    flat_mut(pull)[width..].fill(0.0);
                }
                pulls
            },
        );
        if let Some(noise) = noise {
            assert!(weights.a[1] == 0.0, "noise needs the same `a` for every entry");
            let mut rest = room(&mut self.noisy, lanes.iter().map(|lane| lane.1.len()).sum());
            for (lane, slot) in lanes.iter_mut().zip(slots) {
                let noisy = rest.split_off_mut(..lane.1.len()).expect("room for every lane");
                let (row, values) = (slot.row as u32, lane.1);
                self.isa.run(
                    #[inline(always)]
                    || {
                        let (weights, noise) = (weights, noise);
                        for (at, (b, &value)) in noisy.iter_mut().zip(values).enumerate() {
                            *b = weights.of(value).1 + noise.scale * noise.draw(row, (width + at) as u32);
                        }
                    },
                );
                lane.1 = noisy;
            }
            weights = Weights { a: weights.a, b: [0.0, 1.0], positive_only: false };
        }
        Batch { lanes, weights, pulls, pull_length: length }
    }
}

/// Turns `m` into `d·m + σ·√d·ε`, for the columns of `row` from `first` on.
#[inline(always)]
fn scale(mean: &mut [f32], first: usize, ridge: f32, row: usize, noise: Option<Noise>) {
    let Some(noise) = noise else { return mean.iter_mut().for_each(|mean| *mean *= ridge) };
    let spread = noise.scale * ridge.sqrt();
    for (at, mean) in mean.iter_mut().enumerate() {
        *mean = ridge * *mean + spread * noise.draw(row as u32, (first + at) as u32);
    }
}

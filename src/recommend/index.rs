//! An index that rules out most candidates for a query, and never one that belongs on its list.
//!
//! Candidates lie in blocks, the longest vectors first, so a search ends once `|q|·|y|` is below the
//! score to beat. Each number is rounded to a byte. A search reads the bytes' high halves, and the
//! low halves only of a block in which some candidate may still be good enough. With `q̃` and `ỹ`
//! the rounded vectors, `q·y ≤ q̃·ỹ + |q̃|·|y − ỹ| + |q − q̃|·|y|`, and each block knows its largest
//! `|y|` and `|y − ỹ|`.

use super::nibbles::{self, BLOCK, GROUP, Group};
use super::{Searcher, Vectors};
use crate::{Side, linalg::dot};
use rayon::prelude::*;

/// More than the share of `|q|·|y|` by which a dot product in f32 can be off, at any rank.
const ROUNDING: f64 = 1e-4;

/// At each precision, a number with the code `c` is about `step·(size·c − centre)`.
const PRECISIONS: [Precision; 2] =
    [Precision { size: 16.0, centre: 120.0 }, Precision { size: 1.0, centre: 127.5 }];

struct Precision {
    size: f64,
    centre: f64,
}

#[derive(Clone, Copy, Default)]
struct Bounds {
    /// The reciprocal of the step between two codes.
    per_step: f64,
    /// The largest `|y − ỹ|` at each precision.
    errors: [f64; 2],
    /// The largest `|y|` in this block and all later ones.
    length: f64,
    /// The most ratings of any candidate in this block and all later ones.
    ratings: usize,
}

pub(super) struct Index {
    /// The model's index of the candidate at each place.
    order: Vec<u32>,
    bounds: Vec<Bounds>,
    /// The high and the low halves of the codes, block after block.
    halves: [Vec<Group>; 2],
    /// The groups in a block.
    groups: usize,
}

impl Index {
    pub fn new(searcher: &Searcher<'_>, vectors: Vectors, side: Side) -> Self {
        let model = searcher.model;
        // Directions all have one length. In the order of their ratings, `min_ratings` ends a search early.
        let weight = |scratch: &mut Vec<f32>, index: u32| match vectors {
            Vectors::Directions => model.ratings_of(side, index) as f32,
            _ => {
                let vector = vectors.candidate(searcher, side, index, scratch);
                dot(vector, vector) as f32
            }
        };
        let count = model.ids(side).len() as u32;
        let mut order: Vec<_> = (0..count)
            .into_par_iter()
            .map_init(Vec::new, |scratch, index| (!weight(scratch, index).to_bits(), index))
            .collect();
        order.par_sort_unstable();
        let order: Vec<u32> = order.into_iter().map(|(_, index)| index).collect();

        let (blocks, groups) = (order.len().div_ceil(BLOCK), vectors.width(model).div_ceil(GROUP));
        let [mut high, mut low] = [(); 2].map(|()| {
            let mut half = crate::system::pages::scattered(blocks * groups);
            half.resize(blocks * groups, Group::default());
            half
        });
        let mut bounds: Vec<Bounds> =
            (order.par_chunks(BLOCK), high.par_chunks_mut(groups), low.par_chunks_mut(groups))
                .into_par_iter()
                .map(|(members, high, low)| Bounds {
                    ratings: members.iter().map(|&index| model.ratings_of(side, index)).max().unwrap_or(0),
                    ..encode(&vectors.candidates(searcher, side, members.iter().copied()), high, low)
                })
                .collect();
        for block in (1..blocks).rev() {
            let (later, bounds) = (bounds[block], &mut bounds[block - 1]);
            (bounds.length, bounds.ratings) =
                (bounds.length.max(later.length), bounds.ratings.max(later.ratings));
        }
        Self { order, bounds, halves: [high, low], groups }
    }

    /// Calls `offer` with every candidate that has `min_ratings` and whose dot product with `query`
    /// reaches the bar, and with a few others. `offer` returns the bar from then on.
    pub fn search(&self, query: &[f32], min_ratings: usize, mut offer: impl FnMut(u32) -> f32) {
        let query = RoundedQuery::new(query);
        let mut bar = f64::NEG_INFINITY;
        for (block, bounds) in self.bounds.iter().enumerate() {
            // The smallest normal number covers products that underflow.
            let needed = bar - ROUNDING * query.length * bounds.length - f64::from(f32::MIN_POSITIVE);
            if bounds.ratings < min_ratings || query.length * bounds.length < needed {
                return;
            }
            let (mut sums, mut passing) = ([0; BLOCK], u32::MAX);
            for ((half, error), precision) in self.halves.iter().zip(bounds.errors).zip(PRECISIONS) {
                let product = needed - (query.length + query.error) * error - query.error * bounds.length;
                let least = (product * bounds.per_step * query.per_step + precision.centre * query.sum)
                    / precision.size;
                let groups = &half[block * self.groups..][..self.groups];
                passing &= nibbles::refine(groups, &query.codes, &mut sums, (least - 1.0) as i32);
                if passing == 0 {
                    break;
                }
            }
            while passing != 0 {
                if let Some(&index) = self.order.get(block * BLOCK + passing.trailing_zeros() as usize) {
                    bar = offer(index).into();
                }
                passing &= passing - 1;
            }
        }
    }
}

fn largest(numbers: &[f32]) -> f64 {
    let bits = numbers.iter().map(|number| number.abs().to_bits()).max().unwrap_or(0);
    f32::from_bits(bits).max(f32::MIN_POSITIVE).into()
}

/// Writes the codes of one block's vectors.
fn encode(vectors: &crate::linalg::Factors, high: &mut [Group], low: &mut [Group]) -> Bounds {
    let step = largest(vectors.values()) / 128.0;
    let mut bounds = Bounds { per_step: step.recip(), ..Bounds::default() };
    for (place, vector) in vectors.rows().enumerate() {
        let mut squares = [0.0; 2];
        for (group, numbers) in vector.chunks(GROUP).enumerate() {
            let mut codes = [0; GROUP];
            for (code, &number) in codes.iter_mut().zip(numbers) {
                let steps = f64::from(number) * bounds.per_step;
                *code = (steps + 128.0) as u8;
                for ((square, precision), code) in squares.iter_mut().zip(PRECISIONS).zip([*code >> 4, *code])
                {
                    *square += (steps - (precision.size * f64::from(code) - precision.centre)).powi(2);
                }
            }
            high[group].set(place, codes.map(|code| code >> 4));
            low[group].set(place, codes.map(|code| code & 15));
        }
        bounds.errors = std::array::from_fn(|at| bounds.errors[at].max(step * squares[at].sqrt()));
        bounds.length = bounds.length.max(dot(vector, vector).sqrt());
    }
    bounds
}

/// A query as whole numbers from −127 to 127, with zeros after its end.
struct RoundedQuery {
    codes: Vec<[i8; GROUP]>,
    per_step: f64,
    /// The sum of the codes.
    sum: f64,
    /// `|q|`.
    length: f64,
    /// `|q − q̃|`.
    error: f64,
}

impl RoundedQuery {
    fn new(query: &[f32]) -> Self {
        let per_step = 127.0 / largest(query);
        let (mut codes, mut sum, mut square) = (vec![[0; GROUP]; query.len().div_ceil(GROUP)], 0.0, 0.0);
        for (code, &number) in codes.as_flattened_mut().iter_mut().zip(query) {
            let steps = f64::from(number) * per_step;
            *code = (steps + 0.5f64.copysign(steps)) as i8;
            sum += f64::from(*code);
            square += (steps - f64::from(*code)).powi(2);
        }
        Self { codes, per_step, sum, length: dot(query, query).sqrt(), error: square.sqrt() / per_step }
    }
}

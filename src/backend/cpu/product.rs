//! One pass over a row's entries: its matrix times a vector, without the matrix.
//!
//! Here the lanes hold consecutive numbers of one vector, and not one number of several rows.

use super::isa::{Isa, flat, flat_mut};
use super::schedule::tree_sum;
use super::table::{Fetcher, Table};
use crate::backend::Weights;

/// Leaves `Σ (b − a·y·v)·y` in the first half of the sums, and `Σ a·y∘y` in the second.
pub const RESIDUAL: u8 = 0;
/// Leaves `Σ a·(y·v)·y` in the first half.
pub const IMAGE: u8 = 1;
/// Leaves `Σ a·(y·v)²` in the first number.
pub const CURVATURE: u8 = 2;

/// Entries whose products are found together.
const GROUP: usize = 4;
/// A chunk of entries is read twice, so its vectors must stay in the nearest cache.
const CHUNK: usize = 48;
const CHUNK_BYTES: usize = 12 << 10;
/// The most entries of a row that one task sums.
const PIECE: usize = 4096;

/// A row's entries, and what they index.
#[derive(Clone, Copy)]
pub struct Terms<'a, S: Isa> {
    pub isa: S,
    pub table: &'a Table<S>,
    pub indices: &'a [u32],
    pub values: &'a [f32],
    pub weights: Weights,
}

impl<S: Isa> Terms<'_, S> {
    /// Overwrites `sums`, which is twice as long as `v`, as `KIND` says. `ahead` is stepped once for
    /// each [`GROUP`] of entries.
    pub fn pass<const KIND: u8>(self, v: &[S::V], sums: &mut [S::V], ahead: &mut Fetcher<'_>) {
        if self.indices.len() > PIECE {
            let total = tree_sum(0..self.indices.len(), PIECE, &|span| {
                let mut part = vec![self.isa.zero(); 2 * v.len()];
                let piece = Self { indices: &self.indices[span.clone()], values: &self.values[span], ..self };
                piece.pass::<KIND>(v, &mut part, &mut self.table.fetcher(&[], 1));
                flat(&part).iter().map(|&number| number.into()).collect()
            });
            return flat_mut(sums).iter_mut().zip(total).for_each(|(sum, total)| *sum = total as f32);
        }
        let (isa, count) = (self.isa, v.len());
        let chunk = (CHUNK_BYTES / size_of_val(v) / GROUP * GROUP).clamp(GROUP, CHUNK);
        isa.run(
            #[inline(always)]
            || {
                sums.fill(isa.zero());
                let (mut y, mut scales, mut weights) = ([v; CHUNK], [0.0; CHUNK], [0.0; CHUNK]);
                for (indices, values) in self.indices.chunks(chunk).zip(self.values.chunks(chunk)) {
                    let len = indices.len();
                    for (y, &index) in y.iter_mut().zip(indices) {
                        *y = self.table.vectors_of(index as usize, count);
                    }
                    // The last group may reach into earlier entries, whose products go unused.
                    let groups = y.as_chunks::<GROUP>().0.iter().zip(scales.as_chunks_mut::<GROUP>().0);
                    for (y, products) in groups.take(len.div_ceil(GROUP)) {
                        ahead.step(isa);
                        let (y, mut lanes) = (y.map(|y| &y[..count]), [isa.zero(); GROUP]);
                        for i in 0..count {
                            for e in 0..GROUP {
                                lanes[e] = isa.add_product(lanes[e], v[i], y[e][i]);
                            }
                        }
                        *products = isa.sums(lanes);
                    }
                    // A copy, so that this vectorises.
                    let own = self.weights;
                    for ((scale, weight), &value) in scales.iter_mut().zip(&mut weights).zip(values) {
                        let (a, b) = own.of(value);
                        (*scale, *weight) = match KIND {
                            RESIDUAL => (b - a * *scale, a),
                            IMAGE => (a * *scale, a),
                            _ => (a * *scale * *scale, a),
                        };
                    }
                    if KIND == CURVATURE {
                        scales[len..].fill(0.0);
                        let parts = scales.chunks_exact(S::LANES).take(len.div_ceil(S::LANES));
                        sums[0] = parts.fold(
                            sums[0],
                            #[inline(always)]
                            |sum, part| isa.add(sum, isa.load(part)),
                        );
                        continue;
                    }
                    let (terms, mut first) = ((&y[..len], &scales, &weights), 0);
                    while first < count {
                        first += match count - first {
                            8.. if KIND == IMAGE => add::<S, KIND, 8>(isa, terms, first, sums),
                            7 if KIND == IMAGE => add::<S, KIND, 7>(isa, terms, first, sums),
                            4.. => add::<S, KIND, 4>(isa, terms, first, sums),
                            3 => add::<S, KIND, 3>(isa, terms, first, sums),
                            2 => add::<S, KIND, 2>(isa, terms, first, sums),
                            _ => add::<S, KIND, 1>(isa, terms, first, sums),
                        };
                    }
                }
                if KIND == CURVATURE {
                    flat_mut(sums)[0] = isa.sum(sums[0]);
                }
            },
        );
    }
}

/// A chunk's vectors, what each is added with, and each `a`.
type Chunk<'a, V> = (&'a [&'a [V]], &'a [f32; CHUNK], &'a [f32; CHUNK]);

/// Adds a chunk's terms to the `N` sums from `first`, which it holds in registers. Gives `N`.
#[inline(always)]
fn add<S: Isa, const KIND: u8, const N: usize>(
    isa: S,
    (y, scales, weights): Chunk<'_, S::V>,
    first: usize,
    sums: &mut [S::V],
) -> usize {
    let (mut image, mut squares, half) = ([isa.zero(); N], [isa.zero(); N], sums.len() / 2);
    for ((y, &scale), &a) in y.iter().zip(scales).zip(weights) {
        let (y, scale, a) = (&y[first..first + N], isa.splat(scale), isa.splat(a));
        for i in 0..N {
            image[i] = isa.add_product(image[i], scale, y[i]);
            squares[i] = isa.add_product(squares[i], isa.mul(a, y[i]), y[i]);
        }
    }
    for i in 0..N {
        sums[first + i] = isa.add(sums[first + i], image[i]);
        if KIND == RESIDUAL {
            sums[half + first + i] = isa.add(sums[half + first + i], squares[i]);
        }
    }
    N
}

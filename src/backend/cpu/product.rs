//! One pass over a row's entries: its matrix times a vector, without the matrix.
//!
//! Here the lanes hold consecutive numbers of one vector, and not one number of several rows.

use super::isa::{Isa, LINE, flat, flat_mut};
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
                let (table, count, v) = (self.table.all_vectors(), count, v);
                let last = table.len() / count - 1;
                let (mut y, mut scales, mut weights) = ([v.as_ptr(); CHUNK], [0.0; CHUNK], [0.0; CHUNK]);
                for (indices, values) in self.indices.chunks(chunk).zip(self.values.chunks(chunk)) {
                    let len = indices.len();
                    for line in (0..if KIND == RESIDUAL { CHUNK } else { 0 }).step_by(LINE) {
                        isa.prefetch(indices.as_ptr().wrapping_add(chunk + line).cast());
                        isa.prefetch(values.as_ptr().wrapping_add(chunk + line));
                    }
                    for (y, &index) in y.iter_mut().zip(indices) {
                        *y = table.as_ptr().wrapping_add((index as usize).min(last) * count);
                    }
                    // The last group may reach into earlier entries, whose products go unused.
                    let groups = (&y.as_chunks().0[..len.div_ceil(GROUP)], scales.as_chunks_mut().0);
                    // SAFETY: each of `y` points to `count` vectors, of the table or of `v`.
                    unsafe {
                        match count {
                            1 => multiply(isa, &v[..1], groups, ahead),
                            2 => multiply(isa, &v[..2], groups, ahead),
                            3 => multiply(isa, &v[..3], groups, ahead),
                            4 => multiply(isa, &v[..4], groups, ahead),
                            5 => multiply(isa, &v[..5], groups, ahead),
                            6 => multiply(isa, &v[..6], groups, ahead),
                            7 => multiply(isa, &v[..7], groups, ahead),
                            8 => multiply(isa, &v[..8], groups, ahead),
                            _ => multiply(isa, v, groups, ahead),
                        }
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
                        // SAFETY: as above, and no more are taken than are left.
                        first += unsafe {
                            match count - first {
                                8.. if KIND == IMAGE => add::<S, KIND, 8>(isa, terms, first, sums),
                                7 if KIND == IMAGE => add::<S, KIND, 7>(isa, terms, first, sums),
                                4.. => add::<S, KIND, 4>(isa, terms, first, sums),
                                3 => add::<S, KIND, 3>(isa, terms, first, sums),
                                2 => add::<S, KIND, 2>(isa, terms, first, sums),
                                _ => add::<S, KIND, 1>(isa, terms, first, sums),
                            }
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

/// Each group's products with `v`. Where its length is a constant once inlined, it stays in registers.
///
/// # Safety
/// Each pointer must be to as many vectors as `v` has.
#[inline(always)]
unsafe fn multiply<S: Isa>(
    isa: S,
    v: &[S::V],
    (groups, products): (&[[*const S::V; GROUP]], &mut [[f32; GROUP]]),
    ahead: &mut Fetcher<'_>,
) {
    for (y, products) in groups.iter().zip(products) {
        ahead.step(isa);
        let mut lanes = [isa.zero(); GROUP];
        for (i, &v) in v.iter().enumerate() {
            for e in 0..GROUP {
                // SAFETY: the caller's promise.
                lanes[e] = isa.add_product(lanes[e], v, unsafe { *y[e].add(i) });
            }
        }
        *products = isa.sums(lanes);
    }
}

/// A chunk's vectors, what each is added with, and each `a`.
type Chunk<'a, V> = (&'a [*const V], &'a [f32; CHUNK], &'a [f32; CHUNK]);

/// Adds a chunk's terms to the `N` sums from `first`, which it holds in registers. Gives `N`.
///
/// # Safety
/// Each pointer must be to `first + N` vectors.
#[inline(always)]
unsafe fn add<S: Isa, const KIND: u8, const N: usize>(
    isa: S,
    (y, scales, weights): Chunk<'_, S::V>,
    first: usize,
    sums: &mut [S::V],
) -> usize {
    let (mut image, mut squares, half) = ([isa.zero(); N], [isa.zero(); N], sums.len() / 2);
    for ((y, &scale), &a) in y.iter().zip(scales).zip(weights) {
        // SAFETY: the caller's promise.
        let y = unsafe { std::slice::from_raw_parts(y.add(first), N) };
        let (scale, a) = (isa.splat(scale), isa.splat(a));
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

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

/// Entries that are handled together where a vector does not fit in registers.
const GROUP: usize = 4;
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
        self.isa.run(
            #[inline(always)]
            || match v.len() {
                1 => self.in_registers::<KIND, 1>(v, sums, ahead),
                2 => self.in_registers::<KIND, 2>(v, sums, ahead),
                3 => self.in_registers::<KIND, 3>(v, sums, ahead),
                4 => self.in_registers::<KIND, 4>(v, sums, ahead),
                _ => self.in_memory::<KIND>(v, sums, ahead),
            },
        );
    }

    /// The vectors of a group of entries, and their values. A short group is filled with vectors of zeros.
    #[inline(always)]
    fn group(&self, first: usize, count: usize) -> ([&[S::V]; GROUP], [f32; GROUP]) {
        let (mut indices, mut values) = ([self.table.len() as u32; GROUP], [0.0; GROUP]);
        match (self.indices[first..].first_chunk(), self.values[first..].first_chunk()) {
            (Some(&whole), Some(&theirs)) => (indices, values) = (whole, theirs),
            _ => {
                for e in 0..GROUP.min(self.indices.len() - first) {
                    (indices[e], values[e]) = (self.indices[first + e], self.values[first + e]);
                }
            }
        }
        let mut y = [&[][..]; GROUP];
        for e in 0..GROUP {
            y[e] = self.table.vectors_of(indices[e] as usize, count);
        }
        (y, values)
    }

    /// What each of a group's vectors is added with, and each `a`, given its products with `v` lane by lane.
    #[inline(always)]
    fn scales<const KIND: u8>(&self, products: [S::V; GROUP], values: [f32; GROUP]) -> [[f32; GROUP]; 2] {
        let (products, mut scales, mut weights) = (self.isa.sums(products), [0.0; GROUP], [0.0; GROUP]);
        for e in 0..GROUP {
            let (a, b) = self.weights.of(values[e]);
            weights[e] = a;
            scales[e] = match KIND {
                RESIDUAL => b - a * products[e],
                IMAGE => a * products[e],
                _ => a * products[e] * products[e],
            };
        }
        [scales, weights]
    }

    #[inline(always)]
    fn in_registers<const KIND: u8, const N: usize>(
        self,
        v: &[S::V],
        sums: &mut [S::V],
        ahead: &mut Fetcher<'_>,
    ) {
        let (isa, v) = (self.isa, *v.first_chunk::<N>().expect("chosen by its length"));
        let (mut image, mut squares, mut curvature) = ([isa.zero(); N], [isa.zero(); N], [0.0; GROUP]);
        for first in (0..self.indices.len()).step_by(GROUP) {
            ahead.step(isa);
            let ((y, values), mut products) = (self.group(first, N), [isa.zero(); GROUP]);
            for e in 0..GROUP {
                for i in 0..N {
                    products[e] = isa.add_product(products[e], v[i], y[e][i]);
                }
            }
            let [scales, a] = self.scales::<KIND>(products, values);
            for e in 0..GROUP {
                curvature[e] += scales[e];
                for i in 0..N {
                    image[i] = isa.add_product(image[i], isa.splat(scales[e]), y[e][i]);
                    squares[i] = isa.add_product(squares[i], isa.mul(isa.splat(a[e]), y[e][i]), y[e][i]);
                }
            }
        }
        match KIND {
            CURVATURE => flat_mut(sums)[0] = curvature.iter().sum(),
            _ => sums[..N].copy_from_slice(&image),
        }
        if KIND == RESIDUAL {
            sums[N..].copy_from_slice(&squares);
        }
    }

    #[inline(always)]
    fn in_memory<const KIND: u8>(self, v: &[S::V], sums: &mut [S::V], ahead: &mut Fetcher<'_>) {
        let (isa, count, mut curvature) = (self.isa, v.len(), 0.0);
        sums.fill(isa.zero());
        let (image, squares) = sums.split_at_mut(count);
        let squares = &mut squares[..count];
        for first in (0..self.indices.len()).step_by(GROUP) {
            ahead.step(isa);
            let ((y, values), mut products) = (self.group(first, count), [isa.zero(); GROUP]);
            for i in 0..count {
                for e in 0..GROUP {
                    products[e] = isa.add_product(products[e], v[i], y[e][i]);
                }
            }
            let [scales, a] = self.scales::<KIND>(products, values);
            if KIND == CURVATURE {
                curvature += scales.iter().sum::<f32>();
                continue;
            }
            for i in 0..count {
                let (mut sum, mut square) = (image[i], squares[i]);
                for e in 0..GROUP {
                    sum = isa.add_product(sum, isa.splat(scales[e]), y[e][i]);
                    square = isa.add_product(square, isa.mul(isa.splat(a[e]), y[e][i]), y[e][i]);
                }
                image[i] = sum;
                if KIND == RESIDUAL {
                    squares[i] = square;
                }
            }
        }
        if KIND == CURVATURE {
            flat_mut(sums)[0] = curvature;
        }
    }
}

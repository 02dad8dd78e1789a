//! One pass over a row's entries: its matrix times a vector, without the matrix.
//!
//! Here the lanes hold consecutive numbers of one vector, and not one number of several rows.

use super::problem::Problem;
use super::table::{Fetcher, Table};
use crate::backend::Weights;
use crate::linalg::isa::{Isa, LINE, flat, flat_mut, room};
use crate::linalg::tree_sum;

/// Leaves `Σ (b − a·y·v)·y` in the first half of the sums, and zeros in the second.
pub const RESIDUAL: u8 = 0;
/// The same, with `Σ a·y∘y` in the second half.
pub const WITH_DIAGONAL: u8 = 1;
/// Leaves `Σ a·(y·v)·y` in the first half.
pub const IMAGE: u8 = 2;
/// Leaves `Σ a·(y·v)²` in the first number.
pub const CURVATURE: u8 = 3;

/// Entries that are taken together. Their vectors are read twice, the second time from the nearest cache.
const GROUP: usize = 4;
/// Vectors of up to this many registers are summed in registers.
const SHORT: usize = 8;
/// Such vectors are prefetched this many groups before their use.
const NEAR: usize = 3;
/// The most entries of a row that one task sums.
const PIECE: usize = 4096;

/// Scratch space for a row's [`Terms`].
#[derive(Default)]
pub struct TermBuffers {
    indices: Vec<[u32; GROUP]>,
    weights: [Vec<[f32; GROUP]>; 2],
}

/// A row's entries by groups, and what they index.
#[derive(Clone, Copy)]
pub struct Terms<'a, S: Isa> {
    isa: S,
    table: &'a Table<S>,
    /// None is above the table's length. There are [`NEAR`] more groups of these than of `a` and `b`.
    indices: &'a [[u32; GROUP]],
    a: &'a [[f32; GROUP]],
    b: &'a [[f32; GROUP]],
}

impl TermBuffers {
    /// The terms of `row`, with `values` in place of its own. The table's vector of zeros fills the last group.
    #[inline(always)]
    pub fn terms<'a, S: Isa>(
        &'a mut self,
        problem: &Problem<'a, S>,
        row: usize,
        (values, weights): (&[f32], Weights),
    ) -> Terms<'a, S> {
        let Problem { isa, table, rows, .. } = *problem;
        let (own, groups) = (rows.row(row).0, values.len().div_ceil(GROUP));
        assert!(rows.columns() <= table.len() && own.len() == values.len());
        let indices = room(&mut self.indices, groups + NEAR);
        indices[values.len() / GROUP..].fill([table.len() as u32; GROUP]);
        indices.as_flattened_mut()[..own.len()].copy_from_slice(own);
        let [a, b] = self.weights.each_mut().map(|buffer| room(buffer, groups));
        if let (Some(a), Some(b)) = (a.last_mut(), b.last_mut()) {
            (*a, *b) = ([0.0; GROUP], [0.0; GROUP]);
        }
        for ((a, b), &value) in a.as_flattened_mut().iter_mut().zip(b.as_flattened_mut()).zip(values) {
            (*a, *b) = weights.of(value);
        }
        Terms { isa, table, indices, a, b }
    }
}

impl<S: Isa> Terms<'_, S> {
    /// Overwrites `sums`, which is twice as long as `v`, as `KIND` says. `ahead` is stepped once for
    /// each [`GROUP`] of entries.
    pub fn pass<const KIND: u8>(&self, v: &[S::V], sums: &mut [S::V], ahead: &mut Fetcher<'_>) {
        if self.a.len() > PIECE / GROUP {
            let total = tree_sum(0..self.a.len(), PIECE / GROUP, &|span| {
                let mut part = vec![self.isa.zero(); 2 * v.len()];
                let (indices, a, b) = (&self.indices[span.start..], &self.a[span.clone()], &self.b[span]);
                Self { indices, a, b, ..*self }.pass::<KIND>(v, &mut part, &mut self.table.fetcher(&[], 1));
                flat(&part).iter().map(|&number| number.into()).collect()
            });
            return flat_mut(sums).iter_mut().zip(total).for_each(|(sum, total)| *sum = total as f32);
        }
        assert!(v.len() * S::LANES == self.table.stride() && sums.len() == 2 * v.len());
        self.isa.run(
            #[inline(always)]
            || match v.len() {
                1 => self.short::<KIND, 1>(v, sums, ahead),
                2 => self.short::<KIND, 2>(v, sums, ahead),
                3 => self.short::<KIND, 3>(v, sums, ahead),
                4 => self.short::<KIND, 4>(v, sums, ahead),
                5 => self.short::<KIND, 5>(v, sums, ahead),
                6 => self.short::<KIND, 6>(v, sums, ahead),
                7 => self.short::<KIND, 7>(v, sums, ahead),
                SHORT => self.short::<KIND, SHORT>(v, sums, ahead),
                count => {
                    sums.fill(self.isa.zero());
                    self.add::<KIND>(v, sums.split_at_mut(count).into(), ahead);
                }
            },
        );
    }

    /// A pass whose loops along a vector unroll.
    #[inline(always)]
    fn short<const KIND: u8, const N: usize>(self, v: &[S::V], sums: &mut [S::V], ahead: &mut Fetcher<'_>) {
        let [mut image, mut squares] = [[self.isa.zero(); N]; 2];
        self.add::<KIND>(&v[..N], [&mut image, &mut squares], ahead);
        for i in 0..N {
            (sums[i], sums[N + i]) = (image[i], squares[i]);
        }
    }

    #[inline(always)]
    fn add<const KIND: u8>(self, v: &[S::V], [image, squares]: [&mut [S::V]; 2], ahead: &mut Fetcher<'_>) {
        let (isa, count) = (self.isa, v.len());
        let (image, squares, table) = (&mut image[..count], &mut squares[..count], self.table.all_vectors());
        let place = |index: u32| table.as_ptr().wrapping_add(index as usize * count);
        let mut curvatures = [0.0; GROUP];
        for ((own, later), (a, b)) in
            self.indices.iter().zip(&self.indices[NEAR..]).zip(self.a.iter().zip(self.b))
        {
            ahead.step(isa);
            if count <= SHORT {
                for line in 0..(count * S::LANES).div_ceil(LINE) {
                    for e in 0..GROUP {
                        isa.prefetch_near(place(later[e]).cast::<f32>().wrapping_add(line * LINE));
                    }
                }
            }
            let own = [place(own[0]), place(own[1]), place(own[2]), place(own[3])];
            // SAFETY: the table has `count` vectors at each index up to its length, and none is above that.
            let y = |e: usize, i: usize| unsafe { *own[e].add(i) };
            let mut lanes = [isa.zero(); GROUP];
            for i in 0..count {
                for e in 0..GROUP {
                    lanes[e] = isa.add_product(lanes[e], v[i], y(e, i));
                }
            }
            let (products, mut scales) = (isa.sums(lanes), [0.0; GROUP]);
            for e in 0..GROUP {
                scales[e] = if KIND == IMAGE || KIND == CURVATURE {
                    a[e] * products[e]
                } else {
                    b[e] - a[e] * products[e]
                };
                curvatures[e] += scales[e] * products[e];
            }
            if KIND == CURVATURE {
                continue;
            }
            // Hiding the scales stops the compiler from keeping every vector just read, for which it lacks registers.
            let scales = std::hint::black_box(&scales);
            for i in 0..count {
                for e in 0..GROUP {
                    image[i] = isa.add_product(image[i], isa.splat(scales[e]), y(e, i));
                    if KIND == WITH_DIAGONAL {
                        squares[i] = isa.add_product(squares[i], isa.mul(isa.splat(a[e]), y(e, i)), y(e, i));
                    }
                }
            }
        }
        if KIND == CURVATURE {
            image[0] = isa.splat(curvatures.iter().sum());
        }
    }
}

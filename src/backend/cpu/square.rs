//! Products of all of a side's vectors with square matrices: a change of basis, and `XᵀX`.

use super::dense::Dense;
use super::isa::{Isa, MAX_ROWS, flat, flat_mut, room};
use super::schedule::{flushed, tree_sum};
use crate::linalg::Factors;
use rayon::prelude::*;

/// Vectors that pass each block of a matrix together.
const TOGETHER: usize = 16 * MAX_ROWS;
/// Vectors that are packed and summed at a time.
const DEPTH: usize = 128;

/// Replaces each vector `x` with `x·matrix`.
pub fn transform<S: Isa>(isa: S, factors: &mut Factors, matrix: &Factors) {
    let width = factors.width();
    let columns = Dense::new(isa, matrix.transposed().values(), width);
    factors.values_mut().par_chunks_mut(TOGETHER * width).for_each_init(Vec::new, |buffer, vectors| {
        let products = columns.multiply(vectors, width, columns.blocks(), buffer);
        isa.run(
            #[inline(always)]
            || {
                for (vector, product) in vectors.chunks_exact_mut(width).zip(products) {
                    vector
                        .iter_mut()
                        .zip(flat(product))
                        .for_each(|(number, &product)| *number = flushed(product));
                }
            },
        );
    });
}

/// `XᵀX`, row-major.
pub fn gram<S: Isa>(isa: S, factors: &Factors) -> Vec<f64> {
    let (width, columns, block) = (factors.width(), Dense::<S>::COLUMNS, Dense::<S>::BLOCK);
    let blocks = width.div_ceil(block);
    let (line, side) = (blocks * columns, blocks * block);
    // Each task's sum is as large as the result, so large ranks get few tasks.
    let most = (factors.len().div_ceil(64)).max(16 * width).max(1024);
    let lower = tree_sum(0..factors.len(), most, &|span| {
        let (mut sums, mut packed) = (vec![isa.zero(); side * line], Vec::new());
        for vectors in factors.values()[span.start * width..span.end * width].chunks(DEPTH * width) {
            let depth = vectors.len() / width;
            let packed = room(&mut packed, blocks * DEPTH * columns);
            isa.run(
                #[inline(always)]
                || {
                    for (t, vector) in vectors.chunks_exact(width).enumerate() {
                        let mut parts = vector.chunks_exact(Dense::<S>::BLOCK);
                        for (at, numbers) in parts.by_ref().enumerate() {
                            for c in 0..Dense::<S>::COLUMNS {
                                packed[(at * DEPTH + t) * columns + c] = isa.load(&numbers[c * S::LANES..]);
                            }
                        }
                        let last = flat_mut(&mut packed[((blocks - 1) * DEPTH + t) * columns..]);
                        last.iter_mut().zip(parts.remainder()).for_each(|(place, &number)| *place = number);
                    }
                    let panel = |at: usize| &packed[at * DEPTH * columns..][..depth * columns];
                    for right in 0..blocks {
                        for i in (right * block..width).step_by(4) {
                            let (left, sums) = (panel(i / block), &mut sums[i * line + right * columns..]);
                            add_tile(isa, (left, i % block), panel(right), sums, line);
                        }
                    }
                },
            );
        }
        flat(&sums).iter().map(|&sum| sum.into()).collect()
    });
    (0..width * width)
        .map(|at| (at / width, at % width))
        .map(|(i, j)| lower[i.max(j) * side + i.min(j)])
        .collect()
}

/// Adds the products of one packed panel's four columns from `first` with all those of another.
#[inline(always)]
fn add_tile<S: Isa>(isa: S, (left, first): (&[S::V], usize), right: &[S::V], sums: &mut [S::V], line: usize) {
    let (columns, mut tile) = (Dense::<S>::COLUMNS, [[isa.zero(); 4]; 4]);
    assert!(first <= Dense::<S>::BLOCK - 4);
    for (left, right) in left.chunks_exact(columns).zip(right.chunks_exact(columns)) {
        let left = &flat(left)[first..first + 4];
        for r in 0..4 {
            for c in 0..columns {
                tile[r][c] = isa.add_product(tile[r][c], isa.splat(left[r]), right[c]);
            }
        }
    }
    for r in 0..4 {
        for c in 0..columns {
            sums[r * line + c] = isa.add(sums[r * line + c], tile[r][c]);
        }
    }
}

//! A row's matrix times a vector, straight from the row's entries.
//!
//! Here the lanes hold consecutive numbers of one vector, and not one number of several rows.

use super::isa::{Isa, add_scaled, flat, flat_mut};
use super::problem::Problem;
use super::schedule::tree_sum;
use super::table::Table;
use crate::backend::Weights;

/// Entries that are handled together.
const GROUP: usize = 4;
/// The most entries of a row that one task sums.
const PIECE: usize = 4096;

/// Leaves `(Σ a·y yᵀ + diag(d))·direction` in the first half of `sums`, and, if `with_rhs`,
/// `Σ b·y` in the second.
pub fn apply<S: Isa>(
    isa: S,
    problem: &Problem<'_, S>,
    row: usize,
    ((indices, values), weights): ((&[u32], &[f32]), Weights),
    direction: &[S::V],
    with_rhs: bool,
    sums: &mut [S::V],
) {
    let Problem { table, equation, .. } = problem;
    let sum = |indices: &[u32], values: &[f32], sums: &mut [S::V]| {
        sums.fill(isa.zero());
        isa.run(
            #[inline(always)]
            || match with_rhs {
                true => add_entries::<S, true>(isa, table, (indices, values), weights, direction, sums),
                false => add_entries::<S, false>(isa, table, (indices, values), weights, direction, sums),
            },
        );
    };
    if indices.len() <= PIECE {
        sum(indices, values, sums);
    } else {
        let total = tree_sum(0..indices.len(), PIECE, &|span| {
            let mut part = vec![isa.zero(); 2 * direction.len()];
            sum(&indices[span.clone()], &values[span], &mut part);
            flat(&part).iter().map(|&number| number.into()).collect()
        });
        flat_mut(sums).iter_mut().zip(total).for_each(|(sum, total)| *sum = total as f32);
    }
    let (width, ridge) = (table.width(), equation.ridge[row]);
    let last = flat(sums)[width - 1] + equation.bias.unwrap_or(ridge) * flat(direction)[width - 1];
    isa.run(
        #[inline(always)]
        || add_scaled(isa, sums, isa.splat(ridge), direction),
    );
    let sums = flat_mut(sums);
    sums[width - 1] = last;
    if table.biased() {
        // The place after `y` has summed the other side's biases.
        (sums[width], sums[table.stride() + width]) = (0.0, 0.0);
    }
}

/// Each group's dot products are taken in the loop that adds the group before it, so that the
/// reads of new vectors overlap with the work on cached ones.
#[inline(always)]
fn add_entries<S: Isa, const RHS: bool>(
    isa: S,
    table: &Table<S>,
    (indices, values): (&[u32], &[f32]),
    weights: Weights,
    direction: &[S::V],
    sums: &mut [S::V],
) {
    let count = direction.len();
    let (image, rhs) = sums.split_at_mut(count);
    let (rhs, absent) = (&mut rhs[..count], table.len() as u32);
    let mut held = [&table.vectors(table.len())[..count]; GROUP];
    let (mut scales, mut b) = ([isa.zero(); GROUP], [isa.zero(); GROUP]);
    for first in (0..indices.len() + GROUP).step_by(GROUP) {
        let mut y = held;
        for e in 0..GROUP {
            y[e] = &table.vectors(indices.get(first + e).copied().unwrap_or(absent) as usize)[..count];
        }
        let mut scores = [isa.zero(); GROUP];
        for i in 0..count {
            let (along, mut sum, mut target) = (direction[i], image[i], rhs[i]);
            for e in 0..GROUP {
                // SAFETY: every `y`, and so every one held, was cut to `count` vectors.
                let (new, old) = unsafe { (*y[e].get_unchecked(i), *held[e].get_unchecked(i)) };
                scores[e] = isa.add_product(scores[e], along, new);
                sum = isa.add_product(sum, scales[e], old);
                target = isa.add_product(target, b[e], old);
            }
            image[i] = sum;
            if RHS {
                rhs[i] = target;
            }
        }
        for e in 0..GROUP {
            let found = weights.of(values.get(first + e).copied().unwrap_or(0.0));
            scales[e] = isa.splat(found.0 * isa.sum(scores[e]));
            if RHS {
                b[e] = isa.splat(found.1 - if table.biased() { flat(y[e])[table.width()] } else { 0.0 });
            }
        }
        held = y;
    }
}

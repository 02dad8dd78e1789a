//! Conjugate gradients, which never form a row's matrix.
//!
//! Here the lanes hold consecutive numbers of one row's vectors. A few rows step together, so that
//! their products with `w·YᵀY` fill a register tile.

use super::dense::Dense;
use super::isa::{Isa, MAX_ROWS, Mask, add_scaled, dot, flat, flat_mut, room};
use super::machine::Problem;
use super::schedule::{Slot, flushed, tree_sum};
use super::table::Table;
use crate::backend::{CG_FLOOR, Weights};

/// Entries that are handled together.
const GROUP: usize = 8;
/// The most entries of a row that one task sums.
const PIECE: usize = 4096;

/// Scratch space: one padded vector for each row of the batch.
pub struct Conjugate<S: Isa> {
    isa: S,
    x: Vec<S::V>,
    residuals: Vec<S::V>,
    directions: Vec<S::V>,
    shared: Vec<S::V>,
    /// For the row at hand, the matrix times its direction, and then its right-hand side.
    sums: Vec<S::V>,
}

impl<S: Isa> Conjugate<S> {
    pub fn new(isa: S) -> Self {
        let [x, residuals, directions, shared, sums] = Default::default();
        Self { isa, x, residuals, directions, shared, sums }
    }

    /// Improves at most `S::ROWS` rows, and returns those whose arithmetic stayed in range.
    pub fn solve(
        &mut self,
        problem: &Problem<'_, S>,
        shared: Option<&Dense<S>>,
        steps: u32,
        batch: &mut [Slot<'_>],
    ) -> Mask {
        let (isa, width, stride) = (self.isa, problem.table.width(), problem.table.stride());
        let count = stride / S::LANES;
        let [x, residuals, directions] = [&mut self.x, &mut self.residuals, &mut self.directions]
            .map(|all| room(all, batch.len() * count));
        let sums = room(&mut self.sums, 2 * count);
        x.fill(isa.zero());
        for (x, slot) in flat_mut(x).chunks_exact_mut(stride).zip(&*batch) {
            x[..width].copy_from_slice(slot.x);
        }
        directions.copy_from_slice(x);
        let (mut open, mut sound): (Mask, Mask) = ((1 << batch.len()) - 1, Mask::MAX);
        let (mut squared, mut floor) = ([0.0f32; MAX_ROWS], [0.0f32; MAX_ROWS]);
        // Step 0 finds the residual of the starting point.
        for step in 0..=steps {
            let mut products =
                shared.map(|all| all.multiply(flat(directions), stride, all.blocks(), &mut self.shared));
            for (r, slot) in batch.iter().enumerate() {
                let product = products.as_mut().and_then(Iterator::next);
                if open >> r & 1 == 0 {
                    continue;
                }
                let [x, residual, direction] =
                    [&mut *x, &mut *residuals, &mut *directions].map(|all| &mut all[r * count..][..count]);
                apply(isa, problem, slot.row, direction, step == 0, sums);
                let (image, rhs) = sums.split_at_mut(count);
                let goes_on = isa.run(
                    #[inline(always)]
                    || {
                        add_scaled(isa, image, isa.splat(1.0), product.as_deref().unwrap_or_default());
                        let mut length = 1.0;
                        if step == 0 {
                            if flat(rhs).iter().all(|&number| number == 0.0) {
                                x.fill(isa.zero());
                                return Some(false);
                            }
                            floor[r] = CG_FLOOR * isa.sum(dot(isa, rhs, rhs));
                            residual.copy_from_slice(rhs);
                        } else {
                            let curvature = isa.sum(dot(isa, direction, image));
                            if !(curvature.is_normal() && curvature > 0.0) {
                                return None;
                            }
                            length = squared[r] / curvature;
                            add_scaled(isa, x, isa.splat(length), direction);
                        }
                        add_scaled(isa, residual, isa.splat(-length), image);
                        let next = isa.sum(dot(isa, residual, residual));
                        let kept = isa.splat(if step == 0 { 0.0 } else { next / squared[r] });
                        for (direction, &residual) in direction.iter_mut().zip(&*residual) {
                            *direction = isa.add_product(residual, kept, *direction);
                        }
                        squared[r] = next;
                        (next.is_finite() && floor[r].is_normal()).then_some(next > floor[r])
                    },
                );
                open &= !(Mask::from(goes_on != Some(true)) << r);
                sound &= !(Mask::from(goes_on.is_none()) << r);
            }
            if open == 0 {
                break;
            }
        }
        for (r, (x, slot)) in flat(x).chunks_exact(stride).zip(batch).enumerate() {
            // A row that fails keeps its starting point, from which it can be solved again.
            if sound >> r & 1 == 1 && x.iter().fold(true, |finite, number| finite & number.is_finite()) {
                slot.x.iter_mut().zip(x).for_each(|(target, &value)| *target = flushed(value));
            } else {
                sound &= !(1 << r);
            }
        }
        sound
    }
}

/// Leaves `(Σ a·y yᵀ + diag(d))·direction` in the first half of `sums`, and, if `with_rhs`,
/// `Σ b·y` in the second.
fn apply<S: Isa>(
    isa: S,
    problem: &Problem<'_, S>,
    row: usize,
    direction: &[S::V],
    with_rhs: bool,
    sums: &mut [S::V],
) {
    let Problem { table, equation, .. } = problem;
    let (indices, values) = problem.rows.row(row);
    let sum = |indices: &[u32], values: &[f32], sums: &mut [S::V]| {
        sums.fill(isa.zero());
        isa.run(
            #[inline(always)]
            || match with_rhs {
                true => {
                    add_entries::<S, true>(isa, table, (indices, values), equation.weights, direction, sums)
                }
                false => {
                    add_entries::<S, false>(isa, table, (indices, values), equation.weights, direction, sums)
                }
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
    let rhs = &mut rhs[..count];
    for (group, values) in indices.chunks(GROUP).zip(values.chunks(GROUP)) {
        let mut y = [&table.vectors(table.len())[..count]; GROUP];
        let (mut a, mut b) = ([0.0; GROUP], [0.0; GROUP]);
        for e in 0..GROUP {
            if e < group.len() {
                y[e] = &table.vectors(group[e] as usize)[..count];
                (a[e], b[e]) = weights.of(values[e]);
                if RHS && table.biased() {
                    b[e] -= flat(y[e])[table.width()];
                }
            }
        }
        let mut scores = [isa.zero(); GROUP];
        for i in 0..count {
            for e in 0..GROUP {
                // SAFETY: every `y` was cut to `count` vectors.
                scores[e] = isa.add_product(scores[e], direction[i], unsafe { *y[e].get_unchecked(i) });
            }
        }
        if RHS {
            add_group(isa, rhs, b, &y);
        }
        for e in 0..GROUP {
            a[e] *= isa.sum(scores[e]);
        }
        add_group(isa, image, a, &y);
    }
}

/// `target += Σ scales[e]·y[e]`.
#[inline(always)]
fn add_group<S: Isa>(isa: S, target: &mut [S::V], scales: [f32; GROUP], y: &[&[S::V]; GROUP]) {
    assert!(y.iter().all(|y| y.len() == target.len()));
    for (i, target) in target.iter_mut().enumerate() {
        let mut halves = [*target, isa.zero()];
        for e in 0..GROUP {
            // SAFETY: every `y` is as long as `target`.
            halves[e % 2] =
                isa.add_product(halves[e % 2], isa.splat(scales[e]), unsafe { *y[e].get_unchecked(i) });
        }
        *target = isa.add(halves[0], halves[1]);
    }
}

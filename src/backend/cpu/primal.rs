//! The exact solution of a batch of rows from their `width × width` systems.

use super::cholesky;
use super::gram::{Gram, Sums};
use super::nonnegative::ActiveSet;
use super::problem::{Batch, Problem, TRUSTED_GROWTH, into_lanes, write};
use super::schedule::Slot;
use super::triangle::{diagonal, start};
use crate::backend::Method;
use crate::linalg::NEGLIGIBLE;
use crate::linalg::isa::{Isa, MAX_LANES, Mask, add_scaled, dot, flat_mut, room};
use rayon::prelude::*;

/// A row with more entries is dealt out among lanes and threads. It bounds the size of a task.
const LONG_ROW: usize = 2048;
/// Where the ridge is this share of every diagonal entry, the system is well conditioned.
const SAFE_RIDGE: f32 = 4e-3;
/// If a right-hand side is no more than this share of its terms, they have cancelled and left
/// mostly rounding error.
const CANCELLED: f32 = 2e-3;

/// Scratch space.
pub struct Primal<S: Isa> {
    isa: S,
    gram: Gram<S>,
    active_set: ActiveSet<S>,
    diagonals: Vec<S::V>,
    probe: Vec<S::V>,
}

impl<S: Isa> Primal<S> {
    pub fn new(isa: S) -> Self {
        let (gram, active_set) = (Gram::new(isa), ActiveSet::new(isa));
        Self { isa, gram, active_set, diagonals: Vec::new(), probe: Vec::new() }
    }

    /// Solves at most `S::LANES` rows, and returns the lanes whose solutions can be trusted.
    pub fn solve(
        &mut self,
        problem: &Problem<'_, S>,
        sums: &Sums<S>,
        batch: &Batch<'_, S>,
        slots: &mut [Slot<'_>],
    ) -> Mask {
        let (isa, width) = (self.isa, problem.table.width());
        self.sum_entries(problem, sums, batch);
        let ridges = problem.ridges(slots);
        let matrix = &mut self.gram.matrix[..start(width + 1)];
        let (zero, whole, safe) = isa.run(
            #[inline(always)]
            || {
                if !batch.pulls.is_empty() {
                    let pulls = room(&mut self.probe, width);
                    into_lanes(isa, batch.pulls, batch.pull_length, pulls);
                    add_scaled(isa, &mut matrix[start(width)..], isa.splat(1.0), pulls);
                    let last = pulls[width - 1];
                    matrix[diagonal(width)] = isa.add_product(matrix[diagonal(width)], last, last);
                }
                let (mut size, mut safe) = (isa.zero(), Mask::MAX);
                for i in 0..width {
                    let ridge = ridges[usize::from(i + 1 == width)];
                    matrix[diagonal(i)] = isa.add(matrix[diagonal(i)], ridge);
                    safe &= isa.at_least(ridge, isa.mul(matrix[diagonal(i)], isa.splat(SAFE_RIDGE)));
                    size = isa.add(size, isa.abs(matrix[start(width) + i]));
                }
                let noise = isa.mul(isa.sqrt(matrix[diagonal(width)]), isa.splat(CANCELLED));
                (isa.at_least(isa.zero(), size), isa.at_least(size, noise), safe)
            },
        );
        let wanted = !zero & ((1 << slots.len()) - 1);
        let mut sound = if problem.equation.method == Method::Nonnegative {
            let bounded = width - usize::from(problem.table.biased());
            self.active_set.solve(matrix, slots, bounded, wanted, &mut self.diagonals)
        } else {
            cholesky::solve(isa, matrix, width, &mut self.diagonals)
        };
        let (factor, x) = matrix.split_at_mut(start(width));
        let x = &x[..width];
        if wanted & sound & !safe != 0 {
            // Sound pivots do not rule out an ill-conditioned matrix.
            let diagonals = &self.diagonals[..width];
            let sensitivity = cholesky::sensitivity(isa, factor, diagonals, &mut self.probe);
            sound &= safe | is_accurate(isa, x, diagonals, sensitivity);
        }
        let finite = write(isa, x, slots.iter_mut().map(|slot| &mut *slot.x));
        for (lane, slot) in slots.iter_mut().enumerate() {
            if zero >> lane & 1 == 1 {
                slot.x.fill(0.0);
            }
        }
        whole & (zero | (sound & finite))
    }

    /// Leaves each lane's system, without its ridge and its prior, in `gram.matrix`.
    fn sum_entries(&mut self, problem: &Problem<'_, S>, sums: &Sums<S>, batch: &Batch<'_, S>) {
        let (isa, table, lanes, weights) = (self.isa, problem.table, &batch.lanes, batch.weights);
        let matrix = room(&mut self.gram.matrix, start(table.width() + 1));
        isa.run(
            #[inline(always)]
            || {
                let (shared, rest) = matrix.split_at_mut(problem.shared.len());
                for (entry, &value) in shared.iter_mut().zip(problem.shared) {
                    *entry = isa.splat(value);
                }
                rest.fill(isa.zero());
            },
        );
        if lanes[0].0.len() <= LONG_ROW {
            return self.gram.add(table, lanes, weights);
        }
        let mut totals = Vec::with_capacity(MAX_LANES);
        lanes[..S::LANES]
            .par_iter()
            .map(|&row| sums.of_row(table, row, weights))
            .collect_into_vec(&mut totals);
        for (at, entry) in flat_mut(matrix).chunks_exact_mut(S::LANES).enumerate() {
            for (entry, total) in entry.iter_mut().zip(&totals) {
                *entry += total[at] as f32;
            }
        }
    }
}

/// Rounding changes `A[i][j]` by about `ε·√(A[i][i]·A[j][j])`, and so equation `i` by about
/// `ε·√(A[i][i]·Σ A[j][j]·x[j]²)`. Returns the lanes where that leaves `x` accurate.
fn is_accurate<S: Isa>(isa: S, x: &[S::V], diagonals: &[S::V], sensitivity: S::V) -> Mask {
    isa.run(
        #[inline(always)]
        || {
            let mut weighted = isa.zero();
            for (&x, &entry) in x.iter().zip(diagonals) {
                weighted = isa.add_product(weighted, isa.mul(entry, x), x);
            }
            let error = isa.mul(isa.mul(weighted, sensitivity), isa.splat(TRUSTED_GROWTH.powi(-2)));
            isa.at_least(isa.add(dot(isa, x, x), isa.splat(NEGLIGIBLE * NEGLIGIBLE)), error)
        },
    )
}
